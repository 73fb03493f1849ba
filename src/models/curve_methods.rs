//! The named methods that estimators of times to events share. Each is one [`Quantity`](crate::Quantity).

/// The methods that mean the same for one cause and for several.
macro_rules! curve_methods {
    ($estimator:ident) => {
        const _: () = {
            use std::fmt::Display;
            use std::hash::Hash;

            use $crate::forest::Predictor;
            use $crate::models::Model;
            use $crate::{Interval, Matrix, Predict, Quantity, Result, Start, Table};

            impl Model for $estimator {
                fn predictor<'a>(
                    &'a self,
                    quantity: &'a Quantity,
                ) -> Result<Box<dyn Predictor + 'a>> {
                    $crate::curves::predictor(Box::new(self.curves()), quantity)
                }

                fn has_dependent_censoring(&self) -> bool {
                    self.oob_scores().is_some_and(|scores| scores.censoring_depends_on_risk)
                }
            }

            /// # Errors
            /// These fail as the methods of [`Predict`] do.
            impl $estimator {
                /// The chance of no event by `times`, which may be in any order: `times.len()` values
                /// for each row in turn. It is 1 before the first event, and flat after the last.
                pub fn predict_survival(&self, x: &Table, times: &[f64]) -> Result<Vec<f64>> {
                    self.values(x, Quantity::survival(times))
                }

                /// [`Self::predict_survival`] as a matrix of rows by times.
                pub fn survival_curves(&self, x: &Table, times: &[f64]) -> Result<Matrix> {
                    Matrix::new(self.predict_survival(x, times)?, x.n_rows(), times.len())
                }

                /// [`Self::predict_survival`] with an [interval](Predict::interval) at this `level`.
                pub fn predict_survival_interval(
                    &self,
                    x: &Table,
                    times: &[f64],
                    level: f64,
                ) -> Result<Interval> {
                    self.interval(x, &Quantity::survival(times), level)
                }

                /// [`Self::predict_survival`] of rows known to be event-free at `given`, which has one
                /// time or one per row. It is 1 up to then, and NaN afterwards if no training row like
                /// it got that far.
                pub fn predict_survival_given(
                    &self,
                    x: &Table,
                    times: &[f64],
                    given: &[f64],
                ) -> Result<Vec<f64>> {
                    let start = Start::Given(given.into());
                    self.values(x, Quantity::Survival { times: times.into(), start })
                }

                /// Survival along [histories](Start::histories): `times.len()` values for each subject.
                /// The value at a time uses no row that starts at or after it.
                pub fn predict_path_survival(
                    &self,
                    x: &Table,
                    times: &[f64],
                    start: &[f64],
                    subject: &[impl Hash + Eq + Display],
                ) -> Result<Vec<f64>> {
                    let start = Start::histories(start, subject);
                    self.values(x, Quantity::Survival { times: times.into(), start })
                }

                /// The cumulative hazard: `times.len()` values for each row in turn, and with competing
                /// risks for each of its causes in turn.
                pub fn predict_cumulative_hazard(
                    &self,
                    x: &Table,
                    times: &[f64],
                ) -> Result<Vec<f64>> {
                    self.values(x, Quantity::CumulativeHazard { times: times.into() })
                }

                /// The first time at which each row's survival is 1 − `q` or less; infinite if there is none.
                pub fn predict_quantile(&self, x: &Table, q: f64) -> Result<Vec<f64>> {
                    self.values(x, Quantity::Quantile { q, cause: None, start: Start::Origin })
                }

                /// The area under each row's survival curve from 0 to `horizon`.
                pub fn predict_restricted_mean(&self, x: &Table, horizon: f64) -> Result<Vec<f64>> {
                    self.values(x, Quantity::RestrictedMean { horizon })
                }

                /// [`Self::predict_survival`] [out of bag](Predict::evaluate_oob).
                ///
                /// To rank rows, use [`Self::oob_risk`]. These curves are a little higher for the rows
                /// that failed early, because the trees that predict such a row lack its event.
                pub fn oob_survival(&self, x: &Table, times: &[f64]) -> Result<Vec<f64>> {
                    self.oob_values(x, Quantity::survival(times))
                }

                /// [`Self::predict_cumulative_hazard`] [out of bag](Predict::evaluate_oob).
                pub fn oob_cumulative_hazard(&self, x: &Table, times: &[f64]) -> Result<Vec<f64>> {
                    self.oob_values(x, Quantity::CumulativeHazard { times: times.into() })
                }
            }
        };
    };
}

/// All the methods of an estimator for one kind of event. `$risk` describes its risk score.
macro_rules! survival_methods {
    ($estimator:ident, $risk:literal) => {
        $crate::models::curve_methods::curve_methods!($estimator);

        const _: () = {
            use $crate::curves::Curves;
            use $crate::models::Model;
            use $crate::models::importance::event_importance;
            use $crate::{
                Importance, ImportanceOptions, Matrix, Outcome, Predict, Quantity, Result, Table,
            };

            /// # Errors
            /// These fail as the methods of [`Predict`] do.
            impl $estimator {
                /// A risk score for each row; higher is riskier.
                #[doc = $risk]
                pub fn predict(&self, x: &Table) -> Result<Vec<f64>> {
                    self.values(x, Quantity::Risk { cause: 0 })
                }

                /// [`Self::predict`] [out of bag](Predict::evaluate_oob). Each tree's risks are first
                /// moved to a common mean, so that lacking a row's own event does not make it look safe.
                pub fn oob_risk(&self, x: &Table) -> Result<Vec<f64>> {
                    self.oob_values(x, Quantity::Risk { cause: 0 })
                }

                /// [`Self::predict_cumulative_hazard`] as a matrix of rows by times.
                pub fn hazard_curves(&self, x: &Table, times: &[f64]) -> Result<Matrix> {
                    Matrix::new(self.predict_cumulative_hazard(x, times)?, x.n_rows(), times.len())
                }

                /// How much worse the model predicts rows that it did not see, once a feature is shuffled
                /// among them (Breiman 2001). `x` and `y` are the training data, whose p-values come from
                /// refits on permuted outcomes (Altmann et al. 2010); or they are held-out rows, which need
                /// no refits. It fails if they are only partly the training data, or no row is out of bag.
                ///
                /// A forest's importance is a mean over its trees, and that of boosting a mean over a few
                /// shuffles. A blend's is the mean of its forest's and its other parts', by their weights.
                pub fn permutation_importance(
                    &self,
                    x: &Table,
                    y: &Outcome,
                    options: &ImportanceOptions,
                ) -> Result<Importance> {
                    event_importance(self, x, y, None, options, |own, how| {
                        own.curves().importance(how)
                    })
                }

                /// The [dependence](Predict::dependence) of survival on a feature: `times.len()` numbers
                /// for each of `values`. A level is given by its index in [`Self::levels`].
                pub fn partial_dependence(
                    &self,
                    x: &Table,
                    feature: usize,
                    values: &[f64],
                    times: &[f64],
                ) -> Result<Vec<f64>> {
                    Ok(self.dependence(x, &Quantity::survival(times), feature, values)?.into_vec())
                }
            }
        };
    };
}

/// What such an estimator has too if its leaves hold curves.
macro_rules! leaf_methods {
    ($estimator:ident) => {
        impl $estimator {
            /// The Kaplan-Meier curve of a leaf's own rows. `node` is as [`Self::apply`] gives it.
            ///
            /// # Errors
            /// If there is no such leaf.
            pub fn leaf_survival(
                &self,
                tree: usize,
                node: usize,
                times: &[f64],
            ) -> $crate::Result<Vec<f64>> {
                let survival = $crate::Quantity::survival(times);
                $crate::models::Model::leaf_values(self, tree, node, survival)
            }
        }
    };
}
pub(super) use {curve_methods, leaf_methods, survival_methods};
