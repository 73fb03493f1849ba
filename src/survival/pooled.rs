//! The leaves of a forest with delayed entry, and the curves that come from pooling them.
//!
//! A small leaf's risk set is often empty or a single row, which would ruin a mean of curves. So the
//! leaves' events and rows at risk are added up, each over its leaf's size, and the curve is the
//! product limit of the sums. That needs a leaf's rows at risk at every event time, not just its own.

use std::ops::Range;

use crate::data::Sample;
use crate::error::Result;
use crate::forest::Pass;
use crate::stats::counts::{self, Count};
use crate::stats::kaplan_meier::Step;
use crate::stats::{Timeline, Times};

/// A leaf's weight is this over its size. Sums are then integers, exact in any order.
const WHOLE: i64 = 1 << 42;

/// Per rank and one more, the first rank from it on that has an event; or `u32::MAX`.
pub(super) fn next_events(times: &Times) -> Vec<u32> {
    let mut next = vec![u32::MAX; times.len() + 1];
    for rank in (0..times.len()).rev() {
        next[rank] = if times.has_event[rank] { rank as u32 } else { next[rank + 1] };
    }
    next
}

/// A count for each of a leaf's events, and one without events for each other event time by which
/// its rows at risk have changed.
pub(super) fn count<'a>(
    samples: &[Sample],
    timeline: &Timeline,
    next_events: &[u32],
    counts: &'a mut Vec<Count>,
) -> &'a [Count] {
    // What happens at one time, in order. An event adds its cause to its code.
    const ENTRY: u64 = 0;
    const EXIT: u64 = 1;
    const EVENT: u64 = 2;
    let at_next_event = |rank: u32| u64::from(next_events[rank as usize]) << 32;
    let both_ends = |&sample: &Sample| {
        let end = match sample.event() {
            true => at_next_event(sample.time_rank()) | (EVENT + u64::from(timeline.cause(sample))),
            false => at_next_event(sample.time_rank() + 1) | EXIT,
        };
        [at_next_event(timeline.first_rank(sample)) | ENTRY, end]
    };
    let mut moves: Vec<_> = samples.iter().flat_map(both_ends).collect();
    moves.retain(|step| (step >> 32) as u32 != u32::MAX);
    moves.sort_unstable();
    counts.clear();
    let mut left = 0;
    for moves in moves.chunk_by(|a, b| a >> 32 == b >> 32) {
        let (time_rank, code) = ((moves[0] >> 32) as u32, |step: &u64| u64::from(*step as u32));
        let [entries, others] =
            [EXIT, EVENT].map(|end| moves.partition_point(|step| code(step) < end));
        let (at_risk, events) =
            (left + entries as u32 - (others - entries) as u32, &moves[others..]);
        counts.extend(events.chunk_by(|a, b| a == b).map(|same| Count {
            time_rank,
            at_risk,
            events: same.len() as u32,
            cause: (code(&same[0]) - EVENT) as u32,
        }));
        if events.is_empty() && at_risk != left {
            counts.push(Count { time_rank, at_risk, events: 0, cause: 0 });
        }
        left = at_risk - events.len() as u32;
    }
    counts
}

/// Each count, with the change in the rows at risk since the last that events do not explain.
pub(super) fn with_changes(
    counts: impl Iterator<Item = Count>,
) -> impl Iterator<Item = (Count, i64)> {
    let (mut left, mut rank) = (0, None);
    counts.map(move |count| {
        let is_new = rank.replace(count.time_rank) != Some(count.time_rank);
        let change = if is_new { i64::from(count.at_risk) - left } else { 0 };
        left += change - i64::from(count.events);
        (count, change)
    })
}

/// Whether `summary` could have come from [`count`].
pub(super) fn can_read(summary: &[u8], n_causes: usize, times: &Times) -> bool {
    let counts = || counts::decode(summary, n_causes);
    let is_in_range = |count: Count| {
        (count.cause as usize) < n_causes
            && count.events <= count.at_risk
            && times.has_event.get(count.time_rank as usize) == Some(&true)
    };
    counts().all(is_in_range) && counts().is_sorted_by_key(|count| count.time_rank)
}

#[cfg(feature = "python")]
pub(crate) fn refuse_single_leaves(is_pooled: bool) -> Result<()> {
    let problem = "with delayed entry a curve is not a sum over the trees, so it cannot be exported; \
                   use shap.Explainer(forest.predict, X), or partial_dependence";
    if is_pooled { Err(crate::Error::NotEstimable(problem.into())) } else { Ok(()) }
}

/// How to pool the leaves, for one cause or for any.
#[derive(Clone, Copy)]
pub(crate) struct Pool<'a> {
    pub times: &'a Times,
    pub n_causes: usize,
    pub cause: Option<usize>,
}

impl Pool<'_> {
    /// Calls `finish` with each row's index, its curve over its `ranks`, and its `width` entries of
    /// the result. A row that passes through no tree gets a curve of NaN.
    pub fn map<T: Clone + Default + Send>(
        self,
        pass: &Pass,
        ranks: impl Fn(usize) -> Range<u32> + Sync,
        width: usize,
        finish: impl Fn(usize, &[Step], &mut [T]) + Sync,
    ) -> Result<Vec<T>> {
        let end = (0..pass.x.n_rows()).map(|row| ranks(row).end).max().unwrap_or(0);
        let (mut event_ranks, mut slot_of) = (Vec::new(), Vec::with_capacity(end as usize));
        for (rank, &has_event) in (0..end).zip(&self.times.has_event) {
            slot_of.push(event_ranks.len());
            event_ranks.extend(has_event.then_some(rank));
        }
        let n_slots = event_ranks.len();
        pass.by_blocks(width, 3 * n_slots, |block, result| {
            // Per row and event time: the change in the rows at risk, all events, and the cause's.
            let (mut totals, mut terms) = (vec![[0i64; 3]; block.len() * n_slots], Vec::new());
            pass.for_each_leaf(block.clone(), |leaf| {
                let weight = WHOLE / i64::from(leaf.tree.n_samples[leaf.node].max(1));
                let counts = counts::decode(leaf.tree.summary(leaf.number()), self.n_causes);
                terms.clear();
                terms.extend(with_changes(counts.take_while(|count| count.time_rank < end)).map(
                    |(count, change)| {
                        let is_own = self.cause.is_none_or(|cause| cause == count.cause as usize);
                        let numbers = [
                            change,
                            count.events.into(),
                            (count.events * u32::from(is_own)).into(),
                        ];
                        // A damaged file may overflow, and must not panic.
                        (slot_of[count.time_rank as usize], numbers.map(|n| n.wrapping_mul(weight)))
                    },
                ));
                for row in leaf.rows() {
                    let totals = &mut totals[row * n_slots..][..n_slots];
                    for &(slot, term) in &terms {
                        totals[slot] =
                            std::array::from_fn(|i| totals[slot][i].wrapping_add(term[i]));
                    }
                }
            })?;
            let mut steps = Vec::new();
            for (index, (row, entries)) in block.zip(result.chunks_mut(width)).enumerate() {
                steps.clear();
                match pass.votes(row) {
                    0 => steps.push(Step { time_rank: 0, survival: f64::NAN, hazard: f64::NAN }),
                    _ => self.product_limit(
                        &totals[index * n_slots..][..n_slots],
                        &event_ranks,
                        ranks(row),
                        &mut steps,
                    ),
                }
                finish(row, &steps, entries);
            }
            Ok(())
        })
    }

    /// As [`aalen_johansen::steps`](crate::stats::aalen_johansen::steps), from the start of `ranks`.
    fn product_limit(
        self,
        totals: &[[i64; 3]],
        event_ranks: &[u32],
        ranks: Range<u32>,
        steps: &mut Vec<Step>,
    ) {
        let (mut at_risk, mut event_free, mut spared, mut hazard) = (0i64, 1.0, 1.0f64, 0.0);
        for (&[change, all, own], &time_rank) in totals.iter().zip(event_ranks) {
            at_risk = at_risk.wrapping_add(change);
            if all > 0 && at_risk >= all && ranks.contains(&time_rank) {
                let [all, own] =
                    [all, own.clamp(0, all)].map(|events| events as f64 / at_risk as f64);
                (spared, hazard) = ((spared - event_free * own).max(0.0), hazard + own);
                event_free *= 1.0 - all;
                let survival = if self.cause.is_none() { event_free } else { spared };
                steps.push(Step { time_rank, survival, hazard });
            }
            at_risk = at_risk.wrapping_sub(all);
        }
    }
}
