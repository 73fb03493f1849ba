//! The Brier score for censored data (Graf et al. 1999).

use crate::error::{Error, Result, require};
use crate::events::{Cause, Censoring, Events, FollowUp, Horizon, Outcome};
use crate::stats::linear::running_totals;

/// The mean squared error of predicted survival at each of `times`, weighted by the inverse
/// probability of censoring. `survival` holds one row of `times.len()` values per row of `y`.
///
/// # Errors
/// If the sizes disagree, a prediction is not a probability, or a time lies after the end of
/// follow-up.
pub fn brier_score(
    y: &Outcome,
    survival: &[f64],
    times: &[f64],
    y_train: Option<&Outcome>,
) -> Result<Vec<f64>> {
    mean_errors(y, 0, survival, times, y_train)
}

/// [`brier_score`] for the cause with this index. With competing risks, the predictions are incidences.
pub(crate) fn mean_errors(
    events: &dyn Events,
    cause: usize,
    survival: &[f64],
    times: &[f64],
    y_train: Option<&Outcome>,
) -> Result<Vec<f64>> {
    let (y, cause) = (events.any_cause(), events.cause(cause)?);
    let (brier, cases) = (Brier::new(y, times, &Censoring::new(y, y_train)?)?, events.cases(cause));
    let name = if cause == Cause::Any { "survival" } else { "incidence" };
    if survival.len() != y.n_rows() * times.len() {
        let (found, rows, times) = (survival.len(), y.n_rows(), times.len());
        return Err(Error::Shape(format!(
            "{name} has {found} values; it needs {rows} rows by {times} times"
        )));
    }
    if let Some(index) = survival.iter().position(|p| !(-1e-9..=1.0 + 1e-9).contains(p)) {
        let (row, value) = (index / times.len(), survival[index]);
        return Err(Error::Value { name, row, value, expected: "between 0 and 1" });
    }
    let (mut means, mut total) = (vec![0.0; times.len()], 0.0);
    for (row, curve) in
        survival.chunks(times.len()).enumerate().filter(|&(row, _)| y.weight(row) > 0.0)
    {
        let survival = curve.iter().map(|&p| if cause == Cause::Any { p } else { 1.0 - p });
        let errors = brier.errors(row, !cases[row], survival);
        means.iter_mut().zip(errors).for_each(|(mean, error)| *mean += y.weight(row) * error);
        total += y.weight(row);
    }
    Ok(means.iter().map(|sum| sum / total).collect())
}

/// [`brier_score`] integrated over `times` by the trapezoid rule, and divided by their span.
///
/// # Errors
/// As [`brier_score`], or if there are not two different times.
pub fn integrated_brier_score(
    y: &Outcome,
    survival: &[f64],
    times: &[f64],
    y_train: Option<&Outcome>,
) -> Result<f64> {
    integrate(&brier_score(y, survival, times, y_train)?, times)
}

pub(crate) fn integrate(means: &[f64], times: &[f64]) -> Result<f64> {
    let spans = times.iter().any(|&time| time != times[0]);
    require(spans, "times", format!("{times:?}"), "at least two different times")?;
    Ok(means.iter().zip(trapezoid_weights(times)).map(|(mean, weight)| mean * weight).sum())
}

const N_EVALUATION_TIMES: usize = 32;

/// The times over which to integrate when none are given: evenly spaced from the 5 % to the 80 %
/// quantile of follow-up.
pub(crate) fn evaluation_times(y: &Outcome) -> Vec<f64> {
    between_quantiles(y, &y.included(), 0.8)
}

/// Times evenly spaced from the 5 % quantile of the times of `rows`, which is not empty, to this one.
pub(crate) fn between_quantiles(y: &Outcome, rows: &[u32], upper: f64) -> Vec<f64> {
    let mut sorted: Vec<_> =
        rows.iter().map(|&row| (y.time()[row as usize], y.weight(row as usize))).collect();
    sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let before = running_totals(sorted.iter().map(|&(_, weight)| weight));
    // With equal weights, this is the row whose rank is nearest to that share of the last rank.
    let (n, total) = (sorted.len(), before[sorted.len()]);
    let place = |share: f64| (share * (n - 1) as f64 + 0.5) * (total / n as f64);
    let quantile =
        |share: f64| sorted[before[1..n].partition_point(|&below| below <= place(share))].0;
    let (first, last) = (quantile(0.05), quantile(upper));
    let at = |index| {
        (first + (last - first) * (index as f64 / (N_EVALUATION_TIMES - 1) as f64)).min(last)
    };
    (0..N_EVALUATION_TIMES).map(at).collect()
}

/// Each time's share of the span, for times in any order; equal shares if there is no span.
fn trapezoid_weights(times: &[f64]) -> Vec<f64> {
    let mut order: Vec<_> = (0..times.len()).collect();
    order.sort_by(|&a, &b| times[a].total_cmp(&times[b]));
    let span = times[order[order.len() - 1]] - times[order[0]];
    if span == 0.0 {
        return vec![1.0 / times.len() as f64; times.len()];
    }
    let mut weights = vec![0.0; times.len()];
    for pair in order.windows(2) {
        let half = (times[pair[1]] - times[pair[0]]) / span / 2.0;
        pair.iter().for_each(|&index| weights[index] += half);
    }
    weights
}

/// The weights of an outcome's rows at given times, for assessing one curve at a time.
pub(crate) struct Brier {
    pub times: Vec<f64>,
    follow_ups: Vec<FollowUp>,
    horizons: Vec<Horizon>,
    shares_of_span: Vec<f64>,
}

/// A row's term of the Brier score, given its chance of being spared the cause.
#[inline]
pub(super) fn squared_error(is_case: bool, weight: f64, spared: f64) -> f64 {
    let error = f64::from(u8::from(!is_case)) - spared;
    weight * error * error
}

impl Brier {
    fn new(y: &Outcome, times: &[f64], censoring: &Censoring) -> Result<Self> {
        let (horizons, follow_ups) = (censoring.horizons(times)?, censoring.follow_ups(y));
        let shares_of_span = trapezoid_weights(times);
        Ok(Self { times: times.into(), follow_ups, horizons, shares_of_span })
    }

    /// The `included` rows, with their `weights`, set the censoring curve and the default times.
    pub fn of_rows(
        y: &Outcome,
        included: &[u32],
        weights: Option<&[f64]>,
        times: Option<&[f64]>,
    ) -> Result<Self> {
        let y_train = y.weighted(weights).select(included);
        let times = times.map_or_else(|| evaluation_times(&y_train), Vec::from);
        Self::new(y, &times, &Censoring::new(&y_train, None)?)
    }

    /// A row's weighted squared error at each time. A rival, whose event is of another cause, is spared this one.
    fn errors(
        &self,
        row: usize,
        is_rival: bool,
        curve: impl Iterator<Item = f64>,
    ) -> impl Iterator<Item = f64> {
        let follow_up = self.follow_ups[row];
        curve.zip(&self.horizons).map(move |(spared, horizon)| {
            let (has_ended, weight) = horizon.observe(follow_up);
            squared_error(has_ended & !is_rival, weight, spared)
        })
    }

    /// A row's term of the integrated score, which is the mean of these.
    pub fn integrated_error(&self, row: usize, is_rival: bool, curve: &[f64]) -> f64 {
        let errors = self.errors(row, is_rival, curve.iter().copied());
        errors.zip(&self.shares_of_span).map(|(error, share)| error * share).sum()
    }
}
