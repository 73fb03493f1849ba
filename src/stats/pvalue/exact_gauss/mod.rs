//! P(max |Zᵢ| > b) for the Gaussian limit of the statistics at successive cuts.
//!
//! These form a Markov chain, Zᵢ₊₁ = ρᵢZᵢ + √(1 − ρᵢ²)·ε, so the probability needs only a recursion
//! in one dimension. `recursion` carries it out in full, and `fast` on four basis functions.

mod fast;
mod layout;
mod quadrature;
mod recursion;
mod shared;

pub(crate) use fast::Fast;
pub(crate) use recursion::log_pvalue;
pub(crate) use shared::SharedGauss;

#[cfg(test)]
mod tests;
