//! The Aalen-Johansen estimate of a cause's incidence, with each row's influence on it. With one cause
//! it is one minus the Kaplan-Meier curve, and the influences give Greenwood's variance.

use super::cox::running_totals;
use super::kaplan_meier::product_limit;
use super::risk_sets::RiskSets;
use crate::data::Sample;
use crate::error::{Result, require};
use crate::forest::Scale;
use crate::outcomes::events::{Cause, OnTimeline, Timeline};
use crate::stats::distribution::two_sided_quantile;

pub(crate) struct ObservedRisk {
    pub timeline: Timeline,
    cause: Cause,
    /// Before each time, and after the last.
    incidence: Vec<f64>,
    /// Per time, how much a unit of weight moves the estimate by having the cause then; and by having
    /// any event then, apart from a part that is this third value times the estimate itself.
    changes: Vec<[f64; 3]>,
    /// The running totals of what is expected of the first two together, and of the third.
    expected: [Vec<f64>; 2],
}

impl ObservedRisk {
    pub fn new(timeline: Timeline, cause: Cause) -> Self {
        let (samples, mut risk_sets) = (&timeline.samples, RiskSets::default());
        let of_tie = |(tie, at_risk): (&[_], f64)| {
            let own = tie.iter().filter(|&&sample| is_of(cause, &timeline, sample));
            [timeline.total_weight(own) / at_risk, timeline.events(tie) / at_risk, at_risk]
        };
        let steps: Vec<_> = risk_sets
            .prepare(samples, &timeline)
            .weighted_ties(samples, &timeline)
            .map(of_tie)
            .collect();
        let event_free = product_limit(&Vec::from_iter(steps.iter().map(|step| step[1])));
        let rises = steps.iter().zip(&event_free).map(|(step, before)| step[0] * before);
        let incidence = running_totals(&Vec::from_iter(rises));
        let change = |(rank, &[_, any, at_risk]): (usize, &[f64; 3])| {
            let share = if any < 1.0 { 1.0 / (at_risk * (1.0 - any)) } else { 0.0 };
            [event_free[rank] / at_risk, incidence[rank + 1] * share, -share]
        };
        let changes: Vec<_> = steps.iter().enumerate().map(change).collect();
        let by_time = || steps.iter().zip(&changes);
        let expected = [
            running_totals(&Vec::from_iter(by_time().map(|(s, c)| s[0] * c[0] + s[1] * c[1]))),
            running_totals(&Vec::from_iter(by_time().map(|(s, c)| s[1] * c[2]))),
        ];
        Self { timeline, cause, incidence, changes, expected }
    }

    pub fn estimate(&self, time: f64) -> f64 {
        self.incidence[self.timeline.times.count_until(time)].min(1.0)
    }

    /// Each of the user's rows on the timeline, with its term of the error of the estimate.
    pub fn influences(&self, time: f64) -> impl Iterator<Item = (u32, f64)> {
        let (timeline, end) = (&self.timeline, self.timeline.times.count_until(time));
        let estimate = self.incidence[end];
        let expected = move |rank: usize| {
            self.expected[0][rank.min(end)] + estimate * self.expected[1][rank.min(end)]
        };
        timeline.rows.iter().zip(&timeline.samples).map(move |(&row, &sample)| {
            let (first, last) = (timeline.first_rank(sample) as usize, sample.time_rank() as usize);
            let mut change = expected(first) - expected(last + 1);
            if sample.event() && last < end {
                let [own, any, by_estimate] = self.changes[last];
                change += own * f64::from(is_of(self.cause, timeline, sample))
                    + any
                    + estimate * by_estimate;
            }
            (row, timeline.weight(sample) * change)
        })
    }

    /// The pointwise interval at `time`. `clusters` are numbered from 0, and are by the user's rows.
    pub fn interval(&self, time: f64, clusters: Option<&[u32]>, level: f64) -> Result<[f64; 2]> {
        require(level > 0.0 && level < 1.0, "level", level, "in (0, 1)")?;
        let variance: f64 = match clusters {
            None => self.influences(time).map(|(_, term)| term * term).sum(),
            Some(clusters) => {
                let mut totals = vec![0.0; clusters.len()];
                self.influences(time)
                    .for_each(|(row, term)| totals[clusters[row as usize] as usize] += term);
                totals.iter().map(|total| total * total).sum()
            }
        };
        let reach = two_sided_quantile(1.0 - level) * variance.sqrt();
        Ok([-reach, reach]
            .map(|change| Scale::ComplementaryLogLog.bound(self.estimate(time), change)))
    }
}

fn is_of(cause: Cause, timeline: &Timeline, sample: Sample) -> bool {
    sample.event() && cause.includes(timeline.cause(sample))
}
