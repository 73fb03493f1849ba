//! Bindings of the stand-alone tests. Results are the fields of Python's dataclasses.

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};

use super::convert::{AnyOutcome, Codes, Floats, Predictors, from_json, sampling};
use super::runtime::Runtime;
use crate::cutpoint::{self, MaxstatTest, Screened, TestOptions};
use crate::error::Error;

/// `_cutpoint.Study` in Python.
#[derive(FromPyObject)]
pub(super) struct Study<'py> {
    y: AnyOutcome,
    options: String,
    adjust: Option<Predictors<'py>>,
    strata: Option<Codes<'py>>,
    weights: Option<Floats<'py>>,
    clusters: Option<Codes<'py>>,
}

impl Study<'_> {
    fn options(&self) -> PyResult<TestOptions> {
        let mut options: TestOptions = from_json(&self.options)?;
        if let Some(covariates) = &self.adjust {
            options = options.adjust(&covariates.table()?);
        }
        if let Some(strata) = &self.strata {
            options = options.strata(strata.as_slice()?);
        }
        Ok(options.sampling(sampling(&self.weights, &self.clusters)?))
    }
}

fn untestable() -> Error {
    Error::NotEstimable("a test is of one cause or class".into())
}

#[pyfunction]
pub(super) fn maxstat_test<'py>(
    py: Python<'py>,
    x: Floats,
    study: Study,
) -> PyResult<Bound<'py, PyDict>> {
    let (x, y, options) = (x.as_slice()?, &study.y, study.options()?);
    let test = Runtime::one_thread().run(py, || match y {
        AnyOutcome::Survival(y) => cutpoint::maxstat_test(x, y, &options),
        AnyOutcome::Numeric(y) => cutpoint::maxstat_test_numeric(x, y, &options),
        _ => Err(untestable()),
    })?;
    fields_of(py, test)
}

/// If `is_class`, the numbers are the indicator of a class.
#[pyfunction]
pub(super) fn find_cutpoint<'py>(
    py: Python<'py>,
    x: Floats,
    study: Study,
    is_class: bool,
    level: f64,
) -> PyResult<Bound<'py, PyDict>> {
    let (x, y, options) = (x.as_slice()?, &study.y, study.options()?);
    let found = Runtime::one_thread().run(py, || match y {
        AnyOutcome::Survival(y) => cutpoint::find_cutpoint(x, y, level, &options),
        AnyOutcome::Numeric(y) if is_class => {
            cutpoint::find_cutpoint_of_cases(x, y, level, &options)
        }
        AnyOutcome::Numeric(y) => cutpoint::find_cutpoint_numeric(x, y, level, &options),
        _ => Err(untestable()),
    })?;
    let fields = PyDict::new(py);
    fields.set_item("cutpoint", found.cutpoint)?;
    fields.set_item("cutpoint_interval", found.cutpoint_interval)?;
    fields.set_item("n_lower", found.n_lower)?;
    fields.set_item("n_upper", found.n_upper)?;
    fields.set_item("naive_effect", found.naive_effect)?;
    fields.set_item("naive_interval", found.naive_interval)?;
    fields.set_item("effect", found.effect)?;
    fields.set_item("effect_interval", found.effect_interval)?;
    fields.set_item("trend_fits_as_well", found.trend_fits_as_well)?;
    fields.set_item("test", fields_of(py, found.test)?)?;
    Ok(fields)
}

fn fields_of(py: Python, test: MaxstatTest) -> PyResult<Bound<PyDict>> {
    let fields = PyDict::new(py);
    fields.set_item("variance", test.variance.name())?;
    fields.set_item("n_left_out", test.n_left_out)?;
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
    study: Study,
    runtime: Runtime,
) -> PyResult<Bound<'py, PyDict>> {
    let (x, y, options) = (x.table()?, &study.y, study.options()?);
    let results = runtime.run(py, || match y {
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
    let variance = |result: &Option<Screened>| {
        result.as_ref().map(|result| PyString::intern(py, result.variance.name()))
    };
    fields.set_item("variance", Vec::from_iter(results.iter().map(variance)))?;
    fields.set_item("pvalue", floats(|result| result.pvalue))?;
    fields.set_item("log_pvalue", floats(|result| result.log_pvalue))?;
    fields.set_item("fdr", floats(|result| result.fdr))?;
    fields.set_item(
        "n_cuts",
        PyArray1::from_iter(py, results.iter().map(|r| r.as_ref().map_or(0, |r| r.n_cuts as i64))),
    )?;
    Ok(fields)
}
