//! The exact Gauss p-value to within 2 %, at a few nanoseconds a cut.
//!
//! The recursion carries q(z), the chance that a trajectory now at z has stayed inside [−b, b]. That is
//! flat but for a dip at the boundary, so four basis functions describe it well (Galerkin's method),
//! and a step becomes a 4 × 4 matrix that depends on b and the gap alone. `build.rs` tabulates them.
//!
//! What is interpolated in b is θ, the number of independent cuts that the chain is
//! worth: 1 − p = (1 − 2Φ(−b))^θ.

use std::ops::Range;

use libm::{exp, expm1, expm1f, log, log1p, log1pf, logf};

use super::layout::{Axis, GAPS, MODES, SMALLEST_SINGLE, STATISTICS};
use crate::rng::mix;
use crate::simd::{LANES, Lanes, Width, each, keep_loop};
use crate::stats::cuts::Cuts;
use crate::stats::distribution::{LOG_SQRT_TAU, log_two_sided, two_sided};

const ENTRY_BYTES: usize = size_of::<Matrix>();

#[repr(align(64))]
struct CacheAligned<T>(T);

static TABLE: CacheAligned<[u8; (STATISTICS.points() - 1) * GAPS.points() * ENTRY_BYTES]> =
    CacheAligned(*include_bytes!(concat!(env!("OUT_DIR"), "/exact_gauss.bin")));

/// Runs of this many cuts, one row apart, are taken in one stride.
const LONG_RUN: usize = 32;
const MEMO_SLOTS: usize = 4096;
/// In this range of b, cubics between these steps give log(1 − 2Φ(−b)) to six digits.
const INTERPOLATED: Range<f64> = 0.25..8.0;
const STEPS_PER_UNIT: f64 = 64.0;

/// For the lower end of a cell of b, then the upper.
type Vector = [f32; 2 * MODES];
/// Entry i of diagonal d is in row i and column i XOR d.
type Matrix = [Vector; MODES];

pub(crate) struct Fast {
    width: Width,
    /// log(1 − 2Φ(−b)) at each tabulated b.
    log_inside: Vec<f32>,
    /// The same, and its change per step, at `STEPS_PER_UNIT` even steps a unit.
    evenly: Vec<[f64; 2]>,
    /// θ at both ends of a cell of b, for patterns of cuts that recur. Never changes a result.
    memo: Vec<([u64; 2], [f32; 2])>,
}

impl Fast {
    pub fn new(width: Width) -> Self {
        let single = (0..STATISTICS.points())
            .map(|row| two_sided(f64::from(STATISTICS.point(row))).max(SMALLEST_SINGLE));
        let evenly = (0..=(INTERPOLATED.end * STEPS_PER_UNIT) as u32).map(|step| {
            let b = f64::from(step) / STEPS_PER_UNIT;
            let (single, density) = (two_sided(b), 2.0 * exp(-0.5 * b * b - LOG_SQRT_TAU));
            [log1p(-single), density / (1.0 - single) / STEPS_PER_UNIT]
        });
        Self {
            width: width.for_short_loops(),
            log_inside: single.map(|p| log1p(-p) as f32).collect(),
            evenly: evenly.collect(),
            memo: Vec::new(),
        }
    }

    pub fn log_pvalue(&mut self, b: f64, cuts: Cuts) -> f64 {
        let worth = self.worth(b as f32, cuts);
        self.log_pvalue_of(b, f64::from(worth))
    }

    /// Without strides, so that similar patterns of cuts have similar errors. For a tabulated b.
    pub fn stepwise_log_pvalue(&self, b: f64, cuts: Cuts) -> f64 {
        let (cell, fraction) = locate(&STATISTICS, b as f32);
        let [low, high] = self.worth_in_cell::<false>(cell as usize, cuts, 1.0);
        self.log_pvalue_of(b, f64::from(low + (high - low) * fraction))
    }

    /// For a chain with any gaps, which are 1 − ρ² for each pair of neighbours.
    pub fn log_pvalue_of_gaps(&self, b: f64, gaps: &[f64]) -> f64 {
        let stretch = (b as f32 / STATISTICS.last).max(1.0).powi(2);
        let (cell, fraction) = locate(&STATISTICS, b as f32);
        let mut chain = Chain::new(cell as usize);
        gaps.iter().for_each(|&gap| chain.step(&chain.loss(locate(&GAPS, gap as f32 * stretch))));
        let [low, high] = self.worth_of(&chain, cell as usize);
        self.log_pvalue_of(b, f64::from(low + (high - low) * fraction))
    }

    #[inline]
    fn log_pvalue_of(&self, b: f64, worth: f64) -> f64 {
        if b >= INTERPOLATED.end {
            return log_two_sided(b) + log(worth);
        }
        let log_inside = worth * self.log_inside_one(b);
        if log_inside < -1.0 { log1p(-exp(log_inside)) } else { log(-expm1(log_inside)) }
    }

    /// log(1 − 2Φ(−b)).
    fn log_inside_one(&self, b: f64) -> f64 {
        if !INTERPOLATED.contains(&b) {
            return log1p(-two_sided(b));
        }
        let step = (b * STEPS_PER_UNIT) as u32;
        let t = b * STEPS_PER_UNIT - f64::from(step);
        let [[low, low_slope], [high, high_slope]] =
            [self.evenly[step as usize], self.evenly[step as usize + 1]];
        let rise = high - low;
        low + t * (rise + (1.0 - t) * ((1.0 - t) * (low_slope - rise) + t * (rise - high_slope)))
    }

    /// θ.
    fn worth(&mut self, b: f32, cuts: Cuts) -> f32 {
        if b > STATISTICS.last {
            // Far out, θ depends on b² × gap alone.
            let stretch = (b / STATISTICS.last) * (b / STATISTICS.last);
            return self.worth_in_cell::<true>(STATISTICS.points() - 2, cuts, stretch)[1];
        }
        let (cell, fraction) = locate(&STATISTICS, b);
        let cell = cell as usize;
        let [low, high] = match pattern_key(cuts) {
            Some(pattern) => {
                let key = [pattern, u64::from(cuts.n) << 8 | cell as u64];
                let slot = mix(key[0] ^ mix(key[1])) as usize % MEMO_SLOTS;
                self.memo.resize(MEMO_SLOTS, Default::default());
                if self.memo[slot].0 != key {
                    self.memo[slot] = (key, self.worth_in_cell::<true>(cell, cuts, 1.0));
                }
                self.memo[slot].1
            }
            None => self.worth_in_cell::<true>(cell, cuts, 1.0),
        };
        low + (high - low) * fraction
    }

    fn worth_in_cell<const STRIDES: bool>(
        &self,
        cell: usize,
        cuts: Cuts,
        stretch: f32,
    ) -> [f32; 2] {
        let chain = self.width.run(
            #[inline(always)]
            move || Chain::new(cell).run::<STRIDES>(cuts, stretch),
        );
        self.worth_of(&chain, cell)
    }

    #[inline]
    fn worth_of(&self, &Chain { inside, left, .. }: &Chain, cell: usize) -> [f32; 2] {
        each(|end| {
            let lost = left[end * MODES];
            let log_kept = match lost {
                ..0.01 => -lost * (1.0 + 0.5 * lost),
                ..0.5 => logf(1.0 - lost),
                _ => logf(inside[end * MODES].max(f32::MIN_POSITIVE)),
            };
            1.0 + (log_kept / self.log_inside[cell + end]).max(0.0)
        })
    }
}

/// The chain at both ends of a cell of b, side by side in one vector.
struct Chain {
    entries: &'static [[u8; ENTRY_BYTES]; GAPS.points()],
    /// q in the basis. The first coordinate is the share of the first cut's survivors still inside.
    inside: Vector,
    /// First coordinate: the share that has left. 1 − share would round to 1.
    left: Vector,
}

impl Chain {
    #[inline(always)]
    fn new(cell: usize) -> Self {
        Self {
            entries: &TABLE.0.as_chunks().0.as_chunks().0[cell],
            inside: each(|i| if i % MODES == 0 { 1.0 } else { 0.0 }),
            left: Vector::default(),
        }
    }

    #[inline(always)]
    fn run<const STRIDES: bool>(mut self, Cuts { n, sizes: mut rest }: Cuts, stretch: f32) -> Self {
        while rest.len() > 1 {
            let mut steps = even_run(rest, n);
            if STRIDES && steps >= LONG_RUN {
                let mean_gap = -expm1f(log1pf(-gap(rest[0], rest[steps], n)) / steps as f32);
                self.stride(locate(&GAPS, mean_gap * stretch), steps);
            } else {
                steps = LANES.min(rest.len() - 1);
                let mut padded = [rest[steps]; LANES + 1];
                let sizes = rest.first_chunk().unwrap_or_else(|| {
                    padded[..steps].copy_from_slice(&rest[..steps]);
                    &padded
                });
                let gaps: Lanes<f32> = each(|i| gap(sizes[i], sizes[i + 1], n) * stretch);
                let (cells, fractions): (Lanes<_>, Lanes<_>) =
                    (each(|i| locate(&GAPS, gaps[i]).0), each(|i| locate(&GAPS, gaps[i]).1));
                for (&cell, &fraction) in cells.iter().zip(&fractions).take(steps) {
                    self.step(&self.loss((cell, fraction)));
                }
            }
            rest = &rest[steps..];
        }
        self
    }

    #[inline(always)]
    fn loss(&self, (cell, fraction): (u32, f32)) -> Matrix {
        let cell = (cell as usize).min(GAPS.points() - 2);
        let [low, high] = [&self.entries[cell], &self.entries[cell + 1]];
        let read = |entry: &[u8; ENTRY_BYTES], index: usize| {
            f32::from_le_bytes(entry.as_chunks().0[index])
        };
        let blend = |index| read(low, index) + (read(high, index) - read(low, index)) * fraction;
        diagonals(
            #[inline(always)]
            |diagonal| each(|i| blend(diagonal * 2 * MODES + i)),
        )
    }

    #[inline(always)]
    fn step(&mut self, loss: &Matrix) {
        let lost = apply(loss, self.inside);
        self.inside = each(|i| self.inside[i] - lost[i]);
        self.left = each(|i| self.left[i] + lost[i]);
        keep_loop();
    }

    /// Takes `count` equal steps by repeated squaring: two steps of loss L lose 2L − L·L.
    #[inline(always)]
    fn stride(&mut self, place: (u32, f32), mut count: usize) {
        let mut loss = self.loss(place);
        while count > 0 {
            if count % 2 == 1 {
                self.step(&loss);
            }
            count /= 2;
            loss = diagonals(
                #[inline(always)]
                |d| {
                    let term = |e: usize, i: usize| loss[e][i] * loss[d ^ e][i ^ e];
                    each(|i| {
                        2.0 * loss[d][i] - ((term(0, i) + term(1, i)) + (term(2, i) + term(3, i)))
                    })
                },
            );
        }
    }
}

/// Written out, as a loop over the diagonals would be vectorised in place of the one within each.
#[inline(always)]
fn diagonals(diagonal: impl Fn(usize) -> Vector) -> Matrix {
    [diagonal(0), diagonal(1), diagonal(2), diagonal(3)]
}

#[inline(always)]
fn apply(matrix: &Matrix, by: Vector) -> Vector {
    let term = |diagonal: usize, i: usize| matrix[diagonal][i] * by[i ^ diagonal];
    each(
        #[inline(always)]
        |i| (term(0, i) + term(1, i)) + (term(2, i) + term(3, i)),
    )
}

#[inline(always)]
fn gap(left: u32, right: u32, n: u32) -> f32 {
    let float = |size: u32| size as i32 as f32;
    float(n) * float(right - left) / (float(n - left) * float(right))
}

/// The cell of the axis that holds `value`, and how far into it that is.
#[inline(always)]
fn locate(axis: &Axis, value: f32) -> (u32, f32) {
    let offset =
        value.to_bits().clamp(axis.first.to_bits(), axis.last.to_bits() - 1) - axis.first.to_bits();
    let per_cell = 1 << axis.shift();
    (offset / per_cell, (offset % per_cell) as i32 as f32 / per_cell as f32)
}

/// How many of the next cuts are one row apart, with gaps that differ by less than a factor of two.
#[inline(always)]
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
