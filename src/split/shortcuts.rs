//! Which scan a column gets in a node. Every threshold is here; `benches/limits.py` times what each earns.

use super::kernels::TINY;
use crate::data::{ByRow, Column, Layouts, Orders, TILE_COLUMNS};
use crate::simd::LANES;

/// The shortcuts, in the order in which they are tried. What none takes is counted by code if the
/// column has few codes, and otherwise sorted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Shortcut {
    /// Bounds for every column, for a node of each of 16 trees, from presorted rows.
    Sweep,
    /// 512 genotypes at once, from planes of bits.
    Tiles,
    /// 16 genotypes at once, from their own bytes.
    GenotypeLanes,
    /// 16 columns at once, by comparing all pairs of rows.
    LanesByPairs,
    /// Bounds for 16 columns at once, from totals by code.
    LanesByBins,
    /// Up to 12 columns of bytes counted in one pass, from codes that are stored row after row.
    ByRow,
    /// Ranks within the node, by comparing all pairs of rows.
    RankByPairs,
}

impl Shortcut {
    pub const ALL: [Self; 7] = {
        use Shortcut::*;
        [Sweep, Tiles, GenotypeLanes, LanesByPairs, LanesByBins, ByRow, RankByPairs]
    };
    /// These report on a column without scanning it, and know only the formulas for p-values.
    pub const PRESCANS: [Self; 5] =
        [Self::Sweep, Self::Tiles, Self::GenotypeLanes, Self::LanesByPairs, Self::LanesByBins];
}

/// A sweep also reads the columns not drawn, so this share of them must be.
const SWEEP_SHARE: usize = 8;
/// Counts take their bits from the scores, so beyond this the bounds grow too wide.
pub(crate) const MOST_LANE_ROWS: usize = 2047;
pub(super) const MOST_LANE_CODES: usize = 4096;
/// The most rows that can be ranked by comparing all pairs.
pub(crate) const PAIRWISE_ROWS: usize = 128;
/// Fewer columns do not repay the wait for 16 trees to reach a large node each.
const SWEEP_COLUMNS: usize = 128;
/// A sweep reads all rows, in and out of the node, at about this many times the speed of a scan.
const SWEEP_SPEED: usize = 48;
/// A whole tile costs as much as scanning this many of its columns in lanes.
const TILE_COST: usize = 100;
/// Scanning bins visits every code in every lane.
const BINS_PER_ROW: usize = 16;
/// Counting visits every code, so it pays only while there are few codes per row.
const COUNTED_CODES_PER_ROW: usize = 6;
/// From this many rows on, counting by row is quicker than counting in lanes.
const BY_ROW_ROWS: usize = 2048;
/// A row's copy pays once a node reads this many codes from each group of columns.
const BY_ROW_READS: usize = 2;

/// The shortcuts that a fit may take.
#[derive(Clone, Copy)]
pub(crate) struct Shortcuts {
    enabled: u16,
    smallest_swept: usize,
    #[cfg(test)]
    pub taken: &'static std::sync::atomic::AtomicU16,
}

impl Shortcuts {
    /// All but those named in `MAXSTAT_FOREST_SKIP`, by which the benchmarks measure each.
    pub fn all() -> Self {
        let skipped = std::env::var("MAXSTAT_FOREST_SKIP").unwrap_or_default();
        let is_skipped =
            |shortcut: &Shortcut| skipped.split(',').any(|name| name == format!("{shortcut:?}"));
        let all = Self {
            enabled: u16::MAX,
            smallest_swept: 0,
            #[cfg(test)]
            taken: Box::leak(Box::default()),
        };
        all.without(Shortcut::ALL.into_iter().filter(is_skipped))
    }

    pub fn without(self, shortcuts: impl IntoIterator<Item = Shortcut>) -> Self {
        let enabled = shortcuts
            .into_iter()
            .fold(self.enabled, |bits, shortcut| bits & !(1 << shortcut as u16));
        Self { enabled, ..self }
    }

    /// Gives up the shortcuts whose copy of the data would not pay, and returns the copies to make.
    pub fn settle(&mut self, columns: &[Column], n_rows: usize, mtry: usize) -> Layouts {
        let count =
            |columns: &[Column], is: fn(&Column) -> bool| columns.iter().filter(|c| is(c)).count();
        let p = columns.len();
        let orders = self.has(Shortcut::Sweep)
            && n_rows <= Orders::MAX_ROWS
            && SWEEP_SHARE * mtry >= p
            && count(columns, Orders::can_hold) >= SWEEP_COLUMNS;
        let tile = |tile| {
            self.has(Shortcut::Tiles)
                && TILE_COLUMNS * mtry >= TILE_COST * p
                && count(tile, |c| c.is_genotype()) * mtry >= TILE_COST * p
        };
        let by_row = self.has(Shortcut::ByRow)
            && (n_rows >= BY_ROW_ROWS || mtry < LANES / 2)
            && count(columns, ByRow::holds) * mtry >= BY_ROW_READS * p.div_ceil(ByRow::GROUP) * p;
        let layouts =
            Layouts { orders, by_row, tiles: columns.chunks(TILE_COLUMNS).map(tile).collect() };
        self.smallest_swept = (n_rows * p / (SWEEP_SPEED * mtry).max(1)).max(LANES);
        let has_genotypes = columns.iter().any(Column::is_genotype);
        let useless = [
            (!orders).then_some(Shortcut::Sweep),
            (!has_genotypes).then_some(Shortcut::GenotypeLanes),
            by_row.then_some(Shortcut::LanesByPairs),
            by_row.then_some(Shortcut::LanesByBins),
        ];
        *self = self.without(useless.into_iter().flatten());
        layouts
    }

    /// Whether a node of `n` rows and so many `candidates` takes `shortcut` for `column`; or, without
    /// a column, may take it for some.
    #[inline(always)]
    pub fn takes(
        &self,
        shortcut: Shortcut,
        n: usize,
        candidates: usize,
        column: Option<&Column>,
    ) -> bool {
        let codes = column.map_or(0, Column::n_codes);
        let is_ordered_and_complete = column.is_none_or(Column::is_ordered_and_complete);
        let fills_lanes = candidates >= LANES / 2 && is_ordered_and_complete;
        let suits = match shortcut {
            Shortcut::Sweep => (self.smallest_swept..=MOST_LANE_ROWS).contains(&n),
            // This is settled by whether its copy exists.
            Shortcut::Tiles => true,
            Shortcut::GenotypeLanes => {
                candidates >= LANES / 2 && column.is_none_or(Column::is_genotype)
            }
            Shortcut::LanesByPairs => fills_lanes && n <= TINY,
            Shortcut::LanesByBins => {
                fills_lanes
                    && (TINY + 1..=MOST_LANE_ROWS).contains(&n)
                    && codes <= MOST_LANE_CODES.min(BINS_PER_ROW * n)
            }
            Shortcut::ByRow => column.is_some_and(ByRow::holds),
            Shortcut::RankByPairs => n <= PAIRWISE_ROWS && !counts(n, codes),
        };
        #[cfg(test)]
        if suits
            && self.has(shortcut)
            && (column.is_some() || matches!(shortcut, Shortcut::Sweep | Shortcut::Tiles))
        {
            self.taken.fetch_or(1 << shortcut as u16, std::sync::atomic::Ordering::Relaxed);
        }
        suits && self.has(shortcut)
    }

    #[inline(always)]
    fn has(&self, shortcut: Shortcut) -> bool {
        self.enabled >> shortcut as u16 & 1 == 1
    }
}

/// Whether a column that takes no shortcut is counted rather than sorted.
#[inline(always)]
pub(super) fn counts(n: usize, codes: usize) -> bool {
    codes <= COUNTED_CODES_PER_ROW * n + 256
}
