//! The sets of rows that are validated: all of them, and each subgroup or centre on its own.

use std::sync::Arc;

use super::assess::by_position;
use super::risks::Risks;
use crate::error::{Error, Result};
use crate::events::{Cause, Events, Outcome, censoring_shifts, entry_depends_on};
use crate::metrics::Cohort;
use crate::parallel;
use crate::study::{Design, Doubt, Units, select, weight_of};

/// With fewer cases or controls than this, the intervals cover too seldom or too often.
const FEW_EVENTS: usize = 30;

pub(super) struct Group {
    pub cohort: Cohort,
    /// The outcome by position, with its weights; and the clusters by position.
    y: Outcome,
    clusters: Option<Vec<u32>>,
    pub doubts: Vec<Doubt>,
}

/// What a group's rows were known to be at one time.
#[derive(Clone, Copy)]
pub(super) struct Known {
    pub time: f64,
    /// The numbers of cases and of controls.
    pub counts: [usize; 2],
    pub unreachable: Option<(usize, f64)>,
}

impl Known {
    pub fn is_small(&self) -> bool {
        self.counts.iter().any(|&count| count < FEW_EVENTS)
    }
}

impl Group {
    /// The rows that have a weight in the `design`.
    pub fn new(y: &dyn Events, cause: Cause, design: &Design, units: &Arc<Units>) -> Result<Self> {
        let (cohort, y) = (Cohort::new(y, cause, design, Arc::clone(units))?, y.any_cause());
        let (rows, sampling) = (&cohort.study.rows, &design.sampling);
        let advice = "validate within each, or leave clusters out if they are centres; if they are numbered within strata, pass those as strata";
        let (y, mut doubts) = (y.select(rows), sampling.doubts_among(rows, advice));
        doubts.extend(y.small_risk_set("start the follow-up at {} or later"));
        let clusters = sampling.clusters.as_ref().map(|all| select(all, rows));
        Ok(Self { y: y.weighted(Some(&cohort.study.weights)), cohort, clusters, doubts })
    }

    /// Those of the `design` that are among some `rows`. Each group has its own chances of being censored.
    pub fn among(
        y: &dyn Events,
        cause: Cause,
        design: &Design,
        units: &Arc<Units>,
        rows: &[u32],
    ) -> Result<Self> {
        let (mut own, mut weights) = (design.clone(), vec![0.0; y.any_cause().n_rows()]);
        for &row in rows {
            weights[row as usize] = weight_of(design.sampling.weights.as_deref(), row);
        }
        if rows.len() < 2 {
            let problem = "it has fewer than two rows; merge it with another";
            return Err(Error::NotEstimable(problem.into()));
        }
        own.sampling.weights = Some(weights);
        // Within one cluster, only its rows can show the error.
        if own.require_several_clusters(rows).is_err() {
            own.sampling.clusters = None;
            return Self::new(y, cause, &own, &Arc::default());
        }
        Self::new(y, cause, &own, units)
    }

    /// What is doubtful in its design and its numbers of events.
    pub fn doubts(&self, known: &[Known]) -> Vec<Doubt> {
        let fewest = |kind: usize| {
            let all = known.iter().map(|own| (own.counts[kind], own.time));
            all.min_by_key(|own| own.0).filter(|own| own.0 < FEW_EVENTS)
        };
        let mut doubts = self.doubts.clone();
        doubts.extend(fewest(0).map(|(n_events, time)| Doubt::FewEvents { n_events, time }));
        doubts.extend(fewest(1).map(|(n_controls, time)| Doubt::FewControls { n_controls, time }));
        let unreachable = known.iter().filter_map(|own| Some((own.time, own.unreachable?)));
        if let Some((time, (n_rows, longest))) = unreachable.min_by(|a, b| a.0.total_cmp(&b.0)) {
            doubts.push(Doubt::Unreachable { n_rows, time, longest });
        }
        doubts
    }

    /// What is doubtful in weighting these models' risks for censoring.
    pub fn doubts_of_follow_up(&self, models: &[Risks], times: &[f64]) -> Result<Vec<Doubt>> {
        let last = (0..times.len()).max_by(|&a, &b| times[a].total_cmp(&times[b])).unwrap_or(0);
        let found = parallel::map(models, |model| {
            let risks = by_position(&self.cohort, &model.values, times.len(), last);
            let of_censoring = if self.cohort.is_marginal() {
                censoring_shifts(&self.y, &risks, times[last], self.clusters.as_deref())
            } else {
                self.cohort.at(times[last])?.is_unbalanced_in(&risks)
            };
            Ok((of_censoring, entry_depends_on(&self.y, &risks)))
        })?;
        let advice = "pass what it depends on as censoring=, or use times that all groups reach";
        let dependent = Doubt::DependentCensoring { measure: "every metric", advice };
        let of_censoring = found.iter().any(|own| own.0).then_some(dependent);
        let of_entry = found.iter().any(|own| own.1).then_some(Doubt::DependentEntry);
        Ok(of_censoring.into_iter().chain(of_entry).collect())
    }
}
