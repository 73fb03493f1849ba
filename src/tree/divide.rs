//! Carrying out a chosen split: moving the samples, and stating the split in the user's values.

use super::Node;
use crate::data::{ByRow, Codes, Encoded, Sample, with_codes};
use crate::rng::contains;
use crate::simd::{grown, prefetch_one};
use crate::split::{Division, Split};

/// A column of up to this many rows stays in a core's cache.
const CACHED_ROWS: usize = 1 << 17;
/// The scan of a node of up to this size leaves its rows in that cache.
const CACHED_NODE: usize = 8192;
const AHEAD: usize = 48;

pub(super) struct Divided {
    pub node: Node,
    pub level_set: Option<Box<[u64]>>,
    pub n_left: usize,
}

/// Moves the samples that go left to the front, keeping each side in order.
///
/// What the node never saw, be it a missing value or a level, is sent with its missing values if it
/// has any, and to the larger child if not.
pub(super) fn divide(
    data: &Encoded,
    split: &Split,
    samples: &mut [Sample],
    spare: &mut Vec<Sample>,
) -> Divided {
    let (feature, n) = (split.feature as usize, samples.len());
    let column = &data.columns[feature];
    let missing = column.n_levels;
    let mut node = Node { value: 0.0, feature: split.feature, link: 0 };
    let (n_left, missing_left, level_set) = match split.division {
        Division::Between { last_left, first_right, missing_left } => {
            node.value = if first_right == missing {
                f64::INFINITY
            } else {
                data.threshold(feature, last_left, first_right)
            };
            // The missing code is the largest, so what goes right is always one range of codes.
            let n_right_codes = missing + u32::from(missing_left != Some(true)) - first_right;
            let goes_left = |code: u32| code.wrapping_sub(first_right) >= n_right_codes;
            let n_left = match &column.codes {
                Codes::U8(codes) => {
                    // The scan has just fetched the rows of a small node, whose codes lie far apart.
                    let is_small = n <= CACHED_NODE.min(data.n_rows / 8);
                    let (codes, stride) = match &data.by_row {
                        Some(by_row) if is_small && !by_row.stays_in_cache() => {
                            let rows = by_row.group_of(feature).as_flattened();
                            (&rows[feature % ByRow::GROUP..], ByRow::GROUP)
                        }
                        _ => (&codes[..], 1),
                    };
                    let goes_left = |code: u8| goes_left(code.into());
                    partition_by_bytes(samples, spare, codes, stride, goes_left)
                }
                codes => with_codes!(*codes, |code| partition(samples, spare, data.n_rows, |s| {
                    goes_left(code(s.position()))
                })),
            };
            (n_left, missing_left.unwrap_or(2 * n_left >= n), None)
        }
        Division::Levels { ref left, ref right } => {
            node.feature |= Node::CATEGORICAL;
            let (left, right) = (bit_set(left, missing), bit_set(right, missing));
            let n_left =
                with_codes!(column.codes, |code| partition(samples, spare, data.n_rows, |s| {
                    contains(&left, code(s.position()) as usize)
                }));
            let saw_missing = |side: &[u64]| contains(side, missing as usize);
            let missing_left = saw_missing(&left) || (!saw_missing(&right) && 2 * n_left >= n);
            let goes_right =
                if missing_left { right } else { left.iter().map(|word| !word).collect() };
            (n_left, missing_left, Some(goes_right))
        }
    };
    node.link = if missing_left { Node::MISSING_LEFT } else { 0 };
    Divided { node, level_set, n_left }
}

#[inline(always)]
fn partition(
    samples: &mut [Sample],
    spare: &mut Vec<Sample>,
    n_rows: usize,
    goes_left: impl Fn(Sample) -> bool,
) -> usize {
    let (n, mut n_left) = (samples.len(), 0);
    let right = grown(spare, n);
    // Written to both sides, and kept by one: the side is too random to branch on.
    let mut place = |samples: &mut [Sample], index: usize, is_left: bool| {
        let sample = samples[index];
        (samples[n_left], right[index - n_left]) = (sample, sample);
        n_left += usize::from(is_left);
    };
    if n_rows <= CACHED_ROWS {
        (0..n).for_each(|index| place(samples, index, goes_left(samples[index])));
    } else {
        for block in (0..n).step_by(64).map(|start| start..n.min(start + 64)) {
            // A loop that only reads keeps many more cache misses in flight.
            let sides = samples[block.clone()]
                .iter()
                .rfold(0u64, |sides, &s| sides << 1 | u64::from(goes_left(s)));
            block.enumerate().for_each(|(bit, index)| place(samples, index, sides >> bit & 1 == 1));
        }
    }
    samples[n_left..].copy_from_slice(&right[..n - n_left]);
    n_left
}

/// [`partition`] by a byte at each `stride` times a position, which it asks for ahead of time.
#[inline(never)]
fn partition_by_bytes(
    samples: &mut [Sample],
    spare: &mut Vec<Sample>,
    codes: &[u8],
    stride: usize,
    goes_left: impl Fn(u8) -> bool + Copy,
) -> usize {
    if stride == 1 && codes.len() <= CACHED_ROWS / 4 {
        return partition(samples, spare, 0, |sample| goes_left(codes[sample.position() as usize]));
    }
    let place = |sample: Sample| sample.position() as usize * stride;
    let (n, mut n_left) = (samples.len(), 0);
    let right = grown(spare, n);
    for index in 0..n {
        prefetch_one(codes, place(samples[(index + AHEAD).min(n - 1)]));
        let sample = samples[index];
        (samples[n_left], right[index - n_left]) = (sample, sample);
        n_left += usize::from(goes_left(codes[place(sample)]));
    }
    samples[n_left..].copy_from_slice(&right[..n - n_left]);
    n_left
}

fn bit_set(members: &[u32], largest: u32) -> Box<[u64]> {
    let mut bits = vec![0; largest as usize / 64 + 1];
    members.iter().for_each(|&member| bits[member as usize / 64] |= 1 << (member % 64));
    bits.into()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::config;

    proptest! {
        #![proptest_config(config())]

        #[test]
        fn each_side_keeps_its_order_in_data_of_any_size(
            sides in prop::collection::vec(any::<bool>(), 0..200),
        ) {
            let all: Vec<_> = (0..sides.len() as u32).map(|at| Sample::new(at, 0)).collect();
            let goes_left = |sample: Sample| sides[sample.position() as usize];
            let (left, right): (Vec<_>, Vec<_>) = (0..sides.len()).partition(|&at| sides[at]);
            for n_rows in [CACHED_ROWS, CACHED_ROWS + 1] {
                let mut samples = all.clone();
                let n_left = partition(&mut samples, &mut Vec::new(), n_rows, goes_left);
                let order: Vec<_> = samples.iter().map(|s| s.position() as usize).collect();
                prop_assert_eq!(order.split_at(n_left), (&left[..], &right[..]));
            }
        }
    }
}
