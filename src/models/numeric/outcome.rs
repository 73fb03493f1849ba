//! The numeric outcome, and its scores.

use crate::data::Sample;
use crate::error::{Result, require_each};
use crate::options::Scores;
use crate::stats::fixed_point::ScoreSink;
use crate::study::require_row_count;

/// Choosing alpha takes the fourth power of an error, which must stay finite.
const LARGEST: f64 = 1e60;

/// A number for each row: the outcome of a regression.
#[derive(Clone, Debug, PartialEq)]
pub struct NumericOutcome(pub(super) Vec<f64>);

impl NumericOutcome {
    /// Checks the values.
    ///
    /// # Errors
    /// If there are none, or one is NaN, infinite or beyond ±10⁶⁰.
    pub fn new(values: impl Into<Vec<f64>>) -> Result<Self> {
        let values = values.into();
        require_row_count(values.len())?;
        require_each("y", &values, "a number within ±1e60", |value| value.abs() <= LARGEST)?;
        Ok(Self(values))
    }

    /// Each row's value.
    pub fn values(&self) -> &[f64] {
        &self.0
    }
}

/// Rows in order of their values. A sample's tag is the index of its value.
pub(crate) struct Ranked {
    pub samples: Vec<Sample>,
    /// The user's row at each position.
    pub rows: Vec<u32>,
    /// The distinct values, in increasing order.
    pub values: Vec<f64>,
}

impl Ranked {
    pub fn new(y: &NumericOutcome, rows: impl Iterator<Item = u32>) -> Self {
        // Adding 0 makes -0 equal to it.
        let mut sorted: Vec<_> = rows.map(|row| (y.0[row as usize] + 0.0, row)).collect();
        sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        let (mut samples, mut values) = (Vec::new(), Vec::new());
        for (position, &(value, _)) in (0..).zip(&sorted) {
            if values.last() != Some(&value) {
                values.push(value);
            }
            samples.push(Sample::new(position, values.len() as u32 - 1));
        }
        Self { samples, rows: sorted.iter().map(|&(_, row)| row).collect(), values }
    }

    #[inline]
    pub fn value(&self, sample: &Sample) -> f64 {
        self.values[sample.tag() as usize]
    }

    /// Gives `sink` the scores of `samples`, which are in order.
    #[inline(always)]
    pub fn score(
        &self,
        samples: &[Sample],
        scores: Scores,
        ranks: &mut Vec<f64>,
        sink: ScoreSink,
    ) -> Option<f64> {
        if scores == Scores::Ranks {
            ranks.clear();
            for tie in samples.chunk_by(|a, b| a.tag() == b.tag()) {
                let middle = (2 * ranks.len() + tie.len()) as f64;
                ranks.extend(tie.iter().map(|_| middle));
            }
            return sink.take(ranks.iter().rev().copied());
        }
        sink.take(samples.iter().rev().map(self.rescaled(samples)))
    }

    /// The same with `weights` by position: each row's weight times its residual. A rank is then the
    /// weight below the row's value.
    pub fn score_weighted(
        &self,
        samples: &[Sample],
        scores: Scores,
        weights: &[f64],
        values: &mut Vec<f64>,
        sink: ScoreSink,
    ) -> Option<f64> {
        let weight = |sample: &Sample| weights[sample.position() as usize];
        let (total, mut below) = (samples.iter().map(weight).sum::<f64>(), 0.0);
        values.clear();
        if scores == Scores::Ranks {
            for tie in samples.chunk_by(|a, b| a.tag() == b.tag()) {
                let share = tie.iter().map(weight).sum::<f64>() / total;
                values.extend(tie.iter().map(|_| below + share / 2.0));
                below += share;
            }
        } else {
            values.extend(samples.iter().map(self.rescaled(samples)));
        }
        let pairs = || values.iter().zip(samples.iter().map(weight));
        let mean = pairs().map(|(value, weight)| value * weight).sum::<f64>() / total;
        let scale = samples.len() as f64 / total;
        sink.take(pairs().rev().map(|(value, weight)| (value - mean) * weight * scale))
    }

    /// Each node has its own origin and unit, so no scale or offset costs precision.
    #[inline(always)]
    fn rescaled(&self, samples: &[Sample]) -> impl Fn(&Sample) -> f64 {
        let at = |index: usize| samples.get(index).map_or(0.0, |sample| self.value(sample));
        let (median, range) = (at(samples.len() / 2), at(samples.len().saturating_sub(1)) - at(0));
        let scale = 1.0 / range.max(f64::MIN_POSITIVE);
        move |sample| (self.value(sample) - median) * scale
    }
}
