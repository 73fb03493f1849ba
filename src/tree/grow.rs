//! Growing a tree, depth first from an explicit stack.

use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::divide::Divider;
use super::draft::Stop;
use super::{Draft, Evidence, Node, Sampler, Tree};
use crate::data::{Encoded, Sample};
use crate::error::Result;
use crate::job;
use crate::options::Options;
use crate::rng::{Rng, derive, for_each_member};
use crate::split::{self, NodeBuffers, Rule, Split};
use crate::stats::kaplan_meier::append_steps;

/// All that the trees of one fit share.
pub(crate) struct Grower<'a> {
    pub data: Encoded<'a>,
    options: &'a Options,
    sampler: &'a Sampler,
    /// Increasing. A tree is grown for the last, and can be pruned for the others.
    alphas: &'a [f64],
    mtry: usize,
    /// Per time rank, the number of distinct event times from it on.
    event_times_from: Vec<f64>,
    idle: Mutex<Vec<Workspace>>,
}

/// One thread's buffers, reused from node to node and from tree to tree.
struct Workspace {
    rule: Box<dyn Rule>,
    node: NodeBuffers,
    divider: Divider,
    drawn: Vec<u64>,
    features: Vec<u32>,
    counts: Vec<u32>,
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
    pub fn new(
        data: Encoded<'a>,
        options: &'a Options,
        sampler: &'a Sampler,
        alphas: &'a [f64],
        mtry: usize,
    ) -> Self {
        let mut later = 0.0;
        let count_from = |tie: &[Sample]| {
            later += f64::from(u8::from(tie.iter().any(|sample| sample.event())));
            later
        };
        let mut event_times_from: Vec<_> = data.timeline.ties().rev().map(count_from).collect();
        event_times_from.reverse();
        Self { data, options, sampler, alphas, mtry, event_times_from, idle: Mutex::default() }
    }

    pub fn grow(&self, tree: usize) -> Result<Draft> {
        let mut workspace = self.idle().pop().unwrap_or_else(|| Workspace {
            rule: split::rule(self.options),
            node: NodeBuffers::default(),
            divider: Divider::default(),
            drawn: Vec::new(),
            features: Vec::new(),
            counts: Vec::new(),
        });
        let mut samples = self.bag(tree, &mut workspace.counts);
        let seed = self.sampler.root_seed(tree);
        let root = Bud { index: 0, samples: 0..samples.len(), depth: 0, seed, first_alpha: 0 };
        let draft = self.grow_from(root, &mut samples, &mut workspace);
        self.idle().push(workspace);
        draft
    }

    fn idle(&self) -> MutexGuard<'_, Vec<Workspace>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The tree's samples, in time order.
    fn bag(&self, tree: usize, counts: &mut Vec<u32>) -> Vec<Sample> {
        self.sampler.draw(tree, counts);
        let timeline = &self.data.timeline;
        let mut samples = vec![Sample::default(); self.sampler.size + 1];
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

    fn grow_from(&self, root: Bud, all: &mut [Sample], workspace: &mut Workspace) -> Result<Draft> {
        let mut draft = Draft::seedling(all.len());
        let mut buds = vec![root];
        while let Some(bud) = buds.pop() {
            job::checkpoint()?;
            let samples = &mut all[bud.samples.clone()];
            let Some(split) = self.choose(&bud, samples, workspace)? else {
                draft.tree.nodes[bud.index] = self.leaf(samples, &mut draft.tree);
                continue;
            };
            let first_alpha = bud.first_alpha + split.alphas_failed;
            if self.alphas.len() > 1 {
                let is_ever_leaf = split.alphas_failed > 0;
                let leaf = if is_ever_leaf {
                    self.leaf(samples, &mut draft.tree)
                } else {
                    Node::leaf(0, 0.0)
                };
                draft.stops.push(Stop {
                    first_alpha: first_alpha as u32,
                    curve: leaf.link,
                    risk: leaf.value,
                });
            }
            let divided = workspace.divider.divide(&self.data, &split, samples);
            let evidence = Evidence { statistic: split.statistic, log_pvalue: split.log_pvalue };
            let sizes = [divided.n_left as u32, (samples.len() - divided.n_left) as u32];
            let left =
                draft.tree.branch(bud.index, divided.node, divided.level_set, evidence, sizes);
            let middle = bud.samples.start + divided.n_left;
            let child = |side: usize, samples| Bud {
                index: left + side,
                samples,
                depth: bud.depth + 1,
                seed: derive(bud.seed, side as u64),
                first_alpha,
            };
            buds.extend([child(1, middle..bud.samples.end), child(0, bud.samples.start..middle)]);
        }
        Ok(draft)
    }

    fn choose(
        &self,
        bud: &Bud,
        samples: &[Sample],
        workspace: &mut Workspace,
    ) -> Result<Option<Split>> {
        let Workspace { rule, node, drawn, features, .. } = workspace;
        if self.options.max_depth == Some(bud.depth) {
            return Ok(None);
        }
        let alphas = &self.alphas[bud.first_alpha..];
        let Some(node) = split::Node::new(samples, self.options, alphas, bud.seed, node) else {
            return Ok(None);
        };
        Rng::new(bud.seed).subset(self.data.columns.len(), self.mtry, drawn);
        features.clear();
        for_each_member(drawn, |feature| features.push(feature as u32));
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
