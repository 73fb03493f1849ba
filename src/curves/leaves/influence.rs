//! How much each tree moves a pooled curve.
//!
//! A pooled curve is not a mean over the trees, but to first order it changes as a mean does. Let S
//! be event-free survival, G the chance of being spared a cause, A the cumulative hazard of any event
//! and B that of the cause. A change in the counts moves G(t) by
//! −Σ [S(s)·δB(s) − G(s)·δA(s)] − G(t)·Σ δA(s), where both sums are over the times s up to t.

use super::Leaves;
use crate::events::counts::with_changes;
use crate::events::{Cause, ProductLimit};
use crate::tree::Tree;

/// The pooled estimates of one row.
pub(super) struct TreeInfluence<'a> {
    leaves: Leaves<'a>,
    cause: Cause,
    /// Before the first time, and then after each.
    states: Vec<Pooled>,
}

#[derive(Clone, Copy)]
struct Pooled {
    /// The mean over the trees of the leaves' shares at risk.
    at_risk: f64,
    limit: ProductLimit,
    /// How much each of the two sums would have fallen by now, had that share been larger by 1.
    exposures: [f64; 2],
}

/// One count of a leaf, as shares of the leaf's size.
struct Share {
    rank: usize,
    /// The change in the rows at risk that events do not explain.
    change: f64,
    events: f64,
    events_of_cause: f64,
}

impl<'a> TreeInfluence<'a> {
    /// `nodes` are the row's leaves in each of the trees.
    pub fn new(leaves: Leaves<'a>, cause: Cause, trees: &[Tree], nodes: &[usize]) -> Self {
        let mut state = Pooled { at_risk: 0.0, limit: ProductLimit::START, exposures: [0.0; 2] };
        let mut influence = Self { leaves, cause, states: vec![state] };
        let mut totals = vec![[0.0; 3]; leaves.times.len()];
        for (tree, &node) in trees.iter().zip(nodes) {
            for Share { rank, change, events, events_of_cause } in influence.shares(tree, node) {
                let terms = totals[rank].iter_mut().zip([change, events, events_of_cause]);
                terms.for_each(|(total, share)| *total += share / nodes.len() as f64);
            }
        }
        let mut left = 0.0;
        for [change, events, events_of_cause] in totals {
            state.at_risk = f64::max(left + change, events);
            left = state.at_risk - events;
            if events > 0.0 {
                let [all, own] = [events, events_of_cause].map(|events| events / state.at_risk);
                let ProductLimit { event_free, spared, .. } = state.limit.pass(all, own);
                state.exposures[0] += (event_free * own - spared * all) / state.at_risk;
                state.exposures[1] += all / state.at_risk;
            }
            influence.states.push(state);
        }
        influence
    }

    /// A leaf's term of the chance of being spared before the time of rank `end`, up to a constant.
    pub fn of(&self, tree: &Tree, node: usize, end: u32) -> f64 {
        let last = self.states[end as usize];
        let exposure = |state: Pooled| state.exposures[0] + last.limit.spared * state.exposures[1];
        let exposure_from = |rank: usize| exposure(last) - exposure(self.states[rank]);
        let term = |Share { rank, change, events, events_of_cause }| {
            let Pooled { at_risk, limit: ProductLimit { event_free, spared, .. }, .. } =
                self.states[rank + 1];
            let observed = event_free * events_of_cause - (spared - last.limit.spared) * events;
            let observed = if events > 0.0 { observed / at_risk } else { 0.0 };
            change * exposure_from(rank) - events * exposure_from(rank + 1) - observed
        };
        self.shares(tree, node).take_while(|share| share.rank < end as usize).map(term).sum()
    }

    fn shares<'b>(&self, tree: &'b Tree, node: usize) -> impl Iterator<Item = Share> + use<'b> {
        let (record, cause) = (tree.record(tree.leaf_at(node)), self.cause);
        let size = f64::from(self.leaves.size(tree, node));
        with_changes(self.leaves.counts(record)).map(move |(count, change)| {
            let (rank, events) = (count.time_rank as usize, f64::from(count.events) / size);
            let events_of_cause = if cause.includes(count.cause) { events } else { 0.0 };
            Share { rank, change: change as f64 / size, events, events_of_cause }
        })
    }
}
