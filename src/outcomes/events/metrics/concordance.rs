//! Concordance between risk scores and survival times, in O(n log n).

use super::censoring::Censoring;
use crate::data::Sample;
use crate::error::{Error, Result, require, require_each, require_same_rows, require_weights};
use crate::outcomes::events::OnTimeline;
use crate::outcomes::events::{Outcome, Timeline};
use crate::stats::fenwick::Fenwick;

/// With delayed entry, weights are made whole numbers up to this, so that a row that leaves a sum leaves no trace.
const WHOLE: f64 = (1u64 << 32) as f64;

/// Harrell's C: among the pairs in which one row is known to fail first, the share in which that
/// row has the higher `risk`. The other must have entered by then. Tied risks count half. `None` if there is no such pair.
///
/// # Errors
/// If the lengths differ, or a risk is NaN.
pub fn concordance_index(y: &Outcome, risk: &[f64]) -> Result<Option<f64>> {
    weighted(y, &vec![false; y.n_rows()], risk, None)
}

/// [`concordance_index`] with each pair weighted by the product of its rows' `weights`.
///
/// # Errors
/// As [`concordance_index`], or if a weight is negative, NaN or infinite.
pub fn weighted_concordance_index(
    y: &Outcome,
    risk: &[f64],
    weights: &[f64],
) -> Result<Option<f64>> {
    weighted(y, &vec![false; y.n_rows()], risk, Some(weights))
}

/// `rivals` marks the rows whose event is of another cause.
pub(crate) fn weighted(
    y: &Outcome,
    rivals: &[bool],
    risk: &[f64],
    weights: Option<&[f64]>,
) -> Result<Option<f64>> {
    let Some(weights) = weights.or(y.weights()) else {
        return Ok(Pairs::count(y, rivals, risk, |_| 1.0, |_| 1.0)?.index());
    };
    require_same_rows(("y", y.n_rows()), ("sample_weight", weights.len()))?;
    require_weights(weights)?;
    let largest = weights.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    let is_delayed = y.delayed_entry().is_some();
    let weight = |row: usize| match weights[row] / largest {
        share if is_delayed => (share * WHOLE).round(),
        share => share,
    };
    Ok(Pairs::count(y, rivals, risk, weight, |_| 1.0)?.index())
}

/// Uno's C: [`concordance_index`] with each pair weighted by the inverse squared chance of being
/// observed just before its earlier event. With `tau`, only events up to that time count.
///
/// # Errors
/// As [`concordance_index`], or if such an event lies where nobody in `y_train` was still followed.
pub fn concordance_index_ipcw(
    y: &Outcome,
    risk: &[f64],
    y_train: Option<&Outcome>,
    tau: Option<f64>,
) -> Result<Option<f64>> {
    ipcw(y, &vec![false; y.n_rows()], risk, y_train, tau)
}

pub(super) fn ipcw(
    y: &Outcome,
    rivals: &[bool],
    risk: &[f64],
    y_train: Option<&Outcome>,
    tau: Option<f64>,
) -> Result<Option<f64>> {
    if y.delayed_entry().is_some() {
        let problem = "concordance_index_ipcw cannot allow for delayed entry";
        return Err(Error::NotEstimable(format!(
            "{problem}; use concordance_index or time_dependent_auc"
        )));
    }
    let (censoring, tau) = (Censoring::new(y, y_train)?, tau.unwrap_or(f64::INFINITY));
    require(tau >= 0.0, "tau", tau, "a time")?;
    let tau = tau + censoring.tolerance();
    let weight_at = |time| if time <= tau { 1.0 / censoring.just_before(time) } else { 0.0 };
    let mut pairs = Pairs::count(y, rivals, risk, |row| y.weight(row), weight_at)?;
    pairs.unweighable.sort_by(f64::total_cmp);
    pairs.unweighable.dedup();
    censoring.refuse(&pairs.unweighable, "set tau to that or less").map(|()| pairs.index())
}

/// Weighted numbers of comparable pairs.
#[derive(Default)]
struct Pairs {
    pub concordant: f64,
    pub discordant: f64,
    pub tied_risk: f64,
    /// The times of events that have pairs, but an infinite weight.
    pub unweighable: Vec<f64>,
}

impl Pairs {
    /// Counts the pairs. Each is weighted by both its rows, and for each by the time until which it
    /// had to be observed.
    pub fn count(
        y: &Outcome,
        rivals: &[bool],
        risk: &[f64],
        weight_of: impl Fn(usize) -> f64,
        weight_at: impl Fn(f64) -> f64,
    ) -> Result<Self> {
        let (ranks, timeline) = (risk_ranks(y, risk)?, Timeline::new(y));
        let time_of = |tie: &[Sample]| timeline.times[tie[0].time_rank() as usize];
        let row_of = |sample: &Sample| timeline.rows[sample.position() as usize] as usize;
        let is_case = |&row: &usize| y.event()[row] && !rivals[row];
        let (mut pairs, mut controls) = (Self::default(), Fenwick::<f64>::default());
        let mut compare = |tie: &[Sample], controls: &Fenwick<f64>, power: i32| {
            let all = controls.sum_below(risk.len());
            for row in tie.iter().map(row_of).filter(|row| all > 0.0 && is_case(row)) {
                let of_time = weight_at(time_of(tie)).powi(power);
                pairs.unweighable.extend(of_time.is_infinite().then(|| time_of(tie)));
                let (rank, weight) = (ranks[row], of_time * weight_of(row));
                let (lower, not_higher) = (controls.sum_below(rank), controls.sum_below(rank + 1));
                pairs.concordant += weight * lower;
                pairs.tied_risk += weight * (not_higher - lower);
                pairs.discordant += weight * (all - not_higher);
            }
        };
        // Against those who were event-free for longer.
        controls.reset(risk.len());
        let mut late =
            if timeline.has_delayed_entry() { timeline.samples.clone() } else { Vec::new() };
        late.sort_by_key(|&sample| timeline.first_rank(sample));
        for tie in timeline.ties().rev() {
            while let Some(sample) =
                late.pop_if(|last| timeline.first_rank(*last) > tie[0].time_rank())
            {
                controls.add(ranks[row_of(&sample)], -weight_of(row_of(&sample)));
            }
            let rows_with =
                |event: bool| tie.iter().filter(move |s| s.event() == event).map(row_of);
            rows_with(false).for_each(|row| controls.add(ranks[row], weight_of(row)));
            compare(tie, &controls, 2);
            rows_with(true).for_each(|row| controls.add(ranks[row], weight_of(row)));
        }
        // Against those who have had another cause.
        controls.reset(risk.len());
        for tie in timeline.ties().take(if rivals.contains(&true) { usize::MAX } else { 0 }) {
            let of_time = weight_at(time_of(tie));
            let others = tie.iter().map(row_of).filter(|&row| rivals[row] && of_time.is_finite());
            others.for_each(|row| controls.add(ranks[row], of_time * weight_of(row)));
            compare(tie, &controls, 1);
        }
        Ok(pairs)
    }

    pub fn index(&self) -> Option<f64> {
        let comparable = self.concordant + self.discordant + self.tied_risk;
        (comparable > 0.0).then(|| (self.concordant + 0.5 * self.tied_risk) / comparable)
    }
}

/// Each risk's rank among the distinct risks.
pub(super) fn risk_ranks(y: &Outcome, risk: &[f64]) -> Result<Vec<usize>> {
    require_same_rows(("y", y.n_rows()), ("risk", risk.len()))?;
    require_each("risk", risk, "a number", |value| !value.is_nan())?;
    let mut order: Vec<_> = risk.iter().copied().zip(0usize..).collect();
    order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let mut ranks = vec![0; risk.len()];
    for (rank, tie) in order.chunk_by(|a, b| a.0 == b.0).enumerate() {
        tie.iter().for_each(|&(_, row)| ranks[row] = rank);
    }
    Ok(ranks)
}
