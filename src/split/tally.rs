//! Running totals of a node's rows and weights along the codes of a column.

use super::kernels::{LANES, Width, single};
use crate::data::{Column, Sample, with_codes};

/// Up to this many rows, comparing all pairs in vectors is quicker than sorting.
const PAIRWISE_ROWS: usize = 96;
/// Counting visits every code, so it pays only while there are few codes per row.
const CODES_PER_ROW: usize = 3;
/// With so few codes, neighbouring rows would wait for each other's bin.
const FEW_CODES: usize = 32;

/// One entry per code that occurs in the node, in increasing order of code.
#[derive(Default)]
pub(super) struct Tally {
    len: usize,
    codes: Vec<u32>,
    sizes: Vec<u32>,
    sums: Vec<i32>,
    /// Per code, a sum of weights in the high half and a count in the low. Zero between calls.
    bins: Vec<u64>,
    gathered: Vec<u32>,
    ranks: Vec<u32>,
    keys: [Vec<u64>; 2],
    offsets: Vec<u32>,
}

#[inline(always)]
fn one_row(weight: i32) -> u64 {
    (weight as u64) << 32 | 1
}

fn grown<T: Clone + Default>(buffer: &mut Vec<T>, len: usize) -> &mut [T] {
    if buffer.len() < len {
        buffer.resize(len, T::default());
    }
    &mut buffer[..len]
}

impl Tally {
    pub fn codes(&self) -> &[u32] {
        &self.codes[..self.len]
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

    /// Runs the totals along the entries in another order.
    pub fn reorder(&mut self, order: &[usize]) {
        let entries: Vec<_> = order.iter().map(|&entry| (self.codes[entry], self.own(entry))).collect();
        let (mut size, mut sum) = (0, 0);
        for (index, (code, (own_size, own_sum))) in entries.into_iter().enumerate() {
            (size, sum) = (size + own_size, sum + own_sum);
            (self.codes[index], self.sizes[index], self.sums[index]) = (code, size, sum);
        }
    }

    pub fn fill(&mut self, width: Width, column: &Column, samples: &[Sample], weights: &[i32]) {
        let (n, n_codes) = (samples.len(), column.n_codes());
        if n_codes <= FEW_CODES && n >= 8 * n_codes {
            self.by_counting_few(column, samples, weights);
        } else if n_codes <= CODES_PER_ROW * n.min(PAIRWISE_ROWS) / 2 || (n > PAIRWISE_ROWS && n_codes <= CODES_PER_ROW * n) {
            self.by_counting(column, samples, weights);
        } else if n <= PAIRWISE_ROWS {
            self.by_pairs(width, column, samples, weights);
        } else {
            self.by_radix_sort(column, samples, weights);
        }
    }

    fn by_counting(&mut self, column: &Column, samples: &[Sample], weights: &[i32]) {
        let bins = grown(&mut self.bins, column.n_codes());
        with_codes!(column, |code| for (&sample, &weight) in samples.iter().zip(weights) {
            let bin = &mut bins[code(sample) as usize];
            *bin = bin.wrapping_add(one_row(weight));
        });
        self.drain_bins(column.n_codes(), |bin, _| bin as u32);
    }

    fn by_counting_few(&mut self, column: &Column, samples: &[Sample], weights: &[i32]) {
        let bins = grown(&mut self.bins, 4 * FEW_CODES);
        let mut add = |copy: usize, code: u32, weight: i32| {
            let bin = &mut bins[copy * FEW_CODES + code as usize % FEW_CODES];
            *bin = bin.wrapping_add(one_row(weight));
        };
        let ((sample_fours, last_samples), (weight_fours, last_weights)) = (samples.as_chunks::<4>(), weights.as_chunks::<4>());
        with_codes!(column, |code| {
            for (samples, weights) in sample_fours.iter().zip(weight_fours) {
                (0..4).for_each(|copy| add(copy, code(samples[copy]), weights[copy]));
            }
            last_samples.iter().zip(last_weights).for_each(|(&sample, &weight)| add(0, code(sample), weight));
        });
        for code in 0..column.n_codes() {
            bins[code] = (0..4).fold(0, |sum, copy| std::mem::take(&mut bins[copy * FEW_CODES + code]).wrapping_add(sum));
        }
        self.drain_bins(column.n_codes(), |bin, _| bin as u32);
    }

    /// Counts by rank within the node, which leaves one bin per row however many codes there are.
    fn by_pairs(&mut self, width: Width, column: &Column, samples: &[Sample], weights: &[i32]) {
        let (n, padded) = (samples.len(), samples.len().next_multiple_of(LANES));
        let (codes, ranks) = (grown(&mut self.gathered, padded), grown(&mut self.ranks, padded));
        with_codes!(column, |code| codes.iter_mut().zip(samples).for_each(|(entry, &sample)| *entry = code(sample)));
        width.run(#[inline(always)] || single::rank_by_pairs(&codes[..n], codes.as_chunks().0, ranks.as_chunks_mut().0));
        let (bins, code_at) = (grown(&mut self.bins, n), grown(&mut self.offsets, n));
        for ((&rank, &code), &weight) in ranks.iter().zip(codes.iter()).zip(weights) {
            let index = rank as usize - 1;
            bins[index] = bins[index].wrapping_add(one_row(weight));
            code_at[index] = code;
        }
        self.drain_bins(n, |bin, code_at| code_at[bin]);
    }

    #[inline(always)]
    fn drain_bins(&mut self, n_bins: usize, code_of: impl Fn(usize, &[u32]) -> u32) {
        let (codes, sizes, sums) = (grown(&mut self.codes, n_bins), grown(&mut self.sizes, n_bins), grown(&mut self.sums, n_bins));
        let (mut len, mut total) = (0, 0u64);
        for (index, bin) in self.bins[..n_bins].iter_mut().enumerate() {
            total = total.wrapping_add(*bin);
            (codes[len], sizes[len], sums[len]) = (code_of(index, &self.offsets), total as u32, (total >> 32) as i32);
            len += usize::from(std::mem::take(bin) != 0);
        }
        self.len = len;
    }

    fn by_radix_sort(&mut self, column: &Column, samples: &[Sample], weights: &[i32]) {
        let n = samples.len();
        let [keys, spare] = &mut self.keys;
        let (mut keys, mut spare) = (grown(keys, n), grown(spare, n));
        let (mut lowest, mut highest) = (u32::MAX, 0);
        with_codes!(column, |code| for ((key, &sample), &weight) in keys.iter_mut().zip(samples).zip(weights) {
            let code = code(sample);
            (lowest, highest) = (lowest.min(code), highest.max(code));
            *key = u64::from(code) << 32 | u64::from(weight as u32);
        });
        // As few passes as keep the counters fewer than a few per row, and in the nearest cache.
        let code_bits = (highest - lowest).max(1).ilog2() + 1;
        let passes = code_bits.div_ceil((n.ilog2() + 2).min(11));
        let digit_bits = code_bits.div_ceil(passes);
        let offsets = grown(&mut self.offsets, 1 << digit_bits);
        for pass in 0..passes {
            let mask = offsets.len() - 1;
            let digit = |key: u64| (((key >> 32) as u32 - lowest) >> (pass * digit_bits)) as usize & mask;
            offsets.fill(0);
            keys.iter().for_each(|&key| offsets[digit(key)] += 1);
            offsets.iter_mut().fold(0, |start, count| start + std::mem::replace(count, start));
            for &key in keys.iter() {
                let offset = &mut offsets[digit(key)];
                spare[*offset as usize] = key;
                *offset += 1;
            }
            std::mem::swap(&mut keys, &mut spare);
        }
        let (codes, sizes, sums) = (grown(&mut self.codes, n), grown(&mut self.sizes, n), grown(&mut self.sums, n));
        let (mut last, mut sum, mut previous) = (0, 0, lowest);
        for (size, &key) in (1..).zip(keys.iter()) {
            let code = (key >> 32) as u32;
            sum += key as i32;
            last += usize::from(code != previous);
            previous = code;
            (codes[last], sizes[last], sums[last]) = (code, size, sum);
        }
        self.len = last + 1;
    }
}
