//! P-values of a maximally selected statistic, one file per method, all on the log scale.

mod lau92;
mod lau94;

use serde::{Deserialize, Serialize};

use super::cuts::Cuts;
use super::distribution::{log_two_sided, two_sided};
use super::multiplicity::Bounds;

/// How a covariate's p-value is corrected for the search over its cuts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum PValue {
    /// Lausen and Schumacher's Brownian bridge approximation.
    Lau92,
    /// Lausen, Sauerbrei and Schumacher's improved Bonferroni inequality.
    Lau94,
    /// The smaller of `Lau92` and `Lau94`, as in ranger.
    #[default]
    MinLau,
    /// No correction, which favours covariates with many values.
    Unadjusted,
}

/// A method that needs only the statistic and the cuts.
pub(crate) struct Formula {
    method: PValue,
    minprop: f64,
}

impl Formula {
    pub fn new(method: PValue, minprop: f64) -> Self {
        Self { method, minprop }
    }

    pub fn log_pvalue(&mut self, b: f64, cuts: Cuts) -> f64 {
        if cuts.sizes.len() == 1 {
            return log_two_sided(b);
        }
        match self.method {
            PValue::Lau92 => lau92::log_pvalue(b, cuts, self.minprop),
            PValue::Lau94 => lau94::log_pvalue(b, cuts),
            PValue::MinLau => {
                lau92::log_pvalue(b, cuts, self.minprop).min(lau94::log_pvalue(b, cuts))
            }
            PValue::Unadjusted => log_two_sided(b),
        }
    }

    pub fn bounds(&mut self, b: f64) -> Bounds {
        Bounds { low: two_sided(b) * 0.999, high: 1.0 }
    }
}
