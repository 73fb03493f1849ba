//! Growing a tree, depth first from an explicit stack.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use super::divide::divide;
use super::draft::Stop;
use super::{Draft, Evidence, Node, Plan, Tree};
use crate::data::{Encoded, Sample, Times};
use crate::error::Result;
use crate::job;
use crate::rng::{contains, derive};
use crate::simd::Width;
use crate::split::{self, NodeBuffers, Rule, Split, SweptBounds};
use crate::stats::kaplan_meier::append_steps;

/// Rows times candidates in a child that is worth offering to another thread.
const FORKED_WORK: usize = 1 << 13;
/// Forks nest on the call stack, so they stop at this depth.
const FORKED_DEPTH: usize = 16;

/// All that the trees of one fit share.
pub(crate) struct Grower<'a> {
    pub data: Encoded<'a>,
    pub(super) plan: Plan,
    pub(super) width: Width,
    /// Per time rank, the number of distinct event times from it on.
    event_times_from: Vec<f64>,
    /// Threads that have trees to grow. Once some have none, the rest share out their nodes.
    pub(super) busy_threads: AtomicUsize,
    idle: Mutex<Vec<Workspace>>,
}

/// One thread's buffers, reused from node to node and from tree to tree.
pub(super) struct Workspace {
    rule: Box<dyn Rule>,
    node: NodeBuffers,
    spare: Vec<Sample>,
    drawn: Vec<u64>,
    features: Vec<u32>,
}

/// A tree that is still growing.
#[derive(Default)]
pub(super) struct Sapling {
    pub draft: Draft,
    /// The next to open is last.
    buds: Vec<Bud>,
}

impl Sapling {
    /// The size of the node to be opened next; `None` once the tree is done.
    pub fn next_size(&self) -> Option<usize> {
        self.buds.last().map(|bud| bud.samples.len())
    }

    fn replant(&mut self, n_samples: usize, bud: &Bud) {
        self.draft.replant(n_samples);
        self.buds.push(Bud { index: 0, samples: 0..n_samples, ..*bud });
    }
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
    pub fn new(data: Encoded<'a>, plan: Plan) -> Self {
        let mut later = 0.0;
        let count_from = |tie: &[Sample]| {
            later += f64::from(u8::from(tie.iter().any(|sample| sample.event())));
            later
        };
        let mut event_times_from: Vec<_> = data.timeline.ties().rev().map(count_from).collect();
        event_times_from.reverse();
        Self {
            data,
            plan,
            width: Width::best(),
            event_times_from,
            busy_threads: AtomicUsize::new(0),
            idle: Mutex::default(),
        }
    }

    /// Frees the encoded data, and returns the plan and the distinct times.
    pub fn retire(self) -> (Plan, Times) {
        (self.plan, self.data.timeline.times)
    }

    pub(super) fn with_workspace<T>(&self, work: impl FnOnce(&mut Workspace) -> T) -> T {
        let idle = || self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        let spare = idle().pop();
        let mut workspace = spare.unwrap_or_else(|| Workspace {
            rule: split::rule(&self.plan.options, self.plan.skips_prescans, self.width),
            node: NodeBuffers::default(),
            spare: Vec::new(),
            drawn: Vec::new(),
            features: Vec::new(),
        });
        let result = work(&mut workspace);
        idle().push(workspace);
        result
    }

    /// Starts a tree, with its samples in time order.
    pub(super) fn plant(&self, tree: usize, sapling: &mut Sapling, samples: &mut Vec<Sample>) {
        let (timeline, sampler) = (&self.data.timeline, &self.plan.sampler);
        let (everyone, len) = (timeline.samples.iter().zip(&timeline.rows), sampler.size);
        if self.plan.options.bootstrap {
            let mut counts = vec![0u32; sampler.n_rows];
            sampler.draw(tree, |row| counts[row] += 1);
            samples.clear();
            everyone.for_each(|(&sample, &row)| {
                samples.resize(samples.len() + counts[row as usize] as usize, sample)
            });
        } else {
            let (mut bits, mut taken) = (Vec::new(), 0);
            sampler.mark(tree, &mut bits);
            samples.resize(len + 1, Sample::default());
            let (bits, bag) = (&bits[..], &mut samples[..]);
            for (&sample, &row) in everyone {
                // Writing first and counting after leaves no branch on whether the row was drawn.
                bag[taken] = sample;
                taken += usize::from(contains(bits, row as usize));
            }
            samples.truncate(len);
        }
        sapling.replant(
            len,
            &Bud {
                index: 0,
                samples: 0..len,
                depth: 0,
                seed: sampler.root_seed(tree),
                first_alpha: 0,
            },
        );
    }

    /// Calls `visit` with the next node, unless it is a leaf whatever its covariates.
    pub(super) fn enter(
        &self,
        sapling: &Sapling,
        all: &[Sample],
        workspace: &mut Workspace,
        visit: impl FnOnce(&split::ScoredNode),
    ) {
        if let Some(bud) = sapling.buds.last()
            && let Some(node) = self.node(bud, &all[bud.samples.clone()], &mut workspace.node)
        {
            visit(&node);
        }
    }

    /// Opens the next node. While threads are idle, it also grows that node's subtrees with them.
    pub(super) fn open_next(
        &self,
        sapling: &mut Sapling,
        all: &mut [Sample],
        workspace: &mut Workspace,
        swept: Option<&[SweptBounds]>,
    ) -> Result<()> {
        job::checkpoint()?;
        let Some(bud) = sapling.buds.pop() else { return Ok(()) };
        let samples = &mut all[bud.samples.clone()];
        let Some(split) = self.choose(&bud, samples, workspace, swept)? else {
            sapling.draft.tree.nodes[bud.index] = self.leaf(samples, &mut sapling.draft.tree);
            return Ok(());
        };
        let [left, right] =
            self.branch(&bud, &split, samples, &mut sapling.draft, &mut workspace.spare);
        let work = left.samples.len().min(right.samples.len()) * workspace.features.len();
        if work >= FORKED_WORK
            && bud.depth < FORKED_DEPTH
            && swept.is_none()
            && self.threads_are_idle()
        {
            let (left_samples, right_samples) = samples.split_at_mut(left.samples.len());
            let grown = rayon::join(
                || self.grow_apart(&left, left_samples),
                || self.grow_apart(&right, right_samples),
            );
            sapling.draft.graft(left.index, grown.0?);
            sapling.draft.graft(right.index, grown.1?);
        } else {
            sapling.buds.extend([right, left]);
        }
        Ok(())
    }

    fn threads_are_idle(&self) -> bool {
        self.busy_threads.load(Relaxed) < rayon::current_num_threads()
    }

    /// Grows the subtree of `bud` as a tree of its own.
    fn grow_apart(&self, bud: &Bud, samples: &mut [Sample]) -> Result<Draft> {
        let mut sapling = Sapling::default();
        sapling.replant(samples.len(), bud);
        self.with_workspace(|workspace| {
            while !sapling.buds.is_empty() {
                self.open_next(&mut sapling, samples, workspace, None)?;
            }
            Ok(sapling.draft)
        })
    }

    /// Makes the bud a split, and returns its children.
    fn branch(
        &self,
        bud: &Bud,
        split: &Split,
        samples: &mut [Sample],
        draft: &mut Draft,
        spare: &mut Vec<Sample>,
    ) -> [Bud; 2] {
        let first_alpha = bud.first_alpha + split.alphas_failed;
        if self.plan.alphas.len() > 1 {
            let is_ever_leaf = split.alphas_failed > 0;
            let leaf = if is_ever_leaf {
                self.leaf(samples, &mut draft.tree)
            } else {
                Node::leaf(Stop::NO_CURVE as usize, 0.0)
            };
            draft.stops.push(Stop {
                first_alpha: first_alpha as u32,
                curve: leaf.link,
                risk: leaf.value,
            });
        }
        let divided = divide(&self.data, split, samples, spare);
        let evidence = Evidence { statistic: split.statistic, log_pvalue: split.log_pvalue };
        let sizes = [divided.n_left as u32, (samples.len() - divided.n_left) as u32];
        let left = draft.tree.branch(bud.index, divided.node, divided.level_set, evidence, sizes);
        let middle = bud.samples.start + divided.n_left;
        let child = |side: usize, samples| Bud {
            index: left + side,
            samples,
            depth: bud.depth + 1,
            seed: derive(bud.seed, side as u64),
            first_alpha,
        };
        [child(0, bud.samples.start..middle), child(1, middle..bud.samples.end)]
    }

    fn node<'b>(
        &'b self,
        bud: &Bud,
        samples: &'b [Sample],
        buffers: &'b mut NodeBuffers,
    ) -> Option<split::ScoredNode<'b>> {
        let Plan { options, alphas, .. } = &self.plan;
        if options.max_depth == Some(bud.depth) {
            return None;
        }
        split::ScoredNode::new(
            samples,
            options,
            &alphas[bud.first_alpha..],
            bud.seed,
            self.width,
            buffers,
        )
    }

    fn choose(
        &self,
        bud: &Bud,
        samples: &[Sample],
        workspace: &mut Workspace,
        swept: Option<&[SweptBounds]>,
    ) -> Result<Option<Split>> {
        let Some(mut node) = self.node(bud, samples, &mut workspace.node) else { return Ok(None) };
        (node.swept, node.threads_are_idle) = (swept, swept.is_none() && self.threads_are_idle());
        self.plan.lottery.draw(bud.seed, &mut workspace.drawn, &mut workspace.features);
        workspace.rule.best_split(&self.data, &node, &workspace.features)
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
