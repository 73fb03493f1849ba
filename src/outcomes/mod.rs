//! The kinds of outcome, each with its scores, leaves, loss and public estimators.

mod importance;
mod interface;
mod methods;
mod quantity;

pub(crate) mod events;

pub(crate) mod regression;

pub(crate) mod classification;

mod trainer;

pub use self::importance::{ImportanceMetric, ImportanceOptions};
pub(crate) use self::interface::{Complete, Model};
pub use self::interface::{Fit, Predict};
pub use self::quantity::{Quantity, Start};
pub use self::trainer::Trainer;
use crate::error::{Error, Result};

/// A time's rank and its event flag share the 32 bits of a sample's tag.
const MAX_ROWS: usize = (1 << 31) - 1;

fn require_row_count(rows: usize) -> Result<()> {
    if (1..=MAX_ROWS).contains(&rows) {
        return Ok(());
    }
    Err(Error::Shape(format!("the outcome has {rows} rows; it needs 1 to {MAX_ROWS}")))
}
