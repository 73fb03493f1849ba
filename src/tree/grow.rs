//! Growing a tree, depth first from an explicit stack.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::divide::Divider;
use super::draft::Stop;
use super::{Draft, Evidence, Lottery, Node, Sampler, Tree};
use crate::data::{Encoded, Sample};
use crate::error::Result;
use crate::job;
use crate::options::Options;
use crate::rng::derive;
use crate::split::{self, NodeBuffers, Rule, Split, Width};
use crate::stats::kaplan_meier::append_steps;

/// Rows times candidates in a child that is worth offering to another thread.
const FORKED_WORK: usize = 1 << 13;
/// Forks nest on the call stack, so they stop at this depth.
const FORKED_DEPTH: usize = 16;

/// What a fit has settled before it looks at the covariates.
pub(crate) struct Plan {
    pub options: Options,
    pub sampler: Sampler,
    pub lottery: Lottery,
    /// Increasing. A tree is grown for the last, and can be pruned for the others.
    pub alphas: Vec<f64>,
}

/// All that the trees of one fit share.
pub(crate) struct Grower<'a> {
    pub data: Encoded<'a>,
    plan: &'a Plan,
    width: Width,
    /// Per time rank, the number of distinct event times from it on.
    event_times_from: Vec<f64>,
    /// Trees that no thread has begun. Once there are none, the rest share out their nodes.
    pub waiting: AtomicUsize,
    idle: Mutex<Vec<Box<Workspace>>>,
}

/// One thread's buffers, reused from node to node and from tree to tree.
struct Workspace {
    rule: Box<dyn Rule>,
    node: NodeBuffers,
    divider: Divider,
    drawn: Vec<u64>,
    features: Vec<u32>,
    /// Grown into, then copied out at its exact size.
    draft: Draft,
}

/// A node waiting to be split or made a leaf.
struct Bud {
    index: usize,
    samples: Range<usize>,
    depth: usize,
    seed: u64,
    /// The index of the smallest alpha at which the node exists.
    first_alpha: usize,
}

impl<'a> Grower<'a> {
    pub fn new(data: Encoded<'a>, plan: &'a Plan) -> Self {
        let mut later = 0.0;
        let count_from = |tie: &[Sample]| {
            later += f64::from(u8::from(tie.iter().any(|sample| sample.event())));
            later
        };
        let mut event_times_from: Vec<_> = data.timeline.ties().rev().map(count_from).collect();
        event_times_from.reverse();
        Self { data, plan, width: Width::best(), event_times_from, waiting: AtomicUsize::new(0), idle: Mutex::default() }
    }

    pub fn grow(&self, tree: usize) -> Result<Draft> {
        let mut samples = self.bag(tree);
        let seed = self.plan.sampler.root_seed(tree);
        let root = Bud { index: 0, samples: 0..samples.len(), depth: 0, seed, first_alpha: 0 };
        self.grow_apart(&root, &mut samples)
    }

    fn idle(&self) -> MutexGuard<'_, Vec<Box<Workspace>>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn threads_are_idle(&self) -> bool {
        self.waiting.load(Relaxed) == 0 && rayon::current_num_threads() > 1
    }

    /// The tree's samples, in time order.
    fn bag(&self, tree: usize) -> Vec<Sample> {
        let (timeline, mut counts) = (&self.data.timeline, Vec::new());
        self.plan.sampler.draw(tree, &mut counts);
        let mut samples = vec![Sample::default(); self.plan.sampler.size + 1];
        let mut len = 0;
        for (&sample, &row) in timeline.samples.iter().zip(&timeline.rows) {
            let count = counts[row as usize] as usize;
            // Writing first and counting after leaves no branch on whether the row was drawn.
            samples[len] = sample;
            if count > 1 {
                samples[len..len + count].fill(sample);
            }
            len += count;
        }
        samples.truncate(len);
        samples
    }

    /// Grows the subtree of `bud`, whose samples are `all`, as a tree of its own.
    fn grow_apart(&self, bud: &Bud, all: &mut [Sample]) -> Result<Draft> {
        let mut workspace = self.idle().pop().unwrap_or_else(|| {
            Box::new(Workspace {
                rule: split::rule(&self.plan.options, self.width),
                node: NodeBuffers::default(),
                divider: Divider::default(),
                drawn: Vec::new(),
                features: Vec::new(),
                draft: Draft::seedling(0),
            })
        });
        workspace.draft.replant(all.len());
        let mut buds = vec![Bud { index: 0, samples: 0..all.len(), ..*bud }];
        while let Some(bud) = buds.pop() {
            job::checkpoint()?;
            let Some([left, right]) = self.open(&bud, &mut all[bud.samples.clone()], &mut workspace)? else { continue };
            let work = left.samples.len().min(right.samples.len()) * workspace.features.len();
            if work >= FORKED_WORK && bud.depth < FORKED_DEPTH && self.threads_are_idle() {
                let (left_samples, right_samples) = all[bud.samples].split_at_mut(left.samples.len());
                let grown = rayon::join(|| self.grow_apart(&left, left_samples), || self.grow_apart(&right, right_samples));
                workspace.draft.graft(left.index, grown.0?);
                workspace.draft.graft(right.index, grown.1?);
            } else {
                buds.extend([right, left]);
            }
        }
        let draft = workspace.draft.clone();
        self.idle().push(workspace);
        Ok(draft)
    }

    /// Makes the bud a split and returns its children, or makes it a leaf.
    fn open(&self, bud: &Bud, samples: &mut [Sample], workspace: &mut Workspace) -> Result<Option<[Bud; 2]>> {
        let split = self.choose(bud, samples, workspace)?;
        let Workspace { draft, divider, .. } = workspace;
        let Some(split) = split else {
            draft.tree.nodes[bud.index] = self.leaf(samples, &mut draft.tree);
            return Ok(None);
        };
        let first_alpha = bud.first_alpha + split.alphas_failed;
        if self.plan.alphas.len() > 1 {
            let is_ever_leaf = split.alphas_failed > 0;
            let leaf = if is_ever_leaf { self.leaf(samples, &mut draft.tree) } else { Node::leaf(0, 0.0) };
            draft.stops.push(Stop { first_alpha: first_alpha as u32, curve: leaf.link, risk: leaf.value });
        }
        let divided = divider.divide(self.width, &self.data, &split, samples);
        let evidence = Evidence { statistic: split.statistic, log_pvalue: split.log_pvalue };
        let sizes = [divided.n_left as u32, (samples.len() - divided.n_left) as u32];
        let left = draft.tree.branch(bud.index, divided.node, divided.level_set, evidence, sizes);
        let middle = bud.samples.start + divided.n_left;
        let child = |side: usize, samples| Bud { index: left + side, samples, depth: bud.depth + 1, seed: derive(bud.seed, side as u64), first_alpha };
        Ok(Some([child(0, bud.samples.start..middle), child(1, middle..bud.samples.end)]))
    }

    fn choose(&self, bud: &Bud, samples: &[Sample], workspace: &mut Workspace) -> Result<Option<Split>> {
        let Plan { options, lottery, alphas, .. } = self.plan;
        let Workspace { rule, node, drawn, features, .. } = workspace;
        if options.max_depth == Some(bud.depth) {
            return Ok(None);
        }
        let Some(mut node) = split::Node::new(samples, options, &alphas[bud.first_alpha..], bud.seed, node) else {
            return Ok(None);
        };
        node.threads_are_idle = self.threads_are_idle();
        lottery.draw(bud.seed, drawn, features);
        rule.best_split(&self.data, &node, features)
    }

    /// Adds the samples' curve to the tree. Their risk is their cumulative hazard, summed over the
    /// event times of the training data.
    fn leaf(&self, samples: &[Sample], tree: &mut Tree) -> Node {
        let start = tree.steps.len();
        append_steps(samples, &mut tree.steps);
        let (mut risk, mut before) = (0.0, 0.0);
        for step in &tree.steps[start..] {
            risk += (step.hazard - before) * self.event_times_from[step.time_rank as usize];
            before = step.hazard;
        }
        Node::leaf(tree.close_curve(), risk)
    }
}
