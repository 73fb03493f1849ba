//! One quantity that a fitted model predicts, and what can be done with any such quantity.

use super::{Ensemble, Formula, Jackknife, Pass, StandardError, TreeRisks};
use crate::data::{Aligned, Table};
use crate::error::{Error, Result, require};
use crate::matrix::Prediction;
use crate::stats::scale::Scale;
use crate::tree::{LeafWeight, Tree, leading_weight};

/// A quantity with its arguments, such as survival at three times, bound to a fitted model.
pub(crate) trait Predictor: Sync {
    /// The shape of one row's result. It is empty for a single number.
    fn axes(&self) -> Vec<usize>;

    fn n_values(&self) -> usize {
        self.axes().iter().product()
    }

    /// How many results a table of `n_rows` has. There are fewer if several rows make up a subject.
    fn n_results(&self, n_rows: usize) -> usize {
        n_rows
    }

    /// The results one after another. A row that passes through no tree gets NaN.
    fn evaluate(&self, pass: &Pass) -> Result<Vec<f64>>;

    /// Writes the estimate from the rows of one leaf alone.
    fn of_leaf(&self, tree: &Tree, node: usize, values: &mut [f64]) -> Result<()>;

    /// Fails, with the way out, unless a result is the mean over the trees of its leaves' estimates.
    fn require_mean_of_leaves(&self) -> Result<()> {
        Ok(())
    }

    /// How the weight of a leaf's rows is read from its record.
    fn leaf_weight(&self) -> LeafWeight {
        leading_weight
    }

    /// The result for a new row, in the form that explaining and exporting need.
    fn formula<'a>(&'a self, trees: &'a [Tree]) -> Result<Formula<'a>> {
        let of_leaf = |tree: usize, node, values: &mut _| self.of_leaf(&trees[tree], node, values);
        Ok(Formula::of_leaves(trees, self.leaf_weight(), self.n_values(), of_leaf)
            / trees.len() as f64)
    }

    /// One for each run of the result's numbers; or none, if the formula gives the mean prediction when no
    /// feature is known.
    fn averages(&self, _: &Pass) -> Vec<Average> {
        Vec::new()
    }

    /// The training rows' folds, if the number with this index comes partly from fits without each fold.
    fn folds(&self, _value: usize) -> Option<&[u8]> {
        None
    }

    /// What each tree says of that number in a pass out of bag, unless the trees have no bags of their own.
    fn tree_risks(&self, _: &Pass, _value: usize) -> Result<Option<TreeRisks>> {
        Ok(None)
    }

    /// The standard error of each number that [`Self::evaluate`] gives for new rows.
    fn standard_errors(&self, pass: &Pass, jackknife: &Jackknife) -> Result<Vec<StandardError>> {
        let n_values = self.n_values();
        jackknife.standard_errors(pass, n_values, &|_, nodes, emit| {
            let mut leaves = vec![0.0; nodes.len() * n_values];
            for (tree, values) in leaves.chunks_mut(n_values).enumerate() {
                self.of_leaf(&pass.trees[tree], nodes[tree], values)?;
            }
            (0..n_values).try_for_each(|value| emit(&|tree| leaves[tree * n_values + value]))
        })
    }

    /// For each of those numbers, the squared bias that the model has signs of, on its [`Self::scale`]. It is
    /// `None` if the model cannot judge its bias.
    fn squared_biases(&self, _: &Pass) -> Result<Option<Vec<f64>>> {
        Ok(None)
    }

    /// The share of a standard error that comes from the trees.
    fn share_of_trees(&self) -> f64 {
        1.0
    }

    /// The scale on which its intervals are symmetric.
    fn scale(&self) -> Scale;
}

/// What the training rows are predicted on average. That is not the prediction at their mean log hazard.
pub(crate) struct Average {
    pub prediction: Vec<f64>,
    /// The two differ because the log hazard varies. This is each feature's part of its variance.
    pub variances: Vec<f64>,
}

/// Which rows a table holds.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Rows {
    New,
    /// The training rows, each of which is predicted by the trees that did not see it.
    OutOfBag,
}

impl Ensemble {
    pub fn predict(&self, predictor: &dyn Predictor, x: &Table, rows: Rows) -> Result<Prediction> {
        let x = &Aligned::new(x, &self.header.schema)?;
        let out_of_bag = match rows {
            Rows::New => None,
            Rows::OutOfBag if self.was_fitted_on(x)? => Some(&self.out_of_bag()?),
            Rows::OutOfBag => return Err(Error::NotTrainingData("X")),
        };
        let values = predictor.evaluate(&self.pass(x, out_of_bag))?;
        Ok(Prediction::new(predictor.n_results(x.n_rows()), &predictor.axes(), values))
    }

    /// The estimate from the rows of one leaf alone.
    pub fn leaf(&self, predictor: &dyn Predictor, tree: usize, node: usize) -> Result<Vec<f64>> {
        let (tree, mut values) = (self.tree(tree)?, vec![0.0; predictor.n_values()]);
        let is_leaf = tree.nodes.get(node).is_some_and(|node| node.is_leaf());
        require(is_leaf, "node", node, "a leaf of that tree, as `apply` gives them")?;
        predictor.of_leaf(tree, node, &mut values).map(|()| values)
    }

    /// A tree's term of the mean over the trees, for each of its nodes. It is 0 at a split.
    #[cfg(feature = "python")]
    pub fn tabulate(&self, predictor: &dyn Predictor, tree: usize) -> Result<Prediction> {
        predictor.require_mean_of_leaves()?;
        let (tree, n_values) = (self.tree(tree)?, predictor.n_values());
        let mut table = crate::memory::matrix(tree.n_nodes(), n_values)?;
        for (node, _) in tree.leaves() {
            predictor.of_leaf(tree, node, &mut table[node * n_values..][..n_values])?;
        }
        Ok(Prediction::new(tree.n_nodes(), &predictor.axes(), table))
    }
}
