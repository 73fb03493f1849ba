//! Sending rows down a draft, with a halt wherever a smaller alpha would have made a leaf.

use std::ops::Range;

use super::Draft;
use crate::data::View;

/// A row, and the node that it has reached.
#[derive(Clone, Copy)]
struct Walker {
    row: u32,
    node: u32,
}

/// A row, and where its curve lies among the tree's steps.
pub(crate) struct Arrival {
    pub row: u32,
    pub steps: Range<usize>,
}

/// Buffers for [`Stages::walk`].
pub(crate) struct Stages {
    /// By the index of the alpha that moves them on. The last are in the draft's own leaves.
    waiting: Vec<Vec<Walker>>,
    moving: Vec<Walker>,
    arrivals: Vec<Arrival>,
    /// How many of each of `waiting` have been reported.
    reported: Vec<usize>,
}

impl Stages {
    pub fn new(n_alphas: usize) -> Self {
        let waiting = vec![Vec::new(); n_alphas + 1];
        Self { waiting, moving: Vec::new(), arrivals: Vec::new(), reported: vec![0; n_alphas + 1] }
    }

    /// Calls `visit` with where some of the rows end under a range of alphas, until each row has
    /// an end under each alpha.
    ///
    /// A deep tree has about as many leaves as there are rows to send. So all rows take one step at
    /// a time, which needs no branch per node, and lets their cache misses overlap.
    pub fn walk(
        &mut self,
        draft: &Draft,
        columns: &[View],
        rows: &[u32],
        mut visit: impl FnMut(&[Arrival], Range<usize>),
    ) {
        let Self { waiting, moving, arrivals, reported } = self;
        let (tree, n_alphas) = (&draft.tree, waiting.len() - 1);
        waiting[draft.leaf_until(0, n_alphas).0]
            .extend(rows.iter().map(|&row| Walker { row, node: 0 }));
        reported.fill(0);
        for alpha in 0..n_alphas {
            while !waiting[alpha].is_empty() {
                std::mem::swap(moving, &mut waiting[alpha]);
                for Walker { row, node } in moving.iter_mut() {
                    let split = tree.nodes[*node as usize];
                    let value = columns[split.feature()].get(*row);
                    *node = split.left() as u32 + u32::from(tree.goes_right(split, value));
                }
                for walker in moving.drain(..) {
                    waiting[draft.leaf_until(walker.node as usize, n_alphas).0].push(walker);
                }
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
