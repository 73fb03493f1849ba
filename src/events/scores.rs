//! Log-rank scores.

use std::hint::select_unpredictable;

use super::{OnTimeline, RiskSets, Timeline};
use crate::data::Sample;
use crate::options::Ties;
use crate::stats::fixed_point::ScoreSink;

/// Looking a flag up here is quicker than converting it to a float.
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
        // The processor cannot predict ties, so they are handled without a branch.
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
        // The compiler selects between floats with a branch. The hazard never falls, so taking a
        // maximum has the same effect without one.
        let new_time = sample.time_rank() != std::mem::replace(&mut rank, sample.time_rank());
        let offered = hazard * AS_FLOAT[usize::from(new_time)];
        later_hazard = if offered > later_hazard { offered } else { later_hazard };
        divisor = select_unpredictable(new_time, seen as i32 + 1, divisor);
        let event = AS_FLOAT[usize::from(sample.event())];
        hazard += event / f64::from(divisor);
        event + later_hazard
    })
}

/// Buffers for [`Timeline::score`].
#[derive(Default)]
pub(crate) struct ScoreScratch {
    of_cause: Vec<Sample>,
    risk_sets: RiskSets,
    /// The cumulative hazard once so many of the samples have ended.
    hazards: Vec<f64>,
}

impl Timeline {
    /// Gives `sink` the log-rank scores of `samples`, which are in time order, for one cause. With
    /// weights, a score is the row's weight times its residual from the weighted hazard.
    #[inline(always)]
    pub fn score(
        &self,
        samples: &[Sample],
        cause: usize,
        ties: Ties,
        scratch: &mut ScoreScratch,
        sink: ScoreSink,
    ) -> Option<f64> {
        let ScoreScratch { of_cause, risk_sets, hazards } = scratch;
        let samples = self.of_cause(samples, cause, of_cause);
        if !self.has_delayed_entry() && self.weights.is_empty() {
            return log_rank(samples, ties, sink);
        }
        let (risk_sets, mut hazard) = (risk_sets.prepare(samples, self), 0.0);
        hazards.clear();
        hazards.push(hazard);
        for (tie, at_risk) in risk_sets.weighted_ties(samples, self) {
            let divisor = match ties {
                Ties::Breslow => at_risk,
                Ties::HothornLausen => {
                    let own = self.total_weight(tie);
                    at_risk - own + own / tie.len() as f64
                }
            };
            hazard += self.events(tie) / divisor;
            hazards.extend(tie.iter().map(|_| hazard));
        }
        let rows = samples.iter().zip(&hazards[1..]).zip(&risk_sets.ended_before);
        let residuals = rows.rev().map(|((sample, at_end), &ended)| {
            AS_FLOAT[usize::from(sample.event())] - (at_end - hazards[ended as usize])
        });
        if self.weights.is_empty() {
            return sink.take(residuals);
        }
        let scale = samples.len() as f64 / self.total_weight(samples);
        let weights = samples.iter().rev().map(|&sample| self.weight(sample));
        sink.take(residuals.zip(weights).map(|(residual, weight)| residual * weight * scale))
    }
}

/// The same where all are at risk from the start.
#[inline(always)]
fn log_rank(samples: &[Sample], ties: Ties, sink: ScoreSink) -> Option<f64> {
    match ties {
        Ties::Breslow => sink.take(breslow_backwards(samples)),
        Ties::HothornLausen => sink.take(hothorn_lausen_backwards(samples)),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::events::Outcome;
    use crate::simd::Width;
    use crate::stats::fixed_point::{FixedPoint, centre};
    use crate::testing::{config, numbers, outcome_of, reference};

    fn assert_scores(case: &serde_json::Value, ties: Ties, expected: &[f64], tolerance: f64) {
        let (timeline, mut scores) = (Timeline::new(&outcome_of(case)), Vec::new());
        log_rank(&timeline.samples, ties, ScoreSink::Floats(&mut scores)).unwrap();
        for (score, &row) in scores.iter().zip(&timeline.rows) {
            assert!((score - expected[row as usize]).abs() < tolerance, "{}", case["name"]);
        }
    }

    #[test]
    fn scores_match_maxstat() {
        for case in reference("maxstat") {
            let mut expected = numbers(&case["scores"]);
            centre(&mut expected);
            assert_scores(&case, Ties::HothornLausen, &expected, 1e-9);
        }
    }

    #[test]
    fn breslow_scores_are_the_martingale_residuals_of_coxph() {
        for case in reference("ties") {
            assert_scores(&case, Ties::Breslow, &numbers(&case["residuals"]), 1e-12);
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
            let squares = log_rank(&timeline.samples, ties, ScoreSink::Floats(&mut scores));
            let round = |width: Width| {
                let mut fixed = FixedPoint::default();
                let squares = log_rank(&timeline.samples, ties, ScoreSink::FixedPoint(&mut fixed, width));
                squares.map(|squares| (fixed.scores(rows.len()).to_vec(), squares))
            };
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
