//! The traits by which Rust code can work with any estimator.

use std::path::Path;

use crate::data::{Aligned, Table};
use crate::error::Result;
use crate::forest::{
    Dependence, DependenceOptions, Ensemble, Estimator, HasTrees, Header, Interval, Predictor,
    Response, Rows, ShapOptions, ShapValues, fit, format,
};
use crate::matrix::Prediction;
use crate::metrics::dependent_censoring;
use crate::options::{Options, Weighting};
use crate::quantity::Quantity;
use crate::study::{Doubt, N_FOLDS, Sampling};

/// All that an estimator must provide in order to predict.
pub(crate) trait Model: HasTrees {
    /// Checks the arguments of `quantity`, and refuses one that this outcome does not have.
    fn predictor<'a>(&'a self, quantity: &'a Quantity) -> Result<Box<dyn Predictor + 'a>>;

    /// Whether its out-of-bag scores found that censoring depends on the predicted risk.
    fn has_dependent_censoring(&self) -> bool {
        false
    }

    /// What else it found doubtful in its training data.
    fn doubts_of_data(&self) -> Vec<Doubt> {
        Vec::new()
    }

    /// The flat values that the named methods return.
    fn values(&self, x: &Table, quantity: Quantity) -> Result<Vec<f64>> {
        Ok(self.ensemble().predict(&*self.predictor(&quantity)?, x, Rows::New)?.into_vec())
    }

    fn oob_values(&self, x: &Table, quantity: Quantity) -> Result<Vec<f64>> {
        Ok(self.ensemble().predict(&*self.predictor(&quantity)?, x, Rows::OutOfBag)?.into_vec())
    }

    fn leaf_values(&self, tree: usize, node: usize, quantity: Quantity) -> Result<Vec<f64>> {
        self.ensemble().leaf(&*self.predictor(&quantity)?, tree, node)
    }
}

/// An estimator that is made from the forest of the outcome `Y`. Most are that forest itself.
pub(crate) trait Complete<Y: Response>: Estimator {
    /// Refuses, before any tree is grown, what it could not complete. `n_rows` have a weight.
    fn check(_x: &Aligned, _n_rows: usize, _options: &Options) -> Result<()> {
        Ok(())
    }

    /// `x` and `y` are the data on which `forest` was fitted.
    fn complete(forest: Y::Estimator, x: &Aligned, y: &Y) -> Result<Self>;

    /// The same, keeping all the settings that this estimator chose from its own data.
    fn complete_alike(&self, forest: Y::Estimator, x: &Aligned, y: &Y) -> Result<Self> {
        Self::complete(forest, x, y)
    }
}

/// An estimator that can be fitted again on permuted outcomes.
pub(crate) trait Refit<Y>: Estimator {
    /// It keeps the settings that this estimator chose from its own data.
    fn refit(&self, x: &Aligned, y: &Y, sampling: &Sampling) -> Result<Self>;
}

/// Real effects give a tree many nodes, in each of which noise may be split on. At a small alpha, a
/// refit on permuted outcomes would hardly split at all, and so would make that noise look real.
const LEAST_NULL_ALPHA: f64 = 0.7;

/// The options of a refit on permuted outcomes.
pub(super) fn null_options(Ensemble { header, .. }: &Ensemble) -> Options {
    header.options.clone().oob_score(false).alpha(header.alpha.max(LEAST_NULL_ALPHA))
}

impl<Y: Response, E: Complete<Y>> Refit<Y> for E {
    fn refit(&self, x: &Aligned, y: &Y, sampling: &Sampling) -> Result<Self> {
        self.complete_alike(fit::fit(x, y, sampling, &null_options(self.ensemble()))?, x, y)
    }
}

/// Weights saturate if the heaviest rows count for less than this share of what their weights say.
const SATURATED: f64 = 2.0 / 3.0;

/// What is doubtful in a fit.
pub(super) fn doubts_of_fit<E: Model + Estimator>(model: &E) -> Vec<Doubt> {
    let ensemble @ Ensemble { header: Header { options, .. }, sampling, trees, .. } =
        model.ensemble();
    let mut doubts =
        if options.weighting == Weighting::Estimate { sampling.doubts() } else { Vec::new() };
    let drawn = sampling.weights.as_ref().and_then(|_| ensemble.sampler().ok());
    let share = drawn.map(|sampler| sampler.weight_honoured()).filter(|&share| share < SATURATED);
    doubts.extend(share.map(|share| Doubt::SaturatedWeights { share }));
    doubts.extend(model.has_dependent_censoring().then(|| dependent_censoring("oob_brier_score_")));
    doubts.extend(model.doubts_of_data());
    // A limit below the default is surely meant to bind.
    let n_rounds = options.n_estimators;
    if E::STOPS_BY_ITSELF
        && trees.len() == N_FOLDS * n_rounds
        && n_rounds >= Options::default().n_estimators
    {
        doubts.push(Doubt::StillImproving { n_rounds });
    }
    if !options.parts.is_empty() && (E::IS_MEAN_OF_TREES || E::STOPS_BY_ITSELF) {
        doubts.push(Doubt::UnusedOption { name: "parts", instead: "a BlendedForest" });
    }
    if options.learning_rate.is_some() && !E::STOPS_BY_ITSELF && model.further_trees().is_empty() {
        doubts.push(Doubt::UnusedOption { name: "learning_rate", instead: "a BoostedForest" });
    }
    doubts
}

/// What every fitted estimator can do with each [`Quantity`] that its outcome has.
///
/// ```
/// use maxstat_forest::{BlendedForest, Forest, Options, Outcome, Predict, Quantity, Table};
///
/// let age: Vec<f64> = (0..200).map(|row| 40.0 + f64::from(row % 40)).collect();
/// let years: Vec<f64> = (0..200).map(|row| f64::from(45 - row % 40 + row * 7 % 23)).collect();
/// let (x, y) = (Table::from_rows(&age, 1)?, Outcome::new(years, [true; 200])?);
/// let options = Options::default().n_estimators(50);
/// let models: [&dyn Predict; 2] = [&Forest::fit(&x, &y, &options)?, &BlendedForest::fit(&x, &y, &options)?];
/// for model in models {
///     let survival = model.evaluate_oob(&x, &Quantity::survival(&[10.0, 20.0, 30.0]))?;
///     assert_eq!(survival.shape(), [200, 3]);
/// }
/// # Ok::<(), maxstat_forest::Error>(())
/// ```
///
/// # Errors
/// Each method fails if the outcome has no such quantity, if an argument is out of range, if `x`
/// lacks one of the estimator's columns, or if the result would not fit in memory.
#[allow(private_bounds, reason = "only the crate's own estimators implement it")]
pub trait Predict: Model {
    /// The quantity for each row of `x`.
    fn evaluate(&self, x: &Table, quantity: &Quantity) -> Result<Prediction> {
        self.ensemble().predict(&*self.predictor(quantity)?, x, Rows::New)
    }

    /// The quantity for each training row, from the parts of the model that did not see that row. A
    /// row that every tree saw gets NaN. It fails if `x` is not the training data.
    fn evaluate_oob(&self, x: &Table, quantity: &Quantity) -> Result<Prediction> {
        self.ensemble().predict(&*self.predictor(quantity)?, x, Rows::OutOfBag)
    }

    /// The quantity with its standard errors, and pointwise intervals at this `level`. It is for
    /// survival and incidences from the origin, for means, and for the chances of classes.
    ///
    /// A blend's intervals allow for its bias, and are meant to cover the truth. Those of the other
    /// estimators say only how much the prediction would vary between samples like the training data,
    /// so they cover the truth less often than `level`. It fails if every tree saw every row.
    fn interval(&self, x: &Table, quantity: &Quantity, level: f64) -> Result<Interval> {
        self.ensemble().interval(&*self.predictor(quantity)?, x, level)
    }

    /// Partial dependence: the mean of the quantity over the rows of `x`, with a feature set to each
    /// of `values` in turn. These take the place of the rows in the result. A level of a categorical
    /// feature is given by its index. If `x` is the training data, its rows count by their weights.
    fn dependence(
        &self,
        x: &Table,
        quantity: &Quantity,
        feature: usize,
        values: &[f64],
    ) -> Result<Prediction> {
        let options = DependenceOptions::default();
        Ok(self.joint_dependence(x, quantity, &[(feature, values)], &options)?.mean)
    }

    /// [`Self::dependence`] on several features at once, each with its values, for every combination of
    /// them. It can also keep each row's own result, and take weights.
    fn joint_dependence(
        &self,
        x: &Table,
        quantity: &Quantity,
        features: &[(usize, &[f64])],
        options: &DependenceOptions,
    ) -> Result<Dependence> {
        self.ensemble().dependence(&*self.predictor(quantity)?, x, features, options)
    }

    /// Each feature's part in each row's prediction. It is for survival and incidences from the origin,
    /// for means, and for the chances of classes.
    ///
    /// The values are exact where the prediction is a mean of leaves. For boosting, the blends and
    /// delayed entry they are sampled, and have standard errors. Either way they add up to the prediction.
    fn shap_values(
        &self,
        x: &Table,
        quantity: &Quantity,
        options: &ShapOptions,
    ) -> Result<ShapValues> {
        self.ensemble().shap_values(&*self.predictor(quantity)?, x, options)
    }
}

/// How every estimator is fitted and stored. Each also has these as methods of its own.
#[allow(private_bounds, reason = "only the crate's own estimators implement it")]
pub trait Fit: Predict + Estimator {
    /// The type of its outcome.
    type Outcome;

    /// Grows a forest on rows that may have weights, clusters or both.
    ///
    /// # Errors
    /// If an option is out of range, the lengths differ, or `y` has nothing to learn from.
    fn fit_with(
        x: &Table,
        y: &Self::Outcome,
        sampling: &Sampling,
        options: &Options,
    ) -> Result<Self>;

    /// Writes the model to a file that Rust and Python can load.
    ///
    /// # Errors
    /// If the file cannot be written. What was there is then left as it was.
    fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        format::save(&format::Parts::of(self)?, path.as_ref(), None)
    }

    /// Reads a model saved by Rust or Python.
    ///
    /// # Errors
    /// If the file cannot be read, or does not hold an estimator of this type.
    fn load(path: impl AsRef<Path>) -> Result<Self> {
        format::load(path.as_ref(), format::Stored::into_estimator)
    }
}
