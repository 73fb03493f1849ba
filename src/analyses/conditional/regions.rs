//! The step in one column, or the region bounded in several, that goes most with some residuals.

use std::sync::Arc;

use crate::regression::Basis;
use crate::stats::linear::products;

/// A step or a region leaves at least this share of the rows on each side.
const SMALLEST_SHARE: f64 = 0.01;
const MOST_BOUNDS: usize = 4;
/// A further bound must raise the squared statistic by this much, which noise seldom does.
const GAIN_OF_BOUND: f64 = 6.0;
const MOST_TURNS: usize = 2;

/// The rows on one side of a step.
#[derive(Clone, Copy, PartialEq)]
struct Bound {
    column: usize,
    n_below: usize,
    is_upper: bool,
}

/// The squared statistic of a column's best step, and the number of rows below it.
pub(super) fn best_step(column: &Basis, probe: &[f64], weights: &[f64]) -> Option<(f64, usize)> {
    best_run(column.order.iter().copied(), probe, weights)
}

/// The squared statistic of the best run of the first `rows`, and its length. Each row says whether a run
/// may end with it.
fn best_run(
    rows: impl Iterator<Item = (u32, bool)>,
    probe: &[f64],
    weights: &[f64],
) -> Option<(f64, usize)> {
    let (mut sum, mut share, mut best) = (0.0, 0.0, (0.0, 0));
    let per_weight = 1.0 / weights.len() as f64;
    for ((at, is_last), n_rows) in rows.zip(1..) {
        (sum, share) = (sum + probe[at as usize], share + weights[at as usize] * per_weight);
        let variance = share * (1.0 - share);
        if sum * sum > best.0 * variance && is_last && variance > SMALLEST_SHARE {
            best = (sum * sum / variance, n_rows);
        }
    }
    (best.1 > 0).then_some(best)
}

/// The indicator of a region with several bounds, and their features. Its bounds are chosen by `guide`,
/// starting from either side of the best step, and are then placed by `probe`.
pub(super) fn best_region(
    columns: &[Arc<Basis>],
    [guide, probe]: [&[f64]; 2],
    weights: &[f64],
) -> Option<(Vec<f64>, Vec<usize>)> {
    let (rough, search) =
        (Search { columns, probe: guide, weights }, Search { columns, probe, weights });
    let (statistic, first) = rough.best_bound(&[], 0..columns.len())?;
    let grown = |is_upper| search.placed(rough.grown(Bound { is_upper, ..first }, statistic));
    let (_, bounds) = [false, true].map(grown).into_iter().max_by(|a, b| a.0.total_cmp(&b.0))?;
    let features = bounds.iter().map(|bound| columns[bound.column].feature).collect();
    (bounds.len() > 1).then(|| (search.indicator(&bounds), features))
}

struct Search<'a> {
    columns: &'a [Arc<Basis>],
    probe: &'a [f64],
    weights: &'a [f64],
}

impl Search<'_> {
    /// Adds bounds while they gain enough.
    fn grown(&self, first: Bound, mut statistic: f64) -> Vec<Bound> {
        let mut bounds = vec![first];
        while bounds.len() < MOST_BOUNDS {
            let next = self.best_bound(&bounds, 0..self.columns.len());
            let Some((own, bound)) = next.filter(|own| own.0 > statistic + GAIN_OF_BOUND) else {
                break;
            };
            statistic = own;
            bounds.push(bound);
        }
        bounds
    }

    /// Moves each of several bounds in turn to its best place, and gives their statistic.
    fn placed(&self, mut bounds: Vec<Bound>) -> (f64, Vec<Bound>) {
        let mut statistic = 0.0;
        for _ in 0..MOST_TURNS * bounds.len() * usize::from(bounds.len() > 1) {
            let old = bounds.remove(0);
            let moved = self.best_bound(&bounds, old.column..old.column + 1);
            let bound;
            (statistic, bound) = moved.unwrap_or((statistic, old));
            bounds.push(bound);
        }
        (statistic, bounds)
    }

    /// The best bound in one of these `columns` to add to the `others`, with the region's statistic.
    fn best_bound(
        &self,
        others: &[Bound],
        columns: std::ops::Range<usize>,
    ) -> Option<(f64, Bound)> {
        let inside = self.indicator(others);
        let (probe, weights) = (products(self.probe, &inside), products(self.weights, &inside));
        let of_column = |column: usize| {
            let order = &self.columns[column].order;
            let lower = best_run(order.iter().copied(), &probe, &weights);
            let downwards = order.windows(2).rev().map(|pair| (pair[1].0, pair[0].1));
            let upper = best_run(downwards, &probe, &weights);
            let bound = |n_below, is_upper| Bound { column, n_below, is_upper };
            let lower = lower.map(|(own, n)| (own, bound(n, false)));
            [lower, upper.map(|(own, n)| (own, bound(order.len() - n, true)))]
        };
        columns.flat_map(of_column).flatten().max_by(|a, b| a.0.total_cmp(&b.0))
    }

    /// A row that lacks a bounded column is outside.
    fn indicator(&self, bounds: &[Bound]) -> Vec<f64> {
        let mut counts = vec![0; self.probe.len()];
        for &Bound { column, n_below, is_upper } in bounds {
            let (lower, upper) = self.columns[column].order.split_at(n_below);
            let inside = if is_upper { upper } else { lower };
            inside.iter().for_each(|&(at, _)| counts[at as usize] += 1);
        }
        counts.into_iter().map(|count| f64::from(count == bounds.len())).collect()
    }
}
