//! What the spread of the unknown features adds to a prediction.
//!
//! A formula holds an unknown feature's log hazard at its mean. But risk is not straight in the log hazard, so
//! with nothing known it would give less than the mean risk. That gap is closed on the scale of the log hazard,
//! and each feature takes its share of the gap away again when it becomes known.

use crate::forest::Average;
use crate::stats::scale::Scale;

pub(super) struct Spread {
    /// The variances are by player, and add up to 1.
    averages: Vec<Average>,
    scale: Scale,
}

/// The state of one order of the players.
#[derive(Default)]
pub(super) struct Unknown {
    /// For each number of the prediction, the gap when nothing is known.
    gaps: Vec<f64>,
    /// For each average, the share of the variance that is still unknown after each number of turns.
    shares: Vec<Vec<f64>>,
}

impl Spread {
    pub fn new(mut averages: Vec<Average>, scale: Scale, players: &[usize]) -> Self {
        for Average { variances, .. } in &mut averages {
            let total = players.iter().map(|&feature| variances[feature]).sum::<f64>();
            let share =
                |&feature: &usize| if total.is_normal() { variances[feature] / total } else { 0.0 };
            *variances = players.iter().map(share).collect();
        }
        Self { averages, scale }
    }

    pub fn matters(&self, player: usize) -> bool {
        self.averages.iter().any(|average| average.variances[player] > 0.0)
    }

    /// `plain` is what the formula gives when nothing is known.
    pub fn start(&self, plain: &[f64], order: &[usize], unknown: &mut Unknown) {
        let means = self.averages.iter().flat_map(|average| &average.prediction);
        let gaps =
            means.zip(plain).map(|(&mean, &plain)| self.scale.of(mean) - self.scale.of(plain));
        unknown.gaps = gaps.map(|gap| if gap.is_finite() { gap } else { 0.0 }).collect();
        let still_unknown = |Average { variances, .. }: &Average| {
            let mut shares = vec![0.0; order.len() + 1];
            for (turn, &player) in order.iter().enumerate().rev() {
                shares[turn] = shares[turn + 1] + variances[player];
            }
            shares
        };
        unknown.shares = self.averages.iter().map(still_unknown).collect();
    }

    /// The prediction after so many turns, where the formula gives `plain`.
    pub fn predict(&self, plain: &[f64], turns: usize, unknown: &Unknown, values: &mut Vec<f64>) {
        plain.clone_into(values);
        let mut cells = values.iter_mut().zip(&unknown.gaps);
        for (average, shares) in self.averages.iter().zip(&unknown.shares) {
            for (value, gap) in cells.by_ref().take(average.prediction.len()) {
                *value = self.scale.moved(*value, gap * shares[turns]);
            }
        }
    }
}
