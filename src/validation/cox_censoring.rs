//! Chances of being observed that come from a Cox model of censoring.

use std::sync::Arc;

use super::observation::{Observation, Snapshot};
use crate::error::{Error, Result};
use crate::linear_model::{Direction, Fitted, Modelled, Observations, Study, TiedEvents};
use crate::outcomes::events::stats::cox::running_totals;
use crate::outcomes::events::{OnTimeline, Outcome};
use crate::stats::linear::{add_multiple, dot};

/// An event comes before a censoring at the same time.
pub(super) struct CoxCensoring {
    risks: Vec<f64>,
    /// The baseline's total before each time, and after the last.
    hazards: Vec<f64>,
    /// Per time, the total of weight times risk among those who could be censored.
    totals: Vec<f64>,
    /// For each of the model's orthonormal terms, its values and the rows' influences on its coefficient.
    terms: Vec<[Vec<f64>; 2]>,
}

impl CoxCensoring {
    pub fn new(observation: &Observation, n_rows: usize, study: &Study) -> Result<Self> {
        let Observation { timeline, weights, .. } = observation;
        if timeline.has_delayed_entry() {
            let problem = "covariates of censoring cannot be combined with delayed entry";
            return Err(Error::NotEstimable(format!("{problem}; leave censoring out")));
        }
        let (mut time, mut is_censored) = (vec![0.0; n_rows], vec![false; n_rows]);
        for (&row, sample) in timeline.rows.iter().zip(&timeline.samples) {
            time[row as usize] = f64::from(sample.time_rank()) + 0.5 * f64::from(!sample.event());
            is_censored[row as usize] = !sample.event();
        }
        let mut study = study.clone();
        study.sampling.clusters = None;
        let y = Outcome::new(time, is_censored)?;
        let data = Observations::new(Modelled::Events(&y), &study, timeline.rows.clone())?;
        let fitted = Fitted::new(&Arc::new(data), None, TiedEvents::Efron)?;
        let risks: Vec<_> =
            fitted.predictors.iter().map(|log| libm::exp(log.clamp(-30.0, 30.0))).collect();
        let (mut steps, mut totals, mut later) = (Vec::new(), Vec::new(), 0.0);
        for tie in timeline.ties().rev() {
            let rows = || tie.iter().map(|sample| (sample.position() as usize, sample.event()));
            let censored = || rows().filter(|row| !row.1).map(|row| row.0);
            let own: f64 = censored().map(|row| weights[row] * risks[row]).sum();
            let (count, weight) =
                (censored().count(), censored().map(|row| weights[row]).sum::<f64>());
            // Efron's step, with which many tied censorings act as they do in a product-limit curve.
            let part = |left: usize| weight / (later * count as f64 + own * left as f64);
            steps.push((1..=count).map(part).sum());
            totals.push((later + own).max(f64::MIN_POSITIVE));
            later += rows().map(|(row, _)| weights[row] * risks[row]).sum::<f64>();
        }
        steps.reverse();
        totals.reverse();
        let scores =
            |term: &Direction| fitted.likelihood.cluster_scores(&term.values, &term.informed);
        let terms =
            fitted.directions.iter().map(|term| [term.values.clone(), scores(term)]).collect();
        Ok(Self { risks, hazards: running_totals(&steps), totals, terms })
    }

    /// One over a row's chance of escaping the censorings of so many times.
    pub fn weight(&self, row: usize, n_times: usize) -> f64 {
        libm::exp(self.risks[row] * self.hazards[n_times])
    }

    /// As [`Snapshot::add_indirect`].
    pub fn add_indirect(&self, snapshot: &Snapshot, derivatives: &[f64], influences: &mut [f64]) {
        let (samples, weights) = (&snapshot.of.timeline.samples, &snapshot.of.weights);
        let until =
            |row: usize| (samples[row].time_rank() as usize).min(snapshot.censorings_passed);
        // Per time, the derivative by its step of the baseline, over the total at risk.
        let mut by_step = vec![0.0; self.totals.len() + 1];
        (0..samples.len())
            .for_each(|row| by_step[until(row)] += derivatives[row] * self.risks[row]);
        by_step.remove(0);
        (1..by_step.len()).rev().for_each(|rank| by_step[rank - 1] += by_step[rank]);
        by_step.iter_mut().zip(&self.totals).for_each(|(derivative, total)| *derivative /= total);
        let steps =
            self.hazards.windows(2).zip(&by_step).map(|(pair, by)| (pair[1] - pair[0]) * by);
        let expected = running_totals(&Vec::from_iter(steps));
        let mut by_predictor = Vec::with_capacity(samples.len());
        for (row, sample) in samples.iter().enumerate() {
            let (rank, is_censored) = (sample.time_rank() as usize, !sample.event());
            let exposed =
                weights[row] * self.risks[row] * expected[rank + usize::from(is_censored)];
            influences[row] += f64::from(is_censored) * weights[row] * by_step[rank] - exposed;
            by_predictor
                .push(derivatives[row] * self.risks[row] * self.hazards[until(row)] - exposed);
        }
        for [values, scores] in &self.terms {
            add_multiple(influences, dot(values, &by_predictor), scores);
        }
    }
}
