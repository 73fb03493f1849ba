//! What every forest has, whatever its outcome: fitting, out-of-bag work, importance and the file.

mod assessment;
mod bags;
mod dependence;
pub(crate) mod fit;
pub(crate) mod format;
pub(crate) mod formula;
mod importance;
mod interval;
mod jackknife;
mod overlaps;
mod pass;
mod predictor;
mod response;
mod shapley;
mod tree_risks;
pub(crate) mod tune;

use serde::{Deserialize, Deserializer, Serialize};

pub(crate) use self::assessment::Assessment;
pub(crate) use self::bags::OutOfBag;
pub use self::dependence::{Dependence, DependenceOptions};
pub use self::fit::TreeBatch;
pub(crate) use self::formula::Formula;
pub use self::importance::Importance;
pub(crate) use self::importance::{Shuffle, TreeError};
pub use self::interval::Interval;
pub(crate) use self::jackknife::{Emit, Jackknife, StandardError, TermsOfTrees};
pub(crate) use self::pass::Pass;
pub(crate) use self::predictor::{Average, Predictor, Rows};
pub(crate) use self::response::{Estimator, HasTrees, Loss, Response};
pub use self::shapley::{ShapOptions, ShapValues};
pub(crate) use self::tree_risks::TreeRisks;
use crate::data::{Aligned, Overlap, RowHashes, RowSketch, Schema, Table, fingerprint_of_table};
use crate::error::{Result, require, require_same_rows};
use crate::memory;
use crate::options::Options;
use crate::study::{N_FOLDS, Sampling};
use crate::tree::{RowSampler, Tree};

/// The trees of a fitted forest, and the facts of their fit.
#[derive(Clone, PartialEq)]
pub(crate) struct Ensemble {
    pub header: Header,
    /// A model holds no bags. Each is drawn again from these weights and clusters, and the seed.
    pub sampling: Sampling,
    pub trees: Vec<Tree>,
    /// It is empty unless the trees have no bags of their own. Then it has each row's fold, and the
    /// trees take turns to leave out one of [`N_FOLDS`].
    pub folds: Vec<u8>,
    pub row_hashes: RowHashes,
}

/// The small facts of a model, which a file holds as JSON.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Header {
    pub options: Options,
    pub schema: Schema,
    pub n_rows: usize,
    pub x_fingerprint: u64,
    pub y_fingerprint: u64,
    /// These two are the fit's [`Choice`].
    pub alpha: f64,
    #[serde(rename = "alpha_path", deserialize_with = "null_as_infinity")]
    pub alpha_losses: Vec<(f64, f64)>,
    /// The values that the options of these two names came to on the training data.
    #[serde(default)]
    pub min_samples_leaf: usize,
    #[serde(default)]
    pub max_features: usize,
    /// The most bins that a column had, if they were limited.
    #[serde(default)]
    pub max_bins: Option<usize>,
    /// What [`Response::counts`] gave. It is empty in a model of version 1.
    #[serde(default)]
    pub outcome_counts: Vec<usize>,
    /// Only a model of version 3 has one.
    #[serde(default)]
    pub row_sketch: Option<RowSketch>,
    /// The columns that had a missing value, variants aside. A model of version 1 or 2 does not know.
    #[serde(default)]
    pub incomplete_columns: Option<Vec<usize>>,
    /// If the outcomes were drawn within what is known of them, the share of their variance that was.
    #[serde(default)]
    pub missing_information: f64,
}

/// The alpha of a forest, and the out-of-bag loss of each that it was chosen from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Choice {
    pub alpha: f64,
    #[serde(deserialize_with = "null_as_infinity")]
    pub alpha_losses: Vec<(f64, f64)>,
}

/// JSON has no infinity, which stands for an alpha that was not reached.
fn null_as_infinity<'de, D: Deserializer<'de>>(
    json: D,
) -> std::result::Result<Vec<(f64, f64)>, D::Error> {
    let losses = Vec::<(f64, Option<f64>)>::deserialize(json)?;
    Ok(losses.into_iter().map(|(alpha, loss)| (alpha, loss.unwrap_or(f64::INFINITY))).collect())
}

impl Ensemble {
    pub fn levels(&self, feature: usize) -> Option<&[String]> {
        Some(&self.header.schema.categories.get(&feature)?.labels)
    }

    pub fn left_levels(&self, tree: usize, node: usize) -> Option<Vec<&str>> {
        let tree = self.trees.get(tree)?;
        let split = *tree.nodes.get(node).filter(|node| !node.is_leaf())?;
        let labels = self.levels(split.feature())?.iter().zip(0u32..);
        let left = labels.filter(|&(_, code)| !tree.goes_right(split, f64::from(code)));
        Some(left.map(|(label, _)| label.as_str()).collect())
    }

    pub fn tree(&self, tree: usize) -> Result<&Tree> {
        let n_trees = self.trees.len();
        require(tree < n_trees, "tree", tree, format_args!("below {n_trees}"))?;
        Ok(&self.trees[tree])
    }

    pub fn in_bag_counts(&self, tree: usize) -> Result<Vec<u32>> {
        self.tree(tree)?;
        // The number of rows comes from a file, and no training data vouch for it here.
        let bytes = 16 * self.header.n_rows as u128;
        memory::require(bytes, || "a bag".into(), "use a machine with more")?;
        if self.folds.is_empty() {
            return Ok(self.sampler()?.counts(tree));
        }
        let mut counts = vec![0; self.header.n_rows];
        for row in self.sampling.included(self.header.n_rows)? {
            counts[row as usize] =
                u32::from(usize::from(self.folds[row as usize]) != tree % N_FOLDS);
        }
        Ok(counts)
    }

    pub fn pass<'a>(&'a self, x: &'a Aligned, out_of_bag: Option<&'a OutOfBag>) -> Pass<'a> {
        Pass { trees: &self.trees, x, out_of_bag }
    }

    pub fn apply(&self, x: &Table) -> Result<Vec<usize>> {
        let x = &Aligned::new(x, &self.header.schema)?;
        let pass = self.pass(x, None);
        pass.by_blocks(self.trees.len(), 1, &|block, nodes| pass.find_leaves(block, nodes))
    }

    pub fn was_fitted_on(&self, x: &Aligned) -> Result<bool> {
        Ok(x.n_rows() == self.header.n_rows
            && fingerprint_of_table(x)? == self.header.x_fingerprint)
    }

    /// Which of these `rows` of `x` it was fitted on. `outcomes` are their [`Response::values`].
    pub fn overlap(&self, x: &Aligned, outcomes: &[f64], rows: &[u32]) -> Result<Overlap> {
        require_same_rows(("X", x.n_rows()), ("y", outcomes.len()))?;
        match &self.header.row_sketch {
            _ if self.was_fitted_on(x)? => Ok(Overlap::All(rows.into())),
            _ if !self.row_hashes.0.is_empty() => self.row_hashes.overlap(x, outcomes, rows),
            Some(sketch) => sketch.overlap(x, rows),
            None => Ok(Overlap::Unknown),
        }
    }

    /// The weights of the training rows, if they entered its estimates.
    pub fn weights(&self) -> Option<Vec<f64>> {
        self.sampling.estimation_weights(self.header.options.weighting)
    }

    pub fn sampler(&self) -> Result<RowSampler> {
        RowSampler::new(self.header.n_rows, &self.sampling, &self.header.options)
    }

    pub fn out_of_bag(&self) -> Result<OutOfBag> {
        if self.folds.is_empty() {
            return OutOfBag::new(&self.sampler()?, self.trees.len());
        }
        let included = self.sampling.included(self.header.n_rows)?;
        let mut seen = vec![vec![0u64; self.header.n_rows.div_ceil(64)]; N_FOLDS];
        for (fold, bits) in (0..).zip(&mut seen) {
            let rows = included.iter().filter(|&&row| self.folds[row as usize] != fold);
            rows.for_each(|&row| bits[row as usize / 64] |= 1 << (row % 64));
        }
        let mark = |tree: usize, bits: &mut Vec<u64>| bits.clone_from(&seen[tree % N_FOLDS]);
        OutOfBag::of_bags(self.header.n_rows, included, self.trees.len(), &mark)
    }
}
