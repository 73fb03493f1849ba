//! The Aalen-Johansen estimator of cumulative incidence.

use super::counts::Count;
use super::cox::running_totals;
use super::kaplan_meier::{Step, product_limit};
use super::time_grid::TimeGrid;
use crate::error::Result;
use crate::outcomes::events::{CompetingRisks, Events};

/// The chance of having had each cause by `times`, which may be in any order: `times.len()` values
/// for each cause in turn.
///
/// # Errors
/// If a time is NaN.
pub fn aalen_johansen(y: &CompetingRisks, times: &[f64]) -> Result<Vec<f64>> {
    let timeline = y.timeline(&y.any_cause().included());
    let (grid, hazards) = (TimeGrid::new(times, &timeline.times)?, timeline.hazards());
    let of_any_cause = |rank: usize| hazards.iter().map(|of_cause| of_cause[rank]).sum::<f64>();
    let event_free = product_limit(&Vec::from_iter((0..timeline.times.len()).map(of_any_cause)));
    let mut incidence = Vec::new();
    for hazards in &hazards {
        let rises: Vec<_> =
            hazards.iter().zip(&event_free).map(|(hazard, before)| hazard * before).collect();
        let totals = running_totals(&rises);
        incidence.extend((0..times.len()).map(|time| totals[grid.end(time) as usize].min(1.0)));
    }
    Ok(incidence)
}

/// At each event of `cause`: its cumulative hazard, and as survival the chance of not having had it.
pub(crate) fn steps(counts: impl Iterator<Item = Count>, cause: u32) -> impl Iterator<Item = Step> {
    let (mut event_free, mut survival, mut hazard) = (1.0, 1.0f64, 0.0);
    by_time(counts, cause).filter_map(move |(Count { time_rank, at_risk, events, .. }, own)| {
        let share = f64::from(own) / f64::from(at_risk);
        (survival, hazard) = ((survival - event_free * share).max(0.0), hazard + share);
        event_free *= 1.0 - f64::from(events) / f64::from(at_risk);
        (own > 0).then_some(Step { time_rank, survival, hazard })
    })
}

/// One count of all causes for each time.
pub(crate) fn any_cause(counts: impl Iterator<Item = Count>) -> impl Iterator<Item = Count> {
    by_time(counts, 0).map(|(all, _)| all)
}

/// Also gives the events of `cause`.
fn by_time(counts: impl Iterator<Item = Count>, cause: u32) -> impl Iterator<Item = (Count, u32)> {
    let mut counts = counts.peekable();
    std::iter::from_fn(move || {
        let (mut all, mut own) = (Count { events: 0, ..*counts.peek()? }, 0u32);
        while let Some(count) = counts.next_if(|count| count.time_rank == all.time_rank) {
            all.events = all.events.saturating_add(count.events);
            own = own.saturating_add(if count.cause == cause { count.events } else { 0 });
        }
        Some((all, own))
    })
}
