//! Cancellation and progress of a long call.
//!
//! A [`Job`] is attached to each thread of the pool that it runs the call on, so the core needs no
//! extra argument. On any other thread `checkpoint` and `advance` do nothing.

use std::cell::OnceCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use rayon::{ThreadPool, ThreadPoolBuildError, ThreadPoolBuilder};

use crate::error::{Error, Result};

/// Runs calls that another thread can watch and cancel. Its clones are the same job.
///
/// ```
/// use maxstat_forest::{Error, Forest, Job, Options, Outcome, Table};
///
/// let days: Vec<f64> = (0..300).map(f64::from).collect();
/// let (x, y) = (Table::from_rows(&days, 1)?, Outcome::new(days.clone(), [true; 300])?);
/// let (job, options) = (Job::new(), Options::default().n_estimators(100_000));
/// let result = std::thread::scope(|scope| {
///     let fit = scope.spawn(|| job.run(|| Forest::fit(&x, &y, &options)));
///     while !fit.is_finished() && job.progress() < 10 {
///         std::thread::yield_now();
///     }
///     job.cancel();
///     fit.join().unwrap()
/// });
/// assert!(matches!(result, Err(Error::Interrupted)));
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Job(Arc<State>);

#[derive(Debug, Default)]
struct State {
    cancelled: AtomicBool,
    steps_done: AtomicUsize,
}

thread_local! {
    static CURRENT: OnceCell<Job> = const { OnceCell::new() };
}

impl Job {
    /// A job that has done nothing yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Runs `work` on threads of its own, as many as the current rayon pool has, and waits for it.
    ///
    /// # Errors
    /// [`Error::Interrupted`] once it is cancelled; or that of `work`; or if no thread can be started.
    pub fn run<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        let threads = rayon::current_num_threads();
        let pool = self.pool(threads).map_err(|cause| Error::Parameter {
            name: "the number of threads",
            value: threads.to_string(),
            expected: format!("lower ({cause})"),
        })?;
        pool.install(|| checkpoint().and_then(|()| work()))
    }

    /// The trees that it has grown, the columns that it has screened or tested, and the rows that it has
    /// explained, over all its calls. The first trees count once alpha is chosen.
    pub fn progress(&self) -> usize {
        self.0.steps_done.load(Relaxed)
    }

    /// Makes its present and later calls stop at their next node, column or block of rows.
    pub fn cancel(&self) {
        self.0.cancelled.store(true, Relaxed);
    }

    pub(crate) fn pool(
        &self,
        threads: usize,
    ) -> std::result::Result<ThreadPool, ThreadPoolBuildError> {
        let job = self.clone();
        ThreadPoolBuilder::new()
            .num_threads(threads)
            .start_handler(move |_| CURRENT.with(|current| drop(current.set(job.clone()))))
            .build()
    }
}

/// Fails once the job is cancelled. Every loop that can run for long calls this.
pub(crate) fn checkpoint() -> Result<()> {
    let cancelled = CURRENT.with(|job| job.get().is_some_and(|job| job.0.cancelled.load(Relaxed)));
    if cancelled { Err(Error::Interrupted) } else { Ok(()) }
}

/// Counts one step, such as a tree, as done.
pub(crate) fn advance() {
    CURRENT.with(|job| job.get().map(|job| job.0.steps_done.fetch_add(1, Relaxed)));
}
