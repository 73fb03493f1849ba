//! Predictions for new rows.
//!
//! A cause's curves are held as those of survival are: as the chance of not having had it.

use std::fmt::Display;
use std::hash::Hash;

use super::CompetingRisksForest;
use crate::data::Table;
use crate::error::Result;
use crate::forest::Pass;
use crate::memory;
use crate::stats::time_grid::TimeGrid;
use crate::stats::{aalen_johansen, counts, kaplan_meier, require_cause};
use crate::survival::curves::{Curve, CurvePass, Leaves};
use crate::survival::history::Histories;
use crate::survival::leaves::{Curves, survival_at, with_events};
use crate::survival::pooled::Pool;
use crate::tree::Tree;

/// # Errors
/// Every prediction fails if `x` lacks one of the forest's columns, if an argument is out of range,
/// or if the result would not fit in memory.
impl CompetingRisksForest {
    /// A risk score of one cause for each row: its incidence, summed over the event times of the
    /// training data; or with delayed entry, its hazard relative to theirs.
    pub fn predict(&self, x: &Table, cause: usize) -> Result<Vec<f64>> {
        self.ensemble.with_pass(x, |pass| {
            let risk = self.leaf_risk(pass, cause)?;
            pass.mean(|leaf| risk(leaf.tree_index, leaf.node))
        })
    }

    /// The chance of having had each cause by `times`, which may be in any order: for each row, for
    /// each cause, `times.len()` values. It is the mean of the leaves' Aalen-Johansen curves.
    pub fn predict_incidence(&self, x: &Table, times: &[f64]) -> Result<Vec<f64>> {
        self.ensemble.with_pass(x, |pass| self.incidence(pass, times))
    }

    /// Each cause's own cumulative hazard, laid out as [`Self::predict_incidence`] is.
    pub fn predict_cumulative_hazard(&self, x: &Table, times: &[f64]) -> Result<Vec<f64>> {
        self.ensemble.with_pass(x, |pass| self.hazards(pass, times))
    }

    /// The chance of no event of any cause: `times.len()` values for each row in turn. It and the
    /// incidences add up to 1.
    pub fn predict_survival(&self, x: &Table, times: &[f64]) -> Result<Vec<f64>> {
        self.ensemble.with_pass(x, |pass| self.event_free(pass, times))
    }

    /// [`Self::predict_survival`] for rows that are event-free at `given`, as in
    /// [`Forest::predict_survival_given`](crate::Forest::predict_survival_given).
    pub fn predict_survival_given(
        &self,
        x: &Table,
        times: &[f64],
        given: &[f64],
    ) -> Result<Vec<f64>> {
        self.survival_along(x, times, &Histories::given(given, x.n_rows(), &self.details.times)?)
    }

    /// The same for [`Self::predict_incidence`].
    pub fn predict_incidence_given(
        &self,
        x: &Table,
        times: &[f64],
        given: &[f64],
    ) -> Result<Vec<f64>> {
        self.incidence_along(x, times, &Histories::given(given, x.n_rows(), &self.details.times)?)
    }

    /// [`Self::predict_survival`] along the history of each subject, as in
    /// [`Forest::predict_path_survival`](crate::Forest::predict_path_survival).
    pub fn predict_path_survival(
        &self,
        x: &Table,
        times: &[f64],
        start: &[f64],
        subject: &[impl Hash + Eq + Display],
    ) -> Result<Vec<f64>> {
        self.survival_along(
            x,
            times,
            &Histories::paths(start, subject, x.n_rows(), &self.details.times)?,
        )
    }

    /// The same for [`Self::predict_incidence`].
    pub fn predict_path_incidence(
        &self,
        x: &Table,
        times: &[f64],
        start: &[f64],
        subject: &[impl Hash + Eq + Display],
    ) -> Result<Vec<f64>> {
        self.incidence_along(
            x,
            times,
            &Histories::paths(start, subject, x.n_rows(), &self.details.times)?,
        )
    }

    /// The time lost to each cause before `horizon`, which is the area under its incidence: a value
    /// per cause for each row in turn.
    pub fn predict_time_lost(&self, x: &Table, horizon: f64) -> Result<Vec<f64>> {
        self.ensemble.with_pass(x, |pass| self.time_lost(pass, horizon))
    }

    /// The Aalen-Johansen curves of a leaf's own rows: `times.len()` values for each cause in turn.
    /// `node` is as [`Self::apply`] gives it.
    pub fn leaf_incidence(&self, tree: usize, node: usize, times: &[f64]) -> Result<Vec<f64>> {
        let (summary, grid, n_causes) =
            (self.ensemble.leaf(tree, node)?.1, self.grid(times)?, self.causes().len());
        let spared = |cause| {
            survival_at(aalen_johansen::steps(with_events(summary, n_causes), cause), &grid)
        };
        Ok((0..n_causes as u32).flat_map(spared).map(|spared| 1.0 - spared).collect())
    }

    /// The mean of [`Self::predict_incidence`] over the rows of `x`, with a feature set to each of
    /// `values` in turn. A level is given by its index in [`Self::levels`].
    pub fn partial_dependence(
        &self,
        x: &Table,
        feature: usize,
        values: &[f64],
        times: &[f64],
    ) -> Result<Vec<f64>> {
        let width = self.causes().len() * times.len();
        self.ensemble
            .partial_dependence(x, (feature, values), width, |pass| self.incidence(pass, times))
    }
}

impl CompetingRisksForest {
    pub(super) fn incidence(&self, pass: &Pass, times: &[f64]) -> Result<Vec<f64>> {
        let grid = self.grid(times)?;
        self.by_cause(pass, times.len(), |curves| {
            Ok(curves.at(Curve::Survival, &grid)?.into_iter().map(|spared| 1.0 - spared).collect())
        })
    }

    pub(super) fn hazards(&self, pass: &Pass, times: &[f64]) -> Result<Vec<f64>> {
        let grid = self.grid(times)?;
        self.by_cause(pass, times.len(), |curves| curves.at(Curve::CumulativeHazard, &grid))
    }

    pub(super) fn event_free(&self, pass: &Pass, times: &[f64]) -> Result<Vec<f64>> {
        self.curves(pass, None)?.at(Curve::Survival, &self.grid(times)?)
    }

    pub(super) fn time_lost(&self, pass: &Pass, horizon: f64) -> Result<Vec<f64>> {
        // NaN, for a row that no tree left out, must stay.
        let lost = |spared: f64| (horizon - spared).clamp(0.0, horizon);
        self.by_cause(pass, 1, |curves| {
            Ok(curves
                .restricted_mean(self.unique_times(), horizon)?
                .into_iter()
                .map(lost)
                .collect())
        })
    }

    fn survival_along(&self, x: &Table, times: &[f64], histories: &Histories) -> Result<Vec<f64>> {
        self.ensemble
            .with_pass(x, |pass| histories.survival(&self.curves(pass, None)?, &self.grid(times)?))
    }

    fn incidence_along(&self, x: &Table, times: &[f64], histories: &Histories) -> Result<Vec<f64>> {
        self.ensemble.with_pass(x, |pass| {
            let (event_free, grid) = (self.curves(pass, None)?, self.grid(times)?);
            self.by_cause(pass, times.len(), |curves| {
                histories.incidence(&curves, &event_free, &grid)
            })
        })
    }

    /// The risk of a cause at a node of the tree with this index.
    pub(super) fn leaf_risk<'a>(
        &'a self,
        pass: &'a Pass,
        cause: usize,
    ) -> Result<impl Fn(usize, usize) -> f64 + Sync + 'a> {
        require_cause(cause, self.causes().len())?;
        let risks = self.risks[cause].get_or_init(|| {
            let weights = self.details.times.event_times_from();
            pass.trees.iter().map(|tree| self.leaf_risks(tree, cause, &weights)).collect()
        });
        Ok(move |tree: usize, node: usize| risks[tree][pass.trees[tree].nodes[node].link as usize])
    }

    /// That of each of a tree's leaves, given how many event times there are from each time on.
    pub(super) fn leaf_risks(
        &self,
        tree: &Tree,
        cause: usize,
        event_times_from: &[f64],
    ) -> Vec<f64> {
        let risk = |summary: &[u8]| {
            if let Some(baseline) = &self.details.baseline {
                return baseline.relative_hazard(summary, cause);
            }
            let mut spared = 1.0;
            let rise = |step: kaplan_meier::Step| {
                (std::mem::replace(&mut spared, step.survival) - step.survival)
                    * event_times_from[step.time_rank as usize]
            };
            aalen_johansen::steps(counts::decode(summary, self.causes().len()), cause as u32)
                .map(rise)
                .sum()
        };
        (0..tree.n_leaves()).map(|leaf| risk(tree.summary(leaf))).collect()
    }

    /// A cause's incidence at `time` in each of a tree's leaves.
    #[cfg(feature = "python")]
    pub(crate) fn incidence_by_leaf(
        &self,
        tree: &Tree,
        cause: usize,
        time: f64,
    ) -> Result<Vec<f64>> {
        crate::survival::pooled::refuse_single_leaves(self.details.baseline.is_some())?;
        let mut spared = vec![0.0; tree.n_leaves()];
        leaf_curves(tree, self.causes().len(), Some(cause)).tabulate(
            &self.grid(&[time])?,
            &mut spared,
            1,
        );
        Ok(spared.iter().map(|spared| 1.0 - spared).collect())
    }

    pub(super) fn curves<'a>(
        &'a self,
        pass: &'a Pass,
        cause: Option<usize>,
    ) -> Result<CurvePass<'a>> {
        let n_causes = self.causes().len();
        require_cause(cause.unwrap_or(0), n_causes)?;
        let (cache, times) = (&self.curves[cause.unwrap_or(n_causes)], &self.details.times);
        let leaves = match self.details.baseline {
            Some(_) => Leaves::Pooled(Pool { times, n_causes, cause }),
            None => Leaves::Averaged(cache.get(pass, |tree| leaf_curves(tree, n_causes, cause))?),
        };
        Ok(CurvePass { pass, leaves })
    }

    /// Puts `width` values a row for each cause side by side.
    fn by_cause(
        &self,
        pass: &Pass,
        width: usize,
        values: impl Fn(CurvePass) -> Result<Vec<f64>>,
    ) -> Result<Vec<f64>> {
        let (n_causes, mut result) = (self.causes().len(), Vec::new());
        for cause in 0..n_causes {
            let (own, width) = (values(self.curves(pass, Some(cause))?)?, width.max(1));
            if cause == 0 {
                result = memory::matrix(own.len() / width, n_causes * width)?;
            }
            let places = result.chunks_mut(width).skip(cause).step_by(n_causes).flatten();
            places.zip(own).for_each(|(place, value)| *place = value);
        }
        Ok(result)
    }

    pub(super) fn grid(&self, times: &[f64]) -> Result<TimeGrid> {
        TimeGrid::new(times, &self.details.times)
    }
}

/// The curves of one cause, or of any.
pub(super) fn leaf_curves(tree: &Tree, n_causes: usize, cause: Option<usize>) -> Curves {
    let counts = |summary| counts::decode(summary, n_causes);
    match cause {
        Some(cause) => {
            Curves::new(tree, |summary| aalen_johansen::steps(counts(summary), cause as u32))
        }
        None => Curves::new(tree, |summary| {
            kaplan_meier::steps(aalen_johansen::any_cause(counts(summary)))
        }),
    }
}
