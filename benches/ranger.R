# Times ranger on a workload exported by workloads.py, and prints one line of JSON per repeat.
#   Rscript ranger.R FOLDER TREES THREADS SPLITRULE ALPHA REPEATS ROWS_TO_PREDICT
args <- commandArgs(TRUE)
shape <- scan(file.path(args[1], "shape.txt"), quiet = TRUE)
x <- readBin(file.path(args[1], "x.f64"), "double", shape[1] * shape[2])
dim(x) <- shape[1:2]
colnames(x) <- paste0("x", seq_len(shape[2]))
y <- with(read.csv(file.path(args[1], "y.csv")), survival::Surv(time, event))
threads <- as.integer(args[3])
rows <- rep_len(seq_len(shape[1]), as.integer(args[7]))
invisible(loadNamespace("ranger"))

for (run in seq_len(as.integer(args[6]))) {
  forest <- NULL
  fit <- system.time(forest <- ranger::ranger(
    x = x, y = y, num.trees = as.integer(args[2]), num.threads = threads, splitrule = args[4],
    alpha = as.numeric(args[5]), mtry = shape[3], minprop = 0.1, min.node.size = 3,
    replace = FALSE, oob.error = FALSE, seed = 1, verbose = FALSE
  ))[["elapsed"]]
  predict <- if (length(rows) == 0) 0 else
    system.time(predict(forest, x[rows, ], num.threads = threads, verbose = FALSE))[["elapsed"]]
  leaves <- mean(sapply(forest$forest$child.nodeIDs, function(tree) sum(tree[[1]] == 0)))
  cat(sprintf('{"fit": %f, "predict": %f, "leaves": %f}\n', fit, predict, leaves))
}
