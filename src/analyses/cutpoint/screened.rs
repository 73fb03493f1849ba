//! What a screen gives for one column.

use std::sync::Arc;

use super::analysis::Tested;
use super::comparison::Comparison;
use super::profile::{LevelsTest, Profile};
use super::{MaxstatTest, Variance};
use crate::regression::Adjustment;
use crate::study::Doubt;

/// One column's result in [`maxstat_screen`](crate::maxstat_screen).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Screened {
    /// The largest standardised statistic over the cuts.
    pub statistic: f64,
    /// The largest value in the lower group, as in [`MaxstatTest::cutpoint`].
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
    fn new(
        statistic: f64,
        cutpoint: f64,
        log_pvalue: f64,
        n_cuts: usize,
        variance: Variance,
    ) -> Self {
        Self {
            statistic,
            cutpoint,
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

    fn with(self, Comparison { is_higher, effect }: Comparison) -> Self {
        Self { direction: if is_higher { 1 } else { -1 }, effect, ..self }
    }

    pub(super) fn of_profile(
        profile: &Profile,
        comparison: Comparison,
        log_pvalue: f64,
        variance: Variance,
    ) -> Self {
        let Profile { statistic, ref cutpoints, best, .. } = *profile;
        Self::new(statistic, cutpoints[best], log_pvalue, cutpoints.len(), variance)
            .with(comparison)
    }

    pub(super) fn of_test(Tested { test, comparison, .. }: Tested) -> Self {
        let MaxstatTest { statistic, cutpoint, log_pvalue, variance, adjustment, .. } = test;
        let found = Self::new(statistic, cutpoint, log_pvalue, test.cutpoints.len(), variance);
        Self { adjustment, ..found.with(comparison) }
    }

    pub(super) fn of_levels(test: LevelsTest) -> Self {
        Self::new(test.chi_squared.sqrt(), f64::NAN, test.log_pvalue, test.n_cuts, test.variance)
    }
}
