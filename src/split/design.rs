//! How weights and clusters change the variance of a cut's statistic.
//!
//! The permutation variance takes rows for exchangeable. They are not if a column goes with the
//! clusters or with the weights. Each column is examined for that once, and the others cost nothing.

use super::ScoredRow;
use crate::data::{Column, DesignRelation, Sample, with_codes};
use crate::error::Result;
use crate::stats::distribution::log_chi_squared_tail;
use crate::study::select;
use crate::{job, parallel};

/// A column is examined in at most this many ranges of its values.
const RANGES: usize = 16;
/// The weights differ along a column if the log p-value of that is below this, which is log 0.001.
const CLEARLY: f64 = -6.9;
/// A design effect is an estimate, so it may not make a statistic more than about twice as large.
const LEAST_DESIGN_EFFECT: f64 = 0.2;
/// A node's weights, and its variances, are scaled to this total so that they can be tallied.
const TOTAL: f64 = (1 << 30) as f64;

/// The weights and clusters by position. Each is empty unless the tests must allow for it.
#[derive(Default)]
pub(crate) struct DesignEffects {
    weights: Vec<f64>,
    clusters: Vec<u32>,
}

/// The design as one node sees it under one score.
#[derive(Clone, Copy, Default)]
pub(crate) struct NodeDesign<'a> {
    pub clustering: Option<Clustering>,
    /// The samples with their weights as scores, and with the variances of their scores.
    pub weights: &'a [ScoredRow],
    pub variances: &'a [ScoredRow],
}

#[derive(Clone, Copy)]
pub(crate) struct Clustering {
    /// The squares of the clusters' total scores, over those of the rows' scores.
    ratio_of_squares: f64,
    /// The share of the pairs of different rows that are in one cluster.
    share_of_pairs: f64,
}

#[derive(Default)]
pub(super) struct DesignBuffers {
    weights: Vec<ScoredRow>,
    variances: Vec<ScoredRow>,
    /// Per cluster, its rows and their total score. They are all 0 between nodes.
    totals: Vec<(u32, i32)>,
}

impl DesignEffects {
    /// Also sets each column's [`DesignRelation`]. `weights` and `clusters` are by the user's rows.
    /// `rows` has the user's row at each position, and `kind_at` the kind of outcome there.
    pub fn new(
        columns: &mut [Column],
        rows: &[u32],
        kind_at: &dyn Fn(usize) -> usize,
        weights: Option<&[f64]>,
        clusters: Option<&[u32]>,
    ) -> Result<Self> {
        let mut design = Self {
            weights: weights.map_or(Vec::new(), |all| select(all, rows)),
            clusters: clusters.map_or(Vec::new(), |all| select(all, rows)),
        };
        let mut members =
            vec![Vec::new(); design.clusters.iter().max().map_or(0, |&last| last as usize + 1)];
        for (&cluster, at) in design.clusters.iter().zip(0u32..) {
            members[cluster as usize].push(at);
        }
        members.retain(|positions| positions.len() > 1);
        if members.is_empty() {
            design.clusters.clear();
        }
        let unexplained = unexplained(&design.weights, kind_at);
        if design.clusters.is_empty() && unexplained.is_empty() {
            return Ok(Self::default());
        }
        let found = parallel::map_indices(columns.len(), |ranges: &mut Vec<u8>, feature| {
            job::checkpoint()?;
            find_ranges(&columns[feature], rows.len(), ranges);
            Ok(DesignRelation {
                within_clusters: correlation_within(&members, ranges) as f32,
                on_weights: differ_between(&unexplained, ranges),
            })
        })?;
        if !found.iter().any(|dependence| dependence.on_weights) {
            design.weights.clear();
        }
        columns.iter_mut().zip(found).for_each(|(column, found)| column.dependence = found);
        Ok(design)
    }

    #[inline]
    pub(super) fn of_node<'a>(
        &self,
        samples: &[Sample],
        scores: &[i32],
        sum_of_squares: f64,
        buffers: &'a mut DesignBuffers,
    ) -> NodeDesign<'a> {
        let clustering = (!self.clusters.is_empty())
            .then(|| self.clustering(samples, scores, sum_of_squares, &mut buffers.totals));
        if !self.weights.is_empty() {
            self.weigh(samples, scores, sum_of_squares, buffers);
        }
        NodeDesign { clustering, weights: &buffers.weights, variances: &buffers.variances }
    }

    fn clustering(
        &self,
        samples: &[Sample],
        scores: &[i32],
        sum_of_squares: f64,
        totals: &mut Vec<(u32, i32)>,
    ) -> Clustering {
        let clusters =
            || samples.iter().map(|sample| self.clusters[sample.position() as usize] as usize);
        for (cluster, score) in clusters().zip(scores) {
            if cluster >= totals.len() {
                totals.resize(cluster + 1, (0, 0));
            }
            totals[cluster] = (totals[cluster].0 + 1, totals[cluster].1 + score);
        }
        let (mut pairs, mut squares, n) = (0.0, 0.0, samples.len() as f64);
        for cluster in clusters() {
            let (size, sum) = std::mem::take(&mut totals[cluster]);
            pairs += f64::from(size) * (f64::from(size) - 1.0);
            squares += f64::from(sum) * f64::from(sum);
        }
        Clustering {
            ratio_of_squares: squares / sum_of_squares,
            share_of_pairs: pairs / (n * (n - 1.0)),
        }
    }

    /// A score's variance is taken as the mean of two estimates. Its own square assumes nothing but
    /// is noisy, and a multiple of its squared weight is steady but assumes that rows are alike.
    fn weigh(
        &self,
        samples: &[Sample],
        scores: &[i32],
        sum_of_squares: f64,
        buffers: &mut DesignBuffers,
    ) {
        let weights = || samples.iter().map(|sample| self.weights[sample.position() as usize]);
        let (sum, squares) =
            weights().fold((0.0, 0.0), |(sum, squares), w| (sum + w, squares + w * w));
        buffers.weights.clear();
        buffers.variances.clear();
        for ((sample, weight), &score) in samples.iter().zip(weights()).zip(scores) {
            let row =
                |share: f64| ScoredRow::new(sample.position(), ((share * TOTAL) as i32).max(1));
            let own = f64::from(score) * f64::from(score) / sum_of_squares;
            buffers.weights.push(row(weight / sum));
            buffers.variances.push(row(0.5 * (own + weight * weight / squares)));
        }
    }
}

impl NodeDesign<'_> {
    /// The factor that allows for the clusters in any statistic of the column: one over the root of
    /// Kish's design effect 1 + (m − 1)·ρₓ·ρₐ, with a correction for the centring of the scores.
    #[inline]
    pub fn discount(&self, column: &Column) -> f64 {
        let Some(Clustering { ratio_of_squares, share_of_pairs }) = self.clustering else {
            return 1.0;
        };
        let correlation = f64::from(column.dependence.within_clusters);
        let centring = (1.0 - correlation * share_of_pairs).max(1e-6);
        let design_effect = (1.0 + correlation * (ratio_of_squares - 1.0)) / centring;
        1.0 / design_effect.max(LEAST_DESIGN_EFFECT).sqrt()
    }

    /// The squared score that a unit of [`Self::variances`] stands for.
    pub fn unit_of_variance(&self, sum_of_squares: f64) -> f64 {
        let n = self.variances.len() as f64;
        sum_of_squares / TOTAL * n / (n - 1.0)
    }
}

/// Writes the range that each position's value is in. The ranges hold about equally many rows.
fn find_ranges(column: &Column, n_rows: usize, ranges: &mut Vec<u8>) {
    ranges.clear();
    with_codes!(column.codes, |code| {
        let codes = || (0..n_rows as u32).map(|position| code(position) as usize);
        if column.n_codes() <= RANGES {
            return ranges.extend(codes().map(|code| code as u8));
        }
        let (mut by_code, mut before) = (vec![0; column.n_codes()], 0);
        codes().for_each(|code| by_code[code] += 1);
        for entry in &mut by_code {
            let middle = before + *entry / 2;
            (before, *entry) = (before + *entry, middle * RANGES / n_rows);
        }
        ranges.extend(codes().map(|code| by_code[code] as u8));
    })
}

/// Pearson's correlation over the pairs of rows within clusters, pooled over the cuts between ranges.
fn correlation_within(clusters: &[Vec<u32>], ranges: &[u8]) -> f64 {
    let mut overall = [0.0; RANGES];
    ranges.iter().for_each(|&range| overall[usize::from(range)] += 1.0);
    let mut below = 0.0;
    let shares_below: Vec<_> = (0..RANGES)
        .filter(|&range| overall[range] > 0.0)
        .map(|range| {
            below += overall[range];
            (range, below / ranges.len() as f64)
        })
        .collect();
    let (mut products, mut squares) = (0.0, f64::MIN_POSITIVE);
    for positions in clusters {
        let (mut counts, size, mut below) = ([0.0; RANGES], positions.len() as f64, 0.0);
        positions.iter().for_each(|&at| counts[usize::from(ranges[at as usize])] += 1.0);
        for &(range, share) in &shares_below {
            below += counts[range];
            let (sum, own) =
                (below - size * share, below * (1.0 - 2.0 * share) + size * share * share);
            (products, squares) = (products + sum * sum - own, squares + (size - 1.0) * own);
        }
    }
    products / squares
}

/// Each weight minus the mean for its kind of outcome. It is empty if that leaves nothing.
///
/// Weights that follow the outcome alone, as in a case-cohort study, are permuted along with it. The
/// permutation variance is then exact.
pub(crate) fn unexplained(weights: &[f64], kind_at: &dyn Fn(usize) -> usize) -> Vec<f64> {
    let mut totals =
        vec![(0.0, 0.0); (0..weights.len()).map(kind_at).max().map_or(0, |last| last + 1)];
    for (position, weight) in weights.iter().enumerate() {
        let (size, sum) = &mut totals[kind_at(position)];
        (*size, *sum) = (*size + 1.0, *sum + weight);
    }
    let excess = |(position, weight): (usize, &f64)| {
        let (size, sum) = totals[kind_at(position)];
        Some(weight - sum / size).filter(|excess| excess.abs() > 1e-6 * weight).unwrap_or(0.0)
    };
    let excesses: Vec<_> = weights.iter().enumerate().map(excess).collect();
    if excesses.iter().all(|&excess| excess == 0.0) { Vec::new() } else { excesses }
}

/// Whether values with a mean of 0 clearly differ between the ranges.
fn differ_between(values: &[f64], ranges: &[u8]) -> bool {
    let mut totals = [(0.0, 0.0); RANGES];
    for (value, &range) in values.iter().zip(ranges) {
        let (sum, squares) = &mut totals[usize::from(range)];
        (*sum, *squares) = (*sum + value, *squares + value * value);
    }
    let terms = totals.iter().filter(|(_, squares)| *squares > 0.0);
    let terms = terms.map(|(sum, squares)| sum * sum / squares);
    log_chi_squared_tail(terms.clone().sum(), terms.count() as f64) < CLEARLY
}
