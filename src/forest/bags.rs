//! Which trees saw which training rows.

use crate::error::{Error, Result};
use crate::rng::{contains, for_each_member};
use crate::tree::RowSampler;
use crate::{job, memory, parallel};

/// A task draws bags until it has filled about this many words of bits.
const WORDS_AT_ONCE: usize = 128;

/// For each tree, the training rows that it did not see.
pub(crate) struct OutOfBag {
    words_per_tree: usize,
    bits: Vec<u64>,
    /// Per row, the number of trees that did not see it.
    pub votes: Vec<u32>,
    /// The rows with a weight.
    pub included: Vec<u32>,
    /// The training row that each row is. It is empty if the rows are the training rows in their order.
    training_rows: Vec<u32>,
}

impl OutOfBag {
    pub fn new(sampler: &RowSampler, n_trees: usize) -> Result<Self> {
        let mark = |tree: usize, bits: &mut Vec<u64>| sampler.mark(tree, bits);
        Self::of_bags(sampler.n_rows, sampler.rows.clone(), n_trees, &mark)
    }

    /// `mark` makes a bit set of the rows that a tree saw.
    pub fn of_bags(
        n_rows: usize,
        included: Vec<u32>,
        n_trees: usize,
        mark: &(dyn Fn(usize, &mut Vec<u64>) + Sync),
    ) -> Result<Self> {
        let words_per_tree = n_rows.div_ceil(64);
        let mut bits = memory::matrix(n_trees, words_per_tree)?;
        let trees_at_once = (WORDS_AT_ONCE / words_per_tree).max(1);
        let batches = bits.chunks_mut(trees_at_once * words_per_tree).enumerate();
        parallel::map(batches, |(batch, bits)| {
            let mut bag = Vec::new();
            for (words, tree) in bits.chunks_mut(words_per_tree).zip(batch * trees_at_once..) {
                mark(tree, &mut bag);
                words.iter_mut().zip(&bag).for_each(|(word, in_bag)| *word = !in_bag);
                words[words_per_tree - 1] &= u64::MAX >> (64 * words_per_tree - n_rows);
            }
            job::checkpoint()
        })?;
        let mut votes = vec![0; n_rows];
        parallel::map(votes.chunks_mut(512).enumerate(), |(chunk, votes)| {
            for words in bits.chunks(words_per_tree) {
                let own = &words[8 * chunk..][..votes.len().div_ceil(64)];
                for_each_member(own, |row| votes[row] += 1);
            }
            Ok(())
        })?;
        Ok(Self { words_per_tree, bits, votes, included, training_rows: Vec::new() })
    }

    /// The same for a table of `n_rows`, whose `rows` are these `training_rows`. Every tree saw its other rows.
    pub fn of_table(&self, n_rows: usize, rows: &[u32], training_rows: &[u32]) -> Result<Self> {
        let mark = |tree: usize, bits: &mut Vec<u64>| {
            *bits = vec![u64::MAX; n_rows.div_ceil(64)];
            for (&row, &own) in rows.iter().zip(training_rows) {
                let is_unseen = contains(self.unseen_by(tree), own as usize);
                bits[row as usize / 64] ^= u64::from(is_unseen) << (row % 64);
            }
        };
        let mut table =
            Self::of_bags(n_rows, rows.into(), self.bits.len() / self.words_per_tree, &mark)?;
        table.training_rows = vec![0; n_rows];
        rows.iter()
            .zip(training_rows)
            .for_each(|(&row, &own)| table.training_rows[row as usize] = own);
        Ok(table)
    }

    pub fn training_row(&self, row: usize) -> usize {
        self.training_rows.get(row).map_or(row, |&own| own as usize)
    }

    /// The rows on which the forest can be assessed: those with a weight that some tree did not see.
    pub fn assessed_rows(&self, way_out: &str) -> Result<Vec<u32>> {
        let mut rows = self.included.clone();
        rows.retain(|&row| self.votes[row as usize] > 0);
        if rows.is_empty() {
            let problem = "no row is out of bag, as every tree saw every row";
            return Err(Error::NotEstimable(format!("{problem}; lower max_samples{way_out}")));
        }
        Ok(rows)
    }

    /// Makes a pass leave out all rows but these, as if every tree had seen them.
    pub fn keep_only(&mut self, rows: &[u32]) {
        let mut kept = vec![0u64; self.words_per_tree];
        rows.iter().for_each(|&row| kept[row as usize / 64] |= 1 << (row % 64));
        self.bits.iter_mut().zip(kept.iter().cycle()).for_each(|(word, kept)| *word &= kept);
        for (row, votes) in self.votes.iter_mut().enumerate() {
            *votes *= u32::from(contains(&kept, row));
        }
    }

    /// The bit set of the rows that `tree` did not see.
    pub fn unseen_by(&self, tree: usize) -> &[u64] {
        &self.bits[tree * self.words_per_tree..][..self.words_per_tree]
    }
}
