//! An outcome with its study, and the choice between permutations and a model.

use super::adjusted::Adjusted;
use super::null_model::NullModel;
use super::permuted::{Peers, Permuted, Verdict};
use super::profile::Profile;
use super::projection::{Projection, test_cuts};
use super::shortcut::FEWEST_ROWS;
use super::spread::varies_with_marker;
use super::treatment::TreatmentModel;
use super::{Screened, TestOptions, Variance};
use crate::data::CallLayout;
use crate::error::{Error, Result, require, require_same_rows};
use crate::events::{Outcome, doubt_of_grouped_follow_up, follow_up_scores};
use crate::forest::Response;
use crate::models::NumericOutcome;
use crate::options::{Options, Scores, Ties};
use crate::regression::{Adjustment, Modelled, Observations};
use crate::stats::cuts::MinProp;
use crate::stats::linear::quotients;
use crate::stats::pvalue::exact_gauss::SharedGauss;
use crate::study::{Doubt, SIGNIFICANT, Study, numbered, select};
use crate::tree::Target;

/// Unequal spread is looked for only below this p-value, which saves a screen most of that work.
const NEAR_SIGNIFICANCE: f64 = 0.1;
/// From this share of the events on, ties that no likelihood suits do clear harm.
const MANY_TIES: f64 = 0.2;
const MOST_INTERVAL_STRATA: usize = 30;
const ROWS_PER_INTERVAL_STRATUM: usize = 30;

/// The result of [`maxstat_test`](crate::maxstat_test).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct MaxstatTest {
    /// The largest of `statistics`.
    pub statistic: f64,
    /// Where it is reached: the largest value in the lower group. With clusters, or a robust variance of
    /// numbers, it is where the model's statistic is largest, since the robust one levels off.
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
    /// The model of the covariates that was used. It is never `Auto`, and `None` without covariates.
    pub adjustment: Option<Adjustment>,
    /// What is doubtful in the study.
    pub doubts: Vec<Doubt>,
}

/// A null model, with what it knows of each cut.
pub(super) type Fitted<'a> = (NullModel<'a>, Adjusted);

/// A test, with its null model if it needed one.
pub(super) struct Tested<'a> {
    pub found: Screened,
    profile: Profile,
    n_samples: usize,
    pub model: Option<Fitted<'a>>,
}

pub(in crate::analyses) struct Analysis<'a> {
    pub options: &'a TestOptions,
    pub y: Modelled<'a>,
    /// The rows that have a weight and every covariate.
    pub rows: Vec<u32>,
    pub n_left_out: usize,
    variance: Variance,
    /// If scores are permuted among all rows: the target on which trees are grown, so that tests and
    /// trees use the same scores.
    target: Option<Box<dyn Target + 'a>>,
    numbers: Option<&'a NumericOutcome>,
    /// The scores of [`follow_up_scores`], if they are to decide on the variance.
    follow_up: Vec<f64>,
    pub(super) peers: Peers,
}

impl<'a> Analysis<'a> {
    pub fn of_events(n_rows: usize, y: &'a Outcome, options: &'a TestOptions) -> Result<Self> {
        y.require_no_weights()?;
        require_same_rows(("x", n_rows), ("y", y.n_rows()))?;
        Self::new(n_rows, None, Modelled::Events(y), options)
    }

    /// An outcome of zeros and ones gets a logistic model.
    pub fn of_numbers(
        n_rows: usize,
        y: &'a NumericOutcome,
        options: &'a TestOptions,
    ) -> Result<Self> {
        let is_indicator = y.values().iter().all(|&value| value == 0.0 || value == 1.0);
        let kind = if is_indicator { Modelled::Cases } else { Modelled::Numbers };
        require_same_rows(("x", n_rows), ("y", y.n_rows()))?;
        Self::new(n_rows, Some(y), kind(y.values()), options)
    }

    fn new(
        n_rows: usize,
        numbers: Option<&'a NumericOutcome>,
        y: Modelled<'a>,
        options: &'a TestOptions,
    ) -> Result<Self> {
        let (rows, n_left_out) = options.design.usable_rows(n_rows)?;
        options.design.require_several_clusters(&rows)?;
        if let Some(treatment) = &options.design.treatment {
            let n_treated = select(treatment, &rows).iter().sum::<f64>() as usize;
            let shown = format_args!("{n_treated} treated among {} usable rows", rows.len());
            require((1..rows.len()).contains(&n_treated), "treatment", shown, "of two arms")?;
        }
        if y.has_intervals() {
            let n_strata = options.design.study(rows.clone()).n_strata;
            let most = (rows.len() / ROWS_PER_INTERVAL_STRATUM).clamp(1, MOST_INTERVAL_STRATA);
            let expected = format_args!(
                "at most {most} here, as each needs rows for a curve of its interval-censored times; merge them, or pass them as clusters"
            );
            require(n_strata <= most, "the number of strata", n_strata, expected)?;
        }
        let of_no_rows = Self {
            options,
            y,
            rows: Vec::new(),
            n_left_out,
            variance: options.settle(y)?,
            target: None,
            numbers,
            follow_up: Vec::new(),
            peers: Peers::ALONE,
        };
        of_no_rows.within(rows)
    }

    /// The analysis of one covariate in these of its rows.
    pub fn within(&self, rows: Vec<u32>) -> Result<Self> {
        let permutes = matches!(self.variance, Variance::Auto | Variance::Permutation)
            && self.options.design.strata.is_none();
        let scores = Options::default().ties(self.options.ties).scores(self.options.scores);
        let target: Option<Box<dyn Target>> = match (self.y, self.numbers) {
            (Modelled::Events(y), _) if permutes => Some(Box::new(y.target(&rows, None, &scores)?)),
            (_, Some(y)) if permutes => Some(Box::new(y.target(&rows, None, &scores)?)),
            _ => None,
        };
        let follow_up = match (self.y, &target) {
            (Modelled::Events(y), Some(target)) if self.variance == Variance::Auto => {
                follow_up_scores(y, target.samples().1)
            }
            _ => Vec::new(),
        };
        Ok(Self { rows, target, follow_up, peers: Peers::ALONE, ..*self })
    }

    /// Says that so many covariates are tested.
    pub fn among(mut self, n_columns: usize) -> Self {
        const MANY_COLUMNS: usize = 40;
        self.peers.n_columns = n_columns;
        if n_columns >= MANY_COLUMNS || self.may_approximate() {
            let shared = SharedGauss::new(self.rows.len() as u32, self.options.minprop.into());
            self.peers.shared_gauss = Some(shared.into());
        }
        self
    }

    /// Whether the study is large enough for the shortcuts of a screen.
    pub fn may_approximate(&self) -> bool {
        self.peers.n_columns > 1 && self.rows.len() >= FEWEST_ROWS
    }

    /// The rows with their scores, unless the study needs a model.
    pub(super) fn permuted(
        &self,
        includes: impl Fn(usize) -> bool,
    ) -> Result<Option<Permuted<'a>>> {
        let Some(target) = self.target.as_deref() else { return Ok(None) };
        let Self { y, options, variance, ref follow_up, ref peers, .. } = *self;
        Permuted::new((y, target), includes, follow_up, options, variance, peers.clone()).map(Some)
    }

    /// The study of the rows that it `includes`, if there are any.
    pub fn study(&self, includes: impl Fn(usize) -> bool) -> Option<Study> {
        let rows = Vec::from_iter(self.rows.iter().copied().filter(|&row| includes(row as usize)));
        (!rows.is_empty()).then(|| self.options.design.study(rows).with_small_strata_as_clusters())
    }

    /// The variance and scores of a test that uses a null model, given whether the spread of a numeric
    /// outcome varies with the marker. Adjusted ranks then differ even where the means do not.
    pub fn method(&self, is_uneven: bool) -> (Variance, Scores) {
        let is_adjusted = !self.options.design.covariates.is_empty();
        match self.variance {
            _ if is_uneven && is_adjusted => (Variance::Robust, Scores::Values),
            _ if is_uneven => (Variance::Robust, self.options.scores),
            _ if self.target.is_some() => (Variance::Model, self.options.scores),
            chosen => (chosen, self.options.scores),
        }
    }

    pub(super) fn null_model(
        &self,
        includes: impl Fn(usize) -> bool,
        method: (Variance, Scores),
    ) -> Result<Option<NullModel<'a>>> {
        self.study(includes)
            .map_or(Ok(None), |study| NullModel::new(self.y, study, self.options, method))
    }

    /// The null model for the covariate `x`, of the rows that have it. All rows have an unordered one.
    pub(super) fn model_for(
        &self,
        (x, is_unordered): (&[f64], bool),
        method: (Variance, Scores),
    ) -> Result<Option<NullModel<'a>>> {
        let includes = |row: usize| is_unordered || !x[row].is_nan();
        if self.options.design.treatment.is_none() {
            return self.null_model(includes, method);
        }
        let Some(study) = self.study(includes).filter(|study| study.n_clusters > 1) else {
            return Ok(None);
        };
        let model = TreatmentModel::with_marker(self.y, &study, (x, is_unordered), self.options)?;
        model.map_or(Ok(None), |model| model.null_model(&study, self.options))
    }

    /// The test of the rows where `x` is observed; or `None` if it has no cut.
    pub(super) fn test(&self, x: &[f64]) -> Result<Option<Tested<'a>>> {
        let permuted = self.permuted(|row| !x[row].is_nan())?;
        let tested = match permuted.as_ref().map(|own| (own, own.profile(x))) {
            Some((own, Verdict::Done(profile))) => {
                let log_pvalue = own.log_pvalues(own.permutational()?.as_ref(), &[&profile])?[0];
                let found = Screened::of_profile(&profile, log_pvalue, Variance::Permutation);
                Some(Tested { found, profile, n_samples: own.n_rows(), model: None })
            }
            Some((_, Verdict::NoCut)) => None,
            _ => self.test_by_model(x, self.method(false))?,
        };
        let model = tested.as_ref().and_then(|own| own.model.as_ref()).map(|own| &own.0);
        let is_doubtful = |own: &Tested| self.may_need_robust(own.found.pvalue, model);
        if tested.as_ref().is_some_and(is_doubtful) && self.spread_varies(x, model) {
            return self.test_by_model(x, self.method(true));
        }
        Ok(tested)
    }

    pub(super) fn test_by_model(
        &self,
        x: &[f64],
        method: (Variance, Scores),
    ) -> Result<Option<Tested<'a>>> {
        let Some(model) = self.model_for((x, false), method)? else { return Ok(None) };
        let own = select(x, &model.study.rows);
        let is_worth_it = self.peers.n_columns > 1
            && model.variance == Variance::Robust
            && (self.may_approximate() || self.options.design.treatment.is_some());
        let project = || Projection::new(&model, &CallLayout::of_rows(x.len()));
        let projection = if is_worth_it { project()? } else { None };
        let Some((adjusted, log_pvalue)) = test_cuts(&model, projection.as_ref(), &own)? else {
            return Ok(None);
        };
        let (profile, n_samples) = (adjusted.profile.clone(), model.study.len());
        let mut found = Screened::of_profile(&profile, log_pvalue, model.variance);
        found.adjustment = self.adjustment_of(&model);
        Ok(Some(Tested { found, profile, n_samples, model: Some((model, adjusted)) }))
    }

    pub(super) fn adjustment_of(&self, model: &NullModel) -> Option<Adjustment> {
        let design = &self.options.design;
        (!design.covariates.is_empty() || design.treatment.is_some()).then_some(model.adjustment)
    }

    /// Whether a test that had this p-value, from this `model` if any, is to be repeated with the robust
    /// variance if the spread of the outcome varies with the marker.
    pub(super) fn may_need_robust(&self, pvalue: f64, model: Option<&NullModel>) -> bool {
        let is_open = model.map_or(self.variance == Variance::Auto, |own| {
            (own.variance, self.options.scores) != self.method(true)
        });
        matches!(self.y, Modelled::Numbers(_))
            && self.options.variance == Variance::Auto
            && self.options.design.treatment.is_none()
            && is_open
            && pvalue <= NEAR_SIGNIFICANCE
    }

    /// What this `model`, if any, leaves of a numeric outcome; and the user's rows of that.
    pub(super) fn errors<'b>(&'b self, model: Option<&'b NullModel>) -> (Vec<f64>, &'b [u32]) {
        match (model, self.y) {
            (None, Modelled::Numbers(all)) => (select(all, &self.rows), &self.rows),
            (None, _) => (Vec::new(), &[]),
            (Some(NullModel { residuals, study, .. }), _) => {
                (quotients(residuals, &study.weights), &study.rows)
            }
        }
    }

    pub(super) fn spread_varies(&self, x: &[f64], model: Option<&NullModel>) -> bool {
        let (errors, rows) = self.errors(model);
        varies_with_marker(&errors, &select(x, rows), &|shape| {
            model.map_or_else(|| shape.into(), |model| model.beyond_terms(shape))
        })
    }

    /// The doubts about a test of the rows that it `includes`, by this `model` if any.
    pub(super) fn doubts(
        &self,
        includes: impl Fn(usize) -> bool,
        model: Option<&NullModel>,
    ) -> Vec<Doubt> {
        let rows = Vec::from_iter(self.rows.iter().copied().filter(|&row| includes(row as usize)));
        let advice = "if x varies within them, pass them as strata instead";
        let mut doubts = self.options.design.sampling.doubts_among(&rows, advice);
        let adjusted = model.filter(|model| self.adjustment_of(model).is_some());
        doubts.extend(adjusted.and_then(|model| doubt_of_ties(&model.fitted.likelihood.data)));
        doubts
    }

    pub(super) fn require_test(&self, x: &[f64]) -> Result<(MaxstatTest, Option<Fitted<'a>>)> {
        let Tested { found, profile, n_samples, model } =
            self.test(x)?.ok_or_else(|| self.no_cut())?;
        let mut doubts = self.doubts(|row| !x[row].is_nan(), model.as_ref().map(|own| &own.0));
        if found.pvalue <= SIGNIFICANT {
            doubts.extend(self.doubt_of_follow_up([x.into()]));
        }
        let test = MaxstatTest {
            statistic: found.statistic,
            cutpoint: found.cutpoint,
            pvalue: found.pvalue,
            log_pvalue: found.log_pvalue,
            cutpoints: profile.cutpoints,
            statistics: profile.statistics,
            n_samples,
            n_left_out: self.n_left_out,
            variance: found.variance,
            adjustment: found.adjustment,
            doubts,
        };
        Ok((test, model))
    }

    /// The doubt, if any, that these significant columns only show the length of follow-up.
    pub fn doubt_of_follow_up(&self, columns: impl IntoIterator<Item = Vec<f64>>) -> Option<Doubt> {
        let Modelled::Events(y) = self.y else { return None };
        // Other scores than Breslow's are asked for only to reproduce R.
        let is_default = self.options.ties == Ties::Breslow
            && self.options.design.treatment.is_none()
            && y.intervals().is_none();
        doubt_of_grouped_follow_up(y, &self.rows, &mut columns.into_iter()).filter(|_| is_default)
    }

    pub fn no_cut(&self) -> Error {
        if matches!(self.y, Modelled::Events(_)) && self.y.total(&self.rows) == 0.0 {
            return Error::NotEstimable("y has no events, so x has no admissible cut whatever minprop is; check y, and the cause".into());
        }
        let design = &self.options.design;
        let strata = design.strata.as_ref().map(|all| numbered(select(all, &self.rows)));
        if strata.is_some_and(|own| own.contains(&(own.len().max(1) as u32 - 1))) {
            return Error::NotEstimable("strata has a label of its own for each row, so no two rows can be compared; use wider strata, or leave it out".into());
        }
        if design.treatment.is_some() {
            return Error::NotEstimable("the treatment's effect cannot be compared across x: either x has no admissible cut, or one arm has all the events or cases, or x, adjust or strata give the treatment away; check those, and minprop".into());
        }
        let (rows, way_out) = match self.options.minprop.into() {
            MinProp::Share(0.0) => ("a row".into(), "check y and the design"),
            MinProp::Auto(rows) => {
                (format!("{rows} rows, or a tenth of them,"), "set minprop to 0")
            }
            MinProp::Share(share) => (
                format!("a share of minprop={share} of the rows"),
                "lower minprop or make it 'auto'",
            ),
        };
        let beyond = if design.strata.is_some() || !design.covariates.is_empty() {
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

pub(super) fn doubt_of_ties(data: &Observations) -> Option<Doubt> {
    let share = data.share_of_unmodelled_ties();
    (share >= MANY_TIES && data.study.n_strata > 1).then_some(Doubt::TiesInSmallStrata { share })
}
