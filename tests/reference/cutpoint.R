# Writes cutpoint.json: Rscript tests/reference/cutpoint.R, from the project's root.
library(survival)
library(coin)
set.seed(7)
n <- 160
d <- data.frame(z = round(rnorm(n), 2), grade = sample(c("a", "b", "c"), n, TRUE),
                centre = factor(sample(4, n, TRUE)), family = sample(70, n, TRUE),
                weight = round(runif(n, 1, 4), 1))
d$x <- pmin(pmax(round(d$z + rnorm(n)), -2), 2)
risk <- 0.5 * d$z + 0.7 * (d$x > 0) + as.integer(d$centre) / 4
d$time <- round(pmin(death <- rexp(n, exp(risk) / 3), end <- rexp(n, 0.4)), 7)
d$event <- death <= end
d$entry <- round(d$time * runif(n, 0, 0.6) * (runif(n) < 0.5), 7)
d$coarse <- ceiling(d$time * 2) / 2
d$number <- round(risk + rnorm(n), 2)
d$case <- runif(n) < plogis(risk - 1)
d$cause <- d$event * sample(2, n, TRUE)
cuts <- -2:1
by_cut <- function(statistic) sapply(cuts, function(cut) unname(statistic(transform(d, g = 1 * (x > cut)))))

# The score test of g, at the estimates of the model without it.
at_null <- function(e, formula, ...) {
  environment(formula) <- environment()
  null <- coxph(formula, e, weights = w, ties = "breslow", eps = 1e-12)
  coxph(update(formula, . ~ . + g), e, weights = w, init = c(coef(null), 0), iter.max = 0, ties = "breslow", ...)
}
score <- function(formula) by_cut(function(e) sqrt(at_null(transform(e, w = 1), formula)$score))
robust <- function(formula) by_cut(function(e) {
  fit <- at_null(transform(e, w = weight), formula, robust = FALSE, model = TRUE)
  shares <- rowsum(residuals(fit, "dfbeta", weighted = TRUE), e$family)[, "g" == names(coef(fit))]
  abs(sum(shares)) / sqrt(sum(shares^2))
})
glm_score <- function(e) {
  control <- list(epsilon = 1e-13)
  sqrt(anova(glm(case ~ z + grade, binomial, e, control = control),
             glm(case ~ z + grade + g, binomial, e, control = control), test = "Rao")$Rao[2])
}
lm_score <- function(e) {
  null <- lm(number ~ z + grade + centre, e)
  sqrt(deviance(null) - deviance(update(null, . ~ . + g))) / sigma(null)
}
blocked <- function(scores) {
  test <- maxstat_test(s ~ x | centre, transform(d, s = scores), distribution = asymptotic(maxpts = 1e6, abseps = 1e-7))
  list(statistics = abs(c(statistic(test, "standardized"))), pvalue = c(pvalue(test)))
}
effect <- function(fit) by_cut(function(e) summary(fit(e))$coefficients["g", c(1, 2 + inherits(fit(e), "coxph"))])
bands <- function(fit, state = NULL) {
  found <- summary(fit, times = c(0.5, 1, 2))
  if (is.null(state)) rbind(found$lower, found$upper) else rbind(found$pstate[, state], found$std.err[, state])
}
by_year <- function(e) survSplit(Surv(pmin(ceiling(time), 3), event & time <= 3) ~ g + z + grade, e, cut = 1:2, episode = "year", end = "end", event = "event")
d$pair <- rep(1:(n / 4), each = 4)
d$matched <- ave(d$number, d$pair, FUN = function(v) v == max(v))
jsonlite::write_json(list(
  data = as.list(d),
  cox = score(Surv(time, event) ~ z + grade),
  cox_strata_entry = score(Surv(entry, time, event) ~ z + grade + strata(centre)),
  log_rank = by_cut(function(e) sqrt(survdiff(Surv(coarse, event) ~ g + strata(centre), e)$chisq)),
  robust = by_cut(function(e) sqrt(coxph(Surv(coarse, event) ~ g, e, weights = weight, cluster = family, ties = "breslow")$rscore)),
  robust_adjusted = robust(Surv(entry, time, event) ~ z + strata(centre)),
  logistic = by_cut(glm_score),
  mantel_haenszel = by_cut(function(e) sqrt(mantelhaen.test(e$g, e$case, e$centre, correct = FALSE)$statistic)),
  linear = by_cut(lm_score),
  levels = c(coxph(Surv(time, event) ~ z + grade, d, init = c(coef(coxph(Surv(time, event) ~ z, d)), 0, 0), iter.max = 0)$score),
  blocked_survival = blocked(residuals(coxph(Surv(time, event) ~ strata(centre), d))),
  blocked_ranks = blocked(rank(d$number)),
  hazard_ratio = effect(function(e) coxph(Surv(entry, time, event) ~ g + z + grade + strata(centre), e)),
  weighted_hazard_ratio = effect(function(e) coxph(Surv(time, event) ~ g + z, e, weights = weight, cluster = family, robust = TRUE)),
  weighted_robust_error = sqrt(vcov(coxph(Surv(time, event) ~ I(x > 0) + z, d, weights = weight, cluster = family))[1, 1]),
  grouped_hazard_ratio = effect(function(e) glm(event ~ g + z + grade + factor(year), binomial("cloglog"), by_year(e), control = list(epsilon = 1e-13))),
  odds_ratio = effect(function(e) glm(case ~ g + z + centre, binomial, e, control = list(epsilon = 1e-13))),
  matched_odds_ratio = effect(function(e) clogit(matched ~ g + z + strata(pair), e)),
  difference = effect(function(e) lm(number ~ g + z + centre, e)),
  greenwood = bands(survfit(Surv(coarse, event) ~ 1, d, conf.type = "log-log")),
  incidence = bands(survfit(Surv(entry, coarse, factor(cause)) ~ 1, d, weights = weight, id = 1:n, cluster = family), 3)
), "tests/reference/cutpoint.json", auto_unbox = TRUE, digits = NA)
