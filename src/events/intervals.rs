//! Events that are only known to have fallen between two times.

use crate::study::select;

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
}
