//! Log-rank scores (Hothorn and Lausen 2003), as floats and in fixed point.

use crate::data::Sample;

/// A sum of squares below this is rounding error: all scores are equal.
const NO_SPREAD: f64 = 1e-14;

/// Writes the scores of `samples`, which are in time order, less their mean. Returns their sum of
/// squares, or `None` if they are all equal.
///
/// A row's score is δᵢ − Σ δⱼ / (n − γⱼ + 1) over the rows j with tⱼ ≤ tᵢ, where γⱼ counts the rows
/// with a time up to tⱼ. Up to a constant, that is δᵢ plus the same sum over the later rows, which
/// one backward pass gives without looking ahead for ties.
pub(crate) fn centred_log_rank(samples: &[Sample], scores: &mut Vec<f64>) -> Option<f64> {
    let n = samples.len();
    scores.clear();
    scores.resize(n, 0.0);
    let (mut hazard, mut later_hazard, mut later_rows) = (0.0f64, 0u64, 0u32);
    let (mut rank, mut total) = (u32::MAX, 0.0);
    for ((score, sample), seen) in scores.iter_mut().zip(samples).rev().zip(0u32..) {
        // Ties come at random, so this must not be a branch; only integers are selected without one.
        let new_time = sample.time_rank() != rank;
        later_hazard = std::hint::select_unpredictable(new_time, hazard.to_bits(), later_hazard);
        later_rows = std::hint::select_unpredictable(new_time, seen, later_rows);
        rank = sample.time_rank();
        let event = f64::from(i32::from(sample.event()));
        hazard += event / f64::from(later_rows + 1);
        *score = event + f64::from_bits(later_hazard);
        total += *score;
    }
    let mean = total / n as f64;
    scores.iter_mut().for_each(|score| *score -= mean);
    let sum_of_squares = sum_of_squares(scores);
    (sum_of_squares > NO_SPREAD).then_some(sum_of_squares)
}

/// Subtracts the mean from `scores`, and returns as [`centred_log_rank`] does.
pub(crate) fn centre(scores: &mut [f64]) -> Option<f64> {
    let mean = scores.iter().sum::<f64>() / scores.len() as f64;
    scores.iter_mut().for_each(|score| *score -= mean);
    Some(sum_of_squares(scores)).filter(|&sum| sum > NO_SPREAD)
}

fn sum_of_squares(scores: &[f64]) -> f64 {
    let (fours, rest) = scores.as_chunks::<4>();
    let mut sums = [0.0; 4];
    for four in fours {
        sums = std::array::from_fn(|lane| sums[lane] + four[lane] * four[lane]);
    }
    sums.iter().sum::<f64>() + rest.iter().map(|score| score * score).sum::<f64>()
}

/// Rounds centred scores to integers that add up to 0 and of which no sum overflows, so that sums
/// are exact in any order. Returns their sum of squares, up to the rounding.
pub(crate) fn to_fixed_point(scores: &[f64], sum_of_squares: f64, fixed: &mut Vec<i32>) -> f64 {
    const FRACTION_BITS: u32 = 18;
    /// Adding this leaves a number below 2⁵¹, rounded, in the low bits of the float.
    const ROUNDER: f64 = (3u64 << 51) as f64;
    // No sum exceeds Σ|a| / 2, and Σ|a| ≤ √(n·Σa²), so this keeps every sum within 2³⁰.
    let scale = (1u64 << 31) as f64 / (scores.len() as f64 * sum_of_squares).sqrt();
    let fine_scale = scale * f64::from(1 << FRACTION_BITS);
    // Rounding the running total rather than each score stops equal scores piling up one error.
    let (mut running, mut rounded) = (1i64 << (FRACTION_BITS - 1), 0);
    fixed.clear();
    fixed.extend(scores.iter().map(|score| {
        running += (score * fine_scale + ROUNDER).to_bits() as i64 - ROUNDER.to_bits() as i64;
        let before = std::mem::replace(&mut rounded, running >> FRACTION_BITS);
        (rounded - before) as i32
    }));
    if let Some(last) = fixed.last_mut() {
        *last -= rounded as i32;
    }
    sum_of_squares * scale * scale
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::data::{Outcome, Timeline};
    use crate::testing::{config, numbers, outcome_of, reference};

    #[test]
    fn scores_match_maxstat() {
        for case in reference("maxstat") {
            let timeline = Timeline::new(&outcome_of(&case));
            let mut expected = numbers(&case["scores"]);
            centre(&mut expected);
            let mut scores = Vec::new();
            centred_log_rank(&timeline.samples, &mut scores).unwrap();
            for (score, &row) in scores.iter().zip(&timeline.rows) {
                assert!((score - expected[row as usize]).abs() < 1e-9, "{}", case["name"]);
            }
        }
    }

    proptest! {
        #![proptest_config(config())]

        #[test]
        fn fixed_point_scores_add_up_to_zero_and_keep_their_proportions(
            rows in prop::collection::vec((0..6u8, any::<bool>()), 2..200)
        ) {
            let (time, event): (Vec<_>, Vec<_>) = rows.iter().map(|&(t, e)| (f64::from(t), e)).unzip();
            let timeline = Timeline::new(&Outcome::new(time, event).unwrap());
            let (mut scores, mut fixed) = (Vec::new(), Vec::new());
            if let Some(squares) = centred_log_rank(&timeline.samples, &mut scores) {
                let scale = (to_fixed_point(&scores, squares, &mut fixed) / squares).sqrt();
                prop_assert_eq!(fixed.iter().map(|&q| i64::from(q)).sum::<i64>(), 0);
                prop_assert!(fixed.iter().map(|&q| i64::from(q.max(0))).sum::<i64>() < (1 << 30) + 200);
                for (score, &rounded) in scores.iter().zip(&fixed) {
                    prop_assert!((score * scale - f64::from(rounded)).abs() < 1.01);
                }
            }
        }
    }
}
