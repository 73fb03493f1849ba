//! Checks on a model that was read, so that no file can make a later call panic or hang.

use crate::data::Schema;
use crate::error::{Checked, ensure};
use crate::forest::Ensemble;
use crate::tree::{Node, Tree};

pub(super) fn ensemble(ensemble: &Ensemble) -> Checked {
    let Ensemble { header, sampling, trees, row_hashes, .. } = ensemble;
    let schema = &header.schema;
    ensure(header.options.validate().is_ok(), "an option is out of range")?;
    let is_size = |size: usize| (1..=i32::MAX as usize).contains(&size);
    ensure(is_size(schema.n_columns), "the number of features is out of range")?;
    ensure(is_size(header.n_rows), "the number of rows is out of range")?;
    let are_named = [0, schema.n_columns].contains(&schema.names.len());
    ensure(are_named, "the names do not match the features")?;
    let do_exist = schema.categories.keys().last() < Some(&schema.n_columns);
    ensure(do_exist, "a feature that does not exist is described")?;
    let has_reference =
        schema.categories.values().all(|own| own.reference < own.labels.len().max(1));
    ensure(has_reference, "a reference level does not exist")?;
    ensure(
        sampling.weights.as_ref().is_none_or(|weights| weights.len() == header.n_rows)
            && sampling.clusters.as_ref().is_none_or(|clusters| clusters.len() == header.n_rows),
        "the weights or clusters do not match the rows",
    )?;
    let are_numbered =
        sampling.clusters.iter().flatten().all(|&own| (own as usize) < header.n_rows);
    ensure(are_numbered, "a cluster's number is out of range")?;
    let are_of_rows = [0, header.n_rows].contains(&row_hashes.0.len());
    ensure(are_of_rows, "the hashes do not match the rows")?;
    trees.iter().try_for_each(|one| tree(one, schema))
}

pub(super) fn tree(tree: &Tree, schema: &Schema) -> Checked {
    let Tree { nodes, n_samples, evidence, level_sets, record_bounds, records } = tree;
    let are_alike = nodes.len() == 2 * evidence.len() + 1 && nodes.len() == n_samples.len();
    ensure(are_alike, "a tree's arrays differ in length")?;
    let are_bounds =
        record_bounds.is_sorted() && record_bounds.last() == Some(&(records.len() as u32));
    ensure(are_bounds, "a tree's leaves overlap")?;
    let mut is_claimed = vec![false; evidence.len()];
    for (index, &node) in nodes.iter().enumerate() {
        if node.is_leaf() {
            let has_record = (node.link as usize) < tree.n_leaves() && node.value.is_finite();
            ensure(has_record, "a leaf has no record")?;
            continue;
        }
        let fits = node.left() > index && node.left() % 2 == 1 && node.left() < nodes.len();
        let is_new = fits && !std::mem::replace(&mut is_claimed[node.split_index()], true);
        ensure(is_new, "the nodes do not form a tree")?;
        split(node, level_sets, schema)?;
    }
    ensure(!is_claimed.contains(&false), "a node has no parent")
}

fn split(node: Node, level_sets: &[Box<[u64]>], schema: &Schema) -> Checked {
    ensure(node.feature() < schema.n_columns && !node.value.is_nan(), "a split is out of range")?;
    let words_needed = schema.unordered_levels(node.feature()).map(|levels| levels / 64 + 1);
    let words = node
        .is_categorical()
        .then(|| level_sets.get(node.value as usize).map_or(0, |set| set.len()));
    ensure(words == words_needed, "a split does not match its feature's levels")
}
