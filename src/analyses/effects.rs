//! The three questions of a treatment: its average effect, whether that varies, and whether it can be predicted.

use std::hash::Hash;

use super::TestOptions;
use super::cutpoint::{Variance, maxstat_screen_numeric};
use crate::data::Table;
use crate::error::{Result, require, require_same_rows};
use crate::forest::{Estimator, HasTrees};
use crate::models::{NumericOutcome, TreatmentEffectForest, precisions};
use crate::options::{Scores, Weighting};
use crate::rng::Rng;
use crate::stats::distribution::{
    log_chi_squared_tail, log_student_tails, student_quantile, student_widening,
};
use crate::stats::linear::{Dense, dot, products};
use crate::study::{
    COLLINEAR, Doubt, Influences, Sampling, Study, Units, n_labels, numbered, select, weight_of,
    weighted_mean,
};
use libm::exp;

/// With fewer rows in an arm of a group, its interval is unreliable.
const FEWEST_PER_ARM: usize = 15;
const MOST_GROUPS: usize = 100;

/// The treatment's average effect in some rows.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct AverageEffect {
    /// The number of those rows.
    pub n_rows: usize,
    /// It is NaN unless they include both arms.
    pub estimate: f64,
    /// Its standard error.
    pub std: f64,
    /// Its confidence interval.
    pub interval: (f64, f64),
    /// The p-value of no effect on average.
    pub pvalue: f64,
}

impl AverageEffect {
    fn new(n_rows: usize, estimate: f64, std: f64, freedom: f64, level: f64) -> Self {
        let reach = student_quantile(1.0 - level, freedom) * std;
        let statistic = Some((estimate / std).abs()).filter(|own| own.is_finite());
        let pvalue = statistic.map_or(f64::NAN, |own| exp(log_student_tails(own, freedom)));
        Self { n_rows, estimate, std, interval: (estimate - reach, estimate + reach), pvalue }
    }
}

/// The average effect in each of some groups.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct GroupEffects {
    /// One for each group.
    pub groups: Vec<AverageEffect>,
    /// The p-value of the test that the groups have one effect. It is NaN unless two can be compared.
    pub pvalue: f64,
    /// What is doubtful in the groups.
    pub doubts: Vec<Doubt>,
}

/// The result of [`TreatmentEffectForest::heterogeneity`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Heterogeneity {
    /// The test of each feature, or `None` if it has no cut. Its `effect` is the difference between the
    /// treatment's effects above and below the cut, which the search exaggerates.
    pub features: Vec<Option<super::Screened>>,
    /// The p-value of the test that the effect varies with any feature, by Simes's rule.
    pub overall_pvalue: f64,
}

impl TreatmentEffectForest {
    /// The average effect in the training rows' population, with an interval at this `level`.
    ///
    /// # Errors
    /// If the level is not between 0 and 1.
    pub fn average_effect(&self, level: f64) -> Result<AverageEffect> {
        Ok(self.average_effect_by(vec![0; self.details().scores.len()], level)?.groups.remove(0))
    }

    /// The same in groups, in the order in which their labels first appear. The groups must not have been
    /// chosen by the outcomes.
    ///
    /// # Errors
    /// If there is not a label for each training row, or they make more than 100 groups.
    pub fn average_effect_by(
        &self,
        labels: impl IntoIterator<Item = impl Hash + Eq>,
        level: f64,
    ) -> Result<GroupEffects> {
        let (groups, n_rows) = (numbered(labels), self.details().scores.len());
        require_same_rows(("the training data", n_rows), ("by", groups.len()))?;
        let (study, n_groups) = (self.study()?, n_labels(&groups));
        let expected =
            format_args!("at most {MOST_GROUPS} labels; cut a number into a few groups first");
        require(n_groups <= MOST_GROUPS, "by", format_args!("{n_groups} labels"), expected)?;
        self.in_groups(&study, (&select(&groups, &study.rows), n_groups), level)
    }

    /// Tests whether the effect varies with each feature of the training data `x`.
    ///
    /// # Errors
    /// If `x` is not the training data.
    pub fn heterogeneity(&self, x: &Table) -> Result<Heterogeneity> {
        let (details, sampling) = (self.details(), self.sampling());
        let (x, mut weights) =
            (self.training_table(x)?.to_table()?, precisions(&details.propensities));
        if let Some(own) =
            sampling.estimation_weights(Weighting::Estimate).or(sampling.weights.clone())
        {
            weights = products(&weights, &own);
        }
        // The scores' variances are unequal, so only their values can be tested, and only robustly.
        let options = TestOptions::default().scores(Scores::Values).variance(Variance::Robust);
        let options = options.sampling(sampling.clone().weights(weights));
        let features =
            maxstat_screen_numeric(&x, &NumericOutcome::new(&details.scores[..])?, &options)?;
        let overall_pvalue = features.iter().flatten().map(|own| own.fdr).fold(f64::NAN, f64::min);
        Ok(Heterogeneity { features, overall_pvalue })
    }

    /// The average effect in `n_groups` equal groups of the training data `x`, from the lowest predicted effect
    /// to the highest. The p-value is one-sided, for a rise of the effect with its prediction.
    ///
    /// The rows are dealt into five folds, and each is ranked by a model of the earlier ones alone (Wager 2024).
    /// So the first fold is in no group, and the ranking is somewhat poorer than the whole model's.
    ///
    /// # Errors
    /// If `x` is not the training data, or there are too few rows for so many groups.
    pub fn effect_by_benefit(
        &self,
        x: &Table,
        n_groups: usize,
        level: f64,
    ) -> Result<GroupEffects> {
        let (sampling, details) = (self.sampling(), self.details());
        let most = (self.study()?.len() / 10).clamp(2, MOST_GROUPS);
        let expected = format_args!("from 2 to {most}");
        require((2..=most).contains(&n_groups), "n_groups", n_groups, expected)?;
        let (mut rows, mut groups, mut parts) = (Vec::new(), Vec::new(), Vec::new());
        let (precisions, folds) = (precisions(&details.propensities), self.predict_in_turn(x)?);
        for (own, predicted) in folds {
            let weights =
                Vec::from_iter(own.iter().map(|&row| weight_of(sampling.weights.as_deref(), row)));
            groups.extend(equal_groups(&predicted, &weights, n_groups, self.options().seed));
            let weights = products(&weights, &select(&precisions, &own));
            let centred = |values: &[f64]| {
                let mean = dot(values, &weights) / weights.iter().sum::<f64>();
                Vec::from_iter(values.iter().map(|value| value - mean))
            };
            let scores = centred(&select(&details.scores, &own));
            parts.extend(products(&products(&centred(&predicted), &scores), &weights));
            rows.extend(own);
        }
        let (study, total) = (sampling.study(rows), parts.iter().sum::<f64>());
        let totals = self.units(&study).influences(&study.rows, parts);
        let statistic = Some(total / totals.std()).filter(|own| own.is_finite()).unwrap_or(0.0);
        let freedom = study.effective_clusters().max(3.0) - 1.0;
        let tail = exp(log_student_tails(statistic.abs(), freedom)) / 2.0;
        let pvalue = if statistic > 0.0 { tail } else { 1.0 - tail };
        Ok(GroupEffects { pvalue, ..self.in_groups(&study, (&groups, n_groups), level)? })
    }

    fn sampling(&self) -> &Sampling {
        &self.ensemble().sampling
    }

    fn study(&self) -> Result<Study> {
        Ok(self.sampling().study(self.sampling().included(self.details().scores.len())?))
    }

    fn units(&self, study: &Study) -> Units {
        Units::new(None, self.sampling().clusters.as_deref(), &study.rows)
    }

    /// `groups` are by position in the study.
    fn in_groups(
        &self,
        study: &Study,
        (groups, n_groups): (&[u32], usize),
        level: f64,
    ) -> Result<GroupEffects> {
        require(0.0 < level && level < 1.0, "level", level, "in (0, 1)")?;
        let (details, units) = (self.details(), self.units(study));
        let (mut found, mut compared, mut n_small) = (Vec::new(), Vec::new(), 0);
        let mut few_clusters = None;
        for group in 0..n_groups as u32 {
            let is_member = Vec::from_iter(groups.iter().map(|&own| f64::from(own == group)));
            let members = study.rows.iter().zip(groups).filter(|own| *own.1 == group);
            let rows = Vec::from_iter(members.map(|own| *own.0));
            let n_treated = rows.iter().filter(|&&row| details.is_treated[row as usize]).count();
            let smaller = n_treated.min(rows.len() - n_treated);
            let score = |at: usize| details.scores[study.rows[at] as usize];
            let (mean, of_rows) = weighted_mean(&study.weighted(&is_member), score);
            let influences = units.influences(&study.rows, of_rows);
            let (estimate, std) =
                if smaller > 0 { (mean, influences.std()) } else { (f64::NAN, f64::NAN) };
            found.push(AverageEffect::new(rows.len(), estimate, std, influences.freedom(), level));
            compared.extend((std > 0.0).then_some((estimate, influences)));
            n_small += usize::from(smaller < FEWEST_PER_ARM);
            if few_clusters.is_none() && !rows.is_empty() {
                few_clusters = self.sampling().few_clusters(&rows, "merge the smallest groups");
            }
        }
        let small =
            (n_small > 0).then_some(Doubt::SmallArms { n_groups: n_small, fewest: FEWEST_PER_ARM });
        let doubts = few_clusters.into_iter().chain(small).filter(|_| n_groups > 1).collect();
        Ok(GroupEffects { groups: found, pvalue: pvalue_of_equality(&compared)?, doubts })
    }
}

/// The group of each value, when they are cut into groups of equal weight. Ties are broken at random.
fn equal_groups(values: &[f64], weights: &[f64], n_groups: usize, seed: u64) -> Vec<u32> {
    let (mut order, mut groups) = (Vec::from_iter(0..values.len()), vec![0; values.len()]);
    Rng::new(seed).shuffle(&mut order);
    order.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
    let (total, mut below) = (weights.iter().sum::<f64>(), 0.0);
    for at in order {
        groups[at] = (((below + weights[at] / 2.0) / total * n_groups as f64) as u32)
            .min(n_groups as u32 - 1);
        below += weights[at];
    }
    groups
}

/// Wald's test. Its statistic is scaled down for the uncertainty of the variances, as a t is to a normal one.
fn pvalue_of_equality(estimates: &[(f64, Influences)]) -> Result<f64> {
    let [(first, of_first), others @ ..] = estimates else { return Ok(f64::NAN) };
    let gaps = Vec::from_iter(others.iter().map(|own| own.1.minus(of_first, true)));
    let covariance = Dense::symmetric(gaps.len(), |a, b| gaps[a].covariance(&gaps[b]));
    let factor = covariance.factor(COLLINEAR)?;
    if factor.rank() == 0 {
        return Ok(f64::NAN);
    }
    let whitened = factor.solve_lower(others.iter().map(|own| own.0 - first).collect());
    let freedom = gaps.iter().map(Influences::freedom).fold(f64::INFINITY, f64::min);
    let statistic = dot(&whitened, &whitened) / student_widening(0.95, freedom).powi(2);
    Ok(exp(log_chi_squared_tail(statistic, factor.rank() as f64)))
}
