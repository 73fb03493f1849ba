//! P-values of a maximally selected statistic, one file per method, all on the log scale.

mod cond_mc;
mod envelope;
pub(crate) mod exact_gauss;
mod formula;
pub(crate) mod hl;
mod lau92;
mod lau94;

use serde::{Deserialize, Serialize};

pub(crate) use self::envelope::Envelope;
pub(crate) use self::formula::Approximation;
use super::cuts::{Cuts, MinProp};
use crate::error::{Result, require, require_at_least};

/// How a covariate's p-value is corrected for the search over its cuts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum PValue {
    /// The distribution of the largest of the correlated normal statistics. Unbiased, and fast.
    #[default]
    ExactGauss,
    /// Lausen and Schumacher's Brownian bridge approximation.
    Lau92,
    /// Lausen, Sauerbrei and Schumacher's improved Bonferroni inequality.
    Lau94,
    /// The smaller of `Lau92` and `Lau94`, as in ranger.
    MinLau,
    /// Hothorn and Lausen's exact upper bound, on scores rounded to integers. At most 1,000 rows.
    Hl,
    /// Random permutations of the scores. Unbiased, and slow.
    CondMc,
    /// No correction, which favours covariates with many values.
    Unadjusted,
}

impl PValue {
    /// Whether it needs the scores themselves.
    pub(crate) fn permutes(self) -> bool {
        matches!(self, Self::Hl | Self::CondMc)
    }

    /// Whether the statistics of small groups are corrected for skewness. Permutations allow for
    /// it themselves.
    pub(crate) fn corrects_skewness(self, minprop: MinProp) -> bool {
        matches!(minprop, MinProp::Auto(_)) && !self.permutes()
    }
}

/// Checks the settings that forests and stand-alone tests share.
pub(crate) fn validate(minprop: f64, n_permutations: usize) -> Result<()> {
    require((0.0..0.5).contains(&minprop), "minprop", minprop, "in [0, 0.5)")?;
    require_at_least(1, "n_permutations", n_permutations)
}

/// The methods that need the scores themselves. One of these serves every covariate of a node.
pub(crate) enum Permutational<'a> {
    Hl(hl::Sums),
    CondMc { scores: &'a [f64], permutations: usize, seed: u64 },
}

impl<'a> Permutational<'a> {
    /// `None` for a [`Approximation`]. The scores are centred, and for `Hl` rounded.
    pub fn new(
        method: PValue,
        scores: &'a [f64],
        permutations: usize,
        seed: u64,
    ) -> Result<Option<Self>> {
        Ok(match method {
            PValue::Hl => Some(Self::Hl(hl::Sums::new(scores)?)),
            PValue::CondMc => Some(Self::CondMc { scores, permutations, seed }),
            _ => None,
        })
    }

    /// The log p-value of each statistic with its cuts.
    pub fn log_pvalues(&self, tests: &[(f64, Cuts)]) -> Result<Vec<f64>> {
        // The observed arrangement must count as reaching b, though b was rounded another way.
        let tests: Vec<_> =
            tests.iter().map(|&(b, cuts)| ((b - 2e-6 * (1.0 + b)).max(0.0), cuts)).collect();
        match *self {
            Self::Hl(ref sums) => {
                Ok(tests.iter().map(|&(b, cuts)| sums.log_pvalue(b, cuts)).collect())
            }
            Self::CondMc { scores, permutations, seed } => {
                cond_mc::log_pvalues(scores, &tests, permutations, seed)
            }
        }
    }
}

#[cfg(test)]
mod tests;
