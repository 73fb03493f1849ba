//! Cutpoints and validations, through the public interface.

use maxstat_forest::{
    Classes, CompetingRisks, Forest, Metric, NumericOutcome, Options, Outcome, Result, Risks,
    Sampling, Table, TestOptions, ValidationOptions, Validator, Variance, find_cutpoint_numeric,
    find_cutpoint_of_cases,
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

#[test]
fn training_rows_are_validated_out_of_bag_or_within_folds_and_by_group() -> Result<()> {
    let grade = Vec::from_iter((0..400).map(|row| f64::from(row % 2)));
    let time = (0..400).map(|row| f64::from(1 + row * 37 % 101) / f64::from(1 + row % 2));
    let (x, y) = (Table::from_rows(&grade, 1)?, Outcome::new(Vec::from_iter(time), [true; 400])?);
    let forest = Forest::fit(&x, &y, &Options::default())?;
    let (plain, sexes) =
        (Vec::from_iter(grade.iter().map(|g| 0.3 + 0.3 * g)), ["m", "m", "f", "f"]);
    let models = [
        Risks::out_of_bag(&forest, &x, &y, None, &[30.0])?,
        Risks::cross_validated(&plain, (0..400).map(|row| row / 200)),
        Risks::new(&plain),
    ];
    let options = ValidationOptions::default().strata((0..400).map(|row| row / 50));
    let by_sex = options.clone().by(sexes.iter().cycle().take(400));
    let found = Validator::new(&y, &by_sex)?.compare(&models, &[30.0])?;
    let areas =
        found.estimates.iter().filter(|own| own.metric == Metric::Auc && own.group.is_none());
    let areas = Vec::from_iter(areas.map(|own| own.estimate));
    assert!((areas[0] - areas[2]).abs() < 1e-9 && (areas[1] - areas[2]).abs() < 0.01);
    assert_eq!((found.groups, found.differences.len()), (vec!["f".into(), "m".into()], 24));

    let centres = Validator::new(&y, &options.centres((0..400).map(|row| row / 100)))?;
    assert_eq!(centres.validate(&[&plain], &[30.0])?.spread.len(), 8);
    let other = Table::from_rows(&[7.0; 400], 1)?;
    assert!(Risks::out_of_bag(&forest, &other, &y, None, &[30.0]).is_err());
    Ok(())
}
