//! Sending rows down a tree.

use std::hint::select_unpredictable;

use super::Tree;
use crate::data::{View, with_reader};

impl Tree {
    /// Per node, whether it splits a feature that none of its ancestors splits.
    pub(crate) fn first_uses(&self) -> Vec<bool> {
        let (mut parents, mut is_first) =
            (vec![None; self.nodes.len()], vec![false; self.nodes.len()]);
        for (index, split) in self.nodes.iter().enumerate().filter(|(_, node)| !node.is_leaf()) {
            let mut ancestors =
                std::iter::successors(parents[index], |&parent: &usize| parents[parent]);
            is_first[index] =
                ancestors.all(|ancestor| self.nodes[ancestor].feature() != split.feature());
            parents[split.left()..][..2].fill(Some(index));
        }
        is_first
    }

    /// Calls `visit` with every node from `start` down that some of `rows` reach, parents first, and
    /// with those rows. The order of `rows` is lost. `column` gives a feature's values.
    ///
    /// Dividing the rows node by node reads one column at a time with no branch per row, and hands
    /// each leaf all its rows at once.
    #[inline]
    pub(crate) fn route<'a>(
        &self,
        start: usize,
        column: impl Fn(usize) -> View<'a>,
        rows: &mut [u32],
        mut visit: impl FnMut(usize, &[u32]),
    ) {
        let mut pending = Vec::new();
        let mut next = (!rows.is_empty()).then_some((start, rows));
        while let Some((index, rows)) = next.or_else(|| pending.pop()) {
            visit(index, rows);
            let node = self.nodes[index];
            if node.is_leaf() {
                next = None;
                continue;
            }
            let mut n_left = 0;
            with_reader!(column(node.feature()), |read| for place in 0..rows.len() {
                let right = self.goes_right(node, read(rows[place]));
                rows.swap(place, n_left);
                n_left = select_unpredictable(right, n_left, n_left + 1);
            });
            let (left, right) = rows.split_at_mut(n_left);
            if !left.is_empty() && !right.is_empty() {
                pending.push((node.left() + 1, right));
                next = Some((node.left(), left));
            } else {
                let goes_right = left.is_empty();
                next = Some((
                    node.left() + usize::from(goes_right),
                    if goes_right { right } else { left },
                ));
            }
        }
    }
}
