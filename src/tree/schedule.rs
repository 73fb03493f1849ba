//! Sharing trees among the threads.
//!
//! Each thread takes the next tree as it finishes one. On wide data it keeps up to sixteen growing
//! side by side, so that their large nodes can be prescanned in one sweep.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock, PoisonError};

use super::grow::Workspace;
use super::{Grower, GrowingTree, Tree};
use crate::data::Sample;
use crate::error::Result;
use crate::simd::LANES;
use crate::split::{Shortcut, Sweep};
use crate::{job, memory, parallel};

/// Grows the tree with this index on a bag of these samples, which have these rows of the user's.
pub(crate) type GrowOn<'a> = dyn FnMut(usize, &[Sample], &[u32]) -> Result<Tree> + 'a;

/// Trees to be grown at one alpha.
struct Queue<'a> {
    trees: Range<usize>,
    alpha: f64,
    begun: AtomicUsize,
    /// Puts the tree with this index in a thread's hands, and takes it back when it is grown.
    take: &'a (dyn Fn(usize, &mut GrowingTree) + Sync),
    hand_back: &'a (dyn Fn(usize, &mut GrowingTree) -> Result<()> + Sync),
}

impl Grower<'_> {
    /// The trees with these indices.
    pub fn grow(&self, trees: Range<usize>, alpha: f64) -> Result<Vec<Tree>> {
        let grown: Vec<_> = trees.clone().map(|_| OnceLock::new()).collect();
        let (done, bytes) = (AtomicUsize::new(0), AtomicUsize::new(0));
        let keep = |index: usize, GrowingTree { tree, .. }: &mut GrowingTree| {
            // A clone has no spare capacity, and leaves the buffers for the next tree.
            grown[index - trees.start].get_or_init(|| tree.clone());
            job::advance();
            let bytes = bytes.fetch_add(tree.bytes(), Relaxed) + tree.bytes();
            let done = done.fetch_add(1, Relaxed) + 1;
            require_room(done, bytes, trees.len(), self.plan.options.n_estimators)
        };
        let take = &|index, growing: &mut _| self.start(index, self.target.samples(), growing);
        self.run(&Queue { trees: trees.clone(), alpha, begun: 0.into(), take, hand_back: &keep })?;
        Ok(grown.into_iter().filter_map(OnceLock::into_inner).collect())
    }

    /// Grows the first trees on, from nothing or from a smaller alpha.
    pub fn deepen(&self, trees: &mut [GrowingTree], alpha: f64) -> Result<()> {
        let slots: Vec<_> = trees.iter_mut().map(Mutex::new).collect();
        let swap = |index: usize, growing: &mut GrowingTree| {
            std::mem::swap(*slots[index].lock().unwrap_or_else(PoisonError::into_inner), growing)
        };
        let take = &|index, growing: &mut GrowingTree| {
            swap(index, growing);
            if growing.tree.n_leaves() == 0 {
                self.start(index, self.target.samples(), growing);
            }
        };
        let hand_back = &|index, growing: &mut _| {
            swap(index, growing);
            Ok(())
        };
        self.run(&Queue { trees: 0..slots.len(), alpha, begun: 0.into(), take, hand_back })
    }

    /// Runs `work` on up to `n_threads` at once, for trees whose samples depend on earlier trees. It is
    /// given a function that grows the tree with some index on some samples.
    pub fn on_threads(
        &self,
        n_threads: usize,
        alpha: f64,
        work: &(dyn Fn(&mut GrowOn) -> Result<()> + Sync),
    ) -> Result<()> {
        self.share(n_threads, &|workspace, _| {
            let mut growing = GrowingTree::default();
            work(&mut |index, samples, rows| {
                self.start(index, (samples, rows), &mut growing);
                self.reopen(index, alpha, &mut growing);
                while growing.next_size().is_some() {
                    self.open_next(&mut growing, workspace, None)?;
                }
                Ok(growing.tree.clone())
            })
        })
    }

    /// Runs `work` on a thread for each task, or on all threads if they are fewer. It is told how many.
    fn share(
        &self,
        n_tasks: usize,
        work: &(dyn Fn(&mut Workspace, usize) -> Result<()> + Sync),
    ) -> Result<()> {
        let n_threads = rayon::current_num_threads().min(n_tasks).max(1);
        self.busy_threads.fetch_add(n_threads, Relaxed);
        // Every task must run, even after another has failed, to count itself as no longer busy.
        let run = |_| {
            let result = self.with_workspace(|workspace| work(workspace, n_threads));
            self.busy_threads.fetch_sub(1, Relaxed);
            Ok(result)
        };
        parallel::traced(n_tasks, || parallel::map(0..n_threads, run))?.into_iter().collect()
    }

    fn run(&self, queue: &Queue) -> Result<()> {
        let n_trees = queue.trees.len();
        let most_at_once = if self.data.orders.is_some() { LANES } else { 1 };
        self.share(n_trees, &|workspace, n_threads| {
            let result = self.work(queue, n_trees.div_ceil(n_threads).min(most_at_once), workspace);
            result.inspect_err(|_| queue.begun.store(n_trees, Relaxed))
        })
    }

    /// One thread's share, with so many trees growing at once.
    fn work(&self, queue: &Queue, at_once: usize, workspace: &mut Workspace) -> Result<()> {
        let mut lanes: Vec<_> = (0..at_once).map(|_| (None, GrowingTree::default())).collect();
        let mut sweep = Sweep::default();
        loop {
            let may_sweep = lanes.len() >= Sweep::MIN_NODES;
            for lane in &mut lanes {
                self.grow_until_sweep(queue, lane, may_sweep, workspace)?;
            }
            lanes.retain(|(index, _)| index.is_some());
            if lanes.is_empty() {
                return Ok(());
            }
            sweep.clear(self.data);
            for (lane, (_, growing)) in lanes.iter().enumerate() {
                self.peek(growing, workspace, |node| sweep.add(lane, node));
            }
            let minprop = self.plan.options.cut_limit().usual_share();
            sweep.run(self.width, self.data, minprop, queue.alpha)?;
            for (lane, (_, growing)) in lanes.iter_mut().enumerate() {
                self.open_next(growing, workspace, Some(sweep.swept(lane)))?;
            }
        }
    }

    /// Returns with a node that waits for a sweep, or with no tree once the queue is empty.
    fn grow_until_sweep(
        &self,
        queue: &Queue,
        (index, growing): &mut (Option<usize>, GrowingTree),
        may_sweep: bool,
        workspace: &mut Workspace,
    ) -> Result<()> {
        loop {
            match growing.next_size() {
                Some(n) if may_sweep && self.plan.shortcuts.takes(Shortcut::Sweep, n, 0, None) => {
                    return Ok(());
                }
                Some(_) => self.open_next(growing, workspace, None)?,
                None => {
                    index.map_or(Ok(()), |index| (queue.hand_back)(index, growing))?;
                    *index = queue.trees.clone().nth(queue.begun.fetch_add(1, Relaxed));
                    let Some(index) = *index else { return Ok(()) };
                    (queue.take)(index, growing);
                    self.reopen(index, queue.alpha, growing);
                }
            }
        }
    }
}

/// The trees so far tell the size of the rest, so a forest that cannot fit is refused early.
fn require_room(done: usize, bytes: usize, to_grow: usize, n_trees: usize) -> Result<()> {
    if !done.is_power_of_two() {
        return Ok(());
    }
    let to_come = (bytes / done) as u128 * (to_grow - done) as u128;
    let advice = "lower n_estimators or max_samples, or raise min_samples_leaf";
    memory::require(to_come, || format!("a forest of {n_trees} trees"), advice)
}
