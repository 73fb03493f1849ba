//! An outcome with its study, and the choice between permutations and a model.

use super::cohort::{Cohort, Tested};
use super::null_model::NullModel;
use super::profile::Profile;
use super::{MaxstatTest, TestOptions, Variance, follow_up};
use crate::error::{Error, Result, require_same_rows};
use crate::forest::Response;
use crate::linear_model::{Modelled, Observations};
use crate::options::Options;
use crate::outcomes::events::Outcome;
use crate::outcomes::regression::NumericOutcome;
use crate::simd::Width;
use crate::stats::cuts::MinProp;
use crate::stats::pvalue::Formula;
use crate::tree::Target;

pub(super) struct Analysis<'a> {
    pub options: &'a TestOptions,
    pub y: Modelled<'a>,
    /// Those that have a weight and every covariate.
    rows: Vec<u32>,
    n_left_out: usize,
    variance: Variance,
    /// If scores are permuted among all rows: the target on which trees are grown, so that tests and
    /// trees use the same scores.
    target: Option<Box<dyn Target + 'a>>,
    /// The scores of [`follow_up::scores`], if they are to decide on the variance.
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
        let (rows, n_left_out) = options.study.usable_rows(n_rows)?;
        let (variance, mut target) = (options.settle(y)?, None);
        if matches!(variance, Variance::Auto | Variance::Permutation)
            && options.study.strata.is_none()
        {
            let scores = Options::default().ties(options.ties).scores(options.scores);
            target = Some(Box::new(response.target(&rows, None, &scores)?) as Box<dyn Target>);
        }
        let follow_up = match (y, &target) {
            (Modelled::Events(y), Some(target)) if variance == Variance::Auto => {
                follow_up::scores(y, target.samples().1)
            }
            _ => Vec::new(),
        };
        Ok(Self { options, y, rows, n_left_out, variance, target, follow_up })
    }

    /// The rows with their scores, unless the study needs a model.
    pub fn cohort(&self, includes: impl Fn(usize) -> bool) -> Result<Option<Cohort<'a>>> {
        let of =
            |target| Cohort::new(target, includes, &self.follow_up, self.options, self.variance);
        self.target.as_deref().map(of).transpose()
    }

    /// `None` if there are no such rows.
    pub fn observations(
        &self,
        y: Modelled,
        includes: impl Fn(usize) -> bool,
    ) -> Result<Option<Observations>> {
        let rows: Vec<_> =
            self.rows.iter().copied().filter(|&row| includes(row as usize)).collect();
        (!rows.is_empty()).then(|| Observations::new(y, &self.options.study, rows)).transpose()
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
        let data = self.observations(self.y, includes)?;
        data.map_or(Ok(None), |data| NullModel::new(data, self.options, variance))
    }

    pub fn formula(&self) -> Formula {
        Formula::new(self.options.pvalue, self.options.minprop.into(), Width::best())
    }

    /// The test of the rows where `x` is observed, as one of `n_columns`; or `None` if it has no cut.
    pub fn test(&self, x: &[f64], n_columns: usize) -> Result<Option<MaxstatTest>> {
        let is_observed = |row: usize| !x[row].is_nan();
        if let Some(cohort) = self.cohort(is_observed)? {
            let cohort = cohort.among(n_columns);
            match cohort.profile(x) {
                Tested::Done(profile) => {
                    let log_pvalue =
                        cohort.log_pvalues(cohort.permutational()?.as_ref(), &[&profile])?[0];
                    return Ok(Some(self.result(
                        profile,
                        log_pvalue,
                        cohort.n_rows(),
                        Variance::Permutation,
                    )));
                }
                Tested::NoCut => return Ok(None),
                Tested::FollowUpDiffers => {}
            }
        }
        let Some(model) = self.null_model(is_observed, self.model_variance())? else {
            return Ok(None);
        };
        Ok(model.profile(&model.data().select(x))?.map(|adjusted| {
            let log_pvalue = model.log_pvalue(&adjusted, &self.formula());
            self.result(adjusted.profile, log_pvalue, model.data().len(), model.variance)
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
        }
    }

    pub fn require_test(&self, x: &[f64]) -> Result<MaxstatTest> {
        self.test(x, 1)?.ok_or_else(|| self.no_cut())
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
        let study = &self.options.study;
        let beyond = if study.strata.is_some() || study.covariates.n_rows().is_some() {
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
