//! How many of a group's rows are at risk at each of its times, when some enter late.

use crate::data::Sample;
use crate::outcomes::events::OnTimeline;
use crate::outcomes::events::Timeline;

/// With more distinct times than this for each row, searching costs less than a table of them.
const TABULATED_RANKS_PER_ROW: usize = 8;

#[derive(Default)]
pub(crate) struct RiskSets {
    /// Per sample, how many of the samples had ended before it entered.
    pub ended_before: Vec<u32>,
    /// Per such number, how many samples have it.
    entering: Vec<u32>,
    ranks: Vec<u32>,
}

impl RiskSets {
    /// `samples` are in time order.
    pub fn prepare(&mut self, samples: &[Sample], timeline: &Timeline) -> &Self {
        let Self { ended_before, entering, ranks } = self;
        let first_ranks = samples.iter().map(|&sample| timeline.first_rank(sample));
        [&mut *ended_before, entering, ranks].into_iter().for_each(Vec::clear);
        if !timeline.has_delayed_entry() {
            ended_before.resize(samples.len(), 0);
        } else if timeline.times.len() <= TABULATED_RANKS_PER_ROW * samples.len() {
            ranks.resize(timeline.times.len(), 0);
            samples.iter().for_each(|sample| ranks[sample.time_rank() as usize] += 1);
            ranks.iter_mut().fold(0, |ended, count| ended + std::mem::replace(count, ended));
            ended_before.extend(first_ranks.map(|rank| ranks[rank as usize]));
        } else {
            ranks.extend(samples.iter().map(|sample| sample.time_rank()));
            ended_before.extend(
                first_ranks.map(|first| ranks.partition_point(|&rank| rank < first) as u32),
            );
        }
        entering.resize(samples.len(), 0);
        ended_before.iter().for_each(|&ended| entering[ended as usize] += 1);
        self
    }

    /// The samples that end at each time, and how many are at risk then.
    pub fn ties<'a>(&self, samples: &'a [Sample]) -> impl Iterator<Item = (&'a [Sample], u32)> {
        let (mut entered, mut ended) = (0, 0);
        samples.chunk_by(|a, b| a.time_rank() == b.time_rank()).map(move |tie| {
            entered += self.entering[ended as usize];
            let at_risk = entered - ended;
            ended += tie.len() as u32;
            (tie, at_risk)
        })
    }
}
