//! Events that are only known to have fallen between two times.

use super::Times;
use super::outcome::ROUNDING;
use crate::study::select;

/// A forest's curves are compared with the intervals at up to so many times, and have so many steps
/// between two of those.
const MOST_PERIODS: usize = 24;
const STEPS_PER_PERIOD: usize = 8;
pub(crate) const LONGEST_GRID: usize = MOST_PERIODS * STEPS_PER_PERIOD + 1;

/// Each row's event fell after `lower`, and at or before `upper`. Equal ends are an exact time.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Intervals {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
}

impl Intervals {
    pub fn select(&self, rows: &[u32]) -> Self {
        Self { lower: select(&self.lower, rows), upper: select(&self.upper, rows) }
    }

    /// Up to so many quantiles of the ends of these rows' intervals that are positive and finite, from the
    /// smallest to the largest. If there are no more distinct ends than that, it gives them all.
    pub fn quantiles(&self, rows: &[u32], most: usize) -> Vec<f64> {
        let mut ends = [select(&self.lower, rows), select(&self.upper, rows)].concat();
        ends.retain(|&end| end > 0.0 && end.is_finite());
        ends.sort_unstable_by(f64::total_cmp);
        let distinct = |mut own: Vec<f64>| {
            own.dedup_by(|later, earlier| {
                let is_tied = *later <= *earlier * (1.0 + 1e-6);
                *earlier = if is_tied { *later } else { *earlier };
                is_tied
            });
            own
        };
        let all = distinct(ends.clone());
        if all.len() <= most {
            return all;
        }
        distinct((0..most).map(|step| ends[step * (ends.len() - 1) / (most - 1)]).collect())
    }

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
