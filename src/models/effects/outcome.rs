//! An outcome together with each row's treatment, and the scale of the effect.

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, require, require_same_rows};
use crate::events::{CompetingRisks, Events, Outcome};
use crate::models::NumericOutcome;

/// What a treatment changes in times to events. An effect is that of the treated minus that of the untreated.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Effect {
    /// The mean time without the event, up to this horizon.
    RestrictedMean(f64),
    /// The chance of the event by this horizon.
    Risk(f64),
}

impl Effect {
    pub(crate) fn horizon(self) -> f64 {
        let (Self::RestrictedMean(horizon) | Self::Risk(horizon)) = self;
        horizon
    }

    /// The outcome of a row whose event comes at this time, within the horizon; or that has none.
    pub(super) fn value(self, event: Option<f64>) -> f64 {
        match self {
            Self::RestrictedMean(horizon) => event.unwrap_or(horizon),
            Self::Risk(_) => f64::from(event.is_some()),
        }
    }
}

/// The outcome of a [`TreatmentEffectForest`](crate::TreatmentEffectForest).
#[derive(Clone, Debug, PartialEq)]
pub struct TreatmentOutcome {
    pub(super) y: Measured,
    pub(super) is_treated: Vec<bool>,
    pub(super) propensity: Option<f64>,
    /// Python's names of the untreated arm, of the treated one, and of the cause or class.
    pub(crate) labels: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Measured {
    /// The second field says which events are of another cause.
    Events(Outcome, Vec<bool>, Effect),
    Numbers(NumericOutcome),
}

/// # Errors
/// Each constructor fails if the lengths differ. Those of times to events also fail if entry is delayed, or
/// the horizon is not positive.
impl TreatmentOutcome {
    /// Times to one kind of event.
    pub fn of_events(y: &Outcome, effect: Effect, is_treated: &[bool]) -> Result<Self> {
        Self::of_times(y, 0, effect, is_treated)
    }

    /// The cause with this index. A row that has another cause first never has this one.
    pub fn of_cause(
        y: &CompetingRisks,
        cause: usize,
        effect: Effect,
        is_treated: &[bool],
    ) -> Result<Self> {
        Self::of_times(y, cause, effect, is_treated)
    }

    /// Numbers, or the [indicator](crate::Classes::indicator) of a class. The effect is a difference of means.
    pub fn of_numbers(y: &NumericOutcome, is_treated: &[bool]) -> Result<Self> {
        Self::new(y.values().len(), Measured::Numbers(y.clone()), is_treated)
    }

    /// Says that every row had this known chance of treatment, as in a trial. By default it is estimated.
    pub fn with_propensity(self, chance: f64) -> Result<Self> {
        require(0.0 < chance && chance < 1.0, "propensity", chance, "in (0, 1)")?;
        Ok(Self { propensity: Some(chance), ..self })
    }

    fn of_times(y: &dyn Events, cause: usize, effect: Effect, is_treated: &[bool]) -> Result<Self> {
        let (all, horizon) = (y.any_cause(), effect.horizon());
        all.require_no_weights()?;
        all.require_exact("a TreatmentEffectForest", "use find_groups with a treatment")?;
        require(horizon > 0.0 && horizon.is_finite(), "horizon", horizon, "positive")?;
        if all.entry().is_some_and(|entry| entry.iter().any(|&own| own > 0.0)) {
            return Err(Error::NotEstimable(
                "a TreatmentEffectForest does not take delayed entry; count time from the start of \
                 treatment and keep the rows that were followed from then on, or use find_groups with \
                 a treatment"
                    .into(),
            ));
        }
        let measured = Measured::Events(all.clone(), y.rivals(y.cause(cause)?), effect);
        Self::new(all.n_rows(), measured, is_treated)
    }

    fn new(n_rows: usize, y: Measured, is_treated: &[bool]) -> Result<Self> {
        require_same_rows(("y", n_rows), ("treatment", is_treated.len()))?;
        Ok(Self { y, is_treated: is_treated.into(), propensity: None, labels: Vec::new() })
    }
}
