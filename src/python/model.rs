//! Bindings of what every fitted forest has.

use std::path::PathBuf;

use numpy::PyArray1;
use pyo3::exceptions::{PyIndexError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyBytes};

use super::convert::{
    AnyOutcome, Array, Dict, EventOutcome, Predictors, PyTraining, array, fields, floats, to_json,
    with_outcome,
};
use super::runtime::{Runtime, run_briefly};
use crate::curves::Leaves;
use crate::data::{Aligned, Table};
use crate::error::{Error, Result};
use crate::forest::format::{self, Parts, Stored};
use crate::forest::{Ensemble, Estimator, Pass, Rows, fit};
use crate::parallel::Threads;
use crate::study::{Doubt, effective_size};
use crate::tree::TreeSplit;
use crate::{
    BlendedCompetingRisksForest, BlendedForest, BoostedForest, ClassificationForest,
    CompetingRisksForest, Forest, Predict, RegressionForest, TreatmentEffectForest,
};

#[pyclass(frozen, name = "Model", module = "maxstat_forest._core")]
pub(super) struct PyModel(pub AnyEstimator);

/// Declares the estimators that a model can hold.
macro_rules! estimators {
    ($($variant:ident($estimator:ty),)*) => {
        #[allow(clippy::large_enum_variant, reason = "a model is on Python's heap already")]
        pub(super) enum AnyEstimator {
            $($variant($estimator),)*
        }

        $(impl From<$estimator> for PyModel {
            fn from(forest: $estimator) -> Self {
                Self(AnyEstimator::$variant(forest))
            }
        })*

        impl PyModel {
            /// Fails unless it holds the `estimator` named.
            fn open(stored: Stored, estimator: &str) -> Result<Self> {
                $(if estimator == <$estimator>::NAME {
                    return stored.into_estimator::<$estimator>().map(Self::from);
                })*
                Err(Error::Model(format!("there is no estimator called {estimator}")))
            }
        }
    };
}

estimators! {
    Survival(Forest),
    Competing(CompetingRisksForest),
    Regression(RegressionForest),
    Classification(ClassificationForest),
    Blended(BlendedForest),
    BlendedCompeting(BlendedCompetingRisksForest),
    Boosted(BoostedForest),
    Effects(TreatmentEffectForest),
}

/// Runs `$body` with the estimator as its own type.
macro_rules! with_estimator {
    ($model:expr, |$forest:ident| $body:expr) => {
        match &$model.0 {
            AnyEstimator::Survival($forest) => $body,
            AnyEstimator::Competing($forest) => $body,
            AnyEstimator::Regression($forest) => $body,
            AnyEstimator::Classification($forest) => $body,
            AnyEstimator::Blended($forest) => $body,
            AnyEstimator::BlendedCompeting($forest) => $body,
            AnyEstimator::Boosted($forest) => $body,
            AnyEstimator::Effects($forest) => $body,
        }
    };
}

impl PyModel {
    pub fn estimator(&self) -> &dyn Predict {
        with_estimator!(self, |forest| forest)
    }

    fn ensemble(&self) -> &Ensemble {
        self.estimator().ensemble()
    }

    fn parts(&self) -> Result<Parts<'_>> {
        with_estimator!(self, |forest| Parts::of(forest))
    }

    fn leaves(&self) -> PyResult<Leaves<'_>> {
        match &self.0 {
            AnyEstimator::Survival(forest) => Ok(forest.curves().leaves),
            AnyEstimator::Competing(forest) => Ok(forest.curves().leaves),
            AnyEstimator::Blended(blend) => Ok(blend.forest().curves().leaves),
            AnyEstimator::BlendedCompeting(blend) => Ok(blend.forest().curves().leaves),
            AnyEstimator::Boosted(model) => Ok(model.leaves().leaves),
            _ => Err(PyTypeError::new_err("this forest has no times")),
        }
    }

    /// Out-of-bag work always needs a pool; a prediction for a few rows is quicker without one.
    pub fn run_pass<T: Send>(
        &self,
        py: Python,
        x: &Predictors,
        rows: Rows,
        runtime: &Runtime,
        predict: impl FnOnce(&Table) -> Result<T> + Send,
    ) -> PyResult<T> {
        let x = x.table()?;
        match (rows, Pass::threads_for(x.n_rows(), self.ensemble().trees.len())) {
            (Rows::New, Threads::Caller) => run_briefly(py, || predict(&x)),
            _ => runtime.run(py, || predict(&x)),
        }
    }
}

#[pymethods]
impl PyModel {
    #[staticmethod]
    fn fit(py: Python, training: PyTraining, runtime: Runtime) -> PyResult<Self> {
        let ((x, sampling, options), y) = (training.read()?, &training.y);
        runtime.run(py, || {
            let x = Aligned::for_training(&x)?;
            with_outcome!(y, |y| fit::fit(&x, y, &sampling, &options).map(Self::from))
        })
    }

    #[staticmethod]
    fn boost(py: Python, training: PyTraining, runtime: Runtime) -> PyResult<Self> {
        let AnyOutcome::Survival(y) = &training.y else {
            return Err(PyTypeError::new_err("only a survival outcome can be boosted"));
        };
        let (x, sampling, options) = training.read()?;
        runtime.run(py, || BoostedForest::fit_with(&x, y, &sampling, &options).map(Self::from))
    }

    fn learning_rate(&self) -> Option<f64> {
        if let AnyEstimator::Boosted(model) = &self.0 { Some(model.learning_rate()) } else { None }
    }

    /// A leaf's prediction.
    fn leaf_value(&self, tree: usize, node: usize) -> PyResult<Option<f64>> {
        let node = self.ensemble().tree(tree)?.nodes.get(node);
        Ok(node.filter(|node| node.is_leaf()).map(|leaf| leaf.value))
    }

    fn n_trees(&self) -> usize {
        self.ensemble().trees.len()
    }

    #[staticmethod]
    fn from_bytes(py: Python, data: &[u8], estimator: &str) -> PyResult<Self> {
        Runtime::one_thread().run(py, || Self::open(Stored::read(data)?, estimator))
    }

    fn to_bytes<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        let bytes = Runtime::one_thread().run(py, || format::to_bytes(&self.parts()?))?;
        PyBytes::new_with(py, bytes.len(), |copy| {
            copy.copy_from_slice(&bytes);
            Ok(())
        })
    }

    #[staticmethod]
    fn load(py: Python, path: PathBuf, estimator: &str) -> PyResult<(Self, Option<String>)> {
        let open = |mut stored: Stored| {
            let parameters = stored.host.take();
            Ok((Self::open(stored, estimator)?, parameters))
        };
        Runtime::one_thread().run(py, || format::load(&path, open))
    }

    fn save(&self, py: Python, path: PathBuf, parameters: String) -> PyResult<()> {
        let save = || format::save(&self.parts()?, &path, Some(parameters));
        Runtime::one_thread().run(py, save)
    }

    fn header(&self) -> Result<String> {
        to_json(&self.ensemble().header)
    }

    fn oob_scores(&self) -> Result<String> {
        with_estimator!(self, |forest| to_json(&forest.oob_scores()))
    }

    /// The labels, and whether they are numbers.
    fn causes(&self) -> (Vec<String>, bool) {
        let forest = match &self.0 {
            AnyEstimator::Competing(forest) => forest,
            AnyEstimator::BlendedCompeting(blend) => blend.forest(),
            _ => return (Vec::new(), true),
        };
        (forest.causes().into(), forest.details().is_numbered)
    }

    /// The labels, and NumPy's name for their type.
    fn classes(&self) -> (Vec<String>, Option<String>) {
        match &self.0 {
            AnyEstimator::Classification(forest) => {
                (forest.classes().into(), forest.details().label_type.clone())
            }
            _ => (Vec::new(), None),
        }
    }

    fn has_delayed_entry(&self) -> bool {
        self.leaves().is_ok_and(|leaves| leaves.baseline.is_some())
    }

    fn time_tolerance(&self) -> PyResult<f64> {
        Ok(self.leaves()?.times.tolerance)
    }

    fn is_event_time(&self, py: Python) -> Array<bool> {
        array(py, self.leaves()?.times.has_event.clone())
    }

    fn unique_times(&self, py: Python) -> Array {
        array(py, self.leaves()?.times.to_vec())
    }

    fn tree(&self, py: Python, index: usize) -> Dict {
        let tree = self.ensemble().trees.get(index).ok_or_else(|| PyIndexError::new_err(index))?;
        let splits: Vec<_> = (0..tree.n_nodes()).map(|node| tree.split(node)).collect();
        let indices = |field: fn(&TreeSplit) -> usize| {
            let indices = splits.iter().map(|own| own.as_ref().map_or(-1, |s| field(s) as i64));
            PyArray1::from_iter(py, indices)
        };
        let floats = |field: fn(&TreeSplit) -> f64| floats(py, &splits, field);
        let missing_left = splits.iter().map(|own| own.as_ref().is_some_and(|s| s.missing_left));
        let left_levels = (0..tree.n_nodes())
            .filter_map(|node| Some((node, self.ensemble().left_levels(index, node)?)));
        fields! { py,
            children_left: indices(|split| split.left),
            children_right: indices(|split| split.right),
            feature: indices(|split| split.feature),
            score_index: indices(|split| split.score_index),
            threshold: floats(|split| split.threshold),
            missing_go_to_left: PyArray1::from_iter(py, missing_left),
            left_levels: left_levels.into_py_dict(py)?,
            statistic: floats(|split| split.statistic),
            log_pvalue: floats(|split| split.log_pvalue),
            n_samples: PyArray1::from_iter(py, tree.n_samples().iter().map(|&n| i64::from(n))),
        }
    }

    fn in_bag_counts(&self, py: Python, tree: usize) -> Array<i64> {
        let counts = py.detach(|| self.ensemble().in_bag_counts(tree))?;
        array(py, counts.into_iter().map(i64::from).collect())
    }

    /// The rows with a weight, their clusters if there are any, and their effective number if the
    /// weights enter the estimates.
    fn sample_sizes(&self) -> PyResult<(usize, Option<usize>, Option<f64>)> {
        let Ensemble { header, sampling, .. } = self.ensemble();
        if sampling.weights.is_none() && sampling.clusters.is_none() {
            return Ok((header.n_rows, None, None));
        }
        let rows = sampling.included(header.n_rows)?;
        let effective = self.ensemble().weights().as_deref().map(effective_size);
        Ok((rows.len(), sampling.members(&rows).map(|clusters| clusters.len()), effective))
    }

    /// Each doubt's text, and whether it is about the data and not the settings. Python has warned of
    /// unequal weights before the fit.
    fn doubts(&self) -> Vec<(String, bool)> {
        let mut doubts = with_estimator!(self, |forest| forest.doubts());
        doubts.retain(|doubt| !matches!(doubt, Doubt::UnequalWeights { .. }));
        let of_data = self.estimator().doubts_of_data();
        let is_of_data =
            |doubt| matches!(doubt, &Doubt::DependentCensoring { .. }) || of_data.contains(doubt);
        doubts.iter().map(|doubt| (doubt.to_string(), is_of_data(doubt))).collect()
    }

    fn was_fitted_on(&self, py: Python, x: Predictors, runtime: Runtime) -> PyResult<bool> {
        let (x, ensemble) = (x.table()?, self.ensemble());
        runtime.run(py, || ensemble.was_fitted_on(&Aligned::new(&x, &ensemble.header.schema)?))
    }

    /// Whether this is the outcome of the fit, or that with its causes told apart.
    fn has_outcome(&self, y: EventOutcome) -> bool {
        let EventOutcome::Competing(y) = y else { return false };
        [y.fingerprint(), y.any_cause().fingerprint()]
            .contains(&self.ensemble().header.y_fingerprint)
    }

    /// Whether the fit had unequal weights, and whether it had clusters.
    fn design(&self) -> (bool, bool) {
        (self.ensemble().weights().is_some(), self.ensemble().sampling.clusters.is_some())
    }

    /// Each tree's leaves, and its most splits from the root to one.
    fn tree_sizes(&self) -> Vec<(usize, usize)> {
        self.ensemble().trees.iter().map(|tree| (tree.n_leaves(), tree.depth())).collect()
    }

    fn apply(&self, py: Python, x: Predictors, runtime: Runtime) -> Array<usize> {
        array(py, self.run_pass(py, &x, Rows::New, &runtime, |x| self.ensemble().apply(x))?)
    }

    fn column(&self, py: Python, x: Predictors, feature: usize) -> Array {
        let x = x.table()?;
        let x = Aligned::new(&x, &self.ensemble().header.schema)?;
        array(py, x.view(feature).to_vec(x.n_rows()))
    }

    fn levels(&self, feature: usize) -> Option<Vec<String>> {
        self.ensemble().levels(feature).map(Vec::from)
    }

    fn feature_importances(&self, py: Python) -> Array {
        array(py, py.detach(|| with_estimator!(self, |forest| forest.feature_importances())))
    }
}
