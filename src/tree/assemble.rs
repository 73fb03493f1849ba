//! Putting a tree together from parts. Its nodes end up numbered as depth-first growth numbers them.

use super::{Node, Tree};

impl Tree {
    /// Starts again as a lone root, keeping the memory.
    pub(super) fn reset(&mut self, n_samples: usize) {
        self.nodes.splice(.., [Node::leaf(0, 0.0)]);
        self.n_samples.splice(.., [n_samples as u32]);
        self.evidence.clear();
        self.level_sets.clear();
        self.forget_leaves();
    }

    pub(super) fn forget_leaves(&mut self) {
        self.record_bounds.truncate(1);
        self.records.clear();
    }

    /// Puts a subtree that was grown apart in the place of node `index`. Its nodes get the numbers
    /// they would have had if it had been grown here, next.
    pub(super) fn attach(&mut self, index: usize, subtree: Self) {
        let (nodes, sets) = (self.nodes.len() - 1, self.level_sets.len() as f64);
        let (leaves, bytes) = (self.n_leaves() as u32, self.records.len() as u32);
        let moved = |node: Node| match node {
            _ if node.is_leaf() => Node { link: node.link + leaves, ..node },
            _ if node.is_categorical() => {
                Node { value: node.value + sets, ..node.with_left(node.left() + nodes) }
            }
            _ => node.with_left(node.left() + nodes),
        };
        self.nodes[index] = moved(subtree.nodes[0]);
        self.nodes.extend(subtree.nodes[1..].iter().map(|&node| moved(node)));
        self.n_samples.extend(&subtree.n_samples[1..]);
        self.evidence.extend(subtree.evidence);
        self.level_sets.extend(subtree.level_sets);
        self.record_bounds.extend(subtree.record_bounds[1..].iter().map(|bound| bound + bytes));
        self.records.extend(subtree.records);
    }

    /// A tree that was deepened in stages, as if it had been grown in one.
    pub(crate) fn renumbered(&self) -> Self {
        let (mut tree, mut pending) = (Self::root(self.n_samples[0] as usize), vec![(0, 0)]);
        while let Some((old, new)) = pending.pop() {
            let node = self.nodes[old];
            if node.is_leaf() {
                tree.records.extend_from_slice(self.record(node.link as usize));
                tree.close_leaf(new, node.value);
                continue;
            }
            let level_set =
                node.is_categorical().then(|| self.level_sets[node.value as usize].clone());
            let sizes = [self.n_samples[node.left()], self.n_samples[node.left() + 1]];
            let left = tree.branch(new, node, level_set, self.evidence[node.split_index()], sizes);
            pending.extend([(node.left() + 1, left + 1), (node.left(), left)]);
        }
        // A clone has no spare capacity.
        tree.clone()
    }
}
