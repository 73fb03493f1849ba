//! A cutpoint with its interval, and the effect of being above it.

use std::ops::Range;
use std::sync::Arc;

use libm::{exp, log};

use super::analysis::Analysis;
use super::profile::evenly;
use super::{MaxstatTest, TestOptions, Variance, hybrid};
use crate::error::{Error, Result, require, require_each};
use crate::events::Outcome;
use crate::models::NumericOutcome;
use crate::regression::{
    Coefficient, Family, Modelled, Observations, Regression, TiedEvents, Uncertainty, rescaled,
    straight_terms,
};
use crate::stats::cuts::Margins;
use crate::stats::distribution::{student_quantile, two_sided_quantile};
use crate::stats::ranks::{order_of, shares_below};
use crate::study::select;

/// The search for the ends of the cutpoint's interval refits at this many cuts, and then at so many
/// around each end, again and again.
const FIRST_REFITS: usize = 100;
const LATER_REFITS: usize = 12;
/// A step has a cutpoint to choose, which is worth about this much of twice the log likelihood.
/// It balances the two errors of the check for a trend in `benches/constants.py`.
const COST_OF_CUTPOINT: f64 = 4.0;
/// A log hazard or odds ratio with a larger variance than this is on its way to infinity.
const ENDLESS: f64 = 1e6;

/// The result of [`find_cutpoint`]. An effect is that of the upper group against the lower: a hazard
/// ratio, an odds ratio, or a difference of means.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Cutpoint {
    /// The test of whether any cut matters.
    pub test: MaxstatTest,
    /// The largest value in the lower group.
    pub cutpoint: f64,
    /// The range of the admissible cuts that fit nearly as well.
    pub cutpoint_interval: (f64, f64),
    /// The rows up to the cutpoint.
    pub n_lower: usize,
    /// The rows above it.
    pub n_upper: usize,
    /// The effect as a regression on the two groups gives it, which the search exaggerates.
    pub naive_effect: f64,
    /// That regression's interval.
    pub naive_interval: (f64, f64),
    /// The effect corrected for the search. It lies between the naive one and no effect.
    pub effect: f64,
    /// The interval that allows for the search.
    pub effect_interval: (f64, f64),
    /// Whether a trend in `x` or in its ranks fits about as well as the step, or better. The data then
    /// show no threshold.
    pub trend_fits_as_well: bool,
}

/// [`maxstat_test`](crate::maxstat_test), with intervals at this `level` for the cutpoint and for the
/// hazard ratio of the groups that it makes.
///
/// ```
/// use maxstat_forest::{Outcome, Table, TestOptions, find_cutpoint};
///
/// let marker: Vec<f64> = (0..200).map(|i| f64::from(i % 10)).collect();
/// let age: Vec<f64> = (0..200).map(|i| f64::from(50 + i % 23)).collect();
/// let time = (0..200).map(|i| f64::from(1 + i * 37 % 101) / if i % 10 > 5 { 3.0 } else { 1.0 });
/// let y = Outcome::new(time.collect::<Vec<_>>(), [true; 200])?;
///
/// let options = TestOptions::default().adjust(&Table::new().numeric("age", &age)?);
/// let found = find_cutpoint(&marker, &y, 0.95, &options)?;
/// assert!(found.cutpoint == 5.0 && found.effect_interval.0 > 1.0);
/// # Ok::<(), maxstat_forest::Error>(())
/// ```
///
/// # Errors
/// If the test fails, if `level` is not in (0, 1), or if the effect is infinite, as when a group has no events.
pub fn find_cutpoint(
    x: &[f64],
    y: &Outcome,
    level: f64,
    options: &TestOptions,
) -> Result<Cutpoint> {
    find(x, &Analysis::of_events(x.len(), y, options)?, Modelled::Events(y), level)
}

/// [`find_cutpoint`] for a numeric outcome. The effect is a difference of means.
///
/// # Errors
/// It fails for the same reasons as the function for times to events.
pub fn find_cutpoint_numeric(
    x: &[f64],
    y: &NumericOutcome,
    level: f64,
    options: &TestOptions,
) -> Result<Cutpoint> {
    find(x, &Analysis::of_numbers(x.len(), y, options)?, Modelled::Numbers(y.values()), level)
}

/// [`find_cutpoint`] for the [indicator](crate::Classes::indicator) of a class. The effect is an odds
/// ratio.
///
/// # Errors
/// If `y` has other values than 0 and 1, and otherwise as for times to events.
pub fn find_cutpoint_of_cases(
    x: &[f64],
    y: &NumericOutcome,
    level: f64,
    options: &TestOptions,
) -> Result<Cutpoint> {
    require_each("y", y.values(), "0 or 1", |value| value == 0.0 || value == 1.0)?;
    find(x, &Analysis::of_numbers(x.len(), y, options)?, Modelled::Cases(y.values()), level)
}

/// `y` is the outcome as the effect's model takes it.
fn find(x: &[f64], analysis: &Analysis, y: Modelled, level: f64) -> Result<Cutpoint> {
    require(0.0 < level && level < 1.0, "level", level, "in (0, 1)")?;
    let (test, is_observed) = (analysis.require_test(x)?, |row: usize| !x[row].is_nan());
    let study = analysis.study(is_observed).ok_or_else(|| analysis.no_cut())?;
    let null = analysis.null_model(is_observed, test.variance)?.ok_or_else(|| analysis.no_cut())?;
    let (x, terms) =
        (select(x, &study.rows), straight_terms(&analysis.options.design.covariates, &study.rows)?);
    let without =
        Regression::new(&Arc::new(Observations::new(y, study)), terms, TiedEvents::Efron)?;
    let (steps, cutpoint) = (StepModels { x, without }, test.cutpoint);
    let fitted = steps.fit(cutpoint)?;
    let is_ratio = fitted.likelihood.data.family != Family::Linear;
    let is_finite = |found: &Coefficient| !is_ratio || found.unscaled < ENDLESS;
    let coefficient = fitted.estimate(&fitted.unit(steps.without.terms.len())).filter(is_finite).ok_or_else(|| {
        Error::NotEstimable(format!(
            "the effect at the cutpoint {cutpoint} is infinite, as one group has all the events or \
             cases that can be compared; raise minprop, or report maxstat_test alone"
        ))
    })?;
    let quantile = two_sided_quantile(1.0 - level);
    let is_robust = test.variance == Variance::Robust;
    let Uncertainty { variance, freedom } =
        if is_robust { coefficient.robust } else { coefficient.model };
    let error = variance.sqrt() * student_quantile(1.0 - level, freedom) / quantile;

    let adjusted = null.profile(&steps.x)?.ok_or_else(|| analysis.no_cut())?;
    let cutpoints = &adjusted.profile.cutpoints;
    let winner = cutpoints.partition_point(|&other| other < cutpoint).min(cutpoints.len() - 1);
    let correlations = null.correlations(&steps.x, &adjusted, winner)?;
    let means =
        hybrid::mean_of_winner(&adjusted.signed, winner, &correlations, &adjusted.gaps, level);
    // The estimate and the test's statistic move together, by one standard error for each unit.
    let effect_at = |shift: f64| match coefficient.estimate + shift * error {
        estimate if is_ratio => exp(estimate),
        estimate => estimate,
    };
    let [lower, median, upper] = means.map(|mean| effect_at(mean - adjusted.signed[winner]));
    // A search only exaggerates, so the correction ends at no effect.
    let (naive, none) = (effect_at(0.0), f64::from(is_ratio));
    let effect = median.max(naive.min(none)).min(naive.max(none));

    // Weights and clusters make a likelihood ratio too large by about this factor.
    let scale = fitted.dispersion().max(variance / coefficient.unscaled);
    let log_likelihood = fitted.likelihood.log;
    let n_lower = steps.x.iter().filter(|&&value| value <= cutpoint).count();
    Ok(Cutpoint {
        cutpoint,
        // The limit of the likelihood ratio has the distribution (1 − exp(−x/2))² (Hansen 2000).
        cutpoint_interval: steps.interval(
            (cutpoint, log_likelihood),
            -scale * log(1.0 - level.sqrt()),
            analysis.options,
        )?,
        n_lower,
        n_upper: steps.x.len() - n_lower,
        naive_effect: naive,
        naive_interval: (effect_at(-quantile), effect_at(quantile)),
        effect,
        effect_interval: (lower.min(naive), upper.max(naive)),
        trend_fits_as_well: 2.0 * (log_likelihood - steps.best_trend()?) < COST_OF_CUTPOINT * scale,
        test,
    })
}

/// Models with a step in `x`, which is by position.
struct StepModels {
    /// The model without `x`.
    without: Regression,
    x: Vec<f64>,
}

impl StepModels {
    fn fit(&self, cutpoint: f64) -> Result<Regression> {
        self.without.with_terms([self.x.iter().map(|&value| f64::from(value > cutpoint)).collect()])
    }

    /// The log likelihood with a trend in place of the step. Two values have no trend.
    fn best_trend(&self) -> Result<f64> {
        let (mut best, first) = (f64::NEG_INFINITY, self.x[0]);
        let second = self.x.iter().find(|&&value| value != first);
        if self.x.iter().all(|value| *value == first || Some(value) == second) {
            return Ok(best);
        }
        let linear = self.x.iter().all(|value| value.is_finite()).then(|| rescaled(self.x.clone()));
        let ranks = shares_below(&order_of(&self.x), &self.without.likelihood.data.study.weights);
        for trend in linear.into_iter().chain([ranks]) {
            best = best.max(self.without.with_terms([trend.into()])?.likelihood.log);
        }
        Ok(best)
    }

    /// The range of the chosen cut, and of the admissible ones whose log likelihood is at most `drop`
    /// below the best.
    fn interval(&self, chosen: (f64, f64), drop: f64, options: &TestOptions) -> Result<(f64, f64)> {
        let (order, n) = (order_of(&self.x), self.x.len() as u32);
        let margins = Margins::new(n, options.minprop.into(), 1);
        let is_cut =
            |&size: &usize| margins.admit(size as u32, n) && order[size - 1].0 != order[size].0;
        let sizes: Vec<_> = (1..order.len()).filter(is_cut).collect();
        let cutpoint = |index: usize| order[sizes[index] - 1].0;
        let refit = |range: Range<usize>, most: usize| -> Result<Vec<(usize, f64)>> {
            let indices = evenly(range.len(), most).map(|index| range.start + index);
            indices.map(|index| Ok((index, self.fit(cutpoint(index))?.likelihood.log))).collect()
        };
        let own = sizes.partition_point(|&size| order[size - 1].0 < chosen.0);
        let mut tried = refit(0..sizes.len(), FIRST_REFITS)?;
        tried.push((own, chosen.1));
        loop {
            let least = tried.iter().map(|cut| cut.1).fold(chosen.1, f64::max) - drop;
            let kept = tried.iter().filter(|cut| cut.1 >= least).map(|cut| cut.0);
            let (first, last) = (kept.clone().fold(own, usize::min), kept.fold(own, usize::max));
            let indices = || tried.iter().map(|cut| cut.0);
            let before =
                indices().filter(|&index| index < first).max().map_or(first, |index| index + 1);
            let after = indices().filter(|&index| index > last).min().unwrap_or(last + 1);
            if before == first && after == last + 1 {
                // A continuous x has a threshold somewhere before its next value.
                let size = sizes[last];
                let is_tied =
                    |at: usize| order.get(at + 1).is_some_and(|next| next.0 == order[at].0);
                let is_discrete = is_tied(size) || (size >= 2 && is_tied(size - 2));
                return Ok((cutpoint(first), order[size - usize::from(is_discrete)].0));
            }
            tried.extend(refit(before..first, LATER_REFITS)?);
            tried.extend(refit(last + 1..after, LATER_REFITS)?);
        }
    }
}
