//! Fitting: growing ranges of trees, here or elsewhere, and putting the forest together.

use std::ops::Range;
use std::sync::OnceLock;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::response::Response;
use super::tune::Search;
use super::{Choice, Ensemble, Header};
use crate::data::{Aligned, Table, fingerprint_of_table};
use crate::error::{Error, Result, require, require_same_rows};
use crate::job;
use crate::options::Options;
use crate::stats::Outcome;
use crate::tree::{Grower, GrowingTree, Plan, Sampling, Target, Tree};

/// Training data, encoded once, from which any range of a forest's trees can be grown.
///
/// A tree depends only on the data, the options and its index, so ranges grown on different
/// machines merge into the very forest that [`Forest::fit`](crate::Forest::fit) gives. With
/// [`Alpha::Auto`](crate::Alpha::Auto), each trainer first makes the same choice of alpha.
///
/// ```
/// # use maxstat_forest::{Forest, Options, Outcome, Table, Trainer, TreeBatch};
/// # let age: Vec<f64> = (0..50).map(f64::from).collect();
/// # let (x, y) = (Table::from_rows(&age, 1)?, Outcome::new(age.clone(), [true; 50])?);
/// let options = Options::default();
/// let trainer = Trainer::new(&x, &y, None, &options)?;
/// let sent = trainer.grow(200..500)?.to_bytes()?;
/// let batches = [TreeBatch::from_bytes(&sent)?, trainer.grow(0..200)?];
/// assert_eq!(Forest::merge(&x, &y, None, &options, batches)?, Forest::fit(&x, &y, &options)?);
/// # Ok::<(), maxstat_forest::Error>(())
/// ```
#[allow(private_bounds, reason = "the outcomes are the crate's own")]
pub struct Trainer<'a, Y: Response = Outcome> {
    pub(crate) grower: Grower<'a, Y::Target>,
    y: Y,
    origin: Origin,
    choice: OnceLock<Choice>,
}

/// Consecutive trees from [`Trainer::grow`], waiting for [`Forest::merge`](crate::Forest::merge).
pub struct TreeBatch {
    pub(super) origin: Origin,
    pub(super) choice: Choice,
    pub(super) first: usize,
    pub(super) trees: Vec<Tree>,
}

/// What trees were grown from.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Origin {
    release: String,
    estimator: String,
    options: Options,
    x: u64,
    y: u64,
    sampling: u64,
}

impl Origin {
    fn new<Y: Response>(x: u64, y: &Y, sampling: &Sampling, options: &Options) -> Self {
        Self {
            release: env!("CARGO_PKG_VERSION").into(),
            estimator: <Y::Estimator as super::Estimator>::NAME.into(),
            options: options.clone(),
            x,
            y: y.fingerprint(),
            sampling: sampling.fingerprint(),
        }
    }
}

#[allow(private_bounds, reason = "the outcomes are the crate's own")]
impl<'a, Y: Response> Trainer<'a, Y> {
    /// Checks and encodes the data. `weights` are as in [`Forest::fit_weighted`](crate::Forest::fit_weighted).
    ///
    /// # Errors
    /// As that function.
    pub fn new(
        x: &'a Table<'a>,
        y: &Y,
        weights: Option<&[f64]>,
        options: &Options,
    ) -> Result<Self> {
        Self::with_sampling(x, y, &Sampling::weighted(weights), options)
    }

    /// The same for [`Forest::fit_with`](crate::Forest::fit_with).
    ///
    /// # Errors
    /// As that function.
    pub fn with_sampling(
        x: &'a Table<'a>,
        y: &Y,
        sampling: &Sampling,
        options: &Options,
    ) -> Result<Self> {
        Self::of_aligned(Aligned::for_training(x)?, y, sampling, options)
    }

    pub(crate) fn of_aligned(
        x: Aligned<'a>,
        y: &Y,
        sampling: &Sampling,
        options: &Options,
    ) -> Result<Self> {
        let (plan, target) = prepare(&x, y, sampling, options)?;
        let grower = Grower::new(x, target, plan)?;
        let origin = Origin::new(grower.data.fingerprint, y, sampling, options);
        Ok(Self { grower, y: y.clone(), origin, choice: OnceLock::new() })
    }

    /// Grows the trees with these indices, in parallel.
    ///
    /// # Errors
    /// If the range passes the number of trees, or the trees would not fit in memory.
    pub fn grow(&self, trees: Range<usize>) -> Result<TreeBatch> {
        let choice = match self.choice.get() {
            Some(choice) => choice.clone(),
            None => self.choose_alpha()?.0,
        };
        let choice = self.choice.get_or_init(|| choice).clone();
        let batch = self.grow_at(trees, choice.alpha)?;
        Ok(TreeBatch { choice, ..batch })
    }

    /// For a host that runs the search for alpha itself.
    pub(crate) fn grow_at(&self, trees: Range<usize>, alpha: f64) -> Result<TreeBatch> {
        let n_trees = self.origin.options.n_estimators;
        require(
            trees.end <= n_trees,
            "trees",
            format_args!("{trees:?}"),
            format_args!("within 0..{n_trees}"),
        )?;
        let (origin, choice) = (self.origin.clone(), Choice { alpha, alpha_path: Vec::new() });
        Ok(TreeBatch { origin, choice, first: trees.start, trees: self.grower.grow(trees, alpha)? })
    }

    /// Also returns the first trees, as far as the search grew them.
    fn choose_alpha(&self) -> Result<(Choice, Vec<Tree>)> {
        let Grower { data, target, plan, .. } = &self.grower;
        let (mut search, mut best) = (Search::new(plan)?, Vec::new());
        if search.next_alpha().is_none() {
            return Ok((search.choice(), best));
        }
        let mut pilot: Vec<_> = (0..search.n_trees).map(|_| GrowingTree::default()).collect();
        let loss = self.y.loss(target)?;
        while let Some(alpha) = search.next_alpha() {
            self.grower.deepen(&mut pilot, alpha)?;
            let trees: Vec<_> = pilot.par_iter().map(|growing| growing.tree.renumbered()).collect();
            if search.score(&trees, &data.table, plan, &*loss)? {
                best = trees;
            }
        }
        Ok((search.choice(), best))
    }
}

/// All the checks of a fit, and all that it settles without encoding.
pub(crate) fn prepare<Y: Response>(
    x: &Aligned,
    y: &Y,
    sampling: &Sampling,
    options: &Options,
) -> Result<(Plan, Y::Target)> {
    options.validate()?;
    require_same_rows(("X", x.n_rows()), ("y", y.n_rows()))?;
    let mut options = options.clone();
    y.settle(&mut options, &sampling.included(x.n_rows())?, sampling, x.n_features())?;
    let plan = Plan::new(x, sampling, &options)?;
    let target = y.target(&plan.rows.rows, &plan.options)?;
    Search::new(&plan).map(|_| (plan, target))
}

pub(crate) fn fit<Y: Response>(
    x: &Aligned,
    y: &Y,
    sampling: Sampling,
    options: &Options,
) -> Result<Y::Estimator> {
    let trainer = Trainer::of_aligned(x.clone(), y, &sampling, options)?;
    let (choice, mut trees) = trainer.choose_alpha()?;
    trees.iter().for_each(|_| job::advance());
    trees.extend(trainer.grower.grow(trees.len()..options.n_estimators, choice.alpha)?);
    let (origin, (target, plan)) = (trainer.origin, trainer.grower.finish());
    y.estimator(
        Ensemble { header: header(x, y, &plan, origin, choice), sampling, trees },
        target,
        x,
    )
}

/// `choice` is given if the host made it.
pub(crate) fn merge<Y: Response>(
    x: &Aligned,
    y: &Y,
    sampling: Sampling,
    options: &Options,
    batches: Vec<TreeBatch>,
    choice: Option<Choice>,
) -> Result<Y::Estimator> {
    let (plan, target) = prepare(x, y, &sampling, options)?;
    let origin = Origin::new(fingerprint_of_table(x)?, y, &sampling, options);
    let choice = choice.or_else(|| batches.first().map(|batch| batch.choice.clone()));
    let choice = choice.unwrap_or(Search::new(&plan)?.choice());
    let is_foreign =
        |batch: &&TreeBatch| batch.origin != origin || batch.choice.alpha != choice.alpha;
    if let Some(batch) = batches.iter().filter(|batch| !batch.trees.is_empty()).find(is_foreign) {
        let problem = "was grown from other data or options, or by another release; grow it again";
        return Err(Error::Model(format!("the batch from tree {} {problem}", batch.first)));
    }
    let trees = join(batches, options.n_estimators, x, &target)?;
    y.estimator(
        Ensemble { header: header(x, y, &plan, origin, choice), sampling, trees },
        target,
        x,
    )
}

/// The first `n_trees` trees in order, checked as those of a file are.
pub(crate) fn join(
    mut batches: Vec<TreeBatch>,
    n_trees: usize,
    x: &Aligned,
    target: &impl Target,
) -> Result<Vec<Tree>> {
    batches.retain(|batch| !batch.trees.is_empty());
    batches.sort_by_key(|batch| batch.first);
    let mut trees = Vec::new();
    for batch in batches {
        require(
            batch.first == trees.len(),
            "the next batch's first tree",
            batch.first,
            trees.len(),
        )?;
        batch.check(x.schema, target)?;
        trees.extend(batch.trees);
    }
    require(trees.len() == n_trees, "the number of trees in the batches", trees.len(), n_trees)?;
    Ok(trees)
}

fn header(x: &Aligned, y: &impl Response, plan: &Plan, origin: Origin, choice: Choice) -> Header {
    Header {
        schema: x.schema.clone(),
        n_rows: x.n_rows(),
        x_fingerprint: origin.x,
        y_fingerprint: origin.y,
        options: origin.options,
        choice,
        min_samples_leaf: plan.options.min_samples_leaf,
        max_features: plan.options.max_features.resolve(x.n_features()).unwrap_or_default(),
        outcome_counts: y.counts(&plan.rows.rows),
    }
}
