//! Shapley values of any formula, from random orders of the features.
//!
//! A *trial* draws a side for every split, by which unknown features are routed, and an order. The
//! features then become known one by one, first in that order and then in its reverse, and each is
//! credited with the change in the prediction. Only the trees whose leaf changes are added up again. All
//! rows get the same trials, so their values do not depend on each other.

use super::ShapOptions;
use super::unknown::{Spread, Unknown};
use crate::data::Aligned;
use crate::error::Result;
use crate::forest::formula::{Line, Program, Sum};
use crate::forest::{Pass, Predictor};
use crate::rng::{Rng, derive};
use crate::tree::Tree;
use crate::{job, memory, parallel};

const TRIED_TREES: usize = 8;
const TRIED_LEAVES: usize = 16;

struct Game<'a> {
    program: &'a Program<'a>,
    trees: Vec<Routed<'a>>,
    /// The features that the formula uses, which are its *players*, and each feature's index among them.
    players: Vec<usize>,
    player_of: Vec<u32>,
    /// For each player, its lines with the indices of their sums.
    lines: Vec<Vec<(usize, &'a Line)>>,
    spread: Spread,
    seed: u64,
}

struct Routed<'a> {
    tree: &'a Tree,
    /// A tree that is in two sums has one number, so that it is routed alike in both.
    number: usize,
    sum: usize,
    /// For each split, the share of the training rows that went left, out of 2³².
    left_shares: Vec<u32>,
    /// For each leaf, where its numbers end. They are those other than 0, each with its place.
    ends: Vec<usize>,
    numbers: Vec<(u32, f64)>,
}

#[derive(Default)]
struct Buffers {
    /// For each player, how many are known once it is.
    turns: Vec<u32>,
    /// A turn, a tree, the leaf that it leaves and the leaf that it reaches.
    moves: Vec<[u32; 4]>,
    sums: Vec<Vec<f64>>,
    lists: Vec<Vec<f64>>,
    unknown: Unknown,
    before: Vec<f64>,
    after: Vec<f64>,
}

/// The values by row, feature and number of the prediction; the expected prediction; and the values'
/// standard errors.
pub(super) fn values(
    trees: &[Tree],
    predictor: &dyn Predictor,
    x: &Aligned,
    options: &ShapOptions,
) -> Result<[Vec<f64>; 3]> {
    let (n_values, per_row) = (predictor.n_values(), x.n_features() * predictor.n_values());
    let what = || "the Shapley values and their standard errors".into();
    memory::require(16 * x.n_rows() as u128 * per_row as u128, what, "explain fewer rows at once")?;
    let program = predictor.formula(trees)?.program();
    let game = Game::new(&program, predictor, &Pass { trees, x, out_of_bag: None }, options.seed)?;
    let n_trials = options.n_permutations.div_ceil(2);
    let (mut buffers, mut expected, n) = (Buffers::default(), Vec::new(), n_trials as f64);
    for trial in 0..n_trials {
        job::checkpoint()?;
        game.start(trial, &vec![0.0; game.players.len()], &game.order(trial), &mut buffers);
        expected.resize(buffers.before.len(), 0.0);
        crate::stats::linear::add_multiple(&mut expected, 1.0 / n, &buffers.before);
    }
    let (mut values, mut errors) =
        (memory::matrix(x.n_rows(), per_row)?, memory::matrix(x.n_rows(), per_row)?);
    let rows = values.chunks_mut(per_row).zip(errors.chunks_mut(per_row)).zip(0u32..);
    parallel::map(rows, |((means, squares), row): ((&mut [f64], &mut [f64]), _)| {
        let row = Vec::from_iter(game.players.iter().map(|&feature| x.view(feature).get(row)));
        let (mut buffers, mut credits) = (Buffers::default(), vec![0.0; row.len() * n_values]);
        for trial in 0..n_trials {
            let mut order = game.order(trial);
            for _ in 0..2 {
                game.start(trial, &row, &order, &mut buffers);
                game.reveal(&row, &order, &mut buffers, &mut credits)?;
                order.reverse();
            }
            for (&feature, credits) in game.players.iter().zip(credits.chunks_mut(n_values)) {
                for (cell, credit) in (feature * n_values..).zip(credits) {
                    // This is Welford's update of a mean and a sum of squares.
                    let own = std::mem::take(credit) / 2.0;
                    let excess = own - means[cell];
                    means[cell] += excess / (trial + 1) as f64;
                    squares[cell] += excess * (own - means[cell]);
                }
            }
        }
        squares.iter_mut().for_each(|sum| *sum = (sum.max(0.0) / (n * (n - 1.0))).sqrt());
        job::advance();
        Ok(())
    })?;
    Ok([values, expected, errors])
}

impl<'a> Game<'a> {
    fn new(
        program: &'a Program<'a>,
        predictor: &dyn Predictor,
        pass: &Pass,
        seed: u64,
    ) -> Result<Self> {
        let x = pass.x;
        require_room_for_leaves(program)?;
        let mut trees = Vec::new();
        for (index, sum) in program.sums.iter().enumerate() {
            let is_same = |other: &Routed| std::ptr::eq(other.tree, sum.trees.as_ptr());
            let first = trees.iter().position(is_same).unwrap_or(trees.len());
            trees.extend(Routed::all(index, sum, first)?);
        }
        let all_lines = || {
            let sums = program.sums.iter().enumerate();
            sums.flat_map(|(index, sum)| sum.lines.iter().map(move |line| (index, line)))
        };
        let mut is_used = vec![false; x.n_features()];
        let splits = trees.iter().flat_map(|routed| routed.tree.splits());
        splits.for_each(|(_, split)| is_used[split.feature()] = true);
        all_lines().for_each(|(_, line)| is_used[line.feature] = true);
        let players = Vec::from_iter((0..x.n_features()).filter(|&feature| is_used[feature]));
        let (mut player_of, mut lines) = (vec![0; x.n_features()], vec![Vec::new(); players.len()]);
        players.iter().zip(0..).for_each(|(&feature, player)| player_of[feature] = player);
        all_lines().for_each(|own| lines[player_of[own.1.feature] as usize].push(own));
        let spread = Spread::new(predictor.averages(pass), predictor.scale(), &players);
        Ok(Self { program, trees, players, player_of, lines, spread, seed })
    }

    fn order(&self, trial: usize) -> Vec<usize> {
        let mut order = Vec::from_iter(0..self.players.len());
        Rng::new(derive(!self.seed, trial as u64)).shuffle(&mut order);
        order
    }

    /// Makes the prediction with no feature known, and lists the moves from leaf to leaf that will follow.
    /// `row` has the players' values.
    fn start(&self, trial: usize, row: &[f64], order: &[usize], buffers: &mut Buffers) {
        let Buffers { turns, moves, sums, lists, unknown, before, .. } = buffers;
        turns.resize(order.len(), 0);
        order.iter().zip(1..).for_each(|(&player, turn)| turns[player] = turn);
        *sums = self.program.sums.iter().map(|sum| vec![0.0; sum.len]).collect();
        moves.clear();
        let trial_seed = derive(self.seed, trial as u64);
        for (index, routed) in self.trees.iter().enumerate() {
            let seed = derive(trial_seed, routed.number as u64);
            let (mut leaf, mut turn) = self.descend(routed, seed, row, turns, 0);
            routed.add(leaf, 1.0, sums);
            while turn < u32::MAX {
                let (reached, next) = self.descend(routed, seed, row, turns, turn);
                moves.push([turn, index as u32, leaf, reached]);
                (leaf, turn) = (reached, next);
            }
        }
        moves.sort_unstable_by_key(|one| one[0]);
        let plain = self.program.evaluate(sums, lists);
        self.spread.start(plain, order, unknown);
        self.spread.predict(plain, 0, unknown, before);
    }

    /// The number of the leaf that is reached when so many features are known, and the next turn at which
    /// it changes.
    #[inline]
    fn descend(
        &self,
        Routed { tree, left_shares, .. }: &Routed,
        seed: u64,
        row: &[f64],
        turns: &[u32],
        n_known: u32,
    ) -> (u32, u32) {
        let (mut node, mut next) = (tree.nodes[0], u32::MAX);
        while !node.is_leaf() {
            let (player, split) = (self.player_of[node.feature()] as usize, node.split_index());
            let own = tree.goes_right(node, row[player]);
            let drawn = (derive(seed, split as u64) >> 32) as u32 >= left_shares[split];
            let is_astray = (turns[player] > n_known) & (own != drawn);
            next = next.min(if is_astray { turns[player] } else { u32::MAX });
            node = tree.nodes[node.left() + usize::from(own != is_astray)];
        }
        (node.link, next)
    }

    /// Adds to each player's credits what the prediction gains when it becomes known.
    fn reveal(
        &self,
        row: &[f64],
        order: &[usize],
        Buffers { moves, sums, lists, unknown, before, after, .. }: &mut Buffers,
        credits: &mut [f64],
    ) -> Result<()> {
        let mut moves = moves.iter().peekable();
        for (&player, turn) in order.iter().zip(1..) {
            let mut is_changed = !self.lines[player].is_empty() || self.spread.matters(player);
            self.lines[player].iter().for_each(|&(sum, line)| sums[sum][0] += line.at(row[player]));
            while let Some(&[_, tree, left, reached]) = moves.next_if(|one| one[0] == turn) {
                self.trees[tree as usize].add(left, -1.0, sums);
                self.trees[tree as usize].add(reached, 1.0, sums);
                is_changed = true;
            }
            if is_changed {
                job::checkpoint()?;
                let plain = self.program.evaluate(sums, lists);
                self.spread.predict(plain, turn as usize, unknown, after);
                let own = credits[player * before.len()..].iter_mut().zip(&*before).zip(&*after);
                own.for_each(|((credit, before), after)| *credit += after - before);
                std::mem::swap(before, after);
            }
        }
        Ok(())
    }
}

/// Refuses, before they are made, tables of the leaves' numbers that could not be kept. A few leaves show
/// how many of the numbers are not 0.
fn require_room_for_leaves(program: &Program) -> Result<()> {
    let mut bytes = 0.0;
    for sum in &program.sums {
        let (mut n_filled, mut n_tried) = (0, 0);
        for (index, tree) in sum.trees.iter().enumerate().take(TRIED_TREES) {
            for (node, _) in tree.leaves().step_by(tree.n_leaves().div_ceil(TRIED_LEAVES)) {
                let mut numbers = memory::matrix(1, sum.len)?;
                (sum.of_leaf)(index, node, &mut numbers)?;
                n_filled += numbers.iter().filter(|&&number| number != 0.0).count();
                n_tried += 1;
            }
        }
        let n_leaves: usize = sum.trees.iter().map(Tree::n_leaves).sum();
        bytes += (size_of::<(u32, f64)>() * n_filled) as f64 * n_leaves as f64
            / f64::from(n_tried.max(1));
    }
    memory::require(bytes as u128, || "the values of the leaves".into(), "ask for fewer times")
}

impl<'a> Routed<'a> {
    /// The trees of the sum with this index, numbered from `first`.
    fn all(index: usize, sum: &'a Sum, first: usize) -> Result<Vec<Self>> {
        let tables = sum.tables(|table| {
            let (mut ends, mut numbers) = (vec![0], Vec::new());
            for leaf in table.chunks(sum.len) {
                numbers
                    .extend((0..).zip(leaf.iter().copied()).filter(|&(_, number)| number != 0.0));
                ends.push(numbers.len());
            }
            numbers.shrink_to_fit();
            Ok((ends, numbers))
        })?;
        let routed = |((tree, number), (ends, numbers)): ((&'a Tree, _), _)| {
            let sizes = tree.sizes(sum.leaf_weight);
            let share = |pair: &[f64]| (pair[0] / (pair[0] + pair[1]) * 2f64.powi(32)) as u32;
            let left_shares = sizes[1..].chunks_exact(2).map(share).collect();
            Self { tree, number, sum: index, left_shares, ends, numbers }
        };
        let mut all = Vec::from_iter(sum.trees.iter().zip(first..).zip(tables).map(routed));
        // On this grid sums are exact, so taking a leaf away again leaves no trace of it.
        let numbers = all.iter().flat_map(|routed| &routed.numbers);
        let largest = numbers.fold(0.0f64, |most, (_, number)| most.max(number.abs()));
        let unit = libm::ldexp(1.0, (libm::frexp(largest * all.len() as f64).1 - 53).max(-1000));
        let numbers = all.iter_mut().flat_map(|routed| &mut routed.numbers);
        numbers.for_each(|(_, number)| *number = (*number / unit).round() * unit);
        Ok(all)
    }

    #[inline]
    fn add(&self, leaf: u32, sign: f64, sums: &mut [Vec<f64>]) {
        let (own, sum) =
            (self.ends[leaf as usize]..self.ends[leaf as usize + 1], &mut sums[self.sum]);
        self.numbers[own].iter().for_each(|&(place, number)| sum[place as usize] += sign * number);
    }
}
