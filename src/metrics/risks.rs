//! The observed risk of some rows, with each row's influence on it.

use crate::error::Result;
use crate::events::{Cause, Events, Intervals, ObservedRisk, Outcome, survival_at, turnbull};
use crate::regression::IntervalBaseline;
use crate::stats::linear::dot;
use crate::study::Study;

/// The chance of a cause by each time among the rows of a study, with each position's influence on it.
pub(crate) fn risks_with_influences(
    y: &dyn Events,
    cause: Cause,
    times: &[f64],
    study: &Study,
) -> Result<Vec<(f64, Vec<f64>)>> {
    if let Some(intervals) = y.any_cause().intervals() {
        return of_intervals(y.any_cause(), intervals, times, study);
    }
    let observed = ObservedRisk::of_timeline(y.timeline(&study.rows), cause);
    let incidence = observed.incidence();
    let of_time = |&time: &f64| {
        let ((risk, by_time), mut influences) = (incidence(time), vec![0.0; study.len()]);
        for (row, influence) in observed.timeline.rows.iter().zip(by_time) {
            influences[study.rows.partition_point(|other| other < row)] = influence;
        }
        (risk, influences)
    };
    Ok(times.iter().map(of_time).collect())
}

/// Turnbull's estimate is noisy and has no influences, and a smooth curve can miss a steep rise. So the risk is
/// halfway between them, and the curve's influences are enlarged by the distance to either.
fn of_intervals(
    y: &Outcome,
    intervals: &Intervals,
    times: &[f64],
    study: &Study,
) -> Result<Vec<(f64, Vec<f64>)>> {
    let steps = turnbull(&y.select(&study.rows), &intervals.select(&study.rows))?;
    let smooth = IntervalBaseline::of_strata(intervals, &study.unstratified(study.weights.clone()));
    let halfway = |((risk, mut influences), &time): ((f64, Vec<f64>), &f64)| {
        let gap = (1.0 - survival_at(&steps, time) - risk) / 2.0;
        let factor = (1.0 + gap * gap / dot(&influences, &influences).max(1e-24)).sqrt();
        influences.iter_mut().for_each(|own| *own *= factor);
        (risk + gap, influences)
    };
    Ok(smooth[0].risks(times, &study.weights).into_iter().zip(times).map(halfway).collect())
}

/// Pointwise bounds at this `level` for the chance of a cause by each time. `clusters` are by the user's rows.
#[cfg(feature = "python")]
pub(crate) fn risk_bounds(
    y: &dyn Events,
    cause: Cause,
    times: &[f64],
    clusters: Option<&[u32]>,
    level: f64,
) -> Result<Vec<[f64; 2]>> {
    use crate::stats::distribution::two_sided_quantile;
    use crate::stats::scale::Scale;
    use crate::study::{Units, with_mean_of_one};

    crate::error::require(0.0 < level && level < 1.0, "level", level, "in (0, 1)")?;
    let (quantile, any_cause) = (two_sided_quantile(1.0 - level), y.any_cause());
    if any_cause.intervals().is_none() {
        let observed = ObservedRisk::new(y, cause);
        let (study, incidence) =
            (observed.timeline.study().clustered(clusters), observed.incidence());
        let bounds = |(risk, influences)| {
            let totals = study.cluster_totals(influences);
            let reach = quantile * dot(&totals, &totals).sqrt();
            [-reach, reach].map(|change| Scale::ComplementaryLogLog.bound(risk, change))
        };
        return Ok(times.iter().copied().map(incidence).map(bounds).collect());
    }
    let rows = any_cause.included();
    let weights =
        with_mean_of_one(rows.iter().map(|&row| any_cause.weight(row as usize)).collect());
    let (units, study) = (Units::new(None, clusters, &rows), Study::new(rows, weights));
    let bounds = |(risk, influences): (f64, _)| {
        let reach = (quantile * units.influences(&study.rows, influences).std()).max(0.0);
        [(risk - reach).max(0.0), (risk + reach).min(1.0)]
    };
    Ok(risks_with_influences(y, cause, times, &study)?.into_iter().map(bounds).collect())
}
