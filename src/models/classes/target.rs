//! Classification as the engine sees it.

use super::{Classes, ClassificationForest, Details, assess};
use crate::data::{Aligned, Sample, fingerprint_of_columns};
use crate::error::Result;
use crate::forest::{Ensemble, Loss, Response};
use crate::leb128::{put_number, take_number};
use crate::models::untimed::settle_untimed;
use crate::options::Options;
use crate::split::Scorer;
use crate::study::{Sampling, select};
use crate::tree::{LeafWriter, Target, Tree, in_units, leading_weight, weight_bytes};

/// Rows in order of class, which is a sample's tag.
pub(crate) struct ClassTarget {
    samples: Vec<Sample>,
    rows: Vec<u32>,
    n_classes: usize,
    /// By position, if there are any.
    weights: Vec<f64>,
}

impl ClassTarget {
    fn weight(&self, sample: &Sample) -> f64 {
        self.weights[sample.position() as usize]
    }

    fn total_weight(&self, samples: &[Sample]) -> f64 {
        samples.iter().map(|sample| self.weight(sample)).sum()
    }
}

/// The indicators of two classes are one test.
pub(super) fn n_scores(n_classes: usize) -> usize {
    if n_classes > 2 { n_classes } else { 1 }
}

impl Target for ClassTarget {
    fn samples(&self) -> (&[Sample], &[u32]) {
        (&self.samples, &self.rows)
    }

    fn n_scores(&self) -> usize {
        n_scores(self.n_classes)
    }

    fn scorer(&self) -> Scorer<'_> {
        Box::new(|samples, class, sink| {
            let rows_before =
                |class: usize| samples.partition_point(|sample| (sample.tag() as usize) < class);
            let own = rows_before(class)..rows_before(class + 1);
            // There is no test for a class that is absent, or for the second of a node's two classes.
            let is_second = || {
                own.end == samples.len() && samples[0].tag() == samples[own.start.max(1) - 1].tag()
            };
            if own.is_empty() || is_second() {
                return None;
            }
            let indicators =
                (0..samples.len()).rev().map(|index| f64::from(u8::from(own.contains(&index))));
            if self.weights.is_empty() {
                return sink.take(indicators);
            }
            let total = self.total_weight(samples);
            let (share, scale) =
                (self.total_weight(&samples[own.clone()]) / total, samples.len() as f64 / total);
            let weights = samples.iter().rev().map(|sample| self.weight(sample));
            sink.take(indicators.zip(weights).map(|(own, weight)| (own - share) * weight * scale))
        })
    }

    /// A leaf records its size, and then each of its classes with that class's size. Sizes are rows,
    /// or units of weight. With weights, a 0 and the leaf's total weight come first. It predicts the
    /// largest class.
    fn leaf_writer(&self) -> LeafWriter<'_> {
        let mut sizes = Vec::new();
        Box::new(move |samples, records| {
            let total = (!self.weights.is_empty()).then(|| self.total_weight(samples));
            let size = |rows: &[Sample]| {
                total.map_or(rows.len() as u32, |total| in_units(self.total_weight(rows), total))
            };
            sizes.clear();
            let classes = samples.chunk_by(|a, b| a.tag() == b.tag());
            sizes.extend(classes.map(|rows| (rows[0].tag(), size(rows))));
            if let Some(total) = total {
                records.extend([0].into_iter().chain(weight_bytes(total)));
            }
            put_number(sizes.iter().map(|(_, size)| size).sum(), records);
            for &(class, size) in &sizes {
                put_number(class, records);
                put_number(size, records);
            }
            sizes.iter().rev().max_by_key(|(_, size)| size).map_or(0.0, |&(class, _)| class.into())
        })
    }

    fn kind_of(&self, sample: Sample) -> usize {
        sample.tag() as usize
    }

    fn can_read(&self, record: &[u8]) -> bool {
        are_counts(record, self.n_classes)
    }
}

pub(super) fn leaf_weight(record: &[u8]) -> Option<f64> {
    leading_weight(record.strip_prefix(&[0])?)
}

/// The classes of a leaf, with their shares of its rows.
pub(crate) fn shares(record: &[u8]) -> impl Iterator<Item = (usize, f64)> {
    let mut record = if let [0, _, _, _, _, counts @ ..] = record { counts } else { record };
    let n_rows = take_number(&mut record).map_or(0.0, f64::from);
    std::iter::from_fn(move || {
        Some((take_number(&mut record)? as usize, f64::from(take_number(&mut record)?) / n_rows))
    })
}

pub(super) fn are_counts(record: &[u8], n_classes: usize) -> bool {
    let total =
        shares(record).map(|(class, share)| if class < n_classes { share } else { f64::NAN });
    (total.sum::<f64>() - 1.0).abs() < 1e-9
}

/// Each row's class, and the number of classes.
pub(super) struct BrierLoss<'a>(pub &'a [u32], pub usize);

impl Loss for BrierLoss<'_> {
    fn n_values(&self) -> usize {
        self.1
    }

    fn tabulate(&self, tree: &Tree) -> Vec<f64> {
        let mut table = vec![0.0; tree.n_leaves() * self.1];
        for (leaf, row) in table.chunks_mut(self.1).enumerate() {
            shares(tree.record(leaf)).for_each(|(class, share)| row[class] += share);
        }
        table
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

    fn values(&self) -> Vec<f64> {
        self.indices.iter().map(|&own| f64::from(own)).collect()
    }

    fn fingerprint(&self) -> u64 {
        fingerprint_of_columns(&[&Response::values(self)])
    }

    fn counts(&self, rows: &[u32]) -> Vec<usize> {
        let mut counts = vec![0; self.labels.len()];
        rows.iter().for_each(|&row| counts[self.indices[row as usize] as usize] += 1);
        counts
    }

    fn select(&self, rows: &[u32]) -> Self {
        Self { indices: select(&self.indices, rows), ..self.clone() }
    }

    fn settle(&self, options: &mut Options, x: &Aligned, sampling: &Sampling) -> Result<()> {
        settle_untimed(options, sampling.included(x.n_rows())?.len())
    }

    fn target(&self, rows: &[u32], weights: Option<&[f64]>, _: &Options) -> Result<ClassTarget> {
        let mut rows = rows.to_vec();
        rows.sort_by_key(|&row| self.indices[row as usize]);
        let samples = (0..)
            .zip(&rows)
            .map(|(position, &row)| Sample::new(position, self.indices[row as usize]));
        let weights = weights.map_or(Vec::new(), |all| select(all, &rows));
        Ok(ClassTarget { samples: samples.collect(), rows, weights, n_classes: self.labels.len() })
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
        let oob_scores = ensemble.assess(x, |assessment| assess(assessment, self))?;
        let (classes, label_type) = (self.labels.clone(), self.label_type.clone());
        Ok(ClassificationForest { ensemble, details: Details { classes, label_type, oob_scores } })
    }
}
