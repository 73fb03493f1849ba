//! Checks on a model that was read, so that no file can make a later call panic or hang.

use crate::data::Schema;
use crate::forest::Forest;
use crate::stats::kaplan_meier::Step;
use crate::tree::{Draft, Node, Tree};

type Checked = Result<(), &'static str>;

fn ensure(holds: bool, problem: &'static str) -> Checked {
    if holds { Ok(()) } else { Err(problem) }
}

pub(super) fn forest(forest: &Forest) -> Checked {
    let Forest { header, times, weights, trees } = forest;
    let schema = &header.schema;
    ensure(header.options.validate().is_ok(), "an option is out of range")?;
    ensure(
        (1..=i32::MAX as usize).contains(&schema.n_columns),
        "the number of features is out of range",
    )?;
    ensure(
        [0, schema.n_columns].contains(&schema.names.len()),
        "the names do not match the features",
    )?;
    ensure(
        schema.last_described_column() < Some(schema.n_columns),
        "a feature that does not exist is described",
    )?;
    ensure((1..=header.n_rows).contains(&times.len()), "the times do not match the rows")?;
    ensure(times.has_event.len() == times.len(), "the events do not match the times")?;
    ensure(times.is_sorted_by(|a, b| a < b), "the times are out of order")?;
    let is_time = |time: &f64| time.is_finite() && *time >= 0.0;
    ensure(times.iter().all(is_time) && is_time(&times.tolerance), "a time is out of range")?;
    ensure(
        weights.as_ref().is_none_or(|weights| weights.len() == header.n_rows),
        "the weights do not match the rows",
    )?;
    trees.iter().try_for_each(|one| tree(one, schema, times.len()))
}

pub(super) fn draft(draft: &Draft, schema: &Schema, n_times: usize, n_alphas: usize) -> Checked {
    let Draft { tree: grown, stops } = draft;
    tree(grown, schema, n_times)?;
    ensure(
        stops.len() == if n_alphas > 1 { grown.evidence.len() } else { 0 },
        "a tree was grown for other alphas",
    )?;
    let mut inherited = vec![0; grown.nodes.len()];
    for index in
        (0..grown.nodes.len()).filter(|&index| n_alphas > 1 && !grown.nodes[index].is_leaf())
    {
        let (until, curve) = draft.leaf_until(index, n_alphas);
        let has_curve =
            until == inherited[index] || (curve as usize) < grown.curve_bounds.len() - 1;
        ensure(
            (inherited[index]..n_alphas).contains(&until) && has_curve,
            "a tree cannot be pruned",
        )?;
        inherited[grown.nodes[index].left()..][..2].fill(until);
    }
    Ok(())
}

fn tree(tree: &Tree, schema: &Schema, n_times: usize) -> Checked {
    let Tree { nodes, n_samples, evidence, level_sets, curve_bounds, steps } = tree;
    ensure(
        nodes.len() == 2 * evidence.len() + 1 && nodes.len() == n_samples.len(),
        "a tree's arrays differ in length",
    )?;
    ensure(
        curve_bounds.is_sorted() && curve_bounds.last() == Some(&(steps.len() as u32)),
        "a tree's curves overlap",
    )?;
    let n_curves = curve_bounds.len() as u32 - 1;
    (0..n_curves).try_for_each(|index| curve(tree.curve(index), n_times))?;
    let mut is_claimed = vec![false; evidence.len()];
    for (index, &node) in nodes.iter().enumerate() {
        if node.is_leaf() {
            ensure(node.link < n_curves && node.value.is_finite(), "a leaf has no curve")?;
            continue;
        }
        let fits = node.left() > index && node.left() % 2 == 1 && node.left() < nodes.len();
        ensure(
            fits && !std::mem::replace(&mut is_claimed[node.split_index()], true),
            "the nodes do not form a tree",
        )?;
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

fn curve(steps: &[Step], n_times: usize) -> Checked {
    let in_range = |step: &Step| {
        (step.time_rank as usize) < n_times
            && (0.0..=1.0).contains(&{ step.survival })
            && (0.0..31.0).contains(&{ step.hazard })
    };
    let in_order = |a: &Step, b: &Step| {
        a.time_rank < b.time_rank && a.survival >= b.survival && a.hazard <= b.hazard
    };
    ensure(
        steps.iter().all(in_range) && steps.is_sorted_by(in_order),
        "a curve is not a survival curve",
    )
}
