//! Cutpoints and validations, through the public interface.

use maxstat_forest::{
    Classes, CompetingRisks, Metric, NumericOutcome, Sampling, Table, TestOptions,
    ValidationOptions, Validator, Variance, find_cutpoint_numeric, find_cutpoint_of_cases,
};

#[test]
fn the_effect_of_two_groups_is_their_odds_ratio_or_their_difference() {
    // 10 of the 50 rows of the lower group are cases, and 30 of those of the upper.
    let x: Vec<_> = (0..100).map(|row| f64::from(row / 50)).collect();
    let is_case: Vec<_> = (0..100).map(|row| row % 50 < 10 + row / 50 * 20).collect();
    let y = Classes::new(&is_case).unwrap().indicator(1).unwrap();
    let options = TestOptions::default().sampling(Sampling::default().clusters(0..100));
    let ratio = find_cutpoint_of_cases(&x, &y, 0.95, &options).unwrap();
    assert!((ratio.naive_effect - 6.0).abs() < 1e-4 && ratio.test.variance == Variance::Robust);
    let difference = find_cutpoint_numeric(&x, &y, 0.95, &options).unwrap();
    assert!((difference.naive_effect - 0.4).abs() < 1e-9);

    let explained = TestOptions::default().adjust(&Table::new().numeric("x", &x).unwrap());
    assert!(find_cutpoint_numeric(&x, &y, 0.95, &explained).is_err());
    let numbers = NumericOutcome::new([2.0; 100]).unwrap();
    assert!(find_cutpoint_of_cases(&x, &numbers, 0.95, &options).is_err());
}

#[test]
fn a_validation_without_censoring_counts_a_competing_event_as_a_control() {
    let y = CompetingRisks::new([1.0, 1.0, 1.0, 3.0], &[1, 1, 2, 1]).unwrap();
    let validator = Validator::of_cause(&y, 0, &ValidationOptions::default().level(0.9)).unwrap();
    let risks = [0.8, 0.4, 0.6, 0.2];
    let found = validator.validate(&[&risks], &[2.0]).unwrap();
    let of = |metric| found.estimates.iter().find(|one| one.metric == metric).unwrap().estimate;
    assert!((of(Metric::Auc) - 0.75).abs() < 1e-12 && (of(Metric::Brier) - 0.2).abs() < 1e-12);
    assert_eq!(found.counts, [[2, 2]]);
    let benefit = validator.net_benefit(&risks, 2.0, &[0.3]).unwrap()[0];
    assert!((benefit - (0.5 - 0.25 * 0.3 / 0.7)).abs() < 1e-12);
    assert!(validator.validate(&[&[0.5, 0.5, 1.5, 0.5]], &[2.0]).is_err());
}
