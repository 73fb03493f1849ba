//! A forest together with models of proportional hazards.

mod competing;
mod curves;
mod mix;
mod oob;
mod shares;
mod shell;
mod survival;

pub use self::competing::BlendedCompetingRisksForest;
pub use self::survival::BlendedForest;
