//! The sampling variance of a mean over trees, from the trees themselves.
//!
//! It starts from the infinitesimal jackknife of Wager, Hastie and Efron (2014). With its correction
//! for subsampling, that is the sum over rows, or clusters, of the squared change in the mean when
//! the trees that saw one are left out. `docs/methods/blend.md` explains the two steps that follow.

use std::sync::OnceLock;

use super::overlaps::Overlaps;
use super::{Ensemble, OutOfBag, Pass};
use crate::error::Result;
use crate::job;
use crate::rng::for_each_member;
use crate::simd::each;

/// How many means are done in one pass over the bags.
const TOGETHER: usize = 8;
/// The jackknife counts an interaction of k rows k times, which makes it too large by about this, times the
/// share of the rows in a bag. With this and the next two values, the standard errors are within a tenth of
/// the true spread in `benches/constants.py`.
const EXCESS: f64 = 0.4;
/// The variance of a forest over that between its trees has this mean and standard
/// deviation, both times the same share.
const USUAL_RATIO: f64 = 0.28;
const SPREAD_OF_RATIO: f64 = 0.14;

/// Takes one number to be given a standard error, as the term that each tree adds to its mean.
pub(crate) type Emit<'a> = dyn FnMut(&dyn Fn(usize) -> f64) -> Result<()> + 'a;
/// Given a row and its leaf's node in each tree, emits each number of that row's result in turn.
pub(crate) type TermsOfTrees<'a> = dyn Fn(usize, &[usize], &mut Emit) -> Result<()> + Sync + 'a;

#[derive(Clone, Copy, Default)]
pub(crate) struct StandardError {
    pub value: f64,
    /// It is infinite unless the value itself rests on few independent numbers.
    pub degrees_of_freedom: f64,
}

pub(crate) struct Jackknife {
    out_of_bag: OutOfBag,
    /// A row of each cluster that some tree did not see.
    units: Vec<u32>,
    n_trees: f64,
    share: f64,
    /// The mean and standard deviation that finitely many trees add, over the variance between them.
    bias: f64,
    noise: f64,
    overlaps: OnceLock<Overlaps>,
}

impl Jackknife {
    pub fn new(ensemble: &Ensemble) -> Result<Self> {
        let out_of_bag = ensemble.out_of_bag()?;
        let rows = out_of_bag.assessed_rows("")?;
        let clusters = ensemble.sampling.members(&rows);
        let units = clusters.map_or(rows, |clusters| clusters.iter().map(|rows| rows[0]).collect());
        let n_trees = ensemble.trees.len() as f64;
        let votes = || units.iter().map(|&row| f64::from(out_of_bag.votes[row as usize]));
        let excess = || votes().map(|votes| 1.0 / votes - 1.0 / n_trees);
        let share = (1.0 - votes().sum::<f64>() / units.len() as f64 / n_trees).max(1.0 / n_trees);
        let (bias, noise) = (excess().sum(), (2.0 * excess().map(|e| e * e).sum::<f64>()).sqrt());
        Ok(Self { out_of_bag, units, n_trees, share, bias, noise, overlaps: OnceLock::new() })
    }

    /// With this many trees, a mean's own jackknife counts for as much as the usual ratio does.
    pub fn trees_needed(&self) -> usize {
        let (n, share) = (self.units.len() as f64, self.share.min(0.99));
        let needed = (2.0 * n).sqrt() / (1.0 - share) / (self.excess() * SPREAD_OF_RATIO);
        (needed as usize).max(100).next_multiple_of(100)
    }

    fn excess(&self) -> f64 {
        1.0 + EXCESS * self.share
    }

    /// The standard errors of the `n_values` numbers that `terms` emits for each row of the pass.
    pub fn standard_errors(
        &self,
        pass: &Pass,
        n_values: usize,
        terms: &TermsOfTrees,
    ) -> Result<Vec<StandardError>> {
        let (n_trees, n_passes) = (pass.trees.len(), pass.x.n_rows() * n_values / TOGETHER);
        if self.overlaps.get().is_none() && Overlaps::pay(self.units.len(), n_trees, n_passes) {
            let overlaps = Overlaps::new(&self.out_of_bag, &self.units, n_trees)?;
            self.overlaps.get_or_init(|| overlaps);
        }
        pass.by_blocks(n_values, n_trees, &|block, errors: &mut [StandardError]| {
            let mut nodes = vec![0; block.len() * n_trees];
            pass.find_leaves(block.clone(), &mut nodes)?;
            let (mut waiting, mut sums, mut n_emitted) =
                (vec![[0.0; TOGETHER]; n_trees], Vec::new(), 0);
            let mut emit = |term: &dyn Fn(usize) -> f64| {
                let lane = n_emitted % TOGETHER;
                waiting.iter_mut().enumerate().for_each(|(tree, lanes)| lanes[lane] = term(tree));
                n_emitted += 1;
                if lane + 1 == TOGETHER || n_emitted == errors.len() {
                    let variances = self.variances(&waiting, &mut sums)?;
                    let filled = errors[n_emitted - 1 - lane..].iter_mut();
                    for (error, value) in filled.zip(variances.map(f64::sqrt)) {
                        *error = StandardError { value, degrees_of_freedom: f64::INFINITY };
                    }
                }
                Ok(())
            };
            block
                .zip(nodes.chunks(n_trees))
                .try_for_each(|(row, nodes)| terms(row, nodes, &mut emit))
        })
    }

    /// The variance of each of several means, given their terms tree by tree. `sums` is a buffer.
    fn variances(
        &self,
        terms: &[[f64; TOGETHER]],
        sums: &mut Vec<[f64; TOGETHER]>,
    ) -> Result<[f64; TOGETHER]> {
        let means: [f64; TOGETHER] =
            each(|lane| terms.iter().map(|term| term[lane]).sum::<f64>() / self.n_trees);
        let deviations: Vec<[f64; TOGETHER]> =
            terms.iter().map(|term| each(|lane| term[lane] - means[lane])).collect();
        job::checkpoint()?;
        let jackknives = match self.overlaps.get() {
            Some(overlaps) => overlaps.form(&deviations),
            None => self.sums_over_units(&deviations, sums)?,
        };
        let [usual, spread] = [USUAL_RATIO, SPREAD_OF_RATIO].map(|ratio| ratio * self.share);
        let noise = self.noise / self.excess();
        let trust = spread * spread / (spread * spread + noise * noise);
        Ok(each(|lane| {
            let squares: f64 = deviations.iter().map(|one| one[lane] * one[lane]).sum();
            let between = squares / (self.n_trees - 1.0).max(1.0);
            let own = (jackknives[lane] - self.bias * between) / self.excess();
            let shrunk = trust * own + (1.0 - trust) * usual * between;
            // Trees with few splits are far above the usual ratio, by more than noise explains.
            let least = (own - 2.0 * noise * between).max(0.1 * usual * between);
            shrunk.max(least) + between / self.n_trees
        }))
    }

    /// The sum of the squared changes in each mean, when the trees that saw a unit are left out.
    fn sums_over_units(
        &self,
        deviations: &[[f64; TOGETHER]],
        sums: &mut Vec<[f64; TOGETHER]>,
    ) -> Result<[f64; TOGETHER]> {
        sums.clear();
        sums.resize(self.out_of_bag.votes.len(), [0.0; TOGETHER]);
        for (tree, deviation) in deviations.iter().enumerate() {
            job::checkpoint()?;
            for_each_member(self.out_of_bag.unseen_by(tree), |row| {
                sums[row] = each(|lane| sums[row][lane] + deviation[lane])
            });
        }
        Ok(each(|lane| {
            let change = |&row: &u32| {
                sums[row as usize][lane] / f64::from(self.out_of_bag.votes[row as usize])
            };
            self.units.iter().map(|row| change(row) * change(row)).sum()
        }))
    }
}
