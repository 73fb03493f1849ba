//! Bindings for growing a forest in pieces.

use pyo3::prelude::*;
use pyo3::types::PyBytes;

use super::convert::{PyTraining, with_outcome};
use super::model::PyModel;
use super::runtime::Runtime;
use crate::Trainer;
use crate::data::Aligned;
use crate::error::Result;
use crate::forest::tune::Search;
use crate::forest::{Choice, Response, TreeBatch, fit};

/// The part of a distributed fit that stays with the client.
#[pyclass(module = "maxstat_forest._core")]
pub(super) struct Assembly(Search);

#[pymethods]
impl Assembly {
    /// Fails as a fit would, without encoding anything.
    #[new]
    fn new(training: PyTraining) -> PyResult<Self> {
        let (x, sampling, options) = training.read()?;
        let x = Aligned::for_training(&x)?;
        let plan = with_outcome!(&training.y, |y| fit::prepare(&x, y, &sampling, &options)?.0.plan);
        Ok(Self(Search::new(&plan)?))
    }

    /// The number of trees and the alpha of the pilot to be assessed next, if any.
    fn next_pilot(&self) -> Option<(usize, f64)> {
        self.0.next_alpha().map(|alpha| (self.0.n_trees, alpha))
    }

    /// Returns whether it is the best so far.
    fn assess_pilot(
        &mut self,
        py: Python,
        training: PyTraining,
        batches: Vec<Bound<PyBytes>>,
        runtime: Runtime,
    ) -> PyResult<bool> {
        let (x, sampling, options) = training.read()?;
        let (y, batches) = (&training.y, borrow(&batches));
        runtime.run(py, || {
            let x = Aligned::for_training(&x)?;
            with_outcome!(y, |y| {
                let (setup, target) = fit::prepare(&x, y, &sampling, &options)?;
                let pilot = fit::join(read(batches)?, self.0.n_trees, &x, &target)?;
                self.0.assess(&pilot, &x, &setup.plan, &*y.loss(&target)?)
            })
        })
    }

    fn alpha(&self) -> f64 {
        self.0.choice().alpha
    }

    fn merge(
        &self,
        py: Python,
        training: PyTraining,
        batches: Vec<Bound<PyBytes>>,
        runtime: Runtime,
    ) -> PyResult<PyModel> {
        let (x, sampling, options) = training.read()?;
        let (y, batches) = (&training.y, borrow(&batches));
        runtime.run(py, || {
            let (x, choice) = (Aligned::for_training(&x)?, Some(self.0.choice()));
            let batches = read(batches)?;
            Ok(with_outcome!(y, |y| fit::merge(&x, y, &sampling, &options, batches, choice)?
                .into()))
        })
    }
}

fn borrow<'a>(batches: &'a [Bound<PyBytes>]) -> Vec<&'a [u8]> {
    batches.iter().map(|batch| batch.as_bytes()).collect()
}

fn read(batches: Vec<&[u8]>) -> Result<Vec<TreeBatch>> {
    batches.into_iter().map(TreeBatch::from_bytes).collect()
}

/// Encodes the data once, then grows each range and alpha that `exchange` answers with, and hands
/// it the batch, until it answers None. The arrays are borrowed, so this lasts as long as they are used.
#[pyfunction]
pub fn serve_batches(
    py: Python,
    training: PyTraining,
    runtime: Runtime,
    exchange: Bound<PyAny>,
) -> PyResult<()> {
    with_outcome!(&training.y, |y| serve(py, &training, y, &runtime, &exchange))
}

fn serve<Y: Response>(
    py: Python,
    training: &PyTraining,
    y: &Y,
    runtime: &Runtime,
    exchange: &Bound<PyAny>,
) -> PyResult<()> {
    let (x, sampling, options) = training.read()?;
    let mut request: Option<(usize, usize, f64)> = exchange.call1((py.None(),))?.extract()?;
    let trainer = runtime.run(py, || Trainer::with_sampling(&x, y, &sampling, &options))?;
    while let Some((start, stop, alpha)) = request {
        let choice = Choice { alpha, alpha_losses: Vec::new() };
        let batch = runtime.run(py, || trainer.grow_at(start..stop, choice)?.to_bytes())?;
        request = exchange.call1((PyBytes::new(py, &batch),))?.extract()?;
    }
    Ok(())
}
