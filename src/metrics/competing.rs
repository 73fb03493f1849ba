//! The measures for one cause among competing risks, as in R's riskRegression and pec.
//!
//! A row that had another cause is known never to have this one, so it counts as a control.

use super::auc::areas;
use super::brier::{integrate, mean_errors};
use super::concordance::{harrell, uno};
use crate::error::Result;
use crate::events::{Cause, CompetingRisks, Events, ObservedRisk};

/// The chance of having had each cause by `times`, which may be in any order: `times.len()` values
/// for each cause in turn.
///
/// # Errors
/// If a time is NaN.
pub fn aalen_johansen(y: &CompetingRisks, times: &[f64]) -> Result<Vec<f64>> {
    let of_cause = |cause| ObservedRisk::new(y, Cause::One(cause)).at(times);
    let limits = (0..y.causes().len()).map(of_cause).collect::<Result<Vec<_>>>()?;
    Ok(limits.iter().flatten().map(|limit| 1.0 - limit.spared).collect())
}

/// The [Brier score](super::brier_score) of the predicted `incidence` of a cause.
///
/// # Errors
/// If there is no such cause, or the score of one cause would fail.
pub fn brier_score(
    y: &CompetingRisks,
    cause: usize,
    incidence: &[f64],
    times: &[f64],
    y_train: Option<&CompetingRisks>,
) -> Result<Vec<f64>> {
    mean_errors(y, cause, incidence, times, y_train.map(CompetingRisks::any_cause))
}

/// [`brier_score`] integrated over `times` by the trapezoid rule, and divided by their span.
///
/// # Errors
/// As [`brier_score`], or if there are not two different times.
pub fn integrated_brier_score(
    y: &CompetingRisks,
    cause: usize,
    incidence: &[f64],
    times: &[f64],
    y_train: Option<&CompetingRisks>,
) -> Result<f64> {
    integrate(&brier_score(y, cause, incidence, times, y_train)?, times)
}

/// Wolbers' C: how often a row that had the cause has a higher `risk` than one that was event-free
/// for longer, or had another cause. `None` if there is no such pair.
///
/// # Errors
/// If the lengths differ, a risk is NaN, or there is no such cause.
pub fn concordance_index(y: &CompetingRisks, cause: usize, risk: &[f64]) -> Result<Option<f64>> {
    harrell(y.any_cause(), &y.rivals(y.cause(cause)?), risk, None)
}

/// [`concordance_index`] with each pair weighted by the product of its rows' `weights`.
///
/// # Errors
/// As [`concordance_index`], or if a weight is negative, NaN or infinite.
pub fn weighted_concordance_index(
    y: &CompetingRisks,
    cause: usize,
    risk: &[f64],
    weights: &[f64],
) -> Result<Option<f64>> {
    harrell(y.any_cause(), &y.rivals(y.cause(cause)?), risk, Some(weights))
}

/// [`concordance_index`] weighted as [`concordance_index_ipcw`](super::concordance_index_ipcw) is.
///
/// # Errors
/// If there is no such cause, or the index of one cause would fail.
pub fn concordance_index_ipcw(
    y: &CompetingRisks,
    cause: usize,
    risk: &[f64],
    y_train: Option<&CompetingRisks>,
    tau: Option<f64>,
) -> Result<Option<f64>> {
    uno(y, cause, risk, y_train.map(CompetingRisks::any_cause), tau)
}

/// The [AUC](super::time_dependent_auc) for having had a cause.
///
/// # Errors
/// If there is no such cause, or the AUC of one cause would fail.
pub fn time_dependent_auc(
    y: &CompetingRisks,
    cause: usize,
    risk: &[f64],
    times: &[f64],
    y_train: Option<&CompetingRisks>,
) -> Result<Vec<Option<f64>>> {
    areas(y, cause, risk, times, y_train.map(CompetingRisks::any_cause))
}
