//! Conditional Monte Carlo: the statistic's distribution over random permutations of the scores.

use std::collections::BTreeMap;

use libm::log;

use crate::error::Result;
use crate::job;
use crate::rng::Rng;
use crate::stats::cuts::{Cuts, standardiser, statistic};

/// The log of (1 + permutations that reach b) / (1 + permutations) for each test, which is never
/// log 0. All tests meet the same permutations, and these depend on the seed and the scores alone.
pub(super) fn log_pvalues(
    scores: &[f64],
    tests: &[(f64, Cuts)],
    permutations: usize,
    seed: u64,
) -> Result<Vec<f64>> {
    let n = scores.len() as u32;
    let standardiser = standardiser(n, scores.iter().map(|score| score * score).sum());
    let scales: Vec<_> = (1..n).map(|size| statistic(1.0, size, n, standardiser)).collect();
    let mut tests_with: BTreeMap<&[u32], Vec<usize>> = BTreeMap::new();
    for (index, (_, cuts)) in tests.iter().enumerate() {
        tests_with.entry(cuts.sizes).or_default().push(index);
    }
    let patterns: Vec<_> = tests_with.into_iter().collect();
    let last_cuts = tests.iter().filter_map(|(_, cuts)| cuts.sizes.last());
    let deepest = last_cuts.max().map_or(0, |&size| size as usize);
    let (mut rng, mut reached) = (Rng::new(seed), vec![0u64; tests.len()]);
    // Statistics are not negative, so their bits order as they do, and integers compare faster.
    let mut statistics = vec![0; deepest + 1];
    let mut shuffled = scores.to_vec();
    for _ in 0..permutations {
        job::checkpoint()?;
        // A fresh start for each permutation, so that how far it is drawn does not affect the next.
        let (mut draws, mut sum) = (Rng::new(rng.word()), 0.0);
        shuffled.copy_from_slice(scores);
        for place in 0..deepest {
            let drawn = place + draws.below(shuffled.len() - place);
            sum += shuffled[drawn];
            shuffled[drawn] = shuffled[place];
            statistics[place + 1] = (sum.abs() * scales[place]).to_bits();
        }
        for (sizes, indices) in &patterns {
            let largest = sizes.iter().fold(0, |most, &size| statistics[size as usize].max(most));
            for &index in indices {
                reached[index] += u64::from(f64::from_bits(largest) >= tests[index].0);
            }
        }
    }
    Ok(reached.iter().map(|&count| log((count + 1) as f64 / (permutations + 1) as f64)).collect())
}
