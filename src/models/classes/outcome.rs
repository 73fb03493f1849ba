//! The categorical outcome.

use std::collections::BTreeSet;
use std::fmt::Display;

use crate::error::{Result, require_index};
use crate::models::numeric::NumericOutcome;
use crate::study::{indices_among, require_row_count};

/// A class for each row: the outcome of a classification.
#[derive(Clone, Debug, PartialEq)]
pub struct Classes {
    pub(crate) indices: Vec<u32>,
    pub(crate) labels: Vec<String>,
    /// NumPy's name for the type of Python's labels.
    pub(crate) label_type: Option<String>,
}

impl Classes {
    /// From each row's label: integers, booleans or text.
    ///
    /// # Errors
    /// If there are no rows.
    pub fn new<T: Ord + Display>(labels: &[T]) -> Result<Self> {
        require_row_count(labels.len())?;
        let sorted: Vec<_> = labels.iter().collect::<BTreeSet<_>>().into_iter().collect();
        let index = |label| sorted.partition_point(|&other| other < label) as u32;
        let indices = labels.iter().map(index).collect();
        let labels = sorted.iter().map(|label| label.to_string()).collect();
        Ok(Self { indices, labels, label_type: None })
    }

    /// The distinct labels, sorted. Functions that take a `class` take its index here.
    pub fn classes(&self) -> &[String] {
        &self.labels
    }

    /// 1 for the rows of a class and 0 for the others, which
    /// [`maxstat_test_numeric`](crate::maxstat_test_numeric) can test.
    ///
    /// # Errors
    /// If there is no such class.
    pub fn indicator(&self, class: usize) -> Result<NumericOutcome> {
        require_index("class", class, self.labels.len())?;
        let is_own = |&index: &u32| f64::from(u8::from(index as usize == class));
        NumericOutcome::new(self.indices.iter().map(is_own).collect::<Vec<_>>())
    }

    /// The same rows with the `fitted` labels, of which held-out rows may lack some.
    pub(super) fn among(&self, fitted: &[String]) -> Result<Self> {
        let places = indices_among(fitted, &self.labels)?;
        let indices = self.indices.iter().map(|&index| places[index as usize] as u32).collect();
        Ok(Self { indices, labels: fitted.into(), label_type: self.label_type.clone() })
    }
}
