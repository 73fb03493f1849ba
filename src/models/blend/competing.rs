//! The blend for competing risks, which averages the incidences of its forest and its other parts.

use serde::{Deserialize, Serialize};

use super::shares::{fixed_weight, likely_weight, out_of_bag};
use super::shell::blend_methods;
use crate::curves::{CompetingOobScores, Curves, Reading};
use crate::data::Aligned;
use crate::error::Result;
use crate::events::{Cause, CompetingRisks, Events};
use crate::forest::{Estimator, HasTrees, Pass};
use crate::models::competing::{CompetingDetails, CompetingRisksForest};
use crate::models::competing_methods::competing_methods;
use crate::models::methods::forest_methods;
use crate::models::proportional::{Criterion, CrossFit, Hazards, Mixture};

/// With weights, the forest gets no larger share than would move the mean risk by this much of itself.
const MOST_BIAS: f64 = 0.025;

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
    pub forest: CompetingDetails,
    /// There is an entry for each cause.
    hazards: Vec<Hazards>,
    /// The forest's share.
    weight: f64,
    oob_scores: Option<CompetingOobScores>,
}

forest_methods!(BlendedCompetingRisksForest, CompetingRisks, around_a_forest);
competing_methods!(BlendedCompetingRisksForest);
blend_methods!(BlendedCompetingRisksForest, CompetingRisksForest, CompetingRisks);

impl BlendedCompetingRisksForest {
    /// The labels of the causes. Methods that take a `cause` take its index here.
    pub fn causes(&self) -> &[String] {
        self.forest.causes()
    }

    /// The out-of-bag scores, if [`Options::oob_score`] was set. Each row is predicted by the trees, and by
    /// the other parts, that did not see it.
    pub fn oob_scores(&self) -> Option<&CompetingOobScores> {
        self.details.oob_scores.as_ref()
    }

    fn forest_weight(&self) -> f64 {
        self.details.weight
    }

    fn is_valid(&self) -> bool {
        let Details { hazards, weight, oob_scores, .. } = &self.details;
        hazards.len() == self.causes().len()
            && (0.0..=1.0).contains(weight)
            && oob_scores.as_ref().is_none_or(|scores| scores.has_causes(hazards.len()))
    }

    fn choose_mix(&mut self, x: &Aligned, y: &CompetingRisks) -> Result<()> {
        let best = || out_of_bag(self.ensemble(), x, |pass, rows| self.best_weight(pass, rows, y));
        self.details.weight =
            fixed_weight(self.options()).map_or_else(best, |own| Ok(Some(own)))?.unwrap_or(0.5);
        Ok(())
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
        let outcomes = (0..forest.causes().len()).map(|cause| y.of_cause(cause));
        let (outcomes, sampling) =
            (outcomes.collect::<Result<Vec<_>>>()?, &forest.ensemble().sampling);
        let of_cause = |(cause, own)| {
            CrossFit::new(x, own, y.rivals(Cause::One(cause)), sampling, forest.options())
        };
        let causes = outcomes.iter().enumerate().map(of_cause).collect::<Result<Vec<_>>>()?;
        let hazards = Hazards::fit(&causes, forest.ensemble(), like.map(|like| &like.hazards[..]))?;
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
            Criterion::new(y, &causes, rows, weights.as_deref(), None, forest.leaves.times)?;
        let of = |curves: &dyn Curves, cause: Cause| match criterion.grid() {
            Some(grid) => curves.at(Reading::spared(pass, cause, grid)),
            None => curves.relative_hazards(pass, cause),
        };
        let both = |&cause: &Cause| Ok([of(&forest, cause)?, of(&others, cause)?]);
        let by_cause = causes.iter().map(both).collect::<Result<Vec<_>>>()?;
        // Weights that follow the outcome bias a forest's mean risk, and not that of the other parts.
        let n_times = criterion.grid().filter(|_| weights.is_some()).map(|grid| grid.times.len());
        let bias = |both: &[Vec<f64>; 2]| {
            let Some(n) = n_times else { return [0.0, 1.0] };
            let [forest, others] = both.each_ref().map(|curves| {
                criterion.mean_risk(&|row, curve| curve.extend(&curves[row * n..][..n]))
            });
            [(forest - others).abs(), others]
        };
        let [gap, risk] =
            by_cause.iter().map(bias).fold([0.0; 2], |sum, own| [sum[0] + own[0], sum[1] + own[1]]);
        let likely = likely_weight(0.5, &|least| criterion.evidence_per_unit(least), &|weight| {
            let mixed = |cause: Cause, cell: usize| {
                let [forest, others] = &by_cause[cause.index()];
                weight * forest[cell] + (1.0 - weight) * others[cell]
            };
            criterion.loss(
                &|row, cause| libm::log(mixed(cause, row)),
                &|row, cause, grid, curve| {
                    let n_times = grid.times.len();
                    curve.extend((0..n_times).map(|time| mixed(cause, row * n_times + time)));
                },
            )
        })?;
        Ok(likely.min(MOST_BIAS * risk / gap))
    }
}
