//! A sum of functions of single columns, each of which is probably nothing.
//!
//! A column has no effect, or one of its shapes at one of several sizes. Each function in turn becomes its
//! posterior mean, given what the others leave (Carbonetto and Stephens 2012). So a weak signal is shrunk
//! hard, a clear one hardly at all, and a column with many cuts has no better prior chance than a yes/no
//! factor. How common each size is, is learnt from all the columns.

use super::shapes::{Column, Shape, Shapes};
use crate::error::Result;
use crate::job;
use crate::stats::linear::{add_multiple, dot, products};
use crate::study::{Study, select};

/// The standard deviations that an effect may have, over that of the outcome, and their prior chances.
const SIZES: [(f64, f64); 7] = [
    (0.016, 0.05),
    (0.031, 0.15),
    (0.062, 0.3),
    (0.125, 0.27),
    (0.25, 0.13),
    (0.5, 0.06),
    (1.0, 0.04),
];
/// The prior counts for so many columns with an effect, and so many without.
const WITH_EFFECT: f64 = 1.5;
const WITHOUT_EFFECT: f64 = 1.5;
const MOST_SWEEPS: usize = 30;
/// The fit ends once a sweep changes the functions by less than this share of the noise in one.
const SETTLED: f64 = 0.01;

/// A fitted function of one column.
#[derive(Clone)]
pub(super) struct Function {
    pub heights: Vec<f64>,
    /// The posterior variance of each height.
    pub variances: Vec<f64>,
    /// Its variance among the rows.
    pub strength: f64,
}

pub(super) struct Additive {
    pub mean: f64,
    pub variance_of_mean: f64,
    pub functions: Vec<Function>,
}

impl Additive {
    /// `y` and the `weights` are by the user's rows, and the `study` has their clusters. The first `n_likely`
    /// columns have an even chance of an effect, however many others there are.
    pub fn fit(
        columns: &[Column],
        n_likely: usize,
        (y, weights): (&[f64], &[f64]),
        study: &Study,
    ) -> Result<Self> {
        let total: f64 = weights.iter().sum();
        let weights = Vec::from_iter(weights.iter().map(|weight| weight / total));
        let mean = dot(y, &weights);
        let mut residuals = Vec::from_iter(y.iter().map(|value| value - mean));
        let (start, mut functions, mut shapes) =
            (products(&residuals, &weights), Vec::new(), Vec::new());
        let spread = dot(&start, &residuals).sqrt();
        for column in columns {
            job::checkpoint()?;
            let (own, zeros) = (Shapes::new(column, &weights), vec![0.0; column.n_heights()]);
            functions.push(Function { heights: zeros.clone(), variances: zeros, strength: 0.0 });
            shapes.push((design_effect(column, &own, &start, study), own));
        }
        let n_free = (columns.len() - n_likely) as f64;
        let mut chances =
            SIZES.map(|size| size.1 * WITH_EFFECT / (n_free + WITH_EFFECT + WITHOUT_EFFECT));
        for _ in 0..if spread > 0.0 { MOST_SWEEPS } else { 0 } {
            let (mut counts, mut change) = (SIZES.map(|size| size.1 * WITH_EFFECT), 0.0);
            let parts = products(&residuals, &weights);
            let noise = dot(&parts, &parts).max(1e-12 * spread * spread);
            for (index, (column, (inflation, own))) in columns.iter().zip(&shapes).enumerate() {
                job::checkpoint()?;
                let mut totals = column.totals(residuals.iter().zip(&weights).map(|(a, b)| a * b));
                add_multiple(&mut totals, 1.0, &own.totals(&functions[index].heights));
                let prior = if index < n_likely { SIZES.map(|size| size.1 / 2.0) } else { chances };
                let (new, shares) = posterior(own, &totals, noise * inflation, spread, prior);
                add_multiple(&mut counts, f64::from(index >= n_likely), &shares);
                let mut step = std::mem::replace(&mut functions[index], new).heights;
                add_multiple(&mut step, -1.0, &functions[index].heights);
                column.add(&step, &mut residuals);
                change += dot(&step, &own.totals(&step));
            }
            chances = counts.map(|count| count / (n_free + WITH_EFFECT + WITHOUT_EFFECT));
            if change < SETTLED * noise {
                break;
            }
        }
        let totals = study.cluster_totals(select(&products(&residuals, &weights), &study.rows));
        Ok(Self { mean, variance_of_mean: dot(&totals, &totals), functions })
    }

    /// Its value in each of the user's rows.
    pub fn values(&self, columns: &[Column], n_rows: usize) -> Vec<f64> {
        let mut sums = vec![self.mean; n_rows];
        for (column, own) in columns.iter().zip(&self.functions) {
            column.add(&own.heights, &mut sums);
        }
        sums
    }
}

/// How many times the clusters inflate the variance of a column's first function. `parts` are the weighted
/// residuals.
fn design_effect(column: &Column, shapes: &Shapes, parts: &[f64], study: &Study) -> f64 {
    let Some(shape) = shapes.all.first().filter(|_| study.n_clusters < study.len()) else {
        return 1.0;
    };
    let mut values = vec![0.0; parts.len()];
    column.add(&shape.functions[0].0, &mut values);
    let slope = dot(&values, parts) / study.len() as f64;
    let of_row =
        |&row: &u32| values[row as usize] * (parts[row as usize] - slope * values[row as usize]);
    let scores = Vec::from_iter(study.rows.iter().map(of_row));
    let (independent, totals) = (dot(&scores, &scores), study.cluster_totals(scores));
    (dot(&totals, &totals) / independent).max(1.0)
}

/// The posterior of a function whose coefficients each have an error with the variance `noise`; and the
/// posterior chance of each size, given their `prior` chances.
fn posterior(
    shapes: &Shapes,
    totals: &[f64],
    noise: f64,
    spread: f64,
    prior: [f64; SIZES.len()],
) -> (Function, [f64; SIZES.len()]) {
    let of_shape = |shape: &Shape| shape.functions.iter().map(|own| dot(&own.0, totals)).collect();
    let estimates: Vec<Vec<_>> = shapes.all.iter().map(of_shape).collect();
    let kept = |size: usize, share: f64| {
        let variance = share * (SIZES[size].0 * spread).powi(2);
        variance / (variance + noise)
    };
    let mut logs = Vec::new();
    for (shape, estimates) in shapes.all.iter().zip(&estimates) {
        logs.extend((0..SIZES.len()).map(|size| {
            let gain = |(own, estimate): (&(_, f64), &f64)| {
                estimate * estimate / noise * kept(size, own.1) + libm::log1p(-kept(size, own.1))
            };
            let gain: f64 = shape.functions.iter().zip(estimates).map(gain).sum();
            libm::log(shape.prior * prior[size]) + gain / 2.0
        }));
    }
    let of_nothing = libm::log1p(-prior.iter().sum::<f64>());
    let most = logs.iter().copied().fold(of_nothing, f64::max);
    logs.iter_mut().for_each(|log| *log = libm::exp(*log - most));
    let total = logs.iter().sum::<f64>() + libm::exp(of_nothing - most);
    let (zeros, mut shares) = (vec![0.0; totals.len()], [0.0; SIZES.len()]);
    let add_squares = |sums: &mut [f64], factor: f64, heights: &[f64]| {
        sums.iter_mut().zip(heights).for_each(|(sum, at)| *sum += factor * at * at)
    };
    let (mut heights, mut squares, mut own) = (zeros.clone(), zeros.clone(), zeros);
    for (index, chance) in logs.iter().map(|own| own / total).enumerate().filter(|own| own.1 > 1e-9)
    {
        let (shape, size) = (index / SIZES.len(), index % SIZES.len());
        own.fill(0.0);
        let functions = &shapes.all[shape].functions;
        for ((function, share), estimate) in functions.iter().zip(&estimates[shape]) {
            let kept = kept(size, *share);
            add_multiple(&mut own, kept * estimate, function);
            add_squares(&mut squares, chance * kept * noise, function);
        }
        add_multiple(&mut heights, chance, &own);
        add_squares(&mut squares, chance, &own);
        shares[size] += chance;
    }
    let variances =
        squares.iter().zip(&heights).map(|(square, at)| (square - at * at).max(0.0)).collect();
    (Function { strength: dot(&heights, &shapes.totals(&heights)), heights, variances }, shares)
}
