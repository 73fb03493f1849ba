//! Maximum likelihood on a moderate number of terms, with the full covariance of the coefficients.

use std::sync::Arc;

use super::{Family, Likelihood, Observations, TiedEvents, maximise};
use crate::error::Result;
use crate::job;
use crate::stats::linear::{Dense, add_multiple, dot, products};
use crate::study::{COLLINEAR, Study, effective_size};

/// The fit ends when a step would change no coefficient by more than this many standard errors.
const SMALLEST_STEP: f64 = 1e-6;
/// The same, for a fit of which only the log likelihood is wanted.
const SMALLEST_ROUGH_STEP: f64 = 0.02;
/// The same, for a penalised fit, which has no exact value to agree with.
const SMALLEST_PENALISED_STEP: f64 = 0.003;
/// The information is computed afresh when a step is not this much shorter than the one before.
const FAST_PROGRESS: f64 = 0.3;
const MODERATE_LOG_RATIO: f64 = 4.0;
/// One cluster's score is inflated as if it had at most this share of the information, which keeps the
/// variance finite where a single cluster has it all.
const LARGEST_LEVERAGE: f64 = 0.7;
/// A robust variance is given at least so many degrees of freedom, which keeps its interval finite.
const LEAST_FREEDOM: f64 = 1.5;

/// A term's values on the rows of a fit.
#[derive(Clone)]
pub(crate) struct Regressor {
    pub values: Arc<[f64]>,
    /// The log likelihood loses this much for each half of the squared coefficient.
    pub penalty: f64,
}

impl FromIterator<f64> for Regressor {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Self {
        Self { values: values.into_iter().collect(), penalty: 0.0 }
    }
}

impl Regressor {
    /// The term without a penalty that has these values in the rows of `data`, and so in all their episodes.
    pub fn of_rows(data: &Observations, values: &[f64]) -> Self {
        Self { values: data.by_episode(values).into(), penalty: 0.0 }
    }
}

pub(crate) struct Regression {
    pub likelihood: Likelihood,
    pub terms: Vec<Regressor>,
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
    pub fn new(data: &Arc<Observations>, terms: Vec<Regressor>, ties: TiedEvents) -> Result<Self> {
        Self::fit(data, vec![0.0; terms.len()], terms, ties, None)
    }

    /// The least-squares fit of these `values`, which are by position.
    pub fn of_numbers(values: Vec<f64>, study: &Study, terms: &[Regressor]) -> Result<Self> {
        let data = Arc::new(Observations::of_numbers(values, study.clone()));
        Self::new(&data, terms.into(), TiedEvents::Breslow)
    }

    /// The fit with some more terms, which starts from this one.
    pub fn with_terms(&self, more: impl IntoIterator<Item = Regressor>) -> Result<Self> {
        self.refitted(&self.likelihood.data, self.terms.iter().cloned().chain(more).collect())
    }

    /// The fit of `terms` that begin like this one's.
    pub(super) fn refitted(&self, data: &Arc<Observations>, terms: Vec<Regressor>) -> Result<Self> {
        let mut start = self.coefficients.clone();
        start.resize(terms.len(), 0.0);
        Self::fit(data, start, terms, self.ties, None)
    }

    /// Whether the last term is in the fit, with a coefficient that is not on its way to infinity.
    pub fn has_moderate_last_term(&self) -> bool {
        let (last, is_linear) =
            (self.terms.len() - 1, self.likelihood.data.family == Family::Linear);
        self.factor.is_kept(last)
            && (is_linear || self.coefficients[last].abs() < MODERATE_LOG_RATIO)
    }

    /// A quick fit with a similar term in place of the last. Its covariance is only rough.
    pub fn with_last_term(&self, term: Regressor) -> Result<Self> {
        let mut terms = self.terms.clone();
        terms[self.terms.len() - 1] = term;
        let (data, start) = (&self.likelihood.data, self.coefficients.clone());
        Self::fit(data, start, terms, self.ties, Some(self.factor.clone()))
    }

    /// With the `similar` factor of another fit, it stops early.
    fn fit(
        data: &Arc<Observations>,
        start: Vec<f64>,
        terms: Vec<Regressor>,
        ties: TiedEvents,
        similar: Option<Dense>,
    ) -> Result<Self> {
        if !terms.is_empty() {
            data.require_large_strata()?;
        }
        let evaluate = |coefficients: &[f64]| {
            let likelihood = Likelihood::new(data, &combined(data, &terms, coefficients), ties);
            Ok((likelihood.log - penalty(&terms, coefficients), likelihood))
        };
        let is_rough = similar.is_some();
        let smallest = match similar {
            Some(_) => SMALLEST_ROUGH_STEP,
            None if terms.iter().any(|term| term.penalty > 0.0) => SMALLEST_PENALISED_STEP,
            None => SMALLEST_STEP,
        };
        let (mut factor, mut unit, mut before) = (similar, None, f64::INFINITY);
        let mut propose = |coefficients: &[f64], likelihood: &Likelihood| {
            let tolerance =
                smallest * *unit.get_or_insert_with(|| dispersion(likelihood, 0).sqrt());
            let slope = |(term, own): (&Regressor, &f64)| {
                dot(&term.values, &likelihood.residuals) - term.penalty * own
            };
            let slopes = Vec::from_iter(terms.iter().zip(coefficients).map(slope));
            let step = |factor: &Dense| {
                let scores = factor.solve_lower(slopes.clone());
                let length = scores.iter().fold(0.0, |most: f64, own| most.max(own.abs()));
                (length, factor.solve_upper(scores))
            };
            // With many terms the information costs several steps, so an old one serves while it can.
            let serves = |&(length, _): &(f64, Vec<f64>)| {
                length < FAST_PROGRESS * before && (is_rough || length > tolerance)
            };
            let (length, step) = match factor.as_ref().map(step).filter(serves) {
                Some(found) => found,
                None => step(factor.insert(factorise(likelihood, &terms)?)),
            };
            before = length;
            Ok((length > tolerance).then_some(step))
        };
        let (coefficients, likelihood) = maximise(start, &evaluate, &mut propose)?;
        Ok(Self { likelihood, terms, coefficients, ties, factor: factor.unwrap_or_default() })
    }

    /// The log likelihood less the penalties.
    pub fn log(&self) -> f64 {
        self.likelihood.log - penalty(&self.terms, &self.coefficients)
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
    pub fn direction(&self, coordinates: Vec<f64>) -> Direction {
        let values =
            combined(&self.likelihood.data, &self.terms, &self.factor.solve_upper(coordinates));
        Direction { informed: self.likelihood.informed(&values), values }
    }

    /// The same fit, whose information is the variance of a score given the number of events or
    /// cases in each set.
    pub fn conditional(mut self) -> Result<Self> {
        if self.ties == TiedEvents::Grouped {
            // Its information already allows for the tied sets' intercepts.
            return Ok(self);
        }
        self.likelihood.condition_on_counts();
        let data = &self.likelihood.data;
        if data.family != Family::Logistic && data.ties.events.is_empty() {
            return Ok(self);
        }
        Ok(Self { factor: factorise(&self.likelihood, &self.terms)?, ..self })
    }

    /// Turns a fit without terms into one with the same residuals, whose information is the variance of
    /// a score when they are permuted within strata.
    pub fn permutational(&self) -> Result<Self> {
        let Likelihood { data, residuals, .. } = &self.likelihood;
        let mut fitted = Self::of_numbers(residuals.clone(), &data.study, &[])?;
        fitted.likelihood.condition_on_residuals();
        Ok(fitted)
    }

    /// The variance of a score over its information: that of a linear model's errors, and otherwise 1
    /// if all weights are.
    pub fn dispersion(&self) -> f64 {
        dispersion(&self.likelihood, self.rank())
    }

    /// The rows' squared residuals over what the model expects of them, given its `directions`. It is
    /// above 1 if the model is overfitted, or misses differences between the rows. All weights are 1.
    pub fn overdispersion(&self, directions: &[Direction]) -> f64 {
        let data = &self.likelihood.data;
        let squares = |values: &Vec<f64>| {
            let totals = data.by_row(values.clone());
            dot(&totals, &totals)
        };
        let fitted: f64 = directions.iter().map(|own| squares(&own.informed)).sum();
        let expected = self.likelihood.trace() - fitted;
        squares(&self.likelihood.residuals) / expected.max(f64::MIN_POSITIVE)
    }

    /// The factor by which fitting these `directions` makes a robust variance too small. It is about one
    /// over one minus the leverage of the rows with the largest residuals.
    pub fn shrinkage(&self, directions: &[Direction]) -> f64 {
        let Likelihood { data, exposures, residuals, .. } = &self.likelihood;
        let mut leverages = vec![0.0; exposures.len()];
        for Direction { informed, .. } in directions {
            leverages.iter_mut().zip(informed).for_each(|(sum, own)| *sum += own * own);
        }
        for (own, whole) in leverages.iter_mut().zip(exposures) {
            *own /= whole.max(f64::MIN_POSITIVE);
        }
        let (leverages, residuals) = (data.by_row(leverages), data.by_row(residuals.clone()));
        let squares = products(&residuals, &residuals);
        let inflated = |(square, own): (&f64, f64)| square / (1.0 - own.min(LARGEST_LEVERAGE));
        squares.iter().zip(leverages).map(inflated).sum::<f64>() / squares.iter().sum::<f64>()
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
        let scores = self.likelihood.cluster_scores(&values, &informed);
        let variance = scores.into_iter().zip(&parts).map(square).sum();
        let robust = Uncertainty { variance, freedom: freedom.max(LEAST_FREEDOM) };
        let freedom = match data.family {
            Family::Linear => freedom_of_errors(study, self.rank()).max(1.0),
            _ => f64::INFINITY,
        };
        let model = Uncertainty { variance: self.dispersion() * unscaled, freedom };
        Some(Coefficient {
            estimate: dot(combination, &self.coefficients),
            unscaled,
            model,
            robust,
        })
    }
}

fn penalty(terms: &[Regressor], coefficients: &[f64]) -> f64 {
    terms.iter().zip(coefficients).map(|(term, own)| 0.5 * term.penalty * own * own).sum()
}

fn combined(data: &Observations, terms: &[Regressor], coefficients: &[f64]) -> Vec<f64> {
    let mut sums = vec![0.0; data.study.len()];
    let used = terms.iter().zip(coefficients).filter(|(_, coefficient)| **coefficient != 0.0);
    used.for_each(|(term, &coefficient)| add_multiple(&mut sums, coefficient, &term.values));
    sums
}

/// The Cholesky factor of the terms' information.
fn factorise(likelihood: &Likelihood, terms: &[Regressor]) -> Result<Dense> {
    let mut information = Dense::zeros(terms.len());
    for (index, column) in information.values.chunks_mut(terms.len().max(1)).enumerate() {
        job::checkpoint()?;
        let informed = likelihood.informed(&terms[index].values);
        for (entry, term) in column.iter_mut().zip(terms).skip(index) {
            *entry = dot(&term.values, &informed);
        }
        column[index] += terms[index].penalty;
    }
    let whole = |term: &[f64]| dot(&products(term, &likelihood.exposures), term);
    information.cholesky(|term| COLLINEAR * whole(&terms[term].values))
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
        Family::Logistic | Family::Intervals => {
            residuals.iter().map(|residual| residual.abs()).collect()
        }
    };
    ratio(dot(&parts, &study.weights), parts.iter().sum())
}

fn freedom_of_errors(study: &Study, rank: usize) -> f64 {
    study.len() as f64 - (study.n_strata + rank) as f64
}
