//! A hash of the training data, by which out-of-bag methods recognise it.
//!
//! It depends on the values alone, not on their number type or layout. Saved models hold it, so it
//! is part of the model format.

use super::Aligned;
use crate::error::Result;
use crate::rng::{derive, mix};
use crate::{job, parallel};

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

pub(super) fn bits(value: f64) -> u64 {
    if value.is_nan() { u64::MAX } else { (value + 0.0).to_bits() }
}
