//! The covariates that a model adjusts for.

use std::fmt::Display;

use crate::data::{Schema, Table};
use crate::error::{Error, Result};
use crate::memory;
use crate::tree::numbered;

/// A fit costs the square of its terms.
const MOST_LEVELS: usize = 200;

/// A copy of a table's columns, in which NaN marks a missing value.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Covariates {
    columns: Vec<Vec<f64>>,
    schema: Schema,
    /// That of the argument, for errors.
    name: &'static str,
}

impl Covariates {
    pub fn new(name: &'static str, table: &Table) -> Self {
        let read = |column| {
            let mut values = Vec::new();
            table.view(column).read_all(table.n_rows(), &mut values);
            values
        };
        Self {
            columns: (0..table.n_columns()).map(read).collect(),
            schema: table.schema.clone(),
            name,
        }
    }

    /// `None` if there are no covariates.
    pub fn n_rows(&self) -> Option<usize> {
        self.columns.first().map(Vec::len)
    }

    pub fn name(&self) -> &'static str {
        self.name
    }

    /// Those of `rows` that have every covariate.
    pub fn complete(&self, mut rows: Vec<u32>) -> Result<Vec<u32>> {
        for (index, column) in self.columns.iter().enumerate() {
            rows.retain(|&row| !column[row as usize].is_nan());
            if let Some(row) = rows.iter().find(|&&row| column[row as usize].is_infinite()) {
                let problem = format!("is infinite in row {row}; correct or drop that row");
                return Err(self.error(index, &problem));
            }
            if rows.is_empty() {
                let problem = "is missing in every row that the earlier ones leave; \
                               impute it, or leave it out";
                return Err(self.error(index, &problem));
            }
        }
        Ok(rows)
    }

    fn error(&self, column: usize, problem: &dyn Display) -> Error {
        self.schema.error(column, format!("of {} {problem}", self.name))
    }

    /// A term for each number, and for each level but the first, whether levels are ordered or not.
    pub(super) fn terms(&self, rows: &[u32]) -> Result<Vec<Vec<f64>>> {
        let mut terms = Vec::new();
        for (index, column) in self.columns.iter().enumerate() {
            let values = rows.iter().map(|&row| column[row as usize]);
            if !self.schema.categories.contains_key(&index) {
                terms.push(rescaled(values.collect()));
                continue;
            }
            let codes = numbered(values.map(f64::to_bits));
            let n_levels = codes.iter().max().map_or(0, |&last| last + 1);
            if n_levels as usize > MOST_LEVELS {
                let problem = format!(
                    "has {n_levels} levels, and at most {MOST_LEVELS} can be fitted; \
                     merge the rare ones"
                );
                return Err(self.error(index, &problem));
            }
            require_room(terms.len() + n_levels as usize, rows.len())?;
            let indicator = |level| codes.iter().map(|&code| f64::from(code == level)).collect();
            terms.extend((1..n_levels).map(indicator));
        }
        require_room(terms.len(), rows.len())?;
        Ok(terms)
    }
}

/// A fit holds each term four times.
fn require_room(n_terms: usize, n_rows: usize) -> Result<()> {
    let what = || format!("a model of {n_terms} terms and {n_rows} rows");
    memory::require(32 * n_terms as u128 * n_rows as u128, what, "pass fewer covariates")
}

/// Moves finite values to a median of 0 and into [−1, 1], so that no unit or origin costs precision.
pub(crate) fn rescaled(mut values: Vec<f64>) -> Vec<f64> {
    let median = *values.clone().select_nth_unstable_by(values.len() / 2, f64::total_cmp).1;
    // Halves cannot overflow when they are subtracted.
    values.iter_mut().for_each(|value| *value = *value / 2.0 - median / 2.0);
    let largest = values.iter().fold(f64::MIN_POSITIVE, |largest, value| value.abs().max(largest));
    values.iter_mut().for_each(|value| *value /= largest);
    values
}
