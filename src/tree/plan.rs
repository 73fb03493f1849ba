//! What a fit settles before it looks at the covariates.

use super::{FeatureSampler, RowSampler, Target};
use crate::data::{Aligned, Encoded};
use crate::error::Result;
use crate::options::{Options, SplitRule};
use crate::split::{DesignEffects, Shortcut, Shortcuts, unexplained};
use crate::stats::pvalue::{PValue, hl};
use crate::study::{Sampling, select};

/// How many rows an automatic leaf gains for each unit of the weights' variance that the outcome
/// explains, and for each unit of the rest.
const ROWS_PER_EXPLAINED: f64 = 15.0;
const ROWS_PER_UNEXPLAINED: f64 = 2.0;

pub(crate) struct Plan {
    /// As they apply to the data and under the split rule.
    pub options: Options,
    pub rows: RowSampler,
    pub features: FeatureSampler,
    pub shortcuts: Shortcuts,
    /// It is empty until the data are encoded.
    pub design: DesignEffects,
    pub sampling: Sampling,
}

impl Plan {
    /// `options` are valid, and the outcome has settled its defaults in them.
    pub fn new(x: &Aligned, sampling: &Sampling, options: &Options) -> Result<Self> {
        let features = FeatureSampler::new(options, x.n_features())?;
        let rows = RowSampler::new(x.n_rows(), sampling, options)?;
        let mut options = options.clone();
        if options.split_rule != SplitRule::Maxstat {
            options.pvalue = PValue::Unadjusted;
        }
        if options.pvalue == PValue::Hl {
            hl::require_small_enough(rows.largest_bag())?;
        }
        let (design, sampling) = (DesignEffects::default(), sampling.clone());
        Ok(Self { options, rows, features, shortcuts: Shortcuts::all(), design, sampling })
    }

    /// Makes leaves larger for the sake of the weights.
    ///
    /// Where weights follow the outcome, a weighted mean of few rows is biased towards the outcomes of
    /// low weight, so leaves must grow by much. Other weights only add noise. They must not keep a
    /// few heavy rows, which may stand for half of the population, from having a leaf of their own.
    pub fn enlarge_leaves(&mut self, target: &dyn Target) {
        let Some(weights) = &self.rows.weights else { return };
        let (samples, rows) = target.samples();
        let weights = select(weights, rows);
        let mean_square = |values: &[f64]| {
            values.iter().map(|value| value * value).sum::<f64>() / rows.len() as f64
        };
        let rest =
            mean_square(&unexplained(&weights, &|position| target.kind_of(samples[position])));
        let (explained, leaf) =
            ((mean_square(&weights) - 1.0 - rest).max(0.0), &mut self.options.min_samples_leaf);
        *leaf += ((*leaf as f64 + ROWS_PER_EXPLAINED) * explained + ROWS_PER_UNEXPLAINED * rest)
            .round() as usize;
    }

    /// Encodes the target's rows of `x`, and keeps the shortcuts that are valid and pay on them.
    pub fn encode<'a>(&mut self, x: Aligned<'a>, target: &dyn Target) -> Result<Encoded<'a>> {
        let Options { split_rule, pvalue, .. } = self.options;
        if split_rule != SplitRule::Maxstat || pvalue.permutes() || target.quota().is_some() {
            self.shortcuts = self.shortcuts.without(Shortcut::PRESCANS);
        }
        let (samples, rows) = target.samples();
        let mut data = Encoded::new(x, rows, self.options.max_bins.resolve(rows.len()))?;
        let clusters = self
            .sampling
            .clusters
            .as_deref()
            .filter(|clusters| !target.is_uncorrelated_in(clusters));
        let kind_at = |position: usize| target.kind_of(samples[position]);
        let weights = self.rows.weights.as_deref();
        self.design = DesignEffects::new(&mut data.columns, rows, &kind_at, weights, clusters)?;
        data.add_layouts(&self.shortcuts.settle(&data.columns, data.n_rows, self.features.mtry))?;
        Ok(data)
    }
}
