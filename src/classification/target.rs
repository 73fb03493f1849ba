//! Classification as the engine sees it.

use super::{ClassificationForest, Details};
use crate::data::{Aligned, Sample};
use crate::error::Result;
use crate::forest::{Ensemble, Loss, Response};
use crate::options::{Options, plain_leaf};
use crate::split::Scorer;
use crate::stats::Classes;
use crate::stats::counts::{put_number, take_number};
use crate::stats::fixed_point::ScoreSink;
use crate::tree::{Sampling, Target, Tree};

/// Rows in order of class, which is a sample's tag.
pub(crate) struct ClassTarget {
    samples: Vec<Sample>,
    rows: Vec<u32>,
    n_classes: usize,
}

/// The indicators of two classes are one test.
pub(super) fn n_scores(n_classes: usize) -> usize {
    if n_classes > 2 { n_classes } else { 1 }
}

impl Scorer for ClassTarget {
    type Scratch = ();

    fn n_scores(&self) -> usize {
        n_scores(self.n_classes)
    }

    #[inline(always)]
    fn score<S: ScoreSink>(
        &self,
        samples: &[Sample],
        class: usize,
        (): &mut (),
        sink: S,
    ) -> S::Output {
        let rows_before =
            |class: usize| samples.partition_point(|sample| (sample.tag() as usize) < class);
        let own = rows_before(class)..rows_before(class + 1);
        // There is no test for a class that is absent, or the second of a node's two.
        let is_second =
            own.end == samples.len() && samples[0].tag() == samples[own.start.max(1) - 1].tag();
        let n = if own.is_empty() || is_second { 0 } else { samples.len() };
        sink.take((0..n).rev().map(|index| f64::from(u8::from(own.contains(&index)))))
    }
}

impl Target for ClassTarget {
    fn samples(&self) -> (&[Sample], &[u32]) {
        (&self.samples, &self.rows)
    }

    /// A leaf keeps its rows, then each of its classes with its rows. It predicts the most frequent.
    fn summarise(&self, samples: &[Sample], (): &mut (), summary: &mut Vec<u8>) -> f64 {
        let classes = || samples.chunk_by(|a, b| a.tag() == b.tag());
        put_number(samples.len() as u32, summary);
        for rows in classes() {
            [rows[0].tag(), rows.len() as u32]
                .into_iter()
                .for_each(|number| put_number(number, summary));
        }
        classes().rev().max_by_key(|rows| rows.len()).map_or(0.0, |rows| rows[0].tag().into())
    }

    fn can_read(&self, summary: &[u8]) -> bool {
        are_counts(summary, self.n_classes)
    }
}

/// The classes of a leaf, with their shares of its rows.
pub(super) fn shares(mut summary: &[u8]) -> impl Iterator<Item = (usize, f64)> {
    let n_rows = take_number(&mut summary).map_or(0.0, f64::from);
    std::iter::from_fn(move || {
        Some((take_number(&mut summary)? as usize, f64::from(take_number(&mut summary)?) / n_rows))
    })
}

pub(super) fn are_counts(summary: &[u8], n_classes: usize) -> bool {
    let total =
        shares(summary).map(|(class, share)| if class < n_classes { share } else { f64::NAN });
    (total.sum::<f64>() - 1.0).abs() < 1e-9
}

/// The share of each class, for each of a tree's leaves in turn.
pub(crate) fn leaf_shares(tree: &Tree, n_classes: usize) -> Vec<f64> {
    let mut table = vec![0.0; tree.n_leaves() * n_classes];
    for (leaf, row) in table.chunks_mut(n_classes).enumerate() {
        shares(tree.summary(leaf)).for_each(|(class, share)| row[class] += share);
    }
    table
}

/// Each row's class, and the number of classes.
pub(super) struct BrierLoss<'a>(pub &'a [u32], pub usize);

impl Loss for BrierLoss<'_> {
    fn width(&self) -> usize {
        self.1
    }

    fn tabulate(&self, tree: &Tree) -> Vec<f64> {
        leaf_shares(tree, self.1)
    }

    fn error(&self, row: usize, probabilities: &[f64]) -> f64 {
        let errors = (0..)
            .zip(probabilities)
            .map(|(class, p)| p - f64::from(u8::from(class == self.0[row])));
        errors.take(n_scores(self.1)).map(|error| error * error).sum()
    }
}

impl Response for Classes {
    type Target = ClassTarget;
    type Estimator = ClassificationForest;

    fn n_rows(&self) -> usize {
        self.indices.len()
    }

    fn fingerprint(&self) -> u64 {
        self.fingerprint()
    }

    fn counts(&self, rows: &[u32]) -> Vec<usize> {
        let mut counts = vec![0; self.labels.len()];
        rows.iter().for_each(|&row| counts[self.indices[row as usize] as usize] += 1);
        counts
    }

    fn select(&self, rows: &[u32]) -> Self {
        self.select(rows)
    }

    fn settle(&self, options: &mut Options, rows: &[u32], _: &Sampling, _: usize) -> Result<()> {
        options.size_leaves(plain_leaf(rows.len()));
        options.require_no_events()
    }

    fn target(&self, rows: &[u32], _: &Options) -> Result<ClassTarget> {
        let mut rows = rows.to_vec();
        rows.sort_by_key(|&row| self.indices[row as usize]);
        let samples = (0..)
            .zip(&rows)
            .map(|(position, &row)| Sample::new(position, self.indices[row as usize]));
        Ok(ClassTarget { samples: samples.collect(), rows, n_classes: self.labels.len() })
    }

    fn loss<'a>(&'a self, _: &ClassTarget) -> Result<Box<dyn Loss + 'a>> {
        Ok(Box::new(BrierLoss(&self.indices, self.labels.len())))
    }

    fn estimator(
        &self,
        ensemble: Ensemble,
        _: ClassTarget,
        x: &Aligned,
    ) -> Result<ClassificationForest> {
        let details = Details {
            classes: self.labels.clone(),
            label_type: self.label_type.clone(),
            oob_scores: None,
        };
        let mut forest = ClassificationForest { ensemble, details };
        if forest.options().oob_score {
            forest.details.oob_scores = Some(forest.score_out_of_bag(x, self)?);
        }
        Ok(forest)
    }
}
