//! The curves of a forest, which are the mean of its leaves' curves or come from pooling the leaves.

mod averaged;
mod baseline;
mod incidence_risk;
mod influence;
mod piecewise;
mod pooled;
mod relative_hazard;
mod steps;

use std::sync::OnceLock;

pub(crate) use self::averaged::{Restart, first_times_of_means, map_means};
pub(crate) use self::baseline::{Baseline, is_cumulative};
pub(crate) use self::incidence_risk::IncidenceRisk;
use self::influence::TreeInfluence;
use self::piecewise::Piecewise;
pub(crate) use self::pooled::{count_for_pooling, map_pooled, next_events};
pub(crate) use self::relative_hazard::HazardLoss;
use self::steps::TreeSteps;
pub(crate) use self::steps::{Encoding, FEW_TIMES, Leaves, N_PIECES, piece_bounds};
use super::{Curve, Reading};
use crate::error::Result;
use crate::events::{Cause, TimeGrid};
use crate::forest::{Emit, Formula, Pass, TermsOfTrees};
use crate::parallel::Threads;
use crate::stats::linear::add_multiple;
use crate::tree::Tree;
use crate::{job, memory};

/// What is derived from the trees when it is first needed, for any cause and then for each.
#[derive(Clone)]
pub(crate) struct Cache(Vec<Derived>);

#[derive(Clone, Default)]
struct Derived {
    /// There is an entry for each tree. They take five times the memory of its records.
    steps: OnceLock<Vec<TreeSteps>>,
    /// There is a risk for each tree and leaf.
    risks: OnceLock<Vec<Vec<f64>>>,
    /// The one for any cause serves them all.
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
    /// It has a risk for each tree and leaf. Without it, each leaf's node holds its risk.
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
    pub(super) fn means(&self, pass: &Pass) -> Result<Vec<f64>> {
        if pass.out_of_bag.is_none() {
            return pass.mean(|leaf| self.at(leaf.tree_index, leaf.node));
        }
        let centre = |(index, tree): (usize, &Tree)| -> f64 {
            let leaves = tree.leaves().map(|(node, _)| node);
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
    pub fn terms(
        self,
        Reading { pass, curve, grid }: Reading<'a>,
    ) -> Result<Box<TermsOfTrees<'a>>> {
        let cause = curve.cause();
        let times = || 0..grid.times.len();
        if let Some(piecewise) = self.piecewise(pass.trees, pass.threads())? {
            return Ok(Box::new(move |_, nodes: &[usize], emit: &mut Emit| {
                piecewise.emit_terms(cause, grid, pass.trees, nodes, emit)
            }));
        }
        if self.is_pooled() {
            return Ok(Box::new(move |_, nodes: &[usize], emit: &mut Emit| {
                let influence = TreeInfluence::new(self.leaves, cause, pass.trees, nodes);
                times().try_for_each(|time| {
                    emit(&|tree| influence.of(&pass.trees[tree], nodes[tree], grid.end(time)))
                })
            }));
        }
        let steps = self.steps(pass, cause)?;
        Ok(Box::new(move |_, nodes: &[usize], emit: &mut Emit| {
            let leaf = |tree: usize| pass.trees[tree].leaf_at(nodes[tree]);
            times().try_for_each(|time| {
                emit(&|tree| steps[tree].survival_before(leaf(tree), grid.end(time)))
            })
        }))
    }

    /// The mean of the leaves' chances of being spared, by their rows, at each time of the grid.
    pub fn mean_of_leaves(self, trees: &[Tree], cause: Cause, grid: &TimeGrid) -> Vec<f64> {
        let [mut mean, mut own] = [(); 2].map(|()| vec![0.0; grid.times.len()]);
        for tree in trees {
            let sizes = tree.sizes(self.leaves.leaf_weight());
            for (node, _) in tree.leaves() {
                self.leaves.spared(tree.record(tree.leaf_at(node)), cause, grid, &mut own);
                add_multiple(&mut mean, sizes[node] / sizes[0] / trees.len() as f64, &own);
            }
        }
        mean.into_iter().map(|mean| mean.min(1.0)).collect()
    }

    /// A new row's chance of being spared each of these causes, at the grid's times.
    pub fn spared_formulas(
        self,
        trees: &'a [Tree],
        causes: &[Cause],
        grid: &'a TimeGrid,
    ) -> Result<Vec<Formula<'a>>> {
        let leaves = self.leaves;
        if let Some(piecewise) = self.piecewise(trees, Threads::Pool)? {
            return Ok(piecewise.formulas(trees, leaves.leaf_weight(), causes, grid));
        }
        if self.is_pooled() {
            return Ok(pooled::formulas(leaves, trees, causes, grid));
        }
        let of_cause = |&cause: &Cause| {
            let of_leaf = move |tree: usize, node: usize, values: &mut [f64]| {
                let record = trees[tree].record(trees[tree].leaf_at(node));
                leaves.spared(record, cause, grid, values);
                Ok(())
            };
            Formula::of_leaves(trees, leaves.leaf_weight(), grid.times.len(), of_leaf)
                / trees.len() as f64
        };
        Ok(causes.iter().map(of_cause).collect())
    }

    /// It is `None` unless the leaves are pooled, and the event times are many.
    pub(super) fn piecewise(
        self,
        trees: &[Tree],
        threads: Threads,
    ) -> Result<Option<&'a Piecewise>> {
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

    /// It is `None` for a curve from the origin.
    pub(super) fn restart<'b>(self, pass: &Pass, curve: Curve<'b>) -> Result<Option<Restart<'b>>> {
        let Curve::SparedWithin(cause, periods) = curve else { return Ok(None) };
        let steps = [self.steps(pass, Cause::Any)?, self.steps(pass, cause)?];
        Restart::new(pass, periods, steps).map(Some)
    }

    pub(super) fn steps(self, pass: &Pass, cause: Cause) -> Result<&'a [TreeSteps]> {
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
