//! The test that the residuals of the outcome are uncorrelated with those of a feature's functions.

use super::models::WorkingModel;
use super::selection::Selection;
use crate::error::Result;
use crate::simd::Width;
use crate::stats::distribution::{last_where, log_chi_squared_tail, log_two_sided};
use crate::stats::linear::{Dense, add_multiple, dot, products};
use crate::stats::pvalue::exact_gauss::Fast;
use crate::study::Study;

/// The share of the level that the test of a trend gets. Most effects are monotone, so they should lose
/// little power to the search for other shapes. `benches/constants.py` shows what each share loses.
const SHARE_OF_TRENDS: f64 = 0.9;
/// The model's variance counts this many times as much as the empirical one. A larger weight gains power
/// for skewed features, and loses the level of rare ones, as `benches/constants.py` shows.
const WEIGHT_OF_MODEL: f64 = 3.0;
/// A function is not tested if the terms leave less than this share of its variance.
const EXPLAINED_AWAY: f64 = 1e-8;
/// A leverage of 1 would make a variance infinite, so it is capped a little below.
const LARGEST_LEVERAGE: f64 = 0.9;

/// The log p-value; and the same for the observed values alone, given whether they are missing.
pub(super) fn log_pvalues(study: &Study, selection: &Selection) -> Result<[f64; 2]> {
    let others = selection.models()[3];
    let (distances, is_missing) = others.split_at(selection.n_distances);
    let whole = log_pvalue(study, selection, others, &[])?;
    if is_missing.is_empty() {
        return Ok([whole; 2]);
    }
    Ok([whole, log_pvalue(study, selection, distances, is_missing)?])
}

/// It tests the trends and the `others`, without their parts that go with the `given` functions.
fn log_pvalue(
    study: &Study,
    selection: &Selection,
    others: &[WorkingModel],
    given: &[WorkingModel],
) -> Result<f64> {
    let [outcomes, trends, twins, _] = selection.models();
    let left = |models: &[WorkingModel]| {
        let residuals = models.iter().map(|model| model.residuals.clone());
        Vec::from_iter(residuals.filter(|own| study.mean(own, own) > EXPLAINED_AWAY))
    };
    let given = study.in_turn(left(given), &[]);
    let trends = study.in_turn(left(trends), &given);
    let twins = study.in_turn(left(twins), &given);
    let others = study.in_turn(left(others), &[&given[..], &trends].concat());
    // The classes' residuals are correlated with each other. Those of causes are not.
    let numbers =
        if outcomes[0].is_cox() { Vec::new() } else { study.in_turn(left(outcomes), &[]) };
    let numbers = Vec::from_iter(numbers.into_iter().map(WorkingModel::of_numbers));
    let outcomes = if outcomes[0].is_cox() { outcomes } else { &numbers };
    let mut of_trends = log_tail(study, outcomes, &trends, selection)?;
    if !twins.is_empty() && !trends.is_empty() {
        let shared =
            |twin: &Vec<f64>| trends.iter().map(|own| study.mean(own, twin).powi(2)).sum::<f64>();
        let gap = 1.0 - twins.iter().map(shared).fold(1.0, f64::min);
        of_trends = log_either(of_trends.min(log_tail(study, outcomes, &twins, selection)?), gap);
    }
    let of_others = log_tail(study, outcomes, &others, selection)?;
    if trends.is_empty() || others.is_empty() {
        return Ok(of_trends.min(of_others));
    }
    let shares = [SHARE_OF_TRENDS, 1.0 - SHARE_OF_TRENDS];
    // This is the chance that either of two independent p-values, over its share, is as small.
    let least = (of_trends - libm::log(shares[0])).min(of_others - libm::log(shares[1]));
    Ok((least + libm::log1p(-shares[0] * shares[1] * libm::exp(least))).min(0.0))
}

/// The log p-value of the larger of two normal statistics, from its own. `gap` is 1 − ρ² for the two.
fn log_either(log_pvalue: f64, gap: f64) -> f64 {
    let either = Fast::new(Width::best()).log_pvalue_of_gaps(deviate(log_pvalue), &[gap]);
    either.max(log_pvalue).min(0.0)
}

/// The standard normal deviate that has this two-sided log p-value.
pub(super) fn deviate(log_pvalue: f64) -> f64 {
    last_where(0.0, (-2.0 * log_pvalue).max(0.0).sqrt(), |z| log_two_sided(z) > log_pvalue)
}

/// The log p-value of the covariances of each outcome's residuals with each function's.
///
/// Their variance is a weighted mean of the empirical one and the model's. The first alone is too small for a rare
/// value whose rows had no event, and the second for one whose rows had several. Where the model's variance
/// may be wrong, the empirical one must give a significant result too.
fn log_tail(
    study: &Study,
    outcomes: &[WorkingModel],
    functions: &[Vec<f64>],
    selection: &Selection,
) -> Result<f64> {
    let pairs = outcomes.iter().flat_map(|model| functions.iter().map(move |own| (model, own)));
    let totals = |(model, function): (&WorkingModel, &Vec<f64>)| {
        study.cluster_totals(products(&study.weighted(function), &model.residuals))
    };
    let totals = Vec::from_iter(pairs.map(totals));
    let covariances = Vec::from_iter(totals.iter().map(|own| own.iter().sum::<f64>()));
    // Fitting the terms shrank the residuals, and most of all in clusters of high leverage.
    let inflations =
        Vec::from_iter(leverages(study, functions, selection).map(|own| 1.0 / (1.0 - own)));
    // It is taken about 0, which keeps the statistic's tail light even with few clusters or events.
    let empirical = inner_products(&totals, &inflations);
    let (mut mean, n) = (empirical.clone(), functions.len());
    for (index, model) in outcomes.iter().enumerate() {
        let own = inner_products(functions, &model.variances(study, selection.terms.n_columns()));
        for (row, own) in mean[index * n..].iter_mut().zip(own) {
            add_multiple(&mut row[index * n..], WEIGHT_OF_MODEL, &own);
        }
    }
    mean.iter_mut().flatten().for_each(|sum| *sum /= 1.0 + WEIGHT_OF_MODEL);
    let of_mean = log_chi_squared(covariances.clone(), &mean)?;
    if outcomes.first().is_some_and(WorkingModel::is_cox) && study.is_simple_sample() {
        return Ok(of_mean);
    }
    Ok(of_mean.max(log_chi_squared(covariances, &empirical)?))
}

/// The lower triangle of the vectors' weighted inner products, row by row.
fn inner_products(vectors: &[Vec<f64>], weights: &[f64]) -> Vec<Vec<f64>> {
    let row = |index: usize| {
        let weighted = products(&vectors[index], weights);
        vectors[..=index].iter().map(|other| dot(&weighted, other)).collect()
    };
    (0..vectors.len()).map(row).collect()
}

/// Each cluster's leverage in the direction of the first functions' residuals.
fn leverages(
    study: &Study,
    functions: &[Vec<f64>],
    selection: &Selection,
) -> impl Iterator<Item = f64> {
    let [mut fitted, mut whole] =
        [0.0, f64::MIN_POSITIVE].map(|start| vec![start; study.n_clusters]);
    let sizes = study.totals_of_strata(&vec![1.0; study.len()]);
    let intercept = Vec::from_iter(sizes.iter().map(|size| (study.len() as f64 / size).sqrt()));
    for function in functions.iter().take(3) {
        let weighted = study.weighted(function);
        let squares = study.cluster_totals(products(&weighted, function));
        add_multiple(&mut whole, study.len() as f64, &squares);
        for term in selection.terms.values.chunks(study.len()).chain([&intercept[..]]) {
            let totals = study.cluster_totals(products(&weighted, term));
            fitted.iter_mut().zip(totals).for_each(|(sum, total)| *sum += total * total);
        }
    }
    fitted.into_iter().zip(whole).map(|(fitted, whole)| (fitted / whole).min(LARGEST_LEVERAGE))
}

/// The log p-value of normal statistics whose covariances have this lower triangle. Those that the
/// earlier ones determine are left out.
fn log_chi_squared(statistics: Vec<f64>, triangle: &[Vec<f64>]) -> Result<f64> {
    let covariance = Dense::symmetric(triangle.len(), |row, column| triangle[row][column]);
    let factor = covariance.factor(EXPLAINED_AWAY)?;
    let independent = factor.solve_lower(statistics);
    Ok(log_chi_squared_tail(dot(&independent, &independent), factor.rank() as f64).min(0.0))
}
