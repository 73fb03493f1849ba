//! Choosing a node's split: one file per rule behind [`Rule`], and the scans they share.

mod node;
mod rules;
mod scan;

pub(crate) use node::{NodeBuffers, ScoredNode};
pub(crate) use scan::{Sweep, SweptBounds};

use self::rules::{conditional, logrank, maxstat};
use crate::data::Encoded;
use crate::error::Result;
use crate::options::{Options, SplitRule};
use crate::simd::Width;

/// A way to choose splits. Each thread has its own, which keeps its buffers between nodes.
pub(crate) trait Rule: Send {
    /// The best split of `node` on one of `features`, or `None` if the node is to be a leaf.
    fn best_split(
        &mut self,
        data: &Encoded,
        node: &ScoredNode,
        features: &[u32],
    ) -> Result<Option<Split>>;
}

pub(crate) fn rule(options: &Options, skips_prescans: bool, width: Width) -> Box<dyn Rule> {
    match options.split_rule {
        SplitRule::Maxstat => Box::new(maxstat::Maxstat::new(options, skips_prescans, width)),
        SplitRule::Logrank => Box::new(logrank::Logrank::new(width)),
        SplitRule::Conditional => Box::new(conditional::Conditional::new(options, width)),
    }
}

pub(crate) struct Split {
    pub feature: u32,
    pub division: Division,
    /// The absolute standardised statistic of the two children.
    pub statistic: f64,
    /// The feature's p-value, before the adjustment for the other candidates.
    pub log_pvalue: f64,
    /// How many of the node's alphas are too small for this split to be made.
    pub alphas_failed: usize,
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
