//! Bindings of the validation of predicted risks.

use numpy::PyArrayMethods;
use pyo3::prelude::*;

use super::convert::{
    Array, EventOutcome, Floats, Labels, Predictors, array, optional, sampling, texts, to_json,
};
use super::model::PyModel;
use super::runtime::Runtime;
use crate::data::{Aligned, Overlap};
use crate::error::Result;
use crate::{CalibrationCurve, Predict, Risks, Table, ValidationOptions, Validator};

/// `_validation.Cohort` in Python.
#[derive(FromPyObject)]
pub(super) struct PyCohort<'py> {
    y: EventOutcome,
    cause: usize,
    weights: Option<Floats<'py>>,
    clusters: Option<Labels<'py>>,
    censoring: Option<Predictors<'py>>,
    level: f64,
    strata: Option<Labels<'py>>,
    /// Each row's index among the names.
    groups: Option<(Labels<'py>, Vec<String>)>,
    is_pooled: bool,
}

/// `_validation.risks.Predicted` in Python.
#[derive(FromPyObject)]
pub(super) struct PyRisks<'py> {
    values: Floats<'py>,
    folds: Option<Labels<'py>>,
    training: Option<PyTrainingRows<'py>>,
}

/// `_validation.risks.TrainingRows` in Python.
#[derive(FromPyObject)]
pub(super) struct PyTrainingRows<'py> {
    model: Bound<'py, PyModel>,
    x: Predictors<'py>,
    rows: Labels<'py>,
    training_rows: Labels<'py>,
    cause: Option<usize>,
}

/// The model, the table, its rows with the training rows that they are, and the cause.
type TrainingRows<'a> = (&'a dyn Predict, Table<'a>, [&'a [u32]; 2], Option<usize>);

impl PyTrainingRows<'_> {
    fn read(&self) -> PyResult<TrainingRows<'_>> {
        let rows = [self.rows.as_slice()?, self.training_rows.as_slice()?];
        Ok((self.model.get().estimator(), self.x.table()?, rows, self.cause))
    }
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
        if let Some(strata) = &self.strata {
            options = options.strata(strata.as_slice()?);
        }
        if let Some((codes, names)) = &self.groups {
            (options.groups, options.is_pooled) =
                (Some((codes.to_vec()?, names.clone())), self.is_pooled);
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
pub fn validate(
    py: Python,
    cohort: PyCohort,
    models: Vec<PyRisks>,
    times: Floats,
    runtime: Runtime,
) -> PyResult<(String, Vec<String>)> {
    let (times, mut plans) = (times.as_slice()?, Vec::new());
    for PyRisks { values, folds, training } in &models {
        let training = training.as_ref().map(PyTrainingRows::read).transpose()?;
        plans.push((values.as_slice()?, optional(folds)?, training));
    }
    let found = cohort.run(py, runtime, |validator| {
        let risks = plans.iter().map(|(values, folds, training)| match (folds, training) {
            (Some(folds), _) => Ok(Risks::cross_validated(values, *folds)),
            (_, Some((model, x, rows, cause))) => {
                Risks::of_rows(*model, x, *rows, *cause, times, Some(values))
            }
            _ => Ok(Risks::new(values)),
        });
        validator.compare(&risks.collect::<Result<Vec<_>>>()?, times)
    })?;
    Ok((to_json(&found)?, texts(&found.doubts)))
}

/// How many of these `rows` the model was fitted on, if that is known; and which, if it was on all.
#[pyfunction]
pub fn overlap(
    py: Python,
    model: &PyModel,
    x: Predictors,
    time: Floats,
    rows: Labels,
    runtime: Runtime,
) -> PyResult<(Option<usize>, Option<Vec<u32>>)> {
    let (x, ensemble, time, rows) =
        (x.table()?, model.estimator().ensemble(), time.as_slice()?, rows.as_slice()?);
    let found = runtime
        .run(py, || ensemble.overlap(&Aligned::new(&x, &ensemble.header.schema)?, time, rows))?;
    Ok(match found {
        Overlap::None => (Some(0), None),
        Overlap::Some(n_rows) => (Some(n_rows), None),
        Overlap::All(rows) => (Some(rows.len()), Some(rows)),
        Overlap::Unknown => (None, None),
    })
}

#[pyfunction]
pub fn risks_out_of_bag(py: Python, own: PyTrainingRows, times: Floats, runtime: Runtime) -> Array {
    let ((model, x, rows, cause), times) = (own.read()?, times.as_slice()?);
    let risks = || Ok(Risks::of_rows(model, &x, rows, cause, times, None)?.values.into_owned());
    array(py, runtime.run(py, risks)?)
}

/// For each model and threshold, the estimate, its standard error and its bounds.
#[pyfunction]
pub fn net_benefit(
    py: Python,
    cohort: PyCohort,
    risks: Vec<Floats>,
    time: f64,
    thresholds: Floats,
    runtime: Runtime,
) -> PyResult<Vec<Vec<[f64; 4]>>> {
    let risks = risks.iter().map(|array| Ok(array.as_slice()?)).collect::<PyResult<Vec<_>>>()?;
    let thresholds = thresholds.as_slice()?;
    cohort.run(py, runtime, |validator| {
        let of_model = |risks: &&[f64]| {
            let found = validator.net_benefit_intervals(risks, time, thresholds)?;
            Ok(found.iter().map(|own| [own.estimate, own.std, own.lower, own.upper]).collect())
        };
        risks.iter().map(of_model).collect()
    })
}

#[pyfunction]
pub fn recalibrate(py: Python, line: [f64; 2], risks: Floats) -> Array {
    let curve = CalibrationCurve { line, ..CalibrationCurve::default() };
    array(py, risks.as_slice()?.iter().map(|&risk| curve.recalibrate(risk)).collect())
}
