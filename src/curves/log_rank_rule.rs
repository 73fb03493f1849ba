//! The random survival forest's rule: the largest log-rank statistic over all cuts of all candidates
//! (Ishwaran et al. 2008). It has no test to stop it, and favours columns with many values.

use crate::data::{Column, Encoded, Sample, with_codes};
use crate::error::Result;
use crate::events::{LogRank, Timeline};
use crate::job;
use crate::simd::Width;
use crate::split::{Rule, Scan, Scanner, ScoredNode, Split};
use crate::stats::distribution::log_two_sided;

/// Statistics that differ by less than this share are tied.
const TIE: f64 = 1e-9;

pub(crate) struct Logrank<'a> {
    timeline: &'a Timeline,
    scanner: Scanner,
    scan: Scan,
    statistic: LogRank,
    /// Each row's place among the column's values in the high half, and its index in the low.
    sorted: Vec<u64>,
    of_cause: Vec<Sample>,
}

#[derive(Clone, Copy)]
struct Cut {
    chi_squared: f64,
    /// The observed rows on the left.
    size: usize,
    missing_left: bool,
}

impl<'a> Logrank<'a> {
    pub fn new(timeline: &'a Timeline, width: Width) -> Self {
        let (scan, statistic, sorted, of_cause) = Default::default();
        Self { timeline, scanner: Scanner::new(width), scan, statistic, sorted, of_cause }
    }

    fn best_cut(&mut self, column: &Column, node: &ScoredNode) -> Option<Cut> {
        self.scanner.prepare(&mut self.scan, column, node);
        let Scan { tally, window, may_part_missing, .. } = &self.scan;
        if tally.cuts(*window).is_empty() && !may_part_missing {
            return None;
        }
        let mut place_of = vec![0; if column.unordered { column.n_codes() } else { 0 }];
        (0..tally.len())
            .filter(|_| column.unordered)
            .for_each(|entry| place_of[tally.code(entry) as usize] = entry as u32);
        let key = |code: u32, index: u64| {
            u64::from(place_of.get(code as usize).copied().unwrap_or(code)) << 32 | index
        };
        self.sorted.clear();
        with_codes!(column.codes, |code| {
            let codes = node.samples.iter().map(|sample| code(sample.position()));
            self.sorted.extend(codes.zip(0..).map(|(code, index)| key(code, index)));
        });
        self.sorted.sort_unstable();
        let (observed, missing) = self.sorted.split_at(window.n as usize);
        let mut best: Option<Cut> = None;
        for missing_left in [false, true].into_iter().take(1 + usize::from(!missing.is_empty())) {
            self.statistic.empty_group();
            if missing_left {
                missing.iter().for_each(|&key| self.statistic.add(key as u32 as usize));
            }
            for (size, &key) in (1..).zip(observed) {
                self.statistic.add(key as u32 as usize);
                let is_cut = match observed.get(size) {
                    Some(next) => next >> 32 != key >> 32 && window.admits(size as i32),
                    None => *may_part_missing && !missing_left,
                };
                if is_cut
                    && let Some(chi_squared) = self.statistic.chi_squared()
                    && best.is_none_or(|best| chi_squared > best.chi_squared * (1.0 + TIE))
                {
                    best = Some(Cut { chi_squared, size, missing_left });
                }
            }
        }
        best
    }
}

impl Rule for Logrank<'_> {
    fn best_split(
        &mut self,
        data: &Encoded,
        nodes: &[ScoredNode],
        features: &[u32],
    ) -> Result<Option<Split>> {
        let mut best: Option<(&ScoredNode, u32, Cut)> = None;
        let timeline = self.timeline;
        for node in nodes {
            let samples =
                timeline.of_cause(node.samples, node.score_index as usize, &mut self.of_cause);
            self.statistic.prepare(samples, timeline);
            for &feature in features {
                job::checkpoint()?;
                let Some(cut) = self.best_cut(&data.columns[feature as usize], node) else {
                    continue;
                };
                let beats = |(its_node, rival, other): (&ScoredNode, u32, Cut)| {
                    let is_first = node.draw_order(feature) < its_node.draw_order(rival);
                    let margin = if is_first { 1.0 - TIE } else { 1.0 + TIE };
                    cut.chi_squared > other.chi_squared * margin
                        || (cut.chi_squared == other.chi_squared && is_first)
                };
                if best.is_none_or(beats) {
                    best = Some((node, feature, cut));
                }
            }
        }
        Ok(best.map(|(node, feature, cut)| {
            let (column, statistic) = (&data.columns[feature as usize], cut.chi_squared.sqrt());
            self.scanner.prepare(&mut self.scan, column, node);
            let entry = self.scan.tally.sizes().partition_point(|&size| (size as usize) < cut.size);
            let has_missing = self.scan.window.n < node.n() as i32;
            let division =
                self.scan.division(column, entry, has_missing.then_some(cut.missing_left));
            let log_pvalue = log_two_sided(statistic);
            Split { feature, division, statistic, log_pvalue, score_index: node.score_index }
        }))
    }
}
