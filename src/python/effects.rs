//! Bindings of a treatment's effects.

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;

use super::convert::{AnyOutcome, Dict, Labels, Predictors, PyTraining, fields, floats, texts};
use super::cutpoint::untestable;
use super::model::{AnyEstimator, PyModel};
use super::runtime::Runtime;
use crate::forest::{Estimator, HasTrees};
use crate::{
    AverageEffect, Effect, GroupEffects, Screened, TreatmentEffectForest, TreatmentOutcome,
};

/// `_effects.Question` in Python.
#[derive(FromPyObject)]
pub(super) struct Question<'py> {
    is_treated: PyReadonlyArray1<'py, bool>,
    labels: Vec<String>,
    horizon: f64,
    is_risk: bool,
    cause: usize,
    propensity: Option<f64>,
}

fn forest(model: &PyModel) -> PyResult<&TreatmentEffectForest> {
    let AnyEstimator::Effects(forest) = &model.0 else {
        return Err(PyTypeError::new_err("this model has no treatment"));
    };
    Ok(forest)
}

#[pyfunction]
pub fn fit_effects(
    py: Python,
    training: PyTraining,
    question: Question,
    runtime: Runtime,
) -> PyResult<PyModel> {
    let effect =
        if question.is_risk { Effect::Risk } else { Effect::RestrictedMean }(question.horizon);
    let is_treated = question.is_treated.as_slice()?;
    let mut y = match &training.y {
        AnyOutcome::Survival(y) => TreatmentOutcome::of_events(y, effect, is_treated)?,
        AnyOutcome::Competing(y) => {
            TreatmentOutcome::of_cause(y, question.cause, effect, is_treated)?
        }
        AnyOutcome::Numeric(y) => TreatmentOutcome::of_numbers(y, is_treated)?,
        AnyOutcome::Classes(_) => return Err(untestable().into()),
    };
    y.labels = question.labels;
    if let Some(chance) = question.propensity {
        y = y.with_propensity(chance)?;
    }
    let (x, sampling, options) = training.read()?;
    runtime
        .run(py, || TreatmentEffectForest::fit_with(&x, &y, &sampling, &options).map(PyModel::from))
}

#[pyfunction]
pub fn effect_attributes(py: Python, model: &PyModel) -> Dict {
    let (details, ensemble) = (forest(model)?.details(), forest(model)?.ensemble());
    let rows = ensemble.sampling.included(details.scores.len())?;
    fields! { py,
        horizon: details.effect.map(Effect::horizon),
        is_risk: matches!(details.effect, Some(Effect::Risk(_))),
        propensity: details.propensity,
        labels: &details.labels,
        n_treated: rows.iter().filter(|&&row| details.is_treated[row as usize]).count(),
        propensities: PyArray1::from_slice(py, &details.propensities),
        forest_share: details.lines.forest_share,
    }
}

fn fields_of(py: Python, found: GroupEffects) -> Dict {
    let column =
        |field: fn(&AverageEffect) -> f64| PyArray1::from_iter(py, found.groups.iter().map(field));
    fields! { py,
        n: PyArray1::from_iter(py, found.groups.iter().map(|own| own.n_rows as isize)),
        estimate: column(|own| own.estimate),
        std: column(|own| own.std),
        lower: column(|own| own.interval.0),
        upper: column(|own| own.interval.1),
        pvalue_of_no_effect: column(|own| own.pvalue),
        pvalue: found.pvalue,
        doubts: texts(&found.doubts),
    }
}

#[pyfunction]
pub fn average_effect(py: Python, model: &PyModel, by: Labels, level: f64) -> Dict {
    let (forest, by) = (forest(model)?, by.as_slice()?);
    fields_of(py, Runtime::one_thread().run(py, || forest.average_effect_by(by, level))?)
}

#[pyfunction]
pub fn effect_by_benefit(
    py: Python,
    model: &PyModel,
    x: Predictors,
    n_groups: usize,
    level: f64,
    runtime: Runtime,
) -> Dict {
    let (forest, x) = (forest(model)?, x.table()?);
    fields_of(py, runtime.run(py, || forest.effect_by_benefit(&x, n_groups, level))?)
}

#[pyfunction]
pub fn heterogeneity(py: Python, model: &PyModel, x: Predictors, runtime: Runtime) -> Dict {
    let (forest, x) = (forest(model)?, x.table()?);
    let found = runtime.run(py, || forest.heterogeneity(&x))?;
    let column = |field: fn(&Screened) -> f64| floats(py, &found.features, field);
    fields! { py,
        cutpoint: column(|own| own.cutpoint),
        difference: column(|own| own.effect),
        pvalue: column(|own| own.pvalue),
        fdr: column(|own| own.fdr),
        overall_pvalue: found.overall_pvalue,
    }
}
