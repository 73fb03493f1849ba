//! One sequence of boosted trees, each fitted to what those before it left unexplained.

use super::{Cohort, WHOLE};
use crate::data::{Encoded, Sample};
use crate::error::Result;
use crate::forest::N_FOLDS;
use crate::outcomes::events::OnTimeline;
use crate::outcomes::events::stats::cox::LARGEST_LOG_HAZARD;
use crate::simd::Width;
use crate::tree::{GrowOn, Tree};

/// Each leaf's Newton step is shrunk as if it had this many more expected events.
const RIDGE: f64 = 5.0;
/// A full step is at most this, as the quadratic fails where far fewer events were expected than seen.
const LARGEST_STEP: f64 = 4.0;

/// The trees that leave out one fold.
pub(super) struct Chain {
    fold: usize,
    pub trees: Vec<Tree>,
    /// The samples that it learns from, their rows, and their relative hazards times their weights.
    own: Rows,
    rows: Vec<u32>,
    held_out: Rows,
    /// For each of its own samples, the weighted number of expected events.
    expected: Vec<f64>,
    /// Its own samples with their residuals as tags.
    tagged: Vec<Sample>,
    leaves: Vec<u16>,
    by_time: Vec<f64>,
}

/// Some of the samples, in order of time.
struct Rows {
    samples: Vec<Sample>,
    weights: Vec<f64>,
    /// Each one's relative hazard times its weight.
    risks: Vec<f64>,
    /// It is empty unless entry is delayed.
    first_ranks: Vec<u32>,
    /// Each time with events among them, and the weight of those.
    events: Vec<(u32, f64)>,
}

/// A residual as a sample's tag. The lowest bit stays the flag of its event.
fn tag(residual: f64, event: bool) -> u32 {
    (residual as f32).to_bits() & !1 | u32::from(event)
}

#[inline]
pub(super) fn residual(sample: &Sample) -> f64 {
    f32::from_bits(sample.tag() & !1).into()
}

impl Rows {
    fn new(cohort: &Cohort, is_wanted: impl Fn(usize) -> bool) -> Self {
        let (timeline, at) = (&cohort.timeline, |sample: &Sample| sample.position() as usize);
        let samples = Vec::from_iter(timeline.samples.iter().copied().filter(|s| is_wanted(at(s))));
        let weight = |sample: &Sample| cohort.weights[WHOLE][at(sample)];
        let of_tie = |tie: &[Sample]| {
            (tie[0].time_rank(), tie.iter().filter(|s| s.event()).map(weight).sum())
        };
        let ties = samples.chunk_by(|a, b| a.time_rank() == b.time_rank());
        Self {
            events: ties.map(of_tie).filter(|&(_, events)| events > 0.0).collect(),
            first_ranks: samples
                .iter()
                .filter_map(|s| timeline.first_ranks.get(at(s)).copied())
                .collect(),
            risks: samples.iter().map(weight).collect(),
            weights: samples.iter().map(weight).collect(),
            samples,
        }
    }

    /// Sets `totals` to the total risk at each time at which one of them ends.
    fn at_risk(&self, totals: &mut [f64]) {
        let mut entering = Vec::new();
        if !self.first_ranks.is_empty() {
            entering.resize(totals.len() + 1, 0.0);
            self.first_ranks
                .iter()
                .zip(&self.risks)
                .for_each(|(&first, risk)| entering[first as usize] += risk);
            (1..entering.len()).rev().for_each(|rank| entering[rank - 1] += entering[rank]);
        }
        let mut total = 0.0;
        for (sample, risk) in self.samples.iter().zip(&self.risks).rev() {
            let rank = sample.time_rank() as usize;
            total += risk;
            // What is left after the late entries are taken off must not round to nothing.
            totals[rank] = entering.get(rank + 1).map_or(total, |late| (total - late).max(*risk));
        }
    }

    fn multiply(&mut self, factors: &[f64], leaves: &[u16]) {
        let (low, high) = (libm::exp(-LARGEST_LOG_HAZARD), libm::exp(LARGEST_LOG_HAZARD));
        for ((risk, sample), weight) in self.risks.iter_mut().zip(&self.samples).zip(&self.weights)
        {
            let moved = *risk * factors[usize::from(leaves[sample.position() as usize])];
            let moved = if moved > low * weight { moved } else { low * weight };
            *risk = if moved < high * weight { moved } else { high * weight };
        }
    }
}

impl Chain {
    pub fn new(cohort: &Cohort, fold: usize) -> Self {
        let is_held_out =
            |at: usize| usize::from(cohort.folds[cohort.timeline.rows[at] as usize]) == fold;
        let own = Rows::new(cohort, |at| !is_held_out(at));
        Self {
            fold,
            trees: Vec::new(),
            rows: own.samples.iter().map(|s| cohort.timeline.rows[s.position() as usize]).collect(),
            held_out: Rows::new(cohort, is_held_out),
            expected: vec![0.0; own.samples.len()],
            tagged: own.samples.clone(),
            leaves: vec![0; cohort.timeline.rows.len()],
            by_time: vec![0.0; cohort.timeline.times.len() + 1],
            own,
        }
    }

    /// Adds one tree, whose leaves take this share of their Newton steps.
    pub fn advance(
        &mut self,
        cohort: &Cohort,
        (data, width): (&Encoded, Width),
        rate: f64,
        grow: &mut GrowOn,
    ) -> Result<()> {
        self.find_residuals(cohort);
        let mut tree = grow(self.trees.len() * N_FOLDS + self.fold, (&self.tagged, &self.rows))?;
        tree.route_encoded(data, width, &mut self.leaves);
        // All of its rows set the leaves' values, and not only the bag that chose the splits.
        let mut totals = vec![[0.0; 3]; tree.n_nodes()];
        let Rows { samples, weights, .. } = &self.own;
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
        if !cohort.timeline.weights.is_empty() {
            tree.record_weights(|node| totals[node][2]);
        }
        let factors: Vec<_> = steps.into_iter().map(libm::exp).collect();
        self.own.multiply(&factors, &self.leaves);
        self.held_out.multiply(&factors, &self.leaves);
        self.trees.push(tree);
        Ok(())
    }

    fn find_residuals(&mut self, cohort: &Cohort) {
        let Self { own, by_time, expected, tagged, .. } = self;
        own.at_risk(by_time);
        // In place, the totals at risk become Breslow's baseline before each time.
        let (mut hazard, mut filled) = (0.0, 0);
        for &(rank, events) in &own.events {
            let step = events / by_time[rank as usize];
            by_time[filled..=rank as usize].fill(hazard);
            (hazard, filled) = (hazard + step, rank as usize + 1);
        }
        by_time[filled..].fill(hazard);
        // Where rows are drawn by their weights, the residuals must not be weighted again.
        let is_weighted = !cohort.timeline.weights.is_empty() || cohort.sampling.weights.is_none();
        let rows = own.samples.iter().zip(&own.weights).zip(&own.risks).enumerate();
        for ((index, ((sample, weight), risk)), (expected, tagged)) in
            rows.zip(expected.iter_mut().zip(tagged))
        {
            let before = own.first_ranks.get(index).map_or(0.0, |&first| by_time[first as usize]);
            *expected = risk * (by_time[sample.time_rank() as usize + 1] - before);
            let residual = weight * f64::from(u8::from(sample.event())) - *expected;
            let residual = if is_weighted { residual } else { residual / weight };
            *tagged = Sample::new(sample.position(), tag(residual, sample.event()));
        }
    }

    /// The negative log of its fold's partial likelihood.
    pub fn loss(&mut self) -> f64 {
        let rows = &self.held_out;
        rows.at_risk(&mut self.by_time);
        let of_time =
            |&(rank, events): &(u32, f64)| events * libm::log(self.by_time[rank as usize]);
        let failed =
            rows.samples.iter().zip(&rows.weights).zip(&rows.risks).filter(|row| row.0.0.event());
        rows.events.iter().map(of_time).sum::<f64>()
            - failed.map(|((_, weight), risk)| weight * libm::log(risk / weight)).sum::<f64>()
    }

    /// Writes the relative hazards of its fold, by position.
    pub fn write_held_out(&self, ratios: &mut [f64]) {
        let Rows { samples, weights, risks, .. } = &self.held_out;
        for ((sample, weight), risk) in samples.iter().zip(weights).zip(risks) {
            ratios[sample.position() as usize] = risk / weight;
        }
    }
}
