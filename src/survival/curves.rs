//! The mean of the leaves' curves, at the requested times only.
//!
//! Each leaf adds its changes between requested times to a row's totals, and a running sum then
//! gives the curve. The totals are integers, so a curve never turns back through rounding, and its
//! value at one time does not depend on which other times or rows were asked for.

use super::leaves::Curves;
use super::pooled::Pool;
use crate::error::{Result, require};
use crate::forest::Pass;
use crate::stats::kaplan_meier::Step;
use crate::stats::time_grid::TimeGrid;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Curve {
    Survival,
    CumulativeHazard,
}

/// A pass, and how the leaves of its trees make a curve.
pub(crate) struct CurvePass<'a> {
    pub pass: &'a Pass<'a>,
    pub leaves: Leaves<'a>,
}

#[derive(Clone, Copy)]
pub(crate) enum Leaves<'a> {
    Averaged(&'a [Curves]),
    Pooled(Pool<'a>),
}

impl Curve {
    /// Its value before the first step.
    fn start(self) -> f64 {
        if self == Self::Survival { 1.0 } else { 0.0 }
    }

    #[inline]
    fn value(self, step: Step) -> f64 {
        if self == Self::Survival { step.survival } else { step.hazard }
    }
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
        let (pass, curves) = match self.leaves {
            Leaves::Averaged(curves) => (self.pass, curves),
            Leaves::Pooled(pool) => {
                let end = grid.ends.last().copied().unwrap_or(0);
                return pool.map(
                    self.pass,
                    |_| 0..end,
                    width,
                    |row, steps, entries| {
                        let mut values = vec![0.0; grid.slots.len()];
                        let start = if self.pass.votes(row) > 0 { curve.start() } else { f64::NAN };
                        grid.read(
                            steps,
                            start,
                            |step| curve.value(step),
                            &mut values,
                            &mut Vec::new(),
                        );
                        finish(row, &values, entries);
                    },
                );
            }
        };
        // The largest hazard leaves these bits for the fraction.
        let unit = (1u64 << (57 - pass.trees.len().ilog2())) as f64;
        let start = (curve.start() * unit) as i64;
        let n_slots = grid.ends.len();
        pass.by_blocks(width, n_slots, |block, result| {
            let mut totals = vec![0i64; block.len() * n_slots];
            let mut changes = Vec::new();
            pass.for_each_leaf(block.clone(), |leaf| {
                let mut before = start;
                changes.clear();
                grid.for_each_change(curves[leaf.tree_index].of(leaf.number()), |slot, step| {
                    let after = (curve.value(step) * unit) as i64;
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
        require_horizon(horizon)?;
        let area = |steps: &[Step]| {
            area_until(
                horizon,
                steps.iter().map(|step| (times[step.time_rank as usize], step.survival)),
            )
        };
        match self.leaves {
            Leaves::Averaged(curves) => {
                self.pass.mean(|leaf| area(curves[leaf.tree_index].of(leaf.number())))
            }
            Leaves::Pooled(pool) => {
                let end = times.partition_point(|&time| time < horizon) as u32;
                pool.map(
                    self.pass,
                    |_| 0..end,
                    1,
                    |row, steps, entry| {
                        entry[0] = if self.pass.votes(row) > 0 { area(steps) } else { f64::NAN };
                    },
                )
            }
        }
    }
}

pub(crate) fn require_horizon(horizon: f64) -> Result<()> {
    require(horizon.is_finite() && horizon >= 0.0, "horizon", horizon, "finite and not negative")
}

/// The area under a survival curve, given the time and value of each step.
pub(crate) fn area_until(horizon: f64, steps: impl Iterator<Item = (f64, f64)>) -> f64 {
    let (mut area, mut since, mut survival) = (0.0, 0.0, 1.0);
    for (time, value) in steps.take_while(|&(time, _)| time < horizon) {
        area += survival * (time - since);
        (since, survival) = (time, value);
    }
    area + survival * (horizon - since)
}

/// Finds the first of `times` at which a curve over them is 1 − `q` or less.
pub(crate) fn quantile_finder(times: &[f64], q: f64) -> Result<impl Fn(&[f64]) -> f64 + Sync> {
    require(q > 0.0 && q < 1.0, "q", q, "in (0, 1)")?;
    // A curve that lands exactly on the level must not miss it through rounding.
    let level = 1.0 - q + q.min(1.0 - q) * 1e-9;
    Ok(move |curve: &[f64]| {
        times
            .get(curve.partition_point(|&survival| survival > level))
            .copied()
            .unwrap_or(f64::INFINITY)
    })
}
