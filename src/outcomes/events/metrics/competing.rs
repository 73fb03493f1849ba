//! The measures for one cause among competing risks, as in R's riskRegression and pec.
//!
//! A row that had another cause is known never to have this one, so it counts as a control.

use super::brier::{integrate, mean_errors};
use super::{auc, concordance};
use crate::error::Result;
use crate::outcomes::events::CompetingRisks;
pub use crate::outcomes::events::stats::aalen_johansen::aalen_johansen;

/// As [`brier_score`](super::brier_score), of the predicted `incidence` of a cause.
///
/// # Errors
/// As that, or if there is no such cause.
pub fn brier_score(
    y: &CompetingRisks,
    cause: usize,
    incidence: &[f64],
    times: &[f64],
    y_train: Option<&CompetingRisks>,
) -> Result<Vec<f64>> {
    let (rivals, y_train) = (y.rivals_of(cause)?, y_train.map(CompetingRisks::any_cause));
    mean_errors(y.any_cause(), Some(&rivals), incidence, times, y_train)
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
    concordance::weighted(y.any_cause(), &y.rivals_of(cause)?, risk, None)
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
    concordance::weighted(y.any_cause(), &y.rivals_of(cause)?, risk, Some(weights))
}

/// [`concordance_index`] weighted as [`concordance_index_ipcw`](super::concordance_index_ipcw) is.
///
/// # Errors
/// As those.
pub fn concordance_index_ipcw(
    y: &CompetingRisks,
    cause: usize,
    risk: &[f64],
    y_train: Option<&CompetingRisks>,
    tau: Option<f64>,
) -> Result<Option<f64>> {
    concordance::ipcw(
        y.any_cause(),
        &y.rivals_of(cause)?,
        risk,
        y_train.map(CompetingRisks::any_cause),
        tau,
    )
}

/// As [`time_dependent_auc`](super::time_dependent_auc), for having had a cause.
///
/// # Errors
/// As that, or if there is no such cause.
pub fn time_dependent_auc(
    y: &CompetingRisks,
    cause: usize,
    risk: &[f64],
    times: &[f64],
    y_train: Option<&CompetingRisks>,
) -> Result<Vec<Option<f64>>> {
    auc::areas(
        y.any_cause(),
        &y.rivals_of(cause)?,
        risk,
        times,
        y_train.map(CompetingRisks::any_cause),
    )
}
