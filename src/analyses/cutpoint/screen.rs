//! Testing every column of a table.

use std::sync::Arc;

use super::analysis::Analysis;
use super::columns::{ColumnTests, n_levels};
use super::{Screened, TestOptions, Variance};
use crate::data::Table;
use crate::error::{Error, Result};
use crate::events::Outcome;
use crate::models::NumericOutcome;
use crate::regression::Modelled;
use crate::stats::multiplicity::false_discovery_rates;
use crate::study::{Doubt, SIGNIFICANT};

/// A screen of more columns than this relies on far tails, which are normal only with so many events.
const FEW_COLUMNS: usize = 20;
const EVENTS_FOR_NORMAL_TAILS: usize = 50;
/// A column goes with the treatment if its p-value, times the number of columns, is below this.
const NOT_BY_CHANCE: f64 = 1e-4;

/// [`maxstat_test`](crate::maxstat_test) for every column, in parallel. A column with no admissible
/// cut gives `None`. The cutpoint of an ordinal column is the index of a level.
///
/// With several columns and 500 rows or more, a p-value below 0.01 is within 1 % of the single test's, and
/// a larger one within 10 %. In a smaller study they agree to 0.1 %.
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
    with_doubt_of_confounding(x, Analysis::of_events(x.n_rows(), y, options)?)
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
    with_doubt_of_confounding(x, Analysis::of_numbers(x.n_rows(), y, options)?)
}

fn with_doubt_of_confounding(x: &Table, analysis: Analysis) -> Result<Vec<Option<Screened>>> {
    let (doubt, mut results) = (doubt_of_confounding(x, analysis.options)?, screen(x, analysis)?);
    if let (Some(doubt), Some(first)) = (doubt, results.iter().flatten().next()) {
        let doubts = Arc::from_iter(first.doubts.iter().cloned().chain([doubt]));
        results.iter_mut().flatten().for_each(|own| own.doubts = Arc::clone(&doubts));
    }
    Ok(results)
}

pub(in crate::analyses) fn screen(x: &Table, analysis: Analysis) -> Result<Vec<Option<Screened>>> {
    let analysis = &analysis.among(x.n_columns());
    let permuted = analysis.permuted(|_| true)?;
    let tests = ColumnTests::new(x, analysis, permuted.as_ref())?;
    let mut results = tests.run()?;
    let pvalues: Vec<_> = results.iter().flatten().map(|result| result.pvalue).collect();
    let rates = false_discovery_rates(&pvalues);
    let is_found = |(own, &rate): (&Screened, &f64)| {
        rate <= SIGNIFICANT && own.variance == Variance::Permutation
    };
    let is_in_tail =
        results.len() > FEW_COLUMNS && results.iter().flatten().zip(&rates).any(is_found);
    let thin = thin_tails(analysis).filter(|_| is_in_tail);
    let model = tests.fitted_model();
    let tested = (0..results.len()).filter(|&column| results[column].is_some()).zip(&rates);
    let found =
        tested.filter(|&(column, &rate)| rate <= SIGNIFICANT && n_levels(x, column).is_none());
    let of_follow_up = analysis.doubt_of_follow_up(found.map(|(column, _)| x.values(column)));
    let of_design = analysis.doubts(|_| true, model).into_iter();
    let doubts = Arc::from_iter(of_design.chain(thin).chain(of_follow_up));
    let adjustment = model.and_then(|model| analysis.adjustment_of(model));
    for (result, fdr) in results.iter_mut().flatten().zip(rates) {
        (result.fdr, result.doubts) = (fdr, Arc::clone(&doubts));
        result.adjustment = result.adjustment.or(adjustment);
    }
    Ok(results)
}

/// The columns that could be tested, with their results.
pub(in crate::analyses) fn tested(
    results: Vec<Option<Screened>>,
) -> impl Iterator<Item = (usize, Screened)> {
    results.into_iter().enumerate().filter_map(|(column, own)| Some((column, own?)))
}

/// The settings that reproduce R keep its normal tail, which few events make far too thin.
fn thin_tails(Analysis { options, y, .. }: &Analysis) -> Option<Doubt> {
    let n_events = match y {
        Modelled::Events(y) => y.event().iter().filter(|&&event| event).count(),
        Modelled::Cases(y) => {
            let n_cases = y.iter().sum::<f64>() as usize;
            n_cases.min(y.len() - n_cases)
        }
        Modelled::Numbers(_) => return None,
    };
    let is_default = (options.variance, options.ties, options.pvalue) == Default::default();
    let is_normal = !is_default && !options.pvalue.permutes() && options.design.strata.is_none();
    (is_normal && n_events < EVENTS_FOR_NORMAL_TAILS).then_some(Doubt::ThinTails { n_events })
}

/// The doubt that the treatment was not randomised, if nothing is adjusted for and it goes with one of the columns.
pub(in crate::analyses) fn doubt_of_confounding(
    x: &Table,
    options: &TestOptions,
) -> Result<Option<Doubt>> {
    let design = &options.design;
    let Some(treatment) = design.treatment.as_ref().filter(|_| design.covariates.is_empty()) else {
        return Ok(None);
    };
    let plain = TestOptions { design: design.untreated(), ..TestOptions::default() };
    let found = match maxstat_screen_numeric(x, &NumericOutcome::new(&treatment[..])?, &plain) {
        Err(Error::NotEstimable(_)) => return Ok(None),
        found => found?,
    };
    let clear = libm::log(NOT_BY_CHANCE / found.len() as f64);
    let best = tested(found).min_by(|a, b| a.1.log_pvalue.total_cmp(&b.1.log_pvalue));
    Ok(best.filter(|own| own.1.log_pvalue < clear).map(|(column, _)| Doubt::NotRandomised {
        column: x.schema.name(column),
        advice: "pass its confounders as adjust, and keep only rows that could have had either arm",
    }))
}

/// The same for one marker.
pub(super) fn doubt_of_confounding_by(x: &[f64], options: &TestOptions) -> Result<Option<Doubt>> {
    doubt_of_confounding(&Table::new().numeric("x", x)?, options)
}
