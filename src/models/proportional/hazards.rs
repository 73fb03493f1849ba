//! The parts of a blend for one cause, added up to one log hazard with one baseline.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::baselines;
use super::bias::Bias;
use super::part::{RowsToPredict, Steps, Tuning};
use super::parts::{FittedPart, PartModel, fit_parts, weigh};
use super::{Boosting, CrossFit, WHOLE, boosting};
use crate::curves::is_cumulative;
use crate::data::{Aligned, View};
use crate::error::Result;
use crate::events::{TimeGrid, Times};
use crate::forest::{Ensemble, Formula, Pass};
use crate::options::Part;
use crate::parallel::{self, Threads};
use crate::regression::LARGEST_LOG_HAZARD;
use crate::stats::linear::add_multiple;
use crate::study::{N_FOLDS, select};
use crate::tree::Tree;

const ROWS_AT_ONCE: usize = 512;
/// The hazards are checked for being proportional in this many of the forest's features.
const CHECKED_FEATURES: usize = 8;

/// The hazard of one cause.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Hazards {
    pub parts: Vec<FittedPart>,
    /// For each fit, the cumulative hazard before each training time, and after the last.
    pub(super) baselines: Vec<Vec<f64>>,
    /// Per training row, the fit that did not see it.
    pub folds: Vec<u8>,
    /// The training rows in groups of similar risk, which are the same for all causes: each group's share
    /// of the rows, and its log hazard. Models before format 4 have none.
    #[serde(default)]
    pub(super) groups: Vec<(f64, f64)>,
    /// Only a blend has it, from format 4 on.
    #[serde(default)]
    pub(super) bias: Option<Bias>,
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
    /// The hazards of all causes, beside this `forest`. With `like`, they have the same parts, which keep
    /// all that they chose there.
    pub fn fit(causes: &[CrossFit], forest: &Ensemble, like: Option<&[Self]>) -> Result<Vec<Self>> {
        let importances = forest.feature_importances(true);
        let mut features =
            Vec::from_iter((0..importances.len()).filter(|&own| importances[own] > 0.0));
        features.sort_by(|&a, &b| importances[b].total_cmp(&importances[a]));
        features.truncate(CHECKED_FEATURES);
        let of_cause = |(cause, cross_fit): (usize, &CrossFit)| {
            let like = like.map(|like| &like[cause].parts[..]);
            let mut parts = fit_parts(cross_fit, like)?;
            let by_position = |part: &FittedPart, fit_of: &(dyn Fn(usize) -> usize + Sync)| {
                let logs = add_up(&[(part, 1.0)], cross_fit.x, Threads::Pool, fit_of, None)?;
                Ok(select(&logs, &cross_fit.timeline.rows))
            };
            let unseen = |part| by_position(part, &|row| cross_fit.folds[row].into());
            let mut values = parts.iter().map(unseen).collect::<Result<_>>()?;
            weigh(cross_fit, &mut parts, &mut values, like)?;
            let mut logs = out_of_fold(&parts, &values, cross_fit.timeline.rows.len());
            let bias = Some(Bias::new(cross_fit, &features, &logs[0])?);
            // The linear part alone is the plain ridge Cox model, with that model's own baseline.
            if let [only @ FittedPart { name: Part::Linear, .. }] = &parts[..] {
                logs = parallel::map(0..=WHOLE, |fit| by_position(only, &|_| fit))?;
            }
            Ok((Self { parts, bias, folds: cross_fit.folds.clone(), ..Self::default() }, logs))
        };
        let (mut models, logs): (Vec<_>, Vec<_>) =
            causes.iter().enumerate().map(of_cause).collect::<Result<_>>()?;
        for (model, found) in models.iter_mut().zip(baselines::estimate(causes, &logs)?) {
            (model.baselines, model.groups) = (found.baselines, found.groups);
        }
        Ok(models)
    }

    /// Boosted trees alone, given their log hazards out of fold by position.
    pub fn boosted(cross_fit: &CrossFit, trees: Boosting, values: Vec<f64>) -> Result<Self> {
        let steps =
            Steps { count: trees.rounds, rate: boosting::rate(cross_fit, cross_fit.options) };
        let (name, tuning) = (Part::Boosted, Tuning { steps: Some(steps), ..Tuning::default() });
        let part = FittedPart { name, coefficient: 1.0, tuning, model: PartModel::Trees(trees) };
        let (parts, folds) = (vec![part], cross_fit.folds.clone());
        let logs = out_of_fold(&parts, &[values], cross_fit.timeline.rows.len());
        let found = baselines::estimate(std::slice::from_ref(cross_fit), &[logs])?.remove(0);
        Ok(Self { parts, baselines: found.baselines, folds, groups: found.groups, bias: None })
    }

    /// The same hazards on a `grid` that includes all their `own` times.
    pub fn on_times(mut self, own: &Times, grid: &Times) -> Self {
        for hazards in &mut self.baselines {
            let ends = grid.iter().map(|&time| own.count_until(time));
            *hazards = [0].into_iter().chain(ends).map(|end| hazards[end]).collect();
        }
        if let Some(bias) = &mut self.bias {
            bias.renumber(|n_times| grid.count_until(own[n_times - 1]));
        }
        self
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
                // A step of all rows is a share of those at risk, so the baseline's is made one too.
                let own = -libm::expm1(own[0] - own[1]);
                (total, weights) = (total + own / (step * step), weights + 1.0 / step);
            }
        }
        total / weights
    }

    /// Adds to each feature's entry about the variance that it gives the log hazard.
    pub fn add_variances(&self, variances: &mut [f64]) {
        let total: f64 = self.parts.iter().map(|part| part.coefficient).sum();
        // The parts find much the same effects, so their standard deviations add up.
        self.parts
            .iter()
            .for_each(|own| own.model().add_variances(own.coefficient * total, variances));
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
        let is_group =
            |&(share, log): &(f64, f64)| (0.0..=1.0).contains(&share) && log.abs() < 100.0;
        let is_part =
            |part: &FittedPart| part.coefficient >= 0.0 && part.model().is_valid(n_features);
        self.parts.iter().all(is_part)
            && (self.baselines.len(), self.folds.len()) == (WHOLE + 1, n_rows)
            && self.baselines.iter().all(|own| is_cumulative(own, n_times))
            && self.groups.iter().all(is_group)
            && self.bias.as_ref().is_none_or(Bias::is_valid)
            && self.folds.iter().all(|&fold| usize::from(fold) < N_FOLDS)
    }
}

/// The log hazards by position from which the baselines are found: for the folds, and for the fit on all
/// rows. They come from each part's `values` out of fold. Those from a fit that saw the row are too good, and
/// would bias the baseline for new rows.
fn out_of_fold(parts: &[FittedPart], values: &[Vec<f64>], n_rows: usize) -> Vec<Vec<f64>> {
    let mut logs = vec![vec![0.0; n_rows]; 2];
    for (part, values) in parts.iter().zip(values) {
        add_multiple(&mut logs[0], part.coefficient, values);
        add_multiple(&mut logs[1], part.coefficient * part.model().widening(), values);
    }
    logs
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
