//! The functions of one column: those by which it is tested, and those by which it is adjusted for.

use std::f64::consts::PI;

use super::Rows;
use crate::data::Aligned;
use crate::stats::distribution::normal_quantile;

/// The rarest levels beyond this many are taken as one.
const MOST_LEVELS: usize = 100;
const N_COSINES: usize = 6;

pub(super) struct Column {
    pub feature: usize,
    /// Its values or an indicator of each level, and then whether it is missing. Each is standardised.
    pub straight: Vec<Vec<f64>>,
    /// The normal scores of its ranks, if it is ordered and has three values or more.
    pub scores: Option<Vec<f64>>,
    pub is_missing: Option<Vec<f64>>,
    /// Smooth functions of it, without their straight parts.
    pub curves: Vec<Vec<f64>>,
    /// If it has scores, its observed positions by value, each with whether the next value is larger.
    pub order: Vec<(u32, bool)>,
    pub has_merged_levels: bool,
}

impl Column {
    pub fn new(x: &Aligned, feature: usize, rows: &Rows) -> Self {
        let view = x.view(feature);
        let values = Vec::from_iter(rows.rows.iter().map(|&row| view.get(row)));
        let of =
            |function: &dyn Fn(f64) -> f64| Vec::from_iter(values.iter().map(|&v| function(v)));
        let mut order = Vec::from_iter((0..rows.len()).filter(|&at| !values[at].is_nan()));
        order.sort_by(|&a, &b| (values[a] + 0.0).total_cmp(&(values[b] + 0.0)));
        let mut ties = Vec::from_iter(order.chunk_by(|&a, &b| values[a] == values[b]));
        let mut column = Self {
            feature,
            straight: Vec::new(),
            scores: None,
            is_missing: rows.standardised(of(&|value| value.is_nan().into()), None),
            curves: Vec::new(),
            order: Vec::new(),
            has_merged_levels: false,
        };
        if x.schema.unordered_levels(feature).is_some() || ties.len() < 3 {
            ties.sort_by_key(|tie| std::cmp::Reverse(tie.len()));
            column.has_merged_levels = ties.len() > MOST_LEVELS;
            let levels = ties.iter().skip(1).take(MOST_LEVELS - 1).map(|tie| values[tie[0]]);
            let indicator = |level| rows.standardised(of(&|value| (value == level).into()), None);
            column.straight = levels.filter_map(indicator).collect();
        } else {
            column.add_ordered(&values, &ties, rows);
        }
        column.straight.extend(column.is_missing.clone());
        column
    }

    /// The functions that show a difference in level or a trend.
    pub fn trends(&self) -> &[Vec<f64>] {
        match &self.scores {
            Some(scores) => std::slice::from_ref(scores),
            None => &self.straight[..self.straight.len() - usize::from(self.is_missing.is_some())],
        }
    }

    /// `ties` has the positions of each distinct value, in order.
    fn add_ordered(&mut self, values: &[f64], ties: &[&[usize]], rows: &Rows) {
        let weight = |tie: &[usize]| tie.iter().map(|&at| rows.weights[at]).sum::<f64>();
        let total: f64 = ties.iter().map(|tie| weight(tie)).sum();
        // An infinite value counts as the furthest finite one, and a missing one as the median.
        let finite = || values.iter().copied().filter(|value| value.is_finite());
        let (low, high) = (finite().fold(f64::MAX, f64::min), finite().fold(f64::MIN, f64::max));
        let half_range = (high / 2.0 - low / 2.0).max(f64::MIN_POSITIVE);
        let (mut ranks, mut scores) = (vec![0.5; rows.len()], vec![0.0; rows.len()]);
        let (mut below, mut median) = (0.0, low);
        for tie in ties {
            let rank = ((below + weight(tie) / 2.0) / total).clamp(1e-9, 1.0 - 1e-9);
            let score = normal_quantile(rank);
            tie.iter().for_each(|&at| (ranks[at], scores[at]) = (rank, score));
            median = if below < total / 2.0 { values[tie[0]].clamp(low, high) } else { median };
            below += weight(tie);
            self.order.extend(tie.iter().map(|&at| (at as u32, at == tie[tie.len() - 1])));
        }
        let scaled = |&value: &f64| {
            if value.is_nan() {
                0.0
            } else {
                (value.clamp(low, high) / 2.0 - median / 2.0) / half_range
            }
        };
        let own = Vec::from_iter(values.iter().map(scaled));
        let squares = |values: &[f64]| Vec::from_iter(values.iter().map(|value| value * value));
        let cosine = |k: usize| ranks.iter().map(|rank| libm::cos(PI * k as f64 * rank)).collect();
        let curves = [squares(&own), scores.clone(), squares(&scores)];
        let curves = curves.into_iter().chain((1..=N_COSINES).map(cosine));
        self.straight.extend(rows.standardised(own, None));
        let earlier = rows.in_turn(self.straight.iter().chain(&self.is_missing).cloned(), &[]);
        self.curves = rows.in_turn(curves, &earlier);
        self.scores = rows.standardised(scores.clone(), None);
    }
}
