//! Hazards relative to that of all training rows: the risk score, and the loss under delayed entry.
//!
//! Both are sums over the time at risk. So a short follow-up does not make a leaf look safe, and
//! cutting a row into episodes changes neither.

use serde::{Deserialize, Serialize};

use crate::data::Sample;
use crate::events::{OnTimeline, Timeline, Times};
use crate::stats::linear::running_totals;

/// A leaf's observed and expected events both start from this, so that their ratio is never 0 or infinite.
pub(super) const PRIOR_EVENTS: f64 = 0.5;

/// Per cause, the Nelson-Aalen estimate before each time, and after the last.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Baseline(pub Vec<Vec<f64>>);

/// Whether a list that was read from a file can be the totals before each time, and after the last.
pub(crate) fn is_cumulative(hazards: &[f64], n_times: usize) -> bool {
    hazards.len() == n_times + 1 && hazards[0] == 0.0 && hazards.is_sorted()
}

impl Baseline {
    pub fn new(timeline: &Timeline) -> Self {
        Self(timeline.hazards().iter().map(|steps| running_totals(steps.iter().copied())).collect())
    }

    /// Whether a baseline that was read from a file has this shape.
    pub fn is_valid(&self, n_causes: usize, n_times: usize) -> bool {
        let is_hazard =
            |own: &Vec<f64>| is_cumulative(own, n_times) && own[n_times] <= n_times as f64;
        self.0.len() == n_causes && self.0.iter().all(is_hazard)
    }

    /// The events of a cause among `samples`, over those expected of their time at risk.
    #[inline]
    pub fn relative_hazard(&self, samples: &[Sample], timeline: &Timeline, cause: usize) -> f64 {
        let (hazards, mut observed, mut expected) = (&self.0[cause], PRIOR_EVENTS, PRIOR_EVENTS);
        if timeline.weights.is_empty() && timeline.n_causes == 1 && !timeline.has_delayed_entry() {
            // This is the loop below for the usual design, without its look-ups.
            let n_events = samples.iter().filter(|sample| sample.event()).count();
            samples.iter().for_each(|sample| expected += hazards[sample.time_rank() as usize + 1]);
            return (observed + n_events as f64) / expected;
        }
        for &sample in samples {
            let (weight, is_own) =
                (timeline.weight(sample), timeline.cause(sample) as usize == cause);
            observed += weight * f64::from(u8::from(sample.event() & is_own));
            expected += weight
                * (hazards[sample.time_rank() as usize + 1]
                    - hazards[timeline.first_rank(sample) as usize]);
        }
        observed / expected
    }

    /// The cumulative hazard of the first cause, summed over the event times.
    pub fn summed_over_events(&self, times: &Times) -> f64 {
        let hazards = self.0[0][1..].iter().zip(&times.has_event);
        hazards.filter(|(_, has_event)| **has_event).map(|(hazard, _)| hazard).sum()
    }

    /// The cumulative hazard of a cause before each time, and after the last.
    pub fn hazards(&self, cause: usize) -> &[f64] {
        &self.0[cause]
    }
}
