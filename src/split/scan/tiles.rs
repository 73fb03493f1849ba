//! For a large share of many genotypes: totalling whole tiles, drawn or not, in one sweep.

use super::{CutCount, CutSizes, Finding, Sink};
use crate::data::{TILE_COLUMNS, Tile, Tiles};
use crate::error::Result;
use crate::job;
use crate::simd::{Width, each};
use crate::split::ScoredNode;
use crate::split::scan::kernels::genotypes::{self, PerColumn, Quartet};
use crate::split::scan::kernels::{Window, criterion};
use crate::stats::cuts::standardiser;

#[derive(Default)]
pub(crate) struct Scratch {
    scores: Vec<Quartet>,
    /// Squared scores, as shares of their sum in units of 2⁻³⁰. Only for missing calls.
    squares: Vec<Quartet>,
    totals: Box<Totals>,
}

#[derive(Default)]
#[repr(align(64))]
struct Totals {
    /// Of the rows with at least one allele, and with two.
    counts: [PerColumn<i32>; 2],
    sums: [PerColumn<i32>; 2],
    criteria: PerColumn<f32>,
    missing_counts: PerColumn<i32>,
    missing_sums: PerColumn<i32>,
    missing_squares: PerColumn<i32>,
}

const WHOLE: f64 = (1 << 30) as f64;

impl Scratch {
    pub fn run(
        &mut self,
        width: Width,
        tiles: &Tiles,
        node: &ScoredNode,
        mut features: &[u32],
        sink: &mut impl Sink,
        passed_on: &mut Vec<u32>,
    ) -> Result<()> {
        genotypes::quartets(node.samples, node.scores, tiles.empty_row, &mut self.scores);
        if tiles.has_missing {
            let share = |&score: &i32| {
                (f64::from(score) * f64::from(score) / node.sum_of_squares * WHOLE) as i32
            };
            let squares: Vec<_> = node.scores.iter().map(share).collect();
            genotypes::quartets(node.samples, &squares, tiles.empty_row, &mut self.squares);
        }
        let window = node.window();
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
            self.total(width, tile, tiles.get(index + 1).unwrap_or(tile), window);
            let totals = &*self.totals;
            let is_uniform = tile.is_full && tile.missing.is_none();
            for &feature in drawn {
                let column = feature as usize % TILE_COLUMNS;
                let criterion = totals.criteria.as_flattened()[column];
                if !is_uniform && !tile.holds(column) {
                    passed_on.push(feature);
                } else if !is_uniform
                    && tile.missing.is_some()
                    && totals.missing_counts.as_flattened()[column] > 0
                {
                    if let Some(finding) = totals.with_missing(column, node) {
                        sink.report(feature, finding);
                    }
                } else if criterion >= sink.floor() {
                    let [first, last] =
                        each(|cut| window.n - totals.counts[cut].as_flattened()[column]);
                    let ends = [
                        if window.admits(first) { first } else { last },
                        if window.admits(last) { last } else { first },
                    ];
                    let is_lopsided = |size: i32| !node.central.admit(size as u32, node.n());
                    let criterion = if node.has_lopsided_cuts() && ends.into_iter().any(is_lopsided)
                    {
                        totals.corrected(column, node)
                    } else {
                        criterion
                    };
                    sink.report(
                        feature,
                        Finding::Exact {
                            criterion,
                            shape: CutSizes::Ends(ends[0] as u32, ends[1] as u32),
                        },
                    );
                }
            }
        }
        Ok(())
    }

    fn total(&mut self, width: Width, tile: &Tile, next: &Tile, window: Window) {
        let Totals { counts, sums, criteria, missing_counts, missing_sums, missing_squares } =
            &mut *self.totals;
        for (cut, following) in [&tile.planes[1], tile.missing.as_ref().unwrap_or(&next.planes[0])]
            .into_iter()
            .enumerate()
        {
            genotypes::totals(
                width,
                &tile.planes[cut],
                following,
                &self.scores,
                &mut counts[cut],
                &mut sums[cut],
            );
        }
        if let Some(missing) = &tile.missing {
            genotypes::totals(width, missing, missing, &self.scores, missing_counts, missing_sums);
            genotypes::totals(
                width,
                missing,
                &next.planes[0],
                &self.squares,
                missing_counts,
                missing_squares,
            );
        }
        width.run(
            #[inline(always)]
            || genotypes::criteria(counts, sums, window, criteria),
        );
    }
}

impl Totals {
    /// The larger corrected criterion of a complete column's admissible cuts.
    fn corrected(&self, column: usize, node: &ScoredNode) -> f32 {
        let window = node.window();
        let of_cut = |cut: usize| {
            let size = window.n - self.counts[cut].as_flattened()[column];
            let plain = criterion(self.sums[cut].as_flattened()[column], size, window.n);
            window
                .admits(size)
                .then(|| node.correct_criterion(plain, size as u32, node.n(), node.standardiser))
        };
        (0..2).filter_map(of_cut).fold(0.0, f32::max)
    }

    /// The statistic among the observed rows, as a criterion on the node's own scale.
    fn with_missing(&self, column: usize, node: &ScoredNode) -> Option<Finding> {
        let at = |values: &PerColumn<i32>| values.as_flattened()[column];
        let n = node.n() - at(&self.missing_counts) as u32;
        let mean = -f64::from(at(&self.missing_sums)) / f64::from(n);
        let squares = node.sum_of_squares * (1.0 - f64::from(at(&self.missing_squares)) / WHOLE)
            - mean * mean * f64::from(n);
        // Missingness may be a test of its own, or may leave too little to round so coarsely.
        if node.margins.admit(n, node.n()) || n < 2 || squares < 0.1 * node.sum_of_squares {
            return Some(Finding::Skipped);
        }
        let sizes = self.counts.each_ref().map(|counts| n - at(counts) as u32);
        let admitted =
            sizes.map(|size| size >= node.margins.left && size + node.margins.right <= n);
        let criterion = |cut: usize| {
            let right = f64::from(n - sizes[cut]);
            let sum = f64::from(at(&self.sums[cut])) - mean * right;
            sum * sum / (f64::from(sizes[cut]) * right)
        };
        let largest = (0..2).filter(|&cut| admitted[cut]).map(criterion).reduce(f64::max)?;
        let root = (largest * standardiser(n, squares) / node.standardiser).sqrt();
        // Each square is off by a unit of 2⁻³⁰ and each sum by a unit, besides the rounding of floats.
        let error = 1e-4 * root + 1e-8 * f64::from(node.n()) * root + 4.0;
        let (low, high) = ((root - error).max(0.0), root + error);
        let cuts = CutCount {
            at_least: 1,
            at_most: 1 + u32::from(admitted == [true; 2] && sizes[0] != sizes[1]),
        };
        Some(Finding::Bounded { low: low as f32, high: high as f32, cuts })
    }
}
