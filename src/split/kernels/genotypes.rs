//! Kernels on a tile of genotypes: sums and counts of the rows that have a bit, for 512 columns.

use super::{Window, criterion};
use crate::data::{Bits, Sample};
use crate::simd::{LANES, Lanes, Set, Width, each, keep_loop, prefetch_at};

/// A number for each column of a tile, 16 consecutive columns to a vector.
pub(crate) type PerColumn<T> = [Lanes<T>; 32];

/// Four rows, and the sum of their scores for each of the 16 subsets of them.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub(crate) struct Quartet {
    sums: Lanes<i32>,
    positions: [u32; 4],
}

/// Groups a node's rows in fours. The last is filled up with `empty_row`, which has no bits.
pub(crate) fn quartets(
    samples: &[Sample],
    scores: &[i32],
    empty_row: u32,
    quartets: &mut Vec<Quartet>,
) {
    quartets.clear();
    quartets.extend(samples.chunks(4).zip(scores.chunks(4)).map(|(samples, scores)| Quartet {
        sums: each(|subset| {
            scores.iter().zip(0..).map(|(score, row)| score * (subset as i32 >> row & 1)).sum()
        }),
        positions: each(|row| samples.get(row).map_or(empty_row, |sample| sample.position())),
    }));
}

/// For each column, the number of rows whose bit is set in `plane`, and the sum of their scores.
/// `next` is the plane that will be read after this one.
pub(crate) fn totals(
    width: Width,
    plane: &[Bits],
    next: &[Bits],
    quartets: &[Quartet],
    counts: &mut PerColumn<i32>,
    sums: &mut PerColumn<i32>,
) {
    width.run_knowing(
        #[inline(always)]
        |width| totals_at(width, plane, next, quartets, counts, sums),
    )
}

/// The method of four Russians: four rows' bits of a column make an index into the quartet's sums.
#[inline(always)]
fn totals_at(
    width: Width,
    plane: &[Bits],
    next: &[Bits],
    quartets: &[Quartet],
    counts: &mut PerColumn<i32>,
    sums: &mut PerColumn<i32>,
) {
    let mut counter = Counter::new(4 * quartets.len());
    let mut totals = [[0i32; LANES]; 32];
    for quartet in quartets {
        let [a, b, c, d] = each(
            #[inline(always)]
            |row| {
                prefetch_at(next, &[quartet.positions[row]]);
                plane[quartet.positions[row] as usize].0
            },
        );
        counter.add([a, b, c, d]);
        let ([even_ab, odd_ab], [even_cd, odd_cd]) = (interleave(a, b, 1), interleave(c, d, 1));
        let ([bit0, bit2], [bit1, bit3]) =
            (interleave(even_ab, even_cd, 2), interleave(odd_ab, odd_cd, 2));
        // Nibble k of `bitj` now holds bit 4k + j of the four rows.
        for (j, nibbles) in [&bit0, &bit1, &bit2, &bit3].into_iter().enumerate() {
            for k in 0..8 {
                let found = look_up(width, &quartet.sums, each(|lane| nibbles[lane] >> (4 * k)));
                totals[4 * k + j] = each(|lane| totals[4 * k + j][lane].wrapping_add(found[lane]));
            }
        }
    }
    *sums = totals;
    counter.read(counts);
}

/// Alternates fields of 1 or 2 bits: the even fields of both words, then the odd ones.
#[inline(always)]
fn interleave(low: Lanes<u32>, high: Lanes<u32>, bits: u32) -> [Lanes<u32>; 2] {
    let even = if bits == 1 { 0x5555_5555 } else { 0x3333_3333 };
    [
        each(|lane| low[lane] & even | high[lane] << bits & !even),
        each(|lane| low[lane] >> bits & even | high[lane] & !even),
    ]
}

/// 512 binary counters side by side: `digits[d]` holds digit d of each.
struct Counter {
    digits: [Lanes<u32>; 32],
    n_digits: usize,
}

impl Counter {
    #[inline(always)]
    fn new(largest: usize) -> Self {
        Self { digits: [[0; LANES]; 32], n_digits: (largest.max(4).ilog2() as usize + 1).min(32) }
    }

    #[inline(always)]
    fn add(&mut self, [a, b, c, d]: [Lanes<u32>; 4]) {
        let twos = [full_add(&mut self.digits[0], a, b), full_add(&mut self.digits[0], c, d)];
        let mut carry = full_add(&mut self.digits[1], twos[0], twos[1]);
        for digit in &mut self.digits[2..self.n_digits] {
            carry = full_add(digit, carry, [0; LANES]);
            keep_loop();
        }
    }

    #[inline(always)]
    fn read(&self, counts: &mut PerColumn<i32>) {
        for (bit, counts) in counts.iter_mut().enumerate() {
            let mut value = [0; LANES];
            for digit in self.digits[..self.n_digits].iter().rev() {
                value = each(|lane| 2 * value[lane] + (digit[lane] >> bit & 1) as i32);
                keep_loop();
            }
            *counts = value;
        }
    }
}

/// Adds two bits to `digit`, and returns the carry.
#[inline(always)]
fn full_add(digit: &mut Lanes<u32>, a: Lanes<u32>, b: Lanes<u32>) -> Lanes<u32> {
    let old = *digit;
    *digit = each(|lane| old[lane] ^ a[lane] ^ b[lane]);
    each(|lane| a[lane] & b[lane] | old[lane] & (a[lane] ^ b[lane]))
}

/// The larger criterion of each column's two cuts, given the totals of the rows to their right;
/// negative if neither is admissible.
#[inline(always)]
pub(crate) fn criteria(
    counts: &[PerColumn<i32>; 2],
    sums: &[PerColumn<i32>; 2],
    window: Window,
    criteria: &mut PerColumn<f32>,
) {
    for (vector, largest) in criteria.iter_mut().enumerate() {
        *largest = [-1.0; LANES];
        for (counts, sums) in counts.iter().zip(sums) {
            for (lane, largest) in largest.iter_mut().enumerate() {
                let size = window.n - counts[vector][lane];
                let here = criterion(sums[vector][lane], size, window.n);
                *largest = if window.admits(size) & (here > *largest) { here } else { *largest };
            }
        }
        keep_loop();
    }
}

/// Reads a table at the low four bits of each lane. No compiler turns an indexed read into a
/// permutation, so that is written by hand.
#[inline(always)]
#[allow(unsafe_code)]
fn look_up(width: Width, table: &Lanes<i32>, index: Lanes<u32>) -> Lanes<i32> {
    #[cfg(target_arch = "x86_64")]
    use std::{arch::x86_64::*, mem::transmute};

    match width.set() {
        Set::Portable => each(|lane| table[index[lane] as usize % 16]),
        // SAFETY: the width shows that the processor has AVX2. All three types are 64 bytes of numbers.
        #[cfg(target_arch = "x86_64")]
        Set::Avx2 => unsafe {
            let [low, high] = transmute::<Lanes<i32>, [__m256; 2]>(*table);
            let mut halves = [low; 2];
            for (half, index) in halves.iter_mut().zip(transmute::<Lanes<u32>, [__m256i; 2]>(index))
            {
                let is_high = _mm256_castsi256_ps(_mm256_slli_epi32::<28>(index));
                *half = _mm256_blendv_ps(
                    _mm256_permutevar8x32_ps(low, index),
                    _mm256_permutevar8x32_ps(high, index),
                    is_high,
                );
            }
            transmute::<[__m256; 2], Lanes<i32>>(halves)
        },
        // SAFETY: the width shows that the processor has AVX-512. Both types are 64 bytes of integers.
        #[cfg(target_arch = "x86_64")]
        Set::Avx512 => unsafe {
            let table = transmute::<Lanes<i32>, __m512i>(*table);
            let index = transmute::<Lanes<u32>, __m512i>(index);
            transmute::<__m512i, Lanes<i32>>(_mm512_permutexvar_epi32(index, table))
        },
    }
}
