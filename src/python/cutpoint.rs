//! Bindings of the stand-alone tests. Results are the fields of Python's dataclasses.

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::convert::{AnyOutcome, Floats, Predictors, from_json};
use super::runtime::Runtime;
use crate::cutpoint::{self, Screened};
use crate::error::Error;

fn untestable() -> Error {
    Error::NotEstimable("a test is of one cause or class".into())
}

#[pyfunction]
pub(super) fn maxstat_test<'py>(
    py: Python<'py>,
    x: Floats,
    y: AnyOutcome,
    options: &str,
) -> PyResult<Bound<'py, PyDict>> {
    let (x, options) = (x.as_slice()?, from_json(options)?);
    let test = Runtime::one_thread().run(py, || match &y {
        AnyOutcome::Survival(y) => cutpoint::maxstat_test(x, y, &options),
        AnyOutcome::Numeric(y) => cutpoint::maxstat_test_numeric(x, y, &options),
        _ => Err(untestable()),
    })?;
    let fields = PyDict::new(py);
    fields.set_item("statistic", test.statistic)?;
    fields.set_item("cutpoint", test.cutpoint)?;
    fields.set_item("pvalue", test.pvalue)?;
    fields.set_item("log_pvalue", test.log_pvalue)?;
    fields.set_item("n_samples", test.n_samples)?;
    fields.set_item("cutpoints", test.cutpoints.into_pyarray(py))?;
    fields.set_item("statistics", test.statistics.into_pyarray(py))?;
    Ok(fields)
}

#[pyfunction]
pub(super) fn maxstat_screen<'py>(
    py: Python<'py>,
    x: Predictors,
    y: AnyOutcome,
    options: &str,
    runtime: Runtime,
) -> PyResult<Bound<'py, PyDict>> {
    let (x, options) = (x.table()?, from_json(options)?);
    let results = runtime.run(py, || match &y {
        AnyOutcome::Survival(y) => cutpoint::maxstat_screen(&x, y, &options),
        AnyOutcome::Numeric(y) => cutpoint::maxstat_screen_numeric(&x, y, &options),
        _ => Err(untestable()),
    })?;
    let floats = |field: fn(&Screened) -> f64| {
        PyArray1::from_iter(py, results.iter().map(|r| r.as_ref().map_or(f64::NAN, field)))
    };
    let fields = PyDict::new(py);
    fields.set_item("statistic", floats(|result| result.statistic))?;
    fields.set_item("cutpoint", floats(|result| result.cutpoint))?;
    let label = |(column, result): (usize, &Option<Screened>)| {
        let index = Some(result.as_ref()?.cutpoint).filter(|cutpoint| cutpoint.is_finite())?;
        x.schema.categories.get(&column)?.labels.get(index as usize)
    };
    fields.set_item("cutpoint_label", Vec::from_iter(results.iter().enumerate().map(label)))?;
    fields.set_item("pvalue", floats(|result| result.pvalue))?;
    fields.set_item("log_pvalue", floats(|result| result.log_pvalue))?;
    fields.set_item("fdr", floats(|result| result.fdr))?;
    fields.set_item(
        "n_cuts",
        PyArray1::from_iter(py, results.iter().map(|r| r.as_ref().map_or(0, |r| r.n_cuts as i64))),
    )?;
    Ok(fields)
}
