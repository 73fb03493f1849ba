//! Whether one censoring curve suits all the rows that a metric is given.

use super::concordance::require_risks;
use crate::error::Result;
use crate::events::{Outcome, censoring_depends_on, censoring_differs};
use crate::study::Doubt;

/// What is doubtful in weighting the rows of `y` for censoring up to the time `until`, as the Brier
/// score, the AUC and Uno's C do. `predictions` has a risk or a chance for each row.
///
/// # Errors
/// If the lengths differ, or a prediction is NaN.
pub fn doubts(
    y: &Outcome,
    predictions: &[f64],
    until: f64,
    y_train: Option<&Outcome>,
) -> Result<Vec<Doubt>> {
    y.require_exact("a measure that weights for censoring", "use concordance_index")?;
    require_risks(y, predictions)?;
    let is_dependent = censoring_depends_on(y, predictions, until);
    let mut doubts = Vec::from_iter(is_dependent.then(|| dependent_censoring("this measure")));
    let other = y_train.filter(|other| y.entry().or(other.entry()).is_none());
    let differs = other.is_some_and(|other| censoring_differs(y, other, until));
    doubts.extend(differs.then_some(Doubt::OtherFollowUp));
    Ok(doubts)
}

/// The doubt for a `measure` that has no way to allow for dependent censoring.
pub(crate) fn dependent_censoring(measure: &'static str) -> Doubt {
    let advice = "assess the groups that were followed differently one by one, or at times that all of them reach";
    Doubt::DependentCensoring { measure, advice }
}
