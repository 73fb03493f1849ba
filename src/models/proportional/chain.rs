//! One sequence of boosted trees, each fitted to what those before it left unexplained.

use std::sync::Arc;

use super::{CrossFit, WHOLE};
use crate::data::Sample;
use crate::error::Result;
use crate::events::OnTimeline;
use crate::regression::{LARGEST_LOG_HAZARD, Likelihood, Observations, TiedEvents};
use crate::study::{N_FOLDS, Study, select};
use crate::tree::{GrowOn, Grower, Tree};

/// Each leaf's Newton step is shrunk as if it had this many more expected events.
const RIDGE: f64 = 5.0;
/// A full step is at most this, as the quadratic fails where far fewer events were expected than seen.
const LARGEST_STEP: f64 = 4.0;
/// The chains are compared on at most this many rows.
const SAMPLED_ROWS: usize = 1000;

/// The trees that leave out one fold.
pub(super) struct Chain {
    fold: usize,
    pub trees: Vec<Tree>,
    /// The samples that it learns from, with their residuals as tags.
    samples: Vec<Sample>,
    own: Observations,
    /// Each one's relative hazard times its weight.
    risks: Vec<f64>,
    /// Each one's weighted number of expected events.
    expected: Vec<f64>,
    /// With grouped times, the share of its last period for which each was at risk.
    shares: Vec<f64>,
    /// The log hazards at evenly spaced positions, which are the same for every chain.
    pub sampled: Vec<f64>,
    /// The positions of its fold, their outcomes, and their log hazards.
    held_out: Vec<u32>,
    unseen: Arc<Observations>,
    logs: Vec<f64>,
    /// The leaf of the latest tree at each position.
    leaves: Vec<u16>,
}

/// A residual as a sample's tag. The lowest bit stays the flag of its event.
fn tag(residual: f64, event: bool) -> u32 {
    (residual as f32).to_bits() & !1 | u32::from(event)
}

#[inline]
pub(super) fn residual(sample: &Sample) -> f64 {
    f32::from_bits(sample.tag() & !1).into()
}

impl Chain {
    pub fn new(cross_fit: &CrossFit, fold: usize) -> Self {
        let CrossFit { timeline, folds, data, rivals, ties, .. } = cross_fit;
        let (held_out, kept): (Vec<_>, Vec<_>) = (0..timeline.rows.len() as u32)
            .partition(|&at| usize::from(folds[timeline.rows[at as usize] as usize]) == fold);
        let observations = |positions: &[u32]| {
            let study = &data[WHOLE].study;
            let study =
                Study::new(select(&study.rows, positions), select(&study.weights, positions));
            let samples = select(&timeline.samples, positions);
            Observations::of_samples(timeline, &samples, study).with_rivals(&samples, rivals)
        };
        let (own, n_rows) = (observations(&kept), timeline.rows.len());
        Self {
            fold,
            trees: Vec::new(),
            samples: select(&timeline.samples, &kept),
            risks: own.study.weights.clone(),
            own,
            expected: Vec::new(),
            shares: vec![0.5; if *ties == TiedEvents::Grouped { kept.len() } else { 0 }],
            sampled: vec![0.0; n_rows.div_ceil(n_rows.div_ceil(SAMPLED_ROWS))],
            unseen: Arc::new(observations(&held_out)),
            logs: vec![0.0; held_out.len()],
            held_out,
            leaves: vec![0; n_rows],
        }
    }

    /// Adds one tree, whose leaves take this share of their Newton steps.
    pub fn advance(
        &mut self,
        cross_fit: &CrossFit,
        grower: &Grower,
        rate: f64,
        grow: &mut GrowOn,
    ) -> Result<()> {
        self.find_residuals(cross_fit);
        let mut tree =
            grow(self.trees.len() * N_FOLDS + self.fold, &self.samples, &self.own.study.rows)?;
        tree.route_encoded(grower.data, grower.width, &mut self.leaves);
        // All of its rows set the leaves' values, and not only the bag that chose the splits.
        let mut totals = vec![[0.0; 3]; tree.n_nodes()];
        let (samples, weights) = (&self.samples, &self.own.study.weights);
        for ((sample, weight), expected) in samples.iter().zip(weights).zip(&self.expected) {
            let total = &mut totals[usize::from(self.leaves[sample.position() as usize])];
            let observed = weight * f64::from(u8::from(sample.event()));
            *total = [total[0] + observed, total[1] + expected, total[2] + weight];
        }
        let step = |&[observed, expected, _]: &[f64; 3]| {
            rate * ((observed - expected) / (expected + RIDGE)).min(LARGEST_STEP)
        };
        // The mean log hazard stays 0, so that the chains agree on their baseline.
        let mean = totals.iter().map(|total| step(total) * total[2]).sum::<f64>()
            / totals.iter().map(|total| total[2]).sum::<f64>().max(f64::MIN_POSITIVE);
        let steps: Vec<_> = totals.iter().map(|total| step(total) - mean).collect();
        let leaves = tree.nodes.iter_mut().zip(&steps).filter(|(node, _)| node.is_leaf());
        leaves.for_each(|(leaf, &step)| leaf.value = step);
        if !cross_fit.timeline.weights.is_empty() {
            tree.record_weights(|node| totals[node][2]);
        }
        let leaf = |position: u32| usize::from(self.leaves[position as usize]);
        for (log, &position) in self.logs.iter_mut().zip(&self.held_out) {
            *log = (*log + steps[leaf(position)]).clamp(-LARGEST_LOG_HAZARD, LARGEST_LOG_HAZARD);
        }
        let spaced = self.leaves.iter().step_by(self.leaves.len().div_ceil(SAMPLED_ROWS));
        for (log, &leaf) in self.sampled.iter_mut().zip(spaced) {
            *log += steps[usize::from(leaf)];
        }
        let factors: Vec<_> = steps.into_iter().map(libm::exp).collect();
        let (low, high) = (libm::exp(-LARGEST_LOG_HAZARD), libm::exp(LARGEST_LOG_HAZARD));
        for ((risk, sample), weight) in self.risks.iter_mut().zip(samples).zip(weights) {
            let moved = *risk * factors[leaf(sample.position())];
            let moved = if moved > low * weight { moved } else { low * weight };
            *risk = if moved < high * weight { moved } else { high * weight };
        }
        self.trees.push(tree);
        Ok(())
    }

    fn find_residuals(&mut self, cross_fit: &CrossFit) {
        self.own.find_expected_events(&self.risks, &mut self.shares, &mut self.expected);
        // Where rows are drawn by their weights, the residuals must not be weighted again.
        let is_weighted =
            !cross_fit.timeline.weights.is_empty() || cross_fit.sampling.weights.is_none();
        let rows = self.samples.iter_mut().zip(&self.own.study.weights).zip(&self.expected);
        for ((sample, weight), expected) in rows {
            let residual = weight * f64::from(u8::from(sample.event())) - expected;
            let residual = if is_weighted { residual } else { residual / weight };
            *sample = Sample::new(sample.position(), tag(residual, sample.event()));
        }
    }

    /// The negative log of its fold's partial likelihood.
    pub fn loss(&self, cross_fit: &CrossFit) -> f64 {
        -Likelihood::new(&self.unseen, &self.logs, cross_fit.ties).log
    }

    /// Writes the log hazards of its fold, by position.
    pub fn write_held_out(&self, logs: &mut [f64]) {
        self.held_out.iter().zip(&self.logs).for_each(|(&at, &log)| logs[at as usize] = log);
    }
}
