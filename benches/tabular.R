# Writes real data sets that come with R to a folder: Rscript tabular.R FOLDER. The outcome is last.
folder <- commandArgs(TRUE)[1]
set.seed(1)
sets <- list(
  boston = list(MASS::Boston, "medv"),
  quakes = list(datasets::quakes, "depth"),
  diamonds = list(as.data.frame(ggplot2::diamonds)[sample(53940, 5000), ], "price"),
  pima = list(rbind(MASS::Pima.tr, MASS::Pima.te), "type"),
  glass = list(MASS::fgl, "type")
)
for (name in names(sets)) {
  data <- data.matrix(sets[[name]][[1]])
  is_outcome <- colnames(data) == sets[[name]][[2]]
  write.csv(data[, order(is_outcome)], file.path(folder, paste0(name, ".csv")), row.names = FALSE)
}
