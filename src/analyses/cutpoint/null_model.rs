//! The model without the covariate, and the score test of a group of rows against it.

use std::sync::Arc;

use libm::pow;

use super::comparison::Measure;
use super::profile::Skew;
use super::spread::varies_with_terms;
use super::{TestOptions, Variance};
use crate::error::Result;
use crate::options::Scores;
use crate::regression::{
    Adjustment, CovariateModel, Family, Likelihood, Modelled, Observations, Regression, TiedEvents,
};
use crate::simd::Width;
use crate::stats::linear::{add_multiple, dot, quotients};
use crate::stats::moments::Moments;
use crate::stats::pvalue::Approximation;
use crate::stats::ranks::{order_of, shares_below};
use crate::study::{COLLINEAR, Study, select};

/// Residuals with less than this share of the outcome's sum of squares are rounding errors.
const ROUNDING: f64 = 1e-24;
/// If every event or case is predicted to within this, the covariates separate them from the rest, and the
/// fit is on its way to infinity.
const SEPARATED: f64 = 0.45;
/// A robust variance rests on a group's own events, and is far too small if it happens to have none.
/// Where this many are expected it is kept above half the model's, and where more are, above less.
/// With this value a weighted test with few events stays well below its level in `benches/constants.py`,
/// and without a floor it can exceed it.
const FEW_EVENTS: f64 = 10.0;
/// A group with many events leaves the risk sets early, which lowers its variance just when its score is
/// high. Without this factor, p-values below 0.001 are too common in `benches/constants.py`. With it, they
/// are about half as common as they should be.
const DEPLETION: f64 = 3.0;
/// With no more clusters than this, the tails of a robust statistic are clearly lighter than normal.
const FEW_CLUSTERS: f64 = 150.0;
/// With at least so many terms and fewer events than this for each, even a linear adjustment is overfitted.
const MANY_TERMS: usize = 5;
const EVENTS_PER_TERM: f64 = 10.0;
/// Missing calls go with the outcome from this statistic on. They do harm if they hold this share of the
/// events too many, or if the statistic times the variant's correlation with the covariates is beyond the last.
/// That moves the variant's statistic by about 0.1.
const CLEAR_MISSINGNESS: f64 = 3.5;
const LARGE_SHIFT: f64 = 0.03;
const HARMFUL_PRODUCT: f64 = 1.0;

pub(super) struct NullModel<'a> {
    pub options: &'a TestOptions,
    pub formula: Approximation,
    pub variance: Variance,
    pub adjustment: Adjustment,
    pub study: Study,
    /// It may have several episodes for a row. All else here is by the positions of `study`.
    pub fitted: Regression,
    pub residuals: Vec<f64>,
    /// Over a group's information, their total is the slope of its effect. They are the residuals of the
    /// outcome itself, also where its ranks are tested.
    pub effect_residuals: Vec<f64>,
    pub measure: Measure,
    /// Each row's part of `exposure`.
    pub exposures: Vec<f64>,
    /// The total of the weights, and that of their squares.
    weights: [f64; 2],
    /// The product of the information matrix with each direction of the fit.
    pub directions: Vec<Vec<f64>>,
    pub moments: Moments,
    pub skew: Skew,
    pub has_few_clusters: bool,
    /// The factor that turns an information into a variance.
    pub dispersion: f64,
    /// The factor by which a robust variance is corrected for the fit of the covariates.
    pub inflation: f64,
    /// The share of a robust variance that is taken from the model, to steady it.
    pub share_of_model: f64,
    /// The factor by which estimating the overall level makes the squares of clusters' scores too small.
    pub shrinkage_by_clusters: f64,
    /// The information of all the rows, were no intercepts estimated.
    pub exposure: f64,
    /// For a robust variance, each cluster's share of the score of each direction of the fit.
    pub cluster_scores: Vec<Vec<f64>>,
}

/// A group's totals of some numbers of its rows.
#[derive(Clone, Copy, Default)]
pub(super) struct Shares {
    pub score: f64,
    pub effect_score: f64,
    pub exposure: f64,
}

/// The indicator of a group, less what the terms of the model explain of it.
pub(super) struct Contrast {
    indicator: Vec<f64>,
    pub informed: Vec<f64>,
    /// Its loading on each direction of the fit, and then on each contrast that was taken out of it.
    pub loadings: Vec<f64>,
    pub shares: Shares,
    pub information: f64,
    /// It is empty unless the variance is robust.
    pub cluster_scores: Vec<f64>,
}

impl Contrast {
    /// The entry of the information matrix for the two.
    pub fn information_with(&self, other: &Self) -> f64 {
        let shared: f64 = self.loadings.iter().zip(&other.loadings).map(|(a, b)| a * b).sum();
        dot(&self.indicator, &other.informed) - shared
    }

    /// Leaves what `other` does not explain either. The same must have been taken out of both.
    pub fn take_out(&mut self, other: &Self) {
        let length = other.information.sqrt();
        let loading = self.information_with(other) / length;
        self.loadings.push(loading);
        self.shares.score -= loading * other.shares.score / length;
        self.shares.effect_score -= loading * other.shares.effect_score / length;
        self.information -= loading * loading;
        add_multiple(&mut self.cluster_scores, -loading / length, &other.cluster_scores);
    }
}

impl<'a> NullModel<'a> {
    /// It is `None` if the model leaves nothing to explain.
    pub fn new(
        y: Modelled,
        study: Study,
        options: &'a TestOptions,
        method: (Variance, Scores),
    ) -> Result<Option<Self>> {
        if study.n_clusters == 1 {
            return Ok(None);
        }
        let covariates = fit_covariates(y, study.clone(), options, method.1)?;
        Self::of_fit(covariates, y, study, options, method)
    }

    pub fn of_fit(
        covariates: CovariateModel,
        y: Modelled,
        study: Study,
        options: &'a TestOptions,
        (mut variance, scores): (Variance, Scores),
    ) -> Result<Option<Self>> {
        let may_be_overdispersed = may_be_overdispersed(&covariates);
        let CovariateModel { mut fitted, n_straight, adjustment } = covariates;
        let data = Arc::clone(&fitted.likelihood.data);
        let residuals = data.by_row(fitted.likelihood.residuals.clone());
        let is_wholly_predicted = if data.family == Family::Linear {
            dot(&residuals, &residuals) <= ROUNDING * dot(&data.values, &data.values)
        } else {
            residuals.iter().zip(&study.weights).all(|(own, weight)| own.abs() < SEPARATED * weight)
        };
        if is_wholly_predicted {
            return Ok(None);
        }
        let may_choose = options.variance == Variance::Auto && variance == Variance::Model;
        if may_choose && data.family == Family::Linear && varies_with_terms(&fitted, n_straight)? {
            variance = Variance::Robust;
        }
        let (moments, mut dispersion) = (Moments::of(&residuals), fitted.dispersion());
        let total = dot(&data.values, &data.study.weights);
        let mut events = moments.equivalent_count(study.len());
        if data.family == Family::Cox && variance != Variance::Permutation {
            events = total / dispersion;
        }
        if data.family == Family::Cox && variance == Variance::Model {
            events /= 1.0 + DEPLETION * events / study.len() as f64;
        }
        let weights = [study.weights.iter().sum(), dot(&study.weights, &study.weights)];
        let mut effect_residuals = match (y, scores) {
            (Modelled::Numbers(all), Scores::Ranks) => {
                let values = select(all, &study.rows);
                Regression::of_numbers(values, &study, &fitted.terms)?.likelihood.residuals
            }
            _ => residuals.clone(),
        };
        match variance {
            Variance::Permutation => {
                let exposure = |own: &Regression| own.likelihood.exposures.iter().sum::<f64>();
                let before = exposure(&fitted);
                (fitted, dispersion) = (fitted.permutational()?, 1.0);
                let factor = exposure(&fitted) / before;
                effect_residuals.iter_mut().for_each(|own| *own *= factor);
            }
            Variance::Robust => {}
            _ => fitted = fitted.conditional()?,
        }
        let directions = fitted.directions()?;
        let robust = directions.iter().filter(|_| variance == Variance::Robust);
        let mut cluster_scores: Vec<_> = robust
            .map(|own| fitted.likelihood.cluster_scores(&own.values, &own.informed))
            .collect();
        let mut inflation = 1.0;
        match variance {
            Variance::Robust if may_be_overdispersed => inflation = fitted.shrinkage(&directions),
            Variance::Model if may_be_overdispersed && data.family != Family::Linear => {
                dispersion = fitted.overdispersion(&directions).max(1.0);
            }
            _ => {}
        }
        let mut directions =
            Vec::from_iter(directions.into_iter().map(|own| data.by_row(own.informed)));
        for (informed, scores) in fitted.likelihood.take_shapes() {
            directions.push(informed);
            cluster_scores.push(scores);
        }
        let (exposure, skew) = (fitted.likelihood.exposures.iter().sum::<f64>(), Skew { events });
        let mut leverage = 0.0;
        if variance == Variance::Robust && study.n_clusters < study.len() {
            let shares = data.study.cluster_totals(fitted.likelihood.exposures.clone());
            leverage = dot(&shares, &shares) / (exposure * exposure);
        }
        Ok(Some(Self {
            shrinkage_by_clusters: 1.0 / (1.0 - leverage.min(0.5)),
            options,
            formula: Approximation::new(options.pvalue, options.minprop.into(), Width::best()),
            variance,
            adjustment,
            has_few_clusters: variance == Variance::Robust
                && study.n_clusters <= study.len() / 2
                && study.effective_clusters() <= FEW_CLUSTERS,
            study,
            exposures: data.by_row(fitted.likelihood.exposures.clone()),
            fitted,
            residuals,
            effect_residuals,
            measure: Measure::new(data.family, total, weights[0]),
            weights,
            directions,
            moments,
            skew,
            dispersion,
            inflation,
            share_of_model: 0.0,
            exposure,
            cluster_scores,
        }))
    }

    /// The contrast of the rows whose value in `x`, which is by position, is in the group.
    pub fn contrast(&self, x: &[f64], is_in_group: impl Fn(f64) -> bool) -> Contrast {
        let likelihood = &self.fitted.likelihood;
        let indicator: Vec<_> = x.iter().map(|&value| f64::from(is_in_group(value))).collect();
        let of_episodes = likelihood.data.by_episode(&indicator);
        let informed = likelihood.informed(&of_episodes);
        let directions = self.directions.iter();
        let loadings: Vec<_> = directions.map(|term| dot(&indicator, term)).collect();
        let mut cluster_scores = Vec::new();
        if self.variance == Variance::Robust {
            cluster_scores = likelihood.cluster_scores(&of_episodes, &informed);
            for (&loading, of_term) in loadings.iter().zip(&self.cluster_scores) {
                add_multiple(&mut cluster_scores, -loading, of_term);
            }
        }
        let informed = likelihood.data.by_row(informed);
        Contrast {
            shares: Shares {
                score: dot(&indicator, &self.residuals),
                effect_score: dot(&indicator, &self.effect_residuals),
                exposure: dot(&indicator, &self.exposures),
            },
            information: dot(&indicator, &informed) - dot(&loadings, &loadings),
            indicator,
            informed,
            loadings,
            cluster_scores,
        }
    }

    /// The product of the information matrix with what the model's terms leave of a contrast's indicator.
    pub fn informed_beyond_terms(&self, contrast: &Contrast) -> Vec<f64> {
        let mut informed = contrast.informed.clone();
        for (&loading, term) in contrast.loadings.iter().zip(&self.directions) {
            add_multiple(&mut informed, -loading, term);
        }
        informed
    }

    /// What the terms of a linear model leave of some `values`.
    pub fn beyond_terms(&self, values: &[f64]) -> Vec<f64> {
        let mut explained = vec![0.0; values.len()];
        self.directions.iter().for_each(|own| add_multiple(&mut explained, dot(values, own), own));
        let rows = values.iter().zip(explained).zip(&self.study.weights);
        rows.map(|((value, explained), weight)| value - explained / weight).collect()
    }

    /// Whether missing calls with this score and information go with the outcome so strongly that a term of
    /// their own will not do. They then distort the baseline, or the covariates' effects, which matters as far
    /// as the covariates explain the variant. `explained` gives that share of its information.
    pub fn missing_calls_matter(
        &self,
        score: f64,
        information: f64,
        explained: impl FnOnce() -> f64,
    ) -> bool {
        let z = score.abs() / (self.dispersion * information).sqrt();
        let shift = score.abs() / self.exposure / self.dispersion.sqrt();
        z > CLEAR_MISSINGNESS && (shift > LARGE_SHIFT || z * explained().sqrt() > HARMFUL_PRODUCT)
    }

    /// Whether a contrast with this information is more than the model's terms and strata.
    pub fn can_test(&self, information: f64) -> bool {
        information > COLLINEAR * self.exposure
    }

    /// The variance of a contrast's score.
    pub fn variance_of(&self, contrast: &Contrast) -> f64 {
        let Contrast { indicator, cluster_scores, information, .. } = contrast;
        if self.variance != Variance::Robust {
            return self.dispersion * information;
        }
        let weighted = self.study.weighted(indicator);
        let weights = [dot(&weighted, indicator), dot(&weighted, &weighted)];
        self.variance_given(*information, dot(cluster_scores, cluster_scores), weights)
    }

    /// The same from the group's information, the `squares` of its clusters' scores, and the totals of
    /// its weights and of their squares.
    pub fn variance_given(&self, information: f64, squares: f64, weights: [f64; 2]) -> f64 {
        let by_model = self.dispersion * information;
        if self.variance != Variance::Robust {
            return by_model;
        }
        // The model's variance is too large if the group, or the rest, has lighter rows than the study.
        let (all, mean) = (self.weights, |[total, squares]: [f64; 2]| squares / total);
        let lightest = mean(weights).min(mean([all[0] - weights[0], all[1] - weights[1]]));
        let lightness = (lightest / mean(all)).min(1.0);
        // The scores of intervals are so skewed that their squares are too small just when their total is large.
        let is_skewed = self.fitted.likelihood.data.family == Family::Intervals;
        let expected = if is_skewed { 0.0 } else { self.skew.events * information / self.exposure };
        let squares = squares + self.share_of_model * (by_model - squares);
        squares.max(by_model * lightness / (1.0 + expected / FEW_EVENTS)) * self.inflation
    }
}

/// Whether the model's own variance of a score may be too small. A flexible model is used where the
/// truth is unknown, so it cannot be taken to explain all differences between the rows.
pub(super) fn may_be_overdispersed(model: &CovariateModel) -> bool {
    let (data, n_terms) = (&model.fitted.likelihood.data, model.n_straight);
    let is_overfitted =
        n_terms >= MANY_TERMS && data.limiting_size() < EVENTS_PER_TERM * n_terms as f64;
    is_overfitted || model.adjustment == Adjustment::Flexible
}

/// The model of the outcome, or of its ranks if those are tested.
///
/// Ranks are not linear in the covariates, and a cut of a marker that goes with those would pick up
/// the rest. So with covariates the scores are normal, and the model gains a smooth function of its
/// own prediction.
fn fit_covariates(
    y: Modelled,
    study: Study,
    options: &TestOptions,
    scores: Scores,
) -> Result<CovariateModel> {
    let covariates = &options.design.covariates;
    let is_adjusted = !covariates.is_empty();
    let fit = |data: Observations| {
        // Without covariates, Breslow's sets give the log-rank test, which is right for any ties.
        let ties =
            if is_adjusted { data.grouped_or(TiedEvents::Breslow) } else { TiedEvents::Breslow };
        CovariateModel::new(data, covariates, options.adjustment, ties)
    };
    let (Modelled::Numbers(all), Scores::Ranks) = (y, scores) else {
        return fit(Observations::new(y, study));
    };
    let mut scores = shares_below(&order_of(&select(all, &study.rows)), &study.weights);
    if !is_adjusted {
        return fit(Observations::of_numbers(scores, study));
    }
    // Tukey's approximation to the normal quantile, but for a factor.
    scores.iter_mut().for_each(|share| *share = pow(*share, 0.14) - pow(1.0 - *share, 0.14));
    let first = fit(Observations::of_numbers(scores, study))?;
    let Likelihood { data, residuals, .. } = &first.fitted.likelihood;
    let (weights, mut predictions) = (&data.study.weights, first.fitted.predictors());
    if first.adjustment == Adjustment::Flexible && !data.study.indicators_of_strata().is_empty() {
        // Large strata move rows along the scale of the ranks, as the covariates do.
        let mut left = data.values.to_vec();
        add_multiple(&mut left, -1.0, &predictions);
        add_multiple(&mut left, -1.0, &quotients(residuals, weights));
        add_multiple(&mut predictions, 1.0, &data.study.means_of_strata(&left));
    }
    let shares = shares_below(&order_of(&predictions), weights);
    let power = |power| shares.iter().map(|share| (2.0 * share - 1.0).powi(power)).collect();
    Ok(CovariateModel { fitted: first.fitted.with_terms((1..=3).map(power))?, ..first })
}
