//! The mean of the leaves' curves, at the requested times only.
//!
//! Each leaf adds its changes between requested times to a row's totals, and a running sum then
//! gives the curve. The totals are integers, so a curve never turns back through rounding, and its
//! value at one time does not depend on which other times or rows were asked for.

use super::pass::Pass;
use crate::data::Times;
use crate::error::{Result, require};
use crate::stats::kaplan_meier::Step;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Curve {
    Survival,
    CumulativeHazard,
}

/// Requested times, placed among the training times.
pub(super) struct Grid {
    /// Increasing and distinct: how many training times are at or before a requested time.
    ends: Vec<u32>,
    /// Each requested time's index into `ends`.
    slots: Vec<u32>,
}

impl Grid {
    pub fn new(times: &[f64], training_times: &Times) -> Result<Self> {
        require(!times.iter().any(|time| time.is_nan()), "times", f64::NAN, "numbers")?;
        let end_of = |&time: &f64| training_times.count_until(time) as u32;
        let requested: Vec<_> = times.iter().map(end_of).collect();
        let mut ends = requested.clone();
        ends.sort_unstable();
        ends.dedup();
        let slots = requested.iter().map(|end| ends.partition_point(|e| e < end) as u32).collect();
        Ok(Self { ends, slots })
    }

    /// How many training times are at or before a requested time.
    pub fn end(&self, time: usize) -> u32 {
        self.ends[self.slots[time] as usize]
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

impl Pass<'_> {
    /// Calls `finish` with each row's index, its mean curve at the grid's times, and its `width`
    /// entries of the result. A row that passes through no tree gets NaN.
    pub fn map_curves<T: Clone + Default + Send>(
        &self,
        curve: Curve,
        grid: &Grid,
        width: usize,
        finish: impl Fn(usize, &[f64], &mut [T]) + Sync,
    ) -> Result<Vec<T>> {
        // A Nelson-Aalen estimate is below 32, which leaves these bits for the fraction.
        let unit = (1u64 << (57 - self.trees.len().ilog2())) as f64;
        let start = if curve == Curve::Survival { unit as i64 } else { 0 };
        let n_slots = grid.ends.len();
        self.by_blocks(width, n_slots, |block, result| {
            let mut totals = vec![0i64; block.len() * n_slots];
            let mut changes = Vec::new();
            self.for_each_leaf(block.clone(), |arrival| {
                let mut before = start;
                changes.clear();
                grid.for_each_change(arrival.steps(), |slot, step| {
                    let value = if curve == Curve::Survival { step.survival } else { step.hazard };
                    let after = (value * unit) as i64;
                    changes.push((slot, after - std::mem::replace(&mut before, after)));
                });
                for row in arrival.rows() {
                    let totals = &mut totals[row * n_slots..][..n_slots];
                    changes.iter().for_each(|&(slot, change)| totals[slot] += change);
                }
            })?;
            let mut values = vec![0.0; grid.slots.len()];
            for (index, (row, entries)) in block.zip(result.chunks_mut(width)).enumerate() {
                let (totals, votes) = (&mut totals[index * n_slots..][..n_slots], self.votes(row));
                let mut running = start * i64::from(votes);
                for total in totals.iter_mut() {
                    running += *total;
                    *total = running;
                }
                let whole = unit * f64::from(votes);
                values
                    .iter_mut()
                    .zip(&grid.slots)
                    .for_each(|(v, &slot)| *v = totals[slot as usize] as f64 / whole);
                finish(row, &values, entries);
            }
            Ok(())
        })
    }

    /// The mean curves themselves, row after row.
    pub fn curves(&self, curve: Curve, grid: &Grid) -> Result<Vec<f64>> {
        self.map_curves(curve, grid, grid.slots.len(), |_, values, entries| {
            entries.copy_from_slice(values)
        })
    }
}
