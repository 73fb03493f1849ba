//! Bindings of the predictions and explanations, which depend on the outcome.

use numpy::{IntoPyArray, PyArray1};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::convert::{AnyOutcome, Floats, Predictors, from_json};
use super::model::{Array, Fitted, Model};
use super::runtime::Runtime;
use crate::classification::leaf_shares;
use crate::error::{Error, Result};

/// The crate's method of this name. `at` holds its times, or its one number, and `cause` its cause.
#[pyfunction]
pub(super) fn predict<'py>(
    py: Python<'py>,
    model: &Model,
    method: &str,
    x: Predictors,
    at: Floats,
    cause: usize,
    runtime: Runtime,
) -> Array<'py> {
    let at = at.as_slice()?;
    let number = at.first().copied().unwrap_or(f64::NAN);
    let unknown =
        || -> Result<_> { Err(Error::NotEstimable(format!("this forest has no {method}"))) };
    macro_rules! of_survival {
        ($forest:ident, $x:ident) => {
            match method {
                "predict" => $forest.predict($x),
                "predict_survival" => $forest.predict_survival($x, at),
                "predict_cumulative_hazard" => $forest.predict_cumulative_hazard($x, at),
                "predict_quantile" => $forest.predict_quantile($x, number),
                "predict_restricted_mean" => $forest.predict_restricted_mean($x, number),
                "oob_risk" => $forest.oob_risk($x),
                "oob_survival" => $forest.oob_survival($x, at),
                _ => unknown(),
            }
        };
    }
    model.predict_with(py, (&x, method.starts_with("oob")), &runtime, |x| match &model.0 {
        Fitted::Survival(forest) => of_survival!(forest, x),
        Fitted::Blended(blend) => of_survival!(blend, x),
        Fitted::Competing(forest) => match method {
            "predict" => forest.predict(x, cause),
            "predict_survival" => forest.predict_survival(x, at),
            "predict_incidence" => forest.predict_incidence(x, at),
            "predict_cumulative_hazard" => forest.predict_cumulative_hazard(x, at),
            "predict_time_lost" => forest.predict_time_lost(x, number),
            "oob_risk" => forest.oob_risk(x, cause),
            "oob_survival" => forest.oob_survival(x, at),
            "oob_incidence" => forest.oob_incidence(x, at),
            "oob_cumulative_hazard" => forest.oob_cumulative_hazard(x, at),
            "oob_time_lost" => forest.oob_time_lost(x, number),
            _ => unknown(),
        },
        Fitted::Regression(forest) => match method {
            "predict" => forest.predict(x),
            "oob_predict" => forest.oob_predict(x),
            _ => unknown(),
        },
        Fitted::Classification(forest) => match method {
            "predict_proba" => forest.predict_proba(x),
            "oob_predict_proba" => forest.oob_predict_proba(x),
            _ => unknown(),
        },
    })
}

/// Survival, or the incidences, along each subject's rows; or without subjects, given `start`.
#[pyfunction]
pub(super) fn predict_from<'py>(
    py: Python<'py>,
    model: &Model,
    is_incidence: bool,
    x: Predictors,
    times: Floats,
    history: (Floats, Option<Vec<String>>),
    runtime: Runtime,
) -> Array<'py> {
    let (times, start, subject) = (times.as_slice()?, history.0.as_slice()?, &history.1);
    model.predict_with(py, (&x, false), &runtime, |x| match (&model.0, subject, is_incidence) {
        (Fitted::Survival(forest), None, _) => forest.predict_survival_given(x, times, start),
        (Fitted::Survival(forest), Some(subject), _) => {
            forest.predict_path_survival(x, times, start, subject)
        }
        (Fitted::Blended(blend), None, _) => blend.predict_survival_given(x, times, start),
        (Fitted::Blended(blend), Some(subject), _) => {
            blend.predict_path_survival(x, times, start, subject)
        }
        (Fitted::Competing(forest), None, false) => forest.predict_survival_given(x, times, start),
        (Fitted::Competing(forest), None, true) => forest.predict_incidence_given(x, times, start),
        (Fitted::Competing(forest), Some(subject), false) => {
            forest.predict_path_survival(x, times, start, subject)
        }
        (Fitted::Competing(forest), Some(subject), true) => {
            forest.predict_path_incidence(x, times, start, subject)
        }
        _ => Err(Error::NotEstimable("this forest has no times".into())),
    })
}

/// The estimates, standard errors, lower and upper bounds; and the trees that they would need.
#[pyfunction]
pub(super) fn predict_interval<'py>(
    py: Python<'py>,
    model: &Model,
    x: Predictors,
    times: Floats,
    level: f64,
    runtime: Runtime,
) -> PyResult<([Bound<'py, PyArray1<f64>>; 4], usize)> {
    let Fitted::Survival(forest) = &model.0 else {
        return Err(PyTypeError::new_err("only a Forest has intervals"));
    };
    let (x, times) = (x.table()?, times.as_slice()?);
    let found = runtime.run(py, || forest.predict_survival_interval(&x, times, level))?;
    Ok((
        [found.estimate, found.std, found.lower, found.upper].map(|values| values.into_pyarray(py)),
        found.trees_needed,
    ))
}

#[pyfunction]
pub(super) fn partial_dependence<'py>(
    py: Python<'py>,
    model: &Model,
    x: Predictors,
    feature: usize,
    values: Floats,
    times: Floats,
    runtime: Runtime,
) -> Array<'py> {
    let (values, times) = (values.as_slice()?, times.as_slice()?);
    model.predict_with(py, (&x, false), &runtime, |x| match &model.0 {
        Fitted::Survival(forest) => forest.partial_dependence(x, feature, values, times),
        Fitted::Competing(forest) => forest.partial_dependence(x, feature, values, times),
        Fitted::Blended(blend) => blend.partial_dependence(x, feature, values, times),
        Fitted::Regression(forest) => forest.partial_dependence(x, feature, values),
        Fitted::Classification(forest) => forest.partial_dependence(x, feature, values),
    })
}

/// One leaf's survival or incidences at `times`, its mean, or its shares of the classes.
#[pyfunction]
pub(super) fn leaf<'py>(
    py: Python<'py>,
    model: &Model,
    tree: usize,
    node: usize,
    times: Floats,
) -> Array<'py> {
    let times = times.as_slice()?;
    let values = match &model.0 {
        Fitted::Survival(forest) => forest.leaf_survival(tree, node, times),
        Fitted::Competing(forest) => forest.leaf_incidence(tree, node, times),
        Fitted::Blended(blend) => blend.forest().leaf_survival(tree, node, times),
        Fitted::Regression(forest) => forest.leaf_mean(tree, node).map(|mean| vec![mean]),
        Fitted::Classification(forest) => forest.leaf_proba(tree, node),
    };
    Ok(values?.into_pyarray(py))
}

/// Per node of a tree, its survival or incidence at `time`, its mean, or its shares of the classes; 0
/// at a split.
#[pyfunction]
pub(super) fn leaf_values<'py>(
    py: Python<'py>,
    model: &Model,
    time: f64,
    cause: usize,
    index: usize,
) -> Array<'py> {
    let tree = model.tree_at(index)?;
    let values = match &model.0 {
        Fitted::Survival(forest) => forest.survival_by_leaf(tree, time),
        Fitted::Competing(forest) => forest.incidence_by_leaf(tree, cause, time),
        Fitted::Blended(blend) => blend.forest().survival_by_leaf(tree, time),
        Fitted::Regression(_) => Ok(tree.leaf_values()),
        Fitted::Classification(forest) => Ok(leaf_shares(tree, forest.classes().len())),
    }?;
    let (width, mut by_node) = (values.len() / tree.n_leaves(), Vec::new());
    for node in &tree.nodes {
        let value =
            |index| if node.is_leaf() { values[node.link as usize * width + index] } else { 0.0 };
        by_node.extend((0..width).map(value));
    }
    Ok(by_node.into_pyarray(py))
}

#[pyfunction]
pub(super) fn permutation_importance<'py>(
    py: Python<'py>,
    model: &Model,
    x: Predictors,
    y: AnyOutcome,
    options: &str,
    cause: Option<usize>,
    runtime: Runtime,
) -> PyResult<Bound<'py, PyDict>> {
    let (x, options) = (x.table()?, from_json(options)?);
    let importance = match (&model.0, &y) {
        (Fitted::Survival(forest), AnyOutcome::Survival(y)) => {
            runtime.run(py, || forest.permutation_importance(&x, y, &options))
        }
        (Fitted::Competing(forest), AnyOutcome::Competing(y)) => {
            runtime.run(py, || forest.permutation_importance(&x, y, cause, &options))
        }
        (Fitted::Blended(blend), AnyOutcome::Survival(y)) => {
            runtime.run(py, || blend.permutation_importance(&x, y, &options))
        }
        (Fitted::Regression(forest), AnyOutcome::Numeric(y)) => {
            runtime.run(py, || forest.permutation_importance(&x, y, &options))
        }
        (Fitted::Classification(forest), AnyOutcome::Classes(y)) => {
            runtime.run(py, || forest.permutation_importance(&x, y, &options))
        }
        _ => Err(PyTypeError::new_err("y is another kind of outcome than that of the fit")),
    }?;
    let fields = PyDict::new(py);
    fields.set_item("importances", importance.importances.into_pyarray(py))?;
    fields.set_item("standard_errors", importance.standard_errors.into_pyarray(py))?;
    fields.set_item("pvalues", importance.pvalues.map(|pvalues| pvalues.into_pyarray(py)))?;
    Ok(fields)
}
