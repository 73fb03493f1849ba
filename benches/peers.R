# Fits a peer at its defaults on a workload exported by workloads.py, and prints the seconds as JSON.
#   Rscript peers.R FOLDER PEER TREES REPEATS [TIME ...]
# With times, it also writes the out-of-bag survival at them to survival.f64, column after column.
source(file.path(dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))), "workload.R"))
peer <- args[2]
trees <- as.integer(args[3])
times <- as.numeric(args[-(1:4)])
invisible(loadNamespace(peer))

grow <- list(
  grf = function() grf::survival_forest(
    x, y[, 1], y[, 2], num.trees = trees, num.threads = 2, fast.logrank = TRUE,
    compute.oob.predictions = FALSE
  ),
  ranger = function(oob.error = FALSE, ...) ranger::ranger(
    x = x, y = y, num.trees = trees, num.threads = 2, splitrule = "maxstat", oob.error = oob.error,
    verbose = FALSE, ...
  )
)[[peer]]

set.seed(1)
for (run in seq_len(as.integer(args[4]))) {
  forest <- NULL
  cat(system.time(forest <- grow())[["elapsed"]], "\n")
}
if (length(times) > 0) {
  # The times at which ranger keeps its curves do not change its splits.
  survival <- if (peer == "ranger") grow(TRUE, time.interest = times)$survival else
    predict(forest, failure.times = times, num.threads = 2)$predictions
  writeBin(as.vector(survival), file.path(args[1], "survival.f64"))
}
