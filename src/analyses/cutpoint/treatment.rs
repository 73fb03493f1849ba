//! A treatment's effect in a model of the covariates, and the test of whether it differs across a cut.
//!
//! Each row has a score for the treatment's coefficient. Over the row's information, that score estimates
//! how far the effect on such rows is from the common one. So the test is that of a numeric outcome, with
//! those informations as weights. The scores' variances are unequal, and only the robust variance is right.

use super::comparison::Measure;
use super::null_model::NullModel;
use super::{TestOptions, Variance};
use crate::error::Result;
use crate::options::Scores;
use crate::regression::{
    Adjustment, Coefficient, CovariateModel, Direction, Family, Modelled, Observations, Regression,
    Regressor, TiedEvents,
};
use crate::stats::linear::quotients;
use crate::study::{Covariates, Study, select, with_mean_of_one};

/// A log hazard or odds ratio is on its way to infinity if it or its standard error is larger than this.
const ENDLESS: f64 = 9.0;
/// The scores of a ratio are skewed, so in a small group their squares are too small just when their total is large.
const SHARE_OF_MODEL: f64 = 0.4;

/// The last coefficient of a fit, if it is finite.
pub(super) fn last_coefficient(fitted: &Regression) -> Option<Coefficient> {
    let is_finite = |found: &Coefficient| {
        fitted.likelihood.data.family == Family::Linear
            || found.estimate.abs().max(found.unscaled.sqrt()) < ENDLESS
    };
    fitted.estimate(&fitted.unit(fitted.terms.len() - 1)).filter(is_finite)
}

/// A model whose last term is the treatment.
pub(in crate::analyses) struct TreatmentModel {
    pub model: CovariateModel,
    pub coefficient: Coefficient,
    /// Per position, the row's influence on the coefficient, and its share of the information.
    pub influences: Vec<f64>,
    shares: Vec<f64>,
}

impl TreatmentModel {
    /// It is `None` if the effect is infinite, or the covariates explain the treatment. The treatment joins
    /// the model last, so that it gets no products with the covariates.
    pub fn new(
        y: Modelled,
        study: &Study,
        covariates: &Covariates,
        options: &TestOptions,
    ) -> Result<Option<Self>> {
        let Some(treatment) = &options.design.treatment else { return Ok(None) };
        let data = Observations::new(y, study.clone());
        let ties = data.grouped_or(TiedEvents::Efron);
        let mut model = CovariateModel::new(data, covariates, options.adjustment, ties)?;
        let term =
            Regressor::of_rows(&model.fitted.likelihood.data, &select(treatment, &study.rows));
        model.fitted = model.fitted.with_terms([term])?;
        let (fitted, likelihood) = (&model.fitted, &model.fitted.likelihood);
        let Some(coefficient) = last_coefficient(fitted) else { return Ok(None) };
        let Direction { values, informed } = fitted.direction(fitted.unit(fitted.terms.len() - 1));
        let scores = likelihood.data.by_row(likelihood.scores(&values, &informed));
        let influences = scores.iter().map(|score| score * coefficient.unscaled.sqrt()).collect();
        let share = |(own, exposure): (&f64, &f64)| own * own / exposure.max(f64::MIN_POSITIVE);
        let shares =
            likelihood.data.by_row(informed.iter().zip(&likelihood.exposures).map(share).collect());
        Ok(Some(Self { model, coefficient, influences, shares }))
    }

    /// The same with a flexible effect of the marker `x`, which is by the user's rows.
    pub(super) fn with_marker(
        y: Modelled,
        study: &Study,
        (x, is_unordered): (&[f64], bool),
        options: &TestOptions,
    ) -> Result<Option<Self>> {
        // Missing is a level of an unordered marker. Other rows that lack the marker are not in the study.
        let column = x.iter().map(|&value| if value.is_nan() { -1.0 } else { value }).collect();
        Self::new(y, study, &options.design.covariates.with_first(column, is_unordered), options)
    }

    /// The null model in which the effect is the same for all rows of its `study`.
    pub(super) fn null_model<'a>(
        self,
        study: &Study,
        options: &'a TestOptions,
    ) -> Result<Option<NullModel<'a>>> {
        // A row with next to no information would get an endless outcome.
        let least = 1e-9 / study.len() as f64;
        let shares = Vec::from_iter(self.shares.iter().map(|share| share.max(least)));
        let deviations = quotients(&self.influences, &shares);
        let study = study.unstratified(with_mean_of_one(shares));
        let fitted = Regression::of_numbers(deviations, &study, &[])?;
        let mean = CovariateModel { fitted, n_straight: 0, adjustment: Adjustment::Linear };
        let method = (Variance::Robust, Scores::Values);
        let null = NullModel::of_fit(mean, Modelled::Numbers(&[]), study, options, method)?;
        let Some(mut null) = null else { return Ok(None) };
        let CovariateModel { fitted, adjustment, .. } = &self.model;
        let is_ratio = fitted.likelihood.data.family != Family::Linear;
        let measure = if is_ratio { Measure::RatioOfRatios } else { Measure::Difference };
        let inflation = fitted.shrinkage(&fitted.directions()?);
        (null.adjustment, null.measure, null.inflation) = (*adjustment, measure, inflation);
        if is_ratio && !options.design.is_complex() {
            null.share_of_model = SHARE_OF_MODEL;
        }
        Ok(Some(null))
    }
}
