//! The settings of a test, and the design of its study.

use std::hash::Hash;

use serde::Deserialize;

use crate::data::Table;
use crate::error::{Result, require};
use crate::options::{Scores, Ties};
use crate::regression::{Adjustment, Modelled};
use crate::stats::cuts::{CONVENTIONAL_MINPROP, Margins};
use crate::stats::pvalue;
use crate::stats::pvalue::PValue;
use crate::study::{Covariates, Design, Sampling, numbered};

/// What a cut's sum of scores is standardised by.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Variance {
    /// The first of the others that is right for the design. A result says which that was.
    #[default]
    Auto,
    /// Its variance when the scores are permuted, within strata if there are any. It is right if the
    /// length of follow-up does not depend on the covariate.
    Permutation,
    /// Its variance in a Cox, linear or logistic model, as in the log-rank test.
    Model,
    /// The sum of the squared shares of the clusters, or of the rows.
    Robust,
}

impl Variance {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Permutation => "permutation",
            Self::Model => "model",
            Self::Robust => "robust",
        }
    }
}

/// The settings of [`maxstat_test`](crate::maxstat_test), [`maxstat_screen`](crate::maxstat_screen)
/// and [`find_cutpoint`](crate::find_cutpoint). Start from the defaults.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct TestOptions {
    /// The correction for searching over the cuts.
    pub pvalue: PValue,
    /// The smallest share of the rows on either side of a cut, in [0, 0.5). Default 0.1; or
    /// [`AUTO_MINPROP`](crate::AUTO_MINPROP), as in a forest.
    pub minprop: f64,
    /// How the scores treat tied times.
    pub ties: Ties,
    /// The scores of a numeric outcome. Default [`Scores::Ranks`].
    pub scores: Scores,
    /// For [`PValue::CondMc`]. Default 10,000.
    pub n_permutations: usize,
    /// For [`PValue::CondMc`]. Default 0.
    pub seed: u64,
    /// Default [`Variance::Auto`].
    pub variance: Variance,
    /// How the covariates of [`Self::adjust`] are modelled. Default [`Adjustment::Auto`].
    pub adjustment: Adjustment,
    #[serde(skip)]
    pub(crate) design: Design,
    /// The fewest rows on either side of a cut, whatever `minprop` is.
    #[serde(skip)]
    pub(crate) fewest_rows: u32,
}

impl Default for TestOptions {
    fn default() -> Self {
        Self {
            pvalue: PValue::default(),
            minprop: CONVENTIONAL_MINPROP,
            ties: Ties::default(),
            scores: Scores::Ranks,
            n_permutations: 10_000,
            seed: 0,
            variance: Variance::Auto,
            adjustment: Adjustment::Auto,
            design: Design::default(),
            fewest_rows: 1,
        }
    }
}

crate::setters::setters!(TestOptions {
    pvalue: PValue,
    minprop: f64,
    ties: Ties,
    scores: Scores,
    n_permutations: usize,
    seed: u64,
    variance: Variance,
    adjustment: Adjustment,
});

impl TestOptions {
    /// Adjusts for these covariates, which it copies. Rows that lack one are left out.
    ///
    /// ```
    /// use maxstat_forest::{Adjustment, NumericOutcome, Scores, Table, TestOptions, maxstat_test_numeric};
    ///
    /// // The outcome is a curve in age, and the marker only goes with that curve.
    /// let age: Vec<f64> = (0..300).map(|i| f64::from(i % 61 - 30)).collect();
    /// let with_noise = |step: usize| -> Vec<f64> {
    ///     (0..300).map(|i| age[i] * age[i] + (i * step % 293 * i % 307) as f64 * 4.0).collect()
    /// };
    /// let (marker, y) = (with_noise(17), NumericOutcome::new(with_noise(101))?);
    /// let known = Table::new().numeric("age", &age)?;
    /// let options = TestOptions::default().scores(Scores::Values).adjust(&known);
    /// let test = maxstat_test_numeric(&marker, &y, &options)?;
    /// assert!(test.adjustment == Some(Adjustment::Flexible) && test.pvalue > 0.01);
    /// let linear = maxstat_test_numeric(&marker, &y, &options.adjustment(Adjustment::Linear))?;
    /// assert!(linear.pvalue < 1e-6);
    /// # Ok::<(), maxstat_forest::Error>(())
    /// ```
    #[must_use]
    pub fn adjust(mut self, covariates: &Table) -> Self {
        self.design.covariates = Covariates::new("adjust", covariates);
        self
    }

    /// Compares each row only with those that have the same label, such as a centre or a matched set.
    #[must_use]
    pub fn strata(mut self, labels: impl IntoIterator<Item = impl Hash + Eq>) -> Self {
        self.design.strata = Some(numbered(labels));
        self
    }

    /// Allows for the rows' weights and clusters.
    #[must_use]
    pub fn sampling(mut self, sampling: Sampling) -> Self {
        self.design.sampling = sampling;
        self
    }

    /// Says which rows were treated. The question is then whether the treatment's effect differs across the
    /// cut. That effect is a hazard ratio, an odds ratio or a difference of means. If the treatment was not
    /// randomised, [`Self::adjust`] must hold all its confounders.
    #[must_use]
    pub fn treatment(mut self, is_treated: impl IntoIterator<Item = bool>) -> Self {
        self.design.treatment = Some(is_treated.into_iter().map(f64::from).collect());
        self
    }

    pub(super) fn margins(&self, n_rows: u32) -> Margins {
        Margins::new(n_rows, self.minprop.into(), self.fewest_rows)
    }

    /// Checks the options, and returns the variance to use. That is `Auto` if each covariate's own
    /// follow-up is to decide.
    pub(super) fn settle(&self, y: Modelled) -> Result<Variance> {
        pvalue::validate(self.minprop, self.n_permutations)?;
        let design = &self.design;
        let (is_adjusted, is_stratified) = (!design.covariates.is_empty(), design.strata.is_some());
        let is_complex = design.is_complex() || design.treatment.is_some() || y.has_intervals();
        let variance = match self.variance {
            Variance::Auto if is_complex => Variance::Robust,
            Variance::Auto if is_adjusted => Variance::Model,
            Variance::Auto if is_stratified => match y {
                Modelled::Numbers(_) => Variance::Permutation,
                _ => Variance::Model,
            },
            chosen => chosen,
        };
        let shown = format!("'{}'", variance.name());
        let expected = "'robust' or 'auto' with clusters, unequal weights, a treatment or interval-censored times";
        require(variance == Variance::Robust || !is_complex, "variance", &shown, expected)?;
        let expected = "'model', 'robust' or 'auto' with adjust";
        require(variance != Variance::Permutation || !is_adjusted, "variance", &shown, expected)?;
        let is_simple =
            matches!(variance, Variance::Auto | Variance::Permutation) && !is_stratified;
        let with = "with adjust, strata, clusters, weights, a treatment, intervals, or a model or robust variance";
        let name = if self.pvalue == PValue::Hl { "'hl'" } else { "'cond_mc'" };
        let expected = format_args!("a formula such as 'exact_gauss' {with}");
        require(is_simple || !self.pvalue.permutes(), "pvalue", name, expected)?;
        let expected = format_args!("'breslow' {with}");
        require(is_simple || self.ties == Ties::Breslow, "ties", "'hothorn_lausen'", expected)?;
        let only_permutes = self.pvalue.permutes() || self.ties != Ties::Breslow;
        Ok(if only_permutes { Variance::Permutation } else { variance })
    }
}
