# Writes cox.json: Rscript tests/reference/cox.R, from the project's root.
library(survival)
cases <- Map(function(resolution, latest_entry, penalty, heaviest) {
  set.seed(4)
  x <- matrix(round(rnorm(300), 2), 100)
  x <- cbind(x, x[, 1] + x[, 2])
  entry <- floor(resolution * runif(100, -0.5, latest_entry)) / resolution
  time <- ceiling(resolution * (pmax(entry, 0) + rexp(100, exp(x[, 1] - 0.5 * x[, 3])))) / resolution
  event <- rbinom(100, 1, 0.7)
  weights <- sample(heaviest, 100, replace = TRUE)
  fit <- coxph(Surv(entry, time, event) ~ ridge(x, theta = penalty, scale = FALSE), weights = weights,
    ties = "breslow", control = coxph.control(eps = 1e-11))
  fixed <- coxph(Surv(entry, time, event) ~ x[, 1:3], weights = weights, ties = "breslow",
    init = coef(fit)[1:3] + coef(fit)[4] * c(1, 1, 0), iter.max = 0)
  list(
    x = c(x), entry = entry, time = time, event = event, weights = weights, penalty = penalty, beta = unname(coef(fit)),
    log_likelihood = fixed$loglik[1], hazard = max(basehaz(fixed, centered = FALSE)$hazard)
  )
}, c(1e6, 4, 4), c(0, 0, 2), c(0.5, 10, 3), c(1, 1, 3))
jsonlite::write_json(cases, "tests/reference/cox.json", auto_unbox = TRUE, digits = NA)
