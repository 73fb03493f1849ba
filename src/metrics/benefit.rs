//! The net benefit of treating the rows whose risk reaches a threshold (Vickers et al. 2008).

use super::{Cohort, Snapshot};
use crate::data::Sample;
use crate::events::{OnTimeline, ProductLimit};

/// What the treated rows do at one time.
struct Step {
    rank: usize,
    at_risk: f64,
    /// The shares of them that have any event, and the cause.
    any: f64,
    own: f64,
}

impl Snapshot<'_> {
    /// The share of the rows that are treated and have the event, less the odds of the `threshold` times
    /// the share that are treated and do not; and the rows' influences on that. It is NaN if no treated row
    /// was followed for so long.
    pub fn net_benefit(&self, risks: &[f64], threshold: f64) -> (f64, Vec<f64>) {
        let (is_treated, odds) =
            (|row: usize| risks[row] >= threshold, threshold / (1.0 - threshold));
        if !self.of.is_marginal() || self.of.timeline.has_delayed_entry() {
            let gain = |row: usize| if self.is_case(row) { 1.0 } else { -odds };
            return self.observed_mean(|row| if is_treated(row) { gain(row) } else { 0.0 });
        }
        let treated = Vec::from_iter((0..risks.len()).map(|row| f64::from(is_treated(row))));
        let ((share, by_share), (risk, mut influences)) =
            (self.mean(&treated), self.risk_among(&treated));
        let gain = risk - (1.0 - risk) * odds;
        for (influence, by_share) in influences.iter_mut().zip(by_share) {
            *influence = share * (1.0 + odds) * *influence + gain * by_share;
        }
        (share * gain + 0.0, influences)
    }

    /// The product limit of the `treated` rows alone, with their influences on it.
    fn risk_among(&self, treated: &[f64]) -> (f64, Vec<f64>) {
        let (Cohort { timeline, study, rivals, .. }, mut at_risk) = (self.of, 0.0);
        let (weights, mut steps, mut last) = (study.weighted(treated), Vec::new(), None);
        for tie in timeline.ties().rev() {
            let (rank, mut events, mut cases, later) =
                (tie[0].time_rank() as usize, 0.0, 0.0, at_risk);
            for sample in tie {
                let row = sample.position() as usize;
                at_risk += weights[row];
                events += f64::from(sample.event()) * weights[row];
                cases += f64::from(sample.event() & !rivals[row]) * weights[row];
            }
            if later == 0.0 && at_risk > 0.0 {
                last = Some((rank, events < at_risk));
            }
            if events > 0.0 && rank < self.passed {
                steps.push(Step { rank, at_risk, any: events / at_risk, own: cases / at_risk });
            }
        }
        if last.is_some_and(|(rank, is_censored)| {
            is_censored && rank < timeline.times.count_before(self.time)
        }) {
            return (f64::NAN, vec![f64::NAN; weights.len()]);
        }
        let mut limit = ProductLimit::START;
        let mut event_free = Vec::with_capacity(steps.len());
        for step in steps.iter().rev() {
            event_free.push(limit.event_free);
            limit.pass(step.any, step.own);
        }
        // Per time, what a unit of weight does by having the cause, by having any event, and by being at risk.
        let (mut effects, mut later_risk) = (vec![[0.0; 3]; timeline.times.len()], 0.0);
        for (step, event_free) in steps.iter().zip(event_free.into_iter().rev()) {
            let [own, any] = [1.0, -later_risk].map(|change| change * event_free / step.at_risk);
            effects[step.rank] = [own, any, -own * step.own - any * step.any];
            later_risk = step.own + (1.0 - step.any) * later_risk;
        }
        (1..effects.len()).for_each(|rank| effects[rank][2] += effects[rank - 1][2]);
        let influence = |(row, sample): (usize, &Sample)| {
            let [own, any, exposed] = effects[sample.time_rank() as usize];
            weights[row]
                * (exposed + f64::from(sample.event()) * (any + f64::from(!rivals[row]) * own))
        };
        (1.0 - limit.spared, timeline.samples.iter().enumerate().map(influence).collect())
    }
}
