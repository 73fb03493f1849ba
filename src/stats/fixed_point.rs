//! Centring a node's scores, as floats or in fixed point.

use crate::simd::{Width, each, grown, keep_loop};

/// A sum of squares below this is rounding error: all scores are equal. An outcome must therefore
/// bring its scores to a scale near 1.
const NO_SPREAD: f64 = 1e-14;

/// Where a node's scores go once they are centred.
pub(crate) enum ScoreSink<'a> {
    Floats(&'a mut Vec<f64>),
    FixedPoint(&'a mut FixedPoint, Width),
}

impl ScoreSink<'_> {
    /// Takes the scores from the last row back. They may all be off by one constant. Returns their
    /// centred sum of squares, or `None` if they are all equal.
    #[inline(always)]
    pub fn take(self, backwards: impl ExactSizeIterator<Item = f64>) -> Option<f64> {
        match self {
            Self::Floats(scores) => {
                scores.clear();
                scores.extend(backwards);
                scores.reverse();
                centre(scores)
            }
            Self::FixedPoint(scores, width) => width.run_short(
                #[inline(always)]
                move || scores.round(backwards),
            ),
        }
    }
}

/// Subtracts the mean from `scores`, and returns their sum of squares; `None` if all are equal.
pub(crate) fn centre(scores: &mut [f64]) -> Option<f64> {
    let mean = scores.iter().sum::<f64>() / scores.len() as f64;
    scores.iter_mut().for_each(|score| *score -= mean);
    Some(scores.iter().map(|score| score * score).sum()).filter(|&sum| sum > NO_SPREAD)
}

/// Rounds scores to integers that add up to 0 and of which no sum overflows, so that sums are exact
/// in any order.
///
/// It is their running totals that are rounded, which stops equal scores piling up one error.
#[derive(Default)]
pub(crate) struct FixedPoint {
    /// The total of the scores from each row on, then zeros to whole vectors and one more.
    totals: Vec<f64>,
    scores: Vec<i32>,
}

const STRIDE: usize = 8;

impl FixedPoint {
    /// The centred scores of the `n` rows that were rounded last, in order.
    #[inline]
    pub fn scores(&self, n: usize) -> &[i32] {
        &self.scores[..n]
    }

    /// Returns the sum of squares of the rounded scores, or `None` if all scores are equal. This is
    /// a kernel; see [`crate::simd`].
    #[inline(always)]
    fn round(&mut self, backwards: impl ExactSizeIterator<Item = f64>) -> Option<f64> {
        /// Adding this leaves a number below 2⁵¹, rounded, in the low bits of the float.
        const ROUNDER: f64 = (3u64 << 51) as f64;
        let (n, padded) = (backwards.len(), backwards.len().next_multiple_of(STRIDE));
        let (totals, scores) =
            (grown(&mut self.totals, n + STRIDE), grown(&mut self.scores, padded));
        totals[n..].fill(0.0);
        let mut total = 0.0;
        for (entry, score) in totals[..n].iter_mut().rev().zip(backwards) {
            total += score;
            *entry = total;
        }
        let mean = total / n as f64;
        let mut rows: [f64; STRIDE] = each(|lane| n as f64 - lane as f64);
        for totals in totals[..padded].as_chunks_mut::<STRIDE>().0 {
            *totals = each(|i| totals[i] - mean * if rows[i] > 0.0 { rows[i] } else { 0.0 });
            rows = each(|lane| rows[lane] - STRIDE as f64);
            keep_loop();
        }
        let pairs = || {
            let next = totals[1..=padded].as_chunks::<STRIDE>().0;
            totals.as_chunks::<STRIDE>().0.iter().zip(next)
        };
        let mut squares = [0.0; STRIDE];
        for (own, next) in pairs() {
            squares = each(|i| squares[i] + (own[i] - next[i]) * (own[i] - next[i]));
            keep_loop();
        }
        let four: [f64; 4] = each(|lane| squares[lane] + squares[lane + 4]);
        let sum_of_squares = (four[0] + four[2]) + (four[1] + four[3]);
        if sum_of_squares <= NO_SPREAD {
            return None;
        }
        // No sum exceeds Σ|a| / 2, and Σ|a| ≤ √(n·Σa²), so this keeps every sum within 2³⁰.
        let scale = (1u64 << 31) as f64 / (n as f64 * sum_of_squares).sqrt();
        let rounded = |total: f64| (total * scale + ROUNDER).to_bits();
        for (scores, (own, next)) in scores.as_chunks_mut::<STRIDE>().0.iter_mut().zip(pairs()) {
            *scores = each(|lane| rounded(own[lane]).wrapping_sub(rounded(next[lane])) as i32);
            keep_loop();
        }
        Some(sum_of_squares * scale * scale)
    }
}
