//! The loss of the training rows, by which alpha is chosen and importance is measured.

use super::Leaves;
use super::leaves::HazardLoss;
use crate::error::Result;
use crate::events::{Cause, Events, Outcome, TimeGrid, Times};
use crate::forest::Loss;
use crate::metrics::{Brier, IntervalLikelihood};
use crate::tree::Tree;

/// The loss summed over some causes. Unless the leaves are pooled, it is a [`CurveMetric`].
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
    let metric = CurveMetric::new(y.any_cause(), leaves.times, brier)?;
    let grid = TimeGrid::new(metric.times(), leaves.times)?;
    Ok(Box::new(CurveLoss { metric, grid, leaves, causes }))
}

/// The error of one row's curve.
pub(crate) enum CurveMetric {
    Brier(Brier),
    Intervals(IntervalLikelihood),
}

impl CurveMetric {
    /// It is the integrated score that `brier` makes, unless the events fell within intervals.
    pub fn new(y: &Outcome, training: &Times, brier: &dyn Fn() -> Result<Brier>) -> Result<Self> {
        let Some(intervals) = y.intervals() else { return brier().map(Self::Brier) };
        Ok(Self::Intervals(IntervalLikelihood::new(intervals, training)))
    }

    /// Those at which it reads a curve.
    pub fn times(&self) -> &[f64] {
        match self {
            Self::Brier(own) => &own.times,
            Self::Intervals(own) => &own.times,
        }
    }

    #[inline]
    pub fn error(&self, row: usize, is_rival: bool, spared: &[f64]) -> f64 {
        match self {
            Self::Brier(own) => own.integrated_error(row, is_rival, spared),
            Self::Intervals(own) => own.error(row, spared),
        }
    }
}

/// That error, summed over some causes.
struct CurveLoss<'a> {
    metric: CurveMetric,
    grid: TimeGrid,
    leaves: Leaves<'a>,
    /// Each cause with its rivals.
    causes: Vec<(Cause, Vec<bool>)>,
}

impl Loss for CurveLoss<'_> {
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
        by_cause.map(|((_, rivals), spared)| self.metric.error(row, rivals[row], spared)).sum()
    }
}
