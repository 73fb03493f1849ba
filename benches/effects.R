# grf's causal survival forest at its defaults, but with its fast log-rank test, and told a trial's chance of treatment.
#   Rscript effects.R FOLDER HORIZON IS_RANDOMISED
# It fits each train*.csv, whose columns are the treatment, the time, the event and the predictors.
suppressMessages(library(jsonlite))
arguments <- commandArgs(TRUE)
read <- function(file) as.matrix(read.csv(file, header = FALSE))
test <- read(file.path(arguments[1], "test.csv"))

for (file in sort(list.files(arguments[1], "^train", full.names = TRUE))) {
  data <- read(file)
  set.seed(1)
  seconds <- system.time(fit <- suppressWarnings(grf::causal_survival_forest(
    data[, -(1:3)], data[, 2], data[, 1], data[, 3], W.hat = if (arguments[3] == "True") 0.5,
    horizon = as.numeric(arguments[2]), fast.logrank = TRUE, num.threads = 2
  )))[["elapsed"]]
  average <- suppressWarnings(grf::average_treatment_effect(fit))
  found <- list(
    seconds = seconds, effects = predict(fit, test)$predictions, average = average[[1]], std = average[[2]],
    first = which.max(grf::variable_importance(fit)) - 1
  )
  cat(toJSON(found, auto_unbox = TRUE, digits = 8), "\n")
}
