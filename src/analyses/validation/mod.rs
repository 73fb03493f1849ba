//! Validating predicted risks: discrimination, overall error, calibration and net benefit.
//!
//! At each time, the rows whose status is known stand for the others by the inverse of their chance of
//! being observed. Every metric is a smooth function of those weights, so its standard error comes
//! from each row's influence on it, both directly and through the weights.

mod assess;
mod estimate;
mod groups;
mod options;
mod pooling;
mod risks;

use std::sync::Arc;

use serde::Serialize;

use self::assess::{AtTime, Observed, by_position};
use self::estimate::Linearised;
pub use self::estimate::{Estimate, Metric};
use self::groups::{Group, Known};
pub use self::options::ValidationOptions;
pub use self::risks::Risks;
use crate::error::{Error, Result, require, require_same_rows};
use crate::events::{Cause, CompetingRisks, Events, Outcome};
use crate::metrics::CalibrationCurve;
use crate::study::{Doubt, Units, first_few};
use crate::{job, memory, parallel};

/// More groups than this are no subgroups, and their differences would be too many to compute.
const MOST_SUBGROUPS: usize = 100;

/// The result of [`Validator::validate`].
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Validation {
    /// They are ordered by group, with all the rows first; and then by model, time and metric.
    pub estimates: Vec<Estimate>,
    /// Each model minus each earlier one, in the same order.
    pub contrasts: Vec<Estimate>,
    /// Each [`Metric::Intercept`], in the order of the estimates.
    pub intercepts: Vec<Estimate>,
    /// With [`ValidationOptions::by`], each group minus each earlier one.
    pub differences: Vec<Estimate>,
    /// With [`ValidationOptions::centres`], each pooled estimate again. Its `std` is the standard deviation of
    /// the centres' true values, and its bounds are those for the true value in a further centre.
    pub spread: Vec<Estimate>,
    /// The names of the groups in the order of their labels, if there are any.
    pub groups: Vec<String>,
    /// They are of all the rows, and are ordered by model, then time.
    pub calibration: Vec<CalibrationCurve>,
    /// At each time, the numbers of rows known to have had the event, and not to have had it.
    pub counts: Vec<[usize; 2]>,
    /// What is doubtful in the study, and in weighting these risks for censoring.
    #[serde(skip)]
    pub doubts: Vec<Doubt>,
}

/// An outcome against which predictions are assessed.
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
    all: Group,
    /// Each group with its name. One that cannot be validated has the reason instead.
    groups: Vec<(String, OrDoubt<Group>)>,
    is_pooled: bool,
    n_rows: usize,
    level: f64,
}

type OrDoubt<T> = std::result::Result<T, Doubt>;
/// One group at one time: each model's metrics, and what was known of the rows.
type Assessed = OrDoubt<(Vec<Vec<Linearised>>, Known)>;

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
        let ValidationOptions { level, ref design, ref groups, is_pooled } = *options;
        require(0.0 < level && level < 1.0, "level", level, "in (0, 1)")?;
        let (n_rows, mut design) = (y.any_cause().n_rows(), design.clone());
        let rows = design.included(n_rows)?;
        let clusters = design.sampling.clusters.as_deref();
        let units = Arc::new(Units::new(design.strata.as_deref(), clusters, &rows));
        let name = if clusters.is_some() { "the number of clusters" } else { "the number of rows" };
        design.sampling.clusters = units.clusters().map(Vec::from);
        let (mut all, n_units) =
            (Group::new(y, cause, &design, &units)?, design.study(rows.clone()).n_clusters);
        require(n_units >= 2, name, n_units, "at least 2")?;
        let names = groups.as_ref().map_or(&[][..], |own| &own.1);
        let mut members = vec![Vec::new(); names.len()];
        if let Some((labels, _)) = groups {
            let (name, n) = (if is_pooled { "the centres" } else { "by" }, names.len());
            require_same_rows(("y", n_rows), (name, labels.len()))?;
            let expected = format_args!("at most {MOST_SUBGROUPS}; cut a number into bands first");
            require(is_pooled || n <= MOST_SUBGROUPS, "the number of groups of by", n, expected)?;
            rows.iter().for_each(|&row| members[labels[row as usize] as usize].push(row));
        }
        let groups = parallel::map(names.iter().zip(&members), |(name, rows)| {
            Ok((name.clone(), or_doubt(Group::among(y, cause, &design, &units, rows))?))
        })?;
        // The pooled result rests on the centres, however few clusters there are.
        all.doubts.retain(|doubt| !(is_pooled && matches!(doubt, Doubt::FewClusters { .. })));
        if let n_strata @ 1.. = units.n_lonely() {
            all.doubts.insert(0, Doubt::LonelyClusters { n_strata });
        }
        Ok(Self { all, groups, is_pooled, n_rows, level })
    }

    /// Assesses each model's `risks` at each of `times`. A model gives, row after row, its chance of
    /// the event by each time. What cannot be estimated, such as the slope of a constant, is NaN.
    ///
    /// # Errors
    /// If the sizes disagree, a risk is not a chance, or a time lies after the end of follow-up.
    pub fn validate(&self, risks: &[&[f64]], times: &[f64]) -> Result<Validation> {
        self.compare(&Vec::from_iter(risks.iter().map(|own| Risks::new(own))), times)
    }

    /// [`Self::validate`] for models that may have been fitted to these rows, out of bag or by cross-validation.
    ///
    /// # Errors
    /// As [`Validator::validate`].
    pub fn compare(&self, models: &[Risks], times: &[f64]) -> Result<Validation> {
        require(!models.is_empty(), "models", "none", "at least one model")?;
        require(!times.is_empty(), "times", "none", "at least one time")?;
        for model in models {
            self.check(&model.values, times.len())?;
            let n_folds = model.folds.as_ref().map_or(self.n_rows, Vec::len);
            require_same_rows(("y", self.n_rows), ("the folds", n_folds))?;
        }
        // What the trees say of the rows is large, so it is kept for one time at once.
        let n_together = if models.iter().any(Risks::has_trees) { 1 } else { times.len() };
        let at_once = n_together.min(rayon::current_num_threads()) * (models.len() + 2);
        let what = || format!("the validation of {} models", models.len());
        let per_row = 96 * (1 + self.groups.len().min(1));
        let bytes = (per_row * at_once) as u128 * self.n_rows as u128;
        memory::require(bytes, what, "pass fewer at once")?;
        let (mut all, mut known) = (Validation::default(), Vec::new());
        for together in parallel::ranges(times.len(), n_together) {
            for (mut part, own) in parallel::map(together, |index| self.at(models, times, index))? {
                all.estimates.append(&mut part.estimates);
                all.contrasts.append(&mut part.contrasts);
                all.differences.append(&mut part.differences);
                all.calibration.append(&mut part.calibration);
                all.counts.append(&mut part.counts);
                known.push(own);
            }
        }
        all.estimates.sort_by_key(|own| (own.group, own.model));
        all.contrasts.sort_by_key(|own| (own.group, own.reference, own.model));
        all.differences.sort_by_key(|own| (own.model, own.reference, own.group));
        all.calibration.sort_by_key(|curve| curve.model);
        all.doubts = self.doubts(models, times, &known)?;
        let lacks_pairs = |own: &Estimate| {
            own.metric == Metric::Auc && own.estimate.is_nan() && models[own.model].folds.is_some()
        };
        let has_both = !all.counts.iter().flatten().any(|&count| count == 0);
        let mut of_all = all.estimates.iter().filter(|own| own.group.is_none());
        all.doubts.extend((has_both && of_all.any(lacks_pairs)).then_some(Doubt::SmallFolds));
        if self.is_pooled {
            let size = |group: &(_, OrDoubt<Group>)| {
                group.1.as_ref().map_or(1.0, |own| own.cohort.study.len() as f64)
            };
            let are_small = known.iter().flatten().flatten().any(Known::is_small);
            let sizes = are_small.then(|| Vec::from_iter(self.groups.iter().map(size)));
            all.spread = self.pool(&mut all.estimates, sizes.as_deref());
            self.pool(&mut all.contrasts, sizes.as_deref());
        }
        all.intercepts =
            all.estimates.extract_if(.., |own| own.metric == Metric::Intercept).collect();
        all.contrasts.retain(|own| own.metric != Metric::Intercept);
        all.groups = self.groups.iter().map(|group| group.0.clone()).collect();
        Ok(all)
    }

    /// At each threshold, the share of the rows that are treated and have the event by `time`, less
    /// the odds of the threshold times the share that are treated and do not. `risks` has one value
    /// for each row. It is NaN where no treated row was followed until `time`.
    ///
    /// # Errors
    /// As [`Validator::validate`], or if a threshold is not in [0, 1).
    pub fn net_benefit(&self, risks: &[f64], time: f64, thresholds: &[f64]) -> Result<Vec<f64>> {
        let found = self.net_benefit_intervals(risks, time, thresholds)?;
        Ok(found.iter().map(|own| own.estimate).collect())
    }

    /// [`Self::net_benefit`] with its standard errors and pointwise intervals.
    ///
    /// # Errors
    /// As [`Validator::net_benefit`].
    pub fn net_benefit_intervals(
        &self,
        risks: &[f64],
        time: f64,
        thresholds: &[f64],
    ) -> Result<Vec<Estimate>> {
        self.check(risks, 1)?;
        for at in thresholds {
            require((0.0..1.0).contains(at), "thresholds", at, "in [0, 1)")?;
        }
        let cohort = &self.all.cohort;
        let (snapshot, risks) = (cohort.at(time)?, by_position(cohort, risks, 1, 0));
        parallel::map(thresholds, |&at| {
            job::checkpoint()?;
            let (value, influences) = snapshot.net_benefit(&risks, at);
            let influences = cohort.by_units(influences);
            let (std, freedom) = (influences.std(), influences.freedom());
            let found = Estimate::new(Metric::NetBenefit, value, std, freedom, self.level);
            Ok(Estimate { time, ..found })
        })
    }

    /// `known` is by time, and then by group after all the rows.
    fn doubts(
        &self,
        models: &[Risks],
        times: &[f64],
        known: &[Vec<OrDoubt<Known>>],
    ) -> Result<Vec<Doubt>> {
        let of_group =
            |index: usize| Vec::from_iter(known.iter().filter_map(|own| own[index].clone().ok()));
        let mut doubts = self.all.doubts(&of_group(0));
        // Centres that are followed differently have their own censoring curves.
        if !self.is_pooled {
            doubts.extend(self.all.doubts_of_follow_up(models, times)?);
        }
        let (of_all, mut small) = (doubts.clone(), Vec::new());
        for ((name, group), index) in self.groups.iter().zip(1..) {
            let mut own = Vec::from_iter(known.iter().find_map(|own| own[index].clone().err()));
            if let Ok(group) = group {
                own.extend(group.doubts(&of_group(index)));
            }
            let is_few = |doubt: &Doubt| {
                matches!(doubt, Doubt::FewEvents { .. } | Doubt::FewControls { .. })
            };
            small.extend(own.iter().any(is_few).then(|| format!("'{name}'")));
            own.retain(|doubt| !is_few(doubt) && !of_all.contains(doubt));
            doubts.extend(own.into_iter().map(|doubt| doubt.in_group(name)));
        }
        if !small.is_empty() {
            let (shown, more) = first_few(&small);
            doubts.push(Doubt::SmallGroups { groups: shown.join(", ") + &more });
        }
        Ok(doubts)
    }

    /// Replaces the entries for all the rows by the pooled ones of the groups, and returns their spread.
    fn pool(&self, entries: &mut [Estimate], sizes: Option<&[f64]>) -> Vec<Estimate> {
        let (of_all, of_groups) = entries.split_at_mut(entries.len() / (1 + self.groups.len()));
        let n_entries = of_all.len();
        let of_entry = |(index, entry): (usize, &mut Estimate)| {
            let groups = Vec::from_iter(of_groups.iter().skip(index).step_by(n_entries));
            let [pooled, spread] = pooling::pool(&groups, sizes, self.level);
            *entry = pooled;
            spread
        };
        of_all.iter_mut().enumerate().map(of_entry).collect()
    }

    fn at(
        &self,
        models: &[Risks],
        times: &[f64],
        index: usize,
    ) -> Result<(Validation, Vec<OrDoubt<Known>>)> {
        let (time, level, mut found) = (times[index], self.level, Validation::default());
        let at_time = |risks| {
            // A centre that was left out whole is as good as new.
            let is_internal = Risks::has_trees(risks) || (risks.folds.is_some() && !self.is_pooled);
            let trees = risks.by_trees(index)?;
            Ok(AtTime { risks, n_times: times.len(), index, trees, is_internal })
        };
        let models = models.iter().map(at_time).collect::<Result<Vec<_>>>()?;
        let assess = |Group { cohort, .. }: &Group, level: Option<f64>| {
            let snapshot = cohort.at(time)?;
            let observed = Observed::new(&snapshot);
            let known =
                Known { time, counts: snapshot.counts(), unreachable: snapshot.unreachable() };
            let both =
                parallel::map(&models, |model| model.assess(cohort, &snapshot, &observed, level))?;
            let (metrics, curves): (Vec<_>, Vec<_>) = both.into_iter().unzip();
            Ok(((metrics, known), curves))
        };
        let (all, curves) = assess(&self.all, Some(level))?;
        for (model, curve) in curves.into_iter().flatten().enumerate() {
            found.calibration.push(CalibrationCurve { model, time, ..curve });
        }
        found.counts.push(all.1.counts);
        let kinds = Vec::from_iter(all.0[0].iter().map(|own| own.metric));
        let mut assessed: Vec<Assessed> = vec![Ok(all)];
        assessed.extend(parallel::map(&self.groups, |(_, group)| match group {
            Ok(group) => or_doubt(assess(group, None).map(|own| own.0)),
            Err(doubt) => Ok(Err(doubt.clone())),
        })?);
        let entries = (0..assessed.len())
            .flat_map(|place| (0..models.len()).map(move |model| (place, model)));
        for ((place, model), (kind, &metric)) in
            entries.flat_map(|own| std::iter::repeat(own).zip(kinds.iter().enumerate()))
        {
            let of = |place: usize, model: usize| {
                assessed[place].as_ref().ok().map(|own| &own.0[model][kind])
            };
            let (own, group) = (of(place, model), place.checked_sub(1));
            let labelled = |estimate: Option<Estimate>, reference: Option<usize>| {
                let unknown = || Estimate {
                    pvalue: reference.map(|_| f64::NAN),
                    ..Estimate::new(metric, f64::NAN, f64::NAN, 2.0, level)
                };
                Estimate { model, reference, group, time, ..estimate.unwrap_or_else(unknown) }
            };
            let minus = |other: Option<&Linearised>, has_same_rows| {
                Some(own?.minus(other?, has_same_rows, level))
            };
            found.estimates.push(labelled(own.map(|own| own.estimate(level)), None));
            for other in 0..model {
                found.contrasts.push(labelled(minus(of(place, other), true), Some(other)));
            }
            for other in 0..group.filter(|_| !self.is_pooled).unwrap_or(0) {
                found.differences.push(labelled(minus(of(other + 1, model), false), Some(other)));
            }
        }
        Ok((found, assessed.into_iter().map(|own| own.map(|own| own.1)).collect()))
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
        match self.all.cohort.timeline.rows.iter().filter_map(of_row).min_by_key(|found| found.0) {
            Some((row, value)) => {
                Err(Error::Value { name: "risks", row, value, expected: "between 0 and 1" })
            }
            None => Ok(()),
        }
    }
}

/// One group that cannot be validated does not stop the others.
fn or_doubt<T>(result: Result<T>) -> Result<OrDoubt<T>> {
    match result {
        Err(Error::NotEstimable(problem)) => Ok(Err(Doubt::NotEstimable { problem })),
        other => other.map(Ok),
    }
}
