# partykit's ctree at its defaults, for each file in a folder: Rscript ctree.R FOLDER
# A file has the time, the event and then the columns. Each line of output lists the columns of a tree's splits.
suppressMessages({library(partykit); library(survival); library(jsonlite)})

for (file in sort(list.files(commandArgs(TRUE)[1], full.names = TRUE))) {
  data <- read.csv(file, header = FALSE)
  tree <- ctree(Surv(V1, V2) ~ ., data = data)
  inner <- setdiff(nodeids(tree), nodeids(tree, terminal = TRUE))
  names <- unlist(nodeapply(tree, inner, function(node) names(tree$data)[node$split$varid]))
  cat(toJSON(as.integer(sub("V", "", if (length(inner)) names else character())) - 3L), "\n")
}
