//! Regression as the engine sees it.

use super::{Means, NumericOutcome, RegressionForest, assess};
use crate::data::{Aligned, Sample, fingerprint_of_columns};
use crate::error::Result;
use crate::forest::{Ensemble, Loss, Response};
use crate::models::untimed::settle_untimed;
use crate::options::{Options, Scores};
use crate::split::Scorer;
use crate::stats::fixed_point::ScoreSink;
use crate::study::{Sampling, select};
use crate::tree::{LeafWriter, Target, Tree, is_weight_at_most, weight_bytes};

/// Rows in order of their values. A sample's tag is the index of its value.
pub(crate) struct NumericTarget {
    samples: Vec<Sample>,
    /// The user's row at each position.
    rows: Vec<u32>,
    /// The distinct values, in increasing order.
    values: Vec<f64>,
    scores: Scores,
    /// By position, if there are any.
    weights: Vec<f64>,
}

impl NumericTarget {
    fn new(y: &NumericOutcome, rows: &[u32], weights: Option<&[f64]>, scores: Scores) -> Self {
        // Adding 0 makes -0 equal to it.
        let mut sorted: Vec<_> = rows.iter().map(|&row| (y.0[row as usize] + 0.0, row)).collect();
        sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        let (mut samples, mut values) = (Vec::new(), Vec::new());
        for (position, &(value, _)) in (0..).zip(&sorted) {
            if values.last() != Some(&value) {
                values.push(value);
            }
            samples.push(Sample::new(position, values.len() as u32 - 1));
        }
        let rows: Vec<_> = sorted.iter().map(|&(_, row)| row).collect();
        let weights = weights.map_or(Vec::new(), |all| select(all, &rows));
        Self { samples, rows, values, scores, weights }
    }

    #[inline]
    fn value(&self, sample: &Sample) -> f64 {
        self.values[sample.tag() as usize]
    }

    /// Gives `sink` the scores of `samples`, which are in order.
    #[inline(always)]
    fn score(&self, samples: &[Sample], ranks: &mut Vec<f64>, sink: ScoreSink) -> Option<f64> {
        if self.scores == Scores::Ranks {
            ranks.clear();
            for tie in samples.chunk_by(|a, b| a.tag() == b.tag()) {
                let middle = (2 * ranks.len() + tie.len()) as f64;
                ranks.extend(tie.iter().map(|_| middle));
            }
            return sink.take(ranks.iter().rev().copied());
        }
        sink.take(samples.iter().rev().map(self.rescaled(samples)))
    }

    /// The same with weights: each row's weight times its residual. A rank is then the
    /// weight below the row's value.
    fn score_weighted(
        &self,
        samples: &[Sample],
        values: &mut Vec<f64>,
        sink: ScoreSink,
    ) -> Option<f64> {
        let weight = |sample: &Sample| self.weights[sample.position() as usize];
        let (total, mut below) = (samples.iter().map(weight).sum::<f64>(), 0.0);
        values.clear();
        if self.scores == Scores::Ranks {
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

impl Target for NumericTarget {
    fn samples(&self) -> (&[Sample], &[u32]) {
        (&self.samples, &self.rows)
    }

    fn scorer(&self) -> Scorer<'_> {
        let mut ranks = Vec::new();
        Box::new(move |samples, _, sink| match self.weights[..] {
            [] => self.score(samples, &mut ranks, sink),
            _ => self.score_weighted(samples, &mut ranks, sink),
        })
    }

    /// A leaf's node holds its mean, so its record has only the weight of its rows, if they have any.
    fn leaf_writer(&self) -> LeafWriter<'_> {
        Box::new(|samples, records| {
            let median = self.value(&samples[samples.len() / 2]);
            let excess = samples.iter().map(|sample| self.value(sample) - median);
            if self.weights.is_empty() {
                return median + excess.sum::<f64>() / samples.len() as f64;
            }
            let weights = || samples.iter().map(|sample| self.weights[sample.position() as usize]);
            let total = weights().sum::<f64>();
            records.extend(weight_bytes(total));
            let terms = excess.zip(weights()).map(|(excess, weight)| excess * weight);
            median + terms.sum::<f64>() / total
        })
    }

    /// Each tenth of the distinct values is a kind.
    fn kind_of(&self, sample: Sample) -> usize {
        10 * sample.tag() as usize / self.values.len()
    }

    fn can_read(&self, record: &[u8]) -> bool {
        is_weight_at_most(record)
    }
}

pub(super) struct SquaredError<'a>(pub &'a [f64]);

impl Loss for SquaredError<'_> {
    fn n_values(&self) -> usize {
        1
    }

    fn tabulate(&self, tree: &Tree) -> Vec<f64> {
        tree.leaf_values()
    }

    fn error(&self, row: usize, mean: &[f64]) -> f64 {
        (self.0[row] - mean[0]) * (self.0[row] - mean[0])
    }
}

impl Response for NumericOutcome {
    type Target = NumericTarget;
    type Estimator = RegressionForest;

    fn n_rows(&self) -> usize {
        self.values().len()
    }

    fn values(&self) -> Vec<f64> {
        self.0.to_vec()
    }

    fn fingerprint(&self) -> u64 {
        fingerprint_of_columns(&[&self.0])
    }

    fn select(&self, rows: &[u32]) -> Self {
        Self(select(&self.0, rows))
    }

    fn settle(&self, options: &mut Options, x: &Aligned, sampling: &Sampling) -> Result<()> {
        options.draw_features((2 * x.n_features()).div_ceil(3));
        settle_untimed(options, sampling.included(x.n_rows())?.len())
    }

    fn target(
        &self,
        rows: &[u32],
        weights: Option<&[f64]>,
        options: &Options,
    ) -> Result<NumericTarget> {
        Ok(NumericTarget::new(self, rows, weights, options.scores))
    }

    fn loss<'a>(&'a self, _: &NumericTarget) -> Result<Box<dyn Loss + 'a>> {
        Ok(Box::new(SquaredError(self.values())))
    }

    fn estimator(
        &self,
        ensemble: Ensemble,
        _: NumericTarget,
        x: &Aligned,
    ) -> Result<RegressionForest> {
        let oob_scores =
            ensemble.assess(x, |assessment| assess(assessment, &Means, self.values()))?;
        Ok(RegressionForest { ensemble, oob_scores })
    }
}
