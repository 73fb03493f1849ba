//! With a treatment, the prognostic columns join the covariates.
//!
//! A hazard or odds ratio that ignores a prognostic column is nearer to 1, and by more in a group in which that
//! column varies more. So groups would differ in such a ratio even if every patient's were the same.

use super::GroupOutcome;
use crate::analyses::TestOptions;
use crate::analyses::cutpoint::{screen, tested};
use crate::data::{Aligned, Table};
use crate::error::Result;
use crate::events::Outcome;
use crate::regression::Modelled;

/// A column is prognostic up to this p-value, or false discovery rate.
const PVALUE: f64 = 0.01;
const RATE: f64 = 0.1;
const MOST_COLUMNS: usize = 8;
const EVENTS_PER_COLUMN: usize = 25;
const MOST_LEVELS: usize = 12;

pub(super) fn prognostic_columns(
    x: &Table,
    (y, of_cause): (GroupOutcome, Option<&Outcome>),
    test: &TestOptions,
) -> Result<Vec<usize>> {
    if test.design.treatment.is_none() {
        return Ok(Vec::new());
    }
    let plain = TestOptions { design: test.design.untreated(), ..test.clone() };
    let analysis = y.analysis(x.n_rows(), of_cause, &plain)?;
    let (n_rows, total) = (analysis.rows.len(), analysis.y.total(&analysis.rows) as usize);
    let size = match analysis.y {
        Modelled::Events(_) => total,
        Modelled::Cases(_) => total.min(n_rows - total),
        Modelled::Numbers(_) => n_rows,
    };
    let mut found = Vec::from_iter(tested(screen(x, analysis)?));
    found.retain(|(column, own)| {
        let has_few_levels = x.schema.unordered_levels(*column) <= Some(MOST_LEVELS);
        own.pvalue <= PVALUE && own.fdr <= RATE && has_few_levels
    });
    found.sort_by(|a, b| a.1.log_pvalue.total_cmp(&b.1.log_pvalue));
    found.truncate((size / EVENTS_PER_COLUMN).clamp(1, MOST_COLUMNS));
    Ok(found.iter().map(|own| own.0).collect())
}

/// No row is lost: a missing level is one of its own, and a number that is missing or infinite gets the nearest
/// of the median and the ends.
pub(super) fn adjust_for(x: &Aligned, columns: &[usize], test: &mut TestOptions) {
    for &column in columns {
        let (mut values, is_unordered) = (Vec::new(), x.schema.unordered_levels(column).is_some());
        x.view(column).read_all(x.n_rows(), &mut values);
        let mut finite = Vec::from_iter(values.iter().copied().filter(|own| own.is_finite()));
        finite.sort_unstable_by(f64::total_cmp);
        let [low, median, high] = [0, 1, 2]
            .map(|at| finite.get(at * finite.len().saturating_sub(1) / 2).copied().unwrap_or(0.0));
        let missing = if is_unordered { -1.0 } else { median };
        values
            .iter_mut()
            .for_each(|own| *own = if own.is_nan() { missing } else { own.clamp(low, high) });
        test.design.covariates = test.design.covariates.with_first(values, is_unordered);
    }
}
