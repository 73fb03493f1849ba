//! Splitting by maximally selected rank statistics (Wright, Dankowski and Ziegler 2017).

mod field;
mod permute;

use rayon::prelude::*;

use self::field::{Field, Roster};
use super::contest::Contest;
use super::screen::{Screen, Sighting, Sink};
use super::{Node, Rule, Split};
use crate::data::Encoded;
use crate::error::Result;
use crate::options::Options;
use crate::simd::{LANES, Width};

/// Rows times candidates that are worth handing to another thread.
const SHARED_WORK: usize = 1 << 17;

pub(super) struct Maxstat {
    options: Options,
    skips_screens: bool,
    width: Width,
    screen: Screen,
    roster: Roster,
    contest: Contest,
}

impl Maxstat {
    pub fn new(options: &Options, skips_screens: bool, width: Width) -> Self {
        Self {
            options: options.clone(),
            skips_screens,
            width,
            screen: Screen::new(width),
            roster: Roster::new(options, width),
            contest: Contest::new(options.multiple_testing),
        }
    }
}

impl Rule for Maxstat {
    fn best_split(
        &mut self,
        data: &Encoded,
        node: &Node,
        features: &[u32],
    ) -> Result<Option<Split>> {
        let permutes = self.options.pvalue.permutes();
        let mut field = Field::new(data, node, &mut self.roster);
        let shares = if node.threads_are_idle {
            features.len() * node.samples.len() / SHARED_WORK
        } else {
            0
        };
        if self.skips_screens {
            features.iter().for_each(|&feature| field.report(feature, Sighting::Unseen));
        } else if shares > 1 && features.len() >= 4 * LANES {
            let screen = |features| {
                let mut seen = Vec::new();
                Screen::new(self.width).run(data, node, features, &mut seen).map(|()| seen)
            };
            let share = features.len().div_ceil(shares.min(4 * rayon::current_num_threads()));
            let seen: Vec<_> = features.par_chunks(share).map(screen).collect::<Result<_>>()?;
            seen.into_iter()
                .flatten()
                .for_each(|(feature, sighting)| field.report(feature, sighting));
        } else {
            self.screen.run(data, node, features, &mut field)?;
        }
        if permutes {
            field.permute(&self.options)?
        } else {
            field.scan_unseen()?
        }
        Ok(self.contest.winner(node, &mut field)?.map(|winner| field.into_split(winner)))
    }
}
