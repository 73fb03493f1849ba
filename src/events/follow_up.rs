//! Whether the length of follow-up depends on a covariate or on a prediction. Both the permutation
//! variance and a single censoring curve assume that it does not.

use super::{OnTimeline, Outcome, ScoreScratch, Timeline};
use crate::data::Sample;
use crate::options::Ties;
use crate::stats::fixed_point::{ScoreSink, centre};
use crate::stats::linear::{dot, running_totals};
use crate::stats::ranks::{Ranks, order_of, shares_below};
use crate::study::{Doubt, select};

/// A prediction is said to affect censoring if its score statistic is beyond this.
const CLEAR_STATISTIC: f64 = 5.0;
/// The log hazard ratio of censoring must also be beyond this, for one standard deviation of its ranks.
const LARGE_EFFECT: f64 = 0.25;

/// The timeline on which being censored before `until` is the event, and the log-rank scores on it.
/// Censoring is judged among the rows at risk, so the scores do not depend on the hazard of the event.
fn censoring_scores(y: &Outcome, rows: &[u32], until: f64) -> (Timeline, Vec<f64>) {
    let is_censored = y.time().iter().zip(y.event()).map(|(&time, &event)| !event && time < until);
    let (timeline, mut scores) =
        (Timeline::of_rows(&y.with_events(is_censored.collect()), rows), Vec::new());
    let (scratch, sink) = (&mut ScoreScratch::default(), ScoreSink::Floats(&mut scores));
    if timeline.score(&timeline.samples, 0, Ties::Breslow, scratch, sink).is_none() {
        scores.clear();
    }
    (timeline, scores)
}

/// A score for each of the user's rows that is high if it entered late or was censored early. Over
/// `rows` they add up to 0.
pub(crate) fn follow_up_scores(y: &Outcome, rows: &[u32]) -> Vec<f64> {
    let (timeline, of_censoring) = censoring_scores(y, rows, f64::INFINITY);
    let mut of_entry = Vec::new();
    if timeline.has_delayed_entry() {
        let events = |tie: &[_]| tie.len() as f64 - timeline.events(tie);
        let missed = running_totals(timeline.ties().map(events));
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

/// The doubt that coarse times alone make some of these `columns` significant. Part of a period counts as
/// the whole, so rows that leave or enter within one seem to have a lower hazard.
pub(crate) fn doubt_of_grouped_follow_up(
    y: &Outcome,
    rows: &[u32],
    columns: &mut dyn Iterator<Item = Vec<f64>>,
) -> Option<Doubt> {
    /// A screen checks only its first so many findings.
    const MOST_COLUMNS: usize = 20;
    let mut columns = columns.take(MOST_COLUMNS).peekable();
    let timeline = columns.peek().map(|_| Timeline::of_rows(y, rows))?;
    let is_biased = |column: Vec<f64>| is_biased_by_grouping(y, &timeline, &column);
    columns.any(is_biased).then_some(Doubt::GroupedFollowUp)
}

/// Whether the log-rank statistic of a column's ranks is clearly shifted, if censored rows were at risk for
/// half of their last period.
fn is_biased_by_grouping(y: &Outcome, timeline: &Timeline, column: &[f64]) -> bool {
    /// This shift of a normal statistic doubles the level of a test at 5 %.
    const HARMFUL_SHIFT: f64 = 0.65;
    /// Chance reaches this χ² once in 2,000 tests.
    const CLEAR_SHIFT: f64 = 12.0;
    let Timeline { samples, times, rows, .. } = timeline;
    let ranks = shares_below(&order_of(&select(column, rows)), &vec![1.0; rows.len()]);
    // Per time, the events; and the changes in the number of rows that survive it, and in their ranks.
    let [mut events, mut sizes, mut sums] = [(); 3].map(|()| vec![0.0; times.len() + 1]);
    for (&sample, rank) in samples.iter().zip(&ranks) {
        let (first, last) = (timeline.first_rank(sample) as usize, sample.time_rank() as usize);
        let end = (last + usize::from(!sample.event())).max(first);
        events[last] += f64::from(sample.event());
        (sizes[first], sums[first]) = (sizes[first] + 1.0, sums[first] + rank);
        (sizes[end], sums[end]) = (sizes[end] - 1.0, sums[end] - rank);
    }
    let [sizes, sums] = [sizes, sums].map(|changes| running_totals(changes).split_off(1));
    let (entries, mut shifts, mut variance) = (y.delayed_entry(), Vec::new(), 0.0);
    for ((&sample, rank), &row) in samples.iter().zip(&ranks).zip(rows) {
        let gap =
            |time: usize| if sizes[time] > 0.0 { rank - sums[time] / sizes[time] } else { 0.0 };
        let part = |time: usize| gap(time) * events[time] / (events[time] + sizes[time]).max(1.0);
        let (first, last) = (timeline.first_rank(sample) as usize, sample.time_rank() as usize);
        let entry = entries.map_or(0.0, |entries| entries[row as usize]);
        let before = first.checked_sub(1).map_or(0.0, |time| times[time]);
        let missed = if entry > before && first <= last {
            (entry - before) / (times[first] - before) * part(first)
        } else {
            0.0
        };
        variance += f64::from(sample.event()) * gap(last).powi(2);
        shifts.push(missed + f64::from(!sample.event()) * part(last) / 2.0);
    }
    let square = shifts.iter().sum::<f64>().powi(2);
    square > (HARMFUL_SHIFT.powi(2) * variance).max(CLEAR_SHIFT * dot(&shifts, &shifts))
}

/// Whether censoring before `until` is clearly and much more common at one end of the `predictions`.
pub(crate) fn censoring_depends_on(y: &Outcome, predictions: &[f64], until: f64) -> bool {
    Dependence::new(y, predictions, until, None).is_beyond(CLEAR_STATISTIC, LARGE_EFFECT)
}

/// The same, but for a dependence that is only enough to shift an estimate within its interval. `clusters` are
/// by the rows of `y`.
pub(crate) fn censoring_shifts(
    y: &Outcome,
    predictions: &[f64],
    until: f64,
    clusters: Option<&[u32]>,
) -> bool {
    /// Luck reaches this statistic once in 200 studies.
    const LIKELY_STATISTIC: f64 = 2.8;
    /// The observed risk is off by about 0.4 of the effect times the share that is censored.
    const HARMFUL_PRODUCT: f64 = 0.04;
    let found = Dependence::new(y, predictions, until, clusters);
    found.is_beyond(CLEAR_STATISTIC, LARGE_EFFECT)
        || found.is_beyond(LIKELY_STATISTIC, HARMFUL_PRODUCT / found.share_censored)
}

/// Whether, among the rows at risk, those at one end of the `predictions` clearly entered later. Entry
/// often hides most of the follow-up, so a smaller effect matters than for censoring.
pub(crate) fn entry_depends_on(y: &Outcome, predictions: &[f64]) -> bool {
    let Some(entries) = y.delayed_entry() else { return false };
    // Backwards in time, entering is being censored.
    let end = y.time().iter().copied().fold(0.0, f64::max);
    let reversed = |times: &[f64]| Vec::from_iter(times.iter().map(|time| end - time));
    let backwards = Outcome::new(reversed(entries), vec![false; y.n_rows()]);
    backwards.and_then(|own| own.with_entry(reversed(y.time()))).is_ok_and(|own| {
        Dependence::new(&own.weighted(y.weights()), predictions, f64::INFINITY, None)
            .is_beyond(CLEAR_STATISTIC, LARGE_EFFECT / 3.0)
    })
}

/// How being censored goes with the ranks of some predictions.
struct Dependence {
    statistic: f64,
    /// The log hazard ratio for one standard deviation, without its sign.
    effect: f64,
    share_censored: f64,
}

impl Dependence {
    fn is_beyond(&self, statistic: f64, effect: f64) -> bool {
        self.statistic > statistic && self.effect > effect
    }

    fn new(y: &Outcome, predictions: &[f64], until: f64, clusters: Option<&[u32]>) -> Self {
        let (ranks, (timeline, scores)) =
            (Ranks::new(predictions).of_row, censoring_scores(y, &y.included(), until));
        let samples = &timeline.samples;
        let total = timeline.total_weight(samples);
        let rows = || {
            samples.iter().zip(&timeline.rows).map(|(&sample, &row)| {
                (timeline.weight(sample) / total, f64::from(ranks[row as usize]))
            })
        };
        let mean: f64 = rows().map(|(share, rank)| share * rank).sum();
        let variance: f64 = rows().map(|(share, rank)| share * (rank - mean) * (rank - mean)).sum();
        let mut terms =
            Vec::from_iter(rows().zip(&scores).map(|((_, rank), score)| (rank - mean) * score));
        if clusters.is_some() && !terms.is_empty() {
            terms = timeline.study().clustered(clusters).cluster_totals(terms);
        }
        let (sum, share_censored) =
            (terms.iter().sum::<f64>().abs(), timeline.events(samples) / total);
        // The scores are on the scale of weights with a mean of 1.
        let effect = sum / (share_censored * samples.len() as f64 * variance.sqrt());
        Self { statistic: sum / dot(&terms, &terms).sqrt(), effect, share_censored }
    }
}

/// Whether, at some time up to `until`, the censoring curve of `other` is clearly more than a tenth off
/// that of `y`. Weights that come from it then bias a metric by about as much.
pub(crate) fn censoring_differs(y: &Outcome, other: &Outcome, until: f64) -> bool {
    const LOOKS: usize = 10;
    // Per time, the Nelson-Aalen estimate of censoring so far, and its variance.
    let curve = |y: &Outcome| {
        let timeline = Timeline::new(y);
        let (mut at_risk, mut sums) = (timeline.samples.len() as f64, [0.0; 2]);
        let step = |tie: &[Sample]| {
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
