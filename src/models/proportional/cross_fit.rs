//! The training rows of one cause, dealt into folds.

use std::sync::Arc;

use crate::data::Aligned;
use crate::error::{Result, require_same_rows};
use crate::events::{OnTimeline, Outcome, Timeline};
use crate::options::Options;
use crate::parallel;
use crate::regression::{Likelihood, Observations, TiedEvents};
use crate::stats::linear::dot;
use crate::study::{N_FOLDS, Sampling, deal_folds};

/// Each model is fitted without each fold in turn. This is the index of the fit on all rows.
pub(crate) const WHOLE: usize = N_FOLDS;

pub(crate) struct CrossFit<'a> {
    pub x: &'a Aligned<'a>,
    pub y: &'a Outcome,
    pub sampling: &'a Sampling,
    pub options: &'a Options,
    pub timeline: Timeline,
    /// The fold of each of the user's rows.
    pub folds: Vec<u8>,
    /// For each fit, the rows by position. Those of the fold that it leaves out have a weight of 0.
    pub data: Vec<Arc<Observations>>,
    pub ties: TiedEvents,
    /// Whether each of the user's rows has an event of another cause.
    pub rivals: Vec<bool>,
}

impl<'a> CrossFit<'a> {
    pub fn new(
        x: &'a Aligned<'a>,
        y: &'a Outcome,
        rivals: Vec<bool>,
        sampling: &'a Sampling,
        options: &'a Options,
    ) -> Result<Self> {
        require_same_rows(("X", x.n_rows()), ("y", y.n_rows()))?;
        let timeline = Timeline::of_rows(y, &sampling.included(x.n_rows())?)
            .weighted(sampling.estimation_weights(options.weighting).as_deref());
        let (folds, all) =
            (deal_folds(sampling, y.event(), options.seed)?, weights(&timeline, sampling));
        let whole = Observations::on_timeline(&timeline).with_rivals(&timeline.samples, &rivals);
        let without = |fold: u8| {
            let weight =
                |(&row, &own): (&u32, &f64)| if folds[row as usize] == fold { 0.0 } else { own };
            Arc::new(whole.with_weights(timeline.rows.iter().zip(&all).map(weight).collect()))
        };
        let data = parallel::map(0..WHOLE + 1, |fit| Ok(without(fit as u8)))?;
        let ties = whole.ties_for_prediction();
        Ok(Self { x, y, sampling, options, timeline, folds, data, ties, rivals })
    }

    pub fn n_events(&self) -> usize {
        self.timeline.samples.iter().filter(|sample| sample.event()).count()
    }

    /// The likelihood of the rows of one fit. `log_hazards` are by position.
    pub fn likelihood(&self, fit: usize, log_hazards: &[f64]) -> Likelihood {
        Likelihood::new(&self.data[fit], log_hazards, self.ties)
    }

    /// What a fold adds to the loss of the other rows (Verweij and van Houwelingen 1993).
    pub fn loss_of_fold(&self, fold: usize, log_hazards: &[f64]) -> f64 {
        self.likelihood(fold, log_hazards).log - self.likelihood(WHOLE, log_hazards).log
    }
}

/// The rows' weights by position. Those by which the trees' rows were drawn are scaled to a mean of 1.
fn weights(Timeline { rows, weights, .. }: &Timeline, sampling: &Sampling) -> Vec<f64> {
    if !weights.is_empty() {
        return weights.clone();
    }
    let given = |&row: &u32| sampling.weights.as_ref().map_or(1.0, |weights| weights[row as usize]);
    let largest = rows.iter().map(given).fold(0.0, f64::max);
    let mean = rows.iter().map(|row| given(row) / largest).sum::<f64>() / rows.len() as f64;
    rows.iter().map(|row| given(row) / largest / mean).collect()
}

/// A term's information, were all the rows in one risk set with these `expected` events.
pub(super) fn rough_information(column: &[f64], expected: &[f64]) -> f64 {
    let squares: f64 = column.iter().zip(expected).map(|(value, e)| value * value * e).sum();
    let (sum, total) = (dot(column, expected), expected.iter().sum::<f64>().max(f64::MIN_POSITIVE));
    (squares - sum * sum / total).max(0.0)
}
