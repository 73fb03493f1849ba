//! Hashes of single training rows, by which a model knows them among any rows that it is given.
//!
//! Saved models hold them, so they are part of the model format.

use serde::{Deserialize, Serialize};

use super::Aligned;
use super::fingerprint::bits;
use crate::error::Result;
use crate::parallel::Threads;
use crate::rng::derive;

/// At most this many evenly spaced columns go into a hash.
const COLUMNS: usize = 32;
const BLOCK_ROWS: usize = 1024;
/// So many of a hash's lowest bits come from the outcome, and the rest from the columns.
const OUTCOME_BITS: u32 = 24;
/// The columns alone tell a row if at most this share of the rows have those of a row with another outcome.
const MOST_CONFLICTS: f64 = 0.02;
/// Matches that are less likely than this are not taken for luck.
const LEAST_CHANCE: f64 = 1e-6;

/// What a model knows of some rows.
#[derive(Debug, PartialEq)]
pub(crate) enum Overlap {
    /// They are new.
    None,
    /// About this many of them are training rows.
    Some(usize),
    /// They are these training rows.
    All(Vec<u32>),
    /// Equal rows are so common that new ones look like the training rows.
    Unknown,
}

/// A hash for each training row, which is 0 if it had no weight. A model before format 4 has none.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct RowHashes(pub Vec<u64>);

impl RowHashes {
    /// `outcomes` has a number for each row, such as its time.
    pub fn new(x: &Aligned, outcomes: &[f64], rows: &[u32]) -> Result<Self> {
        let (mut all, hashes) = (vec![0; x.n_rows()], Self::of(x, outcomes, rows)?);
        rows.iter().zip(hashes).for_each(|(&row, hash)| all[row as usize] = hash);
        Ok(Self(all))
    }

    fn of(x: &Aligned, outcomes: &[f64], rows: &[u32]) -> Result<Vec<u64>> {
        // A transformer's last digits may depend on how many rows it is given.
        let rounded = |value: f64| bits(f64::from(value as f32));
        let with_outcome = |(hash, &row): (u64, &u32)| {
            let outcome = derive(1, rounded(outcomes[row as usize]));
            hash << OUTCOME_BITS | outcome >> (64 - OUTCOME_BITS) | 1
        };
        Ok(hashes(x, rows, rounded)?.into_iter().zip(rows).map(with_outcome).collect())
    }

    /// Compares the `rows` of a table with the training rows. How often those equal each other says how often
    /// new rows would equal them by luck.
    pub fn overlap(&self, x: &Aligned, outcomes: &[f64], rows: &[u32]) -> Result<Overlap> {
        let mut known = Vec::from_iter(self.0.iter().copied().zip(0u32..).filter(|own| own.0 != 0));
        known.sort_unstable();
        let (n_known, n) = (known.len() as f64, rows.len() as f64);
        let alike = known.chunk_by(|a, b| a.0 >> OUTCOME_BITS == b.0 >> OUTCOME_BITS);
        let conflicts = alike.filter(|own| own[0].0 != own[own.len() - 1].0).map(<[_]>::len);
        let n_conflicts = conflicts.sum::<usize>() as f64;
        let are_told_by_columns = n_conflicts <= MOST_CONFLICTS * n_known;
        let key = |hash: u64| if are_told_by_columns { hash >> OUTCOME_BITS } else { hash };
        let (mut found, mut n_single, mut n_taken) = (Vec::new(), 0.0, vec![0u32; known.len()]);
        for hash in Self::of(x, outcomes, rows)? {
            let first = known.partition_point(|own| key(own.0) < key(hash));
            if known.get(first).is_some_and(|own| key(own.0) == key(hash)) {
                let n_equal = known[first..].partition_point(|own| key(own.0) == key(hash));
                found.push(known[first + n_taken[first] as usize % n_equal].1);
                n_taken[first] += 1;
                n_single += f64::from(n_equal == 1);
            }
        }
        // How many training rows equal each, with how many of the given rows do.
        let mut first = 0;
        let counts = Vec::from_iter(known.chunk_by(|a, b| key(a.0) == key(b.0)).map(|equal| {
            first += equal.len();
            (equal.len(), n_taken[first - equal.len()] as usize)
        }));
        let n_occurring = |times: usize| counts.iter().filter(|own| own.0 == times).count() as f64;
        let unique = n_occurring(1) / n_known;
        // Good and Turing's chance that a new row matches, from a generous bound on the pairs that luck gave.
        let by_luck = |n_pairs: f64| 2.0 * (n_pairs.sqrt() + 2.0).powi(2) / n_known;
        let (of_hit, n_hits) = match are_told_by_columns {
            true if n_conflicts == 0.0 => (1.0 / n_known, found.len() as f64),
            true => (by_luck(n_conflicts), found.len() as f64),
            false => (by_luck(n_occurring(2)), n_single),
        };
        let is_subset = if are_told_by_columns {
            libm::pow(of_hit, n) < LEAST_CHANCE
        } else {
            // New rows would also soon have more of some kind than the training rows have.
            let within = counts.iter().map(|own| libm::log(chance_of_at_most(own.0, n / n_known)));
            counts.iter().all(|own| own.1 <= own.0)
                && within.sum::<f64>().min(n * libm::log(1.0 - unique)) < libm::log(LEAST_CHANCE)
        };
        Ok(if found.len() == rows.len() && is_subset {
            Overlap::All(found)
        } else if n_hits > n * of_hit + 4.0 * (n * of_hit).sqrt() {
            Overlap::Some(n_hits as usize)
        } else if n_hits <= 0.05 * n * unique && (are_told_by_columns || n * unique >= 5.0) {
            Overlap::None
        } else {
            Overlap::Unknown
        })
    }
}

/// What a model of format 3 has instead: the smallest 64 hashes, which are a random sample of the rows.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct RowSketch {
    /// It is empty if equal rows are common, as new rows would then equal old ones too.
    smallest: Vec<u64>,
    /// The wrapping sum of all the hashes, which no order changes.
    total: u64,
}

impl RowSketch {
    pub fn overlap(&self, x: &Aligned, rows: &[u32]) -> Result<Overlap> {
        let mut hashes = hashes(x, rows, bits)?;
        if hashes.iter().copied().fold(0, u64::wrapping_add) == self.total {
            return Ok(Overlap::Some(rows.len()));
        }
        hashes.retain(|hash| Some(hash) <= self.smallest.last());
        hashes.sort_unstable();
        hashes.dedup();
        Ok(match hashes.iter().filter(|hash| self.smallest.contains(hash)).count() {
            0 if hashes.len() >= 5 => Overlap::None,
            0..3 => Overlap::Unknown,
            n_known => Overlap::Some(rows.len() * n_known / hashes.len()),
        })
    }
}

/// The chance that new rows, this `ratio` as many, have no more of a kind than the training rows' `count`.
fn chance_of_at_most(count: usize, ratio: f64) -> f64 {
    // The kind's frequency is itself uncertain, which makes the distribution a negative binomial one.
    let (share, size) = (ratio / (1.0 + ratio), count.min(100) as f64);
    let mut term = libm::pow(1.0 - share, size);
    let next = |seen: usize| {
        term *= if seen == 0 { 1.0 } else { share * (size + seen as f64 - 1.0) / seen as f64 };
        term
    };
    (0..=count.min(100)).map(next).sum()
}

fn hashes(x: &Aligned, rows: &[u32], bits: impl Fn(f64) -> u64 + Sync) -> Result<Vec<u64>> {
    let (mut hashes, step) = (vec![0; rows.len()], x.n_features().div_ceil(COLUMNS).max(1));
    let threads = if rows.len() > BLOCK_ROWS { Threads::Pool } else { Threads::Caller };
    threads.map(hashes.chunks_mut(BLOCK_ROWS).zip(rows.chunks(BLOCK_ROWS)), |(hashes, rows)| {
        for column in (0..x.n_features()).step_by(step).map(|feature| x.view(feature)) {
            for (hash, &row) in hashes.iter_mut().zip(rows) {
                *hash = derive(*hash, bits(column.get(row)));
            }
        }
        Ok(())
    })?;
    Ok(hashes)
}
