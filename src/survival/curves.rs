//! The mean of the leaves' curves, at the requested times only.
//!
//! Each leaf adds its changes between requested times to a row's totals, and a running sum then
//! gives the curve. The totals are integers, so a curve never turns back through rounding, and its
//! value at one time does not depend on which other times or rows were asked for.

use super::leaves::Curves;
use crate::error::{Result, require};
use crate::forest::Pass;
use crate::stats::time_grid::TimeGrid;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Curve {
    Survival,
    CumulativeHazard,
}

/// A pass, with the curves of its trees' leaves.
pub(crate) struct CurvePass<'a> {
    pub pass: &'a Pass<'a>,
    pub curves: &'a [Curves],
}

impl CurvePass<'_> {
    /// Calls `finish` with each row's index, its mean curve at the grid's times, and its `width`
    /// entries of the result. A row that passes through no tree gets NaN.
    pub fn map<T: Clone + Default + Send>(
        &self,
        curve: Curve,
        grid: &TimeGrid,
        width: usize,
        finish: impl Fn(usize, &[f64], &mut [T]) + Sync,
    ) -> Result<Vec<T>> {
        let Self { pass, curves } = *self;
        // The largest hazard leaves these bits for the fraction.
        let unit = (1u64 << (57 - pass.trees.len().ilog2())) as f64;
        let start = if curve == Curve::Survival { unit as i64 } else { 0 };
        let n_slots = grid.ends.len();
        pass.by_blocks(width, n_slots, |block, result| {
            let mut totals = vec![0i64; block.len() * n_slots];
            let mut changes = Vec::new();
            pass.for_each_leaf(block.clone(), |leaf| {
                let mut before = start;
                changes.clear();
                grid.for_each_change(curves[leaf.tree_index].of(leaf.number()), |slot, step| {
                    let value = if curve == Curve::Survival { step.survival } else { step.hazard };
                    let after = (value * unit) as i64;
                    changes.push((slot, after - std::mem::replace(&mut before, after)));
                });
                for row in leaf.rows() {
                    let totals = &mut totals[row * n_slots..][..n_slots];
                    changes.iter().for_each(|&(slot, change)| totals[slot] += change);
                }
            })?;
            let mut values = vec![0.0; grid.slots.len()];
            for (index, (row, entries)) in block.zip(result.chunks_mut(width)).enumerate() {
                let (totals, votes) = (&mut totals[index * n_slots..][..n_slots], pass.votes(row));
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
    pub fn at(&self, curve: Curve, grid: &TimeGrid) -> Result<Vec<f64>> {
        self.map(curve, grid, grid.slots.len(), |_, values, entries| {
            entries.copy_from_slice(values)
        })
    }

    /// The area under each row's survival curve from 0 to `horizon`. The steps refer to `times`.
    pub fn restricted_mean(&self, times: &[f64], horizon: f64) -> Result<Vec<f64>> {
        require(
            horizon.is_finite() && horizon >= 0.0,
            "horizon",
            horizon,
            "finite and not negative",
        )?;
        self.pass.mean(|leaf| {
            let (mut area, mut since, mut survival) = (0.0, 0.0, 1.0);
            for step in self.curves[leaf.tree_index].of(leaf.number()) {
                let time = times[step.time_rank as usize];
                if time >= horizon {
                    break;
                }
                area += survival * (time - since);
                (since, survival) = (time, step.survival);
            }
            area + survival * (horizon - since)
        })
    }
}
