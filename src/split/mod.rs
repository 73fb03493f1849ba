//! Choosing a node's split: `rules` has the statistics, and `scan` the ways to compute them fast.

mod design;
mod kernels;
mod node;
mod rules;
mod scan;
mod scored_row;
mod shortcuts;

pub(crate) use design::{DesignEffects, unexplained};
pub(crate) use node::{Context, NodeBuffers, Quota, ScoredNode, Scorer, SweptBounds, with_scores};
pub(crate) use scan::{Scan, Scanner, Sweep};
use scored_row::ScoredRow;
pub(crate) use shortcuts::{Shortcut, Shortcuts};

use self::rules::{conditional, maxstat};
use crate::data::Encoded;
use crate::error::Result;
use crate::options::{Options, SplitRule};
use crate::simd::Width;

/// A way to choose splits. Each thread has its own, which keeps its buffers between nodes.
pub(crate) trait Rule: Send {
    /// The best split on one of `features` by one of a node's scores, or `None` for a leaf.
    fn best_split(
        &mut self,
        data: &Encoded,
        nodes: &[ScoredNode],
        features: &[u32],
    ) -> Result<Option<Split>>;
}

/// The rules that need nothing of an outcome but its scores.
pub(crate) fn rule(options: &Options, width: Width) -> Box<dyn Rule> {
    match options.split_rule {
        SplitRule::Conditional => Box::new(conditional::Conditional::new(width)),
        _ => Box::new(maxstat::Maxstat::new(options, width)),
    }
}

pub(crate) struct Split {
    pub feature: u32,
    pub division: Division,
    /// The absolute standardised statistic of the two children.
    pub statistic: f64,
    /// The feature's p-value, before the adjustment for the other candidates.
    pub log_pvalue: f64,
    /// Which of the outcome's scores it is for.
    pub score_index: u32,
}

/// Which of a column's codes go to the left child.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Division {
    /// Observed codes up to `last_left` go left, and the next in the node, which may be the missing
    /// one, is `first_right`. `missing_left` is given if the node has missing values.
    Between { last_left: u32, first_right: u32, missing_left: Option<bool> },
    /// The node's codes of an unordered column, among which may be the missing one.
    Levels { left: Vec<u32>, right: Vec<u32> },
}
