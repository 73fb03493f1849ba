//! A forest together with models of proportional hazards.

mod competing;
mod curves;
mod drawn;
mod mix;
mod oob;
mod shares;
mod shell;
mod survival;

pub use self::competing::BlendedCompetingRisksForest;
pub(super) use self::shares::likely_weight;
pub use self::survival::BlendedForest;
