//! The curves of a forest, which are the mean of its leaves' curves or come from pooling the leaves.

mod averaged;
mod baseline;
mod incidence_risk;
mod influence;
mod piecewise;
mod pooled;
mod steps;

use std::sync::OnceLock;

use self::averaged::Restart;
pub(super) use self::baseline::{Baseline, HazardLoss};
pub(super) use self::incidence_risk::IncidenceRisk;
use self::influence::Influence;
use self::piecewise::{FEW_TIMES, Piecewise};
pub(super) use self::piecewise::{N_PIECES, piece_bounds};
use self::pooled::Pool;
pub(super) use self::pooled::{count as count_for_pooling, count_weights, next_events};
use self::steps::TreeSteps;
pub(crate) use self::steps::{Encoding, Leaves};
use super::Cause;
use super::curves::{Curve, Curves, Finish, Probe, area_until, areas_of_whole_curves, first_time};
use super::stats::time_grid::TimeGrid;
use crate::error::{Error, Result};
use crate::forest::{Emit, Formula, Jackknife, Pass, StandardError, Terms};
use crate::parallel::Threads;
use crate::tree::Tree;
use crate::{job, memory};

/// What is derived from the trees when it is first needed, for any cause and then for each.
#[derive(Clone)]
pub(crate) struct Cache(Vec<Derived>);

#[derive(Clone, Default)]
struct Derived {
    /// Per tree. They take five times the memory of its records.
    steps: OnceLock<Vec<TreeSteps>>,
    /// Per tree and leaf.
    risks: OnceLock<Vec<Vec<f64>>>,
    /// That of any cause serves them all.
    piecewise: OnceLock<Piecewise>,
}

impl Cache {
    pub fn new(n_causes: usize) -> Self {
        Self(vec![Derived::default(); n_causes + 1])
    }

    fn of(&self, cause: Cause) -> &Derived {
        &self.0[if cause == Cause::Any { 0 } else { 1 + cause.index() }]
    }
}

/// A cache holds nothing that the trees do not, so it never makes two forests differ.
impl PartialEq for Cache {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

#[derive(Clone, Copy)]
pub(crate) struct LeafCurves<'a> {
    pub leaves: Leaves<'a>,
    pub cache: &'a Cache,
}

/// The risk of each leaf of a forest.
pub(crate) struct LeafRisks<'a> {
    trees: &'a [Tree],
    /// Per tree and leaf. Without it, each leaf's node holds its risk.
    table: Option<&'a [Vec<f64>]>,
}

impl LeafRisks<'_> {
    #[inline]
    pub fn at(&self, tree: usize, node: usize) -> f64 {
        let node = self.trees[tree].nodes[node];
        self.table.map_or(node.value, |table| table[tree][node.link as usize])
    }

    /// Each row's mean over its trees.
    ///
    /// Out of bag, each tree's risks are first moved to a common mean. A tree that lacks an early
    /// event has a lower hazard everywhere, which would make the rows that fail first look safest.
    fn means(&self, pass: &Pass) -> Result<Vec<f64>> {
        if pass.out_of_bag.is_none() {
            return pass.mean(|leaf| self.at(leaf.tree_index, leaf.node));
        }
        let centre = |(index, tree): (usize, &Tree)| -> f64 {
            let leaves = (0..tree.n_nodes()).filter(|&node| tree.nodes[node].is_leaf());
            let n = f64::from(tree.n_samples[0].max(1));
            leaves.map(|leaf| self.at(index, leaf) * (f64::from(tree.n_samples[leaf]) / n)).sum()
        };
        let centres: Vec<_> = pass.trees.iter().enumerate().map(centre).collect();
        let common = centres.iter().sum::<f64>() / centres.len() as f64;
        let excess =
            pass.mean(|leaf| self.at(leaf.tree_index, leaf.node) - centres[leaf.tree_index])?;
        Ok(excess.iter().map(|excess| common + excess).collect())
    }
}

impl<'a> LeafCurves<'a> {
    pub fn is_pooled(self) -> bool {
        self.leaves.baseline.is_some()
    }

    pub fn risks_of_leaves(self, pass: &'a Pass, cause: Cause) -> LeafRisks<'a> {
        let tabulate = || pass.trees.iter().map(self.leaves.risks(cause)).collect();
        let table =
            (cause != Cause::Any).then(|| &self.cache.of(cause).risks.get_or_init(tabulate)[..]);
        LeafRisks { trees: pass.trees, table }
    }

    /// Each tree's term of a row's chance of being spared, at each time of the grid.
    pub fn terms(self, pass: &'a Pass, cause: Cause, grid: &'a TimeGrid) -> Result<Box<Terms<'a>>> {
        let times = || 0..grid.times.len();
        if let Some(piecewise) = self.piecewise(pass.trees, pass.threads())? {
            return Ok(Box::new(move |_, nodes: &[usize], emit: &mut Emit| {
                piecewise.emit_terms((cause, grid), (pass.trees, nodes), emit)
            }));
        }
        if self.is_pooled() {
            return Ok(Box::new(move |_, nodes: &[usize], emit: &mut Emit| {
                let influence = Influence::new(self.leaves, cause, pass.trees, nodes);
                times().try_for_each(|time| {
                    emit(&|tree| influence.of(&pass.trees[tree], nodes[tree], grid.end(time)))
                })
            }));
        }
        let steps = self.steps(pass, cause)?;
        Ok(Box::new(move |_, nodes: &[usize], emit: &mut Emit| {
            let leaf = |tree: usize| pass.trees[tree].nodes[nodes[tree]].link as usize;
            times().try_for_each(|time| {
                emit(&|tree| steps[tree].survival_before(leaf(tree), grid.end(time)))
            })
        }))
    }

    /// As [`Curves::formulas`].
    pub fn spared_formulas(
        self,
        trees: &'a [Tree],
        causes: &[Cause],
        grid: &'a TimeGrid,
    ) -> Result<Vec<Formula<'a>>> {
        let leaves = self.leaves;
        if let Some(piecewise) = self.piecewise(trees, Threads::Pool)? {
            return Ok(piecewise.formulas((trees, leaves.leaf_weight()), causes, grid));
        }
        if self.is_pooled() {
            return Ok(pooled::formulas(leaves, trees, causes, grid));
        }
        let of_cause = |&cause: &Cause| {
            let of_leaf = move |tree: usize, node: usize, values: &mut [f64]| {
                let record = trees[tree].record(trees[tree].nodes[node].link as usize);
                leaves.spared(record, cause, grid, values);
                Ok(())
            };
            Formula::of_leaves((trees, leaves.leaf_weight()), grid.times.len(), of_leaf)
                / trees.len() as f64
        };
        Ok(causes.iter().map(of_cause).collect())
    }

    /// `None` unless the leaves are pooled, and the event times are many.
    fn piecewise(self, trees: &[Tree], threads: Threads) -> Result<Option<&'a Piecewise>> {
        let (leaves, cached) = (self.leaves, &self.cache.of(Cause::Any).piecewise);
        if let Some(baseline) = leaves.baseline
            && !leaves.piece_bounds.is_empty()
            && cached.get().is_none()
        {
            let piecewise = Piecewise::new(leaves, baseline, trees, threads)?;
            cached.get_or_init(|| piecewise);
        }
        Ok(cached.get())
    }

    /// `None` for a curve from the origin.
    fn restart<'b>(self, pass: &Pass, curve: Curve<'b>) -> Result<Option<Restart<'b>>> {
        let Curve::SparedWithin(cause, periods) = curve else { return Ok(None) };
        let steps = [self.steps(pass, Cause::Any)?, self.steps(pass, cause)?];
        Restart::new(pass, periods, steps).map(Some)
    }

    fn steps(self, pass: &Pass, cause: Cause) -> Result<&'a [TreeSteps]> {
        let cached = &self.cache.of(cause).steps;
        if let Some(steps) = cached.get() {
            return Ok(steps);
        }
        let bytes = pass.trees.iter().map(|tree| tree.records.len() as u128).sum::<u128>();
        memory::require(5 * bytes, || "the curves of the leaves".into(), "fit fewer trees")?;
        let of_tree = |tree| job::checkpoint().map(|()| self.leaves.steps(tree, cause));
        let steps = pass.threads().map(pass.trees, of_tree)?;
        Ok(cached.get_or_init(|| steps))
    }
}

impl Curves for LeafCurves<'_> {
    fn forest(&self) -> LeafCurves<'_> {
        *self
    }

    fn map(
        &self,
        pass: &Pass,
        curve: Curve,
        grid: &TimeGrid,
        n_values: usize,
        finish: &Finish,
    ) -> Result<Vec<f64>> {
        let indices = || 0..grid.times.len();
        if let Some(piecewise) = self.piecewise(pass.trees, pass.threads())? {
            let end = grid.ends.last().copied().unwrap_or(0);
            return piecewise.map(pass, (curve, end), n_values, &|row, curve, values| {
                finish(row, &Vec::from_iter(indices().map(|time| curve.at(grid.end(time)))), values)
            });
        }
        if self.is_pooled() {
            return Pool { leaves: self.leaves, curve }.map(pass, grid, n_values, finish);
        }
        let own = self.steps(pass, curve.cause())?;
        let Some(restart) = self.restart(pass, curve)? else {
            return averaged::map(pass, own, curve, grid, n_values, finish);
        };
        averaged::map(pass, own, curve, grid, n_values, &|row, from_origin, values| {
            let within =
                |at: usize| restart.value(row, (grid.times[at], grid.end(at)), from_origin[at]);
            finish(row, &Vec::from_iter(indices().map(within)), values);
        })
    }

    fn first_times(&self, pass: &Pass, curve: Curve, is_above: &Probe) -> Result<Vec<f64>> {
        let times = self.leaves.times;
        if let Some(piecewise) = self.piecewise(pass.trees, pass.threads())? {
            return piecewise.map(pass, (curve, times.len() as u32), 1, &|row, curve, found| {
                found[0] =
                    first_time(times, 0..times.len(), &mut |end| is_above(row, end, curve.at(end)));
            });
        }
        if self.is_pooled() || times.len() <= FEW_TIMES {
            return self.map(
                pass,
                curve,
                &TimeGrid::new(times, times)?,
                1,
                &|row, curve, found| {
                    found[0] = first_time(times, 0..times.len(), &mut |end| {
                        is_above(row, end, curve[end as usize - 1])
                    });
                },
            );
        }
        let restart = self.restart(pass, curve)?;
        averaged::first_times(
            pass,
            (self.steps(pass, curve.cause())?, curve),
            times,
            &|row, end, value| {
                let within =
                    |restart: &Restart| restart.value(row, (times[end as usize - 1], end), value);
                is_above(row, end, restart.as_ref().map_or(value, within))
            },
        )
    }

    fn risks(&self, pass: &Pass, cause: Cause) -> Result<Vec<f64>> {
        self.risks_of_leaves(pass, cause).means(pass)
    }

    fn leaf_risks<'a>(&'a self, pass: &'a Pass, cause: Cause) -> Option<LeafRisks<'a>> {
        Some(self.risks_of_leaves(pass, cause))
    }

    fn relative_hazards(&self, pass: &Pass, cause: Cause) -> Result<Vec<f64>> {
        let ones = || Ok(vec![1.0; pass.x.n_rows()]);
        self.leaves
            .baseline
            .map_or_else(ones, |baseline| baseline.pooled_ratios(self.leaves, pass, cause.index()))
    }

    fn standard_errors(
        &self,
        pass: &Pass,
        cause: Cause,
        grid: &TimeGrid,
        jackknife: &Jackknife,
    ) -> Result<Vec<StandardError>> {
        jackknife.standard_errors(pass, grid.times.len(), &*self.terms(pass, cause, grid)?)
    }

    fn formulas<'a>(
        &'a self,
        trees: &'a [Tree],
        causes: &[Cause],
        grid: &'a TimeGrid,
    ) -> Result<Vec<Formula<'a>>> {
        self.spared_formulas(trees, causes, grid)
    }

    fn require_mean_of_leaves(&self) -> Result<()> {
        let problem = "with delayed entry a curve is not a sum over the trees, so shap cannot read it; \
                       use shap_values";
        if self.is_pooled() { Err(Error::NotEstimable(problem.into())) } else { Ok(()) }
    }

    fn areas(&self, pass: &Pass, cause: Cause, horizon: f64) -> Result<Vec<f64>> {
        if self.is_pooled() {
            return areas_of_whole_curves(self, pass, cause, horizon);
        }
        let (steps, times) = (self.steps(pass, cause)?, self.leaves.times);
        let area = |tree: usize, node: usize| {
            let steps = steps[tree].of(pass.trees[tree].nodes[node].link as usize).iter();
            area_until(horizon, steps.map(|step| (times[step.time_rank as usize], step.survival)))
        };
        let area = pass.once_per_leaf(&area)?;
        pass.mean(|leaf| area(leaf.tree_index, leaf.node))
    }
}
