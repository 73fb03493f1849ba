//! Whether the length of follow-up depends on a covariate, which the permutation variance denies.

use crate::options::Ties;
use crate::outcomes::events::stats::cox::running_totals;
use crate::outcomes::events::stats::scores::ScoreScratch;
use crate::outcomes::events::{Outcome, Timeline};
use crate::stats::fixed_point::{ScoreSink, centre};

/// The χ² beyond which one cut of one covariate shows it.
const CLEAR: f64 = 12.0;
/// However many cuts a covariate has, they are worth about this many tests.
const MOST_TESTS: usize = 15;

/// A score for each of the user's rows that is high if it entered late or was censored early. Over
/// `rows` they add up to 0. They do not depend on the hazard of the event, as censoring is judged among
/// the rows at risk.
pub(super) fn scores(y: &Outcome, rows: &[u32]) -> Vec<f64> {
    let timeline = Timeline::of_rows(&y.with_events(y.event().iter().map(|e| !e).collect()), rows);
    let mut of_censoring = Vec::new();
    let (scratch, sink) = (&mut ScoreScratch::default(), ScoreSink::Floats(&mut of_censoring));
    if timeline.score(&timeline.samples, 0, Ties::Breslow, scratch, sink).is_none() {
        of_censoring.clear();
    }
    let mut of_entry = Vec::new();
    if timeline.has_delayed_entry() {
        let events = |tie: &[_]| tie.len() as f64 - timeline.events(tie);
        let missed = running_totals(&Vec::from_iter(timeline.ties().map(events)));
        let first_ranks = timeline.samples.iter().map(|&sample| timeline.first_rank(sample));
        of_entry.extend(first_ranks.map(|rank| missed[rank as usize]));
        centre(&mut of_entry);
    }
    let mut scores = vec![0.0; y.n_rows()];
    for part in [of_censoring, of_entry] {
        let length = part.iter().map(|score| score * score).sum::<f64>().sqrt();
        // Smaller ones are rounding errors.
        if length > 1e-6 {
            timeline.rows.iter().zip(part).for_each(|(&row, s)| scores[row as usize] += s / length);
        }
    }
    scores
}

/// The χ² at some cut beyond which a covariate, as one of so many, is taken to affect follow-up.
pub(super) fn threshold(n_cuts: usize, n_columns: usize) -> f64 {
    CLEAR + 2.0 * libm::log((n_cuts.clamp(1, MOST_TESTS) * n_columns) as f64)
}
