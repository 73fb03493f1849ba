//! Models of proportional hazards, which a blend sets beside its forest.
//!
//! Each is fitted without each of five folds, so that every training row has a prediction from a fit
//! that did not see it. Several such *parts* add up to one log hazard, with one baseline.

mod boosting;
mod chain;
mod cohort;
mod criterion;
mod curves;
mod design;
mod importance;
mod mixture;
mod parts;
mod released;
mod ridge;
mod sparse;
mod terms;

use std::ops::Range;

use serde::{Deserialize, Serialize};

pub(super) use self::boosting::{Boosting, boost};
pub(super) use self::cohort::{Cohort, WHOLE};
pub(super) use self::criterion::Criterion;
use self::curves::CauseModels;
pub(super) use self::importance::{add_importance, rises};
pub(super) use self::mixture::{Mixture, combined_error, jackknife_variance};
pub(super) use self::parts::check;
pub(super) use self::released::current_or_released;
pub(super) use self::terms::Kind;
use self::terms::Terms;
use super::stats::cox::{LARGEST_LOG_HAZARD, running_totals};
use super::stats::time_grid::TimeGrid;
use crate::data::{Aligned, View};
use crate::error::Result;
use crate::forest::{Formula, N_FOLDS, Pass};
use crate::options::Part;
use crate::parallel::{self, Threads};
use crate::tree::Tree;

const ROWS_AT_ONCE: usize = 512;

/// What a fitted part must provide.
trait LogHazards: Sync {
    /// Adds its log hazards to `sums`. With `only`, it leaves out what does not depend on that feature.
    fn add(&self, block: &Block, only: Option<usize>, sums: &mut [f64]) -> Result<()>;

    /// The log hazard of a new row.
    fn formula(&self) -> Formula<'_>;

    /// The features that it uses, in any order and with repeats.
    fn features(&self) -> Vec<usize>;

    /// How much of the spread between its folds' fits is sampling error of the whole fit.
    fn share_of_spread(&self) -> f64 {
        1.0
    }

    /// Whether one that was read from a file suits so many features.
    fn is_valid(&self, n_features: usize) -> bool;
}

/// Consecutive rows of a table, with the index of the fit that is to predict each.
struct Block<'a> {
    rows: Range<u32>,
    fits: &'a [usize],
    column: &'a dyn Fn(usize) -> View<'a>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Model {
    Terms(Terms),
    Trees(Boosting),
}

/// What a part chose from its data. One that is given is kept, and not chosen again.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Tuning {
    pub penalty: Option<f64>,
    /// The prior variance of the curves' coefficients.
    pub curvature: Option<f64>,
    /// The number of steps, and the share of a full step that each takes.
    pub steps: Option<(usize, f64)>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct FittedPart {
    pub name: Part,
    /// What its log hazard is multiplied by.
    pub coefficient: f64,
    pub tuning: Tuning,
    model: Model,
}

impl FittedPart {
    fn model(&self) -> &dyn LogHazards {
        match &self.model {
            Model::Terms(terms) => terms,
            Model::Trees(trees) => trees,
        }
    }

    /// Each term's feature and kind, and its log hazard ratio for one unit. Trees have none.
    pub fn per_unit(&self) -> Vec<(usize, &Kind, f64)> {
        if let Model::Terms(terms) = &self.model { terms.per_unit() } else { Vec::new() }
    }
}

/// The hazard of one cause.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Hazards {
    pub parts: Vec<FittedPart>,
    /// For each fit, Breslow's estimate before each training time, and after the last.
    baselines: Vec<Vec<f64>>,
    /// Per training row, the fit that did not see it.
    pub folds: Vec<u8>,
}

impl Hazards {
    /// With `like`, it has the same parts, which keep all that they chose there.
    pub fn fit(cohort: &Cohort, like: Option<&Self>) -> Result<Self> {
        let mut hazards = Self::without_baselines(cohort, parts::fit(cohort, like)?);
        let by_position = |part: &FittedPart, fit_of: &(dyn Fn(usize) -> usize + Sync)| {
            let logs = add_up(&[(part, 1.0)], cohort.x, Threads::Pool, fit_of, None)?;
            Ok(Vec::from_iter(cohort.timeline.rows.iter().map(|&row| logs[row as usize])))
        };
        let is_ridge = |parts: &[FittedPart]| {
            matches!(parts, [FittedPart { name: Part::Linear | Part::Smooth, .. }])
        };
        if !is_ridge(&hazards.parts) {
            let unseen = |part| by_position(part, &|row| cohort.folds[row].into());
            let values = hazards.parts.iter().map(unseen).collect::<Result<_>>()?;
            let logs = parts::weigh(cohort, &mut hazards.parts, values, like)?;
            if !is_ridge(&hazards.parts) {
                return hazards.with_baselines(cohort, &logs);
            }
        }
        // A ridge model hardly overfits, so each fit's own log hazards serve for its baseline.
        let own = |fit| Ok(baseline(cohort, fit, &by_position(&hazards.parts[0], &|_| fit)?));
        hazards.baselines = parallel::map(0..=WHOLE, own)?;
        hazards.parts[0].coefficient = 1.0;
        Ok(hazards)
    }

    /// Boosted trees alone, given their log hazards out of fold by position.
    pub fn boosted(cohort: &Cohort, trees: Boosting, out_of_fold: &[f64]) -> Result<Self> {
        let steps = Some((trees.rounds, boosting::rate(cohort, cohort.options)));
        let (name, tuning) = (Part::Boosted, Tuning { steps, ..Tuning::default() });
        let part = FittedPart { name, coefficient: 1.0, tuning, model: Model::Trees(trees) };
        Self::without_baselines(cohort, vec![part]).with_baselines(cohort, out_of_fold)
    }

    fn without_baselines(cohort: &Cohort, parts: Vec<FittedPart>) -> Self {
        Self { parts, baselines: Vec::new(), folds: cohort.folds.clone() }
    }

    /// A row's log hazard from a fit that saw it is too good, and would bias the baseline for new rows.
    fn with_baselines(self, cohort: &Cohort, out_of_fold: &[f64]) -> Result<Self> {
        let baselines = parallel::map(0..=WHOLE, |fit| Ok(baseline(cohort, fit, out_of_fold)))?;
        Ok(Self { baselines, ..self })
    }

    /// The fit on all rows; or for a training row, the one that did not see it.
    #[inline]
    pub fn fit_for(&self, training_row: Option<usize>) -> usize {
        training_row.map_or(WHOLE, |row| self.folds[row].into())
    }

    /// A fit's baseline hazard over the times with these ranks.
    #[inline]
    pub fn baseline(&self, fit: usize, ranks: Range<u32>) -> f64 {
        self.baselines[fit][ranks.end as usize] - self.baselines[fit][ranks.start as usize]
    }

    /// Each row's log relative hazard. Out of bag, it is from the fit that did not see the row.
    pub fn log_hazards(&self, pass: &Pass) -> Result<Vec<f64>> {
        Ok(within_limits(self.unlimited(pass, None)?))
    }

    /// The log relative hazard of a new row.
    pub fn formula(&self) -> Formula<'_> {
        let parts = self.parts.iter().filter(|part| part.coefficient > 0.0);
        let total = Formula::total(parts.map(|part| part.model().formula() * part.coefficient));
        total.at_least(-LARGEST_LOG_HAZARD).at_most(LARGEST_LOG_HAZARD)
    }

    /// The baseline hazard of a new row by each time of the grid.
    pub fn baselines_at(&self, grid: &TimeGrid) -> Vec<f64> {
        (0..grid.times.len()).map(|time| self.baseline(WHOLE, 0..grid.end(time))).collect()
    }

    /// With a feature and its values, only what depends on that feature.
    fn unlimited(&self, pass: &Pass, only: Option<(usize, View)>) -> Result<Vec<f64>> {
        let parts: Vec<_> = self.parts.iter().map(|part| (part, part.coefficient)).collect();
        add_up(&parts, pass.x, pass.threads(), &|row| self.fit_for(pass.training_row(row)), only)
    }

    /// The log hazards without each fold in turn, for the jackknife.
    pub fn without_each_fold(&self, pass: &Pass) -> Result<Vec<Vec<f64>>> {
        let shares = |share: fn(f64) -> f64| {
            let weighted =
                |part: &'_ FittedPart| part.coefficient * share(part.model().share_of_spread());
            Vec::from_iter(self.parts.iter().map(|part| (part, weighted(part))))
        };
        let fixed = add_up(&shares(|share| 1.0 - share), pass.x, pass.threads(), &|_| WHOLE, None)?;
        let without = |fold| {
            let own = add_up(&shares(|share| share), pass.x, pass.threads(), &|_| fold, None)?;
            Ok(within_limits(own.iter().zip(&fixed).map(|(own, fixed)| own + fixed).collect()))
        };
        (0..N_FOLDS).map(without).collect()
    }

    /// The ratio of its baseline hazard to the hazard of all rows, which has its events at the same
    /// times. The mean is weighted towards the times at which most rows are at risk.
    pub fn scale_of_baseline(&self, of_all_rows: &[f64]) -> f64 {
        let (mut total, mut weights) = (0.0, f64::MIN_POSITIVE);
        for (own, all) in self.baselines[WHOLE].windows(2).zip(of_all_rows.windows(2)) {
            let step = all[1] - all[0];
            if step > 0.0 {
                (total, weights) =
                    (total + (own[1] - own[0]) / (step * step), weights + 1.0 / step);
            }
        }
        total / weights
    }

    pub fn trees(&self) -> impl Iterator<Item = &Tree> {
        self.parts.iter().flat_map(|part| match &part.model {
            Model::Trees(boosting) => &boosting.trees[..],
            Model::Terms(_) => &[],
        })
    }

    /// Puts back what [`Self::trees`] gave, which JSON does not hold.
    pub fn restore(&mut self, trees: &mut dyn Iterator<Item = Tree>) {
        for part in &mut self.parts {
            if let Model::Trees(boosting) = &mut part.model {
                boosting.trees = trees.take(boosting.rounds.saturating_mul(N_FOLDS)).collect();
            }
        }
    }

    /// Whether a model that was read from a file suits data of these sizes.
    pub fn is_valid(&self, n_rows: usize, n_features: usize, n_times: usize) -> bool {
        let is_baseline = |hazards: &Vec<f64>| {
            hazards.len() == n_times + 1 && hazards[0] == 0.0 && hazards.is_sorted()
        };
        let is_part =
            |part: &FittedPart| part.coefficient >= 0.0 && part.model().is_valid(n_features);
        self.parts.iter().all(is_part)
            && (self.baselines.len(), self.folds.len()) == (WHOLE + 1, n_rows)
            && self.baselines.iter().all(is_baseline)
            && self.folds.iter().all(|&fold| usize::from(fold) < N_FOLDS)
    }
}

fn baseline(cohort: &Cohort, fit: usize, log_hazards: &[f64]) -> Vec<f64> {
    running_totals(&cohort.likelihood(fit, log_hazards).steps)
}

/// Each row's sum of the parts' log hazards times their factors, under the fit that `fit_of` gives.
fn add_up(
    parts: &[(&FittedPart, f64)],
    x: &Aligned,
    threads: Threads,
    fit_of: &(dyn Fn(usize) -> usize + Sync),
    only: Option<(usize, View)>,
) -> Result<Vec<f64>> {
    let fill = |(index, sums): (usize, &mut [f64])| {
        let rows = index * ROWS_AT_ONCE..index * ROWS_AT_ONCE + sums.len();
        let column = |asked| match only {
            Some((feature, values)) if feature == asked => values,
            _ => x.view(asked),
        };
        let fits = &Vec::from_iter(rows.clone().map(fit_of));
        let block = Block { rows: rows.start as u32..rows.end as u32, fits, column: &column };
        for &(part, factor) in parts.iter().filter(|&&(_, factor)| factor > 0.0) {
            let mut own = vec![0.0; sums.len()];
            part.model().add(&block, only.map(|(feature, _)| feature), &mut own)?;
            crate::stats::linear::add_multiple(sums, factor, &own);
        }
        Ok(())
    };
    let mut sums = vec![0.0; x.n_rows()];
    threads.map(sums.chunks_mut(ROWS_AT_ONCE).enumerate(), fill)?;
    Ok(sums)
}

fn within_limits(mut logs: Vec<f64>) -> Vec<f64> {
    // Unlike `clamp`, this also replaces a NaN that a damaged file has caused.
    #[allow(clippy::manual_clamp)]
    logs.iter_mut().for_each(|log| *log = log.max(-LARGEST_LOG_HAZARD).min(LARGEST_LOG_HAZARD));
    logs
}
