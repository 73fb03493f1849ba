//! What the spread of the unknown features adds to a prediction.
//!
//! A formula holds an unknown feature's log hazard at its mean. But risk is not straight in the log hazard, so
//! with nothing known it would give less than the mean risk. So the prediction is averaged over a normal
//! log hazard with the unknown features' variance. What is left of the gap is closed on the same scale, and each
//! feature takes its share of that away again when it becomes known.

use crate::forest::Average;
use crate::stats::scale::Scale;

pub(super) struct Spread {
    /// The variances are by player.
    averages: Vec<Average>,
    scale: Scale,
}

/// The state of one order of the players.
#[derive(Default)]
pub(super) struct Unknown {
    /// For each number of the prediction, the gap that is left per unit of unknown variance.
    gaps: Vec<f64>,
    /// For each average, the variance that is still unknown after each number of turns.
    variances: Vec<Vec<f64>>,
}

impl Spread {
    pub fn new(mut averages: Vec<Average>, scale: Scale, players: &[usize]) -> Self {
        for Average { variances, .. } in &mut averages {
            *variances = players.iter().map(|&feature| variances[feature]).collect();
        }
        Self { averages, scale }
    }

    pub fn matters(&self, player: usize) -> bool {
        self.averages.iter().any(|average| average.variances[player] > 0.0)
    }

    /// The mean of `value` over normal steps, by Gauss and Hermite's rule of three points.
    fn averaged(&self, value: f64, variance: f64) -> f64 {
        let step = (3.0 * variance).sqrt();
        let ends = self.scale.moved(value, -step) + self.scale.moved(value, step);
        value + (ends - 2.0 * value) / 6.0
    }

    /// `plain` is what the formula gives when nothing is known.
    pub fn start(&self, plain: &[f64], order: &[usize], unknown: &mut Unknown) {
        let still_unknown = |Average { variances, .. }: &Average| {
            let mut left = vec![0.0; order.len() + 1];
            for (turn, &player) in order.iter().enumerate().rev() {
                left[turn] = left[turn + 1] + variances[player];
            }
            left
        };
        unknown.variances = self.averages.iter().map(still_unknown).collect();
        let all = self.averages.iter().zip(&unknown.variances);
        let means = all.flat_map(|(own, left)| own.prediction.iter().map(|&mean| (mean, left[0])));
        let gaps = means.zip(plain).map(|((mean, variance), &plain)| {
            (self.scale.of(mean) - self.scale.of(self.averaged(plain, variance))) / variance
        });
        unknown.gaps = gaps.map(|gap| if gap.is_finite() { gap } else { 0.0 }).collect();
    }

    /// The prediction after so many turns, where the formula gives `plain`.
    pub fn predict(&self, plain: &[f64], turns: usize, unknown: &Unknown, values: &mut Vec<f64>) {
        plain.clone_into(values);
        let mut cells = values.iter_mut().zip(&unknown.gaps);
        for (average, left) in self.averages.iter().zip(&unknown.variances) {
            for (value, gap) in cells.by_ref().take(average.prediction.len()) {
                *value = self.scale.moved(self.averaged(*value, left[turns]), gap * left[turns]);
            }
        }
    }
}
