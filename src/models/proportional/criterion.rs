//! The loss by which a blend's weight is chosen, and the importance in its other parts is measured.

use std::sync::Arc;

use crate::curves::CurveMetric;
use crate::error::Result;
use crate::events::{Cause, Events, TimeGrid, Timeline, Times};
use crate::metrics::Brier;
use crate::regression::{Likelihood, Observations};
use crate::study::{effective_size, select, weight_of};

/// A row's errors at different times go together, so that they say as much as one error whose
/// variance is about this share of their mean.
const SHARED_VARIANCE: f64 = 0.6;

/// The loss of some rows' predictions, summed over some causes.
pub(crate) struct Criterion<'a> {
    rows: &'a [u32],
    /// They are by the user's rows.
    weights: Option<&'a [f64]>,
    loss: Scoring,
}

type Spared<'a> = dyn Fn(usize, Cause, &TimeGrid, &mut Vec<f64>) + 'a;

enum Scoring {
    /// An error of the curves, with each cause's rivals.
    Curves(CurveMetric, TimeGrid, Vec<(Cause, Vec<bool>)>),
    /// The partial likelihood of the risks, which delayed entry leaves valid.
    Likelihood(Vec<(Cause, Arc<Observations>)>),
}

impl<'a> Criterion<'a> {
    /// With an empty list of `times` it is the likelihood. Without a list, it is that under delayed
    /// entry, and otherwise the Brier score at its default times. Intervals always have their own likelihood.
    pub fn new(
        y: &'a dyn Events,
        causes: &[Cause],
        rows: &'a [u32],
        weights: Option<&'a [f64]>,
        times: Option<&[f64]>,
        training_times: &Times,
    ) -> Result<Self> {
        let any = y.any_cause();
        let is_delayed = || any.select(rows).delayed_entry().is_some();
        let loss = if any.intervals().is_none() && times.map_or_else(is_delayed, <[_]>::is_empty) {
            let of_cause = |&cause: &Cause| {
                let timeline =
                    Timeline::of_rows(&any.with_events(y.cases(cause)), rows).weighted(weights);
                let data = Observations::on_timeline(&timeline);
                (cause, Arc::new(data.with_rivals(&timeline.samples, &y.rivals(cause))))
            };
            Scoring::Likelihood(causes.iter().map(of_cause).collect())
        } else {
            let brier = || Brier::of_rows(any, rows, weights, times);
            let metric = CurveMetric::new(any, training_times, &brier)?;
            let grid = TimeGrid::new(metric.times(), training_times)?;
            let rivals = causes.iter().map(|&cause| (cause, y.rivals(cause))).collect();
            Scoring::Curves(metric, grid, rivals)
        };
        Ok(Self { rows, weights, loss })
    }

    /// The times at which it reads curves, if it does.
    pub fn grid(&self) -> Option<&TimeGrid> {
        if let Scoring::Curves(_, grid, _) = &self.loss { Some(grid) } else { None }
    }

    /// The mean loss of a row. `log_hazard` gives a row's log hazard of a cause, and `spared` appends
    /// its chances of being spared that cause at the grid's times.
    pub fn loss(&self, log_hazard: &dyn Fn(usize, Cause) -> f64, spared: &Spared) -> f64 {
        match &self.loss {
            Scoring::Curves(metric, grid, causes) => {
                let (mut curve, mut total) = (Vec::new(), 0.0);
                for (cause, rivals) in causes {
                    for &row in self.rows {
                        curve.clear();
                        spared(row as usize, *cause, grid, &mut curve);
                        let error = metric.error(row as usize, rivals[row as usize], &curve);
                        total += weight_of(self.weights, row) * error;
                    }
                }
                total / self.rows.len() as f64
            }
            Scoring::Likelihood(causes) => {
                let of_cause = |(cause, data): &(Cause, Arc<Observations>)| {
                    let log = |&row: &u32| log_hazard(row as usize, *cause);
                    let logs = Vec::from_iter(data.study.rows.iter().map(log));
                    -Likelihood::new(data, &logs, data.ties_for_prediction()).log
                        / data.study.weights.iter().sum::<f64>()
                };
                causes.iter().map(of_cause).sum()
            }
        }
    }

    /// The mean risk over its rows and times. `spared` appends a row's chances of being spared.
    pub fn mean_risk(&self, spared: &dyn Fn(usize, &mut Vec<f64>)) -> f64 {
        let (mut curve, mut sum, mut total) = (Vec::new(), 0.0, 0.0);
        for &row in self.rows {
            curve.clear();
            spared(row as usize, &mut curve);
            let (weight, mean) =
                (weight_of(self.weights, row), curve.iter().sum::<f64>() / curve.len() as f64);
            (sum, total) = (sum + weight * (1.0 - mean), total + weight);
        }
        sum / total
    }

    /// The log-likelihood that a fall of 1 in the loss is worth, near this loss.
    pub fn evidence_per_unit(&self, loss: f64) -> f64 {
        let effective = |all| effective_size(&select(all, self.rows));
        let n = self.weights.map_or(self.rows.len() as f64, effective);
        match &self.loss {
            Scoring::Curves(CurveMetric::Brier(_), _, causes) => {
                n * causes.len() as f64 / (2.0 * SHARED_VARIANCE * loss).max(f64::MIN_POSITIVE)
            }
            _ => n,
        }
    }
}
