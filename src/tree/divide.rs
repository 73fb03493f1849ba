//! Carrying out a chosen split: moving the samples, and stating the split in the user's values.

use std::hint::select_unpredictable;

use super::Node;
use crate::data::{Encoded, Sample};
use crate::rng::contains;
use crate::split::{Division, Split, Width};

pub(super) struct Divided {
    pub node: Node,
    pub level_set: Option<Box<[u64]>>,
    pub n_left: usize,
}

#[derive(Default)]
pub(super) struct Divider {
    codes: Vec<u32>,
    right: Vec<Sample>,
}

impl Divider {
    /// Moves the samples that go left to the front, keeping each side in time order.
    ///
    /// What the node never saw, be it a missing value or a level, is sent with its missing values
    /// if it has any, and to the larger child if not.
    pub fn divide(&mut self, width: Width, data: &Encoded, split: &Split, samples: &mut [Sample]) -> Divided {
        let column = &data.columns[split.feature as usize];
        let missing = column.n_levels;
        column.gather(samples, &mut self.codes);
        let saw_missing = column.has_missing && self.codes.contains(&missing);
        let mut node = Node { value: 0.0, feature: split.feature, link: 0 };
        let n = samples.len();
        let unseen_left = |missing_left: bool, n_left: usize| {
            if saw_missing { missing_left } else { 2 * n_left >= n }
        };
        let (n_left, missing_left, level_set) = match split.division {
            Division::UpTo { last_left, missing_left } => {
                node.value = width.run(#[inline(always)] || self.threshold(data, split.feature as usize, samples, last_left));
                let also_left = if missing_left { missing } else { last_left };
                let n_left =
                    self.partition(samples, |code| (code <= last_left) | (code == also_left));
                (n_left, unseen_left(missing_left, n_left), None)
            }
            Division::Levels(ref levels) => {
                node.feature |= Node::CATEGORICAL;
                let left = bit_set(levels, missing);
                let n_left = self.partition(samples, |code| contains(&left, code as usize));
                let missing_left = unseen_left(contains(&left, missing as usize), n_left);
                let seen = bit_set(&self.codes, missing);
                let right = left
                    .iter()
                    .zip(seen)
                    .map(|(left, seen)| if missing_left { seen & !left } else { !left });
                (n_left, missing_left, Some(right.collect()))
            }
        };
        node.link = if missing_left { Node::MISSING_LEFT } else { 0 };
        Divided { node, level_set, n_left }
    }

    /// Midway between the values on either side of the cut; infinite if all observed values go left.
    #[inline(always)]
    fn threshold(&self, data: &Encoded, feature: usize, samples: &[Sample], last_left: u32) -> f64 {
        let above = |&code: &u32| if code > last_left { code as i32 } else { i32::MAX };
        let first_right = self.codes.iter().map(above).fold(i32::MAX, i32::min) as u32;
        if first_right >= data.columns[feature].n_levels {
            return f64::INFINITY;
        }
        let value_of = |code: u32| data.value(feature, samples[position(&self.codes, code)]);
        midpoint(value_of(last_left), value_of(first_right))
    }

    fn partition(&mut self, samples: &mut [Sample], goes_left: impl Fn(u32) -> bool) -> usize {
        self.right.resize(self.right.len().max(samples.len()), Sample::default());
        let (codes, right) = (&self.codes[..samples.len()], &mut self.right[..samples.len()]);
        let mut n_left = 0;
        for (index, &code) in codes.iter().enumerate() {
            // Written to both sides, and kept by one: the side is too random to branch on.
            let sample = samples[index];
            samples[n_left] = sample;
            right[index - n_left] = sample;
            n_left = select_unpredictable(goes_left(code), n_left + 1, n_left);
        }
        let n_right = samples.len() - n_left;
        samples[n_left..].copy_from_slice(&right[..n_right]);
        n_left
    }
}

/// Where `code` first occurs. Whole chunks are tested at once, which vectorises.
#[inline(always)]
fn position(codes: &[u32], code: u32) -> usize {
    let absent = |chunk: &&[u32; 16]| !chunk.iter().fold(false, |found, &c| found | (c == code));
    let start = 16 * codes.as_chunks::<16>().0.iter().take_while(absent).count();
    start + codes[start..].iter().take_while(|&&c| c != code).count()
}

fn bit_set(members: &[u32], largest: u32) -> Vec<u64> {
    let mut bits = vec![0; largest as usize / 64 + 1];
    members.iter().for_each(|&member| bits[member as usize / 64] |= 1 << (member % 64));
    bits
}

/// A threshold t with `low` ≤ t < `high`, also for adjacent floats and infinities.
fn midpoint(low: f64, high: f64) -> f64 {
    let middle = low / 2.0 + high / 2.0;
    if low <= middle && middle < high { middle } else { low }
}
