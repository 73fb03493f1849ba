# Writes turnbull.json: Rscript tests/reference/turnbull.R, from the project's root.
library(survival)
cases <- Map(function(digits, share_exact, heaviest) {
  set.seed(5)
  time <- round(rexp(120, 0.4), digits) + 10^-digits
  visits <- matrix(round(runif(360, 0.5, 6), digits), 120)
  lower <- apply(ifelse(visits < time, visits, 0), 1, max)
  upper <- apply(ifelse(visits >= time, visits, Inf), 1, min)
  is_exact <- runif(120) < share_exact
  lower[is_exact] <- upper[is_exact] <- time[is_exact] <- round(time[is_exact], digits)
  upper[upper == Inf] <- NA
  weights <- sample(heaviest, 120, replace = TRUE)
  times <- seq(0.613, 5, 0.4)
  fit <- survfit(Surv(lower, upper, type = "interval2") ~ 1, weights = weights)
  list(lower = lower, upper = upper, weights = weights, times = times, survival = summary(fit, times = times)$surv)
}, c(0, 1, 2), c(0, 0.3, 0.1), c(1, 1, 3))
jsonlite::write_json(cases, "tests/reference/turnbull.json", digits = NA, na = "null")
