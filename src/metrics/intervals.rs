//! The likelihood of a curve, given the interval in which a row's event fell.

use crate::error::Result;
use crate::events::{Intervals, Outcome, Times};

/// This share of each chance is spread evenly over the periods, so that no row is impossible.
const EVEN_SHARE: f64 = 0.05;

/// Curves are given at the end of each period, and are straight within it. A *place* counts periods from 0.
pub(crate) struct IntervalLikelihood {
    pub times: Vec<f64>,
    /// The places of each row's two ends. An exact time stands for its whole period, and the second is
    /// beyond the last period if the event may be too.
    places: Vec<[f64; 2]>,
}

impl IntervalLikelihood {
    pub fn new(intervals: &Intervals, training_times: &Times) -> Self {
        let times = training_times.ends_of_periods();
        let place = |time: f64| {
            let period = times.partition_point(|&end| end < time);
            let start = period.checked_sub(1).map_or(0.0, |before| times[before]);
            period as f64 + times.get(period).map_or(1.0, |end| (time - start) / (end - start))
        };
        let of_row = |(&lower, &upper): (&f64, &f64)| {
            let (first, last) = (place(lower).min(times.len() as f64), place(upper));
            let end = last.ceil().max(1.0);
            if last - first > 1e-6 { [first, last] } else { [end - 1.0, end] }
        };
        Self { places: intervals.lower.iter().zip(&intervals.upper).map(of_row).collect(), times }
    }

    pub fn places(&self, row: usize) -> [f64; 2] {
        self.places[row]
    }

    /// The value of a survival curve at a place.
    pub fn at(curve: &[f64], place: f64) -> f64 {
        let at = |index: usize| {
            index.checked_sub(1).map_or(1.0, |own| curve.get(own).copied().unwrap_or(0.0))
        };
        let start = at(place as usize);
        start + place.fract() * (at(place as usize + 1) - start)
    }

    /// Minus the log of the chance of a row's interval.
    pub fn error(&self, row: usize, curve: &[f64]) -> f64 {
        let [first, last] = self.places[row];
        let chance = (Self::at(curve, first) - Self::at(curve, last)).max(0.0);
        let even = EVEN_SHARE * (last - first) / (curve.len() + 1) as f64;
        -libm::log((1.0 - EVEN_SHARE) * chance + even)
    }
}

/// An outcome of twice the rows whose comparable pairs are those of which one is known to have failed first.
/// Each row is once a case at its upper end, and once a control until its lower end.
pub(super) fn as_pairs(Intervals { lower, upper }: &Intervals) -> Result<Outcome> {
    let mut ends = [&lower[..], upper].concat();
    ends.sort_unstable_by(f64::total_cmp);
    let order = |time: f64| 4.0 * ends.partition_point(|&end| end < time) as f64 + 4.0;
    // An exact time was not outlived.
    let controls =
        lower.iter().zip(upper).map(|(&own, &end)| order(own) - 2.0 * f64::from(own == end));
    let time = Vec::from_iter(upper.iter().map(|&end| order(end)).chain(controls));
    let event =
        Vec::from_iter(upper.iter().map(|end| end.is_finite()).chain(lower.iter().map(|_| false)));
    let mut entry = Vec::from_iter(upper.iter().map(|&end| order(end) - 1.0));
    entry.resize(time.len(), 0.0);
    Outcome::new(time, event)?.with_entry(entry)
}
