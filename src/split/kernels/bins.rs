//! A kernel that turns totals by code into running totals along the codes that occur.

use crate::simd::{Width, keep_loop};

/// Bins come in pages of one word's bits.
pub(crate) const PAGE: usize = 64;
const HALF: usize = PAGE / 2;
/// Entries are written this many at a time, so the outputs need as many to spare.
const STRIDE: usize = 4;

/// Lists those of the first `n_bins` bins that are not empty, with the running totals of the rows
/// in their low halves and the scores in their high ones, and empties them. Returns their number.
#[inline(always)]
pub(crate) fn drain(
    width: Width,
    bins: &mut [u64],
    n_bins: usize,
    codes: &mut [u32],
    sizes: &mut [u32],
    sums: &mut [i32],
) -> usize {
    let (sizes, sums) = (&mut sizes[..codes.len()], &mut sums[..codes.len()]);
    let (mut len, mut total, mut first) = (0, 0u64, 0);
    for page in &mut bins.as_chunks_mut::<PAGE>().0[..n_bins.div_ceil(PAGE)] {
        let halves = page.as_chunks().0;
        let mut rest = u64::from(occupied(width, &halves[0]));
        if n_bins - first > HALF {
            rest |= u64::from(occupied(width, &halves[1])) << HALF;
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

/// A bit for each bin that has rows.
#[inline(always)]
#[allow(unsafe_code)]
fn occupied(width: Width, bins: &[u64; HALF]) -> u32 {
    // Compilers find no way from comparisons to a mask of bits, so it is written by hand.
    #[cfg(target_arch = "x86_64")]
    if width.set() != crate::simd::Set::Portable {
        use std::arch::x86_64::*;
        // SAFETY: the width shows that the processor has AVX2. Both types are 256 bytes of integers.
        return unsafe {
            let [a, b, c, d, e, f, g, h] = std::mem::transmute::<[u64; HALF], [__m256; 8]>(*bins);
            // The counts are narrowed to bytes, saturating. That works within each half of a vector,
            // so the pairs of bins are then put back in order.
            let first = _mm256_packs_epi32(
                _mm256_castps_si256(_mm256_shuffle_ps::<0x88>(a, b)),
                _mm256_castps_si256(_mm256_shuffle_ps::<0x88>(c, d)),
            );
            let second = _mm256_packs_epi32(
                _mm256_castps_si256(_mm256_shuffle_ps::<0x88>(e, f)),
                _mm256_castps_si256(_mm256_shuffle_ps::<0x88>(g, h)),
            );
            let bytes = _mm256_permute4x64_epi64::<0xd8>(_mm256_packs_epi16(first, second));
            let pairs = _mm_setr_epi8(0, 1, 8, 9, 2, 3, 10, 11, 4, 5, 12, 13, 6, 7, 14, 15);
            let counts = _mm256_shuffle_epi8(bytes, _mm256_broadcastsi128_si256(pairs));
            !_mm256_movemask_epi8(_mm256_cmpeq_epi8(counts, _mm256_setzero_si256())) as u32
        };
    }
    let _ = width;
    bins.iter().rev().fold(0, |bits, &bin| bits << 1 | u32::from(bin as u32 != 0))
}
