//! The best division of some rows over all columns, and how much its search has flattered it.

use serde::{Deserialize, Serialize};

use super::analysis::Analysis;
use super::columns::{ColumnTests, n_levels};
use super::hybrid::Offsets;
use super::null_model::NullModel;
use super::screen::{screen, tested};
use super::{Screened, TestOptions, Variance};
use crate::data::Table;
use crate::error::{Error, Result};
use crate::parallel;
use crate::rng::{Rng, derive};
use crate::stats::distribution::{last_where, log_two_sided, two_sided_quantile};
use crate::stats::linear::{add_multiple, dot};
use crate::study::select;

/// Rows without a value go with the larger side, unless their statistic against it is beyond this.
const CLEARLY_UNLIKE: f64 = 2.5;

/// The column with the smallest p-value.
#[derive(Clone)]
pub(in crate::analyses) struct Candidate {
    pub feature: usize,
    pub found: Screened,
    /// It allows for the columns too, by Šidák's formula.
    pub log_pvalue: f64,
}

/// Which values go to the second side of a division.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(in crate::analyses) struct Rule {
    pub feature: usize,
    /// Values above it, unless the rule has levels.
    pub threshold: f64,
    /// For an unordered column, whether each level does.
    pub levels: Vec<bool>,
    pub missing: bool,
}

impl Rule {
    pub fn is_second(&self, value: f64) -> bool {
        if value.is_nan() {
            return self.missing;
        }
        self.levels.get(value as usize).copied().unwrap_or(value > self.threshold)
    }
}

/// A division with its evidence. Its vectors are by position among the rows that were divided.
pub(in crate::analyses) struct Division {
    pub rule: Rule,
    /// Each row's part of the statistic, which is positive if the second side is higher.
    pub parts: Vec<f64>,
    /// Each row's share of the statistic's information, with the sign of its side.
    pub shares: Vec<f64>,
    /// Those of the statistic's true mean.
    pub offsets: Offsets,
    /// The share of the difference between the sides that is believed.
    pub shrinkage: f64,
    /// The cutpoints of the half-samples that chose the same column.
    pub resampled_cuts: Vec<f64>,
}

pub(in crate::analyses) struct Divider<'a> {
    pub x: &'a Table<'a>,
    pub analysis: &'a Analysis<'a>,
    /// The same for half-samples, whose groups may be half as large.
    pub of_halves: &'a Analysis<'a>,
    pub alpha: f64,
    pub level: f64,
    pub n_resamples: usize,
}

impl<'a> Divider<'a> {
    pub fn best(&self, rows: &[u32]) -> Result<Option<Candidate>> {
        Ok(smallest(screen(self.x, self.analysis.within(rows.into())?)?))
    }

    fn best_roughly(&self, rows: Vec<u32>) -> Result<Option<Candidate>> {
        let mut analysis = match self.of_halves.within(rows) {
            Err(Error::NoEvents) => return Ok(None),
            found => found?.among(self.x.n_columns()),
        };
        analysis.peers.is_rough = true;
        let permuted = analysis.permuted(|_| true)?;
        match ColumnTests::new(self.x, &analysis, permuted.as_ref())?.run() {
            Err(Error::NotEstimable(_)) => Ok(None),
            results => Ok(smallest(results?)),
        }
    }

    /// It is `None` if the rows have no model.
    pub fn divide(
        &self,
        rows: &[u32],
        candidate: &Candidate,
        seed: u64,
    ) -> Result<Option<Division>> {
        let analysis = self.analysis.within(rows.into())?;
        let values = self.x.values(candidate.feature);
        let (x, levels) = (select(&values, rows), n_levels(self.x, candidate.feature));
        let mut method = analysis.method(false);
        if candidate.found.variance == Variance::Robust {
            method.0 = Variance::Robust;
        }
        // The model is of all the rows, so those without a value get a typical one in a treatment's model.
        let typical = if levels.is_some() { -1.0 } else { candidate.found.cutpoint };
        let filled =
            Vec::from_iter(values.iter().map(|&own| if own.is_nan() { typical } else { own }));
        let Some(model) = analysis.model_for((&filled, levels.is_some()), method)? else {
            return Ok(None);
        };
        let Some(rule) = rule(&model, (&x, levels), candidate, model.options, |_| true) else {
            return Ok(None);
        };
        let (parts, shares, z) = evidence(&model, &x, &rule);

        let resample = |index: usize| {
            let mut clusters = Vec::from_iter((0..model.study.n_clusters).map(|own| own % 2 == 0));
            Rng::new(derive(seed, index as u64 / 2)).shuffle(&mut clusters);
            let is_in =
                |at: usize| clusters[model.study.cluster(at) as usize] == index.is_multiple_of(2);
            let half = (0..rows.len()).filter(|&at| is_in(at)).map(|at| rows[at]).collect();
            let Some(other) = self.best_roughly(half)? else { return Ok(None) };
            let x = select(&self.x.values(other.feature), rows);
            let column = (&x[..], n_levels(self.x, other.feature));
            let Some(rule) = self::rule(&model, column, &other, self.of_halves.options, is_in)
            else {
                return Ok(None);
            };
            // The two halves differ by an error as large as that of all rows, and only one was searched.
            let (parts, mut sums) = (evidence(&model, &x, &rule).0, [0.0; 2]);
            parts.iter().enumerate().for_each(|(at, part)| sums[usize::from(is_in(at))] += part);
            let totals = model.study.cluster_totals(parts);
            let optimism = sums[1].signum() * (sums[1] - sums[0]) / dot(&totals, &totals).sqrt();
            Ok(Some((other.feature, other.found.cutpoint, optimism))
                .filter(|own| own.2.is_finite()))
        };
        let resampled =
            Vec::from_iter(parallel::map(0..self.n_resamples, resample)?.into_iter().flatten());
        let optimism =
            resampled.iter().map(|own| own.2).sum::<f64>() / resampled.len().max(1) as f64;
        let margin = libm::log(self.alpha) - candidate.log_pvalue;
        let [lower, median, upper] = self.offsets(z.abs(), margin, optimism.max(0.0));
        let offsets = if z < 0.0 { [-upper, -median, -lower] } else { [lower, median, upper] };
        // The median alone would undo a split that is barely significant, and so err more often than it need.
        let believed = 1.0 + (median - optimism.clamp(0.0, z.abs())) / (2.0 * z.abs());
        let shrinkage = believed.clamp(0.0, 1.0).max(0.0);
        let resampled_cuts =
            resampled.iter().filter(|own| own.0 == candidate.feature).map(|own| own.1).collect();
        Ok(Some(Division { rule, parts, shares, offsets, shrinkage, resampled_cuts }))
    }

    /// The offsets of the mean of a positive statistic, whose log p-value passed by this `margin`.
    ///
    /// A weak statistic is too large because it had to be significant, so it is taken as a truncated normal
    /// variable. A strong one is too large by the `optimism` of having beaten its rivals. Each value takes the
    /// larger correction, which ends where the sides do not differ.
    fn offsets(&self, z: f64, margin: f64, optimism: f64) -> Offsets {
        let least = (z * z - 2.0 * margin).max(0.0).sqrt();
        let log_tail = |deviate: f64| match log_two_sided(deviate.abs()) - std::f64::consts::LN_2 {
            upper if deviate >= 0.0 => upper,
            lower => libm::log1p(-libm::exp(lower)),
        };
        let mean = |chance: f64| {
            last_where(0.0, z, |mean| {
                log_tail(z - mean) - log_tail(least - mean) < libm::log(chance)
            })
        };
        let quantile = two_sided_quantile(1.0 - self.level);
        let lower = mean((1.0 - self.level) / 2.0).min(z - optimism - quantile);
        let median = mean(0.5).min(z - optimism);
        [lower.max(0.0) - z, median.max(0.0) - z, (quantile - optimism).max(quantile / 2.0)]
    }
}

fn smallest(results: Vec<Option<Screened>>) -> Option<Candidate> {
    let n_tested = results.iter().flatten().count() as f64;
    let (feature, found) =
        tested(results).min_by(|a, b| a.1.log_pvalue.total_cmp(&b.1.log_pvalue))?;
    let log_pvalue = match found.pvalue {
        ..1e-100 => found.log_pvalue + libm::log(n_tested),
        pvalue => libm::log(-libm::expm1(n_tested * libm::log1p(-pvalue))),
    };
    Some(Candidate { feature, found, log_pvalue })
}

/// The rule of a candidate that was found in the positions that it `includes`. Levels are put in the order
/// of their mean residuals, and cut where they differ most.
fn rule(
    model: &NullModel,
    (x, n_levels): (&[f64], Option<usize>),
    candidate: &Candidate,
    options: &TestOptions,
    includes: impl Fn(usize) -> bool,
) -> Option<Rule> {
    let (feature, cutpoint) = (candidate.feature, candidate.found.cutpoint);
    let code = |value: f64| match n_levels {
        _ if value.is_nan() => n_levels.unwrap_or(2),
        Some(_) => value as usize,
        None => usize::from(value > cutpoint),
    };
    // Per level or side, and then for the missing: the rows, their residuals, exposures and squared residuals.
    let mut totals = vec![[0.0; 4]; n_levels.unwrap_or(2) + 1];
    for at in (0..x.len()).filter(|&at| includes(at)) {
        let residual = model.residuals[at];
        let own = [1.0, residual, model.exposures[at], residual * residual];
        add_multiple(&mut totals[code(x[at])], 1.0, &own);
    }
    let Some(n_levels) = n_levels else {
        let (larger, mean) =
            (usize::from(totals[1][0] > totals[0][0]), |at: usize| totals[at][1] / totals[at][2]);
        let dispersion = totals.iter().map(|own| own[3]).sum::<f64>()
            / totals.iter().map(|own| own[2]).sum::<f64>();
        let gap = |side: usize| {
            (mean(2) - mean(side)).abs()
                / (dispersion * (1.0 / totals[2][2] + 1.0 / totals[side][2])).sqrt()
        };
        let is_unlike = gap(larger) > CLEARLY_UNLIKE && gap(1 - larger) < gap(larger);
        let missing = (larger == 1) != is_unlike;
        return Some(Rule { feature, threshold: cutpoint, levels: Vec::new(), missing });
    };
    let mut order = Vec::from_iter((0..=n_levels).filter(|&level| totals[level][0] > 0.0));
    order.sort_by(|&a, &b| (totals[a][1] / totals[a][0]).total_cmp(&(totals[b][1] / totals[b][0])));
    let sum = |levels: &[usize]| {
        [0, 1, 2].map(|at| levels.iter().map(|&level| totals[level][at]).sum::<f64>())
    };
    let [n, residual, exposure] = sum(&order);
    let strength = |n_first: usize| {
        let [size, own, part] = sum(&order[..n_first]);
        let strength = (own - residual * part / exposure).powi(2) / (part * (exposure - part));
        options.margins(n as u32).admit(size as u32, n as u32).then_some((strength, n_first, size))
    };
    let (_, n_first, size) = (1..order.len())
        .filter_map(strength)
        .filter(|own| own.0.is_finite())
        .max_by(|a, b| a.0.total_cmp(&b.0))?;
    // A level without rows goes with the larger side.
    let mut levels = vec![size < n / 2.0; n_levels + 1];
    order.iter().enumerate().for_each(|(rank, &level)| levels[level] = rank >= n_first);
    Some(Rule { feature, threshold: 0.0, missing: levels.pop()?, levels })
}

/// [`Division::parts`] and [`Division::shares`], and the statistic.
fn evidence(model: &NullModel, x: &[f64], rule: &Rule) -> (Vec<f64>, Vec<f64>, f64) {
    let contrast = model.contrast(x, |value| rule.is_second(value));
    let (informed, mut parts, mut shares) =
        (model.informed_beyond_terms(&contrast), vec![], vec![]);
    for ((own, exposure), residual) in informed.iter().zip(&model.exposures).zip(&model.residuals) {
        let left = own / exposure.max(f64::MIN_POSITIVE);
        parts.push(left * residual);
        shares.push(own * left.abs() / contrast.information);
    }
    (parts, shares, contrast.shares.score / model.variance_of(&contrast).sqrt())
}
