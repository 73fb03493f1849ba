//! How much of a group is at risk at each of its times, when rows enter late or have weights.

use super::{OnTimeline, Timeline};
use crate::data::Sample;

/// With more distinct times than this for each row, searching costs less than a table of them.
const TABULATED_RANKS_PER_ROW: usize = 8;

#[derive(Default)]
pub(crate) struct RiskSets {
    /// Per sample, how many of the samples had ended before it entered.
    pub ended_before: Vec<u32>,
    /// Per such number, how many samples have it.
    entering: Vec<u32>,
    ranks: Vec<u32>,
    /// If rows have weights, the weight at risk once so many of the samples have ended.
    weights: Vec<f64>,
}

impl RiskSets {
    /// `samples` are in time order.
    pub fn prepare(&mut self, samples: &[Sample], timeline: &Timeline) -> &Self {
        let Self { ended_before, entering, ranks, weights } = self;
        let first_ranks = samples.iter().map(|&sample| timeline.first_rank(sample));
        [&mut *ended_before, entering, ranks].into_iter().for_each(Vec::clear);
        if !timeline.has_delayed_entry() {
            ended_before.resize(samples.len(), 0);
        } else if timeline.times.len() <= TABULATED_RANKS_PER_ROW * samples.len() {
            ranks.resize(timeline.times.len(), 0);
            samples.iter().for_each(|sample| ranks[sample.time_rank() as usize] += 1);
            ranks.iter_mut().fold(0, |ended, count| ended + std::mem::replace(count, ended));
            ended_before.extend(first_ranks.map(|rank| ranks[rank as usize]));
        } else {
            ranks.extend(samples.iter().map(|sample| sample.time_rank()));
            let n_ended = |first| ranks.partition_point(|&rank| rank < first) as u32;
            ended_before.extend(first_ranks.map(n_ended));
        }
        entering.resize(samples.len(), 0);
        ended_before.iter().for_each(|&ended| entering[ended as usize] += 1);
        weights.clear();
        if !timeline.weights.is_empty() {
            weights.extend(samples.iter().map(|&sample| timeline.weight(sample)));
            let late = samples.iter().zip(&*ended_before).filter(|(_, ended)| **ended > 0);
            for (&sample, &ended) in late {
                weights[ended as usize - 1] -= timeline.weight(sample);
            }
            (1..weights.len()).rev().for_each(|ended| weights[ended - 1] += weights[ended]);
        }
        self
    }

    /// As [`Self::ties`], with the weight at risk.
    #[inline]
    pub fn weighted_ties<'a>(
        &self,
        samples: &'a [Sample],
        timeline: &Timeline,
    ) -> impl Iterator<Item = (&'a [Sample], f64)> {
        let mut ended = 0;
        self.ties(samples).map(move |(tie, n_at_risk)| {
            let Some(&at_risk) = self.weights.get(ended) else {
                return (tie, f64::from(n_at_risk));
            };
            ended += tie.len();
            // Subtracting the rows that enter later leaves a rounding error, which must not keep a
            // curve from reaching 0, or take it below.
            let own = timeline.total_weight(tie);
            (tie, if n_at_risk as usize == tie.len() { own } else { at_risk.max(own) })
        })
    }

    /// The samples that end at each time, and how many are at risk then.
    pub fn ties<'a>(&self, samples: &'a [Sample]) -> impl Iterator<Item = (&'a [Sample], u32)> {
        let (mut entered, mut ended) = (0, 0);
        samples.chunk_by(|a, b| a.time_rank() == b.time_rank()).map(move |tie| {
            entered += self.entering[ended as usize];
            let at_risk = entered - ended;
            ended += tie.len() as u32;
            (tie, at_risk)
        })
    }
}

impl Timeline {
    /// The samples that end at each time, and the weight at risk then.
    pub fn risk_sets(&self) -> Vec<(&[Sample], f64)> {
        let mut risk_sets = RiskSets::default();
        risk_sets.prepare(&self.samples, self).weighted_ties(&self.samples, self).collect()
    }

    /// Per cause and time, the step of the Nelson-Aalen estimate from all its rows.
    pub fn hazards(&self) -> Vec<Vec<f64>> {
        let mut hazards = vec![vec![0.0; self.times.len()]; self.n_causes];
        for (rank, (tie, at_risk)) in self.risk_sets().into_iter().enumerate() {
            for &sample in tie.iter().filter(|sample| sample.event()) {
                hazards[self.cause(sample) as usize][rank] += self.weight(sample);
            }
            hazards.iter_mut().for_each(|of_cause| of_cause[rank] /= at_risk);
        }
        hazards
    }
}
