//! The integrated Brier score of the training rows.

use super::leaves::Encoding;
use crate::error::Result;
use crate::forest::Loss;
use crate::stats::metrics::{Brier, scoring_times};
use crate::stats::time_grid::TimeGrid;
use crate::stats::{Outcome, Times};
use crate::tree::Tree;

pub(super) struct BrierLoss<'a> {
    pub brier: Brier<'a>,
    pub grid: TimeGrid,
    leaves: Encoding,
}

impl<'a> BrierLoss<'a> {
    /// The `included` rows set the scoring times and the censoring curve.
    pub fn new(
        y: &'a Outcome,
        included: &[u32],
        training_times: &Times,
        leaves: Encoding,
    ) -> Result<Self> {
        let y_train = y.select(included);
        let times = scoring_times(&y_train);
        let brier = Brier::new(y, &times, Some(&y_train))?;
        Ok(Self { brier, grid: TimeGrid::new(&times, training_times)?, leaves })
    }
}

impl Loss for BrierLoss<'_> {
    fn width(&self) -> usize {
        self.brier.times.len()
    }

    fn tabulate(&self, tree: &Tree) -> Vec<f64> {
        let (curves, mut buffer) = (self.leaves.curves(tree), Vec::new());
        let mut table = vec![0.0; tree.n_leaves() * self.width()];
        for (leaf, survival) in table.chunks_mut(self.width()).enumerate() {
            self.grid.read(curves.of(leaf), 1.0, |step| step.survival, survival, &mut buffer);
        }
        table
    }

    fn error(&self, row: usize, survival: &[f64]) -> f64 {
        self.brier.integrated_error(row, survival)
    }
}
