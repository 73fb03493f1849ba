//! The forest: fitting across threads, prediction, out-of-bag work and the file format.

mod curves;
mod fit;
mod format;
mod importance;
mod oob;
mod pairs;
mod pass;
mod predict;
mod tune;

use serde::{Deserialize, Serialize};

pub use fit::{Trainer, TreeBatch};
pub use importance::{Importance, ImportanceMetric, ImportanceOptions};
pub use oob::OobScores;
#[cfg(feature = "python")]
pub(crate) use pass::SERIAL_WORK;

use crate::data::{Schema, Times};
use crate::options::Options;
use crate::tree::Tree;

/// A fitted random survival forest.
///
/// Its methods run on the current rayon pool; call them inside
/// [`ThreadPool::install`](rayon::ThreadPool::install) to choose the threads. Results do not depend
/// on the number of threads.
#[derive(Clone, PartialEq)]
pub struct Forest {
    pub(crate) header: Header,
    /// The distinct training times, increasing. Steps refer to them by rank.
    pub(crate) times: Times,
    /// The sampling weights, if any were given; bags are drawn again from them.
    weights: Option<Vec<f64>>,
    trees: Vec<Tree>,
}

/// The small facts of a model, which a file holds as JSON.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Header {
    pub options: Options,
    pub schema: Schema,
    pub n_rows: usize,
    pub x_fingerprint: u64,
    pub y_fingerprint: u64,
    pub alpha: f64,
    pub alpha_path: Vec<(f64, f64)>,
    pub oob_scores: Option<OobScores>,
}

impl Forest {
    /// The options it was fitted with.
    pub fn options(&self) -> &Options {
        &self.header.options
    }

    /// The significance level that its splits met.
    pub fn alpha(&self) -> f64 {
        self.header.alpha
    }

    /// With [`Alpha::Auto`](crate::Alpha::Auto), each level tried and its out-of-bag integrated
    /// Brier score. Otherwise empty.
    pub fn alpha_path(&self) -> &[(f64, f64)] {
        &self.header.alpha_path
    }

    /// The number of columns it was fitted on.
    pub fn n_features(&self) -> usize {
        self.header.schema.n_columns
    }

    /// The names of those columns, if they had any.
    pub fn feature_names(&self) -> Option<&[String]> {
        Some(&self.header.schema.names[..]).filter(|names| !names.is_empty())
    }

    /// The distinct times of the training data, increasing. Curves change at these times only.
    pub fn unique_times(&self) -> &[f64] {
        &self.times
    }

    /// Whether some training row had its event at each of [`Forest::unique_times`].
    pub fn is_event_time(&self) -> &[bool] {
        &self.times.has_event
    }

    /// The trees.
    pub fn trees(&self) -> &[Tree] {
        &self.trees
    }

    /// The labels of a categorical feature.
    pub fn levels(&self, feature: usize) -> Option<&[String]> {
        Some(&self.header.schema.categories.get(&feature)?.labels)
    }

    /// The labels that go left at a node of a tree, if it splits a categorical column.
    pub fn left_levels(&self, tree: usize, node: usize) -> Option<Vec<&str>> {
        let tree = self.trees.get(tree)?;
        let split = *tree.nodes.get(node).filter(|node| !node.is_leaf())?;
        let labels = self.levels(split.feature())?.iter().zip(0u32..);
        Some(
            labels
                .filter(|&(_, code)| !tree.goes_right(split, f64::from(code)))
                .map(|(label, _)| label.as_str())
                .collect(),
        )
    }

    /// The out-of-bag scores, if [`Options::oob_score`] was set.
    pub fn oob_scores(&self) -> Option<&OobScores> {
        self.header.oob_scores.as_ref()
    }
}

impl std::fmt::Debug for Forest {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let mut summary = formatter.debug_struct("Forest");
        summary
            .field("n_features", &self.n_features())
            .field("options", self.options())
            .finish_non_exhaustive()
    }
}
