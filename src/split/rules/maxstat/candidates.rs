//! A node's candidates, each known only as well as the decisions so far have needed.

use super::{SHARED_WORK, permute};
use crate::data::Encoded;
use crate::error::Result;
use crate::options::Options;
use crate::rng::mix;
use crate::simd::Width;
use crate::split::kernels::TINY;
use crate::split::rules::selection::{Candidates, Selected};
use crate::split::scan::{CutSizes, Finding, Scan, Scanner, Sink, Tests};
use crate::split::{ScoredNode, Split};
use crate::stats::cuts::Cuts;
use crate::stats::multiplicity::{Bounds, Hypotheses};
use crate::stats::pvalue::{Approximation, Envelope};
use crate::{job, parallel};

/// This many scans are kept, in case their column is asked for its p-value or wins.
const KEPT_SCANS: usize = 32;
const SHAPE_SLOTS: usize = 512;

/// The buffers of a [`CandidateSet`], kept from node to node.
pub(crate) struct Buffers {
    scanner: Scanner,
    formula: Approximation,
    envelope: Envelope,
    entries: Vec<Entry>,
    bounds: Vec<Bounds>,
    skipped: Vec<u32>,
    scans: [Scan; KEPT_SCANS],
    /// The feature in each of `scans`, with its tests unless it cannot be split. Reused in turn.
    scanned: [(u32, Option<Tests>); KEPT_SCANS],
    /// The index of the node that each is for.
    scanned_nodes: [u32; KEPT_SCANS],
    /// By hash of shape, an entry that may have that shape.
    by_shape: Box<[u32; SHAPE_SLOTS]>,
}

struct Entry {
    feature: u32,
    node: u32,
    /// Its criterion and cuts, if a prescan gave them exactly.
    exact: Option<(f32, CutSizes)>,
    /// It is worked out only when it is needed.
    log_pvalue: Option<f64>,
}

impl Buffers {
    pub fn new(options: &Options, width: Width) -> Self {
        Self {
            scanner: Scanner::new(width),
            formula: Approximation::new(options.pvalue, options.cut_limit(), width),
            envelope: Envelope::default(),
            entries: Vec::new(),
            bounds: Vec::new(),
            skipped: Vec::new(),
            scans: Default::default(),
            scanned: Default::default(),
            scanned_nodes: Default::default(),
            by_shape: Box::new([0; SHAPE_SLOTS]),
        }
    }
}

pub(crate) struct CandidateSet<'a> {
    data: &'a Encoded<'a>,
    /// The node under each of its scores, and the one at hand with its index.
    nodes: &'a [ScoredNode<'a>],
    node: &'a ScoredNode<'a>,
    current: u32,
    buffers: &'a mut Buffers,
    root_standardiser: f64,
    n_scans: usize,
    /// With alpha = 1 the node is split anyway, so a candidate that cannot win need not be kept. With
    /// clusters all are kept, as a criterion alone then does not tell which those are.
    only_winner_matters: bool,
    /// Candidates with a larger p-value are only counted.
    ceiling: f64,
    n_counted: usize,
    /// The criterion needed to reach the ceiling, if not even the count matters.
    floor: f32,
}

impl Sink for CandidateSet<'_> {
    #[inline]
    fn floor(&self) -> f32 {
        self.floor
    }

    #[inline(always)]
    fn report(&mut self, feature: u32, finding: Finding) {
        match finding {
            Finding::Skipped => self.buffers.skipped.push(feature),
            Finding::Exact { criterion, shape } => self.add_exact(feature, criterion, shape),
            Finding::Bounded { roots, n_cuts } => self.add_bounded(feature, roots, n_cuts),
            Finding::WithMissing { b, n, ends, missingness } => {
                let discount = self.discount(feature);
                let Buffers { formula, envelope, .. } = self.buffers;
                let cuts = envelope.of_two(formula, b.map(|b| f64::from(b) * discount), n, ends);
                let groups = missingness.map(|z| formula.bounds([f64::from(z) * discount; 2], 1));
                self.add(feature, None, groups.map_or(cuts, |groups| cuts.combined(groups)));
            }
        }
    }
}

impl<'a> CandidateSet<'a> {
    pub fn new(
        data: &'a Encoded<'a>,
        nodes: &'a [ScoredNode<'a>],
        buffers: &'a mut Buffers,
    ) -> Self {
        let node = &nodes[0];
        buffers.entries.clear();
        buffers.bounds.clear();
        buffers.envelope.start_node(node.n(), node.margins);
        Self {
            data,
            nodes,
            node,
            current: 0,
            buffers,
            root_standardiser: 0.0,
            n_scans: 0,
            only_winner_matters: node.context.alpha >= 1.0 && node.design.clustering.is_none(),
            ceiling: node.context.alpha,
            n_counted: 0,
            floor: 0.0,
        }
    }

    /// Takes the candidates that are reported next to be those of this one of the nodes.
    pub fn begin(&mut self, index: usize) {
        self.switch_to(index as u32);
        self.buffers.skipped.clear();
        (self.root_standardiser, self.floor) = (self.node.standardiser.sqrt(), 0.0);
    }

    fn switch_to(&mut self, index: u32) {
        (self.current, self.node) = (index, &self.nodes[index as usize]);
    }

    /// The factor by which a feature's statistics allow for clusters.
    #[inline(always)]
    fn discount(&self, feature: u32) -> f64 {
        let design = &self.node.design;
        design.clustering.map_or(1.0, |_| design.discount(&self.data.columns[feature as usize]))
    }

    /// Scans the candidates that no prescan saw.
    pub fn scan_skipped(&mut self) -> Result<()> {
        let (columns, node) = (&self.data.columns, self.node);
        for start in (0..self.buffers.skipped.len()).step_by(KEPT_SCANS) {
            job::checkpoint()?;
            let Buffers { skipped, scanner, scans, scanned, scanned_nodes, .. } = self.buffers;
            let features = &skipped[start..skipped.len().min(start + KEPT_SCANS)];
            let first = if self.n_scans + features.len() <= KEPT_SCANS { self.n_scans } else { 0 };
            let slots = first..first + features.len();
            let (scans, scanned) = (&mut scans[first..], &mut scanned[slots.clone()]);
            scanned.iter_mut().zip(features).for_each(|(kept, &feature)| kept.0 = feature);
            scanned_nodes[slots.clone()].fill(self.current);
            let work = features.len() * node.samples.len();
            if node.context.threads_are_idle && work >= SHARED_WORK / 2 {
                let width = scanner.width;
                parallel::map(scanned.iter_mut().zip(scans), |((feature, tests), scan)| {
                    *tests = Scanner::new(width).test(scan, &columns[*feature as usize], node);
                    Ok(())
                })?;
            } else {
                scanner.test_all(scans, scanned, self.data, node);
            }
            self.n_scans = self.n_scans.max(slots.end);
            slots.for_each(|slot| self.add_scanned(slot));
        }
        Ok(())
    }

    #[inline]
    fn add_scanned(&mut self, slot: usize) {
        let Buffers { scans, scanned, scanner, formula, .. } = self.buffers;
        let (feature, Some(Tests { cuts, groups })) = scanned[slot] else { return };
        let Scan { tally, window, .. } = &scans[slot];
        let spread = |b| tally.spread(scanner.width, *window, b);
        let of_cuts =
            cuts.map(|b| formula.bounds_by_spread(b, tally.len() - 1, self.ceiling, spread));
        let bounds = match (of_cuts, groups.map(libm::exp)) {
            (Some(bounds), None) => bounds,
            (cuts, groups) => Bounds {
                low: 0.999 * cuts.map_or(1.0, |b| b.low) * groups.unwrap_or(1.0),
                high: 1.0,
            },
        };
        self.add(feature, None, bounds);
    }

    /// Scans every candidate, and gives it its p-value by HL or by Monte Carlo.
    pub fn permute(&mut self) -> Result<()> {
        let mut candidates = Vec::new();
        for feature in self.buffers.skipped.clone() {
            job::checkpoint()?;
            let (slot, Some(tests)) = self.scan(feature) else { continue };
            let Cuts { n, sizes } = self.buffers.scans[slot].cuts();
            candidates.push((feature, tests, n, sizes.to_vec()));
        }
        let with_cuts = candidates.iter().filter_map(|&(feature, tests, n, ref sizes)| {
            Some((&self.data.columns[feature as usize], tests.cuts?, Cuts { n, sizes }))
        });
        let mut of_cuts =
            permute::log_pvalues(self.node, &with_cuts.collect::<Vec<_>>())?.into_iter();
        for (feature, tests, ..) in candidates {
            let log_pvalue = tests.log_pvalue(|_| of_cuts.next().unwrap_or(0.0));
            self.n_counted += 1;
            self.buffers.entries.push(Entry {
                feature,
                node: self.current,
                exact: None,
                log_pvalue: Some(log_pvalue),
            });
            self.buffers.bounds.push(Bounds::exactly(libm::exp(log_pvalue)));
        }
        Ok(())
    }

    pub fn into_split(mut self, Selected { index, log_pvalue }: Selected) -> Split {
        let Entry { feature, node, .. } = self.buffers.entries[index];
        self.switch_to(node);
        let (slot, _) = self.scan(feature);
        let column = &self.data.columns[feature as usize];
        let (division, statistic) =
            self.buffers.scanner.divide(&self.buffers.scans[slot], column, self.node);
        Split { feature, division, statistic, log_pvalue, score_index: self.node.score_index }
    }

    #[inline(always)]
    fn add(&mut self, feature: u32, exact: Option<(f32, CutSizes)>, bounds: Bounds) {
        self.n_counted += 1;
        // The processor cannot predict whether a candidate is kept, and learns the answer late. So
        // every candidate is pushed, and those not kept are cut off again, which takes no branch.
        let kept = self.buffers.bounds.len() + usize::from(bounds.low <= self.ceiling);
        self.buffers.entries.push(Entry { feature, node: self.current, exact, log_pvalue: None });
        self.buffers.bounds.push(bounds);
        self.buffers.entries.truncate(kept);
        self.buffers.bounds.truncate(kept);
        if self.only_winner_matters && bounds.high < self.ceiling {
            let b = self.buffers.formula.statistic_needed(bounds.high);
            (self.ceiling, self.floor) = (bounds.high, (b * b / self.node.standardiser) as f32);
        }
    }

    #[inline(always)]
    fn add_bounded(&mut self, feature: u32, roots: [f32; 2], n_cuts: [u32; 2]) {
        let discount = self.discount(feature);
        let Buffers { formula, envelope, .. } = self.buffers;
        let [low, high] = roots.map(|root| f64::from(root) * self.root_standardiser);
        let b = [self.node.least_corrected(low) * discount, high * discount];
        let bounds = envelope.of_many(formula, b, n_cuts);
        self.add(feature, None, bounds);
    }

    #[inline(always)]
    fn add_exact(&mut self, feature: u32, criterion: f32, shape: CutSizes) {
        if self.only_winner_matters && self.loses_to_same_shape(feature, criterion, shape) {
            return;
        }
        let b = self.node.statistic_of(criterion) * self.discount(feature);
        let Buffers { formula, envelope, by_shape, entries, .. } = self.buffers;
        let bounds = match shape {
            CutSizes::Mask(cuts) => envelope.of_many(formula, [b, b], [cuts.count_ones(); 2]),
            CutSizes::Ends(first, last) => {
                envelope.of_two(formula, [b, b], self.node.n(), [first, last])
            }
        };
        if self.only_winner_matters && bounds.low <= self.ceiling {
            by_shape[slot(shape)] = entries.len() as u32;
        }
        self.add(feature, Some((criterion, shape)), bounds);
    }

    /// In a tiny node thousands of columns tie, and all but one of each shape can go at once.
    #[inline]
    fn loses_to_same_shape(&self, feature: u32, criterion: f32, shape: CutSizes) -> bool {
        let rival = self.buffers.entries.get(self.buffers.by_shape[slot(shape)] as usize);
        let Some(&Entry { feature: rival, node, exact: Some((to_beat, same)), .. }) = rival else {
            return false;
        };
        let drawn_later = || self.node.draw_order(feature) > self.node.draw_order(rival);
        same == shape
            && node == self.current
            && (criterion < to_beat || (criterion == to_beat && drawn_later()))
    }

    /// Scans a feature unless its scan was kept, and returns the slot of `scans` that it is in.
    fn scan(&mut self, feature: u32) -> (usize, Option<Tests>) {
        let Buffers { scanner, scans, scanned, scanned_nodes, .. } = self.buffers;
        let column = &self.data.columns[feature as usize];
        let is_kept =
            |&slot: &usize| (scanned[slot].0, scanned_nodes[slot]) == (feature, self.current);
        let slot = (0..self.n_scans.min(KEPT_SCANS)).find(is_kept).unwrap_or_else(|| {
            let slot = self.n_scans % KEPT_SCANS;
            self.n_scans += 1;
            scanned[slot] = (feature, scanner.test(&mut scans[slot], column, self.node));
            scanned_nodes[slot] = self.current;
            slot
        });
        (slot, scanned[slot].1)
    }

    /// Applies a p-value formula to a candidate.
    fn evaluate(
        &mut self,
        index: usize,
        formula: impl FnOnce(&mut Approximation, f64, Cuts) -> f64,
    ) -> f64 {
        let Entry { feature, node, exact, .. } = self.buffers.entries[index];
        self.switch_to(node);
        if let Some((criterion, shape)) = exact {
            let mut buffer = [0; TINY];
            let cuts = Cuts { n: self.node.n(), sizes: shape.sizes(&mut buffer) };
            let b = self.node.statistic_of(criterion) * self.discount(feature);
            return formula(&mut self.buffers.formula, b, cuts);
        }
        let (slot, Some(tests)) = self.scan(feature) else { return 0.0 };
        let cuts = self.buffers.scans[slot].cuts();
        tests.log_pvalue(|b| formula(&mut self.buffers.formula, b, cuts))
    }
}

#[inline]
fn slot(shape: CutSizes) -> usize {
    let word = match shape {
        CutSizes::Mask(cuts) => u64::from(cuts),
        CutSizes::Ends(first, last) => u64::from(first) << 32 | u64::from(last),
    };
    mix(word) as usize % SHAPE_SLOTS
}

impl Hypotheses for CandidateSet<'_> {
    fn size(&self) -> usize {
        self.n_counted
    }

    fn bounds(&self) -> &[Bounds] {
        &self.buffers.bounds
    }

    fn refine(&mut self, index: usize) -> Result<()> {
        self.log_pvalue(index).map(drop)
    }
}

impl Candidates for CandidateSet<'_> {
    fn draw_order(&self, index: usize) -> u64 {
        let Entry { feature, node, .. } = self.buffers.entries[index];
        self.nodes[node as usize].draw_order(feature)
    }

    fn log_pvalue(&mut self, index: usize) -> Result<f64> {
        if let Some(log_pvalue) = self.buffers.entries[index].log_pvalue {
            return Ok(log_pvalue);
        }
        job::checkpoint()?;
        let log_pvalue = self.evaluate(index, Approximation::log_pvalue);
        let (pvalue, bounds) = (libm::exp(log_pvalue), &mut self.buffers.bounds[index]);
        debug_assert!(
            (bounds.low..=bounds.high).contains(&pvalue),
            "{pvalue} is outside {bounds:?}"
        );
        *bounds = Bounds::exactly(pvalue);
        self.buffers.entries[index].log_pvalue = Some(log_pvalue);
        Ok(log_pvalue)
    }

    fn finer_log_pvalue(&mut self, index: usize) -> f64 {
        self.evaluate(index, Approximation::finer_log_pvalue)
    }
}
