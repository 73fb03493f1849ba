//! A weighted mean of a forest's chances and those of proportional hazards. With a weight of 0 for the
//! forest, it is the latter alone.

use super::Hazards;
use super::causes::{CauseModels, Ratios, RowRatios};
use super::importance::rises;
use crate::curves::{
    Curve, Curves, Finish, LeafCurves, Periods, Probe, Reading, Shuffling, first_time,
};
use crate::error::{Error, Result};
use crate::events::{Cause, TimeGrid};
use crate::forest::{Average, Formula, Importance, Jackknife, Pass, StandardError};
use crate::job;
use crate::stats::scale::Scale;
use crate::study::N_FOLDS;
use crate::tree::Tree;

/// The correlation between the sampling errors of the forest and the rest, which a few folds cannot
/// estimate well. With this value the standard errors of a small study are about a tenth too small in
/// `benches/constants.py`, and without it a quarter.
const CORRELATION: f64 = 0.6;

pub(crate) struct Mixture<'a> {
    forest: LeafCurves<'a>,
    /// The forest's share.
    weight: f64,
    models: CauseModels<'a>,
    /// Whether `forest` only describes the times, and has no leaves behind it.
    is_boosted: bool,
}

impl<'a> Mixture<'a> {
    pub fn new(forest: LeafCurves<'a>, weight: f64, models: &'a [Hazards]) -> Self {
        let models = CauseModels::new(models, forest.leaves.times);
        Self { forest, weight, models, is_boosted: false }
    }

    pub fn boosted(forest: LeafCurves<'a>, model: &'a Hazards) -> Self {
        Self { is_boosted: true, ..Self::new(forest, 0.0, std::slice::from_ref(model)) }
    }

    /// The forest's share for each row. For a row known to be event-free at some time, it follows
    /// Bayes' rule, so that the later curve agrees with that from the origin.
    fn weights(&self, pass: &Pass, curve: Curve, ratios: &Ratios) -> Result<Vec<f64>> {
        let (n_rows, times) = (pass.x.n_rows(), self.forest.leaves.times);
        let Curve::SparedWithin(_, periods) = curve else { return Ok(vec![self.weight; n_rows]) };
        let ranks = periods.ranks.iter().map(|own| 0..own.start).collect();
        let before = Periods { ranks, starts: vec![f64::MIN; n_rows] };
        let curve = Curve::SparedWithin(Cause::Any, &before);
        let grid = &TimeGrid::new(&[f64::MAX], times)?;
        self.forest.map(Reading { pass, curve, grid }, 1, &|row, forest, weight| {
            let (forest, own) =
                (self.weight * forest[0], self.curve_of(ratios.row(row), curve, grid));
            weight[0] = forest / (forest + (1.0 - self.weight) * own[0]).max(f64::MIN_POSITIVE);
        })
    }

    fn mix(&self, forest: Vec<f64>, own: impl IntoIterator<Item = f64>) -> Vec<f64> {
        forest.into_iter().zip(own).map(|(forest, own)| mixed(self.weight, forest, own)).collect()
    }

    fn curve_of(&self, row: RowRatios, curve: Curve, grid: &TimeGrid) -> Vec<f64> {
        let mut values = Vec::new();
        self.models.read_at(row, curve, grid, &mut values);
        values
    }
}

/// A forest with no share may be unknown there.
fn mixed(weight: f64, forest: f64, other: f64) -> f64 {
    if weight == 0.0 { other } else { weight * forest + (1.0 - weight) * other }
}

/// Calls `fill` with each row and its `n_values` of the result.
fn by_rows(
    pass: &Pass,
    n_values: usize,
    fill: &(dyn Fn(usize, &mut [f64]) + Sync),
) -> Result<Vec<f64>> {
    pass.by_blocks(n_values, n_values.max(256), &|block, values: &mut [f64]| {
        block.zip(values.chunks_mut(n_values)).for_each(|(row, values)| fill(row, values));
        job::checkpoint()
    })
}

impl Curves for Mixture<'_> {
    fn forest(&self) -> LeafCurves<'_> {
        self.forest
    }

    fn map(&self, reading: Reading, n_values: usize, finish: &Finish) -> Result<Vec<f64>> {
        let Reading { pass, curve, grid } = reading;
        let ratios = self.models.ratios(pass)?;
        let own = |row: usize| self.curve_of(ratios.row(row), curve, grid);
        if self.weight == 0.0 {
            return by_rows(pass, n_values, &|row, values| finish(row, &own(row), values));
        }
        let weights = self.weights(pass, curve, &ratios)?;
        self.forest.map(reading, n_values, &|row, forest, values| {
            let mut curve = own(row);
            for (own, &forest) in curve.iter_mut().zip(forest) {
                *own = mixed(weights[row], forest, *own);
            }
            finish(row, &curve, values);
        })
    }

    fn first_times(&self, pass: &Pass, curve: Curve, is_above: &Probe) -> Result<Vec<f64>> {
        let (ratios, times) = (self.models.ratios(pass)?, self.forest.leaves.times);
        let own = |row: usize, end: u32| {
            let mut value = Vec::new();
            self.models.read(ratios.row(row), curve, &[end], &mut value);
            value[0]
        };
        if self.weight == 0.0 {
            return by_rows(pass, 1, &|row, found| {
                found[0] =
                    first_time(times, 0..times.len(), &mut |end| is_above(row, end, own(row, end)));
            });
        }
        let weights = self.weights(pass, curve, &ratios)?;
        self.forest.first_times(pass, curve, &|row, end, forest| {
            is_above(row, end, mixed(weights[row], forest, own(row, end)))
        })
    }

    fn risks(&self, pass: &Pass, cause: Cause) -> Result<Vec<f64>> {
        let own = self.models.risks(&self.models.log_hazards(pass)?, cause);
        if self.weight == 0.0 {
            return Ok(own);
        }
        Ok(self.mix(self.forest.risks(pass, cause)?, own))
    }

    fn folds(&self, cause: Cause) -> Option<&[u8]> {
        Some(&self.models.models[cause.index()].folds)
    }

    fn relative_hazards(&self, pass: &Pass, cause: Cause) -> Result<Vec<f64>> {
        let model = &self.models.models[cause.index()];
        let baseline = self.forest.leaves.baseline;
        let scale = baseline.map_or(1.0, |all| model.scale_of_baseline(all.hazards(cause.index())));
        let own = model.log_hazards(pass)?.into_iter().map(|log| scale * libm::exp(log));
        if self.weight == 0.0 {
            return Ok(own.collect());
        }
        Ok(self.mix(self.forest.relative_hazards(pass, cause)?, own))
    }

    fn standard_errors(
        &self,
        spared: Reading,
        jackknife: &Jackknife,
    ) -> Result<Vec<StandardError>> {
        let Reading { pass, curve, grid } = spared;
        let by_cause = self.models.models.iter().map(|model| model.without_each_fold(pass));
        let (by_cause, n_times) = (by_cause.collect::<Result<Vec<_>>>()?, grid.times.len());
        let without = |fold: usize| {
            let logs: Vec<_> = by_cause.iter().map(|by_fold| by_fold[fold].clone()).collect();
            Ratios::new(&logs, Box::new(move |_, _| fold))
        };
        let by_fold: [_; N_FOLDS] = std::array::from_fn(without);
        let variances = by_rows(pass, n_times, &|row, variances| {
            let curves = by_fold.each_ref().map(|own| self.curve_of(own.row(row), curve, grid));
            for (time, variance) in variances.iter_mut().enumerate() {
                *variance = jackknife_variance(|fold| (1.0 - self.weight) * curves[fold][time]);
            }
        })?;
        let forest = if self.weight == 0.0 {
            vec![StandardError::default(); variances.len()]
        } else {
            self.forest.standard_errors(spared, jackknife)?
        };
        let combined = |(forest, variance): (&StandardError, f64)| {
            combined_error(self.weight * forest.value, variance)
        };
        Ok(forest.iter().zip(variances).map(combined).collect())
    }

    fn squared_biases(&self, spared: Reading) -> Result<Option<Vec<f64>>> {
        let Reading { pass, curve, grid } = spared;
        let signs = self.models.models.iter().map(|model| model.bias.as_ref());
        let Some(signs) = signs.collect::<Option<Vec<_>>>().filter(|_| self.weight < 1.0) else {
            return Ok(None);
        };
        let (logs, cause) = (self.models.log_hazards(pass)?, curve.cause());
        let ratios = Ratios::of(&logs, pass);
        let of_row = |row: usize, forest: &[f64], biases: &mut [f64]| {
            let both = forest.iter().zip(self.curve_of(ratios.row(row), curve, grid));
            for (time, (&forest, own)) in both.enumerate() {
                let (gap, end) = (Scale::LogLog.of(forest) - Scale::LogLog.of(own), grid.end(time));
                let of_model =
                    |own: usize| signs[own].squared(logs[own][row], end, gap, self.weight);
                biases[time] = self.models.mean_of(cause, end, of_model);
            }
        };
        self.forest.map(spared, grid.times.len(), &of_row).map(Some)
    }

    fn formulas<'a>(
        &'a self,
        trees: &'a [Tree],
        causes: &[Cause],
        grid: &'a TimeGrid,
    ) -> Result<Vec<Formula<'a>>> {
        let own = self.models.formulas(causes, grid);
        if self.weight == 0.0 {
            return Ok(own);
        }
        let both = self.forest.spared_formulas(trees, causes, grid)?.into_iter().zip(own);
        Ok(both.map(|(forest, own)| forest * self.weight + own * (1.0 - self.weight)).collect())
    }

    fn average(&self, Reading { pass, curve, grid }: Reading) -> Option<Average> {
        let cause = curve.cause();
        let mut average =
            self.models.average(cause, grid, pass.x.n_features()).filter(|_| self.weight < 1.0)?;
        average.variances.iter_mut().for_each(|own| *own *= (1.0 - self.weight).powi(2));
        // Pooled leaves have no mean curve of their own, and the other parts' is close to theirs.
        if self.weight > 0.0 && !self.forest.is_pooled() {
            let forest = self.forest.mean_of_leaves(pass.trees, cause, grid);
            average.prediction = self.mix(forest, std::mem::take(&mut average.prediction));
        }
        Some(average)
    }

    fn shares_of_forest(&self, spared: Reading) -> Result<Option<Vec<[f64; 2]>>> {
        if self.weight == 0.0 {
            return Ok(None);
        }
        let (ratios, rows) = (self.models.ratios(spared.pass)?, 0..spared.pass.x.n_rows());
        let own = |row| self.curve_of(ratios.row(row), spared.curve, spared.grid)[0];
        Ok(Some(rows.map(|row| [(1.0 - self.weight) * own(row), self.weight]).collect()))
    }

    fn importance(&self, shuffling: &Shuffling) -> Result<Importance> {
        let mut both = rises(self.models.models, self.forest.leaves, shuffling)?;
        if !self.is_boosted {
            let (forest, weight) = (self.forest.importance(shuffling)?, self.weight);
            for (own, forest) in both.importances.iter_mut().zip(forest.importances) {
                *own = forest * weight + (1.0 - weight) * *own;
            }
            for (own, forest) in both.standard_errors.iter_mut().zip(forest.standard_errors) {
                *own = libm::hypot(forest * weight, (1.0 - weight) * *own);
            }
        }
        Ok(both)
    }

    fn require_curves_in_leaves(&self) -> Result<()> {
        let problem = "the leaves of a boosted tree hold steps of the log hazard, and no curves; show it as text";
        if self.is_boosted { Err(Error::NotEstimable(problem.into())) } else { Ok(()) }
    }
}

/// The variance of an estimate, given what it is without each fold.
pub(crate) fn jackknife_variance(without: impl Fn(usize) -> f64) -> f64 {
    let (estimates, n): ([f64; N_FOLDS], _) = (std::array::from_fn(without), N_FOLDS as f64);
    let mean = estimates.iter().sum::<f64>() / n;
    estimates.iter().map(|one| (one - mean) * (one - mean)).sum::<f64>() * (n - 1.0) / n
}

/// From the standard error that the forest alone gives a blend, and the variance that the rest does.
pub(crate) fn combined_error(of_forest: f64, variance: f64) -> StandardError {
    let covariance = CORRELATION * of_forest * variance.sqrt();
    let total = of_forest * of_forest + variance + 2.0 * covariance;
    // Satterthwaite's rule, by the share of the total that rests on the few folds.
    let share = (variance + covariance) / total.max(f64::MIN_POSITIVE);
    let degrees_of_freedom = (N_FOLDS - 1) as f64 / (share * share);
    StandardError { value: total.sqrt(), degrees_of_freedom }
}
