//! Reading one column of the user's data where it lies.

/// What a [`Table`](super::Table) reads as numbers. It borrows `f64`, `f32`, `i8` and `u8` as they
/// are, and copies `bool` and the other integers up to 64 bits to `f64`, which is exact up to 2⁵³.
pub trait Element: Copy + sealed::Sealed {}

mod sealed {
    pub trait Sealed: Sized {
        /// `None` for a type that has no reader of its own.
        fn values(slice: &[Self]) -> Option<super::Values<'_>>;

        fn number(self) -> f64;
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Values<'a> {
    F64(&'a [f64]),
    F32(&'a [f32]),
    I8(&'a [i8]),
    U8(&'a [u8]),
}

macro_rules! element {
    ($($type:ty $(as $via:ty)? $(=> $variant:ident)?),*) => {$(
        impl Element for $type {}
        impl sealed::Sealed for $type {
            fn values(_slice: &[Self]) -> Option<Values<'_>> {
                None $(.or(Some(Values::$variant(_slice))))?
            }

            fn number(self) -> f64 {
                self $(as $via)? as f64
            }
        }
    )*};
}
element!(f64 => F64, f32 => F32, i8 => I8, u8 => U8);
element!(bool as u8, i16, u16, i32, u32, i64, u64, isize, usize);

pub(super) fn copied<'a, T: Element + 'a>(values: impl IntoIterator<Item = &'a T>) -> Vec<f64> {
    values.into_iter().map(|value| value.number()).collect()
}

/// A column read as `f64`, NaN where it is missing.
#[derive(Clone, Copy)]
pub(crate) enum View<'a> {
    Strided {
        values: Values<'a>,
        start: usize,
        stride: usize,
    },
    /// Genotypes, with each row's index among them.
    Packed {
        bytes: &'a [u8],
        samples: &'a [u32],
    },
}

/// Runs `$body` with `$read`, a function from row to value, compiled once per kind of storage so
/// that a loop in `$body` has no dispatch in it.
macro_rules! with_reader {
    ($view:expr, |$read:ident| $body:expr) => {{
        use $crate::data::{Values, View};
        match $view {
            View::Packed { bytes, samples } => {
                let $read =
                    move |row: u32| $crate::data::packed::dosage(bytes, samples[row as usize]);
                $body
            }
            View::Strided { values: Values::F64(v), start, stride } => {
                let $read = move |row: u32| v[start + row as usize * stride];
                $body
            }
            View::Strided { values: Values::F32(v), start, stride } => {
                let $read = move |row: u32| f64::from(v[start + row as usize * stride]);
                $body
            }
            View::Strided { values: Values::I8(v), start, stride } => {
                let $read = move |row: u32| f64::from(v[start + row as usize * stride]);
                $body
            }
            View::Strided { values: Values::U8(v), start, stride } => {
                let $read = move |row: u32| f64::from(v[start + row as usize * stride]);
                $body
            }
        }
    }};
}
pub(crate) use with_reader;

impl<'a> View<'a> {
    #[inline]
    pub fn of(values: &'a [f64]) -> Self {
        Self::Strided { values: Values::F64(values), start: 0, stride: 1 }
    }

    #[inline(always)]
    pub fn get(self, row: u32) -> f64 {
        with_reader!(self, |read| read(row))
    }

    /// The first `n_rows` of the column.
    pub fn to_vec(self, n_rows: usize) -> Vec<f64> {
        let mut values = Vec::new();
        self.read_all(n_rows, &mut values);
        values
    }

    /// Replaces the contents of `values` with the first `n_rows` of the column.
    pub fn read_all(self, n_rows: usize, values: &mut Vec<f64>) {
        values.clear();
        match self.bytes(n_rows) {
            Some(Bytes::Signed(bytes)) => values.extend(bytes.iter().map(|&byte| f64::from(byte))),
            Some(Bytes::Unsigned(bytes)) => {
                values.extend(bytes.iter().map(|&byte| f64::from(byte)))
            }
            None => with_reader!(self, |read| values.extend((0..n_rows as u32).map(read))),
        }
    }

    /// The first `n_rows` of the column, if they are bytes that lie side by side.
    pub(super) fn bytes(self, n_rows: usize) -> Option<Bytes<'a>> {
        let Self::Strided { values, start, stride: 1 } = self else { return None };
        match values {
            Values::I8(bytes) => Some(Bytes::Signed(&bytes[start..][..n_rows])),
            Values::U8(bytes) => Some(Bytes::Unsigned(&bytes[start..][..n_rows])),
            _ => None,
        }
    }
}

pub(super) enum Bytes<'a> {
    Signed(&'a [i8]),
    Unsigned(&'a [u8]),
}
