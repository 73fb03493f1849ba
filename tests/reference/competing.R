# Writes competing.json: Rscript tests/reference/competing.R, from the project's root.
suppressMessages({ library(prodlim); library(survival) })
cases <- lapply(c(untied = 1e9, tied = 4), function(resolution) {
  set.seed(1)
  x <- round(rnorm(150), 1)
  ends <- cbind(rexp(150, 0.4), rexp(150, 0.5 * exp(x)), rexp(150, 0.4 * exp(-x)), rexp(150, 0.2))
  d <- data.frame(time = ceiling(resolution * apply(ends, 1, min)) / resolution, cause = max.col(-ends) - 1)
  times <- c(0.25, 0.5, 1)
  incidence <- outer(plogis(x), 1 - exp(-times))
  fit <- summary(survfit(Surv(time, factor(cause)) ~ 1, d), times = times)
  score <- riskRegression::Score(list(incidence), Hist(time, cause) ~ 1, d, times = times, cause = 1,
    null.model = FALSE, se.fit = FALSE, cens.model = "km")
  wolbers <- function(model) pec::cindex(list(incidence[, 3, drop = FALSE]), Hist(time, cause) ~ 1, d,
    eval.times = 1, cause = 1, cens.model = model, verbose = FALSE)$AppCindex[[1]]
  list(
    time = d$time, cause = d$cause, times = times, incidence = incidence,
    aalen_johansen = t(fit$pstate[, -1]), brier = score$Brier$score$Brier, auc = score$AUC$score$AUC,
    wolbers = wolbers("marginal")
  )
})
jsonlite::write_json(unname(cases), "tests/reference/competing.json", auto_unbox = TRUE, digits = NA)
