//! The net benefit of treating the rows whose risk reaches a threshold (Vickers et al. 2008).

use super::Validator;
use super::observation::Snapshot;
use crate::error::{Result, require};
use crate::outcomes::events::OnTimeline;
use crate::{job, parallel};

impl Validator {
    /// At each threshold, the share of the rows that are treated and have the event by `time`, less
    /// the odds of the threshold times the share that are treated and do not. `risks` has one value
    /// for each row. It is NaN where no treated row was followed until `time`.
    ///
    /// # Errors
    /// As [`Validator::validate`], or if a threshold is not in [0, 1).
    pub fn net_benefit(&self, risks: &[f64], time: f64, thresholds: &[f64]) -> Result<Vec<f64>> {
        self.check(risks, 1)?;
        thresholds
            .iter()
            .try_for_each(|at| require((0.0..1.0).contains(at), "thresholds", at, "in [0, 1)"))?;
        let (snapshot, risks) = (self.observation.at(time)?, self.by_position(risks, 1, 0));
        let is_simple =
            self.observation.is_marginal() && !self.observation.timeline.has_delayed_entry();
        parallel::map(thresholds.iter().copied(), |threshold| {
            job::checkpoint()?;
            let is_treated = |row: usize| risks[row] >= threshold;
            let [controls, cases] = if is_simple {
                by_own_curve(&snapshot, time, is_treated)
            } else {
                by_weights(&snapshot, is_treated)
            };
            Ok(cases - controls * threshold / (1.0 - threshold))
        })
    }
}

/// The shares of treated controls and cases, from the Aalen-Johansen curve of the treated rows alone.
fn by_own_curve(snapshot: &Snapshot, time: f64, is_treated: impl Fn(usize) -> bool) -> [f64; 2] {
    let (of, mut at_risk, mut risk, mut last) = (snapshot.of, 0.0, 0.0, None);
    // Backwards, the risk from a time on is that of the time, and otherwise that of the later ones.
    for tie in of.timeline.ties().rev() {
        let (rank, mut events, mut cases, later) = (tie[0].time_rank() as usize, 0.0, 0.0, at_risk);
        for sample in tie {
            let row = sample.position() as usize;
            let weight = f64::from(is_treated(row)) * of.weights[row];
            at_risk += weight;
            events += f64::from(sample.event()) * weight;
            cases += f64::from(of.is_case[row]) * weight;
        }
        if later == 0.0 && at_risk > 0.0 {
            last = Some((rank, events < at_risk));
        }
        if events > 0.0 && rank < snapshot.passed {
            risk += (cases - events * risk) / at_risk;
        }
    }
    match last {
        Some((rank, true)) if rank < of.timeline.times.count_before(time) => [f64::NAN; 2],
        _ => [at_risk * (1.0 - risk), at_risk * risk],
    }
}

fn by_weights(snapshot: &Snapshot, is_treated: impl Fn(usize) -> bool) -> [f64; 2] {
    let (mut shares, total) = ([0.0; 2], snapshot.weights.iter().sum::<f64>());
    for row in (0..snapshot.weights.len()).filter(|&row| is_treated(row)) {
        shares[usize::from(snapshot.is_case(row))] += snapshot.weights[row] / total;
    }
    shares
}
