//! Kernels on the genotype calls of sixteen variants at once, one to a lane.

use crate::simd::{LANES, Lanes, each, keep_loop};

/// Where a row's two bits lie, in the coding of a .bed file.
#[derive(Clone, Copy)]
pub(crate) struct Call {
    pub word: u32,
    pub low_bit: u32,
    pub score: i32,
    pub square: i32,
}

/// The count and the sum of scores of the rows with at least one allele, then of those with two.
#[inline(always)]
pub(crate) fn carriers(words: &[Lanes<u32>], calls: &[Call]) -> [[Lanes<i32>; 2]; 2] {
    let ([mut n_any, mut any], [mut n_two, mut two]) = ([[0i32; LANES]; 2], [[0i32; LANES]; 2]);
    for &Call { word, low_bit, score, .. } in calls {
        let word = words[word as usize];
        let has_any: Lanes<i32> = each(|lane| -i32::from(word[lane] & low_bit == 0));
        let has_two: Lanes<i32> = each(|lane| -i32::from(word[lane] & (3 * low_bit) == 0));
        (n_any, n_two) = (each(|i| n_any[i] - has_any[i]), each(|i| n_two[i] - has_two[i]));
        (any, two) =
            (each(|i| any[i] + (score & has_any[i])), each(|i| two[i] + (score & has_two[i])));
        keep_loop();
    }
    [[n_any, any], [n_two, two]]
}

/// The count, the sum of scores and the sum of squares of the rows whose call is missing.
#[inline(always)]
pub(crate) fn missing(words: &[Lanes<u32>], calls: &[Call]) -> [Lanes<i32>; 3] {
    let [mut counts, mut sums, mut squares] = [[0i32; LANES]; 3];
    for &Call { word, low_bit, score, square } in calls {
        let word = words[word as usize];
        let is_missing: Lanes<i32> = each(|lane| -i32::from(word[lane] & (3 * low_bit) == low_bit));
        counts = each(|lane| counts[lane] - is_missing[lane]);
        sums = each(|lane| sums[lane] + (score & is_missing[lane]));
        squares = each(|lane| squares[lane] + (square & is_missing[lane]));
        keep_loop();
    }
    [counts, sums, squares]
}
