//! Fitting: growing ranges of trees, here or elsewhere, and putting the forest together.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::response::{Estimator, Loss, Response};
use super::tune::Search;
use super::{Choice, Ensemble, Header};
use crate::data::{Aligned, Encoded, RowHashes, fingerprint_of_table};
use crate::error::{Error, Result, require, require_same_rows};
use crate::options::Options;
use crate::study::Sampling;
use crate::tree::{Grower, GrowingTree, Plan, Target, Tree};
use crate::{job, memory, parallel};

/// Consecutive trees from [`Trainer::grow`](crate::Trainer::grow), waiting for [`Forest::merge`](crate::Forest::merge).
pub struct TreeBatch {
    pub(super) origin: Origin,
    pub(crate) choice: Choice,
    pub(super) first: usize,
    pub(super) trees: Vec<Tree>,
}

/// What trees were grown from. The data are held as their fingerprints.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Origin {
    release: String,
    estimator: String,
    options: Options,
    x: u64,
    y: u64,
    sampling: u64,
}

/// What a fit has checked and settled before it encodes the covariates.
pub(crate) struct Setup {
    pub plan: Plan,
    origin: Origin,
    outcome_counts: Vec<usize>,
    /// What [`Response::values`] gave.
    outcomes: Vec<f64>,
}

/// Makes all the checks of a fit.
pub(crate) fn prepare<Y: Response>(
    x: &Aligned,
    y: &Y,
    sampling: &Sampling,
    options: &Options,
) -> Result<(Setup, Y::Target)> {
    options.validate()?;
    require_same_rows(("X", x.n_rows()), ("y", y.n_rows()))?;
    let mut settled = options.clone();
    y.settle(&mut settled, x, sampling)?;
    let mut plan = Plan::new(x, sampling, &settled)?;
    let target = y.target(&plan.rows.rows, plan.rows.weights.as_deref(), &plan.options)?;
    if options.has_automatic_leaves() {
        plan.enlarge_leaves(&target);
    }
    Search::new(&plan)?;
    let origin = Origin {
        release: env!("CARGO_PKG_VERSION").into(),
        estimator: Y::Estimator::NAME.into(),
        options: options.clone(),
        x: 0,
        y: y.fingerprint(),
        sampling: sampling.fingerprint(),
    };
    let (outcome_counts, outcomes) = (y.counts(&plan.rows.rows), y.values());
    Ok((Setup { plan, origin, outcome_counts, outcomes }, target))
}

/// Each thread holds every score of every row of a node at once.
fn require_room_for_scores(target: &dyn Target) -> Result<()> {
    const BYTES_PER_SCORE: u128 = 24;
    let (n_rows, n_scores) = (target.samples().0.len(), target.n_scores());
    if n_scores == 1 {
        return Ok(());
    }
    let bytes =
        BYTES_PER_SCORE * (n_rows * rayon::current_num_threads()) as u128 * n_scores as u128;
    let what = || format!("testing {n_scores} kinds of outcome in {n_rows} rows");
    memory::require(bytes, what, "check y, merge its rare values, or use fewer threads")
}

pub(crate) fn fit<Y: Response>(
    x: &Aligned,
    y: &Y,
    sampling: &Sampling,
    options: &Options,
) -> Result<Y::Estimator> {
    require_same_rows(("X", x.n_rows()), ("y", y.n_rows()))?;
    if let Some(estimator) = y.fit_in_rounds(x, sampling, options)? {
        return Ok(estimator);
    }
    let (setup, target) = prepare(x, y, sampling, options)?;
    let training = Training::new(x.clone(), setup, &target)?;
    y.estimator(training.grow_all(&target, &|| y.loss(&target))?, target, x)
}

/// `choice` is given if the host program searched for alpha itself.
pub(crate) fn merge<Y: Response>(
    x: &Aligned,
    y: &Y,
    sampling: &Sampling,
    options: &Options,
    batches: Vec<TreeBatch>,
    choice: Option<Choice>,
) -> Result<Y::Estimator> {
    y.require_independent_trees()?;
    let (setup, target) = prepare(x, y, sampling, options)?;
    y.estimator(setup.merge(x, &target, batches, choice)?, target, x)
}

/// Makes the loss, which only a search for alpha needs.
type MakeLoss<'a> = dyn Fn() -> Result<Box<dyn Loss + 'a>> + 'a;

/// Encoded covariates, on which trees can be grown for any target with the same samples.
pub(crate) struct Training<'a> {
    data: Encoded<'a>,
    setup: Setup,
}

impl<'a> Training<'a> {
    pub fn new(x: Aligned<'a>, mut setup: Setup, target: &dyn Target) -> Result<Self> {
        require_room_for_scores(target)?;
        let data = setup.plan.encode(x, target)?;
        setup.origin.x = data.fingerprint;
        Ok(Self { data, setup })
    }

    pub fn grower<'b>(&'b self, target: &'b dyn Target) -> Grower<'b> {
        Grower::new(&self.data, target, &self.setup.plan)
    }

    pub fn grow(
        &self,
        target: &dyn Target,
        trees: Range<usize>,
        choice: Choice,
    ) -> Result<TreeBatch> {
        let (origin, n_trees) = (self.setup.origin.clone(), self.setup.plan.options.n_estimators);
        let expected = format_args!("within 0..{n_trees}");
        require(trees.end <= n_trees, "trees", format_args!("{trees:?}"), expected)?;
        let grown = self.grower(target).grow(trees.clone(), choice.alpha)?;
        Ok(TreeBatch { origin, choice, first: trees.start, trees: grown })
    }

    fn grow_all(self, target: &dyn Target, loss: &MakeLoss) -> Result<Ensemble> {
        let grower = self.grower(target);
        let (choice, mut trees) = choose_alpha(&grower, loss)?;
        trees.iter().for_each(|_| job::advance());
        trees.extend(grower.grow(trees.len()..grower.plan.options.n_estimators, choice.alpha)?);
        drop(grower);
        self.into_ensemble(trees, choice)
    }

    pub fn into_ensemble(self, trees: Vec<Tree>, choice: Choice) -> Result<Ensemble> {
        self.setup.ensemble(&self.data.table, choice, self.data.incomplete_columns, trees)
    }
}

/// Also returns the pilot's trees at the chosen alpha, which are the first trees of the forest.
pub(crate) fn choose_alpha(grower: &Grower, loss: &MakeLoss) -> Result<(Choice, Vec<Tree>)> {
    let (mut search, mut best) = (Search::new(grower.plan)?, Vec::new());
    if search.next_alpha().is_none() {
        return Ok((search.choice(), best));
    }
    let mut pilot: Vec<_> = (0..search.n_trees).map(|_| GrowingTree::default()).collect();
    let loss = loss()?;
    while let Some(alpha) = search.next_alpha() {
        grower.deepen(&mut pilot, alpha)?;
        let trees = parallel::map(&pilot, |growing| Ok(growing.tree.renumbered()))?;
        if search.assess(&trees, &grower.data.table, grower.plan, &*loss)? {
            best = trees;
        }
    }
    Ok((search.choice(), best))
}

impl Setup {
    fn merge(
        mut self,
        x: &Aligned,
        target: &dyn Target,
        batches: Vec<TreeBatch>,
        choice: Option<Choice>,
    ) -> Result<Ensemble> {
        self.origin.x = fingerprint_of_table(x)?;
        let choice = choice.or_else(|| batches.first().map(|batch| batch.choice.clone()));
        let choice = choice.unwrap_or(Search::new(&self.plan)?.choice());
        let is_own =
            |one: &TreeBatch| one.origin == self.origin && one.choice.alpha == choice.alpha;
        if let Some(batch) = batches.iter().find(|one| !one.trees.is_empty() && !is_own(one)) {
            let problem =
                "was grown from other data or options, or by another release; grow it again";
            return Err(Error::Model(format!("the batch from tree {} {problem}", batch.first)));
        }
        let trees = join(batches, self.plan.options.n_estimators, x, target)?;
        let is_incomplete = |values: &mut Vec<f64>, feature| {
            x.view(feature).read_all(x.n_rows(), values);
            Ok(x.is_incomplete(feature, values).then_some(feature))
        };
        let incomplete =
            parallel::map_indices(x.n_features(), is_incomplete)?.into_iter().flatten();
        self.ensemble(x, choice, incomplete.collect(), trees)
    }

    fn ensemble(
        self,
        x: &Aligned,
        Choice { alpha, alpha_losses }: Choice,
        incomplete_columns: Vec<usize>,
        trees: Vec<Tree>,
    ) -> Result<Ensemble> {
        let (Self { plan, origin, outcome_counts, outcomes }, n_features) = (self, x.n_features());
        let header = Header {
            options: origin.options,
            schema: x.schema.clone(),
            n_rows: x.n_rows(),
            x_fingerprint: origin.x,
            y_fingerprint: origin.y,
            alpha,
            alpha_losses,
            min_samples_leaf: plan.options.min_samples_leaf,
            max_features: plan.options.max_features.resolve(n_features).unwrap_or_default(),
            max_bins: Some(plan.options.max_bins.resolve(plan.rows.rows.len()))
                .filter(|&bins| bins < usize::MAX),
            outcome_counts,
            row_sketch: None,
            incomplete_columns: Some(incomplete_columns),
            missing_information: 0.0,
        };
        let row_hashes = RowHashes::new(x, &outcomes, &plan.rows.rows)?;
        Ok(Ensemble { header, sampling: plan.sampling, trees, folds: Vec::new(), row_hashes })
    }
}

/// The first `n_trees` trees in order, checked as those of a file are.
pub(crate) fn join(
    mut batches: Vec<TreeBatch>,
    n_trees: usize,
    x: &Aligned,
    target: &dyn Target,
) -> Result<Vec<Tree>> {
    batches.retain(|batch| !batch.trees.is_empty());
    batches.sort_unstable_by_key(|batch| batch.first);
    let mut trees = Vec::new();
    for batch in batches {
        let (first, next) = (batch.first, trees.len());
        require(first == next, "the next batch's first tree", first, next)?;
        batch.check(x.schema, target)?;
        trees.extend(batch.trees);
    }
    require(trees.len() == n_trees, "the number of trees in the batches", trees.len(), n_trees)?;
    Ok(trees)
}
