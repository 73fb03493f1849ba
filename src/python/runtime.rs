//! Running a call without the GIL, within the thread limit, and open to Ctrl-C.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc;
use std::time::Duration;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

use crate::error::Result;
use crate::job::Job;

const POLL: Duration = Duration::from_millis(50);

/// How to run a call; `_runtime.Runtime` in Python.
#[derive(Default, FromPyObject)]
pub(super) struct Runtime {
    n_jobs: Option<isize>,
    /// The most threads that the host's thread pools may have.
    limit: Option<usize>,
    /// Called now and then with the number of steps done.
    report: Option<Py<PyAny>>,
}

impl Runtime {
    pub fn one_thread() -> Self {
        Self { n_jobs: Some(1), ..Self::default() }
    }

    /// Runs `work` on a pool of its own, while this thread watches for signals, which Python
    /// delivers to the main thread only. A pool that outlived the call would hang a forked child.
    pub fn run<T: Send>(&self, py: Python, work: impl FnOnce() -> Result<T> + Send) -> PyResult<T> {
        with_result(work, |work| self.run_on_pool(py, work))
    }

    fn run_on_pool(&self, py: Python, work: Work) -> PyResult<()> {
        let job = Job::new();
        let pool = job.pool(self.threads()).map_err(|error| {
            PyRuntimeError::new_err(format!("cannot start threads ({error}); lower n_jobs"))
        })?;
        let poll = |py: Python| {
            py.check_signals()?;
            self.report.as_ref().map(|report| report.call1(py, (job.progress(),))).transpose()
        };
        py.detach(|| {
            pool.in_place_scope(|scope| {
                let (sender, receiver) = mpsc::channel();
                scope.spawn(move |_| drop(sender.send(guarded(work))));
                loop {
                    if let Ok(result) = receiver.recv_timeout(POLL) {
                        return result;
                    }
                    // A daemon thread may outlive the interpreter.
                    let polled = Python::try_attach(poll);
                    if let Err(error) =
                        polled.unwrap_or_else(|| Err(crate::Error::Interrupted.into()))
                    {
                        job.cancel();
                        return Err(error);
                    }
                }
            })
        })?;
        poll(py).map(drop)
    }

    fn threads(&self) -> usize {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let limit = |name| {
            std::env::var(name).ok()?.split(',').next()?.trim().parse().ok().filter(|&n| n > 0)
        };
        let allowed = ["RAYON_NUM_THREADS", "OMP_NUM_THREADS"]
            .into_iter()
            .filter_map(limit)
            .chain(self.limit.filter(|&n| n > 0))
            .fold(cores, usize::min);
        match self.n_jobs {
            None => allowed,
            Some(n_jobs @ 1..) => n_jobs.unsigned_abs().min(cores.max(64)),
            Some(n_jobs) => (allowed + 1).saturating_sub(n_jobs.unsigned_abs()).clamp(1, allowed),
        }
    }
}

/// Runs short `work`, which must not use rayon, on this thread.
pub(super) fn run_briefly<T: Send>(
    py: Python,
    work: impl FnOnce() -> Result<T> + Send,
) -> PyResult<T> {
    with_result(work, |work| py.detach(|| guarded(work)))
}

/// Work with its types hidden, so that the code which runs it is compiled once.
type Work<'a> = Box<dyn FnOnce() -> Result<()> + Send + 'a>;

/// The result of `work`, once `run` has run it.
fn with_result<T: Send>(
    work: impl FnOnce() -> Result<T> + Send,
    run: impl FnOnce(Work) -> PyResult<()>,
) -> PyResult<T> {
    let mut result = None;
    run(Box::new(|| work().map(|value| result = Some(value))))?;
    result.ok_or_else(|| crate::Error::Interrupted.into())
}

/// PyO3's own panic exception would slip past `except Exception`.
fn guarded(work: Work) -> PyResult<()> {
    let result = catch_unwind(AssertUnwindSafe(work)).map_err(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let cause = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("unknown");
        PyRuntimeError::new_err(format!("a bug in maxstat-forest; please report it: {cause}"))
    })?;
    Ok(result?)
}
