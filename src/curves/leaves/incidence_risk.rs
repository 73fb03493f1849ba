//! The risk score of a cause: its incidence, summed over the event times of the training data.
//!
//! A leaf's own curve goes flat where its follow-up ends, and is unreliable before most of its rows
//! enter. So this incidence is instead that of all the training rows, with each cause's hazard
//! multiplied by the leaf's ratio of observed to expected events.

use serde::{Deserialize, Serialize};

use super::Baseline;
use crate::events::Times;

/// The event times are cut into at most this many periods, within each of which the causes' hazards
/// are taken to be in constant proportions.
const PERIODS: usize = 16;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct IncidenceRisk(Vec<Period>);

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Period {
    /// Each cause's cumulative hazard within it, among all the training rows.
    hazards: Vec<f64>,
    /// The number of event times from its middle on.
    later_times: f64,
}

impl IncidenceRisk {
    pub fn new(baseline: &Baseline, times: &Times, n_causes: usize) -> Self {
        let ranks: Vec<_> = (0..times.len()).filter(|&rank| times.has_event[rank]).collect();
        let mut later = ranks.len() as f64;
        let period = |ranks: &[usize]| {
            let (start, end) = (ranks[0], ranks[ranks.len() - 1] + 1);
            let within = |cause| baseline.hazards(cause)[end] - baseline.hazards(cause)[start];
            later -= ranks.len() as f64;
            Period {
                hazards: (0..n_causes).map(within).collect(),
                later_times: later + (ranks.len() + 1) as f64 / 2.0,
            }
        };
        Self(ranks.chunks(ranks.len().div_ceil(PERIODS).max(1)).map(period).collect())
    }

    /// The score of a leaf whose hazards are these multiples of the baseline.
    pub fn of(&self, ratios: &[f64], cause: usize) -> f64 {
        let (mut event_free, mut risk) = (1.0, 0.0);
        for Period { hazards, later_times } in &self.0 {
            let total: f64 = hazards.iter().zip(ratios).map(|(hazard, ratio)| hazard * ratio).sum();
            let leaving = event_free * -libm::expm1(-total);
            risk += leaving * hazards[cause] * ratios[cause] / total.max(f64::MIN_POSITIVE)
                * later_times;
            event_free -= leaving;
        }
        risk
    }

    /// Whether one that was read from a file suits so many causes.
    pub fn is_valid(&self, n_causes: usize) -> bool {
        let is_in_range = |number: &f64| (0.0..1e12).contains(number);
        self.0.iter().all(|Period { hazards, later_times }| {
            hazards.len() == n_causes && hazards.iter().chain([later_times]).all(is_in_range)
        })
    }
}
