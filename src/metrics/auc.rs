//! The cumulative/dynamic area under the ROC curve (Uno et al. 2007).

use super::concordance::require_risks;
use crate::error::{Error, Result};
use crate::events::{Censoring, Events, Horizon, Outcome};
use crate::job;
use crate::stats::ranks::Ranks;

/// At each of `times`, the chance that a row that has failed by then has a higher risk than one that
/// has not, weighted by the inverse probability of censoring. `None` where either group is empty.
///
/// `risk` holds one value per row of `y`, or one row of `times.len()` values per row.
///
/// # Errors
/// If the sizes disagree, a risk is NaN, or a time lies after the end of follow-up.
pub fn time_dependent_auc(
    y: &Outcome,
    risk: &[f64],
    times: &[f64],
    y_train: Option<&Outcome>,
) -> Result<Vec<Option<f64>>> {
    areas(y, 0, risk, times, y_train)
}

/// [`time_dependent_auc`] for the cause with this index.
pub(crate) fn areas(
    events: &dyn Events,
    cause: usize,
    risk: &[f64],
    times: &[f64],
    y_train: Option<&Outcome>,
) -> Result<Vec<Option<f64>>> {
    let (y, cases) = (events.any_cause(), events.cases(events.cause(cause)?));
    let censoring = Censoring::new(y, y_train)?;
    let (horizons, follow_ups) = (censoring.horizons(times)?, censoring.follow_ups(y));
    let (n, stride) = (y.n_rows(), risk.len() / y.n_rows());
    if risk.len() != n && risk.len() != n * times.len() {
        let (found, times) = (risk.len(), times.len());
        return Err(Error::Shape(format!(
            "risk has {found} values; it needs {n}, or {n} rows by {times} times"
        )));
    }
    let at = |(index, horizon): (usize, Horizon)| {
        job::checkpoint()?;
        let risk: Vec<_> = risk[index % stride..].iter().step_by(stride).copied().collect();
        require_risks(y, &risk)?;
        let of_row = |row: usize| {
            let (has_ended, weight) = horizon.observe(follow_ups[row]);
            let weight = if y.weight(row) > 0.0 { weight * y.weight(row) } else { 0.0 };
            (has_ended && cases[row], weight)
        };
        Ok(Some(auc(&Ranks::new(&risk), of_row).0).filter(|area| !area.is_nan()))
    };
    horizons.into_iter().enumerate().map(at).collect()
}

/// The area, and its derivative by the log of each row's weight. `of_row` says whether a row is a case,
/// and gives that weight.
pub(crate) fn auc(
    ranks: &Ranks,
    of_row: impl Fn(usize) -> (bool, f64) + Copy,
) -> (f64, impl Iterator<Item = f64>) {
    let rows =
        ranks.of_row.iter().enumerate().map(move |(row, &rank)| (rank as usize, of_row(row)));
    // Per rank, the weights of the controls and of the cases; and then those below, with half the tied.
    let (mut below, mut totals, mut area) = (vec![[0.0; 2]; ranks.distinct.len()], [0.0; 2], 0.0);
    rows.clone().for_each(|(rank, (is_case, weight))| below[rank][usize::from(is_case)] += weight);
    for weights in &mut below {
        let own = std::mem::replace(weights, [0, 1].map(|kind| totals[kind] + weights[kind] / 2.0));
        area += own[1] * weights[0];
        totals = [totals[0] + own[0], totals[1] + own[1]];
    }
    let auc = area / (totals[0] * totals[1]);
    let derivative = move |(rank, (is_case, weight)): (usize, (bool, f64))| {
        let right =
            if is_case { below[rank][0] / totals[0] } else { 1.0 - below[rank][1] / totals[1] };
        weight * (right - auc) / totals[usize::from(is_case)]
    };
    (auc, rows.map(derivative))
}
