//! The leaves of a forest with delayed entry, and the curves that come from pooling them.
//!
//! A small leaf's risk set is often empty or a single row, which would ruin a mean of curves. So the
//! leaves' events and rows at risk are added up, each over its leaf's size, and the curve is the
//! product limit of the sums. That needs a leaf's rows at risk at every event time, not just its own.

use std::ops::Range;

use super::Leaves;
use crate::curves::curve::{Finish, Reading};
use crate::data::Sample;
use crate::error::Result;
use crate::events::counts::{Count, with_changes};
use crate::events::{Cause, OnTimeline, ProductLimit, Step, TimeGrid, Timeline, Times};
use crate::forest::Formula;
use crate::tree::{Tree, in_units};

/// Each leaf is weighted by this number over its size, so that sums are integers and exact in any order.
const WHOLE: i64 = 1 << 42;

/// For each rank, and one past the last, the first rank from it on that has an event.
pub(crate) fn next_events(times: &Times) -> Vec<Option<u32>> {
    let mut next = vec![None; times.len() + 1];
    for rank in (0..times.len()).rev() {
        next[rank] = if times.has_event[rank] { Some(rank as u32) } else { next[rank + 1] };
    }
    next
}

/// A count for each of a leaf's events, and one without events for each other event time by which
/// its rows at risk have changed. Given the `total` weight of the leaf, they are in units of weight.
pub(crate) fn count_for_pooling(
    samples: &[Sample],
    timeline: &Timeline,
    total: Option<f64>,
    next_events: &[Option<u32>],
    counts: &mut Vec<Count>,
) {
    let Some(total) = total else {
        return count_moves(samples, timeline, next_events, |key, _| key, |&key| (key, 1), counts);
    };
    let pack = |key, sample| (key, in_units(timeline.weight(sample), total));
    count_moves(samples, timeline, next_events, pack, |&pair| pair, counts);
}

/// A *move* is a row's entry, exit or event. `pack` makes one from its key and its sample, and
/// `unpack` gives its key and its size.
fn count_moves<Move: Ord>(
    samples: &[Sample],
    timeline: &Timeline,
    next_events: &[Option<u32>],
    pack: impl Fn(u64, Sample) -> Move,
    unpack: impl Fn(&Move) -> (u64, u32),
    counts: &mut Vec<Count>,
) {
    // A key is a rank in the high half and one of these codes in the low half, so that sorting puts
    // the moves of one time in this order. An event adds its cause to its code.
    const ENTRY: u32 = 0;
    const EXIT: u32 = 1;
    const EVENT: u32 = 2;
    let mut moves = Vec::with_capacity(2 * samples.len());
    for &sample in samples {
        // A move after the last event changes no count, and is left out.
        let at_next_event = |rank: u32, code: u32| {
            Some(pack(u64::from(next_events[rank as usize]?) << 32 | u64::from(code), sample))
        };
        moves.extend(at_next_event(timeline.first_rank(sample), ENTRY));
        moves.extend(match sample.event() {
            true => at_next_event(sample.time_rank(), EVENT + timeline.cause(sample)),
            false => at_next_event(sample.time_rank() + 1, EXIT),
        });
    }
    moves.sort_unstable();
    counts.clear();
    let (rank, code) =
        (|one: &Move| (unpack(one).0 >> 32) as u32, |one: &Move| unpack(one).0 as u32);
    let (size, mut left) = (|moves: &[Move]| moves.iter().map(|one| unpack(one).1).sum::<u32>(), 0);
    for moves in moves.chunk_by(|a, b| rank(a) == rank(b)) {
        let [entries, others] =
            [EXIT, EVENT].map(|end| moves.partition_point(|one| code(one) < end));
        let at_risk = left + size(&moves[..entries]) - size(&moves[entries..others]);
        let (time_rank, events) = (rank(&moves[0]), &moves[others..]);
        counts.extend(events.chunk_by(|a, b| code(a) == code(b)).map(|same| Count {
            time_rank,
            at_risk,
            events: size(same),
            cause: code(&same[0]) - EVENT,
        }));
        if events.is_empty() && at_risk != left {
            counts.push(Count { time_rank, at_risk, events: 0, cause: 0 });
        }
        left = at_risk - size(events);
    }
}

/// A new row's chance of being spared each of these causes, at the grid's times.
pub(super) fn formulas<'a>(
    leaves: Leaves<'a>,
    trees: &'a [Tree],
    causes: &[Cause],
    grid: &TimeGrid,
) -> Vec<Formula<'a>> {
    let end = grid.ends.last().copied().unwrap_or(0);
    let ranks = Vec::from_iter((0..end).filter(|&rank| leaves.times.has_event[rank as usize]));
    let slot_of = move |rank: u32| ranks.partition_point(|&own| own < rank);
    let places = Vec::from_iter((0..grid.times.len()).map(|time| slot_of(grid.end(time))));
    let n_slots = slot_of(end).max(1);
    // For each event time a leaf has the change in its rows at risk, and then the same for each cause's events.
    let of_leaf = move |tree: usize, node: usize, numbers: &mut [f64]| {
        let tree = &trees[tree];
        let weight = (WHOLE / i64::from(leaves.size(tree, node))) as f64;
        let counts = leaves.counts(tree.record(tree.leaf_at(node)));
        for (count, change) in with_changes(counts.take_while(|count| count.time_rank < end)) {
            let slot = slot_of(count.time_rank);
            numbers[slot] += change as f64 * weight;
            numbers[(1 + count.cause as usize) * n_slots + slot] +=
                f64::from(count.events) * weight;
        }
        Ok(())
    };
    let len = (1 + leaves.n_causes) * n_slots;
    let totals = Formula::of_leaves(trees, leaves.leaf_weight(), len, of_leaf);
    let part = |index: usize| totals.take(index * n_slots..(index + 1) * n_slots);
    let all = Formula::total((1..=leaves.n_causes).map(part));
    let left = (part(0) - all.clone()).running_totals().take(1..=n_slots);
    let at_risk = (left + all.clone()).at_least(1.0);
    let event_free =
        (all / at_risk.clone()).complement().at_least(0.0).log().running_totals().exp();
    let of_cause = |&cause: &Cause| match cause {
        Cause::Any => event_free.take(places.clone()),
        Cause::One(index) => {
            let lost = event_free.take(0..n_slots) * part(1 + index) / at_risk.clone();
            lost.running_totals().take(places.clone()).complement()
        }
    };
    causes.iter().map(of_cause).collect()
}

/// Calls `finish` with each row's pooled curve at the grid's times, and its `n_values` of the result.
pub(crate) fn map_pooled(
    leaves: Leaves,
    Reading { pass, curve, grid }: Reading,
    n_values: usize,
    finish: &Finish,
) -> Result<Vec<f64>> {
    let (cause, end) = (curve.cause(), grid.ends.last().copied().unwrap_or(0));
    let (mut event_ranks, mut slot_of) = (Vec::new(), Vec::with_capacity(end as usize));
    for (rank, &has_event) in (0..end).zip(&leaves.times.has_event) {
        slot_of.push(event_ranks.len());
        event_ranks.extend(has_event.then_some(rank));
    }
    let n_slots = event_ranks.len();
    pass.by_blocks(n_values, 3 * n_slots, &|block, result| {
        // Per row and event time: the change in the rows at risk, all events, and the cause's.
        let (mut totals, mut terms) = (vec![[0i64; 3]; block.len() * n_slots], Vec::new());
        pass.for_each_leaf(block.clone(), &mut |leaf| {
            let weight = WHOLE / i64::from(leaves.size(leaf.tree, leaf.node));
            let counts = leaves.counts(leaf.tree.record(leaf.number()));
            terms.clear();
            for (count, change) in with_changes(counts.take_while(|count| count.time_rank < end)) {
                let own = count.events * u32::from(cause.includes(count.cause));
                // A damaged file may overflow, and must not panic.
                let term =
                    [change, count.events.into(), own.into()].map(|n| n.wrapping_mul(weight));
                terms.push((slot_of[count.time_rank as usize], term));
            }
            for row in leaf.rows() {
                let totals = &mut totals[row * n_slots..][..n_slots];
                for &(slot, term) in &terms {
                    totals[slot] = std::array::from_fn(|i| totals[slot][i].wrapping_add(term[i]));
                }
            }
        })?;
        let (mut steps, mut at_times, mut buffer) =
            (Vec::new(), vec![0.0; grid.times.len()], Vec::new());
        for (index, (row, values)) in block.zip(result.chunks_mut(n_values)).enumerate() {
            let totals = &totals[index * n_slots..][..n_slots];
            steps.clear();
            product_limit(totals, &event_ranks, curve.ranks(row, end), cause, &mut steps);
            let first = if pass.votes(row) > 0 { curve.first_value() } else { f64::NAN };
            grid.read(&steps, first, |step| curve.value(step), &mut at_times, &mut buffer);
            finish(row, &at_times, values);
        }
        Ok(())
    })
}

/// Appends the steps of the product limit over these `ranks`.
fn product_limit(
    totals: &[[i64; 3]],
    event_ranks: &[u32],
    ranks: Range<u32>,
    cause: Cause,
    steps: &mut Vec<Step>,
) {
    let (mut at_risk, mut limit) = (0i64, ProductLimit::START);
    for (&[change, all, own], &time_rank) in totals.iter().zip(event_ranks) {
        at_risk = at_risk.wrapping_add(change);
        if all > 0 && at_risk >= all && ranks.contains(&time_rank) {
            let [all, own] = [all, own.clamp(0, all)].map(|events| events as f64 / at_risk as f64);
            steps.push(limit.pass(all, own).step(time_rank, cause));
        }
        at_risk = at_risk.wrapping_sub(all);
    }
}
