# coxph as a user would call it, for benches/cutpoints.py. Prints one line of JSON.
suppressMessages({library(survival); library(jsonlite)})
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[2], header = FALSE)

if (arguments[1] == "power") {
  names(data) <- c("study", "time", "event", "x", "z", "centre", "family", "weight")
  pvalue <- function(d) {
    is_robust <- d$family[1] >= 0 || any(d$weight != 1)
    if (d$family[1] < 0) d$family <- seq_len(nrow(d))
    formula <- Surv(time, event) ~ x + z + strata(centre)
    fit <- if (is_robust) coxph(formula, d, weights = weight, cluster = family) else coxph(formula, d)
    2 * pnorm(-abs(coef(fit)[1]) / sqrt(vcov(fit)[1, 1]))
  }
  cat(toJSON(unname(sapply(split(data, data$study), pvalue)), digits = NA), "\n")
} else {
  y <- Surv(data[[1]], data[[2]])
  components <- as.matrix(data[3:12])
  variants <- data[-(1:12)]
  seconds <- replicate(3, system.time(for (x in variants) coxph(y ~ x + components))[["elapsed"]])
  cat(median(seconds) / ncol(variants), "\n")
}
