# Times riskRegression's Score at its defaults, with the IPA, for benches/validation.py.
suppressMessages({library(riskRegression); library(survival)})
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1], header = FALSE)
times <- as.numeric(arguments[-1])
risks <- lapply(c(both = 0, one = 1), function(k) as.matrix(data[2 + k * length(times) + seq_along(times)]))
outcome <- data.frame(time = data[[1]], event = data[[2]])
call <- function() Score(risks, Surv(time, event) ~ 1, outcome, times = times, summary = "ipa")
cat(median(replicate(5, system.time(call())[["elapsed"]])), "\n")
