//! A kernel that turns totals by code into running totals along the codes that occur.

use crate::simd::{LANES, Lanes, Width, keep_loop};

/// Bins come in pages of one word's bits.
pub(crate) const PAGE: usize = 64;
/// Entries are written this many at a time, so the outputs need as many to spare.
const STRIDE: usize = 4;

/// Lists those of the first `n_bins` bins that are not empty, with the running totals of the rows
/// in their low halves and the scores in their high ones, and empties them. Returns their number.
#[inline(always)]
pub(crate) fn drain(
    width: Width,
    (bins, n_bins): (&mut [u64], usize),
    (codes, sizes, sums): (&mut [u32], &mut [u32], &mut [i32]),
) -> usize {
    let (sizes, sums) = (&mut sizes[..codes.len()], &mut sums[..codes.len()]);
    let (mut len, mut total, mut first) = (0, 0u64, 0);
    for page in &mut bins.as_chunks_mut::<PAGE>().0[..n_bins.div_ceil(PAGE)] {
        let mut rest = u64::from(occupied(width, &page.as_chunks().0[0]));
        if n_bins - first > LANES {
            for (index, bins) in page.as_chunks().0.iter().enumerate().skip(1) {
                rest |= u64::from(occupied(width, bins)) << (LANES * index);
            }
        }
        let end = len + rest.count_ones() as usize;
        let new = len..len + (end - len).next_multiple_of(STRIDE);
        let codes = codes[new.clone()].as_chunks_mut::<STRIDE>().0.iter_mut();
        let sizes = sizes[new.clone()].as_chunks_mut::<STRIDE>().0;
        for ((codes, sizes), sums) in codes.zip(sizes).zip(sums[new].as_chunks_mut::<STRIDE>().0) {
            for index in 0..STRIDE {
                // Past the last bit this takes the first bin, which is empty by now.
                let place = rest.trailing_zeros() as usize % PAGE;
                rest &= rest.wrapping_sub(1);
                total = total.wrapping_add(std::mem::take(&mut page[place]));
                codes[index] = (first + place) as u32;
                (sizes[index], sums[index]) = (total as u32, (total >> 32) as i32);
                keep_loop();
            }
        }
        (len, first) = (end, first + PAGE);
    }
    len
}

/// A bit for each bin that is not 0.
#[inline(always)]
#[allow(unsafe_code)]
fn occupied(width: Width, bins: &Lanes<u64>) -> u16 {
    // Compilers find no way from comparisons to a mask of bits, so it is written by hand.
    #[cfg(target_arch = "x86_64")]
    if width.set() != crate::simd::Set::Portable {
        use std::arch::x86_64::*;
        // SAFETY: the width shows that the processor has AVX2. Both types are 128 bytes of integers.
        return unsafe {
            let [a, b, c, d] = std::mem::transmute::<Lanes<u64>, [__m256i; 4]>(*bins);
            let zero = _mm256_setzero_si256();
            let empty = _mm256_movemask_pd(_mm256_castsi256_pd(_mm256_cmpeq_epi64(a, zero)))
                | _mm256_movemask_pd(_mm256_castsi256_pd(_mm256_cmpeq_epi64(b, zero))) << 4
                | _mm256_movemask_pd(_mm256_castsi256_pd(_mm256_cmpeq_epi64(c, zero))) << 8
                | _mm256_movemask_pd(_mm256_castsi256_pd(_mm256_cmpeq_epi64(d, zero))) << 12;
            !empty as u16
        };
    }
    let _ = width;
    bins.iter().rev().fold(0, |bits, &bin| bits << 1 | u16::from(bin != 0))
}
