//! The loss of the training rows, by which alpha is chosen and importance is measured.

use super::Leaves;
use super::leaves::HazardLoss;
use crate::error::Result;
use crate::events::{Cause, Events, TimeGrid};
use crate::forest::Loss;
use crate::metrics::Brier;
use crate::tree::Tree;

/// The loss summed over some causes. Unless the leaves are pooled, it is the score that `brier` makes.
pub(super) fn loss_of_leaves<'a>(
    y: &'a dyn Events,
    leaves: Leaves<'a>,
    causes: &[Cause],
    brier: &dyn Fn() -> Result<Brier>,
) -> Result<Box<dyn Loss + 'a>> {
    if let Some(loss) = HazardLoss::new(y, leaves, causes) {
        return Ok(Box::new(loss));
    }
    let causes = causes.iter().map(|&cause| (cause, y.rivals(cause))).collect();
    let brier = brier()?;
    let grid = TimeGrid::new(&brier.times, leaves.times)?;
    Ok(Box::new(IntegratedBrier { brier, grid, leaves, causes }))
}

/// The integrated Brier score, summed over some causes.
struct IntegratedBrier<'a> {
    brier: Brier,
    grid: TimeGrid,
    leaves: Leaves<'a>,
    /// Each cause with its rivals.
    causes: Vec<(Cause, Vec<bool>)>,
}

impl Loss for IntegratedBrier<'_> {
    fn n_values(&self) -> usize {
        self.causes.len() * self.grid.times.len()
    }

    fn tabulate(&self, tree: &Tree) -> Vec<f64> {
        let mut table = vec![0.0; tree.n_leaves() * self.n_values()];
        let (grid, mut buffer) = (&self.grid, Vec::new());
        for (&(cause, _), start) in self.causes.iter().zip((0..).step_by(grid.times.len())) {
            let steps = self.leaves.steps(tree, cause);
            for (leaf, row) in table[start..].chunks_mut(self.n_values()).enumerate() {
                grid.read(steps.of(leaf), 1.0, |step| step.survival, row, &mut buffer);
            }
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
