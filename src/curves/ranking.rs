//! Ranking the training rows out of bag.
//!
//! A row's out-of-bag risk has seen every outcome but its own, which ranks neighbours the wrong way
//! round. Centring each tree removes most of that, and leaving out both rows of a pair all of it.

use std::ops::Range;

use super::leaves::LeafRisks;
use super::{Curves, Reading};
use crate::data::Sample;
use crate::error::Result;
use crate::events::{Intervals, OnTimeline, Outcome, Timeline};
use crate::forest::{Pass, TreeRisks};
use crate::metrics::harrell_among;
use crate::rng::{Rng, contains};
use crate::simd::{LANES, Width, each};
use crate::study::{N_FOLDS, weight_of};
use crate::{job, parallel};

/// Rows are compared within random groups, sized to give about this many pairs in all.
const PAIRS: usize = 1 << 20;
const SMALLEST_GROUP: usize = 16;
const LARGEST_GROUP: usize = 2048;
const ROWS_AT_ONCE: usize = 32;
/// More trees than this would take more memory, and hardly change the result.
const MOST_TREES: usize = 2048;

/// Compares each two of `rows` by the trees that saw neither. `None` if no comparable pair has one.
pub(super) fn concordance_by_pairs(
    pass: &Pass,
    risk: &LeafRisks,
    y: &Outcome,
    rivals: &[bool],
    rows: &[u32],
) -> Result<Option<f64>> {
    let timeline = Timeline::of_rows(y, rows);
    let mut samples = timeline.samples.clone();
    Rng::new(0).shuffle(&mut samples);
    let n_events = samples.iter().filter(|sample| sample.event()).count();
    let most_rows = (2 * PAIRS / n_events.max(1)).clamp(SMALLEST_GROUP, LARGEST_GROUP);
    let group_rows = samples.len().div_ceil(samples.len().div_ceil(most_rows));
    let count = |group: &mut [Sample]| {
        let row_of = |sample: &Sample| timeline.rows[sample.position() as usize];
        group.sort_unstable_by_key(row_of);
        let rows: Vec<_> = group.iter().map(row_of).collect();
        let is_rival = |sample: &Sample| rivals[row_of(sample) as usize];
        count_pairs(group, (&timeline, y.intervals()), &risks(pass, risk, &rows)?, is_rival)
    };
    let counts = parallel::map(samples.chunks_mut(group_rows), count)?;
    let [halves, pairs] = counts.into_iter().fold([0.0; 2], add);
    Ok((pairs > 0.0).then(|| halves / (2.0 * pairs)))
}

/// Each tree's chance of a cause by the grid's one time, for the rows of a pass out of bag.
pub(super) fn tree_risks(curves: &dyn Curves, spared: Reading) -> Result<Option<TreeRisks>> {
    let pass = spared.pass;
    let Some(out_of_bag) = pass.out_of_bag else { return Ok(None) };
    let Some(shares) = curves.shares_of_forest(spared)? else { return Ok(None) };
    let (forest, n_trees) = (curves.forest(), pass.trees.len());
    // Pooled curves are no mean over the trees. They are made straight at the curve of all the trees, which is
    // the same for rows with equal columns.
    let routed = Pass { out_of_bag: pass.out_of_bag.filter(|_| !forest.is_pooled()), ..*pass };
    let spared = Reading { pass: &routed, ..spared };
    let pooled = forest.is_pooled().then(|| forest.at(spared)).transpose()?;
    let (terms, stride) = (forest.terms(spared)?, n_trees.min(MOST_TREES).next_multiple_of(LANES));
    let values = routed.by_blocks(stride, n_trees, &|block, values: &mut [f32]| {
        let mut nodes = vec![0; block.len() * n_trees];
        routed.find_leaves(block.clone(), &mut nodes)?;
        let rows = block.zip(nodes.chunks(n_trees));
        for ((row, nodes), values) in rows.zip(values.chunks_mut(stride)) {
            terms(row, nodes, &mut |term| {
                let mean = || (0..n_trees).map(term).sum::<f64>() / n_trees as f64;
                let shift = pooled.as_ref().map_or(0.0, |curves| curves[row] - mean());
                // The small number keeps a risk of 0 apart from none.
                for (tree, value) in values.iter_mut().enumerate() {
                    let is_unseen = tree < n_trees && contains(out_of_bag.unseen_by(tree), row);
                    *value =
                        if is_unseen { (1.0 - shift - term(tree)) as f32 + 1e-30 } else { 0.0 };
                }
                Ok(())
            })?;
        }
        Ok(())
    })?;
    Ok(Some(TreeRisks { values, stride, shares, width: Width::best() }))
}

/// Compares only rows of the same fold, as they are predicted by one fit that saw neither. `risks` are those of `rows`.
pub(super) fn concordance_in_folds(
    folds: &[u8],
    risks: &[f64],
    y: &Outcome,
    rivals: &[bool],
    rows: &[u32],
) -> Result<Option<f64>> {
    let (mut sum, mut total) = (0.0, 0.0);
    for fold in 0..N_FOLDS as u8 {
        let own = rows.iter().zip(risks).filter(|(row, _)| folds[**row as usize] == fold);
        let (rows, risks): (Vec<u32>, Vec<f64>) = own.unzip();
        if let Some(index) = harrell_among(y, rivals, &rows, &risks)? {
            let cases =
                rows.iter().filter(|&&row| y.event()[row as usize] && !rivals[row as usize]);
            let weight: f64 = cases.map(|&row| weight_of(y.weights(), row)).sum();
            (sum, total) = (sum + weight * index, total + weight);
        }
    }
    Ok((total > 0.0).then(|| sum / total))
}

/// For each of `rows`, which are increasing, its risk in each tree; NaN where the tree saw it.
fn risks(pass: &Pass, risk: &LeafRisks, rows: &[u32]) -> Result<Vec<f32>> {
    let trees = &pass.trees[..pass.trees.len().min(MOST_TREES)];
    let column = |feature| pass.x.view(feature);
    let stride = trees.len().next_multiple_of(LANES);
    let (mut risks, mut unseen) = (vec![f32::NAN; rows.len() * stride], Vec::new());
    for (index, tree) in trees.iter().enumerate() {
        job::checkpoint()?;
        pass.rows_of(index, rows.iter().map(|&row| row as usize), &mut unseen);
        tree.route(0, column, &mut unseen, |node, arrived| {
            for row in arrived.iter().filter(|_| tree.nodes[node].is_leaf()) {
                let place = rows.partition_point(|other| other < row);
                risks[place * stride + index] = risk.at(index, node) as f32;
            }
        });
    }
    Ok(risks)
}

/// Two for each concordant pair and one for each tied one; and the number of pairs. A pair counts by
/// the product of its weights.
fn count_pairs(
    group: &[Sample],
    (timeline, intervals): (&Timeline, Option<&Intervals>),
    risks: &[f32],
    is_rival: impl Fn(&Sample) -> bool + Sync,
) -> Result<[f64; 2]> {
    let (width, stride) = (Width::best(), risks.len() / group.len());
    let of_first = |index: usize| {
        let (first, first_risks) = (&group[index], &risks[index * stride..][..stride]);
        let outlives = |other: &Sample| {
            if let Some(Intervals { lower, upper }) = intervals {
                let [own, other] =
                    [first, other].map(|own| timeline.rows[own.position() as usize] as usize);
                return lower[other] >= upper[own] && upper[other] > upper[own];
            }
            let is_longer = (other.time_rank(), !other.event()) > (first.time_rank(), false);
            (is_longer || is_rival(other)) && timeline.first_rank(*other) <= first.time_rank()
        };
        if !first.event() || is_rival(first) {
            return [0.0; 2];
        }
        let mut counts = [0.0; 2];
        for (other, risks) in group.iter().zip(risks.chunks(stride)).filter(|(s, _)| outlives(s)) {
            let excess = width.run(
                #[inline(always)]
                || excess(first_risks, risks),
            );
            if let Some(excess) = excess {
                let weight = timeline.weight(*first) * timeline.weight(*other);
                let halves = u8::from(excess >= 0.0) + u8::from(excess > 0.0);
                counts = add(counts, [weight * f64::from(halves), weight]);
            }
        }
        counts
    };
    let of_range = |firsts: Range<usize>| Ok(firsts.map(of_first).fold([0.0; 2], add));
    let counts = parallel::map(parallel::ranges(group.len(), ROWS_AT_ONCE), of_range)?;
    Ok(counts.into_iter().fold([0.0; 2], add))
}

/// The sum of the differences over the trees that saw neither row, if there are any.
#[inline(always)]
fn excess(first: &[f32], second: &[f32]) -> Option<f32> {
    let (mut sums, mut votes) = ([0.0; LANES], [0u32; LANES]);
    for (first, second) in first.as_chunks::<LANES>().0.iter().zip(second.as_chunks::<LANES>().0) {
        let difference: [f32; LANES] = each(|lane| first[lane] - second[lane]);
        let counts = |lane: usize| !difference[lane].is_nan();
        sums = each(|lane| sums[lane] + if counts(lane) { difference[lane] } else { 0.0 });
        votes = each(|lane| votes[lane] + u32::from(counts(lane)));
    }
    (votes != [0; LANES]).then(|| sums.iter().sum())
}

fn add(first: [f64; 2], second: [f64; 2]) -> [f64; 2] {
    each(|index| first[index] + second[index])
}
