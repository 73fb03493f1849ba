//! Hazards relative to that of all training rows: the risk score and the loss under delayed entry.
//!
//! Both are sums over the time at risk, so cutting a row into episodes changes neither.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::pooled::with_changes;
use crate::error::Result;
use crate::forest::{Loss, Pass};
use crate::outcomes::events::OnTimeline;
use crate::outcomes::events::Timeline;
use crate::outcomes::events::stats::counts;
use crate::tree::Tree;

/// A leaf's observed and expected events both start from this, so that their ratio is never 0 or infinite.
const PRIOR_EVENTS: f64 = 0.5;

/// Per cause, the Nelson-Aalen estimate before each time, and after the last.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Baseline(Vec<Vec<f64>>);

impl Baseline {
    pub fn new(timeline: &Timeline) -> Self {
        let mut hazards = vec![vec![0.0; timeline.times.len() + 1]; timeline.n_causes];
        for count in counts::count_by_cause(&timeline.samples, timeline, &mut Vec::new()) {
            hazards[count.cause as usize][count.time_rank as usize + 1] =
                f64::from(count.events) / f64::from(count.at_risk);
        }
        for hazards in &mut hazards {
            (1..hazards.len()).for_each(|rank| hazards[rank] += hazards[rank - 1]);
        }
        Self(hazards)
    }

    /// Whether a baseline that was read from a file has this shape.
    pub fn is_valid(&self, n_causes: usize, n_times: usize) -> bool {
        let is_hazard = |hazards: &Vec<f64>| {
            hazards.len() == n_times + 1
                && hazards.is_sorted()
                && hazards[0] == 0.0
                && hazards[n_times] <= n_times as f64
        };
        self.0.len() == n_causes && self.0.iter().all(is_hazard)
    }

    /// A leaf's events of a cause, over those expected of its time at risk.
    pub fn relative_hazard(&self, record: &[u8], cause: usize) -> f64 {
        let [observed, expected] = self.events(record, cause);
        observed / expected
    }

    /// Each row's observed over expected events of a cause, after pooling its leaves.
    pub fn pooled_ratios(&self, pass: &Pass, cause: usize) -> Result<Vec<f64>> {
        pass.by_blocks(1, 2, &|block, ratios: &mut [f64]| {
            let mut totals = vec![[0.0; 2]; block.len()];
            pass.for_each_leaf(block, &mut |leaf| {
                let [observed, expected] = self.events_per_row(leaf.tree, leaf.node, cause);
                leaf.rows().for_each(|row| {
                    totals[row] = [totals[row][0] + observed, totals[row][1] + expected]
                });
            })?;
            ratios
                .iter_mut()
                .zip(totals)
                .for_each(|(ratio, [observed, expected])| *ratio = observed / expected);
            Ok(())
        })
    }

    /// The cumulative hazard of a cause before each time, and after the last.
    pub fn hazards(&self, cause: usize) -> &[f64] {
        &self.0[cause]
    }

    fn events_per_row(&self, tree: &Tree, node: usize, cause: usize) -> [f64; 2] {
        let events = self.events(tree.record(tree.nodes[node].link as usize), cause);
        events.map(|events| events / f64::from(tree.n_samples[node].max(1)))
    }

    /// A leaf's observed and expected events.
    fn events(&self, record: &[u8], cause: usize) -> [f64; 2] {
        let (hazards, mut observed, mut expected) = (&self.0[cause], 0.0, 0.0f64);
        let hazard_from = |rank: usize| hazards[hazards.len() - 1] - hazards[rank];
        for (count, change) in with_changes(counts::decode(record, self.0.len())) {
            let (rank, events) = (count.time_rank as usize, f64::from(count.events));
            expected += change as f64 * hazard_from(rank) - events * hazard_from(rank + 1);
            observed += if count.cause as usize == cause { events } else { 0.0 };
        }
        [observed + PRIOR_EVENTS, expected.max(0.0) + PRIOR_EVENTS]
    }
}

/// A row's negative log-likelihood under its pooled relative hazard, minus that under the baseline.
///
/// One ratio stands for all times: with a ratio for each of several periods, alpha was chosen worse.
pub(crate) struct HazardLoss {
    baseline: Baseline,
    causes: Range<usize>,
    /// Per row, the ranks at which it is at risk, and the cause of its event.
    rows: Vec<(Range<usize>, Option<usize>)>,
}

impl HazardLoss {
    /// The loss for one cause, or summed over all. `n_rows` also counts the rows that are not on the timeline.
    pub fn new(timeline: &Timeline, n_rows: usize, cause: Option<usize>) -> Self {
        let mut rows = vec![(0..0, None); n_rows];
        for (&sample, &row) in timeline.samples.iter().zip(&timeline.rows) {
            let ranks = timeline.first_rank(sample) as usize..sample.time_rank() as usize + 1;
            rows[row as usize] = (ranks, sample.event().then(|| timeline.cause(sample) as usize));
        }
        let causes = cause.map_or(0..timeline.n_causes, |cause| cause..cause + 1);
        Self { baseline: Baseline::new(timeline), causes, rows }
    }

    /// A row's loss for one cause, if its hazard is `ratio` times the baseline.
    pub fn error_at(&self, row: usize, cause: usize, ratio: f64) -> f64 {
        let ((at_risk, event), hazards) = (&self.rows[row], self.baseline.hazards(cause));
        let of_event = if *event == Some(cause) { libm::log(ratio) } else { 0.0 };
        (ratio - 1.0) * (hazards[at_risk.end] - hazards[at_risk.start]) - of_event
    }
}

impl Loss for HazardLoss {
    fn n_values(&self) -> usize {
        2 * self.causes.len()
    }

    fn tabulate(&self, tree: &Tree) -> Vec<f64> {
        let mut table = vec![0.0; tree.n_leaves() * self.n_values()];
        for (node, leaf) in tree.nodes.iter().enumerate().filter(|(_, node)| node.is_leaf()) {
            let pairs = table[leaf.link as usize * self.n_values()..].as_chunks_mut::<2>().0;
            for (pair, cause) in pairs.iter_mut().zip(self.causes.clone()) {
                *pair = self.baseline.events_per_row(tree, node, cause);
            }
        }
        table
    }

    fn error(&self, row: usize, mean: &[f64]) -> f64 {
        let error = |(cause, [observed, expected]): (usize, &[f64; 2])| {
            self.error_at(row, cause, observed / expected)
        };
        self.causes.clone().zip(mean.as_chunks::<2>().0).map(error).sum()
    }
}
