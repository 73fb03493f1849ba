//! Encoding the training data, once per fit, so that no node compares floats.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use crate::parallel;

use super::fingerprint::fingerprint_of_column;
use super::packed::{MISSING_CALL, pack};
use super::{Aligned, Codes, Column, Dependence, Orders, TILE_COLUMNS, Tiles, by_row};
use crate::error::Result;
use crate::{job, memory};

pub(crate) struct Encoded<'a> {
    pub table: Aligned<'a>,
    /// The number of positions.
    pub n_rows: usize,
    pub columns: Vec<Column<'a>>,
    pub tiles: Option<Tiles>,
    pub orders: Option<Orders>,
    pub fingerprint: u64,
    /// See [`Aligned::is_incomplete`].
    pub incomplete_columns: Vec<usize>,
}

/// Second copies of the codes, which some scans read. They are left out if memory is short.
#[derive(Default)]
pub(crate) struct Layouts {
    /// Row after row, for nodes up to this size.
    pub by_row: Option<usize>,
    /// Per tile of columns, whether to hold its genotypes as planes of bits.
    pub tiles: Vec<bool>,
    /// Each column's rows in order of value.
    pub orders: bool,
}

impl<'a> Encoded<'a> {
    /// Encodes these rows of `table`. A row's index among them is its *position*.
    pub fn new(table: Aligned<'a>, rows: &[u32]) -> Result<Self> {
        let rows: Arc<[u32]> = rows.into();
        let (fingerprint, growth) = (AtomicU64::new(0), memory::Growth::default());
        let (files, incomplete) = (FileOrders::default(), Mutex::new(Vec::new()));
        let (what, advice) = ("encoding X", "use fewer rows, columns or threads");
        let n_encoders = rayon::current_num_threads().min(table.n_features());
        let scratch = (n_encoders * Encoder::BYTES_PER_ROW) as u128 * table.n_rows() as u128;
        memory::require(scratch, || what.into(), advice)?;
        let columns =
            parallel::map_indices(table.n_features(), |encoder: &mut Encoder, feature| {
                job::checkpoint()?;
                table.view(feature).read_all(table.n_rows(), &mut encoder.values);
                fingerprint.fetch_add(fingerprint_of_column(feature, &encoder.values), Relaxed);
                if table.is_incomplete(feature, &encoder.values) {
                    incomplete.lock().unwrap_or_else(PoisonError::into_inner).push(feature);
                }
                let column = encoder.encode(&table, feature, &rows, &files);
                growth.add(column.bytes(), what, advice).map(|()| column)
            })?;
        let (n_rows, fingerprint) = (rows.len(), fingerprint.into_inner());
        let mut incomplete_columns =
            incomplete.into_inner().unwrap_or_else(PoisonError::into_inner);
        incomplete_columns.sort_unstable();
        Ok(Self {
            table,
            n_rows,
            columns,
            tiles: None,
            orders: None,
            fingerprint,
            incomplete_columns,
        })
    }

    pub fn add_layouts(&mut self, layouts: &Layouts) -> Result<()> {
        if let Some(largest_node) = layouts.by_row {
            by_row::attach(&mut self.columns, self.n_rows, largest_node)?;
        }
        self.tiles = Tiles::new(&self.columns, self.n_rows, &layouts.tiles)?;
        if layouts.orders {
            self.orders = Orders::new(&self.columns, self.n_rows)?;
        }
        Ok(())
    }

    /// The value behind a code of an ordered column. A genotype is its own code.
    pub fn value(&self, feature: usize, code: u32) -> f64 {
        let example = self.columns[feature].examples.get(code as usize);
        example.map_or(f64::from(code), |&row| self.table.view(feature).get(row))
    }
}

/// By the address of a PLINK file's samples, the sample at each position, which its columns share.
type FileOrders = Mutex<HashMap<usize, Arc<[u32]>>>;

#[derive(Default)]
struct Encoder {
    values: Vec<f64>,
    sorted: Vec<i64>,
    codes: Vec<u32>,
}

impl Encoder {
    /// Its buffers, and the column that it is making.
    const BYTES_PER_ROW: usize = 28;

    /// Encodes the column that `values` holds.
    fn encode<'a>(
        &mut self,
        table: &Aligned<'a>,
        feature: usize,
        rows: &Arc<[u32]>,
        files: &FileOrders,
    ) -> Column<'a> {
        let unordered_levels = table.schema.unordered_levels(feature);
        let codes = if let Some((bytes, samples)) = table.packed(feature) {
            let mut files = files.lock().unwrap_or_else(PoisonError::into_inner);
            let by_position = || rows.iter().map(|&row| samples[row as usize]).collect();
            let indices =
                Arc::clone(files.entry(samples.as_ptr().addr()).or_insert_with(by_position));
            Codes::Packed { bytes: Cow::Borrowed(bytes), indices }
        } else if let Some(bytes) = (table.n_features() >= TILE_COLUMNS
            && unordered_levels.is_none())
        .then(|| pack(&self.values))
        .flatten()
        {
            Codes::Packed { bytes: Cow::Owned(bytes.into()), indices: Arc::clone(rows) }
        } else {
            return self.rank(rows, unordered_levels);
        };
        let has_missing = self.values.iter().fold(false, |any, value| any | value.is_nan());
        Column {
            codes,
            by_row: None,
            examples: Box::default(),
            n_levels: MISSING_CALL,
            has_missing,
            unordered: false,
            untied: false,
            dependence: Dependence::default(),
        }
    }

    fn rank<'a>(&mut self, rows: &[u32], unordered_levels: Option<usize>) -> Column<'a> {
        const MISSING: u32 = u32::MAX;
        self.codes.clear();
        self.codes.resize(rows.len(), MISSING);
        let mut examples = Vec::new();
        let by_position = rows.iter().map(|&row| self.values[row as usize]);
        let observed = by_position.zip(0u32..).filter(|(value, _)| !value.is_nan());
        let n_levels = if let Some(n_levels) = unordered_levels {
            observed.for_each(|(value, position)| self.codes[position as usize] = value as u32);
            n_levels as u32
        } else {
            // Single words sort fastest, so a position takes the low bits of its key. Values that
            // agree in the other bits are then put in order by themselves.
            let low_bits = rows.len().next_power_of_two() as i64 - 1;
            let row_of = |word: i64| rows[(word & low_bits) as usize];
            let full_key = |word: &i64| sort_key(self.values[row_of(*word) as usize]);
            self.sorted.clear();
            self.sorted.extend(
                observed.map(|(value, position)| sort_key(value) & !low_bits | i64::from(position)),
            );
            self.sorted.sort_unstable();
            examples.resize(self.sorted.len(), 0);
            let mut n_levels = 0;
            for close in self.sorted.chunk_by_mut(|a, b| (a ^ b) & !low_bits == 0) {
                if close.len() > 1 {
                    close.sort_unstable_by_key(full_key);
                }
                for tie in close.chunk_by(|a, b| full_key(a) == full_key(b)) {
                    examples[n_levels as usize] = row_of(tie[0]);
                    tie.iter().for_each(|word| self.codes[(word & low_bits) as usize] = n_levels);
                    n_levels += 1;
                }
            }
            examples.truncate(n_levels as usize);
            n_levels
        };
        let has_missing = self.codes.contains(&MISSING);
        if has_missing {
            self.codes.iter_mut().for_each(|code| *code = n_levels.min(*code));
        }
        let codes = Codes::narrowest(&self.codes, n_levels.saturating_sub(u32::from(!has_missing)));
        Column {
            codes,
            by_row: None,
            examples: examples.into(),
            n_levels,
            has_missing,
            unordered: unordered_levels.is_some(),
            untied: n_levels as usize == rows.len(),
            dependence: Dependence::default(),
        }
    }
}

/// An integer that orders as the float does, the same for both zeros.
fn sort_key(value: f64) -> i64 {
    let bits = (value + 0.0).to_bits() as i64;
    bits ^ ((bits >> 63) as u64 >> 1) as i64
}
