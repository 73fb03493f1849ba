//! The vector kernels of the split search; see [`crate::simd`].

pub(crate) mod bins;
pub(crate) mod calls;
pub(crate) mod genotypes;
pub(crate) mod lanes;
pub(crate) mod nodes;
pub(crate) mod single;

use crate::stats::cuts::Margins;

/// Nodes up to this size compare all pairs of rows instead of sorting, and hold their cuts in a mask.
pub(crate) const TINY: usize = 32;

/// S² / (m·(n − m)), by which cuts are compared. Every scan uses this very expression.
#[inline(always)]
pub(crate) fn criterion(sum: i32, size: i32, n: i32) -> f32 {
    (sum as f32 * sum as f32) / (size as f32 * (n - size) as f32)
}

/// The admissible sizes of the left group, in the type that vectors compare fastest.
#[derive(Clone, Copy, Default)]
pub(crate) struct Window {
    pub n: i32,
    pub first: i32,
    pub last: i32,
}

impl Window {
    pub fn new(n: u32, margins: Margins) -> Self {
        Self { n: n as i32, first: margins.left as i32, last: n as i32 - margins.right as i32 }
    }

    /// The sizes that these margins admit too.
    pub fn within(self, margins: Margins) -> Self {
        let Self { n, first, last } = Self::new(self.n as u32, margins);
        Self { n, first: first.max(self.first), last: last.min(self.last) }
    }

    #[inline(always)]
    pub fn admits(self, size: i32) -> bool {
        (size >= self.first) & (size <= self.last)
    }
}

#[cfg(test)]
mod tests;
