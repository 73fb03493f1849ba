//! The training rows, each from the trees and the Cox model that did not see it: choosing the mix,
//! scores and importance.

use rayon::prelude::*;

use super::BlendedForest;
use super::mix::{Mix, survival};
use crate::data::{Aligned, Table};
use crate::error::Result;
use crate::forest::{Ensemble, Estimator, Importance, ImportanceMetric, ImportanceOptions, Pass};
use crate::job;
use crate::rng::{Rng, derive};
use crate::stats::cox::Likelihood;
use crate::stats::metrics::{Brier, concordance_index, integrated_brier_score, scoring_times};
use crate::stats::time_grid::TimeGrid;
use crate::stats::{Outcome, Timeline};
use crate::survival::OobScores;
use crate::survival::curves::Curve;

const WEIGHTS: [f64; 5] = [0.5, 0.3, 0.7, 0.1, 0.9];
const STRETCHES: [f64; 6] = [1.0, 1.15, 1.3, 1.5, 1.75, 2.0];
/// With this many events, half of the best stretch is believed.
const HALVING_EVENTS: f64 = 50.0;
/// More rows would not choose a better mix.
const MOST_ROWS: usize = 20_000;

/// The loss of some training rows' predictions.
enum Scoring<'a> {
    Brier(Brier<'a>, TimeGrid, &'a [u32]),
    /// With delayed entry, the partial likelihood of their risks.
    Likelihood(Timeline),
}

impl Scoring<'_> {
    /// `survival` is given a row, and writes its survival at the grid's times.
    fn loss(
        &self,
        risk: impl Fn(usize) -> f64,
        survival: impl Fn(usize, &TimeGrid, &mut Vec<f64>),
    ) -> f64 {
        match self {
            Self::Brier(brier, grid, rows) => {
                let mut curve = Vec::new();
                let error = |&row: &u32| {
                    curve.clear();
                    survival(row as usize, grid, &mut curve);
                    brier.integrated_error(row as usize, false, &curve)
                };
                rows.iter().map(error).sum::<f64>() / rows.len() as f64
            }
            Self::Likelihood(timeline) => {
                let risks: Vec<_> = timeline.rows.iter().map(|&row| risk(row as usize)).collect();
                Likelihood::new(timeline, &vec![1.0; risks.len()], &risks).loss / risks.len() as f64
            }
        }
    }
}

/// # Errors
/// As those of [`Forest`](crate::Forest).
impl BlendedForest {
    /// [`Self::predict_survival`] for the training rows; NaN for one that every tree saw.
    pub fn oob_survival(&self, x: &Table, times: &[f64]) -> Result<Vec<f64>> {
        self.ensemble().with_oob_pass(x, |pass| self.curves(pass, Curve::Survival, times))
    }

    /// The same for [`Self::predict`].
    pub fn oob_risk(&self, x: &Table) -> Result<Vec<f64>> {
        self.ensemble().with_oob_pass(x, |pass| self.blended_risks(pass))
    }

    /// The mean, by their weights, of the forest's permutation importance and the Cox model's out of
    /// fold. The standard errors are those of the forest's part.
    pub fn permutation_importance(
        &self,
        x: &Table,
        y: &Outcome,
        options: &ImportanceOptions,
    ) -> Result<Importance> {
        Ensemble::importance_with_refits(self, (x, y), options, Self::around, |blend, x, y| {
            let mut importance = blend.forest.shuffle_features(x, y, options)?;
            let weight = blend.forest_weight();
            importance
                .importances
                .iter_mut()
                .chain(&mut importance.standard_errors)
                .for_each(|value| *value *= weight);
            for (feature, rise) in blend.shuffle_terms(x, y, options)? {
                importance.importances[feature] += (1.0 - weight) * rise;
            }
            Ok(importance)
        })
    }
}

impl BlendedForest {
    fn scoring<'a>(&self, y: &'a Outcome, rows: &'a [u32]) -> Result<Scoring<'a>> {
        if y.select(rows).delayed_entry().is_some() {
            return Ok(Scoring::Likelihood(Timeline::of_rows(y, rows.iter().copied())));
        }
        let brier = Brier::of_training(y, rows)?;
        let grid = self.forest.grid(&brier.times)?;
        Ok(Scoring::Brier(brier, grid, rows))
    }

    /// The best mix on a grid, moved back towards an even one, as the choice is noisy.
    pub(super) fn choose_mix(&self, x: &Aligned, y: &Outcome) -> Result<Mix> {
        let out_of_bag = self.ensemble().out_of_bag()?;
        let Ok(mut rows) = out_of_bag.scored_rows("") else { return Ok(Mix::EVEN) };
        Rng::new(self.options().seed).shuffle(&mut rows);
        rows.truncate(MOST_ROWS);
        let pass = Pass { trees: self.trees(), x, out_of_bag: Some(&out_of_bag) };
        let (risks, scoring) = (self.risks(&pass)?, self.scoring(y, &rows)?);
        let logs: Vec<_> = rows
            .iter()
            .map(|&row| risks[row as usize].forest)
            .filter(|&risk| risk > 0.0)
            .map(libm::log)
            .collect();
        let centre = logs.iter().sum::<f64>() / logs.len().max(1) as f64;
        let curves = match &scoring {
            Scoring::Brier(_, grid, _) => self.forest.curves(&pass)?.at(Curve::Survival, grid)?,
            Scoring::Likelihood(_) => Vec::new(),
        };
        let loss = |mix: Mix| {
            scoring.loss(
                |row| mix.risk(risks[row]),
                |row, grid, curve| {
                    let (factors, forest) =
                        (mix.factors(risks[row]), &curves[row * grid.slots.len()..]);
                    curve.extend(
                        self.baseline(Some(row), grid)
                            .zip(forest)
                            .map(|(baseline, &forest)| survival(factors, forest, baseline)),
                    );
                },
            )
        };
        let best = |weights: &[f64]| {
            let mixes: Vec<_> = weights
                .iter()
                .flat_map(|&weight| STRETCHES.map(|stretch| Mix { weight, stretch, centre }))
                .collect();
            let losses: Vec<_> = mixes.par_iter().map(|&mix| loss(mix)).collect();
            mixes[(0..mixes.len())
                .fold(0, |best, index| if losses[index] < losses[best] { index } else { best })]
        };
        let mix = best(&[(best(&WEIGHTS).weight + 0.5) / 2.0]);
        let n_events = rows.iter().filter(|&&row| y.event()[row as usize]).count() as f64;
        Ok(Mix {
            stretch: 1.0 + (mix.stretch - 1.0) * n_events / (n_events + HALVING_EVENTS),
            ..mix
        })
    }

    pub(super) fn score_out_of_bag(&self, x: &Aligned, y: &Outcome) -> Result<OobScores> {
        let out_of_bag = self.ensemble().out_of_bag()?;
        let (rows, included) =
            (out_of_bag.scored_rows(", or turn oob_score off")?, &out_of_bag.included);
        let pass = Pass { trees: self.trees(), x, out_of_bag: Some(&out_of_bag) };
        let (scored, times) = (y.select(&rows), scoring_times(&y.select(included)));
        let select = |all: Vec<f64>, width: usize| -> Vec<_> {
            rows.iter().flat_map(|&row| &all[row as usize * width..][..width]).copied().collect()
        };
        let brier = match y.n_subjects(&rows, self.ensemble().sampling.clusters.as_deref()) {
            Some(_) => None,
            None => {
                let survival = select(self.curves(&pass, Curve::Survival, &times)?, times.len());
                integrated_brier_score(&scored, &survival, &times, None).ok()
            }
        };
        Ok(OobScores {
            concordance: concordance_index(&scored, &select(self.blended_risks(&pass)?, 1))?,
            brier: brier.unwrap_or(f64::NAN),
            log_loss: None,
            times,
            rows_never_out_of_bag: included.len() - rows.len(),
        })
    }

    /// Per feature that the Cox model has, the rise in its error when that is shuffled.
    fn shuffle_terms(
        &self,
        x: &Aligned,
        y: &Outcome,
        options: &ImportanceOptions,
    ) -> Result<Vec<(usize, f64)>> {
        let (cox, rows) = (&self.details.cox, self.ensemble().sampler()?.rows);
        let (scoring, scored) = (self.scoring(y, &rows)?, y.select(&rows));
        let error = |logs: &[f64]| -> Result<f64> {
            if options.metric == ImportanceMetric::Concordance {
                let risks: Vec<_> = rows.iter().map(|&row| logs[row as usize]).collect();
                return Ok(1.0 - concordance_index(&scored, &risks)?.unwrap_or(0.5));
            }
            Ok(scoring.loss(
                |row| logs[row],
                |row, grid, curve| {
                    let hazard = libm::exp(logs[row]);
                    curve.extend(
                        self.baseline(Some(row), grid)
                            .map(|baseline| libm::exp(-hazard * baseline)),
                    );
                },
            ))
        };
        let logs = cox.log_hazards(x, true, false)?;
        let (before, indices) = (error(&logs)?, (0..cox.terms.len()).collect::<Vec<_>>());
        let rise = |indices: &[usize]| {
            job::checkpoint()?;
            let (feature, mut donors, mut logs) =
                (cox.terms[indices[0]].feature, rows.clone(), logs.clone());
            Rng::new(derive(options.seed, feature as u64)).shuffle(&mut donors);
            for (&row, donor) in rows.iter().zip(donors) {
                let ([own, other], fit) = (
                    [row, donor].map(|row| x.view(feature).get(row)),
                    cox.fit_for(Some(row as usize)),
                );
                let change = |&index: &usize| {
                    (cox.terms[index].of(other) - cox.terms[index].of(own))
                        * fit.coefficients[index]
                };
                logs[row as usize] += indices.iter().map(change).sum::<f64>();
            }
            Ok((feature, error(&logs)? - before))
        };
        indices
            .par_chunk_by(|&a, &b| cox.terms[a].feature == cox.terms[b].feature)
            .map(rise)
            .collect()
    }
}
