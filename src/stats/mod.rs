//! The statistics of scores, as pure functions on slices. They know no kind of outcome.

pub(crate) mod cuts;
pub(crate) mod distribution;
pub(crate) mod fenwick;
pub(crate) mod fixed_point;
pub(crate) mod k_sample;
pub(crate) mod legendre;
pub(crate) mod linear;
pub(crate) mod moments;
pub(crate) mod multiplicity;
pub(crate) mod pvalue;
pub(crate) mod ranks;
pub(crate) mod scale;
