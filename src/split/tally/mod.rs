//! Running totals of a node's rows and weights along the codes of a column.

mod tallier;

use std::ops::Range;

pub(super) use self::tallier::Tallier;

use super::kernels::{Window, single};
use crate::simd::{LANES, Lanes, Width};

/// A row's weight in the high half, and its position on the timeline in the low.
#[derive(Clone, Copy, Default)]
pub(crate) struct Row(u64);

impl Row {
    #[inline(always)]
    pub(super) fn new(position: u32, weight: i32) -> Self {
        Self((weight as u64) << 32 | u64::from(position))
    }

    #[inline(always)]
    pub(super) fn position(self) -> u32 {
        self.0 as u32
    }

    #[inline(always)]
    pub(super) fn weight(self) -> i32 {
        (self.0 >> 32) as i32
    }

    /// The same weight elsewhere: at its code, say, for sorting.
    #[inline(always)]
    pub(super) fn at(self, position: u32) -> Self {
        Self(self.0 & !u64::from(u32::MAX) | u64::from(position))
    }

    /// One addition of these totals both weights and rows.
    #[inline(always)]
    pub(super) fn counted(self) -> u64 {
        self.at(1).0
    }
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
        let (size, sum) =
            entry.checked_sub(1).map_or((0, 0), |before| (self.sizes[before], self.sums[before]));
        (self.sizes[entry] - size, self.sums[entry] - sum)
    }

    /// The largest strength of the cuts in the window; negative if there is none.
    pub fn largest(&self, width: Width, window: Window) -> f32 {
        let (sizes, sums) = self.vectors();
        width.run(
            #[inline(always)]
            || single::largest(sizes, sums, window),
        )
    }

    /// The entry after which to cut.
    pub fn first_tied(&self, width: Width, window: Window, largest: f32) -> usize {
        let (sizes, sums) = self.vectors();
        width.run(
            #[inline(always)]
            || single::first_tied(sizes, sums, window, largest),
        )
    }

    /// See [`single::spread`].
    pub fn spread(&self, width: Width, window: Window, b: f64) -> f32 {
        let (sizes, next) = (self.vectors().0, self.sizes[1..].as_chunks().0);
        width.run(
            #[inline(always)]
            || single::spread(sizes, next, window, (b * b) as f32),
        )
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
        let entries: Vec<_> =
            order.iter().map(|&entry| (self.code(entry), self.own(entry))).collect();
        let (mut size, mut sum) = (0, 0);
        self.set(entries.into_iter().map(|(code, (own_size, own_sum))| {
            (size, sum) = (size + own_size, sum + own_sum);
            (code, size, sum)
        }));
    }

    /// Replaces the entries by these codes, sizes and sums, of which there is at least one.
    pub fn set(&mut self, entries: impl ExactSizeIterator<Item = (u32, u32, i32)>) {
        let len = entries.len();
        self.open(len);
        let codes = grown(&mut self.codes, len);
        for (index, entry) in entries.enumerate() {
            (codes[index], self.sizes[index], self.sums[index]) = entry;
        }
        // These entries may end at an admissible cut, so what pads them must repeat it in full.
        let last = self.sums[len - 1];
        self.sums[len..len + LANES].fill(last);
        self.close(len, false, true);
    }

    /// Takes `mean` from the weight of each row of the first `entries`.
    pub fn shift(&mut self, mean: f64, entries: usize) {
        self.sums
            .iter_mut()
            .zip(&self.sizes[..entries])
            .for_each(|(sum, &size)| *sum -= (mean * f64::from(size)) as i32);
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
