//! Running totals of a node's rows and scores along the codes of a column.

mod tallier;

pub(crate) use self::tallier::{TOGETHER, Tallier};

use crate::simd::{LANES, Lanes, Width, grown};
use crate::split::kernels::{Window, bins, single};

/// One entry for each code that occurs, in increasing order.
#[derive(Default)]
pub(crate) struct Tally {
    len: usize,
    codes: Vec<u32>,
    /// Padded with the last size to whole vectors, and one more.
    sizes: Vec<u32>,
    sums: Vec<i32>,
}

impl Tally {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn code(&self, entry: usize) -> u32 {
        self.codes[entry]
    }

    /// The entry of a code that occurs, unless the entries were put in another order.
    pub fn entry_of(&self, code: u32) -> usize {
        self.codes[..self.len].partition_point(|&other| other < code)
    }

    /// The number of rows with each code or a lower one.
    pub fn sizes(&self) -> &[u32] {
        &self.sizes[..self.len]
    }

    /// The sum of those rows' scores.
    pub fn sums(&self) -> &[i32] {
        &self.sums[..self.len]
    }

    /// The rows of one entry alone, and the sum of their scores.
    pub fn own(&self, entry: usize) -> (u32, i32) {
        let (size, sum) =
            entry.checked_sub(1).map_or((0, 0), |before| (self.sizes[before], self.sums[before]));
        (self.sizes[entry] - size, self.sums[entry] - sum)
    }

    /// The largest criterion of the cuts in the window; negative if there is none.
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

    /// The entries whose sizes are in the window.
    #[inline]
    pub fn entries(&self, window: Window) -> std::ops::Range<usize> {
        let start = self.sizes().partition_point(|&size| (size as i32) < window.first);
        let end = self.sizes().partition_point(|&size| size as i32 <= window.last);
        start..end.max(start)
    }

    /// The sizes in the window.
    #[inline]
    pub fn cuts(&self, window: Window) -> &[u32] {
        &self.sizes[self.entries(window)]
    }

    /// Runs the totals along the entries in the order given.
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
        let (codes, sizes, sums) = self.open(len);
        for (index, entry) in entries.enumerate() {
            (codes[index], sizes[index], sums[index]) = entry;
        }
        // These entries may end at an admissible cut, so what pads them must repeat it in full.
        let last = self.sums[len - 1];
        self.sums[len..len + LANES].fill(last);
        self.close(len);
    }

    /// Takes `mean` from the score of each row of the first `entries`.
    pub fn shift(&mut self, mean: f64, entries: usize) {
        for (sum, &size) in self.sums.iter_mut().zip(&self.sizes[..entries]) {
            *sum -= (mean * f64::from(size)) as i32;
        }
    }

    fn vectors(&self) -> (&[Lanes<u32>], &[Lanes<i32>]) {
        let n_vectors = self.len.div_ceil(LANES);
        (&self.sizes.as_chunks().0[..n_vectors], &self.sums.as_chunks().0[..n_vectors])
    }

    /// Room for the codes, sizes and sums of up to `len` entries.
    #[inline(always)]
    fn open(&mut self, len: usize) -> (&mut [u32], &mut [u32], &mut [i32]) {
        let Self { codes, sizes, sums, .. } = self;
        (grown(codes, len + LANES), grown(sizes, len + LANES), grown(sums, len + LANES))
    }

    #[inline(always)]
    fn close(&mut self, len: usize) {
        let last = self.sizes[len - 1];
        self.sizes[len..len + LANES].fill(last);
        self.len = len;
    }

    /// Takes its entries from totals by code, in whole pages, and leaves those at zero.
    #[inline]
    fn drain(&mut self, width: Width, bins: &mut [u64], n_codes: usize) {
        let (codes, sizes, sums) = self.open(n_codes);
        let len = width.run_knowing(
            #[inline(always)]
            move |width| bins::drain(width, bins, n_codes, codes, sizes, sums),
        );
        self.close(len);
    }
}
