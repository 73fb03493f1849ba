//! The maximally selected test on its own: the best cutpoint of a covariate.

mod adjusted;
mod analysis;
mod columns;
mod comparison;
mod division;
mod effect;
mod hybrid;
mod null_model;
mod options;
mod permuted;
mod profile;
mod projection;
mod screen;
mod screened;
mod shortcut;
mod spread;
mod steps;
mod treatment;

pub(super) use self::analysis::Analysis;
pub use self::analysis::MaxstatTest;
pub(super) use self::division::{Candidate, Divider, Division, Rule};
pub use self::effect::{
    Cutpoint, GroupEstimate, find_cutpoint, find_cutpoint_numeric, find_cutpoint_of_cases,
};
pub(super) use self::hybrid::Offsets;
pub use self::options::{TestOptions, Variance};
use self::screen::doubt_of_confounding_by;
pub(super) use self::screen::{doubt_of_confounding, screen, tested};
pub use self::screen::{maxstat_screen, maxstat_screen_numeric};
pub use self::screened::Screened;
pub(super) use self::treatment::TreatmentModel;
use crate::error::Result;
use crate::events::Outcome;
use crate::models::NumericOutcome;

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
    test(x, &Analysis::of_events(x.len(), y, options)?)
}

/// [`maxstat_test`] for a numeric outcome, or for the [indicator](crate::Classes::indicator) of a class.
/// Where a model is needed, it is linear for the first and logistic for the second.
///
/// # Errors
/// It fails for the same reasons as the function for times to events.
pub fn maxstat_test_numeric(
    x: &[f64],
    y: &NumericOutcome,
    options: &TestOptions,
) -> Result<MaxstatTest> {
    test(x, &Analysis::of_numbers(x.len(), y, options)?)
}

fn test(x: &[f64], analysis: &Analysis) -> Result<MaxstatTest> {
    let (mut test, _) = analysis.require_test(x)?;
    test.doubts.extend(doubt_of_confounding_by(x, analysis.options)?);
    Ok(test)
}
