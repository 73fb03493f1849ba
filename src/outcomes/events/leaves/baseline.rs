//! Hazards relative to that of all training rows: the risk score, and the loss under delayed entry.
//!
//! Both are sums over the time at risk. So a short follow-up does not make a leaf look safe, and
//! cutting a row into episodes changes neither.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::Leaves;
use super::pooled::with_changes;
use crate::data::Sample;
use crate::error::Result;
use crate::forest::{Loss, Pass};
use crate::outcomes::events::stats::cox::running_totals;
use crate::outcomes::events::{Cause, Events, OnTimeline, Timeline, Times};
use crate::tree::Tree;

/// A leaf's observed and expected events both start from this, so that their ratio is never 0 or infinite.
pub(super) const PRIOR_EVENTS: f64 = 0.5;

/// Per cause, the Nelson-Aalen estimate before each time, and after the last.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Baseline(Vec<Vec<f64>>);

impl Baseline {
    pub fn new(timeline: &Timeline) -> Self {
        Self(timeline.hazards().iter().map(|steps| running_totals(steps)).collect())
    }

    pub fn of(hazards: Vec<Vec<f64>>) -> Self {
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

    /// The events of a cause among `samples`, over those expected of their time at risk.
    #[inline]
    pub fn relative_hazard(&self, samples: &[Sample], timeline: &Timeline, cause: usize) -> f64 {
        let (hazards, mut observed, mut expected) = (&self.0[cause], PRIOR_EVENTS, PRIOR_EVENTS);
        if timeline.weights.is_empty() && timeline.n_causes == 1 && !timeline.has_delayed_entry() {
            // This is the loop below for the usual design, without its look-ups.
            let n_events = samples.iter().filter(|sample| sample.event()).count();
            samples.iter().for_each(|sample| expected += hazards[sample.time_rank() as usize + 1]);
            return (observed + n_events as f64) / expected;
        }
        for &sample in samples {
            let (weight, is_own) =
                (timeline.weight(sample), timeline.cause(sample) as usize == cause);
            observed += weight * f64::from(u8::from(sample.event() & is_own));
            expected += weight
                * (hazards[sample.time_rank() as usize + 1]
                    - hazards[timeline.first_rank(sample) as usize]);
        }
        observed / expected
    }

    /// The cumulative hazard of the first cause, summed over the event times.
    pub fn summed_over_events(&self, times: &Times) -> f64 {
        self.0[0][1..]
            .iter()
            .zip(&times.has_event)
            .filter(|(_, has_event)| **has_event)
            .map(|(hazard, _)| hazard)
            .sum()
    }

    /// Each row's observed over expected events of a cause, after pooling its leaves.
    pub fn pooled_ratios(&self, leaves: Leaves, pass: &Pass, cause: usize) -> Result<Vec<f64>> {
        let events =
            |tree: usize, node| self.events_per_row(leaves, &pass.trees[tree], node, cause);
        let events = pass.once_per_leaf(&events)?;
        pass.by_blocks(1, 2, &|block, ratios: &mut [f64]| {
            let mut totals = vec![[0.0; 2]; block.len()];
            pass.for_each_leaf(block, &mut |leaf| {
                let [observed, expected] = events(leaf.tree_index, leaf.node);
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

    fn events_per_row(&self, leaves: Leaves, tree: &Tree, node: usize, cause: usize) -> [f64; 2] {
        let record = tree.record(tree.nodes[node].link as usize);
        let size = f64::from(leaves.size(tree, node));
        let weight = leaves.weight(record).unwrap_or(size);
        self.events(leaves, record, cause)
            .map(|events| (events * (weight / size) + PRIOR_EVENTS) / weight)
    }

    /// A pooled leaf's observed and expected events, in the units of its counts.
    pub(super) fn events(&self, leaves: Leaves, record: &[u8], cause: usize) -> [f64; 2] {
        let (hazards, mut observed, mut expected) = (&self.0[cause], 0.0, 0.0f64);
        let hazard_from = |rank: usize| hazards[hazards.len() - 1] - hazards[rank];
        for (count, change) in with_changes(leaves.counts(record)) {
            let (rank, events) = (count.time_rank as usize, f64::from(count.events));
            expected += change as f64 * hazard_from(rank) - events * hazard_from(rank + 1);
            observed += if count.cause as usize == cause { events } else { 0.0 };
        }
        [observed, expected.max(0.0)]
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
        let with_events = |&cause: &Cause| {
            (
                cause,
                y.rivals(cause)
                    .iter()
                    .zip(outcome.event())
                    .map(|(is_rival, event)| event & !is_rival)
                    .collect(),
            )
        };
        let at_risk = outcome.time().iter().enumerate().map(ranks).collect();
        Some(Self { leaves, baseline, at_risk, causes: causes.iter().map(with_events).collect() })
    }

    /// A row's loss for the cause at this place among its own, if the row's hazard is `ratio` times
    /// the baseline.
    pub fn error_at(&self, row: usize, place: usize, ratio: f64) -> f64 {
        let ((cause, events), at_risk) = (&self.causes[place], &self.at_risk[row]);
        let (hazards, of_event) = (
            self.baseline.hazards(cause.index()),
            if events[row] { libm::log(ratio) } else { 0.0 },
        );
        (ratio - 1.0) * (hazards[at_risk.end] - hazards[at_risk.start]) - of_event
    }
}

impl Loss for HazardLoss<'_> {
    fn n_values(&self) -> usize {
        2 * self.causes.len()
    }

    fn tabulate(&self, tree: &Tree) -> Vec<f64> {
        let mut table = vec![0.0; tree.n_leaves() * self.n_values()];
        for (node, leaf) in tree.nodes.iter().enumerate().filter(|(_, node)| node.is_leaf()) {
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
