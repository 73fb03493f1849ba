//! The settings of forests for numbers and classes.

use crate::error::{Result, require};
use crate::options::{Options, SplitRule, Weighting};
use crate::stats::cuts::AUTO_MARGIN;

/// Sets their defaults, and refuses what needs times to events. Data with little noise need the smallest
/// leaves and cuts, and alpha stops the others.
pub(super) fn settle_untimed(options: &mut Options, n_rows: usize) -> Result<()> {
    options.size_leaves((n_rows.isqrt() / 60).max(1));
    // `Draw` stands for the fits of format 2, which had the usual margin.
    options.auto_margin = if options.weighting == Weighting::Draw { AUTO_MARGIN } else { 1 };
    let Options { split_rule, min_events_leaf: fewest, .. } = *options;
    let expected = "another, as this outcome has no events";
    require(split_rule != SplitRule::Logrank, "split_rule", "logrank", expected)?;
    require(fewest == 0, "min_events_leaf", fewest, "0, as this outcome has no events")
}
