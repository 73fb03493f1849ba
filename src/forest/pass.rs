//! One pass of a table's rows through the trees, in parallel over blocks of rows.

use std::ops::Range;

use rayon::prelude::*;

use super::bags::OutOfBag;
use crate::data::Aligned;
use crate::error::Result;
use crate::tree::Tree;
use crate::{job, memory};

/// Below this many pairs of row and tree, starting threads costs more than it saves.
const SERIAL_WORK: usize = 8192;
/// A block's running totals are kept to this many numbers, so that they stay in cache.
const BLOCK_TOTALS: usize = 1 << 18;
const BLOCK_ROWS: usize = 8192;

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
    first_row: usize,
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
        self.tree.nodes[self.node].link as usize
    }

    #[inline]
    pub fn value(&self) -> f64 {
        self.tree.nodes[self.node].value
    }
}

impl Pass<'_> {
    /// A brief pass never touches rayon, so a host may run it without setting up a pool.
    pub fn is_brief(n_rows: usize, n_trees: usize) -> bool {
        n_rows * n_trees <= SERIAL_WORK
    }

    /// Builds a result of `width` entries a row. `fill` gets a block's rows and its part of the
    /// result, and may use `totals_per_row` numbers a row meanwhile.
    pub fn by_blocks<T: Clone + Default + Send>(
        &self,
        width: usize,
        totals_per_row: usize,
        fill: impl Fn(Range<usize>, &mut [T]) -> Result<()> + Sync,
    ) -> Result<Vec<T>> {
        let n_rows = self.x.n_rows();
        let mut result = memory::matrix(n_rows, width)?;
        if result.is_empty() {
            return Ok(result);
        }
        let largest = (BLOCK_TOTALS / totals_per_row.max(1)).clamp(1, BLOCK_ROWS);
        let fill_block = |block_rows: usize, (index, part): (usize, &mut [T])| {
            fill(index * block_rows..index * block_rows + part.len() / width, part)
        };
        if Self::is_brief(n_rows, self.trees.len()) {
            result
                .chunks_mut(largest * width)
                .enumerate()
                .try_for_each(|block| fill_block(largest, block))?;
        } else {
            let n_blocks = n_rows.div_ceil(largest).next_multiple_of(rayon::current_num_threads());
            let block_rows = n_rows.div_ceil(n_blocks);
            let blocks = result.par_chunks_mut(block_rows * width).enumerate().with_max_len(1);
            blocks.try_for_each(|block| fill_block(block_rows, block))?;
        }
        Ok(result)
    }

    /// Calls `visit` for each leaf that some of `block` reach, tree by tree in order.
    #[inline]
    pub fn for_each_leaf(
        &self,
        block: Range<usize>,
        mut visit: impl FnMut(&LeafRows),
    ) -> Result<()> {
        let mut rows = Vec::with_capacity(block.len());
        for (tree_index, tree) in self.trees.iter().enumerate() {
            job::checkpoint()?;
            self.rows_of(tree_index, block.clone(), &mut rows);
            tree.route(
                0,
                |feature| self.x.view(feature),
                &mut rows,
                |node, rows| {
                    if tree.nodes[node].is_leaf() {
                        visit(&LeafRows { tree_index, tree, node, rows, first_row: block.start })
                    }
                },
            );
        }
        Ok(())
    }

    /// Replaces the contents of `rows` with those of `among` that pass through `tree`.
    #[inline]
    pub fn rows_of(
        &self,
        tree: usize,
        among: impl ExactSizeIterator<Item = usize>,
        rows: &mut Vec<u32>,
    ) {
        match self.out_of_bag {
            Some(out_of_bag) => out_of_bag.rows_of(tree, among, rows),
            None => {
                rows.clear();
                rows.extend(among.map(|row| row as u32));
            }
        }
    }

    /// The number of trees that `row` passes through.
    pub fn votes(&self, row: usize) -> u32 {
        self.out_of_bag.map_or(self.trees.len() as u32, |out_of_bag| out_of_bag.votes[row])
    }

    /// Each row's mean, over its trees, of a number that depends on the leaf alone.
    pub fn mean(&self, of_leaf: impl Fn(&LeafRows) -> f64 + Sync) -> Result<Vec<f64>> {
        self.by_blocks(1, 1, |block, means: &mut [f64]| {
            self.for_each_leaf(block.clone(), |leaf| {
                let value = of_leaf(leaf);
                leaf.rows().for_each(|row| means[row] += value);
            })?;
            means.iter_mut().zip(block).for_each(|(mean, row)| *mean /= f64::from(self.votes(row)));
            Ok(())
        })
    }
}
