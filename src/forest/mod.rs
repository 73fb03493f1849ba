//! What every forest has, whatever its outcome: fitting, out-of-bag work, importance and the file.

mod bags;
pub(crate) mod fit;
pub(crate) mod format;
mod importance;
pub(crate) mod jackknife;
mod methods;
mod pass;
mod response;
pub(crate) mod tune;

use serde::{Deserialize, Deserializer, Serialize};

pub(crate) use self::bags::OutOfBag;
pub use self::fit::{Trainer, TreeBatch};
pub(crate) use self::importance::TreeError;
pub use self::importance::{Importance, ImportanceMetric, ImportanceOptions};
pub(crate) use self::methods::forest_methods;
pub(crate) use self::pass::Pass;
pub(crate) use self::response::{Estimator, Loss, Response, as_it_is};
use crate::data::{Aligned, Schema, Table, fingerprint_of_table};
use crate::error::{Error, Result, require};
use crate::memory;
use crate::options::Options;
use crate::tree::{RowSampler, Sampling, Tree};

/// The trees of a fitted forest, and the facts of their fit.
#[derive(Clone, PartialEq)]
pub(crate) struct Ensemble {
    pub header: Header,
    /// Bags are drawn again from this.
    pub sampling: Sampling,
    pub trees: Vec<Tree>,
}

/// The small facts of a model, which a file holds as JSON.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Header {
    pub options: Options,
    pub schema: Schema,
    pub n_rows: usize,
    pub x_fingerprint: u64,
    pub y_fingerprint: u64,
    #[serde(flatten)]
    pub choice: Choice,
    /// As it applied.
    #[serde(default)]
    pub min_samples_leaf: usize,
    #[serde(default)]
    pub max_features: usize,
    /// From [`Response::counts`]. Version 1 has none.
    #[serde(default)]
    pub outcome_counts: Vec<usize>,
}

/// The alpha of a forest, and the out-of-bag loss of each that it was chosen from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Choice {
    pub alpha: f64,
    #[serde(deserialize_with = "null_as_infinity")]
    pub alpha_path: Vec<(f64, f64)>,
}

/// JSON has no infinity, which stands for an alpha that was not reached.
fn null_as_infinity<'de, D: Deserializer<'de>>(
    json: D,
) -> std::result::Result<Vec<(f64, f64)>, D::Error> {
    let path = Vec::<(f64, Option<f64>)>::deserialize(json)?;
    Ok(path.into_iter().map(|(alpha, loss)| (alpha, loss.unwrap_or(f64::INFINITY))).collect())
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

    /// The prediction and the summary at a node, which must be a leaf.
    pub fn leaf(&self, tree: usize, node: usize) -> Result<(f64, &[u8])> {
        let tree = self.tree(tree)?;
        let is_leaf = tree.nodes.get(node).is_some_and(|node| node.is_leaf());
        require(is_leaf, "node", node, "a leaf of that tree, as `apply` gives them")?;
        Ok((tree.nodes[node].value, tree.summary(tree.nodes[node].link as usize)))
    }

    pub fn in_bag_counts(&self, tree: usize) -> Result<Vec<u32>> {
        self.tree(tree)?;
        // The number of rows comes from a file, and no training data vouch for it here.
        memory::require(
            16 * self.header.n_rows as u128,
            || "a bag".into(),
            "use a machine with more",
        )?;
        Ok(self.sampler()?.counts(tree))
    }

    /// Runs a pass of new rows through all the trees.
    pub fn with_pass<T>(&self, x: &Table, run: impl FnOnce(&Pass) -> Result<T>) -> Result<T> {
        run(&Pass {
            trees: &self.trees,
            x: &Aligned::new(x, &self.header.schema)?,
            out_of_bag: None,
        })
    }

    /// Runs a pass of the training rows through the trees that did not see them.
    pub fn with_oob_pass<T>(&self, x: &Table, run: impl FnOnce(&Pass) -> Result<T>) -> Result<T> {
        let (x, out_of_bag) = (self.recognise(x)?, self.out_of_bag()?);
        run(&Pass { trees: &self.trees, x: &x, out_of_bag: Some(&out_of_bag) })
    }

    pub fn apply(&self, x: &Table) -> Result<Vec<usize>> {
        let n_trees = self.trees.len();
        self.with_pass(x, |pass| {
            pass.by_blocks(n_trees, 1, |block, leaves| {
                pass.for_each_leaf(block, |leaf| {
                    leaf.rows().for_each(|row| leaves[row * n_trees + leaf.tree_index] = leaf.node);
                })
            })
        })
    }

    /// The mean of `width` predictions a row over the rows of `x`, with a feature set to each of
    /// `values` in turn.
    pub fn partial_dependence(
        &self,
        x: &Table,
        (feature, values): (usize, &[f64]),
        width: usize,
        predict: impl Fn(&Pass) -> Result<Vec<f64>>,
    ) -> Result<Vec<f64>> {
        let n_features = self.header.schema.n_columns;
        require(feature < n_features, "feature", feature, format_args!("below {n_features}"))?;
        require(x.n_rows() > 0, "the number of rows", 0, "at least 1")?;
        let mut x = Aligned::new(x, &self.header.schema)?;
        let mut means = memory::matrix(values.len(), width)?;
        for (&value, means) in values.iter().zip(means.chunks_mut(width.max(1))) {
            let is_level = |levels: &[String]| {
                value.is_nan() || (0..levels.len()).any(|level| level as f64 == value)
            };
            require(
                self.levels(feature).is_none_or(is_level),
                "values",
                value,
                "indices of levels",
            )?;
            x.fix(feature, value);
            let predictions = predict(&Pass { trees: &self.trees, x: &x, out_of_bag: None })?;
            for (index, mean) in means.iter_mut().enumerate() {
                *mean = predictions[index..].iter().step_by(width).sum::<f64>() / x.n_rows() as f64;
            }
        }
        Ok(means)
    }

    /// Fails unless `x` is the training data.
    pub fn recognise<'a>(&'a self, x: &'a Table) -> Result<Aligned<'a>> {
        let x = Aligned::new(x, &self.header.schema)?;
        if x.n_rows() != self.header.n_rows
            || fingerprint_of_table(&x)? != self.header.x_fingerprint
        {
            return Err(Error::NotTrainingData("X"));
        }
        Ok(x)
    }

    pub fn sampler(&self) -> Result<RowSampler> {
        RowSampler::new(self.header.n_rows, &self.sampling, &self.header.options)
    }

    pub fn out_of_bag(&self) -> Result<OutOfBag> {
        OutOfBag::new(&self.sampler()?, self.trees.len())
    }
}
