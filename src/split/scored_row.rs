//! A row with its score, in one word.

/// A row's score in the high half, and its position in the low.
#[derive(Clone, Copy, Default)]
pub(crate) struct ScoredRow(u64);

impl ScoredRow {
    #[inline(always)]
    pub(crate) fn new(position: u32, score: i32) -> Self {
        Self((score as u64) << 32 | u64::from(position))
    }

    #[inline(always)]
    pub(crate) fn position(self) -> u32 {
        self.0 as u32
    }

    #[inline(always)]
    pub(crate) fn score(self) -> i32 {
        (self.0 >> 32) as i32
    }

    /// The same score elsewhere: at its code, say, for sorting.
    #[inline(always)]
    pub(crate) fn at(self, position: u32) -> Self {
        Self(self.0 & !u64::from(u32::MAX) | u64::from(position))
    }

    /// One addition of these totals both scores and rows.
    #[inline(always)]
    pub(crate) fn counted(self) -> u64 {
        self.at(1).0
    }
}
