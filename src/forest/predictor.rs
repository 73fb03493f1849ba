//! One quantity that a fitted model predicts, and what can be done with any such quantity.

use super::{Ensemble, Jackknife, Pass, Scale, StandardError};
use crate::data::{Aligned, Table};
use crate::error::{Result, require};
use crate::matrix::Prediction;
use crate::memory;
use crate::tree::Tree;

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
    #[cfg_attr(not(feature = "python"), expect(dead_code))]
    fn require_mean_of_leaves(&self) -> Result<()> {
        Ok(())
    }

    /// The standard error of each number that [`Self::evaluate`] gives for new rows.
    fn standard_errors(&self, pass: &Pass, jackknife: &Jackknife) -> Result<Vec<StandardError>> {
        let n_values = self.n_values();
        jackknife.standard_errors(pass, n_values, &|_, nodes, emit| {
            let mut leaves = vec![0.0; nodes.len() * n_values];
            for ((tree, &node), values) in
                pass.trees.iter().zip(nodes).zip(leaves.chunks_mut(n_values))
            {
                self.of_leaf(tree, node, values)?;
            }
            (0..n_values).try_for_each(|value| emit(&|tree| leaves[tree * n_values + value]))
        })
    }

    /// The scale on which its intervals are symmetric.
    fn scale(&self) -> Scale;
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
        let (x, out_of_bag) = match rows {
            Rows::New => (Aligned::new(x, &self.header.schema)?, None),
            Rows::OutOfBag => (self.recognise(x)?, Some(self.out_of_bag()?)),
        };
        let values = predictor.evaluate(&Pass {
            trees: &self.trees,
            x: &x,
            out_of_bag: out_of_bag.as_ref(),
        })?;
        Ok(Prediction::new(predictor.n_results(x.n_rows()), &predictor.axes(), values))
    }

    /// The mean result over the rows of `x`, with a feature set to each of `values` in turn. The
    /// training rows count by their weights.
    pub fn dependence(
        &self,
        predictor: &dyn Predictor,
        x: &Table,
        feature: usize,
        values: &[f64],
    ) -> Result<Prediction> {
        let (n_features, n_values) = (self.header.schema.n_columns, predictor.n_values());
        require(feature < n_features, "feature", feature, format_args!("below {n_features}"))?;
        require(x.n_rows() > 0, "the number of rows", 0, "at least 1")?;
        let mut x = Aligned::new(x, &self.header.schema)?;
        let (mut means, n_results) =
            (memory::matrix(values.len(), n_values)?, predictor.n_results(x.n_rows()));
        let mut weights = self.weights().filter(|weights| weights.len() == n_results);
        if weights.is_some() && !self.was_fitted_on(&x)? {
            weights = None;
        }
        let weights = weights.unwrap_or_else(|| vec![1.0; n_results]);
        for (&value, means) in values.iter().zip(means.chunks_mut(n_values.max(1))) {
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
            let results =
                predictor.evaluate(&Pass { trees: &self.trees, x: &x, out_of_bag: None })?;
            for (index, mean) in means.iter_mut().enumerate() {
                let terms = results[index..].iter().step_by(n_values).zip(&weights);
                *mean = terms.map(|(result, weight)| result * weight).sum::<f64>()
                    / weights.iter().sum::<f64>();
            }
        }
        Ok(Prediction::new(values.len(), &predictor.axes(), means))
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
        let mut table = memory::matrix(tree.n_nodes(), n_values)?;
        for (node, values) in table.chunks_mut(n_values.max(1)).enumerate() {
            if tree.nodes[node].is_leaf() {
                predictor.of_leaf(tree, node, values)?;
            }
        }
        Ok(Prediction::new(tree.n_nodes(), &predictor.axes(), table))
    }
}
