//! A null model reduced to a few numbers for each row, whose totals over a group give its test.
//!
//! The covariates are taken out exactly. The baseline hazard is taken out as if it had one free factor for
//! each block of event times. What that leaves in a variance is small, its mean is known, and it tells how
//! far the result can be trusted.

use super::Variance;
use super::adjusted::{Adjusted, Candidates, LowerGroup};
use super::null_model::{NullModel, Shares};
use super::shortcut::{FEW_MISSING, is_close_enough, sensitivity};
use crate::data::{CallLayout, Carriers, Precise, RowNumbers, Totals};
use crate::error::Result;
use crate::job;
use crate::simd::{LANES, each};
use crate::stats::linear::{Dense, add_multiple, dot};

const N_BLOCKS: usize = 16;
/// Each block is one more number for each row, so very many strata are left to the test itself.
const MOST_BLOCKS: usize = 250;
/// The error at so many cuts stands for that at all.
const SAMPLED_CUTS: usize = 24;
const CLUSTERS_PER_CUT: usize = 100;
/// A row that is alone in its cluster is given one of so many idle clusters, so that none is waited for.
const IDLE_CLUSTERS: u32 = 64;

/// The places of a row's precise numbers.
const COUNT: usize = 0;
const SCORE: usize = 1;
const EFFECT_SCORE: usize = 2;
const EXPOSURE: usize = 3;
/// The information that the row loses to the baseline hazard, beyond what it loses to the blocks.
const REMAINDER: usize = 4;
const WEIGHT: usize = 5;
const SQUARED_WEIGHT: usize = 6;
/// Its squared score, if it is alone in its cluster.
const LONE_SQUARE: usize = 7;

/// A row's rough numbers are its loadings on the directions of the fit and on the blocks. With a robust
/// variance, as many follow whose products with those give what they take from that variance.
pub(super) struct Projection {
    pub numbers: RowNumbers,
    whole: Precise,
    /// The slot of each position.
    slots: Vec<u32>,
    n_loadings: usize,
    /// The index of the first block's loading, unless each block is one set, and nothing is approximate.
    first_block: Option<usize>,
    /// For each slot, its cluster and its score; or an idle cluster and 0. It is empty if all are idle.
    members: Vec<(u32, f32)>,
    n_clusters: usize,
    /// If the clusters are few, each one's share of the score of each direction and block.
    cluster_scores: Vec<Vec<f64>>,
    /// The effective number of independent parts of a robust variance.
    n_parts: f64,
}

/// The information and the robust covariance of two scores.
#[derive(Clone, Copy, Default)]
struct Covariances {
    information: f64,
    robust: f64,
}

/// A profile with its log p-value; or nothing, if there is no cut.
pub(super) type Found = Option<(Adjusted, f64)>;

impl Projection {
    pub fn new(model: &NullModel, layout: &CallLayout) -> Result<Option<Self>> {
        let (likelihood, study) = (&model.fitted.likelihood, &model.study);
        let (blocks, is_robust) = (likelihood.blocks(N_BLOCKS), model.variance == Variance::Robust);
        if blocks.len() > MOST_BLOCKS {
            return Ok(None);
        }
        let mut remainders = likelihood.data.by_row(likelihood.lost_to_intercepts());
        let (mut of_blocks, mut cluster_scores) = (Vec::new(), model.cluster_scores.clone());
        for block in &blocks {
            job::checkpoint()?;
            let exposures = likelihood.exposures_in(block);
            let length = exposures.iter().sum::<f64>().sqrt().max(f64::MIN_POSITIVE);
            let scaled = |values| {
                Vec::from_iter(likelihood.data.by_row(values).iter().map(|own| own / length))
            };
            let residuals = is_robust.then(|| likelihood.residuals_in(block, &exposures));
            cluster_scores.extend(residuals.map(|own| study.cluster_totals(scaled(own))));
            let loadings = scaled(exposures);
            remainders.iter_mut().zip(&loadings).for_each(|(left, own)| *left -= own * own);
            of_blocks.push(loadings);
        }
        let loadings = Vec::from_iter(model.directions.iter().chain(&of_blocks));
        let (n_loadings, n) = (loadings.len().next_multiple_of(LANES / 2), cluster_scores.len());
        let lower = Dense::symmetric(n, |a, b| dot(&cluster_scores[a], &cluster_scores[b]) / 2.0);
        let half = |at: usize| lower.column((at / n).min(at % n))[(at / n).max(at % n)];
        let halves = Vec::from_iter((0..n * n).map(half));

        let mut rough = vec![0.0; n_loadings * (1 + usize::from(is_robust))];
        let (mut numbers, mut whole) = (RowNumbers::new(layout, rough.len())?, Precise::default());
        let slots = Vec::from_iter(study.rows.iter().map(|&row| layout.slot(row) as u32));
        let (members, n_clusters) = members(model, &slots, layout.n_slots());
        for (at, &slot) in slots.iter().enumerate() {
            job::checkpoint()?;
            let (score, weight) = (model.residuals[at], study.weights[at]);
            let is_alone = members.get(slot as usize).is_none_or(|own| own.0 < IDLE_CLUSTERS);
            let mut precise = Precise::default();
            (precise[COUNT], precise[SCORE]) = (1.0, score);
            precise[EFFECT_SCORE] = model.effect_residuals[at];
            (precise[EXPOSURE], precise[REMAINDER]) = (model.exposures[at], remainders[at]);
            (precise[WEIGHT], precise[SQUARED_WEIGHT]) = (weight, weight * weight);
            precise[LONE_SQUARE] = f64::from(is_alone) * score * score;
            let (own, others) = rough.split_at_mut(n_loadings);
            own.iter_mut().zip(&loadings).for_each(|(entry, term)| *entry = term[at]);
            let cluster = study.cluster(at) as usize;
            for (entry, term) in others.iter_mut().zip(&cluster_scores) {
                *entry = -score * term[cluster];
            }
            for (half, &own) in halves.chunks(n.max(1)).zip(&*own) {
                add_multiple(others, own, half);
            }
            numbers.set(slot as usize, precise, &rough);
            whole = each(|lane| whole[lane] + precise[lane]);
        }
        Ok(Some(Self {
            numbers,
            whole,
            slots,
            n_loadings,
            first_block: blocks.iter().any(|own| own.len() > 1).then_some(model.directions.len()),
            members,
            n_clusters,
            cluster_scores: if model.has_few_clusters { cluster_scores } else { Vec::new() },
            n_parts: study.effective_clusters().min(model.skew.events),
        }))
    }

    /// The covariances of two groups' scores, given the totals of the rows that they share, and the sum
    /// over the `members`' clusters of the products of their raw scores.
    fn covariances(
        &self,
        first: &Totals,
        second: &Totals,
        shared: &Precise,
        products: f64,
    ) -> Covariances {
        let [(own, own_robust), (other, other_robust)] =
            [first, second].map(|totals| totals.rough.split_at(self.n_loadings));
        let (first, second) = (&first.precise, &second.precise);
        let mut robust = 0.0;
        if own_robust.len() >= self.n_loadings {
            let taken = dot(own, &other_robust[..own.len()]) + dot(other, &own_robust[..own.len()]);
            robust = shared[LONE_SQUARE] + products + taken;
        }
        let information =
            shared[EXPOSURE] - dot(own, other) - self.remainder(first, second, shared);
        Covariances { information, robust }
    }

    /// What the baseline hazard is expected to take from the information of two groups, beyond the blocks.
    fn remainder(&self, first: &Precise, second: &Precise, shared: &Precise) -> f64 {
        let [p, q] = [first, second].map(|own| own[EXPOSURE] / self.whole[EXPOSURE]);
        shared[REMAINDER] - p * second[REMAINDER] - q * first[REMAINDER]
            + p * q * self.whole[REMAINDER]
    }

    /// A generous bound on the relative error of the variance of a group with this information. The
    /// factors come from the errors on the designs of `benches/screens.py`.
    fn error(&self, model: &NullModel, group: &Totals, information: f64) -> f64 {
        let Totals { precise, rough } = group;
        // A share of the risk that drifts between the blocks also drifts a little within them.
        let drift = self.first_block.map_or(0.0, |first| {
            let loadings = &rough[first..self.n_loadings];
            dot(loadings, loadings) - precise[EXPOSURE].powi(2) / self.whole[EXPOSURE]
        });
        let left = self.remainder(precise, precise, precise).abs() + drift.abs() / 200.0;
        if information <= 0.0 {
            return f64::INFINITY;
        }
        let (share, rounding) = (left / information, 1e-6 * precise[EXPOSURE] / information);
        let by_chance =
            f64::from(model.variance == Variance::Robust) * (share / self.n_parts).sqrt();
        3.0 * share + 6.0 * by_chance + rounding
    }

    fn kurtosis(&self, model: &NullModel, raw_scores: &[f64], loadings: &[f64]) -> f64 {
        let mut scores = raw_scores[IDLE_CLUSTERS as usize..].to_vec();
        for (term, loading) in self.cluster_scores.iter().zip(loadings) {
            add_multiple(&mut scores, -loading, term);
        }
        model.kurtosis(&scores)
    }

    /// The test of a variant with these totals of its groups, unless only the test itself will do. It is
    /// that of [`NullModel::profile`], in which missing calls have a term of their own.
    pub fn test_variant(
        &self,
        model: &NullModel,
        (variant, groups): (&Carriers, &[Totals; 3]),
        raw_scores: &mut Vec<[f32; 4]>,
    ) -> Option<Found> {
        let (n_all, n_missing) = (self.whole[COUNT], groups[2].precise[COUNT]);
        if n_missing > FEW_MISSING * n_all {
            return None;
        }
        let n = (n_all - n_missing) as u32;
        let margins = model.options.margins(n);
        // A lower group is all the rows or none, plus or minus some of the three groups.
        let lower = |call: usize| {
            let all = f64::from(variant.commonest() <= call);
            (all, variant.calls.map(|own| f64::from(own <= call) - all))
        };
        let total = |(all, signs): (f64, [f64; 3]), lane: usize| {
            all * self.whole[lane] + dot(&signs, &groups.each_ref().map(|own| own.precise[lane]))
        };
        let size = |call: usize| total(lower(call), COUNT) as u32;
        let is_cut =
            |&call: &usize| margins.admit(size(call), n) && (call == 0 || size(1) > size(0));
        let cuts = Vec::from_iter((0..2).filter(is_cut));
        if cuts.is_empty() {
            return Some(None);
        }
        let (products, none) =
            (self.products_within_clusters(variant, raw_scores), Precise::default());
        let entry = |a: usize, b: usize| {
            let shared = if a == b { &groups[a].precise } else { &none };
            self.covariances(&groups[a], &groups[b], shared, products[a][b])
        };
        let matrix: [[Covariances; 3]; 3] = each(|a| each(|b| entry(a, b)));
        let is_robust = model.variance == Variance::Robust;
        let form = |first: [f64; 3], second: [f64; 3], of: fn(&Covariances) -> f64| {
            dot(&first, &matrix.map(|row| dot(&second, &row.each_ref().map(of))))
        };
        let information = |first, second| form(first, second, |own| own.information);
        let robust = |first, second| form(first, second, |own| own.robust);
        let (mut tested, mut previous, mut error) = (Vec::new(), [0.0; 3], 0.0f64);
        let (missing, of_missing) =
            ([0.0, 0.0, 1.0], (groups[2].precise[SCORE], matrix[2][2].information));
        let called = 1.0 - groups[2].precise[EXPOSURE] / self.whole[EXPOSURE];
        for call in cuts {
            let plain = lower(call);
            let mut signs = plain.1;
            if model.can_test(information(missing, missing)) {
                signs[2] -= information(signs, missing) / information(missing, missing);
            }
            let mut side = self.numbers.no_totals();
            for (group, &sign) in groups.iter().zip(&signs) {
                add_multiple(&mut side.precise, sign, &group.precise);
                add_multiple(&mut side.rough, sign, &group.rough);
            }
            let own = information(signs, signs);
            let shares =
                Shares { exposure: total(plain, EXPOSURE) / called, ..shares(&side.precise) };
            let mut kurtosis = 0.0;
            if model.has_few_clusters {
                let of_cluster =
                    |sums: &[f32; 4]| dot(&signs, &[0, 1, 2].map(|at| f64::from(sums[at])));
                let of_clusters = Vec::from_iter(raw_scores.iter().map(of_cluster));
                kurtosis = self.kurtosis(model, &of_clusters, &side.rough);
            }
            side.precise = side.precise.map(f64::abs);
            error = error.max(self.error(model, &side, own));
            let of_covariates = &side.rough[..model.directions.len()];
            let explained = || dot(of_covariates, of_covariates) / own;
            if model.missing_calls_matter(of_missing.0, of_missing.1, explained) {
                return None;
            }
            let squares = robust(signs, signs) * self.robust_factor(&side.precise, own);
            let weights = [WEIGHT, SQUARED_WEIGHT].map(|lane| total(plain, lane));
            let spread =
                |other| if is_robust { robust(signs, other) } else { information(signs, other) };
            tested.push(LowerGroup {
                cutpoint: call as f64,
                size: size(call),
                shares,
                information: own,
                variance: model.variance_given(own, squares, weights),
                spread: [spread(signs), spread(previous)],
                kurtosis,
            });
            previous = signs;
        }
        let adjusted = model.profile_of(tested, n)?;
        let (log_pvalue, z) = (model.log_pvalue(&adjusted), adjusted.profile.statistic);
        // An error in what is taken out for the missing calls grows with their own statistic.
        let mut change = error * z / 2.0;
        if model.can_test(of_missing.1) {
            let own = of_missing.0.abs() / (model.dispersion * of_missing.1).sqrt();
            change += own * (error * self.error(model, &groups[2], of_missing.1)).sqrt() / 10.0;
        }
        is_close_enough(log_pvalue, error / 2.0 + sensitivity(z) * change)
            .then_some(Some((adjusted, log_pvalue)))
    }

    /// The remainder takes the same share of a robust variance as of the information.
    fn robust_factor(&self, group: &Precise, information: f64) -> f64 {
        information / (information + self.remainder(group, group, group))
    }

    /// For each pair of a variant's groups, the sum over the clusters of the products of their raw scores.
    /// It leaves those scores in `raw_scores`.
    fn products_within_clusters(
        &self,
        variant: &Carriers,
        raw_scores: &mut Vec<[f32; 4]>,
    ) -> [[f64; 3]; 3] {
        // Each row is multiplied by the rows of its cluster that came before it, and by half of itself.
        let mut halves = [[0.0; 4]; 3];
        if !self.members.is_empty() {
            raw_scores.clear();
            raw_scores.resize(self.n_clusters, [0.0; 4]);
            self.numbers.visit(
                variant,
                #[inline(always)]
                |group, first, slots| {
                    let (members, raw_scores) = (&self.members[first..], &mut raw_scores[..]);
                    let (unit, mut sums): ([f32; 4], _) =
                        (each(|lane| f32::from(lane == group)), [0.0f32; 4]);
                    for &slot in slots {
                        let (cluster, score) = members[slot as usize];
                        let (before, own) =
                            (raw_scores[cluster as usize], unit.map(|unit| unit * score));
                        sums = each(|lane| sums[lane] + score * (before[lane] + 0.5 * own[lane]));
                        raw_scores[cluster as usize] = each(|lane| before[lane] + own[lane]);
                    }
                    halves[group] = each(|lane| halves[group][lane] + f64::from(sums[lane]));
                },
            );
        }
        each(|a| each(|b| halves[a][b] + halves[b][a]))
    }

    /// The robust test of a complete covariate, unless only the test itself will do. One sweep gives the
    /// variance at every cut, and the cuts that could be the best are then tested exactly.
    fn test_robustly(&self, model: &NullModel, x: &[f64]) -> Result<Option<Found>> {
        let Candidates { order, cuts, n_observed } = model.candidates(x);
        if order.is_empty() {
            return Ok(None);
        }
        let (mut lower, mut before) = (self.numbers.no_totals(), self.numbers.no_totals());
        let (mut raw_scores, mut squares) = (vec![0.0; self.n_clusters], 0.0);
        let (mut tested, mut start, mut kurtosis, mut error) = (Vec::new(), 0, 0.0, 0.0f64);
        let stride = cuts.len().div_ceil(SAMPLED_CUTS);
        for (index, &(cutpoint, size)) in cuts.iter().enumerate() {
            let slots =
                order[start..size as usize].iter().map(|own| self.slots[own.1 as usize] as usize);
            let members = || slots.clone().filter_map(|slot| self.members.get(slot));
            let shared = squares
                + members().map(|own| f64::from(own.1) * raw_scores[own.0 as usize]).sum::<f64>();
            for &(cluster, score) in members() {
                let (total, score) = (&mut raw_scores[cluster as usize], f64::from(score));
                (squares, *total) = (squares + score * (2.0 * *total + score), *total + score);
            }
            before.precise = lower.precise;
            before.rough.copy_from_slice(&lower.rough);
            slots.for_each(|slot| self.numbers.add(slot, &mut lower));
            let Covariances { information, robust } =
                self.covariances(&lower, &lower, &lower.precise, squares);
            if index % stride == 0 || index + 1 == cuts.len() || information <= 0.0 {
                error = error.max(self.error(model, &lower, information));
            }
            // A kurtosis takes a pass over the clusters, and changes the more slowly the more they are.
            if model.has_few_clusters
                && index % (self.n_clusters / CLUSTERS_PER_CUT + 1).min(stride) == 0
            {
                kurtosis = self.kurtosis(model, &raw_scores, &lower.rough);
            }
            let corrected = robust * self.robust_factor(&lower.precise, information);
            let weights = [WEIGHT, SQUARED_WEIGHT].map(|lane| lower.precise[lane]);
            tested.push(LowerGroup {
                cutpoint,
                size,
                shares: shares(&lower.precise),
                information,
                variance: model.variance_given(information, corrected, weights),
                spread: [robust, self.covariances(&lower, &before, &before.precise, shared).robust],
                kurtosis,
            });
            start = size as usize;
        }
        let rough = model.profile_of(tested.clone(), n_observed);
        let Some(Adjusted { profile, groups, .. }) =
            rough.filter(|_| is_close_enough(0.0, error / 2.0))
        else {
            return Ok(cuts.is_empty().then_some(None));
        };
        let is_near = |own: f64, best: f64| own.abs() >= (1.0 - error) * best.abs();
        let best = groups[profile.best].by_model();
        let contenders = (0..groups.len()).filter(|&at| {
            is_near(profile.statistics[at], profile.statistic)
                || model.cuts_by_model() && is_near(groups[at].by_model(), best)
        });
        for at in contenders {
            job::checkpoint()?;
            let index = cuts.partition_point(|cut| cut.1 < profile.sizes[at]);
            let exact = model.contrast(x, |value| value <= cuts[index].0);
            (tested[index].information, tested[index].variance) =
                (exact.information, model.variance_of(&exact));
        }
        let Some(adjusted) = model.profile_of(tested, n_observed) else { return Ok(None) };
        // The statistic is now exact, but the correlations and the kurtosis are not.
        let error = error / 2.0 + f64::from(model.has_few_clusters) * 0.02;
        let log_pvalue = model.log_pvalue(&adjusted);
        Ok(is_close_enough(log_pvalue, error).then_some(Some((adjusted, log_pvalue))))
    }
}

/// The test of the cuts of `x`, which is by position. It takes the shortcut of a `projection` where it can.
pub(super) fn test_cuts(
    model: &NullModel,
    projection: Option<&Projection>,
    x: &[f64],
) -> Result<Found> {
    if let Some(projection) = projection
        && let Some(found) = projection.test_robustly(model, x)?
    {
        return Ok(found);
    }
    let Some(adjusted) = model.profile(x)? else { return Ok(None) };
    let log_pvalue = model.log_pvalue(&adjusted);
    Ok(Some((adjusted, log_pvalue)))
}

fn shares(totals: &Precise) -> Shares {
    Shares { score: totals[SCORE], effect_score: totals[EFFECT_SCORE], exposure: totals[EXPOSURE] }
}

/// [`Projection::members`], and the number of their clusters. Where clusters are few, none is idle.
fn members(model: &NullModel, slots: &[u32], n_slots: usize) -> (Vec<(u32, f32)>, usize) {
    let study = &model.study;
    if model.variance != Variance::Robust || study.n_clusters == study.len() {
        return (Vec::new(), 0);
    }
    let mut count = IDLE_CLUSTERS;
    let number = |size: f64| {
        let is_kept = size > 1.0 || model.has_few_clusters;
        count += u32::from(is_kept);
        is_kept.then_some(count - 1)
    };
    let numbers =
        Vec::from_iter(study.cluster_totals(vec![1.0; study.len()]).into_iter().map(number));
    let mut members = Vec::from_iter((0..n_slots as u32).map(|slot| (slot % IDLE_CLUSTERS, 0.0)));
    for (at, &slot) in slots.iter().enumerate() {
        if let Some(number) = numbers[study.cluster(at) as usize] {
            members[slot as usize] = (number, model.residuals[at] as f32);
        }
    }
    (members, count as usize)
}
