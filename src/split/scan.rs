//! The maximally selected statistic of one column in one node.

use std::ops::Range;

use super::tally::Tally;
use super::{Division, Node};
use crate::data::Column;
use crate::stats::cuts::statistic;

/// Cuts this close to the strongest are tied with it, and the lowest of them is taken.
const TIE: f32 = 1.0 - 1e-6;

pub(super) struct Finding {
    /// The largest statistic over the admissible cuts.
    pub b: f64,
    pub division: Division,
    pub statistic: f64,
}

#[derive(Default)]
pub(super) struct Scanner {
    tally: Tally,
    events: Tally,
    admissible: Range<usize>,
    strengths: Vec<f32>,
}

impl Scanner {
    /// `None` if the column has no admissible cut.
    pub fn scan(&mut self, column: &Column, node: &Node) -> Option<Finding> {
        let n = node.n();
        self.tally.fill(column, node.samples, node.scores);
        self.admissible = node.margins.admissible(&self.tally.sizes, n);
        if node.min_events > 0 {
            self.events.fill(column, node.samples, node.events);
            let events = &self.events.sums;
            let total = events[events.len() - 1];
            let start = self.admissible.start.max(events.partition_point(|&e| e < node.min_events));
            let end =
                self.admissible.end.min(events.partition_point(|&e| total - e >= node.min_events));
            self.admissible = start..end.max(start);
        }
        let cuts = self.tally.sizes[self.admissible.clone()]
            .iter()
            .zip(&self.tally.sums[self.admissible.clone()]);
        self.strengths.clear();
        self.strengths.extend(
            cuts.map(|(&size, &sum)| (sum as f32 * sum as f32) / (size as f32 * (n - size) as f32)),
        );
        let strongest = f32::from_bits(self.strengths.iter().map(|s| s.to_bits()).max()?);
        let best =
            self.admissible.start + self.strengths.iter().position(|&s| s >= strongest * TIE)?;
        Some(Finding {
            b: (f64::from(strongest) * node.standardiser).sqrt(),
            division: Division::UpTo { last_left: self.tally.codes[best], missing_left: false },
            statistic: statistic(
                f64::from(self.tally.sums[best]),
                self.tally.sizes[best],
                n,
                node.standardiser,
            ),
        })
    }

    /// The left-group sizes of the last scan's admissible cuts.
    pub fn sizes(&self) -> &[u32] {
        &self.tally.sizes[self.admissible.clone()]
    }
}
