//! Turning a column's values into their ranks, or into bins of ranks.

use super::column::CodeValues;
use super::{Codes, Column, bins};
use crate::simd::grown;

/// Up to this many rows, dealing them into buckets stays in the cache and beats a general sort.
const DEALT_ROWS: usize = 1 << 14;
const BUCKETS_PER_ROW: usize = 3;
/// The most moves per row that putting the buckets in order may take before a general sort takes over.
const MOVES_PER_ROW: usize = 4;

/// An observed value and its position.
type Entry = (f64, u32);

#[derive(Default)]
pub(super) struct Ranker {
    entries: Vec<Entry>,
    spare: Vec<Entry>,
    buckets: Vec<u16>,
    starts: Vec<u16>,
    /// The rows up to and including each distinct value.
    ends: Vec<u32>,
    codes: Vec<u32>,
}

impl Ranker {
    /// Its buffers, and the column that it is making.
    pub const BYTES_PER_ROW: usize = 40;

    /// The column of these `rows` of `values`, which are the numbers of its levels.
    pub fn unordered<'a>(&mut self, values: &[f64], rows: &[u32], n_levels: u32) -> Column<'a> {
        let code = |value: f64| if value.is_nan() { n_levels } else { value as u32 };
        self.codes.clear();
        self.codes.extend(rows.iter().map(|&row| code(values[row as usize])));
        Column { unordered: true, ..self.column(n_levels, self.codes.contains(&n_levels)) }
    }

    /// The column of these `rows` of `values`, with at most `most_codes` codes for those observed.
    pub fn ordered<'a>(&mut self, values: &[f64], rows: &[u32], most_codes: usize) -> Column<'a> {
        let (entries, mut n) = (grown(&mut self.entries, rows.len()), 0);
        for (&row, position) in rows.iter().zip(0..) {
            let value = values[row as usize];
            entries[n] = (value, position);
            n += usize::from(!value.is_nan());
        }
        self.sort(n);
        let (sorted, ends) = (&self.entries[..n], grown(&mut self.ends, n + 1));
        self.codes.resize(rows.len(), 0);
        let (codes, mut n_values) = (&mut self.codes[..], 0);
        let mut previous = sorted.first().map_or(0.0, |entry| entry.0);
        for (&(value, position), end) in sorted.iter().zip(1..) {
            n_values += usize::from(value != std::mem::replace(&mut previous, value));
            (codes[position as usize], ends[n_values]) = (n_values as u32, end);
        }
        self.ends.truncate(n_values + usize::from(n > 0));
        let mut thresholds = Box::default();
        if self.ends.len() > most_codes {
            let bins = bins::group(&self.ends, most_codes);
            self.ends = bins.iter().map(|&values| self.ends[values - 1]).collect();
            let after = |&end: &u32| midpoint(sorted[end as usize - 1].0, sorted[end as usize].0);
            thresholds = self.ends[..bins.len() - 1].iter().map(after).collect();
            for (code, (&end, start)) in
                (0..).zip(self.ends.iter().zip([0].iter().chain(&self.ends)))
            {
                let bin = &sorted[*start as usize..end as usize];
                bin.iter().for_each(|entry| codes[entry.1 as usize] = code);
            }
        }
        let (n_levels, mut start) = (self.ends.len() as u32, 0);
        if n < rows.len() {
            let missing =
                codes.iter_mut().zip(rows).filter(|pair| values[*pair.1 as usize].is_nan());
            missing.for_each(|(code, _)| *code = n_levels);
        }
        let example = |&end: &u32| {
            let middle = (std::mem::replace(&mut start, end) as usize + end as usize) / 2;
            rows[sorted[middle].1 as usize]
        };
        let examples = self.ends.iter().map(example).collect();
        let values = Some(Box::new(CodeValues { examples, thresholds }));
        Column { values, ..self.column(n_levels, n < rows.len()) }
    }

    fn column<'a>(&self, n_levels: u32, has_missing: bool) -> Column<'a> {
        let largest = n_levels.saturating_sub(u32::from(!has_missing));
        Column::new(Codes::narrowest(&self.codes, largest), n_levels, has_missing)
    }

    /// Puts the first `n` entries in order of value.
    fn sort(&mut self, n: usize) {
        if !((2..DEALT_ROWS).contains(&n) && self.deal(n)) {
            self.entries[..n].sort_unstable_by_key(|entry| sort_key(entry.0));
        }
    }

    /// Sorts by dealing the entries into buckets of equal width. It gives up, and returns `false`, if the
    /// values are spread too unevenly for that.
    fn deal(&mut self, n: usize) -> bool {
        let (entries, n_buckets) = (&self.entries[..n], BUCKETS_PER_ROW * n);
        let keys = entries.iter().map(|entry| sort_key(entry.0));
        let extremes =
            keys.fold([i64::MAX, i64::MIN], |[low, high], key| [low.min(key), high.max(key)]);
        let [low, high] = extremes.map(|key| f64::from_bits(flip(key) as u64));
        let scale = (n_buckets - 1) as f64 / (high - low);
        let buckets = grown(&mut self.buckets, n);
        let starts = grown(&mut self.starts, n_buckets);
        starts.fill(0);
        for (bucket, entry) in buckets.iter_mut().zip(entries) {
            // Adding 2⁵² leaves the number, rounded, in the float's low bits.
            let place = (entry.0 - low) * scale + (1u64 << 52) as f64;
            *bucket = (place.to_bits() as u16).min(n_buckets as u16 - 1);
            starts[usize::from(*bucket)] += 1;
        }
        starts.iter_mut().fold(0, |start, count| start + std::mem::replace(count, start));
        let dealt = grown(&mut self.spare, n);
        for (&bucket, &entry) in buckets.iter().zip(entries) {
            let start = &mut starts[usize::from(bucket)];
            dealt[usize::from(*start)] = entry;
            *start += 1;
        }
        let mut moves = 0;
        for next in 1..n {
            let (entry, mut place) = (dealt[next], next);
            while place > 0 && dealt[place - 1].0 > entry.0 {
                dealt[place] = dealt[place - 1];
                place -= 1;
            }
            (dealt[place], moves) = (entry, moves + next - place);
            if moves > MOVES_PER_ROW * n {
                return false;
            }
        }
        std::mem::swap(&mut self.entries, &mut self.spare);
        true
    }
}

/// An integer that orders as the float does.
fn sort_key(value: f64) -> i64 {
    flip(value.to_bits() as i64)
}

/// Reverses the order of the negative numbers. It is its own inverse.
fn flip(bits: i64) -> i64 {
    bits ^ ((bits >> 63) as u64 >> 1) as i64
}

/// A threshold t with `low` ≤ t < `high`, also for adjacent floats and infinities.
pub(super) fn midpoint(low: f64, high: f64) -> f64 {
    let middle = low / 2.0 + high / 2.0;
    if low <= middle && middle < high { middle } else { low }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::data::with_codes;
    use crate::testing::config;

    fn any_value() -> impl Strategy<Value = f64> {
        let special = vec![f64::NAN, f64::INFINITY, f64::MIN, f64::MAX, 0.0, -0.0, 5e-324];
        prop_oneof![
            30 => -1.0..1.0,
            20 => (0..4).prop_map(f64::from),
            1 => prop::sample::select(special),
        ]
    }

    proptest! {
        #![proptest_config(config())]

        #[test]
        fn a_code_counts_the_values_or_the_thresholds_below(
            columns in prop::collection::vec(prop::collection::vec(any_value(), 1..120), 2),
            most in 2..100usize,
        ) {
            let mut ranker = Ranker::default();
            for values in columns {
                let rows: Vec<_> = (0..values.len() as u32).rev().collect();
                let column = ranker.ordered(&values, &rows, most);
                let CodeValues { examples, thresholds } = &**column.values.as_ref().unwrap();
                let mut below: Vec<_> = values.iter().copied().filter(|v| !v.is_nan()).collect();
                below.sort_by(f64::total_cmp);
                below.dedup();
                prop_assert_eq!(below.len() > most, !thresholds.is_empty());
                if below.len() > most {
                    below = thresholds.to_vec();
                }
                let expected = |row: u32| match values[row as usize] {
                    value if value.is_nan() => column.n_levels,
                    value => below.iter().filter(|&&other| other < value).count() as u32,
                };
                for (position, &row) in (0..).zip(&rows) {
                    prop_assert_eq!(with_codes!(column.codes, |code| code(position)), expected(row));
                }
                prop_assert!(examples.iter().map(|&row| expected(row)).eq(0..column.n_levels));
            }
        }
    }
}
