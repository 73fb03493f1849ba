//! Parallel loops.
//!
//! Rayon compiles its scheduler again for every closure that it is given, which was a fifth of the
//! crate's code. All loops therefore go through one copy, and their tasks should not be tiny.

use std::io::Write;
use std::ops::Range;
use std::panic::Location;
use std::sync::{LazyLock, Mutex, PoisonError};
use std::time::Instant;

use rayon::prelude::*;

use crate::error::Result;

/// A long loop is cut into about this many batches, which is enough to keep 64 threads busy.
const BATCHES: usize = 256;

/// Where the tasks of a loop run.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Threads {
    /// On the calling thread, which then needs no rayon pool.
    Caller,
    /// On the current rayon pool.
    Pool,
}

impl Threads {
    /// The result of `task` for each of `items`, in their order.
    #[track_caller]
    pub fn map<I: Send, T: Send>(
        self,
        items: impl IntoIterator<Item = I>,
        task: impl Fn(I) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let mut slots = Vec::new();
        for item in items {
            slots.push(Mutex::new((Some(item), None)));
        }
        self.run(slots.len(), &|index| {
            let (item, result) = &mut *slots[index].lock().unwrap_or_else(PoisonError::into_inner);
            if let Some(item) = item.take() {
                *result = Some(task(item)?);
            }
            Ok(())
        })?;
        let mut results = Vec::with_capacity(slots.len());
        for slot in slots {
            results.extend(slot.into_inner().unwrap_or_else(PoisonError::into_inner).1);
        }
        Ok(results)
    }

    #[track_caller]
    fn run(self, n_tasks: usize, task: &(dyn Fn(usize) -> Result<()> + Sync)) -> Result<()> {
        match self {
            Self::Caller => (0..n_tasks).try_for_each(task),
            Self::Pool => {
                traced(n_tasks, || (0..n_tasks).into_par_iter().with_max_len(1).try_for_each(task))
            }
        }
    }
}

/// [`Threads::map`] on the current pool.
#[track_caller]
pub(crate) fn map<I: Send, T: Send>(
    items: impl IntoIterator<Item = I>,
    task: impl Fn(I) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    Threads::Pool.map(items, task)
}

/// The result of `task` for each index below `n`, for loops of many small tasks. Neighbouring tasks
/// share their buffers.
#[track_caller]
pub(crate) fn map_indices<S: Default, T: Send>(
    n: usize,
    task: impl Fn(&mut S, usize) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let run_batch = |batch: Range<usize>| {
        let (mut buffers, mut results) = (S::default(), Vec::with_capacity(batch.len()));
        for index in batch {
            results.push(task(&mut buffers, index)?);
        }
        Ok(results)
    };
    let mut results = Vec::with_capacity(n);
    for mut batch in map(ranges(n, n / BATCHES + 1), run_batch)? {
        results.append(&mut batch);
    }
    Ok(results)
}

/// Runs a parallel phase. If `MAXSTAT_FOREST_TRACE` is set, it then prints the place in the source, the
/// number of tasks, and the seconds at its start and end, from which the benchmarks find the serial work.
#[track_caller]
pub(crate) fn traced<T>(n_tasks: usize, phase: impl FnOnce() -> T) -> T {
    static ORIGIN: LazyLock<Option<Instant>> =
        LazyLock::new(|| std::env::var_os("MAXSTAT_FOREST_TRACE").map(|_| Instant::now()));
    let now = || ORIGIN.map(|origin| origin.elapsed().as_secs_f64());
    let (start, result) = (now(), phase());
    if let Some((start, end)) = start.zip(now()) {
        let line = format!("{} {n_tasks} {start} {end}\n", Location::caller());
        std::io::stderr().write_all(line.as_bytes()).ok();
    }
    result
}

/// The indices below `n`, in ranges of at most `length`.
pub(crate) fn ranges(n: usize, length: usize) -> impl Iterator<Item = Range<usize>> {
    (0..n).step_by(length).map(move |start| start..n.min(start + length))
}
