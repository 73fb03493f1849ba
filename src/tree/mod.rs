//! One tree: its rows, its growth, its flat arrays, and sending rows down it.

mod assemble;
mod divide;
mod feature_sampler;
mod grow;
mod nodes;
mod plan;
mod route;
mod row_sampler;
mod schedule;
mod target;
#[cfg(test)]
mod tests;

use feature_sampler::FeatureSampler;
pub(crate) use grow::{Grower, GrowingTree};
pub(crate) use nodes::{Evidence, Node};
pub use nodes::{Tree, TreeSplit};
pub(crate) use plan::Plan;
pub(crate) use row_sampler::RowSampler;
pub(crate) use schedule::GrowOn;
pub(crate) use target::{
    LeafWeight, LeafWriter, Target, WEIGHT_UNITS, in_units, is_weight_at_most, leading_weight,
    weight_bytes,
};
