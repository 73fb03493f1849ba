//! Concordance between risk scores and survival times, in O(n log n).

use crate::data::{Outcome, Timeline};
use crate::error::{Result, require_each, require_same_rows};
use crate::stats::fenwick::Fenwick;

/// Harrell's C: among the pairs in which one row is known to fail first, the share in which that
/// row has the higher `risk`. Tied risks count half. `None` if there is no such pair.
///
/// # Errors
/// If the lengths differ, or a risk is NaN.
pub fn concordance_index(y: &Outcome, risk: &[f64]) -> Result<Option<f64>> {
    Ok(Pairs::count(y, risk, |_| 1.0)?.index())
}

/// Weighted numbers of comparable pairs.
#[derive(Default)]
pub(crate) struct Pairs {
    pub concordant: f64,
    pub discordant: f64,
    pub tied_risk: f64,
}

impl Pairs {
    /// Counts the pairs, each weighted by a function of the time of its earlier event.
    pub fn count(y: &Outcome, risk: &[f64], weight_at: impl Fn(f64) -> f64) -> Result<Self> {
        let ranks = risk_ranks(y, risk)?;
        let timeline = Timeline::new(y);
        let mut outlived = Fenwick::<u32>::default();
        outlived.reset(risk.len());
        let mut pairs = Self::default();
        for tie in timeline.ties().rev() {
            let ranks_of = |event: bool| {
                let rows = tie.iter().filter(move |sample| sample.event() == event);
                rows.map(|sample| ranks[timeline.rows[sample.position as usize] as usize])
            };
            ranks_of(false).for_each(|rank| outlived.add(rank, 1));
            let all = outlived.sum_below(risk.len());
            let weight = weight_at(timeline.times[tie[0].time_rank() as usize]);
            for rank in ranks_of(true).filter(|_| all > 0) {
                let (lower, not_higher) = (outlived.sum_below(rank), outlived.sum_below(rank + 1));
                pairs.concordant += weight * f64::from(lower);
                pairs.tied_risk += weight * f64::from(not_higher - lower);
                pairs.discordant += weight * f64::from(all - not_higher);
            }
            ranks_of(true).for_each(|rank| outlived.add(rank, 1));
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
