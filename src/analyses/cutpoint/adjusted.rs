//! The score test of every cut of a covariate, or of its levels, against a null model.

use super::comparison::Comparison;
use super::null_model::{Contrast, NullModel, Shares};
use super::profile::{Profile, count_cuts_of_levels, count_genotypes, evenly};
use super::{Screened, Variance};
use crate::error::Result;
use crate::regression::{Family, Group};
use crate::stats::cuts::{Margins, MinProp};
use crate::stats::distribution::log_chi_squared_tail;
use crate::stats::linear::dot;
use crate::stats::ranks::order_of;
use crate::study::{n_labels, numbered};
use crate::{job, memory};

/// A robust variance takes a pass over the rows for each cut. So the cuts are thinned to about this
/// many rows times cuts, but never to fewer than `FEWEST_THINNED`.
const ROBUST_WORK: usize = 4_000_000;
const FEWEST_THINNED: usize = 100;
/// A moderate p-value gets this share of the correction for skewness, which keeps a test with few events
/// below its level in `benches/constants.py`. Without it, a linear adjustment exceeds the level.
const NEAR_SHARE: f64 = 0.5;

/// A profile, and what a model knows of each of its cuts.
pub(super) struct Adjusted {
    pub profile: Profile,
    /// 1 − ρ² for each pair of neighbouring cuts, ρ being the correlation of their statistics.
    pub gaps: Vec<f64>,
    pub groups: Vec<LowerGroup>,
}

impl Adjusted {
    /// The statistics with their signs: positive if the upper group has the higher outcome or hazard.
    pub fn signed(&self) -> Vec<f64> {
        let cuts = self.profile.statistics.iter().zip(&self.groups);
        cuts.map(|(z, group)| z.copysign(group.by_model())).collect()
    }
}

/// The lower group of a cut.
#[derive(Clone)]
pub(super) struct LowerGroup {
    pub cutpoint: f64,
    pub size: u32,
    pub shares: Shares,
    pub information: f64,
    pub variance: f64,
    /// The variance on which correlations rest, and the covariance with the cut before.
    pub spread: [f64; 2],
    /// The excess kurtosis that the statistic has if few clusters get random signs; otherwise 0.
    pub kurtosis: f64,
}

impl LowerGroup {
    /// Its signed statistic with the model's variance, were the dispersion 1.
    pub fn by_model(&self) -> f64 {
        -self.shares.score / self.information.sqrt()
    }
}

/// The cuts of a covariate that are to be tested.
pub(super) struct Candidates {
    /// The positions by value. It is empty for genotypes.
    pub order: Vec<(f64, u32)>,
    /// Each cutpoint, with the size of its lower group.
    pub cuts: Vec<(f64, u32)>,
    pub n_observed: u32,
}

impl NullModel<'_> {
    pub fn candidates(&self, x: &[f64]) -> Candidates {
        let (mut order, mut cuts, mut n) = (Vec::new(), Vec::new(), 0);
        if let Some(counts) = count_genotypes(x) {
            for (count, value) in counts.into_iter().zip(0u8..).filter(|(count, _)| *count > 0) {
                n += count;
                cuts.push((f64::from(value), n));
            }
        } else {
            order = order_of(x);
            for tie in order.chunk_by(|a, b| a.0 == b.0) {
                n += tie.len() as u32;
                cuts.push((tie[tie.len() - 1].0, n));
            }
        }
        let margins = self.options.margins(n);
        cuts.retain(|&(_, size)| margins.admit(size, n));
        if self.variance == Variance::Robust {
            let kept = evenly(cuts.len(), FEWEST_THINNED.max(ROBUST_WORK / x.len()));
            cuts = kept.map(|index| cuts[index]).collect();
        }
        Candidates { order, cuts, n_observed: n }
    }

    /// `x` is by position. Only genotypes may be missing, and those rows get a term of their own.
    pub fn profile(&self, x: &[f64]) -> Result<Option<Adjusted>> {
        let Candidates { order, cuts, n_observed } = self.candidates(x);
        let groups = if order.is_empty() || self.variance == Variance::Robust {
            self.test_each(x, n_observed as usize, &cuts)?
        } else {
            self.sweep(&order, &cuts)
        };
        Ok(self.profile_of(groups, n_observed))
    }

    /// Whether the rows that lack the genotype `x` must be left out of the fit.
    pub fn must_leave_out_missing(&self, x: &[f64]) -> bool {
        let missing = self.contrast(x, f64::is_nan);
        let explained = |cutpoint: f64| {
            let lower = self.contrast(x, |value| value <= cutpoint);
            dot(&lower.loadings, &lower.loadings) / lower.information
        };
        self.missing_calls_matter(missing.shares.score, missing.information, || {
            explained(0.0).max(explained(1.0))
        })
    }

    /// The profile of those of these groups that can be tested. They are of `n` rows.
    pub fn profile_of(&self, mut groups: Vec<LowerGroup>, n: u32) -> Option<Adjusted> {
        // `previous` is the spread of the cut before, or 0 if that could not be tested.
        let (mut profile, mut gaps, mut previous) = (Profile::default(), Vec::new(), 0.0);
        for cut in &groups {
            if !self.can_test(cut.information) {
                previous = 0.0;
                continue;
            }
            let mut z = cut.shares.score.abs() / cut.variance.sqrt();
            if self.is_lopsided(cut.size, n) {
                z = self.skew.deviate(z, cut.information / self.exposure);
            }
            let [own, shared] = cut.spread;
            if !profile.sizes.is_empty() {
                let both = previous * own;
                gaps.push(if both > 0.0 { (1.0 - shared * shared / both).max(0.0) } else { 1.0 });
            }
            profile.push(cut.cutpoint, z, cut.size);
            previous = own;
        }
        groups.retain(|cut| self.can_test(cut.information));
        let mut profile = profile.finish()?;
        if self.cuts_by_model() {
            let size = |cut: &usize| groups[*cut].by_model().abs();
            profile.best = (0..groups.len()).rev().max_by(|a, b| size(a).total_cmp(&size(b)))?;
        }
        profile.comparison = self.comparison(&groups[profile.best]);
        Some(Adjusted { profile, gaps, groups })
    }

    /// The comparison at one cut of `x`, which is by position.
    pub fn comparison_at(&self, x: &[f64], cutpoint: f64) -> Result<Option<Comparison>> {
        let count =
            |is_counted: &dyn Fn(f64) -> bool| x.iter().filter(|&&own| is_counted(own)).count();
        let (n, size) = (count(&|value| !value.is_nan()), count(&|value| value <= cutpoint));
        let groups = self.test_each(x, n, &[(cutpoint, size as u32)])?;
        Ok(self.profile_of(groups, n as u32).map(|own| own.profile.comparison))
    }

    fn comparison(&self, group: &LowerGroup) -> Comparison {
        let Shares { score, effect_score, exposure } = group.shares;
        let (information, share) = (group.information, 1.0 - exposure / self.exposure);
        let effect = self.measure.effect(-effect_score, information, share, self.exposure);
        Comparison { is_higher: score < 0.0, effect }
    }

    /// Whether the model's statistic places the cut. The clusters' scores hold the signal itself, so a
    /// robust statistic levels off, and its maximum drifts to where the clusters are most alike. For
    /// numbers it drifts to where their spread is small.
    pub fn cuts_by_model(&self) -> bool {
        let is_linear = self.fitted.likelihood.data.family == Family::Linear;
        self.variance == Variance::Robust && (is_linear || self.study.n_clusters < self.study.len())
    }

    /// Whether a cut's own statistic is corrected for skewness.
    fn is_lopsided(&self, size: u32, n: u32) -> bool {
        self.options.pvalue.corrects_skewness(self.options.minprop.into())
            && !Margins::new(n, MinProp::CONVENTIONAL, 1).admit(size, n)
    }

    /// Takes a pass over the rows for each cut.
    fn test_each(
        &self,
        x: &[f64],
        n_observed: usize,
        cuts: &[(f64, u32)],
    ) -> Result<Vec<LowerGroup>> {
        let missing = (n_observed < x.len()).then(|| self.contrast(x, f64::is_nan));
        let missing = missing.filter(|missing| self.can_test(missing.information));
        let (mut groups, mut previous) = (Vec::new(), None::<Contrast>);
        for &(cutpoint, size) in cuts {
            job::checkpoint()?;
            let mut lower = self.contrast(x, |value| value <= cutpoint);
            if let Some(missing) = &missing {
                lower.take_out(missing);
                lower.shares.exposure /= 1.0 - missing.shares.exposure / self.exposure;
            }
            let with = |other: &Contrast| self.covariance(&lower, other);
            groups.push(LowerGroup {
                cutpoint,
                size,
                shares: lower.shares,
                information: lower.information,
                variance: self.variance_of(&lower),
                spread: [self.spread(&lower), previous.as_ref().map_or(0.0, with)],
                kurtosis: self.kurtosis(&lower.cluster_scores),
            });
            previous = Some(lower);
        }
        Ok(groups)
    }

    /// `scores` are those of the clusters.
    pub fn kurtosis(&self, scores: &[f64]) -> f64 {
        if !self.has_few_clusters {
            return 0.0;
        }
        let total = dot(scores, scores).max(f64::MIN_POSITIVE);
        -2.0 * scores.iter().map(|score| (score * score / total).powi(2)).sum::<f64>()
    }

    /// The covariance of two scores, but for a constant factor.
    fn covariance(&self, first: &Contrast, second: &Contrast) -> f64 {
        match self.variance {
            Variance::Robust => dot(&first.cluster_scores, &second.cluster_scores),
            _ => first.information_with(second),
        }
    }

    /// A score's covariance with itself.
    fn spread(&self, contrast: &Contrast) -> f64 {
        match self.variance {
            Variance::Robust => self.covariance(contrast, contrast),
            _ => contrast.information,
        }
    }

    /// Moves the rows to the lower group one by one, which gives the model's variance at all cuts.
    fn sweep(&self, order: &[(f64, u32)], cuts: &[(f64, u32)]) -> Vec<LowerGroup> {
        let (directions, mut groups) = (&self.directions, Vec::with_capacity(cuts.len()));
        let (mut lower, mut shares, mut start) =
            (Group::new(&self.fitted.likelihood), Shares::default(), 0);
        let (mut loadings, mut before) = (vec![0.0; directions.len()], vec![0.0; directions.len()]);
        for &(cutpoint, size) in cuts {
            let rows = order[start..size as usize].iter().map(|&(_, row)| row as usize);
            let mut shared = lower.information;
            shared += rows.clone().skip(1).map(|row| lower.information_with(row)).sum::<f64>();
            before.copy_from_slice(&loadings);
            for (index, row) in rows.enumerate() {
                let with_lower = lower.add(row);
                shared += if index == 0 { with_lower } else { 0.0 };
                shares.score += self.residuals[row];
                shares.effect_score += self.effect_residuals[row];
                shares.exposure += self.exposures[row];
                loadings.iter_mut().zip(directions).for_each(|(sum, term)| *sum += term[row]);
            }
            let information = lower.information - dot(&loadings, &loadings);
            let (variance, kurtosis) = (self.dispersion * information, 0.0);
            let spread = [information, shared - dot(&before, &loadings)];
            let group =
                LowerGroup { cutpoint, size, shares, information, variance, spread, kurtosis };
            groups.push(group);
            start = size as usize;
        }
        groups
    }

    pub fn log_pvalue(&self, adjusted: &Adjusted) -> f64 {
        let Profile { statistic, ref sizes, .. } = adjusted.profile;
        // A single cut keeps the usual score test.
        let (near, shrinkage) =
            if sizes.len() == 1 { (0.0, 1.0) } else { (NEAR_SHARE, self.shrinkage_by_clusters) };
        let b = lightened(statistic / shrinkage.sqrt(), &adjusted.groups);
        let normal = self.formula.log_pvalue_of_gaps(b, &adjusted.gaps);
        self.skew.log_pvalue(b, normal, near, sizes.len(), |cut| {
            let is_corrected = self.is_lopsided(sizes[cut], self.study.len() as u32);
            (!is_corrected).then(|| adjusted.groups[cut].information / self.exposure)
        })
    }

    /// The correlation of each cut's statistic with that of the one at `index`. No `x` is missing.
    pub fn correlations(&self, x: &[f64], adjusted: &Adjusted, index: usize) -> Result<Vec<f64>> {
        let cutpoints = &adjusted.profile.cutpoints;
        let chosen = self.contrast(x, |value| value <= cutpoints[index]);
        if self.variance == Variance::Robust && !self.cuts_by_model() {
            let spread = self.spread(&chosen);
            let with_chosen = |&cutpoint: &f64| {
                job::checkpoint()?;
                let lower = self.contrast(x, |value| value <= cutpoint);
                let both = (spread * self.spread(&lower)).max(f64::MIN_POSITIVE);
                Ok(self.covariance(&lower, &chosen) / both.sqrt())
            };
            return cutpoints.iter().map(with_chosen).collect();
        }
        let (mut parts, mut shared) = (vec![0.0; cutpoints.len() + 1], 0.0);
        for (value, part) in x.iter().zip(self.informed_beyond_terms(&chosen)) {
            parts[cutpoints.partition_point(|cutpoint| cutpoint < value)] += part;
        }
        let with_chosen = |(part, group): (&f64, &LowerGroup)| {
            shared += part;
            shared / (chosen.information * group.information).sqrt()
        };
        Ok(parts.iter().zip(&adjusted.groups).map(with_chosen).collect())
    }

    /// The test of unordered levels, of which missing is one. `codes` are by position.
    pub fn test_levels(&self, codes: &[f64]) -> Result<Option<Screened>> {
        let codes = numbered(codes.iter().map(|code| (!code.is_nan()).then(|| code.to_bits())));
        let mut levels = vec![(0, 0.0); n_labels(&codes)];
        for (&code, residual) in codes.iter().zip(&self.residuals) {
            let (size, sum) = &mut levels[code as usize];
            (*size, *sum) = (*size + 1, *sum + residual);
        }
        let margins = self.options.margins(codes.len() as u32);
        let n_cuts = count_cuts_of_levels(&mut levels, margins);
        let what = || format!("the test of {} levels", levels.len());
        memory::require(24 * (levels.len() * codes.len()) as u128, what, "merge the rare ones")?;
        let (codes, mut found) = (Vec::from_iter(codes.into_iter().map(f64::from)), Vec::new());
        for level in 1..levels.len() {
            job::checkpoint()?;
            let mut contrast = self.contrast(&codes, |code| code == level as f64);
            found.iter().for_each(|earlier| contrast.take_out(earlier));
            found.extend(self.can_test(contrast.information).then_some(contrast));
        }
        if n_cuts == 0 || found.is_empty() {
            return Ok(None);
        }
        // The χ² is the model's. A robust variance gives it a scale and degrees of freedom that
        // match its mean and variance (Rao and Scott 1984).
        let (mut statistic, mut mean, mut squares) = (0.0, 0.0, 0.0);
        for (index, own) in found.iter().enumerate() {
            let variance = self.variance_of(own) / own.information;
            statistic += own.shares.score.powi(2) / own.information;
            (mean, squares) = (mean + variance, squares + variance * variance);
            for other in &found[..index] {
                let shared = dot(&own.cluster_scores, &other.cluster_scores);
                squares += 2.0 * shared * shared / (own.information * other.information);
            }
        }
        let mut scale = squares / mean;
        if self.variance != Variance::Robust {
            // A level that is followed only briefly counts as one of few rows.
            let mut sizes = vec![0.0; levels.len()];
            for (&code, exposure) in codes.iter().zip(&self.exposures) {
                sizes[code as usize] += exposure / self.exposure * codes.len() as f64;
            }
            let sizes = sizes.iter().map(|size| (size.round() as u32).max(1));
            scale *= self.moments.spread_of_groups(sizes);
        }
        let normal = log_chi_squared_tail(statistic / scale, mean / scale);
        let log_pvalue = self.skew.log_pvalue_of_levels(normal, levels.len());
        let chi_squared = statistic * found.len() as f64 / mean;
        Ok(Some(Screened::new(chi_squared.sqrt(), log_pvalue, n_cuts, self.variance)))
    }
}

/// The normal deviate that is about as unlikely as `b` is at cuts whose groups have negative excess kurtoses,
/// by the expansion of Cornish and Fisher.
fn lightened(b: f64, groups: &[LowerGroup]) -> f64 {
    let kurtosis = groups.iter().map(|group| group.kurtosis).sum::<f64>() / groups.len() as f64;
    b - kurtosis / 24.0 * b * (b * b - 3.0).max(0.0)
}
