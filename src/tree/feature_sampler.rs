//! Which features a node tries.

use crate::error::{Result, require};
use crate::options::Options;
use crate::rng::{Rng, for_each_member};

pub(crate) struct FeatureSampler {
    /// How many are drawn.
    pub mtry: usize,
    /// Increasing.
    always: Vec<u32>,
    n_others: usize,
}

impl FeatureSampler {
    pub fn new(options: &Options, n_features: usize) -> Result<Self> {
        for &feature in &options.always_try {
            let expected = format_args!("indices below {n_features}");
            require(feature < n_features, "always_try", feature, expected)?;
        }
        let mut always: Vec<_> = options.always_try.iter().map(|&feature| feature as u32).collect();
        always.sort_unstable();
        always.dedup();
        let n_others = n_features - always.len();
        Ok(Self { mtry: options.max_features.resolve(n_features)?.min(n_others), always, n_others })
    }

    /// Sets `features` to a node's candidates, increasing. `bits` is scratch.
    pub fn draw(&self, seed: u64, bits: &mut Vec<u64>, features: &mut Vec<u32>) {
        Rng::new(seed).subset(self.n_others, self.mtry, bits);
        features.resize(self.mtry + self.always.len(), 0);
        let (mut len, mut passed) = (0, 0);
        for_each_member(bits, |other| {
            // A drawn number counts the other features, so it moves past each fixed one below it.
            while self.always.get(passed).is_some_and(|&fixed| fixed as usize <= other + passed) {
                features[len] = self.always[passed];
                (len, passed) = (len + 1, passed + 1);
            }
            features[len] = (other + passed) as u32;
            len += 1;
        });
        features[len..].copy_from_slice(&self.always[passed..]);
    }
}
