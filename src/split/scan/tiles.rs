//! For a large share of many genotypes: totalling whole tiles, drawn or not, in one sweep.

use super::Sink;
use super::call_totals::{CallTotals, squared_scores};
use crate::data::{TILE_COLUMNS, Tile, Tiles};
use crate::error::Result;
use crate::job;
use crate::simd::Width;
use crate::split::ScoredNode;
use crate::split::kernels::genotypes::{self, Quartet};

#[derive(Default)]
pub(crate) struct Scratch {
    scores: Vec<Quartet>,
    /// Only for missing calls.
    squares: Vec<Quartet>,
    totals: Box<CallTotals>,
}

impl Scratch {
    pub fn run(
        &mut self,
        tiles: &Tiles,
        node: &ScoredNode,
        mut features: &[u32],
        sink: &mut impl Sink,
        passed_on: &mut Vec<u32>,
    ) -> Result<()> {
        genotypes::quartets(node.samples, node.scores, tiles.empty_row, &mut self.scores);
        if tiles.has_missing {
            let squares: Vec<_> = squared_scores(node).collect();
            genotypes::quartets(node.samples, &squares, tiles.empty_row, &mut self.squares);
        }
        while let Some(&first) = features.first() {
            job::checkpoint()?;
            let index = first as usize / TILE_COLUMNS;
            let near = &features[..features.len().min(TILE_COLUMNS)];
            let drawn;
            (drawn, features) = features.split_at(
                near.partition_point(|&feature| feature as usize / TILE_COLUMNS == index),
            );
            let Some(tile) = tiles.get(index) else {
                passed_on.extend(drawn);
                continue;
            };
            self.total(node.context.width, tile, tiles.get(index + 1).unwrap_or(tile));
            self.totals.finish(node);
            for &feature in drawn {
                let column = feature as usize % TILE_COLUMNS;
                if tile.is_full || tile.holds(column) {
                    self.totals.report(column, feature, tile.missing.is_some(), node, sink);
                } else {
                    passed_on.push(feature);
                }
            }
        }
        Ok(())
    }

    fn total(&mut self, width: Width, tile: &Tile, next: &Tile) {
        let Self { scores, squares, totals } = self;
        let CallTotals { counts, sums, missing_counts, missing_sums, missing_squares, .. } =
            &mut **totals;
        let ([any, two], next) = (&tile.planes, &next.planes[0]);
        let after_two = tile.missing.as_ref().unwrap_or(next);
        genotypes::totals(width, any, two, scores, &mut counts[0], &mut sums[0]);
        genotypes::totals(width, two, after_two, scores, &mut counts[1], &mut sums[1]);
        if let Some(missing) = &tile.missing {
            genotypes::totals(width, missing, missing, scores, missing_counts, missing_sums);
            genotypes::totals(width, missing, next, squares, missing_counts, missing_squares);
        }
    }
}
