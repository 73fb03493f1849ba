//! The way by which each column of a screen is tested, with the work that the columns share.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::analysis::Analysis;
use super::null_model::NullModel;
use super::permuted::{Permuted, Verdict};
use super::profile::count_genotypes;
use super::projection::{Found, Projection, test_cuts};
use super::shortcut::{FEW_MISSING, is_close_enough, sensitivity};
use super::spread::varies_with_levels;
use super::{Screened, Variance};
use crate::data::{CallLayout, Carriers, Precise, RowNumbers, Table, Totals, View};
use crate::error::Result;
use crate::options::Scores;
use crate::regression::{Likelihood, Modelled, Observations, TiedEvents};
use crate::stats::pvalue::Permutational;
use crate::study::select;
use crate::{job, parallel};

/// So many variants share one reading of the rows' numbers.
const MOST_VARIANTS: usize = 128;
/// Only a hazard ratio that is this clear and this large is worth a model.
const CLEAR_PVALUE: f64 = 0.001;
const LARGE_LOG_RATIO: f64 = 0.5;
const SMALL_STRATUM: usize = 50;

pub(super) struct ColumnTests<'a> {
    x: &'a Table<'a>,
    analysis: &'a Analysis<'a>,
    /// These are of all the rows, for the columns that have no missing values.
    permuted: Option<&'a Permuted<'a>>,
    shared: Option<Permutational<'a>>,
    layout: CallLayout<'a>,
    /// Each of the rest is made when the first column needs it.
    row_numbers: OnceLock<((RowNumbers, Precise), f64)>,
    /// The null model with the design's variance, and the one for numbers of unequal spread.
    models: [OnceLock<Option<NullModel<'a>>>; 2],
    projections: [OnceLock<Option<Projection>>; 2],
}

/// A column's result, if it has a cut; or the test that it still needs.
#[derive(Clone, PartialEq)]
enum Stage {
    Done(Option<Screened>),
    Untested,
    ByModel { is_uneven: bool },
}

/// Makes a shared value once. Threads that need it at the same time each make it, and none waits, as it
/// may be made by a parallel loop.
fn shared<T>(slot: &OnceLock<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    if let Some(value) = slot.get() {
        return Ok(value);
    }
    let value = make()?;
    Ok(slot.get_or_init(|| value))
}

impl<'a> ColumnTests<'a> {
    pub fn new(
        x: &'a Table<'a>,
        analysis: &'a Analysis<'a>,
        permuted: Option<&'a Permuted<'a>>,
    ) -> Result<Self> {
        let shared = permuted.map(Permuted::permutational).transpose()?.flatten();
        let (layout, (row_numbers, models, projections)) = (CallLayout::new(x), Default::default());
        Ok(Self { x, analysis, permuted, shared, layout, row_numbers, models, projections })
    }

    pub fn run(&self) -> Result<Vec<Option<Screened>>> {
        let n_columns = self.x.n_columns();
        if self.analysis.options.design.treatment.is_some() {
            return parallel::map(0..n_columns, |column| self.test_with_treatment(column));
        }
        if self.permuted.is_none() {
            self.model(false)?;
        }
        // The first column makes what the others share, which each thread would otherwise make too.
        let first = usize::from(self.analysis.may_approximate() && n_columns > MOST_VARIANTS);
        let batch = (n_columns / (4 * rayon::current_num_threads())).clamp(1, MOST_VARIANTS);
        let mut results = self.test(0..first)?;
        let rest = parallel::ranges(n_columns - first, batch)
            .map(|own| own.start + first..own.end + first);
        results.extend(parallel::map(rest, |columns| self.test(columns))?.into_iter().flatten());
        Ok(results)
    }

    /// The null model with the design's variance, if a column needed it.
    pub fn fitted_model(&self) -> Option<&NullModel<'a>> {
        self.models[0].get()?.as_ref()
    }

    fn model(&self, is_uneven: bool) -> Result<Option<&NullModel<'a>>> {
        let make = || self.analysis.null_model(|_| true, self.analysis.method(is_uneven));
        Ok(shared(&self.models[usize::from(is_uneven)], make)?.as_ref())
    }

    fn projection(&self, is_uneven: bool) -> Result<Option<(&NullModel<'a>, &Projection)>> {
        let model = self.model(is_uneven)?.filter(|_| self.analysis.may_approximate());
        let make = || model.map_or(Ok(None), |model| Projection::new(model, &self.layout));
        Ok(model.zip(shared(&self.projections[usize::from(is_uneven)], make)?.as_ref()))
    }

    fn test(&self, columns: Range<usize>) -> Result<Vec<Option<Screened>>> {
        let mut stages = vec![Stage::Untested; columns.len()];
        let mut frequencies = vec![None; columns.len()];
        if self.analysis.may_approximate() && self.shared.is_none() {
            self.test_variants(columns.start, &mut stages, &mut frequencies)?;
        }
        if let Some(permuted) = self.permuted {
            // Columns share their permutations, so their profiles are held at once.
            let batch = ((1 << 20) / self.x.n_rows()).max(1);
            for (own, first) in stages.chunks_mut(batch).zip(columns.clone().step_by(batch)) {
                self.test_by_permutation(permuted, first, own)?;
            }
        }
        let mut results = Vec::new();
        for ((column, mut stage), frequency) in columns.clone().zip(stages).zip(frequencies) {
            let mut result = loop {
                job::checkpoint()?;
                stage = match (stage, n_levels(self.x, column)) {
                    (Stage::Done(result), _) => break result,
                    (_, Some(n)) => break self.test_levels(column, n)?,
                    (Stage::Untested, _) => self.test_by_model(column, false)?,
                    (Stage::ByModel { is_uneven }, _) => self.test_by_model(column, is_uneven)?,
                };
            };
            if let (Some(result), View::Packed { .. }) = (&mut result, self.x.view(column)) {
                result.frequency = frequency.or_else(|| self.frequency(column));
            }
            result.iter_mut().try_for_each(|own| self.refine_effect(column, own))?;
            results.push(result);
            job::advance();
        }
        self.x.release(columns);
        Ok(results)
    }

    /// The model holds the column's own effect, so the columns share nothing.
    fn test_with_treatment(&self, column: usize) -> Result<Option<Screened>> {
        job::checkpoint()?;
        let (values, analysis) = (self.x.values(column), self.analysis);
        let mut result = None;
        if n_levels(self.x, column).is_none() {
            result = analysis.test(&values)?.map(|tested| tested.found);
        } else if let Some(model) = analysis.model_for((&values, true), analysis.method(false))? {
            result = model.test_levels(&select(&values, &model.study.rows))?;
        }
        if let (Some(result), View::Packed { .. }) = (&mut result, self.x.view(column)) {
            result.frequency = self.frequency(column);
        }
        self.x.release(column..column + 1);
        job::advance();
        Ok(result)
    }

    /// Permutations do not see that a group at high risk soon has few rows left, and in small strata their
    /// variance is no information. Either understates an effect, so a model then gives it.
    fn refine_effect(&self, column: usize, found: &mut Screened) -> Result<()> {
        let is_permuted = found.variance == Variance::Permutation;
        if !is_permuted || found.direction == 0 || self.analysis.peers.is_rough {
            return Ok(());
        }
        let is_strong =
            found.pvalue < CLEAR_PVALUE && libm::log(found.effect).abs() > LARGE_LOG_RATIO;
        let are_small = |own: &NullModel| own.study.n_strata * SMALL_STRATUM > own.study.len();
        let has_small_strata = self.fitted_model().is_some_and(are_small);
        let is_needed =
            has_small_strata || (is_strong && matches!(self.analysis.y, Modelled::Events(_)));
        if is_needed && let Some(model) = self.model(has_small_strata)? {
            let x = select(&self.x.values(column), &model.study.rows);
            found.effect =
                model.comparison_at(&x, found.cutpoint)?.map_or(found.effect, |own| own.effect);
        }
        Ok(())
    }

    fn frequency(&self, column: usize) -> Option<f64> {
        let [none, one, two] =
            count_genotypes(&select(&self.x.values(column), &self.analysis.rows))?.map(f64::from);
        Some((one / 2.0 + two) / (none + one + two))
    }

    /// Tests the columns of genotypes, from `first` on, by the totals of their carriers.
    fn test_variants(
        &self,
        first: usize,
        stages: &mut [Stage],
        frequencies: &mut [Option<f64>],
    ) -> Result<()> {
        let mut buffer = Vec::new();
        let ordered = (0..stages.len()).filter(|index| n_levels(self.x, first + index).is_none());
        let packed = Vec::from_iter(ordered.filter_map(|index| {
            Some((index, self.layout.calls(self.x.view(first + index), &mut buffer)?))
        }));
        let carriers = |is_wanted: &dyn Fn(usize) -> bool| -> (Vec<_>, Vec<_>) {
            let wanted = packed.iter().filter(|own| is_wanted(own.0));
            wanted.map(|(index, bytes)| (*index, Carriers::new(bytes))).unzip()
        };
        let n_rows = self.analysis.rows.len() as f64;
        if let Some(permuted) = self.permuted.filter(|_| !packed.is_empty()) {
            let make = || Ok((permuted.row_numbers(&self.layout)?, self.drift_of_scores()));
            let ((numbers, whole), drift) = shared(&self.row_numbers, make)?;
            let (indices, variants) = carriers(&|_| true);
            for (&index, own) in
                indices.iter().zip(variants.iter().zip(&numbers.totals(&variants)?))
            {
                frequencies[index] = Some(frequency(own, n_rows));
                stages[index] =
                    self.test_variant_by_permutation(permuted, first + index, own, whole, *drift)?;
            }
        } else {
            packed.iter().for_each(|own| stages[own.0] = Stage::ByModel { is_uneven: false });
        }
        for is_uneven in [false, true] {
            let (indices, variants) = carriers(&|at| stages[at] == Stage::ByModel { is_uneven });
            let projection = if variants.is_empty() { None } else { self.projection(is_uneven)? };
            let Some((model, projection)) = projection else { continue };
            let (totals, mut raw_scores) = (projection.numbers.totals(&variants)?, Vec::new());
            for (&index, own) in indices.iter().zip(variants.iter().zip(&totals)) {
                job::checkpoint()?;
                frequencies[index] = Some(frequency(own, n_rows));
                if let Some(found) = projection.test_variant(model, own, &mut raw_scores) {
                    stages[index] = self.after_model(first + index, model, found, is_uneven);
                }
            }
        }
        Ok(())
    }

    /// It stays untested if leaving out the missing calls could change the other rows' scores too much.
    fn test_variant_by_permutation(
        &self,
        permuted: &Permuted,
        column: usize,
        (variant, groups): (&Carriers, &[Totals; 3]),
        whole: &Precise,
        drift: f64,
    ) -> Result<Stage> {
        let (share, of_missing) = Permuted::weight_of(whole, &groups[2].precise);
        if share > FEW_MISSING {
            return Ok(Stage::Untested);
        }
        let (called, verdict) = permuted.profile_of_variant(whole, variant, groups);
        let profile = match verdict {
            Verdict::Done(found) => found,
            Verdict::NoCut => return Ok(Stage::Done(None)),
            Verdict::FollowUpDiffers if share > 0.0 => return Ok(Stage::Untested),
            Verdict::FollowUpDiffers => return Ok(Stage::ByModel { is_uneven: false }),
        };
        let (log_pvalue, z) = (called.log_pvalues(None, &[&profile])?[0], profile.statistic);
        // The change is three standard deviations of chance, and a part that grows with the effect. Both are
        // larger if the calls are missing for a reason that goes with the outcome.
        let change = share.sqrt()
            * (3.0 * drift.sqrt() + z * drift.min(2.0 / whole[0]).sqrt())
            * (of_missing / 2.5).max(1.0);
        if !is_close_enough(log_pvalue, change * sensitivity(z)) {
            return Ok(Stage::Untested);
        }
        let found = Screened::of_profile(&profile, log_pvalue, Variance::Permutation);
        Ok(self.unless_uneven(column, found, None))
    }

    /// The variance of the change in a statistic when the rows are scored again without a few of them, for
    /// each share of the rows that is left out.
    fn drift_of_scores(&self) -> f64 {
        let Analysis { y, options, rows, .. } = self.analysis;
        match (y, self.analysis.study(|_| true)) {
            (Modelled::Events(_), Some(study)) => {
                let data = Arc::new(Observations::new(*y, study));
                let hazard = Likelihood::new(&data, &vec![0.0; rows.len()], TiedEvents::Breslow)
                    .total_hazard();
                (hazard / data.limiting_size().max(1.0) - 1.0 / rows.len() as f64).max(0.0)
            }
            (Modelled::Numbers(_), _) if options.scores == Scores::Ranks => 2.0 / rows.len() as f64,
            _ => 0.0,
        }
    }

    fn test_by_permutation(
        &self,
        permuted: &Permuted,
        first: usize,
        stages: &mut [Stage],
    ) -> Result<()> {
        let mut waiting = Vec::new();
        for (stage, column) in stages.iter_mut().zip(first..) {
            job::checkpoint()?;
            if !matches!(stage, Stage::Untested) || n_levels(self.x, column).is_some() {
                continue;
            }
            let values = self.x.values(column);
            let is_missing = |any, &row: &u32| any | values[row as usize].is_nan();
            if self.analysis.rows.iter().fold(false, is_missing) {
                *stage = self.test_alone(&values)?;
                continue;
            }
            match permuted.profile(&values) {
                Verdict::FollowUpDiffers => {}
                Verdict::NoCut => *stage = Stage::Done(None),
                Verdict::Done(profile) => waiting.push((column, profile)),
            }
        }
        let profiles = Vec::from_iter(waiting.iter().map(|own| &own.1));
        let log_pvalues = permuted.log_pvalues(self.shared.as_ref(), &profiles)?;
        for ((column, profile), log_pvalue) in waiting.iter().zip(log_pvalues) {
            let found = Screened::of_profile(profile, log_pvalue, Variance::Permutation);
            stages[column - first] = self.unless_uneven(*column, found, None);
        }
        Ok(())
    }

    /// A result of this `model`, if any, stands unless the outcome's spread calls for the robust variance.
    fn unless_uneven(&self, column: usize, found: Screened, model: Option<&NullModel>) -> Stage {
        let is_uneven = self.analysis.may_need_robust(found.pvalue, model)
            && self.analysis.spread_varies(&self.x.values(column), model);
        if is_uneven { Stage::ByModel { is_uneven } } else { Stage::Done(Some(found)) }
    }

    fn after_model(
        &self,
        column: usize,
        model: &NullModel,
        found: Found,
        is_uneven: bool,
    ) -> Stage {
        let Some((adjusted, log_pvalue)) = found else { return Stage::Done(None) };
        let found = Screened::of_profile(&adjusted.profile, log_pvalue, model.variance);
        if is_uneven {
            return Stage::Done(Some(found));
        }
        self.unless_uneven(column, found, Some(model))
    }

    fn test_alone(&self, values: &[f64]) -> Result<Stage> {
        Ok(Stage::Done(self.analysis.test(values)?.map(|tested| tested.found)))
    }

    fn test_levels(&self, column: usize, n_levels: usize) -> Result<Option<Screened>> {
        let codes = &self.x.values(column);
        let by_model = |is_uneven| {
            let test = |model: &NullModel| model.test_levels(&select(codes, &model.study.rows));
            self.model(is_uneven)?.map_or(Ok(None), test)
        };
        let (found, model) = match self.permuted.map(|own| own.test_levels(codes, n_levels)) {
            Some(Verdict::Done(result)) => (Some(result), None),
            Some(Verdict::NoCut) => return Ok(None),
            _ => (by_model(false)?, self.model(false)?),
        };
        let is_doubtful = |own: &Screened| self.analysis.may_need_robust(own.pvalue, model);
        if found.as_ref().is_some_and(is_doubtful) {
            let (values, rows) = self.analysis.errors(model);
            if varies_with_levels(&values, &select(codes, rows)) {
                return by_model(true);
            }
        }
        Ok(found)
    }

    fn test_by_model(&self, column: usize, is_uneven: bool) -> Result<Stage> {
        let Some(model) = self.model(is_uneven)? else { return Ok(Stage::Done(None)) };
        let values = self.x.values(column);
        let x = select(&values, &model.study.rows);
        let is_mostly_called = |counts: [u32; 3]| {
            f64::from(counts.iter().sum::<u32>()) >= (1.0 - FEW_MISSING) * x.len() as f64
        };
        let is_nearly_complete = || count_genotypes(&x).is_some_and(is_mostly_called);
        if has_missing(&x) && (!is_nearly_complete() || model.must_leave_out_missing(&x)) {
            return self.test_alone(&values);
        }
        let projection =
            if model.variance == Variance::Robust { self.projection(is_uneven)? } else { None };
        let found = test_cuts(model, projection.map(|own| own.1), &x)?;
        Ok(self.after_model(column, model, found, is_uneven))
    }
}

/// A column's number of levels, if it has more than two unordered ones.
pub(super) fn n_levels(x: &Table, column: usize) -> Option<usize> {
    x.schema.unordered_levels(column).filter(|&n_levels| n_levels > 2)
}

/// The frequency of the counted allele. The first precise total of a group is its size.
fn frequency((variant, groups): (&Carriers, &[Totals; 3]), n_rows: f64) -> f64 {
    let [first, second, missing] = groups.each_ref().map(|own| own.precise[0]);
    let (n_called, [a, b, _]) = (n_rows - missing, variant.calls.map(|call| call as f64));
    (a * first + b * second + variant.commonest() as f64 * (n_called - first - second))
        / (2.0 * n_called)
}

fn has_missing(values: &[f64]) -> bool {
    values.iter().fold(false, |any, value| any | value.is_nan())
}
