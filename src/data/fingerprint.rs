//! A hash of the training data, by which out-of-bag methods recognise it.
//!
//! It depends on the values alone, not on their number type or layout. Saved models hold it, so it
//! is part of the model format.

use serde::{Deserialize, Serialize};

use super::Aligned;
use crate::error::Result;
use crate::job;
use crate::parallel::{self, Threads};
use crate::rng::{derive, mix};

/// One column's term of a table's fingerprint, which is their wrapping sum.
pub(super) fn fingerprint_of_column(feature: usize, values: &[f64]) -> u64 {
    fingerprint_of_bits(feature, values.iter().map(|&value| bits(value)))
}

/// The same for values that are all 0, 1 or 2.
pub(super) fn fingerprint_of_calls(feature: usize, calls: impl Iterator<Item = u8>) -> u64 {
    static BITS: [u64; 4] = [0, 1f64.to_bits(), 2f64.to_bits(), 0];
    fingerprint_of_bits(feature, calls.map(|call| BITS[usize::from(call % 4)]))
}

fn fingerprint_of_bits(feature: usize, values: impl Iterator<Item = u64>) -> u64 {
    let mut row_key = derive(0, feature as u64);
    let step = mix(row_key) | 1;
    values.fold(0, |sum: u64, bits| {
        row_key = row_key.wrapping_add(step);
        let product = u128::from(bits ^ row_key) * 0x9e37_79b9_7f4a_7c15;
        sum.wrapping_add(product as u64 ^ (product >> 64) as u64)
    })
}

pub(crate) fn fingerprint_of_table(x: &Aligned) -> Result<u64> {
    let terms = parallel::map_indices(x.n_features(), |values, feature| {
        job::checkpoint()?;
        x.view(feature).read_all(x.n_rows(), values);
        Ok(fingerprint_of_column(feature, values))
    })?;
    Ok(terms.into_iter().fold(0, u64::wrapping_add))
}

pub(crate) fn fingerprint_of_columns(columns: &[&[f64]]) -> u64 {
    let terms =
        columns.iter().enumerate().map(|(index, values)| fingerprint_of_column(index, values));
    terms.fold(0, u64::wrapping_add)
}

fn bits(value: f64) -> u64 {
    if value.is_nan() { u64::MAX } else { (value + 0.0).to_bits() }
}

/// The smallest hashes of the training rows, which are a random sample of them. It tells whether rows
/// that are said to be new are training rows in another order, or some of them.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct RowSketch {
    /// It is empty if equal rows are common, as new rows would then equal old ones too.
    smallest: Vec<u64>,
    /// The wrapping sum of all the hashes, which no order changes.
    total: u64,
}

impl RowSketch {
    const SIZE: usize = 64;
    const COLUMNS: usize = 32;
    const BLOCK_ROWS: usize = 1024;

    pub fn new(x: &Aligned, rows: &[u32]) -> Result<Self> {
        let (mut hashes, total) = Self::hashes(x, rows)?;
        if hashes.len() > Self::SIZE {
            hashes.select_nth_unstable(Self::SIZE);
            hashes.truncate(Self::SIZE);
        }
        hashes.sort_unstable();
        let n_sampled = hashes.len();
        hashes.dedup();
        let is_varied = 32 * hashes.len() >= 31 * n_sampled;
        Ok(Self { smallest: if is_varied { hashes } else { Vec::new() }, total })
    }

    /// Whether a fifth or more of these rows seem to be training rows.
    pub fn recognises(&self, x: &Aligned, rows: &[u32]) -> Result<bool> {
        let (mut hashes, total) = Self::hashes(x, rows)?;
        hashes.retain(|hash| Some(hash) <= self.smallest.last());
        hashes.sort_unstable();
        hashes.dedup();
        let n_known = hashes.iter().filter(|hash| self.smallest.contains(hash)).count();
        Ok(total == self.total || (n_known >= 3 && 5 * n_known >= hashes.len()))
    }

    /// Those of the rows, and their total.
    fn hashes(x: &Aligned, rows: &[u32]) -> Result<(Vec<u64>, u64)> {
        let (mut hashes, step) =
            (vec![0; rows.len()], x.n_features().div_ceil(Self::COLUMNS).max(1));
        let threads = if rows.len() > Self::BLOCK_ROWS { Threads::Pool } else { Threads::Caller };
        let blocks = hashes.chunks_mut(Self::BLOCK_ROWS).zip(rows.chunks(Self::BLOCK_ROWS));
        threads.map(blocks, |(hashes, rows)| {
            for column in (0..x.n_features()).step_by(step).map(|feature| x.view(feature)) {
                for (hash, &row) in hashes.iter_mut().zip(rows) {
                    *hash = derive(*hash, bits(column.get(row)));
                }
            }
            Ok(())
        })?;
        let total = hashes.iter().copied().fold(0, u64::wrapping_add);
        Ok((hashes, total))
    }
}
