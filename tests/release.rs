//! What ties a release to its model format, and its fits to their seed on every processor.

use std::fmt::Write;
use std::path::Path;

use maxstat_forest::{
    BlendedCompetingRisksForest, BlendedForest, BoostedForest, Classes, ClassificationForest,
    CompetingRisks, CompetingRisksForest, Effect, Forest, NumericOutcome, Options, Outcome, Part,
    Predict, Quantity, RegressionForest, Result, Sampling, ShapOptions, Table,
    TreatmentEffectForest, TreatmentOutcome,
};

/// Each release since the first two, which were both 0.1.0, with the format that it writes. Workers are
/// told apart by their release, so a new format needs a new line here.
const FORMATS: [(&str, u32); 2] = [("0.2.0", 3), ("0.3.0", 4)];

#[test]
fn this_release_writes_its_own_format_and_has_stored_models_of_it() -> Result<()> {
    let (x, y) =
        (Table::from_rows(&[1.0, 2.0, 3.0], 1)?, Outcome::new([3.0, 2.0, 1.0], [true; 3])?);
    let bytes = Forest::fit(&x, &y, &Options::default().n_estimators(1).alpha(1.0))?.to_bytes()?;
    let written = u32::from_le_bytes([bytes[8], bytes[9], bytes[10], bytes[11]]);
    let own = FORMATS.iter().filter(|(release, _)| *release == env!("CARGO_PKG_VERSION"));
    assert_eq!(Vec::from_iter(own.map(|&(_, format)| format)), [written]);
    let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/models/v{written}"));
    assert_eq!(std::fs::read(stored.join("rust.msf")).unwrap()[..12], bytes[..12]);
    Ok(())
}

/// Numbers between 0 and 1, made without any function that differs between processors.
fn uniforms(seed: u64, n: usize) -> Vec<f64> {
    let next =
        |word: &u64| Some(word.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(seed | 1));
    let words = std::iter::successors(Some(seed), next).skip(3).take(n);
    words.map(|word| ((word >> 40) as f64 + 0.5) / f64::from(1 << 24)).collect()
}

#[test]
#[ignore = "writes checksums of fits, which tests/arm.sh compares between processors"]
fn write_the_checksums_of_fits() -> Result<()> {
    let mut lines = String::new();
    // These are a small study, a cohort that is binned, genes and genotypes.
    for (n, p, n_values) in [(300, 6, 1e6), (5200, 8, 1e6), (100, 400, 1e3), (200, 600, 3.0)] {
        let values = Vec::from_iter(uniforms(1, n * p).iter().map(|u| (u * n_values).floor()));
        let (x, noise) = (Table::from_rows(&values, p)?, uniforms(22, n));
        let time = Vec::from_iter(
            noise.iter().zip(values.chunks(p)).map(|(u, row)| u / (0.2 + row[0] / n_values)),
        );
        let cause = Vec::from_iter(uniforms(333, n).iter().map(|u| (3.0 * u) as u32));
        let events = Outcome::new(time.clone(), Vec::from_iter(cause.iter().map(|&own| own > 0)))?;
        let late = events.clone().with_entry(Vec::from_iter(time.iter().map(|time| time / 4.0)))?;
        let causes = CompetingRisks::new(time.clone(), &cause)?;
        let options = Options::default().n_estimators(8).seed(1).oob_score(true);
        let blended =
            options.clone().parts([Part::Forest, Part::Smooth, Part::Sparse, Part::Boosted]);
        let weights = Vec::from_iter(noise.iter().map(|u| 1.0 + (3.0 * u).floor()));
        let (simple, complex) = (
            Sampling::default(),
            Sampling::default().weights(weights).clusters((0..n).map(|row| row / 3)),
        );
        let row = Table::from_rows(&values[..p], p)?;
        macro_rules! note {
            ($estimator:ident, $y:expr, $sampling:expr, $options:expr, $quantity:expr) => {
                let model = $estimator::fit_with(&x, $y, $sampling, $options)?;
                let shap = model.shap_values(
                    &row,
                    $quantity,
                    &ShapOptions::default().n_permutations(4),
                )?;
                let text = format!("{:?} {shap:?}", model.evaluate(&x, $quantity)?.as_slice());
                // A checksum over bytes that end with their own would be the same for every model.
                let bytes = model.to_bytes()?;
                let sums = [&bytes[..bytes.len() - 4], text.as_bytes()].map(crc32fast::hash);
                writeln!(lines, "{} {n} {p} {sums:?}", stringify!($estimator)).unwrap();
            };
        }
        let curves = &Quantity::incidence(&[0.5, 1.0]);
        note!(Forest, &events, &simple, &options, curves);
        note!(Forest, &late, &complex, &options, curves);
        let visits = Vec::from_iter(time.iter().map(|time| (4.0 * time).floor() / 4.0));
        let next_visits = Vec::from_iter(visits.iter().map(|visit| visit + 0.25));
        note!(Forest, &Outcome::of_intervals(visits, next_visits)?, &simple, &options, curves);
        let arms = Vec::from_iter((0..n).map(|row| row % 2 == 1));
        let trial = TreatmentOutcome::of_events(&events, Effect::RestrictedMean(1.0), &arms)?;
        note!(TreatmentEffectForest, &trial, &simple, &options, &Quantity::Effect);
        note!(BoostedForest, &events, &simple, &options, curves);
        note!(BlendedForest, &events, &complex, &blended, curves);
        note!(CompetingRisksForest, &causes, &simple, &options, curves);
        note!(BlendedCompetingRisksForest, &causes, &simple, &options, curves);
        note!(
            RegressionForest,
            &NumericOutcome::new(time.clone())?,
            &complex,
            &options,
            &Quantity::Mean
        );
        note!(
            ClassificationForest,
            &Classes::new(&cause)?,
            &simple,
            &options,
            &Quantity::Probabilities
        );
    }
    std::fs::write(std::env::var("CHECKSUMS").unwrap(), lines).unwrap();
    Ok(())
}
