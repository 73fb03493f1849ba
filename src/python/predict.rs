//! Bindings of the predictions: a typed quantity in, and a shaped array out.

use numpy::{IntoPyArray, PyArrayDyn, PyArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::convert::{Floats, Predictors, fields};
use super::model::PyModel;
use super::runtime::Runtime;
use crate::forest::Rows;
use crate::{Prediction, Quantity, Start};

pub(super) type Shaped = Py<PyArrayDyn<f64>>;

#[pyclass(frozen, name = "Quantity", module = "maxstat_forest._core")]
pub(super) struct PyQuantity(pub Quantity);

/// Times at which curves start; and for histories, each row's subject.
type PyStart<'py> = Option<(Floats<'py>, Option<Vec<String>>)>;

fn read_start(start: PyStart) -> PyResult<Start> {
    Ok(match start {
        None => Start::Origin,
        Some((given, None)) => Start::Given(given.to_vec()?),
        Some((start, Some(subject))) => Start::histories(start.as_slice()?, &subject),
    })
}

#[pymethods]
impl PyQuantity {
    #[staticmethod]
    fn risk(cause: usize) -> Self {
        Self(Quantity::Risk { cause })
    }

    #[staticmethod]
    #[pyo3(signature = (times, start=None))]
    fn survival(times: Floats, start: PyStart) -> PyResult<Self> {
        Ok(Self(Quantity::Survival { times: times.to_vec()?, start: read_start(start)? }))
    }

    #[staticmethod]
    #[pyo3(signature = (times, start=None))]
    fn incidence(times: Floats, start: PyStart) -> PyResult<Self> {
        Ok(Self(Quantity::Incidence { times: times.to_vec()?, start: read_start(start)? }))
    }

    #[staticmethod]
    fn cumulative_hazard(times: Floats) -> PyResult<Self> {
        Ok(Self(Quantity::CumulativeHazard { times: times.to_vec()? }))
    }

    #[staticmethod]
    fn quantile(q: f64, cause: Option<usize>, start: PyStart) -> PyResult<Self> {
        Ok(Self(Quantity::Quantile { q, cause, start: read_start(start)? }))
    }

    #[staticmethod]
    fn restricted_mean(horizon: f64) -> Self {
        Self(Quantity::RestrictedMean { horizon })
    }

    #[staticmethod]
    fn time_lost(horizon: f64) -> Self {
        Self(Quantity::TimeLost { horizon })
    }

    /// The latest finite time of each argument that has times, by the argument's name.
    fn latest_times(&self) -> Vec<(&'static str, f64)> {
        let times = match &self.0 {
            Quantity::RestrictedMean { horizon } | Quantity::TimeLost { horizon } => {
                ("horizon", std::slice::from_ref(horizon))
            }
            other => ("times", other.times().unwrap_or_default()),
        };
        let starts: (_, &[f64]) = match self.0.start() {
            Start::Origin => ("", &[]),
            Start::Given(given) => ("given", given),
            Start::Histories { starts, .. } => ("start", starts),
        };
        let latest = |(name, times): (_, &[f64])| {
            Some((name, times.iter().copied().filter(|time| time.is_finite()).reduce(f64::max)?))
        };
        [times, starts].into_iter().filter_map(latest).collect()
    }

    #[staticmethod]
    fn mean() -> Self {
        Self(Quantity::Mean)
    }

    #[staticmethod]
    fn effect() -> Self {
        Self(Quantity::Effect)
    }

    #[staticmethod]
    fn probabilities() -> Self {
        Self(Quantity::Probabilities)
    }
}

pub(super) fn shaped(py: Python, shape: &[usize], values: Vec<f64>) -> PyResult<Shaped> {
    Ok(values.into_pyarray(py).reshape(shape)?.unbind())
}

pub(super) fn to_array(py: Python, prediction: Prediction) -> PyResult<Shaped> {
    shaped(py, &Vec::from(prediction.shape()), prediction.into_vec())
}

#[pyfunction]
pub fn predict(
    py: Python,
    model: &PyModel,
    quantity: &PyQuantity,
    x: Predictors,
    out_of_bag: bool,
    runtime: Runtime,
) -> PyResult<Shaped> {
    let (estimator, rows) =
        (model.estimator(), if out_of_bag { Rows::OutOfBag } else { Rows::New });
    let prediction = model.run_pass(py, &x, rows, &runtime, |x| {
        estimator.ensemble().predict(&*estimator.predictor(&quantity.0)?, x, rows)
    })?;
    to_array(py, prediction)
}

/// The arrays of Python's `Interval` by name, and the number of trees that they would need.
#[pyfunction]
pub fn interval(
    py: Python,
    model: &PyModel,
    quantity: &PyQuantity,
    x: Predictors,
    level: f64,
    runtime: Runtime,
) -> PyResult<(Py<PyDict>, usize)> {
    let x = x.table()?;
    let found = runtime.run(py, || model.estimator().interval(&x, &quantity.0, level))?;
    let arrays = fields! { py,
        estimate: shaped(py, &found.shape, found.estimate)?,
        std: shaped(py, &found.shape, found.std)?,
        lower: shaped(py, &found.shape, found.lower)?,
        upper: shaped(py, &found.shape, found.upper)?,
        includes_bias: found.includes_bias,
    };
    Ok((arrays?, found.trees_needed))
}

/// The estimate from the rows of one leaf alone.
#[pyfunction]
pub fn leaf(
    py: Python,
    model: &PyModel,
    quantity: &PyQuantity,
    tree: usize,
    node: usize,
) -> PyResult<Shaped> {
    let predictor = model.estimator().predictor(&quantity.0)?;
    shaped(py, &predictor.axes(), model.estimator().ensemble().leaf(&*predictor, tree, node)?)
}
