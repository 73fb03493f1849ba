//! Python's arrays as the crate's tables and outcomes.

use numpy::{PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::genotypes::Bed;
use crate::data::{Element, Table};
use crate::stats::Outcome;
use crate::tree::Sampling;

pub(super) type Floats<'py> = PyReadonlyArray1<'py, f64>;

/// `_predictors.Predictors` in Python.
#[derive(FromPyObject)]
pub(super) struct Predictors<'py> {
    blocks: Vec<Block<'py>>,
    /// Genotypes come first, and bring their own names; these are for the other columns.
    names: Option<Vec<String>>,
}

#[derive(FromPyObject)]
enum Block<'py> {
    F64(PyReadonlyArray2<'py, f64>),
    F32(PyReadonlyArray2<'py, f32>),
    I8(PyReadonlyArray2<'py, i8>),
    U8(PyReadonlyArray2<'py, u8>),
    Levels { codes: PyReadonlyArray1<'py, i64>, labels: Vec<String>, ordered: bool },
    Genotypes(Bound<'py, Bed>),
}

impl Predictors<'_> {
    pub fn table(&self) -> PyResult<Table<'_>> {
        let mut table = Table::new();
        for block in &self.blocks {
            table = match block {
                Block::Genotypes(bed) => table.genotypes(&bed.get().0)?,
                Block::F64(array) => with_matrix(table, array)?,
                Block::F32(array) => with_matrix(table, array)?,
                Block::I8(array) => with_matrix(table, array)?,
                Block::U8(array) => with_matrix(table, array)?,
                Block::Levels { codes, labels, ordered } => table.levels(
                    codes.as_slice()?.iter().map(|&code| code.try_into().ok()),
                    labels,
                    *ordered,
                )?,
            };
        }
        Ok(match &self.names {
            Some(names) => {
                let variants = std::mem::take(&mut table.schema.names);
                table.with_names(variants.into_iter().chain(names.iter().cloned()))?
            }
            None => table,
        })
    }
}

fn with_matrix<'a, T: Element + numpy::Element>(
    table: Table<'a>,
    array: &'a PyReadonlyArray2<T>,
) -> PyResult<Table<'a>> {
    let [n_rows, n_columns] = [array.shape()[0], array.shape()[1]];
    // `as_slice` accepts either order, and does not say which it found.
    let strides = if array.is_c_contiguous() { [n_columns, 1] } else { [1, n_rows] };
    Ok(table.matrix(array.as_slice()?, [n_rows, n_columns], strides)?)
}

/// `_outcome.Outcome` in Python.
pub(super) struct PyOutcome(pub Outcome);

impl<'py> FromPyObject<'_, 'py> for PyOutcome {
    type Error = PyErr;

    fn extract(pair: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let (time, event): (Floats, PyReadonlyArray1<bool>) = pair.extract()?;
        Ok(Self(Outcome::new(time.as_slice()?, event.as_slice()?)?))
    }
}

/// `_forest.Training` in Python.
#[derive(FromPyObject)]
pub(super) struct Training<'py> {
    pub x: Predictors<'py>,
    pub y: PyOutcome,
    weights: Option<Floats<'py>>,
    pub options: String,
}

impl Training<'_> {
    pub fn sampling(&self) -> PyResult<Sampling> {
        Ok(Sampling::weighted(self.weights.as_ref().map(Floats::as_slice).transpose()?))
    }
}

/// Options and other small records cross the boundary as JSON, in the form a model file has them.
pub(super) fn from_json<T: DeserializeOwned>(json: &str) -> PyResult<T> {
    serde_json::from_str(json).map_err(|error| PyValueError::new_err(error.to_string()))
}

pub(super) fn to_json(value: &impl Serialize) -> PyResult<String> {
    serde_json::to_string(value).map_err(|error| PyValueError::new_err(error.to_string()))
}
