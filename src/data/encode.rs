//! Encoding the training data, once per fit, so that no node compares floats.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use super::fingerprint::{fingerprint_of_calls, fingerprint_of_column};
use super::packed::{MISSING_CALL, pack, pack_bytes};
use super::ranks::{Ranker, midpoint};
use super::view::Bytes;
use super::{Aligned, ByRow, Codes, Column, Orders, TILE_COLUMNS, Tiles};
use crate::error::Result;
use crate::{job, memory, parallel};

pub(crate) struct Encoded<'a> {
    pub table: Aligned<'a>,
    /// The number of positions.
    pub n_rows: usize,
    pub columns: Vec<Column<'a>>,
    pub by_row: Option<ByRow>,
    pub tiles: Option<Tiles>,
    pub orders: Option<Orders>,
    pub fingerprint: u64,
    /// See [`Aligned::is_incomplete`].
    pub incomplete_columns: Vec<usize>,
}

/// Second copies of the codes, which some scans read. They are left out if memory is short.
#[derive(Default)]
pub(crate) struct Layouts {
    /// The columns of bytes, row after row.
    pub by_row: bool,
    /// Per tile of columns, whether to hold its genotypes as planes of bits.
    pub tiles: Vec<bool>,
    /// Each column's rows in order of value.
    pub orders: bool,
}

impl<'a> Encoded<'a> {
    /// Encodes these rows of `table`. A row's index among them is its *position*. An ordered column
    /// gets at most `max_bins` codes for its observed values.
    pub fn new(table: Aligned<'a>, rows: &[u32], max_bins: usize) -> Result<Self> {
        let rows: Arc<[u32]> = rows.into();
        let (fingerprint, growth) = (AtomicU64::new(0), memory::Growth::default());
        let (files, incomplete) = (FileOrders::default(), Mutex::new(Vec::new()));
        let (what, advice) = ("encoding X", "use fewer rows, columns or threads");
        let n_encoders = rayon::current_num_threads().min(table.n_features());
        let scratch = (n_encoders * (size_of::<f64>() + Ranker::BYTES_PER_ROW)) as u128
            * table.n_rows() as u128;
        memory::require(scratch, || what.into(), advice)?;
        let columns =
            parallel::map_indices(table.n_features(), |encoder: &mut Encoder, feature| {
                job::checkpoint()?;
                let (column, term, is_incomplete) =
                    encoder.encode(&table, feature, &rows, max_bins, &files);
                fingerprint.fetch_add(term, Relaxed);
                if is_incomplete {
                    incomplete.lock().unwrap_or_else(PoisonError::into_inner).push(feature);
                }
                growth.add(column.bytes(), what, advice).map(|()| column)
            })?;
        let (n_rows, fingerprint) = (rows.len(), fingerprint.into_inner());
        let mut incomplete_columns =
            incomplete.into_inner().unwrap_or_else(PoisonError::into_inner);
        incomplete_columns.sort_unstable();
        let (by_row, tiles, orders) = (None, None, None);
        Ok(Self { table, n_rows, columns, by_row, tiles, orders, fingerprint, incomplete_columns })
    }

    pub fn add_layouts(&mut self, layouts: &Layouts) -> Result<()> {
        if layouts.by_row {
            self.by_row = ByRow::new(&self.columns, self.n_rows)?;
        }
        self.tiles = Tiles::new(&self.columns, self.n_rows, &layouts.tiles)?;
        if layouts.orders {
            self.orders = Orders::new(&self.columns, self.n_rows)?;
        }
        Ok(())
    }

    /// The value behind a code of an ordered column. A genotype is its own code.
    pub fn value(&self, feature: usize, code: u32) -> f64 {
        let values = self.columns[feature].values.as_ref();
        let example = values.and_then(|values| values.examples.get(code as usize));
        example.map_or(f64::from(code), |&row| self.table.view(feature).get(row))
    }

    /// A threshold between two codes of an ordered column. Between bins it is always the edge of one.
    pub fn threshold(&self, feature: usize, low: u32, high: u32) -> f64 {
        let (values, middle) =
            (self.columns[feature].values.as_ref(), (low as usize + high as usize - 1) / 2);
        let edge = values.and_then(|values| values.thresholds.get(middle));
        edge.copied()
            .unwrap_or_else(|| midpoint(self.value(feature, low), self.value(feature, high)))
    }
}

/// By the address of a PLINK file's samples, the sample at each position, which its columns share.
type FileOrders = Mutex<HashMap<usize, Arc<[u32]>>>;

#[derive(Default)]
struct Encoder {
    values: Vec<f64>,
    ranker: Ranker,
}

impl Encoder {
    /// The column, its term of the fingerprint, and what [`Aligned::is_incomplete`] says of it.
    fn encode<'a>(
        &mut self,
        table: &Aligned<'a>,
        feature: usize,
        rows: &Arc<[u32]>,
        max_bins: usize,
        files: &FileOrders,
    ) -> (Column<'a>, u64, bool) {
        let (view, n_rows) = (table.view(feature), table.n_rows());
        let unordered_levels = table.schema.unordered_levels(feature);
        let keeps_calls = max_bins >= MISSING_CALL as usize;
        let may_pack =
            table.n_features() >= TILE_COLUMNS && unordered_levels.is_none() && keeps_calls;
        let own = |bytes: Box<[u8]>| Codes::Packed {
            bytes: Cow::Owned(bytes.into()),
            indices: Arc::clone(rows),
        };
        // Bytes are mostly genotypes, whose encoding is so quick that reading floats would be most of it.
        if may_pack
            && let Some(calls) = view.bytes(n_rows)
            && let Some((packed, term)) = match calls {
                Bytes::Signed(calls) => encode_calls(feature, calls, |call| call as u8),
                Bytes::Unsigned(calls) => encode_calls(feature, calls, |call| call),
            }
        {
            return (Column::new(own(packed), MISSING_CALL, false), term, false);
        }
        view.read_all(n_rows, &mut self.values);
        let values = &self.values[..];
        let has_missing = || values.iter().fold(false, |any, value| any | value.is_nan());
        let column = if let Some((bytes, samples)) = table.packed(feature).filter(|_| keeps_calls) {
            let mut files = files.lock().unwrap_or_else(PoisonError::into_inner);
            let by_position = || rows.iter().map(|&row| samples[row as usize]).collect();
            let indices =
                Arc::clone(files.entry(samples.as_ptr().addr()).or_insert_with(by_position));
            drop(files);
            let codes = Codes::Packed { bytes: Cow::Borrowed(bytes), indices };
            Column::new(codes, MISSING_CALL, has_missing())
        } else if may_pack && let Some(packed) = pack(values) {
            Column::new(own(packed), MISSING_CALL, has_missing())
        } else if let Some(n_levels) = unordered_levels {
            self.ranker.unordered(values, rows, n_levels as u32)
        } else {
            self.ranker.ordered(values, rows, max_bins)
        };
        (column, fingerprint_of_column(feature, values), table.is_incomplete(feature, values))
    }
}

/// The packed calls and their term of the fingerprint; `None` unless all are 0, 1 or 2.
fn encode_calls<T: Copy>(
    feature: usize,
    calls: &[T],
    byte: impl Fn(T) -> u8 + Copy,
) -> Option<(Box<[u8]>, u64)> {
    let packed = pack_bytes(calls, byte)?;
    Some((packed, fingerprint_of_calls(feature, calls.iter().map(|&call| byte(call)))))
}
