//! The test that the residuals of the outcome are uncorrelated with those of a feature's functions.

use super::models::Model;
use super::rows::{Rows, products};
use super::selection::Adjustment;
use crate::stats::distribution::log_chi_squared_tail;
use crate::stats::linear::{add_multiple, dot};

/// The share of the level that the test of a trend gets. Most effects are monotone, so they should lose
/// little power to the search for other shapes.
const SHARE_OF_TRENDS: f64 = 0.85;
/// A function is not tested if the terms leave less than this share of its variance.
const EXPLAINED_AWAY: f64 = 1e-8;
const LARGEST_LEVERAGE: f64 = 0.9;

/// The log p-value; and the same for the observed values alone, given whether they are missing.
pub(super) fn log_pvalues(rows: &Rows, adjustment: &Adjustment) -> [f64; 2] {
    let others = adjustment.models()[2];
    let (distances, is_missing) = others.split_at(adjustment.n_distances);
    let whole = log_pvalue(rows, adjustment, others, &[]);
    [
        whole,
        if is_missing.is_empty() {
            whole
        } else {
            log_pvalue(rows, adjustment, distances, is_missing)
        },
    ]
}

/// It tests the trends and the `others`, without their parts that go with the `given` functions.
fn log_pvalue(rows: &Rows, adjustment: &Adjustment, others: &[Model], given: &[Model]) -> f64 {
    let [outcomes, trends, _] = adjustment.models();
    let left = |models: &[Model]| {
        let residuals = models.iter().map(|model| model.residuals.clone());
        Vec::from_iter(residuals.filter(|own| rows.mean(own, own) > EXPLAINED_AWAY))
    };
    let given = rows.in_turn(left(given), &[]);
    let trends = rows.in_turn(left(trends), &given);
    let others = rows.in_turn(left(others), &[&given[..], &trends].concat());
    // The classes' residuals are correlated with each other. Those of causes are not.
    let numbers = if outcomes[0].is_cox() { Vec::new() } else { rows.in_turn(left(outcomes), &[]) };
    let numbers = Vec::from_iter(numbers.into_iter().map(Model::of_numbers));
    let outcomes = if outcomes[0].is_cox() { outcomes } else { &numbers };
    let [of_trends, of_others] =
        [&trends, &others].map(|functions| log_tail(rows, outcomes, functions, adjustment));
    if trends.is_empty() || others.is_empty() {
        return of_trends.min(of_others);
    }
    let shares = [SHARE_OF_TRENDS, 1.0 - SHARE_OF_TRENDS];
    // This is the chance that either of two independent p-values, over its share, is as small.
    let least = (of_trends - libm::log(shares[0])).min(of_others - libm::log(shares[1]));
    (least + libm::log1p(-shares[0] * shares[1] * libm::exp(least))).min(0.0)
}

/// The log p-value of the covariances of each outcome's residuals with each function's.
///
/// Their variance is the mean of the empirical one and the model's. The first alone is too small for a rare
/// value whose rows had no event, and the second for one whose rows had several. Where the model's variance
/// may be wrong, the empirical one must give a significant result too.
fn log_tail(
    rows: &Rows,
    outcomes: &[Model],
    functions: &[Vec<f64>],
    adjustment: &Adjustment,
) -> f64 {
    let pairs = outcomes.iter().flat_map(|model| functions.iter().map(move |own| (model, own)));
    let totals = |(model, function): (&Model, &Vec<f64>)| {
        rows.cluster_totals(products(&rows.weighted(function), &model.residuals))
    };
    let totals = Vec::from_iter(pairs.map(totals));
    let covariances = Vec::from_iter(totals.iter().map(|own| own.iter().sum::<f64>()));
    // Fitting the terms shrank the residuals, and most of all in clusters of high leverage.
    let inflations =
        Vec::from_iter(leverages(rows, functions, adjustment).map(|own| 1.0 / (1.0 - own)));
    // It is taken about 0, which keeps the statistic's tail light even with few clusters or events.
    let empirical = inner_products(&totals, &inflations);
    let (mut mean, n) = (empirical.clone(), functions.len());
    for (index, model) in outcomes.iter().enumerate() {
        let own = inner_products(functions, &model.variances(rows, adjustment.terms.n_columns()));
        for (row, own) in mean[index * n..].iter_mut().zip(own) {
            add_multiple(&mut row[index * n..], 1.0, &own);
        }
    }
    mean.iter_mut().flatten().for_each(|sum| *sum /= 2.0);
    let of_mean = log_chi_squared(covariances.clone(), mean);
    if outcomes.first().is_some_and(Model::is_cox) && rows.are_simple_sample() {
        return of_mean;
    }
    of_mean.max(log_chi_squared(covariances, empirical))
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
    rows: &Rows,
    functions: &[Vec<f64>],
    adjustment: &Adjustment,
) -> impl Iterator<Item = f64> {
    let [mut fitted, mut whole] =
        [0.0, f64::MIN_POSITIVE].map(|start| vec![start; rows.n_clusters]);
    let intercept = vec![1.0; rows.len()];
    for function in functions.iter().take(3) {
        let weighted = rows.weighted(function);
        add_multiple(
            &mut whole,
            rows.len() as f64,
            &rows.cluster_totals(products(&weighted, function)),
        );
        for term in adjustment.terms.values.chunks(rows.len()).chain([&intercept[..]]) {
            let totals = rows.cluster_totals(products(&weighted, term));
            fitted.iter_mut().zip(totals).for_each(|(sum, total)| *sum += total * total);
        }
    }
    fitted.into_iter().zip(whole).map(|(fitted, whole)| (fitted / whole).min(LARGEST_LEVERAGE))
}

/// The log p-value of normal statistics whose covariances have this lower triangle. Those that the
/// earlier ones determine are left out.
fn log_chi_squared(mut statistics: Vec<f64>, mut triangle: Vec<Vec<f64>>) -> f64 {
    let (mut sum, mut freedom) = (0.0, 0.0);
    let variances = Vec::from_iter(triangle.iter().map(|row| row[row.len() - 1]));
    for (pivot, whole) in variances.into_iter().enumerate() {
        let left = triangle[pivot][pivot];
        if left > EXPLAINED_AWAY * whole && whole > 0.0 {
            (sum, freedom) = (sum + statistics[pivot].powi(2) / left, freedom + 1.0);
            let column = Vec::from_iter(triangle[pivot + 1..].iter().map(|row| row[pivot]));
            for (later, covariance) in (pivot + 1..).zip(&column) {
                statistics[later] -= covariance / left * statistics[pivot];
                add_multiple(&mut triangle[later][pivot + 1..], -covariance / left, &column);
            }
        }
    }
    if sum > 0.0 { log_chi_squared_tail(sum, freedom).min(0.0) } else { 0.0 }
}
