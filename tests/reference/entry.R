# Writes entry.json: Rscript tests/reference/entry.R, from the project's root.
library(survival)
cases <- lapply(c(untied = 1e9, tied = 4), function(resolution) {
  set.seed(2)
  x <- round(rnorm(150), 1)
  entry <- floor(resolution * runif(150, -0.5, 2)) / resolution
  ends <- cbind(rexp(150, 0.3), rexp(150, 0.5 * exp(x)), rexp(150, 0.3))
  time <- ceiling(resolution * (pmax(entry, 0) + apply(ends, 1, min))) / resolution
  cause <- max.col(-ends) - 1
  y <- Surv(entry, time, cause > 0)
  times <- c(0.75, 1.5, 2, 3)
  # survdiff takes no entry, so the log-rank test is summed here.
  terms <- sapply(unique(time[cause > 0]), function(t) {
    at_risk <- entry < t & t <= time
    ends <- time == t & cause > 0
    n <- sum(at_risk); d <- sum(ends); share <- mean(x[at_risk] > 0)
    c(sum(x[ends] > 0) - d * share, d * share * (1 - share) * (n - d) / max(n - 1, 1))
  })
  list(
    entry = entry, time = time, cause = cause, x = x, times = times,
    kaplan_meier = summary(survfit(y ~ 1), times = times)$surv,
    given = summary(survfit(y ~ 1, start.time = 1.01), times = times[-1])$surv,
    aalen_johansen = t(summary(survfit(Surv(entry, time, factor(cause)) ~ 1, id = 1:150), times = times)$pstate[, -1]),
    concordance = concordance(y ~ x, reverse = TRUE)$concordance,
    residuals = unname(residuals(coxph(y ~ 1, ties = "breslow"))),
    log_rank = sum(terms[1, ])^2 / sum(terms[2, ])
  )
})
jsonlite::write_json(unname(cases), "tests/reference/entry.json", auto_unbox = TRUE, digits = NA)
