//! One tree: its rows, its growth, its flat arrays, and sending rows down it.

mod bag;
mod candidates;
mod divide;
mod draft;
mod grow;
mod nodes;
mod nursery;
mod plan;
mod route;
mod stages;
#[cfg(test)]
mod tests;

pub(crate) use bag::Sampler;
use candidates::Lottery;
pub(crate) use draft::{Draft, Stop};
pub(crate) use grow::Grower;
pub(crate) use nodes::{Evidence, Node};
pub use nodes::{Tree, TreeSplit};
pub(crate) use plan::Plan;
pub(crate) use stages::{Arrival, Course, Stages};
