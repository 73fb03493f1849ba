//! The parts of a blend for one cause, added up to one log hazard with one baseline.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::part::{RowsToPredict, Steps, Tuning};
use super::parts::{FittedPart, PartModel, fit_parts, weigh};
use super::{Boosting, CrossFit, WHOLE, boosting};
use crate::data::{Aligned, View};
use crate::error::Result;
use crate::events::{OnTimeline, TimeGrid};
use crate::forest::{Formula, Pass};
use crate::options::Part;
use crate::parallel::{self, Threads};
use crate::regression::LARGEST_LOG_HAZARD;
use crate::stats::linear::{add_multiple, running_totals};
use crate::study::{N_FOLDS, select};
use crate::tree::Tree;

const ROWS_AT_ONCE: usize = 512;

/// The hazard of one cause.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Hazards {
    pub parts: Vec<FittedPart>,
    /// For each fit, Breslow's estimate before each training time, and after the last.
    pub(super) baselines: Vec<Vec<f64>>,
    /// Per training row, the fit that did not see it.
    pub folds: Vec<u8>,
}

/// The hazards of one cause can stand where those of several do.
impl AsRef<[Hazards]> for Hazards {
    fn as_ref(&self) -> &[Self] {
        std::slice::from_ref(self)
    }
}

impl AsMut<[Hazards]> for Hazards {
    fn as_mut(&mut self) -> &mut [Self] {
        std::slice::from_mut(self)
    }
}

impl Hazards {
    /// With `like`, it has the same parts, which keep all that they chose there.
    pub fn fit(cross_fit: &CrossFit, like: Option<&Self>) -> Result<Self> {
        let like = like.map(|like| &like.parts[..]);
        let mut hazards = Self::without_baselines(cross_fit, fit_parts(cross_fit, like)?);
        let by_position = |part: &FittedPart, fit_of: &(dyn Fn(usize) -> usize + Sync)| {
            let logs = add_up(&[(part, 1.0)], cross_fit.x, Threads::Pool, fit_of, None)?;
            Ok(select(&logs, &cross_fit.timeline.rows))
        };
        let is_ridge = |parts: &[FittedPart]| {
            matches!(parts, [FittedPart { name: Part::Linear | Part::Smooth, .. }])
        };
        if !is_ridge(&hazards.parts) {
            let unseen = |part| by_position(part, &|row| cross_fit.folds[row].into());
            let values = hazards.parts.iter().map(unseen).collect::<Result<_>>()?;
            let logs = weigh(cross_fit, &mut hazards.parts, values, like)?;
            if !is_ridge(&hazards.parts) {
                return hazards.with_baselines(cross_fit, &logs);
            }
        }
        // A ridge model hardly overfits, so each fit's own log hazards serve for its baseline.
        let own = |fit| Ok(baseline(cross_fit, fit, &by_position(&hazards.parts[0], &|_| fit)?));
        hazards.baselines = parallel::map(0..=WHOLE, own)?;
        hazards.parts[0].coefficient = 1.0;
        Ok(hazards)
    }

    /// Boosted trees alone, given their log hazards out of fold by position.
    pub fn boosted(cross_fit: &CrossFit, trees: Boosting, out_of_fold: &[f64]) -> Result<Self> {
        let steps =
            Some(Steps { count: trees.rounds, rate: boosting::rate(cross_fit, cross_fit.options) });
        let (name, tuning) = (Part::Boosted, Tuning { steps, ..Tuning::default() });
        let part = FittedPart { name, coefficient: 1.0, tuning, model: PartModel::Trees(trees) };
        Self::without_baselines(cross_fit, vec![part]).with_baselines(cross_fit, out_of_fold)
    }

    fn without_baselines(cross_fit: &CrossFit, parts: Vec<FittedPart>) -> Self {
        Self { parts, baselines: Vec::new(), folds: cross_fit.folds.clone() }
    }

    /// A row's log hazard from a fit that saw it is too good, and would bias the baseline for new rows.
    fn with_baselines(self, cross_fit: &CrossFit, out_of_fold: &[f64]) -> Result<Self> {
        let baselines = parallel::map(0..=WHOLE, |fit| Ok(baseline(cross_fit, fit, out_of_fold)))?;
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
    pub(super) fn unlimited(&self, pass: &Pass, only: Option<(usize, View)>) -> Result<Vec<f64>> {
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
            PartModel::Trees(boosting) => &boosting.trees[..],
            PartModel::Terms(_) => &[],
        })
    }

    /// Puts back what [`Self::trees`] gave, which JSON does not hold.
    pub fn restore(&mut self, trees: &mut dyn Iterator<Item = Tree>) {
        for part in &mut self.parts {
            if let PartModel::Trees(boosting) = &mut part.model {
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

fn baseline(cross_fit: &CrossFit, fit: usize, log_hazards: &[f64]) -> Vec<f64> {
    let (likelihood, mut steps) =
        (cross_fit.likelihood(fit, log_hazards), vec![0.0; cross_fit.timeline.times.len()]);
    for sample in cross_fit.timeline.samples.iter().filter(|sample| sample.event()) {
        steps[sample.time_rank() as usize] = likelihood.step_at(sample.position() as usize);
    }
    running_totals(steps)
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
        let block =
            RowsToPredict { rows: rows.start as u32..rows.end as u32, fits, column: &column };
        for &(part, factor) in parts.iter().filter(|&&(_, factor)| factor > 0.0) {
            let mut own = vec![0.0; sums.len()];
            part.model().add(&block, only.map(|(feature, _)| feature), &mut own)?;
            add_multiple(sums, factor, &own);
        }
        Ok(())
    };
    let mut sums = vec![0.0; x.n_rows()];
    threads.map(sums.chunks_mut(ROWS_AT_ONCE).enumerate(), fill)?;
    Ok(sums)
}

pub(super) fn within_limits(mut logs: Vec<f64>) -> Vec<f64> {
    // Unlike `clamp`, this also replaces a NaN that a damaged file has caused.
    #[allow(clippy::manual_clamp)]
    logs.iter_mut().for_each(|log| *log = log.max(-LARGEST_LOG_HAZARD).min(LARGEST_LOG_HAZARD));
    logs
}
