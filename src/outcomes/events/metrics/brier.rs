//! The Brier score for censored data (Graf et al. 1999).

use super::censoring::{Censoring, Horizon, entry_of};
use crate::error::{Error, Result, require};
use crate::outcomes::events::Outcome;
use crate::outcomes::events::stats::cox::running_totals;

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
    mean_errors(y, None, survival, times, y_train)
}

/// With `rivals`, which marks the rows whose event is of another cause, predictions are incidences.
pub(super) fn mean_errors(
    y: &Outcome,
    rivals: Option<&[bool]>,
    survival: &[f64],
    times: &[f64],
    y_train: Option<&Outcome>,
) -> Result<Vec<f64>> {
    let (brier, name) =
        (Brier::new(y, times, y_train)?, rivals.map_or("survival", |_| "incidence"));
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
        let survival = curve.iter().map(|&p| if rivals.is_some() { 1.0 - p } else { p });
        let errors = brier.errors(row, rivals.is_some_and(|rivals| rivals[row]), survival);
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

pub(super) fn integrate(means: &[f64], times: &[f64]) -> Result<f64> {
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
    let before = running_totals(&Vec::from_iter(sorted.iter().map(|&(_, weight)| weight)));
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
pub(crate) struct Brier<'a> {
    y: &'a Outcome,
    entries: Option<&'a [f64]>,
    pub times: Vec<f64>,
    /// Per row: 1/G just before its event, or 0 if it is censored.
    event_weights: Vec<f64>,
    horizons: Vec<Horizon>,
    shares_of_span: Vec<f64>,
}

impl<'a> Brier<'a> {
    pub fn new(y: &'a Outcome, times: &[f64], y_train: Option<&Outcome>) -> Result<Self> {
        Self::weighted(y, times, &Censoring::new(y, y_train)?)
    }

    fn weighted(y: &'a Outcome, times: &[f64], censoring: &Censoring) -> Result<Self> {
        let horizons = censoring.horizons(times)?;
        let weight = |(&time, &event): (&f64, &bool)| {
            if event { 1.0 / censoring.just_before(time) } else { 0.0 }
        };
        Ok(Self {
            y,
            entries: y.delayed_entry(),
            times: times.into(),
            event_weights: y.time().iter().zip(y.event()).map(weight).collect(),
            horizons,
            shares_of_span: trapezoid_weights(times),
        })
    }

    /// The `included` rows, with their `weights`, set the censoring curve and the default times.
    pub fn of_rows(
        y: &'a Outcome,
        included: &[u32],
        weights: Option<&[f64]>,
        times: Option<&[f64]>,
    ) -> Result<Self> {
        let y_train = y.weighted(weights).select(included);
        let times = times.map_or_else(|| evaluation_times(&y_train), Vec::from);
        let brier = Self::weighted(y, &times, &Censoring::new(&y_train, None)?)?;
        // A late entry of a row that is not included does not make entry delayed.
        Ok(Self { entries: y_train.delayed_entry().and(y.entry()), ..brier })
    }

    /// A row's weighted squared error at each time. A rival, whose event is of another cause, survives this one.
    fn errors(
        &self,
        row: usize,
        is_rival: bool,
        curve: impl Iterator<Item = f64>,
    ) -> impl Iterator<Item = f64> {
        let (end, event) = (self.y.time()[row], self.y.event()[row]);
        let (event_weight, entry) = (self.event_weights[row], entry_of(self.entries, row));
        let after = f64::from(u8::from(is_rival));
        curve.zip(&self.horizons).map(move |(p, horizon)| {
            if horizon.is_survived(end, event) {
                horizon.weight(entry) * (1.0 - p) * (1.0 - p)
            } else {
                event_weight * (after - p) * (after - p)
            }
        })
    }

    /// A row's term of the integrated score, which is the mean of these.
    pub fn integrated_error(&self, row: usize, is_rival: bool, curve: &[f64]) -> f64 {
        self.errors(row, is_rival, curve.iter().copied())
            .zip(&self.shares_of_span)
            .map(|(error, share)| error * share)
            .sum()
    }
}
