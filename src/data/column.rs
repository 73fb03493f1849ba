//! One encoded column: small integers in the order of the values, stored by position.

use std::borrow::Cow;
use std::sync::Arc;

/// A node of wide data reads hundreds of these at random, so each is kept to one cache line.
#[repr(align(64))]
pub(crate) struct Column<'a> {
    pub codes: Codes<'a>,
    /// It is given for a ranked column.
    pub values: Option<Box<CodeValues>>,
    /// Observed values have the codes below this number, and missing ones have the number itself.
    pub n_levels: u32,
    pub has_missing: bool,
    /// Whether the order of the codes means nothing.
    pub unordered: bool,
    /// How it goes with the design of the study. It is found after the encoding.
    pub dependence: DesignRelation,
}

/// What the codes of a ranked column stand for.
pub(crate) struct CodeValues {
    /// For each code, one of the user's rows that has it: in a bin, the middle one.
    pub examples: Box<[u32]>,
    /// If the codes are bins, a threshold between each and the next.
    pub thresholds: Box<[f64]>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct DesignRelation {
    /// The correlation between two rows of a cluster, of which side of a cut they are on.
    pub within_clusters: f32,
    /// Whether the rows' weights clearly differ along the column, among rows with like outcomes.
    pub on_weights: bool,
}

pub(crate) enum Codes<'a> {
    U8(Box<[u8]>),
    U16(Box<[u16]>),
    U32(Box<[u32]>),
    /// Genotypes in their own order, with the index among them of each position.
    Packed {
        bytes: Cow<'a, [u8]>,
        indices: Arc<[u32]>,
    },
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

/// Runs `$body` with `$code`, a function from position to code, compiled once per kind of storage.
macro_rules! with_codes {
    ($codes:expr, |$code:ident| $body:expr) => {{
        use $crate::data::Codes;
        match &$codes {
            Codes::Packed { bytes, indices } => {
                let (bytes, indices): (&[u8], &[u32]) = (bytes, indices);
                let $code = move |position: u32| {
                    $crate::data::packed::call(bytes, indices[position as usize])
                };
                $body
            }
            Codes::U8(codes) => {
                let codes = &codes[..];
                let $code = move |position: u32| u32::from(codes[position as usize]);
                $body
            }
            Codes::U16(codes) => {
                let codes = &codes[..];
                let $code = move |position: u32| u32::from(codes[position as usize]);
                $body
            }
            Codes::U32(codes) => {
                let codes = &codes[..];
                let $code = move |position: u32| codes[position as usize];
                $body
            }
        }
    }};
}
pub(crate) use with_codes;

impl<'a> Column<'a> {
    /// An ordered column whose codes stand for themselves.
    pub fn new(codes: Codes<'a>, n_levels: u32, has_missing: bool) -> Self {
        let dependence = DesignRelation::default();
        Self { codes, values: None, n_levels, has_missing, unordered: false, dependence }
    }

    /// The memory that it owns.
    pub fn bytes(&self) -> usize {
        let codes = match &self.codes {
            Codes::U8(codes) => codes.len(),
            Codes::U16(codes) => 2 * codes.len(),
            Codes::U32(codes) => 4 * codes.len(),
            Codes::Packed { bytes: Cow::Owned(bytes), .. } => bytes.len(),
            Codes::Packed { .. } => 0,
        };
        let values = self.values.as_ref().map_or(0, |values| {
            size_of_val(&values.examples[..]) + size_of_val(&values.thresholds[..])
        });
        size_of::<Self>() + codes + values
    }

    pub fn n_codes(&self) -> usize {
        self.n_levels as usize + usize::from(self.has_missing)
    }

    pub fn is_genotype(&self) -> bool {
        matches!(self.codes, Codes::Packed { .. })
    }

    pub fn is_ordered_and_complete(&self) -> bool {
        !(self.unordered | self.has_missing)
    }
}
