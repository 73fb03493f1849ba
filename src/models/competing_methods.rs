//! The named methods that only competing risks have. Each is one [`Quantity`](crate::Quantity).

macro_rules! competing_methods {
    ($estimator:ident) => {
        $crate::models::curve_methods::curve_methods!($estimator);

        const _: () = {
            use std::fmt::Display;
            use std::hash::Hash;

            use $crate::curves::Curves;
            use $crate::models::Model;
            use $crate::models::importance::event_importance;
            use $crate::{
                CompetingRisks, Importance, ImportanceOptions, Interval, Matrix, Predict, Quantity,
                Result, Start, Table,
            };

            /// # Errors
            /// These fail as the methods of [`Predict`] do.
            impl $estimator {
                /// A risk score of one cause for each row: its incidence, summed over the event times of the
                /// training data. A forest takes that incidence from its leaves' observed over expected events
                /// of every cause, so that neither the length of follow-up nor delayed entry affects it.
                pub fn predict(&self, x: &Table, cause: usize) -> Result<Vec<f64>> {
                    self.values(x, Quantity::Risk { cause })
                }

                /// The chance of having had each cause by `times`, which may be in any order: for each row, for
                /// each cause, `times.len()` values.
                pub fn predict_incidence(&self, x: &Table, times: &[f64]) -> Result<Vec<f64>> {
                    self.values(x, Quantity::incidence(times))
                }

                /// [`Self::predict_incidence`] with an [interval](Predict::interval) at this `level`.
                pub fn predict_incidence_interval(
                    &self,
                    x: &Table,
                    times: &[f64],
                    level: f64,
                ) -> Result<Interval> {
                    self.interval(x, &Quantity::incidence(times), level)
                }

                /// [`Self::predict_incidence`] of rows known to be event-free at `given`, which has one time or
                /// one per row.
                pub fn predict_incidence_given(
                    &self,
                    x: &Table,
                    times: &[f64],
                    given: &[f64],
                ) -> Result<Vec<f64>> {
                    let start = Start::Given(given.into());
                    self.values(x, Quantity::Incidence { times: times.into(), start })
                }

                /// [`Self::predict_incidence`] along [histories](Start::histories), for each subject in turn.
                pub fn predict_path_incidence(
                    &self,
                    x: &Table,
                    times: &[f64],
                    start: &[f64],
                    subject: &[impl Hash + Eq + Display],
                ) -> Result<Vec<f64>> {
                    let start = Start::histories(start, subject);
                    self.values(x, Quantity::Incidence { times: times.into(), start })
                }

                /// The time lost to each cause before `horizon`, which is the area under its incidence: a value
                /// per cause for each row in turn.
                pub fn predict_time_lost(&self, x: &Table, horizon: f64) -> Result<Vec<f64>> {
                    self.values(x, Quantity::TimeLost { horizon })
                }

                /// [`Self::predict`] out of bag, centred as [`Forest::oob_risk`](crate::Forest::oob_risk) is.
                pub fn oob_risk(&self, x: &Table, cause: usize) -> Result<Vec<f64>> {
                    self.oob_values(x, Quantity::Risk { cause })
                }

                /// [`Self::predict_incidence`] [out of bag](Predict::evaluate_oob).
                pub fn oob_incidence(&self, x: &Table, times: &[f64]) -> Result<Vec<f64>> {
                    self.oob_values(x, Quantity::incidence(times))
                }

                /// [`Self::predict_time_lost`] [out of bag](Predict::evaluate_oob).
                pub fn oob_time_lost(&self, x: &Table, horizon: f64) -> Result<Vec<f64>> {
                    self.oob_values(x, Quantity::TimeLost { horizon })
                }

                /// The Aalen-Johansen curves of a leaf's own rows: `times.len()` values for each cause in turn.
                /// `node` is as [`Self::apply`] gives it.
                pub fn leaf_incidence(
                    &self,
                    tree: usize,
                    node: usize,
                    times: &[f64],
                ) -> Result<Vec<f64>> {
                    self.leaf_values(tree, node, Quantity::incidence(times))
                }

                /// The [importance](crate::Forest::permutation_importance) for one cause. Without one, the
                /// Brier score is summed over all, and the concordance is that of the first.
                pub fn permutation_importance(
                    &self,
                    x: &Table,
                    y: &CompetingRisks,
                    cause: Option<usize>,
                    options: &ImportanceOptions,
                ) -> Result<Importance> {
                    let y = &y.among(self.causes())?;
                    event_importance(self, x, y, cause, options, |own, how| {
                        own.curves().importance(how)
                    })
                }

                /// The [dependence](Predict::dependence) of [`Self::predict_incidence`] on a feature. A level is
                /// given by its index in [`Self::levels`].
                pub fn partial_dependence(
                    &self,
                    x: &Table,
                    feature: usize,
                    values: &[f64],
                    times: &[f64],
                ) -> Result<Vec<f64>> {
                    Ok(self.dependence(x, &Quantity::incidence(times), feature, values)?.into_vec())
                }

                /// [`Self::predict_incidence`] as a matrix of rows by times for each of [`Self::causes`].
                pub fn incidence_curves(&self, x: &Table, times: &[f64]) -> Result<Vec<Matrix>> {
                    Ok(self.evaluate(x, &Quantity::incidence(times))?.matrices())
                }

                /// [`Self::predict_cumulative_hazard`] in the same form.
                pub fn hazard_curves(&self, x: &Table, times: &[f64]) -> Result<Vec<Matrix>> {
                    let hazards = Quantity::CumulativeHazard { times: times.into() };
                    Ok(self.evaluate(x, &hazards)?.matrices())
                }
            }
        };
    };
}
pub(super) use competing_methods;
