//! What the two blends have in common around their forests.

/// A blend has a `forest` and its `details`, and implements `with_parts`, `choose_mix`, `curves`,
/// `forest_weight` and `is_valid`.
macro_rules! blend_methods {
    ($blend:ident, $forest:ident, $outcome:ty) => {
        const _: () = {
            use $crate::data::Aligned;
            use $crate::error::{Checked, ensure};
            use $crate::forest::{Ensemble, Estimator, HasTrees};
            use $crate::models::Complete;
            use $crate::models::proportional::{Hazards, check_parts};
            use $crate::{Options, Part, Result, Tree};

            impl $blend {
                /// Its forest, which is the one that a fit of the forest alone gives.
                pub fn forest(&self) -> &$forest {
                    &self.forest
                }

                /// Each part with its share, as a mean over the causes. The shares add up to 1.
                pub fn weights(&self) -> Vec<(Part, f64)> {
                    let hazards = self.details.hazards.as_ref();
                    super::shares::shares(self.options(), self.forest_weight(), hazards)
                }
            }

            impl HasTrees for $blend {
                fn ensemble(&self) -> &Ensemble {
                    self.forest.ensemble()
                }
            }

            impl Complete<$outcome> for $blend {
                fn check(x: &Aligned, n_rows: usize, options: &Options) -> Result<()> {
                    check_parts(x, n_rows, options)
                }

                fn complete(forest: $forest, x: &Aligned, y: &$outcome) -> Result<Self> {
                    let mut blend = Self::with_parts(forest, x, y, None)?;
                    blend.choose_mix(x, y)?;
                    let scores =
                        $crate::curves::oob_scores(&blend.curves(), blend.ensemble(), x, y)?;
                    blend.details.oob_scores = scores.map(Into::into);
                    Ok(blend)
                }

                fn complete_alike(
                    &self,
                    forest: $forest,
                    x: &Aligned,
                    y: &$outcome,
                ) -> Result<Self> {
                    Self::with_parts(forest, x, y, Some(&self.details))
                }
            }

            impl Estimator for $blend {
                const NAME: &str = stringify!($blend);
                const IS_MEAN_OF_TREES: bool = false;
                type Details = Details;

                fn details(&self) -> &Details {
                    &self.details
                }

                fn further_trees(&self) -> Vec<&Tree> {
                    let hazards: &[Hazards] = self.details.hazards.as_ref();
                    hazards.iter().flat_map(Hazards::trees).collect()
                }

                fn restore(details: &mut Details, trees: &mut dyn Iterator<Item = Tree>) {
                    <[Hazards]>::iter_mut(details.hazards.as_mut())
                        .for_each(|own| own.restore(trees));
                }

                fn from_parts(ensemble: Ensemble, details: Details) -> Checked<Self> {
                    let (n_rows, n_features) =
                        (ensemble.header.n_rows, ensemble.header.schema.n_columns);
                    let forest = $forest::from_parts(ensemble, details.forest.clone())?;
                    let (n_times, blend) = (forest.unique_times().len(), Self { forest, details });
                    let suits = |own: &Hazards| own.is_valid(n_rows, n_features, n_times);
                    let is_valid = <[Hazards]>::iter(blend.details.hazards.as_ref()).all(suits)
                        && blend.is_valid();
                    ensure(is_valid, "the other parts do not match the forest").map(|()| blend)
                }
            }
        };
    };
}
pub(super) use blend_methods;
