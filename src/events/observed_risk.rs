//! The product limit of all the rows of an outcome, with each row's influence on it. With one cause the
//! influences give Greenwood's variance.

use super::{Cause, Events, OnTimeline, ProductLimit, TimeGrid, Timeline};
use crate::data::Sample;
use crate::error::Result;
use crate::stats::linear::running_totals;

pub(crate) struct ObservedRisk {
    pub timeline: Timeline,
    cause: Cause,
    /// Per time, the weight at risk, and the shares of it that have any event and the cause.
    shares: Vec<[f64; 3]>,
    /// The estimates before each time, and after the last.
    limits: Vec<ProductLimit>,
}

impl ObservedRisk {
    pub fn new(y: &dyn Events, cause: Cause) -> Self {
        Self::of_timeline(y.timeline(&y.any_cause().included()), cause)
    }

    pub fn of_timeline(timeline: Timeline, cause: Cause) -> Self {
        let of_tie = |(tie, at_risk): (&[Sample], f64)| {
            let own = tie.iter().filter(|&&s| s.event() && cause.includes(timeline.cause(s)));
            [at_risk, timeline.events(tie) / at_risk, timeline.total_weight(own) / at_risk]
        };
        let shares = Vec::from_iter(timeline.risk_sets().into_iter().map(of_tie));
        let (mut limit, mut limits) = (ProductLimit::START, vec![ProductLimit::START]);
        limits.extend(shares.iter().map(|&[_, any, own]| limit.pass(any, own)));
        Self { timeline, cause, shares, limits }
    }

    /// The estimates at `times`, which may be in any order.
    pub fn at(&self, times: &[f64]) -> Result<Vec<ProductLimit>> {
        let grid = TimeGrid::new(times, &self.timeline.times)?;
        Ok((0..times.len()).map(|time| self.limits[grid.end(time) as usize]).collect())
    }

    /// A function of a time, which gives the incidence and each row's influence on it, in the order of the
    /// timeline.
    pub fn incidence(&self) -> impl Fn(f64) -> (f64, Vec<f64>) {
        let Self { timeline, cause, shares, limits } = self;
        // Per time, how much a unit of weight moves the estimate by having the cause then; and by having
        // any event then, apart from a part that is this third value times the estimate itself.
        let change = |(rank, &[at_risk, any, _]): (usize, &[f64; 3])| {
            let share = if any < 1.0 { 1.0 / (at_risk * (1.0 - any)) } else { 0.0 };
            [limits[rank].event_free / at_risk, (1.0 - limits[rank + 1].spared) * share, -share]
        };
        let changes: Vec<_> = shares.iter().enumerate().map(change).collect();
        let by_time = || shares.iter().zip(&changes);
        let fixed =
            running_totals(by_time().map(|(share, by)| share[2] * by[0] + share[1] * by[1]));
        let scaled = running_totals(by_time().map(|(share, by)| share[1] * by[2]));
        move |time: f64| {
            let end = timeline.times.count_until(time);
            let estimate = 1.0 - limits[end].spared;
            let expected = |rank: usize| fixed[rank.min(end)] + estimate * scaled[rank.min(end)];
            let influence = |&sample: &Sample| {
                let (first, last) =
                    (timeline.first_rank(sample) as usize, sample.time_rank() as usize);
                let ([own, any, by_estimate], is_own) =
                    (changes[last], cause.includes(timeline.cause(sample)));
                let observed = f64::from(sample.event() && last < end)
                    * (own * f64::from(is_own) + any + estimate * by_estimate);
                timeline.weight(sample) * (observed + expected(first) - expected(last + 1))
            };
            (estimate, timeline.samples.iter().map(influence).collect())
        }
    }
}
