//! The integrated Brier score of the training rows' incidences, summed over causes.

use std::ops::Range;

use super::predict::leaf_curves;
use crate::error::Result;
use crate::forest::Loss;
use crate::stats::metrics::Brier;
use crate::stats::time_grid::TimeGrid;
use crate::stats::{CompetingRisks, Timeline, Times, require_cause};
use crate::survival::baseline::HazardLoss;
use crate::tree::Tree;

/// The loss of the rows on the timeline, for one cause or summed over all.
pub(super) fn loss<'a>(
    y: &'a CompetingRisks,
    cause: Option<usize>,
    timeline: &Timeline,
) -> Result<Box<dyn Loss + 'a>> {
    require_cause(cause.unwrap_or(0), y.causes().len())?;
    if timeline.has_delayed_entry() {
        return Ok(Box::new(HazardLoss::new(timeline, y.n_rows(), cause)));
    }
    Ok(Box::new(IncidenceLoss::new(y, cause, &timeline.rows, &timeline.times)?))
}

pub(super) struct IncidenceLoss<'a> {
    y: &'a CompetingRisks,
    causes: Range<usize>,
    brier: Brier<'a>,
    grid: TimeGrid,
}

impl<'a> IncidenceLoss<'a> {
    /// For one cause, or for all.
    pub fn new(
        y: &'a CompetingRisks,
        cause: Option<usize>,
        included: &[u32],
        training_times: &Times,
    ) -> Result<Self> {
        let causes = cause.map_or(0..y.causes().len(), |cause| cause..cause + 1);
        let brier = Brier::of_training(y.any_cause(), included)?;
        Ok(Self { y, causes, grid: TimeGrid::new(&brier.times, training_times)?, brier })
    }

    /// `spared` is one minus the incidence.
    pub fn error_of_cause(&self, row: usize, cause: usize, spared: &[f64]) -> f64 {
        self.brier.integrated_error(row, self.y.cause_of(row) != Some(cause), spared)
    }
}

impl Loss for IncidenceLoss<'_> {
    fn width(&self) -> usize {
        self.causes.len() * self.brier.times.len()
    }

    fn tabulate(&self, tree: &Tree) -> Vec<f64> {
        let mut table = vec![0.0; tree.n_leaves() * self.width()];
        for (cause, start) in self.causes.clone().zip((0..).step_by(self.brier.times.len())) {
            let curves = leaf_curves(tree, self.y.causes().len(), Some(cause));
            curves.tabulate(&self.grid, &mut table[start..], self.width());
        }
        table
    }

    fn error(&self, row: usize, spared: &[f64]) -> f64 {
        let by_cause = self.causes.clone().zip(spared.chunks(self.brier.times.len()));
        by_cause.map(|(cause, spared)| self.error_of_cause(row, cause, spared)).sum()
    }
}
