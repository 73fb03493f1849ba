//! The model without the covariate, and the score test of a group of rows against it.

use std::sync::Arc;

use libm::pow;

use super::profile::Skew;
use super::{TestOptions, Variance};
use crate::error::Result;
use crate::options::Scores;
use crate::regression::{
    Direction, Family, Modelled, Observations, Regression, TiedEvents, rescaled, straight_terms,
};
use crate::stats::distribution::log_chi_squared_tail;
use crate::stats::fixed_point::centre;
use crate::stats::linear::{add_multiple, dot};
use crate::stats::moments::Moments;
use crate::stats::ranks::{order_of, shares_below};
use crate::study::{COLLINEAR, Study, select};

/// Residuals with less than this share of the outcome's sum of squares are rounding errors.
const ROUNDING: f64 = 1e-24;
/// A robust variance rests on a group's own events, and is far too small if it happens to have none.
/// Where this many are expected it is kept above half the model's, and where more are, above less.
/// With this value, a weighted test with few events keeps its level in `benches/constants.py`.
const FEW_EVENTS: f64 = 10.0;
/// A group with many events leaves the risk sets early, which lowers its variance just when its score is
/// high. With this factor the far tail is right in `benches/constants.py`.
const DEPLETION: f64 = 3.0;
/// Below this conventional p-value, a linear model is taken to have errors of unequal size.
const UNEVEN: f64 = 0.01;

pub(super) struct NullModel<'a> {
    pub options: &'a TestOptions,
    pub variance: Variance,
    pub fitted: Regression,
    pub directions: Vec<Direction>,
    pub moments: Moments,
    pub skew: Skew,
    /// The factor that turns an information into a variance.
    pub dispersion: f64,
    /// The information of all the rows, were no intercepts estimated.
    pub exposure: f64,
    /// For a robust variance, each cluster's share of the score of each direction of the fit.
    cluster_scores: Vec<Vec<f64>>,
}

/// The indicator of a group, less what the terms of the model explain of it.
pub(super) struct Contrast {
    indicator: Vec<f64>,
    pub informed: Vec<f64>,
    /// Its loading on each direction of the fit, and then on each contrast that was taken out of it.
    pub loadings: Vec<f64>,
    pub score: f64,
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
        self.score -= loading * other.score / length;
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
        mut variance: Variance,
    ) -> Result<Option<Self>> {
        let terms = straight_terms(&options.design.covariates, &study.rows)?;
        let mut fitted = match y {
            Modelled::Numbers(all) if options.scores == Scores::Ranks => {
                fit_ranks(all, study, terms)?
            }
            _ => {
                Regression::new(&Arc::new(Observations::new(y, study)), terms, TiedEvents::Breslow)?
            }
        };
        let data = Arc::clone(&fitted.likelihood.data);
        let residuals = &fitted.likelihood.residuals;
        if dot(residuals, residuals) <= ROUNDING * dot(&data.values, &data.values) {
            return Ok(None);
        }
        let may_choose = options.variance == Variance::Auto && variance == Variance::Model;
        if may_choose && data.family == Family::Linear && has_uneven_errors(&fitted)? {
            variance = Variance::Robust;
        }
        let (moments, mut dispersion) = (Moments::of(residuals), fitted.dispersion());
        let mut events = moments.equivalent_count(data.study.len());
        if data.family == Family::Cox && variance != Variance::Permutation {
            events = dot(&data.values, &data.study.weights) / dispersion;
        }
        if data.family == Family::Cox && variance == Variance::Model {
            events /= 1.0 + DEPLETION * events / data.study.len() as f64;
        }
        match variance {
            Variance::Permutation => (fitted, dispersion) = (fitted.permutational()?, 1.0),
            Variance::Robust => {}
            _ => fitted = fitted.conditional()?,
        }
        let directions = fitted.directions()?;
        let robust = directions.iter().filter(|_| variance == Variance::Robust);
        let cluster_scores = robust
            .map(|own| fitted.likelihood.cluster_scores(&own.values, &own.informed))
            .collect();
        let (exposure, skew) = (fitted.likelihood.exposures.iter().sum(), Skew { events });
        Ok(Some(Self {
            options,
            variance,
            fitted,
            directions,
            moments,
            skew,
            dispersion,
            exposure,
            cluster_scores,
        }))
    }

    pub fn study(&self) -> &Study {
        &self.fitted.likelihood.data.study
    }

    /// The contrast of the rows whose value in `x`, which is by position, is in the group.
    pub fn contrast(&self, x: &[f64], is_in_group: impl Fn(f64) -> bool) -> Contrast {
        let likelihood = &self.fitted.likelihood;
        let indicator: Vec<_> = x.iter().map(|&value| f64::from(is_in_group(value))).collect();
        let informed = likelihood.informed(&indicator);
        let directions = self.directions.iter();
        let loadings: Vec<_> = directions.map(|term| dot(&indicator, &term.informed)).collect();
        let mut cluster_scores = Vec::new();
        if self.variance == Variance::Robust {
            cluster_scores = likelihood.cluster_scores(&indicator, &informed);
            for (&loading, of_term) in loadings.iter().zip(&self.cluster_scores) {
                add_multiple(&mut cluster_scores, -loading, of_term);
            }
        }
        Contrast {
            score: dot(&indicator, &likelihood.residuals),
            information: dot(&indicator, &informed) - dot(&loadings, &loadings),
            indicator,
            informed,
            loadings,
            cluster_scores,
        }
    }

    /// Whether a contrast with this information is more than the model's terms and strata.
    pub fn can_test(&self, information: f64) -> bool {
        information > COLLINEAR * self.exposure
    }

    /// The variance of a contrast's score.
    pub fn variance_of(&self, contrast: &Contrast) -> f64 {
        let by_model = self.dispersion * contrast.information;
        if self.variance != Variance::Robust {
            return by_model;
        }
        let expected = self.skew.events * contrast.information / self.exposure;
        let least = by_model * self.lightness(&contrast.indicator) / (1.0 + expected / FEW_EVENTS);
        dot(&contrast.cluster_scores, &contrast.cluster_scores).max(least)
    }

    /// How heavy the rows of a group, or those of the rest if they are lighter, are beside all rows.
    /// The model's variance is too large for a group of light rows.
    fn lightness(&self, indicator: &[f64]) -> f64 {
        let mut sides = [[0.0; 2]; 2];
        for (&flag, weight) in indicator.iter().zip(&self.study().weights) {
            let [total, squares] = &mut sides[flag as usize];
            (*total, *squares) = (*total + weight, *squares + weight * weight);
        }
        let of_all = (sides[0][1] + sides[1][1]) / (sides[0][0] + sides[1][0]);
        sides.iter().map(|[total, squares]| squares / total / of_all).fold(1.0, f64::min)
    }
}

/// Whether the size of a linear model's errors depends on its terms or strata, by the test of Breusch
/// and Pagan in Koenker's form.
fn has_uneven_errors(fitted: &Regression) -> Result<bool> {
    let (data, residuals) = (&fitted.likelihood.data, &fitted.likelihood.residuals);
    let mut squares = rescaled(residuals.iter().map(|residual| residual * residual).collect());
    centre(&mut squares);
    let total = dot(&squares, &squares);
    let spread = Regression::new(
        &Arc::new(Observations::of_numbers(squares, data.study.clone())),
        fitted.terms.clone(),
        TiedEvents::Breslow,
    )?;
    let explained = 1.0 + 2.0 * spread.likelihood.log / total;
    let freedom = (data.study.n_strata - 1 + spread.rank()) as f64;
    let can_tell = freedom > 0.0 && total > 0.0;
    Ok(can_tell
        && log_chi_squared_tail(data.study.len() as f64 * explained, freedom) < libm::log(UNEVEN))
}

/// The model of the ranks of `all`, which is by the user's rows.
///
/// Ranks are not linear in the covariates, and a cut of a marker that goes with those would pick up
/// the rest. So with covariates the scores are normal, and the model gains a smooth function of its
/// own prediction.
fn fit_ranks(all: &[f64], study: Study, terms: Vec<Arc<[f64]>>) -> Result<Regression> {
    let (mut scores, is_adjusted) =
        (shares_below(&order_of(&select(all, &study.rows)), &study.weights), !terms.is_empty());
    if is_adjusted {
        // Tukey's approximation to the normal quantile, but for a factor.
        scores.iter_mut().for_each(|share| *share = pow(*share, 0.14) - pow(1.0 - *share, 0.14));
    }
    let first = Regression::new(
        &Arc::new(Observations::of_numbers(scores, study)),
        terms,
        TiedEvents::Breslow,
    )?;
    if !is_adjusted {
        return Ok(first);
    }
    let shares = shares_below(&order_of(&first.predictors()), &first.likelihood.data.study.weights);
    first.with_terms(
        (1..=3).map(|power| shares.iter().map(|share| (2.0 * share - 1.0).powi(power)).collect()),
    )
}
