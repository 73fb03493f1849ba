//! Bindings for growing a forest in pieces.

use pyo3::prelude::*;
use pyo3::types::PyBytes;

use super::convert::{Training, from_json};
use super::model::Model;
use super::runtime::Runtime;
use crate::data::Aligned;
use crate::forest::{Forest, Trainer, TreeBatch};
use crate::tree::Plan;

/// Fails as a fit would, without encoding anything.
#[pyfunction]
pub(super) fn check_training(training: Training) -> PyResult<()> {
    let Training { x, y, options, .. } = &training;
    Ok(Plan::new(
        &Aligned::for_training(&x.table()?)?,
        &y.0,
        training.weights()?,
        &from_json(options)?,
    )
    .map(drop)?)
}

/// Encodes the data once, then grows each range that `exchange` answers with, and hands it the
/// batch, until it answers None. The arrays are borrowed, so this lasts as long as they are used.
#[pyfunction]
pub(super) fn serve_batches(
    py: Python,
    training: Training,
    runtime: Runtime,
    exchange: Bound<PyAny>,
) -> PyResult<()> {
    let (x, y, weights, options) =
        (training.x.table()?, &training.y.0, training.weights()?, from_json(&training.options)?);
    let mut request: Option<(usize, usize)> = exchange.call1((py.None(),))?.extract()?;
    let trainer = runtime.run(py, || Trainer::new(&x, y, weights, &options))?;
    while let Some((start, stop)) = request {
        let batch = runtime.run(py, || trainer.grow(start..stop)?.to_bytes())?;
        request = exchange.call1((PyBytes::new(py, &batch),))?.extract()?;
    }
    Ok(())
}

#[pyfunction]
pub(super) fn merge_batches(
    py: Python,
    training: Training,
    batches: Vec<Bound<PyBytes>>,
    runtime: Runtime,
) -> PyResult<Model> {
    let (x, y, weights, options) =
        (training.x.table()?, &training.y.0, training.weights()?, from_json(&training.options)?);
    let batches: Vec<_> = batches.iter().map(|batch| batch.as_bytes()).collect();
    runtime.run(py, || {
        let batches: Vec<_> =
            batches.into_iter().map(TreeBatch::from_bytes).collect::<crate::Result<_>>()?;
        Forest::merge(&x, y, weights, &options, batches).map(Model)
    })
}
