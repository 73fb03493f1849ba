//! The shapes that one column's effect may have, as heights at the column's knots.

use crate::data::Aligned;
use crate::stats::linear::{add_multiple, dot};
use crate::study::COLLINEAR;

const MOST_LEVELS: usize = 30;
const COSINES: usize = 5;
/// The prior chances of a line in the values, a line in the ranks, any one step, and a smooth curve.
const PRIOR: [f64; 4] = [0.2, 0.2, 0.3, 0.3];

/// A function of a column is straight between its knots. It has a height at each, and one more for a
/// missing value.
pub(super) struct Column {
    pub knots: Vec<f64>,
    pub is_unordered: bool,
    /// For each of the user's rows, the knot below it, and how far it lies towards the next.
    places: Vec<(u32, f32)>,
}

impl Column {
    /// The knots are quantiles of the `rows`.
    pub fn of_feature(x: &Aligned, feature: usize, rows: &[u32]) -> Self {
        let values = x.view(feature).to_vec(x.n_rows());
        if let Some(n_levels) = x.schema.unordered_levels(feature) {
            return Self::new(&values, (0..n_levels.max(1)).map(|own| own as f64).collect(), true);
        }
        let observed = rows.iter().map(|&row| values[row as usize]).filter(|own| own.abs() < 1e300);
        let mut sorted = Vec::from_iter(observed);
        sorted.sort_unstable_by(f64::total_cmp);
        let n_segments = (1.5 * libm::cbrt(sorted.len() as f64)).clamp(2.0, 64.0) as usize;
        let mut knots = Vec::from_iter(sorted.chunk_by(|a, b| a == b).map(|own| own[0]).take(66));
        if knots.len() > n_segments + 1 {
            // The ends are clipped, so that an outlier has no leverage.
            let (tail, last) = (sorted.len() / 200, sorted.len() - 1);
            let quantile = |step: usize| sorted[tail + step * (last - 2 * tail) / n_segments];
            knots = (0..=n_segments).map(quantile).collect();
            knots.dedup();
        }
        Self::new(&values, if knots.is_empty() { vec![0.0] } else { knots }, false)
    }

    /// A column whose only shape is a line.
    pub fn of_line(values: &[f64]) -> Self {
        let end = |pick: fn(f64, f64) -> f64| values.iter().copied().fold(values[0], pick);
        let mut ends = vec![end(f64::min), end(f64::max)];
        ends.dedup();
        Self::new(values, ends, false)
    }

    fn new(values: &[f64], knots: Vec<f64>, is_unordered: bool) -> Self {
        let place = |&value: &f64| {
            if value.is_nan() {
                return (knots.len() as u32, 0.0);
            }
            let below = knots.partition_point(|&knot| knot <= value).saturating_sub(1);
            let share = |next: &f64| ((value - knots[below]) / (next - knots[below])).max(0.0);
            (below as u32, knots.get(below + 1).map_or(0.0, share) as f32)
        };
        Self { places: values.iter().map(place).collect(), knots, is_unordered }
    }

    /// One more than it has, which no row reaches, saves a test for the last.
    pub fn n_heights(&self) -> usize {
        self.knots.len() + 2
    }

    /// Adds a function's value in each row to `sums`.
    pub fn add(&self, heights: &[f64], sums: &mut [f64]) {
        for (sum, &(below, share)) in sums.iter_mut().zip(&self.places) {
            let [low, high] = [heights[below as usize], heights[below as usize + 1]];
            *sum += low + (high - low) * f64::from(share);
        }
    }

    /// The total of `values` for each height, in which a row counts for both its knots.
    pub fn totals(&self, values: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut totals = vec![0.0; self.n_heights()];
        for (value, &(below, share)) in values.zip(&self.places) {
            totals[below as usize] += value * f64::from(1.0 - share);
            totals[below as usize + 1] += value * f64::from(share);
        }
        totals
    }
}

/// Uncorrelated functions with a variance of 1, each with its share of the prior variance.
pub(super) struct Shape {
    pub prior: f64,
    pub functions: Vec<(Vec<f64>, f64)>,
}

/// A column's shapes among rows whose weights add up to 1.
pub(super) struct Shapes {
    pub all: Vec<Shape>,
    /// The weight of each height, and the part of it that is shared with the next.
    weights: Vec<f64>,
    shared: Vec<f64>,
}

impl Shapes {
    pub fn new(column: &Column, weights: &[f64]) -> Self {
        let mut shared = vec![0.0; column.n_heights()];
        for (weight, &(below, share)) in weights.iter().zip(&column.places) {
            shared[below as usize] += weight * f64::from(share * (1.0 - share));
        }
        let weights = column.totals(weights.iter().copied());
        let (mut shapes, n) = (Self { all: Vec::new(), weights, shared }, column.knots.len());
        let of = |height: &dyn Fn(usize) -> f64| Vec::from_iter((0..n).map(height));
        if column.is_unordered && n > 2 {
            let mut levels = Vec::from_iter((0..n).filter(|&level| shapes.weights[level] > 0.0));
            levels.sort_by(|&a, &b| shapes.weights[b].total_cmp(&shapes.weights[a]));
            levels.truncate(MOST_LEVELS);
            let indicator = |&level: &usize| (of(&|own| f64::from(own == level)), 1.0);
            levels.iter().for_each(|own| shapes.push(0.5 / levels.len() as f64, [indicator(own)]));
            shapes.push(0.5, levels.iter().map(indicator));
        } else {
            let (first, range) = (column.knots[0], column.knots[n - 1] - column.knots[0]);
            let line = of(&|knot| (column.knots[knot] - first) / range.max(f64::MIN_POSITIVE));
            shapes.push(PRIOR[0], [(line.clone(), 1.0)]);
            if n > 2 {
                let own = &shapes.weights[..n];
                let rank = |knot: usize| own[..knot].iter().sum::<f64>() + own[knot] / 2.0;
                let ranks = of(&|knot| rank(knot) / own.iter().sum::<f64>());
                shapes.push(PRIOR[1], [(ranks.clone(), 1.0)]);
                for cut in 1..n {
                    let step = of(&|knot| f64::from(knot >= cut));
                    shapes.push(PRIOR[2] / (n - 1) as f64, [(step, 1.0)]);
                }
                let cosine = |waves: usize| {
                    let angle = std::f64::consts::PI * waves as f64;
                    let variance = 4.0 / (waves as f64 + 1.0).powi(2) / waves as f64;
                    (of(&|knot| libm::cos(angle * ranks[knot])), variance)
                };
                let cosines = (2..=COSINES).chain([1]).map(cosine);
                shapes.push(PRIOR[3], [(line, 0.3)].into_iter().chain(cosines));
            }
        }
        shapes.add_missing(n);
        let total: f64 = shapes.all.iter().map(|shape| shape.prior).sum();
        shapes.all.iter_mut().for_each(|shape| shape.prior /= total);
        shapes
    }

    /// What [`Column::totals`] gives for the weighted values of a function.
    pub fn totals(&self, heights: &[f64]) -> Vec<f64> {
        let mut totals = Vec::from_iter(heights.iter().zip(&self.weights).map(|(a, b)| a * b));
        for knot in 1..heights.len() {
            let moved = self.shared[knot - 1] * (heights[knot] - heights[knot - 1]);
            (totals[knot - 1], totals[knot]) = (totals[knot - 1] + moved, totals[knot] - moved);
        }
        totals
    }

    /// Each function is given at the knots. A missing value gets its mean.
    fn push(&mut self, prior: f64, functions: impl IntoIterator<Item = (Vec<f64>, f64)>) {
        let mut done = Vec::<(Vec<f64>, f64)>::new();
        for (mut heights, variance) in functions {
            let own = &self.weights[..heights.len()];
            let mean = dot(&heights, own) / own.iter().sum::<f64>();
            heights.iter_mut().for_each(|height| *height -= mean);
            heights.extend([0.0; 2]);
            done.extend(self.standardised(heights, &done).map(|own| (own, variance)));
        }
        let total: f64 = done.iter().map(|own| own.1).sum();
        done.iter_mut().for_each(|own| own.1 /= total);
        self.all.extend((!done.is_empty()).then_some(Shape { prior, functions: done }));
    }

    /// Being missing may have an effect of its own, beside any shape or alone.
    fn add_missing(&mut self, at: usize) {
        let share = self.weights[at];
        let heights = (0..at + 2).map(|own| f64::from(own == at) - share).collect();
        let Some(missing) = self.standardised(heights, &[]).filter(|_| share > 0.0) else { return };
        self.all.iter_mut().for_each(|own| own.functions.push((missing.clone(), share.min(0.3))));
        self.all.push(Shape { prior: share.min(0.2), functions: vec![(missing, 1.0)] });
    }

    fn standardised(&self, mut heights: Vec<f64>, others: &[(Vec<f64>, f64)]) -> Option<Vec<f64>> {
        let totals = self.totals(&heights);
        others
            .iter()
            .for_each(|(other, _)| add_multiple(&mut heights, -dot(other, &totals), other));
        let left = Some(dot(&heights, &self.totals(&heights))).filter(|&left| left > COLLINEAR)?;
        Some(heights.iter().map(|height| height / left.sqrt()).collect())
    }
}
