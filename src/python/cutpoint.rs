//! Bindings of the stand-alone tests. Results are the fields of Python's dataclasses.

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::PyString;

use super::convert::{
    AnyOutcome, Dict, Floats, Labels, Predictors, fields, floats, from_json, sampling, texts,
};
use super::runtime::Runtime;
use crate::error::Error;
use crate::{Adjustment, GroupEstimate, MaxstatTest, Screened, TestOptions};

/// `_cutpoint.Study` in Python.
#[derive(FromPyObject)]
pub(super) struct PyStudy<'py> {
    pub y: AnyOutcome,
    options: String,
    adjust: Option<Predictors<'py>>,
    strata: Option<Labels<'py>>,
    weights: Option<Floats<'py>>,
    clusters: Option<Labels<'py>>,
    treatment: Option<PyReadonlyArray1<'py, bool>>,
}

impl PyStudy<'_> {
    pub fn options(&self) -> PyResult<TestOptions> {
        let mut options: TestOptions = from_json(&self.options)?;
        if let Some(covariates) = &self.adjust {
            options = options.adjust(&covariates.table()?);
        }
        if let Some(strata) = &self.strata {
            options = options.strata(strata.as_slice()?);
        }
        if let Some(treatment) = &self.treatment {
            options = options.treatment(treatment.as_slice()?.iter().copied());
        }
        Ok(options.sampling(sampling(&self.weights, &self.clusters)?))
    }
}

/// The naive estimate with its bounds, and the corrected one with its bounds.
pub(super) fn numbers_of(own: GroupEstimate) -> [f64; 6] {
    let ((naive_lower, naive_upper), (lower, upper)) = (own.naive_interval, own.interval);
    [own.naive, naive_lower, naive_upper, own.estimate, lower, upper]
}

pub(super) fn untestable() -> Error {
    Error::NotEstimable("a test is of one cause or class".into())
}

#[pyfunction]
pub fn maxstat_test(py: Python, x: Floats, study: PyStudy) -> Dict {
    let (x, y, options) = (x.as_slice()?, &study.y, study.options()?);
    let test = Runtime::one_thread().run(py, || match y {
        AnyOutcome::Survival(y) => crate::maxstat_test(x, y, &options),
        AnyOutcome::Numeric(y) => crate::maxstat_test_numeric(x, y, &options),
        _ => Err(untestable()),
    })?;
    fields_of(py, test)
}

/// If `is_class`, the numbers are the indicator of a class.
#[pyfunction]
pub fn find_cutpoint(py: Python, x: Floats, study: PyStudy, is_class: bool, level: f64) -> Dict {
    let (x, y, options) = (x.as_slice()?, &study.y, study.options()?);
    let found = Runtime::one_thread().run(py, || match y {
        AnyOutcome::Survival(y) => crate::find_cutpoint(x, y, level, &options),
        AnyOutcome::Numeric(y) if is_class => crate::find_cutpoint_of_cases(x, y, level, &options),
        AnyOutcome::Numeric(y) => crate::find_cutpoint_numeric(x, y, level, &options),
        _ => Err(untestable()),
    })?;
    fields! { py,
        cutpoint: found.cutpoint,
        cutpoint_interval: found.cutpoint_interval,
        n_lower: found.n_lower,
        n_upper: found.n_upper,
        naive_effect: found.naive_effect,
        naive_interval: found.naive_interval,
        effect: found.effect,
        effect_interval: found.effect_interval,
        trend_fits_as_well: found.trend_fits_as_well,
        treatment_effects: found.treatment_effects.map(|both| both.map(numbers_of)),
        test: fields_of(py, found.test)?,
    }
}

fn fields_of(py: Python, test: MaxstatTest) -> Dict {
    fields! { py,
        variance: test.variance.name(),
        adjustment: test.adjustment.map(Adjustment::name),
        n_left_out: test.n_left_out,
        statistic: test.statistic,
        cutpoint: test.cutpoint,
        pvalue: test.pvalue,
        log_pvalue: test.log_pvalue,
        n_samples: test.n_samples,
        cutpoints: test.cutpoints.into_pyarray(py),
        statistics: test.statistics.into_pyarray(py),
        doubts: texts(&test.doubts),
    }
}

#[pyfunction]
pub fn maxstat_screen(py: Python, x: Predictors, study: PyStudy, runtime: Runtime) -> Dict {
    let (x, y, options) = (x.table()?, &study.y, study.options()?);
    let results = runtime.run(py, || match y {
        AnyOutcome::Survival(y) => crate::maxstat_screen(&x, y, &options),
        AnyOutcome::Numeric(y) => crate::maxstat_screen_numeric(&x, y, &options),
        _ => Err(untestable()),
    })?;
    let floats = |field: fn(&Screened) -> f64| floats(py, &results, field);
    let label = |(column, result): (usize, &Option<Screened>)| {
        let index = Some(result.as_ref()?.cutpoint).filter(|cutpoint| cutpoint.is_finite())?;
        x.schema.categories.get(&column)?.labels.get(index as usize)
    };
    let variance =
        |own: &Option<Screened>| Some(PyString::intern(py, own.as_ref()?.variance.name()));
    let adjustment =
        |own: &Option<Screened>| Some(PyString::intern(py, own.as_ref()?.adjustment?.name()));
    let n_cuts = results.iter().map(|own| own.as_ref().map_or(0, |own| own.n_cuts as i64));
    fields! { py,
        statistic: floats(|result| result.statistic),
        cutpoint: floats(|result| result.cutpoint),
        cutpoint_label: Vec::from_iter(results.iter().enumerate().map(label)),
        variance: Vec::from_iter(results.iter().map(variance)),
        adjustment: Vec::from_iter(results.iter().map(adjustment)),
        pvalue: floats(|result| result.pvalue),
        log_pvalue: floats(|result| result.log_pvalue),
        fdr: floats(|result| result.fdr),
        direction: PyArray1::from_iter(py, results.iter().map(|own| own.as_ref().map_or(0, |own| own.direction))),
        effect: floats(|result| result.effect),
        frequency: floats(|result| result.frequency.unwrap_or(f64::NAN)),
        n_cuts: PyArray1::from_iter(py, n_cuts),
        doubts: texts(results.iter().flatten().next().map_or(&[], |result| &result.doubts)),
    }
}
