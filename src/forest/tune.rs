//! Choosing alpha on a *pilot*: the forest's first trees, deepened one alpha at a time.

use super::Choice;
use super::bags::OutOfBag;
use super::pass::Pass;
use super::response::Loss;
use crate::data::Aligned;
use crate::error::{Result, require};
use crate::options::Alpha;
use crate::study::weight_of;
use crate::tree::{Plan, Tree};
use crate::{memory, parallel};

/// The grid of Wright et al. (2017).
const ALPHAS: [f64; 6] = [0.1, 0.3, 0.5, 0.7, 0.9, 1.0];
/// Trees up to this alpha are small and quick, so the search gets this far even if the loss is flat.
const LARGEST_CHEAP: f64 = 0.7;
/// The search stops once the losses since the best one exceed it by this many standard errors in all.
const CLEARLY_WORSE: f64 = 2.0;
/// Each larger alpha takes about as long as all before it, so weaker evidence stops the search there.
const PROBABLY_WORSE: f64 = 1.0;
/// Two losses within this many standard errors are alike. Where the loss is flat the seed alone would
/// choose, and often choose slow trees. So the second alpha is preferred to a first that is alike, and the
/// search ends with it if the third is alike too.
const ALIKE: f64 = 1.5;
/// The noise in a loss depends on the number of pairs of a row and a tree that did not see it. The
/// pilot aims for this many pairs, with at most one tree in `PILOT_SHARE`.
const PILOT_PAIRS: usize = 15_000;
const PILOT_SHARE: usize = 5;
/// Each row is out of bag in at least so many of the pilot's trees, or comparing two halves of them
/// would say little. Large data need half as many, as their rows make up for it.
const FEWEST_VOTES: usize = 12;
const LARGE_DATA: usize = 5000;

/// A search through the alphas, from the smallest up.
pub(crate) struct Search {
    /// How many trees the pilot has.
    pub n_trees: usize,
    fixed: Option<f64>,
    losses: Vec<f64>,
    best: usize,
    /// Each row's error at each alpha so far.
    errors: Vec<Vec<f64>>,
    /// How clearly the alphas since the best were worse, in standard errors, added up.
    evidence: f64,
    /// Whether each loss so far was like the one before.
    is_flat: bool,
}

impl Search {
    pub fn new(Plan { options, rows, .. }: &Plan) -> Result<Self> {
        let fixed = if let Alpha::Fixed(alpha) = options.alpha { Some(alpha) } else { None };
        let n = rows.rows.len();
        let expected = format_args!(
            "a number, as no row is out of bag to choose it by (n_samples={n}; or lower max_samples)"
        );
        require(fixed.is_some() || rows.leaves_rows_out(), "alpha", "'auto'", expected)?;
        let unseen = rows.expected_out_of_bag().max(1);
        let fewest = FEWEST_VOTES / if n >= LARGE_DATA { 2 } else { 1 } * n / unseen;
        let wanted = (PILOT_PAIRS / unseen).min(options.n_estimators / PILOT_SHARE);
        let n_trees = wanted.max(fewest).min(options.n_estimators);
        let (losses, errors) = Default::default();
        Ok(Self { n_trees, fixed, losses, best: 0, errors, evidence: 0.0, is_flat: true })
    }

    /// The alpha at which to assess the pilot next; `None` once the choice is made.
    pub fn next_alpha(&self) -> Option<f64> {
        let alpha = *ALPHAS.get(self.losses.len())?;
        let is_worth_it = if alpha <= LARGEST_CHEAP {
            self.evidence < CLEARLY_WORSE
        } else {
            self.evidence < PROBABLY_WORSE && self.losses.len() <= self.best + 2
        };
        (self.fixed.is_none() && is_worth_it).then_some(alpha)
    }

    /// Measures the loss of the pilot at that alpha, and returns whether it is the best so far.
    pub fn assess(
        &mut self,
        pilot: &[Tree],
        x: &Aligned,
        plan: &Plan,
        loss: &dyn Loss,
    ) -> Result<bool> {
        let out_of_bag = OutOfBag::new(&plan.rows, pilot.len())?;
        let rows = out_of_bag.assessed_rows(", or give alpha as a number")?;
        let pass = Pass { trees: pilot, x, out_of_bag: Some(&out_of_bag) };
        let errors = errors(&pass, loss, pilot.len() as f64 / plan.options.n_estimators as f64)?;
        let weighted = |&row: &u32| {
            let ((error, variance), weight) =
                (errors[row as usize], weight_of(plan.rows.weights.as_deref(), row));
            (weight * error, weight * weight * variance)
        };
        let (errors, variances): (Vec<_>, Vec<_>) = rows.iter().map(weighted).unzip();
        let (n, index) = (errors.len() as f64, self.losses.len());
        // Deep trees are slow and their losses noisy. The margin keeps them from winning by luck.
        let margin = variances.iter().sum::<f64>().sqrt();
        self.losses.push((errors.iter().sum::<f64>() + margin) / n);
        self.errors.push(errors);
        self.is_flat &= index == 0 || self.rise_since(index - 1).abs() < ALIKE;
        if self.is_flat && index == 2 {
            self.evidence = f64::INFINITY;
        } else if self.is_flat || self.losses[index] < self.losses[self.best] {
            (self.best, self.evidence) = (index, 0.0);
        } else {
            self.evidence += self.rise_since(self.best);
        }
        Ok(self.best == index)
    }

    /// By how many standard errors the latest loss exceeds that at this index.
    fn rise_since(&self, earlier: usize) -> f64 {
        let latest = self.losses.len() - 1;
        let rise = self.losses[latest] - self.losses[earlier];
        let pairs = self.errors[latest].iter().zip(&self.errors[earlier]);
        let squares: f64 = pairs.map(|(now, then)| now - then - rise).map(|d| d * d).sum();
        rise / (squares.sqrt() / self.errors[latest].len() as f64).max(f64::MIN_POSITIVE)
    }

    pub fn choice(&self) -> Choice {
        let losses = self.losses.iter().copied().chain(std::iter::repeat(f64::INFINITY));
        let tried = ALPHAS.into_iter().zip(losses).filter(|_| self.fixed.is_none());
        Choice { alpha: self.fixed.unwrap_or(ALPHAS[self.best]), alpha_losses: tried.collect() }
    }
}

/// Each row's error as it would be in the whole forest, of which the pass has this `share`; and the
/// variance that having only that share adds to it.
///
/// Few trees add a variance that falls as one over their number, and would favour shallow trees.
/// The errors of two halves of a row's trees show how much it is.
fn errors(pass: &Pass, loss: &dyn Loss, share: f64) -> Result<Vec<(f64, f64)>> {
    let (n_leaves, n_values) =
        (pass.trees.iter().map(Tree::n_leaves).sum::<usize>(), loss.n_values());
    let bytes = 8 * n_leaves as u128 * n_values as u128;
    memory::require(bytes, || "choosing alpha".into(), "give alpha as a number")?;
    let tables = parallel::map(pass.trees, |tree| Ok(loss.tabulate(tree)))?;
    pass.by_blocks(1, 2 * n_values, &|block, errors: &mut [(f64, f64)]| {
        let (mut totals, mut votes) = (vec![0.0; block.len() * 2 * n_values], vec![0; block.len()]);
        pass.for_each_leaf(block.clone(), &mut |leaf| {
            let values = &tables[leaf.tree_index][leaf.number() * n_values..][..n_values];
            for row in leaf.rows() {
                let half = &mut totals[(2 * row + votes[row] % 2) * n_values..][..n_values];
                half.iter_mut().zip(values).for_each(|(total, value)| *total += value);
                votes[row] += 1;
            }
        })?;
        let mut mean = vec![0.0; n_values];
        for (index, row) in block.enumerate().filter(|&(index, _)| votes[index] > 0) {
            let halves = totals[2 * index * n_values..][..2 * n_values].split_at(n_values);
            let (a, b) = (votes[index].div_ceil(2) as f64, (votes[index] / 2) as f64);
            let mut error = |first: f64, second: f64| {
                let totals = halves.0.iter().zip(halves.1);
                mean.iter_mut()
                    .zip(totals)
                    .for_each(|(mean, (a, b))| *mean = first * a + second * b);
                loss.error(row, &mean)
            };
            let whole = error(1.0 / (a + b), 1.0 / (a + b));
            errors[index] = (whole, 0.0);
            if b > 0.0 && share < 1.0 {
                let (first, second) = (error(1.0 / a, 0.0), error(0.0, 1.0 / b));
                let ratio = (a + b) * (a + b) / (2.0 * a * b);
                let excess = ((first + second) / 2.0 - whole) / (ratio - 1.0);
                let variance = (first - second) * (first - second) / (2.0 * ratio);
                errors[index] = (whole - (1.0 - share) * excess, (1.0 - share) * variance);
            }
        }
        Ok(())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slow_alphas_are_given_up_sooner_than_quick_ones() {
        let next = |assessed: usize, best, evidence| {
            let (losses, errors) = (vec![0.0; assessed], Vec::new());
            Search { n_trees: 1, fixed: None, losses, best, errors, evidence, is_flat: false }
                .next_alpha()
        };
        assert_eq!([next(3, 0, 1.5), next(3, 0, 2.5)], [Some(0.7), None]);
        assert_eq!([next(4, 2, 0.5), next(4, 2, 1.5), next(4, 1, 0.5)], [Some(0.9), None, None]);
        assert_eq!([next(5, 4, 0.0), next(6, 5, 0.0)], [Some(1.0), None]);
    }
}
