//! A tree grown for several alphas at once, before one of them is chosen.
//!
//! A node's draws depend only on the tree's seed and the node's position, so the tree for a smaller
//! alpha is the tree for the largest, cut off where a split was not significant.

use std::hint::select_unpredictable;

use super::{Node, Tree};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Draft {
    pub tree: Tree,
    /// Per split, by [`Node::split_index`]. Empty if there was only one alpha.
    pub stops: Vec<Stop>,
}

/// What becomes of a split under the smaller alphas.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Stop {
    /// The index of the smallest alpha at which this split and all its ancestors are made.
    pub first_alpha: u32,
    /// The leaf it is instead, if its parent is split at a smaller alpha than it is.
    pub curve: u32,
    pub risk: f64,
}

impl Stop {
    pub const NO_CURVE: u32 = u32::MAX;
}

impl Default for Draft {
    fn default() -> Self {
        Self { tree: Tree::seedling(0), stops: Vec::new() }
    }
}

impl Draft {
    /// Starts again as a seedling, keeping the memory.
    pub fn replant(&mut self, n_samples: usize) {
        let Tree { nodes, n_samples: sizes, evidence, level_sets, curve_bounds, steps } =
            &mut self.tree;
        nodes.truncate(1);
        sizes.splice(.., [n_samples as u32]);
        evidence.clear();
        level_sets.clear();
        curve_bounds.truncate(1);
        steps.clear();
        self.stops.clear();
    }

    /// Puts a subtree that was grown apart in the place of node `index`. Its nodes get the numbers
    /// they would have had if it had been grown here, next.
    pub fn graft(&mut self, index: usize, Self { tree: scion, stops }: Self) {
        let tree = &mut self.tree;
        let (nodes, sets) = (tree.nodes.len() - 1, tree.level_sets.len() as f64);
        let (curves, steps) = (tree.curve_bounds.len() as u32 - 1, tree.steps.len() as u32);
        let moved = |node: Node| match node {
            _ if node.is_leaf() => Node { link: node.link + curves, ..node },
            _ if node.is_categorical() => {
                Node { value: node.value + sets, ..node.with_left(node.left() + nodes) }
            }
            _ => node.with_left(node.left() + nodes),
        };
        tree.nodes[index] = moved(scion.nodes[0]);
        tree.nodes.extend(scion.nodes[1..].iter().map(|&node| moved(node)));
        tree.n_samples.extend(&scion.n_samples[1..]);
        tree.evidence.extend(scion.evidence);
        tree.level_sets.extend(scion.level_sets);
        tree.curve_bounds.extend(scion.curve_bounds[1..].iter().map(|bound| bound + steps));
        tree.steps.extend(scion.steps);
        self.stops.extend(
            stops.into_iter().map(|stop| Stop { curve: stop.curve.saturating_add(curves), ..stop }),
        );
    }

    /// The index of the first alpha at which the node is no longer a leaf, and its curve until then.
    #[inline(always)]
    pub fn leaf_until(&self, node: usize, n_alphas: usize) -> (usize, u32) {
        let node = self.tree.nodes[node];
        // Leaves come at random, so they read the root's stop rather than branch.
        let stop = self.stops.get(select_unpredictable(node.is_leaf(), 0, node.split_index()));
        let (until, curve) = stop.map_or((0, 0), |stop| (stop.first_alpha as usize, stop.curve));
        (
            select_unpredictable(node.is_leaf(), n_alphas, until),
            select_unpredictable(node.is_leaf(), node.link, curve),
        )
    }

    pub fn bytes(&self) -> usize {
        self.tree.bytes() + size_of_val(&self.stops[..])
    }

    /// The tree for the alpha with this index, exactly as if it had been grown for that alone.
    pub fn prune(self, alpha: usize) -> Tree {
        let Self { tree: full, stops } = self;
        if stops.is_empty() {
            return full;
        }
        let mut pruned = Tree::seedling(full.n_samples[0] as usize);
        let mut pending = vec![(0, 0)];
        while let Some((old, new)) = pending.pop() {
            let mut node = full.nodes[old];
            if !node.is_leaf() && stops[node.split_index()].first_alpha as usize > alpha {
                let Stop { curve, risk, .. } = stops[node.split_index()];
                node = Node::leaf(curve as usize, risk);
            }
            if node.is_leaf() {
                pruned.steps.extend_from_slice(full.curve(node.link));
                pruned.nodes[new] = Node::leaf(pruned.close_curve(), node.value);
                continue;
            }
            let level_set =
                node.is_categorical().then(|| full.level_sets[node.value as usize].clone());
            let sizes = [full.n_samples[node.left()], full.n_samples[node.left() + 1]];
            let left =
                pruned.branch(new, node, level_set, full.evidence[node.split_index()], sizes);
            pending.extend([(node.left() + 1, left + 1), (node.left(), left)]);
        }
        // A clone has no spare capacity.
        pruned.clone()
    }
}
