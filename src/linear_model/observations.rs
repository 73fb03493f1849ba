//! The rows that a model is fitted to.

use super::Covariates;
use super::sets::{Place, Sets};
use crate::error::{Error, Result, require_same_rows};
use crate::options::Weighting;
use crate::outcomes::events::{OnTimeline, Outcome, Timeline};
use crate::tree::{Sampling, numbered, weight_of};

/// With fewer rows to a stratum on average, a logistic model overstates effects by over a tenth.
const FEWEST_ROWS_PER_INTERCEPT: f64 = 10.0;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Family {
    Cox,
    Linear,
    Logistic,
}

/// An outcome, by the user's rows.
#[derive(Clone, Copy)]
pub(crate) enum Modelled<'a> {
    Events(&'a Outcome),
    Numbers(&'a [f64]),
    /// 1 for a case and 0 for a control.
    Cases(&'a [f64]),
}

/// All that is known of the user's rows beside their outcome.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Study {
    pub covariates: Covariates,
    pub strata: Option<Vec<u32>>,
    pub sampling: Sampling,
}

impl Study {
    /// Checks the lengths. Returns the rows that have a weight and every covariate, and the number of
    /// those that lack only a covariate.
    pub fn usable_rows(&self, n_rows: usize) -> Result<(Vec<u32>, usize)> {
        let lengths = [
            (self.covariates.name(), self.covariates.n_rows()),
            ("strata", self.strata.as_ref().map(Vec::len)),
            ("clusters", self.sampling.clusters.as_ref().map(Vec::len)),
            ("sample_weight", self.sampling.weights.as_ref().map(Vec::len)),
        ];
        for (name, length) in lengths {
            require_same_rows(("y", n_rows), (name, length.unwrap_or(n_rows)))?;
        }
        let weighted = self.sampling.included(n_rows)?;
        let (n_weighted, rows) = (weighted.len(), self.covariates.complete(weighted)?);
        let n_incomplete = n_weighted - rows.len();
        Ok((rows, n_incomplete))
    }

    /// Whether rows are neither all of one weight nor all independent.
    pub fn is_complex(&self) -> bool {
        self.sampling.clusters.is_some()
            || self.sampling.estimation_weights(Weighting::Estimate).is_some()
    }
}

/// Everything here is by position in `rows`.
#[derive(Clone)]
pub(crate) struct Observations {
    pub family: Family,
    pub rows: Vec<u32>,
    /// A number, or 1 for an event or a case.
    pub values: Vec<f64>,
    pub weights: Vec<f64>,
    pub terms: Vec<Vec<f64>>,
    pub(super) sets: Sets,
    strata: Vec<u32>,
    /// Each row is its own if the study has none.
    clusters: Vec<u32>,
    pub n_clusters: usize,
}

impl Observations {
    /// `rows` are usable, and there is at least one.
    pub fn new(y: Modelled, study: &Study, rows: Vec<u32>) -> Result<Self> {
        let renumbered = |all: &Vec<u32>| numbered(rows.iter().map(|&row| all[row as usize]));
        let strata = study.strata.as_ref().map_or_else(|| vec![0; rows.len()], renumbered);
        let clusters = study.sampling.clusters.as_ref();
        let clusters = clusters.map_or_else(|| (0..rows.len() as u32).collect(), renumbered);
        let weights = study.sampling.estimation_weights(Weighting::Estimate);
        let select = |all: &[f64]| Vec::from_iter(rows.iter().map(|&row| all[row as usize]));
        let mut places = whole(&strata);
        let (family, values) = match y {
            Modelled::Numbers(all) => (Family::Linear, select(all)),
            Modelled::Cases(all) => {
                let cases = select(all);
                if study.strata.is_none() || !are_matched(&strata, &cases) {
                    (Family::Logistic, cases)
                } else {
                    // With one case to a stratum, the conditional logistic model is Cox's.
                    places.iter_mut().zip(&cases).for_each(|(p, &case)| p.makes_set = case > 0.0);
                    (Family::Cox, cases)
                }
            }
            Modelled::Events(y) => {
                let timeline = Timeline::new(&y.select(&rows));
                for (&sample, &position) in timeline.samples.iter().zip(&timeline.rows) {
                    let place = &mut places[position as usize];
                    place.ranks = [timeline.first_rank(sample), sample.time_rank()];
                    place.makes_set = sample.event();
                }
                (Family::Cox, places.iter().map(|place| f64::from(place.makes_set)).collect())
            }
        };
        Ok(Self {
            family,
            values,
            weights: rows.iter().map(|&row| weight_of(weights.as_deref(), row)).collect(),
            terms: study.covariates.terms(&rows)?,
            sets: Sets::new(&places),
            strata,
            n_clusters: clusters.iter().max().map_or(0, |&last| last as usize + 1),
            clusters,
            rows,
        })
    }

    /// The same rows with these numbers as their outcome.
    pub fn with_numbers(&self, values: Vec<f64>) -> Self {
        let sets = Sets::new(&whole(&self.strata));
        Self { family: Family::Linear, values, sets, ..self.clone() }
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn n_strata(&self) -> usize {
        self.strata.iter().max().map_or(0, |&last| last as usize + 1)
    }

    /// `all`, which is by the user's rows, by position.
    pub fn select(&self, all: &[f64]) -> Vec<f64> {
        self.rows.iter().map(|&row| all[row as usize]).collect()
    }

    pub fn cluster_totals(&self, values: Vec<f64>) -> Vec<f64> {
        if self.n_clusters == self.len() {
            return values;
        }
        let mut totals = vec![0.0; self.n_clusters];
        self.clusters.iter().zip(values).for_each(|(&own, value)| totals[own as usize] += value);
        totals
    }

    /// Fails if effects cannot be estimated beside so many intercepts.
    pub(super) fn require_large_strata(&self) -> Result<()> {
        if self.family != Family::Logistic {
            return Ok(());
        }
        let sizes = self.sets.totals(std::iter::repeat(1.0));
        let cases = self.sets.totals(self.values.iter().copied());
        let mixed =
            || sizes.iter().zip(&cases).filter(|(size, cases)| 0.0 < **cases && cases < size);
        let n_mixed = mixed().count();
        let mean = mixed().map(|(size, _)| size).sum::<f64>() / n_mixed as f64;
        if n_mixed < 2 || mean >= FEWEST_ROWS_PER_INTERCEPT {
            return Ok(());
        }
        Err(Error::NotEstimable(format!(
            "the strata have {mean:.1} rows on average, and some have several cases, so odds ratios \
             within them would be overstated; merge strata, or pass them as clusters"
        )))
    }
}

/// One set for each stratum.
fn whole(strata: &[u32]) -> Vec<Place> {
    strata.iter().map(|&stratum| Place { stratum, ranks: [0, 0], makes_set: true }).collect()
}

fn are_matched(strata: &[u32], cases: &[f64]) -> bool {
    let mut seen = vec![false; strata.len()];
    let mut of_cases = strata.iter().zip(cases).filter(|(_, case)| **case > 0.0);
    of_cases.all(|(&stratum, _)| !std::mem::replace(&mut seen[stratum as usize], true))
}
