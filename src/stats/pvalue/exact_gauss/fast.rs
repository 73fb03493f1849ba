//! The exact Gauss p-value to within 2 %, at a few nanoseconds a cut.
//!
//! The recursion carries q(z), the chance that a path now at z has stayed inside [−b, b]. That is
//! flat but for a dip at the boundary, so four basis functions describe it well (Galerkin's method),
//! and a step becomes a 4 × 4 matrix that depends on b and the gap alone. `build.rs` tabulates them.
//!
//! What is interpolated in b is the log of θ, the number of independent cuts that the chain is
//! worth: 1 − p = (1 − 2Φ(−b))^θ.

use std::array::from_fn;

use libm::{exp, expm1, expm1f, log, log1p, log1pf, logf};

use super::layout::{Axis, GAPS, MODES, STATISTICS};
use crate::rng::mix;
use crate::stats::cuts::Cuts;
use crate::stats::distribution::{log_two_sided, two_sided};

const ENTRY_BYTES: usize = MODES * MODES * size_of::<f32>();

#[repr(align(64))]
struct Aligned<T>(T);

static TABLE: Aligned<[u8; STATISTICS.points() * GAPS.points() * ENTRY_BYTES]> =
    Aligned(*include_bytes!(concat!(env!("OUT_DIR"), "/exact_gauss.bin")));

/// Runs of this many cuts, one row apart, are taken in one stride.
const LONG_RUN: usize = 64;
const MEMO_SLOTS: usize = 4096;

type Vector = [f32; MODES];
type Matrix = [Vector; MODES];

pub(crate) struct Fast {
    /// 2Φ(−b) and log(1 − 2Φ(−b)) at each tabulated b.
    single: Vec<(f32, f32)>,
    /// log θ at both ends of a cell of b, for patterns of cuts that recur. Never changes a result.
    memo: Vec<([u64; 2], [f32; 2])>,
}

impl Fast {
    pub fn new() -> Self {
        // θ no longer depends on so small a probability, which would underflow an f32.
        let single = (0..STATISTICS.points())
            .map(|row| two_sided(f64::from(STATISTICS.point(row))).max(1e-20));
        Self { single: single.map(|p| (p as f32, log1p(-p) as f32)).collect(), memo: Vec::new() }
    }

    pub fn log_pvalue(&mut self, b: f64, cuts: Cuts) -> f64 {
        let log_worth = f64::from(self.log_worth(b as f32, cuts));
        if b > 8.0 {
            return log_two_sided(b) + log_worth;
        }
        let log_inside = exp(log_worth) * log1p(-two_sided(b));
        if log_inside < -1.0 { log1p(-exp(log_inside)) } else { log(-expm1(log_inside)) }
    }

    /// log θ.
    fn log_worth(&mut self, b: f32, cuts: Cuts) -> f32 {
        if b > STATISTICS.last {
            // Far out, θ depends on b² × gap alone.
            let stretch = (b / STATISTICS.last) * (b / STATISTICS.last);
            return self.log_worth_in_cell(STATISTICS.points() - 2, cuts, stretch)[1];
        }
        let (cell, fraction) = locate(&STATISTICS, b);
        let [low, high] = match pattern_key(cuts) {
            Some(pattern) => {
                let key = [pattern, u64::from(cuts.n) << 8 | cell as u64];
                let slot = mix(key[0] ^ mix(key[1])) as usize % MEMO_SLOTS;
                self.memo.resize(MEMO_SLOTS, Default::default());
                if self.memo[slot].0 != key {
                    self.memo[slot] = (key, self.log_worth_in_cell(cell, cuts, 1.0));
                }
                self.memo[slot].1
            }
            None => self.log_worth_in_cell(cell, cuts, 1.0),
        };
        low + (high - low) * fraction
    }

    /// Runs the chain at both ends of a cell side by side, as each step waits for the one before.
    fn log_worth_in_cell(&self, cell: usize, cuts: Cuts, stretch: f32) -> [f32; 2] {
        let mut chains = [cell, cell + 1].map(|row| Chain::new(row, self.single[row].0));
        let mut rest = cuts.sizes;
        while rest.len() > 1 {
            let run = even_run(rest, cuts.n);
            let steps = if run >= LONG_RUN { run } else { LONG_RUN.min(rest.len() - 1) };
            if run >= LONG_RUN {
                let mean_gap = -expm1f(log1pf(-gap(rest[0], rest[run], cuts.n)) / run as f32);
                chains
                    .iter_mut()
                    .for_each(|chain| chain.stride(locate(&GAPS, mean_gap * stretch), run));
            } else {
                for pair in rest[..=steps].windows(2) {
                    let place = locate(&GAPS, gap(pair[0], pair[1], cuts.n) * stretch);
                    chains[0].step(&chains[0].loss(place));
                    chains[1].step(&chains[1].loss(place));
                }
            }
            rest = &rest[steps..];
        }
        from_fn(|end| {
            let Chain { inside, left, single, .. } = chains[end];
            let lost = left * single;
            let log_kept =
                if lost < 0.5 { log1pf(-lost) } else { logf(inside[0].max(f32::MIN_POSITIVE)) };
            log1pf((log_kept / self.single[cell + end].1).max(0.0))
        })
    }
}

#[derive(Clone, Copy)]
struct Chain {
    entries: &'static [[u8; ENTRY_BYTES]],
    single: f32,
    /// q in the basis. The first coordinate is the share of the first cut's survivors still inside.
    inside: Vector,
    /// The share that has left, divided by `single`: kept apart, as 1 − share would round to 1.
    left: f32,
}

impl Chain {
    fn new(row: usize, single: f32) -> Self {
        let entries = &TABLE.0.as_chunks().0[row * GAPS.points()..][..GAPS.points()];
        Self { entries, single, inside: [1.0, 0.0, 0.0, 0.0], left: 0.0 }
    }

    #[inline(always)]
    fn loss(&self, (cell, fraction): (usize, f32)) -> Matrix {
        let read =
            |cell: usize, index: usize| f32::from_le_bytes(self.entries[cell].as_chunks().0[index]);
        let blend =
            |index| read(cell, index) + (read(cell + 1, index) - read(cell, index)) * fraction;
        from_fn(|column| from_fn(|row| blend(column * MODES + row)))
    }

    #[inline(always)]
    fn step(&mut self, loss: &Matrix) {
        let lost = apply(loss, self.inside);
        let scale = [self.single, 1.0, 1.0, 1.0];
        self.inside = from_fn(|i| self.inside[i] - scale[i] * lost[i]);
        self.left += lost[0];
    }

    /// Takes `count` equal steps by repeated squaring: two steps of loss L lose 2L − L·scale·L.
    fn stride(&mut self, place: (usize, f32), mut count: usize) {
        let mut loss = self.loss(place);
        while count > 0 {
            if count % 2 == 1 {
                self.step(&loss);
            }
            count /= 2;
            loss = loss.map(|column| {
                let again =
                    apply(&loss, [column[0] * self.single, column[1], column[2], column[3]]);
                from_fn(|i| 2.0 * column[i] - again[i])
            });
        }
    }
}

#[inline(always)]
fn apply(columns: &Matrix, by: Vector) -> Vector {
    from_fn(|i| {
        (columns[0][i] * by[0] + columns[1][i] * by[1])
            + (columns[2][i] * by[2] + columns[3][i] * by[3])
    })
}

#[inline(always)]
fn gap(left: u32, right: u32, n: u32) -> f32 {
    let float = |size: u32| size as i32 as f32;
    float(n) * float(right - left) / (float(n - left) * float(right))
}

/// The cell of the axis that holds `value`, and how far into it that is.
#[inline(always)]
fn locate(axis: &Axis, value: f32) -> (usize, f32) {
    let offset =
        value.to_bits().clamp(axis.first.to_bits(), axis.last.to_bits() - 1) - axis.first.to_bits();
    let per_cell = 1 << axis.shift();
    ((offset / per_cell) as usize, (offset % per_cell) as f32 / per_cell as f32)
}

/// How many of the next cuts are one row apart, with gaps that differ by less than a factor of two.
fn even_run(sizes: &[u32], n: u32) -> usize {
    let mut run = (sizes[0].min((n - sizes[0]) / 2) as usize * 3 / 4).min(sizes.len() - 1);
    while run >= LONG_RUN && (sizes[run] - sizes[0]) as usize != run {
        run /= 2;
    }
    run
}

/// A number that identifies the cuts among those of n rows, for small nodes and untied covariates.
fn pattern_key(Cuts { n, sizes }: Cuts) -> Option<u64> {
    let (first, last) = (sizes[0], sizes[sizes.len() - 1]);
    if (last - first) as usize == sizes.len() - 1 {
        return Some(1 << 63 | u64::from(first) << 32 | u64::from(last));
    }
    (n <= 16).then(|| sizes.iter().fold(0, |mask, size| mask | 1 << size))
}
