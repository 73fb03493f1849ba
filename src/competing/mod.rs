//! The competing risks forest: a log-rank score for each cause, and Aalen-Johansen leaves.

mod loss;
mod oob;
mod predict;

use serde::{Deserialize, Serialize};

use self::loss::loss;
pub use self::oob::CompetingOobScores;
use crate::data::Aligned;
use crate::error::Result;
use crate::forest::{Ensemble, Estimator, Loss, Response, forest_methods};
use crate::options::Options;
use crate::stats::{CompetingRisks, Times};
use crate::survival::baseline::Baseline;
use crate::survival::leaves::{Cache, CurveCache, are_counts};
use crate::survival::target::{SurvivalTarget, survival_leaf};
use crate::tree::Sampling;

/// A fitted forest for competing risks. Each pair of a feature and a cause is a candidate for a
/// split, so a feature that raises one cause and lowers another is found.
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
    details: Details,
    /// One for each cause, and one for any.
    curves: Vec<CurveCache>,
    /// Per cause, tree and leaf.
    risks: Vec<Cache<Vec<Vec<f64>>>>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Details {
    pub times: Times,
    causes: Vec<String>,
    pub is_numbered: bool,
    /// Given if entry was delayed. The leaves are then pooled.
    pub baseline: Option<Baseline>,
    oob_scores: Option<CompetingOobScores>,
}

forest_methods!(CompetingRisksForest, CompetingRisks);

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

    fn new(ensemble: Ensemble, details: Details) -> Self {
        let n_causes = details.causes.len();
        Self {
            ensemble,
            details,
            curves: vec![Cache::default(); n_causes + 1],
            risks: vec![Cache::default(); n_causes],
        }
    }
}

impl Estimator for CompetingRisksForest {
    const NAME: &str = "CompetingRisksForest";
    type Details = Details;

    fn ensemble(&self) -> &Ensemble {
        &self.ensemble
    }

    fn details(&self) -> &Details {
        &self.details
    }

    fn from_parts(ensemble: Ensemble, details: Details) -> std::result::Result<Self, &'static str> {
        let (n_causes, n_times) = (details.causes.len(), details.times.len());
        let has_each = |scores: &CompetingOobScores| {
            [scores.concordances.len(), scores.briers.len()] == [n_causes; 2]
        };
        if !details.times.are_valid()
            || n_causes == 0
            || details
                .baseline
                .as_ref()
                .is_some_and(|baseline| !baseline.is_valid(n_causes, n_times))
            || !details.oob_scores.as_ref().is_none_or(has_each)
        {
            return Err("the times or causes are out of order or range");
        }
        let can_read = |summary: &[u8]| {
            are_counts(summary, n_causes, &details.times, details.baseline.is_some())
        };
        if !ensemble.trees.iter().all(|tree| tree.is_readable(n_causes, can_read)) {
            return Err("a leaf's counts are out of order or range");
        }
        Ok(Self::new(ensemble, details))
    }
}

impl Response for CompetingRisks {
    type Target = SurvivalTarget;
    type Estimator = CompetingRisksForest;

    fn n_rows(&self) -> usize {
        self.n_rows()
    }

    fn fingerprint(&self) -> u64 {
        self.fingerprint()
    }

    fn counts(&self, rows: &[u32]) -> Vec<usize> {
        let mut counts = vec![0; self.causes().len()];
        rows.iter()
            .filter_map(|&row| self.cause_of(row as usize))
            .for_each(|cause| counts[cause] += 1);
        counts
    }

    fn select(&self, rows: &[u32]) -> Self {
        self.select(rows)
    }

    fn settle(
        &self,
        options: &mut Options,
        rows: &[u32],
        sampling: &Sampling,
        _: usize,
    ) -> Result<()> {
        options.size_leaves(survival_leaf(self.any_cause(), rows, sampling));
        Ok(())
    }

    fn target(&self, rows: &[u32], options: &Options) -> Result<SurvivalTarget> {
        SurvivalTarget::new(self.timeline(rows.iter().copied()), options)
    }

    fn loss<'a>(&'a self, target: &'a SurvivalTarget) -> Result<Box<dyn Loss + 'a>> {
        loss(self, None, &target.timeline)
    }

    fn estimator(
        &self,
        ensemble: Ensemble,
        target: SurvivalTarget,
        x: &Aligned,
    ) -> Result<CompetingRisksForest> {
        let (times, causes) = (target.timeline.times, self.causes().into());
        let details = Details {
            times,
            causes,
            is_numbered: self.is_numbered,
            baseline: target.baseline,
            oob_scores: None,
        };
        let mut forest = CompetingRisksForest::new(ensemble, details);
        if forest.options().oob_score {
            forest.details.oob_scores = Some(forest.score_out_of_bag(x, self)?);
        }
        Ok(forest)
    }
}
