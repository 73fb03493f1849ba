//! Genotypes turned on their side, so that one vector holds a row's bit for 512 columns.

use super::{Column, with_codes};
use crate::error::Result;
use crate::simd::LANES;
use crate::{job, memory, parallel};

pub(crate) const TILE_COLUMNS: usize = 32 * LANES;

/// One bit per column of a tile: column c is bit c / 16 of lane c % 16.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub(crate) struct Bits(pub [u32; LANES]);

pub(crate) struct Tiles {
    /// Tile t covers the features from 512·t; `None` where few of those are genotypes.
    tiles: Vec<Option<Tile>>,
    /// A position past the last, whose bits are all clear.
    pub empty_row: u32,
    pub has_missing: bool,
}

/// Planes of bits, with a row for each position.
pub(crate) struct Tile {
    /// At least one allele, and two.
    pub planes: [Vec<Bits>; 2],
    pub missing: Option<Vec<Bits>>,
    /// Whether all of its features are genotypes.
    pub is_full: bool,
    held: Bits,
}

impl Tiles {
    /// Builds the `wanted` tiles.
    pub fn new(columns: &[Column], n_rows: usize, wanted: &[bool]) -> Result<Option<Self>> {
        let n_tiles = wanted.iter().filter(|&&is_wanted| is_wanted).count();
        let bytes = (3 * n_tiles * size_of::<Bits>()) as u128 * n_rows as u128;
        // They only save time, so a fit goes on without them.
        if n_tiles == 0 || memory::require(2 * bytes, String::new, "").is_err() {
            return Ok(None);
        }
        let build = |(columns, is_wanted): (_, &bool)| {
            job::checkpoint().map(|()| is_wanted.then(|| Tile::new(columns, n_rows)))
        };
        let tiles = parallel::map(columns.chunks(TILE_COLUMNS).zip(wanted), build)?;
        let has_missing = tiles.iter().flatten().any(|tile| tile.missing.is_some());
        Ok(Some(Self { tiles, empty_row: n_rows as u32, has_missing }))
    }

    pub fn get(&self, index: usize) -> Option<&Tile> {
        self.tiles.get(index)?.as_ref()
    }
}

impl Tile {
    fn new(columns: &[Column], n_rows: usize) -> Self {
        let plane = || vec![Bits::default(); n_rows + 1];
        let (mut planes, mut held) = ([plane(), plane()], Bits::default());
        let mut missing =
            columns.iter().any(|column| column.is_genotype() && column.has_missing).then(plane);
        // One lane at a time, whose words are then contiguous: the low and the high bit of the code.
        let mut words = vec![[0u32; 2]; n_rows];
        for lane in 0..LANES {
            words.fill([0; 2]);
            let in_lane = columns.iter().enumerate().skip(lane).step_by(LANES);
            for (index, column) in in_lane.filter(|(_, column)| column.is_genotype()) {
                let bit = index / LANES;
                held.0[lane] |= 1 << bit;
                let words = words.iter_mut().zip(0..);
                with_codes!(column.codes, |code| for ([low, high], position) in words {
                    let code = code(position);
                    *low |= (code & 1) << bit;
                    *high |= (code >> 1) << bit;
                });
            }
            for (row, &[low, high]) in words.iter().enumerate() {
                (planes[0][row].0[lane], planes[1][row].0[lane]) = (low ^ high, high & !low);
                if let Some(missing) = &mut missing {
                    missing[row].0[lane] = low & high;
                }
            }
        }
        Self { planes, missing, is_full: columns.iter().all(Column::is_genotype), held }
    }

    pub fn holds(&self, column: usize) -> bool {
        self.held.0[column % LANES] >> (column / LANES) & 1 == 1
    }
}
