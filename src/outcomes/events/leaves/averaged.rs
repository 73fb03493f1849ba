//! The mean of the leaves' curves, at the requested times only.
//!
//! Each leaf adds its changes between requested times to a row's totals, and a running sum then
//! gives the curve. The totals are integers, so a curve never turns back through rounding, and its
//! value at one time does not depend on which other times or rows were asked for.

use super::steps::TreeSteps;
use crate::error::Result;
use crate::forest::Pass;
use crate::outcomes::events::curves::{Curve, Finish};
use crate::outcomes::events::stats::time_grid::TimeGrid;

/// As [`Curves::map`](crate::outcomes::events::curves::Curves::map), always from the origin.
pub(super) fn map(
    pass: &Pass,
    steps: &[TreeSteps],
    curve: Curve,
    grid: &TimeGrid,
    n_values: usize,
    finish: &Finish,
) -> Result<Vec<f64>> {
    // The sum of the largest possible hazards leaves this many bits for the fraction.
    let unit = (1u64 << (57 - pass.trees.len().ilog2())) as f64;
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

/// Each row's mean chance of being spared before a time rank of its own.
pub(super) fn spared_before(
    pass: &Pass,
    steps: &[TreeSteps],
    rank: &(dyn Fn(usize) -> u32 + Sync),
) -> Result<Vec<f64>> {
    pass.by_blocks(1, 1, &|block, means: &mut [f64]| {
        let ranks: Vec<_> = block.clone().map(rank).collect();
        pass.for_each_leaf(block.clone(), &mut |leaf| {
            for row in leaf.rows() {
                means[row] += steps[leaf.tree_index].survival_before(leaf.number(), ranks[row]);
            }
        })?;
        means.iter_mut().zip(block).for_each(|(mean, row)| *mean /= f64::from(pass.votes(row)));
        Ok(())
    })
}
