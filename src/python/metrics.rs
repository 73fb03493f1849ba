//! Bindings of the metrics.

use pyo3::prelude::*;

use super::convert::{Floats, PyOutcome};
use super::runtime::{Runtime, run_briefly};
use crate::stats::metrics;

/// Converting the argument is the check.
#[pyfunction]
pub(super) fn check_outcome(y: PyOutcome) {
    drop(y);
}

#[pyfunction]
pub(super) fn concordance_index(
    py: Python,
    y: PyOutcome,
    risk: Floats,
    weights: Option<Floats>,
) -> PyResult<Option<f64>> {
    let (risk, weights) = (risk.as_slice()?, weights.as_ref().map(Floats::as_slice).transpose()?);
    run_briefly(py, || match weights {
        Some(weights) => metrics::weighted_concordance_index(&y.0, risk, weights),
        None => metrics::concordance_index(&y.0, risk),
    })
}

#[pyfunction]
pub(super) fn brier_score(
    py: Python,
    y: PyOutcome,
    survival: Floats,
    times: Floats,
    y_train: Option<PyOutcome>,
) -> PyResult<Vec<f64>> {
    let (survival, times) = (survival.as_slice()?, times.as_slice()?);
    run_briefly(py, || metrics::brier_score(&y.0, survival, times, y_train.as_ref().map(|y| &y.0)))
}

#[pyfunction]
pub(super) fn integrated_brier_score(
    py: Python,
    y: PyOutcome,
    survival: Floats,
    times: Floats,
    y_train: Option<PyOutcome>,
) -> PyResult<f64> {
    let (survival, times) = (survival.as_slice()?, times.as_slice()?);
    run_briefly(py, || {
        metrics::integrated_brier_score(&y.0, survival, times, y_train.as_ref().map(|y| &y.0))
    })
}

#[pyfunction]
pub(super) fn concordance_index_ipcw(
    py: Python,
    y: PyOutcome,
    risk: Floats,
    y_train: Option<PyOutcome>,
    tau: Option<f64>,
) -> PyResult<Option<f64>> {
    let risk = risk.as_slice()?;
    run_briefly(py, || {
        metrics::concordance_index_ipcw(&y.0, risk, y_train.as_ref().map(|y| &y.0), tau)
    })
}

#[pyfunction]
pub(super) fn time_dependent_auc(
    py: Python,
    y: PyOutcome,
    risk: Floats,
    times: Floats,
    y_train: Option<PyOutcome>,
) -> PyResult<Vec<Option<f64>>> {
    let (risk, times) = (risk.as_slice()?, times.as_slice()?);
    Runtime::one_thread()
        .run(py, || metrics::time_dependent_auc(&y.0, risk, times, y_train.as_ref().map(|y| &y.0)))
}

#[pyfunction]
pub(super) fn kaplan_meier(py: Python, y: PyOutcome, times: Floats) -> PyResult<Vec<f64>> {
    let times = times.as_slice()?;
    run_briefly(py, || metrics::kaplan_meier(&y.0, times))
}

#[pyfunction]
pub(super) fn scoring_times(y: PyOutcome) -> Vec<f64> {
    metrics::scoring_times(&y.0)
}
