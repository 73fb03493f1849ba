//! Bindings of what explains a model: importance, dependence and Shapley values.

use numpy::{IntoPyArray, PyArray1, PyArrayMethods};
use pyo3::prelude::*;

use super::convert::{
    AnyOutcome, Dict, Floats, Labels, Predictors, PyTraining, fields, from_json, texts,
    with_outcome,
};
use super::model::AnyEstimator::*;
use super::model::PyModel;
use super::predict::{PyQuantity, Shaped, shaped, to_array};
use super::runtime::Runtime;
use crate::analyses::test_given_others;
use crate::data::Aligned;
use crate::forest::Rows;
use crate::{
    ConditionalOptions, Dependence, DependenceOptions, ImportanceOptions, ShapOptions, ShapValues,
    memory,
};

/// The means, and each row's own results if they are wanted. `options` are that wish, and the weights.
#[pyfunction]
pub fn dependence(
    py: Python,
    model: &PyModel,
    quantity: &PyQuantity,
    x: Predictors,
    settings: Vec<(usize, Floats)>,
    options: (bool, Option<Floats>),
    runtime: Runtime,
) -> PyResult<(Shaped, Option<Shaped>)> {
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
pub fn shap_values(
    py: Python,
    model: &PyModel,
    quantity: &PyQuantity,
    x: Predictors,
    n_permutations: usize,
    seed: u64,
    runtime: Runtime,
) -> Dict {
    let (x, estimator) = (x.table()?, model.estimator());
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
    fields! { py,
        data: shaped(py, &values.shape()[..2], data)?,
        expected: shaped(py, &values.shape()[2..], expected)?,
        values: to_array(py, values)?,
        std: standard_errors.map(|errors| to_array(py, errors)).transpose()?,
    }
}

/// A tree's term of the prediction at each of its nodes, and the weight of each node's rows.
#[pyfunction]
pub fn tabulate(
    py: Python,
    model: &PyModel,
    quantity: &PyQuantity,
    tree: usize,
) -> PyResult<(Shaped, Py<PyArray1<f64>>)> {
    let (ensemble, predictor) =
        (model.estimator().ensemble(), model.estimator().predictor(&quantity.0)?);
    let sizes = ensemble.tree(tree)?.sizes(predictor.leaf_weight());
    Ok((to_array(py, ensemble.tabulate(&*predictor, tree)?)?, sizes.into_pyarray(py).unbind()))
}

/// `_conditional.Question` in Python.
#[derive(FromPyObject)]
pub(super) struct Question<'py> {
    features: Option<Vec<Vec<usize>>>,
    cause: Option<usize>,
    adjust: Option<Predictors<'py>>,
    strata: Option<Labels<'py>>,
}

#[pyfunction]
pub fn conditional_importance(
    py: Python,
    model: Option<&PyModel>,
    rows: PyTraining,
    question: Question,
    runtime: Runtime,
) -> Dict {
    let mut options = ConditionalOptions::default().sampling(rows.sampling()?);
    (options.features, options.cause) = (question.features, question.cause);
    if let Some(covariates) = &question.adjust {
        options = options.adjust(&covariates.table()?);
    }
    if let Some(strata) = &question.strata {
        options = options.strata(strata.as_slice()?);
    }
    let (x, y, fit) = (rows.x.table()?, &rows.y, model.map(|model| model.estimator().ensemble()));
    let found =
        runtime.run(py, || with_outcome!(y, |y| test_given_others(fit, &x, y, &options)))?;
    fields! { py,
        statistic: found.statistics.into_pyarray(py),
        pvalue: found.pvalues.into_pyarray(py),
        pvalue_of_observed: found.pvalues_of_observed.into_pyarray(py),
        fdr: found.fdr.into_pyarray(py),
        near_copies: found.near_copies,
        doubts: texts(&found.doubts),
    }
}

#[pyfunction]
pub fn permutation_importance(
    py: Python,
    model: &PyModel,
    rows: PyTraining,
    cause: Option<usize>,
    runtime: Runtime,
) -> Dict {
    let options = from_json::<ImportanceOptions>(&rows.options)?.sampling(rows.sampling()?);
    let x = rows.x.table()?;
    let (x, y, options) = (&x, &rows.y, &options);
    let importance = runtime.run(py, || match (&model.0, y) {
        (Survival(own), AnyOutcome::Survival(y)) => own.permutation_importance(x, y, options),
        (Blended(own), AnyOutcome::Survival(y)) => own.permutation_importance(x, y, options),
        (Boosted(own), AnyOutcome::Survival(y)) => own.permutation_importance(x, y, options),
        (Competing(own), AnyOutcome::Competing(y)) => {
            own.permutation_importance(x, y, cause, options)
        }
        (BlendedCompeting(own), AnyOutcome::Competing(y)) => {
            own.permutation_importance(x, y, cause, options)
        }
        (Regression(own), AnyOutcome::Numeric(y)) => own.permutation_importance(x, y, options),
        (Classification(own), AnyOutcome::Classes(y)) => own.permutation_importance(x, y, options),
        _ => Err(crate::Error::Shape("y is another kind of outcome than that of the fit".into())),
    })?;
    fields! { py,
        importances: importance.importances.into_pyarray(py),
        standard_errors: importance.standard_errors.into_pyarray(py),
        pvalues: importance.pvalues.map(|pvalues| pvalues.into_pyarray(py)),
        held_out: importance.is_held_out,
        times: (!importance.times.is_empty()).then(|| importance.times.into_pyarray(py)),
    }
}
