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
jsonlite::write_json(cases, "tests/reference/regression.json", auto_unbox = TRUE, digits = 10)
