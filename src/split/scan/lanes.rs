//! For wide data: scanning sixteen candidates at once.

use super::{CutSizes, Finding, Shortcut, Sink};
use crate::data::{Codes, Encoded};
use crate::error::Result;
use crate::job;
use crate::simd::{LANES, Lanes, each, prefetch};
use crate::split::ScoredNode;
use crate::split::kernels::TINY;
use crate::split::kernels::lanes::{self, RECIPROCAL_ERROR};
use crate::split::shortcuts::MOST_LANE_CODES;

#[derive(Default)]
pub(crate) struct Scratch {
    codes: Vec<Lanes<i32>>,
    bins: Vec<AlignedLanes>,
    packed: Vec<i32>,
}

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct AlignedLanes(Lanes<i32>);

/// Columns whose codes have the same size, waiting for the lanes to fill.
struct ColumnGroup<'a, T> {
    len: usize,
    features: Lanes<u32>,
    codes: Lanes<&'a [T]>,
    n_codes: usize,
}

impl<'a, T> ColumnGroup<'a, T> {
    fn new() -> Self {
        Self { len: 0, features: [0; LANES], codes: [&[]; LANES], n_codes: 0 }
    }

    /// Returns whether the group is now full.
    fn push(&mut self, feature: u32, codes: &'a [T], n_codes: usize) -> bool {
        (self.features[self.len], self.codes[self.len]) = (feature, codes);
        self.n_codes = self.n_codes.max(n_codes);
        self.len += 1;
        self.len == LANES
    }
}

impl Scratch {
    pub fn run(
        &mut self,
        data: &Encoded,
        node: &ScoredNode,
        features: &[u32],
        sink: &mut impl Sink,
        passed_on: &mut Vec<u32>,
    ) -> Result<()> {
        let n = node.samples.len();
        let shortcut = if n <= TINY { Shortcut::LanesByPairs } else { Shortcut::LanesByBins };
        if n > TINY {
            pack(node, &mut self.packed);
        }
        let (mut bytes, mut words) = (ColumnGroup::new(), ColumnGroup::new());
        features.iter().for_each(|&feature| prefetch(&data.columns[feature as usize..][..1]));
        for (index, &feature) in features.iter().enumerate() {
            let column = &data.columns[feature as usize];
            if let Some(&ahead) = features.get(index + LANES) {
                match &data.columns[ahead as usize].codes {
                    Codes::U8(codes) if codes.len() <= 64 * n => prefetch(codes),
                    Codes::U16(codes) if codes.len() <= 32 * n => prefetch(codes),
                    _ => (),
                }
            }
            match &column.codes {
                _ if !node.context.shortcuts.takes(shortcut, n, features.len(), Some(column)) => {
                    passed_on.push(feature)
                }
                Codes::U8(codes) => {
                    if bytes.push(feature, codes, column.n_codes()) {
                        self.scan(node, &mut bytes, sink)?;
                    }
                }
                Codes::U16(codes) => {
                    if words.push(feature, codes, column.n_codes()) {
                        self.scan(node, &mut words, sink)?;
                    }
                }
                _ => passed_on.push(feature),
            }
        }
        self.scan(node, &mut bytes, sink)?;
        self.scan(node, &mut words, sink)
    }

    fn scan<T: Copy + Into<i32>>(
        &mut self,
        node: &ScoredNode,
        group: &mut ColumnGroup<T>,
        sink: &mut impl Sink,
    ) -> Result<()> {
        let ColumnGroup { len, features, codes, n_codes } =
            std::mem::replace(group, ColumnGroup::new());
        if len == 0 {
            return Ok(());
        }
        // Spare lanes repeat the first column. One length for all spares the bounds checks.
        let codes: Lanes<&[T]> =
            each(|lane| &codes[if lane < len { lane } else { 0 }][..codes[0].len()]);
        let (window, width) = (node.window(), node.context.width);
        if node.samples.len() <= TINY {
            self.codes.clear();
            self.codes.extend(node.samples.iter().map(|sample| -> Lanes<i32> {
                each(|lane| codes[lane][sample.position() as usize].into())
            }));
            let (criteria, cuts) = width.run(
                #[inline(always)]
                || lanes::scan_by_pairs(&self.codes, node.scores, window),
            );
            for lane in 0..len {
                let (criterion, count) = (criteria[lane], cuts[lane].count_ones());
                if criterion < sink.floor() || count == 0 {
                    continue;
                }
                // The kernel does not say where the best cut is, so it may be a lopsided one.
                let finding = if node.may_correct(criterion) {
                    let roots = [1.0 - 1e-5, 1.0 + 1e-5].map(|by| by * criterion.sqrt());
                    Finding::Bounded { roots, n_cuts: [count; 2] }
                } else {
                    Finding::Exact { criterion, shape: CutSizes::Mask(cuts[lane]) }
                };
                sink.report(features[lane], finding);
            }
            return job::checkpoint();
        }
        self.bins.resize(MOST_LANE_CODES, AlignedLanes::default());
        let bins = &mut self.bins[..MOST_LANE_CODES];
        for (quarter, codes) in codes.as_chunks::<4>().0.iter().enumerate().take(len.div_ceil(4)) {
            let codes: [&[T]; 4] = each(|lane| &codes[lane][..codes[0].len()]);
            for (sample, &packed) in node.samples.iter().zip(&self.packed) {
                let position = sample.position() as usize;
                for (lane, codes) in codes.iter().enumerate() {
                    bins[codes[position].into() as usize % MOST_LANE_CODES].0
                        [4 * quarter + lane] += packed;
                }
            }
        }
        let bins = bins[..n_codes].iter_mut().map(|bin| &mut bin.0);
        let (criteria, n_cuts) = width.run(
            #[inline(always)]
            || lanes::scan_bins(bins, count_bits(node), window),
        );
        // The root of a criterion is |S| / √(m·(n − m)), which that rounding moves by at most one unit.
        let unit = (1 << count_bits(node)) as f32;
        let low: Lanes<f32> = each(|lane| (criteria[lane].sqrt() * (1.0 - 1e-5) - unit).max(0.0));
        let high: Lanes<f32> =
            each(|lane| criteria[lane].sqrt() * (1.0 + 0.5 * RECIPROCAL_ERROR) + unit);
        for lane in 0..len {
            let (roots, count) = ([low[lane], high[lane]], n_cuts[lane] as u32);
            if high[lane] * high[lane] >= sink.floor() && count > 0 {
                sink.report(features[lane], Finding::Bounded { roots, n_cuts: [count; 2] });
            }
        }
        job::checkpoint()
    }
}

pub(crate) fn count_bits(node: &ScoredNode) -> u32 {
    node.n().ilog2() + 1
}

/// Each row's score, rounded to clear the low bits, which then count the row. The scores still add
/// up to 0, so no sum of m rows is off by more than min(m, n − m) units.
pub(crate) fn pack(node: &ScoredNode, packed: &mut Vec<i32>) {
    let low_bits = (1 << count_bits(node)) - 1;
    let (mut running, mut rounded) = (0, 0);
    packed.clear();
    packed.extend(node.scores.iter().map(|score| {
        running += score;
        let before = std::mem::replace(&mut rounded, running & !low_bits);
        rounded - before + 1
    }));
}
