//! The statistics of a column that goes with the weights, as the strata of a survey do.
//!
//! Each compares weighted means of the rows' residuals. A group of heavy rows has a noisier mean
//! than its size suggests, so every group gets its own variance.

use super::tally::{Tallier, Tally};
use crate::data::Column;
use crate::split::ScoredNode;

#[derive(Clone, Copy, Default)]
struct Totals {
    score: f64,
    weight: f64,
    variance: f64,
}

impl Totals {
    fn without(self, part: Self) -> Self {
        Self {
            score: self.score - part.score,
            weight: self.weight - part.weight,
            variance: self.variance - part.variance,
        }
    }

    fn mean(self) -> f64 {
        self.score / self.weight
    }

    fn variance_of_mean(self) -> f64 {
        self.variance / (self.weight * self.weight)
    }
}

#[derive(Default)]
pub(crate) struct WeightedTotals {
    /// Before each entry of the column's tally, and after the last.
    running: Vec<Totals>,
    weights: Tally,
    variances: Tally,
    unit_of_variance: f64,
}

impl WeightedTotals {
    /// `scores` is the column's tally, whose entries may have been put in another order.
    pub(super) fn fill(
        &mut self,
        tallier: &mut Tallier,
        scores: &Tally,
        column: &Column,
        node: &ScoredNode,
    ) {
        tallier.fill(&mut self.weights, column, node.design.weights, node.context.shortcuts);
        tallier.fill(&mut self.variances, column, node.design.variances, node.context.shortcuts);
        self.unit_of_variance = node.design.unit_of_variance(node.sum_of_squares);
        let mut totals = Totals::default();
        self.running.clear();
        self.running.push(totals);
        for entry in 0..scores.len() {
            let same =
                if column.unordered { self.weights.entry_of(scores.code(entry)) } else { entry };
            totals.score += f64::from(scores.own(entry).1);
            totals.weight += f64::from(self.weights.own(same).1);
            totals.variance += f64::from(self.variances.own(same).1);
            self.running.push(totals);
        }
    }

    fn groups(&self) -> impl Iterator<Item = Totals> {
        self.running.windows(2).map(|pair| pair[1].without(pair[0]))
    }

    /// The absolute statistic of the entries up to `entry`, against the others before `end`.
    pub fn statistic(&self, entry: usize, end: usize) -> f64 {
        let (left, right) =
            (self.running[entry + 1], self.running[end].without(self.running[entry + 1]));
        let variance = (left.variance_of_mean() + right.variance_of_mean()) * self.unit_of_variance;
        (left.mean() - right.mean()).abs() / variance.sqrt()
    }

    /// Cochran's statistic between all the entries.
    pub fn chi_squared(&self) -> f64 {
        let (mut precision, mut sum, mut squares) = (0.0, 0.0, 0.0);
        for group in self.groups() {
            let (mean, own) = (group.mean(), 1.0 / group.variance_of_mean());
            (precision, sum, squares) =
                (precision + own, sum + own * mean, squares + own * mean * mean);
        }
        (squares - sum * sum / precision).max(0.0) / self.unit_of_variance
    }

    /// The absolute statistic of a linear trend, given the values of the first entries.
    pub fn linear_statistic(&self, values: impl Iterator<Item = f64> + Clone) -> f64 {
        let pairs = || values.clone().zip(self.groups());
        let mean = pairs().map(|(value, group)| value * group.weight).sum::<f64>()
            / pairs().map(|(_, group)| group.weight).sum::<f64>();
        let products: f64 = pairs().map(|(value, group)| (value - mean) * group.score).sum();
        let variance: f64 =
            pairs().map(|(value, group)| (value - mean) * (value - mean) * group.variance).sum();
        products.abs() / (variance * self.unit_of_variance).sqrt()
    }
}
