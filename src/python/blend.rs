//! Bindings of what only a blend has.

use numpy::IntoPyArray;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::IntoPyDict;

use super::convert::{AnyOutcome, Dict, PyTraining, fields, from_json, to_json};
use super::model::{AnyEstimator, PyModel};
use super::runtime::Runtime;
use crate::data::Aligned;
use crate::models::Complete;
use crate::{BlendedCompetingRisksForest, BlendedForest};

/// Refuses at once what `blend` would refuse later.
#[pyfunction]
pub fn check_blend(training: PyTraining) -> PyResult<()> {
    let x = training.x.table()?;
    let n_rows = training.sampling()?.included(x.n_rows())?.len();
    Ok(BlendedForest::check(&Aligned::for_training(&x)?, n_rows, &from_json(&training.options)?)?)
}

/// Adds the other parts to a forest that was fitted on `training`.
#[pyfunction]
pub fn blend(
    py: Python,
    model: &PyModel,
    training: PyTraining,
    runtime: Runtime,
) -> PyResult<PyModel> {
    let x = training.x.table()?;
    let x = Aligned::for_training(&x)?;
    match (&model.0, &training.y) {
        (AnyEstimator::Survival(forest), AnyOutcome::Survival(y)) => {
            runtime.run(py, || BlendedForest::complete(forest.clone(), &x, y).map(PyModel::from))
        }
        (AnyEstimator::Competing(forest), AnyOutcome::Competing(y)) => runtime.run(py, || {
            BlendedCompetingRisksForest::complete(forest.clone(), &x, y).map(PyModel::from)
        }),
        _ => Err(PyTypeError::new_err("only a forest for times to events can be blended")),
    }
}

#[pyfunction]
pub fn forest_of(model: &PyModel) -> PyResult<PyModel> {
    Ok(match &model.0 {
        AnyEstimator::BlendedCompeting(blend) => blend.forest().clone().into(),
        _ => as_blend(model)?.forest().clone().into(),
    })
}

/// Each part with its share, as JSON.
#[pyfunction]
pub fn blend_weights(model: &PyModel) -> PyResult<String> {
    Ok(to_json(&match &model.0 {
        AnyEstimator::BlendedCompeting(blend) => blend.weights(),
        _ => as_blend(model)?.weights(),
    })?)
}

/// Python's attributes. Levels are by the index of their feature.
#[pyfunction]
pub fn blend_attributes(py: Python, model: &PyModel) -> Dict {
    let blend = as_blend(model)?;
    let levels = (0..blend.n_features())
        .filter_map(|feature| Some((feature, blend.level_coefficients(feature)?)));
    fields! { py,
        cox_coef_: blend.coefficients().into_pyarray(py),
        level_coef_: levels.into_py_dict(py)?,
        forest_weight_: blend.forest_weight(),
        penalty_: blend.penalty(),
    }
}

fn as_blend(model: &PyModel) -> PyResult<&BlendedForest> {
    match &model.0 {
        AnyEstimator::Blended(blend) => Ok(blend),
        _ => Err(PyTypeError::new_err("this is no blend")),
    }
}
