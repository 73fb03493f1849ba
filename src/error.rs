//! The crate's one error type.

use std::fmt::Display;
use std::path::{Path, PathBuf};

/// The result of every fallible function in this crate.
pub type Result<T> = std::result::Result<T, Error>;

/// What went wrong, with the offending value. Rows and columns are counted from 0.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An option or argument is out of range.
    #[error("{name} must be {expected}, got {value}")]
    #[non_exhaustive]
    Parameter {
        /// The option's name.
        name: &'static str,
        /// The value given.
        value: String,
        /// The values allowed.
        expected: String,
    },
    /// One entry of a per-row input cannot be used.
    #[error("{name} must be {expected}, but row {row} has {value}; correct or drop that row")]
    #[non_exhaustive]
    Value {
        /// The input's name.
        name: &'static str,
        /// The first row at fault.
        row: usize,
        /// Its value.
        value: f64,
        /// The values allowed.
        expected: &'static str,
    },
    /// Inputs are empty, or their sizes do not fit together.
    #[error("{0}")]
    Shape(String),
    /// A column is absent, or is not what the forest was fitted on.
    #[error("column {column} {problem}")]
    #[non_exhaustive]
    Column {
        /// The column's quoted name, or its index.
        column: String,
        /// What is wrong, and the way out.
        problem: String,
    },
    /// Every row is censored.
    #[error("the outcome has no events: every row is censored; check how events are coded")]
    NoEvents,
    /// The data hold too little information for the quantity asked for.
    #[error("{0}")]
    NotEstimable(String),
    /// An out-of-bag method was given other data than the forest was fitted on.
    #[error(
        "{0} is not the training data; out-of-bag results need the same rows, in the same order, as the fit"
    )]
    NotTrainingData(&'static str),
    /// Bytes or a file do not hold a model that this version can read.
    #[error("cannot read the model: {0}")]
    Model(String),
    /// A PLINK file is malformed, or does not belong with the other two.
    #[error("{} {problem}", path.display())]
    #[non_exhaustive]
    Plink {
        /// The file.
        path: PathBuf,
        /// What is wrong, and the way out.
        problem: String,
    },
    /// A sample id does not pick out one row of the genotypes.
    #[error("sample id '{id}' in row {row} {problem}")]
    #[non_exhaustive]
    Sample {
        /// The id.
        id: String,
        /// Its place among those given.
        row: usize,
        /// What is wrong, and the way out.
        problem: String,
    },
    /// The operating system refused to read or write a file.
    #[error("{}: {source}", path.display())]
    #[non_exhaustive]
    Io {
        /// The file.
        path: PathBuf,
        /// The system's reason.
        source: std::io::Error,
    },
    /// A request needs more memory than is available.
    #[error("{what} would need {:.1} GB of memory, more than is available; {advice}", *bytes as f64 / 1e9)]
    #[non_exhaustive]
    TooLarge {
        /// What was asked for.
        what: String,
        /// The memory it needs.
        bytes: u128,
        /// How to ask for less.
        advice: &'static str,
    },
    /// The host program cancelled the call.
    #[error("interrupted")]
    Interrupted,
}

impl Error {
    pub(crate) fn io(path: &Path) -> impl Fn(std::io::Error) -> Self {
        move |source| Self::Io { path: path.to_owned(), source }
    }
}

/// The result of checking what was read from a file. Its error says what is damaged.
pub(crate) type Checked<T = ()> = std::result::Result<T, &'static str>;

pub(crate) fn ensure(holds: bool, problem: &'static str) -> Checked {
    if holds { Ok(()) } else { Err(problem) }
}

/// Fails with [`Error::Parameter`] unless `holds`.
pub(crate) fn require(
    holds: bool,
    name: &'static str,
    value: impl Display,
    expected: impl Display,
) -> Result<()> {
    if holds {
        return Ok(());
    }
    Err(Error::Parameter { name, value: value.to_string(), expected: expected.to_string() })
}

pub(crate) fn require_at_least(least: usize, name: &'static str, value: usize) -> Result<()> {
    require(value >= least, name, value, format_args!("at least {least}"))
}

pub(crate) fn require_index(name: &'static str, index: usize, len: usize) -> Result<()> {
    require(index < len, name, index, format_args!("an index below {len}"))
}

/// Fails with [`Error::Value`] at the first of `values` that is not `valid`.
pub(crate) fn require_each(
    name: &'static str,
    values: &[f64],
    expected: &'static str,
    valid: impl Fn(f64) -> bool,
) -> Result<()> {
    match values.iter().position(|&value| !valid(value)) {
        Some(row) => Err(Error::Value { name, row, value: values[row], expected }),
        None => Ok(()),
    }
}

pub(crate) fn require_weights(weights: &[f64]) -> Result<()> {
    require_each("sample_weight", weights, "finite and not negative", |w| w.is_finite() && w >= 0.0)
}

pub(crate) fn require_some_weight(is_any_positive: bool) -> Result<()> {
    let problem = "sample_weight is zero for every row; at least one weight must be positive";
    if is_any_positive { Ok(()) } else { Err(Error::Shape(problem.into())) }
}

/// Fails with [`Error::Shape`] unless two named inputs have the same number of rows.
pub(crate) fn require_same_rows(first: (&str, usize), second: (&str, usize)) -> Result<()> {
    let ((first_name, first_rows), (second_name, second_rows)) = (first, second);
    if first_rows == second_rows {
        return Ok(());
    }
    Err(Error::Shape(format!(
        "{first_name} has {first_rows} rows but {second_name} has {second_rows}; they must have the same length"
    )))
}
