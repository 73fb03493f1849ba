//! Testing every column of a table.

use std::ops::Range;
use std::sync::OnceLock;

use super::adjusted::count_genotypes;
use super::analysis::Analysis;
use super::cohort::{Cohort, Tested};
use super::null_model::NullModel;
use super::profile::Profile;
use super::{MaxstatTest, TestOptions, Variance};
use crate::data::Table;
use crate::error::Result;
use crate::outcomes::events::Outcome;
use crate::outcomes::regression::NumericOutcome;
use crate::stats::multiplicity::false_discovery_rates;
use crate::stats::pvalue::{Formula, Permutational};
use crate::{job, parallel};

/// Up to this share of a variant's calls may be missing without a refit of the null model.
const FEW_MISSING: f64 = 0.1;

/// One column's result in [`maxstat_screen`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Screened {
    /// As in [`MaxstatTest`](crate::MaxstatTest).
    pub statistic: f64,
    /// As in [`MaxstatTest`](crate::MaxstatTest).
    pub cutpoint: f64,
    /// As in [`MaxstatTest`](crate::MaxstatTest).
    pub pvalue: f64,
    /// As in [`MaxstatTest`](crate::MaxstatTest).
    pub log_pvalue: f64,
    /// The p-value adjusted by Benjamini and Hochberg over the columns that could be tested.
    pub fdr: f64,
    /// The number of admissible cuts.
    pub n_cuts: usize,
    /// As in [`MaxstatTest`](crate::MaxstatTest).
    pub variance: Variance,
}

impl Screened {
    fn new(
        (statistic, cutpoint): (f64, f64),
        log_pvalue: f64,
        n_cuts: usize,
        variance: Variance,
    ) -> Self {
        let pvalue = libm::exp(log_pvalue);
        Self { statistic, cutpoint, pvalue, log_pvalue, fdr: f64::NAN, n_cuts, variance }
    }

    fn of_profile(profile: &Profile, log_pvalue: f64, variance: Variance) -> Self {
        let best = (profile.statistic, profile.cutpoints[profile.best]);
        Self::new(best, log_pvalue, profile.cutpoints.len(), variance)
    }

    fn of_test(test: MaxstatTest) -> Self {
        Self::new(
            (test.statistic, test.cutpoint),
            test.log_pvalue,
            test.cutpoints.len(),
            test.variance,
        )
    }

    pub(super) fn of_levels(
        chi_squared: f64,
        log_pvalue: f64,
        n_cuts: usize,
        variance: Variance,
    ) -> Self {
        Self::new((chi_squared.sqrt(), f64::NAN), log_pvalue, n_cuts, variance)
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
/// As that.
pub fn maxstat_screen_numeric(
    x: &Table,
    y: &NumericOutcome,
    options: &TestOptions,
) -> Result<Vec<Option<Screened>>> {
    screen(x, &Analysis::of_numbers(x.n_rows(), y, options)?)
}

fn screen(x: &Table, analysis: &Analysis) -> Result<Vec<Option<Screened>>> {
    let cohort =
        analysis.cohort(|_| true)?.map(|cohort| cohort.among(x.n_columns()).sharing_work());
    let shared = cohort.as_ref().map(Cohort::permutational).transpose()?.flatten();
    let screen = Screen { x, analysis, cohort: cohort.as_ref(), shared, model: OnceLock::new() };
    if cohort.is_none() {
        screen.model()?;
    }
    // Columns of a batch share their permutations, and their profiles are held at once.
    let batch = (x.n_columns() / (4 * rayon::current_num_threads()))
        .min((1 << 20) / x.n_rows())
        .clamp(1, 256);
    let batches =
        parallel::map(parallel::ranges(x.n_columns(), batch), |columns| screen.test(columns))?;
    let mut results: Vec<_> = batches.into_iter().flatten().collect();
    let pvalues: Vec<_> = results.iter().flatten().map(|result| result.pvalue).collect();
    results
        .iter_mut()
        .flatten()
        .zip(false_discovery_rates(&pvalues))
        .for_each(|(result, fdr)| result.fdr = fdr);
    Ok(results)
}

struct Screen<'a> {
    x: &'a Table<'a>,
    analysis: &'a Analysis<'a>,
    /// These are of all the rows, for the columns that have no missing values.
    cohort: Option<&'a Cohort<'a>>,
    shared: Option<Permutational<'a>>,
    model: OnceLock<Option<NullModel<'a>>>,
}

impl<'a> Screen<'a> {
    fn model(&self) -> Result<Option<&NullModel<'a>>> {
        if self.model.get().is_none() {
            self.model
                .set(self.analysis.null_model(|_| true, self.analysis.model_variance())?)
                .ok();
        }
        Ok(self.model.get().and_then(Option::as_ref))
    }

    fn test(&self, columns: Range<usize>) -> Result<Vec<Option<Screened>>> {
        let mut results = vec![None; columns.len()];
        let (mut values, mut permuted, mut formula) = (Vec::new(), Vec::new(), None);
        for (index, column) in columns.enumerate() {
            job::checkpoint()?;
            self.x.view(column).read_all(self.x.n_rows(), &mut values);
            if let Some(n_levels @ 3..) = self.x.schema.unordered_levels(column) {
                results[index] = self.test_levels(&values, n_levels)?;
                continue;
            }
            if let Some(cohort) = self.cohort {
                if has_missing(&values) {
                    results[index] = self.test_alone(&values)?;
                    continue;
                }
                match cohort.profile(&values) {
                    Tested::FollowUpDiffers => {}
                    Tested::NoCut => continue,
                    Tested::Done(profile) => {
                        permuted.push((index, profile));
                        continue;
                    }
                }
            }
            let formula = formula.get_or_insert_with(|| self.analysis.formula());
            results[index] = self.test_by_model(&values, formula)?;
        }
        if let Some(cohort) = self.cohort {
            let profiles: Vec<_> = permuted.iter().map(|(_, profile)| profile).collect();
            let log_pvalues = cohort.log_pvalues(self.shared.as_ref(), &profiles)?;
            for ((index, profile), log_pvalue) in permuted.iter().zip(log_pvalues) {
                results[*index] =
                    Some(Screened::of_profile(profile, log_pvalue, Variance::Permutation));
            }
        }
        results.iter().for_each(|_| job::advance());
        Ok(results)
    }

    fn test_alone(&self, values: &[f64]) -> Result<Option<Screened>> {
        Ok(self.analysis.test(values, self.x.n_columns())?.map(Screened::of_test))
    }

    fn test_levels(&self, codes: &[f64], n_levels: usize) -> Result<Option<Screened>> {
        match self.cohort.map(|cohort| cohort.test_levels(codes, n_levels)) {
            Some(Tested::Done(result)) => Ok(Some(result)),
            Some(Tested::NoCut) => Ok(None),
            _ => self
                .model()?
                .map_or(Ok(None), |model| model.test_levels(&model.data().select(codes))),
        }
    }

    fn test_by_model(&self, values: &[f64], formula: &Formula) -> Result<Option<Screened>> {
        let Some(model) = self.model()? else { return Ok(None) };
        let x = model.data().select(values);
        let is_mostly_called = |counts: [u32; 3]| {
            f64::from(counts.iter().sum::<u32>()) >= (1.0 - FEW_MISSING) * x.len() as f64
        };
        if has_missing(&x) && !count_genotypes(&x).is_some_and(is_mostly_called) {
            return self.test_alone(values);
        }
        Ok(model.profile(&x)?.map(|adjusted| {
            Screened::of_profile(
                &adjusted.profile,
                model.log_pvalue(&adjusted, formula),
                model.variance,
            )
        }))
    }
}

fn has_missing(values: &[f64]) -> bool {
    values.iter().fold(false, |any, value| any | value.is_nan())
}
