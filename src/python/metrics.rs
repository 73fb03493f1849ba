//! Bindings of the metrics. `cause` applies to competing risks.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;

use super::convert::EventOutcome::{Competing, Survival};
use super::convert::{AnyOutcome, EventOutcome, Floats, Labels, optional, texts};
use super::runtime::{Runtime, run_briefly};
use crate::error::require_same_rows;
use crate::events::{Cause, Outcome};
use crate::metrics::{self, areas, competing, harrell, integrate, mean_errors, uno};
use crate::study::Sampling;

fn any_cause(y_train: &Option<EventOutcome>) -> Option<&Outcome> {
    y_train.as_ref().map(|y| y.events().any_cause())
}

/// An outcome with its weights, if it has any.
pub(super) struct Weighted(EventOutcome);

impl<'py> FromPyObject<'_, 'py> for Weighted {
    type Error = PyErr;

    fn extract(pair: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        Ok(Self(match pair.extract::<(EventOutcome, Option<Floats>)>()? {
            (y, None) => y,
            (Survival(y), Some(weights)) => Survival(y.with_weights(weights.as_slice()?)?),
            (Competing(y), Some(weights)) => Competing(y.with_weights(weights.as_slice()?)?),
        }))
    }
}

impl Weighted {
    fn any_cause(&self) -> &Outcome {
        self.0.events().any_cause()
    }
}

/// Converting the argument is the check.
#[pyfunction]
pub fn check_outcome(y: AnyOutcome) {
    drop(y);
}

#[pyfunction]
pub fn concordance_index(
    py: Python,
    y: EventOutcome,
    cause: usize,
    risk: Floats,
    weights: Option<Floats>,
) -> PyResult<Option<f64>> {
    let (y, risk, weights) = (y.events(), risk.as_slice()?, optional(&weights)?);
    run_briefly(py, || harrell(y.any_cause(), &y.rivals(y.cause(cause)?), risk, weights))
}

#[pyfunction]
pub fn concordance_index_ipcw(
    py: Python,
    y: Weighted,
    cause: usize,
    risk: Floats,
    y_train: Option<EventOutcome>,
    tau: Option<f64>,
) -> PyResult<Option<f64>> {
    let risk = risk.as_slice()?;
    run_briefly(py, || uno(y.0.events(), cause, risk, any_cause(&y_train), tau))
}

#[pyfunction]
pub fn brier_score(
    py: Python,
    y: Weighted,
    cause: usize,
    values: Floats,
    times: Floats,
    y_train: Option<EventOutcome>,
) -> PyResult<Vec<f64>> {
    let (values, times) = (values.as_slice()?, times.as_slice()?);
    run_briefly(py, || mean_errors(y.0.events(), cause, values, times, any_cause(&y_train)))
}

#[pyfunction]
pub fn integrated(scores: Vec<f64>, times: Floats) -> PyResult<f64> {
    Ok(integrate(&scores, times.as_slice()?)?)
}

#[pyfunction]
pub fn time_dependent_auc(
    py: Python,
    y: Weighted,
    cause: usize,
    values: Floats,
    times: Floats,
    y_train: Option<EventOutcome>,
) -> PyResult<Vec<Option<f64>>> {
    let (values, times) = (values.as_slice()?, times.as_slice()?);
    Runtime::one_thread().run(py, || areas(y.0.events(), cause, values, times, any_cause(&y_train)))
}

#[pyfunction]
pub fn kaplan_meier(py: Python, y: Weighted, times: Floats) -> PyResult<Vec<f64>> {
    let times = times.as_slice()?;
    Runtime::one_thread().run(py, || metrics::kaplan_meier(y.any_cause(), times))
}

#[pyfunction]
pub fn aalen_johansen(py: Python, y: Weighted, times: Floats) -> PyResult<Vec<f64>> {
    let times = times.as_slice()?;
    let Competing(y) = &y.0 else { return Err(PyTypeError::new_err("y has no causes")) };
    run_briefly(py, || competing::aalen_johansen(y, times))
}

/// The bounds of the incidence of a cause at each time.
#[pyfunction]
pub fn incidence_bounds(
    py: Python,
    y: Weighted,
    cause: usize,
    times: Floats,
    clusters: Option<Labels>,
    level: f64,
) -> PyResult<Vec<[f64; 2]>> {
    let (times, clusters) = (times.as_slice()?, optional(&clusters)?);
    Runtime::one_thread().run(py, || {
        let n_rows = y.any_cause().n_rows();
        require_same_rows(("y", n_rows), ("clusters", clusters.map_or(n_rows, <[u32]>::len)))?;
        metrics::risk_bounds(y.0.events(), Cause::One(cause), times, clusters, level)
    })
}

#[pyfunction]
pub fn evaluation_times(y: Weighted) -> Vec<f64> {
    metrics::evaluation_times(y.any_cause())
}

#[pyfunction]
pub fn doubts_of_metric(
    py: Python,
    y: Weighted,
    predictions: Floats,
    until: f64,
    y_train: Option<EventOutcome>,
) -> PyResult<Vec<String>> {
    let (y, predictions) = (y.any_cause(), predictions.as_slice()?);
    Ok(texts(&run_briefly(py, || metrics::doubts(y, predictions, until, any_cause(&y_train)))?))
}

#[pyfunction]
pub fn doubts_of_weights(weights: Floats) -> PyResult<Vec<String>> {
    Ok(texts(&Sampling::default().weights(weights.as_slice()?).doubts()))
}

/// The `advice` has a place for the time from which enough rows are at risk.
#[pyfunction]
pub fn doubts_of_entry(y: EventOutcome, advice: &str) -> Vec<String> {
    texts(y.events().any_cause().small_risk_set(advice).as_slice())
}
