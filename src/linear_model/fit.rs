//! Maximum likelihood, by Newton's method on terms that are made orthonormal at each step.

use std::sync::Arc;

use super::likelihood::{Likelihood, TiedEvents};
use super::{Family, Observations};
use crate::error::Result;
use crate::job;
use crate::stats::linear::{add_multiple, dot};

const MOST_STEPS: usize = 60;
/// The fit ends when a step would change no coefficient by more than this many standard errors.
const SMALLEST_STEP: f64 = 1e-6;
/// A term adds nothing to the others if it keeps less than this share of its information.
pub(crate) const COLLINEAR: f64 = 1e-9;

/// What a term adds to those before it, scaled to an information of 1.
pub(crate) struct Direction {
    pub values: Vec<f64>,
    /// The product of the information matrix with `values`.
    pub informed: Vec<f64>,
    /// The index of the term, and the root of the information that it adds.
    term: usize,
    length: f64,
}

pub(crate) struct Fitted {
    pub likelihood: Likelihood,
    pub predictors: Vec<f64>,
    /// One for each term that adds something.
    pub directions: Vec<Direction>,
    /// That of the last term.
    coefficient: f64,
}

/// The estimate for one term.
pub(crate) struct Coefficient {
    pub estimate: f64,
    /// Its variance according to the model, if the dispersion is 1.
    pub variance: f64,
    /// The sandwich variance, and its degrees of freedom. Both allow for the clusters' leverages, as a
    /// jackknife would, since a few clusters may carry most of the information.
    pub robust: (f64, f64),
}

impl Fitted {
    /// Fits the terms of `data`, and then `extra` if there is one.
    pub fn new(data: &Arc<Observations>, extra: Option<&[f64]>, ties: TiedEvents) -> Result<Self> {
        let terms: Vec<_> = data.terms.iter().map(Vec::as_slice).chain(extra).collect();
        if !terms.is_empty() {
            data.require_large_strata()?;
        }
        let at = |predictors: &[f64]| Likelihood::new(Arc::clone(data), predictors, ties);
        let predictors = vec![0.0; data.len()];
        let mut fitted =
            Self { likelihood: at(&predictors), predictors, directions: vec![], coefficient: 0.0 };
        let tolerance = SMALLEST_STEP * fitted.dispersion().sqrt();
        for turn in 0..=MOST_STEPS {
            fitted.directions = directions(&fitted.likelihood, &terms)?;
            let (mut step, mut change, mut largest) = (vec![0.0; data.len()], 0.0, 0.0f64);
            for direction in &fitted.directions {
                let score = dot(&direction.values, &fitted.likelihood.residuals);
                add_multiple(&mut step, score, &direction.values);
                largest = largest.max(score.abs());
                if direction.term + 1 == terms.len() {
                    change = score / direction.length;
                }
            }
            if largest <= tolerance || turn == MOST_STEPS {
                break;
            }
            let shortened = |halvings: u32| {
                let (mut next, share) = (fitted.predictors.clone(), 1.0 / f64::from(1 << halvings));
                add_multiple(&mut next, share, &step);
                (at(&next), next, share)
            };
            // Near the maximum, rounding can hide the gain of a good step.
            let least = fitted.likelihood.log - 1e-12 * fitted.likelihood.log.abs();
            let Some(better) = (0..20).map(shortened).find(|next| next.0.log >= least) else {
                break;
            };
            (fitted.likelihood, fitted.predictors) = (better.0, better.1);
            fitted.coefficient += better.2 * change;
        }
        Ok(fitted)
    }

    /// The same fit, whose information is the variance of a score given the number of events or
    /// cases in each set.
    pub fn conditional(mut self) -> Result<Self> {
        self.likelihood.condition_on_counts();
        let terms = Vec::from_iter(self.likelihood.data.terms.iter().map(Vec::as_slice));
        self.directions = directions(&self.likelihood, &terms)?;
        Ok(self)
    }

    /// For a fit without terms: one with the same residuals, whose information is the variance of a
    /// score when they are permuted within strata.
    pub fn permutational(&self) -> Result<Self> {
        let data = self.likelihood.data.with_numbers(self.likelihood.residuals.clone());
        let mut fitted = Self::new(&Arc::new(data), None, TiedEvents::Breslow)?;
        fitted.likelihood.condition_on_residuals();
        Ok(fitted)
    }

    /// The variance of a score over its information: that of a linear model's errors, and otherwise 1
    /// if all weights are.
    pub fn dispersion(&self) -> f64 {
        let Likelihood { data, residuals, .. } = &self.likelihood;
        let ratio = |squares: f64, total: f64| if total > 0.0 { squares / total } else { 1.0 };
        let parts: Vec<_> = match data.family {
            Family::Linear => {
                let mean_weight = data.weights.iter().sum::<f64>() / data.len() as f64;
                return ratio(dot(residuals, residuals), mean_weight * self.freedom());
            }
            Family::Cox => data.values.iter().zip(&data.weights).map(|(y, w)| y * w).collect(),
            Family::Logistic => residuals.iter().map(|residual| residual.abs()).collect(),
        };
        ratio(dot(&parts, &data.weights), parts.iter().sum())
    }

    /// That of the extra term, unless the other terms explain it.
    pub fn coefficient(&self) -> Option<Coefficient> {
        let Likelihood { data, exposures, .. } = &self.likelihood;
        let last = self.directions.last().filter(|direction| direction.term == data.terms.len())?;
        let part = |(informed, &own): (&f64, &f64)| {
            if own > 0.0 { informed * informed / own } else { 0.0 }
        };
        let parts: Vec<_> = last.informed.iter().zip(exposures).map(part).collect();
        let spreads = data
            .cluster_totals(parts.iter().zip(&data.weights).map(|(part, w)| part * w).collect());
        let (total, parts) = (parts.iter().sum::<f64>(), data.cluster_totals(parts));
        let scores = self.likelihood.cluster_scores(&last.values, &last.informed);
        let square = |(score, part): (&f64, &f64)| (score / (1.0 - part / total).max(0.3)).powi(2);
        let variance = 1.0 / (last.length * last.length);
        let freedom = spreads.iter().sum::<f64>().powi(2) / dot(&spreads, &spreads) - 1.0;
        let robust =
            (variance * scores.iter().zip(&parts).map(square).sum::<f64>(), freedom.max(1.5));
        Some(Coefficient { estimate: self.coefficient, variance, robust })
    }

    /// The variance of a coefficient if the model is right, and its degrees of freedom.
    pub fn model_variance(&self, coefficient: &Coefficient) -> (f64, f64) {
        let is_estimated = self.likelihood.data.family == Family::Linear;
        let freedom = if is_estimated { self.freedom().max(1.0) } else { f64::INFINITY };
        (self.dispersion() * coefficient.variance, freedom)
    }

    fn freedom(&self) -> f64 {
        let data = &self.likelihood.data;
        data.len() as f64 - (data.n_strata() + self.directions.len()) as f64
    }
}

/// Gram and Schmidt's method, with the information as the inner product.
fn directions(likelihood: &Likelihood, terms: &[&[f64]]) -> Result<Vec<Direction>> {
    let mut found: Vec<Direction> = Vec::new();
    for (term, &values) in terms.iter().enumerate() {
        job::checkpoint()?;
        let squares = values.iter().zip(&likelihood.exposures).map(|(g, own)| g * g * own);
        let (whole, mut values) = (squares.sum::<f64>(), values.to_vec());
        for earlier in &found {
            let loading = dot(&values, &earlier.informed);
            add_multiple(&mut values, -loading, &earlier.values);
        }
        let mut informed = likelihood.informed(&values);
        let information = dot(&values, &informed);
        if information > COLLINEAR * whole && whole > 0.0 {
            let length = information.sqrt();
            values.iter_mut().chain(&mut informed).for_each(|value| *value /= length);
            found.push(Direction { values, informed, term, length });
        }
    }
    Ok(found)
}
