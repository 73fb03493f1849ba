//! What a fit settles before it looks at the covariates.

use super::{FeatureSampler, RowSampler, Sampling, Target};
use crate::data::{Aligned, Encoded};
use crate::error::Result;
use crate::options::{Options, SplitRule};
use crate::split::{Shortcut, Shortcuts};
use crate::stats::pvalue::{PValue, hl};

pub(crate) struct Plan {
    /// As they apply to the data and under the split rule.
    pub options: Options,
    pub rows: RowSampler,
    pub features: FeatureSampler,
    pub shortcuts: Shortcuts,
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
        Ok(Self { options, rows, features, shortcuts: Shortcuts::all() })
    }

    /// Encodes the target's rows of `x`, and keeps the shortcuts that are valid and pay on them.
    pub fn encode<'a>(&mut self, x: Aligned<'a>, target: &dyn Target) -> Result<Encoded<'a>> {
        let Options { split_rule, pvalue, .. } = self.options;
        if split_rule != SplitRule::Maxstat || pvalue.permutes() || target.quota().is_some() {
            self.shortcuts = self.shortcuts.without(Shortcut::PRESCANS);
        }
        let mut data = Encoded::new(x, target.samples().1)?;
        data.add_layouts(&self.shortcuts.settle(&data.columns, data.n_rows, self.features.mtry))?;
        Ok(data)
    }
}
