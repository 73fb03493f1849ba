//! Cancellation and progress of a long call.
//!
//! A host attaches a [`Job`] to each thread of the pool it runs the call on, so the core needs no
//! extra argument. On any other thread these functions do nothing.

use std::cell::OnceCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use crate::error::{Error, Result};

#[derive(Default)]
pub(crate) struct Job {
    pub cancelled: AtomicBool,
    pub steps_done: AtomicUsize,
}

thread_local! {
    pub(crate) static CURRENT: OnceCell<Arc<Job>> = const { OnceCell::new() };
}

/// Fails once the job is cancelled. Every loop that can run for long calls this.
pub(crate) fn checkpoint() -> Result<()> {
    let cancelled = CURRENT.with(|job| job.get().is_some_and(|job| job.cancelled.load(Relaxed)));
    if cancelled { Err(Error::Interrupted) } else { Ok(()) }
}

/// Counts one step, such as a tree, as done.
pub(crate) fn advance() {
    CURRENT.with(|job| job.get().map(|job| job.steps_done.fetch_add(1, Relaxed)));
}
