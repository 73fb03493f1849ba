//! The additive part of the effect as a model keeps it, and its mix with the forest.

use serde::{Deserialize, Serialize};

use super::additive::Additive;
use super::shapes::Column;
use crate::error::{Error, Result};
use crate::forest::formula::Line;
use crate::forest::{Formula, Jackknife, Pass, Predictor, StandardError};
use crate::models::numeric::Means;
use crate::stats::linear::add_multiple;
use crate::stats::scale::Scale;
use crate::tree::Tree;

/// Of a wide table, only so many of the strongest functions are kept.
const MOST_LINES: usize = 200;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Lines {
    pub forest_share: f64,
    mean: f64,
    lines: Vec<Line>,
    /// The posterior variance that all rows have, and what each feature adds to it.
    variance: f64,
    variances: Vec<Line>,
    /// The lines of the prognosis, times the posterior standard deviation of its slope.
    of_prognosis: Vec<Line>,
    /// For each training row, the value of the fit without its fold.
    unseen: Vec<f64>,
}

impl Lines {
    /// The first of the `columns` has the values of the `prognosis`, which is a function of the others.
    /// `slope` times it was taken out of the scores before they were fitted.
    pub(super) fn new(
        columns: &[Column],
        effect: &Additive,
        (prognosis, slope): (&Additive, f64),
        (unseen, forest_share): (Vec<f64>, f64),
    ) -> Self {
        let (ends, own) = (&columns[0].knots, &effect.functions[0]);
        let range = ends[ends.len() - 1] - ends[0];
        let range = if range > 0.0 { range } else { f64::INFINITY };
        let slope = slope + (own.heights[ends.len() - 1] - own.heights[0]) / range;
        let slope_std = (own.variances[0].sqrt() + own.variances[ends.len() - 1].sqrt()) / range;
        let strength = |feature: usize| {
            effect.functions[feature + 1].strength
                + slope * slope * prognosis.functions[feature].strength
        };
        let mut features = Vec::from_iter(0..prognosis.functions.len());
        features.sort_by(|&a, &b| strength(b).total_cmp(&strength(a)));
        let dropped = features.split_off(features.len().min(MOST_LINES));
        features.sort_unstable();
        let lines = |heights: &dyn Fn(usize) -> Vec<f64>| {
            let line = |&feature: &usize| {
                let (knots, heights) = (&columns[feature + 1].knots, heights(feature));
                let if_missing = heights[knots.len()];
                Line { feature, if_missing, points: knots.iter().copied().zip(heights).collect() }
            };
            Vec::from_iter(features.iter().map(line))
        };
        let combined = |feature: usize, own: f64, of_prognosis: f64| {
            let mut heights =
                Vec::from_iter(effect.functions[feature + 1].heights.iter().map(|at| at * own));
            add_multiple(&mut heights, of_prognosis, &prognosis.functions[feature].heights);
            heights
        };
        let typical = |&feature: &usize| {
            let own = &effect.functions[feature + 1].variances;
            own.iter().sum::<f64>() / own.len() as f64
        };
        Self {
            forest_share,
            mean: effect.mean,
            lines: lines(&|feature| combined(feature, 1.0, slope)),
            variance: effect.variance_of_mean + dropped.iter().map(typical).sum::<f64>(),
            variances: lines(&|feature| effect.functions[feature + 1].variances.clone()),
            of_prognosis: lines(&|feature| combined(feature, 0.0, slope_std)),
            unseen,
        }
    }

    pub(super) fn is_valid(&self, n_rows: usize, n_features: usize) -> bool {
        let is_line = |line: &Line| {
            line.feature < n_features
                && !line.points.is_empty()
                && line.points.is_sorted_by(|a, b| a.0 < b.0)
        };
        [&self.lines, &self.variances, &self.of_prognosis].iter().all(|own| own.iter().all(is_line))
            && self.lines.is_sorted_by(|a, b| a.feature < b.feature)
            && self.unseen.len() == n_rows
            && (0.0..=1.0).contains(&self.forest_share)
    }

    fn additive(&self, pass: &Pass) -> Result<Vec<f64>> {
        if pass.out_of_bag.is_none() {
            return total(&self.lines, self.mean, pass);
        }
        let unseen = |row| Some(self.unseen[pass.training_row(row)?]);
        Ok((0..pass.x.n_rows()).filter_map(unseen).collect())
    }
}

fn total(lines: &[Line], start: f64, pass: &Pass) -> Result<Vec<f64>> {
    pass.by_blocks(1, 1, &|block, sums: &mut [f64]| {
        sums.fill(start);
        for line in lines {
            let (column, rows) = (pass.x.view(line.feature), block.start as u32..);
            sums.iter_mut().zip(rows).for_each(|(sum, row)| *sum += line.at(column.get(row)));
        }
        Ok(())
    })
}

impl Predictor for &Lines {
    fn axes(&self) -> Vec<usize> {
        Vec::new()
    }

    fn evaluate(&self, pass: &Pass) -> Result<Vec<f64>> {
        let mix =
            |(additive, forest): (f64, f64)| additive + self.forest_share * (forest - additive);
        Ok(self.additive(pass)?.into_iter().zip(Means.evaluate(pass)?).map(mix).collect())
    }

    fn of_leaf(&self, tree: &Tree, node: usize, values: &mut [f64]) -> Result<()> {
        Means.of_leaf(tree, node, values)
    }

    fn require_mean_of_leaves(&self) -> Result<()> {
        Err(Error::NotEstimable("an effect is no mean of leaves; use shap_values".into()))
    }

    fn formula<'a>(&'a self, trees: &'a [Tree]) -> Result<Formula<'a>> {
        let forest = Formula::of_leaf_values(trees, self.leaf_weight())
            * (self.forest_share / trees.len() as f64);
        Ok(forest + (Formula::of_lines(self.lines.clone()) + self.mean) * (1.0 - self.forest_share))
    }

    /// The two parts err together, so their standard errors are added.
    fn standard_errors(&self, pass: &Pass, jackknife: &Jackknife) -> Result<Vec<StandardError>> {
        let mut errors = Means.standard_errors(pass, jackknife)?;
        let variances = total(&self.variances, self.variance, pass)?;
        let of_additive = variances.into_iter().zip(total(&self.of_prognosis, 0.0, pass)?);
        for (error, (variance, of_slope)) in errors.iter_mut().zip(of_additive) {
            let additive = (variance + of_slope * of_slope).sqrt();
            error.value = additive + self.forest_share * (error.value - additive);
        }
        Ok(errors)
    }

    /// The gap between the two parts is the sign of what either misses.
    fn squared_biases(&self, pass: &Pass) -> Result<Option<Vec<f64>>> {
        let gaps = self.additive(pass)?.into_iter().zip(Means.evaluate(pass)?);
        Ok(Some(gaps.map(|(additive, forest)| (additive - forest).powi(2) / 4.0).collect()))
    }

    fn share_of_trees(&self) -> f64 {
        self.forest_share
    }

    fn scale(&self) -> Scale {
        Scale::Linear
    }
}
