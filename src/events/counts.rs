//! The events and rows at risk of a group, and their compact form as bytes.

use std::hint::select_unpredictable;

use super::{OnTimeline, RiskSets, Timeline};
use crate::data::Sample;
use crate::leb128::{put_number, take_number};
use crate::simd::grown;

/// The events of one cause at one time.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Count {
    pub time_rank: u32,
    pub at_risk: u32,
    pub events: u32,
    pub cause: u32,
}

/// One count per event time of `samples`, which are in time order.
pub(crate) fn count<'a>(samples: &[Sample], buffer: &'a mut Vec<Count>) -> &'a [Count] {
    let counts = grown(buffer, samples.len());
    // The rows at risk and the events share a word, so that one select resets both.
    let (mut len, mut both) = (0, (samples.len() as u64) << 32);
    // Events come at random, so every row writes a count, and only the last of a time keeps it.
    let mut note = |sample: &Sample, is_last: bool, later_rows: u32| {
        both += u64::from(sample.event());
        let (at_risk, events) = ((both >> 32) as u32, both as u32);
        counts[len] = Count { time_rank: sample.time_rank(), at_risk, events, cause: 0 };
        len += usize::from(is_last & (events > 0));
        both = select_unpredictable(is_last, u64::from(later_rows) << 32, both);
    };
    for (pair, later_rows) in samples.windows(2).zip((0..samples.len() as u32).rev()) {
        note(&pair[0], pair[0].time_rank() != pair[1].time_rank(), later_rows);
    }
    samples.last().into_iter().for_each(|sample| note(sample, true, 0));
    &counts[..len]
}

/// The same with a count for each cause of a time, and allowing for delayed entry.
pub(crate) fn count_by_cause<'a>(
    samples: &[Sample],
    timeline: &Timeline,
    counts: &'a mut Vec<Count>,
) -> &'a [Count] {
    if timeline.n_causes == 1 && !timeline.has_delayed_entry() {
        return count(samples, counts);
    }
    counts.clear();
    for (tie, at_risk) in RiskSets::default().prepare(samples, timeline).ties(samples) {
        let first = counts.len();
        for &sample in tie.iter().filter(|sample| sample.event()) {
            let (cause, time_rank) = (timeline.cause(sample), sample.time_rank());
            match counts[first..].iter_mut().find(|count| count.cause == cause) {
                Some(count) => count.events += 1,
                None => counts.push(Count { time_rank, at_risk, events: 1, cause }),
            }
        }
    }
    counts
}

/// One count of all causes for each time.
pub(crate) fn any_cause(counts: impl Iterator<Item = Count>) -> impl Iterator<Item = Count> {
    by_time(counts, 0).map(|(all, _)| all)
}

/// One count of all causes for each time, with the events of `cause` among them.
pub(super) fn by_time(
    counts: impl Iterator<Item = Count>,
    cause: u32,
) -> impl Iterator<Item = (Count, u32)> {
    let mut counts = counts.peekable();
    std::iter::from_fn(move || {
        let (mut all, mut own) = (Count { events: 0, ..*counts.peek()? }, 0u32);
        while let Some(count) = counts.next_if(|count| count.time_rank == all.time_rank) {
            all.events = all.events.saturating_add(count.events);
            own = own.saturating_add(if count.cause == cause { count.events } else { 0 });
        }
        Some((all, own))
    })
}

/// Each count, with the change in the rows at risk since the last that events do not explain.
pub(crate) fn with_changes(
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

/// Appends three small numbers per count: the ranks since the last, the change in the rows at risk
/// that its events do not explain, and the events. With several causes, a fourth is the cause.
pub(crate) fn encode(counts: &[Count], n_causes: usize, bytes: &mut Vec<u8>) {
    let mut last = Count::default();
    for &count in counts {
        let change = count.at_risk.wrapping_sub(last.at_risk - last.events) as i32;
        let change = ((change << 1) ^ (change >> 31)) as u32;
        let numbers = [count.time_rank - last.time_rank, change, count.events];
        if numbers[0] | numbers[1] | numbers[2] < 0x80 {
            bytes.extend_from_slice(&numbers.map(|number| number as u8));
        } else {
            numbers.into_iter().for_each(|number| put_number(number, bytes));
        }
        if n_causes > 1 {
            put_number(count.cause, bytes);
        }
        last = count;
    }
}

/// Any bytes give counts, though only those of [`encode`] need make sense.
pub(crate) fn decode(mut bytes: &[u8], n_causes: usize) -> impl Iterator<Item = Count> {
    let mut last = Count::default();
    std::iter::from_fn(move || {
        let mut number = || take_number(&mut bytes);
        let (ranks, change, events) = (number()?, number()?, number()?);
        let cause = if n_causes > 1 { number()? } else { 0 };
        let change = (change >> 1) ^ (change & 1).wrapping_neg();
        let at_risk = last.at_risk.wrapping_sub(last.events).wrapping_add(change);
        last = Count { time_rank: last.time_rank.wrapping_add(ranks), at_risk, events, cause };
        Some(last)
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::config;

    proptest! {
        #![proptest_config(config())]

        #[test]
        fn counts_survive_their_bytes(
            numbers in prop::collection::vec((0..1u32 << 24, 0..1u32 << 31, 0..31u32), 0..40),
            n_causes in 1..4u32,
        ) {
            let mut time_rank = 0;
            let count = |&(gap, at_risk, shift): &(u32, u32, u32)| {
                time_rank += gap >> shift;
                Count { time_rank, at_risk, events: at_risk >> shift, cause: shift % n_causes }
            };
            let (counts, mut bytes): (Vec<_>, _) = (numbers.iter().map(count).collect(), Vec::new());
            encode(&counts, n_causes as usize, &mut bytes);
            prop_assert_eq!(decode(&bytes, n_causes as usize).collect::<Vec<_>>(), counts);
        }
    }
}
