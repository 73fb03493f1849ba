//! Bindings of what explains a model: importance, dependence and Shapley values.

use numpy::{IntoPyArray, PyArray1, PyArrayDyn, PyArrayMethods};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::convert::{AnyOutcome, Floats, Predictors, Training, from_json, with_outcome};
use super::model::{Fitted, Model};
use super::predict::{PyQuantity, shaped, to_array};
use super::runtime::Runtime;
use crate::data::Aligned;
use crate::forest::Rows;
use crate::outcomes::conditional;
use crate::{
    ConditionalOptions, Dependence, DependenceOptions, ImportanceOptions, ShapOptions, ShapValues,
    memory,
};

type Array<'py> = Bound<'py, PyArrayDyn<f64>>;

/// The means, and each row's own results if they are wanted. `options` are that wish, and the weights.
#[pyfunction]
pub(super) fn dependence<'py>(
    py: Python<'py>,
    model: &Model,
    quantity: &PyQuantity,
    x: Predictors,
    settings: Vec<(usize, Floats)>,
    options: (bool, Option<Floats>),
    runtime: Runtime,
) -> PyResult<(Array<'py>, Option<Array<'py>>)> {
    let settings = settings.iter().map(|(feature, values)| Ok((*feature, values.as_slice()?)));
    let settings = settings.collect::<PyResult<Vec<_>>>()?;
    let weights = options.1.map(|weights| weights.to_vec()).transpose()?;
    let options = DependenceOptions { individual: options.0, weights };
    let Dependence { mean, individual } = model.run_pass(py, &x, Rows::New, &runtime, |x| {
        model.estimator().joint_dependence(x, &quantity.0, &settings, &options)
    })?;
    Ok((to_array(py, mean)?, individual.map(|own| to_array(py, own)).transpose()?))
}

/// The arrays of Python's `ShapValues` by name.
#[pyfunction]
pub(super) fn shap_values<'py>(
    py: Python<'py>,
    model: &Model,
    quantity: &PyQuantity,
    x: Predictors,
    n_permutations: usize,
    seed: u64,
    runtime: Runtime,
) -> PyResult<Bound<'py, PyDict>> {
    let (x, arrays, estimator) = (x.table()?, PyDict::new(py), model.estimator());
    let (ShapValues { values, expected, standard_errors }, data) = runtime.run(py, || {
        let found =
            estimator.shap_values(&x, &quantity.0, &ShapOptions { n_permutations, seed })?;
        let x = Aligned::new(&x, &estimator.ensemble().header.schema)?;
        let mut data = memory::matrix(x.n_rows(), x.n_features())?;
        for feature in 0..x.n_features() {
            let (cells, column) =
                (data.iter_mut().skip(feature).step_by(x.n_features()), x.view(feature));
            cells.zip(0..).for_each(|(cell, row)| *cell = column.get(row));
        }
        Ok((found, data))
    })?;
    arrays.set_item("data", shaped(py, &values.shape()[..2], data)?)?;
    arrays.set_item("expected", shaped(py, &values.shape()[2..], expected)?)?;
    arrays.set_item("values", to_array(py, values)?)?;
    arrays.set_item("std", standard_errors.map(|errors| to_array(py, errors)).transpose()?)?;
    Ok(arrays)
}

/// A tree's term of the prediction at each of its nodes, and the weight of each node's rows.
#[pyfunction]
pub(super) fn tabulate<'py>(
    py: Python<'py>,
    model: &Model,
    quantity: &PyQuantity,
    tree: usize,
) -> PyResult<(Array<'py>, Bound<'py, PyArray1<f64>>)> {
    let (ensemble, predictor) =
        (model.estimator().ensemble(), model.estimator().predictor(&quantity.0)?);
    let sizes = ensemble.tree(tree)?.sizes(predictor.leaf_weight());
    Ok((to_array(py, ensemble.tabulate(&*predictor, tree)?)?, sizes.into_pyarray(py)))
}

#[pyfunction]
pub(super) fn conditional_importance<'py>(
    py: Python<'py>,
    model: &Model,
    rows: Training,
    features: Option<Vec<Vec<usize>>>,
    cause: Option<usize>,
    runtime: Runtime,
) -> PyResult<Bound<'py, PyDict>> {
    let (x, y, ensemble) = (rows.x.table()?, &rows.y, model.estimator().ensemble());
    let options = ConditionalOptions { features, cause, sampling: rows.sampling()? };
    let found =
        runtime.run(py, || with_outcome!(y, |y| conditional::test(ensemble, &x, y, &options)))?;
    let fields = PyDict::new(py);
    fields.set_item("statistic", found.statistics.into_pyarray(py))?;
    fields.set_item("pvalue", found.pvalues.into_pyarray(py))?;
    fields.set_item("pvalue_of_observed", found.pvalues_of_observed.into_pyarray(py))?;
    fields.set_item("fdr", found.fdr.into_pyarray(py))?;
    fields.set_item("near_copies", found.near_copies)?;
    fields.set_item("is_partly_adjusted", found.is_partly_adjusted)?;
    fields.set_item("n_clusters", found.n_clusters)?;
    Ok(fields)
}

#[pyfunction]
pub(super) fn permutation_importance<'py>(
    py: Python<'py>,
    model: &Model,
    rows: Training,
    cause: Option<usize>,
    runtime: Runtime,
) -> PyResult<Bound<'py, PyDict>> {
    let options = from_json::<ImportanceOptions>(&rows.options)?.sampling(rows.sampling()?);
    let x = rows.x.table()?;
    let importance = match (&model.0, &rows.y) {
        (Fitted::Survival(forest), AnyOutcome::Survival(y)) => {
            runtime.run(py, || forest.permutation_importance(&x, y, &options))
        }
        (Fitted::Competing(forest), AnyOutcome::Competing(y)) => {
            runtime.run(py, || forest.permutation_importance(&x, y, cause, &options))
        }
        (Fitted::Blended(blend), AnyOutcome::Survival(y)) => {
            runtime.run(py, || blend.permutation_importance(&x, y, &options))
        }
        (Fitted::BlendedCompeting(blend), AnyOutcome::Competing(y)) => {
            runtime.run(py, || blend.permutation_importance(&x, y, cause, &options))
        }
        (Fitted::Boosted(model), AnyOutcome::Survival(y)) => {
            runtime.run(py, || model.permutation_importance(&x, y, &options))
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
    fields.set_item("held_out", importance.is_held_out)?;
    fields.set_item(
        "times",
        (!importance.times.is_empty()).then(|| importance.times.into_pyarray(py)),
    )?;
    Ok(fields)
}
