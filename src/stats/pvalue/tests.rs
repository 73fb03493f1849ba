use proptest::prelude::*;

use super::*;
use crate::simd::Width;
use crate::stats::cuts::{standardiser, statistic};
use crate::stats::distribution::log_two_sided;
use crate::stats::fixed_point::centre;
use crate::testing::{config, cut_patterns};

const FORMULAS: [PValue; 5] =
    [PValue::ExactGauss, PValue::Lau92, PValue::Lau94, PValue::MinLau, PValue::Unadjusted];

#[test]
fn every_formula_is_a_falling_probability_above_that_of_one_cut_and_within_its_bounds() {
    let statistics: Vec<_> = (0..700)
        .map(|i| f64::from(i) / 80.0)
        .chain((18..80).map(|i| f64::from(i * i) / 36.0))
        .collect();
    for (method, minprop) in FORMULAS.into_iter().flat_map(|method| [(method, 0.0), (method, 0.1)])
    {
        let mut formula = Approximation::new(method, minprop.into(), Width::best());
        for (n, sizes) in cut_patterns() {
            let mut before = 0.0;
            for &b in &statistics {
                let log_p = formula.log_pvalue(b, Cuts { n, sizes: &sizes });
                let bounds = formula.bounds([b, b], sizes.len());
                let case = format!("{method:?}, n = {n}, {} cuts, b = {b}", sizes.len());
                assert!(log_p <= before + 1e-15 && (log_p < before || log_p > -0.7), "{case}");
                assert!(log_p >= log_two_sided(b) - 1e-12, "{case}");
                assert!((bounds.low..=bounds.high).contains(&log_p.exp()), "{case}");
                before = log_p;
            }
        }
    }
}

#[test]
fn where_its_series_turns_negative_lau94_is_the_bound_that_it_approximates() {
    // With two cuts the improved Bonferroni inequality is an equality.
    for (b, sizes) in [(7.0, [200, 400]), (5.5, [60, 540]), (9.0, [300, 301]), (50.0, [300, 303])] {
        let cuts = Cuts { n: 600, sizes: &sizes };
        let error = lau94::log_pvalue(b, cuts.gaps()) - exact_gauss::log_pvalue(b, cuts).unwrap();
        assert!(error.abs() < 0.003, "b = {b}: {error}");
    }
}

/// The largest statistic of every arrangement of the scores, increasing.
fn enumerate(scores: &mut [f64], placed: usize, sizes: &[u32], found: &mut Vec<f64>) {
    if placed + 1 == scores.len() {
        let n = scores.len() as u32;
        let standardiser = standardiser(n, scores.iter().map(|score| score * score).sum());
        let at =
            |&size: &u32| statistic(scores[..size as usize].iter().sum(), size, n, standardiser);
        return found.push(sizes.iter().map(at).fold(0.0, f64::max));
    }
    for other in placed..scores.len() {
        scores.swap(placed, other);
        enumerate(scores, placed + 1, sizes, found);
        scores.swap(placed, other);
    }
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn against_full_enumeration_hl_is_an_upper_bound_and_cond_mc_is_close(
        scores in prop::collection::vec(0..8u8, 7),
        cut_mask in 1..64u32,
    ) {
        let mut scores: Vec<_> = scores.into_iter().map(f64::from).collect();
        prop_assume!(centre(&mut scores).is_some());
        let sizes: Vec<_> = (1..7).filter(|size| cut_mask >> (size - 1) & 1 == 1).collect();
        let mut all = Vec::new();
        enumerate(&mut scores, 0, &sizes, &mut all);
        all.sort_by(f64::total_cmp);
        let mut tests: Vec<_> = all.iter().map(|&b| (b, Cuts { n: 7, sizes: &sizes })).collect();
        tests.dedup_by(|a, b| a.0 - b.0 < 1e-9);
        let of = |method| Permutational::new(method, &scores, 2000, 1).unwrap().unwrap().log_pvalues(&tests).unwrap();
        for ((&(b, _), hl), mc) in tests.iter().zip(of(PValue::Hl)).zip(of(PValue::CondMc)) {
            let exact = 1.0 - all.partition_point(|&other| other < b - 1e-9) as f64 / all.len() as f64;
            prop_assert!(hl.exp() >= exact - 1e-12 && hl <= 0.0);
            prop_assert!(sizes.len() > 1 || (hl.exp() - exact).abs() < 1e-12);
            prop_assert!((mc.exp() - exact).abs() < 0.05);
        }
    }
}
