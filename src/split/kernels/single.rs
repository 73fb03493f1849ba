//! Kernels on one column, with its rows or cuts across the lanes.
//!
//! Columns are often shorter than a few vectors, so inputs are padded and there are no scalar tails.

use super::{Window, criterion};
use crate::simd::{LANES, Lanes, each, keep_loop};

/// Cuts this close to the best are tied with it, and the lowest of them is taken.
pub(super) const TIE: f32 = 1.0 - 1e-6;

#[inline(always)]
fn admitted_criteria(sizes: &Lanes<u32>, sums: &Lanes<i32>, window: Window) -> Lanes<f32> {
    each(|lane| {
        let here = criterion(sums[lane], sizes[lane] as i32, window.n);
        if window.admits(sizes[lane] as i32) { here } else { -1.0 }
    })
}

/// The largest criterion of the admissible cuts; negative if there is none.
#[inline(always)]
pub(crate) fn largest(sizes: &[Lanes<u32>], sums: &[Lanes<i32>], window: Window) -> f32 {
    // The bits of the floats that matter order as they do, and integers reduce in any order.
    let mut largest = [(-1f32).to_bits() as i32; LANES];
    for (sizes, sums) in sizes.iter().zip(sums) {
        let criteria = admitted_criteria(sizes, sums, window);
        largest = each(|lane| largest[lane].max(criteria[lane].to_bits() as i32));
        keep_loop();
    }
    f32::from_bits(largest.into_iter().fold(i32::MIN, i32::max) as u32)
}

/// The first admissible cut that is tied with the `largest` criterion.
#[inline(always)]
pub(crate) fn first_tied(
    sizes: &[Lanes<u32>],
    sums: &[Lanes<i32>],
    window: Window,
    largest: f32,
) -> usize {
    let (mut first, mut index) = ([i32::MAX; LANES], each::<_, LANES>(|lane| lane as i32));
    for (sizes, sums) in sizes.iter().zip(sums) {
        let criteria = admitted_criteria(sizes, sums, window);
        first = each(|lane| {
            first[lane].min(if criteria[lane] >= largest * TIE { index[lane] } else { i32::MAX })
        });
        index = each(|lane| index[lane] + LANES as i32);
        keep_loop();
    }
    first.into_iter().fold(i32::MAX, i32::min) as usize
}

/// Σ u / (1 + u) over neighbouring admissible cuts, where u = b²·(1 − ρ²) / 2: about how many more
/// independent cuts they are worth. `next` is `sizes` moved on by one.
#[inline(always)]
pub(crate) fn spread(
    sizes: &[Lanes<u32>],
    next: &[Lanes<u32>],
    window: Window,
    b_squared: f32,
) -> f32 {
    let mut sums = [0f32; LANES];
    let scale = 0.5 * b_squared * window.n as f32;
    for (sizes, next) in sizes.iter().zip(next) {
        sums = each(|lane| {
            let (left, right) = (sizes[lane] as i32, next[lane] as i32);
            let apart = scale * (right - left) as f32;
            let share = apart / (apart + (window.n - left) as f32 * right as f32);
            let counts = (left >= window.first) & (right <= window.last);
            sums[lane] + if counts { share } else { 0.0 }
        });
        keep_loop();
    }
    let eight: [f32; 8] = each(|lane| sums[lane] + sums[lane + 8]);
    let four: [f32; 4] = each(|lane| eight[lane] + eight[lane + 4]);
    (four[0] + four[2]) + (four[1] + four[3])
}

/// For each row, the number of rows whose code is at most its own. `padded` is `codes`, filled up
/// to whole vectors with anything.
#[inline(always)]
pub(crate) fn rank_by_pairs(codes: &[u32], padded: &[Lanes<u32>], ranks: &mut [Lanes<u32>]) {
    for (own, ranks) in padded.iter().zip(ranks) {
        let mut count = [0; LANES];
        for &code in codes {
            count = each(|lane| count[lane] + u32::from(code as i32 <= own[lane] as i32));
            keep_loop();
        }
        *ranks = count;
    }
}
