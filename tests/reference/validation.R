# Writes validation.json: Rscript tests/reference/validation.R, from the project's root.
library(riskRegression)
library(survival)
library(prodlim)
set.seed(3)
n <- 400
times <- c(0.5, 1.25)
x <- round(rnorm(n), 1)
z <- round(rnorm(n), 1)
ends <- cbind(rexp(n, 0.3 * exp(0.3 * z)), rexp(n, 0.4 * exp(0.7 * x + 0.5 * z)), rexp(n, 0.2))
risks <- lapply(list(first = 0.6 * x, second = 0.9 * x + 0.4 * z), function(predictor)
  round(1 - exp(-outer(0.35 * exp(predictor), times)), 4))
rows <- data.frame(z, exact = round(apply(ends, 1, min), 8), cause = max.col(-ends) - 1)
rows$coarse <- ceiling(4 * rows$exact) / 4
case <- function(tied, causes, cox) {
  d <- transform(rows, time = if (tied) coarse else exact, status = if (causes) cause else 1 * (cause == 1))
  found <- Score(risks, if (cox) Hist(time, status) ~ z else Hist(time, status) ~ 1, d, times = times, cause = 1, summary = "ipa")
  own <- function(table) table[table$model != "Null model", ]
  pair <- function(table) table[table$reference == "first", ]
  list(tied = tied, causes = causes, cox = cox,
       auc = own(found$AUC$score)[, c("AUC", "se")], brier = own(found$Brier$score)[, c("Brier", "se")],
       ipa = own(found$Brier$score)$IPA,
       auc_contrast = pair(found$AUC$contrasts)[, c("delta.AUC", "se")],
       brier_contrast = pair(found$Brier$contrasts)[, c("delta.Brier", "se")])
}
cases <- list(case(F, F, F), case(T, F, F), case(F, T, F), case(T, T, F), case(F, F, T), case(F, T, T))
jsonlite::write_json(list(rows = as.list(rows), times = times, risks = risks, cases = cases),
                     "tests/reference/validation.json", auto_unbox = TRUE, digits = NA, dataframe = "values")
