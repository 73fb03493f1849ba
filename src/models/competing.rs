//! The competing risks forest: a log-rank score for each cause, and Aalen-Johansen leaves.

use serde::{Deserialize, Serialize};

use super::competing_methods::competing_methods;
use super::methods::forest_methods;
use crate::curves::{
    Baseline, Cache, CompetingOobScores, Encoding, EventTarget, IncidenceRisk, LeafCurves, Leaves,
    oob_scores, piece_bounds, settle_for_events,
};
use crate::data::Aligned;
use crate::error::{Checked, Result, ensure};
use crate::events::{CompetingRisks, Times};
use crate::forest::{Ensemble, Estimator, Loss, Response};
use crate::options::Options;
use crate::study::Sampling;

/// A fitted forest for competing risks. Each pair of a feature and a cause is a candidate for a
/// split, so a feature that raises one cause and lowers another is found. Its incidences are the mean
/// of the leaves' Aalen-Johansen curves, and add up to 1 with its survival.
///
/// ```
/// use maxstat_forest::{CompetingRisks, CompetingRisksForest, Options, Table};
///
/// let age: Vec<f64> = (0..200).map(|row| 40.0 + f64::from(row % 40)).collect();
/// let years: Vec<f64> = (0..200).map(|row| f64::from(1 + row % 7)).collect();
/// let cause: Vec<u32> = age.iter().map(|&age| if age < 60.0 { 1 } else { 2 }).collect();
/// let y = CompetingRisks::new(years, &cause)?.with_labels(["relapse", "death"])?;
///
/// let forest = CompetingRisksForest::fit(&Table::from_rows(&age, 1)?, &y, &Options::default())?;
/// let incidence = forest.predict_incidence(&Table::from_rows(&[45.0], 1)?, &[5.0])?;
/// assert!(incidence[0] > 0.5 && incidence[1] < 0.05);
/// # Ok::<(), maxstat_forest::Error>(())
/// ```
#[derive(Clone, PartialEq)]
pub struct CompetingRisksForest {
    ensemble: Ensemble,
    details: CompetingDetails,
    cache: Cache,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct CompetingDetails {
    pub times: Times,
    causes: Vec<String>,
    pub is_numbered: bool,
    /// It is given if entry was delayed. The leaves are then pooled.
    pub baseline: Option<Baseline>,
    /// A model of version 2 has neither of these two.
    #[serde(default, rename = "leaves")]
    encoding: Encoding,
    incidence_risk: Option<IncidenceRisk>,
    #[serde(default)]
    piece_bounds: Vec<u32>,
    oob_scores: Option<CompetingOobScores>,
}

forest_methods!(CompetingRisksForest, CompetingRisks);
competing_methods!(CompetingRisksForest);

impl CompetingRisksForest {
    /// The labels of the causes. Methods that take a `cause` take its index here.
    pub fn causes(&self) -> &[String] {
        &self.details.causes
    }

    /// The distinct times of the training data, increasing. Curves change at these times only.
    pub fn unique_times(&self) -> &[f64] {
        &self.details.times
    }

    /// The out-of-bag scores, if [`Options::oob_score`] was set.
    pub fn oob_scores(&self) -> Option<&CompetingOobScores> {
        self.details.oob_scores.as_ref()
    }

    pub(crate) fn curves(&self) -> LeafCurves<'_> {
        let details = &self.details;
        let leaves = Leaves {
            times: &details.times,
            encoding: details.encoding,
            n_causes: details.causes.len(),
            has_causes: true,
            baseline: details.baseline.as_ref(),
            incidence_risk: details.incidence_risk.as_ref(),
            piece_bounds: &details.piece_bounds,
        };
        LeafCurves { leaves, cache: &self.cache }
    }

    fn new(ensemble: Ensemble, details: CompetingDetails) -> Self {
        Self { ensemble, cache: Cache::new(details.causes.len()), details }
    }
}

impl Estimator for CompetingRisksForest {
    const NAME: &str = "CompetingRisksForest";
    type Details = CompetingDetails;

    fn details(&self) -> &CompetingDetails {
        &self.details
    }

    fn from_parts(ensemble: Ensemble, details: CompetingDetails) -> Checked<Self> {
        let suits = |scores: &CompetingOobScores| scores.has_causes(details.causes.len());
        let problem = "the out-of-bag scores do not match the causes";
        ensure(details.oob_scores.as_ref().is_none_or(suits), problem)?;
        ensure(details.encoding != Encoding::Curves, "the leaves do not tell the causes apart")?;
        let forest = Self::new(ensemble, details);
        forest.curves().leaves.check(forest.trees()).map(|()| forest)
    }
}

impl Response for CompetingRisks {
    type Target = EventTarget;
    type Estimator = CompetingRisksForest;

    fn n_rows(&self) -> usize {
        self.n_rows()
    }

    fn values(&self) -> Vec<f64> {
        self.any_cause().time().into()
    }

    fn fingerprint(&self) -> u64 {
        self.fingerprint()
    }

    fn counts(&self, rows: &[u32]) -> Vec<usize> {
        let mut counts = vec![0; self.causes().len()];
        let causes = rows.iter().filter_map(|&row| self.cause_of(row as usize));
        causes.for_each(|cause| counts[cause] += 1);
        counts
    }

    fn select(&self, rows: &[u32]) -> Self {
        self.select(rows)
    }

    fn settle(&self, options: &mut Options, x: &Aligned, sampling: &Sampling) -> Result<()> {
        settle_for_events(self.any_cause(), options, x, sampling)
    }

    fn target(
        &self,
        rows: &[u32],
        weights: Option<&[f64]>,
        options: &Options,
    ) -> Result<EventTarget> {
        EventTarget::new(self, rows, weights, options)
    }

    fn loss<'a>(&'a self, target: &'a EventTarget) -> Result<Box<dyn Loss + 'a>> {
        target.loss(self)
    }

    fn estimator(
        &self,
        ensemble: Ensemble,
        target: EventTarget,
        x: &Aligned,
    ) -> Result<CompetingRisksForest> {
        let Leaves { times, encoding, baseline, incidence_risk, .. } = target.leaves();
        let details = CompetingDetails {
            times: times.clone(),
            causes: self.causes().into(),
            is_numbered: self.is_numbered,
            baseline: baseline.cloned(),
            encoding,
            incidence_risk: incidence_risk.cloned(),
            piece_bounds: piece_bounds(times),
            oob_scores: None,
        };
        drop(target);
        let mut forest = CompetingRisksForest::new(ensemble, details);
        forest.details.oob_scores = oob_scores(&forest.curves(), &forest.ensemble, x, self)?;
        Ok(forest)
    }
}
