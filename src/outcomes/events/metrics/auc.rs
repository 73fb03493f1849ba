//! The cumulative/dynamic area under the ROC curve (Uno et al. 2007).

use super::censoring::{Censoring, Horizon, entry_of};
use super::concordance::risk_ranks;
use crate::error::{Error, Result};
use crate::outcomes::events::Outcome;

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
    areas(y, &vec![false; y.n_rows()], risk, times, y_train)
}

/// `rivals` marks the rows whose event is of another cause.
pub(super) fn areas(
    y: &Outcome,
    rivals: &[bool],
    risk: &[f64],
    times: &[f64],
    y_train: Option<&Outcome>,
) -> Result<Vec<Option<f64>>> {
    let censoring = Censoring::new(y, y_train)?;
    let entries = y.delayed_entry();
    let horizons = censoring.horizons(times)?;
    let (n, stride) = (y.n_rows(), risk.len() / y.n_rows());
    if risk.len() != n && risk.len() != n * times.len() {
        let (found, times) = (risk.len(), times.len());
        return Err(Error::Shape(format!(
            "risk has {found} values; it needs {n}, or {n} rows by {times} times"
        )));
    }
    let at = |(index, horizon): (usize, Horizon)| {
        crate::job::checkpoint()?;
        let risk: Vec<_> = risk[index % stride..].iter().step_by(stride).copied().collect();
        // Per rank of risk: the weights of the cases, and of the controls.
        let mut groups = vec![(0.0, 0.0); n];
        for (row, rank) in risk_ranks(y, &risk)?.into_iter().enumerate() {
            let (end, event, (cases, controls)) =
                (y.time()[row], y.event()[row], &mut groups[rank]);
            let weight = y.weight(row);
            if horizon.is_survived(end, event) {
                *controls += weight * horizon.weight(entry_of(entries, row));
            } else if event && weight > 0.0 {
                *if rivals[row] { controls } else { cases } += weight / censoring.just_before(end);
            }
        }
        let (mut area, mut failed, mut surviving) = (0.0, 0.0, 0.0);
        for (cases, controls) in groups {
            area += cases * (surviving + 0.5 * controls);
            (failed, surviving) = (failed + cases, surviving + controls);
        }
        Ok((failed * surviving > 0.0).then(|| area / (failed * surviving)))
    };
    horizons.into_iter().enumerate().map(at).collect()
}
