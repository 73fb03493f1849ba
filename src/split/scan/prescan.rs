//! Quick looks at a node's candidates, most of which then need no full scan.
//!
//! A prescan gives a column's statistic exactly or within proven bounds, so the choice of prescan
//! never changes a split.

use super::{Finding, Shortcut, Sink, genotype_lanes, lanes, sweep, tiles};
use crate::data::Encoded;
use crate::error::Result;
use crate::split::ScoredNode;

#[derive(Default)]
pub(crate) struct Prescan {
    tiles: tiles::Scratch,
    genotype_lanes: genotype_lanes::Scratch,
    lanes: lanes::Scratch,
    /// The features that each prescan passes on to the next.
    passed_on: [Vec<u32>; 4],
}

impl Prescan {
    /// `features` are increasing.
    pub fn run<'a>(
        &'a mut self,
        data: &Encoded,
        node: &ScoredNode,
        mut features: &'a [u32],
        sink: &mut impl Sink,
    ) -> Result<()> {
        let [after_sweep, after_tiles, after_genotypes, after_lanes] = &mut self.passed_on;
        if let Some(swept) = node.context.swept {
            after_sweep.clear();
            sweep::report(swept, node, features, sink, after_sweep);
            features = after_sweep;
        }
        let takes = |shortcut, features: &[u32]| {
            node.context.shortcuts.takes(shortcut, node.samples.len(), features.len(), None)
        };
        if let Some(tiles) = &data.tiles
            && takes(Shortcut::Tiles, features)
        {
            after_tiles.clear();
            self.tiles.run(tiles, node, features, sink, after_tiles)?;
            features = after_tiles;
        }
        if takes(Shortcut::GenotypeLanes, features) {
            after_genotypes.clear();
            self.genotype_lanes.run(&data.columns, node, features, sink, after_genotypes)?;
            features = after_genotypes;
        }
        if takes(Shortcut::LanesByPairs, features) || takes(Shortcut::LanesByBins, features) {
            after_lanes.clear();
            self.lanes.run(data, node, features, sink, after_lanes)?;
            features = after_lanes;
        }
        features.iter().for_each(|&feature| sink.report(feature, Finding::Skipped));
        Ok(())
    }
}
