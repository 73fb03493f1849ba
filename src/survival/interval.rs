//! Standard errors and intervals for survival curves.

use super::curves::{Curve, Leaves};
use super::{Forest, pooled};
use crate::data::Table;
use crate::error::{Result, require};
use crate::forest::Pass;
use crate::forest::jackknife::{Jackknife, TOGETHER};
use crate::stats::counts;
use crate::stats::distribution::two_sided_quantile;
use crate::stats::time_grid::TimeGrid;
use crate::tree::Tree;

/// The result of [`Forest::predict_survival_interval`]. Each list is laid out as
/// [`Forest::predict_survival`] is.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SurvivalInterval {
    /// That prediction.
    pub estimate: Vec<f64>,
    /// Its standard error.
    pub std: Vec<f64>,
    /// The lower bound, from 0 up.
    pub lower: Vec<f64>,
    /// The upper bound, up to 1.
    pub upper: Vec<f64>,
    /// With fewer trees than this, the standard errors owe more to a general rule than to the data.
    pub trees_needed: usize,
}

impl Forest {
    /// [`Forest::predict_survival`] with standard errors, and pointwise intervals at this `level`.
    ///
    /// They say how much it would vary between samples like the training data, with its clusters.
    /// They do not include the forest's bias, so they cover the true curve less often than `level`.
    ///
    /// # Errors
    /// As that, or if `level` is not in (0, 1), or every tree saw every row.
    pub fn predict_survival_interval(
        &self,
        x: &Table,
        times: &[f64],
        level: f64,
    ) -> Result<SurvivalInterval> {
        require(level > 0.0 && level < 1.0, "level", level, "in (0, 1)")?;
        let (jackknife, grid) = (Jackknife::new(&self.ensemble)?, self.grid(times)?);
        let (std, estimate) = self.ensemble.with_pass(x, |pass| {
            let estimate = self.curves(pass)?.at(Curve::Survival, &grid)?;
            Ok((self.standard_errors(pass, &grid, &estimate, &jackknife)?, estimate))
        })?;
        // On the scale of log(−log S), which keeps the bounds within [0, 1].
        let bound = |z: f64| {
            let of = |(&survival, &std): (&f64, &f64)| match -survival * libm::log(survival) {
                slope if slope > 0.0 => libm::pow(survival, libm::exp(z * std / slope)),
                _ => survival,
            };
            estimate.iter().zip(&std).map(of).collect()
        };
        let z = two_sided_quantile(1.0 - level);
        Ok(SurvivalInterval {
            lower: bound(z),
            upper: bound(-z),
            estimate,
            std,
            trees_needed: jackknife.trees_needed(),
        })
    }

    fn standard_errors(
        &self,
        pass: &Pass,
        grid: &TimeGrid,
        estimate: &[f64],
        jackknife: &Jackknife,
    ) -> Result<Vec<f64>> {
        let (n_trees, width, leaves) =
            (pass.trees.len(), grid.slots.len(), self.curves(pass)?.leaves);
        pass.by_blocks(width, n_trees, |block, errors: &mut [f64]| {
            let mut nodes = vec![0; block.len() * n_trees];
            pass.for_each_leaf(block.clone(), |leaf| {
                leaf.rows().for_each(|row| nodes[row * n_trees + leaf.tree_index] = leaf.node)
            })?;
            let (mut terms, mut sums, mut pooled) =
                (vec![[0.0; TOGETHER]; n_trees], Vec::new(), None);
            for (errors, first) in errors.chunks_mut(TOGETHER).zip((0..).step_by(TOGETHER)) {
                for (lane, cell) in (first..first + errors.len()).enumerate() {
                    let (row, end) = (cell / width, grid.ends[grid.slots[cell % width] as usize]);
                    let own = &nodes[row * n_trees..][..n_trees];
                    if matches!(leaves, Leaves::Pooled(_)) && cell % width == 0 {
                        pooled = Some(PooledRow::new(self, own));
                    }
                    for (index, (tree, &node)) in pass.trees.iter().zip(own).enumerate() {
                        terms[index][lane] = match (leaves, &pooled) {
                            (Leaves::Averaged(curves), _) => {
                                curves[index].survival_before(tree.nodes[node].link as usize, end)
                            }
                            (_, Some(pooled)) => {
                                -estimate[block.start * width + cell]
                                    * pooled.influence(tree, node, end)
                            }
                            _ => 0.0,
                        };
                    }
                }
                errors
                    .iter_mut()
                    .zip(jackknife.variances(&terms, &mut sums)?)
                    .for_each(|(error, variance)| *error = variance.sqrt());
            }
            Ok(())
        })
    }
}

/// A pooled hazard is no mean over the trees, but near its value it changes as one does.
struct PooledRow {
    /// Per time, the mean over the trees of the leaves' shares at risk.
    at_risk: Vec<f64>,
    /// Before each time, the sum of the hazard over that.
    exposure: Vec<f64>,
}

impl PooledRow {
    fn new(forest: &Forest, nodes: &[usize]) -> Self {
        let mut totals = vec![[0.0; 2]; forest.unique_times().len()];
        for (tree, &node) in forest.trees().iter().zip(nodes) {
            for (rank, change, events) in shares(tree, node) {
                totals[rank] = [
                    totals[rank][0] + change / nodes.len() as f64,
                    totals[rank][1] + events / nodes.len() as f64,
                ];
            }
        }
        let (mut row, mut left) = (Self { at_risk: Vec::new(), exposure: vec![0.0] }, 0.0);
        for (rank, [change, events]) in totals.into_iter().enumerate() {
            let at_risk = f64::max(left + change, events);
            row.at_risk.push(at_risk);
            row.exposure.push(
                row.exposure[rank] + if events > 0.0 { events / (at_risk * at_risk) } else { 0.0 },
            );
            left = at_risk - events;
        }
        row
    }

    /// A leaf's term of the cumulative hazard before rank `end`, up to a constant.
    fn influence(&self, tree: &Tree, node: usize, end: u32) -> f64 {
        let exposure_from = |rank: usize| self.exposure[end as usize] - self.exposure[rank];
        let term = |(rank, change, events): (usize, f64, f64)| {
            let observed = if events > 0.0 { events / self.at_risk[rank] } else { 0.0 };
            observed - change * exposure_from(rank) + events * exposure_from(rank + 1)
        };
        shares(tree, node).take_while(|&(rank, ..)| rank < end as usize).map(term).sum()
    }
}

/// A leaf's ranks, each with its change in the rows at risk and its events, over the leaf's size.
fn shares(tree: &Tree, node: usize) -> impl Iterator<Item = (usize, f64, f64)> {
    let (summary, size) =
        (tree.summary(tree.nodes[node].link as usize), f64::from(tree.n_samples[node].max(1)));
    pooled::with_changes(counts::decode(summary, 1)).map(move |(count, change)| {
        (count.time_rank as usize, change as f64 / size, f64::from(count.events) / size)
    })
}
