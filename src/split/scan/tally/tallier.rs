//! Filling a tally, by the method that suits the sizes of the node and the column.

use super::Tally;
use crate::data::{ByRow, Column, with_codes};
use crate::simd::{LANES, Width, each, grown, prefetch_one};
use crate::split::ScoredRow;
use crate::split::kernels::bins::PAGE;
use crate::split::kernels::single;
use crate::split::shortcuts::{PAIRWISE_ROWS, Shortcut, Shortcuts, counts};

/// With so few codes neighbouring rows would wait for one bin, so there are four copies of each.
const FEW_CODES: usize = 4;
const BYTE_CODES: usize = 256;
/// How many columns of bytes share a pass over the rows.
pub(crate) const TOGETHER: usize = 12;
/// A row is asked for this many rows before it is counted.
const AHEAD: usize = 24;
/// Bins a whole page apart would look to the processor like the same one.
const STAGGERED_CODES: usize = BYTE_CODES + 40;

pub(crate) struct Tallier {
    width: Width,
    /// Totals by code. Zero between calls.
    bins: Vec<u64>,
    /// The same for each of the columns counted together.
    shared_bins: Box<[[u64; STAGGERED_CODES]; TOGETHER]>,
    gathered: Vec<u32>,
    ranks: Vec<u32>,
    keys: [Vec<ScoredRow>; 2],
}

impl Tallier {
    pub fn new(width: Width) -> Self {
        Self {
            width,
            bins: vec![0; BYTE_CODES],
            shared_bins: Box::new([[0; STAGGERED_CODES]; TOGETHER]),
            gathered: Vec::new(),
            ranks: Vec::new(),
            keys: Default::default(),
        }
    }

    pub fn fill(
        &mut self,
        tally: &mut Tally,
        column: &Column,
        rows: &[ScoredRow],
        shortcuts: &Shortcuts,
    ) {
        if shortcuts.takes(Shortcut::RankByPairs, rows.len(), 1, Some(column)) {
            self.by_pairs(tally, column, rows);
        } else if counts(rows.len(), column.n_codes()) {
            self.by_counting(tally, column, rows);
        } else {
            self.by_radix_sort(tally, column, rows);
        }
    }

    /// Counts up to [`TOGETHER`] features of one group in one pass, for [`Tallier::take_counted`].
    pub fn count_together(&mut self, by_row: &ByRow, features: &[u32], rows: &[ScoredRow]) {
        macro_rules! count {
            ($($n:literal)*) => {
                match features.len() {
                    $($n => self.count::<$n>(by_row, features, rows),)*
                    _ => self.count::<TOGETHER>(by_row, features, rows),
                }
            };
        }
        count!(1 2 3 4 5 6 7 8 9 10 11)
    }

    #[inline(never)]
    fn count<const N: usize>(&mut self, by_row: &ByRow, features: &[u32], rows: &[ScoredRow]) {
        let (by_position, bins) = (by_row.group_of(features[0] as usize), &mut *self.shared_bins);
        let places: [usize; N] = each(|index| features[index] as usize % ByRow::GROUP);
        let later = rows.get(AHEAD..).filter(|_| !by_row.stays_in_cache()).unwrap_or_default();
        for (&row, ahead) in rows.iter().zip(later) {
            prefetch_one(by_position, ahead.position() as usize * ByRow::GROUP);
            add_row(bins, &by_position[row.position() as usize], &places, row);
        }
        for &row in &rows[later.len()..] {
            add_row(bins, &by_position[row.position() as usize], &places, row);
        }
    }

    /// Fills a tally for the column at this index of those counted together. Each must be taken.
    #[inline]
    pub fn take_counted(&mut self, index: usize, tally: &mut Tally, column: &Column) {
        tally.drain(self.width, &mut self.shared_bins[index], column.n_codes());
    }

    fn by_counting(&mut self, tally: &mut Tally, column: &Column, rows: &[ScoredRow]) {
        let bins = grown(&mut self.bins, column.n_codes().next_multiple_of(PAGE).max(BYTE_CODES));
        let ((fours, rest), is_few) = (rows.as_chunks::<4>(), column.n_codes() <= FEW_CODES);
        // Lets the compiler see that a byte is always a valid index.
        assert!(bins.len() >= BYTE_CODES);
        with_codes!(column.codes, |code| {
            let bin_of = |row: ScoredRow| code(row.position()) as usize;
            let mut add =
                |bin: usize, row: ScoredRow| bins[bin] = bins[bin].wrapping_add(row.counted());
            if is_few {
                fours.iter().for_each(|four| {
                    (0..4).for_each(|i| add(bin_of(four[i]) % FEW_CODES + i * FEW_CODES, four[i]))
                });
            } else {
                fours.iter().for_each(|four| four.iter().for_each(|&row| add(bin_of(row), row)));
            }
            rest.iter().for_each(|&row| add(bin_of(row), row));
        });
        if is_few {
            for bin in FEW_CODES..4 * FEW_CODES {
                bins[bin % FEW_CODES] =
                    bins[bin % FEW_CODES].wrapping_add(std::mem::take(&mut bins[bin]));
            }
        }
        tally.drain(self.width, bins, column.n_codes());
    }

    /// Counts by rank within the node, which leaves one bin per row however many codes there are.
    fn by_pairs(&mut self, tally: &mut Tally, column: &Column, rows: &[ScoredRow]) {
        let (n, padded) = (rows.len(), rows.len().next_multiple_of(LANES));
        let (codes, ranks) = (grown(&mut self.gathered, padded), grown(&mut self.ranks, padded));
        with_codes!(column.codes, |code| codes
            .iter_mut()
            .zip(rows)
            .for_each(|(entry, row)| *entry = code(row.position())));
        self.width.run(
            #[inline(always)]
            || single::rank_by_pairs(&codes[..n], codes.as_chunks().0, ranks.as_chunks_mut().0),
        );
        let (bins, mut code_at) = (&mut self.bins[..BYTE_CODES], [0; PAIRWISE_ROWS]);
        for ((&rank, &code), &row) in ranks.iter().zip(codes.iter()).zip(rows) {
            let index = (rank - 1) as usize % PAIRWISE_ROWS;
            bins[index] = bins[index].wrapping_add(row.counted());
            code_at[index] = code;
        }
        tally.drain(self.width, bins, n);
        tally.codes[..tally.len]
            .iter_mut()
            .for_each(|code| *code = code_at[*code as usize % PAIRWISE_ROWS]);
    }

    fn by_radix_sort(&mut self, tally: &mut Tally, column: &Column, rows: &[ScoredRow]) {
        const MOST_BITS: u32 = 11;
        let n = rows.len();
        let [keys, spare] = &mut self.keys;
        let (mut keys, mut spare) = (grown(keys, n), grown(spare, n));
        with_codes!(column.codes, |code| keys
            .iter_mut()
            .zip(rows)
            .for_each(|(key, row)| *key = row.at(code(row.position()))));
        // As few passes as keep the counters to a few per row, and in the nearest cache.
        let code_bits = column.n_levels.ilog2() + 1;
        let passes = code_bits.div_ceil((n.ilog2() + 2).min(MOST_BITS));
        let digit_bits = code_bits.div_ceil(passes);
        let offsets = grown(&mut self.ranks, 1 << MOST_BITS);
        for pass in 0..passes {
            let mask = ((1 << digit_bits) - 1) & ((1 << MOST_BITS) - 1);
            self.width.run(
                #[inline(always)]
                || {
                    let offsets = &mut offsets[..1 << MOST_BITS];
                    let digit = |key: ScoredRow| {
                        (key.position() >> (pass * digit_bits)) as usize
                            & mask
                            & ((1 << MOST_BITS) - 1)
                    };
                    offsets[..=mask].fill(0);
                    keys.iter().for_each(|&key| offsets[digit(key)] += 1);
                    offsets[..=mask]
                        .iter_mut()
                        .fold(0, |start, count| start + std::mem::replace(count, start));
                    for &key in keys.iter() {
                        let offset = &mut offsets[digit(key)];
                        spare[*offset as usize] = key;
                        *offset += 1;
                    }
                },
            );
            std::mem::swap(&mut keys, &mut spare);
        }
        let (codes, sizes, sums) = tally.open(n);
        let (codes, sizes, sums) = (&mut codes[..n], &mut sizes[..n], &mut sums[..n]);
        let (mut last, mut sum, mut previous) = (0, 0, keys[0].position());
        for (size, &key) in (1..).zip(keys.iter()) {
            sum += key.score();
            last += usize::from(key.position() != previous);
            previous = key.position();
            (codes[last], sizes[last], sums[last]) = (previous, size, sum);
        }
        tally.close(last + 1);
    }
}

#[inline(always)]
fn add_row<const N: usize>(
    bins: &mut [[u64; STAGGERED_CODES]; TOGETHER],
    codes: &[u8; ByRow::GROUP],
    places: &[usize; N],
    row: ScoredRow,
) {
    for (bins, place) in bins.iter_mut().zip(places) {
        let bin = &mut bins[usize::from(codes[place % ByRow::GROUP])];
        *bin = bin.wrapping_add(row.counted());
    }
}
