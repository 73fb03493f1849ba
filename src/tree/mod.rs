//! One tree: its rows, its growth, its flat arrays, and sending rows down it.

mod bag;
mod candidates;
mod divide;
mod draft;
mod grow;
mod nodes;
mod nursery;
mod route;

pub(crate) use bag::Sampler;
pub(crate) use candidates::Lottery;
pub(crate) use draft::Draft;
pub(crate) use grow::{Grower, Plan};
pub(crate) use nodes::{Evidence, Node};
pub use nodes::{Tree, TreeSplit};
