//! Bindings of the fitted forest. Matrices are returned flat, row after row.

use std::collections::BTreeMap;
use std::path::PathBuf;

use numpy::{IntoPyArray, PyArray1};
use pyo3::exceptions::PyIndexError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};

use super::convert::{Floats, Predictors, PyOutcome, Training, from_json, to_json};
use super::runtime::{Runtime, run_briefly};
use crate::data::{Aligned, Table};
use crate::error::Result;
use crate::forest::{Estimator, Pass, fit, format};
use crate::survival::Forest;
use crate::tree::TreeSplit;

type Array<'py, T = f64> = PyResult<Bound<'py, PyArray1<T>>>;

#[pyclass(frozen, module = "maxstat_forest._core")]
pub(super) struct Model(pub Forest);

impl Model {
    fn predict_with<'py, T: numpy::Element + Send>(
        &self,
        py: Python<'py>,
        x: &Predictors,
        runtime: &Runtime,
        predict: impl FnOnce(&Forest, &Table) -> Result<Vec<T>> + Send,
    ) -> Array<'py, T> {
        let x = x.table()?;
        let work = || predict(&self.0, &x);
        let is_brief = Pass::is_brief(x.n_rows(), self.0.trees().len());
        Ok(if is_brief { run_briefly(py, work) } else { runtime.run(py, work) }?.into_pyarray(py))
    }
}

#[pymethods]
impl Model {
    #[staticmethod]
    fn fit(py: Python, training: Training, runtime: Runtime) -> PyResult<Self> {
        let (x, y, sampling) = (training.x.table()?, &training.y.0, training.sampling()?);
        let options = from_json(&training.options)?;
        runtime.run(py, || fit::fit(&Aligned::for_training(&x)?, y, sampling, &options).map(Self))
    }

    #[staticmethod]
    fn from_bytes(py: Python, data: &[u8]) -> PyResult<Self> {
        Runtime::one_thread().run(py, || Forest::from_bytes(data).map(Self))
    }

    fn to_bytes<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        let bytes = Runtime::one_thread().run(py, || self.0.to_bytes())?;
        PyBytes::new_with(py, bytes.len(), |copy| {
            copy.copy_from_slice(&bytes);
            Ok(())
        })
    }

    #[staticmethod]
    fn load(py: Python, path: PathBuf, estimator: &str) -> PyResult<(Self, Option<String>)> {
        let open = |mut stored: format::Stored| {
            let _ = estimator;
            let parameters = stored.host.take();
            Ok((Self(stored.into_estimator()?), parameters))
        };
        Runtime::one_thread().run(py, || format::load(&path, open))
    }

    fn save(&self, py: Python, path: PathBuf, parameters: String) -> PyResult<()> {
        Runtime::one_thread().run(py, || format::save(&self.0, &path, Some(parameters)))
    }

    fn header(&self) -> PyResult<String> {
        to_json(&self.0.ensemble().header)
    }

    fn oob_scores(&self) -> PyResult<String> {
        to_json(&self.0.oob_scores())
    }

    fn time_tolerance(&self) -> f64 {
        self.0.details().times.tolerance
    }

    fn is_event_time<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<bool>> {
        PyArray1::from_slice(py, self.0.is_event_time())
    }

    fn unique_times<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        PyArray1::from_slice(py, self.0.unique_times())
    }

    fn tree<'py>(&self, py: Python<'py>, index: usize) -> PyResult<Bound<'py, PyDict>> {
        let tree = self.0.trees().get(index).ok_or_else(|| PyIndexError::new_err(index))?;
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
        arrays.set_item("threshold", floats(|split| split.threshold))?;
        let missing_left =
            splits.iter().map(|split| split.as_ref().is_some_and(|split| split.missing_left));
        arrays.set_item("missing_go_to_left", PyArray1::from_iter(py, missing_left))?;
        let left_levels =
            (0..tree.n_nodes()).filter_map(|node| Some((node, self.0.left_levels(index, node)?)));
        arrays.set_item("left_levels", left_levels.collect::<BTreeMap<_, _>>())?;
        arrays.set_item("statistic", floats(|split| split.statistic))?;
        arrays.set_item("log_pvalue", floats(|split| split.log_pvalue))?;
        arrays.set_item(
            "n_samples",
            PyArray1::from_iter(py, tree.n_samples().iter().map(|&n| i64::from(n))),
        )?;
        Ok(arrays)
    }

    fn predict<'py>(&self, py: Python<'py>, x: Predictors, runtime: Runtime) -> Array<'py> {
        self.predict_with(py, &x, &runtime, Forest::predict)
    }

    fn survival<'py>(
        &self,
        py: Python<'py>,
        x: Predictors,
        times: Floats,
        runtime: Runtime,
    ) -> Array<'py> {
        let times = times.as_slice()?;
        self.predict_with(py, &x, &runtime, |forest, x| forest.predict_survival(x, times))
    }

    fn cumulative_hazard<'py>(
        &self,
        py: Python<'py>,
        x: Predictors,
        times: Floats,
        runtime: Runtime,
    ) -> Array<'py> {
        let times = times.as_slice()?;
        self.predict_with(py, &x, &runtime, |forest, x| forest.predict_cumulative_hazard(x, times))
    }

    fn quantile<'py>(
        &self,
        py: Python<'py>,
        x: Predictors,
        q: f64,
        runtime: Runtime,
    ) -> Array<'py> {
        self.predict_with(py, &x, &runtime, |forest, x| forest.predict_quantile(x, q))
    }

    fn restricted_mean<'py>(
        &self,
        py: Python<'py>,
        x: Predictors,
        horizon: f64,
        runtime: Runtime,
    ) -> Array<'py> {
        self.predict_with(py, &x, &runtime, |forest, x| forest.predict_restricted_mean(x, horizon))
    }

    fn apply<'py>(&self, py: Python<'py>, x: Predictors, runtime: Runtime) -> Array<'py, usize> {
        self.predict_with(py, &x, &runtime, Forest::apply)
    }

    fn partial_dependence<'py>(
        &self,
        py: Python<'py>,
        x: Predictors,
        feature: usize,
        values: Floats,
        times: Floats,
        runtime: Runtime,
    ) -> Array<'py> {
        let (values, times) = (values.as_slice()?, times.as_slice()?);
        self.predict_with(py, &x, &runtime, |forest, x| {
            forest.partial_dependence(x, feature, values, times)
        })
    }

    fn column<'py>(&self, py: Python<'py>, x: Predictors, feature: usize) -> Array<'py> {
        let (x, mut values) = (x.table()?, Vec::new());
        Aligned::new(&x, &self.0.ensemble().header.schema)?
            .view(feature)
            .read_all(x.n_rows(), &mut values);
        Ok(values.into_pyarray(py))
    }

    fn levels(&self, feature: usize) -> Option<Vec<String>> {
        self.0.levels(feature).map(Vec::from)
    }

    /// Per node; 0 at a split.
    fn leaf_values<'py>(&self, py: Python<'py>, index: usize, time: f64) -> Array<'py> {
        let tree = self.0.trees().get(index).ok_or_else(|| PyIndexError::new_err(index))?;
        let survival = self.0.leaf_survival(tree, time)?;
        Ok(PyArray1::from_iter(
            py,
            tree.nodes
                .iter()
                .map(|node| if node.is_leaf() { survival[node.link as usize] } else { 0.0 }),
        ))
    }

    fn feature_importances<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        py.detach(|| self.0.feature_importances()).into_pyarray(py)
    }

    fn permutation_importance<'py>(
        &self,
        py: Python<'py>,
        x: Predictors,
        y: PyOutcome,
        options: &str,
        runtime: Runtime,
    ) -> PyResult<Bound<'py, PyDict>> {
        let (x, options) = (x.table()?, from_json(options)?);
        let importance = runtime.run(py, || self.0.permutation_importance(&x, &y.0, &options))?;
        let fields = PyDict::new(py);
        fields.set_item("importances", importance.importances.into_pyarray(py))?;
        fields.set_item("standard_errors", importance.standard_errors.into_pyarray(py))?;
        fields.set_item("pvalues", importance.pvalues.map(|pvalues| pvalues.into_pyarray(py)))?;
        Ok(fields)
    }

    fn oob_risk<'py>(&self, py: Python<'py>, x: Predictors, runtime: Runtime) -> Array<'py> {
        let x = x.table()?;
        Ok(runtime.run(py, || self.0.oob_risk(&x))?.into_pyarray(py))
    }

    fn oob_survival<'py>(
        &self,
        py: Python<'py>,
        x: Predictors,
        times: Floats,
        runtime: Runtime,
    ) -> Array<'py> {
        let (x, times) = (x.table()?, times.as_slice()?);
        Ok(runtime.run(py, || self.0.oob_survival(&x, times))?.into_pyarray(py))
    }
}
