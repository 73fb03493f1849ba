//! What a fit settles before it looks at the covariates.

use super::{Lottery, Sampler};
use crate::data::{Aligned, Outcome, Timeline};
use crate::error::{Result, require, require_same_rows};
use crate::options::{Alpha, Options, SplitRule};
use crate::stats::pvalue::{PValue, hl};

/// The grid of Wright et al. (2017).
const AUTO_ALPHAS: [f64; 6] = [0.1, 0.3, 0.5, 0.7, 0.9, 1.0];

pub(crate) struct Plan {
    /// As they apply under the split rule.
    pub options: Options,
    pub sampler: Sampler,
    pub lottery: Lottery,
    /// Increasing. A tree is grown for the last, and can be pruned for the others.
    pub alphas: Vec<f64>,
    /// Screens know of no other rule, nor of permutations or events.
    pub skips_prescans: bool,
}

impl Plan {
    pub fn new(
        x: &Aligned,
        y: &Outcome,
        weights: Option<&[f64]>,
        options: &Options,
    ) -> Result<Self> {
        options.validate()?;
        require_same_rows(("X", x.n_rows()), ("y", y.n_rows()))?;
        let lottery = Lottery::new(options, x.n_features())?;
        let sampler = Sampler::new(x.n_rows(), weights, options)?;
        y.select(&sampler.rows).require_events()?;
        let mut options = options.clone();
        if options.split_rule != SplitRule::Maxstat {
            options.pvalue = PValue::Unadjusted;
        }
        if options.split_rule == SplitRule::Logrank {
            (options.alpha, options.minprop) = (Alpha::Fixed(1.0), 0.0);
        }
        if options.pvalue == PValue::Hl {
            hl::require_small_enough(sampler.size)?;
        }
        let alphas = match options.alpha {
            Alpha::Fixed(alpha) => vec![alpha],
            Alpha::Auto => {
                let n = sampler.rows.len();
                let expected = format_args!(
                    "a number, as no row is out of bag to choose it by (n_samples={n}; or lower max_samples)"
                );
                require(
                    sampler.size < n || (options.bootstrap && n > 1),
                    "alpha",
                    "'auto'",
                    expected,
                )?;
                AUTO_ALPHAS.into()
            }
        };
        let skips_prescans = options.split_rule != SplitRule::Maxstat
            || options.pvalue.permutes()
            || options.min_events_leaf > 0;
        Ok(Self { options, sampler, lottery, alphas, skips_prescans })
    }

    pub fn timeline(&self, y: &Outcome) -> Timeline {
        Timeline::of_rows(y, self.sampler.rows.iter().copied())
    }

    /// How many candidates a node screens, for which the encoding may lay data out a second way.
    pub fn screened(&self) -> usize {
        if self.skips_prescans { 0 } else { self.lottery.mtry }
    }
}
