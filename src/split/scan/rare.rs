//! Where rare missing values and rare levels go in a split that other rows have earned.
//!
//! Sent to whichever side suits their outcomes, a handful of rows would get the whole effect of a strong
//! column by luck. So unless they stand out by themselves, they go where a random row does. Over many trees,
//! they are then predicted as if the column were not known.

use super::tally::Tally;
use crate::rng::derive;
use crate::split::{Division, ScoredNode};
use crate::stats::cuts::{CONVENTIONAL_MINPROP, MinProp, statistic};

/// A group stands out if its statistic against the rest of the node is at least this.
const STANDS_OUT: f64 = 2.5;

fn is_rare(size: u32, node: &ScoredNode) -> bool {
    size > 0
        && f64::from(size) < CONVENTIONAL_MINPROP * f64::from(node.n())
        && matches!(node.context.options.cut_limit(), MinProp::Auto(_))
}

/// Whether a group of this size is rare, and does not stand out. `sum` is of its scores, or of the others'.
pub(super) fn is_left_to_chance(size: u32, sum: f64, discount: f64, node: &ScoredNode) -> bool {
    let own = || statistic(sum, size, node.n(), node.standardiser);
    is_rare(size, node) && node.correct(own(), size, node.n()) * discount < STANDS_OUT
}

/// Whether the group with this code goes left, in a split that sends `n_left` of `n` rows there.
pub(super) fn draws_left(code: u32, n_left: u32, n: u32, node: &ScoredNode) -> bool {
    let draw = derive(node.context.seed.rotate_left(32), code.into()) >> 32;
    draw * u64::from(n) < u64::from(n_left) << 32
}

/// The division of levels after an entry of their tally, and its statistic, if such groups must change sides.
pub(super) fn divide_levels(
    tally: &Tally,
    last_left: usize,
    discount: f64,
    node: &ScoredNode,
) -> Option<(Division, f64)> {
    // Where many levels are rare, they are the column itself.
    let sizes = (0..tally.len()).map(|entry| tally.own(entry).0);
    if node.quota > 0 || !is_rare(sizes.filter(|&size| is_rare(size, node)).sum(), node) {
        return None;
    }
    let is_left = |&entry: &usize| {
        let (size, sum) = tally.own(entry);
        if is_left_to_chance(size, sum.into(), discount, node) {
            return draws_left(tally.code(entry), tally.sizes()[last_left], node.n(), node);
        }
        entry <= last_left
    };
    let (left, right): (Vec<_>, Vec<_>) = (0..tally.len()).partition(is_left);
    let size = left.iter().map(|&entry| tally.own(entry).0).sum();
    let sum = left.iter().map(|&entry| f64::from(tally.own(entry).1)).sum();
    let [left, right] =
        [left, right].map(|entries| entries.into_iter().map(|entry| tally.code(entry)).collect());
    let found =
        || (Division::Levels { left, right }, statistic(sum, size, node.n(), node.standardiser));
    (size != tally.sizes()[last_left] && node.margins.admit(size, node.n())).then(found)
}
