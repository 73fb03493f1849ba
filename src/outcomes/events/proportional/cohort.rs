//! The training rows of one cause, dealt into folds.

use crate::data::Aligned;
use crate::error::{Result, require_same_rows};
use crate::forest::N_FOLDS;
use crate::options::Options;
use crate::outcomes::events::stats::cox::Likelihood;
use crate::outcomes::events::{OnTimeline, Outcome, Timeline};
use crate::rng::Rng;
use crate::tree::Sampling;

/// Each model is fitted without each fold in turn. This is the index of the fit on all rows.
pub(crate) const WHOLE: usize = N_FOLDS;

pub(crate) struct Cohort<'a> {
    pub x: &'a Aligned<'a>,
    pub y: &'a Outcome,
    pub sampling: &'a Sampling,
    pub options: &'a Options,
    pub timeline: Timeline,
    /// By the user's rows.
    pub folds: Vec<u8>,
    /// For each fit, the weights by position. They are 0 in the fold that it leaves out.
    pub weights: Vec<Vec<f64>>,
}

impl<'a> Cohort<'a> {
    pub fn new(
        x: &'a Aligned<'a>,
        y: &'a Outcome,
        sampling: &'a Sampling,
        options: &'a Options,
    ) -> Result<Self> {
        require_same_rows(("X", x.n_rows()), ("y", y.n_rows()))?;
        let timeline = Timeline::of_rows(y, &sampling.included(x.n_rows())?)
            .weighted(sampling.estimation_weights(options.weighting).as_deref());
        let (folds, all) =
            (folds(&timeline, sampling, x.n_rows(), options.seed), weights(&timeline, sampling));
        let without = |fold: u8| {
            let rows = timeline.rows.iter().zip(&all);
            rows.map(|(&row, &weight)| if folds[row as usize] == fold { 0.0 } else { weight })
                .collect()
        };
        let weights = (0..=WHOLE as u8).map(without).collect();
        Ok(Self { x, y, sampling, options, timeline, folds, weights })
    }

    pub fn n_events(&self) -> usize {
        self.timeline.samples.iter().filter(|sample| sample.event()).count()
    }

    /// That of the rows of one fit. `log_hazards` are by position.
    pub fn likelihood(&self, fit: usize, log_hazards: &[f64]) -> Likelihood<'_> {
        Likelihood::new(&self.timeline, &self.weights[fit], log_hazards)
    }

    /// What a fold adds to the loss of the other rows (Verweij and van Houwelingen 1993).
    pub fn loss_of_fold(&self, fold: usize, log_hazards: &[f64]) -> f64 {
        self.likelihood(WHOLE, log_hazards).loss - self.likelihood(fold, log_hazards).loss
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

/// Each row's fold. Clusters stay whole, and those with events are dealt out evenly.
fn folds(timeline: &Timeline, sampling: &Sampling, n_rows: usize, seed: u64) -> Vec<u8> {
    let (mut rows, mut has_event) = (timeline.rows.clone(), vec![false; n_rows]);
    rows.iter()
        .zip(&timeline.samples)
        .for_each(|(&row, sample)| has_event[row as usize] = sample.event());
    rows.sort_unstable();
    let members = sampling.members(&rows);
    let mut units: Vec<&[u32]> = match &members {
        Some(clusters) => clusters.iter().map(Vec::as_slice).collect(),
        None => rows.chunks(1).collect(),
    };
    Rng::new(!seed).shuffle(&mut units);
    let (failed, censored): (Vec<_>, Vec<_>) =
        units.into_iter().partition(|rows| rows.iter().any(|&row| has_event[row as usize]));
    let mut folds = vec![0; n_rows];
    for (rows, fold) in censored.iter().chain(&failed).zip((0..N_FOLDS as u8).cycle()) {
        rows.iter().for_each(|&row| folds[row as usize] = fold);
    }
    folds
}
