//! The signs that a blend has of its own bias, on the scale of the log of the cumulative hazard.
//!
//! The forest and the other parts disagree. A row's risk is extreme, and so is shrunk most.
//! Events are too few to show any effect. Or an effect changes with time, which both smooth over; the residuals up to a time then go with its column.

use serde::{Deserialize, Serialize};

use super::cross_fit::rough_information;
use super::{CrossFit, WHOLE, ridge_matrix};
use crate::error::Result;
use crate::events::OnTimeline;
use crate::parallel;
use crate::regression::terms;
use crate::stats::linear::{dot, interpolate};
use crate::study::Study;

/// What each sign is multiplied by. With these, the errors on the random truths of `benches/claims.py` are
/// about as large as the intervals say.
const BIAS_OF_GAP: f64 = 0.45;
const BIAS_OF_EXTREME: f64 = 0.25;
const BIAS_OF_MISFIT: f64 = 2.2;
/// With this many events, the effects that could not be found have a standard deviation of 1.
const FEWEST_EVENTS: f64 = 10.0;
/// A larger gap only says that the forest's leaves have had no event yet.
const LARGEST_GAP: f64 = 2.0;
/// The misfit is found after each of this many equal shares of the events.
const N_TIMES: usize = 12;
/// A squared statistic counts only beyond this, or beyond what the largest of so many terms has by luck.
const LEAST_LUCK: f64 = 4.0;
/// Only the first so many terms are looked at.
const MOST_TERMS: usize = 24;

/// What the training rows say of the bias in one cause's hazards.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Bias {
    /// Numbers of training times, each with the rows' mean squared error by then.
    misfits: Vec<(f64, f64)>,
    /// Their effective number.
    n_events: f64,
}

impl Bias {
    /// `logs` are the log hazards out of fold, by position. Only the effects of these `features` are checked.
    pub fn new(cross_fit: &CrossFit, features: &[usize], logs: &[f64]) -> Result<Self> {
        let n_events = cross_fit.data[WHOLE].limiting_size().max(1.0);
        Ok(Self { misfits: misfits(cross_fit, features, logs)?, n_events })
    }

    /// The squared bias of a row with this log hazard, after `end` training times. `gap` is between the
    /// forest and the other parts, and `weight` is the forest's share.
    pub fn squared(&self, log_hazard: f64, end: u32, gap: f64, weight: f64) -> f64 {
        let misfit =
            if self.misfits.is_empty() { 0.0 } else { interpolate(&self.misfits, end.into()) };
        BIAS_OF_GAP * weight * (1.0 - weight) * (gap * gap).min(LARGEST_GAP * LARGEST_GAP)
            + BIAS_OF_EXTREME * log_hazard * log_hazard / self.n_events.sqrt()
            + (FEWEST_EVENTS / self.n_events.max(FEWEST_EVENTS)).powi(2)
            + BIAS_OF_MISFIT * (1.0 - weight) * misfit
    }

    /// Moves it to other training times, given how many of those each number of its own comes to.
    pub fn renumber(&mut self, n_times: impl Fn(usize) -> usize) {
        self.misfits.iter_mut().for_each(|own| own.0 = n_times(own.0 as usize) as f64);
    }

    /// Whether one that was read from a file is of this form.
    pub fn is_valid(&self) -> bool {
        self.n_events >= 1.0
            && self.misfits.is_sorted_by(|a, b| a.0 < b.0)
            && self.misfits.iter().all(|&(_, misfit)| misfit >= 0.0)
    }
}

/// By each time, the mean square of the one further effect that would do most for the fit until then.
fn misfits(cross_fit: &CrossFit, features: &[usize], logs: &[f64]) -> Result<Vec<(f64, f64)>> {
    let CrossFit { x, timeline, sampling, data, .. } = cross_fit;
    let mut terms = terms::of_features(x, features, &timeline.rows, &timeline.weights)?;
    terms.truncate(MOST_TERMS);
    let (matrix, weights) =
        (ridge_matrix::read_terms(x, &timeline.rows, &terms)?, &data[WHOLE].study.weights);
    let study =
        Study::new(timeline.rows.clone(), weights.clone()).clustered(sampling.clusters.as_deref());
    let events = Vec::from_iter(timeline.samples.iter().filter(|sample| sample.event()));
    let end = |step: usize| {
        Some(events.get((step * events.len() / N_TIMES).checked_sub(1)?)?.time_rank() + 1)
    };
    let mut ends = Vec::from_iter((1..=N_TIMES).filter_map(end));
    ends.dedup();
    let luck = LEAST_LUCK.max(2.0 * libm::log(terms.len() as f64));
    let likelihood = cross_fit.likelihood(WHOLE, logs);
    parallel::map(ends, |end| {
        let residuals = likelihood.residuals_within(end);
        let observed =
            timeline.samples.iter().map(|own| f64::from(own.event() && own.time_rank() < end));
        let rows = observed.zip(weights).zip(&residuals);
        let expected =
            Vec::from_iter(rows.map(|((event, weight), residual)| event * weight - residual));
        let total: f64 = expected.iter().sum();
        let of_term = |term: usize| {
            let column = matrix.column(term);
            let mean = dot(column, &expected) / total;
            let scores =
                column.iter().zip(&residuals).map(|(value, residual)| (value - mean) * residual);
            let scores = study.cluster_totals(scores.collect());
            let (score, information) =
                (scores.iter().sum::<f64>(), rough_information(column, &expected));
            (score * score - luck * dot(&scores, &scores)) / ((information + 1.0) * total)
        };
        Ok((end.into(), (0..terms.len()).map(of_term).fold(0.0, f64::max)))
    })
}
