//! The functions of a column by which it is adjusted for, or tested.
//!
//! They exist only on the rows of one study. A model that must predict new rows keeps
//! [`Term`](super::terms::Term)s instead.

use std::f64::consts::PI;

use super::Regressor;
use crate::error::Result;
use crate::memory;
use crate::stats::distribution::normal_quantile;
use crate::stats::linear::products;
use crate::stats::ranks::{order_of, shares_below};
use crate::study::{Covariates, Study, select};

/// A fit costs the square of its terms, so a covariate may have at most this many levels.
const MOST_FITTED_LEVELS: usize = 200;
/// In a [`Basis`], the rarest levels beyond this many are taken as one.
const MOST_LEVELS: usize = 100;
const N_COSINES: usize = 6;

/// For each covariate, a term if it is a number, and otherwise one for each level but the commonest. No
/// covariate is missing in `rows`.
pub(crate) fn straight_terms(covariates: &Covariates, rows: &[u32]) -> Result<Vec<Vec<Regressor>>> {
    let (mut terms, mut n_terms) = (Vec::new(), 0);
    for (index, column) in covariates.columns.iter().enumerate() {
        let values = select(column, rows);
        let levels =
            covariates.schema.categories.contains_key(&index).then(|| levels(&order_of(&values)));
        let n_levels = levels.as_ref().map_or(2, Vec::len);
        if n_levels > MOST_FITTED_LEVELS {
            let problem = format!(
                "has {n_levels} levels, and at most {MOST_FITTED_LEVELS} can be fitted; merge the rare ones"
            );
            return Err(covariates.error(index, &problem));
        }
        // A test holds each term four times.
        n_terms += n_levels - 1;
        let what = || format!("a model of {n_terms} terms and {} rows", rows.len());
        memory::require(32 * n_terms as u128 * rows.len() as u128, what, "pass fewer covariates")?;
        let of_level = |&level: &f64| Regressor::from_iter(indicator(&values, level));
        terms.push(match levels {
            Some(levels) => levels[1..].iter().map(of_level).collect(),
            None => vec![Regressor::from_iter(rescaled(values))],
        });
    }
    Ok(terms)
}

/// The distinct values, with the commonest first.
fn levels(order: &[(f64, u32)]) -> Vec<f64> {
    let mut ties = Vec::from_iter(order.chunk_by(|a, b| a.0 == b.0));
    ties.sort_by_key(|tie| std::cmp::Reverse(tie.len()));
    ties.iter().map(|tie| tie[0].0).collect()
}

fn indicator(values: &[f64], level: f64) -> Vec<f64> {
    values.iter().map(|&value| f64::from(value == level)).collect()
}

/// The normal scores of the ranks of values that have this `order`, to within 0.0005.
pub(crate) fn normal_scores(order: &[(f64, u32)], weights: &[f64]) -> Vec<f64> {
    // This is formula 26.2.23 of Abramowitz and Stegun. Exact scores would take longer than the fit.
    let score = |share: f64| {
        let t = (-2.0 * libm::log(share.min(1.0 - share).max(1e-9))).sqrt();
        let above = 2.515517 + t * (0.802853 + t * 0.010328);
        (t - above / (1.0 + t * (1.432788 + t * (0.189269 + t * 0.001308)))).copysign(share - 0.5)
    };
    shares_below(order, weights).into_iter().map(score).collect()
}

/// The curved terms of a natural cubic spline of normal `scores`. Its knots are evenly spaced from their
/// 5th to their 95th percentile, and it is straight beyond those.
pub(crate) fn spline(scores: &[f64], n_knots: usize) -> impl Iterator<Item = Vec<f64>> {
    const LAST: f64 = 1.645;
    let knot = move |index: usize| LAST * (2.0 * index as f64 / (n_knots - 1) as f64 - 1.0);
    let cube = |value: f64| value.max(0.0).powi(3);
    let beyond =
        move |score: f64, knot: f64| (cube(score - knot) - cube(score - LAST)) / (LAST - knot);
    (0..n_knots - 2).map(move |index| {
        let (own, last_but_one) = (knot(index), knot(n_knots - 2));
        scores.iter().map(|&score| beyond(score, own) - beyond(score, last_but_one)).collect()
    })
}

/// Moves values to a median of 0 and into [−1, 1], so that no unit or origin costs precision.
pub(crate) fn rescaled(values: Vec<f64>) -> Vec<f64> {
    let median = *values.clone().select_nth_unstable_by(values.len() / 2, f64::total_cmp).1;
    rescaled_about(values, median)
}

/// An infinite value counts as the furthest finite one, and a missing one as the `centre`.
fn rescaled_about(mut values: Vec<f64>, centre: f64) -> Vec<f64> {
    let finite = || values.iter().copied().filter(|value| value.is_finite());
    let (low, high) = (finite().fold(f64::MAX, f64::min), finite().fold(f64::MIN, f64::max));
    // Halves cannot overflow when they are subtracted.
    let half = |value: f64| value.max(low).min(high) / 2.0;
    let reach = (half(high) - half(low)).max(f64::MIN_POSITIVE);
    for value in &mut values {
        *value = if value.is_nan() { 0.0 } else { (half(*value) - half(centre)) / reach };
    }
    values
}

/// Every function is standardised.
#[derive(Default)]
pub(crate) struct Basis {
    pub feature: usize,
    /// Its values or an indicator of each level, and then whether it is missing.
    pub straight: Vec<Vec<f64>>,
    /// The normal scores of its ranks, if it is ordered and has three values or more.
    pub scores: Option<Vec<f64>>,
    pub is_missing: Option<Vec<f64>>,
    /// Smooth functions of it, without their straight parts.
    pub curves: Vec<Vec<f64>>,
    /// If it is ordered or has two values, its observed positions by value, each with whether the next value is larger.
    pub order: Vec<(u32, bool)>,
    pub has_merged_levels: bool,
}

impl Basis {
    pub fn new(feature: usize, values: Vec<f64>, is_unordered: bool, study: &Study) -> Self {
        let (order, is_missing) =
            (order_of(&values), values.iter().map(|value| value.is_nan().into()));
        let is_missing = study.standardised(is_missing.collect(), None);
        let mut basis = Self { feature, is_missing, ..Self::default() };
        for tie in order.chunk_by(|a, b| a.0 == b.0) {
            basis.order.extend(tie.iter().map(|row| (row.1, row.1 == tie[tie.len() - 1].1)));
        }
        if is_unordered || order.chunk_by(|a, b| a.0 == b.0).nth(2).is_none() {
            let levels = levels(&order);
            if levels.len() != 2 {
                basis.order = Vec::new();
            }
            basis.has_merged_levels = levels.len() > MOST_LEVELS;
            for &level in levels.iter().take(MOST_LEVELS).skip(1) {
                basis.straight.extend(study.standardised(indicator(&values, level), None));
            }
        } else {
            basis.add_ordered(values, &order, study);
        }
        basis.straight.extend(basis.is_missing.clone());
        basis
    }

    /// The functions that show a difference in level or a trend.
    pub fn trends(&self) -> &[Vec<f64>] {
        match &self.scores {
            Some(scores) => std::slice::from_ref(scores),
            None => &self.straight[..self.straight.len() - usize::from(self.is_missing.is_some())],
        }
    }

    fn add_ordered(&mut self, values: Vec<f64>, order: &[(f64, u32)], study: &Study) {
        let (ranks, mut scores) = (shares_below(order, &study.weights), vec![0.0; study.len()]);
        let weight =
            |rows: &[(f64, u32)]| rows.iter().map(|row| study.weights[row.1 as usize]).sum::<f64>();
        let (mut left_of_half, mut median) = (weight(order) / 2.0, 0.0);
        for tie in order.chunk_by(|a, b| a.0 == b.0) {
            let score = normal_quantile(ranks[tie[0].1 as usize].clamp(1e-9, 1.0 - 1e-9));
            tie.iter().for_each(|row| scores[row.1 as usize] = score);
            median = if left_of_half > 0.0 { tie[0].0 } else { median };
            left_of_half -= weight(tie);
        }
        let own = rescaled_about(values, median);
        let cosine = |k: usize| ranks.iter().map(|rank| libm::cos(PI * k as f64 * rank)).collect();
        let curves = [products(&own, &own), scores.clone(), products(&scores, &scores)];
        let curves = curves.into_iter().chain((1..=N_COSINES).map(cosine));
        self.straight.extend(study.standardised(own, None));
        let earlier = study.in_turn(self.straight.iter().chain(&self.is_missing).cloned(), &[]);
        self.curves = study.in_turn(curves, &earlier);
        self.scores = study.standardised(scores, None);
    }
}
