//! A prediction's formula as plain data, from which Python writes an ONNX graph.

use numpy::IntoPyArray;
use pyo3::prelude::*;

use super::convert::{Dict, fields, to_json};
use super::model::PyModel;
use super::predict::{PyQuantity, shaped};
use super::runtime::Runtime;
use crate::error::Error;
use crate::tree::Tree;

/// A sum: the index of its trees, its leaves' numbers one after another, their length, and its lines as JSON.
type Exported = (usize, Vec<f64>, usize, String);

/// The shape of a row's result, the steps as JSON, the sums, and each distinct list of trees. It fails
/// before it makes tables of more than `most_bytes`.
#[pyfunction]
pub fn formula(
    py: Python,
    model: &PyModel,
    quantity: &PyQuantity,
    most_bytes: usize,
    runtime: Runtime,
) -> Dict {
    let estimator = model.estimator();
    let (axes, steps, sums, forests) = runtime.run(py, || {
        let predictor = estimator.predictor(&quantity.0)?;
        let program = predictor.formula(&estimator.ensemble().trees)?.program();
        let n_leaves = |trees: &[Tree]| trees.iter().map(Tree::n_leaves).sum::<usize>() as f64;
        let bytes: f64 = program.sums.iter().map(|sum| 8.0 * n_leaves(sum.trees) * sum.len as f64).sum();
        if bytes > most_bytes as f64 {
            return Err(Error::Shape(format!(
                "the leaves alone would take {:.1} GB, and an ONNX file holds at most 2; ask for fewer or \
                 earlier times, or fit with a lower n_estimators or a larger min_samples_leaf",
                bytes / 1e9
            )));
        }
        let (mut distinct, mut sums) = (Vec::<&[Tree]>::new(), Vec::<Exported>::new());
        for sum in &program.sums {
            let known = distinct.iter().position(|&trees| std::ptr::eq(trees, sum.trees));
            sums.push((known.unwrap_or(distinct.len()), sum.tables(Ok)?.concat(), sum.len, to_json(&sum.lines)?));
            distinct.extend(known.is_none().then_some(sum.trees));
        }
        let forests = Vec::from_iter(distinct.into_iter().map(FlatTrees::new));
        Ok((predictor.axes(), to_json(&program.steps)?, sums, forests))
    })?;
    let sum = |(trees, table, len, lines): Exported| {
        Ok((trees, shaped(py, &[table.len() / len, len], table)?, lines))
    };
    let sums = sums.into_iter().map(sum).collect::<PyResult<Vec<_>>>()?;
    let forests =
        forests.into_iter().map(|trees| trees.into_dict(py)).collect::<PyResult<Vec<_>>>()?;
    fields! { py, axes: axes, steps: steps, sums: sums, forests: forests }
}

/// The splits of several trees in one list. A child or a root is the index of a split, or the complement
/// of a leaf's row in the table.
#[derive(Default)]
struct FlatTrees {
    roots: Vec<i64>,
    /// For each split: its feature, its left and right child, and 1 if a missing value goes left.
    splits: Vec<[i64; 4]>,
    thresholds: Vec<f64>,
    /// For each split of unordered levels: its index, and the bits of the levels that go right.
    level_sets: Vec<(usize, Vec<u64>)>,
}

impl FlatTrees {
    fn new(trees: &[Tree]) -> Self {
        let (mut flat, mut n_leaves) = (Self::default(), 0);
        for tree in trees {
            let first = flat.splits.len();
            let place = |node: usize| match tree.nodes[node] {
                leaf if leaf.is_leaf() => !(n_leaves + i64::from(leaf.link)),
                split => (first + split.split_index()) as i64,
            };
            flat.roots.push(place(0));
            let mut splits = Vec::from_iter(tree.nodes.iter().filter(|node| !node.is_leaf()));
            splits.sort_unstable_by_key(|split| split.split_index());
            for split in splits {
                if split.is_categorical() {
                    flat.level_sets
                        .push((flat.splits.len(), tree.level_sets[split.value as usize].to_vec()));
                }
                let (left, right) = (place(split.left()), place(split.left() + 1));
                let missing_left = split.missing_left().into();
                flat.splits.push([split.feature() as i64, left, right, missing_left]);
                flat.thresholds.push(split.value);
            }
            n_leaves += tree.n_leaves() as i64;
        }
        flat
    }

    fn into_dict(self, py: Python) -> Dict {
        fields! { py,
            roots: self.roots.into_pyarray(py),
            splits: self.splits.into_flattened().into_pyarray(py),
            thresholds: self.thresholds.into_pyarray(py),
            level_sets: self.level_sets,
        }
    }
}
