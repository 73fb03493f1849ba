//! Quick looks at a node's candidates, most of which then need no full scan.
//!
//! A screen gives a column's statistic exactly or within proven bounds, so the choice of screen
//! never changes a split.

mod batches;
mod sweep;
mod tiles;

pub(crate) use self::sweep::{Glimpse, Sweep};

use super::Node;
use super::kernels::TINY;
use crate::data::Encoded;
use crate::error::Result;
use crate::rng::for_each_member;
use crate::simd::Width;

/// What a screen learnt of a column that has an admissible cut.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Sighting {
    /// All that the p-value depends on.
    Exact { strength: f32, shape: Shape },
    /// Bounds on the square root of the strength, before any correction for skewness.
    Rough { low: f32, high: f32, cuts: CutCount },
    /// Nothing, not even whether it has a cut.
    Unseen,
}

/// A column's admissible cuts, as the sizes of their left groups.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Shape {
    /// Bit m − 1 for a size of m.
    Mask(u32),
    /// The first and last of at most two.
    Ends(u32, u32),
}

impl Shape {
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
pub(super) struct CutCount {
    pub at_least: u32,
    pub at_most: u32,
}

/// Receives the sightings.
pub(super) trait Sink {
    /// Columns that are weaker than this may go unreported.
    fn floor(&self) -> f32;
    fn report(&mut self, feature: u32, sighting: Sighting);
}

impl Sink for Vec<(u32, Sighting)> {
    fn floor(&self) -> f32 {
        0.0
    }

    fn report(&mut self, feature: u32, sighting: Sighting) {
        self.push((feature, sighting));
    }
}

pub(super) struct Screen {
    width: Width,
    tiles: tiles::Scratch,
    batches: batches::Scratch,
    /// The features that each screen passes on to the next.
    passed_on: [Vec<u32>; 3],
}

impl Screen {
    pub fn new(width: Width) -> Self {
        Self {
            width,
            tiles: Default::default(),
            batches: Default::default(),
            passed_on: Default::default(),
        }
    }

    /// `features` are increasing.
    pub fn run<'a>(
        &'a mut self,
        data: &Encoded,
        node: &Node,
        mut features: &'a [u32],
        sink: &mut impl Sink,
    ) -> Result<()> {
        let [after_sweep, after_tiles, after_batches] = &mut self.passed_on;
        if let Some(glimpses) = node.glimpses {
            after_sweep.clear();
            sweep::report(glimpses, node, features, sink, after_sweep);
            features = after_sweep;
        }
        if let Some(tiles) = &data.tiles {
            after_tiles.clear();
            self.tiles.run(self.width, tiles, node, features, sink, after_tiles)?;
            features = after_tiles;
        }
        if batches::pays(node, features.len()) {
            after_batches.clear();
            self.batches.run(self.width, data, node, features, sink, after_batches)?;
            features = after_batches;
        }
        features.iter().for_each(|&feature| sink.report(feature, Sighting::Unseen));
        Ok(())
    }
}
