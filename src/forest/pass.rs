//! One pass of a table's rows through the trees, in parallel over blocks of rows.

use std::ops::Range;

use super::bags::OutOfBag;
use crate::data::Aligned;
use crate::error::Result;
use crate::parallel::{self, Threads};
use crate::rng::contains;
use crate::tree::Tree;
use crate::{job, memory};

/// Below this many pairs of row and tree, starting threads costs more than it saves.
const SERIAL_WORK: usize = 8192;
/// A block's running totals are kept to this many numbers, so that they stay in cache.
const BLOCK_TOTALS: usize = 1 << 18;
const BLOCK_ROWS: usize = 8192;

/// Writes the results of a block of rows.
type Fill<'a, T> = dyn Fn(Range<usize>, &mut [T]) -> Result<()> + Sync + 'a;

pub(crate) struct Pass<'a> {
    pub trees: &'a [Tree],
    pub x: &'a Aligned<'a>,
    /// If given, a row passes only through the trees that did not see it.
    pub out_of_bag: Option<&'a OutOfBag>,
}

/// A leaf, and the rows of a block that fall into it.
pub(crate) struct LeafRows<'a> {
    pub tree_index: usize,
    pub tree: &'a Tree,
    pub node: usize,
    rows: &'a [u32],
    /// That of the block.
    pub first_row: usize,
}

impl LeafRows<'_> {
    /// The rows, counted from the start of their block.
    #[inline]
    pub fn rows(&self) -> impl Iterator<Item = usize> {
        self.rows.iter().map(|&row| row as usize - self.first_row)
    }

    /// The leaf's number among its tree's leaves.
    #[inline]
    pub fn number(&self) -> usize {
        self.tree.leaf_at(self.node)
    }

    #[inline]
    pub fn value(&self) -> f64 {
        self.tree.nodes[self.node].value
    }
}

impl Pass<'_> {
    /// A small pass never touches rayon, so a host program may run it without setting up a pool.
    pub fn threads_for(n_rows: usize, n_trees: usize) -> Threads {
        if n_rows * n_trees <= SERIAL_WORK { Threads::Caller } else { Threads::Pool }
    }

    pub fn threads(&self) -> Threads {
        Self::threads_for(self.x.n_rows(), self.trees.len())
    }

    /// In a pass out of bag, the training row that `row` is; for new rows, `None`.
    pub fn training_row(&self, row: usize) -> Option<usize> {
        self.out_of_bag.map(|out_of_bag| out_of_bag.training_row(row))
    }

    /// Builds a result of `n_values` entries a row. `fill` gets a block's rows and its part of the
    /// result, and may use `totals_per_row` numbers a row meanwhile.
    pub fn by_blocks<T: Clone + Default + Send>(
        &self,
        n_values: usize,
        totals_per_row: usize,
        fill: &Fill<T>,
    ) -> Result<Vec<T>> {
        let n_rows = self.x.n_rows();
        let mut result = memory::matrix(n_rows, n_values)?;
        if result.is_empty() {
            return Ok(result);
        }
        let largest = (BLOCK_TOTALS / totals_per_row.max(1)).clamp(1, BLOCK_ROWS);
        let threads = self.threads();
        let block_rows = match threads {
            Threads::Caller => largest,
            Threads::Pool => n_rows
                .div_ceil(n_rows.div_ceil(largest).next_multiple_of(rayon::current_num_threads())),
        };
        let blocks =
            parallel::ranges(n_rows, block_rows).zip(result.chunks_mut(block_rows * n_values));
        // The blocks are cut to suit the threads, so each row could be a task.
        parallel::traced(n_rows, || threads.map(blocks, |(block, part)| fill(block, part)))?;
        Ok(result)
    }

    /// Calls `visit` for each leaf that some of `block` reach, tree by tree in order.
    pub fn for_each_leaf(
        &self,
        block: Range<usize>,
        visit: &mut dyn FnMut(&LeafRows),
    ) -> Result<()> {
        let (column, mut rows) = (|feature| self.x.view(feature), Vec::with_capacity(block.len()));
        for (tree_index, tree) in self.trees.iter().enumerate() {
            job::checkpoint()?;
            self.rows_of(tree_index, block.clone(), &mut rows);
            tree.route(0, column, &mut rows, |node, rows| {
                if tree.nodes[node].is_leaf() {
                    visit(&LeafRows { tree_index, tree, node, rows, first_row: block.start })
                }
            });
        }
        Ok(())
    }

    /// Writes the node at which each row of `block` ends in each tree, row after row.
    pub fn find_leaves(&self, block: Range<usize>, nodes: &mut [usize]) -> Result<()> {
        self.for_each_leaf(block, &mut |leaf| {
            leaf.rows().for_each(|row| nodes[row * self.trees.len() + leaf.tree_index] = leaf.node);
        })
    }

    /// Replaces the contents of `rows` with those of `among` that pass through `tree`.
    #[inline]
    pub fn rows_of(
        &self,
        tree: usize,
        among: impl ExactSizeIterator<Item = usize>,
        rows: &mut Vec<u32>,
    ) {
        let Some(unseen) = self.out_of_bag.map(|out_of_bag| out_of_bag.unseen_by(tree)) else {
            rows.clear();
            return rows.extend(among.map(|row| row as u32));
        };
        rows.resize(among.len(), 0);
        let mut len = 0;
        for row in among {
            rows[len] = row as u32;
            len += usize::from(contains(unseen, row));
        }
        rows.truncate(len);
    }

    /// The number of trees that `row` passes through.
    pub fn votes(&self, row: usize) -> u32 {
        self.out_of_bag.map_or(self.trees.len() as u32, |out_of_bag| out_of_bag.votes[row])
    }

    /// A function equal to `of_leaf`, which takes a tree's index and a leaf's node. If the rows make
    /// up several blocks, it looks its results up, so that no block computes them again.
    pub fn once_per_leaf<'b, T: Copy + Default + Send + Sync + 'b>(
        &self,
        of_leaf: &'b (dyn Fn(usize, usize) -> T + Sync),
    ) -> Result<impl Fn(usize, usize) -> T + Sync + use<'b, T>> {
        let tabulate = |(index, tree): (usize, &Tree)| {
            job::checkpoint()?;
            let of_node = |node: usize| {
                if tree.nodes[node].is_leaf() { of_leaf(index, node) } else { T::default() }
            };
            Ok(Vec::from_iter((0..tree.n_nodes()).map(of_node)))
        };
        let trees = if self.x.n_rows() > BLOCK_ROWS { self.trees } else { &[] };
        let tables = self.threads().map(trees.iter().enumerate(), tabulate)?;
        Ok(move |tree: usize, node: usize| {
            tables.get(tree).map_or_else(|| of_leaf(tree, node), |table| table[node])
        })
    }

    /// Each row's mean, over its trees, of a number that depends on the leaf alone.
    pub fn mean(&self, of_leaf: impl Fn(&LeafRows) -> f64 + Sync) -> Result<Vec<f64>> {
        self.means(1, |leaf, totals| {
            let value = of_leaf(leaf);
            leaf.rows().for_each(|row| totals[row] += value);
        })
    }

    /// Each row's means of `n` numbers. `add` adds a leaf's to the totals of its block, row after row.
    pub fn means(&self, n: usize, add: impl Fn(&LeafRows, &mut [f64]) + Sync) -> Result<Vec<f64>> {
        self.by_blocks(n, n, &|block, totals: &mut [f64]| {
            self.for_each_leaf(block.clone(), &mut |leaf| add(leaf, totals))?;
            for (totals, row) in totals.chunks_mut(n).zip(block) {
                totals.iter_mut().for_each(|total| *total /= f64::from(self.votes(row)));
            }
            Ok(())
        })
    }
}
