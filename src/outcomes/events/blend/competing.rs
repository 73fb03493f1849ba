//! The blend for competing risks, which averages the incidences of its forest and its other parts.

use serde::{Deserialize, Serialize};

use super::shares::{fixed_weight, likely_weight, out_of_bag, shares};
use crate::data::{Aligned, Table};
use crate::error::Result;
use crate::forest::{Ensemble, Estimator, HasTrees, Importance, Pass, Predictor};
use crate::options::{Options, Part};
use crate::outcomes::events::competing::{self, CompetingRisksForest, competing_methods};
use crate::outcomes::events::curves::{Curve, Curves};
use crate::outcomes::events::importance::shuffle_features;
use crate::outcomes::events::predictor::predictor;
use crate::outcomes::events::proportional::{self, Cohort, Criterion, Hazards, Mixture};
use crate::outcomes::events::{Cause, CompetingOobScores, CompetingRisks, oob};
use crate::outcomes::importance::permutation_importance;
use crate::outcomes::methods::forest_methods;
use crate::outcomes::{Complete, ImportanceOptions, Model, Quantity};
use crate::tree::Tree;

/// A [`CompetingRisksForest`] together with the other parts of a [`BlendedForest`](crate::BlendedForest),
/// which model each cause's own hazard. Its incidences are a weighted mean of the forest's and of those
/// that these hazards give, and add up to 1 with its survival.
///
/// The methods that describe trees describe its forest.
///
/// ```
/// use maxstat_forest::{BlendedCompetingRisksForest, CompetingRisks, Options, Table};
///
/// let age: Vec<f64> = (0..200).map(|row| 40.0 + f64::from(row % 40)).collect();
/// let years: Vec<f64> = (0..200).map(|row| f64::from(1 + row % 7)).collect();
/// let cause: Vec<u32> = age.iter().map(|&age| if age < 60.0 { 1 } else { 2 }).collect();
/// let (x, y) = (Table::from_rows(&age, 1)?, CompetingRisks::new(years, &cause)?);
/// let blend = BlendedCompetingRisksForest::fit(&x, &y, &Options::default())?;
/// let incidence = blend.predict_incidence(&Table::from_rows(&[45.0], 1)?, &[5.0])?;
/// assert!(incidence[0] > 0.5 && incidence[1] < 0.1);
/// # Ok::<(), maxstat_forest::Error>(())
/// ```
#[derive(Clone, PartialEq)]
pub struct BlendedCompetingRisksForest {
    forest: CompetingRisksForest,
    details: Details,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Details {
    pub forest: competing::Details,
    /// For each cause.
    hazards: Vec<Hazards>,
    /// The forest's share.
    weight: f64,
    oob_scores: Option<CompetingOobScores>,
}

forest_methods!(BlendedCompetingRisksForest, CompetingRisks, around_a_forest);
competing_methods!(BlendedCompetingRisksForest);

impl Complete<CompetingRisks> for BlendedCompetingRisksForest {
    fn check(x: &Aligned, n_rows: usize, options: &Options) -> Result<()> {
        proportional::check(x, n_rows, options)
    }

    fn complete(forest: CompetingRisksForest, x: &Aligned, y: &CompetingRisks) -> Result<Self> {
        let mut blend = Self::with_parts(forest, x, y, None)?;
        blend.details.weight = match fixed_weight(blend.options()) {
            Some(weight) => weight,
            None => out_of_bag(blend.ensemble(), x, |pass, rows| blend.best_weight(pass, rows, y))?
                .unwrap_or(0.5),
        };
        blend.details.oob_scores = oob::assess(&blend.curves(), blend.ensemble(), x, y)?;
        Ok(blend)
    }

    fn complete_alike(
        &self,
        forest: CompetingRisksForest,
        x: &Aligned,
        y: &CompetingRisks,
    ) -> Result<Self> {
        Self::with_parts(forest, x, y, Some(&self.details))
    }

    /// The other parts have no standard error to divide by.
    fn test_statistics(importance: &Importance) -> Vec<f64> {
        importance.importances.clone()
    }
}

impl BlendedCompetingRisksForest {
    /// Its forest, which is the one that [`CompetingRisksForest::fit`] gives.
    pub fn forest(&self) -> &CompetingRisksForest {
        &self.forest
    }

    /// The labels of the causes. Methods that take a `cause` take its index here.
    pub fn causes(&self) -> &[String] {
        self.forest.causes()
    }

    /// Each part with its share, as a mean over the causes. The shares add up to 1.
    pub fn weights(&self) -> Vec<(Part, f64)> {
        shares(self.options(), self.details.weight, &self.details.hazards)
    }

    /// The out-of-bag scores, if [`Options::oob_score`] was set. Each row is predicted by the trees, and by
    /// the other parts, that did not see it.
    pub fn oob_scores(&self) -> Option<&CompetingOobScores> {
        self.details.oob_scores.as_ref()
    }

    /// As [`BlendedForest::permutation_importance`](crate::BlendedForest::permutation_importance), with
    /// `cause` as in [`CompetingRisksForest::permutation_importance`].
    ///
    /// # Errors
    /// As the latter.
    pub fn permutation_importance(
        &self,
        x: &Table,
        y: &CompetingRisks,
        cause: Option<usize>,
        options: &ImportanceOptions,
    ) -> Result<Importance> {
        permutation_importance(
            self,
            (x, &y.among(self.causes())?),
            options,
            &|blend, assessment, y, shuffle| {
                let (leaves, rows) = (blend.forest.curves().leaves, (assessment, shuffle));
                let forest = shuffle_features(rows, leaves, (y, cause), options)?;
                let models = (&blend.details.hazards[..], leaves);
                let rises =
                    proportional::rises(models, rows, (y, cause), (options.metric, &forest.times))?;
                Ok(proportional::add_importance(forest, blend.details.weight, &rises))
            },
        )
    }

    fn curves(&self) -> Mixture<'_> {
        Mixture::new(self.forest.curves(), self.details.weight, &self.details.hazards)
    }

    fn with_parts(
        forest: CompetingRisksForest,
        x: &Aligned,
        y: &CompetingRisks,
        like: Option<&Details>,
    ) -> Result<Self> {
        let of_cause = |cause: usize| {
            let y = y.of_cause(cause)?;
            let cohort = Cohort::new(x, &y, &forest.ensemble().sampling, forest.options())?;
            Hazards::fit(&cohort, like.map(|like| &like.hazards[cause]))
        };
        let hazards = (0..forest.causes().len()).map(of_cause).collect::<Result<_>>()?;
        let weight = like.map_or(0.5, |like| like.weight);
        let details =
            Details { forest: forest.details().clone(), hazards, weight, oob_scores: None };
        Ok(Self { forest, details })
    }

    fn best_weight(&self, pass: &Pass, rows: &[u32], y: &CompetingRisks) -> Result<f64> {
        let (forest, weights) = (self.forest.curves(), self.ensemble().weights());
        let (causes, others) =
            (forest.leaves.causes(), Mixture::new(forest, 0.0, &self.details.hazards));
        let criterion =
            Criterion::new((y, &causes), (rows, weights.as_deref()), (None, forest.leaves.times))?;
        let of = |curves: &dyn Curves, cause: Cause| match criterion.grid() {
            Some(grid) => curves.at(pass, Curve::Spared(cause), grid),
            None => curves.relative_hazards(pass, cause),
        };
        let both = |&cause: &Cause| Ok([of(&forest, cause)?, of(&others, cause)?]);
        let by_cause = causes.iter().map(both).collect::<Result<Vec<_>>>()?;
        likely_weight(&criterion, &|weight| {
            let mixed = |cause: Cause, cell: usize| {
                let [forest, others] = &by_cause[cause.index()];
                weight * forest[cell] + (1.0 - weight) * others[cell]
            };
            criterion.loss(
                &|row, cause| libm::log(mixed(cause, row)),
                &|row, cause, grid, curve| {
                    curve.extend(
                        (0..grid.times.len())
                            .map(|time| mixed(cause, row * grid.times.len() + time)),
                    );
                },
            )
        })
    }
}

impl HasTrees for BlendedCompetingRisksForest {
    fn ensemble(&self) -> &Ensemble {
        self.forest.ensemble()
    }
}

impl Model for BlendedCompetingRisksForest {
    fn predictor<'a>(&'a self, quantity: &'a Quantity) -> Result<Box<dyn Predictor + 'a>> {
        predictor(Box::new(self.curves()), quantity)
    }
}

impl Estimator for BlendedCompetingRisksForest {
    const NAME: &str = "BlendedCompetingRisksForest";
    type Details = Details;

    fn details(&self) -> &Details {
        &self.details
    }

    fn further_trees(&self) -> Vec<&Tree> {
        self.details.hazards.iter().flat_map(Hazards::trees).collect()
    }

    fn restore(details: &mut Details, trees: &mut dyn Iterator<Item = Tree>) {
        details.hazards.iter_mut().for_each(|hazards| hazards.restore(trees));
    }

    fn from_parts(ensemble: Ensemble, details: Details) -> std::result::Result<Self, &'static str> {
        let (n_rows, n_features) = (ensemble.header.n_rows, ensemble.header.schema.n_columns);
        let forest = CompetingRisksForest::from_parts(ensemble, details.forest.clone())?;
        let (n_times, n_causes) = (forest.unique_times().len(), forest.causes().len());
        let has_each = |scores: &CompetingOobScores| {
            [scores.concordances.len(), scores.briers.len()] == [n_causes; 2]
        };
        if details.hazards.len() != n_causes
            || !details.hazards.iter().all(|own| own.is_valid(n_rows, n_features, n_times))
            || !(0.0..=1.0).contains(&details.weight)
            || !details.oob_scores.as_ref().is_none_or(has_each)
        {
            return Err("the other parts do not match the forest");
        }
        Ok(Self { forest, details })
    }
}
