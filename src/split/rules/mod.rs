//! The statistics by which a split is chosen.

pub(super) mod conditional;
pub(super) mod maxstat;
mod selection;
