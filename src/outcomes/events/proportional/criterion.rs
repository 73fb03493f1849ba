//! The loss by which a blend's weight is chosen, and the importance in its other parts is measured.

use crate::error::Result;
use crate::outcomes::events::metrics::Brier;
use crate::outcomes::events::stats::cox::Likelihood;
use crate::outcomes::events::stats::time_grid::TimeGrid;
use crate::outcomes::events::{Cause, Events, Timeline, Times};
use crate::tree::weight_of;

/// A row's errors at different times go together, so that they say as much as one error whose
/// variance is about this share of their mean.
const SHARED_VARIANCE: f64 = 0.6;

/// The loss of some rows' predictions, summed over some causes.
pub(in crate::outcomes::events) struct Criterion<'a> {
    rows: &'a [u32],
    /// By the user's rows.
    weights: Option<&'a [f64]>,
    loss: Loss<'a>,
}

type Spared<'a> = dyn Fn(usize, Cause, &TimeGrid, &mut Vec<f64>) + 'a;

enum Loss<'a> {
    /// With each cause's rivals.
    Brier(Brier<'a>, TimeGrid, Vec<(Cause, Vec<bool>)>),
    /// The partial likelihood of the risks, which delayed entry leaves valid.
    Likelihood(Vec<(Cause, Timeline)>),
}

impl<'a> Criterion<'a> {
    /// With an empty list of `times` it is the likelihood. Without a list, it is that under delayed
    /// entry, and otherwise the Brier score at its default times.
    pub fn new(
        (y, causes): (&'a dyn Events, &[Cause]),
        (rows, weights): (&'a [u32], Option<&'a [f64]>),
        (times, training_times): (Option<&[f64]>, &Times),
    ) -> Result<Self> {
        let any = y.any_cause();
        let loss = if times
            .map_or_else(|| any.select(rows).delayed_entry().is_some(), <[f64]>::is_empty)
        {
            let timeline = |&cause: &Cause| {
                let own = any
                    .event()
                    .iter()
                    .zip(y.rivals(cause))
                    .map(|(event, is_rival)| event & !is_rival);
                (cause, Timeline::of_rows(&any.with_events(own.collect()), rows).weighted(weights))
            };
            Loss::Likelihood(causes.iter().map(timeline).collect())
        } else {
            let brier = Brier::of_rows(any, rows, weights, times)?;
            let grid = TimeGrid::new(&brier.times, training_times)?;
            Loss::Brier(brier, grid, causes.iter().map(|&cause| (cause, y.rivals(cause))).collect())
        };
        Ok(Self { rows, weights, loss })
    }

    /// The times at which it reads curves, if it does.
    pub fn grid(&self) -> Option<&TimeGrid> {
        if let Loss::Brier(_, grid, _) = &self.loss { Some(grid) } else { None }
    }

    /// The mean loss of a row. `log_hazard` gives a row's log hazard of a cause, and `spared` appends
    /// its chances of being spared that cause at the grid's times.
    pub fn loss(&self, log_hazard: &dyn Fn(usize, Cause) -> f64, spared: &Spared) -> f64 {
        match &self.loss {
            Loss::Brier(brier, grid, causes) => {
                let (mut curve, mut total) = (Vec::new(), 0.0);
                for (cause, rivals) in causes {
                    for &row in self.rows {
                        curve.clear();
                        spared(row as usize, *cause, grid, &mut curve);
                        let error =
                            brier.integrated_error(row as usize, rivals[row as usize], &curve);
                        total += weight_of(self.weights, row) * error;
                    }
                }
                total / self.rows.len() as f64
            }
            Loss::Likelihood(causes) => {
                let of_cause = |(cause, timeline): &(Cause, Timeline)| {
                    let logs: Vec<_> =
                        timeline.rows.iter().map(|&row| log_hazard(row as usize, *cause)).collect();
                    let weights: Vec<_> =
                        timeline.samples.iter().map(|&sample| timeline.weight(sample)).collect();
                    Likelihood::new(timeline, &weights, &logs).loss / weights.iter().sum::<f64>()
                };
                causes.iter().map(of_cause).sum()
            }
        }
    }

    /// The log-likelihood that a fall of 1 in the loss is worth, near this loss.
    pub fn evidence_per_unit(&self, loss: f64) -> f64 {
        let weights = || self.rows.iter().map(|&row| weight_of(self.weights, row));
        let total: f64 = weights().sum();
        let n = total * total / weights().map(|weight| weight * weight).sum::<f64>();
        match &self.loss {
            Loss::Brier(_, _, causes) => {
                n * causes.len() as f64 / (2.0 * SHARED_VARIANCE * loss).max(f64::MIN_POSITIVE)
            }
            Loss::Likelihood(_) => n,
        }
    }
}
