//! Boosted trees for a survival outcome.

use serde::{Deserialize, Serialize};

use super::curve_methods::survival_methods;
use super::interface::{Refit, null_options};
use super::methods::forest_methods;
use super::proportional::{Boosted, CrossFit, Hazards, Mixture, boost};
use super::survival::SurvivalDetails;
use super::{Fit, OobScores};
use crate::curves::{Cache, LeafCurves, oob_scores};
use crate::data::{Aligned, Table};
use crate::error::{Checked, Result, ensure};
use crate::events::Outcome;
use crate::forest::{Ensemble, Estimator, HasTrees};
use crate::job;
use crate::options::Options;
use crate::study::{N_FOLDS, Sampling};
use crate::tree::is_weight_at_most;

/// Shallow maxstat trees, boosted under Cox's likelihood. It assumes proportional hazards.
///
/// Five chains of trees each leave out a fifth of the rows, and their mean is the model. Boosting stops
/// when those rows are no longer predicted better, or after [`Options::n_estimators`] rounds of a tree
/// for each chain. Out of bag, a row is predicted by the chain that left it out.
///
/// Where the options are left to their defaults, trees have a depth of 3, split at an alpha of 0.5, and
/// try every feature.
///
/// ```
/// use maxstat_forest::{BoostedForest, Options, Outcome, Table};
///
/// let age: Vec<f64> = (0..200).map(|row| 40.0 + f64::from(row % 40)).collect();
/// let years: Vec<f64> = (0..200).map(|row| f64::from(45 - row % 40 + row * 7 % 23)).collect();
/// let (x, y) = (Table::from_rows(&age, 1)?, Outcome::new(years, [true; 200])?);
/// let model = BoostedForest::fit(&x, &y, &Options::default())?;
/// assert!(model.n_estimators() < 500);
/// let risks = model.predict(&Table::from_rows(&[45.0, 75.0], 1)?)?;
/// assert!(risks[0] < risks[1]);
/// # Ok::<(), maxstat_forest::Error>(())
/// ```
#[derive(Clone, PartialEq)]
pub struct BoostedForest {
    ensemble: Ensemble,
    details: Details,
    cache: Cache,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Details {
    /// Its times and scores, in the form that a forest has them.
    outcome: SurvivalDetails,
    hazards: Hazards,
}

forest_methods!(BoostedForest, Outcome, fitted_by_itself);
survival_methods!(
    BoostedForest,
    "It is the log hazard, relative to the mean of the training rows."
);

impl Fit for BoostedForest {
    type Outcome = Outcome;

    fn fit_with(x: &Table, y: &Outcome, sampling: &Sampling, options: &Options) -> Result<Self> {
        Self::boost(&Aligned::for_training(x)?, y, sampling, options, None)
    }
}

impl Refit<Outcome> for BoostedForest {
    fn refit(&self, x: &Aligned, y: &Outcome, sampling: &Sampling) -> Result<Self> {
        Self::boost(x, y, sampling, &null_options(&self.ensemble), Some(self.n_estimators()))
    }
}

impl BoostedForest {
    /// The round at which it stopped. It has five trees for each.
    pub fn n_estimators(&self) -> usize {
        self.ensemble.trees.len() / N_FOLDS
    }

    /// The share of its full step that each tree took.
    pub fn learning_rate(&self) -> f64 {
        let steps = self.details.hazards.parts.iter().find_map(|part| part.tuning.steps);
        steps.map_or(f64::NAN, |steps| steps.rate)
    }

    /// The distinct times of the training data, increasing. Curves change at these times only.
    pub fn unique_times(&self) -> &[f64] {
        &self.details.outcome.times
    }

    /// The out-of-bag scores, if [`Options::oob_score`] was set.
    pub fn oob_scores(&self) -> Option<&OobScores> {
        self.details.outcome.oob_scores.as_ref()
    }

    fn boost(
        x: &Aligned,
        y: &Outcome,
        sampling: &Sampling,
        options: &Options,
        rounds: Option<usize>,
    ) -> Result<Self> {
        y.require_exact("a BoostedForest", "fit a BlendedForest")?;
        let cross_fit = CrossFit::new(x, y, vec![false; y.n_rows()], sampling, options)?;
        let Boosted { ensemble, boosting, target, logs } =
            boost(&cross_fit, options, rounds, &job::advance)?;
        let hazards = Hazards::boosted(&cross_fit, boosting, logs)?;
        let details = Details { outcome: SurvivalDetails::of(target), hazards };
        let mut model = Self { ensemble, details, cache: Cache::new(0) };
        model.details.outcome.oob_scores =
            oob_scores(&model.curves(), &model.ensemble, x, y)?.map(Into::into);
        Ok(model)
    }

    pub(crate) fn leaves(&self) -> LeafCurves<'_> {
        LeafCurves { leaves: self.details.outcome.leaves(), cache: &self.cache }
    }

    fn curves(&self) -> Mixture<'_> {
        Mixture::boosted(self.leaves(), &self.details.hazards)
    }
}

impl HasTrees for BoostedForest {
    fn ensemble(&self) -> &Ensemble {
        &self.ensemble
    }
}

impl Estimator for BoostedForest {
    const NAME: &str = "BoostedForest";
    const IS_MEAN_OF_TREES: bool = false;
    const STOPS_BY_ITSELF: bool = true;
    type Details = Details;

    fn details(&self) -> &Details {
        &self.details
    }

    fn from_parts(mut ensemble: Ensemble, mut details: Details) -> Checked<Self> {
        let (header, Details { outcome, hazards }) = (&ensemble.header, &mut details);
        outcome.leaves().check(&[])?;
        hazards.restore(&mut ensemble.trees.iter().cloned());
        let is_valid =
            hazards.is_valid(header.n_rows, header.schema.n_columns, outcome.times.len())
                && hazards.trees().eq(&ensemble.trees)
                && ensemble.trees.iter().all(|tree| tree.is_readable(1, is_weight_at_most));
        ensure(is_valid, "the baseline and the folds do not match the trees")?;
        ensemble.folds = hazards.folds.clone();
        Ok(Self { ensemble, details, cache: Cache::new(0) })
    }
}
