//! A tree as flat arrays.

use super::{LeafWeight, weight_bytes};
use crate::rng::contains;

/// A fitted tree. Nodes are numbered from the root, 0, and a child comes after its parent.
#[derive(Clone, Debug, PartialEq)]
pub struct Tree {
    pub(crate) nodes: Vec<Node>,
    pub(crate) n_samples: Vec<u32>,
    /// Per split, by [`Node::split_index`].
    pub(crate) evidence: Vec<Evidence>,
    /// For each categorical split, the bit set of the levels that go right.
    pub(crate) level_sets: Vec<Box<[u64]>>,
    /// What the outcome keeps of each leaf's rows, in bytes that it alone can read. Leaf l has those
    /// from `record_bounds[l]` to the next bound.
    pub(crate) record_bounds: Vec<u32>,
    pub(crate) records: Vec<u8>,
}

/// All that prediction reads of a node, in 16 bytes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Node {
    /// A split's threshold or the index of its level set; a leaf's prediction.
    pub value: f64,
    /// A split's feature, with [`Node::CATEGORICAL`]; or [`Node::LEAF`].
    pub feature: u32,
    /// A split's left child, with [`Node::MISSING_LEFT`]; a leaf's number among the leaves. The
    /// right child is next.
    pub link: u32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Evidence {
    pub statistic: f64,
    pub log_pvalue: f64,
    pub score_index: u32,
}

impl Node {
    pub const LEAF: u32 = u32::MAX;
    pub const CATEGORICAL: u32 = 1 << 31;
    pub const MISSING_LEFT: u32 = 1 << 31;

    pub fn leaf(number: usize, value: f64) -> Self {
        Self { value, feature: Self::LEAF, link: number as u32 }
    }

    #[inline]
    pub fn is_leaf(self) -> bool {
        self.feature == Self::LEAF
    }

    #[inline]
    pub fn is_categorical(self) -> bool {
        self.feature & Self::CATEGORICAL != 0
    }

    #[inline]
    pub fn feature(self) -> usize {
        (self.feature & !Self::CATEGORICAL) as usize
    }

    #[inline]
    pub fn left(self) -> usize {
        (self.link & !Self::MISSING_LEFT) as usize
    }

    #[inline]
    pub fn missing_left(self) -> bool {
        self.link & Self::MISSING_LEFT != 0
    }

    pub fn with_left(self, left: usize) -> Self {
        Self { link: self.link & Self::MISSING_LEFT | left as u32, ..self }
    }

    /// Children are numbered in pairs as splits are made, so the pair tells which split it was.
    #[inline]
    pub fn split_index(self) -> usize {
        self.left() / 2
    }
}

/// A node's split, as [`Tree::split`] reports it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct TreeSplit {
    /// The column that is split.
    pub feature: usize,
    /// Values up to this go left. NaN if the column's levels are unordered.
    pub threshold: f64,
    /// Whether missing values and unseen levels go left.
    pub missing_left: bool,
    /// The left child.
    pub left: usize,
    /// The right child.
    pub right: usize,
    /// The absolute standardised statistic between the children.
    pub statistic: f64,
    /// The log of the column's p-value, corrected for the search over its cuts but not for the
    /// node's other candidates.
    pub log_pvalue: f64,
    /// Which of the outcome's scores it is for: the index of a cause or class, or 0 if there is one score.
    pub score_index: usize,
}

impl Tree {
    /// A lone root, still to be filled in.
    pub(crate) fn root(n_samples: usize) -> Self {
        Self {
            nodes: vec![Node::leaf(0, 0.0)],
            n_samples: vec![n_samples as u32],
            evidence: Vec::new(),
            level_sets: Vec::new(),
            record_bounds: vec![0],
            records: Vec::new(),
        }
    }

    /// The number of nodes, leaves included.
    pub fn n_nodes(&self) -> usize {
        self.nodes.len()
    }

    /// The number of leaves.
    pub fn n_leaves(&self) -> usize {
        self.record_bounds.len() - 1
    }

    /// The most splits between the root and a leaf.
    pub fn depth(&self) -> usize {
        let mut depths = vec![0; self.nodes.len()];
        for (index, node) in self.splits() {
            let below = depths[index] + 1;
            depths[node.left()..][..2].fill(below);
        }
        depths.into_iter().max().unwrap_or(0)
    }

    /// How many of the tree's training rows reached each node.
    pub fn n_samples(&self) -> &[u32] {
        &self.n_samples
    }

    /// The split at `node`; `None` for a leaf, or past the last node.
    pub fn split(&self, node: usize) -> Option<TreeSplit> {
        let node = *self.nodes.get(node).filter(|node| !node.is_leaf())?;
        let Evidence { statistic, log_pvalue, score_index } = self.evidence[node.split_index()];
        Some(TreeSplit {
            feature: node.feature(),
            threshold: if node.is_categorical() { f64::NAN } else { node.value },
            missing_left: node.missing_left(),
            left: node.left(),
            right: node.left() + 1,
            statistic,
            log_pvalue,
            score_index: score_index as usize,
        })
    }

    #[inline]
    pub(crate) fn goes_right(&self, split: Node, value: f64) -> bool {
        if split.is_categorical() && !value.is_nan() {
            return contains(&self.level_sets[split.value as usize], value as usize);
        }
        (value > split.value) | (value.is_nan() & !split.missing_left())
    }

    /// Each leaf, with its node's index.
    pub(crate) fn leaves(&self) -> impl Iterator<Item = (usize, Node)> {
        self.nodes.iter().copied().enumerate().filter(|(_, node)| node.is_leaf())
    }

    /// Each split, with its node's index.
    pub(crate) fn splits(&self) -> impl Iterator<Item = (usize, Node)> {
        self.nodes.iter().copied().enumerate().filter(|(_, node)| !node.is_leaf())
    }

    /// The number among the leaves of the one at this node.
    #[inline]
    pub(crate) fn leaf_at(&self, node: usize) -> usize {
        self.nodes[node].link as usize
    }

    /// The weight of the training rows that reached each node, or their number if they have no weights.
    pub(crate) fn sizes(&self, leaf_weight: LeafWeight) -> Vec<f64> {
        let mut sizes = vec![0.0; self.n_nodes()];
        for (index, node) in self.nodes.iter().enumerate().rev() {
            sizes[index] = if node.is_leaf() {
                let weight = leaf_weight(self.record(node.link as usize));
                let weight = weight.filter(|weight| weight.is_finite() && *weight > 0.0);
                weight.unwrap_or(self.n_samples[index].max(1).into())
            } else {
                sizes[node.left()] + sizes[node.left() + 1]
            };
        }
        sizes
    }

    /// Replaces each leaf's record by the weight of its rows, which `weight_at` gives for its node.
    pub(crate) fn record_weights(&mut self, weight_at: impl Fn(usize) -> f64) {
        let mut records = vec![[0; 4]; self.n_leaves()];
        for (index, leaf) in self.leaves() {
            records[leaf.link as usize] = weight_bytes(weight_at(index));
        }
        self.record_bounds = (0..=records.len() as u32).map(|leaf| 4 * leaf).collect();
        self.records = records.into_flattened();
    }

    /// Each leaf's prediction, by its number.
    pub(crate) fn leaf_values(&self) -> Vec<f64> {
        let mut values = vec![0.0; self.n_leaves()];
        self.leaves().for_each(|(_, leaf)| values[leaf.link as usize] = leaf.value);
        values
    }

    /// By the leaf's number.
    #[inline]
    pub(crate) fn record(&self, leaf: usize) -> &[u8] {
        &self.records[self.record_bounds[leaf] as usize..self.record_bounds[leaf + 1] as usize]
    }

    /// Whether its splits and leaves suit an outcome.
    pub(crate) fn is_readable(&self, n_scores: usize, can_read: impl Fn(&[u8]) -> bool) -> bool {
        self.evidence.iter().all(|evidence| (evidence.score_index as usize) < n_scores)
            && (0..self.n_leaves()).all(|leaf| can_read(self.record(leaf)))
    }

    /// Makes node `index` the leaf whose record was written last.
    pub(crate) fn close_leaf(&mut self, index: usize, value: f64) {
        self.nodes[index] = Node::leaf(self.n_leaves(), value);
        self.record_bounds.push(self.records.len() as u32);
    }

    /// Makes node `index` the given split, with two new children, and returns the left one.
    pub(crate) fn branch(
        &mut self,
        index: usize,
        mut split: Node,
        level_set: Option<Box<[u64]>>,
        evidence: Evidence,
        sizes: [u32; 2],
    ) -> usize {
        if let Some(level_set) = level_set {
            split.value = self.level_sets.len() as f64;
            self.level_sets.push(level_set);
        }
        let left = self.nodes.len();
        self.nodes[index] = split.with_left(left);
        self.nodes.extend([Node::leaf(0, 0.0); 2]);
        self.n_samples.extend(sizes);
        self.evidence.push(evidence);
        left
    }

    pub(crate) fn bytes(&self) -> usize {
        size_of::<Self>()
            + size_of_val(&self.nodes[..])
            + size_of_val(&self.n_samples[..])
            + size_of_val(&self.evidence[..])
            + size_of_val(&self.record_bounds[..])
            + size_of_val(&self.records[..])
    }
}
