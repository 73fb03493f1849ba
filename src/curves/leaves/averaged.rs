//! The mean of the leaves' curves, at the requested times only.
//!
//! Each leaf adds its changes between requested times to a row's totals, and a running sum then
//! gives the curve. The totals are integers, so a curve never turns back through rounding, and its
//! value at one time does not depend on which other times or rows were asked for.

use super::N_PIECES;
use super::steps::TreeSteps;
use crate::curves::curve::{Curve, Finish, Probe, Reading, first_time};
use crate::curves::history::Periods;
use crate::error::Result;
use crate::events::{Step, TimeGrid, Times};
use crate::forest::Pass;

/// Calls `finish` with each row's curve from the origin, and its `n_values` of the result.
pub(crate) fn map_means(
    steps: &[TreeSteps],
    Reading { pass, curve, grid }: Reading,
    n_values: usize,
    finish: &Finish,
) -> Result<Vec<f64>> {
    let unit = unit(pass);
    let (start, n_slots) = ((curve.first_value() * unit) as i64, grid.ends.len());
    pass.by_blocks(n_values, n_slots, &|block, result| {
        let (mut totals, mut changes) = (vec![0i64; block.len() * n_slots], Vec::new());
        pass.for_each_leaf(block.clone(), &mut |leaf| {
            let mut before = start;
            changes.clear();
            grid.for_each_change(steps[leaf.tree_index].of(leaf.number()), |slot, step| {
                let after = (curve.value(step) * unit) as i64;
                changes.push((slot, after - std::mem::replace(&mut before, after)));
            });
            for row in leaf.rows() {
                let totals = &mut totals[row * n_slots..][..n_slots];
                changes.iter().for_each(|&(slot, change)| totals[slot] += change);
            }
        })?;
        let mut means = vec![0.0; grid.slots.len()];
        for (index, (row, values)) in block.zip(result.chunks_mut(n_values)).enumerate() {
            let (totals, votes) = (&mut totals[index * n_slots..][..n_slots], pass.votes(row));
            let (mut running, whole) = (start * i64::from(votes), unit * f64::from(votes));
            for total in totals.iter_mut() {
                running += *total;
                *total = running;
            }
            for (mean, &slot) in means.iter_mut().zip(&grid.slots) {
                *mean = totals[slot as usize] as f64 / whole;
            }
            finish(row, &means, values);
        }
        Ok(())
    })
}

/// The sum of the largest possible hazards leaves this much room for the fraction.
fn unit(pass: &Pass) -> f64 {
    (1u64 << (57 - pass.trees.len().ilog2())) as f64
}

/// The first training time at which each row's curve from the origin is no longer above a level.
///
/// A coarse curve first gives each row a stretch of times. Each halving of that stretch then also
/// halves the steps of each leaf that are still in question.
pub(crate) fn first_times_of_means(
    pass: &Pass,
    steps: &[TreeSteps],
    curve: Curve,
    times: &Times,
    is_above: &Probe,
) -> Result<Vec<f64>> {
    let (unit, n_trees, length) = (unit(pass), pass.trees.len(), times.len().div_ceil(N_PIECES));
    let last_times: Vec<_> = times.iter().copied().skip(length - 1).step_by(length).collect();
    let grid = &TimeGrid::new(&last_times, times)?;
    let stretches = map_means(steps, Reading { pass, curve, grid }, 1, &|row, curve, stretch| {
        let is_passed = |&at: &usize| is_above(row, grid.end(at), curve[at]) == Some(true);
        stretch[0] = (0..curve.len()).take_while(is_passed).count() as f64;
    })?;
    let ranks = |row: usize| {
        stretches[row] as usize * length..times.len().min((stretches[row] as usize + 1) * length)
    };
    pass.by_blocks(1, n_trees, &|block, found: &mut [f64]| {
        // Per tree and row, the steps in question, and the leaf's value before them.
        let mut leaves: Vec<(&[Step], i64)> = vec![(&[], 0); block.len() * n_trees];
        pass.for_each_leaf(block.clone(), &mut |leaf| {
            let own = steps[leaf.tree_index].of(leaf.number());
            for row in leaf.rows() {
                let ranks = ranks(block.start + row);
                let (earlier, later) = own
                    .split_at(own.partition_point(|step| (step.time_rank as usize) < ranks.start));
                let n_within = later.partition_point(|step| (step.time_rank as usize) < ranks.end);
                let before = earlier.last().map_or(1.0, |step| step.survival);
                leaves[leaf.tree_index * block.len() + row] =
                    (&later[..n_within], (before * unit) as i64);
            }
        })?;
        let (mut open, mut passed) = (Vec::new(), Vec::new());
        for (index, (row, found)) in block.clone().zip(found).enumerate() {
            open.clear();
            open.extend(leaves[index..].iter().step_by(block.len()).copied());
            let (votes, mut total_before) = (pass.votes(row), open.iter().map(|leaf| leaf.1).sum());
            open.retain(|(steps, _)| !steps.is_empty());
            *found = first_time(times, ranks(row), &mut |end| {
                let mut total: i64 = total_before;
                passed.clear();
                for &(steps, before) in &open {
                    let n_passed = steps.partition_point(|step| step.time_rank < end);
                    let last = steps[..n_passed].last();
                    let value = last.map_or(before, |step| (step.survival * unit) as i64);
                    total += value - before;
                    passed.push((n_passed, value));
                }
                let is_later = is_above(row, end, total as f64 / (unit * f64::from(votes)));
                for (leaf, &(n_passed, value)) in open.iter_mut().zip(&passed) {
                    let (earlier, later) = leaf.0.split_at(n_passed);
                    *leaf = if is_later == Some(true) { (later, value) } else { (earlier, leaf.1) };
                }
                open.retain(|(steps, _)| !steps.is_empty());
                total_before = if is_later == Some(true) { total } else { total_before };
                is_later
            });
        }
        Ok(())
    })
}

/// Turns curves from the origin into curves within each row's period.
pub(crate) struct Restart<'a> {
    periods: &'a Periods,
    /// Each row's chance of being event-free at the start of its period.
    reached: Vec<f64>,
    /// Its chances of being spared the cause until that start, and until the period's end.
    spared: [Vec<f64>; 2],
}

impl<'a> Restart<'a> {
    /// The steps are those of any cause, and of the curves' own.
    pub fn new(pass: &Pass, periods: &'a Periods, [any, own]: [&[TreeSteps]; 2]) -> Result<Self> {
        let (starts, ends): (Vec<_>, Vec<_>) =
            periods.ranks.iter().map(|own| (own.start, own.end)).unzip();
        let spared = [spared_before(pass, own, &starts)?, spared_before(pass, own, &ends)?];
        Ok(Self { periods, reached: spared_before(pass, any, &starts)?, spared })
    }

    /// `end` counts the training times until `time`.
    pub fn value(&self, row: usize, time: f64, end: u32, from_origin: f64) -> f64 {
        let (reached, [first, last]) = (self.reached[row], &self.spared);
        if reached.is_nan() || (reached == 0.0 && time > self.periods.starts[row]) {
            f64::NAN
        } else if self.periods.until(row, end).is_empty() {
            1.0
        } else {
            (1.0 - (first[row] - from_origin.max(last[row])) / reached).clamp(0.0, 1.0)
        }
    }
}

/// Each row's mean chance of being spared before a time rank of its own.
fn spared_before(pass: &Pass, steps: &[TreeSteps], ranks: &[u32]) -> Result<Vec<f64>> {
    pass.means(1, |leaf, totals| {
        let (own, ranks) = (&steps[leaf.tree_index], &ranks[leaf.first_row..]);
        leaf.rows().for_each(|row| totals[row] += own.survival_before(leaf.number(), ranks[row]));
    })
}
