//! One encoded column: small integers in the order of the values, stored in order of time.

use std::borrow::Cow;
use std::sync::Arc;


pub(crate) struct Column<'a> {
    pub codes: Codes<'a>,
    /// For each code of a ranked column, one of the user's rows that has it.
    pub examples: Box<[u32]>,
    /// Observed values have the codes below this number, and missing ones have the number itself.
    pub n_levels: u32,
    pub has_missing: bool,
    /// Whether the order of the codes means nothing.
    pub unordered: bool,
    /// Whether every row has a value of its own.
    pub untied: bool,
}

pub(crate) enum Codes<'a> {
    U8(Box<[u8]>),
    U16(Box<[u16]>),
    U32(Box<[u32]>),
    /// Genotypes in their own order, with the index among them of each position.
    Packed { bytes: Cow<'a, [u8]>, indices: Arc<[u32]> },
}

impl Codes<'_> {
    /// Stores `codes`, none above `largest`, in the narrowest type that holds them.
    pub fn narrowest(codes: &[u32], largest: u32) -> Self {
        match largest {
            0..=0xff => Self::U8(codes.iter().map(|&code| code as u8).collect()),
            0x100..=0xffff => Self::U16(codes.iter().map(|&code| code as u16).collect()),
            _ => Self::U32(codes.into()),
        }
    }
}

/// Runs `$body` with `$code`, a function from [`Sample`] to code, compiled once per kind of storage.
macro_rules! with_codes {
    ($column:expr, |$code:ident| $body:expr) => {{
        use $crate::data::{Codes, Sample};
        match &$column.codes {
            Codes::Packed { bytes, indices } => {
                let (bytes, indices): (&[u8], &[u32]) = (bytes, indices);
                let $code = |sample: Sample| $crate::data::packed::call(bytes, indices[sample.position as usize]);
                $body
            }
            Codes::U8(codes) => {
                let $code = |sample: Sample| u32::from(codes[sample.position as usize]);
                $body
            }
            Codes::U16(codes) => {
                let $code = |sample: Sample| u32::from(codes[sample.position as usize]);
                $body
            }
            Codes::U32(codes) => {
                let $code = |sample: Sample| codes[sample.position as usize];
                $body
            }
        }
    }};
}
pub(crate) use with_codes;

impl Column<'_> {
    pub fn n_codes(&self) -> usize {
        self.n_levels as usize + usize::from(self.has_missing)
    }

    /// Whether it is ordered and complete.
    pub fn is_plain(&self) -> bool {
        !(self.unordered | self.has_missing)
    }
}
