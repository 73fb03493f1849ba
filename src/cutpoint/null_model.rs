//! The model without the covariate, and the score test of a group of rows against it.

use std::sync::Arc;

use libm::pow;

use super::profile::Skew;
use super::{TestOptions, Variance};
use crate::error::Result;
use crate::linear_model::{COLLINEAR, Family, Fitted, Observations, TiedEvents, rescaled};
use crate::options::Scores;
use crate::stats::distribution::log_chi_squared_tail;
use crate::stats::fixed_point::centre;
use crate::stats::linear::{add_multiple, dot};
use crate::stats::moments::Moments;

/// Residuals with less than this share of the outcome's sum of squares are rounding errors.
const ROUNDING: f64 = 1e-24;
/// A robust variance rests on a group's own events, and is far too small if it happens to have none.
/// Where this many are expected it is kept above half the model's, and where more are, above less.
const FEW_EVENTS: f64 = 10.0;
/// Below this p-value, a linear model is taken to have errors of unequal size.
const UNEVEN: f64 = 0.01;

pub(super) struct NullModel<'a> {
    pub options: &'a TestOptions,
    pub variance: Variance,
    pub fitted: Fitted,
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
    /// On each direction of the fit, and then on each contrast that was taken out of it.
    pub loadings: Vec<f64>,
    pub score: f64,
    pub information: f64,
    /// Empty unless the variance is robust.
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
    /// `None` if the model leaves nothing to explain.
    pub fn new(
        data: Observations,
        options: &'a TestOptions,
        mut variance: Variance,
    ) -> Result<Option<Self>> {
        let is_ranked = data.family == Family::Linear && options.scores == Scores::Ranks;
        let data = Arc::new(if is_ranked { ranked(data)? } else { data });
        let mut fitted = Fitted::new(&data, None, TiedEvents::Breslow)?;
        let residuals = &fitted.likelihood.residuals;
        if dot(residuals, residuals) <= ROUNDING * dot(&data.values, &data.values) {
            return Ok(None);
        }
        let may_choose = options.variance == Variance::Auto && variance == Variance::Model;
        if may_choose && data.family == Family::Linear && has_uneven_errors(&fitted)? {
            variance = Variance::Robust;
        }
        let (moments, mut dispersion) = (Moments::of(residuals), fitted.dispersion());
        let mut events = moments.equivalent_count(data.len());
        if data.family == Family::Cox && variance != Variance::Permutation {
            events = dot(&data.values, &data.weights) / dispersion;
        }
        if data.family == Family::Cox && variance == Variance::Model {
            // A group with many events leaves the risk sets early, which lowers its variance just
            // when its score is high. This factor matches the skewness that simulations show.
            events /= 1.0 + 3.0 * events / data.len() as f64;
        }
        let mut cluster_scores = Vec::new();
        match variance {
            Variance::Permutation => (fitted, dispersion) = (fitted.permutational()?, 1.0),
            Variance::Robust => cluster_scores.extend(
                (fitted.directions.iter())
                    .map(|term| fitted.likelihood.cluster_scores(&term.values, &term.informed)),
            ),
            _ => fitted = fitted.conditional()?,
        }
        let (exposure, skew) = (fitted.likelihood.exposures.iter().sum(), Skew { events });
        Ok(Some(Self {
            options,
            variance,
            fitted,
            moments,
            skew,
            dispersion,
            exposure,
            cluster_scores,
        }))
    }

    pub fn data(&self) -> &Observations {
        &self.fitted.likelihood.data
    }

    /// That of the rows whose value in `x`, which is by position, is in the group.
    pub fn contrast(&self, x: &[f64], is_in_group: impl Fn(f64) -> bool) -> Contrast {
        let likelihood = &self.fitted.likelihood;
        let indicator: Vec<_> = x.iter().map(|&value| f64::from(is_in_group(value))).collect();
        let informed = likelihood.informed(&indicator);
        let directions = self.fitted.directions.iter();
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
        for (&flag, weight) in indicator.iter().zip(&self.data().weights) {
            let [total, squares] = &mut sides[flag as usize];
            (*total, *squares) = (*total + weight, *squares + weight * weight);
        }
        let of_all = (sides[0][1] + sides[1][1]) / (sides[0][0] + sides[1][0]);
        sides.iter().map(|[total, squares]| squares / total / of_all).fold(1.0, f64::min)
    }
}

/// Whether the size of a linear model's errors depends on its terms or strata, by the test of Breusch
/// and Pagan in Koenker's form.
fn has_uneven_errors(fitted: &Fitted) -> Result<bool> {
    let (data, residuals) = (&fitted.likelihood.data, &fitted.likelihood.residuals);
    let mut squares = rescaled(residuals.iter().map(|residual| residual * residual).collect());
    centre(&mut squares);
    let total = dot(&squares, &squares);
    let spread = Fitted::new(&Arc::new(data.with_numbers(squares)), None, TiedEvents::Breslow)?;
    let explained = 1.0 + 2.0 * spread.likelihood.log / total;
    let freedom = (data.n_strata() - 1 + spread.directions.len()) as f64;
    let can_tell = freedom > 0.0 && total > 0.0;
    Ok(can_tell && log_chi_squared_tail(data.len() as f64 * explained, freedom) < libm::log(UNEVEN))
}

/// The same rows with scores of their ranks as the outcome.
///
/// Ranks are not linear in the covariates, and a cut of a marker that goes with those would pick up
/// the rest. So with covariates the scores are normal, and the model gains a smooth function of its
/// own prediction.
fn ranked(mut data: Observations) -> Result<Observations> {
    data.values = shares_below(&data.values, &data.weights);
    if data.terms.is_empty() {
        return Ok(data);
    }
    // Tukey's approximation to the normal quantile, but for a factor.
    data.values.iter_mut().for_each(|share| *share = pow(*share, 0.14) - pow(1.0 - *share, 0.14));
    let first = Fitted::new(&Arc::new(data.clone()), None, TiedEvents::Breslow)?;
    let shares = shares_below(&first.predictors, &data.weights);
    let power = |power| shares.iter().map(|share| (2.0 * share - 1.0).powi(power)).collect();
    data.terms.extend((1..=3).map(power));
    Ok(data)
}

/// For each value, the share of the weight that is below it, with half of what is tied.
pub(super) fn shares_below(values: &[f64], weights: &[f64]) -> Vec<f64> {
    let (order, total) = (order_of(values), weights.iter().sum::<f64>());
    let (mut shares, mut below) = (vec![0.0; values.len()], 0.0);
    for tie in order.chunk_by(|a, b| a.0 == b.0) {
        let own = tie.iter().map(|&(_, row)| weights[row as usize]).sum::<f64>() / total;
        tie.iter().for_each(|&(_, row)| shares[row as usize] = (below + own / 2.0).min(1.0));
        below += own;
    }
    shares
}

/// The values in increasing order, with their positions.
pub(super) fn order_of(values: &[f64]) -> Vec<(f64, u32)> {
    let mut order: Vec<_> = values.iter().copied().zip(0..).collect();
    order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    order
}
