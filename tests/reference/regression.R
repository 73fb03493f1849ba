# Writes regression.json: Rscript tests/reference/regression.R, from the project's root.
library(survival)
set.seed(11)
n <- 90
x <- matrix(round(rnorm(2 * n), 2), n)
x[, 2] <- x[, 2] + x[, 1]
weights <- sample(3, n, replace = TRUE)
group <- sample(0:2, n, replace = TRUE)
entry <- floor(3 * runif(n, -1, 1)) / 3
time <- ceiling(3 * (pmax(entry, 0) + rexp(n, exp(0.5 * x[, 1])))) / 3
event <- rbinom(n, 1, 0.7)
number <- round(x[, 1] + group + rnorm(n), 2)
combinations <- rbind(c(1, 0), c(0, 1), c(1, 1))
cases <- lapply(c("breslow", "efron", "glm", "lm"), function(model) {
  y <- if (model == "lm") number else as.numeric(number > 1)
  fit <- switch(model,
    lm = lm(y ~ x + factor(group), weights = weights),
    glm = glm(y ~ x + factor(group), binomial, weights = weights, control = list(epsilon = 1e-14)),
    coxph(Surv(entry, time, event) ~ x + strata(group), weights = weights, ties = model, robust = FALSE)
  )
  own <- c("x1", "x2")
  covariance <- if (model == "lm") summary(fit)$cov.unscaled else vcov(fit)
  residuals <- residuals(fit, type = if (model %in% c("lm", "glm")) "response" else "martingale")
  list(
    model = model, x = c(x), y = y, entry = entry, time = time, event = event, weights = weights, strata = group,
    estimates = c(combinations %*% coef(fit)[own]),
    variances = diag(combinations %*% covariance[own, own] %*% t(combinations)),
    residuals = unname(weights * residuals)
  )
})
# Grouped times have a row for each year at risk, and an intercept for each year and stratum.
years <- pmin(ceiling(time), 2)
late <- as.numeric(years == 2 & entry > 0)
happened <- event * (time <= 2)
who <- rep(1:n, years - late)
year <- late[who] + sequence(years - late)
failed <- happened[who] * (year == years[who])
sets <- interaction(year, group[who] > 0)
stopifnot(all(tapply(failed, sets, sum) > 1))
fit <- glm(failed ~ x[who, ] + sets, binomial("cloglog"), weights = weights[who], control = list(epsilon = 1e-15, maxit = 200))
slopes <- function(beta) {
  hazard <- exp(c(model.matrix(fit) %*% beta))
  weights[who] * ifelse(failed > 0, hazard / expm1(hazard), -hazard)
}
observed <- optimHess(coef(fit), function(beta) 0, function(beta) -c(slopes(beta) %*% model.matrix(fit)), control = list(ndeps = rep(1e-5, length(coef(fit)))))
cases[[5]] <- list(
  model = "grouped", x = c(x), y = number, entry = late, time = years, event = happened, weights = weights,
  strata = as.numeric(group > 0), estimates = c(combinations %*% coef(fit)[2:3]),
  variances = diag(combinations %*% solve(observed)[2:3, 2:3] %*% t(combinations)),
  residuals = c(rowsum(slopes(coef(fit)), who))
)
jsonlite::write_json(cases, "tests/reference/regression.json", auto_unbox = TRUE, digits = 10)
