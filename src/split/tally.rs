//! Running totals of a node's rows and weights along the codes of a column.

use crate::data::{Column, Sample, with_codes};

/// One entry per code that occurs in the node, in increasing order of code.
#[derive(Default)]
pub(super) struct Tally {
    pub codes: Vec<u32>,
    /// The number of rows with this code or a lower one.
    pub sizes: Vec<u32>,
    /// The sum of their weights.
    pub sums: Vec<i32>,
    /// Per code, a sum of weights in the high half and a count in the low. Zero between calls.
    bins: Vec<u64>,
    keys: Vec<u64>,
}

impl Tally {
    pub fn fill(&mut self, column: &Column, samples: &[Sample], weights: &[i32]) {
        let n_codes = column.n_levels as usize + 1;
        if n_codes <= 8 * samples.len() {
            self.by_counting(column, samples, weights, n_codes);
        } else {
            self.by_sorting(column, samples, weights);
        }
    }

    fn resize(&mut self, len: usize) {
        self.codes.resize(len, 0);
        self.sizes.resize(len, 0);
        self.sums.resize(len, 0);
    }

    fn by_counting(
        &mut self,
        column: &Column,
        samples: &[Sample],
        weights: &[i32],
        n_codes: usize,
    ) {
        self.bins.resize(self.bins.len().max(n_codes), 0);
        self.resize(n_codes);
        let bins = &mut self.bins[..n_codes];
        with_codes!(column, |code| for (&sample, &weight) in samples.iter().zip(weights) {
            let bin = &mut bins[code(sample) as usize];
            *bin = bin.wrapping_add((weight as u64) << 32 | 1);
        });
        let (mut len, mut total) = (0, 0u64);
        for (code, bin) in (0..).zip(bins) {
            total = total.wrapping_add(*bin);
            (self.codes[len], self.sizes[len], self.sums[len]) =
                (code, total as u32, (total >> 32) as i32);
            len += usize::from(std::mem::take(bin) != 0);
        }
        self.resize(len);
    }

    fn by_sorting(&mut self, column: &Column, samples: &[Sample], weights: &[i32]) {
        self.keys.clear();
        with_codes!(column, |code| self.keys.extend(
            samples
                .iter()
                .zip(weights)
                .map(|(&s, &weight)| u64::from(code(s)) << 32 | u64::from(weight as u32))
        ));
        self.keys.sort_unstable();
        self.resize(samples.len());
        let (mut len, mut sum, mut previous) = (0, 0, u32::MAX);
        for (size, &key) in (1..).zip(&self.keys) {
            let code = (key >> 32) as u32;
            sum += key as i32;
            len += usize::from(code != previous);
            previous = code;
            (self.codes[len - 1], self.sizes[len - 1], self.sums[len - 1]) = (code, size, sum);
        }
        self.resize(len);
    }
}
