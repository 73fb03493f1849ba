# Writes numeric.json: Rscript tests/reference/numeric.R, from the project's root.
suppressMessages(library(coin))
cases <- lapply(c(untied = 9, tied = 0), function(digits) {
  set.seed(5)
  x <- cbind(a = rnorm(120), b = round(runif(120), 1), c = rbinom(120, 1, 0.4), d = rexp(120))
  y <- round(2 * x[, 1] + 3 * x[, 2] * x[, 3] + 3 * x[, 4] + rt(120, 4), digits)
  d <- data.frame(x, y, class = factor(y > 1))
  # ranger has an extra term in its p-values, which changes no tree whose splits are clear.
  tree <- ranger::ranger(x = x[, c(1, 4)], y = y, num.trees = 1, mtry = 2, replace = FALSE, sample.fraction = 1,
    splitrule = "maxstat", minprop = 0, alpha = 0.5, min.node.size = 30)
  wilcoxon <- maxstat::maxstat.test(y ~ b, d, smethod = "Wilcoxon", pmethod = "Lau94")
  largest <- function(formula) unname(statistic(maxstat_test(formula, d)))
  list(
    x = x, y = y, leaf = predict(tree, x[, c(1, 4)], type = "terminalNodes")$predictions[, 1],
    statistic = unname(wilcoxon$statistic), cutpoint = unname(wilcoxon$estimate), lau94 = wilcoxon$p.value,
    values = largest(y ~ b), classes = largest(class ~ b)
  )
})
jsonlite::write_json(unname(cases), "tests/reference/numeric.json", auto_unbox = TRUE, digits = NA)
