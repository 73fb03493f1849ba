//! The maximally selected test on its own: the best cutpoint of a covariate.

mod cohort;
mod screen;

use serde::Deserialize;

use self::cohort::Cohort;
pub use self::screen::{Screened, maxstat_screen, maxstat_screen_numeric};
use crate::error::{Error, Result, require_same_rows};
use crate::forest::Response;
use crate::options::{Options, Scores, Ties};
use crate::outcomes::events::Outcome;
use crate::outcomes::regression::NumericOutcome;
use crate::stats::cuts::{CONVENTIONAL_MINPROP, MinProp};
use crate::stats::pvalue::{self, PValue};
use crate::tree::Target;

/// The settings of [`maxstat_test`] and [`maxstat_screen`]. Start from the defaults.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct TestOptions {
    /// The correction for searching over the cuts. `ExactGauss` is computed in full here.
    pub pvalue: PValue,
    /// The smallest share of the rows on either side of a cut, in [0, 0.5). Default 0.1; or
    /// [`AUTO_MINPROP`](crate::AUTO_MINPROP), as in a forest.
    pub minprop: f64,
    /// How the scores treat tied times.
    pub ties: Ties,
    /// The scores of a numeric outcome. Default [`Scores::Ranks`].
    pub scores: Scores,
    /// For [`PValue::CondMc`]. Default 10,000.
    pub n_permutations: usize,
    /// For [`PValue::CondMc`]. Default 0.
    pub seed: u64,
}

impl Default for TestOptions {
    fn default() -> Self {
        Self {
            pvalue: PValue::default(),
            minprop: CONVENTIONAL_MINPROP,
            ties: Ties::default(),
            scores: Scores::Ranks,
            n_permutations: 10_000,
            seed: 0,
        }
    }
}

crate::setters::setters!(TestOptions {
    pvalue: PValue,
    minprop: f64,
    ties: Ties,
    scores: Scores,
    n_permutations: usize,
    seed: u64,
});

impl TestOptions {
    /// Checks the options, and that `y` has `n_rows`. Returns the target on which trees are grown,
    /// so that tests and trees use the same scores.
    fn target<Y: Response>(&self, n_rows: usize, y: &Y) -> Result<Y::Target> {
        pvalue::validate(self.minprop, self.n_permutations)?;
        require_same_rows(("x", n_rows), ("y", y.n_rows()))?;
        y.target(
            &Vec::from_iter(0..n_rows as u32),
            None,
            &Options::default().ties(self.ties).scores(self.scores),
        )
    }
}

/// The result of [`maxstat_test`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct MaxstatTest {
    /// The largest of `statistics`.
    pub statistic: f64,
    /// Where it is reached: the largest value in the lower group.
    pub cutpoint: f64,
    /// The p-value, corrected for the search over the cuts.
    pub pvalue: f64,
    /// Its log, which does not underflow.
    pub log_pvalue: f64,
    /// Every admissible cutpoint, increasing.
    pub cutpoints: Vec<f64>,
    /// The absolute standardised statistic at each. Under
    /// [`AUTO_MINPROP`](crate::AUTO_MINPROP), those of lopsided cuts are corrected for skewness.
    pub statistics: Vec<f64>,
    /// The number of rows tested: those where `x` is not missing.
    pub n_samples: usize,
}

/// Finds the cutpoint of `x` that best separates survival, and tests it. Rows where `x` is NaN are
/// left out.
///
/// ```
/// use maxstat_forest::{Outcome, TestOptions, maxstat_test};
///
/// let marker: Vec<f64> = (0..60).map(|i| f64::from(i / 10)).collect();
/// let time: Vec<f64> = (0..60).map(|i| f64::from(i * 7 % 20 + if i < 40 { 30 } else { 1 })).collect();
/// let test = maxstat_test(&marker, &Outcome::new(time, [true; 60])?, &TestOptions::default())?;
/// assert!(test.cutpoint == 3.0 && test.pvalue < 0.001);
/// # Ok::<(), maxstat_forest::Error>(())
/// ```
///
/// # Errors
/// If an option is out of range, the lengths differ, or `x` has no admissible cut.
pub fn maxstat_test(x: &[f64], y: &Outcome, options: &TestOptions) -> Result<MaxstatTest> {
    test(x, &options.target(x.len(), y)?, options)
}

/// [`maxstat_test`] for a numeric outcome, or for the [indicator](crate::Classes::indicator) of a class.
///
/// # Errors
/// As that.
pub fn maxstat_test_numeric(
    x: &[f64],
    y: &NumericOutcome,
    options: &TestOptions,
) -> Result<MaxstatTest> {
    test(x, &options.target(x.len(), y)?, options)
}

fn test(x: &[f64], target: &dyn Target, options: &TestOptions) -> Result<MaxstatTest> {
    let cohort = Cohort::new(target, |row| !x[row].is_nan(), options)?;
    let Some(profile) = cohort.profile(x) else {
        let (rows, way_out) = match options.minprop.into() {
            MinProp::Auto(rows) => {
                (format!("{rows} rows, or a tenth of them,"), "set minprop to 0")
            }
            MinProp::Share(share) => (
                format!("a share of minprop={share} of the rows"),
                "lower minprop or make it 'auto'",
            ),
        };
        return Err(Error::NotEstimable(format!(
            "x has no admissible cut: it needs two different values with {rows} on each side, \
             and outcomes that differ; {way_out}, or check x"
        )));
    };
    let log_pvalue = cohort.log_pvalues(cohort.permutational()?.as_ref(), &[&profile])?[0];
    Ok(MaxstatTest {
        statistic: profile.statistic,
        cutpoint: profile.cutpoint,
        pvalue: libm::exp(log_pvalue),
        log_pvalue,
        n_samples: cohort.n_rows(),
        cutpoints: profile.cutpoints,
        statistics: profile.statistics,
    })
}
