//! The numeric outcome.

use crate::error::{Result, require_each};
use crate::study::require_row_count;

/// Choosing alpha takes the fourth power of an error, which must stay finite.
const LARGEST: f64 = 1e60;

/// A number for each row: the outcome of a regression.
#[derive(Clone, Debug, PartialEq)]
pub struct NumericOutcome(pub(super) Vec<f64>);

impl NumericOutcome {
    /// Checks the values.
    ///
    /// # Errors
    /// If there are none, or one is NaN, infinite or beyond ±10⁶⁰.
    pub fn new(values: impl Into<Vec<f64>>) -> Result<Self> {
        let values = values.into();
        require_row_count(values.len())?;
        require_each("y", &values, "a number within ±1e60", |value| value.abs() <= LARGEST)?;
        Ok(Self(values))
    }

    /// Each row's value.
    pub fn values(&self) -> &[f64] {
        &self.0
    }
}
