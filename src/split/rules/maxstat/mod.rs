//! Splitting by maximally selected rank statistics (Wright, Dankowski and Ziegler 2017).

mod candidates;
mod permute;

use self::candidates::{Buffers, CandidateSet};
use super::selection::Selector;
use crate::data::Encoded;
use crate::error::Result;
use crate::options::Options;
use crate::parallel;
use crate::simd::{LANES, Width};
use crate::split::scan::{Finding, Prescan, Sink};
use crate::split::{Rule, ScoredNode, Split};

/// Rows times candidates that are worth handing to another thread.
const SHARED_WORK: usize = 1 << 17;

pub(crate) struct Maxstat {
    prescan: Prescan,
    buffers: Buffers,
    selector: Selector,
}

impl Maxstat {
    pub fn new(options: &Options, width: Width) -> Self {
        Self {
            prescan: Prescan::default(),
            buffers: Buffers::new(options, width),
            selector: Selector::default(),
        }
    }
}

impl Rule for Maxstat {
    fn best_split(
        &mut self,
        data: &Encoded,
        nodes: &[ScoredNode],
        features: &[u32],
    ) -> Result<Option<Split>> {
        let mut candidates = CandidateSet::new(data, nodes, &mut self.buffers);
        // Prescans know only the permutation variance.
        let (weighted, others): (Vec<_>, Vec<_>) = match nodes[0].design.weights {
            [] => Default::default(),
            _ => features
                .iter()
                .partition(|&&feature| data.columns[feature as usize].dependence.on_weights),
        };
        let features = if weighted.is_empty() { features } else { &others };
        for (index, node) in nodes.iter().enumerate() {
            candidates.begin(index);
            weighted.iter().for_each(|&feature| candidates.report(feature, Finding::Skipped));
            let shares = features.len() * node.samples.len() / SHARED_WORK;
            if node.context.threads_are_idle && shares > 1 && features.len() >= 4 * LANES {
                let prescan = |features| {
                    let mut found = Vec::new();
                    Prescan::default().run(data, node, features, &mut found).map(|()| found)
                };
                let share = features.len().div_ceil(shares.min(4 * rayon::current_num_threads()));
                let found = parallel::map(features.chunks(share), prescan)?;
                for (feature, finding) in found.into_iter().flatten() {
                    candidates.report(feature, finding);
                }
            } else {
                self.prescan.run(data, node, features, &mut candidates)?;
            }
            if node.context.options.pvalue.permutes() {
                candidates.permute()?
            } else {
                candidates.scan_skipped()?
            }
        }
        let selected = self.selector.select(&nodes[0].context, &mut candidates)?;
        Ok(selected.map(|selected| candidates.into_split(selected)))
    }
}
