//! The net benefit of treating the rows whose risk reaches a threshold (Vickers et al. 2008).

use super::{Cohort, Snapshot};
use crate::events::{OnTimeline, ProductLimit};

impl Snapshot<'_> {
    /// The share of the rows that are treated and have the event, less the odds of the `threshold` times
    /// the share that are treated and do not. It is NaN if no treated row was followed for so long.
    pub fn net_benefit(&self, risks: &[f64], threshold: f64) -> f64 {
        let is_treated = |row: usize| risks[row] >= threshold;
        let [controls, cases] = if self.of.is_marginal() && !self.of.timeline.has_delayed_entry() {
            self.by_own_curve(is_treated)
        } else {
            self.by_weights(is_treated)
        };
        cases - controls * threshold / (1.0 - threshold)
    }

    /// The shares of treated controls and cases, from the product limit of the treated rows alone.
    fn by_own_curve(&self, is_treated: impl Fn(usize) -> bool) -> [f64; 2] {
        let (Cohort { timeline, study, rivals, .. }, mut at_risk) = (self.of, 0.0);
        let (mut shares, mut last) = (Vec::new(), None);
        for tie in timeline.ties().rev() {
            let (rank, mut events, mut cases, later) =
                (tie[0].time_rank() as usize, 0.0, 0.0, at_risk);
            for sample in tie {
                let row = sample.position() as usize;
                let weight = f64::from(is_treated(row)) * study.weights[row];
                at_risk += weight;
                events += f64::from(sample.event()) * weight;
                cases += f64::from(sample.event() & !rivals[row]) * weight;
            }
            if later == 0.0 && at_risk > 0.0 {
                last = Some((rank, events < at_risk));
            }
            if events > 0.0 && rank < self.passed {
                shares.push([events / at_risk, cases / at_risk]);
            }
        }
        let limit =
            shares.iter().rfold(ProductLimit::START, |mut limit, &[any, own]| limit.pass(any, own));
        match last {
            Some((rank, true)) if rank < timeline.times.count_before(self.time) => [f64::NAN; 2],
            _ => [at_risk * limit.spared, at_risk * (1.0 - limit.spared)],
        }
    }

    fn by_weights(&self, is_treated: impl Fn(usize) -> bool) -> [f64; 2] {
        let (mut shares, total) = ([0.0; 2], self.weights.iter().sum::<f64>());
        for row in (0..self.weights.len()).filter(|&row| is_treated(row)) {
            shares[usize::from(self.is_case(row))] += self.weights[row] / total;
        }
        shares
    }
}
