//! Running totals of a node's rows and weights along the codes of a column.

use std::ops::Range;

use super::kernels::{Window, single};
use crate::data::{Column, Sample, with_codes};
use crate::simd::{LANES, Lanes, Width};

/// Up to this many rows, comparing all pairs in vectors is quicker than sorting.
const PAIRWISE_ROWS: usize = 128;
/// Counting visits every code, so it pays only while there are few codes per row.
const CODES_PER_ROW: usize = 4;
const BYTE_CODES: usize = 256;

/// One row of this weight: a sum in the high half, and a count in the low.
#[inline(always)]
pub(super) fn one_row(weight: i32) -> u64 {
    (weight as u64) << 32 | 1
}

/// Entries in increasing order of code. Until it is compacted, an entry may repeat the one before.
#[derive(Default)]
pub(super) struct Tally {
    len: usize,
    /// Whether each entry's code is its index, and `codes` is not filled in.
    is_by_code: bool,
    is_compact: bool,
    codes: Vec<u32>,
    /// Padded with the last size to whole vectors, and one more.
    sizes: Vec<u32>,
    sums: Vec<i32>,
}

fn grown<T: Clone + Default>(buffer: &mut Vec<T>, len: usize) -> &mut [T] {
    if buffer.len() < len {
        buffer.resize(len, T::default());
    }
    &mut buffer[..len]
}

impl Tally {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn code(&self, entry: usize) -> u32 {
        if self.is_by_code { entry as u32 } else { self.codes[entry] }
    }

    /// The number of rows with each code or a lower one.
    pub fn sizes(&self) -> &[u32] {
        &self.sizes[..self.len]
    }

    /// The sum of those rows' weights.
    pub fn sums(&self) -> &[i32] {
        &self.sums[..self.len]
    }

    /// The rows of one entry alone, and the sum of their weights.
    pub fn own(&self, entry: usize) -> (u32, i32) {
        let (size, sum) = entry.checked_sub(1).map_or((0, 0), |before| (self.sizes[before], self.sums[before]));
        (self.sizes[entry] - size, self.sums[entry] - sum)
    }

    /// The largest strength of the cuts in the window; negative if there is none.
    pub fn largest(&self, width: Width, window: Window) -> f32 {
        let (sizes, sums) = self.vectors();
        width.run(#[inline(always)] || single::largest(sizes, sums, window))
    }

    /// The entry after which to cut.
    pub fn first_tied(&self, width: Width, window: Window, largest: f32) -> usize {
        let (sizes, sums) = self.vectors();
        width.run(#[inline(always)] || single::first_tied(sizes, sums, window, largest))
    }

    /// See [`single::spread`].
    pub fn spread(&self, width: Width, window: Window, b: f64) -> f32 {
        let (sizes, next) = (self.vectors().0, self.sizes[1..].as_chunks().0);
        width.run(#[inline(always)] || single::spread(sizes, next, window, (b * b) as f32))
    }

    /// The different sizes in the window, written to `buffer`.
    pub fn cuts<'a>(&self, window: Window, buffer: &'a mut Vec<u32>) -> &'a [u32] {
        let sizes = &self.sizes()[self.entries_in(window)];
        let buffer = grown(buffer, sizes.len());
        let (mut len, mut previous) = (0, 0);
        for &size in sizes {
            buffer[len] = size;
            len += usize::from(size != previous);
            previous = size;
        }
        &buffer[..len]
    }

    pub fn entries_in(&self, window: Window) -> Range<usize> {
        let start = self.sizes().partition_point(|&size| (size as i32) < window.first);
        start..self.sizes().partition_point(|&size| size as i32 <= window.last).max(start)
    }

    /// Leaves one entry per code that occurs in the node.
    pub fn compact(&mut self) {
        if !self.is_compact {
            let occurring: Vec<_> = (0..self.len).filter(|&entry| self.own(entry).0 > 0).collect();
            self.reorder(&occurring);
        }
    }

    /// Runs the totals along the entries that occur, in the order given.
    pub fn reorder(&mut self, order: &[usize]) {
        let entries: Vec<_> = order.iter().map(|&entry| (self.code(entry), self.own(entry))).collect();
        let (mut size, mut sum, codes) = (0, 0, grown(&mut self.codes, order.len()));
        for (index, (code, (own_size, own_sum))) in entries.into_iter().enumerate() {
            (size, sum) = (size + own_size, sum + own_sum);
            (codes[index], self.sizes[index], self.sums[index]) = (code, size, sum);
        }
        self.close(order.len(), false, true);
    }

    /// Takes `mean` from the weight of each row of the first `entries`.
    pub fn shift(&mut self, mean: f64, entries: usize) {
        self.sums.iter_mut().zip(&self.sizes[..entries]).for_each(|(sum, &size)| *sum -= (mean * f64::from(size)) as i32);
    }

    fn vectors(&self) -> (&[Lanes<u32>], &[Lanes<i32>]) {
        let n_vectors = self.len.div_ceil(LANES);
        (&self.sizes.as_chunks().0[..n_vectors], &self.sums.as_chunks().0[..n_vectors])
    }

    fn open(&mut self, len: usize) -> (&mut [u32], &mut [i32]) {
        (grown(&mut self.sizes, len + LANES), grown(&mut self.sums, len + LANES))
    }

    fn close(&mut self, len: usize, is_by_code: bool, is_compact: bool) {
        let last = self.sizes[len - 1];
        self.sizes[len..len + LANES].fill(last);
        (self.len, self.is_by_code, self.is_compact) = (len, is_by_code, is_compact);
    }
}

/// Fills tallies, by the method that suits the sizes of the node and the column.
pub(super) struct Tallier {
    width: Width,
    /// Totals by code. Zero between calls.
    bins: Vec<u64>,
    gathered: Vec<u32>,
    ranks: Vec<u32>,
    keys: [Vec<u64>; 2],
}

impl Tallier {
    pub fn new(width: Width) -> Self {
        Self { width, bins: vec![0; BYTE_CODES], gathered: Vec::new(), ranks: Vec::new(), keys: Default::default() }
    }

    /// `rows` holds [`one_row`] for each sample.
    pub fn fill(&mut self, tally: &mut Tally, column: &Column, samples: &[Sample], rows: &[u64]) {
        if column.n_codes() <= CODES_PER_ROW * samples.len() {
            self.by_counting(tally, column, samples, rows);
        } else if samples.len() <= PAIRWISE_ROWS {
            self.by_pairs(tally, column, samples, rows);
        } else {
            self.by_radix_sort(tally, column, samples, rows);
        }
    }

    fn by_counting(&mut self, tally: &mut Tally, column: &Column, samples: &[Sample], rows: &[u64]) {
        let bins = grown(&mut self.bins, column.n_codes().next_multiple_of(LANES).max(BYTE_CODES));
        let ((sample_fours, last_samples), (row_fours, last_rows)) = (samples.as_chunks::<4>(), rows.as_chunks::<4>());
        // Lets the compiler see that a byte is always a valid index.
        assert!(bins.len() >= BYTE_CODES);
        with_codes!(column, |code| {
            let mut add = |sample: Sample, row: u64| {
                let bin = &mut bins[code(sample) as usize];
                *bin = bin.wrapping_add(row);
            };
            for (samples, rows) in sample_fours.iter().zip(row_fours) {
                for index in 0..4 {
                    add(samples[index], rows[index]);
                }
            }
            last_samples.iter().zip(last_rows).for_each(|(&sample, &row)| add(sample, row));
        });
        self.drain_bins(tally, column.n_codes(), true);
    }

    /// Counts by rank within the node, which leaves one bin per row however many codes there are.
    fn by_pairs(&mut self, tally: &mut Tally, column: &Column, samples: &[Sample], rows: &[u64]) {
        let (n, padded) = (samples.len(), samples.len().next_multiple_of(LANES));
        let (codes, ranks) = (grown(&mut self.gathered, padded), grown(&mut self.ranks, padded));
        with_codes!(column, |code| codes.iter_mut().zip(samples).for_each(|(entry, &sample)| *entry = code(sample)));
        self.width.run(#[inline(always)] || single::rank_by_pairs(&codes[..n], codes.as_chunks().0, ranks.as_chunks_mut().0));
        let (bins, code_at) = (&mut self.bins[..BYTE_CODES], grown(&mut tally.codes, BYTE_CODES));
        for ((&rank, &code), &row) in ranks.iter().zip(codes.iter()).zip(rows) {
            let index = usize::from((rank - 1) as u8);
            bins[index] = bins[index].wrapping_add(row);
            code_at[index] = code;
        }
        self.drain_bins(tally, n, false);
    }

    fn drain_bins(&mut self, tally: &mut Tally, len: usize, is_by_code: bool) {
        let bins = &mut self.bins[..len.next_multiple_of(LANES)];
        let mut total = 0u64;
        for four in bins[..len.next_multiple_of(4)].as_chunks_mut::<4>().0 {
            for bin in four {
                total = total.wrapping_add(*bin);
                *bin = total;
            }
        }
        let (sizes, sums) = tally.open(len);
        self.width.run(#[inline(always)] || single::unpack(bins.as_chunks_mut().0, sizes.as_chunks_mut().0, sums.as_chunks_mut().0));
        tally.close(len, is_by_code, false);
    }

    fn by_radix_sort(&mut self, tally: &mut Tally, column: &Column, samples: &[Sample], rows: &[u64]) {
        const MOST_BITS: u32 = 11;
        let n = samples.len();
        let [keys, spare] = &mut self.keys;
        let (mut keys, mut spare) = (grown(keys, n), grown(spare, n));
        with_codes!(column, |code| for ((key, &sample), &row) in keys.iter_mut().zip(samples).zip(rows) {
            *key = row - 1 + u64::from(code(sample));
        });
        // As few passes as keep the counters to a few per row, and in the nearest cache.
        let code_bits = column.n_levels.ilog2() + 1;
        let passes = code_bits.div_ceil((n.ilog2() + 2).min(MOST_BITS));
        let digit_bits = code_bits.div_ceil(passes);
        let offsets = grown(&mut self.ranks, 1 << MOST_BITS);
        for pass in 0..passes {
            let mask = ((1 << digit_bits) - 1) & ((1 << MOST_BITS) - 1);
            self.width.run(#[inline(always)] || {
                let offsets = &mut offsets[..1 << MOST_BITS];
                let digit = |key: u64| (key as u32 >> (pass * digit_bits)) as usize & mask & ((1 << MOST_BITS) - 1);
                offsets[..=mask].fill(0);
                keys.iter().for_each(|&key| offsets[digit(key)] += 1);
                offsets[..=mask].iter_mut().fold(0, |start, count| start + std::mem::replace(count, start));
                for &key in keys.iter() {
                    let offset = &mut offsets[digit(key)];
                    spare[*offset as usize] = key;
                    *offset += 1;
                }
            });
            std::mem::swap(&mut keys, &mut spare);
        }
        tally.open(n);
        let (codes, sizes, sums) = (grown(&mut tally.codes, n), &mut tally.sizes[..n], &mut tally.sums[..n]);
        let (mut last, mut sum, mut previous) = (0, 0, keys[0] as u32);
        for (size, &key) in (1..).zip(keys.iter()) {
            sum += (key >> 32) as i32;
            last += usize::from(key as u32 != previous);
            previous = key as u32;
            (codes[last], sizes[last], sums[last]) = (previous, size, sum);
        }
        tally.close(last + 1, false, true);
    }
}
