//! The kinds of curve, and what is read off one.

use std::ops::Range;

use super::Periods;
use crate::events::{Cause, Step, TimeGrid, Times};
use crate::forest::Pass;

#[derive(Clone, Copy)]
pub(crate) enum Curve<'a> {
    /// The chance of not having had the cause. For any cause, that is survival.
    Spared(Cause),
    /// The chance that a row which is event-free at the start of its period does not have the cause
    /// within that period. It is NaN after the start if the model gives no chance of reaching it.
    SparedWithin(Cause, &'a Periods),
    CumulativeHazard(Cause),
}

impl Curve<'_> {
    /// Its value before the first step.
    pub fn first_value(self) -> f64 {
        if let Self::CumulativeHazard(_) = self { 0.0 } else { 1.0 }
    }

    #[inline]
    pub fn value(self, step: Step) -> f64 {
        if let Self::CumulativeHazard(_) = self { step.hazard } else { step.survival }
    }

    /// The ranks below `end` of the times that count for a row.
    pub fn ranks(self, row: usize, end: u32) -> Range<u32> {
        if let Self::SparedWithin(_, periods) = self { periods.until(row, end) } else { 0..end }
    }

    pub fn cause(self) -> Cause {
        let (Self::Spared(cause) | Self::SparedWithin(cause, _) | Self::CumulativeHazard(cause)) =
            self;
        cause
    }
}

/// A curve that is to be read for the rows of a pass, at the times of a grid.
#[derive(Clone, Copy)]
pub(crate) struct Reading<'a> {
    pub pass: &'a Pass<'a>,
    pub curve: Curve<'a>,
    pub grid: &'a TimeGrid,
}

impl<'a> Reading<'a> {
    pub fn spared(pass: &'a Pass, cause: Cause, grid: &'a TimeGrid) -> Self {
        Self { pass, curve: Curve::Spared(cause), grid }
    }
}

/// Takes a row and its curve, and writes that row's results.
pub(crate) type Finish<'a> = dyn Fn(usize, &[f64], &mut [f64]) + Sync + 'a;

/// Given a row, a number of training times and the row's curve after that many, says whether the curve
/// is still above some level. It gives `None` if the curve is unknown there.
pub(crate) type Probe<'a> = dyn Fn(usize, u32, f64) -> Option<bool> + Sync + 'a;

/// The first time with one of these `ranks` after which a falling curve is not above its level, found
/// by halving. It is infinite if there is none, and NaN if the curve is unknown by then.
pub(crate) fn first_time(
    times: &Times,
    ranks: Range<usize>,
    is_above: &mut dyn FnMut(u32) -> Option<bool>,
) -> f64 {
    let (mut above, mut reached, mut found) = (ranks.start, ranks.end + 1, f64::INFINITY);
    while above + 1 < reached {
        let middle = above.midpoint(reached);
        match is_above(middle as u32) {
            Some(true) => above = middle,
            Some(false) => (reached, found) = (middle, times[middle - 1]),
            None => (reached, found) = (middle, f64::NAN),
        }
    }
    found
}

/// The area under a curve that starts at 1, given the time and value of each step.
pub(super) fn area_until(horizon: f64, steps: impl Iterator<Item = (f64, f64)>) -> f64 {
    let (mut area, mut since, mut survival) = (0.0, 0.0, 1.0);
    for (time, value) in steps.take_while(|&(time, _)| time < horizon) {
        area += survival * (time - since);
        (since, survival) = (time, value);
    }
    area + survival * (horizon - since)
}
