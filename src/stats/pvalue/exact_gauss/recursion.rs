//! The exact Gauss p-value in full, to a relative error below 10⁻⁶ however small it is.
//!
//! Let d(z) be the chance that a trajectory now at z inside [−b, b] has been outside before. The chance
//! of a first exit at the next step is P(inside now, outside next) − ∫ φ(z)·d(z)·P(exit | z) dz. These
//! are added up in units of φ(b), so nothing underflows. The chain is reversible and d is even, so
//! u = d·√(φ/φ(b)) moves by a symmetric kernel on [0, b].

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use libm::{erfc, log};

use super::quadrature::{RULE, panel};
use crate::error::Result;
use crate::job;
use crate::stats::cuts::Cuts;
use crate::stats::distribution::{LOG_SQRT_TAU, log_two_sided, scaled_two_sided};

/// Terms smaller than exp(−this) of the largest are left out.
const NEGLIGIBLE: f64 = 25.0;
/// The same, in standard deviations.
const REACH: f64 = 7.2;

type Panel = [f64; RULE.len()];

pub(crate) fn log_pvalue(b: f64, cuts: Cuts) -> Result<f64> {
    if b < 1e-12 || cuts.sizes.len() == 1 {
        return Ok(log_two_sided(b));
    }
    // With two cuts no trajectory can have left before.
    let mut grid = (cuts.sizes.len() > 2).then(|| Grid::new(b, cuts.gaps().fold(1.0, f64::min)));
    let mut total = scaled_two_sided(b) * TAU.sqrt();
    for gap in cuts.gaps() {
        job::checkpoint()?;
        let step = Transition { b, gap, rho: (1.0 - gap).sqrt(), sigma: gap.sqrt() };
        total += step.crossing() - grid.as_mut().map_or(0.0, |grid| grid.advance(&step));
    }
    Ok((log(total) - 0.5 * b * b - LOG_SQRT_TAU).min(0.0))
}

struct Transition {
    b: f64,
    gap: f64,
    rho: f64,
    sigma: f64,
}

impl Transition {
    /// The chance that a step ends more than `distance` above its mean.
    fn beyond(&self, distance: f64) -> f64 {
        if distance > 12.0 * self.sigma {
            0.0
        } else {
            0.5 * erfc(distance / self.sigma * FRAC_1_SQRT_2)
        }
    }

    /// P(inside now, outside next) / φ(b), as an integral over the point outside.
    fn crossing(&self) -> f64 {
        const PANELS: u32 = 6;
        let Self { b, rho, sigma, .. } = *self;
        let end = ((b + REACH * sigma) / rho).min((b * b + 2.0 * NEGLIGIBLE).sqrt());
        let panel_length = (end - b) / f64::from(PANELS);
        let points =
            (0..PANELS).flat_map(|index| panel(b + panel_length * f64::from(index), panel_length));
        let inside = |y: f64| self.beyond(rho * y - b) - self.beyond(rho * y + b);
        2.0 * points
            .map(|(y, weight)| weight * (0.5 * (b - y) * (b + y)).exp() * inside(y))
            .sum::<f64>()
    }
}

/// Equal panels from b downwards: to 0, or for a large b only as deep as d is felt.
struct Grid {
    panel_length: f64,
    reaches_zero: bool,
    places: Vec<Panel>,
    /// √(φ/φ(b)) at each place.
    root_density: Vec<Panel>,
    u: Vec<Panel>,
}

impl Grid {
    fn new(b: f64, smallest_gap: f64) -> Self {
        let start = (b * b - 2.0 * NEGLIGIBLE).max(0.0).sqrt();
        let n_panels =
            ((b - start) / (2.5 * smallest_gap.sqrt()).min(3.0 / b).min(1.0)).ceil() as usize;
        let panel_length = (b - start) / n_panels as f64;
        let nth_panel = |index: usize| panel(start + panel_length * index as f64, panel_length);
        let places =
            Vec::from_iter((0..n_panels).map(|index| nth_panel(index).map(|point| point.0)));
        let root_density =
            places.iter().map(|panel| panel.map(|z| (0.25 * (b - z) * (b + z)).exp())).collect();
        let u = vec![Panel::default(); n_panels];
        Self { panel_length, reaches_zero: start == 0.0, places, root_density, u }
    }

    /// Moves u one step on, and returns the exits of this step that were not first exits.
    ///
    /// The kernel is damp(x)·exp(−ρ(x − y)² / 2σ²)·damp(y) / √(2πσ²). Its middle factor depends on
    /// x − y alone, so one block serves all pairs of panels the same distance apart.
    fn advance(&mut self, step: &Transition) -> f64 {
        let Transition { b, gap, rho, sigma } = *step;
        let damping = gap / (4.0 * (1.0 + rho) * (1.0 + rho));
        let damp: Vec<_> =
            self.places.iter().map(|panel| panel.map(|z| (-damping * z * z).exp())).collect();
        let mut sources = self.u.clone();
        let mut repeated = 0.0;
        for (index, source) in sources.iter_mut().enumerate() {
            for (i, &z) in self.places[index].iter().enumerate() {
                let exit = self.root_density[index][i]
                    * (step.beyond(b - rho * z) + step.beyond(b + rho * z));
                let mass = self.panel_length * RULE[i].1 * source[i];
                repeated += 2.0 * mass * exit;
                source[i] = mass * damp[index][i] / (sigma * TAU.sqrt());
                self.u[index][i] = exit;
            }
        }
        let n_panels = sources.len() as isize;
        let band =
            ((REACH * sigma / rho.sqrt() / self.panel_length).ceil() as isize).min(2 * n_panels);
        let mut arrived = vec![Panel::default(); sources.len()];
        for shift in -band..=band {
            let distance = |from: usize, to: usize| {
                self.panel_length * (shift as f64 + RULE[from].0 - RULE[to].0)
            };
            let block: [Panel; RULE.len()] = std::array::from_fn(|from| {
                std::array::from_fn(|to| (-0.5 * rho / gap * distance(from, to).powi(2)).exp())
            });
            for (target, sums) in (0..).zip(&mut arrived) {
                let source = match target + shift {
                    index if index >= n_panels || index < -n_panels => continue,
                    index @ 0.. => sources[index as usize],
                    index if self.reaches_zero => {
                        std::array::from_fn(|i| sources[!index as usize][RULE.len() - 1 - i])
                    }
                    _ => continue,
                };
                for (mass, row) in source.iter().zip(&block) {
                    *sums = std::array::from_fn(|to| sums[to] + mass * row[to]);
                }
            }
        }
        let moved = arrived.as_flattened().iter().zip(damp.as_flattened());
        for (u, (sum, damp)) in self.u.as_flattened_mut().iter_mut().zip(moved) {
            *u += sum * damp;
        }
        repeated
    }
}
