//! A row's hazard relative to the baseline, from its pooled leaves, and the loss of that.

use std::ops::Range;

use super::baseline::PRIOR_EVENTS;
use super::{Baseline, Leaves};
use crate::error::Result;
use crate::events::{Cause, Events};
use crate::forest::{Loss, Pass};
use crate::tree::Tree;

impl Baseline {
    /// Each row's observed over expected events of a cause, after pooling its leaves.
    pub fn pooled_ratios(&self, leaves: Leaves, pass: &Pass, cause: usize) -> Result<Vec<f64>> {
        let events =
            |tree: usize, node| self.events_per_row(leaves, &pass.trees[tree], node, cause);
        let events = pass.once_per_leaf(&events)?;
        let totals = pass.by_blocks(1, 2, &|block, totals: &mut [[f64; 2]]| {
            pass.for_each_leaf(block, &mut |leaf| {
                let [observed, expected] = events(leaf.tree_index, leaf.node);
                for row in leaf.rows() {
                    totals[row] = [totals[row][0] + observed, totals[row][1] + expected];
                }
            })
        })?;
        Ok(totals.iter().map(|[observed, expected]| observed / expected).collect())
    }

    fn events_per_row(&self, leaves: Leaves, tree: &Tree, node: usize, cause: usize) -> [f64; 2] {
        let record = tree.record(tree.leaf_at(node));
        let size = f64::from(leaves.size(tree, node));
        let weight = leaves.leaf_weight()(record).unwrap_or(size);
        let events = leaves.events(self, record, cause);
        events.map(|events| (events * (weight / size) + PRIOR_EVENTS) / weight)
    }
}

/// A row's negative log-likelihood under its pooled relative hazard, minus that under the baseline.
///
/// One ratio stands for all times: with a ratio for each of several periods, alpha was chosen worse.
pub(crate) struct HazardLoss<'a> {
    leaves: Leaves<'a>,
    baseline: &'a Baseline,
    /// Per row, the ranks of the training times at which it is at risk.
    at_risk: Vec<Range<usize>>,
    /// Each cause, with whether each row had it.
    causes: Vec<(Cause, Vec<bool>)>,
}

impl<'a> HazardLoss<'a> {
    /// The loss summed over these causes. It is `None` unless the leaves are pooled.
    pub fn new(y: &dyn Events, leaves: Leaves<'a>, causes: &[Cause]) -> Option<Self> {
        let (baseline, outcome) = (leaves.baseline?, y.any_cause());
        let ranks = |(row, &time): (usize, &f64)| {
            let end = leaves.times.count_until(time);
            let start = outcome.entry().map_or(0, |entry| leaves.times.count_until(entry[row]));
            start.min(end)..end
        };
        let at_risk = outcome.time().iter().enumerate().map(ranks).collect();
        let causes = causes.iter().map(|&cause| (cause, y.cases(cause))).collect();
        Some(Self { leaves, baseline, at_risk, causes })
    }

    /// A row's loss for the cause at this place among its own, if the row's hazard is `ratio` times
    /// the baseline.
    pub fn error_at(&self, row: usize, place: usize, ratio: f64) -> f64 {
        let ((cause, events), at_risk) = (&self.causes[place], &self.at_risk[row]);
        let hazards = self.baseline.hazards(cause.index());
        let of_event = if events[row] { libm::log(ratio) } else { 0.0 };
        (ratio - 1.0) * (hazards[at_risk.end] - hazards[at_risk.start]) - of_event
    }
}

impl Loss for HazardLoss<'_> {
    fn n_values(&self) -> usize {
        2 * self.causes.len()
    }

    fn tabulate(&self, tree: &Tree) -> Vec<f64> {
        let mut table = vec![0.0; tree.n_leaves() * self.n_values()];
        for (node, leaf) in tree.leaves() {
            let pairs = table[leaf.link as usize * self.n_values()..].as_chunks_mut::<2>().0;
            for (pair, (cause, _)) in pairs.iter_mut().zip(&self.causes) {
                *pair = self.baseline.events_per_row(self.leaves, tree, node, cause.index());
            }
        }
        table
    }

    fn error(&self, row: usize, mean: &[f64]) -> f64 {
        let error = |(place, [observed, expected]): (usize, &[f64; 2])| {
            self.error_at(row, place, observed / expected)
        };
        mean.as_chunks::<2>().0.iter().enumerate().map(error).sum()
    }
}
