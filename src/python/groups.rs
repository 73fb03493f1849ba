//! Bindings of risk groups.

use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::convert::{AnyOutcome, Predictors, fields, from_json, texts, to_json};
use super::cutpoint::{PyStudy, numbers_of, untestable};
use super::runtime::Runtime;
use crate::analyses::Partition;
use crate::error::Result;
use crate::{Group, GroupOptions, GroupOutcome, GroupSplit};

/// `_groups.Search` in Python.
#[derive(FromPyObject)]
pub(super) struct Search<'py> {
    study: PyStudy<'py>,
    /// With competing risks, all the causes and the index of the one that the study tests.
    causes: Option<(AnyOutcome, usize)>,
    alpha: f64,
    max_groups: usize,
    min_group_size: usize,
    level: f64,
    time: Option<f64>,
    n_resamples: Option<usize>,
}

impl Search<'_> {
    fn options(&self) -> PyResult<GroupOptions> {
        let Self { alpha, max_groups, min_group_size, level, time, n_resamples, .. } = *self;
        Ok(GroupOptions {
            test: self.study.options()?,
            alpha,
            max_groups,
            min_group_size,
            level,
            time,
            n_resamples,
        })
    }

    fn outcome(&self) -> Result<GroupOutcome<'_>> {
        match (&self.causes, &self.study.y) {
            (Some((AnyOutcome::Competing(y), cause)), _) => Ok(GroupOutcome::Cause(y, *cause)),
            (_, AnyOutcome::Survival(y)) => Ok(y.into()),
            (_, AnyOutcome::Numeric(y)) => Ok(y.into()),
            _ => Err(untestable()),
        }
    }
}

type GroupRow<'a> = (&'a str, usize, Option<usize>, [f64; 6]);

fn rows_of(groups: &[Group]) -> Vec<GroupRow<'_>> {
    groups
        .iter()
        .map(|own| (own.rule.as_str(), own.n_rows, own.n_events, numbers_of(own.estimate)))
        .collect()
}

#[pyfunction]
pub(super) fn find_groups<'py>(
    py: Python<'py>,
    x: Predictors,
    search: Search,
    runtime: Runtime,
) -> PyResult<Bound<'py, PyDict>> {
    let (x, y, options) = (x.table()?, search.outcome()?, search.options()?);
    let found = runtime.run(py, || crate::find_groups(&x, y, &options))?;
    let split = |own: GroupSplit| {
        (
            own.within,
            own.n_rows,
            own.feature,
            own.cutpoint,
            own.sides,
            own.log_pvalue,
            own.stability,
            own.resampled_cutpoints,
        )
    };
    Ok(fields! { py,
        groups: rows_of(&found.groups),
        splits: Vec::from_iter(found.splits.into_iter().map(split)),
        time: found.time,
        pvalue: found.pvalue,
        is_limited: found.is_limited,
        n_left_out: found.n_left_out,
        adjusted: found.adjusted,
        partition: to_json(&found.partition)?,
        doubts: texts(&found.doubts),
    })
}

#[pyfunction]
pub(super) fn apply_groups<'py>(
    py: Python<'py>,
    partition: &str,
    x: Predictors,
) -> PyResult<Bound<'py, PyArray1<isize>>> {
    let groups = from_json::<Partition>(partition)?.apply(&x.table()?)?;
    Ok(PyArray1::from_iter(py, groups.into_iter().map(|own| own as isize)))
}

#[pyfunction]
pub(super) fn assess_groups<'py>(
    py: Python<'py>,
    partition: &str,
    x: Predictors,
    search: Search,
) -> PyResult<Bound<'py, PyDict>> {
    let (partition, x, y, options) =
        (from_json(partition)?, x.table()?, search.outcome()?, search.options()?);
    let found = Runtime::one_thread()
        .run(py, || crate::analyses::assess_groups(&partition, &x, y, &options))?;
    Ok(
        fields! { py, groups: rows_of(&found.groups), pvalue: found.pvalue, doubts: texts(&found.doubts) },
    )
}
