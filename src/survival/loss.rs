//! The integrated Brier score of the training rows.

use super::leaves::Encoding;
use crate::error::Result;
use crate::forest::Loss;
use crate::stats::metrics::Brier;
use crate::stats::time_grid::TimeGrid;
use crate::stats::{Outcome, Times};
use crate::tree::Tree;

pub(super) struct BrierLoss<'a> {
    pub brier: Brier<'a>,
    pub grid: TimeGrid,
    leaves: Encoding,
}

impl<'a> BrierLoss<'a> {
    pub fn new(
        y: &'a Outcome,
        included: &[u32],
        training_times: &Times,
        leaves: Encoding,
    ) -> Result<Self> {
        let brier = Brier::of_training(y, included)?;
        Ok(Self { grid: TimeGrid::new(&brier.times, training_times)?, brier, leaves })
    }
}

impl Loss for BrierLoss<'_> {
    fn width(&self) -> usize {
        self.brier.times.len()
    }

    fn tabulate(&self, tree: &Tree) -> Vec<f64> {
        let mut table = vec![0.0; tree.n_leaves() * self.width()];
        self.leaves.curves(tree).tabulate(&self.grid, &mut table, self.width());
        table
    }

    fn error(&self, row: usize, survival: &[f64]) -> f64 {
        self.brier.integrated_error(row, false, survival)
    }
}
