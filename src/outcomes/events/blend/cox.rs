//! The ridge Cox model of a blend, with its penalty chosen by cross-validation.

use std::ops::Range;

use crate::outcomes::events::OnTimeline;
use crate::parallel;
use serde::{Deserialize, Serialize};

use super::design::{self, Design};
use super::terms::{Term, terms};
use crate::data::{Aligned, with_reader};
use crate::error::Result;
use crate::forest::Pass;
use crate::job;
use crate::outcomes::events::Timeline;
use crate::outcomes::events::stats::cox::{
    LARGEST_LOG_HAZARD, Likelihood, fit_ridge, running_totals,
};
use crate::rng::Rng;
use crate::tree::Sampling;

const N_FOLDS: usize = 5;
/// The penalties that are tried are the number of terms times these powers of 3, largest first.
const POWERS: std::ops::RangeInclusive<i32> = -4..=5;
/// A fit stops once a step gains less log-likelihood than this: for the folds, and for all rows.
const TOLERANCES: [f64; 2] = [1e-2, 1e-9];
const ROWS_AT_ONCE: usize = 512;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Cox {
    pub terms: Vec<Term>,
    pub penalty: f64,
    /// Fitted without each fold in turn, and last on all rows.
    fits: Vec<Fit>,
    /// Per training row, the fit that did not see it.
    folds: Vec<u8>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Fit {
    pub coefficients: Vec<f64>,
    /// Breslow's estimate before each training time, and after the last.
    pub baseline: Vec<f64>,
}

impl Fit {
    /// The baseline hazard over the times with these ranks.
    #[inline]
    pub fn hazard(&self, ranks: Range<u32>) -> f64 {
        self.baseline[ranks.end as usize] - self.baseline[ranks.start as usize]
    }
}

impl Cox {
    /// Without a `penalty`, it is cross-validated.
    pub fn fit(
        x: &Aligned,
        timeline: &Timeline,
        sampling: &Sampling,
        penalty: Option<f64>,
        seed: u64,
    ) -> Result<Self> {
        let (rows, folds) = (&timeline.rows, folds(timeline, sampling, x.n_rows(), seed));
        design::check(x, rows.len())?;
        let terms = terms(x, rows, &timeline.weights)?;
        let (design, all) = (Design::new(x, rows, &terms)?, weights(timeline, sampling));
        let without = |fold: u8| -> Vec<_> {
            rows.iter()
                .zip(&all)
                .map(|(&row, &weight)| if folds[row as usize] == fold { 0.0 } else { weight })
                .collect()
        };
        let weights: Vec<_> = (0..=N_FOLDS as u8).map(without).collect();
        let mut betas = vec![vec![0.0; design.matrix.n_columns()]; N_FOLDS];
        let (mut best, mut n_worse) = ((f64::INFINITY, 1.0, betas.clone()), 0);
        let grid =
            POWERS.rev().map(|power| terms.len().max(1) as f64 * libm::pow(3.0, power.into()));
        for penalty in penalty.map_or_else(|| grid.collect(), |penalty| vec![penalty]) {
            // Verweij and van Houwelingen: what the fold adds to the likelihood of the other rows.
            let loss = |(beta, weights): (&mut Vec<f64>, &Vec<f64>)| {
                fit_ridge((timeline, weights), &design.matrix, (penalty, TOLERANCES[0]), beta)?;
                let log_hazards = design.matrix.times(beta);
                let loss = |weights| Likelihood::new(timeline, weights, &log_hazards).loss;
                Ok(loss(&all) - loss(weights))
            };
            let losses = parallel::map(betas.iter_mut().zip(&weights), loss)?;
            n_worse += 1;
            if losses.iter().sum::<f64>() < best.0 {
                (best, n_worse) = ((losses.iter().sum(), penalty, betas.clone()), 0);
            }
            if n_worse == 2 {
                break;
            }
        }
        let (_, penalty, mut betas) = best;
        let mut whole = betas[0].clone();
        fit_ridge((timeline, &all), &design.matrix, (penalty, TOLERANCES[1]), &mut whole)?;
        betas.push(whole);
        let baseline = |(beta, weights): (&Vec<f64>, &Vec<f64>)| {
            running_totals(&Likelihood::new(timeline, weights, &design.matrix.times(beta)).steps)
        };
        let baselines: Vec<_> = betas.iter().zip(&weights).map(baseline).collect();
        let fits = design.coefficients(x, rows, &terms, betas)?.into_iter().zip(baselines);
        let fits = fits.map(|(coefficients, baseline)| Fit { coefficients, baseline }).collect();
        Ok(Self { terms, penalty, fits, folds })
    }

    /// The fit on all rows; or for a training row, the one that did not see it.
    #[inline]
    pub fn fit_for(&self, training_row: Option<usize>) -> &Fit {
        &self.fits[training_row.map_or(N_FOLDS, |row| self.folds[row].into())]
    }

    pub fn without_each_fold(&self) -> &[Fit] {
        &self.fits[..N_FOLDS]
    }

    /// The ratio of Cox's baseline hazard to the hazard of all rows, which has its events at the same
    /// times. The mean is weighted towards the times at which most rows are at risk.
    pub fn scale_of_baseline(&self, of_all_rows: &[f64]) -> f64 {
        let (mut total, mut weights) = (0.0, f64::MIN_POSITIVE);
        for (own, all) in self.fit_for(None).baseline.windows(2).zip(of_all_rows.windows(2)) {
            let step = all[1] - all[0];
            if step > 0.0 {
                (total, weights) =
                    (total + (own[1] - own[0]) / (step * step), weights + 1.0 / step);
            }
        }
        total / weights
    }

    /// Each row's log relative hazard, under the fit that `fit_of` gives for that row.
    pub fn log_hazards<'a>(
        &self,
        pass: &Pass,
        fit_of: &(dyn Fn(usize) -> &'a Fit + Sync),
    ) -> Result<Vec<f64>> {
        let x = pass.x;
        let fill = |(block, sums): (usize, &mut [f64])| {
            let rows = block * ROWS_AT_ONCE..block * ROWS_AT_ONCE + sums.len();
            let fits: Vec<_> = rows.clone().map(fit_of).collect();
            for (index, term) in self.terms.iter().enumerate() {
                job::checkpoint()?;
                with_reader!(x.view(term.feature), |read| {
                    for ((sum, row), fit) in sums.iter_mut().zip(rows.clone()).zip(&fits) {
                        *sum += term.of(read(row as u32)) * fit.coefficients[index];
                    }
                });
            }
            // Unlike `clamp`, this also replaces a NaN that a damaged file has caused.
            #[allow(clippy::manual_clamp)]
            sums.iter_mut()
                .for_each(|sum| *sum = sum.max(-LARGEST_LOG_HAZARD).min(LARGEST_LOG_HAZARD));
            Ok(())
        };
        let mut sums = vec![0.0; x.n_rows()];
        pass.threads().map(sums.chunks_mut(ROWS_AT_ONCE).enumerate(), fill)?;
        Ok(sums)
    }

    /// Whether a model that was read from a file suits a forest of these sizes.
    pub fn is_valid(&self, n_rows: usize, n_features: usize, n_times: usize) -> bool {
        let is_fit = |Fit { coefficients, baseline }: &Fit| {
            coefficients.len() == self.terms.len()
                && baseline.len() == n_times + 1
                && baseline[0] == 0.0
                && baseline.is_sorted()
        };
        self.terms.iter().all(|term| term.is_valid(n_features))
            && (self.fits.len(), self.folds.len()) == (N_FOLDS + 1, n_rows)
            && self.fits.iter().all(is_fit)
            && self.folds.iter().all(|&fold| usize::from(fold) < N_FOLDS)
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
    let mut units =
        sampling.members(&rows).unwrap_or_else(|| rows.iter().map(|&row| vec![row]).collect());
    Rng::new(!seed).shuffle(&mut units);
    units.sort_by_cached_key(|rows| rows.iter().any(|&row| has_event[row as usize]));
    let mut folds = vec![0; n_rows];
    for (rows, fold) in units.iter().zip((0..N_FOLDS as u8).cycle()) {
        rows.iter().for_each(|&row| folds[row as usize] = fold);
    }
    folds
}
