//! What a fit settles before it looks at the covariates.

use super::{FeatureSampler, RowSampler, Sampling};
use crate::data::Aligned;
use crate::error::Result;
use crate::options::{Alpha, Options, SplitRule};
use crate::split::{Path, Paths};
use crate::stats::pvalue::{PValue, hl};

pub(crate) struct Plan {
    /// As they apply to the data and under the split rule.
    pub options: Options,
    pub rows: RowSampler,
    pub features: FeatureSampler,
    pub paths: Paths,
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
        if options.split_rule == SplitRule::Logrank {
            (options.alpha, options.minprop) = (Alpha::Fixed(1.0), 0.0);
        }
        if options.pvalue == PValue::Hl {
            hl::require_small_enough(rows.largest_bag())?;
        }
        let can_prescan = options.split_rule == SplitRule::Maxstat
            && !options.pvalue.permutes()
            && options.min_events_leaf == 0;
        let paths = Paths::all().without(Path::PRESCANS.into_iter().filter(|_| !can_prescan));
        Ok(Self { options, rows, features, paths })
    }
}
