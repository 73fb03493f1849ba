//! Maximum likelihood on a moderate number of terms, with the full covariance of the coefficients.

use std::sync::Arc;

use super::{Family, Likelihood, Observations, TiedEvents, maximise};
use crate::error::Result;
use crate::job;
use crate::stats::linear::{Dense, add_multiple, dot, products};
use crate::study::{COLLINEAR, Study, effective_size};

/// The fit ends when a step would change no coefficient by more than this many standard errors.
const SMALLEST_STEP: f64 = 1e-6;
/// One cluster's score is inflated as if it had at most this share of the information. Fay and Graubard
/// (2001) cap it likewise, at 0.75.
const LARGEST_LEVERAGE: f64 = 0.7;
/// A robust variance is given at least so many degrees of freedom, which keeps its interval finite.
const LEAST_FREEDOM: f64 = 1.5;

pub(crate) struct Regression {
    pub likelihood: Likelihood,
    pub terms: Vec<Arc<[f64]>>,
    /// A term that adds nothing to those before it has a coefficient of 0.
    pub coefficients: Vec<f64>,
    ties: TiedEvents,
    /// The Cholesky factor of the information, which is the inverse of the coefficients' covariance.
    factor: Dense,
}

/// A combination of the terms, scaled to an information of 1.
pub(crate) struct Direction {
    pub values: Vec<f64>,
    /// The product of the information matrix with `values`.
    pub informed: Vec<f64>,
}

/// A variance that is itself estimated.
#[derive(Clone, Copy)]
pub(crate) struct Uncertainty {
    pub variance: f64,
    pub freedom: f64,
}

/// The estimate of a combination of the coefficients.
pub(crate) struct Coefficient {
    pub estimate: f64,
    /// Its variance according to the model, if the dispersion were 1.
    pub unscaled: f64,
    /// Its variance if the model is right.
    pub model: Uncertainty,
    /// The sandwich variance. It allows for the clusters' leverages, as a jackknife would, since a few
    /// clusters may carry most of the information.
    pub robust: Uncertainty,
}

impl Regression {
    pub fn new(data: &Arc<Observations>, terms: Vec<Arc<[f64]>>, ties: TiedEvents) -> Result<Self> {
        Self::fit(data, vec![0.0; terms.len()], terms, ties)
    }

    /// The fit with some more terms, which starts from this one.
    pub fn with_terms(&self, more: impl IntoIterator<Item = Arc<[f64]>>) -> Result<Self> {
        let (terms, mut start) =
            (Vec::from_iter(self.terms.iter().cloned().chain(more)), self.coefficients.clone());
        start.resize(terms.len(), 0.0);
        Self::fit(&self.likelihood.data, start, terms, self.ties)
    }

    fn fit(
        data: &Arc<Observations>,
        start: Vec<f64>,
        terms: Vec<Arc<[f64]>>,
        ties: TiedEvents,
    ) -> Result<Self> {
        if !terms.is_empty() {
            data.require_large_strata()?;
        }
        let evaluate = |coefficients: &[f64]| {
            let likelihood = Likelihood::new(data, &combined(data, &terms, coefficients), ties);
            Ok((likelihood.log, likelihood))
        };
        let (mut factor, mut tolerance) = (Dense::default(), None);
        let mut propose = |_: &[f64], likelihood: &Likelihood| {
            factor = factorise(likelihood, &terms)?;
            let scores = factor
                .solve_lower(terms.iter().map(|term| dot(term, &likelihood.residuals)).collect());
            let tolerance =
                *tolerance.get_or_insert_with(|| SMALLEST_STEP * dispersion(likelihood, 0).sqrt());
            Ok(scores
                .iter()
                .any(|score| score.abs() > tolerance)
                .then(|| factor.solve_upper(scores)))
        };
        let (coefficients, likelihood) = maximise(start, &evaluate, &mut propose)?;
        Ok(Self { likelihood, terms, coefficients, ties, factor })
    }

    /// Each row's linear predictor.
    pub fn predictors(&self) -> Vec<f64> {
        combined(&self.likelihood.data, &self.terms, &self.coefficients)
    }

    /// The number of terms that add something to those before them.
    pub fn rank(&self) -> usize {
        self.factor.rank()
    }

    /// Uncorrelated combinations that span the terms.
    pub fn directions(&self) -> Result<Vec<Direction>> {
        let of_term = |term| job::checkpoint().map(|()| self.direction(self.unit(term)));
        (0..self.terms.len()).filter(|&term| self.factor.is_kept(term)).map(of_term).collect()
    }

    /// The combination that picks one coefficient.
    pub fn unit(&self, term: usize) -> Vec<f64> {
        (0..self.terms.len()).map(|other| f64::from(other == term)).collect()
    }

    /// The direction with these coordinates among [`Self::directions`].
    fn direction(&self, coordinates: Vec<f64>) -> Direction {
        let values =
            combined(&self.likelihood.data, &self.terms, &self.factor.solve_upper(coordinates));
        Direction { informed: self.likelihood.informed(&values), values }
    }

    /// The same fit, whose information is the variance of a score given the number of events or
    /// cases in each set.
    pub fn conditional(mut self) -> Result<Self> {
        self.likelihood.condition_on_counts();
        Ok(Self { factor: factorise(&self.likelihood, &self.terms)?, ..self })
    }

    /// Turns a fit without terms into one with the same residuals, whose information is the variance of
    /// a score when they are permuted within strata.
    pub fn permutational(&self) -> Result<Self> {
        let Likelihood { data, residuals, .. } = &self.likelihood;
        let data = Observations::of_numbers(residuals.clone(), data.study.clone());
        let mut fitted = Self::new(&Arc::new(data), Vec::new(), TiedEvents::Breslow)?;
        fitted.likelihood.condition_on_residuals();
        Ok(fitted)
    }

    /// The variance of a score over its information: that of a linear model's errors, and otherwise 1
    /// if all weights are.
    pub fn dispersion(&self) -> f64 {
        dispersion(&self.likelihood, self.rank())
    }

    /// The estimate of this combination of the coefficients. It is `None` if that involves a term which
    /// the others explain.
    pub fn estimate(&self, combination: &[f64]) -> Option<Coefficient> {
        let Likelihood { data, exposures, .. } = &self.likelihood;
        if (0..self.terms.len()).any(|term| combination[term] != 0.0 && !self.factor.is_kept(term))
        {
            return None;
        }
        let (study, coordinates) = (&data.study, self.factor.solve_lower(combination.into()));
        let unscaled = dot(&coordinates, &coordinates);
        let Direction { values, informed } = self.direction(coordinates);
        let part = |(informed, &own): (&f64, &f64)| {
            if own > 0.0 { informed * informed / own } else { 0.0 }
        };
        let parts: Vec<_> = informed.iter().zip(exposures).map(part).collect();
        let freedom = effective_size(&study.cluster_totals(study.weighted(&parts))) - 1.0;
        let (total, parts) = (parts.iter().sum::<f64>(), study.cluster_totals(parts));
        let square = |(score, part): (f64, &f64)| {
            (score / (1.0 - (part / total).min(LARGEST_LEVERAGE))).powi(2)
        };
        let variance = self
            .likelihood
            .cluster_scores(&values, &informed)
            .into_iter()
            .zip(&parts)
            .map(square)
            .sum();
        let residual_freedom = if data.family == Family::Linear {
            freedom_of_errors(study, self.rank()).max(1.0)
        } else {
            f64::INFINITY
        };
        Some(Coefficient {
            estimate: dot(combination, &self.coefficients),
            unscaled,
            model: Uncertainty {
                variance: self.dispersion() * unscaled,
                freedom: residual_freedom,
            },
            robust: Uncertainty { variance, freedom: freedom.max(LEAST_FREEDOM) },
        })
    }
}

fn combined(data: &Observations, terms: &[Arc<[f64]>], coefficients: &[f64]) -> Vec<f64> {
    let mut sums = vec![0.0; data.study.len()];
    let used = terms.iter().zip(coefficients).filter(|(_, coefficient)| **coefficient != 0.0);
    used.for_each(|(term, &coefficient)| add_multiple(&mut sums, coefficient, term));
    sums
}

/// The Cholesky factor of the terms' information.
fn factorise(likelihood: &Likelihood, terms: &[Arc<[f64]>]) -> Result<Dense> {
    let mut information = Dense { n_rows: terms.len(), values: vec![0.0; terms.len().pow(2)] };
    for (index, column) in information.values.chunks_mut(terms.len().max(1)).enumerate() {
        job::checkpoint()?;
        let informed = likelihood.informed(&terms[index]);
        column
            .iter_mut()
            .zip(terms)
            .skip(index)
            .for_each(|(entry, term)| *entry = dot(term, &informed));
    }
    let whole = |term: &[f64]| dot(&products(term, &likelihood.exposures), term);
    information.cholesky(|term| COLLINEAR * whole(&terms[term]))
}

fn dispersion(Likelihood { data, residuals, .. }: &Likelihood, rank: usize) -> f64 {
    let study = &data.study;
    let ratio = |squares: f64, total: f64| if total > 0.0 { squares / total } else { 1.0 };
    let parts: Vec<_> = match data.family {
        Family::Linear => {
            let mean_weight = study.weights.iter().sum::<f64>() / study.len() as f64;
            return ratio(dot(residuals, residuals), mean_weight * freedom_of_errors(study, rank));
        }
        Family::Cox => study.weighted(&data.values),
        Family::Logistic => residuals.iter().map(|residual| residual.abs()).collect(),
    };
    ratio(dot(&parts, &study.weights), parts.iter().sum())
}

fn freedom_of_errors(study: &Study, rank: usize) -> f64 {
    study.len() as f64 - (study.n_strata + rank) as f64
}
