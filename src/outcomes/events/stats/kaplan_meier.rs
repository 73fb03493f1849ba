//! The Kaplan-Meier and Nelson-Aalen estimators.

use super::counts::Count;
use super::time_grid::{TimeGrid, Timed};
use crate::error::Result;
use crate::outcomes::events::{Outcome, Timeline};

/// Both estimates at one event time.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C, packed(4))]
pub(crate) struct Step {
    pub time_rank: u32,
    pub survival: f64,
    pub hazard: f64,
}

impl Timed for Step {
    #[inline]
    fn time_rank(&self) -> u32 {
        self.time_rank
    }
}

/// The Kaplan-Meier estimate of survival at `times`, which may be in any order.
///
/// # Errors
/// If a time is NaN.
pub fn kaplan_meier(y: &Outcome, times: &[f64]) -> Result<Vec<f64>> {
    let timeline = Timeline::new(y);
    let grid = TimeGrid::new(times, &timeline.times)?;
    let survival = product_limit(&timeline.hazards()[0]);
    Ok((0..times.len()).map(|time| survival[grid.end(time) as usize]).collect())
}

/// Survival before each of these steps of the hazard, and after the last.
pub(crate) fn product_limit(hazards: &[f64]) -> Vec<f64> {
    let mut survival = vec![1.0];
    hazards
        .iter()
        .for_each(|hazard| survival.push(survival[survival.len() - 1] * (1.0 - hazard).max(0.0)));
    survival
}

/// The estimates after each of `counts`.
#[inline]
pub(crate) fn steps(counts: impl Iterator<Item = Count>) -> impl Iterator<Item = Step> {
    let (mut survival, mut hazard) = (1.0, 0.0);
    counts.map(move |Count { time_rank, at_risk, events, .. }| {
        let share = f64::from(events) / f64::from(at_risk);
        survival *= 1.0 - share;
        hazard += share;
        Step { time_rank, survival, hazard }
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::outcomes::events::stats::counts::count_by_cause;
    use crate::testing::{numbers, outcome_of, reference};

    #[test]
    fn both_estimators_match_survfit() {
        for case in reference("metrics") {
            let timeline = Timeline::new(&outcome_of(&case));
            let counts = count_by_cause(&timeline.samples, &timeline, &mut Vec::new()).to_vec();
            let steps: Vec<_> = steps(counts.into_iter()).collect();
            for (index, time) in numbers(&case["times"]).into_iter().enumerate() {
                let step =
                    steps.iter().rfind(|s| timeline.times[s.time_rank as usize] <= time).unwrap();
                assert!((step.survival - numbers(&case["kaplan_meier"])[index]).abs() < 1e-12);
                assert!((step.hazard - numbers(&case["nelson_aalen"])[index]).abs() < 1e-12);
            }
        }
    }
}
