//! Quick looks at a node's candidates, most of which then need no full scan.
//!
//! A prescan gives a column's statistic exactly or within proven bounds, so the choice of prescan
//! never changes a split.

use super::kernels::TINY;
use super::{Shortcut, genotype_lanes, lanes, sweep, tiles};
use crate::data::Encoded;
use crate::error::Result;
use crate::rng::for_each_member;
use crate::simd::Width;
use crate::split::ScoredNode;

/// What a prescan learnt of a column that has an admissible cut.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Finding {
    /// All that the p-value depends on.
    Exact { criterion: f32, shape: CutSizes },
    /// Bounds on the square root of the criterion, before any correction for skewness.
    Bounded { low: f32, high: f32, cuts: CutCount },
    /// A variant with missing calls: bounds on its statistic among the `n` other rows, the first and
    /// last of its cuts, and the statistic of missing against observed if that is admissible.
    WithMissing { b: [f32; 2], n: u32, ends: [u32; 2], missingness: Option<f32> },
    /// Nothing, not even whether it has a cut.
    Skipped,
}

/// A column's admissible cuts, as the sizes of their left groups.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum CutSizes {
    /// Bit m − 1 for a size of m.
    Mask(u32),
    /// The first and last of at most two.
    Ends(u32, u32),
}

impl CutSizes {
    pub fn sizes(self, buffer: &mut [u32; TINY]) -> &[u32] {
        let mut len = 0;
        let mut push = |size| {
            buffer[len] = size;
            len += 1;
        };
        match self {
            Self::Mask(cuts) => for_each_member(&[u64::from(cuts)], |bit| push(bit as u32 + 1)),
            Self::Ends(first, last) if first == last => push(first),
            Self::Ends(first, last) => [first, last].into_iter().for_each(push),
        }
        &buffer[..len]
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct CutCount {
    pub at_least: u32,
    pub at_most: u32,
}

/// Receives the findings.
pub(crate) trait Sink {
    /// Columns that are weaker than this may go unreported.
    fn floor(&self) -> f32;
    fn report(&mut self, feature: u32, finding: Finding);
}

impl Sink for Vec<(u32, Finding)> {
    fn floor(&self) -> f32 {
        0.0
    }

    fn report(&mut self, feature: u32, finding: Finding) {
        self.push((feature, finding));
    }
}

pub(crate) struct Prescan {
    width: Width,
    tiles: tiles::Scratch,
    genotype_lanes: genotype_lanes::Scratch,
    lanes: lanes::Scratch,
    /// The features that each prescan passes on to the next.
    passed_on: [Vec<u32>; 4],
}

impl Prescan {
    pub fn new(width: Width) -> Self {
        Self {
            width,
            tiles: Default::default(),
            genotype_lanes: Default::default(),
            lanes: Default::default(),
            passed_on: Default::default(),
        }
    }

    /// `features` are increasing.
    pub fn run<'a>(
        &'a mut self,
        data: &Encoded,
        node: &ScoredNode,
        mut features: &'a [u32],
        sink: &mut impl Sink,
    ) -> Result<()> {
        let [after_sweep, after_tiles, after_genotypes, after_lanes] = &mut self.passed_on;
        if let Some(swept) = node.swept {
            after_sweep.clear();
            sweep::report(swept, node, features, sink, after_sweep);
            features = after_sweep;
        }
        let takes = |shortcut, features: &[u32]| {
            node.shortcuts.takes(shortcut, node.samples.len(), features.len(), None)
        };
        if let Some(tiles) = &data.tiles
            && takes(Shortcut::Tiles, features)
        {
            after_tiles.clear();
            self.tiles.run(self.width, tiles, node, features, sink, after_tiles)?;
            features = after_tiles;
        }
        if takes(Shortcut::GenotypeLanes, features) {
            after_genotypes.clear();
            self.genotype_lanes.run(
                self.width,
                &data.columns,
                node,
                features,
                sink,
                after_genotypes,
            )?;
            features = after_genotypes;
        }
        if takes(Shortcut::LanesByPairs, features) || takes(Shortcut::LanesByBins, features) {
            after_lanes.clear();
            self.lanes.run(self.width, data, node, features, sink, after_lanes)?;
            features = after_lanes;
        }
        features.iter().for_each(|&feature| sink.report(feature, Finding::Skipped));
        Ok(())
    }
}
