//! What a screen gives for one column.

use std::sync::Arc;

use super::Variance;
use super::profile::Profile;
use crate::regression::Adjustment;
use crate::study::Doubt;

/// One column's result in [`maxstat_screen`](crate::maxstat_screen).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Screened {
    /// The largest standardised statistic over the cuts.
    pub statistic: f64,
    /// The largest value in the lower group, as in [`MaxstatTest::cutpoint`](crate::MaxstatTest::cutpoint).
    pub cutpoint: f64,
    /// The p-value, corrected for the search over the cuts.
    pub pvalue: f64,
    /// Its log, which does not underflow.
    pub log_pvalue: f64,
    /// The p-value adjusted by Benjamini and Hochberg over the columns that could be tested.
    pub fdr: f64,
    /// 1 if the rows above the cutpoint have the higher hazard or outcome, and −1 if they have the lower. It
    /// is 0 for unordered levels.
    pub direction: i8,
    /// A quick estimate of the hazard ratio of the rows above the cutpoint against the others, or NaN for
    /// unordered levels. For an outcome of zeros and ones it is their odds ratio, and for other numbers the
    /// difference of their means. It is not corrected for the search over the cuts or the columns.
    pub effect: f64,
    /// For a variant of a PLINK file, the frequency of its counted allele in the rows that were tested.
    pub frequency: Option<f64>,
    /// The number of admissible cuts.
    pub n_cuts: usize,
    /// The variance that was used, which is never `Auto`.
    pub variance: Variance,
    /// The model of the covariates that was used. It is never `Auto`, and `None` without covariates.
    pub adjustment: Option<Adjustment>,
    /// What is doubtful in the screen. All its columns share one list.
    pub doubts: Arc<[Doubt]>,
}

impl Screened {
    /// A result without a cutpoint, as that of unordered levels is.
    pub(super) fn new(statistic: f64, log_pvalue: f64, n_cuts: usize, variance: Variance) -> Self {
        Self {
            statistic,
            cutpoint: f64::NAN,
            pvalue: libm::exp(log_pvalue),
            log_pvalue,
            fdr: f64::NAN,
            direction: 0,
            effect: f64::NAN,
            frequency: None,
            n_cuts,
            variance,
            adjustment: None,
            doubts: Arc::default(),
        }
    }

    pub(super) fn of_profile(profile: &Profile, log_pvalue: f64, variance: Variance) -> Self {
        Self {
            cutpoint: profile.cutpoint(),
            direction: if profile.comparison.is_higher { 1 } else { -1 },
            effect: profile.comparison.effect,
            ..Self::new(profile.statistic, log_pvalue, profile.sizes.len(), variance)
        }
    }
}
