//! Whether the spread of a numeric outcome varies, in which case only a robust variance is right.

use std::ops::Range;

use super::profile::count_genotypes;
use crate::error::Result;
use crate::regression::{Regression, normal_scores, rescaled};
use crate::stats::distribution::{log_chi_squared_tail, log_two_sided};
use crate::stats::fixed_point::centre;
use crate::stats::linear::{dot, products};
use crate::stats::ranks::order_of;
use crate::study::Study;

/// Below this conventional p-value, the errors are taken to be of unequal size.
const UNEVEN: f64 = 0.01;
/// The spread is measured about the means of groups of at least so many rows with nearly equal markers.
const NEIGHBOURS: usize = 12;
/// From so many rows on, a genotype is first checked in a quicker way.
const MANY_ROWS: usize = 5000;
/// Either shape is clear only from a χ² of 6.6 on, and Levene's χ² is about their sum.
const NEARLY_UNEVEN: f64 = 5.5;

/// Whether it depends on the strata or the first so many terms of a linear model, by the test of
/// Breusch and Pagan in Koenker's form.
pub(super) fn varies_with_terms(fitted: &Regression, n_terms: usize) -> Result<bool> {
    let (data, residuals) = (&fitted.likelihood.data, &fitted.likelihood.residuals);
    let mut squares = rescaled(products(residuals, residuals));
    centre(&mut squares);
    let total = dot(&squares, &squares);
    let spread = Regression::of_numbers(squares, &data.study, &fitted.terms[..n_terms])?;
    let explained = 1.0 + 2.0 * spread.likelihood.log / total;
    let freedom = (data.study.n_strata - 1 + spread.rank()) as f64;
    let can_tell = freedom > 0.0 && total > 0.0;
    Ok(can_tell
        && log_chi_squared_tail(data.study.len() as f64 * explained, freedom) < libm::log(UNEVEN))
}

/// Whether the spread of `values` rises or falls with `x`, or does so at both its ends. A difference in
/// their means does not count. Rows where `x` is missing are left out. Of each function of `x`, only
/// the part that `novel` gives is tested.
pub(super) fn varies_with_marker(
    values: &[f64],
    x: &[f64],
    novel: &dyn Fn(&[f64]) -> Vec<f64>,
) -> bool {
    if x.len() >= MANY_ROWS && is_even_over_genotypes(values, x) {
        return false;
    }
    let order = order_of(x);
    let (n, mut start, mut distances) = (order.len(), 0, Vec::new());
    let values = rescaled(order.iter().map(|&(_, at)| values[at as usize]).collect());
    for end in 1..=n {
        let is_full =
            || end - start >= NEIGHBOURS && n - end >= 2 && order[end].0 != order[end - 1].0;
        if end == n || is_full() {
            distances.extend(distances_from_mean(&values[start..end]));
            start = end;
        }
    }
    let study = Study::new((0..n as u32).collect(), vec![1.0; n]);
    let Some(distances) = study.standardised(distances, None) else { return false };
    let scores = normal_scores(&order, &vec![1.0; x.len()]);
    let sorted = |shape: Vec<f64>| {
        let shape = novel(&shape);
        order.iter().map(|&(_, at)| shape[at as usize]).collect()
    };
    let shapes = study
        .in_turn([scores.clone(), scores.iter().map(|own| own.abs()).collect()].map(sorted), &[]);
    let is_clear = |(shape, level): (&Vec<f64>, f64)| {
        log_two_sided(study.mean(shape, &distances).abs() * (n as f64).sqrt()) < libm::log(level)
    };
    shapes.iter().zip([UNEVEN, UNEVEN / 4.0]).any(is_clear)
}

/// Whether `x` is a genotype, and Levene's statistic is well short of what a trend or a U-shape needs.
fn is_even_over_genotypes(values: &[f64], x: &[f64]) -> bool {
    let Some(counts) = count_genotypes(x).map(|own| own.map(f64::from)) else { return false };
    // A missing call has the fourth place.
    let rows = || x.iter().map(|call| call.min(3.0) as usize).zip(values);
    let [mut means, mut distances, mut squares] = [[0.0; 4]; 3];
    rows().for_each(|(call, value)| means[call] += value);
    means.iter_mut().zip(counts).for_each(|(sum, count)| *sum /= count.max(1.0));
    for (call, value) in rows() {
        let distance = (value - means[call]).abs();
        (distances[call], squares[call]) =
            (distances[call] + distance, squares[call] + distance * distance);
    }
    let (n, total) = (counts.iter().sum::<f64>(), distances[..3].iter().sum::<f64>());
    let between = distances.iter().zip(counts).map(|(sum, count)| sum * sum / count.max(1.0));
    let [between, all] =
        [between.sum::<f64>(), squares[..3].iter().sum()].map(|own| own - total * total / n);
    n * between < NEARLY_UNEVEN * all
}

/// The same for unordered levels, of which missing is one, by Levene's test.
pub(super) fn varies_with_levels(values: &[f64], codes: &[f64]) -> bool {
    let order = order_of(&Vec::from_iter(codes.iter().map(|code| code.max(-1.0))));
    let (values, mut distances, mut between) = (rescaled(values.into()), Vec::new(), Vec::new());
    for level in order.chunk_by(|a, b| a.0 == b.0).filter(|level| level.len() > 1) {
        let own = Vec::from_iter(level.iter().map(|&(_, at)| values[at as usize]));
        between.push(distances.len()..distances.len() + own.len());
        distances.extend(distances_from_mean(&own));
    }
    if between.len() < 2 {
        return false;
    }
    centre(&mut distances);
    let square =
        |own: Range<usize>| distances[own.clone()].iter().sum::<f64>().powi(2) / own.len() as f64;
    let variance = (dot(&distances, &distances) / distances.len() as f64).max(f64::MIN_POSITIVE);
    let freedom = (between.len() - 1) as f64;
    log_chi_squared_tail(between.into_iter().map(square).sum::<f64>() / variance, freedom)
        < libm::log(UNEVEN)
}

/// They are enlarged by as much as estimating the mean shrinks them.
fn distances_from_mean(values: &[f64]) -> impl Iterator<Item = f64> {
    let size = values.len() as f64;
    let (mean, factor) = (values.iter().sum::<f64>() / size, (size / (size - 1.0).max(1.0)).sqrt());
    values.iter().map(move |value| (value - mean).abs() * factor)
}
