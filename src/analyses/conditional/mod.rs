//! Whether a feature says anything of the outcome that the other features do not.
//!
//! The outcome and the feature are each modelled from the other features. If the feature adds nothing, the
//! two residuals are uncorrelated (Shah and Peters 2020; Kook et al. 2024). Both models get every term that
//! either needs (Belloni, Chernozhukov and Hansen 2014), so the test errs only where both miss the same thing.

mod covariance;
mod models;
mod regions;
mod selection;
mod tester;

use self::covariance::deviate;
use self::models::{Explained, Testable};
use self::tester::{MOST_COLUMNS, Tester};
use crate::data::{Aligned, Table};
use crate::error::{Error, Result, require, require_same_rows};
use crate::events::doubt_of_grouped_follow_up;
use crate::forest::{Ensemble, HasTrees};
use crate::models::{
    BlendedCompetingRisksForest, BlendedForest, BoostedForest, ClassificationForest,
    CompetingRisksForest, Fit, Forest, RegressionForest,
};
use crate::stats::multiplicity::false_discovery_rates;
use crate::study::{Covariates, Design, Doubt, FEWEST_CLUSTERS, SIGNIFICANT, Sampling, numbered};
use crate::{job, parallel};

/// Testing every column takes about rows × columns³ steps. This many take some minutes.
const MOST_STEPS: f64 = 4e11;

/// The settings of [`conditional_importance`].
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ConditionalOptions {
    /// The groups of columns to test, each given all columns outside it. By default, each column alone.
    pub features: Option<Vec<Vec<usize>>>,
    /// For competing risks, the index among the outcome's causes of the one whose own hazard is tested.
    /// By default, all causes are tested together.
    pub cause: Option<usize>,
    /// The rows' weights and clusters. An estimator gives its training rows those of its fit by default.
    pub sampling: Sampling,
    covariates: Covariates,
    strata: Option<Vec<u32>>,
}

crate::setters::setters!(ConditionalOptions {
    features: Vec<Vec<usize>> => Some,
    cause: usize => Some,
    sampling: Sampling,
});

impl ConditionalOptions {
    /// Also adjusts for these covariates, which it copies and never tests.
    #[must_use]
    pub fn adjust(self, covariates: &Table) -> Self {
        Self { covariates: Covariates::new("adjust", covariates), ..self }
    }

    /// Compares each row only with those that have the same label, such as a centre or a matched set.
    #[must_use]
    pub fn strata(self, labels: impl IntoIterator<Item = impl std::hash::Hash + Eq>) -> Self {
        Self { strata: Some(numbered(labels)), ..self }
    }
}

/// The result of [`conditional_importance`], with an entry for each
/// feature or group.
///
/// The null hypothesis is that it is independent of the outcome, given all the other features.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ConditionalImportance {
    /// The standard normal deviate that has the same two-sided p-value.
    pub statistics: Vec<f64>,
    /// Each p-value is for one test alone.
    pub pvalues: Vec<f64>,
    /// The p-values adjusted by Benjamini and Hochberg's method, over these tests.
    pub fdr: Vec<f64>,
    /// The p-values of its observed values alone, given whether it is missing. If only `pvalues` is small,
    /// it is being missing that says something of the outcome.
    pub pvalues_of_observed: Vec<f64>,
    /// The other columns that nearly repeat it, or that are significant together with it although none is
    /// alone. It can then seem useless even if it matters, and should be tested in a group with them.
    pub near_copies: Vec<Vec<usize>>,
    /// Whether there were too many columns or levels for the rows, so that only those which stood out were
    /// adjusted for. The p-values then assume that few of the others matter.
    pub is_partly_adjusted: bool,
    /// The number of clusters, or of rows if there are none.
    pub n_clusters: usize,
    /// What is doubtful in the study and its adjustment.
    pub doubts: Vec<Doubt>,
}

/// Tests whether each column of `x`, or each group of them, says anything of `y` that the other columns do
/// not. `y` is an outcome of any kind. That is a question about the data, so it needs no fitted forest.
///
/// # Errors
/// If the lengths differ, `y` has nothing to explain, or there are so many columns that the features must
/// be named.
#[allow(private_bounds, reason = "the outcomes are the crate's own")]
pub fn conditional_importance(
    x: &Table,
    y: &impl Testable,
    options: &ConditionalOptions,
) -> Result<ConditionalImportance> {
    test_given_others(None, x, y, options)
}

macro_rules! conditional_method {
    ($($estimator:ty),*) => {$(
        impl $estimator {
            /// [`conditional_importance`] of the estimator's columns. It also fails if `x` lacks one.
            pub fn conditional_importance(&self, x: &Table, y: &<Self as Fit>::Outcome, options: &ConditionalOptions) -> Result<ConditionalImportance> {
                test_given_others(Some(self.ensemble()), x, y, options)
            }
        }
    )*};
}
conditional_method!(Forest, BlendedForest, BoostedForest, RegressionForest, ClassificationForest);
conditional_method!(CompetingRisksForest, BlendedCompetingRisksForest);

/// With a `fit`, the columns are its own, and its training rows have its weights and clusters.
pub(crate) fn test_given_others(
    fit: Option<&Ensemble>,
    x: &Table,
    y: &impl Testable,
    options: &ConditionalOptions,
) -> Result<ConditionalImportance> {
    let x =
        fit.map_or_else(|| Aligned::for_training(x), |fit| Aligned::new(x, &fit.header.schema))?;
    require_same_rows(("X", x.n_rows()), ("y", y.n_rows()))?;
    let ConditionalOptions { mut sampling, covariates, strata, .. } = options.clone();
    if let Some(fit) = fit
        && fit.was_fitted_on(&x)?
    {
        sampling.weights = sampling.weights.or_else(|| fit.sampling.weights.clone());
        sampling.clusters = sampling.clusters.or_else(|| fit.sampling.clusters.clone());
    }
    let design = Design { covariates, strata, sampling, treatment: None };
    test(&x, &groups(&x, options)?, y.parts(options.cause)?, &design)
}

fn test(
    x: &Aligned,
    groups: &[Vec<usize>],
    y: Explained,
    design: &Design,
) -> Result<ConditionalImportance> {
    let rows = design.included(x.n_rows())?;
    design.require_several_clusters(&rows)?;
    let causes = if let Explained::Causes(causes) = &y { causes.clone() } else { Vec::new() };
    let (study, outcomes) = y.models(rows, design)?;
    let tester = Tester::new(x, &study, &outcomes, &design.covariates, groups.len())?;
    let tests = parallel::map(groups, |group| tester.test(group).inspect(|_| job::advance()))?;
    let log_pvalue = |group: &[usize]| match groups.iter().position(|own| own == group) {
        Some(index) => Ok(tests[index].log_pvalue),
        None => tester.test(group).map(|test| test.log_pvalue),
    };
    let near_copies = parallel::map(tests.iter().zip(groups), |(test, group)| {
        tester.near_copies(group, test, &log_pvalue)
    })?;
    let pvalues = Vec::from_iter(tests.iter().map(|test| libm::exp(test.log_pvalue)));
    let advice = "even a strong effect can hardly be significant, so do not read a large p-value as the absence of one";
    let mut doubts = design.sampling.doubts_among(&study.rows, advice);
    let is_partly_adjusted = tests.iter().any(|test| !test.is_whole);
    doubts
        .extend((study.len() < FEWEST_CLUSTERS).then_some(Doubt::FewRows { n_rows: study.len() }));
    let found =
        || groups.iter().zip(&pvalues).filter(|own| *own.1 <= SIGNIFICANT).flat_map(|own| own.0);
    let read =
        |&column: &usize| (0..x.n_rows() as u32).map(|row| x.view(column).get(row)).collect();
    let of_follow_up = |y| doubt_of_grouped_follow_up(y, &study.rows, &mut found().map(read));
    doubts.extend(causes.iter().find_map(of_follow_up));
    doubts.extend(is_partly_adjusted.then_some(Doubt::PartlyAdjusted));
    Ok(ConditionalImportance {
        statistics: tests.iter().map(|test| deviate(test.log_pvalue)).collect(),
        fdr: false_discovery_rates(&pvalues),
        pvalues,
        pvalues_of_observed: tests.iter().map(|test| libm::exp(test.of_observed)).collect(),
        is_partly_adjusted,
        near_copies,
        n_clusters: study.n_clusters,
        doubts,
    })
}

fn groups(x: &Aligned, options: &ConditionalOptions) -> Result<Vec<Vec<usize>>> {
    let (n, p) = (x.n_rows(), x.n_features());
    let Some(groups) = options.features.clone() else {
        if p > MOST_COLUMNS || n as f64 * (p as f64).powi(3) > MOST_STEPS {
            return Err(Error::Shape(format!(
                "testing each of {p} columns given all the others would take too long for {n} rows; name \
                 those to test in features, chosen beforehand or on other rows"
            )));
        }
        return Ok((0..p).map(|feature| vec![feature]).collect());
    };
    for group in &groups {
        let (size, expected) = (group.len(), format_args!("1 to {MOST_COLUMNS}"));
        require((1..=MOST_COLUMNS).contains(&size), "the size of a group", size, expected)?;
        for &feature in group {
            require(feature < p, "features", feature, format_args!("below {p}"))?;
        }
    }
    Ok(groups)
}
