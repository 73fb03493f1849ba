//! The loss of the training rows, by which alpha is chosen and importance is measured.

use super::leaves::{HazardLoss, Leaves};
use super::metrics::Brier;
use super::stats::time_grid::TimeGrid;
use super::{Cause, Events, Timeline};
use crate::error::Result;
use crate::forest::Loss;
use crate::tree::Tree;

/// The loss of the rows on the timeline, for the cause with this index or summed over all causes.
pub(super) fn loss<'a>(
    y: &'a dyn Events,
    timeline: &Timeline,
    leaves: Leaves<'a>,
    cause: Option<usize>,
) -> Result<Box<dyn Loss + 'a>> {
    let causes =
        cause.map_or(Ok(leaves.causes()), |index| leaves.cause(index).map(|one| vec![one]))?;
    if timeline.has_delayed_entry() {
        return Ok(Box::new(HazardLoss::new(timeline, y.any_cause().n_rows(), cause)));
    }
    let brier = Brier::of_training(y.any_cause(), &timeline.rows)?;
    let causes = causes.into_iter().map(|cause| (cause, y.rivals(cause))).collect();
    Ok(Box::new(BrierLoss {
        grid: TimeGrid::new(&brier.times, leaves.times)?,
        brier,
        leaves,
        causes,
    }))
}

/// The integrated Brier score, summed over some causes.
struct BrierLoss<'a> {
    brier: Brier<'a>,
    grid: TimeGrid,
    leaves: Leaves<'a>,
    /// Each cause with its rivals.
    causes: Vec<(Cause, Vec<bool>)>,
}

impl Loss for BrierLoss<'_> {
    fn n_values(&self) -> usize {
        self.causes.len() * self.grid.times.len()
    }

    fn tabulate(&self, tree: &Tree) -> Vec<f64> {
        let mut table = vec![0.0; tree.n_leaves() * self.n_values()];
        for (&(cause, _), start) in self.causes.iter().zip((0..).step_by(self.grid.times.len())) {
            self.leaves.steps(tree, cause).tabulate(
                &self.grid,
                &mut table[start..],
                self.n_values(),
            );
        }
        table
    }

    fn error(&self, row: usize, spared: &[f64]) -> f64 {
        let by_cause = self.causes.iter().zip(spared.chunks(self.grid.times.len()));
        by_cause
            .map(|((_, rivals), spared)| self.brier.integrated_error(row, rivals[row], spared))
            .sum()
    }
}
