//! Pooled curves for large data, at a cost that does not grow with the training rows.
//!
//! Time is cut into *pieces* with equally many event times. Within each, a row's hazard is that of all
//! the training rows, times the ratio of observed to expected events in the row's leaves.

use std::ops::Range;

use super::{Baseline, Leaves, N_PIECES};
use crate::curves::curve::Curve;
use crate::error::Result;
use crate::events::counts::with_changes;
use crate::events::{Cause, ProductLimit, TimeGrid};
use crate::forest::{Emit, Formula, Pass};
use crate::parallel::Threads;
use crate::stats::linear::{add_multiple, running_totals};
use crate::tree::{LeafWeight, Tree};
use crate::{job, memory};

#[derive(Clone)]
pub(crate) struct Piecewise {
    bounds: Vec<u32>,
    /// The cumulative hazard of any event among all rows, before each time and after the last.
    hazards: Vec<f64>,
    /// The same as minus the log of their Kaplan-Meier curve, which a ratio of 1 then reproduces.
    log_survivals: Vec<f64>,
    /// How many numbers a leaf has for a piece: its expected events, and those of each cause.
    stride: usize,
    /// Per tree, leaf and piece, those numbers over the leaf's size.
    tables: Vec<Vec<f32>>,
}

/// One row's curves, from the start of its `ranks` to their end.
pub(crate) struct RowCurve<'a> {
    model: &'a Piecewise,
    curve: Curve<'a>,
    ranks: Range<u32>,
    pieces: Vec<Piece>,
}

#[derive(Clone, Copy)]
struct Piece {
    expected: f64,
    /// The events of any cause, and of the curve's, over the expected ones.
    ratios: [f64; 2],
    at_start: ProductLimit,
}

impl Piecewise {
    pub fn new(
        leaves: Leaves,
        baseline: &Baseline,
        trees: &[Tree],
        threads: Threads,
    ) -> Result<Self> {
        let step = |rank: usize| baseline.0.iter().map(|own| own[rank + 1] - own[rank]).sum();
        let steps: Vec<f64> = (0..leaves.times.len()).map(step).collect();
        // A step of 1 would make every later difference undefined.
        let logs = Vec::from_iter(steps.iter().map(|step| -libm::log1p(-step.min(1.0 - 1e-12))));
        let mut model = Self {
            bounds: leaves.piece_bounds.into(),
            hazards: running_totals(steps),
            log_survivals: running_totals(logs),
            stride: 1 + leaves.n_causes,
            tables: Vec::new(),
        };
        let n_leaves = trees.iter().map(|tree| tree.n_leaves() as u128).sum::<u128>();
        let bytes = n_leaves * (4 * N_PIECES * model.stride) as u128;
        memory::require(bytes, || "the curves of the leaves".into(), "fit fewer trees")?;
        let of_tree = |tree| job::checkpoint().map(|()| model.tabulate(leaves, tree));
        model.tables = threads.map(trees, of_tree)?;
        Ok(model)
    }

    fn tabulate(&self, leaves: Leaves, tree: &Tree) -> Vec<f32> {
        let Self { bounds, hazards, stride, .. } = self;
        let mut table = vec![0.0; tree.n_leaves() * N_PIECES * stride];
        let mut sums = vec![0.0; N_PIECES * stride];
        for (node, leaf) in tree.leaves() {
            let (mut piece, mut since, mut at_risk) = (0, 0, 0.0);
            let counts = with_changes(leaves.counts(tree.record(leaf.link as usize)));
            for next in counts.map(Some).chain([None]) {
                let rank = next.map_or(bounds[N_PIECES], |(count, _)| count.time_rank);
                while since < rank {
                    let until = rank.min(bounds[piece + 1]);
                    sums[piece * stride] +=
                        at_risk * (hazards[until as usize] - hazards[since as usize]);
                    (piece, since) = (piece + usize::from(until == bounds[piece + 1]), until);
                }
                let Some((count, change)) = next else { break };
                let (events, rank) = (f64::from(count.events), rank as usize);
                // A row is still at risk at the time of its own event.
                sums[piece * stride] += events * (hazards[rank + 1] - hazards[rank]);
                sums[piece * stride + 1 + count.cause as usize] += events;
                at_risk += change as f64 - events;
            }
            let size = f64::from(leaves.size(tree, node));
            for (entry, sum) in table[leaf.link as usize * sums.len()..].iter_mut().zip(&mut sums) {
                *entry = (std::mem::take(sum) / size) as f32;
            }
        }
        table
    }

    fn of_leaf(&self, tree: usize, leaf: usize) -> &[f32] {
        &self.tables[tree][leaf * N_PIECES * self.stride..][..N_PIECES * self.stride]
    }

    /// Calls `finish` with each row's curve before the rank `end`, and its `n_values` of the result.
    pub fn map(
        &self,
        pass: &Pass,
        curve: Curve,
        end: u32,
        n_values: usize,
        finish: &(dyn Fn(usize, &RowCurve, &mut [f64]) + Sync),
    ) -> Result<Vec<f64>> {
        let n_totals = self.stride * self.bounds.partition_point(|&bound| bound < end).max(1);
        pass.by_blocks(n_values, n_totals, &|block, result| {
            let mut totals = vec![0.0; block.len() * n_totals];
            pass.for_each_leaf(block.clone(), &mut |leaf| {
                let terms = self.of_leaf(leaf.tree_index, leaf.number());
                leaf.rows().for_each(|row| add(&mut totals[row * n_totals..][..n_totals], terms));
            })?;
            for ((row, values), totals) in
                block.zip(result.chunks_mut(n_values)).zip(totals.chunks(n_totals))
            {
                let first = if pass.votes(row) > 0 { 1.0 } else { f64::NAN };
                finish(row, &self.row_curve(curve, curve.ranks(row, end), totals, first), values);
            }
            Ok(())
        })
    }

    /// A new row's chance of being spared each of these causes, at the grid's times.
    pub fn formulas<'a>(
        &'a self,
        trees: &'a [Tree],
        leaf_weight: LeafWeight,
        causes: &[Cause],
        grid: &TimeGrid,
    ) -> Vec<Formula<'a>> {
        let (stretches, places) = grid.stretches(&self.bounds[1..]);
        let (n, stride) = (stretches.len(), self.stride);
        let of_leaf = move |tree: usize, node: usize, numbers: &mut [f64]| {
            add(numbers, self.of_leaf(tree, trees[tree].leaf_at(node)));
            Ok(())
        };
        let totals =
            Formula::of_leaves(trees, leaf_weight, (stretches[n - 1].0 + 1) * stride, of_leaf);
        let part =
            |index: usize| totals.take(stretches.iter().map(|(piece, _)| piece * stride + index));
        let fall = |(_, ranks): &(_, Range<u32>)| {
            self.log_survivals[ranks.start as usize] - self.log_survivals[ranks.end as usize]
        };
        let all = Formula::total((1..stride).map(part));
        let ratios = all.clone() / part(0).at_least(f32::MIN_POSITIVE.into());
        let event_free =
            (ratios * Vec::from_iter(stretches.iter().map(fall))).running_totals().exp();
        let of_cause = |&cause: &Cause| match cause {
            Cause::Any => event_free.take(places.clone()),
            Cause::One(index) => {
                let share = part(1 + index) / all.clone().at_least(f64::MIN_POSITIVE);
                let lost = (event_free.take(0..n) - event_free.take(1..=n)) * share;
                lost.running_totals().take(places.clone()).complement()
            }
        };
        causes.iter().map(of_cause).collect()
    }

    fn row_curve<'a>(
        &'a self,
        curve: Curve<'a>,
        ranks: Range<u32>,
        totals: &[f64],
        first: f64,
    ) -> RowCurve<'a> {
        let mut row = RowCurve { model: self, curve, ranks, pieces: Vec::with_capacity(N_PIECES) };
        let mut at_start = ProductLimit { event_free: first, spared: first, hazard: 1.0 - first };
        for (piece, totals) in totals.chunks(self.stride).enumerate() {
            let ratio = |cause: Cause| {
                let own = totals[1..].iter().zip(0..).filter(|&(_, index)| cause.includes(index));
                let events: f64 = own.map(|(events, _)| events).sum();
                if totals[0] > 0.0 { events / totals[0] } else { 0.0 }
            };
            let ratios = [Cause::Any, curve.cause()].map(ratio);
            row.pieces.push(Piece { expected: totals[0], ratios, at_start });
            at_start = row.state(piece, self.bounds[piece + 1]);
        }
        row
    }

    /// Emits each tree's term of a row's chance of being spared, at each time of the grid. The formula
    /// is that of [`influence`](super::influence), with each piece for a time.
    pub fn emit_terms(
        &self,
        cause: Cause,
        grid: &TimeGrid,
        trees: &[Tree],
        nodes: &[usize],
        emit: &mut Emit,
    ) -> Result<()> {
        let leaf = |tree: usize| self.of_leaf(tree, trees[tree].leaf_at(nodes[tree]));
        let mut totals = vec![0.0; N_PIECES * self.stride];
        (0..trees.len()).for_each(|tree| add(&mut totals, leaf(tree)));
        let row = self.row_curve(Curve::Spared(cause), 0..self.bounds[N_PIECES], &totals, 1.0);
        for end in (0..grid.times.len()).map(|time| grid.end(time)) {
            let (last, mut slopes) = (row.at(end), vec![0.0; totals.len()]);
            for (piece, slopes) in slopes.chunks_mut(self.stride).enumerate() {
                let Piece { expected, ratios: [all, own], at_start } = row.pieces[piece];
                let (ranks, at_end) = (row.within(piece, end), row.state(piece, end));
                let length = self.log_survivals[ranks.end] - self.log_survivals[ranks.start];
                let by_own = -(at_start.event_free + at_end.event_free) / 2.0;
                let by_all = (at_start.spared + at_end.spared) / 2.0 - last;
                let of_cause = |index| by_all + by_own * f64::from(u8::from(cause.includes(index)));
                let of_causes = (0..self.stride as u32 - 1).map(of_cause);
                let terms =
                    Vec::from_iter([-by_all * all - by_own * own].into_iter().chain(of_causes));
                if expected > 0.0 {
                    add_multiple(slopes, length * trees.len() as f64 / expected, &terms);
                }
            }
            emit(&|tree| {
                slopes.iter().zip(leaf(tree)).map(|(slope, &term)| slope * f64::from(term)).sum()
            })?;
        }
        Ok(())
    }
}

#[inline]
fn add(totals: &mut [f64], terms: &[f32]) {
    totals.iter_mut().zip(terms).for_each(|(total, &term)| *total += f64::from(term));
}

impl RowCurve<'_> {
    /// Its value before the time of rank `end`.
    pub fn at(&self, end: u32) -> f64 {
        let starts = &self.model.bounds[1..self.pieces.len()];
        let state = self.state(starts.partition_point(|&start| start < end), end);
        match self.curve {
            Curve::CumulativeHazard(_) => state.hazard,
            _ if self.curve.cause() == Cause::Any => state.event_free,
            _ => state.spared,
        }
    }

    /// The row's ranks that are in a piece and below `end`.
    fn within(&self, piece: usize, end: u32) -> Range<usize> {
        let start = self.model.bounds[piece].max(self.ranks.start);
        start as usize
            ..self.model.bounds[piece + 1].min(self.ranks.end).min(end).max(start) as usize
    }

    fn state(&self, piece: usize, end: u32) -> ProductLimit {
        let Piece { ratios: [all, own], at_start, .. } = self.pieces[piece];
        let ranks = self.within(piece, end);
        let rise = |totals: &[f64]| totals[ranks.end] - totals[ranks.start];
        let event_free = at_start.event_free * libm::exp(-all * rise(&self.model.log_survivals));
        let lost = (at_start.event_free - event_free) * (own / all.max(f64::MIN_POSITIVE));
        ProductLimit {
            event_free,
            spared: (at_start.spared - lost).clamp(0.0, 1.0),
            hazard: at_start.hazard + own * rise(&self.model.hazards),
        }
    }
}
