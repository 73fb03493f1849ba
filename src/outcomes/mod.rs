//! The kinds of outcome, each with its scores, leaves, loss and public estimators.

mod importance;
mod interface;
mod methods;
mod quantity;
mod screening;

pub(crate) mod events;

pub(crate) mod regression;

pub(crate) mod classification;

pub(crate) mod conditional;
mod trainer;

pub use self::conditional::{ConditionalImportance, ConditionalOptions};
pub use self::importance::{ImportanceMetric, ImportanceOptions};
pub(crate) use self::interface::{Complete, Model, Refit};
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

/// The weights of these rows in turn. It is empty if there are no weights.
fn weights_by_position(weights: Option<&[f64]>, rows: &[u32]) -> Vec<f64> {
    weights.map_or(Vec::new(), |weights| rows.iter().map(|&row| weights[row as usize]).collect())
}

/// The index among the `fitted` labels of each of `labels`, which are those of classes or causes.
fn indices_among(fitted: &[String], labels: &[String]) -> Result<Vec<usize>> {
    let index = |label: &String| {
        fitted.iter().position(|own| own == label).ok_or_else(|| {
            Error::Shape(format!(
                "y has the label '{label}', which the fit did not; rename it, or drop its rows"
            ))
        })
    };
    labels.iter().map(index).collect()
}
