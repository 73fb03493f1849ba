# Writes weights.json: Rscript tests/reference/weights.R, from the project's root.
library(survival)
library(survey)
cases <- lapply(c(untied = 1e9, tied = 4), function(resolution) {
  set.seed(5)
  x <- round(rnorm(150), 1)
  weight <- round(exp(rnorm(150)), 2) + 0.1
  ends <- cbind(rexp(150, 0.3), rexp(150, 0.5 * exp(x)), rexp(150, 0.3))
  time <- ceiling(resolution * apply(ends, 1, min)) / resolution
  entry <- floor(resolution * time * runif(150, 0, 0.7)) / resolution
  cause <- max.col(-ends) - 1
  rows <- data.frame(x, weight, time, entry, cause, event = cause > 0)
  times <- c(0.3, 0.8, 1.6)
  design <- svydesign(~1, weights = ~weight, data = rows)
  curve <- svykm(Surv(time, event) ~ 1, design)
  at <- function(formula) summary(survfit(formula, rows, weights = weight, id = 1:150), times = times)
  list(
    x = x, weight = weight, time = time, entry = entry, cause = cause, times = times,
    kaplan_meier = curve$surv[findInterval(times, curve$time)],
    cumulative_hazard = at(Surv(time, event) ~ 1)$cumhaz,
    with_entry = at(Surv(entry, time, event) ~ 1)$surv,
    aalen_johansen = t(at(Surv(time, factor(cause)) ~ 1)$pstate[, -1]),
    concordance = concordance(Surv(time, event) ~ x, rows, weights = weight, reverse = TRUE)$concordance,
    uno = concordance(Surv(time, event) ~ x, rows, weights = weight, reverse = TRUE, timewt = "n/G2")$concordance,
    mean = unname(coef(svymean(~x, design))),
    mean_error = unname(SE(svymean(~x, design)))[1]
  )
})
jsonlite::write_json(unname(cases), "tests/reference/weights.json", auto_unbox = TRUE, digits = NA)
