//! Sharing a range of trees among the threads.
//!
//! Each thread takes the next tree as it finishes one. On wide data it keeps up to sixteen growing
//! side by side, so that their large nodes can be screened in one sweep.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rayon::prelude::*;

use super::grow::{Sapling, Workspace};
use super::{Draft, Grower};
use crate::data::Sample;
use crate::error::Result;
use crate::simd::LANES;
use crate::split::Sweep;
use crate::{job, memory};

struct Nursery<'a> {
    grower: &'a Grower<'a>,
    trees: Range<usize>,
    begun: AtomicUsize,
    done: AtomicUsize,
    bytes: AtomicUsize,
}

#[derive(Default)]
struct Bed {
    tree: Option<usize>,
    samples: Vec<Sample>,
    sapling: Sapling,
}

impl Grower<'_> {
    pub fn grow(&self, trees: Range<usize>) -> Result<Vec<Draft>> {
        let n_threads = rayon::current_num_threads().min(trees.len()).max(1);
        let n_beds =
            if self.data.orders.is_some() { trees.len().div_ceil(n_threads).min(LANES) } else { 1 };
        let [begun, done, bytes] = Default::default();
        let nursery = Nursery { grower: self, trees, begun, done, bytes };
        self.busy_threads.fetch_add(n_threads, Relaxed);
        let tend = |_| {
            let grown = self.with_workspace(|workspace| nursery.tend(n_beds, workspace));
            self.busy_threads.fetch_sub(1, Relaxed);
            grown.inspect_err(|_| nursery.begun.store(nursery.trees.len(), Relaxed))
        };
        let grown: Vec<_> = (0..n_threads).into_par_iter().with_max_len(1).map(tend).collect();
        let mut grown: Vec<_> =
            grown.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();
        grown.sort_unstable_by_key(|&(tree, _)| tree);
        Ok(grown.into_iter().map(|(_, draft)| draft).collect())
    }
}

impl Nursery<'_> {
    fn tend(&self, n_beds: usize, workspace: &mut Workspace) -> Result<Vec<(usize, Draft)>> {
        let (grower, mut grown, mut sweep) = (self.grower, Vec::new(), Sweep::default());
        let mut beds: Vec<_> = (0..n_beds).map(|_| Bed::default()).collect();
        loop {
            let in_company = beds.len() >= Sweep::MIN_NODES;
            for bed in &mut beds {
                self.grow_until_sweep(bed, in_company, workspace, &mut grown)?;
            }
            beds.retain(|bed| bed.tree.is_some());
            if beds.is_empty() {
                return Ok(grown);
            }
            sweep.clear(&grower.data);
            for (lane, bed) in beds.iter().enumerate() {
                grower.enter(&bed.sapling, &bed.samples, workspace, |node| sweep.add(lane, node));
            }
            sweep.run(
                grower.width,
                &grower.data,
                grower.plan.options.minprop,
                &grower.plan.alphas,
            )?;
            for (lane, bed) in beds.iter_mut().enumerate() {
                grower.open_next(
                    &mut bed.sapling,
                    &mut bed.samples,
                    workspace,
                    Some(sweep.swept(lane)),
                )?;
            }
        }
    }

    /// Returns with a node that waits for a sweep, or with the bed empty for good.
    fn grow_until_sweep(
        &self,
        bed: &mut Bed,
        in_company: bool,
        workspace: &mut Workspace,
        grown: &mut Vec<(usize, Draft)>,
    ) -> Result<()> {
        loop {
            match bed.sapling.next_size() {
                Some(n_rows) if in_company && Sweep::suits(&self.grower.data, n_rows) => {
                    return Ok(());
                }
                Some(_) => {
                    self.grower.open_next(&mut bed.sapling, &mut bed.samples, workspace, None)?
                }
                None => {
                    if let Some(tree) = bed.tree {
                        self.count(&bed.sapling.draft)?;
                        // A clone has no spare capacity, and leaves the buffers for the next tree.
                        grown.push((tree, bed.sapling.draft.clone()));
                    }
                    bed.tree = self.trees.clone().nth(self.begun.fetch_add(1, Relaxed));
                    let Some(tree) = bed.tree else { return Ok(()) };
                    self.grower.plant(tree, &mut bed.sapling, &mut bed.samples);
                }
            }
        }
    }

    /// The trees so far tell the size of the rest, so a forest that cannot fit is refused early.
    fn count(&self, draft: &Draft) -> Result<()> {
        job::advance();
        let (done, n_trees) = (self.done.fetch_add(1, Relaxed) + 1, self.trees.len());
        let bytes = self.bytes.fetch_add(draft.bytes(), Relaxed) + draft.bytes();
        let to_come = if done.is_power_of_two() {
            (bytes / done) as u128 * (n_trees - done) as u128
        } else {
            0
        };
        let advice = "lower n_estimators or max_samples, or raise min_samples_leaf";
        memory::require(to_come, || format!("a forest of {n_trees} trees"), advice)
    }
}
