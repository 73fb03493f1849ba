//! Concordance between risk scores and survival times, in O(n log n).

use super::censoring::Censoring;
use crate::error::{Result, require, require_each, require_same_rows, require_weights};
use crate::stats::fenwick::Fenwick;
use crate::stats::{Outcome, Timeline};

/// Harrell's C: among the pairs in which one row is known to fail first, the share in which that
/// row has the higher `risk`. Tied risks count half. `None` if there is no such pair.
///
/// # Errors
/// If the lengths differ, or a risk is NaN.
pub fn concordance_index(y: &Outcome, risk: &[f64]) -> Result<Option<f64>> {
    Ok(Pairs::count(y, risk, |_| 1.0, |_| 1.0)?.index())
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
    require_same_rows(("y", y.n_rows()), ("sample_weight", weights.len()))?;
    require_weights(weights)?;
    let largest = weights.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    Ok(Pairs::count(y, risk, |row| weights[row] / largest, |_| 1.0)?.index())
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
    let (censoring, tau, mut late) =
        (Censoring::new(y_train.unwrap_or(y)), tau.unwrap_or(f64::INFINITY), Vec::new());
    require(tau >= 0.0, "tau", tau, "a time")?;
    let tau = tau + censoring.tolerance();
    let pairs = Pairs::count(
        y,
        risk,
        |_| 1.0,
        |time| {
            let observed = censoring.just_before(time);
            late.extend((time <= tau && observed == 0.0).then_some(time));
            if time <= tau { 1.0 / (observed * observed) } else { 0.0 }
        },
    )?;
    late.reverse();
    censoring.refuse(&late, "set tau to that or less").map(|()| pairs.index())
}

/// Weighted numbers of comparable pairs.
#[derive(Default)]
struct Pairs {
    pub concordant: f64,
    pub discordant: f64,
    pub tied_risk: f64,
}

impl Pairs {
    /// Counts the pairs, each weighted by its rows and by the time of its earlier event.
    pub fn count(
        y: &Outcome,
        risk: &[f64],
        weight_of: impl Fn(usize) -> f64,
        mut weight_at: impl FnMut(f64) -> f64,
    ) -> Result<Self> {
        let ranks = risk_ranks(y, risk)?;
        let timeline = Timeline::new(y);
        let mut outlived = Fenwick::<f64>::default();
        outlived.reset(risk.len());
        let mut pairs = Self::default();
        for tie in timeline.ties().rev() {
            let rows_with = |event: bool| {
                let samples = tie.iter().filter(move |sample| sample.event() == event);
                samples.map(|sample| timeline.rows[sample.position() as usize] as usize)
            };
            rows_with(false).for_each(|row| outlived.add(ranks[row], weight_of(row)));
            let all = outlived.sum_below(risk.len());
            let counts = all > 0.0 && tie.iter().any(|sample| sample.event());
            let of_time =
                if counts { weight_at(timeline.times[tie[0].time_rank() as usize]) } else { 0.0 };
            for row in rows_with(true) {
                let (rank, weight) = (ranks[row], of_time * weight_of(row));
                let (lower, not_higher) = (outlived.sum_below(rank), outlived.sum_below(rank + 1));
                pairs.concordant += weight * lower;
                pairs.tied_risk += weight * (not_higher - lower);
                pairs.discordant += weight * (all - not_higher);
            }
            rows_with(true).for_each(|row| outlived.add(ranks[row], weight_of(row)));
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
