//! Splitting by maximally selected rank statistics (Wright, Dankowski and Ziegler 2017).

mod candidates;
mod permute;

use rayon::prelude::*;

use self::candidates::{Buffers, CandidateSet};
use super::selection::Selector;
use crate::data::Encoded;
use crate::error::Result;
use crate::options::Options;
use crate::simd::{LANES, Width};
use crate::split::scan::{Finding, Prescan, Sink};
use crate::split::{Rule, ScoredNode, Split};

/// Rows times candidates that are worth handing to another thread.
const SHARED_WORK: usize = 1 << 17;

pub(crate) struct Maxstat {
    options: Options,
    skips_prescans: bool,
    width: Width,
    prescan: Prescan,
    buffers: Buffers,
    selector: Selector,
}

impl Maxstat {
    pub fn new(options: &Options, skips_prescans: bool, width: Width) -> Self {
        Self {
            options: options.clone(),
            skips_prescans,
            width,
            prescan: Prescan::new(width),
            buffers: Buffers::new(options, width),
            selector: Selector::new(options.multiple_testing),
        }
    }
}

impl Rule for Maxstat {
    fn best_split(
        &mut self,
        data: &Encoded,
        node: &ScoredNode,
        features: &[u32],
    ) -> Result<Option<Split>> {
        let permutes = self.options.pvalue.permutes();
        let mut candidates = CandidateSet::new(data, node, &mut self.buffers);
        let shares = if node.threads_are_idle {
            features.len() * node.samples.len() / SHARED_WORK
        } else {
            0
        };
        if self.skips_prescans {
            features.iter().for_each(|&feature| candidates.report(feature, Finding::Skipped));
        } else if shares > 1 && features.len() >= 4 * LANES {
            let prescan = |features| {
                let mut seen = Vec::new();
                Prescan::new(self.width).run(data, node, features, &mut seen).map(|()| seen)
            };
            let share = features.len().div_ceil(shares.min(4 * rayon::current_num_threads()));
            let seen: Vec<_> = features.par_chunks(share).map(prescan).collect::<Result<_>>()?;
            seen.into_iter()
                .flatten()
                .for_each(|(feature, finding)| candidates.report(feature, finding));
        } else {
            self.prescan.run(data, node, features, &mut candidates)?;
        }
        if permutes {
            candidates.permute(&self.options)?
        } else {
            candidates.scan_skipped()?
        }
        Ok(self.selector.select(node, &mut candidates)?.map(|winner| candidates.into_split(winner)))
    }
}
