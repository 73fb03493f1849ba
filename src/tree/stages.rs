//! Sending rows down a draft, with a halt wherever a smaller alpha would have made a leaf.

use std::ops::Range;

use super::Draft;
use crate::data::View;
use crate::simd::grown;

/// A row, and the node that it has reached.
#[derive(Clone, Copy, Default)]
struct Walker {
    row: u32,
    node: u32,
}

/// A row, and where its curve lies among the tree's steps.
pub(crate) struct Arrival {
    pub row: u32,
    pub steps: Range<usize>,
}

/// A draft, with a byte per node for the index of the first alpha at which it is not a leaf.
pub(crate) struct Course<'a> {
    draft: &'a Draft,
    leaf_until: Vec<u8>,
}

impl<'a> Course<'a> {
    pub fn new(draft: &'a Draft, n_alphas: usize) -> Self {
        let until = |node| draft.leaf_until(node, n_alphas).0 as u8;
        Self { draft, leaf_until: (0..draft.tree.nodes.len()).map(until).collect() }
    }
}

/// Buffers for [`Stages::walk`].
pub(crate) struct Stages {
    /// By the index of the alpha that moves them on. The last are in the draft's own leaves.
    waiting: Vec<Vec<Walker>>,
    halted: Vec<Walker>,
    arrivals: Vec<Arrival>,
    /// How many of each of `waiting` have been reported.
    reported: Vec<usize>,
}

impl Stages {
    pub fn new(n_alphas: usize) -> Self {
        let waiting = vec![Vec::new(); n_alphas + 1];
        Self { waiting, halted: Vec::new(), arrivals: Vec::new(), reported: vec![0; n_alphas + 1] }
    }

    /// Calls `visit` with where some of the rows end under a range of alphas, until each row has
    /// an end under each alpha.
    ///
    /// A deep tree has about as many leaves as there are rows to send. So all rows take one step at
    /// a time, which needs no branch per node, and lets their cache misses overlap.
    pub fn walk(
        &mut self,
        Course { draft, leaf_until }: &Course,
        columns: &[View],
        rows: &[u32],
        mut visit: impl FnMut(&[Arrival], Range<usize>),
    ) {
        let Self { waiting, halted, arrivals, reported } = self;
        let (tree, n_alphas) = (&draft.tree, waiting.len() - 1);
        waiting[usize::from(leaf_until[0])].extend(rows.iter().map(|&row| Walker { row, node: 0 }));
        reported.fill(0);
        for alpha in 0..n_alphas {
            let mut moving = &mut waiting[alpha][..];
            let (halted, mut n_halted) = (grown(halted, moving.len()), 0);
            while !moving.is_empty() {
                for Walker { row, node } in moving.iter_mut() {
                    let split = tree.nodes[*node as usize];
                    let value = columns[split.feature()].get(*row);
                    *node = split.left() as u32 + u32::from(tree.goes_right(split, value));
                }
                let mut n_moving = 0;
                for index in 0..moving.len() {
                    // Written to both lists, and kept by one.
                    let walker = moving[index];
                    let halts = usize::from(leaf_until[walker.node as usize]) > alpha;
                    (moving[n_moving], halted[n_halted]) = (walker, walker);
                    n_moving += usize::from(!halts);
                    n_halted += usize::from(halts);
                }
                moving = &mut moving[..n_moving];
            }
            waiting[alpha].clear();
            for &walker in &*halted {
                waiting[usize::from(leaf_until[walker.node as usize])].push(walker);
            }
            for until in alpha + 1..=n_alphas {
                arrivals.clear();
                arrivals.extend(waiting[until][reported[until]..].iter().map(|walker| Arrival {
                    row: walker.row,
                    steps: tree.steps_of(draft.leaf_until(walker.node as usize, n_alphas).1),
                }));
                visit(arrivals, alpha..until);
                reported[until] = waiting[until].len();
            }
        }
        waiting[n_alphas].clear();
    }
}
