//! Each group's estimate, and its correction for the splits that made the group.

use super::{Group, GroupOutcome};
use crate::analyses::GroupEstimate;
use crate::analyses::cutpoint::{Analysis, Division, Offsets, TreatmentModel};
use crate::error::{Error, Result, require};
use crate::events::{Cause, Events};
use crate::metrics::risks_with_influences;
use crate::regression::{Modelled, Uncertainty};
use crate::stats::distribution::{student_widening, two_sided_quantile};
use crate::stats::linear::dot;
use crate::study::{Doubt, Study, Units, effective_size, select, totals_by, weighted_mean};

/// How values are moved away from an estimate.
#[derive(Clone, Copy)]
enum Spread {
    /// Each of these two has its standard error.
    Linear(f64),
    Log(f64),
    /// That of a share of so many independent rows, by Wilson's formula.
    Share(f64),
}

/// An estimate that ignores the search.
pub(super) struct Plain {
    pub value: f64,
    spread: Spread,
    freedom: f64,
    /// Each row's part of its error, in the order of the group's rows.
    influences: Vec<f64>,
    /// Whether it is only a lower bound.
    is_open: bool,
    doubts: Vec<Doubt>,
}

impl Plain {
    fn new(value: f64, spread: Spread, freedom: f64, influences: Vec<f64>) -> Self {
        Self { value, spread, freedom, influences, is_open: false, doubts: Vec::new() }
    }

    fn unknown(problem: &str) -> Self {
        let empty = Self::new(f64::NAN, Spread::Linear(0.0), f64::INFINITY, Vec::new());
        Self { doubts: vec![Doubt::NotEstimable { problem: problem.into() }], ..empty }
    }

    /// The estimate of one side of a split, given the plain `values` of the rows that were split and of the two
    /// sides, and the estimate `above` of those rows. It keeps a share of its plain difference from them.
    pub fn shrunk(&self, above: f64, values: [f64; 3], shrinkage: f64) -> f64 {
        let whole = values[0].max(values[1].min(values[2])).min(values[1].max(values[2]));
        let gap = shrinkage * (self.value - whole);
        match self.spread {
            Spread::Linear(_) => above + gap,
            Spread::Log(_) => above * libm::pow(self.value / whole, shrinkage),
            Spread::Share(_) if gap == 0.0 => above,
            Spread::Share(_) => {
                above + gap * if gap < 0.0 { above / whole } else { (1.0 - above) / (1.0 - whole) }
            }
        }
    }

    /// The value that lies so many standard errors away.
    fn at(&self, shift: f64) -> f64 {
        match self.spread {
            Spread::Linear(std) => self.value + shift * std,
            Spread::Log(std) => self.value * libm::exp(shift * std),
            Spread::Share(size) => {
                let (share, pull) = (self.value, shift * shift / size);
                let reach = shift * (share * (1.0 - share) / size + pull / size / 4.0).sqrt();
                ((share + pull / 2.0 + reach) / (1.0 + pull)).clamp(0.0, 1.0)
            }
        }
    }
}

pub(super) struct Estimator<'a> {
    analysis: &'a Analysis<'a>,
    /// The times to events with their weights, and the cause.
    events: Option<(Box<dyn Events>, Cause)>,
    pub time: Option<f64>,
    level: f64,
}

impl<'a> Estimator<'a> {
    pub fn new(
        y: GroupOutcome,
        analysis: &'a Analysis<'a>,
        time: Option<f64>,
        level: f64,
    ) -> Result<Self> {
        let design = &analysis.options.design;
        let weights = design.sampling.weights.as_deref();
        let events: Option<(Box<dyn Events>, _)> = match y {
            _ if design.treatment.is_some() => None,
            GroupOutcome::Numeric(_) => None,
            GroupOutcome::Survival(y) => Some((Box::new(y.weighted(weights)), Cause::Any)),
            GroupOutcome::Cause(y, cause) => {
                let weighted = weights.map_or(Ok(y.clone()), |own| y.clone().with_weights(own))?;
                Some((Box::new(weighted), Cause::One(cause)))
            }
        };
        let Some((y, _)) = &events else {
            let expected = "left out unless the estimate is the chance of an event";
            require(time.is_none(), "time", time.unwrap_or(0.0), expected)?;
            return Ok(Self { analysis, events, time, level });
        };
        let mut times = select(y.any_cause().time(), &analysis.rows);
        times.sort_by(f64::total_cmp);
        let (median, last) = (times[times.len() / 2], times[times.len() - 1]);
        let rounded = format!("{median:.1e}").parse().ok().filter(|&own| own <= last);
        let time = time.or(rounded).unwrap_or(median);
        let expected = format_args!("within the follow-up, which ends at {last}");
        require((0.0..=last).contains(&time), "time", time, expected)?;
        Ok(Self { analysis, events, time: Some(time), level })
    }

    /// `rows` are increasing.
    pub fn plain(&self, rows: &[u32]) -> Result<Plain> {
        if rows.is_empty() {
            return Ok(Plain::unknown("it has no rows"));
        }
        let (design, y) = (&self.analysis.options.design, self.analysis.y);
        let study = design.study(rows.into());
        if study.n_clusters < 2 {
            return Ok(Plain::unknown("it has only one row or cluster"));
        }
        let mut plain = match (&self.events, self.time) {
            _ if design.treatment.is_some() => {
                self.treatment_effect(study.with_small_strata_as_clusters())?
            }
            (Some((events, cause)), Some(time)) => self.risk(&**events, *cause, time, &study)?,
            _ => {
                let (mean, influences) = weighted_mean(&study.weights, |at| y.value(rows[at]));
                let size = matches!(y, Modelled::Cases(_)).then(|| effective_size(&study.weights));
                let mean = if size.is_some() { mean.clamp(0.0, 1.0) } else { mean };
                self.of_influences(mean, influences, rows, size)
            }
        };
        if rows.len() < self.analysis.rows.len() {
            plain.doubts.extend(design.sampling.few_clusters(rows, "lower max_groups"));
        }
        Ok(plain)
    }

    /// A share has the `size` that stands for its precision if it is 0 or 1.
    fn of_influences(
        &self,
        value: f64,
        influences: Vec<f64>,
        rows: &[u32],
        size: Option<f64>,
    ) -> Plain {
        let design = &self.analysis.options.design;
        let totals = Units::new(None, design.sampling.clusters.as_deref(), rows)
            .influences(rows, influences.clone());
        let (std, freedom) = (totals.std(), totals.freedom());
        let Some(size) = size else {
            return Plain::new(value, Spread::Linear(std), freedom, influences);
        };
        let is_inside = value * (1.0 - value) > 1e-9 && std > 0.0;
        let size = if is_inside { value * (1.0 - value) / (std * std) } else { size };
        // Wilson's formula already allows for the variance of independent rows being estimated.
        let freedom = if design.sampling.clusters.is_some() && is_inside {
            design.study(rows.into()).effective_clusters().max(3.0) - 1.0
        } else {
            f64::INFINITY
        };
        Plain::new(value, Spread::Share(size), freedom, influences)
    }

    fn risk(&self, y: &dyn Events, cause: Cause, time: f64, study: &Study) -> Result<Plain> {
        let outcome = y.any_cause().select(&study.rows);
        let (risk, influences) = risks_with_influences(y, cause, &[time], study)?.remove(0);
        let is_known = |&at: &usize| match outcome.intervals() {
            Some(own) => own.upper[at] <= time || own.lower[at] >= time,
            None => outcome.event()[at] || outcome.time()[at] >= time,
        };
        let known = Vec::from_iter((0..study.len()).filter(is_known).map(|at| study.weights[at]));
        let size = effective_size(&known).max(1.0);
        let mut plain = self.of_influences(risk, influences, &study.rows, Some(size));
        let longest = outcome.time().iter().copied().fold(0.0, f64::max);
        plain.is_open = longest < time
            && (0..study.len()).any(|at| outcome.time()[at] == longest && !outcome.event()[at]);
        plain.doubts.extend(plain.is_open.then_some(Doubt::ShortFollowUp { longest, time }));
        plain.doubts.extend(outcome.small_risk_set("keep only the follow-up from {} on"));
        Ok(plain)
    }

    fn treatment_effect(&self, study: Study) -> Result<Plain> {
        let Analysis { y, options, .. } = *self.analysis;
        let found = match TreatmentModel::new(y, &study, &options.design.covariates, options) {
            Err(Error::NotEstimable(problem)) => return Ok(Plain::unknown(&problem)),
            found => found?,
        };
        let Some(TreatmentModel { coefficient, influences, .. }) = found else {
            return Ok(Plain::unknown(
                "one arm has all its events or cases, or the covariates give the treatment away; raise min_group_size",
            ));
        };
        let is_linear = matches!(y, Modelled::Numbers(_));
        let is_robust = is_linear || options.design.is_complex();
        let Uncertainty { variance, freedom } =
            if is_robust { coefficient.robust } else { coefficient.model };
        let (estimate, std) = (coefficient.estimate, variance.sqrt());
        let (value, spread) = if is_linear {
            (estimate, Spread::Linear(std))
        } else {
            (libm::exp(estimate), Spread::Log(std))
        };
        Ok(Plain::new(value, spread, freedom, influences))
    }

    /// The correlation of the estimate of a group's `rows` with the statistic of a division of the rows `above`.
    pub fn correlation(
        &self,
        plain: &Plain,
        rows: &[u32],
        above: &[u32],
        division: &Division,
    ) -> f64 {
        let design = &self.analysis.options.design;
        let position = |row| above.partition_point(|other| other < row) as u32;
        let positions = Vec::from_iter(rows.iter().map(position));
        let correlation = |first: &[f64], second: &[f64]| {
            Some(dot(first, second) / (dot(first, first) * dot(second, second)).sqrt())
                .filter(|own| own.is_finite() && !first.is_empty())
        };
        if design.sampling.clusters.is_some() {
            let study = design.study(above.into());
            let influences = totals_by(&positions, &plain.influences, above.len());
            let totals = [influences, division.parts.clone()].map(|own| study.cluster_totals(own));
            if let Some(found) = correlation(&totals[0], &totals[1]) {
                return found;
            }
        }
        // A group that happens to have few events has small parts, so its share comes from the model.
        let (mut parts, shares) =
            (select(&division.parts, &positions), select(&division.shares, &positions));
        let mean = parts.iter().sum::<f64>() / parts.len() as f64;
        parts.iter_mut().for_each(|part| *part -= mean);
        let within =
            correlation(&plain.influences, &parts).unwrap_or(shares.iter().sum::<f64>().signum());
        within * shares.iter().map(|share| share.abs()).sum::<f64>().min(1.0).sqrt()
    }

    /// `selected` has the correlation and the offsets of each split above the group, and `shrunk` is its
    /// estimate. That is NaN if some group above it has none.
    pub fn group(
        &self,
        rule: String,
        rows: &[u32],
        plain: &Plain,
        (selected, shrunk): (&[(f64, Offsets)], f64),
        doubts: &mut Vec<Doubt>,
    ) -> Group {
        let (y, quantile) = (self.analysis.y, two_sided_quantile(1.0 - self.level));
        let widening = student_widening(self.level, plain.freedom);
        let mut estimate =
            GroupEstimate::new(selected, quantile, |shift| plain.at(shift * widening));
        if !shrunk.is_nan() {
            let (lower, upper) = estimate.interval;
            (estimate.estimate, estimate.interval) =
                (shrunk, (lower.min(shrunk), upper.max(shrunk)));
        }
        if plain.is_open {
            (estimate.naive_interval.1, estimate.interval.1) = (1.0, 1.0);
        }
        doubts.extend(plain.doubts.iter().map(|own| own.clone().in_group(&rule)));
        let n_events = (!matches!(y, Modelled::Numbers(_))).then(|| y.total(rows) as usize);
        Group { rule, n_rows: rows.len(), n_events, estimate }
    }
}
