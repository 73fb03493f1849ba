//! Bindings of what every fitted forest has.

use std::path::PathBuf;

use numpy::{IntoPyArray, PyArray1};
use pyo3::exceptions::{PyIndexError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyBytes, PyDict};

use super::convert::{
    AnyOutcome, Predictors, PyCauses, Training, from_json, to_json, with_outcome,
};
use super::runtime::{Runtime, run_briefly};
use crate::data::{Aligned, Table};
use crate::error::{Error, Result};
use crate::forest::format::{self, Parts, Stored};
use crate::forest::{Ensemble, Estimator, Pass, Rows, fit};
use crate::outcomes::events::Leaves;
use crate::parallel::Threads;
use crate::tree::TreeSplit;
use crate::{
    BlendedCompetingRisksForest, BlendedForest, BoostedForest, ClassificationForest,
    CompetingRisksForest, Forest, Predict, RegressionForest,
};

type Array<'py, T = f64> = PyResult<Bound<'py, PyArray1<T>>>;

#[pyclass(frozen, module = "maxstat_forest._core")]
pub(super) struct Model(pub Fitted);

/// Declares the estimators that a model can hold.
macro_rules! estimators {
    ($($variant:ident($estimator:ty),)*) => {
        #[allow(clippy::large_enum_variant, reason = "a model is on Python's heap already")]
        pub(super) enum Fitted {
            $($variant($estimator),)*
        }

        $(impl From<$estimator> for Model {
            fn from(forest: $estimator) -> Self {
                Self(Fitted::$variant(forest))
            }
        })*

        impl Model {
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
}

/// Runs `$body` with the estimator as its own type.
macro_rules! with_estimator {
    ($model:expr, |$forest:ident| $body:expr) => {
        match &$model.0 {
            Fitted::Survival($forest) => $body,
            Fitted::Competing($forest) => $body,
            Fitted::Regression($forest) => $body,
            Fitted::Classification($forest) => $body,
            Fitted::Blended($forest) => $body,
            Fitted::BlendedCompeting($forest) => $body,
            Fitted::Boosted($forest) => $body,
        }
    };
}

impl Model {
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
            Fitted::Survival(forest) => Ok(forest.curves().leaves),
            Fitted::Competing(forest) => Ok(forest.curves().leaves),
            Fitted::Blended(blend) => Ok(blend.forest().curves().leaves),
            Fitted::BlendedCompeting(blend) => Ok(blend.forest().curves().leaves),
            Fitted::Boosted(model) => Ok(model.leaves().leaves),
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
impl Model {
    #[staticmethod]
    fn fit(py: Python, training: Training, runtime: Runtime) -> PyResult<Self> {
        let (x, y, sampling) = (training.x.table()?, &training.y, training.sampling()?);
        let options = from_json(&training.options)?;
        runtime.run(py, || {
            let x = Aligned::for_training(&x)?;
            with_outcome!(y, |y| fit::fit(&x, y, sampling, &options).map(Self::from))
        })
    }

    #[staticmethod]
    fn boost(py: Python, training: Training, runtime: Runtime) -> PyResult<Self> {
        let AnyOutcome::Survival(y) = &training.y else {
            return Err(PyTypeError::new_err("only a survival outcome can be boosted"));
        };
        let (x, sampling, options) =
            (training.x.table()?, training.sampling()?, from_json(&training.options)?);
        runtime.run(py, || BoostedForest::fit_with(&x, y, &sampling, &options).map(Self::from))
    }

    fn learning_rate(&self) -> Option<f64> {
        if let Fitted::Boosted(model) = &self.0 { Some(model.learning_rate()) } else { None }
    }

    /// A leaf's prediction.
    fn leaf_value(&self, tree: usize, node: usize) -> PyResult<Option<f64>> {
        Ok(self
            .ensemble()
            .tree(tree)?
            .nodes
            .get(node)
            .filter(|node| node.is_leaf())
            .map(|leaf| leaf.value))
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

    fn header(&self) -> PyResult<String> {
        to_json(&self.ensemble().header)
    }

    fn oob_scores(&self) -> PyResult<String> {
        with_estimator!(self, |forest| to_json(&forest.oob_scores()))
    }

    /// The labels, and whether they are numbers.
    fn causes(&self) -> (Vec<String>, bool) {
        let forest = match &self.0 {
            Fitted::Competing(forest) => forest,
            Fitted::BlendedCompeting(blend) => blend.forest(),
            _ => return (Vec::new(), true),
        };
        (forest.causes().into(), forest.details().is_numbered)
    }

    /// The labels, and NumPy's name for their type.
    fn classes(&self) -> (Vec<String>, Option<String>) {
        match &self.0 {
            Fitted::Classification(forest) => {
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

    fn is_event_time<'py>(&self, py: Python<'py>) -> Array<'py, bool> {
        Ok(PyArray1::from_slice(py, &self.leaves()?.times.has_event))
    }

    fn unique_times<'py>(&self, py: Python<'py>) -> Array<'py> {
        Ok(PyArray1::from_slice(py, self.leaves()?.times))
    }

    fn tree<'py>(&self, py: Python<'py>, index: usize) -> PyResult<Bound<'py, PyDict>> {
        let tree = self.ensemble().trees.get(index).ok_or_else(|| PyIndexError::new_err(index))?;
        let splits: Vec<_> = (0..tree.n_nodes()).map(|node| tree.split(node)).collect();
        let indices = |field: fn(&TreeSplit) -> usize| {
            PyArray1::from_iter(
                py,
                splits.iter().map(|split| split.as_ref().map_or(-1, |s| field(s) as i64)),
            )
        };
        let floats = |field: fn(&TreeSplit) -> f64| {
            PyArray1::from_iter(
                py,
                splits.iter().map(|split| split.as_ref().map_or(f64::NAN, field)),
            )
        };
        let arrays = PyDict::new(py);
        arrays.set_item("children_left", indices(|split| split.left))?;
        arrays.set_item("children_right", indices(|split| split.right))?;
        arrays.set_item("feature", indices(|split| split.feature))?;
        arrays.set_item("score_index", indices(|split| split.score_index))?;
        arrays.set_item("threshold", floats(|split| split.threshold))?;
        let missing_left =
            splits.iter().map(|split| split.as_ref().is_some_and(|split| split.missing_left));
        arrays.set_item("missing_go_to_left", PyArray1::from_iter(py, missing_left))?;
        let left_levels = (0..tree.n_nodes())
            .filter_map(|node| Some((node, self.ensemble().left_levels(index, node)?)));
        arrays.set_item("left_levels", left_levels.into_py_dict(py)?)?;
        arrays.set_item("statistic", floats(|split| split.statistic))?;
        arrays.set_item("log_pvalue", floats(|split| split.log_pvalue))?;
        arrays.set_item(
            "n_samples",
            PyArray1::from_iter(py, tree.n_samples().iter().map(|&n| i64::from(n))),
        )?;
        Ok(arrays)
    }

    fn in_bag_counts<'py>(&self, py: Python<'py>, tree: usize) -> Array<'py, i64> {
        let counts = py.detach(|| self.ensemble().in_bag_counts(tree))?;
        Ok(PyArray1::from_iter(py, counts.into_iter().map(i64::from)))
    }

    /// The rows with a weight, their clusters if there are any, and their effective number if the
    /// weights enter the estimates.
    fn sample_sizes(&self) -> PyResult<(usize, Option<usize>, Option<f64>)> {
        let Ensemble { header, sampling, .. } = self.ensemble();
        if sampling.weights.is_none() && sampling.clusters.is_none() {
            return Ok((header.n_rows, None, None));
        }
        let rows = sampling.included(header.n_rows)?;
        // Kish's effective number, for weights with a mean of 1.
        let squares =
            self.ensemble().weights().map(|weights| weights.iter().map(|w| w * w).sum::<f64>());
        let effective = squares.map(|squares| (rows.len() as f64).powi(2) / squares);
        Ok((rows.len(), sampling.members(&rows).map(|clusters| clusters.len()), effective))
    }

    /// If rows are drawn by weight, how much of the weight counts in a bag, from 0 to 1.
    fn weight_honoured(&self) -> PyResult<f64> {
        Ok(self.ensemble().sampler()?.weight_honoured())
    }

    fn was_fitted_on(&self, py: Python, x: Predictors, runtime: Runtime) -> PyResult<bool> {
        let (x, ensemble) = (x.table()?, self.ensemble());
        runtime.run(py, || ensemble.was_fitted_on(&Aligned::new(&x, &ensemble.header.schema)?))
    }

    /// Whether a good part of these rows seem to be training rows.
    fn has_seen(&self, py: Python, x: Predictors, runtime: Runtime) -> PyResult<bool> {
        let (x, header) = (x.table()?, &self.ensemble().header);
        let rows = Vec::from_iter(0..x.n_rows() as u32);
        runtime.run(py, || header.row_sketch.recognises(&Aligned::new(&x, &header.schema)?, &rows))
    }

    /// Whether this is the outcome of the fit, or that with its causes told apart.
    fn has_outcome(&self, y: PyCauses) -> bool {
        [y.0.fingerprint(), y.0.any_cause().fingerprint()]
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

    fn apply<'py>(&self, py: Python<'py>, x: Predictors, runtime: Runtime) -> Array<'py, usize> {
        Ok(self
            .run_pass(py, &x, Rows::New, &runtime, |x| self.ensemble().apply(x))?
            .into_pyarray(py))
    }

    fn column<'py>(&self, py: Python<'py>, x: Predictors, feature: usize) -> Array<'py> {
        let (x, mut values) = (x.table()?, Vec::new());
        Aligned::new(&x, &self.ensemble().header.schema)?
            .view(feature)
            .read_all(x.n_rows(), &mut values);
        Ok(values.into_pyarray(py))
    }

    fn levels(&self, feature: usize) -> Option<Vec<String>> {
        self.ensemble().levels(feature).map(Vec::from)
    }

    fn feature_importances<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        py.detach(|| with_estimator!(self, |forest| forest.feature_importances())).into_pyarray(py)
    }
}
