//! The ways to compute a column's statistic in a node. All give the same splits.

mod call_totals;
mod column;
mod genotype_lanes;
pub(crate) mod kernels;
mod lanes;
mod prescan;
mod shortcuts;
mod sweep;
mod tally;
mod tiles;
mod weighted;

pub(crate) use column::{Scan, Scanner, Tests};
pub(crate) use prescan::{CutCount, CutSizes, Finding, Prescan, Sink};
pub(crate) use shortcuts::{Shortcut, Shortcuts};
pub(crate) use sweep::{Sweep, SweptBounds};
pub(crate) use tally::ScoredRow;
