//! Testing every column of a table.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::adjusted::count_genotypes;
use super::analysis::{Analysis, Tested};
use super::null_model::NullModel;
use super::permuted::{Permuted, Verdict};
use super::profile::{LevelsTest, Profile};
use super::spread::varies_with_levels;
use super::{MaxstatTest, TestOptions, Variance};
use crate::data::Table;
use crate::error::Result;
use crate::events::Outcome;
use crate::models::NumericOutcome;
use crate::regression::{Adjustment, Modelled};
use crate::stats::multiplicity::false_discovery_rates;
use crate::stats::pvalue::{Approximation, Permutational};
use crate::study::{Doubt, SIGNIFICANT, select};
use crate::{job, parallel};

/// Up to this share of a variant's calls may be missing without a refit of the null model.
const FEW_MISSING: f64 = 0.1;
/// A screen of more columns than this relies on far tails, which are normal only with so many events.
const FEW_COLUMNS: usize = 20;
const EVENTS_FOR_NORMAL_TAILS: usize = 50;

/// One column's result in [`maxstat_screen`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Screened {
    /// The largest standardised statistic over the cuts.
    pub statistic: f64,
    /// The largest value in the lower group, as in [`MaxstatTest::cutpoint`].
    pub cutpoint: f64,
    /// The p-value, corrected for the search over the cuts.
    pub pvalue: f64,
    /// Its log, which does not underflow.
    pub log_pvalue: f64,
    /// The p-value adjusted by Benjamini and Hochberg over the columns that could be tested.
    pub fdr: f64,
    /// The number of admissible cuts.
    pub n_cuts: usize,
    /// The variance that was used, which is never `Auto`.
    pub variance: Variance,
    /// The model of the covariates that was used. It is never `Auto`, and `None` without covariates.
    pub adjustment: Option<Adjustment>,
    /// What is doubtful in the screen. All its columns share one list.
    pub doubts: Arc<[Doubt]>,
}

impl Screened {
    fn new(
        statistic: f64,
        cutpoint: f64,
        log_pvalue: f64,
        n_cuts: usize,
        variance: Variance,
    ) -> Self {
        let (pvalue, fdr, (adjustment, doubts)) =
            (libm::exp(log_pvalue), f64::NAN, Default::default());
        Self { statistic, cutpoint, pvalue, log_pvalue, fdr, n_cuts, variance, adjustment, doubts }
    }

    fn of_profile(profile: &Profile, log_pvalue: f64, variance: Variance) -> Self {
        let Profile { statistic, ref cutpoints, best, .. } = *profile;
        Self::new(statistic, cutpoints[best], log_pvalue, cutpoints.len(), variance)
    }

    fn of_test(Tested { test, .. }: Tested) -> Self {
        let MaxstatTest { statistic, cutpoint, log_pvalue, variance, adjustment, .. } = test;
        Self {
            adjustment,
            ..Self::new(statistic, cutpoint, log_pvalue, test.cutpoints.len(), variance)
        }
    }

    fn of_levels(test: LevelsTest) -> Self {
        Self::new(test.chi_squared.sqrt(), f64::NAN, test.log_pvalue, test.n_cuts, test.variance)
    }
}

/// [`maxstat_test`](crate::maxstat_test) for every column, in parallel. A column with no admissible
/// cut gives `None`. The cutpoint of an ordinal column is the index of a level.
///
/// With 40 columns or more, exact Gauss p-values have a relative error of up to 10⁻³.
///
/// A column with more than two unordered levels gets the forest's K-sample test, in which missing is
/// a level. Its statistic is the root of that χ², and its cutpoint NaN.
///
/// Where the test needs a model, it is fitted once. If up to a tenth of a column of 0, 1 and 2 is
/// missing, those rows get a term of their own in it, which is nearly the same as leaving them out.
///
/// # Errors
/// If an option is out of range, or the lengths differ.
pub fn maxstat_screen(
    x: &Table,
    y: &Outcome,
    options: &TestOptions,
) -> Result<Vec<Option<Screened>>> {
    screen(x, &Analysis::of_events(x.n_rows(), y, options)?)
}

/// [`maxstat_screen`] with the test of [`maxstat_test_numeric`](crate::maxstat_test_numeric).
///
/// # Errors
/// It fails for the same reasons as the function for times to events.
pub fn maxstat_screen_numeric(
    x: &Table,
    y: &NumericOutcome,
    options: &TestOptions,
) -> Result<Vec<Option<Screened>>> {
    screen(x, &Analysis::of_numbers(x.n_rows(), y, options)?)
}

fn screen(x: &Table, analysis: &Analysis) -> Result<Vec<Option<Screened>>> {
    let permuted =
        analysis.permuted(|_| true)?.map(|permuted| permuted.among(x.n_columns()).sharing_work());
    let shared = permuted.as_ref().map(Permuted::permutational).transpose()?.flatten();
    let screen =
        Screen { x, analysis, permuted: permuted.as_ref(), shared, models: Default::default() };
    if permuted.is_none() {
        screen.model(false)?;
    }
    // Columns of a batch share their permutations, and their profiles are held at once.
    let batch = (x.n_columns() / (4 * rayon::current_num_threads()))
        .min((1 << 20) / x.n_rows())
        .clamp(1, 256);
    let batches =
        parallel::map(parallel::ranges(x.n_columns(), batch), |columns| screen.test(columns))?;
    let mut results: Vec<_> = batches.into_iter().flatten().collect();
    let pvalues: Vec<_> = results.iter().flatten().map(|result| result.pvalue).collect();
    let rates = false_discovery_rates(&pvalues);
    let is_found = |(own, &rate): (&Screened, &f64)| {
        rate <= SIGNIFICANT && own.variance == Variance::Permutation
    };
    let is_in_tail =
        results.len() > FEW_COLUMNS && results.iter().flatten().zip(&rates).any(is_found);
    let thin = thin_tails(analysis).filter(|_| is_in_tail);
    let model = screen.models[0].get().and_then(Option::as_ref);
    let tested = (0..results.len()).filter(|&column| results[column].is_some()).zip(&rates);
    let found = tested.filter(|own| {
        *own.1 <= SIGNIFICANT && x.schema.unordered_levels(own.0).is_none_or(|n| n < 3)
    });
    let of_follow_up = analysis.doubt_of_follow_up(found.map(|(column, _)| {
        let mut values = Vec::new();
        x.view(column).read_all(x.n_rows(), &mut values);
        values
    }));
    let doubts = Arc::from_iter(
        analysis.doubts(|_| true, model).into_iter().chain(thin).chain(of_follow_up),
    );
    let adjustment = model.and_then(|model| analysis.adjustment_of(model));
    for (result, fdr) in results.iter_mut().flatten().zip(rates) {
        (result.fdr, result.doubts) = (fdr, Arc::clone(&doubts));
        result.adjustment = result.adjustment.or(adjustment);
    }
    Ok(results)
}

/// The settings that reproduce R keep its normal tail, which few events make far too thin.
fn thin_tails(Analysis { options, y, .. }: &Analysis) -> Option<Doubt> {
    let n_events = match y {
        Modelled::Events(y) => y.event().iter().filter(|&&event| event).count(),
        Modelled::Cases(y) => [0.0, 1.0]
            .map(|class| y.iter().filter(|&&own| own == class).count())
            .into_iter()
            .min()?,
        Modelled::Numbers(_) => return None,
    };
    let is_default = (options.variance, options.ties, options.pvalue) == Default::default();
    let is_normal = !is_default && !options.pvalue.permutes() && options.design.strata.is_none();
    (is_normal && n_events < EVENTS_FOR_NORMAL_TAILS).then_some(Doubt::ThinTails { n_events })
}

struct Screen<'a> {
    x: &'a Table<'a>,
    analysis: &'a Analysis<'a>,
    /// These are of all the rows, for the columns that have no missing values.
    permuted: Option<&'a Permuted<'a>>,
    shared: Option<Permutational<'a>>,
    /// The null model with the design's variance, and the one for numbers of unequal spread.
    models: [OnceLock<Option<NullModel<'a>>>; 2],
}

impl<'a> Screen<'a> {
    fn model(&self, is_uneven: bool) -> Result<Option<&NullModel<'a>>> {
        let model = &self.models[usize::from(is_uneven)];
        if model.get().is_none() {
            model.set(self.analysis.null_model(|_| true, self.analysis.method(is_uneven))?).ok();
        }
        Ok(model.get().and_then(Option::as_ref))
    }

    fn test(&self, columns: Range<usize>) -> Result<Vec<Option<Screened>>> {
        let mut results = vec![None; columns.len()];
        let (mut values, mut waiting, mut formula) = (Vec::new(), Vec::new(), None);
        for (index, column) in columns.clone().enumerate() {
            job::checkpoint()?;
            self.x.view(column).read_all(self.x.n_rows(), &mut values);
            if let Some(n_levels @ 3..) = self.x.schema.unordered_levels(column) {
                results[index] = self.test_levels(&values, n_levels)?.map(Screened::of_levels);
                continue;
            }
            if let Some(permuted) = self.permuted {
                if has_missing(&values) {
                    results[index] = self.test_alone(&values)?;
                    continue;
                }
                match permuted.profile(&values) {
                    Verdict::FollowUpDiffers => {}
                    Verdict::NoCut => continue,
                    Verdict::Done(profile) => {
                        waiting.push((index, profile));
                        continue;
                    }
                }
            }
            let formula = formula.get_or_insert_with(|| self.analysis.formula());
            results[index] = self.test_by_model(&values, formula, false)?;
        }
        if let Some(permuted) = self.permuted {
            let profiles: Vec<_> = waiting.iter().map(|(_, profile)| profile).collect();
            let log_pvalues = permuted.log_pvalues(self.shared.as_ref(), &profiles)?;
            for ((index, profile), log_pvalue) in waiting.iter().zip(log_pvalues) {
                let found = Screened::of_profile(profile, log_pvalue, Variance::Permutation);
                let is_doubtful = self.analysis.may_need_robust(found.pvalue, None);
                results[*index] = Some(found);
                if is_doubtful {
                    self.x.view(columns.start + index).read_all(self.x.n_rows(), &mut values);
                    if self.analysis.spread_varies(&values, None) {
                        let formula = formula.get_or_insert_with(|| self.analysis.formula());
                        results[*index] = self.test_by_model(&values, formula, true)?;
                    }
                }
            }
        }
        results.iter().for_each(|_| job::advance());
        Ok(results)
    }

    fn test_alone(&self, values: &[f64]) -> Result<Option<Screened>> {
        Ok(self.analysis.test(values, self.x.n_columns())?.map(Screened::of_test))
    }

    fn test_levels(&self, codes: &[f64], n_levels: usize) -> Result<Option<LevelsTest>> {
        let by_model = |is_uneven| {
            let test = |model: &NullModel| model.test_levels(&select(codes, &model.study.rows));
            self.model(is_uneven)?.map_or(Ok(None), test)
        };
        let (found, model) = match self.permuted.map(|own| own.test_levels(codes, n_levels)) {
            Some(Verdict::Done(result)) => (Some(result), None),
            Some(Verdict::NoCut) => return Ok(None),
            _ => (by_model(false)?, self.model(false)?),
        };
        let is_doubtful =
            |own: &LevelsTest| self.analysis.may_need_robust(libm::exp(own.log_pvalue), model);
        if found.as_ref().is_some_and(is_doubtful) {
            let (values, rows) = self.analysis.errors(model);
            if varies_with_levels(&values, &select(codes, rows)) {
                return by_model(true);
            }
        }
        Ok(found)
    }

    fn test_by_model(
        &self,
        values: &[f64],
        formula: &Approximation,
        is_uneven: bool,
    ) -> Result<Option<Screened>> {
        let Some(model) = self.model(is_uneven)? else { return Ok(None) };
        let x = select(values, &model.study.rows);
        let is_mostly_called = |counts: [u32; 3]| {
            f64::from(counts.iter().sum::<u32>()) >= (1.0 - FEW_MISSING) * x.len() as f64
        };
        if has_missing(&x) && !count_genotypes(&x).is_some_and(is_mostly_called) {
            return self.test_alone(values);
        }
        let Some(adjusted) = model.profile(&x)? else { return Ok(None) };
        let log_pvalue = model.log_pvalue(&adjusted, formula);
        let found = Screened::of_profile(&adjusted.profile, log_pvalue, model.variance);
        if !is_uneven
            && self.analysis.may_need_robust(found.pvalue, Some(model))
            && self.analysis.spread_varies(values, Some(model))
        {
            return self.test_by_model(values, formula, true);
        }
        Ok(Some(found))
    }
}

fn has_missing(values: &[f64]) -> bool {
    values.iter().fold(false, |any, value| any | value.is_nan())
}
