//! An outcome with its study, and the choice between permutations and a model.

use super::null_model::NullModel;
use super::permuted::{Permuted, Verdict};
use super::profile::Profile;
use super::{TestOptions, Variance};
use crate::error::{Error, Result, require_same_rows};
use crate::events::{Outcome, follow_up_scores};
use crate::forest::Response;
use crate::models::NumericOutcome;
use crate::options::Options;
use crate::regression::Modelled;
use crate::simd::Width;
use crate::stats::cuts::MinProp;
use crate::stats::pvalue::Approximation;
use crate::study::{Doubt, Study, select};
use crate::tree::Target;

/// The result of [`maxstat_test`](crate::maxstat_test).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct MaxstatTest {
    /// The largest of `statistics`.
    pub statistic: f64,
    /// Where it is reached: the largest value in the lower group.
    pub cutpoint: f64,
    /// The p-value, corrected for the search over the cuts.
    pub pvalue: f64,
    /// Its log, which does not underflow.
    pub log_pvalue: f64,
    /// Every admissible cutpoint, increasing. With a robust variance and over 2,000 rows they are
    /// thinned, to no fewer than 100.
    pub cutpoints: Vec<f64>,
    /// The absolute standardised statistic at each. Under
    /// [`AUTO_MINPROP`](crate::AUTO_MINPROP), those of lopsided cuts are corrected for skewness.
    pub statistics: Vec<f64>,
    /// The number of rows tested: those that have `x`, a weight and every covariate.
    pub n_samples: usize,
    /// The number of rows that lack a covariate of [`TestOptions::adjust`].
    pub n_left_out: usize,
    /// The variance that was used, which is never `Auto`.
    pub variance: Variance,
    /// What is doubtful in the study.
    pub doubts: Vec<Doubt>,
}

pub(super) struct Analysis<'a> {
    pub options: &'a TestOptions,
    pub y: Modelled<'a>,
    /// The rows that have a weight and every covariate.
    rows: Vec<u32>,
    n_left_out: usize,
    variance: Variance,
    /// If scores are permuted among all rows: the target on which trees are grown, so that tests and
    /// trees use the same scores.
    target: Option<Box<dyn Target + 'a>>,
    /// The scores of [`follow_up_scores`], if they are to decide on the variance.
    follow_up: Vec<f64>,
}

impl<'a> Analysis<'a> {
    pub fn of_events(n_rows: usize, y: &'a Outcome, options: &'a TestOptions) -> Result<Self> {
        y.require_no_weights()?;
        Self::new(n_rows, y, Modelled::Events(y), options)
    }

    /// An outcome of zeros and ones gets a logistic model.
    pub fn of_numbers(
        n_rows: usize,
        y: &'a NumericOutcome,
        options: &'a TestOptions,
    ) -> Result<Self> {
        let is_indicator = y.values().iter().all(|&value| value == 0.0 || value == 1.0);
        let kind = if is_indicator { Modelled::Cases } else { Modelled::Numbers };
        Self::new(n_rows, y, kind(y.values()), options)
    }

    fn new(
        n_rows: usize,
        response: &'a impl Response,
        y: Modelled<'a>,
        options: &'a TestOptions,
    ) -> Result<Self> {
        require_same_rows(("x", n_rows), ("y", response.n_rows()))?;
        let (rows, n_left_out) = options.design.usable_rows(n_rows)?;
        let (variance, mut target) = (options.settle(y)?, None);
        if matches!(variance, Variance::Auto | Variance::Permutation)
            && options.design.strata.is_none()
        {
            let scores = Options::default().ties(options.ties).scores(options.scores);
            target = Some(Box::new(response.target(&rows, None, &scores)?) as Box<dyn Target>);
        }
        let follow_up = match (y, &target) {
            (Modelled::Events(y), Some(target)) if variance == Variance::Auto => {
                follow_up_scores(y, target.samples().1)
            }
            _ => Vec::new(),
        };
        Ok(Self { options, y, rows, n_left_out, variance, target, follow_up })
    }

    /// The rows with their scores, unless the study needs a model.
    pub fn permuted(&self, includes: impl Fn(usize) -> bool) -> Result<Option<Permuted<'a>>> {
        let of =
            |target| Permuted::new(target, includes, &self.follow_up, self.options, self.variance);
        self.target.as_deref().map(of).transpose()
    }

    /// The study of the rows that it `includes`, if there are any.
    pub fn study(&self, includes: impl Fn(usize) -> bool) -> Option<Study> {
        let rows = Vec::from_iter(self.rows.iter().copied().filter(|&row| includes(row as usize)));
        (!rows.is_empty()).then(|| self.options.design.study(rows))
    }

    /// The variance that a test has if it uses a null model.
    pub fn model_variance(&self) -> Variance {
        if self.variance == Variance::Auto { Variance::Model } else { self.variance }
    }

    pub fn null_model(
        &self,
        includes: impl Fn(usize) -> bool,
        variance: Variance,
    ) -> Result<Option<NullModel<'a>>> {
        self.study(includes)
            .map_or(Ok(None), |study| NullModel::new(self.y, study, self.options, variance))
    }

    pub fn formula(&self) -> Approximation {
        Approximation::new(self.options.pvalue, self.options.minprop.into(), Width::best())
    }

    /// The test of the rows where `x` is observed, as one of `n_columns`; or `None` if it has no cut.
    pub fn test(&self, x: &[f64], n_columns: usize) -> Result<Option<MaxstatTest>> {
        let is_observed = |row: usize| !x[row].is_nan();
        if let Some(permuted) = self.permuted(is_observed)? {
            let permuted = permuted.among(n_columns);
            match permuted.profile(x) {
                Verdict::Done(profile) => {
                    let log_pvalue =
                        permuted.log_pvalues(permuted.permutational()?.as_ref(), &[&profile])?[0];
                    return Ok(Some(self.result(
                        profile,
                        log_pvalue,
                        permuted.n_rows(),
                        Variance::Permutation,
                    )));
                }
                Verdict::NoCut => return Ok(None),
                Verdict::FollowUpDiffers => {}
            }
        }
        let Some(model) = self.null_model(is_observed, self.model_variance())? else {
            return Ok(None);
        };
        Ok(model.profile(&select(x, &model.study().rows))?.map(|adjusted| {
            let log_pvalue = model.log_pvalue(&adjusted, &self.formula());
            self.result(adjusted.profile, log_pvalue, model.study().len(), model.variance)
        }))
    }

    fn result(
        &self,
        profile: Profile,
        log_pvalue: f64,
        n_samples: usize,
        variance: Variance,
    ) -> MaxstatTest {
        MaxstatTest {
            statistic: profile.statistic,
            cutpoint: profile.cutpoints[profile.best],
            pvalue: libm::exp(log_pvalue),
            log_pvalue,
            cutpoints: profile.cutpoints,
            statistics: profile.statistics,
            n_samples,
            n_left_out: self.n_left_out,
            variance,
            doubts: Vec::new(),
        }
    }

    pub fn doubts(&self) -> Vec<Doubt> {
        self.options
            .design
            .doubts(&self.rows, "if x varies within them, pass them as strata instead")
    }

    pub fn require_test(&self, x: &[f64]) -> Result<MaxstatTest> {
        Ok(MaxstatTest { doubts: self.doubts(), ..self.test(x, 1)?.ok_or_else(|| self.no_cut())? })
    }

    pub fn no_cut(&self) -> Error {
        let (rows, way_out) = match self.options.minprop.into() {
            MinProp::Auto(rows) => {
                (format!("{rows} rows, or a tenth of them,"), "set minprop to 0")
            }
            MinProp::Share(share) => (
                format!("a share of minprop={share} of the rows"),
                "lower minprop or make it 'auto'",
            ),
        };
        let design = &self.options.design;
        let beyond = if design.strata.is_some() || design.covariates.n_rows().is_some() {
            ", both beyond what adjust and strata explain"
        } else {
            ""
        };
        Error::NotEstimable(format!(
            "x has no admissible cut: it needs two different values with {rows} on each side, \
             and outcomes that differ{beyond}; {way_out}, or check x"
        ))
    }
}
