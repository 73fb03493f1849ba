//! Sending rows down a tree.

use std::hint::select_unpredictable;

use super::Tree;
use crate::data::{Codes, Encoded, View, with_codes, with_reader};
use crate::simd::Width;

impl Tree {
    /// Per node, whether it splits a feature that none of its ancestors splits.
    pub(crate) fn first_uses(&self) -> Vec<bool> {
        let (mut parents, mut is_first) =
            (vec![None; self.nodes.len()], vec![false; self.nodes.len()]);
        for (index, split) in self.splits() {
            let mut ancestors =
                std::iter::successors(parents[index], |&parent: &usize| parents[parent]);
            is_first[index] =
                ancestors.all(|ancestor| self.nodes[ancestor].feature() != split.feature());
            parents[split.left()..][..2].fill(Some(index));
        }
        is_first
    }

    /// Sets `nodes` to the leaf of each position of the data that it was grown on. Each split reads a
    /// whole column, in vectors, which is the quickest way for a shallow tree.
    pub(crate) fn route_encoded(&self, data: &Encoded, width: Width, nodes: &mut [u16]) {
        nodes.fill(0);
        for (index, split) in self.splits() {
            let (index, feature, left) = (index as u16, split.feature(), split.left() as u16);
            let (column, mut first_right) = (&data.columns[feature], 0);
            let missing = column.n_levels;
            let moved = move |node: u16, right: bool| {
                select_unpredictable(node == index, left + u16::from(right), node)
            };
            if split.is_categorical() {
                let value = |code: u32| if code == missing { f64::NAN } else { f64::from(code) };
                let positions = nodes.iter_mut().zip(0..);
                with_codes!(column.codes, |code| for (node, position) in positions {
                    *node = moved(*node, self.goes_right(split, value(code(position))));
                });
                continue;
            }
            for step in (0..=missing.max(1).ilog2()).rev().map(|power| 1 << power) {
                let next = first_right + step;
                if next <= missing && data.value(feature, next - 1) <= split.value {
                    first_right = next;
                }
            }
            let n_right = missing + u32::from(!split.missing_left()) - first_right;
            match (&column.codes, u8::try_from(first_right), u8::try_from(n_right)) {
                (Codes::U8(codes), Ok(first), Ok(n_right)) => width.run_short(
                    #[inline(always)]
                    || divide_bytes(nodes, codes, [index, left], [first, n_right]),
                ),
                _ => with_codes!(column.codes, |code| for (node, position) in
                    nodes.iter_mut().zip(0..)
                {
                    *node = moved(*node, code(position).wrapping_sub(first_right) < n_right);
                }),
            }
        }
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
                let rows = if goes_right { right } else { left };
                next = Some((node.left() + usize::from(goes_right), rows));
            }
        }
    }
}

/// Moves the positions at node `from` to `left`, or to the next if their code is among the `n_right` from `first`.
#[inline(always)]
fn divide_bytes(
    nodes: &mut [u16],
    codes: &[u8],
    [from, left]: [u16; 2],
    [first, n_right]: [u8; 2],
) {
    for (node, code) in nodes.iter_mut().zip(codes) {
        let child = left + u16::from(code.wrapping_sub(first) < n_right);
        *node = select_unpredictable(*node == from, child, *node);
    }
}
