//! The times on which a forest draws the events that fell within intervals.

use super::outcome::ROUNDING;
use super::{Intervals, Times};

/// A forest's curves are compared with the intervals at up to so many times, and have so many steps
/// between two of those.
const MOST_PERIODS: usize = 24;
const STEPS_PER_PERIOD: usize = 8;
pub(crate) const LONGEST_GRID: usize = MOST_PERIODS * STEPS_PER_PERIOD + 1;

impl Intervals {
    /// The times at which the curves of a forest of these rows may step. The first is 0.
    pub fn grid(&self, rows: &[u32]) -> Times {
        let mut ends = self.quantiles(rows, MOST_PERIODS + 1);
        if ends.len() > MOST_PERIODS {
            ends.remove(0);
        }
        let mut values = vec![0.0];
        for end in ends {
            let start = values[values.len() - 1];
            let share = |step: usize| step as f64 / STEPS_PER_PERIOD as f64;
            values
                .extend((0..STEPS_PER_PERIOD).rev().map(|step| end - (end - start) * share(step)));
        }
        let tolerance = ROUNDING * values[values.len() / 2];
        Times { has_event: values.iter().map(|&time| time > 0.0).collect(), values, tolerance }
    }
}

impl Times {
    /// The ends of the periods of a [grid](Intervals::grid), or as many of any other times.
    pub fn ends_of_periods(&self) -> Vec<f64> {
        let step = (self.len() - 1).div_ceil(MOST_PERIODS).max(STEPS_PER_PERIOD);
        let mut ends =
            Vec::from_iter(self.iter().rev().copied().step_by(step).filter(|&own| own > 0.0));
        ends.reverse();
        ends
    }
}
