//! Boosting the Cox likelihood with the forest's trees: a chain for each fold, stopped by their folds.

use std::collections::VecDeque;
use std::sync::{Mutex, PoisonError};

use serde::{Deserialize, Serialize};

use super::chain::{Chain, residual};
use super::part::{LogHazards, RowsToPredict, Steps, Tuning};
use super::stacking::coefficients;
use super::{CrossFit, WHOLE};
use crate::curves::EventTarget;
use crate::data::Sample;
use crate::error::{Result, require};
use crate::forest::fit::{Training, prepare};
use crate::forest::{Choice, Ensemble, Formula};
use crate::options::{Alpha, MaxFeatures, MaxSamples, Options, SplitRule, Ties};
use crate::split::{Quota, Scorer, Shortcut};
use crate::stats::linear::{Dense, add_multiple, dot};
use crate::study::N_FOLDS;
use crate::tree::{GrowOn, LeafWriter, Target, Tree, leading_weight};
use crate::{job, parallel};

const ALPHA: f64 = 0.5;
const DEPTH: usize = 3;
/// The nodes of a deeper tree could not be numbered in 16 bits.
const DEEPEST: usize = 15;
/// The loss is checked after each so many rounds.
const STRIDE: usize = 5;
/// Boosting stops once the log-likelihood has gained little over the rounds whose learning rates add up to
/// this. The trees' test makes them slow to overfit, so it would go on gaining a little for very long.
const PATIENCE: f64 = 2.5;
/// A gain is little if it is below this, and below the second number times the root of the events.
const LITTLE_GAIN: f64 = 3.0;
const LITTLE_GAIN_PER_ROOT: f64 = 0.05;
/// With more rows than this, a bag grows only as their square root. Each chain's leaves still use all.
const FULL_BAG_ROWS: f64 = 40_000.0;
/// Much of the spread between the chains is their luck, which their mean evens out. With this share of
/// it, the standard errors match the true spread in `benches/constants.py`.
const SHARE_OF_SPREAD: f64 = 0.65;
/// Chains that differ by more than this have found little but noise, which is not worth stretching.
const MOST_NOISE: f64 = 1.5;
/// The calibration slope that a chain tends to have in a small study, whose own folds say little of it.
const USUAL_SLOPE: f64 = 1.2;

/// The mean of the chains' sums of trees. The trees take turns among the chains.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Boosting {
    pub rounds: usize,
    /// The variance of one chain's log hazards over that of the chains' mean, which evens out their luck.
    /// The leaves are scaled for that mean, so a chain on its own is divided by this.
    #[serde(default = "one")]
    noise: f64,
    #[serde(skip)]
    pub trees: Vec<Tree>,
}

fn one() -> f64 {
    1.0
}

/// What boosting gives.
pub(crate) struct Boosted {
    /// It has the same trees as `boosting`.
    pub ensemble: Ensemble,
    pub boosting: Boosting,
    pub target: EventTarget,
    /// The log hazards out of fold, by position.
    pub logs: Vec<f64>,
}

impl LogHazards for Boosting {
    fn add(&self, block: &RowsToPredict, only: Option<usize>, sums: &mut [f64]) -> Result<()> {
        let rows_of = |chain: usize| {
            let rows = block.rows.clone().zip(block.fits);
            rows.filter(|&(_, &fit)| fit == chain || fit == WHOLE).map(|(row, _)| row).collect()
        };
        let mut rows: Vec<Vec<_>> = (0..N_FOLDS).map(rows_of).collect();
        for (index, tree) in self.trees.iter().enumerate() {
            job::checkpoint()?;
            if only.is_some_and(|only| !features_of(tree).any(|feature| feature == only)) {
                continue;
            }
            tree.route(0, block.column, &mut rows[index % N_FOLDS], |node, rows| {
                let leaf = tree.nodes[node];
                if leaf.is_leaf() {
                    rows.iter()
                        .for_each(|row| sums[(row - block.rows.start) as usize] += leaf.value);
                }
            });
        }
        for (sum, &fit) in sums.iter_mut().zip(block.fits) {
            *sum /= if fit == WHOLE { N_FOLDS as f64 } else { self.noise };
        }
        Ok(())
    }

    fn formula(&self) -> Formula<'_> {
        Formula::of_leaf_values(&self.trees, leading_weight) / N_FOLDS as f64
    }

    fn features(&self) -> Vec<usize> {
        self.trees.iter().flat_map(features_of).collect()
    }

    fn share_of_spread(&self) -> f64 {
        SHARE_OF_SPREAD
    }

    fn widening(&self) -> f64 {
        self.noise.sqrt()
    }

    /// Successive trees move the same rows the same way, so a feature's mean deviations add up.
    fn add_variances(&self, factor: f64, variances: &mut [f64]) {
        let mut spreads = vec![0.0; variances.len()];
        for tree in &self.trees {
            let sizes = tree.sizes(leading_weight);
            let mut means = Vec::from_iter(tree.nodes.iter().map(|node| node.value));
            for (node, split) in Vec::from_iter(tree.splits()).into_iter().rev() {
                let (left, right) = (split.left(), split.left() + 1);
                let (share, gap) = (sizes[right] / sizes[node], means[right] - means[left]);
                means[node] = means[left] + share * gap;
                let deviation = 2.0 * gap.abs() * share * (1.0 - share);
                spreads[split.feature()] += deviation * sizes[node] / sizes[0];
            }
        }
        for (variance, spread) in variances.iter_mut().zip(spreads) {
            *variance += factor * (spread * spread) / (N_FOLDS * N_FOLDS) as f64;
        }
    }

    fn is_valid(&self, _: usize) -> bool {
        self.rounds.checked_mul(N_FOLDS) == Some(self.trees.len())
            && (1.0..=MOST_NOISE).contains(&self.noise)
    }
}

fn features_of(tree: &Tree) -> impl Iterator<Item = usize> {
    tree.splits().map(|(_, split)| split.feature())
}

/// The same rows, scored by the residuals that their samples carry.
struct Residuals<'a>(&'a EventTarget);

impl Target for Residuals<'_> {
    fn samples(&self) -> (&[Sample], &[u32]) {
        self.0.samples()
    }

    fn scorer(&self) -> Scorer<'_> {
        Box::new(|samples, _, sink| sink.take(samples.iter().rev().map(residual)))
    }

    /// The chain sets the leaves' values afterwards.
    fn leaf_writer(&self) -> LeafWriter<'_> {
        Box::new(|_, _| 0.0)
    }

    fn can_read(&self, record: &[u8]) -> bool {
        record.is_empty()
    }

    fn kind_of(&self, sample: Sample) -> usize {
        self.0.kind_of(sample)
    }

    fn quota(&self) -> Option<Quota> {
        self.0.quota()
    }
}

/// The options with boosting's own defaults in place of the forest's. `n_rows` have a weight.
fn settled(options: &Options, n_rows: usize) -> Result<(Options, f64)> {
    let expected = "maxstat or conditional for boosting";
    require(options.split_rule != SplitRule::Logrank, "split_rule", "logrank", expected)?;
    let expected = "breslow, which the likelihood of boosting has";
    require(options.ties == Ties::Breslow, "ties", "hothorn_lausen", expected)?;
    let depth = options.max_depth.unwrap_or(DEPTH);
    require(depth <= DEEPEST, "max_depth", depth, format_args!("at most {DEEPEST} for boosting"))?;
    let alpha = if let Alpha::Fixed(alpha) = options.alpha { alpha } else { ALPHA };
    let mut settled = options.clone().alpha(alpha).max_depth(depth);
    if settled.max_features == MaxFeatures::Auto {
        settled.max_features = MaxFeatures::All;
    }
    if settled.max_samples == MaxSamples::Auto {
        let share = (FULL_BAG_ROWS / n_rows as f64).sqrt().min(1.0);
        settled.max_samples = MaxSamples::Fraction(0.632 * share);
    }
    Ok((settled, alpha))
}

/// Larger data leave less error, in which that of a long step would show.
pub(super) fn rate(cross_fit: &CrossFit, options: &Options) -> f64 {
    let by_size = 0.25 * (20_000.0 / cross_fit.timeline.rows.len() as f64).sqrt();
    options.learning_rate.unwrap_or(by_size.clamp(0.15, 0.25))
}

/// The boosted part of a blend, whose options are mostly meant for its forest.
pub(super) fn fit_part(cross_fit: &CrossFit, tuning: &mut Tuning) -> Result<Boosting> {
    let Options { seed, max_bins, weighting, learning_rate, .. } = *cross_fit.options;
    let options = Options { seed, max_bins, weighting, learning_rate, ..Options::default() };
    let rounds = tuning.steps.map(|steps| steps.count);
    let boosting = boost(cross_fit, &options, rounds, &|| ())?.boosting;
    tuning.steps = Some(Steps { count: boosting.rounds, rate: rate(cross_fit, &options) });
    Ok(boosting)
}

/// Unless the `rounds` are given, it stops by itself. It calls `advanced` for each round.
pub(crate) fn boost(
    cross_fit: &CrossFit,
    options: &Options,
    rounds: Option<usize>,
    advanced: &dyn Fn(),
) -> Result<Boosted> {
    let (settled, alpha) = settled(options, cross_fit.timeline.rows.len())?;
    let (mut setup, target) = prepare(cross_fit.x, cross_fit.y, cross_fit.sampling, &settled)?;
    // A sweep needs many trees at once.
    setup.plan.shortcuts = setup.plan.shortcuts.without([Shortcut::Sweep]);
    let (training, residuals) =
        (Training::new(cross_fit.x.clone(), setup, &target)?, Residuals(&target));
    let (grower, rate) = (training.grower(&residuals), rate(cross_fit, options));
    let mut chains = parallel::map(0..N_FOLDS, |fold| Ok(Chain::new(cross_fit, fold)))?;
    let (most, mut done) = (rounds.unwrap_or(options.n_estimators), 0);
    let (mut best, mut logs) = ((0, f64::INFINITY), vec![0.0; cross_fit.timeline.rows.len()]);
    let mut noise = 1.0;
    // The best loss so far, at each check.
    let (mut losses, window) = (Vec::new(), (PATIENCE / rate / STRIDE as f64).ceil() as usize);
    let least_gain = LITTLE_GAIN.min(LITTLE_GAIN_PER_ROOT * (cross_fit.n_events() as f64).sqrt());
    let is_gaining = |losses: &[f64]| {
        let earlier = losses.iter().rev().nth(window);
        earlier.is_none_or(|then| then - losses[losses.len() - 1] > least_gain)
    };
    while done < most && (rounds.is_some() || is_gaining(&losses)) {
        let goal = most.min(done + STRIDE);
        // The chains take turns on the threads, so that five of them keep any fewer threads busy.
        let mut by_fold = [0.0; N_FOLDS];
        let waiting = Mutex::new(VecDeque::from_iter(chains.iter_mut().zip(&mut by_fold)));
        let queue = || waiting.lock().unwrap_or_else(PoisonError::into_inner);
        let work = |grow: &mut GrowOn| loop {
            let Some((chain, loss)) = queue().pop_front() else { return Ok(()) };
            chain.advance(cross_fit, &grower, rate, grow)?;
            if chain.trees.len() < goal {
                queue().push_back((chain, loss));
            } else {
                *loss = chain.loss(cross_fit);
            }
        };
        grower.on_threads(N_FOLDS, alpha, &work)?;
        (std::mem::replace(&mut done, goal)..goal).for_each(|_| advanced());
        let loss: f64 = by_fold.iter().sum();
        if loss < best.1 || best.0 == 0 || rounds.is_some() {
            (best, noise) = ((done, loss), noise_of(&chains));
            chains.iter().for_each(|chain| chain.write_held_out(&mut logs));
        }
        losses.push(best.1);
    }
    drop(grower);
    // Boosting stops while its log hazards are still too close together, so they are stretched.
    let mut logs = Dense { n_rows: logs.len(), values: logs };
    let slope = coefficients(cross_fit, &logs, USUAL_SLOPE)?[0];
    logs.values.iter_mut().for_each(|log| *log *= slope);
    let in_turn = |index: usize| {
        let mut tree = chains[index % N_FOLDS].trees[index / N_FOLDS].clone();
        let leaves = tree.nodes.iter_mut().filter(|node| node.is_leaf());
        leaves.for_each(|leaf| leaf.value *= slope * noise);
        tree
    };
    let boosting =
        Boosting { rounds: best.0, noise, trees: (0..best.0 * N_FOLDS).map(in_turn).collect() };
    let (trees, choice) = (boosting.trees.clone(), Choice { alpha, alpha_losses: Vec::new() });
    let mut ensemble = training.into_ensemble(trees, choice)?;
    (ensemble.header.options, ensemble.folds) = (options.clone(), cross_fit.folds.clone());
    Ok(Boosted { ensemble, boosting, target, logs: logs.values })
}

/// The [`Boosting::noise`] of these chains. Their log hazards are centred.
fn noise_of(chains: &[Chain]) -> f64 {
    let mut total = vec![0.0; chains[0].sampled.len()];
    chains.iter().for_each(|chain| add_multiple(&mut total, 1.0, &chain.sampled));
    let squares: f64 = chains.iter().map(|chain| dot(&chain.sampled, &chain.sampled)).sum();
    (N_FOLDS as f64 * squares / dot(&total, &total).max(f64::MIN_POSITIVE)).clamp(1.0, MOST_NOISE)
}
