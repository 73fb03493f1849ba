//! What a prescan reports of a column.

use crate::rng::for_each_member;
use crate::split::kernels::TINY;

/// What a prescan learnt of a column that has an admissible cut.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Finding {
    /// All that the p-value depends on.
    Exact { criterion: f32, shape: CutSizes },
    /// Bounds on the square root of the criterion, before any correction for skewness, and on the
    /// number of cuts.
    Bounded { roots: [f32; 2], n_cuts: [u32; 2] },
    /// A variant with missing calls: bounds on its statistic among the `n` other rows, the first and
    /// last of its cuts, and the statistic of missing against observed if that is admissible.
    WithMissing { b: [f32; 2], n: u32, ends: [u32; 2], missingness: Option<f32> },
    /// Nothing, not even whether it has a cut.
    Skipped,
}

/// A column's admissible cuts, as the sizes of their left groups.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum CutSizes {
    /// Bit m − 1 for a size of m.
    Mask(u32),
    /// The first and last of at most two.
    Ends(u32, u32),
}

impl CutSizes {
    pub fn sizes(self, buffer: &mut [u32; TINY]) -> &[u32] {
        let mut len = 0;
        let mut push = |size| {
            buffer[len] = size;
            len += 1;
        };
        match self {
            Self::Mask(cuts) => for_each_member(&[u64::from(cuts)], |bit| push(bit as u32 + 1)),
            Self::Ends(first, last) if first == last => push(first),
            Self::Ends(first, last) => [first, last].into_iter().for_each(push),
        }
        &buffer[..len]
    }
}

/// Receives the findings.
pub(crate) trait Sink {
    /// Columns that are weaker than this may go unreported.
    fn floor(&self) -> f32;
    fn report(&mut self, feature: u32, finding: Finding);
}

impl Sink for Vec<(u32, Finding)> {
    fn floor(&self) -> f32 {
        0.0
    }

    fn report(&mut self, feature: u32, finding: Finding) {
        self.push((feature, finding));
    }
}
