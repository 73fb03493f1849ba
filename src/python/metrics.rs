//! Bindings of the metrics. `cause` applies to competing risks.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;

use super::convert::EventOutcome::{Competing, Survival};
use super::convert::{AnyOutcome, Codes, EventOutcome, Floats};
use super::runtime::{Runtime, run_briefly};
use crate::error::require_same_rows;
use crate::outcomes::events::metrics::{self, competing};
use crate::outcomes::events::stats::observed_risk::ObservedRisk;
use crate::outcomes::events::{Cause, CompetingRisks, Outcome};
use crate::tree::numbered;

/// Python gives `y_train` the kind of `y`.
fn survival(y_train: &Option<EventOutcome>) -> Option<&Outcome> {
    if let Some(Survival(y)) = y_train { Some(y) } else { None }
}

fn causes(y_train: &Option<EventOutcome>) -> Option<&CompetingRisks> {
    if let Some(Competing(y)) = y_train { Some(y) } else { None }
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
pub(super) fn check_outcome(y: AnyOutcome) {
    drop(y);
}

#[pyfunction]
pub(super) fn concordance_index(
    py: Python,
    y: EventOutcome,
    cause: usize,
    risk: Floats,
    weights: Option<Floats>,
) -> PyResult<Option<f64>> {
    let (risk, weights) = (risk.as_slice()?, weights.as_ref().map(Floats::as_slice).transpose()?);
    run_briefly(py, || match (&y, weights) {
        (Survival(y), None) => metrics::concordance_index(y, risk),
        (Survival(y), Some(weights)) => metrics::weighted_concordance_index(y, risk, weights),
        (Competing(y), None) => competing::concordance_index(y, cause, risk),
        (Competing(y), Some(weights)) => {
            competing::weighted_concordance_index(y, cause, risk, weights)
        }
    })
}

#[pyfunction]
pub(super) fn concordance_index_ipcw(
    py: Python,
    y: Weighted,
    cause: usize,
    risk: Floats,
    y_train: Option<EventOutcome>,
    tau: Option<f64>,
) -> PyResult<Option<f64>> {
    let risk = risk.as_slice()?;
    run_briefly(py, || match &y.0 {
        Survival(y) => metrics::concordance_index_ipcw(y, risk, survival(&y_train), tau),
        Competing(y) => competing::concordance_index_ipcw(y, cause, risk, causes(&y_train), tau),
    })
}

#[pyfunction]
pub(super) fn brier_score(
    py: Python,
    y: Weighted,
    cause: usize,
    values: Floats,
    times: Floats,
    y_train: Option<EventOutcome>,
) -> PyResult<Vec<f64>> {
    let (values, times) = (values.as_slice()?, times.as_slice()?);
    run_briefly(py, || match &y.0 {
        Survival(y) => metrics::brier_score(y, values, times, survival(&y_train)),
        Competing(y) => competing::brier_score(y, cause, values, times, causes(&y_train)),
    })
}

#[pyfunction]
pub(super) fn integrated_brier_score(
    py: Python,
    y: Weighted,
    cause: usize,
    values: Floats,
    times: Floats,
    y_train: Option<EventOutcome>,
) -> PyResult<f64> {
    let (values, times) = (values.as_slice()?, times.as_slice()?);
    run_briefly(py, || match &y.0 {
        Survival(y) => metrics::integrated_brier_score(y, values, times, survival(&y_train)),
        Competing(y) => {
            competing::integrated_brier_score(y, cause, values, times, causes(&y_train))
        }
    })
}

#[pyfunction]
pub(super) fn time_dependent_auc(
    py: Python,
    y: Weighted,
    cause: usize,
    values: Floats,
    times: Floats,
    y_train: Option<EventOutcome>,
) -> PyResult<Vec<Option<f64>>> {
    let (values, times) = (values.as_slice()?, times.as_slice()?);
    Runtime::one_thread().run(py, || match &y.0 {
        Survival(y) => metrics::time_dependent_auc(y, values, times, survival(&y_train)),
        Competing(y) => competing::time_dependent_auc(y, cause, values, times, causes(&y_train)),
    })
}

#[pyfunction]
pub(super) fn kaplan_meier(py: Python, y: Weighted, times: Floats) -> PyResult<Vec<f64>> {
    let times = times.as_slice()?;
    run_briefly(py, || metrics::kaplan_meier(y.any_cause(), times))
}

#[pyfunction]
pub(super) fn aalen_johansen(py: Python, y: Weighted, times: Floats) -> PyResult<Vec<f64>> {
    let times = times.as_slice()?;
    let Competing(y) = &y.0 else { return Err(PyTypeError::new_err("y has no causes")) };
    run_briefly(py, || competing::aalen_johansen(y, times))
}

/// The bounds of the incidence of a cause at each time.
#[pyfunction]
pub(super) fn incidence_bounds(
    py: Python,
    y: Weighted,
    cause: usize,
    times: Floats,
    clusters: Option<Codes>,
    level: f64,
) -> PyResult<Vec<[f64; 2]>> {
    let (times, clusters) =
        (times.as_slice()?, clusters.as_ref().map(Codes::as_slice).transpose()?);
    Runtime::one_thread().run(py, || {
        let (rows, clusters) = (y.any_cause().included(), clusters.map(numbered));
        let n_rows = y.any_cause().n_rows();
        require_same_rows(("y", n_rows), ("clusters", clusters.as_ref().map_or(n_rows, Vec::len)))?;
        let risk = ObservedRisk::new(y.0.events().timeline(&rows), Cause::One(cause));
        times.iter().map(|&time| risk.interval(time, clusters.as_deref(), level)).collect()
    })
}

#[pyfunction]
pub(super) fn evaluation_times(y: Weighted) -> Vec<f64> {
    metrics::evaluation_times(y.any_cause())
}

#[pyfunction]
pub(super) fn censoring_depends_on(
    py: Python,
    y: Weighted,
    predictions: Floats,
    until: f64,
) -> PyResult<bool> {
    let predictions = predictions.as_slice()?;
    run_briefly(py, || metrics::censoring_depends_on(y.any_cause(), predictions, until))
}

#[pyfunction]
pub(super) fn censoring_differs(y: Weighted, y_train: Weighted, until: f64) -> bool {
    metrics::censoring_differs(y.any_cause(), y_train.any_cause(), until)
}

#[pyfunction]
pub(super) fn entry_depends_on(py: Python, y: Weighted, predictions: Floats) -> PyResult<bool> {
    let predictions = predictions.as_slice()?;
    run_briefly(py, || metrics::entry_depends_on(y.any_cause(), predictions))
}
