//! Whether one censoring curve suits all the rows that a metric is given.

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
    depends_on(y, predictions, until, LARGE_EFFECT)
}

/// Whether, among the rows at risk, those at one end of the `predictions` clearly entered later. Entry
/// often hides most of the follow-up, so a smaller effect matters than for censoring.
#[cfg(feature = "python")]
pub(crate) fn entry_depends_on(y: &Outcome, predictions: &[f64]) -> Result<bool> {
    let Some(entries) = y.delayed_entry() else { return Ok(false) };
    // Backwards in time, entering is being censored.
    let end = y.time().iter().copied().fold(0.0, f64::max);
    let reversed = |times: &[f64]| Vec::from_iter(times.iter().map(|time| end - time));
    let backwards = Outcome::new(reversed(entries), vec![false; y.n_rows()])?;
    let Ok(backwards) = backwards.with_entry(reversed(y.time())) else { return Ok(false) };
    depends_on(&backwards.weighted(y.weights()), predictions, f64::INFINITY, LARGE_EFFECT / 3.0)
}

fn depends_on(y: &Outcome, predictions: &[f64], until: f64, large_effect: f64) -> Result<bool> {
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
    Ok(sum > CLEAR_STATISTIC * squares.sqrt() && sum > large_effect * n_censored * variance.sqrt())
}

/// Whether, at some time up to `until`, the censoring curve of `other` is clearly more than a tenth off
/// that of `y`. Weights that come from it then bias a metric by about as much.
#[cfg(feature = "python")]
pub(crate) fn censoring_differs(y: &Outcome, other: &Outcome, until: f64) -> bool {
    use crate::outcomes::events::OnTimeline;
    const LOOKS: usize = 10;
    // Per time, the Nelson-Aalen estimate of censoring so far, and its variance.
    let curve = |y: &Outcome| {
        let timeline = Timeline::new(y);
        let (mut at_risk, mut sums) = (timeline.samples.len() as f64, [0.0; 2]);
        let step = |tie: &[crate::data::Sample]| {
            let censored = tie.iter().filter(|sample| !sample.event()).count() as f64;
            sums = [sums[0] + censored / at_risk, sums[1] + censored / (at_risk * at_risk)];
            at_risk -= tie.len() as f64;
            sums
        };
        let steps: Vec<_> = [[0.0; 2]].into_iter().chain(timeline.ties().map(step)).collect();
        (timeline.times, steps)
    };
    let ((times, own), (other_times, others)) = (curve(y), curve(other));
    let (ratio, end) = (other.n_rows() as f64 / y.n_rows() as f64, times.count_before(until));
    (1..=LOOKS).map(|look| look * end / LOOKS).filter(|&rank| rank < times.len()).any(|rank| {
        let (own, other) = (own[rank], others[other_times.count_before(times[rank])]);
        // One sample may have too few censored rows to show its own variance.
        let variance = own[1].max(other[1] * ratio) + other[1].max(own[1] / ratio);
        (own[0] - other[0]).abs() > f64::max(0.1, 4.0 * variance.sqrt())
    })
}
