//! For a large share of many columns: prescanning a node of each of sixteen trees in one pass.

use super::lanes::{count_bits, pack};
use super::{Finding, Sink};
use crate::data::{Encoded, Orders, SLOT_STRIDE};
use crate::error::Result;
use crate::job;
use crate::simd::{LANES, Lanes, Width, each};
use crate::split::kernels::nodes::{self, SLOT_WORDS, Slots, Windows, Zone};
use crate::split::{ScoredNode, SweptBounds};

#[derive(Default)]
pub(crate) struct Sweep {
    /// Holds the slots, from its first aligned word on.
    words: Vec<i32>,
    windows: Windows,
    packed: Vec<i32>,
    /// Lane after lane.
    swept: Vec<SweptBounds>,
}

impl Sweep {
    /// Fewer nodes than this are quicker one by one.
    pub const MIN_NODES: usize = 4;

    pub fn clear(&mut self, data: &Encoded) {
        self.words.resize(SLOT_WORDS + LANES, 0);
        self.windows = Windows::default();
        slots(&mut self.words)[..(data.n_rows + 1) * LANES].fill(0);
    }

    pub fn add(&mut self, lane: usize, node: &ScoredNode) {
        let (window, Windows { n, first, last, count_mask }) = (node.window(), &mut self.windows);
        (n[lane], first[lane], last[lane], count_mask[lane]) =
            (window.n, window.first, window.last, (1 << count_bits(node)) - 1);
        pack(node, &mut self.packed);
        let slots = slots(&mut self.words);
        for (sample, packed) in node.samples.iter().zip(&self.packed) {
            nodes::slot(slots, (sample.position() as usize * SLOT_STRIDE) as u16)[lane] += packed;
        }
    }

    pub fn run(&mut self, width: Width, data: &Encoded, minprop: f64, alpha: f64) -> Result<()> {
        let Some(Orders { columns, .. }) = &data.orders else { return Ok(()) };
        // The stop at an alpha near 1 needs tight bounds; anything else can do with looser ones.
        let shortest = if alpha > 0.6 && alpha < 1.0 { 4 } else { 8 };
        let zones = zones(data.n_rows.div_ceil(16), minprop, shortest);
        self.swept
            .resize(LANES * columns.len(), SweptBounds { tied: u32::MAX / 2, low: 0.0, high: 0.0 });
        let (slots, windows) = (slots(&mut self.words), &self.windows);
        let mut by_lane = self.swept.chunks_mut(columns.len());
        let mut by_lane: Lanes<_> =
            std::array::from_fn(|_| &mut by_lane.next().unwrap_or_default()[..columns.len()]);
        width.run(
            #[inline(always)]
            || {
                for (feature, order) in columns.iter().enumerate() {
                    if feature % 256 == 0 {
                        job::checkpoint()?;
                    }
                    let Some(order) = order else { continue };
                    let swept = nodes::sweep(order, slots, &zones, windows);
                    // Rounding the scores, and leaving the count in the total, move a root by two units.
                    let error: Lanes<f32> =
                        each(|lane| 2.0 * (windows.count_mask[lane] + 1) as f32);
                    let low: Lanes<f32> =
                        each(|lane| swept.low[lane].sqrt() * (1.0 - 1e-5) - error[lane]);
                    let low: Lanes<f32> =
                        each(|lane| if low[lane] >= 0.0 { low[lane] } else { 0.0 });
                    let high: Lanes<f32> =
                        each(|lane| swept.high[lane].sqrt() * (1.0 + 1e-5) + error[lane]);

                    for (lane, bounds) in by_lane.iter_mut().enumerate() {
                        bounds[feature] = SweptBounds {
                            low: low[lane],
                            high: high[lane],
                            tied: swept.tied[lane] as u32,
                        };
                    }
                }
                Ok(())
            },
        )
    }

    /// One per column.
    pub fn swept(&self, lane: usize) -> &[SweptBounds] {
        let n_columns = self.swept.len() / LANES;
        &self.swept[lane * n_columns..][..n_columns]
    }
}

pub(crate) fn report(
    swept: &[SweptBounds],
    node: &ScoredNode,
    features: &[u32],
    sink: &mut impl Sink,
    passed_on: &mut Vec<u32>,
) {
    let possible = node.margins.possible(node.n());
    let repeats = node.samples.windows(2).filter(|pair| pair[0] == pair[1]).count() as u32;
    for &feature in features {
        let SweptBounds { low, high, tied } = swept[feature as usize];
        let n_cuts @ [at_least, _] = [possible.saturating_sub(tied + repeats), possible];
        if at_least == 0 {
            passed_on.push(feature);
        } else if high * high >= sink.floor() {
            sink.report(feature, Finding::Bounded { roots: [low, high], n_cuts });
        }
    }
}

fn slots(words: &mut [i32]) -> &mut Slots {
    let aligned = words.as_ptr().align_offset(size_of::<Lanes<i32>>()) % LANES;
    &mut words[aligned..].as_chunks_mut().0[0]
}

/// Short blocks where a cut's variance changes fastest, and long ones in the middle and beyond
/// `minprop`. Any choice gives true bounds. `length` is in sixteens of steps.
fn zones(length: usize, minprop: f64, shortest: usize) -> Vec<Zone> {
    let block = |index: usize| match (index.min(length - 1 - index) as f64 + 1.0) / length as f64 {
        share if share < 0.5 * minprop => 16,
        share if share < 0.19 => shortest,
        share if share < 0.33 => 8,
        _ => 16,
    };
    let blocks: Vec<_> = (0..length).map(block).collect();
    blocks
        .chunk_by(|a, b| a == b)
        .map(|run| Zone { block: run[0], count: run.len() * 16 / run[0] })
        .collect()
}
