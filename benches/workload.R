# Reads the workload in the folder that is the first argument: args, shape, x and y.
args <- commandArgs(TRUE)
shape <- scan(file.path(args[1], "shape.txt"), quiet = TRUE)
x <- readBin(file.path(args[1], "x.f64"), "double", shape[1] * shape[2])
dim(x) <- shape[1:2]
colnames(x) <- paste0("x", seq_len(shape[2]))
y <- with(read.csv(file.path(args[1], "y.csv")), survival::Surv(time, event))
