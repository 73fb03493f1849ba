//! The doubts that Rust programs can read.

use maxstat_forest::{
    BlendedForest, BoostedForest, ConditionalOptions, Doubt, Forest, Options, Outcome, Part,
    Result, Sampling, Table, TestOptions, ValidationOptions, Validator, conditional_importance,
    maxstat_screen, maxstat_test, metrics,
};

const N: u32 = 400;

fn marker() -> Vec<f64> {
    (0..N).map(|row| 0.1 + f64::from(row % 8) / 10.0).collect()
}

fn times() -> Vec<f64> {
    (0..N).map(|row| f64::from(1 + row * 37 % 101) / f64::from(1 + row % 8)).collect()
}

#[test]
fn every_analysis_has_the_same_limit_for_too_few_clusters() -> Result<()> {
    let (x, y) = (marker(), Outcome::new(times(), [true; N as usize])?);
    let table = Table::from_rows(&x, 1)?;
    for (count, expected) in [(14, 1), (15, 0)] {
        let sampling = Sampling::default().clusters((0..N).map(|row| row % count));
        let options = TestOptions::default().sampling(sampling.clone());
        let conditional = ConditionalOptions::default().sampling(sampling.clone());
        let validator = Validator::new(&y, &ValidationOptions::default().sampling(sampling))?;
        for doubts in [
            maxstat_test(&x, &y, &options)?.doubts,
            maxstat_screen(&table, &y, &options)?[0].as_ref().unwrap().doubts.to_vec(),
            conditional_importance(&table, &y, &conditional)?.doubts,
            validator.validate(&[&x], &[12.0])?.doubts,
        ] {
            assert_eq!(doubts.len(), expected, "{doubts:?}");
            assert!(
                doubts.iter().all(|own| matches!(own, Doubt::FewClusters { n_clusters: 14, .. }))
            );
        }
    }
    Ok(())
}

#[test]
fn an_estimator_names_the_options_that_it_does_not_use() -> Result<()> {
    let (x, y) = (marker(), Outcome::new(times(), [true; N as usize])?);
    let (x, plain) = (Table::from_rows(&x, 1)?, Options::default().n_estimators(5));
    let options = plain.clone().parts([Part::Forest, Part::Boosted]).learning_rate(0.5);
    let unused = |doubts: Vec<Doubt>| {
        let name =
            |doubt| if let Doubt::UnusedOption { name, .. } = doubt { name } else { "other" };
        Vec::from_iter(doubts.into_iter().map(name))
    };
    assert_eq!(unused(Forest::fit(&x, &y, &options)?.doubts()), ["parts", "learning_rate"]);
    assert_eq!(unused(BoostedForest::fit(&x, &y, &options)?.doubts()), ["parts"]);
    assert!(BlendedForest::fit(&x, &y, &options)?.doubts().is_empty());
    assert!(Forest::fit(&x, &y, &plain)?.doubts().is_empty());
    Ok(())
}

#[test]
fn weights_entry_censoring_and_few_events_are_doubted() -> Result<()> {
    let mut weights = vec![1.0; 100];
    weights[7] = 99.0;
    let doubts = Sampling::default().weights(weights).doubts();
    assert!(
        matches!(doubts[..], [Doubt::UnequalWeights { row: 7, share, .. }] if (share - 0.5).abs() < 1e-9)
    );

    let entry = Vec::from_iter((0..30).map(|row| if row == 0 { 0.0 } else { 2.0 }));
    let late = Outcome::new(Vec::from_iter(entry.iter().map(|entry| entry + 1.0)), [true; 30])?;
    let doubts = late.with_entry(entry)?.doubts();
    assert!(matches!(doubts[..], [Doubt::SmallRiskSet { n_at_risk: 1, time: 1.0, .. }]));
    assert!(doubts[0].to_string().ends_with("given=3 or later"));

    let (risk, y) =
        (marker(), Outcome::new(times(), Vec::from_iter((0..N).map(|row| row % 25 == 0)))?);
    assert!(matches!(
        metrics::doubts(&y, &risk, 12.0, None)?[..],
        [Doubt::DependentCensoring { .. }]
    ));
    let found = Validator::new(&y, &ValidationOptions::default())?.validate(&[&risk], &[12.0])?;
    assert!(matches!(
        found.doubts[..],
        [Doubt::FewEvents { .. }, Doubt::DependentCensoring { .. }]
    ));
    Ok(())
}
