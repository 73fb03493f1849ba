//! P-values that need the node's scores: one table, or one set of permutations, for all candidates.

use crate::data::{Column, with_codes};
use crate::error::Result;
use crate::split::{Context, ScoredNode};
use crate::stats::cuts::Cuts;
use crate::stats::fixed_point::centre;
use crate::stats::pvalue::Permutational;

/// The log p-value of each column's largest statistic over its cuts.
pub(crate) fn log_pvalues(node: &ScoredNode, tests: &[(&Column, f64, Cuts)]) -> Result<Vec<f64>> {
    let Context { options, seed, .. } = node.context;
    let against = |scores: &[f64], tests: &[(f64, Cuts)]| {
        if tests.is_empty() {
            return Ok(Vec::new());
        }
        let null = Permutational::new(options.pvalue, scores, options.n_permutations, !seed)?;
        null.map_or(Ok(Vec::new()), |null| null.log_pvalues(tests))
    };
    let complete: Vec<_> =
        tests.iter().filter(|test| test.2.n == node.n()).map(|&(_, b, cuts)| (b, cuts)).collect();
    let mut shared = against(node.exact_scores, &complete)?.into_iter();
    let mut log_pvalues = Vec::with_capacity(tests.len());
    for &(column, b, cuts) in tests {
        if cuts.n == node.n() {
            log_pvalues.extend(shared.next());
            continue;
        }
        // A column with missing values permutes the scores of its own rows.
        let rows = node.samples.iter().zip(node.exact_scores);
        let mut scores: Vec<_> = with_codes!(column.codes, |code| rows
            .filter(|&(&s, _)| code(s.position()) != column.n_levels)
            .map(|(_, &score)| score)
            .collect());
        centre(&mut scores);
        log_pvalues.extend(against(&scores, &[(b, cuts)])?);
    }
    Ok(log_pvalues)
}
