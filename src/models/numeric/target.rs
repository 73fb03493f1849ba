//! Regression as the engine sees it.

use super::outcome::Ranked;
use super::{NumericOutcome, RegressionForest, assess};
use crate::data::{Aligned, Sample, fingerprint_of_columns};
use crate::error::Result;
use crate::forest::{Ensemble, Loss, Response};
use crate::models::untimed::settle_untimed;
use crate::options::{Options, Scores};
use crate::split::Scorer;
use crate::study::{Sampling, select};
use crate::tree::{LeafWriter, Target, Tree, is_weight_at_most, weight_bytes};

pub(crate) struct NumericTarget {
    ranked: Ranked,
    scores: Scores,
    /// By position, if there are any.
    weights: Vec<f64>,
}

impl Target for NumericTarget {
    fn samples(&self) -> (&[Sample], &[u32]) {
        (&self.ranked.samples, &self.ranked.rows)
    }

    fn scorer(&self) -> Scorer<'_> {
        let mut ranks = Vec::new();
        Box::new(move |samples, _, sink| match self.weights[..] {
            [] => self.ranked.score(samples, self.scores, &mut ranks, sink),
            _ => self.ranked.score_weighted(samples, self.scores, &self.weights, &mut ranks, sink),
        })
    }

    /// A leaf's node holds its mean, so its record has only the weight of its rows, if they have any.
    fn leaf_writer(&self) -> LeafWriter<'_> {
        Box::new(|samples, records| {
            let median = self.ranked.value(&samples[samples.len() / 2]);
            let excess = samples.iter().map(|sample| self.ranked.value(sample) - median);
            if self.weights.is_empty() {
                return median + excess.sum::<f64>() / samples.len() as f64;
            }
            let weights = || samples.iter().map(|sample| self.weights[sample.position() as usize]);
            let total = weights().sum::<f64>();
            records.extend(weight_bytes(total));
            median
                + excess.zip(weights()).map(|(excess, weight)| excess * weight).sum::<f64>() / total
        })
    }

    /// Each tenth of the distinct values is a kind.
    fn kind_of(&self, sample: Sample) -> usize {
        10 * sample.tag() as usize / self.ranked.values.len()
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
        let ranked = Ranked::new(self, rows.iter().copied());
        Ok(NumericTarget {
            weights: weights.map_or(Vec::new(), |all| select(all, &ranked.rows)),
            ranked,
            scores: options.scores,
        })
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
        let oob_scores = ensemble.assess(x, |assessment| assess(assessment, self.values()))?;
        Ok(RegressionForest { ensemble, oob_scores })
    }
}
