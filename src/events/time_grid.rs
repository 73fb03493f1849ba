//! Reading step curves at requested times.

use std::ops::Range;

use super::{Step, Times};
use crate::error::{Result, require};
use crate::simd::grown;

/// Requested times, placed among the training times.
pub(crate) struct TimeGrid {
    pub times: Vec<f64>,
    /// How many training times are at or before a requested time. They are increasing and distinct.
    pub ends: Vec<u32>,
    /// Each requested time's index into `ends`.
    pub slots: Vec<u32>,
}

impl TimeGrid {
    pub fn new(times: &[f64], training_times: &Times) -> Result<Self> {
        require(!times.iter().any(|time| time.is_nan()), "times", f64::NAN, "numbers")?;
        let end_of = |&time: &f64| training_times.count_until(time) as u32;
        let requested: Vec<_> = times.iter().map(end_of).collect();
        let mut ends = requested.clone();
        ends.sort_unstable();
        ends.dedup();
        let slots = requested.iter().map(|end| ends.partition_point(|e| e < end) as u32).collect();
        Ok(Self { times: times.into(), ends, slots })
    }

    /// How many training times are at or before the requested time with this index.
    #[inline]
    pub fn end(&self, index: usize) -> u32 {
        self.ends[self.slots[index] as usize]
    }

    /// Cuts the ranks before the last requested time at every requested time, and at the end of every
    /// piece. Returns each stretch with the index of its piece, and for each requested time the number of
    /// stretches before it. The first stretch is empty, so there is always one.
    pub fn stretches(&self, piece_ends: &[u32]) -> (Vec<(usize, Range<u32>)>, Vec<usize>) {
        let last = self.ends.last().copied().unwrap_or(0);
        let mut cuts = [&[0], &self.ends[..], piece_ends].concat();
        cuts.retain(|&cut| cut <= last);
        cuts.sort_unstable();
        cuts.dedup();
        let stretch = |(index, &end): (usize, &u32)| {
            (piece_ends.partition_point(|&own| own < end), cuts[index.saturating_sub(1)]..end)
        };
        let n_before = |time| cuts.partition_point(|&cut| cut <= self.end(time));
        let stretches = cuts.iter().enumerate().map(stretch).collect();
        (stretches, (0..self.times.len()).map(n_before).collect())
    }

    /// A curve's value at each requested time, given its value before the first step.
    #[inline]
    pub fn read(
        &self,
        steps: &[Step],
        start: f64,
        value: impl Fn(Step) -> f64,
        values: &mut [f64],
        buffer: &mut Vec<f64>,
    ) {
        let by_slot = grown(buffer, self.ends.len());
        let (mut filled, mut current) = (0, start);
        self.for_each_change(steps, |slot, step| {
            by_slot[filled..slot].fill(current);
            (filled, current) = (slot, value(step));
        });
        by_slot[filled..].fill(current);
        for (value, &slot) in values.iter_mut().zip(&self.slots) {
            *value = by_slot[slot as usize];
        }
    }

    /// Calls `visit` with each slot by which the curve has moved, and the step then in force.
    #[inline]
    pub fn for_each_change(&self, mut steps: &[Step], mut visit: impl FnMut(usize, Step)) {
        let mut slot = 0;
        while let Some(first) = steps.first() {
            slot += gallop(&self.ends[slot..], |&end| end <= first.time_rank);
            let Some(&end) = self.ends.get(slot) else { break };
            let passed = 1 + gallop(&steps[1..], |step| step.time_rank < end);
            visit(slot, steps[passed - 1]);
            steps = &steps[passed..];
            slot += 1;
        }
    }
}

/// `partition_point` for when the point is usually near the front.
#[inline]
fn gallop<T>(items: &[T], is_before: impl Fn(&T) -> bool) -> usize {
    if !items.first().is_some_and(&is_before) {
        return 0;
    }
    let near = &items[..items.len().min(32)];
    let searched = if near.last().is_some_and(&is_before) { items } else { near };
    searched.partition_point(is_before)
}
