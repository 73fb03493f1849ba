//! Trees for times to events: how they are grown, what their leaves hold, and all that is derived from
//! their curves.

mod curve;
mod drawn;
mod history;
mod importance;
mod interface;
mod leaves;
mod log_rank_rule;
mod loss;
mod oob;
mod predictor;
mod ranking;
mod target;

pub(crate) use self::curve::{Curve, Finish, Probe, Reading, first_time};
pub(crate) use self::drawn::{Draws, grow_in_rounds};
pub(crate) use self::history::Periods;
pub use self::importance::ImportanceMetric;
pub(crate) use self::importance::{Shuffling, require_no_times};
pub(crate) use self::interface::Curves;
pub(crate) use self::leaves::{
    Baseline, Cache, Encoding, IncidenceRisk, LeafCurves, Leaves, is_cumulative, piece_bounds,
};
pub(crate) use self::loss::CurveMetric;
pub use self::oob::CompetingOobScores;
pub(crate) use self::oob::oob_scores;
pub(crate) use self::predictor::predictor;
pub(crate) use self::target::{EventTarget, settle_for_events};
