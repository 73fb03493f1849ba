//! An outcome's rows in order of time, with their ties.

use serde::{Deserialize, Serialize};

use super::Outcome;
use super::outcome::ROUNDING;
use crate::data::Sample;
use crate::study::{Study, select};

/// The largest time counts as at most this many median ones, so that a placeholder for "never"
/// does not merge all the others.
const LARGEST_OVER_MEDIAN: f64 = 1e3;

/// On a timeline, a sample's tag holds its outcome. This is a trait so that the engine, which cannot
/// import it, cannot read the tag.
pub(crate) trait OnTimeline {
    /// The index of its time among the distinct times.
    fn time_rank(self) -> u32;

    fn event(self) -> bool;
}

impl OnTimeline for Sample {
    #[inline]
    fn time_rank(self) -> u32 {
        self.tag() >> 1
    }

    #[inline]
    fn event(self) -> bool {
        self.tag() & 1 == 1
    }
}

fn sample(position: u32, time_rank: usize, event: bool) -> Sample {
    Sample::new(position, (time_rank as u32) << 1 | u32::from(event))
}

/// Rows in order of time.
pub(crate) struct Timeline {
    pub samples: Vec<Sample>,
    /// The user's row at each position.
    pub rows: Vec<u32>,
    pub times: Times,
    pub n_causes: usize,
    /// For competing risks, the cause of the event at each position. Otherwise it is empty.
    pub causes: Vec<u16>,
    /// If entry is delayed, the rank of the first time at which each position is at risk.
    pub first_ranks: Vec<u32>,
    /// If rows have weights, that of each position. They are scaled so that an event weighs 1 on
    /// average, and a weighted number of events is then on the scale of a count.
    pub weights: Vec<f64>,
}

/// Distinct times in increasing order. Each stands for those up to `tolerance` after it.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Times {
    pub values: Vec<f64>,
    pub has_event: Vec<bool>,
    pub tolerance: f64,
}

impl Times {
    /// Whether times that were read from a file are of this form.
    pub fn are_valid(&self) -> bool {
        let is_time = |time: &f64| time.is_finite() && *time >= 0.0;
        !self.is_empty()
            && self.has_event.len() == self.len()
            && self.is_sorted_by(|a, b| a < b)
            && self.iter().chain([&self.tolerance]).all(is_time)
    }

    /// Per time, the number of event times from it on.
    pub fn event_times_from(&self) -> Vec<f64> {
        let mut later = self.has_event.iter().filter(|&&has_event| has_event).count() as f64;
        let count = |&has_event: &bool| {
            later -= f64::from(u8::from(has_event));
            later + f64::from(u8::from(has_event))
        };
        self.has_event.iter().map(count).collect()
    }

    /// How many are before `time`, or tied with it.
    pub fn count_until(&self, time: f64) -> usize {
        self.values.partition_point(|&value| value <= time + self.tolerance)
    }

    /// How many are before `time`, and not tied with it.
    pub fn count_before(&self, time: f64) -> usize {
        self.values.partition_point(|&value| value + self.tolerance < time)
    }
}

impl std::ops::Deref for Times {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        &self.values
    }
}

impl Timeline {
    pub fn new(outcome: &Outcome) -> Self {
        Self::of_rows(outcome, &outcome.included())
    }

    pub fn of_rows(outcome: &Outcome, rows: &[u32]) -> Self {
        let mut sorted: Vec<_> =
            rows.iter().map(|&row| (outcome.time()[row as usize].to_bits(), row)).collect();
        sorted.sort_unstable();
        let mut times: Vec<_> = sorted.iter().map(|&(bits, _)| f64::from_bits(bits)).collect();
        times.dedup();
        let tolerance = times.last().map_or(0.0, |largest| {
            ROUNDING * largest.min(LARGEST_OVER_MEDIAN * times[(times.len() - 1) / 2])
        });
        times.clear();
        let (mut samples, mut has_event) = (Vec::with_capacity(sorted.len()), Vec::new());
        let mut later = &mut sorted[..];
        while let Some(time) = later.first().map(|&(bits, _)| f64::from_bits(bits)) {
            let is_tied = |&&(bits, _): &&(u64, u32)| f64::from_bits(bits) <= time + tolerance;
            let len = later.iter().take_while(is_tied).count();
            let tie;
            (tie, later) = later.split_at_mut(len);
            // Rounding must not decide the order within a tie either.
            tie.sort_unstable_by_key(|&(_, row)| row);
            let events = tie.iter().map(|&(_, row)| outcome.event()[row as usize]);
            let positions = events.clone().zip(samples.len() as u32..);
            samples.extend(positions.map(|(event, at)| sample(at, times.len(), event)));
            has_event.push(events.fold(false, |any, event| any | event));
            times.push(time);
        }
        let rows: Vec<_> = sorted.iter().map(|&(_, row)| row).collect();
        let (times, mut first_ranks) = (Times { values: times, has_event, tolerance }, Vec::new());
        if let Some(entry) = outcome.delayed_entry() {
            let ranks = rows.iter().map(|&row| times.count_until(entry[row as usize]) as u32);
            first_ranks.extend(ranks.zip(&samples).map(|(rank, own)| rank.min(own.time_rank())));
        }
        if first_ranks.iter().all(|&rank| rank == 0) {
            first_ranks = Vec::new();
        }
        let (causes, weights) = Default::default();
        Self { samples, rows, times, n_causes: 1, causes, first_ranks, weights }
            .weighted(outcome.weights())
    }

    /// Weights its rows. `weights` are by the user's rows, and are positive for those on the timeline.
    pub fn weighted(mut self, weights: Option<&[f64]>) -> Self {
        self.weights = weights.map_or(Vec::new(), |all| select(all, &self.rows));
        let of_events =
            || self.weights.iter().zip(&self.samples).filter(|(_, sample)| sample.event());
        let mean = of_events().map(|(weight, _)| weight).sum::<f64>() / of_events().count() as f64;
        if mean > 0.0 {
            self.weights.iter_mut().for_each(|weight| *weight /= mean);
        }
        self
    }

    /// Its rows as a study of independent rows.
    pub fn study(&self) -> Study {
        let weights = self.samples.iter().map(|&sample| self.weight(sample)).collect();
        Study::new(self.rows.clone(), weights)
    }

    #[inline]
    pub fn weight(&self, sample: Sample) -> f64 {
        self.weights.get(sample.position() as usize).copied().unwrap_or(1.0)
    }

    #[inline]
    pub fn total_weight<'a>(&self, samples: impl IntoIterator<Item = &'a Sample>) -> f64 {
        samples.into_iter().map(|&sample| self.weight(sample)).sum()
    }

    /// The weight of the events among `samples`.
    #[inline]
    pub fn events(&self, samples: &[Sample]) -> f64 {
        let term = |&sample: &Sample| self.weight(sample) * f64::from(u8::from(sample.event()));
        samples.iter().map(term).sum()
    }

    pub fn has_delayed_entry(&self) -> bool {
        !self.first_ranks.is_empty()
    }

    #[inline]
    pub fn first_rank(&self, sample: Sample) -> u32 {
        self.first_ranks.get(sample.position() as usize).copied().unwrap_or(0)
    }

    /// The index of the cause of a sample's event. A censored sample gets 0.
    #[inline]
    pub fn cause(&self, sample: Sample) -> u32 {
        self.causes.get(sample.position() as usize).map_or(0, |&cause| cause.into())
    }

    /// `samples` with the events of other causes censored.
    #[inline]
    pub fn of_cause<'a>(
        &self,
        samples: &'a [Sample],
        cause: usize,
        buffer: &'a mut Vec<Sample>,
    ) -> &'a [Sample] {
        if self.n_causes == 1 {
            return samples;
        }
        buffer.clear();
        buffer.extend(samples.iter().map(|sample| {
            let is_other = usize::from(self.causes[sample.position() as usize]) != cause;
            Sample::new(sample.position(), sample.tag() & !u32::from(is_other))
        }));
        buffer
    }

    /// The samples that share each distinct time.
    pub fn ties(&self) -> impl DoubleEndedIterator<Item = &[Sample]> {
        self.samples.chunk_by(|a, b| a.time_rank() == b.time_rank())
    }
}
