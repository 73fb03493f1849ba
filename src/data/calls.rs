//! Totals of the rows' numbers over the carriers of each call, for many variants at once.
//!
//! A variant's commonest call is never visited, so the work grows with its other carriers alone. The
//! rows are taken in chunks, whose numbers stay in the cache while all the variants pass over them.

use std::borrow::Cow;

use super::packed::{MISSING_CALL, pack, pack_bytes};
use super::view::Bytes;
use super::{Table, View};
use crate::error::Result;
use crate::simd::{LANES, Lanes, Width, each, keep_loop, prefetch};
use crate::{job, memory};

const CHUNK: usize = 1024;
/// The bits of 0, 1 and 2 alleles, and of a missing call, in a file.
const PATTERNS: [u64; 4] = [0b11, 0b10, 0b00, 0b01];
const EVEN_BITS: u64 = 0x5555_5555_5555_5555;
/// So many words of 64 calls show which calls are common.
const SAMPLED_WORDS: usize = 32;

/// The numbers of a row that are added in full precision.
pub(crate) type Precise = [f64; 8];

/// Where the calls of each of a table's rows stand in a packed column.
pub(crate) struct CallLayout<'a> {
    /// The rows' places in a file, if its bytes are used as they are. Otherwise columns are packed.
    samples: Option<&'a [u32]>,
    n_places: usize,
}

impl<'a> CallLayout<'a> {
    pub fn new(table: &'a Table<'a>) -> Self {
        let packed = (0..table.n_columns()).find_map(|column| match table.view(column) {
            View::Packed { bytes, samples } => Some((4 * bytes.len(), samples)),
            View::Strided { .. } => None,
        });
        // A row may be repeated, and a few rows of a large file are quicker to gather.
        let is_usable = |&(n_places, samples): &(usize, &[u32])| {
            let mut seen = vec![false; n_places];
            8 * samples.len() >= n_places
                && samples.iter().all(|&own| !std::mem::replace(&mut seen[own as usize], true))
        };
        let (n_places, samples) = packed.filter(is_usable).unzip();
        Self { samples, n_places: n_places.unwrap_or(table.n_rows()) }
    }

    /// The layout of so many rows in their own order.
    pub fn of_rows(n_places: usize) -> Self {
        Self { samples: None, n_places }
    }

    /// The packed calls of a column, if it holds only 0, 1, 2 and missing values, and suits the layout.
    pub fn calls(&self, view: View<'a>, values: &mut Vec<f64>) -> Option<Cow<'a, [u8]>> {
        let n_rows = self.n_places;
        if let Some(places) = self.samples {
            let View::Packed { bytes, samples } = view else { return None };
            return std::ptr::eq(samples, places).then_some(bytes.into());
        }
        let is_call = |value: f64| [0.0, 1.0, 2.0].contains(&value) || value.is_nan();
        let packed = match view.bytes(n_rows) {
            Some(Bytes::Signed(calls)) => pack_bytes(calls, |call| call as u8),
            Some(Bytes::Unsigned(calls)) => pack_bytes(calls, |call| call),
            None if (0..n_rows.min(32) as u32).all(|row| is_call(view.get(row))) => {
                view.read_all(n_rows, values);
                pack(values)
            }
            None => None,
        };
        packed.map(|bytes| bytes.into_vec().into())
    }

    /// The index of a row's numbers. Two words of calls are read as one, with their rows in turns.
    pub fn slot(&self, row: u32) -> usize {
        let place = self.samples.map_or(row, |samples| samples[row as usize]) as usize;
        place & !63 | (place & 31) << 1 | place >> 5 & 1
    }

    pub fn n_slots(&self) -> usize {
        (self.n_places + 4).next_multiple_of(CHUNK)
    }
}

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct CacheLine<T>(T);

/// The numbers of each slot. Those of a slot without a row are 0.
pub(crate) struct RowNumbers {
    precise: Vec<CacheLine<Precise>>,
    /// Each slot has `n_vectors` of these.
    rough: Vec<CacheLine<Lanes<f32>>>,
    n_vectors: usize,
    width: Width,
}

/// The totals of some rows' numbers. The rough ones end with zeros, up to a whole vector.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Totals {
    pub precise: Precise,
    pub rough: Vec<f64>,
}

/// A variant's three groups of carriers: two by their number of alleles, and then the missing calls.
#[derive(Clone, Copy)]
pub(crate) struct Carriers<'a> {
    bytes: &'a [u8],
    pub calls: [usize; 3],
    are_few: [bool; 3],
}

impl RowNumbers {
    pub fn new(layout: &CallLayout, n_rough: usize) -> Result<Self> {
        let (n_slots, n_vectors) = (layout.n_slots(), n_rough.div_ceil(LANES));
        let bytes = 64 * (1 + n_vectors as u128) * n_slots as u128;
        memory::require(bytes, || "the screen's table of rows".into(), "pass fewer covariates")?;
        let (precise, rough) = Default::default();
        let (precise, rough) = (vec![precise; n_slots], vec![rough; n_slots * n_vectors]);
        Ok(Self { precise, rough, n_vectors, width: Width::best() })
    }

    pub fn set(&mut self, slot: usize, precise: Precise, rough: &[f64]) {
        self.precise[slot].0 = precise;
        for (line, values) in
            self.rough[slot * self.n_vectors..].iter_mut().zip(rough.chunks(LANES))
        {
            line.0.iter_mut().zip(values).for_each(|(entry, &value)| *entry = value as f32);
        }
    }

    pub fn no_totals(&self) -> Totals {
        Totals { precise: Precise::default(), rough: vec![0.0; LANES * self.n_vectors] }
    }

    #[inline]
    pub fn add(&self, slot: usize, totals: &mut Totals) {
        totals.precise = each(|lane| totals.precise[lane] + self.precise[slot].0[lane]);
        let lines = &self.rough[slot * self.n_vectors..];
        for (sums, line) in totals.rough.as_chunks_mut::<LANES>().0.iter_mut().zip(lines) {
            *sums = each(|lane| sums[lane] + f64::from(line.0[lane]));
            keep_loop();
        }
    }

    /// The totals of each group of each variant.
    pub fn totals(&self, variants: &[Carriers]) -> Result<Vec<[Totals; 3]>> {
        let mut totals = vec![[(); 3].map(|()| self.no_totals()); variants.len()];
        for chunk in 0..self.precise.len() / CHUNK {
            job::checkpoint()?;
            self.width.run(
                #[inline(always)]
                || self.add_chunk(chunk, variants, &mut totals),
            );
        }
        Ok(totals)
    }

    /// Visits the slots of each group of a variant, a chunk at a time. `visit` gets the group, the chunk's
    /// first slot, and the distances of the group's slots from that.
    #[inline(always)]
    pub fn visit(&self, variant: &Carriers, mut visit: impl FnMut(usize, usize, &[u16])) {
        self.width.run_short(
            #[inline(always)]
            || {
                let mut buffer = [0; CHUNK + 8];
                for chunk in 0..self.precise.len() / CHUNK {
                    let words = variant.words_of(chunk);
                    for group in 0..3 {
                        visit(group, chunk * CHUNK, variant.list(group, &words, &mut buffer));
                    }
                }
            },
        );
    }

    #[inline(always)]
    fn add_chunk(&self, chunk: usize, variants: &[Carriers], totals: &mut [[Totals; 3]]) {
        let precise = &self.precise.as_chunks::<CHUNK>().0[chunk];
        let rough = &self.rough[chunk * CHUNK * self.n_vectors..][..CHUNK * self.n_vectors];
        let mut buffer = [0; CHUNK + 8];
        for (index, (variant, groups)) in variants.iter().zip(totals).enumerate() {
            variants.get(index + 2).iter().for_each(|next| prefetch(next.bytes_of(chunk)));
            let words = variant.words_of(chunk);
            for (group, totals) in groups.iter_mut().enumerate() {
                let slots = variant.list(group, &words, &mut buffer);
                add_precise(precise, slots, &mut totals.precise);
                let (mut first, sums) = (0, totals.rough.as_chunks_mut::<LANES>().0);
                while first < sums.len() && !slots.is_empty() {
                    let (rough, sums) = (&rough[first..], &mut sums[first..]);
                    first += match sums.len() {
                        1 => add_rough::<1>(rough, self.n_vectors, slots, sums),
                        2 => add_rough::<2>(rough, self.n_vectors, slots, sums),
                        3 => add_rough::<3>(rough, self.n_vectors, slots, sums),
                        4 | 8 => add_rough::<4>(rough, self.n_vectors, slots, sums),
                        5 | 9 | 10 => add_rough::<5>(rough, self.n_vectors, slots, sums),
                        6 | 11 | 12 => add_rough::<6>(rough, self.n_vectors, slots, sums),
                        _ => add_rough::<7>(rough, self.n_vectors, slots, sums),
                    };
                }
            }
        }
    }
}

#[inline(always)]
fn add_precise(rows: &[CacheLine<Precise>; CHUNK], slots: &[u16], totals: &mut Precise) {
    // One sum alone would wait for each addition.
    let (pairs, last) = slots.as_chunks::<2>();
    let (mut even, mut odd) = (Precise::default(), Precise::default());
    for &[first, second] in pairs {
        even = each(|lane| even[lane] + rows[first as usize % CHUNK].0[lane]);
        odd = each(|lane| odd[lane] + rows[second as usize % CHUNK].0[lane]);
        keep_loop();
    }
    if let [slot] = *last {
        even = each(|lane| even[lane] + rows[slot as usize % CHUNK].0[lane]);
    }
    *totals = each(|lane| totals[lane] + (even[lane] + odd[lane]));
}

/// Adds the first `N` vectors of each slot, and returns `N`.
#[inline(always)]
fn add_rough<const N: usize>(
    lines: &[CacheLine<Lanes<f32>>],
    stride: usize,
    slots: &[u16],
    totals: &mut [Lanes<f64>],
) -> usize {
    let mut sums = [[0.0f32; LANES]; N];
    for &slot in slots {
        for (sums, line) in sums.iter_mut().zip(&lines[slot as usize * stride..][..N]) {
            *sums = each(|lane| sums[lane] + line.0[lane]);
        }
        keep_loop();
    }
    // Seeing the conversion, the compiler would add vectors of half the width above.
    for (totals, sums) in totals.iter_mut().zip(std::hint::black_box(sums)) {
        *totals = each(|lane| totals[lane] + f64::from(sums[lane]));
        keep_loop();
    }
    N
}

/// The places of each byte's set bits.
static PLACES: [[u16; 8]; 256] = {
    let (mut table, mut index) = ([[0; 8]; 256], 0usize);
    while index < 256 * 8 {
        let (byte, bit) = (index / 8, index % 8);
        table[byte][(byte & ((1 << bit) - 1)).count_ones() as usize] = bit as u16;
        index += 1;
    }
    table
};

/// A bit for each of 64 slots, which is set if it has this call.
#[inline(always)]
fn mask([first, second]: [u64; 2], call: usize) -> u64 {
    let matches = |word: u64| {
        let same = !(word ^ PATTERNS[call].wrapping_mul(EVEN_BITS));
        same & same >> 1 & EVEN_BITS
    };
    matches(first) | matches(second) << 1
}

#[inline(always)]
fn words(bytes: &[u8; 16]) -> [u64; 2] {
    each(|half| u64::from_le_bytes(bytes.as_chunks().0[half]))
}

impl<'a> Carriers<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        let all = bytes.as_chunks::<16>().0;
        let sample = || all.iter().step_by(all.len() / SAMPLED_WORDS + 1).map(words);
        let counts: [u32; 4] = each(|call| sample().map(|own| mask(own, call).count_ones()).sum());
        let commonest = (0..3).max_by_key(|&call| counts[call]).unwrap_or(0);
        let calls =
            [usize::from(commonest == 0), 2 - usize::from(commonest == 2), MISSING_CALL as usize];
        Self { bytes, calls, are_few: calls.map(|call| counts[call] as usize <= sample().len()) }
    }

    /// The call that is in no group.
    pub fn commonest(&self) -> usize {
        3 - self.calls[0] - self.calls[1]
    }

    #[inline(always)]
    fn bytes_of(&self, chunk: usize) -> &[u8] {
        let rest = self.bytes.get(chunk * CHUNK / 4..).unwrap_or_default();
        &rest[..rest.len().min(CHUNK / 4)]
    }

    #[inline(always)]
    fn words_of(&self, chunk: usize) -> [[u64; 2]; CHUNK / 64] {
        let (bytes, mut padded) = (self.bytes_of(chunk), [0; CHUNK / 4]);
        let whole = bytes.first_chunk().unwrap_or_else(|| {
            padded[..bytes.len()].copy_from_slice(bytes);
            &padded
        });
        each(|index| words(&whole.as_chunks().0[index]))
    }

    /// Neither way branches on a single call, which the processor could not predict.
    #[inline(always)]
    fn list<'b>(
        &self,
        group: usize,
        words: &[[u64; 2]; CHUNK / 64],
        slots: &'b mut [u16; CHUNK + 8],
    ) -> &'b [u16] {
        let mut count = 0;
        for (&words, first) in words.iter().zip((0u16..).step_by(64)) {
            let mut mask = mask(words, self.calls[group]);
            if self.are_few[group] {
                loop {
                    for _ in 0..2 {
                        slots[count] = first + mask.trailing_zeros() as u16;
                        (count, mask) =
                            (count + usize::from(mask != 0), mask & mask.wrapping_sub(1));
                    }
                    if mask == 0 {
                        break;
                    }
                }
            } else {
                for (byte, offset) in mask.to_le_bytes().into_iter().zip((0u16..).step_by(8)) {
                    let places: [u16; 8] =
                        each(|lane| PLACES[byte as usize][lane] + first + offset);
                    slots[count % CHUNK..][..8].copy_from_slice(&places);
                    count += byte.count_ones() as usize;
                }
            }
        }
        &slots[..count]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rng::Rng;

    #[test]
    fn every_width_gives_the_plain_totals_of_each_call() {
        let mut rng = Rng::new(0);
        for (n_rows, n_rough) in [(1, 0), (63, 3), (1024, 17), (2500, 100), (1021, 150)] {
            let draw = |column: usize| match rng.unit() {
                unit if unit < 0.01 => f64::NAN,
                unit => (3.0 * unit.powi([1, 60, 0][column])).floor().min(2.0),
            };
            let values = Vec::from_iter((0..3 * n_rows).map(|at| at / n_rows).map(draw));
            let table = Table::from_columns(&values, n_rows).unwrap();
            let layout = CallLayout::new(&table);
            let mut numbers = RowNumbers::new(&layout, n_rough).unwrap();
            for row in 0..n_rows as u32 {
                let whole = Vec::from_iter((0..n_rough).map(|_| (rng.unit() * 99.0).floor()));
                numbers.set(layout.slot(row), each(|_| (rng.unit() * 99.0).floor()), &whole);
            }
            let packed =
                [0, 1, 2].map(|column| layout.calls(table.view(column), &mut Vec::new()).unwrap());
            let variants = packed.each_ref().map(|bytes| Carriers::new(bytes));
            let plain = |(variant, values): (&Carriers, &[f64])| {
                variant.calls.map(|call| {
                    let mut totals = numbers.no_totals();
                    let rows = (0..).zip(values).filter(|(_, value)| value.min(3.0) == call as f64);
                    rows.for_each(|(row, _)| numbers.add(layout.slot(row), &mut totals));
                    totals
                })
            };
            let expected = Vec::from_iter(variants.iter().zip(values.chunks(n_rows)).map(plain));
            for width in Width::available() {
                numbers.width = width;
                assert!(numbers.totals(&variants).unwrap() == expected, "{n_rows} rows, {width:?}");
            }
        }
    }
}
