//! Curves from a later start: for a row known to be event-free then, and along a subject's rows.

use std::fmt::Display;
use std::hash::Hash;
use std::ops::Range;

use super::curves::{Curve, CurvePass, Leaves};
use super::leaves::Curves;
use crate::error::{Error, Result, require_each, require_same_rows};
use crate::forest::Pass;
use crate::memory;
use crate::stats::Times;
use crate::stats::time_grid::TimeGrid;
use crate::tree::numbered;

/// Subjects, each with one row or several that follow each other.
pub(crate) struct Histories {
    /// Per row, the ranks of the training times at which its values hold.
    ranks: Vec<Range<u32>>,
    starts: Vec<f64>,
    /// Per subject, its rows in order.
    subjects: Vec<Vec<usize>>,
}

impl Histories {
    /// Each of `n_rows` is a subject of its own. `given` has one time, or one per row.
    pub fn given(given: &[f64], n_rows: usize, times: &Times) -> Result<Self> {
        if given.len() != 1 {
            require_same_rows(("X", n_rows), ("given", given.len()))?;
        }
        require_each("given", given, "finite", f64::is_finite)?;
        let from = |&time: &f64| times.count_until(time) as u32..times.len() as u32;
        let ranks = given.iter().map(from).cycle().take(n_rows).collect();
        let starts = given.iter().copied().cycle().take(n_rows).collect();
        Ok(Self { ranks, starts, subjects: (0..n_rows).map(|row| vec![row]).collect() })
    }

    pub fn paths(
        start: &[f64],
        subject: &[impl Hash + Eq + Display],
        n_rows: usize,
        times: &Times,
    ) -> Result<Self> {
        require_same_rows(("X", n_rows), ("start", start.len()))?;
        require_same_rows(("X", n_rows), ("subject", subject.len()))?;
        require_each("start", start, "finite", f64::is_finite)?;
        let (numbers, mut rows) = (numbered(subject), (0..n_rows).collect::<Vec<_>>());
        rows.sort_by(|&a, &b| numbers[a].cmp(&numbers[b]).then(start[a].total_cmp(&start[b])));
        let subjects: Vec<_> =
            rows.chunk_by(|&a, &b| numbers[a] == numbers[b]).map(Vec::from).collect();
        let Self { mut ranks, starts, .. } = Self::given(start, n_rows, times)?;
        for pair in subjects.iter().flat_map(|rows| rows.windows(2)) {
            let (row, next) = (pair[0], pair[1]);
            if start[next] <= start[row] + times.tolerance {
                return Err(Error::Shape(format!(
                    "rows {row} and {next} of subject '{}' both start at {}, so they overlap; keep one",
                    subject[row], start[row]
                )));
            }
            ranks[row].end = ranks[next].start;
        }
        Ok(Self { ranks, starts, subjects })
    }

    /// Per subject, the chance of no event by each time of the grid.
    pub fn survival(&self, event_free: &CurvePass, grid: &TimeGrid) -> Result<Vec<f64>> {
        self.adjusted_survival(event_free, grid, |_, _, survival| survival)
    }

    /// The same, after `adjust` has changed the survival of each row over each range of ranks.
    pub fn adjusted_survival(
        &self,
        event_free: &CurvePass,
        grid: &TimeGrid,
        adjust: impl Fn(usize, Range<u32>, f64) -> f64,
    ) -> Result<Vec<f64>> {
        let mut by_row = self.by_row(event_free, event_free, grid)?;
        for (index, value) in by_row.iter_mut().enumerate() {
            let (row, slot) = (index / grid.slots.len(), grid.slots[index % grid.slots.len()]);
            let Range { start, end } = self.ranks[row];
            *value = adjust(row, start..grid.ends[slot as usize].clamp(start, end), *value);
        }
        self.by_subject(grid, |rows| rows.map(|at| by_row[at]).fold(1.0, times_unless_zero))
    }

    /// Per subject, the chance of having had a cause by each time of the grid.
    pub fn incidence(
        &self,
        cause: &CurvePass,
        event_free: &CurvePass,
        grid: &TimeGrid,
    ) -> Result<Vec<f64>> {
        let (spared, survival) =
            (self.by_row(cause, event_free, grid)?, self.by_row(event_free, event_free, grid)?);
        let step = |(incidence, reached): (f64, f64), at: usize| {
            (
                incidence + times_unless_zero(reached, 1.0 - spared[at]),
                times_unless_zero(reached, survival[at]),
            )
        };
        self.by_subject(grid, |rows| rows.fold((0.0, 1.0), step).0)
    }

    /// `combine` gets the places of one subject and time among the results by row.
    fn by_subject(
        &self,
        grid: &TimeGrid,
        combine: impl Fn(&mut dyn Iterator<Item = usize>) -> f64,
    ) -> Result<Vec<f64>> {
        let width = grid.slots.len();
        let mut result = memory::matrix(self.subjects.len(), width)?;
        for (rows, values) in self.subjects.iter().zip(result.chunks_mut(width.max(1))) {
            for (time, value) in values.iter_mut().enumerate() {
                *value = combine(&mut rows.iter().map(|row| row * width + time));
            }
        }
        Ok(result)
    }

    /// The chance that a row, event-free when its values begin to hold, is spared while they do.
    fn by_row(&self, own: &CurvePass, event_free: &CurvePass, grid: &TimeGrid) -> Result<Vec<f64>> {
        let (pass, width) = (own.pass, grid.slots.len());
        let (curves, any_cause) = match (own.leaves, event_free.leaves) {
            (Leaves::Averaged(curves), Leaves::Averaged(any_cause)) => (curves, any_cause),
            (Leaves::Pooled(pool), _) | (_, Leaves::Pooled(pool)) => {
                let last = grid.ends.last().copied().unwrap_or(0);
                let ranks = |row: usize| self.ranks[row].start..self.ranks[row].end.min(last);
                return pool.map(pass, ranks, width, |_, steps, values| {
                    grid.read(steps, 1.0, |step| step.survival, values, &mut Vec::new())
                });
            }
        };
        let reached = survival_before(pass, any_cause, |row| self.ranks[row].start)?;
        let first = survival_before(pass, curves, |row| self.ranks[row].start)?;
        let last = survival_before(pass, curves, |row| self.ranks[row].end)?;
        own.map(Curve::Survival, grid, width, |row, curve, values| {
            for (index, (value, now)) in values.iter_mut().zip(curve).enumerate() {
                let Range { start, end } = self.ranks[row];
                *value = if reached[row] == 0.0 && grid.times[index] > self.starts[row] {
                    f64::NAN
                } else if grid.ends[grid.slots[index] as usize].min(end) <= start {
                    1.0
                } else {
                    (1.0 - (first[row] - now.max(last[row])) / reached[row]).clamp(0.0, 1.0)
                };
            }
        })
    }
}

/// What follows a certain event does not matter, even if it is unknown.
fn times_unless_zero(reached: f64, factor: f64) -> f64 {
    if reached == 0.0 { 0.0 } else { reached * factor }
}

/// Each row's mean survival before a rank of its own.
fn survival_before(
    pass: &Pass,
    curves: &[Curves],
    rank: impl Fn(usize) -> u32 + Sync,
) -> Result<Vec<f64>> {
    pass.by_blocks(1, 1, |block, means: &mut [f64]| {
        pass.for_each_leaf(block.clone(), |leaf| {
            for row in leaf.rows() {
                means[row] +=
                    curves[leaf.tree_index].survival_before(leaf.number(), rank(block.start + row));
            }
        })?;
        means.iter_mut().for_each(|total| *total /= pass.trees.len() as f64);
        Ok(())
    })
}
