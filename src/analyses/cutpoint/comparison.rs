//! The direction and size of the effect at a cut, from the score test alone.

use crate::regression::Family;

/// The upper group of a cut against the lower.
#[derive(Clone, Copy, Default)]
pub(super) struct Comparison {
    /// Whether the upper group has the higher scores.
    pub is_higher: bool,
    /// A hazard ratio, an odds ratio or a difference of means.
    pub effect: f64,
}

/// What an effect is measured on.
#[derive(Clone, Copy)]
pub(super) enum Measure {
    Difference,
    /// The score is that of a difference between two log ratios.
    RatioOfRatios,
    /// A ratio of hazards has endless controls.
    Ratio {
        cases: f64,
        controls: f64,
    },
}

impl Measure {
    /// For an outcome with this total among rows of this weight.
    pub fn new(family: Family, total: f64, weight: f64) -> Self {
        match family {
            Family::Linear => Self::Difference,
            Family::Cox | Family::Intervals => {
                Self::Ratio { cases: total, controls: f64::INFINITY }
            }
            Family::Logistic => Self::Ratio { cases: total, controls: weight - total },
        }
    }

    /// From the upper group's score, its information, and its `share` of the whole `exposure`.
    ///
    /// The score over the information is the first step of a fit, which overshoots a rare group's ratio by
    /// far. So the ratio is taken from the table of observed and expected cases. Its logarithm is then
    /// raised by as much as the covariates and the course of time lower the information.
    pub fn effect(self, score: f64, information: f64, share: f64, exposure: f64) -> f64 {
        let (cases, controls) = match self {
            Self::Difference => return score / information,
            Self::RatioOfRatios => return libm::exp(score / information),
            Self::Ratio { cases, controls } => (cases, controls),
        };
        let (shift, of_cases) = (score / exposure, 1.0 / (1.0 + cases / controls));
        let odds = |moved: f64, count: f64| {
            // An empty cell gets half a row, or half of what it was expected to have.
            let least = |expected: f64| (0.5 / count).min(expected / 2.0);
            (share + moved).max(least(share)) / (1.0 - share - moved).max(least(1.0 - share))
        };
        let ratio = odds(of_cases * shift, cases) / odds((of_cases - 1.0) * shift, controls);
        libm::pow(ratio, exposure * share * (1.0 - share) / information)
    }
}
