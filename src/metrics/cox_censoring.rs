//! Chances of being observed that come from a Cox model of censoring.

use std::sync::Arc;

use crate::data::Sample;
use crate::error::{Error, Result};
use crate::events::{OnTimeline, Outcome, Timeline};
use crate::regression::{
    Direction, LARGEST_LOG_HAZARD, Modelled, Observations, Regression, TiedEvents, straight_terms,
};
use crate::stats::linear::{add_multiple, dot, running_totals};
use crate::study::{Design, Study};

/// An event comes before a censoring at the same time.
pub(super) struct CoxCensoring {
    weights: Vec<f64>,
    /// Each row's relative hazard of being censored.
    pub risks: Vec<f64>,
    /// The baseline's total before each time, and after the last.
    hazards: Vec<f64>,
    /// Per time, the total of weight times risk among those who could be censored.
    totals: Vec<f64>,
    /// For each of the model's orthonormal terms, its values and the rows' influences on its coefficient.
    terms: Vec<[Vec<f64>; 2]>,
}

impl CoxCensoring {
    pub fn new(timeline: &Timeline, study: &Study, design: &Design) -> Result<Self> {
        if timeline.has_delayed_entry() {
            let problem = "covariates of censoring cannot be combined with delayed entry";
            return Err(Error::NotEstimable(format!("{problem}; leave censoring out")));
        }
        let time =
            |sample: &Sample| f64::from(sample.time_rank()) + 0.5 * f64::from(!sample.event());
        let is_censored = Vec::from_iter(timeline.samples.iter().map(|sample| !sample.event()));
        let y = Outcome::new(Vec::from_iter(timeline.samples.iter().map(time)), is_censored)?;
        let weights = design.study(study.rows.clone()).weights;
        let data = Observations::new(Modelled::Events(&y), Study::new(y.included(), weights));
        // With Efron's steps, many tied censorings act as they do in a product-limit curve.
        let terms = straight_terms(&design.covariates, &study.rows)?.concat();
        let fitted = Regression::new(&Arc::new(data), terms, TiedEvents::Efron)?;
        let risk = |log: &f64| libm::exp(log.clamp(-LARGEST_LOG_HAZARD, LARGEST_LOG_HAZARD));
        let risks = Vec::from_iter(fitted.predictors().iter().map(risk));
        let [mut steps, mut totals] = [(); 2].map(|()| vec![0.0; timeline.times.len()]);
        for (row, sample) in timeline.samples.iter().enumerate() {
            let rank = sample.time_rank() as usize;
            if !sample.event() {
                steps[rank] = fitted.likelihood.step_at(row);
            }
            if let Some(last) = rank.checked_sub(sample.event().into()) {
                totals[last] += study.weights[row] * risks[row];
            }
        }
        (1..totals.len()).rev().for_each(|rank| totals[rank - 1] += totals[rank]);
        let with_scores = |Direction { values, informed }| {
            let scores = fitted.likelihood.cluster_scores(&values, &informed);
            [values, scores]
        };
        let terms = fitted.directions()?.into_iter().map(with_scores).collect();
        let hazards = running_totals(steps);
        Ok(Self { weights: study.weights.clone(), risks, hazards, totals, terms })
    }

    /// One over a row's chance of escaping the censorings of so many times.
    pub fn weight(&self, row: usize, n_times: usize) -> f64 {
        libm::exp(self.risks[row] * self.hazards[n_times])
    }

    /// Adds what each row does to an estimate through the chances of being observed. `derivatives` are
    /// those of the estimate by minus the log of each row's chance of escaping `passed` times' censorings.
    pub fn add_indirect(
        &self,
        timeline: &Timeline,
        passed: usize,
        derivatives: &[f64],
        influences: &mut [f64],
    ) {
        let (samples, weights) = (&timeline.samples, &self.weights);
        let until = |row: usize| (samples[row].time_rank() as usize).min(passed);
        // Per time, the derivative by its step of the baseline, over the total at risk.
        let mut by_step = vec![0.0; self.totals.len() + 1];
        (0..samples.len())
            .for_each(|row| by_step[until(row)] += derivatives[row] * self.risks[row]);
        by_step.remove(0);
        (1..by_step.len()).rev().for_each(|rank| by_step[rank - 1] += by_step[rank]);
        for (derivative, total) in by_step.iter_mut().zip(&self.totals) {
            *derivative /= total.max(f64::MIN_POSITIVE);
        }
        let steps =
            self.hazards.windows(2).zip(&by_step).map(|(pair, by)| (pair[1] - pair[0]) * by);
        let expected = running_totals(steps);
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
