//! Ranking the training rows out of bag.
//!
//! A row's out-of-bag risk has seen every outcome but its own, which ranks neighbours the wrong way
//! round. Centring each tree removes most of that, and leaving out both rows of a pair all of it.

use rayon::prelude::*;

use crate::data::Sample;
use crate::error::Result;
use crate::forest::Pass;
use crate::job;
use crate::rng::Rng;
use crate::simd::{LANES, Width, each};
use crate::stats::{Outcome, Timeline};
use crate::tree::Tree;

/// Rows are compared within random groups, sized to give about this many pairs in all.
const PAIRS: usize = 1 << 20;
const GROUP_ROWS: [usize; 2] = [16, 2048];
/// More trees would only take more memory.
const MOST_TREES: usize = 2048;

/// The risk at a node of the tree with this index.
pub(crate) type LeafRisk<'a> = dyn Fn(usize, usize) -> f64 + Sync + 'a;
/// An outcome, which of its rows had an event of another cause, and the rows to be ranked.
type Ranked<'a> = (&'a Outcome, &'a [bool], &'a [u32]);

/// The risk, with each tree's mean over its own rows moved to the mean of all trees.
pub(crate) fn centred_risk(pass: &Pass, risk: &LeafRisk) -> Result<Vec<f64>> {
    let centre = |(index, tree): (usize, &Tree)| -> f64 {
        let leaves = (0..tree.n_nodes()).filter(|&node| tree.nodes[node].is_leaf());
        let n = f64::from(tree.n_samples[0].max(1));
        leaves.map(|leaf| risk(index, leaf) * (f64::from(tree.n_samples[leaf]) / n)).sum()
    };
    let centres: Vec<_> = pass.trees.iter().enumerate().map(centre).collect();
    let common = centres.iter().sum::<f64>() / centres.len() as f64;
    let excess = pass.mean(|leaf| risk(leaf.tree_index, leaf.node) - centres[leaf.tree_index])?;
    Ok(excess.iter().map(|excess| common + excess).collect())
}

/// The higher of the concordance that `by_row` gives for the centred risks, and that by pairs. Each
/// errs low, one for a row's own outcome and the other for having few trees.
pub(crate) fn concordance(
    pass: &Pass,
    risk: &LeafRisk,
    ranked: Ranked,
    by_row: impl FnOnce(&[f64]) -> Result<Option<f64>>,
) -> Result<Option<f64>> {
    let centred = centred_risk(pass, risk)?;
    let by_row = by_row(&ranked.2.iter().map(|&row| centred[row as usize]).collect::<Vec<_>>())?;
    Ok(by_row.into_iter().chain(by_pair(pass, risk, ranked)?).reduce(f64::max))
}

/// Compares two rows by the trees that saw neither. `None` if no comparable pair has one.
fn by_pair(pass: &Pass, risk: &LeafRisk, (y, rivals, rows): Ranked) -> Result<Option<f64>> {
    let timeline = Timeline::of_rows(y, rows.iter().copied());
    let mut samples = timeline.samples.clone();
    Rng::new(0).shuffle(&mut samples);
    let n_events = samples.iter().filter(|sample| sample.event()).count();
    let most_rows = (2 * PAIRS / n_events.max(1)).clamp(GROUP_ROWS[0], GROUP_ROWS[1]);
    let group_rows = samples.len().div_ceil(samples.len().div_ceil(most_rows));
    let count = |group: &mut [Sample]| {
        let row_of = |sample: &Sample| timeline.rows[sample.position() as usize];
        group.sort_unstable_by_key(row_of);
        let rows: Vec<_> = group.iter().map(row_of).collect();
        Ok(count_pairs(group, &timeline, &risks(pass, risk, &rows)?, |sample| {
            rivals[row_of(sample) as usize]
        }))
    };
    let counts: Vec<_> = samples.par_chunks_mut(group_rows).map(count).collect::<Result<_>>()?;
    let [halves, pairs] = counts.into_iter().fold([0; 2], add);
    Ok((pairs > 0).then(|| halves as f64 / (2 * pairs) as f64))
}

/// For each of `rows`, which are increasing, its risk in each tree; NaN where the tree saw it.
fn risks(pass: &Pass, risk: &LeafRisk, rows: &[u32]) -> Result<Vec<f32>> {
    let (trees, x) = (&pass.trees[..pass.trees.len().min(MOST_TREES)], pass.x);
    let stride = trees.len().next_multiple_of(LANES);
    let (mut risks, mut unseen) = (vec![f32::NAN; rows.len() * stride], Vec::new());
    for (index, tree) in trees.iter().enumerate() {
        job::checkpoint()?;
        pass.rows_of(index, rows.iter().map(|&row| row as usize), &mut unseen);
        tree.route(
            0,
            |feature| x.view(feature),
            &mut unseen,
            |node, arrived| {
                for row in arrived.iter().filter(|_| tree.nodes[node].is_leaf()) {
                    let place = rows.partition_point(|other| other < row);
                    risks[place * stride + index] = risk(index, node) as f32;
                }
            },
        );
    }
    Ok(risks)
}

/// Two for each concordant pair and one for each tied one; and the number of pairs.
fn count_pairs(
    group: &[Sample],
    timeline: &Timeline,
    risks: &[f32],
    is_rival: impl Fn(&Sample) -> bool + Sync,
) -> [u64; 2] {
    let (width, stride) = (Width::best(), risks.len() / group.len());
    let of_first = |(first, first_risks): (&Sample, &[f32])| {
        let outlives = |other: &Sample| {
            let is_longer = (other.time_rank(), !other.event()) > (first.time_rank(), false);
            (is_longer || is_rival(other)) && timeline.first_rank(*other) <= first.time_rank()
        };
        if !first.event() || is_rival(first) {
            return [0; 2];
        }
        let mut counts = [0; 2];
        for (_, risks) in group.iter().zip(risks.chunks(stride)).filter(|(s, _)| outlives(s)) {
            let excess = width.run(
                #[inline(always)]
                || excess(first_risks, risks),
            );
            if let Some(excess) = excess {
                counts = add(counts, [u64::from(excess >= 0.0) + u64::from(excess > 0.0), 1]);
            }
        }
        counts
    };
    group.par_iter().zip(risks.par_chunks(stride)).map(of_first).reduce(|| [0; 2], add)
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

fn add(first: [u64; 2], second: [u64; 2]) -> [u64; 2] {
    each(|index| first[index] + second[index])
}
