# Writes ties.json: Rscript tests/reference/ties.R, from the project's root.
gbsg2 <- read.csv("python/maxstat_forest/datasets/gbsg2.csv")[seq(1, 686, by = 4), ]
cases <- lapply(c(years = 365, months = 30), function(days) {
  time <- ceiling(gbsg2$time / days)
  y <- survival::Surv(time, gbsg2$cens)
  x <- pmin(gbsg2$pnodes, 8)
  maxstat <- coin::maxstat_test(y ~ x, ytrafo = function(data)
    coin::trafo(data, surv_trafo = function(y) coin::logrank_trafo(y, ties.method = "mid-ranks")))
  scores <- coin::logrank_trafo(y, ties.method = "mid-ranks")
  set.seed(1)
  list(
    name = paste("units of", days, "days"), time = time, event = gbsg2$cens, x = x,
    residuals = unname(residuals(survival::coxph(y ~ 1, ties = "breslow"))),
    statistics = abs(as.vector(coin::statistic(maxstat, "standardized"))),
    pvalue = as.numeric(coin::pvalue(maxstat)),
    linear_chi_squared = coin::statistic(coin::independence_test(scores ~ x, teststat = "quadratic"))
  )
})
jsonlite::write_json(unname(cases), "tests/reference/ties.json", auto_unbox = TRUE, digits = NA)
