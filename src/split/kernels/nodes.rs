//! A kernel on sixteen nodes at once, one to a lane, of as many different trees.

use std::hint::select_unpredictable as select;

use crate::data::{Order, SLOT_STRIDE};
use crate::simd::{LANES, Lanes, each, keep_loop};

/// Each lane's node size and admissible left-group sizes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Windows {
    pub n: Lanes<i32>,
    pub first: Lanes<i32>,
    pub last: Lanes<i32>,
    /// The low bits of a total, which count its rows; its sum of scores is above them.
    pub count_mask: Lanes<i32>,
}

/// For each slot of an [`Order`], each node's score and count there; 0 for a row not in the node.
pub(crate) type Slots = [i32; SLOT_WORDS];
pub(crate) const SLOT_WORDS: usize = (1 << 16) * (LANES / SLOT_STRIDE) + LANES;

/// Steps taken in blocks of 4, 8 or 16; `count` is the number of blocks.
#[derive(Clone, Copy)]
pub(crate) struct Zone {
    pub block: usize,
    pub count: usize,
}

pub(crate) struct Swept {
    /// Bounds on the largest criterion; `low` is negative if no admissible cut was met.
    pub low: Lanes<f32>,
    pub high: Lanes<f32>,
    /// How many cuts, admissible or not, the column's ties take away.
    pub tied: Lanes<i32>,
}

/// Walks one column's rows in order, adding a vector of scores for each. Within a block only the
/// extreme running sums are kept, and are weighed as if they fell at the block's outermost cut.
#[inline(always)]
pub(crate) fn sweep(order: &Order, slots: &mut Slots, zones: &[Zone], windows: &Windows) -> Swept {
    let mut tied = [0; LANES];
    for &[first, second, merged] in order.merges() {
        let (first, second) = (*slot(slots, first), *slot(slots, second));
        tied = each(|lane| tied[lane] + i32::from((first[lane] != 0) & (second[lane] != 0)));
        *slot(slots, merged) = each(|lane| first[lane] + second[lane]);
        keep_loop();
    }
    let mut walk = Walk {
        totals: [0; LANES],
        best_square: [(-1f32).to_bits(); LANES],
        best_variance: [1f32.to_bits(); LANES],
        best: [0; LANES],
    };
    let mut steps = order.steps();
    for &Zone { block, count } in zones {
        let zone;
        (zone, steps) = steps.split_at(block * count);
        match block {
            4 => walk.advance::<4>(zone, slots, windows),
            8 => walk.advance::<8>(zone, slots, windows),
            _ => walk.advance::<16>(zone, slots, windows),
        }
    }
    let low = each(|lane| {
        let (size, mask) = (walk.best[lane] & windows.count_mask[lane], windows.count_mask[lane]);
        let here = super::criterion(walk.best[lane] & !mask, size, windows.n[lane]);
        if (size >= windows.first[lane]) & (size <= windows.last[lane]) { here } else { -1.0 }
    });
    let high = each(|lane| {
        f32::from_bits(walk.best_square[lane]) / f32::from_bits(walk.best_variance[lane])
    });
    Swept { low, high, tied }
}

#[inline(always)]
pub(crate) fn slot(slots: &mut Slots, step: u16) -> &mut Lanes<i32> {
    let start = usize::from(step) * (LANES / SLOT_STRIDE);
    &mut slots[start..start + LANES].as_chunks_mut().0[0]
}

struct Walk {
    totals: Lanes<i32>,
    /// The upper bound so far as a fraction, and the total behind it. As floats, the compiler
    /// would keep these in memory.
    best_square: Lanes<u32>,
    best_variance: Lanes<u32>,
    best: Lanes<i32>,
}

impl Walk {
    #[inline(always)]
    fn advance<const BLOCK: usize>(&mut self, steps: &[u16], slots: &mut Slots, windows: &Windows) {
        let Windows { n, first, last, count_mask } = *windows;
        let Self { mut totals, mut best_square, mut best_variance, mut best } = *self;
        for block in steps.as_chunks::<BLOCK>().0 {
            let start: Lanes<i32> =
                each(|lane| ((totals[lane] & count_mask[lane]) + 1).max(first[lane]));
            let (mut top, mut bottom) = ([i32::MIN; LANES], [i32::MAX; LANES]);
            for &step in block {
                let row = *slot(slots, step);
                totals = each(|lane| totals[lane].wrapping_add(row[lane]));
                top = each(|lane| top[lane].max(totals[lane]));
                bottom = each(|lane| bottom[lane].min(totals[lane]));
            }
            let extreme: Lanes<i32> = each(|lane| {
                if top[lane].wrapping_add(bottom[lane]) > 0 { top[lane] } else { bottom[lane] }
            });
            let end: Lanes<i32> = each(|lane| (totals[lane] & count_mask[lane]).min(last[lane]));
            for lane in 0..LANES {
                // Comparing fractions crosswise is quicker than dividing.
                let size = start[lane].min(n[lane] - end[lane]);
                let (square, variance) = (
                    extreme[lane] as f32 * extreme[lane] as f32,
                    size as f32 * (n[lane] - size) as f32,
                );
                let better = (start[lane] <= end[lane])
                    & (square * f32::from_bits(best_variance[lane])
                        > f32::from_bits(best_square[lane]) * variance);
                best_square[lane] = select(better, square.to_bits(), best_square[lane]);
                best_variance[lane] = select(better, variance.to_bits(), best_variance[lane]);
                best[lane] = select(better, extreme[lane], best[lane]);
            }
            keep_loop();
        }
        *self = Self { totals, best_square, best_variance, best };
    }
}
