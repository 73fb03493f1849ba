//! Measures of how well predictions agree with censored outcomes.
//!
//! They follow R's survival and pec packages, also where times are tied: an event comes before a
//! censoring at the same time. The weighted measures take the censoring distribution from
//! `y_train` if it is given, and from `y` otherwise. At the end of follow-up, where that
//! distribution reaches 0, the rows censored then count as event-free.
//!
//! Each allows for the [weights](crate::Outcome::with_weights) that `y` has, so that it estimates
//! the measure in the population that the rows stand for. A `y_train` needs its own weights.
//!
//! With delayed entry, the weights also undo the truncation, so that a measure estimates what it
//! would be had all been followed from the first entry. They then take no `y_train`.

mod auc;
mod benefit;
mod brier;
mod calibration;
mod cohort;
pub mod competing;
mod concordance;
mod cox_censoring;
mod follow_up;
mod intervals;
mod risks;

#[cfg(feature = "python")]
pub(crate) use self::auc::areas;
pub use self::auc::time_dependent_auc;
pub(crate) use self::brier::{Brier, between_quantiles, evaluation_times};
pub use self::brier::{brier_score, integrated_brier_score};
#[cfg(feature = "python")]
pub(crate) use self::brier::{integrate, mean_errors};
pub(crate) use self::calibration::Calibration;
pub use self::calibration::CalibrationCurve;
pub(crate) use self::cohort::{Cohort, Snapshot};
pub(crate) use self::concordance::{Order, harrell_among};
pub use self::concordance::{
    concordance_index, concordance_index_ipcw, weighted_concordance_index,
};
#[cfg(feature = "python")]
pub(crate) use self::concordance::{harrell, uno};
pub(crate) use self::follow_up::dependent_censoring;
pub use self::follow_up::doubts;
pub(crate) use self::intervals::IntervalLikelihood;
#[cfg(feature = "python")]
pub(crate) use self::risks::risk_bounds;
pub(crate) use self::risks::risks_with_influences;
use crate::error::{Result, require};
use crate::events::{Cause, ObservedRisk, Outcome, survival_at, turnbull};

/// The Kaplan-Meier estimate of survival at `times`, which may be in any order. For
/// [intervals](Outcome::of_intervals) it is Turnbull's estimate.
///
/// # Errors
/// If a time is NaN.
pub fn kaplan_meier(y: &Outcome, times: &[f64]) -> Result<Vec<f64>> {
    if let Some(intervals) = y.intervals() {
        require(!times.iter().any(|time| time.is_nan()), "times", f64::NAN, "numbers")?;
        let steps = turnbull(y, intervals)?;
        return Ok(times.iter().map(|&time| survival_at(&steps, time)).collect());
    }
    Ok(ObservedRisk::new(y, Cause::Any).at(times)?.iter().map(|limit| limit.event_free).collect())
}
