//! Bindings of risk groups.

use pyo3::prelude::*;

use super::convert::{
    AnyOutcome, Array, Dict, Predictors, array, fields, from_json, texts, to_json,
};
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
        let test = self.study.options()?;
        Ok(GroupOptions { test, alpha, max_groups, min_group_size, level, time, n_resamples })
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

fn row_of(own: &Group) -> (&str, usize, Option<usize>, [f64; 6]) {
    (&own.rule, own.n_rows, own.n_events, numbers_of(own.estimate))
}

#[pyfunction]
pub fn find_groups(py: Python, x: Predictors, search: Search, runtime: Runtime) -> Dict {
    let (x, y, options) = (x.table()?, search.outcome()?, search.options()?);
    let found = runtime.run(py, || crate::find_groups(&x, y, &options))?;
    let split = |own: GroupSplit| {
        let GroupSplit { within, n_rows, feature, cutpoint, sides, log_pvalue, stability, .. } =
            own;
        (within, n_rows, feature, cutpoint, sides, log_pvalue, stability, own.resampled_cutpoints)
    };
    fields! { py,
        groups: Vec::from_iter(found.groups.iter().map(row_of)),
        splits: Vec::from_iter(found.splits.into_iter().map(split)),
        time: found.time,
        pvalue: found.pvalue,
        is_limited: found.is_limited,
        n_left_out: found.n_left_out,
        adjusted: found.adjusted,
        partition: to_json(&found.partition)?,
        doubts: texts(&found.doubts),
    }
}

#[pyfunction]
pub fn apply_groups(py: Python, partition: &str, x: Predictors) -> Array<isize> {
    let groups = from_json::<Partition>(partition)?.apply(&x.table()?)?;
    array(py, groups.into_iter().map(|own| own as isize).collect())
}

#[pyfunction]
pub fn assess_groups(py: Python, partition: &str, x: Predictors, search: Search) -> Dict {
    let (partition, x, y, options) =
        (from_json(partition)?, x.table()?, search.outcome()?, search.options()?);
    let found = Runtime::one_thread()
        .run(py, || crate::analyses::assess_groups(&partition, &x, y, &options))?;
    let groups = Vec::from_iter(found.groups.iter().map(row_of));
    fields! { py, groups: groups, pvalue: found.pvalue, doubts: texts(&found.doubts) }
}
