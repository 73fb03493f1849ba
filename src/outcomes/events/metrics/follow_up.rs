//! Whether censoring depends on the predictions, which one censoring curve cannot allow for.

use super::concordance::risk_ranks;
use crate::error::Result;
use crate::options::Ties;
use crate::outcomes::events::stats::scores::ScoreScratch;
use crate::outcomes::events::{Outcome, Timeline};
use crate::stats::fixed_point::ScoreSink;

/// It takes both a score statistic of this size, and a log hazard ratio of censoring of this size for
/// one standard deviation of the predictions' ranks.
const CLEAR_STATISTIC: f64 = 5.0;
const LARGE_EFFECT: f64 = 0.25;

/// Whether censoring before `until` is clearly and much more common at one end of the `predictions`.
pub(crate) fn censoring_depends_on(y: &Outcome, predictions: &[f64], until: f64) -> Result<bool> {
    let is_censored = y.time().iter().zip(y.event()).map(|(&time, &event)| !event && time < until);
    let (ranks, timeline) =
        (risk_ranks(y, predictions)?, Timeline::new(&y.with_events(is_censored.collect())));
    let (samples, mut scores) = (&timeline.samples, Vec::new());
    let sink = ScoreSink::Floats(&mut scores);
    if timeline.score(samples, 0, Ties::Breslow, &mut ScoreScratch::default(), sink).is_none() {
        return Ok(false);
    }
    let total = timeline.total_weight(samples);
    let rows = || {
        samples
            .iter()
            .zip(&timeline.rows)
            .map(|(&sample, &row)| (timeline.weight(sample) / total, ranks[row as usize] as f64))
    };
    let mean: f64 = rows().map(|(share, rank)| share * rank).sum();
    let variance: f64 = rows().map(|(share, rank)| share * (rank - mean) * (rank - mean)).sum();
    let terms = || rows().zip(&scores).map(|((_, rank), score)| (rank - mean) * score);
    let (sum, squares) = (terms().sum::<f64>().abs(), terms().map(|term| term * term).sum::<f64>());
    // The scores are on the scale of weights with a mean of 1.
    let n_censored = timeline.events(samples) / total * samples.len() as f64;
    Ok(sum > CLEAR_STATISTIC * squares.sqrt() && sum > LARGE_EFFECT * n_censored * variance.sqrt())
}
