//! Growing a tree, depth first from an explicit stack.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use super::divide::divide;
use super::{Evidence, LeafWriter, Plan, Target, Tree};
use crate::data::{Encoded, Sample};
use crate::error::Result;
use crate::job;
use crate::rng::derive;
use crate::simd::Width;
use crate::split::{self, Context, NodeBuffers, Rule, ScoredNode, Scorer, Split, SweptBounds};

/// Rows times candidates in a child that is worth offering to another thread.
const FORKED_WORK: usize = 1 << 13;
/// Forks nest on the call stack, so they stop at this depth.
const FORKED_DEPTH: usize = 16;

/// All that the trees of one call share.
pub(crate) struct Grower<'a> {
    pub data: &'a Encoded<'a>,
    pub target: &'a dyn Target,
    pub plan: &'a Plan,
    pub width: Width,
    /// Threads that have trees to grow. Once some have none, the rest share out their nodes.
    pub(super) busy_threads: AtomicUsize,
    idle: Mutex<Vec<Workspace<'a>>>,
}

/// One thread's buffers, reused from node to node and from tree to tree.
pub(super) struct Workspace<'a> {
    rule: Box<dyn Rule + 'a>,
    scorer: Scorer<'a>,
    write_leaf: LeafWriter<'a>,
    node: NodeBuffers,
    spare: Vec<Sample>,
    drawn: Vec<u64>,
    features: Vec<u32>,
}

/// A tree with its samples, which are grouped by leaf, so that it can grow on.
pub(crate) struct GrowingTree {
    pub tree: Tree,
    samples: Vec<Sample>,
    /// The next to open is last.
    pending: Vec<PendingNode>,
}

/// A node waiting to be split or made a leaf.
struct PendingNode {
    index: usize,
    samples: Range<usize>,
    depth: usize,
    seed: u64,
    alpha: f64,
}

impl Default for GrowingTree {
    fn default() -> Self {
        Self { tree: Tree::root(0), samples: Vec::new(), pending: Vec::new() }
    }
}

impl GrowingTree {
    /// The size of the node to be opened next; `None` once the tree is done.
    pub(super) fn next_size(&self) -> Option<usize> {
        self.pending.last().map(|node| node.samples.len())
    }
}

impl PendingNode {
    /// A node's draws depend on its place alone, so a larger alpha only adds to a tree.
    fn children(&self, left: usize, n_left: usize) -> [Self; 2] {
        let middle = self.samples.start + n_left;
        let child = |side: usize, samples| Self {
            index: left + side,
            samples,
            depth: self.depth + 1,
            seed: derive(self.seed, side as u64),
            alpha: self.alpha,
        };
        [child(0, self.samples.start..middle), child(1, middle..self.samples.end)]
    }
}

impl<'a> Grower<'a> {
    pub fn new(data: &'a Encoded<'a>, target: &'a dyn Target, plan: &'a Plan) -> Self {
        let (busy_threads, idle) = Default::default();
        Self { data, target, plan, width: Width::best(), busy_threads, idle }
    }

    pub(super) fn with_workspace<R>(&self, work: impl FnOnce(&mut Workspace<'a>) -> R) -> R {
        let idle = || self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        let spare = idle().pop();
        let mut workspace = spare.unwrap_or_else(|| Workspace {
            rule: self.target.rule(&self.plan.options, self.width),
            scorer: self.target.scorer(),
            write_leaf: self.target.leaf_writer(),
            node: NodeBuffers::default(),
            spare: Vec::new(),
            drawn: Vec::new(),
            features: Vec::new(),
        });
        let result = work(&mut workspace);
        idle().push(workspace);
        result
    }

    /// Makes `growing` the lone root of the tree with this index, whose bag is drawn `from` these
    /// samples, which have these rows of the user's.
    pub(super) fn start(&self, index: usize, from: (&[Sample], &[u32]), growing: &mut GrowingTree) {
        self.plan.rows.fill(index, from.0, from.1, &mut growing.samples);
        growing.tree.reset(growing.samples.len());
    }

    /// Lines up every leaf of the tree with this index to be tested at `alpha`.
    pub(super) fn reopen(&self, index: usize, alpha: f64, growing: &mut GrowingTree) {
        let GrowingTree { tree, samples, pending } = growing;
        let seed = self.plan.rows.root_seed(index);
        let mut nodes =
            vec![PendingNode { index: 0, samples: 0..samples.len(), depth: 0, seed, alpha }];
        while let Some(node) = nodes.pop() {
            match tree.nodes[node.index] {
                leaf if leaf.is_leaf() => pending.push(node),
                split => {
                    nodes.extend(node.children(split.left(), tree.n_samples[split.left()] as usize))
                }
            }
        }
        tree.forget_leaves();
    }

    /// Calls `visit` with the next node under its first score, unless it is a leaf whatever its
    /// covariates.
    pub(super) fn peek(
        &self,
        growing: &GrowingTree,
        workspace: &mut Workspace,
        visit: impl FnOnce(&ScoredNode),
    ) {
        if let Some(node) = growing.pending.last() {
            let samples = &growing.samples[node.samples.clone()];
            let Workspace { scorer, node: buffers, .. } = workspace;
            self.with_scores(node, samples, None, scorer, buffers, |nodes| visit(&nodes[0]));
        }
    }

    pub(super) fn open_next(
        &self,
        growing: &mut GrowingTree,
        workspace: &mut Workspace,
        swept: Option<&[SweptBounds]>,
    ) -> Result<()> {
        self.open(&mut growing.tree, &mut growing.pending, &mut growing.samples, workspace, swept)
    }

    /// Opens the next node. While threads are idle, it also grows that node's subtrees with them.
    fn open(
        &self,
        tree: &mut Tree,
        pending: &mut Vec<PendingNode>,
        all: &mut [Sample],
        workspace: &mut Workspace,
        swept: Option<&[SweptBounds]>,
    ) -> Result<()> {
        job::checkpoint()?;
        let Some(node) = pending.pop() else { return Ok(()) };
        let samples = &mut all[node.samples.clone()];
        let Workspace { rule, scorer, node: buffers, drawn, features, .. } = workspace;
        let chosen = self.with_scores(&node, samples, swept, scorer, buffers, |nodes| {
            self.plan.features.draw(node.seed, drawn, features);
            rule.best_split(self.data, nodes, features)
        });
        let Some(split) = chosen.unwrap_or(Ok(None))? else {
            let value = (workspace.write_leaf)(samples, &mut tree.records);
            tree.close_leaf(node.index, value);
            return Ok(());
        };
        let divided = divide(self.data, &split, samples, &mut workspace.spare);
        let Split { statistic, log_pvalue, score_index, .. } = split;
        let sizes = [divided.n_left, samples.len() - divided.n_left].map(|size| size as u32);
        let evidence = Evidence { statistic, log_pvalue, score_index };
        let left = tree.branch(node.index, divided.node, divided.level_set, evidence, sizes);
        let [left, right] = node.children(left, divided.n_left);
        let work = left.samples.len().min(right.samples.len()) * workspace.features.len();
        if work >= FORKED_WORK
            && node.depth < FORKED_DEPTH
            && swept.is_none()
            && self.threads_are_idle()
        {
            let (left_samples, right_samples) = samples.split_at_mut(left.samples.len());
            let grown = rayon::join(
                || self.grow_apart(&left, left_samples),
                || self.grow_apart(&right, right_samples),
            );
            tree.attach(left.index, grown.0?);
            tree.attach(right.index, grown.1?);
        } else {
            pending.extend([right, left]);
        }
        Ok(())
    }

    fn threads_are_idle(&self) -> bool {
        self.busy_threads.load(Relaxed) < rayon::current_num_threads()
    }

    /// Grows the subtree of `node` as a tree of its own.
    fn grow_apart(&self, node: &PendingNode, samples: &mut [Sample]) -> Result<Tree> {
        let mut tree = Tree::root(samples.len());
        let mut pending = vec![PendingNode { index: 0, samples: 0..samples.len(), ..*node }];
        self.with_workspace(|workspace| {
            while !pending.is_empty() {
                self.open(&mut tree, &mut pending, samples, workspace, None)?;
            }
            Ok(tree)
        })
    }

    fn with_scores<R>(
        &self,
        &PendingNode { depth, seed, alpha, .. }: &PendingNode,
        samples: &[Sample],
        swept: Option<&[SweptBounds]>,
        scorer: &mut Scorer,
        buffers: &mut NodeBuffers,
        visit: impl FnOnce(&[ScoredNode]) -> R,
    ) -> Option<R> {
        let Plan { options, shortcuts, design, .. } = self.plan;
        if options.max_depth == Some(depth) {
            return None;
        }
        let threads_are_idle = swept.is_none() && self.threads_are_idle();
        let context = Context {
            options,
            n_scores: self.target.n_scores(),
            quota: self.target.quota(),
            shortcuts,
            design,
            width: self.width,
            alpha,
            seed,
            threads_are_idle,
            swept,
        };
        split::with_scores(scorer, samples, context, buffers, visit)
    }
}
