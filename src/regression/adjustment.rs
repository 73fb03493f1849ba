//! The model by which covariates are adjusted for.
//!
//! A marker that goes with a covariate picks up whatever the model misses of that covariate's effect. A
//! missed curve does harm long before it is significant, so curves are taken whenever the events allow. A
//! missed product or change with time is nearly uncorrelated with a cut, so those must show themselves.

use std::sync::Arc;

use serde::Deserialize;

use super::periods::squared_statistic;
use super::{
    Family, Observations, Regression, Regressor, TiedEvents, normal_scores, spline, straight_terms,
};
use crate::error::Result;
use crate::stats::linear::{add_multiple, dot, products};
use crate::stats::ranks::order_of;
use crate::study::{COLLINEAR, Covariates, Study};
use crate::{job, memory};

/// Terms are taken without evidence only while each term of the model has so many events.
const EVENTS_PER_TERM: f64 = 3.0;
/// A further term is standardised, and its log ratio has a prior standard deviation of 0.35. That matters
/// only where events are few, and there it keeps the estimates finite.
const PENALTY: f64 = 8.0;
/// A spline has four knots, and one more from each of these numbers of events on.
const MORE_KNOTS: [f64; 2] = [3_000.0, 20_000.0];
/// Normal scores add nothing to values with which they have a larger correlation than this.
const NEARLY_NORMAL: f64 = 0.99;
/// A covariate of whole clusters gets curves without evidence only from so many clusters on.
const CLUSTERS_FOR_CURVES: usize = 100;
/// The squared statistics from which a curve or a product, and a change with time, are taken.
const EVIDENCE: f64 = 4.0;
const EVIDENCE_OF_CHANGE: f64 = 7.0;
/// The same for the best step in a covariate, and for a pair's products beyond its best.
const STRONG_EVIDENCE: f64 = 9.0;
/// A step adds at least this variance to a covariate's smooth functions, so that no few rows decide it.
const SMALLEST_STEP: f64 = 0.01;
/// Up to so many levels of a covariate interact one by one.
const MOST_LEVELS: usize = 12;
/// Products and changes with time are sought among the so many strongest covariates.
const MOST_FACTORS: usize = 6;
/// Follow-up has three periods, and four from so many events on.
const MORE_PERIODS: f64 = 500.0;

/// How the covariates of [`TestOptions::adjust`](crate::TestOptions::adjust) are modelled.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Adjustment {
    /// Curves as far as the events allow, and the products and changes with time of which the data show
    /// some sign. A result says `Linear` if that left no further term, and otherwise `Flexible`.
    #[default]
    Auto,
    /// A straight term for each number, and a term for each level.
    Linear,
    /// Also a spline of each number, and, as far as the events allow, products of the strongest covariates
    /// and changes of their effects with time.
    Flexible,
}

#[cfg(feature = "python")]
impl Adjustment {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Linear => "linear",
            Self::Flexible => "flexible",
        }
    }
}

/// A fit of the covariates.
pub(crate) struct CovariateModel {
    pub fitted: Regression,
    /// Its first so many terms are straight.
    pub n_straight: usize,
    /// It is never `Auto`.
    pub adjustment: Adjustment,
}

/// One covariate's functions. Those that are not terms are standardised.
#[derive(Default)]
struct Functions {
    /// The indices of its terms in the model.
    terms: Vec<usize>,
    /// Its normal scores, or its one indicator.
    trend: Option<Vec<f64>>,
    /// What its normal scores add to its values, if they differ; and then its spline.
    curves: [Vec<Vec<f64>>; 2],
    /// The positions by its value, and its smooth functions, which are uncorrelated. Both are empty unless it
    /// has more values than those functions can fit.
    order: Vec<(f64, u32)>,
    smooth: Vec<Vec<f64>>,
    /// An indicator of each level, if it has more than two.
    levels: Vec<Vec<f64>>,
    /// Whether the clusters are enough to estimate its curves.
    may_curve: bool,
}

impl Functions {
    /// What the best step adds to the smooth functions, if there is strong evidence for it.
    fn best_step(&self, residuals: &[f64], study: &Study) -> Option<Vec<f64>> {
        let (n, weighted) = (study.len() as f64, &study.weights);
        let slopes = Vec::from_iter(self.smooth.iter().map(|own| dot(own, residuals)));
        let (mut sum, mut share, mut loadings) = (0.0, 0.0, vec![0.0; self.smooth.len()]);
        let mut best = (STRONG_EVIDENCE * dot(residuals, residuals), None);
        for (index, pair) in self.order.windows(2).enumerate() {
            let (at, weight) = (pair[0].1 as usize, weighted[pair[0].1 as usize] / n);
            (sum, share) = (sum + residuals[at], share + weight);
            loadings.iter_mut().zip(&self.smooth).for_each(|(sum, own)| *sum += weight * own[at]);
            let variance = share * (1.0 - share) - dot(&loadings, &loadings);
            let square = (sum - dot(&loadings, &slopes)).powi(2);
            if square > best.0 * variance && pair[0].0 != pair[1].0 && variance > SMALLEST_STEP {
                best = (square / variance, Some(index));
            }
        }
        let (lower, mut step) = (&self.order[..=best.1?], vec![0.0; study.len()]);
        lower.iter().for_each(|&(_, at)| step[at as usize] = 1.0);
        study.standardised(step, self.smooth.iter().map(Vec::as_slice))
    }
}

impl CovariateModel {
    pub fn new(
        data: Observations,
        covariates: &Covariates,
        adjustment: Adjustment,
        ties: TiedEvents,
    ) -> Result<Self> {
        let (straight, data) = (straight_terms(covariates, &data.study.rows)?, Arc::new(data));
        let n_straight = straight.iter().map(Vec::len).sum();
        if adjustment == Adjustment::Linear || n_straight == 0 {
            let fitted = Regression::new(&data, straight.concat(), ties)?;
            return Ok(Self { fitted, n_straight, adjustment: Adjustment::Linear });
        }
        // Each of up to six functions of a covariate is held four times, for up to four periods.
        let bytes = 32 * (n_straight + 5 * straight.len()) as u128 * data.study.len() as u128;
        let advice = "pass fewer covariates, or adjustment='linear'";
        memory::require(bytes, || "a flexible model of the covariates".into(), advice)?;
        let mut search = Search {
            size: data.limiting_size(),
            is_forced: adjustment == Adjustment::Flexible,
            data,
        };
        let (mut fitted, n_strata) = (search.fit(&straight, ties)?, search.data.study.n_strata);
        while let Some(data) = fitted.with_further_baselines(&straight.concat()) {
            search.data = Arc::new(data);
            fitted = search.fit(&straight, ties)?;
        }
        let is_flexible = search.is_forced
            || search.data.study.n_strata > n_strata
            || fitted.terms.len() > n_straight;
        let adjustment = if is_flexible { Adjustment::Flexible } else { Adjustment::Linear };
        Ok(Self { fitted, n_straight, adjustment })
    }
}

struct Search {
    data: Arc<Observations>,
    size: f64,
    /// Whether terms are taken without evidence.
    is_forced: bool,
}

impl Search {
    fn fit(&self, straight: &[Vec<Regressor>], ties: TiedEvents) -> Result<Regression> {
        let (mut terms, mut covariates, mut lines) = (Vec::new(), Vec::new(), Vec::new());
        for own in straight {
            job::checkpoint()?;
            covariates.push(self.functions(own, terms.len(), &mut lines));
            terms.extend_from_slice(own);
        }
        for kind in 0..2 {
            let is_wanted = |own: &&mut Functions| own.may_curve || self.is_forced;
            let wanted = Vec::from_iter(covariates.iter_mut().filter(is_wanted));
            let n_more: usize = wanted.iter().map(|own| own.curves[kind].len()).sum();
            if self.is_forced || self.has_room(terms.len() + n_more) {
                wanted.into_iter().for_each(|own| self.take_curves(own, kind, &mut terms));
            }
        }
        let mut fitted = Regression::new(&self.data, terms.clone(), ties)?;
        for own in &mut covariates {
            let residuals = &fitted.likelihood.residuals;
            let is_needed = |curve: &Vec<f64>| squared_statistic(curve, residuals) > EVIDENCE;
            if own.curves.iter().flatten().any(is_needed) && (terms.len() as f64) < self.size / 2.0
            {
                (0..2).for_each(|kind| self.take_curves(own, kind, &mut terms));
            }
            let step = own.best_step(residuals, &self.data.study);
            if let Some(step) = step.filter(|_| (terms.len() as f64) < self.size / 2.0) {
                own.terms.push(terms.len());
                terms.push(self.term(step));
            }
        }
        if terms.len() > fitted.terms.len() {
            fitted = fitted.refitted(&self.data, terms)?;
        }
        self.with_interactions(fitted, &covariates)
    }

    fn has_room(&self, n_terms: usize) -> bool {
        n_terms as f64 * EVENTS_PER_TERM <= self.size
    }

    /// Least squares needs no penalty, and the one for log ratios would not suit its scale.
    fn term(&self, values: Vec<f64>) -> Regressor {
        let penalty = if self.data.family == Family::Linear { 0.0 } else { PENALTY };
        Regressor { values: values.into(), penalty }
    }

    fn take_curves(&self, covariate: &mut Functions, kind: usize, terms: &mut Vec<Regressor>) {
        for values in std::mem::take(&mut covariate.curves[kind]) {
            covariate.terms.push(terms.len());
            terms.push(self.term(values));
        }
    }

    /// A covariate's `straight` terms stand in the model from the index `first` on. It gets no more if it
    /// only repeats one of the `lines`, which are the earlier covariates, standardised.
    fn functions(
        &self,
        straight: &[Regressor],
        first: usize,
        lines: &mut Vec<Vec<f64>>,
    ) -> Functions {
        let (study, terms) = (&self.data.study, Vec::from_iter(first..first + straight.len()));
        let mut own = Functions { terms, may_curve: true, ..Functions::default() };
        if (2..MOST_LEVELS).contains(&straight.len()) {
            let mut commonest = vec![1.0; study.len()];
            straight.iter().for_each(|own| add_multiple(&mut commonest, -1.0, &own.values));
            let all = straight.iter().map(|own| own.values.to_vec()).chain([commonest]);
            own.levels = all.filter_map(|values| study.standardised(values, None)).collect();
        }
        let [Regressor { values, .. }] = straight else { return own };
        let repeats = (1.0 - COLLINEAR) * study.len() as f64;
        let is_new = |line: &Vec<f64>| {
            let weighted = study.weighted(line);
            lines.iter().all(|other| dot(&weighted, other).abs() < repeats)
        };
        own.trend = study.standardised(values.to_vec(), None).filter(is_new);
        lines.extend(own.trend.clone());
        let Some(line) = own.trend.clone().filter(|_| has_three_values(values)) else { return own };
        own.may_curve = study.n_clusters >= CLUSTERS_FOR_CURVES || study.varies_in_clusters(values);
        let order = order_of(values);
        let scores = normal_scores(&order, &study.weights);
        own.trend = study.standardised(scores.clone(), None);
        let differs = |trend: &&Vec<f64>| study.mean(trend, &line) < NEARLY_NORMAL;
        let skewed = own.trend.as_ref().filter(differs).cloned();
        let mut earlier = vec![line];
        earlier.extend(study.in_turn(skewed, &earlier));
        let n_knots = 4 + MORE_KNOTS.iter().filter(|&&events| self.size >= events).count();
        let curves = study.in_turn(spline(&scores, n_knots), &earlier);
        if order.chunk_by(|a, b| a.0 == b.0).nth(earlier.len() + curves.len() + 1).is_some() {
            (own.order, own.smooth) = (order, [&earlier[..], &curves].concat());
        }
        own.curves = [earlier.split_off(1), curves];
        own
    }

    /// Adds products of covariates with each other and with strata, and changes of their effects with time.
    fn with_interactions(
        &self,
        fitted: Regression,
        covariates: &[Functions],
    ) -> Result<Regression> {
        let (factors, residuals) =
            (factors(&fitted, covariates, &self.data.study), &fitted.likelihood.residuals);
        let (mut pairs, mut changes) = (Vec::new(), Vec::new());
        let strata = self.data.study.indicators_of_strata();
        for (index, own) in factors.iter().enumerate() {
            job::checkpoint()?;
            let probes = Vec::from_iter(own.iter().map(|first| products(first, residuals)));
            for other in factors[..index].iter().chain([&strata]) {
                let mut judged = Vec::new();
                for (first, probe) in own.iter().zip(&probes) {
                    let judge = |second| (squared_statistic(second, probe), first, second);
                    judged.extend(other.iter().map(Vec::as_slice).map(judge));
                }
                judged.sort_by(|a, b| b.0.total_cmp(&a.0));
                let n_strong = judged.iter().filter(|own| own.0 > STRONG_EVIDENCE).count();
                let wanted = judged.into_iter().take(n_strong.max(1));
                let wanted = wanted.filter(|own| self.is_forced || own.0 > EVIDENCE);
                pairs.extend(wanted.filter_map(|(statistic, first, second)| {
                    Some((statistic, self.data.study.standardised(products(first, second), None)?))
                }));
            }
        }
        let all = Vec::from_iter(factors.iter().flatten().map(Vec::as_slice));
        let mut statistics = fitted.changes_with_time(&all).into_iter();
        for own in &factors {
            let judged =
                own.iter().zip(statistics.by_ref()).map(|(values, own)| (own, values.clone()));
            changes.extend(judged.max_by(|a, b| a.0.total_cmp(&b.0)).filter(|own| own.0 > 0.0));
        }
        let (n_periods, mut n_terms) =
            (3 + usize::from(self.size >= MORE_PERIODS), fitted.terms.len());
        let mut taken = |mut candidates: Vec<(f64, Vec<f64>)>, evidence: f64, cost: usize| {
            candidates.sort_by(|a, b| b.0.total_cmp(&a.0));
            let is_taken = |&(statistic, _): &(f64, Vec<f64>)| {
                n_terms += cost;
                let is_shown = statistic > evidence && (n_terms as f64) < self.size / 2.0;
                is_shown || (self.is_forced && self.has_room(2 * n_terms))
            };
            Vec::from_iter(candidates.into_iter().take_while(is_taken).map(|own| self.term(own.1)))
        };
        let changing = taken(changes, EVIDENCE_OF_CHANGE, n_periods - 1);
        let products = taken(pairs, EVIDENCE, 1);
        match (changing.is_empty(), products.is_empty()) {
            (true, true) => Ok(fitted),
            (true, false) => fitted.with_terms(products),
            (false, _) => fitted.with_periods(n_periods, &changing, products),
        }
    }
}

/// For each of the strongest covariates, the functions through which it may interact: its trend or levels,
/// and its fitted effect if that has another shape.
fn factors(fitted: &Regression, covariates: &[Functions], study: &Study) -> Vec<Vec<Vec<f64>>> {
    let with_strength = |own: &Functions| {
        let mut sum = vec![0.0; study.len()];
        for &index in &own.terms {
            add_multiple(&mut sum, fitted.coefficients[index], &fitted.terms[index].values);
        }
        let effect = study.standardised(sum.clone(), None);
        let strength = effect.as_ref().map_or(0.0, |effect| study.mean(effect, &sum));
        let is_other = |effect: &Vec<f64>| {
            own.trend.as_ref().is_none_or(|trend| study.mean(trend, effect).abs() < 0.95)
        };
        let plain = own.trend.iter().chain(&own.levels).cloned();
        (strength, Vec::from_iter(plain.chain(effect.filter(is_other))))
    };
    let mut all = Vec::from_iter(covariates.iter().map(with_strength));
    all.sort_by(|a, b| b.0.total_cmp(&a.0));
    all.into_iter().take(MOST_FACTORS).map(|own| own.1).collect()
}

pub(crate) fn has_three_values(values: &[f64]) -> bool {
    let second = values.iter().find(|&&value| value != values[0]);
    values.iter().any(|value| *value != values[0] && Some(value) != second)
}
