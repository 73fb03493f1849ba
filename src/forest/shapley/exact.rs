//! Exact Shapley values of a mean of leaves.
//!
//! A leaf sets one *condition* for each feature that is split above it. Let z be the share of the training
//! rows that the splits on a feature let through, and o be 1 if they let this row through and 0 if not.
//! The feature's Shapley value is the leaf's value times o − z, times the integral over t from 0 to 1 of
//! the product of o·t + z·(1 − t) over the other conditions. That is a polynomial, so a Gauss-Legendre rule
//! gives it exactly. The integral does not depend on the leaf's values, so one serves all of them.

use crate::data::{Aligned, View, with_reader};
use crate::error::Result;
use crate::forest::Predictor;
use crate::simd::{Width, each, grown, keep_loop};
use crate::stats::legendre::rule;
use crate::tree::Tree;
use crate::{job, memory, parallel};

/// So many rows, and so many of a leaf's values, are worked on side by side.
const ROWS: usize = 8;
const VALUES: usize = 4;
/// The integrals of so many leaves stay in the nearest caches.
const LEAVES_AT_ONCE: usize = 48;
/// Trees are prepared in batches of about this many bytes, so that memory does not grow with the forest.
const BATCH_BYTES: usize = 1 << 21;
const BYTES_PER_LEAF: usize = 300;
const MOST_TASK_ROWS: usize = 256;

type ByRowOfBlock = [f64; ROWS];

struct PreparedTree<'a> {
    tree: &'a Tree,
    /// The features that it splits, and for each node the index of its feature among them.
    columns: Vec<View<'a>>,
    column_of: Vec<u32>,
    /// For each split, the nearest node above or at it whose parent splits the same feature; or the root.
    previous: Vec<u32>,
    groups: Vec<LeafGroup>,
    expected: Vec<f64>,
}

#[derive(Default)]
struct LeafGroup {
    /// Those of each leaf in turn: the last node that the feature's splits lead to, and z.
    conditions: Vec<(u32, f64)>,
    n_conditions: Vec<usize>,
    /// For each condition, its feature, its leaf and its own index. They are sorted by feature.
    by_feature: Vec<[u32; 3]>,
    /// Each leaf's values over the number of trees, padded with zeros.
    values: Vec<[f64; VALUES]>,
}

#[derive(Default)]
struct Buffers {
    columns: Vec<ByRowOfBlock>,
    /// For each node, a bit for each row that meets the condition which ends there.
    met: Vec<u8>,
    weights: Vec<ByRowOfBlock>,
    /// For each of a leaf's conditions: o, its factor, and the product of the factors before it.
    factors: Vec<[ByRowOfBlock; 3]>,
}

/// The values by row, feature and number of the prediction; and the expected prediction.
pub(super) fn values(
    trees: &[Tree],
    predictor: &dyn Predictor,
    x: &Aligned,
) -> Result<(Vec<f64>, Vec<f64>)> {
    let (n_values, n_threads, width) =
        (predictor.n_values(), rayon::current_num_threads(), Width::best());
    let per_row = x.n_features() * n_values;
    let (mut values, mut expected) = (memory::matrix(x.n_rows(), per_row)?, vec![0.0; n_values]);
    let most_leaves = trees.iter().map(Tree::n_leaves).max().unwrap_or(1);
    let tree_bytes = most_leaves * (BYTES_PER_LEAF + 8 * n_values);
    let batch = (BATCH_BYTES / tree_bytes).max(n_threads);
    let what = || "the values of the leaves".into();
    memory::require(batch as u128 * tree_bytes as u128, what, "ask for fewer times")?;
    let task_rows = (x.n_rows() / (4 * n_threads)).clamp(1, MOST_TASK_ROWS).next_multiple_of(ROWS);
    let (mut rules, mut n_done) = (Vec::new(), 0);
    for batch in trees.chunks(batch) {
        let prepared =
            parallel::map(batch, |tree| PreparedTree::new(tree, predictor, x, trees.len()))?;
        let groups = prepared.iter().flat_map(|tree| &tree.groups);
        let most = groups.flat_map(|group| &group.n_conditions).max().map_or(0, |n| n.div_ceil(2));
        rules.extend((rules.len()..=most).map(rule));
        for tree in &prepared {
            crate::stats::linear::add_multiple(&mut expected, 1.0, &tree.expected);
        }
        parallel::map(values.chunks_mut(task_rows * per_row).enumerate(), |(task, values)| {
            let mut buffers = Buffers::default();
            for tree in &prepared {
                for (index, values) in values.chunks_mut(ROWS * per_row).enumerate() {
                    job::checkpoint()?;
                    tree.read_rows(task * task_rows + index * ROWS, x.n_rows(), &mut buffers);
                    width.run(
                        #[inline(always)]
                        || tree.add_to(values, [per_row, n_values], &rules, &mut buffers),
                    );
                }
            }
            Ok(())
        })?;
        // Progress is counted in rows, as it is for sampled values.
        let rows_done = |n_trees: usize| n_trees * x.n_rows() / trees.len();
        (rows_done(n_done)..rows_done(n_done + batch.len())).for_each(|_| job::advance());
        n_done += batch.len();
    }
    Ok((values, expected))
}

impl<'a> PreparedTree<'a> {
    fn new(
        tree: &'a Tree,
        predictor: &dyn Predictor,
        x: &'a Aligned,
        n_trees: usize,
    ) -> Result<Self> {
        let (n_nodes, sizes) = (tree.n_nodes(), tree.sizes(predictor.leaf_weight()));
        let mut features = Vec::from_iter(tree.splits().map(|(_, split)| split.feature()));
        features.sort_unstable();
        features.dedup();
        let mut prepared = Self {
            tree,
            columns: features.iter().map(|&feature| x.view(feature)).collect(),
            column_of: vec![0; n_nodes],
            previous: vec![0; n_nodes],
            groups: Vec::new(),
            expected: vec![0.0; predictor.n_values()],
        };
        let (mut parents, mut shares) = (vec![0; n_nodes], vec![1.0; n_nodes]);
        for (index, split) in tree.splits() {
            let mut previous = index;
            while previous > 0 && tree.nodes[parents[previous]].feature() != split.feature() {
                previous = parents[previous];
            }
            prepared.previous[index] = previous as u32;
            prepared.column_of[index] = features.partition_point(|&f| f < split.feature()) as u32;
            for child in [split.left(), split.left() + 1] {
                (parents[child], shares[child]) =
                    (index, shares[previous] * sizes[child] / sizes[index]);
            }
        }
        let leaves = Vec::from_iter(tree.leaves().map(|(node, _)| node));
        let (n_values, mut last_leaf_with) = (predictor.n_values(), vec![0; features.len()]);
        let n_parts = n_values.div_ceil(VALUES);
        for leaves in leaves.chunks(LEAVES_AT_ONCE) {
            job::checkpoint()?;
            let values = vec![[0.0; VALUES]; leaves.len() * n_parts];
            let mut group = LeafGroup { values, ..LeafGroup::default() };
            for (place, &leaf) in leaves.iter().enumerate() {
                let own = &mut group.values[place * n_parts..].as_flattened_mut()[..n_values];
                predictor.of_leaf(tree, leaf, own)?;
                for (value, expected) in own.iter_mut().zip(&mut prepared.expected) {
                    *value /= n_trees as f64;
                    *expected += *value * (sizes[leaf] / sizes[0]);
                }
                let (mut node, first) = (leaf, group.conditions.len());
                while node > 0 {
                    let column = prepared.column_of[parents[node]] as usize;
                    if std::mem::replace(&mut last_leaf_with[column], leaf) != leaf {
                        let entry = [features[column], place, group.conditions.len()];
                        group.by_feature.push(entry.map(|index| index as u32));
                        group.conditions.push((node as u32, shares[node]));
                    }
                    node = parents[node];
                }
                group.n_conditions.push(group.conditions.len() - first);
            }
            group.by_feature.sort_by_key(|entry| entry[0]);
            prepared.groups.push(group);
        }
        Ok(prepared)
    }

    /// Reads its features in the rows from `first`. Past the end, the last row is repeated.
    fn read_rows(&self, first: usize, n_rows: usize, buffers: &mut Buffers) {
        let rows: [u32; ROWS] = each(|lane| (first + lane).min(n_rows - 1) as u32);
        let columns = grown(&mut buffers.columns, self.columns.len());
        for (values, &column) in columns.iter_mut().zip(&self.columns) {
            *values = with_reader!(column, |read| rows.map(read));
        }
    }

    /// Adds its Shapley values to those of the rows that were read.
    #[inline(always)]
    fn add_to(
        &self,
        values: &mut [f64],
        [per_row, n_values]: [usize; 2],
        rules: &[Vec<(f64, f64)>],
        Buffers { columns, met, weights, factors }: &mut Buffers,
    ) {
        let met = grown(met, self.tree.n_nodes());
        met[0] = u8::MAX;
        for (index, &split) in self.tree.nodes.iter().enumerate() {
            if !split.is_leaf() {
                let (column, mut right) = (&columns[self.column_of[index] as usize], 0);
                for (lane, &value) in column.iter().enumerate() {
                    right |= u8::from(self.tree.goes_right(split, value)) << lane;
                }
                let before = met[self.previous[index] as usize];
                [met[split.left()], met[split.left() + 1]] = [before & !right, before & right];
            }
        }
        for group in &self.groups {
            let (weights, mut first) = (grown(weights, group.conditions.len()), 0);
            for &n in &group.n_conditions {
                let (own, rule) = (first..first + n, &rules[n.div_ceil(2)]);
                let conditions = &group.conditions[own.clone()];
                integrate(conditions, met, rule, grown(factors, n), &mut weights[own]);
                first += n;
            }
            group.add_products(weights, values, [per_row, n_values]);
        }
    }
}

/// Sets each condition's weight, by which the leaf's values are multiplied to give its Shapley values.
#[inline(always)]
fn integrate(
    conditions: &[(u32, f64)],
    met: &[u8],
    rule: &[(f64, f64)],
    factors: &mut [[ByRowOfBlock; 3]],
    weights: &mut [ByRowOfBlock],
) {
    for ((&(node, _), [is_met, ..]), weight) in
        conditions.iter().zip(&mut *factors).zip(&mut *weights)
    {
        (*is_met, *weight) = (BITS[usize::from(met[node as usize])], [0.0; ROWS]);
    }
    for &(t, weight_of_t) in rule {
        let (mut product, mut later) = ([weight_of_t; ROWS], [1.0; ROWS]);
        for (&(_, share), [is_met, factor, earlier]) in conditions.iter().zip(&mut *factors) {
            let unknown = share * (1.0 - t);
            (*factor, *earlier) = (each(|row| is_met[row] * t + unknown), product);
            product = each(|row| product[row] * factor[row]);
            keep_loop();
        }
        for ([_, factor, earlier], weight) in factors.iter().zip(&mut *weights).rev() {
            *weight = each(|row| weight[row] + earlier[row] * later[row]);
            later = each(|row| later[row] * factor[row]);
            keep_loop();
        }
    }
    for ((&(_, share), [is_met, ..]), weight) in conditions.iter().zip(&*factors).zip(weights) {
        *weight = each(|row| weight[row] * (is_met[row] - share));
        keep_loop();
    }
}

impl LeafGroup {
    /// Adds each condition's weights times its leaf's values to its feature's Shapley values.
    #[inline(always)]
    fn add_products(
        &self,
        weights: &[ByRowOfBlock],
        result: &mut [f64],
        [per_row, n_values]: [usize; 2],
    ) {
        let n_parts = n_values.div_ceil(VALUES);
        for entries in self.by_feature.chunk_by(|a, b| a[0] == b[0]) {
            for part in 0..n_parts {
                let mut sums = [[0.0; VALUES]; ROWS];
                for &[_, leaf, condition] in entries {
                    let values = self.values[leaf as usize * n_parts + part];
                    for (sums, weight) in sums.iter_mut().zip(weights[condition as usize]) {
                        *sums = each(|place| sums[place] + weight * values[place]);
                    }
                    keep_loop();
                }
                let start = entries[0][0] as usize * n_values;
                for (result, sums) in result.chunks_exact_mut(per_row).zip(&sums) {
                    let own = &mut result[start + part * VALUES..start + n_values];
                    match own.first_chunk_mut::<VALUES>() {
                        Some(own) => *own = each(|place| own[place] + sums[place]),
                        None => own.iter_mut().zip(sums).for_each(|(own, sum)| *own += sum),
                    }
                }
            }
        }
    }
}

/// The bits of each byte, as zeros and ones.
static BITS: [ByRowOfBlock; 256] = {
    let (mut table, mut index) = ([[0.0; ROWS]; 256], 0);
    while index < 256 * ROWS {
        table[index / ROWS][index % ROWS] = ((index / ROWS) >> (index % ROWS) & 1) as f64;
        index += 1;
    }
    table
};
