# ranger's maxstat rule on simulated samples, one line of JSON for each.
#   Rscript ranger_simulation.R FILE roots TREES     the first split's column, counted from 0
#   Rscript ranger_simulation.R FILE curves TIME...  the survival of the last sample's rows
# FILE holds rows of doubles: the sample, time, event and five covariates.
args <- commandArgs(trailingOnly = TRUE)
rows <- matrix(readBin(args[1], "double", file.size(args[1]) / 8), ncol = 8, byrow = TRUE)
samples <- split.data.frame(`colnames<-`(rows, paste0("v", 1:8)), rows[, 1])
numbers <- as.numeric(args[-(1:2)])
fit <- function(sample, ...) ranger::ranger(
  x = sample[, 4:8], y = survival::Surv(sample[, 2], sample[, 3]), splitrule = "maxstat",
  oob.error = FALSE, seed = sample[1, 1] + 1, verbose = FALSE, num.threads = 1, ...
)
say <- function(value) cat(jsonlite::toJSON(value, digits = NA), "\n")
if (args[2] == "roots") for (sample in samples) {
  trees <- fit(sample, num.trees = numbers, alpha = 0.999, mtry = 5, max.depth = 1)$forest
  is_split <- lengths(trees$split.varIDs) > 1
  say(ifelse(is_split, sapply(trees$split.varIDs, `[`, 1), -1))
} else for (sample in head(samples, -1)) {
  curves <- predict(fit(sample, num.trees = 100), tail(samples, 1)[[1]][, 4:8], verbose = FALSE)
  say(cbind(1, curves$survival)[, findInterval(numbers + 1e-9, curves$unique.death.times) + 1])
}
