//! Validating predicted risks: discrimination, overall error, calibration and net benefit.
//!
//! At each time, the rows whose status is known stand for the others by the inverse of their chance of
//! being observed. Every metric is a smooth function of those weights, so its standard error comes
//! from each row's influence on it, both directly and through the weights.

mod estimate;

use serde::Serialize;

use self::estimate::Linearised;
pub use self::estimate::{Estimate, Metric};
use crate::data::Table;
use crate::error::{Error, Result, require};
use crate::events::{
    Cause, CompetingRisks, Events, Outcome, censoring_depends_on, entry_depends_on,
};
use crate::metrics::{Calibration, CalibrationCurve, Cohort, Snapshot};
use crate::stats::ranks::Ranks;
use crate::study::{Covariates, Design, Doubt, Influences, Sampling, Study};
use crate::{job, memory, parallel};

/// With fewer cases or controls than this, the intervals cover too seldom or too often.
const FEW_EVENTS: usize = 30;

/// The settings of a [`Validator`]. Start from the defaults.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ValidationOptions {
    /// The confidence level of the intervals. Default 0.95.
    pub level: f64,
    design: Design,
}

impl Default for ValidationOptions {
    fn default() -> Self {
        Self { level: 0.95, design: Design::default() }
    }
}

crate::setters::setters!(ValidationOptions { level: f64 });

impl ValidationOptions {
    /// Allows for the rows' weights and clusters.
    #[must_use]
    pub fn sampling(mut self, sampling: Sampling) -> Self {
        self.design.sampling = sampling;
        self
    }

    /// Takes each row's chance of being censored from a Cox model on these covariates, which it copies.
    /// There is then no [`Metric::Concordance`], whose pairs would each need a weight of their own.
    #[must_use]
    pub fn censoring(mut self, covariates: &Table) -> Self {
        self.design.covariates = Covariates::new("censoring", covariates);
        self
    }
}

/// The result of [`Validator::validate`].
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Validation {
    /// They are ordered by model, then time, then metric.
    pub estimates: Vec<Estimate>,
    /// Each model minus each earlier one, in the same order.
    pub contrasts: Vec<Estimate>,
    /// They are ordered by model, then time.
    pub calibration: Vec<CalibrationCurve>,
    /// At each time, the numbers of rows known to have had the event, and not to have had it.
    pub counts: Vec<[usize; 2]>,
    /// What is doubtful in the study, and in weighting these risks for censoring.
    #[serde(skip)]
    pub doubts: Vec<Doubt>,
}

/// An outcome against which predictions are assessed. They must not have been fitted to it.
///
/// ```
/// use maxstat_forest::{Metric, Outcome, ValidationOptions, Validator};
///
/// let risk: Vec<f64> = (0..200).map(|row| 0.1 + f64::from(row % 8) / 10.0).collect();
/// let time = (0..200).map(|row| f64::from(1 + row * 37 % 101) / f64::from(1 + row % 8));
/// let y = Outcome::new(time.collect::<Vec<_>>(), Vec::from_iter((0..200).map(|row| row % 5 > 0)))?;
///
/// let found = Validator::new(&y, &ValidationOptions::default())?.validate(&[&risk], &[12.0])?;
/// let auc = found.estimates.iter().find(|estimate| estimate.metric == Metric::Auc).unwrap();
/// assert!(auc.lower > 0.5);
/// # Ok::<(), maxstat_forest::Error>(())
/// ```
pub struct Validator {
    cohort: Cohort,
    /// The outcome by position, with its weights.
    y: Outcome,
    n_rows: usize,
    level: f64,
    doubts: Vec<Doubt>,
}

impl Validator {
    /// For the chances of the event of `y`.
    ///
    /// # Errors
    /// If an option is out of range or has another length, or the rows are episodes of subjects.
    pub fn new(y: &Outcome, options: &ValidationOptions) -> Result<Self> {
        Self::of(y, Cause::Any, options)
    }

    /// For the incidence of one cause. A row that had another counts as a control.
    ///
    /// # Errors
    /// As [`Validator::new`], or if there is no such cause.
    pub fn of_cause(y: &CompetingRisks, cause: usize, options: &ValidationOptions) -> Result<Self> {
        Self::of(y, y.cause(cause)?, options)
    }

    fn of(y: &dyn Events, cause: Cause, options: &ValidationOptions) -> Result<Self> {
        let ValidationOptions { level, ref design } = *options;
        require(0.0 < level && level < 1.0, "level", level, "in (0, 1)")?;
        let (cohort, y) = (Cohort::new(y, cause, design)?, y.any_cause());
        let Study { rows, n_clusters, .. } = &cohort.study;
        let has_clusters = design.sampling.clusters.is_some();
        let name = if has_clusters { "the number of clusters" } else { "the number of rows" };
        require(*n_clusters >= 2, name, n_clusters, "at least 2")?;
        let mut doubts =
            design.doubts(rows, "validate within each, or leave clusters out if they are centres");
        doubts.extend(y.small_risk_set("start the follow-up at {} or later"));
        let (n_rows, y) = (y.n_rows(), y.select(rows).weighted(Some(&cohort.study.weights)));
        Ok(Self { cohort, y, n_rows, level, doubts })
    }

    /// Assesses each model's `risks` at each of `times`. A model gives, row after row, its chance of
    /// the event by each time. What cannot be estimated, such as the slope of a constant, is NaN.
    ///
    /// # Errors
    /// If the sizes disagree, a risk is not a chance, or a time lies after the end of follow-up.
    pub fn validate(&self, risks: &[&[f64]], times: &[f64]) -> Result<Validation> {
        require(!risks.is_empty(), "models", "none", "at least one model")?;
        require(!times.is_empty(), "times", "none", "at least one time")?;
        risks.iter().try_for_each(|risks| self.check(risks, times.len()))?;
        let at_once = times.len().min(rayon::current_num_threads()) * (risks.len() + 2);
        let what = || format!("the validation of {} models", risks.len());
        memory::require(80 * at_once as u128 * self.n_rows as u128, what, "pass fewer at once")?;
        let mut all = Validation::default();
        for mut part in parallel::map(0..times.len(), |index| self.at(risks, times, index))? {
            all.estimates.append(&mut part.estimates);
            all.contrasts.append(&mut part.contrasts);
            all.calibration.append(&mut part.calibration);
            all.counts.append(&mut part.counts);
        }
        all.estimates.sort_by_key(|estimate| estimate.model);
        all.contrasts.sort_by_key(|contrast| (contrast.reference, contrast.model));
        all.calibration.sort_by_key(|curve| curve.model);
        all.doubts = self.doubts(risks, times, &all.counts)?;
        Ok(all)
    }

    /// At each threshold, the share of the rows that are treated and have the event by `time`, less
    /// the odds of the threshold times the share that are treated and do not. `risks` has one value
    /// for each row. It is NaN where no treated row was followed until `time`.
    ///
    /// # Errors
    /// As [`Validator::validate`], or if a threshold is not in [0, 1).
    pub fn net_benefit(&self, risks: &[f64], time: f64, thresholds: &[f64]) -> Result<Vec<f64>> {
        self.check(risks, 1)?;
        thresholds
            .iter()
            .try_for_each(|at| require((0.0..1.0).contains(at), "thresholds", at, "in [0, 1)"))?;
        let (snapshot, risks) = (self.cohort.at(time)?, self.by_position(risks, 1, 0));
        parallel::map(thresholds, |&at| {
            job::checkpoint().map(|()| snapshot.net_benefit(&risks, at))
        })
    }

    fn doubts(&self, risks: &[&[f64]], times: &[f64], counts: &[[usize; 2]]) -> Result<Vec<Doubt>> {
        let fewest = |kind: usize| {
            let all = counts.iter().zip(times).map(|(own, &time)| (own[kind], time));
            all.min_by_key(|own| own.0).filter(|own| own.0 < FEW_EVENTS)
        };
        let mut doubts = self.doubts.clone();
        doubts.extend(fewest(0).map(|(n_events, time)| Doubt::FewEvents { n_events, time }));
        doubts.extend(fewest(1).map(|(n_controls, time)| Doubt::FewControls { n_controls, time }));
        let last = (0..times.len()).max_by(|&a, &b| times[a].total_cmp(&times[b])).unwrap_or(0);
        let found = parallel::map(risks, |risks| {
            let risks = self.by_position(risks, times.len(), last);
            let of_censoring =
                self.cohort.is_marginal() && censoring_depends_on(&self.y, &risks, times[last]);
            Ok((of_censoring, entry_depends_on(&self.y, &risks)))
        })?;
        let advice = "pass what it depends on as censoring=, or use times that all groups reach";
        let dependent = Doubt::DependentCensoring { measure: "every metric", advice };
        doubts.extend(found.iter().any(|own| own.0).then_some(dependent));
        doubts.extend(found.iter().any(|own| own.1).then_some(Doubt::DependentEntry));
        Ok(doubts)
    }

    fn at(&self, risks: &[&[f64]], times: &[f64], index: usize) -> Result<Validation> {
        let (time, snapshot) = (times[index], self.cohort.at(times[index])?);
        let assess =
            |risks: &[f64]| self.assess(&snapshot, &self.by_position(risks, times.len(), index));
        let (mut found, assessed) =
            (Validation::default(), parallel::map(risks.iter().copied(), assess)?);
        for (model, (metrics, calibration)) in assessed.iter().enumerate() {
            found.estimates.extend(metrics.iter().map(|own| own.estimate(model, time, self.level)));
            for (reference, (others, _)) in assessed[..model].iter().enumerate() {
                let contrast = |(own, other)| {
                    Linearised::contrast(own, other, model, reference, time, self.level)
                };
                found.contrasts.extend(metrics.iter().zip(others).map(contrast));
            }
            found.calibration.push(CalibrationCurve { model, time, ..calibration.clone() });
        }
        found.counts.push(snapshot.counts());
        Ok(found)
    }

    fn assess(
        &self,
        snapshot: &Snapshot,
        risks: &[f64],
    ) -> Result<(Vec<Linearised>, CalibrationCurve)> {
        job::checkpoint()?;
        let (ranks, mut metrics) = (Ranks::new(risks), Vec::new());
        let mut add = |metric, (value, influences): (f64, Vec<f64>)| {
            let influences = Influences::new(&self.cohort.study, influences);
            metrics.push(Linearised { metric, value, influences });
        };
        if let Some(concordance) = snapshot.concordance(&ranks) {
            add(Metric::Concordance, concordance);
        }
        add(Metric::Auc, snapshot.auc(&ranks));
        let (brier, observed) = (snapshot.brier(|row| risks[row]), snapshot.observed_risk());
        let ratio = ratio_of(&brier, &snapshot.brier(|_| observed.0));
        add(Metric::Brier, brier);
        add(Metric::Ipa, (1.0 - ratio.0, ratio.1.iter().map(|term| -term).collect()));
        add(Metric::ObservedExpected, ratio_of(&observed, &snapshot.mean(risks)));
        job::checkpoint()?;
        let calibration = Calibration::new(snapshot, risks, &ranks.distinct);
        add(Metric::Slope, calibration.slope());
        add(Metric::Ici, calibration.ici());
        Ok((metrics, calibration.curve(self.level)))
    }

    fn by_position(&self, risks: &[f64], n_times: usize, index: usize) -> Vec<f64> {
        let rows = self.cohort.timeline.rows.iter();
        rows.map(|&row| risks[row as usize * n_times + index].clamp(0.0, 1.0) + 0.0).collect()
    }

    fn check(&self, risks: &[f64], n_times: usize) -> Result<()> {
        if risks.len() != self.n_rows * n_times {
            let (found, rows) = (risks.len(), self.n_rows);
            let problem =
                format!("risks has {found} values; it needs {rows} rows by {n_times} times");
            return Err(Error::Shape(problem));
        }
        let of_row = |&row: &u32| {
            let values = &risks[row as usize * n_times..][..n_times];
            Some((row as usize, *values.iter().find(|risk| !(-1e-9..=1.0 + 1e-9).contains(*risk))?))
        };
        match self.cohort.timeline.rows.iter().filter_map(of_row).min_by_key(|found| found.0) {
            Some((row, value)) => {
                Err(Error::Value { name: "risks", row, value, expected: "between 0 and 1" })
            }
            None => Ok(()),
        }
    }
}

/// The ratio of two estimates, with the rows' influences on it.
fn ratio_of(
    (above, by_above): &(f64, Vec<f64>),
    (below, by_below): &(f64, Vec<f64>),
) -> (f64, Vec<f64>) {
    let ratio = if *below > 0.0 { above / below } else { f64::NAN };
    (ratio, by_above.iter().zip(by_below).map(|(a, b)| (a - ratio * b) / below).collect())
}
