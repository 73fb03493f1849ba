use proptest::prelude::*;

use super::quadrature::panel;
use super::{Fast, SharedGauss, log_pvalue};
use crate::simd::Width;
use crate::stats::cuts::{Cuts, Margins, MinProp};
use crate::stats::distribution::{log_two_sided, two_sided};
use crate::testing::{config, cut_patterns};

/// The bound that the documentation states.
const FAST_ERROR: f64 = 0.02;

fn exact(b: f64, n: u32, sizes: &[u32]) -> f64 {
    log_pvalue(b, Cuts { n, sizes }).unwrap()
}

fn fast_error(b: f64, n: u32, sizes: &[u32]) -> f64 {
    (Fast::new(Width::best()).log_pvalue(b, Cuts { n, sizes }) - exact(b, n, sizes)).exp_m1()
}

#[test]
fn the_recursion_gives_known_values_to_six_digits() {
    let cases: [(u32, Vec<u32>, [f64; 4]); 4] = [
        (63, vec![15, 33, 47], [0.619331, 0.114053, 0.00757434, 2.01690e-5]),
        (63, (6..=56).collect(), [0.962823, 0.347704, 0.0351481, 1.46210e-4]),
        (
            200,
            vec![20, 21, 22, 23, 90, 91, 150, 170, 171, 178],
            [0.809421, 0.193712, 0.0145106, 4.36030e-5],
        ),
        (433, (43..=389).collect(), [0.984997, 0.417185, 0.0476785, 2.33706e-4]),
    ];
    for (n, sizes, expected) in cases {
        for (b, p) in [1.0, 2.0, 3.0, 4.5].into_iter().zip(expected) {
            let found = exact(b, n, &sizes).exp();
            assert_eq!(format!("{found:.5e}"), format!("{p:.5e}"), "n = {n}, b = {b}");
        }
    }
}

/// The plain recursion on the survivors' density: dense, on all of [−b, b], with narrow panels.
fn plain(b: f64, cuts: Cuts) -> f64 {
    let n_panels = (2.0 * b / cuts.gaps().fold(1.0, f64::min).sqrt().min(2.0 / b)).ceil() as u32;
    let width = 2.0 * b / f64::from(n_panels);
    let points: Vec<_> =
        (0..n_panels).flat_map(|i| panel(-b + width * f64::from(i), width)).collect();
    let normal = |z: f64| (-0.5 * z * z).exp() / std::f64::consts::TAU.sqrt();
    let mut mass: Vec<_> = points.iter().map(|&(z, weight)| weight * normal(z)).collect();
    let mut p = two_sided(b);
    for gap in cuts.gaps() {
        let (rho, sigma) = ((1.0 - gap).sqrt(), gap.sqrt());
        let over = |f: &dyn Fn(f64) -> f64| {
            points.iter().zip(&mass).map(|(&(z, _), m)| m * f(rho * z)).sum::<f64>()
        };
        p += over(&|mean| two_sided((b - mean) / sigma));
        mass = points
            .iter()
            .map(|&(y, weight)| weight * over(&|mean| normal((y - mean) / sigma) / sigma))
            .collect();
    }
    p.ln()
}

#[test]
fn the_recursion_keeps_its_relative_accuracy_far_into_the_tail() {
    for (n, sizes) in
        [(40, vec![4, 5, 6, 20, 21, 36]), (100, vec![1, 50, 99]), (200, vec![98, 99, 100, 101])]
    {
        for b in [0.05, 0.7, 3.0, 7.0, 7.2, 12.0, 20.0] {
            let error = exact(b, n, &sizes) - plain(b, Cuts { n, sizes: &sizes });
            assert!(error.abs() < 1e-7, "n = {n}, b = {b}: {error:e}");
        }
    }
}

#[test]
fn far_enough_out_the_cuts_are_independent() {
    let sizes = [10, 30, 50, 70, 90];
    assert!((exact(200.0, 100, &sizes) - log_two_sided(200.0) - 5f64.ln()).abs() < 1e-7);
}

#[test]
fn the_fast_form_is_within_its_bound_on_even_uneven_and_zero_inflated_cuts() {
    let mut worst = 0.0f64;
    for (n, sizes) in cut_patterns() {
        for b in [0.01, 0.2, 0.55, 1.05, 1.6, 2.1, 2.6, 3.1, 4.2, 6.3, 8.5, 15.0, 23.0, 60.0, 300.0]
        {
            let error = fast_error(b, n, &sizes);
            let case = format!("n = {n}, {} cuts from {}, b = {b}", sizes.len(), sizes[0]);
            assert!(error.abs() < FAST_ERROR, "{case}: {error}");
            worst = worst.max(error.abs());
        }
    }
    println!("worst relative error of the fast form: {worst:.4}");
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn the_fast_form_is_within_its_bound_on_random_cuts(
        steps in prop::collection::vec(prop_oneof![4 => Just(1u32), 2 => 1..6u32, 1 => 1..200u32], 2..50),
        beyond in 1..2000u32,
        b in 0.0..9.0f64,
    ) {
        let sizes: Vec<_> = (1..=steps.len()).map(|count| steps[..count].iter().sum()).collect();
        prop_assert!(fast_error(b, sizes[sizes.len() - 1] + beyond, &sizes).abs() < FAST_ERROR);
    }
}

#[test]
fn remembering_a_pattern_changes_no_value() {
    let mut reused = Fast::new(Width::best());
    for (n, sizes) in cut_patterns().iter().chain(&cut_patterns()) {
        for b in [2.0, 2.1, 3.0] {
            let cuts = Cuts { n: *n, sizes };
            assert_eq!(reused.log_pvalue(b, cuts), Fast::new(Width::best()).log_pvalue(b, cuts));
        }
    }
}

#[test]
fn the_shared_form_is_within_a_thousandth_of_the_recursion() {
    let (mut rng, mut fast, mut worst) = (crate::rng::Rng::new(1), Fast::new(Width::best()), 0f64);
    for (n, margin) in [(60, 6), (150, 1), (337, 33)] {
        let shared = SharedGauss::new(n, MinProp::Share((f64::from(margin) + 0.01) / f64::from(n)));
        for case in 0..30 {
            let (b, lacking) = (0.5 + 8.5 * rng.unit() * rng.unit(), 0.25 * rng.unit());
            // Ties at random, or one long tie at an end or in the middle.
            let tie = [0, margin, n / 2][case % 3]
                ..[0, margin, n / 2][case % 3] + (case % 3 * case / 4) as u32;
            let is_cut = |size: &u32| !tie.contains(size) && (case % 3 > 0 || rng.unit() > lacking);
            let sizes: Vec<_> = (margin..=n - margin).filter(is_cut).collect();
            let found = shared.log_pvalue(b, Cuts { n, sizes: &sizes }, &mut fast).unwrap();
            worst = worst.max((found - exact(b, n, &sizes)).abs());
        }
    }
    assert!((1e-7..1e-3).contains(&worst), "{worst}");
}

#[test]
fn with_many_rows_the_shared_form_gives_small_pvalues_to_a_hundredth() {
    let mut fast = Fast::new(Width::best());
    for (n, minprop) in [(2000, MinProp::CONVENTIONAL), (3000, MinProp::Auto(10))] {
        let (shared, margins) = (SharedGauss::new(n, minprop), Margins::new(n, minprop, 1));
        for (first, step) in [(0, 1), (0, 7), (n / 2, 1), (n - n / 7, 1)] {
            let sizes =
                Vec::from_iter((first..n).step_by(step).filter(|&own| margins.admit(own, n)));
            for b in [3.7, 4.1, 9.5] {
                let found = shared.log_pvalue(b, Cuts { n, sizes: &sizes }, &mut fast).unwrap();
                let error = found - exact(b, n, &sizes);
                assert!(
                    error.abs() < 0.008,
                    "{n} rows, every {step} from {first}, b = {b}: {error}"
                );
            }
        }
    }
}
