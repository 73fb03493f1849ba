//! An outcome as trees are grown on it: scores for their nodes, and records for their leaves.

use crate::data::Sample;
use crate::options::Options;
use crate::simd::Width;
use crate::split::{self, Quota, Rule, Scorer};

/// Appends a leaf's record of its samples to the bytes, and returns the leaf's prediction. Each
/// thread has its own writer, which keeps its buffers between leaves.
pub(crate) type LeafWriter<'a> = Box<dyn FnMut(&[Sample], &mut Vec<u8>) -> f64 + Send + 'a>;

/// A weighted leaf counts its rows in whole units, of which it has about this many in all.
pub(crate) const WEIGHT_UNITS: u32 = 1 << 30;

/// The units of a weight, in a leaf whose weights add up to `total`.
#[inline]
pub(crate) fn in_units(weight: f64, total: f64) -> u32 {
    ((weight / total * f64::from(WEIGHT_UNITS)).round() as u32).max(1)
}

/// Reads the total weight of a leaf's rows from its record. It gives `None` if they have no weights.
pub(crate) type LeafWeight = fn(&[u8]) -> Option<f64>;

/// The four bytes in which a record holds a weight, or any other positive number.
pub(crate) fn weight_bytes(weight: f64) -> [u8; 4] {
    (weight as f32).clamp(f32::MIN_POSITIVE, f32::MAX).to_le_bytes()
}

/// The weight with which a record starts, unless it is empty.
pub(crate) fn leading_weight(record: &[u8]) -> Option<f64> {
    Some(f32::from_le_bytes(*record.first_chunk()?).into())
}

/// Whether a record holds a weight alone, or nothing.
pub(crate) fn is_weight_at_most(record: &[u8]) -> bool {
    matches!(record.len(), 0 | 4)
}

pub(crate) trait Target: Send + Sync {
    /// The samples by position, and the user's row of each. Nodes keep their samples in this order.
    fn samples(&self) -> (&[Sample], &[u32]);

    /// How many scores a row has.
    fn n_scores(&self) -> usize {
        1
    }

    fn scorer(&self) -> Scorer<'_>;

    fn leaf_writer(&self) -> LeafWriter<'_>;

    /// Whether its leaf writer could have made `record`.
    fn can_read(&self, record: &[u8]) -> bool;

    /// An outcome overrides this to add a rule of its own.
    fn rule(&self, options: &Options, width: Width) -> Box<dyn Rule + '_> {
        split::rule(options, width)
    }

    /// Which of a few kinds of outcome a sample has. A study may have sampled each kind at its own rate.
    fn kind_of(&self, sample: Sample) -> usize;

    /// Whether the scores of a cluster's rows are known to be uncorrelated. `clusters` are by the
    /// user's rows.
    fn is_uncorrelated_in(&self, _clusters: &[u32]) -> bool {
        false
    }

    fn quota(&self) -> Option<Quota> {
        None
    }
}
