# Times ranger on a workload exported by workloads.py, and prints one line of JSON per repeat.
#   Rscript ranger.R FOLDER TREES THREADS SPLITRULE ALPHA REPEATS ROWS_TO_PREDICT
source(file.path(dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))), "workload.R"))
threads <- as.integer(args[3])
rows <- rep_len(seq_len(shape[1]), as.integer(args[7]))
invisible(loadNamespace("ranger"))

settings <- list(
  splitrule = args[4], alpha = as.numeric(args[5]), mtry = shape[3], minprop = 0.1,
  min.node.size = 3, replace = FALSE
)
grow <- function(...) ranger::ranger(
  x = x, y = y, num.trees = as.integer(args[2]), num.threads = threads, oob.error = FALSE,
  seed = 1, verbose = FALSE, ...
)

for (run in seq_len(as.integer(args[6]))) {
  forest <- NULL
  fit <- system.time(forest <- do.call(grow, settings))[["elapsed"]]
  predict <- if (length(rows) == 0) 0 else
    system.time(predict(forest, x[rows, ], num.threads = threads, verbose = FALSE))[["elapsed"]]
  leaves <- mean(sapply(forest$forest$child.nodeIDs, function(tree) sum(tree[[1]] == 0)))
  cat(sprintf('{"fit": %f, "predict": %f, "leaves": %f}\n', fit, predict, leaves))
}
