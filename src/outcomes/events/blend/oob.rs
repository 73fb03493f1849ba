//! Choosing the mix, and importance, on rows that neither the trees nor the Cox model saw.

use super::BlendedForest;
use super::mix::{Mix, survival};
use crate::data::{Aligned, Table};
use crate::error::Result;
use crate::forest::{Assessment, HasTrees, Importance, Pass, Shuffle};
use crate::outcomes::events::curves::{Curve, Curves};
use crate::outcomes::events::importance::shuffle_features;
use crate::outcomes::events::metrics::{Brier, concordance_index};
use crate::outcomes::events::stats::cox::Likelihood;
use crate::outcomes::events::stats::time_grid::TimeGrid;
use crate::outcomes::events::{Cause, Outcome, Timeline};
use crate::outcomes::importance::permutation_importance;
use crate::outcomes::{ImportanceMetric, ImportanceOptions};
use crate::rng::Rng;
use crate::tree::weight_of;
use crate::{job, parallel};

const WEIGHTS: [f64; 5] = [0.5, 0.3, 0.7, 0.1, 0.9];
const STRETCHES: [f64; 6] = [1.0, 1.15, 1.3, 1.5, 1.75, 2.0];
/// The best stretch is moved towards 1, and halfway there if the data have this many events.
const HALVING_EVENTS: f64 = 50.0;
/// More rows would not choose a better mix.
const MOST_ROWS: usize = 20_000;

/// The loss of some rows' predictions.
enum Criterion<'a> {
    /// With the rows, and the weights of all rows.
    Brier(Brier<'a>, TimeGrid, &'a [u32], Option<&'a [f64]>),
    /// With delayed entry, the partial likelihood of their risks.
    Likelihood(Timeline),
}

impl Criterion<'_> {
    /// `survival` is given a row, and writes its survival at the grid's times.
    fn loss(
        &self,
        risk: impl Fn(usize) -> f64,
        survival: impl Fn(usize, &TimeGrid, &mut Vec<f64>),
    ) -> f64 {
        match self {
            Self::Brier(brier, grid, rows, weights) => {
                let mut curve = Vec::new();
                let error = |&row: &u32| {
                    curve.clear();
                    survival(row as usize, grid, &mut curve);
                    weight_of(*weights, row) * brier.integrated_error(row as usize, false, &curve)
                };
                rows.iter().map(error).sum::<f64>() / rows.len() as f64
            }
            Self::Likelihood(timeline) => {
                let risks: Vec<_> = timeline.rows.iter().map(|&row| risk(row as usize)).collect();
                let weights: Vec<_> =
                    timeline.samples.iter().map(|&sample| timeline.weight(sample)).collect();
                Likelihood::new(timeline, &weights, &risks).loss / weights.iter().sum::<f64>()
            }
        }
    }
}

/// # Errors
/// As those of [`Forest`](crate::Forest).
impl BlendedForest {
    /// The mean, by their weights, of the forest's permutation importance and the Cox model's out of
    /// fold. The standard errors are those of the forest's part.
    pub fn permutation_importance(
        &self,
        x: &Table,
        y: &Outcome,
        options: &ImportanceOptions,
    ) -> Result<Importance> {
        permutation_importance(self, (x, y), options, &|blend, assessment, y, shuffle| {
            let leaves = blend.forest.curves().leaves;
            let mut importance =
                shuffle_features((assessment, shuffle), leaves, (y, None), options)?;
            let weight = blend.forest_weight();
            importance
                .importances
                .iter_mut()
                .chain(&mut importance.standard_errors)
                .for_each(|value| *value *= weight);
            for (feature, rise) in
                blend.shuffle_terms((assessment, shuffle), y, options.metric, &importance.times)?
            {
                importance.importances[feature] += (1.0 - weight) * rise;
            }
            Ok(importance)
        })
    }
}

impl BlendedForest {
    /// Without `times`, the Brier score is integrated over the default ones.
    fn criterion<'a>(
        &self,
        y: &'a Outcome,
        (rows, weights): (&'a [u32], Option<&'a [f64]>),
        times: Option<&[f64]>,
    ) -> Result<Criterion<'a>> {
        if times.map_or_else(|| y.select(rows).delayed_entry().is_some(), <[f64]>::is_empty) {
            return Ok(Criterion::Likelihood(Timeline::of_rows(y, rows).weighted(weights)));
        }
        let brier = Brier::of_rows(y, rows, weights, times)?;
        let grid = TimeGrid::new(&brier.times, &self.details.forest.times)?;
        Ok(Criterion::Brier(brier, grid, rows, weights))
    }

    /// The baseline hazard of the Cox model that did not see a row, at each time of the grid.
    fn baseline(&self, training_row: Option<usize>, grid: &TimeGrid) -> impl Iterator<Item = f64> {
        let fit = self.details.cox.fit_for(training_row);
        (0..grid.times.len()).map(|time| fit.hazard(0..grid.end(time)))
    }

    /// The best mix on a grid, moved back towards an even one, as the choice is noisy.
    pub(super) fn choose_mix(&self, x: &Aligned, y: &Outcome) -> Result<Mix> {
        let out_of_bag = self.ensemble().out_of_bag()?;
        let Ok(mut rows) = out_of_bag.assessed_rows("") else { return Ok(Mix::EVEN) };
        Rng::new(self.options().seed).shuffle(&mut rows);
        rows.truncate(MOST_ROWS);
        let pass = Pass { trees: self.trees(), x, out_of_bag: Some(&out_of_bag) };
        let (risks, weights) = (self.risks_of_parts(&pass)?, self.ensemble().weights());
        let criterion = self.criterion(y, (&rows, weights.as_deref()), None)?;
        let weight = |&row: &u32| weight_of(weights.as_deref(), row);
        // The few trees that did not see a row may all give it a risk of 0.
        let at_risk = || rows.iter().filter(|&&row| risks[row as usize].forest > 0.0);
        let logs = at_risk().map(|row| weight(row) * libm::log(risks[*row as usize].forest));
        let centre = logs.sum::<f64>() / at_risk().map(weight).sum::<f64>().max(f64::MIN_POSITIVE);
        let curves = match &criterion {
            Criterion::Brier(_, grid, ..) => {
                self.forest.curves().at(&pass, Curve::Spared(Cause::Any), grid)?
            }
            Criterion::Likelihood(_) => Vec::new(),
        };
        let loss = |mix: Mix| {
            criterion.loss(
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
        let best = |weights: &[f64]| -> Result<Mix> {
            let mixes: Vec<_> = weights
                .iter()
                .flat_map(|&weight| STRETCHES.map(|stretch| Mix { weight, stretch, centre }))
                .collect();
            let losses = parallel::map(&mixes, |&mix| Ok(loss(mix)))?;
            Ok(mixes[(0..mixes.len())
                .fold(0, |best, index| if losses[index] < losses[best] { index } else { best })])
        };
        let mix = best(&[(best(&WEIGHTS)?.weight + 0.5) / 2.0])?;
        let n_events = rows.iter().filter(|&&row| y.event()[row as usize]).count() as f64;
        Ok(Mix {
            stretch: 1.0 + (mix.stretch - 1.0) * n_events / (n_events + HALVING_EVENTS),
            ..mix
        })
    }

    /// Per feature that the Cox model has, the rise in its error when that is shuffled.
    fn shuffle_terms(
        &self,
        (assessment, shuffle): (&Assessment, Shuffle),
        y: &Outcome,
        metric: ImportanceMetric,
        times: &[f64],
    ) -> Result<Vec<(usize, f64)>> {
        let (Assessment { pass, included: rows, .. }, cox) = (assessment, &self.details.cox);
        let criterion = self.criterion(y, (rows, assessment.weights()), Some(times))?;
        let outcome = y.weighted(assessment.weights()).select(rows);
        let error = |logs: &[f64]| -> Result<f64> {
            if metric == ImportanceMetric::Concordance {
                let risks: Vec<_> = rows.iter().map(|&row| logs[row as usize]).collect();
                return Ok(1.0 - concordance_index(&outcome, &risks)?.unwrap_or(0.5));
            }
            Ok(criterion.loss(
                |row| logs[row],
                |row, grid, curve| {
                    let hazard = libm::exp(logs[row]);
                    curve.extend(
                        self.baseline(pass.training_row(row), grid)
                            .map(|baseline| libm::exp(-hazard * baseline)),
                    );
                },
            ))
        };
        let logs = cox.log_hazards(pass, &|row| cox.fit_for(pass.training_row(row)))?;
        let (before, indices) = (error(&logs)?, (0..cox.terms.len()).collect::<Vec<_>>());
        let rise = |indices: &[usize]| {
            job::checkpoint()?;
            let (feature, mut logs) = (cox.terms[indices[0]].feature, logs.clone());
            for (&row, donor) in rows.iter().zip(shuffle.of(feature).donors(assessment, rows)) {
                let [own, other] = [row, donor].map(|row| pass.x.view(feature).get(row));
                let fit = cox.fit_for(pass.training_row(row as usize));
                let change = |&index: &usize| {
                    (cox.terms[index].of(other) - cox.terms[index].of(own))
                        * fit.coefficients[index]
                };
                logs[row as usize] += indices.iter().map(change).sum::<f64>();
            }
            Ok((feature, error(&logs)? - before))
        };
        parallel::map(indices.chunk_by(|&a, &b| cox.terms[a].feature == cox.terms[b].feature), rise)
    }
}
