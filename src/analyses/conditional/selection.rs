//! Choosing the terms by which the other features are adjusted for.
//!
//! Every straight term is taken if the rows allow. Curves, steps, products and regions are then added one by one,
//! for as long as one clearly improves a model of the outcome or of the tested feature.

use std::sync::Arc;

use super::models::WorkingModel;
use super::regions::{best_region, best_step};
use crate::error::Result;
use crate::job;
use crate::regression::Basis;
use crate::stats::linear::{Dense, dot, products};
use crate::study::{Study, effective_size};

/// All the straight terms are taken if each has this many rows.
const ROWS_PER_STRAIGHT_TERM: f64 = 3.0;
/// Terms are added only while each has this many.
const FEWEST_ROWS_PER_TERM: f64 = 2.5;
const MOST_ADDED_TERMS: usize = 80;
const MOST_ROUNDS: usize = 12;
/// In each round, so many of the likeliest terms of each kind are examined closely.
const SHORTLIST: usize = 8;
/// Products are sought among this many straight terms, and the latest so many of the added ones.
const STRAIGHT_FACTORS: usize = 40;
const ADDED_FACTORS: usize = 8;
/// A feature's curves, and its steps, are worth about so many independent candidates.
const CURVES_PER_FEATURE: usize = 3;
const STEPS_PER_FEATURE: usize = 15;
/// A region is bounded in the so many columns that matter most, and is worth about so many candidates.
const REGION_COLUMNS: usize = 8;
const REGIONS: usize = 20_000;
/// The test of a skewed feature's values holds them within so many standard deviations of their mean.
const MOST_DEVIATION: f64 = 8.0;
/// Those values are tested unless they have a larger correlation than this with the normal scores.
const NEARLY_NORMAL: f64 = 0.97;
/// The test for a U-shape holds the distance from the median within these normal scores, so that no few
/// rows decide it.
const LEAST_DISTANCE: f64 = 0.25;
const MOST_DISTANCE: f64 = 1.5;
/// A column is named as a copy if it explains this share of a feature's variance.
pub(super) const SHARE_OF_A_COPY: f64 = 0.05;

/// A term's values, and the features of which it is a function.
#[derive(Clone)]
struct Candidate {
    values: Vec<f64>,
    features: Vec<usize>,
}

impl Candidate {
    fn new(values: Vec<f64>, features: &[usize]) -> Self {
        Self { values, features: features.into() }
    }
}

pub(super) struct Selection<'a> {
    study: &'a Study,
    /// They are standardised and uncorrelated.
    pub terms: Dense,
    /// The models of the outcome, of the tested trends, of their twins, and of the feature's other functions.
    models: Vec<WorkingModel>,
    n_outcomes: usize,
    n_trends: usize,
    /// The twins are the trends with a skewed column's values in place of its normal scores. There are none
    /// unless some column is skewed.
    n_twins: usize,
    /// So many of the other functions are distances. The rest say whether a value is missing.
    pub n_distances: usize,
    columns: Vec<Arc<Basis>>,
    /// The ordered columns in which regions are sought.
    leading: Vec<Arc<Basis>>,
    factors: Vec<Candidate>,
    added: Vec<Candidate>,
    /// An effect may differ between strata, so their indicators are factors too.
    strata: Vec<Candidate>,
    /// For each term, its features, and the share of the trends' variance that it explained.
    explained: Vec<(Vec<usize>, f64)>,
    n_features: usize,
}

impl<'a> Selection<'a> {
    pub fn new(
        study: &'a Study,
        outcomes: &'a [WorkingModel],
        tested: &[Arc<Basis>],
        n_features: usize,
    ) -> Result<Self> {
        let within = |values| study.within_strata(values);
        let trends = study
            .in_turn(tested.iter().flat_map(|column| column.trends()).cloned().map(within), &[]);
        let values = Vec::from_iter(tested.iter().map(|column| skewed_values(column, study)));
        let mut twins = Vec::new();
        if values.iter().any(Option::is_some) {
            let of_column = |(own, column): (Option<_>, &Arc<Basis>)| {
                own.map_or_else(|| column.trends().to_vec(), |own| vec![own])
            };
            twins =
                study.in_turn(values.into_iter().zip(tested).flat_map(of_column).map(within), &[]);
        }
        // The distance from the median finds a U-shape.
        let distance = |scores: &Vec<f64>| {
            scores.iter().map(|score| score.abs().clamp(LEAST_DISTANCE, MOST_DISTANCE)).collect()
        };
        let scores = tested.iter().flat_map(|column| &column.scores);
        let mut others = study.in_turn(scores.map(distance).map(within), &trends);
        let n_distances = others.len();
        let is_missing = tested.iter().flat_map(|own| own.is_missing.clone());
        others.extend(study.in_turn(is_missing.map(within), &[]));
        let strata = study.indicators_of_strata();
        let mut models = outcomes.to_vec();
        let (n_outcomes, n_trends, n_twins) = (models.len(), trends.len(), twins.len());
        models.extend(trends.into_iter().chain(twins).chain(others).map(WorkingModel::of_numbers));
        let mut selection = Self {
            study,
            terms: Dense { n_rows: study.len(), values: Vec::new() },
            n_features,
            models,
            n_outcomes,
            n_trends,
            n_twins,
            n_distances,
            columns: Vec::new(),
            leading: Vec::new(),
            factors: Vec::new(),
            added: Vec::new(),
            strata: strata.into_iter().map(|values| Candidate::new(values, &[])).collect(),
            explained: Vec::new(),
        };
        selection.refit().map(|()| selection)
    }

    /// The models of the outcome, of the trends, of their twins, and of the other functions.
    pub fn models(&self) -> [&[WorkingModel]; 4] {
        let (outcomes, functions) = self.models.split_at(self.n_outcomes);
        let (trends, rest) = functions.split_at(self.n_trends);
        [outcomes, trends, &rest[..self.n_twins], &rest[self.n_twins..]]
    }

    /// The weighted residuals of the first few models of each kind.
    pub fn leading_residuals(&self) -> Vec<Vec<f64>> {
        let models = self.models().into_iter().flat_map(|models| models.iter().take(3));
        models.map(|model| self.study.weighted(&model.residuals)).collect()
    }

    /// Adds the terms of these columns that are needed. With `may_take_all`, it takes all their straight
    /// terms if the rows allow, and returns whether it did.
    pub fn offer(&mut self, columns: Vec<Arc<Basis>>, may_take_all: bool) -> Result<bool> {
        let (probes, mut straight) = (self.probes(), Vec::new());
        for column in &columns {
            // Skewed values may interact on the scale of their ranks.
            let differs = |scores: &&Vec<f64>| {
                column.straight.first().is_none_or(|own| self.study.mean(own, scores) < 0.9)
            };
            let own = column.straight.iter().map(|values| (values, true));
            let all = own.chain(column.scores.iter().filter(differs).map(|values| (values, false)));
            straight.extend(all.map(|(values, is_own)| {
                (promise(&probes, values), values, column.feature, is_own)
            }));
        }
        straight.sort_by(|a, b| b.0.total_cmp(&a.0));
        let term =
            |&(_, own, feature, _): &(_, &Vec<f64>, _, _)| Candidate::new(own.clone(), &[feature]);
        self.factors.splice(0..0, straight.iter().take(STRAIGHT_FACTORS).map(term));
        self.factors.truncate(STRAIGHT_FACTORS);
        straight.retain(|own| own.3);
        let takes_all =
            may_take_all && straight.len() as f64 * ROWS_PER_STRAIGHT_TERM <= self.n_free_rows();
        if takes_all {
            for Candidate { values, features } in straight.iter().map(term) {
                job::checkpoint()?;
                if let Some(values) = self.novel_part(values) {
                    self.add(&values, features);
                }
            }
            self.refit()?;
        }
        let is_whole = takes_all && !columns.iter().any(|column| column.has_merged_levels);
        self.columns.extend(columns);
        self.leading.clear();
        for feature in self.factors.iter().map(|factor| factor.features[0]) {
            let is_own =
                |column: &&Arc<Basis>| column.feature == feature && !column.order.is_empty();
            if self.leading.len() < REGION_COLUMNS && !self.leading.iter().any(|own| is_own(&own)) {
                self.leading.extend(self.columns.iter().find(is_own).cloned());
            }
        }
        for round in 0..MOST_ROUNDS {
            // Straight terms hide the bounds of a region, so the first search is made without them.
            if !self.add_best(self.shortlist(if round == 0 { &probes } else { &[] })?)? {
                break;
            }
            self.refit()?;
        }
        Ok(is_whole)
    }

    /// Lets the outcome's Cox models have effects that change with time. No term can be added after that.
    pub fn allow_for_time(&mut self) -> Result<()> {
        // The harm comes from what predicts the feature, so its fitted trends are factors too.
        let (outcomes, functions) = self.models.split_at_mut(self.n_outcomes);
        let fitted = functions[..self.n_trends.min(3)].iter().map(|own| own.fitted.clone());
        let fitted = self.study.in_turn(fitted, &[]);
        let factors = self.factors.iter().chain(&self.added).map(|own| &own.values[..]);
        let factors = Vec::from_iter(factors.chain(fitted.iter().map(Vec::as_slice)));
        outcomes.iter_mut().try_for_each(|model| model.allow_for_time(&factors))
    }

    /// The share of the trends' variance that the terms explain, and the columns that do most of that.
    pub fn copies(&self) -> (f64, Vec<usize>) {
        let named = || self.explained.iter().filter(|(features, _)| !features.is_empty());
        let most = named().map(|term| term.1).fold(0.0, f64::max);
        let large = named().filter(|term| term.1 >= SHARE_OF_A_COPY.min(most / 2.0));
        let mut features = Vec::from_iter(large.flat_map(|term| term.0.clone()));
        features.sort_unstable();
        features.dedup();
        (self.explained.iter().map(|term| term.1).sum(), features)
    }

    /// The effective number of rows that the strata leave for the terms.
    fn n_free_rows(&self) -> f64 {
        effective_size(&self.study.weights) - (self.study.n_strata - 1) as f64
    }

    fn refit(&mut self) -> Result<()> {
        self.models.iter_mut().try_for_each(|model| model.refit(&self.terms))
    }

    fn novel_part(&self, values: Vec<f64>) -> Option<Vec<f64>> {
        let terms = self.terms.values.chunks(self.study.len());
        self.study.standardised(self.study.within_strata(values), terms)
    }

    fn add(&mut self, values: &[f64], features: Vec<usize>) {
        let coefficients =
            Vec::from_iter(self.models.iter_mut().map(|model| model.add(values, self.study)));
        let of_trends = &coefficients[self.n_outcomes..][..self.n_trends];
        self.explained.push((features, dot(of_trends, of_trends) / self.n_trends.max(1) as f64));
        self.terms.values.extend(values);
    }

    /// Each model's weighted residuals, scaled so that their product with a standardised term is about a
    /// standard normal statistic.
    fn probes(&self) -> Vec<Vec<f64>> {
        let probe = |model: &WorkingModel| {
            let mut weighted = self.study.weighted(&model.residuals);
            let squares = dot(&weighted, &weighted);
            weighted.iter_mut().for_each(|value| *value /= squares.sqrt());
            (squares > 1e-12).then_some(weighted)
        };
        self.models.iter().filter_map(probe).collect()
    }

    /// The squared statistic that a term needs if it is the best of so many. Few that are mere noise reach it.
    fn threshold(&self, n_candidates: usize) -> f64 {
        // Residuals within small strata are correlated, which the statistic does not allow for.
        let n = self.study.len();
        let inflation = n as f64 / (n + 1 - self.study.n_strata) as f64;
        2.0 * libm::log((n_candidates * self.models.len()) as f64).max(3.0) * inflation
    }

    /// The terms of each kind that go most with some model's residuals, each with its threshold.
    /// Regions are sought in the `guides`, if there are any.
    fn shortlist(&self, guides: &[Vec<f64>]) -> Result<Vec<(Candidate, f64)>> {
        let (probes, mut singles, mut steps, mut pairs) =
            (self.probes(), Vec::new(), Vec::new(), Vec::new());
        for column in &self.columns {
            job::checkpoint()?;
            let own = column.straight.iter().chain(&column.curves);
            singles.extend(own.map(|values| (promise(&probes, values), (values, column.feature))));
            let ordered = probes.iter().filter(|_| column.scores.is_some());
            let best = ordered.filter_map(|probe| best_step(column, probe, &self.study.weights));
            steps.extend(best.map(|(promise, n_below)| (promise, (column, n_below))));
        }
        let latest = self.added.iter().rev().take(ADDED_FACTORS);
        let factors = Vec::from_iter(self.factors.iter().chain(latest).chain(&self.strata));
        for (index, &first) in factors.iter().enumerate() {
            job::checkpoint()?;
            let probes = Vec::from_iter(probes.iter().map(|probe| products(probe, &first.values)));
            for &second in &factors[..index] {
                pairs.push((promise(&probes, &second.values), [first, second]));
            }
        }
        let single = |(values, feature): (&Vec<f64>, _)| Candidate::new(values.clone(), &[feature]);
        let step = |(column, n_below): (&Arc<Basis>, usize)| {
            let mut values = vec![0.0; self.study.len()];
            column.order[..n_below].iter().for_each(|&(at, _)| values[at as usize] = 1.0);
            Candidate::new(values, &[column.feature])
        };
        let pair = |[first, second]: [&Candidate; 2]| Candidate {
            values: products(&first.values, &second.values),
            features: [&first.features[..], &second.features].concat(),
        };
        let [of_singles, of_steps] =
            [CURVES_PER_FEATURE, STEPS_PER_FEATURE].map(|n| self.threshold(n * self.n_features));
        let of_pairs = self.threshold(CURVES_PER_FEATURE * pairs.len()).max(of_singles);
        let mut terms = Vec::new();
        terms.extend(ranked(singles).take(SHORTLIST).map(|own| (single(own), of_singles)));
        terms.extend(ranked(steps).take(SHORTLIST).map(|own| (step(own), of_steps)));
        terms.extend(ranked(pairs).take(SHORTLIST).map(|own| (pair(own), of_pairs)));
        for (index, probe) in probes.iter().enumerate().take(self.n_outcomes + self.n_trends.min(3))
        {
            job::checkpoint()?;
            let guide = guides.get(index).unwrap_or(probe);
            let region = best_region(&self.leading, [guide, probe], &self.study.weights);
            let candidate = region.map(|(values, features)| Candidate { values, features });
            terms.extend(candidate.map(|own| (own, self.threshold(REGIONS))));
        }
        // A chance or a rank levels off where the sum of the terms is extreme, and these powers let it.
        for model in self.models().into_iter().flat_map(|models| models.iter().take(3)) {
            let Some(fitted) = self.study.standardised(model.fitted.clone(), None) else {
                continue;
            };
            let power =
                |power| fitted.iter().map(|value| value.clamp(-4.0, 4.0).powi(power)).collect();
            terms.extend([2, 3].map(|own| (Candidate::new(power(own), &[]), of_singles)));
        }
        Ok(terms)
    }

    /// Adds the best of these terms in turn while they reach their thresholds, and returns whether any did.
    fn add_best(&mut self, terms: Vec<(Candidate, f64)>) -> Result<bool> {
        let with_novel_part =
            |term: (Candidate, f64)| Some((self.novel_part(term.0.values.clone())?, term));
        let (mut left, before) =
            (Vec::from_iter(terms.into_iter().filter_map(with_novel_part)), self.added.len());
        let most = self.n_free_rows() / FEWEST_ROWS_PER_TERM;
        while self.added.len() < MOST_ADDED_TERMS && (self.terms.n_columns() as f64) < most {
            job::checkpoint()?;
            let probes = self.probes();
            // This statistic allows for weights and clusters, and a few extreme rows cannot make it large.
            let is_clear = |index: usize, probe: &Vec<f64>| {
                let (novel, (_, threshold)) = &left[index];
                let totals = self.study.cluster_totals(products(novel, probe));
                totals.iter().sum::<f64>().powi(2) > threshold * dot(&totals, &totals)
            };
            let promises = left.iter().map(|(novel, _)| promise(&probes, novel));
            let passes = |&index: &usize| probes.iter().any(|probe| is_clear(index, probe));
            let Some(index) = ranked(promises.zip(0..).collect()).find(passes) else { break };
            let (novel, (Candidate { values, features }, _)) = left.swap_remove(index);
            self.add(&novel, features.clone());
            let standardised = self.study.standardised(values, None);
            self.added.extend(standardised.map(|values| Candidate { values, features }));
            let without =
                |(other, term)| Some((self.study.standardised(other, [&novel[..]])?, term));
            left = left.into_iter().filter_map(without).collect();
        }
        Ok(self.added.len() > before)
    }
}

/// A column's values, if they are far from its normal scores.
fn skewed_values(column: &Basis, study: &Study) -> Option<Vec<f64>> {
    let (scores, values) = (column.scores.as_ref()?, column.straight.first()?);
    let held = values.iter().map(|value| value.clamp(-MOST_DEVIATION, MOST_DEVIATION));
    study.standardised(held.collect(), None).filter(|own| study.mean(own, scores) < NEARLY_NORMAL)
}

/// The largest squared statistic of a standardised term.
fn promise(probes: &[Vec<f64>], values: &[f64]) -> f64 {
    probes.iter().map(|probe| dot(probe, values).powi(2)).fold(0.0, f64::max)
}

/// The candidates from the most promising down.
fn ranked<T>(mut candidates: Vec<(f64, T)>) -> impl Iterator<Item = T> {
    candidates.sort_by(|a, b| b.0.total_cmp(&a.0));
    candidates.into_iter().map(|(_, candidate)| candidate)
}
