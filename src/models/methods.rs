//! The public methods that every estimator has, written once.

macro_rules! forest_methods {
    ($estimator:ident, $outcome:ty) => {
        impl $crate::forest::HasTrees for $estimator {
            fn ensemble(&self) -> &$crate::forest::Ensemble {
                &self.ensemble
            }
        }

        impl $crate::models::Complete<$outcome> for $estimator {
            fn complete(
                forest: Self,
                _: &$crate::data::Aligned,
                _: &$outcome,
            ) -> $crate::Result<Self> {
                Ok(forest)
            }
        }

        forest_methods!($estimator, $outcome, around_a_forest);
    };
    // This form is for an estimator that implements the two traits above itself.
    ($estimator:ident, $outcome:ty, around_a_forest) => {
        const _: () = {
            use $crate::data::Aligned;
            use $crate::forest::fit;
            use $crate::models::Complete;
            use $crate::{Fit, Options, Result, Sampling, Table, TreeBatch};

            impl Fit for $estimator {
                type Outcome = $outcome;

                fn fit_with(
                    x: &Table,
                    y: &$outcome,
                    sampling: &Sampling,
                    options: &Options,
                ) -> Result<Self> {
                    let x = Aligned::for_training(x)?;
                    Self::check(&x, sampling.included(x.n_rows())?.len(), options)?;
                    Self::complete(fit::fit(&x, y, sampling, options)?, &x, y)
                }
            }

            impl $estimator {
                /// Makes a forest of batches, in any order, that hold each of its trees once. The
                /// out-of-bag scores are made here.
                ///
                /// # Errors
                /// If a tree is absent or repeated, or a batch came from other data, options or release.
                pub fn merge(
                    x: &Table,
                    y: &$outcome,
                    weights: Option<&[f64]>,
                    options: &Options,
                    batches: impl IntoIterator<Item = TreeBatch>,
                ) -> Result<Self> {
                    Self::merge_with(x, y, &Sampling::weighted(weights), options, batches)
                }

                /// The same for the batches of [`Trainer::with_sampling`](crate::Trainer::with_sampling).
                ///
                /// # Errors
                /// As [`Self::merge`].
                pub fn merge_with(
                    x: &Table,
                    y: &$outcome,
                    sampling: &Sampling,
                    options: &Options,
                    batches: impl IntoIterator<Item = TreeBatch>,
                ) -> Result<Self> {
                    let (x, batches) = (Aligned::for_training(x)?, batches.into_iter().collect());
                    let forest = fit::merge(&x, y, sampling, options, batches, None)?;
                    Self::complete(forest, &x, y)
                }
            }
        };

        forest_methods!($estimator, $outcome, fitted_by_itself);
    };
    // This one is for an estimator that implements `HasTrees` and `Fit`, and cannot be grown in pieces.
    ($estimator:ident, $outcome:ty, fitted_by_itself) => {
        const _: () = {
            use std::path::Path;

            use $crate::forest::{Estimator, HasTrees, format};
            use $crate::{Fit, Options, Predict, Result, Sampling, Table, Tree};

            impl Predict for $estimator {}

            impl $estimator {
                /// Grows a forest.
                ///
                /// # Errors
                /// If an option is out of range, `x` and `y` differ in length, or `y` has nothing
                /// to learn from.
                pub fn fit(x: &Table, y: &$outcome, options: &Options) -> Result<Self> {
                    Self::fit_with(x, y, &Sampling::default(), options)
                }

                /// Grows a forest on weighted rows. [`Options::weighting`] says what the weights
                /// mean. Weight 0 leaves a row out.
                ///
                /// # Errors
                /// As [`Self::fit`], or if a weight is negative, NaN or infinite, or all are 0.
                pub fn fit_weighted(
                    x: &Table,
                    y: &$outcome,
                    weights: &[f64],
                    options: &Options,
                ) -> Result<Self> {
                    Self::fit_with(x, y, &Sampling::default().weights(weights), options)
                }

                /// Grows a forest on rows that have weights, clusters or both.
                ///
                /// # Errors
                /// As [`Self::fit_weighted`], or if there is only one cluster.
                pub fn fit_with(
                    x: &Table,
                    y: &$outcome,
                    sampling: &Sampling,
                    options: &Options,
                ) -> Result<Self> {
                    Fit::fit_with(x, y, sampling, options)
                }

                /// What is doubtful in the fit, such as its weights, or an option that it does not use.
                pub fn doubts(&self) -> Vec<$crate::Doubt> {
                    $crate::models::interface::doubts_of_fit(self)
                }

                /// The options it was fitted with.
                pub fn options(&self) -> &Options {
                    &self.ensemble().header.options
                }

                /// The significance level that its splits met.
                pub fn alpha(&self) -> f64 {
                    self.ensemble().header.alpha
                }

                /// With [`Alpha::Auto`](crate::Alpha::Auto), each level and its out-of-bag loss,
                /// which is infinite past where the search stopped. Otherwise empty.
                pub fn alpha_path(&self) -> &[(f64, f64)] {
                    &self.ensemble().header.alpha_losses
                }

                /// The fewest rows that a leaf could have.
                pub fn min_samples_leaf(&self) -> usize {
                    self.ensemble().header.min_samples_leaf
                }

                /// The number of columns it was fitted on.
                pub fn n_features(&self) -> usize {
                    self.ensemble().header.schema.n_columns
                }

                /// The names of those columns, if they had any.
                pub fn feature_names(&self) -> Option<&[String]> {
                    Some(&self.ensemble().header.schema.names[..]).filter(|names| !names.is_empty())
                }

                /// The trees.
                pub fn trees(&self) -> &[Tree] {
                    &self.ensemble().trees
                }

                /// How often a tree drew each training row; 0 is out of bag.
                ///
                /// # Errors
                /// If there is no such tree.
                pub fn in_bag_counts(&self, tree: usize) -> Result<Vec<u32>> {
                    self.ensemble().in_bag_counts(tree)
                }

                /// The labels of a categorical feature.
                pub fn levels(&self, feature: usize) -> Option<&[String]> {
                    self.ensemble().levels(feature)
                }

                /// The labels that go left at a node of a tree, if it splits a categorical column.
                pub fn left_levels(&self, tree: usize, node: usize) -> Option<Vec<&str>> {
                    self.ensemble().left_levels(tree, node)
                }

                /// The leaf that each row reaches in each tree: one node number per tree, for each
                /// row in turn.
                ///
                /// # Errors
                /// If `x` lacks one of the forest's columns, or the result would not fit in memory.
                pub fn apply(&self, x: &Table) -> Result<Vec<usize>> {
                    self.ensemble().apply(x)
                }

                /// Each feature's share of the evidence for all splits, which is the sum of their −log p.
                /// For numbers and classes, each is weighted by its rows.
                pub fn feature_importances(&self) -> Vec<f64> {
                    self.ensemble().feature_importances(Self::IMPORTANCE_BY_ROWS)
                }

                /// The model in the format of [`Self::save`].
                ///
                /// # Errors
                /// If there is not enough memory for a copy of the model.
                pub fn to_bytes(&self) -> Result<Vec<u8>> {
                    format::to_bytes(&format::Parts::of(self)?)
                }

                /// Reads a model from the bytes of [`Self::to_bytes`], or of a saved file.
                ///
                /// # Errors
                /// If the bytes are truncated, altered, from a newer release, or not such a model.
                pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
                    format::Stored::read(bytes)?.into_estimator()
                }

                /// Writes the model to a file that Rust and Python can load. The file is replaced
                /// in one step, so a failure leaves what was there.
                ///
                /// # Errors
                /// If the file is read-only, or cannot be written.
                pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
                    Fit::save(self, path)
                }

                /// Reads a model saved by Rust or Python.
                ///
                /// # Errors
                /// As [`Self::from_bytes`], or if the file cannot be read.
                pub fn load(path: impl AsRef<Path>) -> Result<Self> {
                    Fit::load(path)
                }
            }

            impl std::fmt::Debug for $estimator {
                fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
                    let mut fields = formatter.debug_struct(Self::NAME);
                    fields.field("n_features", &self.n_features());
                    fields.field("options", self.options()).finish_non_exhaustive()
                }
            }
        };
    };
}
pub(crate) use forest_methods;
