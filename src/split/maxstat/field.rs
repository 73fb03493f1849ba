//! A node's candidates, each known only as well as the decisions so far have needed.

use std::ops::Range;

use super::permute;
use crate::data::Encoded;
use crate::error::Result;
use crate::job;
use crate::options::Options;
use crate::rng::mix;
use crate::split::contest::{Candidates, Winner};
use crate::split::kernels::{TINY, Width};
use crate::split::scan::{Finding, Scanner};
use crate::split::screen::{CutCount, Shape, Sighting, Sink};
use crate::split::{Node, Split};
use crate::stats::cuts::Cuts;
use crate::stats::distribution::log_fisher;
use crate::stats::multiplicity::{Bounds, Family};
use crate::stats::pvalue::{Envelope, Formula};

/// Beyond this many sizes, scanned cuts are dropped and found again when needed.
const KEPT_SIZES: usize = 1 << 22;
const SHAPE_SLOTS: usize = 512;

/// The buffers of a [`Field`], kept from node to node.
pub(super) struct Roster {
    scanner: Scanner,
    formula: Formula,
    envelope: Envelope,
    entries: Vec<Entry>,
    bounds: Vec<Bounds>,
    unseen: Vec<u32>,
    /// With their cuts, as a range of `sizes`, if those were kept.
    findings: Vec<(Finding, Option<Range<usize>>)>,
    sizes: Vec<u32>,
    /// By hash of shape, an entry that may have that shape.
    by_shape: Box<[u32; SHAPE_SLOTS]>,
}

struct Entry {
    feature: u32,
    known: Known,
    /// NaN until it is needed.
    log_pvalue: f64,
}

#[derive(Clone, Copy)]
enum Known {
    Roughly,
    Exactly { strength: f32, shape: Shape },
    Scanned { finding: u32 },
}

impl Roster {
    pub fn new(options: &Options, width: Width) -> Self {
        Self {
            scanner: Scanner::new(width),
            formula: Formula::new(options.pvalue, options.minprop),
            envelope: Envelope::default(),
            entries: Vec::new(),
            bounds: Vec::new(),
            unseen: Vec::new(),
            findings: Vec::new(),
            sizes: Vec::new(),
            by_shape: Box::new([0; SHAPE_SLOTS]),
        }
    }
}

pub(super) struct Field<'a> {
    data: &'a Encoded<'a>,
    node: &'a Node<'a>,
    roster: &'a mut Roster,
    /// With alpha = 1 the node is split anyway, so a candidate that cannot win need not be kept.
    only_winner_matters: bool,
    /// The smallest upper bound on a p-value so far, and the strength needed to beat it.
    best: f64,
    floor: f32,
}

impl Sink for Field<'_> {
    #[inline]
    fn floor(&self) -> f32 {
        self.floor
    }

    #[inline]
    fn report(&mut self, feature: u32, sighting: Sighting) {
        match sighting {
            Sighting::Unseen => self.roster.unseen.push(feature),
            Sighting::Exact { strength, shape } => self.add_exact(feature, strength, shape),
            Sighting::Rough { low, high, cuts } => self.add_rough(feature, [low, high], cuts),
        }
    }
}

impl<'a> Field<'a> {
    pub fn new(data: &'a Encoded<'a>, node: &'a Node<'a>, roster: &'a mut Roster) -> Self {
        roster.entries.clear();
        roster.bounds.clear();
        roster.unseen.clear();
        roster.findings.clear();
        roster.sizes.clear();
        roster.envelope.start_node(node.n(), node.margins);
        Self { data, node, roster, only_winner_matters: node.alphas[0] >= 1.0, best: 1.0, floor: 0.0 }
    }

    /// Scans the candidates that no screen saw. `permuting` is given for HL and Monte Carlo.
    pub fn scan_unseen(&mut self, permuting: Option<&Options>) -> Result<()> {
        for index in 0..self.roster.unseen.len() {
            job::checkpoint()?;
            let feature = self.roster.unseen[index];
            let Some(finding) = self.scan(feature, permuting.is_some()) else { continue };
            let (tests, n_cuts) = (self.roster.findings[finding as usize].0.tests, self.roster.scanner.sizes().len());
            let bounds = match (tests.cuts, tests.groups) {
                (Some((b, _)), None) => self.roster.formula.bounds([b, b], n_cuts),
                _ => Bounds { low: 0.0, high: 1.0 },
            };
            self.push(feature, Known::Scanned { finding }, bounds);
        }
        permuting.map_or(Ok(()), |options| self.permute(options))
    }

    pub fn into_split(mut self, winner: Winner) -> Option<Split> {
        let Entry { feature, known, .. } = self.roster.entries[winner.index];
        let finding = if let Known::Scanned { finding } = known { finding } else { self.scan(feature, false)? };
        let Finding { division, statistic, .. } = self.roster.findings.swap_remove(finding as usize).0;
        Some(Split { feature, division, statistic, log_pvalue: winner.log_pvalue, alphas_failed: winner.alphas_failed })
    }

    #[inline]
    fn push(&mut self, feature: u32, known: Known, bounds: Bounds) {
        self.roster.entries.push(Entry { feature, known, log_pvalue: f64::NAN });
        self.roster.bounds.push(bounds);
    }

    #[inline]
    fn add_rough(&mut self, feature: u32, strengths: [f32; 2], cuts: CutCount) {
        let Roster { formula, envelope, .. } = self.roster;
        let b = strengths.map(|strength| self.node.statistic_of(strength));
        let bounds = match cuts {
            CutCount::Exactly(n_cuts) => envelope.of_many(formula, b, n_cuts),
            CutCount::AtMost(n_cuts) => formula.bounds(b, n_cuts as usize),
        };
        if bounds.low <= self.best {
            self.push(feature, Known::Roughly, bounds);
            self.raise_floor(bounds.high);
        }
    }

    #[inline]
    fn add_exact(&mut self, feature: u32, strength: f32, shape: Shape) {
        if self.only_winner_matters && self.loses_to_same_shape(feature, strength, shape) {
            return;
        }
        let Roster { formula, envelope, .. } = self.roster;
        let b = self.node.statistic_of(strength);
        let bounds = match shape {
            Shape::Mask(cuts) => envelope.of_many(formula, [b, b], cuts.count_ones()),
            Shape::Ends(first, last) => envelope.of_two(formula, b, first, last),
        };
        if bounds.low <= self.best {
            self.roster.by_shape[slot(shape)] = self.roster.entries.len() as u32;
            self.push(feature, Known::Exactly { strength, shape }, bounds);
            self.raise_floor(bounds.high);
        }
    }

    /// In a tiny node thousands of columns tie, and all but one of each shape can go at once.
    #[inline]
    fn loses_to_same_shape(&self, feature: u32, strength: f32, shape: Shape) -> bool {
        let Some(rival) = self.roster.entries.get(self.roster.by_shape[slot(shape)] as usize) else { return false };
        let Known::Exactly { strength: to_beat, shape: same } = rival.known else { return false };
        let drawn_later = || self.node.draw_order(feature) > self.node.draw_order(rival.feature);
        same == shape && (strength < to_beat || (strength == to_beat && drawn_later()))
    }

    #[inline]
    fn raise_floor(&mut self, pvalue: f64) {
        if self.only_winner_matters && pvalue < self.best {
            let b = self.roster.formula.statistic_needed(pvalue);
            (self.best, self.floor) = (pvalue, (b * b / self.node.standardiser) as f32);
        }
    }

    /// Returns the finding's index; `None` if the column cannot be split.
    fn scan(&mut self, feature: u32, must_keep_cuts: bool) -> Option<u32> {
        let Roster { scanner, findings, sizes, .. } = self.roster;
        let finding = scanner.scan(&self.data.columns[feature as usize], self.node)?;
        let cuts = (must_keep_cuts || sizes.len() < KEPT_SIZES).then(|| {
            sizes.extend_from_slice(scanner.sizes());
            sizes.len() - scanner.sizes().len()..sizes.len()
        });
        findings.push((finding, cuts));
        Some(findings.len() as u32 - 1)
    }

    fn permute(&mut self, options: &Options) -> Result<()> {
        let Roster { entries, findings, sizes, bounds, .. } = self.roster;
        // Every entry was scanned, in order, with its cuts kept.
        let tests = entries.iter().zip(findings.iter()).filter_map(|(entry, (finding, cuts))| {
            let (b, n) = finding.tests.cuts?;
            Some((&self.data.columns[entry.feature as usize], b, Cuts { n, sizes: &sizes[cuts.clone()?] }))
        });
        let mut of_cuts = permute::log_pvalues(self.node, &tests.collect::<Vec<_>>(), options)?.into_iter();
        for ((entry, (finding, _)), bounds) in entries.iter_mut().zip(findings.iter()).zip(bounds) {
            entry.log_pvalue = combine(finding.tests.cuts.and_then(|_| of_cuts.next()), finding.tests.groups);
            *bounds = Bounds::exactly(libm::exp(entry.log_pvalue));
        }
        Ok(())
    }

    /// Applies a p-value formula to a candidate, scanning it if that is still to do.
    fn evaluate(&mut self, index: usize, formula: impl FnOnce(&mut Formula, f64, Cuts) -> f64) -> f64 {
        let Entry { feature, known, .. } = self.roster.entries[index];
        let finding = match known {
            Known::Exactly { strength, shape } => {
                let mut buffer = [0; TINY];
                let cuts = Cuts { n: self.node.n(), sizes: shape.sizes(&mut buffer) };
                return formula(&mut self.roster.formula, self.node.statistic_of(strength), cuts);
            }
            Known::Scanned { finding } if self.roster.findings[finding as usize].1.is_some() => Some(finding),
            _ => self.scan(feature, false),
        };
        let Some(finding) = finding else { return 0.0 };
        let Roster { entries, findings, sizes, scanner, .. } = self.roster;
        entries[index].known = Known::Scanned { finding };
        let (Finding { tests, .. }, kept) = &findings[finding as usize];
        let sizes = kept.clone().map_or(scanner.sizes(), |cuts| &sizes[cuts]);
        combine(tests.cuts.map(|(b, n)| formula(&mut self.roster.formula, b, Cuts { n, sizes })), tests.groups)
    }
}

#[inline]
fn slot(shape: Shape) -> usize {
    let word = match shape {
        Shape::Mask(cuts) => u64::from(cuts),
        Shape::Ends(first, last) => u64::from(first) << 32 | u64::from(last),
    };
    mix(word) as usize % SHAPE_SLOTS
}

/// The test of the cuts and the test of missingness are asymptotically independent.
fn combine(cuts: Option<f64>, groups: Option<f64>) -> f64 {
    cuts.into_iter().chain(groups).reduce(log_fisher).unwrap_or(0.0)
}

impl Family for Field<'_> {
    fn bounds(&self) -> &[Bounds] {
        &self.roster.bounds
    }

    fn refine(&mut self, index: usize) -> Result<()> {
        self.log_pvalue(index).map(drop)
    }
}

impl Candidates for Field<'_> {
    fn feature(&self, index: usize) -> u32 {
        self.roster.entries[index].feature
    }

    fn log_pvalue(&mut self, index: usize) -> Result<f64> {
        if self.roster.entries[index].log_pvalue.is_nan() {
            job::checkpoint()?;
            let log_pvalue = self.evaluate(index, Formula::log_pvalue);
            let (pvalue, bounds) = (libm::exp(log_pvalue), &mut self.roster.bounds[index]);
            debug_assert!((bounds.low..=bounds.high).contains(&pvalue), "{pvalue} is outside {bounds:?}");
            *bounds = Bounds::exactly(pvalue);
            self.roster.entries[index].log_pvalue = log_pvalue;
        }
        Ok(self.roster.entries[index].log_pvalue)
    }

    fn finer_log_pvalue(&mut self, index: usize) -> f64 {
        self.evaluate(index, Formula::finer_log_pvalue)
    }
}
