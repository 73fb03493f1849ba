//! The integrated Brier score of the training rows.

use super::baseline::HazardLoss;
use super::leaves::Encoding;
use crate::error::Result;
use crate::forest::Loss;
use crate::stats::metrics::Brier;
use crate::stats::time_grid::TimeGrid;
use crate::stats::{Outcome, Timeline, Times};
use crate::tree::Tree;

/// The loss of the rows on the timeline. Its times are `training_times`, but for a model of version 1.
pub(super) fn loss<'a>(
    y: &'a Outcome,
    timeline: &Timeline,
    training_times: &Times,
    leaves: Encoding,
) -> Result<Box<dyn Loss + 'a>> {
    if timeline.has_delayed_entry() {
        return Ok(Box::new(HazardLoss::new(timeline, y.n_rows(), None)));
    }
    Ok(Box::new(BrierLoss::new(y, &timeline.rows, training_times, leaves)?))
}

pub(super) struct BrierLoss<'a> {
    brier: Brier<'a>,
    grid: TimeGrid,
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
