# Times R's maxstat on the third column of an exported workload, and prints JSON.
#   Rscript maxstat.R FOLDER
source(file.path(dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))), "workload.R"))
data <- data.frame(y = y, x = x[, 3])
n <- nrow(data)
methods <- c("Lau92", "Lau94", if (n <= 500) "condMC", if (n <= 150) c("exactGauss", "HL"))
test <- function(method) maxstat::maxstat.test(y ~ x, data, smethod = "LogRank", pmethod = method)
invisible(test("Lau92"))
seconds <- sapply(methods, function(method) {
  repeats <- if (startsWith(method, "Lau") && n <= 500) 20 else 1
  system.time(for (run in seq_len(repeats)) test(method))[["elapsed"]] / repeats
})
cat(jsonlite::toJSON(as.list(seconds), auto_unbox = TRUE, digits = NA), "\n")
