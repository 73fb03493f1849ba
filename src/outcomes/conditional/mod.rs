//! Whether a feature says anything of the outcome that the other features do not.
//!
//! The outcome and the feature are each modelled from the other features. If the feature adds nothing, the
//! two residuals are uncorrelated (Shah and Peters 2020; Kook et al. 2024). Both models get every term that
//! either needs (Belloni, Chernozhukov and Hansen 2014), so the test errs only where both miss the same thing.

mod columns;
mod covariance;
mod estimators;
mod models;
mod rows;
mod selection;

use std::sync::Arc;

use self::columns::Column;
use self::models::Modelled;
use self::rows::Rows;
use self::selection::{Adjustment, SHARE_OF_A_COPY};
use super::screening::strongest_features;
use crate::data::{Aligned, Table};
use crate::error::{Error, Result, require, require_same_rows};
use crate::forest::Ensemble;
use crate::stats::distribution::{last_where, log_two_sided};
use crate::stats::multiplicity::false_discovery_rates;
use crate::tree::Sampling;
use crate::{job, memory, parallel};

/// With more columns than this, those that might matter are first found by their correlations.
const MOST_COLUMNS: usize = 200;
const SCREENED: usize = 50;
/// Testing every column takes about rows × columns³ steps. This many take some minutes.
const MOST_STEPS: f64 = 4e11;
/// The others nearly repeat a feature if they explain the first share of its variance. From the second,
/// they may already hide it.
const EXPLAINED_BY_COPIES: [f64; 2] = [0.9, 0.5];
/// Features hide each other if together they have a p-value below this, and none has alone.
const CLEAR: f64 = 0.01;

/// The settings of [`conditional_importance`](crate::Forest::conditional_importance).
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ConditionalOptions {
    /// The groups of columns to test, each given all columns outside it. By default, each column alone.
    pub features: Option<Vec<Vec<usize>>>,
    /// For competing risks, the index among the outcome's causes of the one whose own hazard is tested.
    /// By default, all causes are tested together.
    pub cause: Option<usize>,
    /// The rows' weights and clusters. By default the training rows have those of the fit.
    pub sampling: Sampling,
}

crate::setters::setters!(ConditionalOptions {
    features: Vec<Vec<usize>> => Some,
    cause: usize => Some,
    sampling: Sampling,
});

/// The result of [`conditional_importance`](crate::Forest::conditional_importance), with an entry for each
/// feature or group.
///
/// The null hypothesis is that it is independent of the outcome, given all the other features. That is a
/// question about the data, so the test fits models of its own, and every estimator gives the same answer.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ConditionalImportance {
    /// The standard normal deviate that has the same two-sided p-value.
    pub statistics: Vec<f64>,
    /// Each is for one test alone.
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
}

/// What is found for one feature or group.
struct Test {
    log_pvalue: f64,
    of_observed: f64,
    /// The share of its variance that the other columns explain, and those that do most of that.
    explained: f64,
    copies: Vec<usize>,
    is_whole: bool,
}

impl Test {
    fn may_be_hidden(
        &self,
        group: &[usize],
        log_pvalue: &dyn Fn(&[usize]) -> Result<f64>,
    ) -> Result<bool> {
        let clear = libm::log(CLEAR);
        if self.explained >= EXPLAINED_BY_COPIES[0] {
            return Ok(true);
        }
        if self.explained < EXPLAINED_BY_COPIES[1] || self.log_pvalue < clear {
            return Ok(false);
        }
        for &copy in &self.copies {
            if log_pvalue(&[copy])? < clear {
                return Ok(false);
            }
        }
        Ok(log_pvalue(&[group, &self.copies].concat())? < clear)
    }
}

pub(crate) fn test(
    ensemble: &Ensemble,
    x: &Table,
    y: &dyn Modelled,
    options: &ConditionalOptions,
) -> Result<ConditionalImportance> {
    let x = &Aligned::new(x, &ensemble.header.schema)?;
    require_same_rows(("X", x.n_rows()), ("y", y.n_rows()))?;
    let (groups, mut sampling) = (groups(x, options)?, options.sampling.clone());
    if ensemble.was_fitted_on(x)? {
        sampling.weights = sampling.weights.or_else(|| ensemble.sampling.weights.clone());
        sampling.clusters = sampling.clusters.or_else(|| ensemble.sampling.clusters.clone());
    }
    let (rows, outcomes) = y.models(&sampling, options.cause)?;
    let n_columns = x.n_features().min(MOST_COLUMNS);
    let n_vectors =
        n_columns * 12 + (n_columns + 100) * rayon::current_num_threads().min(groups.len());
    let advice = "use fewer rows, or fewer threads";
    memory::require(
        8 * rows.len() as u128 * n_vectors as u128,
        || "the test's models".into(),
        advice,
    )?;
    let read = |features: &[usize]| {
        parallel::map(features, |&feature| {
            job::checkpoint().map(|()| Arc::new(Column::new(x, feature, &rows)))
        })
    };
    let is_wide = x.n_features() > MOST_COLUMNS;
    let all = read(&Vec::from_iter(0..if is_wide { 0 } else { x.n_features() }))?;
    let columns = |features: &[usize]| {
        if is_wide {
            read(features)
        } else {
            Ok(features.iter().map(|&own| all[own].clone()).collect())
        }
    };
    let run = |group: &[usize]| {
        let own = columns(group)?;
        let mut adjustment = Adjustment::new(&rows, &outcomes, &own, x.n_features())?;
        let (mut offered, mut is_whole) = (group.to_vec(), false);
        // The second screen finds the columns that those of the first hid.
        for _ in 0..2 * usize::from(is_wide) {
            let mut found =
                strongest_features(x, &rows.rows, &adjustment.leading_residuals(), SCREENED)?
                    .concat();
            found.sort_unstable();
            found.dedup();
            found.retain(|feature| !offered.contains(feature));
            adjustment.offer(read(&found)?, false)?;
            offered.extend(found);
        }
        if !is_wide {
            let others = all.iter().filter(|column| !group.contains(&column.feature));
            is_whole = adjustment.offer(others.cloned().collect(), true)?;
        }
        let [log_pvalue, of_observed] = covariance::log_pvalues(&rows, &adjustment);
        let (explained, copies) = adjustment.copies();
        Ok(Test { log_pvalue, of_observed, explained, copies, is_whole })
    };
    let tests = parallel::map(&groups, |group| run(group).inspect(|_| job::advance()))?;
    let log_pvalue = |group: &[usize]| match groups.iter().position(|own| own == group) {
        Some(index) => Ok(tests[index].log_pvalue),
        None => run(group).map(|test| test.log_pvalue),
    };
    let near_copies = parallel::map(tests.iter().zip(&groups), |(test, group)| {
        if !test.may_be_hidden(group, &log_pvalue)? {
            return Ok(Vec::new());
        }
        // A column may only have stood in for a curve of another, and would then spoil the group's test.
        let (own, mut copies) = (columns(group)?, test.copies.clone());
        let explained = |copies: &[usize]| {
            let mut adjustment = Adjustment::new(&rows, &outcomes, &own, x.n_features())?;
            adjustment.offer(columns(copies)?, true).map(|_| adjustment.copies().0)
        };
        let enough = explained(&copies)? - SHARE_OF_A_COPY;
        for column in test.copies.iter().rev() {
            let others = Vec::from_iter(copies.iter().copied().filter(|other| other != column));
            if !others.is_empty() && explained(&others)? >= enough {
                copies = others;
            }
        }
        Ok(copies)
    })?;
    let pvalues = Vec::from_iter(tests.iter().map(|test| libm::exp(test.log_pvalue)));
    let deviate =
        |log: f64| last_where(0.0, (-2.0 * log).max(0.0).sqrt(), |z| log_two_sided(z) > log);
    Ok(ConditionalImportance {
        statistics: tests.iter().map(|test| deviate(test.log_pvalue)).collect(),
        fdr: false_discovery_rates(&pvalues),
        pvalues,
        pvalues_of_observed: tests.iter().map(|test| libm::exp(test.of_observed)).collect(),
        is_partly_adjusted: tests.iter().any(|test| !test.is_whole),
        near_copies,
        n_clusters: rows.n_clusters,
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
        let expected = format_args!("1 to {MOST_COLUMNS}");
        require(
            (1..=MOST_COLUMNS).contains(&group.len()),
            "the size of a group",
            group.len(),
            expected,
        )?;
        for &feature in group {
            require(feature < p, "features", feature, format_args!("below {p}"))?;
        }
    }
    Ok(groups)
}
