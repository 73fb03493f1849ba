//! Testing every column of a table.

use std::ops::Range;

use crate::parallel;

use super::TestOptions;
use super::cohort::{Cohort, Profile};
use crate::data::Table;
use crate::error::Result;
use crate::job;
use crate::outcomes::events::Outcome;
use crate::outcomes::regression::NumericOutcome;
use crate::stats::multiplicity::false_discovery_rates;
use crate::stats::pvalue::Permutational;
use crate::tree::Target;

/// From this many columns on, it pays to share the recursions of their exact Gauss p-values.
const MANY_COLUMNS: usize = 40;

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
}

/// [`maxstat_test`](crate::maxstat_test) for every column, in parallel. A column with no admissible
/// cut gives `None`. The cutpoint of an ordinal column is the index of a level.
///
/// With 40 columns or more, exact Gauss p-values have a relative error of up to 10⁻³.
///
/// A column with more than two unordered levels gets the forest's K-sample test, in which missing is
/// a level. Its statistic is the root of that χ², and its cutpoint NaN.
///
/// # Errors
/// If an option is out of range, or the lengths differ.
pub fn maxstat_screen(
    x: &Table,
    y: &Outcome,
    options: &TestOptions,
) -> Result<Vec<Option<Screened>>> {
    screen(x, &options.target(x.n_rows(), y)?, options)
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
    screen(x, &options.target(x.n_rows(), y)?, options)
}

fn screen(x: &Table, target: &dyn Target, options: &TestOptions) -> Result<Vec<Option<Screened>>> {
    let mut everyone = Cohort::new(target, |_| true, options)?;
    if x.n_columns() >= MANY_COLUMNS {
        everyone.share_work();
    }
    let screen =
        Screen { x, options, target, everyone: &everyone, shared: everyone.permutational()? };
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
    options: &'a TestOptions,
    target: &'a dyn Target,
    everyone: &'a Cohort<'a>,
    shared: Option<Permutational<'a>>,
}

impl Screen<'_> {
    fn test(&self, columns: Range<usize>) -> Result<Vec<Option<Screened>>> {
        let mut results = vec![None; columns.len()];
        let (mut values, mut complete) = (Vec::new(), Vec::new());
        for (index, column) in columns.enumerate() {
            job::checkpoint()?;
            self.x.view(column).read_all(self.x.n_rows(), &mut values);
            if let Some(n_levels @ 3..) = self.x.schema.unordered_levels(column) {
                results[index] = self.everyone.test_levels(&values, n_levels);
                continue;
            }
            if !values.iter().fold(false, |any, value| any | value.is_nan()) {
                complete.extend(self.everyone.profile(&values).map(|profile| (index, profile)));
                continue;
            }
            let observed = Cohort::new(self.target, |row| !values[row].is_nan(), self.options)?;
            if let Some(profile) = observed.profile(&values) {
                let log_pvalue =
                    observed.log_pvalues(observed.permutational()?.as_ref(), &[&profile])?[0];
                results[index] = Some(screened(&profile, log_pvalue));
            }
        }
        let profiles: Vec<_> = complete.iter().map(|(_, profile)| profile).collect();
        for ((index, profile), log_pvalue) in
            complete.iter().zip(self.everyone.log_pvalues(self.shared.as_ref(), &profiles)?)
        {
            results[*index] = Some(screened(profile, log_pvalue));
        }
        results.iter().for_each(|_| job::advance());
        Ok(results)
    }
}

fn screened(profile: &Profile, log_pvalue: f64) -> Screened {
    let Profile { statistic, cutpoint, .. } = *profile;
    Screened {
        statistic,
        cutpoint,
        pvalue: libm::exp(log_pvalue),
        log_pvalue,
        fdr: f64::NAN,
        n_cuts: profile.cutpoints.len(),
    }
}
