//! Random numbers that never change between releases.
//!
//! A saved model holds seeds instead of each tree's rows, so these streams are part of the model
//! format. That is why they are defined here (SplitMix64) rather than by a dependency.

const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;

/// A bijection of 64-bit words in which every input bit affects every output bit.
#[inline]
pub(crate) fn mix(mut word: u64) -> u64 {
    word = (word ^ (word >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    word = (word ^ (word >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ (word >> 31)
}

/// The seed of the `index`-th child of `seed`, unrelated to those of neighbouring seeds.
#[inline]
pub(crate) fn derive(seed: u64, index: u64) -> u64 {
    mix(mix(seed) ^ index.wrapping_add(1).wrapping_mul(GOLDEN_RATIO))
}

pub(crate) struct Rng(u64);

impl Rng {
    pub fn new(seed: u64) -> Self {
        Self(seed)
    }

    #[inline]
    pub fn word(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(GOLDEN_RATIO);
        mix(self.0)
    }

    /// Uniform on `0..bound`, with a bias below `bound` / 2⁶⁴.
    #[inline]
    pub fn below(&mut self, bound: usize) -> usize {
        ((u128::from(self.word()) * bound as u128) >> 64) as usize
    }

    /// Uniform on the open interval (0, 1).
    pub fn unit(&mut self) -> f64 {
        ((self.word() >> 12) as f64 + 0.5) / (1u64 << 52) as f64
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        (1..items.len()).for_each(|last| items.swap(last, self.below(last + 1)));
    }

    /// Makes `bits` a uniformly drawn set of `size` of the numbers in `0..universe`.
    pub fn subset(&mut self, universe: usize, size: usize, bits: &mut Vec<u64>) {
        let drawn = size.min(universe - size);
        bits.clear();
        bits.resize(universe.div_ceil(64), 0);
        let in_last_word = u64::MAX >> (bits.len() * 64 - universe);
        if let [only] = &mut bits[..] {
            // The same draws as below, kept in a register.
            let mut word = 0u64;
            for _ in 0..drawn {
                let before = word;
                while word == before {
                    word |= 1 << self.below(universe);
                }
            }
            *only = if drawn == size { word } else { !word & in_last_word };
            return;
        }
        let mut members = 0;
        if drawn > 32 && drawn > universe / 16 {
            // Toss a biased coin for 64 numbers at a time. By symmetry the set is still uniform
            // after single draws have corrected its size.
            let chance = drawn * 256 / universe;
            for word in bits.iter_mut() {
                for digit in chance.trailing_zeros()..8 {
                    let coins = self.word();
                    *word = if chance >> digit & 1 == 1 { *word | coins } else { *word & coins };
                }
            }
            mask_last(bits, in_last_word);
            members = bits.iter().map(|word| word.count_ones() as usize).sum();
        }
        while members != drawn {
            let number = self.below(universe);
            let adding = members < drawn;
            let changes = usize::from(contains(bits, number) != adding);
            bits[number / 64] ^= (changes as u64) << (number % 64);
            members = if adding { members + changes } else { members - changes };
        }
        if drawn != size {
            bits.iter_mut().for_each(|word| *word = !*word);
            mask_last(bits, in_last_word);
        }
    }
}

fn mask_last(bits: &mut [u64], mask: u64) {
    if let Some(last) = bits.last_mut() {
        *last &= mask;
    }
}

/// Whether the bit set holds `number`.
#[inline]
pub(crate) fn contains(bits: &[u64], number: usize) -> bool {
    bits[number / 64] >> (number % 64) & 1 == 1
}

/// Calls `visit` with each member of a bit set, in increasing order.
#[inline]
pub(crate) fn for_each_member(bits: &[u64], mut visit: impl FnMut(usize)) {
    for (index, &word) in bits.iter().enumerate() {
        let mut rest = word;
        while rest != 0 {
            visit(index * 64 + rest.trailing_zeros() as usize);
            rest &= rest - 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stream_is_the_published_splitmix64() {
        let mut rng = Rng::new(0);
        assert_eq!([rng.word(), rng.word()], [0xe220_a839_7b1d_cdaf, 0x6e78_9e6a_a1b9_65f4]);
    }

    #[test]
    fn subsets_have_the_size_asked_for_and_favour_no_member() {
        let mut rng = Rng::new(1);
        let mut bits = Vec::new();
        let draws = 4000;
        for (universe, size) in [(1, 1), (5, 3), (64, 64), (130, 7), (130, 50), (200, 126)] {
            let mut times_drawn = vec![0.0; universe];
            for _ in 0..draws {
                rng.subset(universe, size, &mut bits);
                let mut members = 0;
                for_each_member(&bits, |member| {
                    times_drawn[member] += 1.0;
                    members += 1;
                });
                assert_eq!(members, size);
            }
            let share = size as f64 / universe as f64;
            let spread = (share * (1.0 - share) / f64::from(draws)).sqrt();
            assert!(
                times_drawn.iter().all(|n| (n / f64::from(draws) - share).abs() <= 4.5 * spread)
            );
        }
    }
}
