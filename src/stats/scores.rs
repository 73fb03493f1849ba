//! Log-rank scores, as floats and in fixed point.

use std::hint::select_unpredictable;

use serde::{Deserialize, Serialize};

use crate::data::Sample;
use crate::simd::{each, grown, keep_loop};

/// How the log-rank scores treat tied times. Without ties the two agree.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Ties {
    /// Events count against all the rows at risk: the martingale residuals of the null Cox model.
    #[default]
    Breslow,
    /// Events count against the rows after their time, as in ranger and R's maxstat. With coarse
    /// times, this makes any covariate that is related to the length of follow-up look prognostic.
    HothornLausen,
}

/// A sum of squares below this is rounding error: all scores are equal.
const NO_SPREAD: f64 = 1e-14;
/// Quicker to read than a conversion is to make.
static AS_FLOAT: [f64; 2] = [0.0, 1.0];

/// The scores of `samples`, which are in time order, from the last back and up to a constant.
///
/// A row's score is δᵢ − Σ δⱼ / Yⱼ over the rows j with tⱼ ≤ tᵢ, where Yⱼ counts the rows at risk at
/// tⱼ. Up to a constant, that is δᵢ plus the same sum over the later rows, which one backward pass
/// gives without looking ahead for ties.
#[inline(always)]
fn breslow_backwards(samples: &[Sample]) -> impl ExactSizeIterator<Item = f64> {
    let (mut later_hazard, mut tied_events, mut rank) = (0.0, 0, u32::MAX);
    samples.iter().rev().enumerate().map(move |(seen, sample)| {
        // Ties come at random, so this must not be a branch.
        let new_time = sample.time_rank() != std::mem::replace(&mut rank, sample.time_rank());
        let passed_events = select_unpredictable(new_time, tied_events, 0);
        tied_events += i32::from(sample.event()) - passed_events;
        later_hazard += f64::from(passed_events) / f64::from((seen as i32).max(1));
        AS_FLOAT[usize::from(sample.event())] + later_hazard
    })
}

/// The same with Hothorn and Lausen's (2003) Yⱼ, which is one more than the rows after tⱼ.
#[inline(always)]
fn hothorn_lausen_backwards(samples: &[Sample]) -> impl ExactSizeIterator<Item = f64> {
    let (mut hazard, mut later_hazard, mut divisor, mut rank) = (0.0, 0.0, 1, u32::MAX);
    samples.iter().rev().enumerate().map(move |(seen, sample)| {
        // Only integers are selected without a branch, but as the hazard never falls, a maximum
        // does the same.
        let new_time = sample.time_rank() != std::mem::replace(&mut rank, sample.time_rank());
        let offered = hazard * AS_FLOAT[usize::from(new_time)];
        later_hazard = if offered > later_hazard { offered } else { later_hazard };
        divisor = select_unpredictable(new_time, seen as i32 + 1, divisor);
        let event = AS_FLOAT[usize::from(sample.event())];
        hazard += event / f64::from(divisor);
        event + later_hazard
    })
}

/// Writes the scores of `samples` less their mean. Returns their sum of squares, or `None` if they
/// are all equal.
pub(crate) fn centred_log_rank(
    samples: &[Sample],
    ties: Ties,
    scores: &mut Vec<f64>,
) -> Option<f64> {
    scores.clear();
    match ties {
        Ties::Breslow => scores.extend(breslow_backwards(samples)),
        Ties::HothornLausen => scores.extend(hothorn_lausen_backwards(samples)),
    }
    scores.reverse();
    centre(scores)
}

/// Subtracts the mean from `scores`, and returns as [`centred_log_rank`] does.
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
    /// [`FixedPoint::round`] of the log-rank scores of `samples`.
    #[inline(always)]
    pub fn log_rank(&mut self, samples: &[Sample], ties: Ties) -> Option<(&[i32], f64)> {
        match ties {
            Ties::Breslow => self.round(breslow_backwards(samples)),
            Ties::HothornLausen => self.round(hothorn_lausen_backwards(samples)),
        }
    }

    /// The centred scores in order, and their sum of squares up to the rounding; `None` if they are
    /// all equal. This is a kernel; see [`crate::simd`].
    #[inline(always)]
    pub fn round(
        &mut self,
        backwards: impl ExactSizeIterator<Item = f64>,
    ) -> Option<(&[i32], f64)> {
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
        Some((&scores[..n], sum_of_squares * scale * scale))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::data::{Outcome, Timeline};
    use crate::simd::Width;
    use crate::testing::{config, numbers, outcome_of, reference};

    #[test]
    fn scores_match_maxstat() {
        for case in reference("maxstat") {
            let timeline = Timeline::new(&outcome_of(&case));
            let mut expected = numbers(&case["scores"]);
            centre(&mut expected);
            let mut scores = Vec::new();
            centred_log_rank(&timeline.samples, Ties::HothornLausen, &mut scores).unwrap();
            for (score, &row) in scores.iter().zip(&timeline.rows) {
                assert!((score - expected[row as usize]).abs() < 1e-9, "{}", case["name"]);
            }
        }
    }

    #[test]
    fn breslow_scores_are_the_martingale_residuals_of_coxph() {
        for case in reference("ties") {
            let (timeline, mut scores) = (Timeline::new(&outcome_of(&case)), Vec::new());
            centred_log_rank(&timeline.samples, Ties::Breslow, &mut scores).unwrap();
            let expected = numbers(&case["residuals"]);
            for (score, &row) in scores.iter().zip(&timeline.rows) {
                assert!((score - expected[row as usize]).abs() < 1e-12, "{}", case["name"]);
            }
        }
    }

    proptest! {
        #![proptest_config(config())]

        #[test]
        fn fixed_point_scores_add_up_to_zero_and_keep_their_proportions(
            rows in prop::collection::vec((0..6u8, any::<bool>()), 2..200),
            ties in prop_oneof![Just(Ties::Breslow), Just(Ties::HothornLausen)],
        ) {
            let (time, event): (Vec<_>, Vec<_>) = rows.iter().map(|&(t, e)| (f64::from(t), e)).unzip();
            let timeline = Timeline::new(&Outcome::new(time, event).unwrap());
            let mut scores = Vec::new();
            let squares = centred_log_rank(&timeline.samples, ties, &mut scores);
            let round = |width: Width| width.run(#[inline(always)] || {
                FixedPoint::default().log_rank(&timeline.samples, ties).map(|(fixed, squares)| (fixed.to_vec(), squares))
            });
            let portable = round(Width::available()[0]);
            prop_assert!(Width::available().into_iter().all(|width| round(width) == portable));
            prop_assert_eq!(portable.is_some(), squares.is_some());
            if let Some(((fixed, fixed_squares), squares)) = portable.zip(squares) {
                let scale = (fixed_squares / squares).sqrt();
                prop_assert_eq!(fixed.iter().map(|&q| i64::from(q)).sum::<i64>(), 0);
                prop_assert!(fixed.iter().map(|&q| i64::from(q.max(0))).sum::<i64>() < (1 << 30) + 200);
                for (score, &rounded) in scores.iter().zip(&fixed) {
                    prop_assert!((score * scale - f64::from(rounded)).abs() < 1.01);
                }
            }
        }
    }
}
