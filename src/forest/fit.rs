//! Fitting: growing ranges of trees, here or elsewhere, and putting the forest together.

use std::ops::Range;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::oob::Scoring;
use super::{Forest, Header, tune};
use crate::data::{
    Aligned, Encoded, Outcome, Table, Times, fingerprint_of_table, fingerprint_of_values,
};
use crate::error::{Error, Result, require};
use crate::options::Options;
use crate::tree::{Draft, Grower, Plan};

/// Training data, encoded once, from which any range of a forest's trees can be grown.
///
/// A tree depends only on the data, the options and its index, so ranges grown on different
/// machines merge into the very forest that [`Forest::fit`] gives.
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
pub struct Trainer<'a> {
    grower: Grower<'a>,
    origin: Origin,
}

/// Consecutive trees from [`Trainer::grow`], waiting for [`Forest::merge`].
pub struct TreeBatch {
    pub(super) origin: Origin,
    pub(super) first: usize,
    pub(super) drafts: Vec<Draft>,
}

/// What trees were grown from.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Origin {
    release: String,
    options: Options,
    x: u64,
    y: u64,
    weights: Option<u64>,
}

impl Origin {
    fn new(x: u64, y: &Outcome, weights: Option<&[f64]>, options: &Options) -> Self {
        let (release, weights) =
            (env!("CARGO_PKG_VERSION").into(), weights.map(fingerprint_of_values));
        Self { release, options: options.clone(), x, y: y.fingerprint(), weights }
    }
}

impl<'a> Trainer<'a> {
    /// Checks and encodes the data. `weights` are as in [`Forest::fit_weighted`].
    ///
    /// # Errors
    /// As [`Forest::fit_weighted`].
    pub fn new(
        x: &'a Table<'a>,
        y: &Outcome,
        weights: Option<&[f64]>,
        options: &Options,
    ) -> Result<Self> {
        Self::of_aligned(Aligned::for_training(x)?, y, weights, options)
    }

    fn of_aligned(
        x: Aligned<'a>,
        y: &Outcome,
        weights: Option<&[f64]>,
        options: &Options,
    ) -> Result<Self> {
        let plan = Plan::new(&x, y, weights, options)?;
        let data = Encoded::new(x, plan.timeline(y), plan.screened())?;
        Ok(Self {
            origin: Origin::new(data.fingerprint, y, weights, options),
            grower: Grower::new(data, plan),
        })
    }

    /// Grows the trees with these indices, in parallel.
    ///
    /// # Errors
    /// If the range passes the number of trees, or the trees would not fit in memory.
    pub fn grow(&self, trees: Range<usize>) -> Result<TreeBatch> {
        let n_trees = self.origin.options.n_estimators;
        require(
            trees.end <= n_trees,
            "trees",
            format_args!("{trees:?}"),
            format_args!("within 0..{n_trees}"),
        )?;
        Ok(TreeBatch {
            origin: self.origin.clone(),
            first: trees.start,
            drafts: self.grower.grow(trees)?,
        })
    }
}

impl Forest {
    /// Grows a forest.
    ///
    /// # Errors
    /// If an option is out of range, `x` and `y` differ in length, or `y` has no events.
    pub fn fit(x: &Table, y: &Outcome, options: &Options) -> Result<Self> {
        Self::fit_aligned(&Aligned::for_training(x)?, y, None, options)
    }

    /// Grows a forest in which each row's chance of being drawn for a tree follows its weight.
    /// Weight 0 leaves a row out.
    ///
    /// # Errors
    /// As [`Forest::fit`], or if a weight is negative, NaN or infinite, or all are 0.
    pub fn fit_weighted(
        x: &Table,
        y: &Outcome,
        weights: &[f64],
        options: &Options,
    ) -> Result<Self> {
        Self::fit_aligned(&Aligned::for_training(x)?, y, Some(weights), options)
    }

    /// Makes a forest of batches, in any order, that hold each of its trees once. The choice of
    /// alpha and the out-of-bag scores are made here.
    ///
    /// # Errors
    /// If a tree is absent or repeated, or a batch came from other data, options or release.
    pub fn merge(
        x: &Table,
        y: &Outcome,
        weights: Option<&[f64]>,
        options: &Options,
        batches: impl IntoIterator<Item = TreeBatch>,
    ) -> Result<Self> {
        let x = Aligned::for_training(x)?;
        let plan = Plan::new(&x, y, weights, options)?;
        let origin = Origin::new(fingerprint_of_table(&x)?, y, weights, options);
        let times = plan.timeline(y).times;
        let mut batches: Vec<_> =
            batches.into_iter().filter(|batch| !batch.drafts.is_empty()).collect();
        batches.sort_by_key(|batch| batch.first);
        let mut drafts = Vec::new();
        for batch in batches {
            if batch.origin != origin {
                let problem =
                    "was grown from other data or options, or by another release; grow it again";
                return Err(Error::Model(format!("the batch from tree {} {problem}", batch.first)));
            }
            require(
                batch.first == drafts.len(),
                "the next batch's first tree",
                batch.first,
                drafts.len(),
            )?;
            batch.check(x.schema, times.len(), plan.alphas.len())?;
            drafts.extend(batch.drafts);
        }
        require(
            drafts.len() == options.n_estimators,
            "the number of trees in the batches",
            drafts.len(),
            options.n_estimators,
        )?;
        Self::assemble(&x, y, weights, &plan, origin, times, drafts)
    }

    pub(crate) fn fit_aligned(
        x: &Aligned,
        y: &Outcome,
        weights: Option<&[f64]>,
        options: &Options,
    ) -> Result<Self> {
        let Trainer { grower, origin } = Trainer::of_aligned(x.clone(), y, weights, options)?;
        let drafts = grower.grow(0..options.n_estimators)?;
        let (plan, times) = grower.retire();
        Self::assemble(x, y, weights, &plan, origin, times, drafts)
    }

    fn assemble(
        x: &Aligned,
        y: &Outcome,
        weights: Option<&[f64]>,
        plan: &Plan,
        origin: Origin,
        times: Times,
        drafts: Vec<Draft>,
    ) -> Result<Self> {
        let (is_tuned, is_scored) = (plan.alphas.len() > 1, origin.options.oob_score);
        let way_out =
            if is_tuned { ", or give alpha as a number" } else { ", or turn oob_score off" };
        let scoring = (is_tuned || is_scored)
            .then(|| Scoring::new(&plan.sampler, drafts.len(), y, &times, way_out))
            .transpose()?;
        let path = scoring
            .as_ref()
            .filter(|_| is_tuned)
            .map(|scoring| tune::path(&drafts, plan.alphas.len(), x, scoring));
        let path = path.transpose()?.unwrap_or_default();
        let chosen = (0..path.len()).min_by(|&a, &b| path[a].total_cmp(&path[b])).unwrap_or(0);
        let trees: Vec<_> = drafts
            .into_par_iter()
            .map(|draft| crate::job::checkpoint().map(|()| draft.prune(chosen)))
            .collect::<Result<_>>()?;
        let header = Header {
            schema: x.schema.clone(),
            n_rows: x.n_rows(),
            x_fingerprint: origin.x,
            y_fingerprint: origin.y,
            options: origin.options,
            alpha: plan.alphas[chosen],
            alpha_path: plan.alphas.iter().copied().zip(path).collect(),
            oob_scores: scoring
                .filter(|_| is_scored)
                .map(|scoring| scoring.scores(&trees, x))
                .transpose()?,
        };
        Ok(Self { header, times, weights: weights.map(Vec::from), trees })
    }
}
