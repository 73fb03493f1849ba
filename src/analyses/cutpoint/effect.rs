//! A cutpoint with its interval, and the effect of being above it.

use std::borrow::Cow;

use libm::{exp, log};

use super::analysis::{Analysis, doubt_of_ties};
use super::hybrid::{Offsets, carried_over};
use super::null_model::may_be_overdispersed;
use super::screen::doubt_of_confounding_by;
use super::spread::varies_with_marker;
use super::steps::StepModels;
use super::treatment::{TreatmentModel, last_coefficient};
use super::{MaxstatTest, TestOptions, Variance, hybrid};
use crate::error::{Error, Result, require, require_each};
use crate::events::Outcome;
use crate::models::NumericOutcome;
use crate::regression::{
    Coefficient, CovariateModel, Family, Modelled, Observations, Regression, TiedEvents,
    Uncertainty, has_three_values,
};
use crate::stats::cuts::{AUTO_MINPROP, CONVENTIONAL_MINPROP};
use crate::stats::distribution::{student_widening, two_sided_quantile};
use crate::study::{Doubt, select};

/// With fewer events than this for each coefficient, an effect is exaggerated beyond its interval.
const EVENTS_PER_TERM: f64 = 3.0;
/// A bias of this many standard errors lowers the coverage of a 95 % interval to 91 %.
const TOLERABLE_BIAS: f64 = 0.6;

/// The result of [`find_cutpoint`]. An effect is that of the upper group against the lower: a hazard
/// ratio, an odds ratio, or a difference of means. With a [treatment](TestOptions::treatment), it is the ratio
/// or the difference of the treatment's effects in the two groups.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Cutpoint {
    /// The test of whether any cut matters.
    pub test: MaxstatTest,
    /// The largest value in the lower group.
    pub cutpoint: f64,
    /// The range of the admissible cuts that fit nearly as well. If there is a threshold, this is a
    /// confidence interval for it.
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
    /// Whether a trend or a smooth curve in `x` fits about as well as the step, or better. The data then
    /// show no threshold, and `cutpoint_interval` is no confidence interval.
    pub trend_fits_as_well: bool,
    /// With a treatment, its effect in the lower group and in the upper.
    pub treatment_effects: Option<[GroupEstimate; 2]>,
}

/// An estimate for a group that was found by a search.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct GroupEstimate {
    /// The estimate from the group's rows as they are, which the search exaggerates.
    pub naive: f64,
    /// Its interval, which ignores the search.
    pub naive_interval: (f64, f64),
    /// The estimate corrected for the search.
    pub estimate: f64,
    /// The interval that allows for the search.
    pub interval: (f64, f64),
}

impl GroupEstimate {
    /// `at` gives the value that lies so many standard errors from the naive estimate.
    pub(in crate::analyses) fn new(
        selected: &[(f64, Offsets)],
        quantile: f64,
        at: impl Fn(f64) -> f64,
    ) -> Self {
        let [lower, median, upper] = carried_over(selected, quantile);
        Self {
            naive: at(0.0),
            naive_interval: (at(-quantile), at(quantile)),
            estimate: at(median),
            interval: (at(lower.min(0.0)), at(upper.max(0.0))),
        }
    }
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
    let options = for_marker(x, options);
    find(x, &Analysis::of_events(x.len(), y, &options)?, Modelled::Events(y), level)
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
    let options = for_marker(x, options);
    find(x, &Analysis::of_numbers(x.len(), y, &options)?, Modelled::Numbers(y.values()), level)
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
    let options = for_marker(x, options);
    find(x, &Analysis::of_numbers(x.len(), y, &options)?, Modelled::Cases(y.values()), level)
}

/// The default `minprop` limits a search. A marker with two values needs none, so it gets the lower limit
/// of `AUTO_MINPROP`.
fn for_marker<'a>(x: &[f64], options: &'a TestOptions) -> Cow<'a, TestOptions> {
    let observed = Vec::from_iter(x.iter().copied().filter(|value| !value.is_nan()));
    if options.minprop != CONVENTIONAL_MINPROP || has_three_values(&observed) {
        return Cow::Borrowed(options);
    }
    Cow::Owned(options.clone().minprop(AUTO_MINPROP))
}

/// `y` is the outcome as the effect's model takes it.
fn find(marker: &[f64], analysis: &Analysis, y: Modelled, level: f64) -> Result<Cutpoint> {
    require(0.0 < level && level < 1.0, "level", level, "in (0, 1)")?;
    let (options, no_cut) = (analysis.options, || analysis.no_cut());
    let (mut test, mut model) = analysis.require_test(marker)?;
    test.doubts.extend(doubt_of_confounding_by(marker, options)?);
    if model.is_none() {
        let by_model = analysis.test_by_model(marker, (test.variance, options.scores))?;
        model = by_model.and_then(|own| own.model);
    }
    let (null, adjusted) = model.ok_or_else(no_cut)?;
    let study = analysis.study(|row| !marker[row].is_nan()).ok_or_else(no_cut)?;
    let (x, data) = (select(marker, &study.rows), Observations::new(y, study.clone()));
    let (ties, family) = (data.grouped_or(TiedEvents::Efron), data.family);
    let mut treatment = options.design.treatment.as_ref().map(|all| select(all, &null.study.rows));
    let (cutpoint, is_ratio) = (test.cutpoint, family != Family::Linear);
    let mut without = match treatment {
        None => CovariateModel::new(data, &options.design.covariates, options.adjustment, ties)?,
        Some(_) => {
            TreatmentModel::with_marker(y, &study, (marker, false), options)?
                .ok_or_else(no_cut)?
                .model
        }
    };
    let more = Vec::from_iter(doubts(&without).filter(|doubt| !test.doubts.contains(doubt)));
    test.doubts.extend(more);
    let treatment_term = without.fitted.terms.len().saturating_sub(1);
    if let Some(treatment) = &mut treatment {
        let plain = StepModels { x: &x, without: &without.fitted, treatment: None };
        without.fitted = plain.fit(cutpoint)?;
        let share = study.mean(treatment, &vec![1.0; treatment.len()]);
        treatment.iter_mut().for_each(|own| *own -= share);
    }
    let steps = StepModels { x: &x, without: &without.fitted, treatment };
    let fitted = steps.fit(cutpoint)?;
    let coefficient = coefficient_of_step(&fitted, cutpoint)?;
    let is_uneven = || {
        !is_ratio
            && options.variance == Variance::Auto
            && varies_with_marker(&fitted.likelihood.residuals, &x, &|shape| shape.into())
    };
    let is_robust = test.variance == Variance::Robust || is_uneven();
    let Uncertainty { mut variance, freedom } =
        if is_robust { coefficient.robust } else { coefficient.model };
    if is_ratio && test.variance == Variance::Model && may_be_overdispersed(&without) {
        variance *= fitted.overdispersion(&fitted.directions()?).max(1.0);
    }
    let quantile = two_sided_quantile(1.0 - level);
    let error = variance.sqrt() * student_widening(level, freedom);
    let share = fitted.likelihood.data.overstatement();
    if share * coefficient.estimate.abs() > TOLERABLE_BIAS * error {
        test.doubts.push(Doubt::SmallStrata { share });
    }
    // Weights and clusters make the model's squared statistics too large by about this factor.
    let design_effect = variance / coefficient.unscaled;

    let cutpoints = &adjusted.profile.cutpoints;
    let winner = cutpoints.partition_point(|&other| other < cutpoint).min(cutpoints.len() - 1);
    let correlations = null.correlations(&x, &adjusted, winner)?;
    let mut statistics = adjusted.signed();
    // A step that fits perfectly has no variance to scale by.
    if null.cuts_by_model() && error > 1e-6 * coefficient.estimate.abs() {
        // Only for numbers does the test's model have another scale than the effect's.
        let rescaling = if is_ratio { 1.0 } else { fitted.dispersion() / null.dispersion };
        let factor = (rescaling / design_effect).sqrt();
        // The test of a treatment has a scale of its own, which its statistic at the cut gives.
        let of_treatment = (statistics[winner] / adjusted.groups[winner].by_model()).abs();
        let factor = if steps.treatment.is_some() { of_treatment } else { factor };
        statistics = adjusted.groups.iter().map(|own| own.by_model() * factor).collect();
    }
    let means = hybrid::mean_of_winner(&statistics, winner, &correlations, &adjusted.gaps, level);
    // The estimate and the test's statistic move together, by one standard error for each unit.
    let mut offsets = means.map(|mean| mean - statistics[winner]);
    let effect_at = |shift: f64| effect_of(family, coefficient.estimate + shift * error);
    let [lower, median, upper] = offsets.map(effect_at);
    // A search only exaggerates, so the correction ends at no effect.
    let (naive, none) = (effect_at(0.0), f64::from(is_ratio));
    let effect = median.max(naive.min(none)).min(naive.max(none));
    let to_none = -coefficient.estimate / error;
    offsets[1] = offsets[1].max(to_none.min(0.0)).min(to_none.max(0.0));
    let in_groups = |_| treatment_effects(&fitted, treatment_term, offsets, level);
    let treatment_effects = steps.treatment.as_ref().and_then(in_groups);

    let scale = fitted.dispersion().max(design_effect);
    let n_lower = x.iter().filter(|&&value| value <= cutpoint).count();
    // The limit of the likelihood ratio has the distribution (1 − exp(−x/2))² (Hansen 2000).
    let drop = -scale * log(1.0 - level.sqrt());
    Ok(Cutpoint {
        cutpoint,
        cutpoint_interval: steps.interval(cutpoint, &fitted, drop, options.minprop.into())?,
        n_lower,
        n_upper: x.len() - n_lower,
        naive_effect: naive,
        naive_interval: (effect_at(-quantile), effect_at(quantile)),
        effect,
        effect_interval: (lower.min(naive), upper.max(naive)),
        trend_fits_as_well: steps.has_smooth_rival(fitted.log(), scale)?,
        treatment_effects,
        test,
    })
}

/// The treatment's effects below and above the cut. The last term is their difference, and has these `offsets`.
fn treatment_effects(
    fitted: &Regression,
    treatment: usize,
    offsets: Offsets,
    level: f64,
) -> Option<[GroupEstimate; 2]> {
    let mut above = fitted.unit(treatment);
    above[fitted.terms.len() - 1] = 1.0;
    let both = [fitted.estimate(&fitted.unit(treatment))?, fitted.estimate(&above)?];
    let (total, quantile) =
        (both[0].robust.variance + both[1].robust.variance, two_sided_quantile(1.0 - level));
    let of_group = |(&Coefficient { estimate, robust, .. }, sign): (_, f64)| {
        let error = robust.variance.sqrt() * student_widening(level, robust.freedom);
        let correlation = sign * (robust.variance / total).sqrt();
        let at = |shift| effect_of(fitted.likelihood.data.family, estimate + shift * error);
        GroupEstimate::new(&[(correlation, offsets)], quantile, at)
    };
    Some([(&both[0], -1.0), (&both[1], 1.0)].map(of_group))
}

/// The difference or ratio that a coefficient stands for.
fn effect_of(family: Family, coefficient: f64) -> f64 {
    if family == Family::Linear { coefficient } else { exp(coefficient) }
}

fn coefficient_of_step(fitted: &Regression, cutpoint: f64) -> Result<Coefficient> {
    last_coefficient(fitted).ok_or_else(|| {
        Error::NotEstimable(format!(
            "the effect at the cutpoint {cutpoint} is infinite, as one group has all the events or \
             cases that can be compared, or all its rows fail at the same time; raise minprop, \
             adjust for fewer covariates, or report maxstat_test alone"
        ))
    })
}

/// The doubts about an effect that is added to this model.
fn doubts(without: &CovariateModel) -> impl Iterator<Item = Doubt> {
    let (data, n_terms) = (&without.fitted.likelihood.data, without.n_straight + 1);
    let size = data.limiting_size();
    let is_few = data.family != Family::Linear && size < EVENTS_PER_TERM * n_terms as f64;
    let few = Doubt::FewEventsPerTerm { n_events: size.round() as usize, n_terms };
    is_few.then_some(few).into_iter().chain(doubt_of_ties(data))
}
