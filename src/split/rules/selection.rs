//! Deciding among a node's candidates: whether to split, and on which.

use crate::error::Result;
use crate::split::Context;
use crate::stats::multiplicity::{GlobalTest, Hypotheses};

/// Candidates whose p-values can be worked out on demand.
pub(crate) trait Candidates: Hypotheses {
    /// Its place in a random order, which settles exact ties.
    fn draw_order(&self, index: usize) -> u64;
    fn log_pvalue(&mut self, index: usize) -> Result<f64>;
    /// A log p-value that can tell candidates apart where `log_pvalue` is capped or discrete.
    fn finer_log_pvalue(&mut self, index: usize) -> f64;
}

pub(crate) struct Selected {
    pub index: usize,
    pub log_pvalue: f64,
}

#[derive(Default)]
pub(crate) struct Selector(GlobalTest);

impl Selector {
    /// The candidate with the smallest p-value, if that is significant at the node's level.
    pub fn select(
        &mut self,
        context: &Context,
        candidates: &mut impl Candidates,
    ) -> Result<Option<Selected>> {
        let splits = !candidates.bounds().is_empty()
            && self.0.rejects(context.options.multiple_testing, context.alpha, candidates)?;
        splits.then(|| smallest(candidates)).transpose()
    }
}

fn smallest(candidates: &mut impl Candidates) -> Result<Selected> {
    let bounds = candidates.bounds();
    let likeliest =
        (0..bounds.len()).min_by(|&a, &b| bounds[a].low.total_cmp(&bounds[b].low)).unwrap_or(0);
    let (mut best, mut best_log_p) = (likeliest, candidates.log_pvalue(likeliest)?);
    for index in 0..candidates.bounds().len() {
        if index == likeliest || candidates.bounds()[index].low > candidates.bounds()[best].high {
            continue;
        }
        let log_p = candidates.log_pvalue(index)?;
        let mut tie_break = |i| (candidates.finer_log_pvalue(i), candidates.draw_order(i));
        if log_p < best_log_p || (log_p == best_log_p && tie_break(index) < tie_break(best)) {
            (best, best_log_p) = (index, log_p);
        }
    }
    Ok(Selected { index: best, log_pvalue: best_log_p })
}
