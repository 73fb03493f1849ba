//! For a small share of many genotypes: totalling the drawn variants, sixteen at once.
//!
//! A 32-bit word of a variant holds 16 calls. The words that the node's rows fall in are copied
//! side by side, so that one vector has a row's call for each of the variants.

use std::sync::Arc;

use super::call_totals::{CallTotals, squared_scores};
use super::{Shortcut, Sink};
use crate::data::{Codes, Column, TILE_COLUMNS};
use crate::error::Result;
use crate::job;
use crate::simd::{LANES, Lanes, Width, each, grown, prefetch, prefetch_at};
use crate::split::ScoredNode;
use crate::split::kernels::calls::{self, Call};

const WORD_BYTES: usize = size_of::<u32>();
/// A variant's bytes are asked for this many variants before they are read.
const AHEAD: usize = 2 * LANES;

/// A feature, its bytes, and whether it has missing calls.
type Variant<'a> = (u32, &'a [u8], bool);

#[derive(Default)]
pub(crate) struct Scratch {
    /// Where each word that the node needs starts among a variant's bytes.
    starts: Vec<u32>,
    /// Places among those bytes whose cache lines hold all of the words.
    lines: Vec<u32>,
    /// For each word of a variant, one more than its index among those. Zero between calls.
    slots: Vec<u32>,
    calls: Vec<Call>,
    words: Vec<Lanes<u32>>,
    totals: Box<CallTotals>,
}

impl Scratch {
    pub fn run(
        &mut self,
        columns: &[Column],
        node: &ScoredNode,
        features: &[u32],
        sink: &mut impl Sink,
        passed_on: &mut Vec<u32>,
    ) -> Result<()> {
        let (mut layout, mut drawn) = (None, Vec::with_capacity(features.len()));
        features.iter().for_each(|&feature| prefetch(&columns[feature as usize..][..1]));
        for &feature in features {
            let column = &columns[feature as usize];
            let (n, shortcuts) = (node.samples.len(), node.context.shortcuts);
            if let Codes::Packed { bytes, indices } = &column.codes
                && bytes.len() >= WORD_BYTES
                && shortcuts.takes(Shortcut::GenotypeLanes, n, features.len(), Some(column))
                && let (first, length) = *layout.get_or_insert((indices, bytes.len()))
                && Arc::ptr_eq(first, indices)
                && length == bytes.len()
            {
                drawn.push((feature, &bytes[..], column.has_missing));
            } else {
                passed_on.push(feature);
            }
        }
        let Some((indices, n_bytes)) = layout else { return Ok(()) };
        self.locate(node, indices, n_bytes);
        drawn.iter().take(AHEAD).for_each(|variant| prefetch_at(variant.1, &self.lines));
        for (first, variants) in (0..).step_by(TILE_COLUMNS).zip(drawn.chunks(TILE_COLUMNS)) {
            job::checkpoint()?;
            for (vector, group) in variants.chunks(LANES).enumerate() {
                let later = drawn.get(first + LANES * vector + AHEAD..).unwrap_or_default();
                // Spare lanes repeat the first variant.
                let bytes = each(|lane| &group.get(lane).unwrap_or(&group[0]).1[..n_bytes]);
                self.gather(bytes, later);
                self.total(node.context.width, vector, group.iter().any(|variant| variant.2));
            }
            self.totals.finish(node);
            for (column, &(feature, _, has_missing)) in variants.iter().enumerate() {
                self.totals.report(column, feature, has_missing, node, sink);
            }
        }
        Ok(())
    }

    /// Finds the word and the bits of each of the node's rows.
    fn locate(&mut self, node: &ScoredNode, indices: &[u32], n_bytes: usize) {
        let Self { starts, lines, slots, calls, .. } = self;
        let slots = grown(slots, n_bytes.div_ceil(WORD_BYTES));
        starts.clear();
        calls.clear();
        for ((sample, &score), square) in
            node.samples.iter().zip(node.scores).zip(squared_scores(node))
        {
            let index = indices[sample.position() as usize];
            // The last word starts early, so as to end with the bytes.
            let start = (index / 16 * 4).min((n_bytes - WORD_BYTES) as u32);
            let slot = &mut slots[index as usize / 16];
            if *slot == 0 {
                starts.push(start);
                *slot = starts.len() as u32;
            }
            let low_bit = 1 << (2 * (index - 4 * start));
            calls.push(Call { word: *slot - 1, low_bit, score, square });
        }
        starts.iter().for_each(|&start| slots[(start as usize).div_ceil(WORD_BYTES)] = 0);
        lines.clear();
        if 64 * starts.len() >= n_bytes {
            lines.extend((0..n_bytes as u32).step_by(64).chain([n_bytes as u32 - 1]));
        } else {
            lines.extend_from_slice(starts);
        }
    }

    /// Copies the words. The requests for `later` variants are spread among that work, as the
    /// processor would wait on a burst of them.
    fn gather(&mut self, variants: Lanes<&[u8]>, later: &[Variant]) {
        let words = grown(&mut self.words, self.starts.len());
        for (quarter, variants) in variants.as_chunks::<4>().0.iter().enumerate() {
            for (_, bytes, _) in later.iter().skip(4 * quarter).take(4) {
                prefetch_at(bytes, &self.lines);
            }
            let variants: [_; 4] = each(|lane| &variants[lane][..variants[0].len()]);
            for (words, &start) in words.iter_mut().zip(&self.starts) {
                for (lane, bytes) in variants.iter().enumerate() {
                    let word = bytes[start as usize..start as usize + WORD_BYTES].as_chunks().0[0];
                    words[4 * quarter + lane] = u32::from_le_bytes(word);
                }
            }
        }
    }

    fn total(&mut self, width: Width, vector: usize, has_missing: bool) {
        let (words, calls, totals) = (&self.words[..], &self.calls, &mut *self.totals);
        let carriers = width.run(
            #[inline(always)]
            || calls::carriers(words, calls),
        );
        for (cut, [counts, sums]) in carriers.into_iter().enumerate() {
            (totals.counts[cut][vector], totals.sums[cut][vector]) = (counts, sums);
        }
        if has_missing {
            let missing = width.run(
                #[inline(always)]
                || calls::missing(words, calls),
            );
            let CallTotals { missing_counts, missing_sums, missing_squares, .. } = totals;
            [missing_counts[vector], missing_sums[vector], missing_squares[vector]] = missing;
        }
    }
}
