//! Bindings of the validation of predicted risks.

use pyo3::prelude::*;

use super::convert::{Codes, EventOutcome, Floats, Predictors, sampling, to_json};
use super::runtime::Runtime;
use crate::error::Result;
use crate::validation::{ValidationOptions, Validator};

/// `_validation.Cohort` in Python.
#[derive(FromPyObject)]
pub(super) struct Cohort<'py> {
    y: EventOutcome,
    cause: usize,
    weights: Option<Floats<'py>>,
    clusters: Option<Codes<'py>>,
    censoring: Option<Predictors<'py>>,
    level: f64,
}

impl Cohort<'_> {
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

#[pyfunction]
pub(super) fn validate(
    py: Python,
    cohort: Cohort,
    risks: Vec<Floats>,
    times: Floats,
    runtime: Runtime,
) -> PyResult<String> {
    let risks: Vec<_> =
        risks.iter().map(Floats::as_slice).collect::<std::result::Result<_, _>>()?;
    let times = times.as_slice()?;
    to_json(&cohort.run(py, runtime, |validator| validator.validate(&risks, times))?)
}

/// For each model, a value at each threshold.
#[pyfunction]
pub(super) fn net_benefit(
    py: Python,
    cohort: Cohort,
    risks: Vec<Floats>,
    time: f64,
    thresholds: Floats,
    runtime: Runtime,
) -> PyResult<Vec<Vec<f64>>> {
    let risks: Vec<_> =
        risks.iter().map(Floats::as_slice).collect::<std::result::Result<_, _>>()?;
    let thresholds = thresholds.as_slice()?;
    cohort.run(py, runtime, |validator| {
        risks.iter().map(|risks| validator.net_benefit(risks, time, thresholds)).collect()
    })
}
