//! Rows with their scores, against which covariates are tested in floating point.

use super::{Screened, TestOptions};
use crate::error::Result;
use crate::simd::Width;
use crate::stats::cuts::{Cuts, Margins, MinProp, standardiser, statistic};
use crate::stats::fixed_point::ScoreSink;
use crate::stats::k_sample::k_sample_test;
use crate::stats::moments::Moments;
use crate::stats::pvalue::exact_gauss::{Fast, SharedGauss};
use crate::stats::pvalue::{Formula, PValue, Permutational, exact_gauss, hl};
use crate::tree::Target;

pub(super) struct Cohort<'a> {
    options: &'a TestOptions,
    rows: Vec<u32>,
    scores: Vec<f64>,
    /// `None` if all scores are equal.
    sum_of_squares: Option<f64>,
    /// Given if lopsided cuts are corrected for skewness.
    moments: Option<Moments>,
    shared_gauss: Option<SharedGauss>,
}

/// A covariate's statistic at each of its admissible cuts, of which it has at least one.
#[derive(Default)]
pub(super) struct Profile {
    pub statistic: f64,
    pub cutpoint: f64,
    pub cutpoints: Vec<f64>,
    pub statistics: Vec<f64>,
    sizes: Vec<u32>,
}

impl<'a> Cohort<'a> {
    pub fn new(
        target: &dyn Target,
        includes: impl Fn(usize) -> bool,
        options: &'a TestOptions,
    ) -> Result<Self> {
        let everyone = target.samples().0.iter().copied().zip(target.samples().1.iter().copied());
        let (samples, rows): (Vec<_>, Vec<_>) =
            everyone.filter(|&(_, row)| includes(row as usize)).unzip();
        let mut scores = Vec::new();
        let mut sum_of_squares = target.scorer()(&samples, 0, ScoreSink::Floats(&mut scores));
        if options.pvalue == PValue::Hl {
            hl::require_small_enough(rows.len())?;
            sum_of_squares = sum_of_squares.and_then(|_| hl::round_scores(&mut scores));
        }
        let moments = sum_of_squares
            .filter(|_| options.pvalue.corrects_skewness(options.minprop.into()))
            .map(|_| Moments::of(&scores));
        Ok(Self { options, rows, scores, sum_of_squares, moments, shared_gauss: None })
    }

    /// Lets many covariates share the work of their exact Gauss p-values.
    pub fn share_work(&mut self) {
        let n = self.n_rows() as u32;
        self.shared_gauss =
            Some(SharedGauss::new(n, Margins::new(n, self.options.minprop.into(), 1)));
    }

    pub fn n_rows(&self) -> usize {
        self.rows.len()
    }

    /// `x` is indexed by the user's rows.
    pub fn profile(&self, x: &[f64]) -> Option<Profile> {
        let n = self.n_rows() as u32;
        let standardiser = self.sum_of_squares.map(|squares| standardiser(n, squares))?;
        let margins = Margins::new(n, self.options.minprop.into(), 1);
        let central = Margins::new(n, MinProp::CONVENTIONAL, 1);
        let mut profile = Profile::default();
        let mut consider = |value: f64, size: u32, sum: f64| {
            if margins.admit(size, n) {
                profile.cutpoints.push(value);
                let uncorrected = statistic(sum, size, n, standardiser);
                let moments = self.moments.filter(|_| !central.admit(size, n));
                profile
                    .statistics
                    .push(moments.map_or(uncorrected, |m| m.correct(uncorrected, size, n)));
                profile.sizes.push(size);
            }
        };
        let rows = self.rows.iter().map(|&row| x[row as usize]).zip(&self.scores);
        let (mut size, mut sum) = (0, 0.0);
        if let Some(totals) = totals_by_genotype(rows.clone()) {
            for ((own_size, own_sum), value) in
                totals.into_iter().zip(0u8..).filter(|(own, _)| own.0 > 0)
            {
                (size, sum) = (size + own_size, sum + own_sum);
                consider(f64::from(value), size, sum);
            }
        } else {
            let mut sorted: Vec<_> = rows.collect();
            sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            for pair in sorted.windows(2) {
                (size, sum) = (size + 1, sum + pair[0].1);
                if pair[0].0 != pair[1].0 {
                    consider(pair[0].0, size, sum);
                }
            }
        }
        profile.statistic = profile.statistics.iter().copied().reduce(f64::max)?;
        let first_best =
            profile.statistics.iter().position(|&s| s >= profile.statistic * (1.0 - 1e-12))?;
        profile.cutpoint = profile.cutpoints[first_best];
        Some(profile)
    }

    /// The K-sample test of level codes, if some cut of the levels by mean score is admissible.
    pub fn test_levels(&self, codes: &[f64], n_levels: usize) -> Option<Screened> {
        let mut groups = vec![(0, 0.0); n_levels + 1];
        for (&row, score) in self.rows.iter().zip(&self.scores) {
            let code = codes[row as usize];
            let (size, sum) = &mut groups[if code.is_nan() { n_levels } else { code as usize }];
            (*size, *sum) = (*size + 1, *sum + score);
        }
        groups.retain(|&(size, _)| size > 0);
        groups.sort_by(|a, b| (a.1 / f64::from(a.0)).total_cmp(&(b.1 / f64::from(b.0))));
        let (n, mut left) = (self.n_rows() as u32, 0);
        let margins = Margins::new(n, self.options.minprop.into(), 1);
        let is_cut = |&&(size, _): &&(u32, f64)| {
            left += size;
            margins.admit(left, n)
        };
        let n_cuts = groups.iter().filter(is_cut).count();
        let standardiser = standardiser(n, self.sum_of_squares.filter(|_| n_cuts > 0)?);
        let (chi_squared, log_pvalue) =
            k_sample_test(groups.into_iter(), n, standardiser, self.moments);
        let (statistic, pvalue) = (chi_squared.sqrt(), libm::exp(log_pvalue));
        Some(Screened { statistic, cutpoint: f64::NAN, pvalue, log_pvalue, fdr: f64::NAN, n_cuts })
    }

    pub fn permutational(&self) -> Result<Option<Permutational<'_>>> {
        let TestOptions { pvalue, n_permutations, seed, .. } = *self.options;
        self.sum_of_squares
            .map_or(Ok(None), |_| Permutational::new(pvalue, &self.scores, n_permutations, seed))
    }

    pub fn log_pvalues(
        &self,
        permutational: Option<&Permutational>,
        profiles: &[&Profile],
    ) -> Result<Vec<f64>> {
        let n = self.n_rows() as u32;
        let tests: Vec<_> =
            profiles.iter().map(|p| (p.statistic, Cuts { n, sizes: &p.sizes })).collect();
        match permutational {
            Some(permutational) => permutational.log_pvalues(&tests),
            None if self.options.pvalue == PValue::ExactGauss => {
                let mut shared =
                    self.shared_gauss.as_ref().map(|shared| (shared, Fast::new(Width::best())));
                let log_pvalue = |&(b, cuts)| match &mut shared {
                    Some((shared, fast)) => shared.log_pvalue(b, cuts, fast),
                    None => exact_gauss::log_pvalue(b, cuts),
                };
                tests.iter().map(log_pvalue).collect()
            }
            None => {
                let mut formula =
                    Formula::new(self.options.pvalue, self.options.minprop.into(), Width::best());
                Ok(tests.iter().map(|&(b, cuts)| formula.log_pvalue(b, cuts)).collect())
            }
        }
    }
}

/// The rows and the sum of their scores at 0, 1 and 2, if there is no other value.
fn totals_by_genotype<'a>(rows: impl Iterator<Item = (f64, &'a f64)>) -> Option<[(u32, f64); 3]> {
    // Neighbouring rows would wait for one bin, so there are four copies of each.
    let mut bins = [[(0, 0.0); 4]; 4];
    for (index, (value, score)) in rows.enumerate() {
        let code = usize::from(value > 0.5) + usize::from(value > 1.5);
        if [0.0, 1.0, 2.0][code] != value {
            return None;
        }
        let (size, sum) = &mut bins[index % 4][code];
        (*size, *sum) = (*size + 1, *sum + score);
    }
    let total = |code: usize| {
        bins.iter().fold((0, 0.0), |all, own| (all.0 + own[code].0, all.1 + own[code].1))
    };
    Some([0, 1, 2].map(total))
}
