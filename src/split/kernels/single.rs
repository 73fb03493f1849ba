//! Kernels on one column, with its rows or cuts across the lanes.

use super::{LANES, Lanes, Window, strength};

/// Cuts this close to the strongest are tied with it, and the lowest of them is taken.
pub(crate) const TIE: f32 = 1.0 - 1e-6;

/// The largest strength, and the first cut that is tied with it. There is at least one cut.
#[inline(always)]
pub(crate) fn strongest(sizes: &[u32], sums: &[i32], n: i32, strengths: &mut Vec<f32>) -> (f32, usize) {
    strengths.resize(strengths.len().max(sizes.len()), 0.0);
    let strengths = &mut strengths[..sizes.len()];
    // Floats that are not negative order as their bits do, and integer reductions vectorise.
    let mut largest = 0;
    for ((entry, &size), &sum) in strengths.iter_mut().zip(sizes).zip(sums) {
        *entry = strength(sum, size as i32, n);
        largest = largest.max(entry.to_bits() as i32);
    }
    let largest = f32::from_bits(largest as u32);
    let mut first = i32::MAX;
    for (index, &entry) in (0..).zip(strengths.iter()) {
        first = first.min(if entry >= largest * TIE { index } else { i32::MAX });
    }
    (largest, first as usize)
}

/// For each row, the number of rows whose code is at most its own. `padded` is `codes`, filled up
/// to whole vectors with anything.
#[inline(always)]
pub(crate) fn rank_by_pairs(codes: &[u32], padded: &[Lanes<u32>], ranks: &mut [Lanes<u32>]) {
    for (own, ranks) in padded.iter().zip(ranks) {
        let mut count = [0; LANES];
        for &code in codes {
            for lane in 0..LANES {
                count[lane] += u32::from(code as i32 <= own[lane] as i32);
            }
        }
        *ranks = count;
    }
}

/// Totals of a bucket of neighbouring codes: its rows, their scores, and their positive scores.
pub(crate) type Bucket = [i32; 4];

/// Bounds on a column's largest strength, from the running totals at the ends of its buckets.
///
/// The ends are cuts themselves. Inside a bucket, the running sum can climb no higher than by all
/// its positive scores, and fall no lower than by the rest. The lower bound is negative if no end
/// is admissible. `sizes` and `sums` start with 0, so they are one longer than `gains`.
#[inline(always)]
pub(crate) fn bracket(sizes: &[i32], sums: &[i32], gains: &[i32], window: Window) -> (f32, f32) {
    let len = gains.len();
    let (sizes, sums) = (&sizes[..=len], &sums[..=len]);
    let (mut low, mut high) = ((-1f32).to_bits() as i32, 0);
    for index in 0..len {
        let (start, end) = ((sizes[index] + 1).max(window.first), sizes[index + 1].min(window.last));
        let at_end = strength(sums[index + 1], sizes[index + 1], window.n);
        low = low.max(if window.admits(sizes[index + 1]) { at_end.to_bits() as i32 } else { i32::MIN });
        let reach = sums[index].wrapping_add(gains[index]).max(gains[index].wrapping_sub(sums[index + 1]));
        let outermost = if start < window.n - end { start } else { end };
        let inside = strength(reach, outermost, window.n);
        high = high.max(if start <= end { inside.to_bits() as i32 } else { 0 });
    }
    (f32::from_bits(low as u32), f32::from_bits(high as u32))
}
