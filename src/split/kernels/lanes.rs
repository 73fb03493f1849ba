//! Kernels on sixteen columns at once, one to a lane.

use super::{Window, criterion};
use crate::simd::{LANES, Lanes, keep_loop};

/// Each column's largest criterion, and its admissible cuts: bit m − 1 for a left group of m.
/// For at most [`TINY`](super::TINY) rows.
#[inline(always)]
pub(crate) fn scan_by_pairs(
    codes: &[Lanes<i32>],
    scores: &[i32],
    window: Window,
) -> (Lanes<f32>, Lanes<u32>) {
    let (mut largest, mut cuts) = ([0f32; LANES], [0u32; LANES]);
    for own in codes {
        let (mut sizes, mut sums) = ([0; LANES], [0i32; LANES]);
        for (other, &score) in codes.iter().zip(scores) {
            for lane in 0..LANES {
                let left = -i32::from(other[lane] <= own[lane]);
                sizes[lane] -= left;
                sums[lane] += score & left;
            }
            keep_loop();
        }
        for lane in 0..LANES {
            let (admitted, here) =
                (window.admits(sizes[lane]), criterion(sums[lane], sizes[lane], window.n));
            largest[lane] = if admitted & (here > largest[lane]) { here } else { largest[lane] };
            cuts[lane] |= u32::from(admitted).wrapping_shl(sizes[lane] as u32 - 1);
        }
        keep_loop();
    }
    (largest, cuts)
}

/// Each column's largest criterion and its number of admissible cuts, from one bin per code, which
/// is left empty. A bin holds its count in the low `count_bits`, and its sum of scores above.
#[inline(always)]
pub(crate) fn scan_bins<'a>(
    bins: impl Iterator<Item = &'a mut Lanes<i32>>,
    count_bits: u32,
    window: Window,
) -> (Lanes<f32>, Lanes<i32>) {
    let count_mask = (1 << count_bits) - 1;
    let (mut totals, mut n_cuts) = ([0i32; LANES], [0; LANES]);
    let mut largest = [0f32; LANES];
    for bin in bins {
        let bin = std::mem::take(bin);
        for lane in 0..LANES {
            totals[lane] += bin[lane];
            let (size, sum) = (totals[lane] & count_mask, (totals[lane] & !count_mask) as f32);
            let is_cut = window.admits(size) & (bin[lane] != 0);
            let here = sum * sum * reciprocal(size as f32 * (window.n as f32 - size as f32));
            largest[lane] = if is_cut & (here > largest[lane]) { here } else { largest[lane] };
            n_cuts[lane] += i32::from(is_cut);
        }
        keep_loop();
    }
    (largest, n_cuts)
}

/// [`scan_bins`] may understate a criterion by this share.
pub(crate) const RECIPROCAL_ERROR: f32 = 0.003;

/// A guess from the exponent's bits and one Newton step: a division would take twice as long as
/// the rest of the loop, and the processors' own estimates differ.
#[inline(always)]
fn reciprocal(x: f32) -> f32 {
    let guess = f32::from_bits(0x7ef3_11c7u32.wrapping_sub(x.to_bits()));
    guess * (2.0 - x * guess)
}
