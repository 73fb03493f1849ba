//! Computes the table of the fast exact Gauss p-value; see `src/stats/pvalue/exact_gauss/fast.rs`.
//!
//! For each statistic b and gap 1 − ρ², an entry is the matrix ⟨eᵢ, (I − K)eⱼ⟩, where K takes one step
//! of the chain and drops the trajectories that leave [−b, b], and the eᵢ are orthonormal on [−b, b] under
//! the normal density. The density is divided by 2Φ(−b), which keeps entries near 1 for any b,
//! and the first row is multiplied by it again, which makes that the share of trajectories lost.

#[path = "src/stats/pvalue/exact_gauss/layout.rs"]
mod layout;
#[path = "src/stats/pvalue/exact_gauss/quadrature.rs"]
mod quadrature;

use std::array::from_fn;
use std::f64::consts::{FRAC_1_SQRT_2, TAU};
use std::path::Path;

use layout::{GAPS, MODES, SMALLEST_SINGLE, STATISTICS};
use libm::{erfc, exp};

/// The basis is a constant and cosh(κz) for κ = c·(b + 0.68/b) with these c: layers of three
/// depths at the boundary. The numbers minimise the worst error over evenly spaced cuts.
const STEEPNESS: [f64; MODES - 1] = [0.9, 2.29, 11.0];
const SMALL_B_STEEPNESS: f64 = 0.68;

type Vector = [f64; MODES];

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let row = |index| {
        let basis = Basis::new(f64::from(STATISTICS.point(index)));
        (0..GAPS.points()).map(|gap| basis.loss(f64::from(GAPS.point(gap)))).collect()
    };
    let rows: Vec<Vec<_>> = (0..STATISTICS.points()).map(row).collect();
    // A cell of b holds the matrices of both its ends side by side, diagonal after diagonal.
    let mut table = Vec::new();
    for (low, high) in rows.windows(2).flat_map(|ends| ends[0].iter().zip(&ends[1])) {
        let diagonal = |d: usize| [low, high].map(|matrix| from_fn(|i| matrix[i][i ^ d]));
        let entries = (0..MODES).flat_map(diagonal).flat_map(|entries: Vector| entries);
        table.extend(entries.flat_map(|entry| (entry as f32).to_le_bytes()));
    }
    std::fs::write(Path::new(&std::env::var("OUT_DIR")?).join("exact_gauss.bin"), table)?;
    println!("cargo::rerun-if-changed=build.rs");
    Ok(())
}

struct Basis {
    b: f64,
    /// κ of each raw function; 0 for the constant.
    rates: Vector,
    /// Each orthonormal function as a combination of the raw ones.
    coefficients: [Vector; MODES],
    /// Quadrature points on [0, b]: place, weight with the density, and the raw functions.
    points: Vec<(f64, f64, Vector)>,
}

impl Basis {
    fn new(b: f64) -> Self {
        let rates: Vector =
            from_fn(|i| if i == 0 { 0.0 } else { STEEPNESS[i - 1] * (b + SMALL_B_STEEPNESS / b) });
        // Panels halve towards the boundary, where a step of the smallest gap does all its work.
        let mut depths = vec![b, 0.75 * b];
        depths.extend((1..20).map(|halvings| b / f64::from(1 << halvings)));
        depths.push(0.0);
        let density = |z: f64| 2.0 * exp(-0.5 * z * z) / TAU.sqrt() / erfc(b * FRAC_1_SQRT_2);
        let points: Vec<_> = depths
            .windows(2)
            .flat_map(|ends| quadrature::panel(b - ends[0], ends[0] - ends[1]))
            .map(|(z, weight)| {
                (z, weight * density(z), rates.map(|k| exp(k * (z - b)) + exp(k * (-z - b))))
            })
            .collect();
        let inner = |f: &Vector, g: &Vector| -> f64 {
            points.iter().map(|(_, weight, raw)| weight * dot(f, raw) * dot(g, raw)).sum()
        };
        let mut coefficients = [[0.0; MODES]; MODES];
        for i in 0..MODES {
            let mut next: Vector = from_fn(|j| f64::from(u8::from(i == j)));
            for earlier in &coefficients[..i] {
                let overlap = inner(&next, earlier);
                next = from_fn(|j| next[j] - overlap * earlier[j]);
            }
            let norm = inner(&next, &next).sqrt();
            coefficients[i] = next.map(|coefficient| coefficient / norm);
        }
        // The constant has norm 1 under the undivided density instead.
        coefficients[0] = coefficients[0].map(|c| c / erfc(b * FRAC_1_SQRT_2).sqrt());
        Self { b, rates, coefficients, points }
    }

    fn loss(&self, gap: f64) -> [Vector; MODES] {
        let (b, rho, sigma) = (self.b, (1.0 - gap).sqrt(), gap.sqrt());
        let mut matrix = [[0.0; MODES]; MODES];
        for &(z, weight, raw) in &self.points {
            let lost: Vector = from_fn(|i| {
                let (k, mean) = (self.rates[i], rho * z);
                if i == 0 {
                    return 2.0
                        * (tilted_tail(0.0, (b - mean) / sigma)
                            + tilted_tail(0.0, (b + mean) / sigma));
                }
                // E[exp(κ(Y − b)); |Y| ≤ b] for Y normal, and the same for its mirror image.
                let kept = |mean: f64| {
                    let tilt = k * (mean - b) + 0.5 * k * k * gap;
                    tilted_tail(tilt, (mean + k * gap - b) / sigma)
                        - tilted_tail(tilt, (mean + k * gap + b) / sigma)
                };
                raw[i] - kept(mean) - kept(-mean)
            });
            let (values, losses) = (
                self.coefficients.map(|c| dot(&c, &raw)),
                self.coefficients.map(|c| dot(&c, &lost)),
            );
            for i in 0..MODES {
                for j in 0..=i {
                    matrix[i][j] += weight * values[i] * losses[j];
                    matrix[j][i] = matrix[i][j];
                }
            }
        }
        matrix[0] = matrix[0].map(|loss| loss * erfc(b * FRAC_1_SQRT_2).max(SMALLEST_SINGLE));
        matrix
    }
}

fn dot(left: &Vector, right: &Vector) -> f64 {
    (0..MODES).map(|i| left[i] * right[i]).sum()
}

/// exp(tilt)·Φ(−z), where the first factor alone may overflow.
fn tilted_tail(tilt: f64, z: f64) -> f64 {
    if z < 25.0 {
        return exp(tilt) * 0.5 * erfc(z * FRAC_1_SQRT_2);
    }
    exp(tilt - 0.5 * z * z) / TAU.sqrt() / (1..=6).rev().fold(z, |tail, k| z + f64::from(k) / tail)
}
