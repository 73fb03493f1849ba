//! Python's arrays as the crate's tables and outcomes.

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::genotypes::Bed;
use crate::data::{Element, Table};
use crate::events::Events;
use crate::study::{Doubt, Sampling, numbered};
use crate::{Classes, CompetingRisks, NumericOutcome, Options, Outcome};

pub(super) type Floats<'py> = PyReadonlyArray1<'py, f64>;
pub(super) type Labels<'py> = PyReadonlyArray1<'py, u32>;

/// What a call returns. These are not tied to the lifetime of its arguments.
pub(super) type Array<T = f64> = PyResult<Py<PyArray1<T>>>;
pub(super) type Dict = PyResult<Py<PyDict>>;

pub(super) fn array<T: numpy::Element>(py: Python, values: Vec<T>) -> Array<T> {
    Ok(values.into_pyarray(py).unbind())
}

/// A field of each result, or NaN where there is none.
pub(super) fn floats<T>(py: Python, all: &[Option<T>], field: fn(&T) -> f64) -> Py<PyArray1<f64>> {
    PyArray1::from_iter(py, all.iter().map(|own| own.as_ref().map_or(f64::NAN, field))).unbind()
}

pub(super) fn optional<'a, T: numpy::Element>(
    array: &'a Option<PyReadonlyArray1<T>>,
) -> PyResult<Option<&'a [T]>> {
    Ok(array.as_ref().map(|own| own.as_slice()).transpose()?)
}

/// `Predictors` in Python.
#[derive(FromPyObject)]
pub(super) struct Predictors<'py> {
    blocks: Vec<PyBlock<'py>>,
    /// Genotypes come first, and bring their own names; these are for the other columns.
    names: Option<Vec<String>>,
}

#[derive(FromPyObject)]
enum PyBlock<'py> {
    F64(PyReadonlyArray2<'py, f64>),
    F32(PyReadonlyArray2<'py, f32>),
    I8(PyReadonlyArray2<'py, i8>),
    U8(PyReadonlyArray2<'py, u8>),
    Levels {
        codes: PyReadonlyArray1<'py, i64>,
        labels: Vec<String>,
        ordered: bool,
        reference: usize,
    },
    Genotypes(Bound<'py, Bed>),
}

impl Predictors<'_> {
    pub fn table(&self) -> PyResult<Table<'_>> {
        let mut table = Table::new();
        for block in &self.blocks {
            table = match block {
                PyBlock::Genotypes(bed) => table.genotypes(&bed.get().0)?,
                PyBlock::F64(array) => with_matrix(table, array)?,
                PyBlock::F32(array) => with_matrix(table, array)?,
                PyBlock::I8(array) => with_matrix(table, array)?,
                PyBlock::U8(array) => with_matrix(table, array)?,
                PyBlock::Levels { codes, labels, ordered, reference } => {
                    let codes = codes.as_slice()?.iter().map(|&code| code.try_into().ok());
                    let mut table = table.levels(codes, labels, *ordered)?;
                    let added = table.schema.categories.values_mut().next_back();
                    added.into_iter().for_each(|categories| categories.reference = *reference);
                    table
                }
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

/// Reads Python's `Outcome`.
fn survival(fields: Borrowed<PyAny>) -> PyResult<Outcome> {
    let (time, event, entry): (Floats, PyReadonlyArray1<bool>, Option<Floats>) =
        fields.extract()?;
    let y = Outcome::new(time.as_slice()?, event.as_slice()?)?;
    Ok(if let Some(entry) = entry { y.with_entry(entry.as_slice()?)? } else { y })
}

/// Reads Python's `Causes`.
fn causes(fields: Borrowed<PyAny>) -> PyResult<CompetingRisks> {
    type Fields<'py> = (Floats<'py>, Labels<'py>, Vec<String>, bool, Option<Floats<'py>>);
    let (time, codes, labels, is_numbered, entry): Fields = fields.extract()?;
    let mut y = CompetingRisks::new(time.as_slice()?, codes.as_slice()?)?.with_labels(labels)?;
    y.is_numbered = is_numbered;
    Ok(if let Some(entry) = entry { y.with_entry(entry.as_slice()?)? } else { y })
}

/// Times to events of one cause or several.
pub(super) enum EventOutcome {
    Survival(Outcome),
    Competing(CompetingRisks),
}

impl EventOutcome {
    pub fn events(&self) -> &dyn Events {
        match self {
            Self::Survival(y) => y,
            Self::Competing(y) => y,
        }
    }
}

impl<'py> FromPyObject<'_, 'py> for EventOutcome {
    type Error = PyErr;

    fn extract(fields: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        match fields.extract()? {
            AnyOutcome::Survival(y) => Ok(Self::Survival(y)),
            AnyOutcome::Competing(y) => Ok(Self::Competing(y)),
            _ => Err(PyTypeError::new_err("y has no times to events")),
        }
    }
}

/// An outcome of any kind, which the name of its Python class tells.
pub(super) enum AnyOutcome {
    Survival(Outcome),
    Competing(CompetingRisks),
    Numeric(NumericOutcome),
    Classes(Classes),
}

impl<'py> FromPyObject<'_, 'py> for AnyOutcome {
    type Error = PyErr;

    fn extract(fields: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        Ok(match &*fields.get_type().name()?.to_cow()? {
            "Causes" => Self::Competing(causes(fields)?),
            "Intervals" => {
                let (lower, upper): (Floats, Floats) = fields.extract()?;
                Self::Survival(Outcome::of_intervals(lower.as_slice()?, upper.as_slice()?)?)
            }
            "Numbers" => {
                Self::Numeric(NumericOutcome::new(fields.extract::<(Floats,)>()?.0.as_slice()?)?)
            }
            "Classes" => {
                let (indices, labels, label_type): (Labels, _, _) = fields.extract()?;
                Self::Classes(Classes { labels, label_type, ..Classes::new(indices.as_slice()?)? })
            }
            _ => Self::Survival(survival(fields)?),
        })
    }
}

/// Runs `$body` with the outcome as its own type.
macro_rules! with_outcome {
    ($any:expr, |$y:ident| $body:expr) => {
        match $any {
            $crate::python::convert::AnyOutcome::Survival($y) => $body,
            $crate::python::convert::AnyOutcome::Competing($y) => $body,
            $crate::python::convert::AnyOutcome::Numeric($y) => $body,
            $crate::python::convert::AnyOutcome::Classes($y) => $body,
        }
    };
}
pub(super) use with_outcome;

/// `Training` in Python.
#[derive(FromPyObject)]
pub(super) struct PyTraining<'py> {
    pub x: Predictors<'py>,
    pub y: AnyOutcome,
    weights: Option<Floats<'py>>,
    clusters: Option<Labels<'py>>,
    pub options: String,
}

impl PyTraining<'_> {
    /// The table, the sampling and the options of a fit.
    pub fn read(&self) -> PyResult<(Table<'_>, Sampling, Options)> {
        Ok((self.x.table()?, self.sampling()?, from_json(&self.options)?))
    }

    pub fn sampling(&self) -> PyResult<Sampling> {
        sampling(&self.weights, &self.clusters)
    }
}

pub(super) fn sampling(weights: &Option<Floats>, clusters: &Option<Labels>) -> PyResult<Sampling> {
    let clusters = optional(clusters)?.map(numbered);
    Ok(Sampling { weights: optional(weights)?.map(Vec::from), clusters })
}

/// Options and other small records cross the boundary as JSON, in the form a model file has them.
pub(super) fn from_json<T: DeserializeOwned>(json: &str) -> PyResult<T> {
    serde_json::from_slice(json.as_bytes())
        .map_err(|error| PyValueError::new_err(error.to_string()))
}

pub(super) fn to_json(value: &impl Serialize) -> crate::Result<String> {
    serde_json::to_string(value).map_err(|error| crate::Error::Model(error.to_string()))
}

/// The text of each doubt, which Python gives as a warning.
pub(super) fn texts(doubts: &[Doubt]) -> Vec<String> {
    doubts.iter().map(Doubt::to_string).collect()
}

/// A [`Dict`] with these names and values, from which Python makes one of its results.
macro_rules! fields {
    ($py:expr, $($name:ident: $value:expr),* $(,)?) => {{
        let fields = pyo3::types::PyDict::new($py);
        $(fields.set_item(stringify!($name), $value)?;)*
        PyResult::Ok(fields.unbind())
    }};
}
pub(super) use fields;
