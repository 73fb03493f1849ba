//! Curves from a later start: for a row known to be event-free then, and along a subject's rows.

use std::ops::Range;

use crate::error::{Error, Result, require_each, require_same_rows};
use crate::events::Times;
use crate::memory;

/// For each row, the stretch of time over which its values hold.
pub(crate) struct Periods {
    /// The ranks of the training times within it.
    pub ranks: Vec<Range<u32>>,
    pub starts: Vec<f64>,
}

impl Periods {
    /// Periods that start at `given` and never end. `given` has one time, or one per row.
    pub fn from(given: &[f64], n_rows: usize, times: &Times) -> Result<Self> {
        if given.len() != 1 {
            require_same_rows(("X", n_rows), ("given", given.len()))?;
        }
        require_each("given", given, "finite", f64::is_finite)?;
        let ranks_from = |&time: &f64| times.count_until(time) as u32..times.len() as u32;
        let ranks = given.iter().map(ranks_from).cycle().take(n_rows).collect();
        Ok(Self { ranks, starts: given.iter().copied().cycle().take(n_rows).collect() })
    }

    /// The ranks of a row's period that are below `end`.
    pub fn until(&self, row: usize, end: u32) -> Range<u32> {
        let own = &self.ranks[row];
        own.start..end.clamp(own.start, own.end)
    }
}

/// Subjects whose rows follow each other in time.
pub(crate) struct Histories {
    pub periods: Periods,
    /// Per subject, its rows in order of time.
    subjects: Vec<Vec<usize>>,
}

impl Histories {
    /// `numbers` gives each row's subject as an index into `labels`.
    pub fn new(
        starts: &[f64],
        numbers: &[u32],
        labels: &[String],
        n_rows: usize,
        times: &Times,
    ) -> Result<Self> {
        require_same_rows(("X", n_rows), ("start", starts.len()))?;
        require_same_rows(("X", n_rows), ("subject", numbers.len()))?;
        require_each("start", starts, "finite", f64::is_finite)?;
        let (mut subjects, mut periods) =
            (vec![Vec::new(); labels.len()], Periods::from(starts, n_rows, times)?);
        numbers.iter().enumerate().for_each(|(row, &number)| subjects[number as usize].push(row));
        for (rows, label) in subjects.iter_mut().zip(labels) {
            rows.sort_by(|&a, &b| starts[a].total_cmp(&starts[b]));
            for pair in rows.windows(2) {
                let (row, next) = (pair[0], pair[1]);
                if starts[next] <= starts[row] + times.tolerance {
                    return Err(Error::Shape(format!(
                        "rows {row} and {next} of subject '{label}' both start at {}, so they overlap; keep one",
                        starts[row]
                    )));
                }
                periods.ranks[row].end = periods.ranks[next].start;
            }
        }
        Ok(Self { periods, subjects })
    }

    /// Each subject's chance of being spared a cause along its history. The arguments hold each row's
    /// chance of being spared that cause within its period, and of being spared any, at the same times.
    pub fn compound(&self, spared: &[f64], event_free: &[f64]) -> Result<Vec<f64>> {
        let n_times = spared.len() / self.periods.starts.len().max(1);
        let mut result = memory::matrix(self.subjects.len(), n_times)?;
        for (rows, values) in self.subjects.iter().zip(result.chunks_mut(n_times.max(1))) {
            for (time, value) in values.iter_mut().enumerate() {
                // A subject that is spared has either had another cause, or is still event-free.
                let (mut had_another, mut reached) = (0.0, 1.0);
                for at in rows.iter().map(|row| row * n_times + time) {
                    // What follows a certain event does not matter, even if it is unknown.
                    if reached != 0.0 {
                        had_another += reached * (spared[at] - event_free[at]);
                        reached *= event_free[at];
                    }
                }
                *value = f64::clamp(had_another + reached, 0.0, 1.0);
            }
        }
        Ok(result)
    }
}
