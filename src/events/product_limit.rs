//! The product limit, which gives the estimates of Kaplan and Meier, Nelson and Aalen, and Aalen and
//! Johansen.

use super::counts::Count;
use super::{Cause, counts};

/// The estimates for one cause after some times.
#[derive(Clone, Copy)]
pub(crate) struct ProductLimit {
    /// The chance of no event of any cause.
    pub event_free: f64,
    /// The chance of not having had the cause.
    pub spared: f64,
    /// The cumulative hazard of the cause.
    pub hazard: f64,
}

impl ProductLimit {
    pub const START: Self = Self { event_free: 1.0, spared: 1.0, hazard: 0.0 };

    /// Passes a time at which these shares of the rows at risk have `any` event, and the cause.
    #[inline]
    pub fn pass(&mut self, any: f64, own: f64) -> Self {
        self.spared = (self.spared - self.event_free * own).max(0.0);
        self.event_free *= 1.0 - any;
        self.hazard += own;
        *self
    }

    #[inline]
    pub fn step(self, time_rank: u32, cause: Cause) -> Step {
        let survival = if cause == Cause::Any { self.event_free } else { self.spared };
        Step { time_rank, survival, hazard: self.hazard }
    }
}

/// The chance of being spared a cause, and its cumulative hazard, after one of its event times.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C, packed(4))]
pub(crate) struct Step {
    pub time_rank: u32,
    pub survival: f64,
    pub hazard: f64,
}

/// The steps for any cause, from `counts` that have one entry for each time.
#[inline]
pub(crate) fn survival_steps(counts: impl Iterator<Item = Count>) -> impl Iterator<Item = Step> {
    let mut limit = ProductLimit::START;
    counts.map(move |Count { time_rank, at_risk, events, .. }| {
        let share = f64::from(events) / f64::from(at_risk);
        limit.pass(share, share).step(time_rank, Cause::Any)
    })
}

/// The steps for one cause, from `counts` that have an entry for each cause of a time.
pub(crate) fn steps_of_cause(
    counts: impl Iterator<Item = Count>,
    cause: usize,
) -> impl Iterator<Item = Step> {
    let mut limit = ProductLimit::START;
    counts::by_time(counts, cause as u32).filter_map(move |(all, own)| {
        let [any, share] =
            [all.events, own].map(|events| f64::from(events) / f64::from(all.at_risk));
        let step = limit.pass(any, share).step(all.time_rank, Cause::One(cause));
        (own > 0).then_some(step)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::events::Timeline;
    use crate::events::counts::count_by_cause;
    use crate::testing::{numbers, outcome_of, reference};

    #[test]
    fn both_estimators_match_survfit() {
        for case in reference("metrics") {
            let timeline = Timeline::new(&outcome_of(&case));
            let counts = count_by_cause(&timeline.samples, &timeline, &mut Vec::new()).to_vec();
            let steps: Vec<_> = survival_steps(counts.into_iter()).collect();
            for (index, time) in numbers(&case["times"]).into_iter().enumerate() {
                let step =
                    steps.iter().rfind(|s| timeline.times[s.time_rank as usize] <= time).unwrap();
                assert!((step.survival - numbers(&case["kaplan_meier"])[index]).abs() < 1e-12);
                assert!((step.hazard - numbers(&case["nelson_aalen"])[index]).abs() < 1e-12);
            }
        }
    }
}
