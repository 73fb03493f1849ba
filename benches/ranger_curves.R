# Cross-validates ranger with its defaults. Writes FOLDER/RULE.f64, the held-out survival at the
# times in times.txt (column-major) for the folds in folds.txt, and prints the seconds spent fitting.
#   Rscript ranger_curves.R FOLDER RULE TREES
source(file.path(dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))), "workload.R"))
times <- scan(file.path(args[1], "times.txt"), quiet = TRUE)
folds <- scan(file.path(args[1], "folds.txt"), quiet = TRUE)
survival <- matrix(0, nrow(x), length(times))
seconds <- 0
for (fold in unique(folds)) {
  test <- folds == fold
  seconds <- seconds + system.time(forest <- ranger::ranger(
    x = x[!test, ], y = y[!test], splitrule = args[2], num.trees = as.integer(args[3]),
    oob.error = FALSE, seed = 1, verbose = FALSE
  ))[["elapsed"]]
  curves <- predict(forest, x[test, ], verbose = FALSE)
  survival[test, ] <- cbind(1, curves$survival)[, findInterval(times, curves$unique.death.times) + 1]
}
writeBin(as.vector(survival), file.path(args[1], paste0(args[2], ".f64")))
cat(seconds, "\n")
