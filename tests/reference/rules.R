# Writes rules.json: Rscript tests/reference/rules.R, from the project's root.
gbsg2 <- read.csv("python/maxstat_forest/datasets/gbsg2.csv")
y <- survival::Surv(gbsg2$time, gbsg2$cens)
scores <- coin::logrank_trafo(y, ties.method = "Hothorn-Lausen")
cases <- lapply(c("age", "tsize", "pnodes", "progrec", "estrec"), function(name) {
  x <- gbsg2[[name]]
  cuts <- head(sort(unique(x)), -1)
  chi_squared <- sapply(cuts, function(cut) survival::survdiff(y ~ (x <= cut))$chisq)
  linear <- coin::independence_test(scores ~ x, teststat = "quadratic")
  list(
    column = name, survdiff_cutpoint = cuts[which.max(chi_squared)],
    survdiff_chi_squared = max(chi_squared), coin_chi_squared = coin::statistic(linear)
  )
})
jsonlite::write_json(cases, "tests/reference/rules.json", auto_unbox = TRUE, digits = NA, pretty = TRUE)
