//! Bindings of the validation of predicted risks.

use pyo3::prelude::*;

use super::convert::{EventOutcome, Floats, Labels, Predictors, sampling, texts, to_json};
use super::runtime::Runtime;
use crate::error::Result;
use crate::{ValidationOptions, Validator};

/// `_validation.Cohort` in Python.
#[derive(FromPyObject)]
pub(super) struct PyCohort<'py> {
    y: EventOutcome,
    cause: usize,
    weights: Option<Floats<'py>>,
    clusters: Option<Labels<'py>>,
    censoring: Option<Predictors<'py>>,
    level: f64,
}

impl PyCohort<'_> {
    fn run<T: Send>(
        &self,
        py: Python,
        runtime: Runtime,
        work: impl FnOnce(Validator) -> Result<T> + Send,
    ) -> PyResult<T> {
        let mut options = ValidationOptions::default()
            .level(self.level)
            .sampling(sampling(&self.weights, &self.clusters)?);
        if let Some(covariates) = &self.censoring {
            options = options.censoring(&covariates.table()?);
        }
        let (y, cause) = (&self.y, self.cause);
        runtime.run(py, || {
            work(match y {
                EventOutcome::Survival(y) => Validator::new(y, &options)?,
                EventOutcome::Competing(y) => Validator::of_cause(y, cause, &options)?,
            })
        })
    }
}

/// The result as JSON, and its doubts.
#[pyfunction]
pub(super) fn validate(
    py: Python,
    cohort: PyCohort,
    risks: Vec<Floats>,
    times: Floats,
    runtime: Runtime,
) -> PyResult<(String, Vec<String>)> {
    let risks = slices(&risks)?;
    let times = times.as_slice()?;
    let found = cohort.run(py, runtime, |validator| validator.validate(&risks, times))?;
    Ok((to_json(&found)?, texts(&found.doubts)))
}

/// For each model, a value at each threshold.
#[pyfunction]
pub(super) fn net_benefit(
    py: Python,
    cohort: PyCohort,
    risks: Vec<Floats>,
    time: f64,
    thresholds: Floats,
    runtime: Runtime,
) -> PyResult<Vec<Vec<f64>>> {
    let risks = slices(&risks)?;
    let thresholds = thresholds.as_slice()?;
    cohort.run(py, runtime, |validator| {
        risks.iter().map(|risks| validator.net_benefit(risks, time, thresholds)).collect()
    })
}

fn slices<'a>(arrays: &'a [Floats]) -> PyResult<Vec<&'a [f64]>> {
    arrays.iter().map(|array| Ok(array.as_slice()?)).collect()
}
