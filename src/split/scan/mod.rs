//! The ways to compute a column's statistic in a node. All give the same splits.

mod call_totals;
mod column;
mod finding;
mod genotype_lanes;
mod lanes;
mod prescan;
mod rare;
mod sweep;
mod tally;
mod tiles;
mod weighted;

pub(crate) use column::{Scan, Scanner, Tests};
pub(crate) use finding::{CutSizes, Finding, Sink};
pub(crate) use prescan::Prescan;
pub(crate) use sweep::Sweep;

use super::Shortcut;
