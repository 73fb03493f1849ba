//! The stored models of every estimator predict as they did, and no change to one causes a panic.

use std::path::{Path, PathBuf};

use maxstat_forest::{
    BlendedCompetingRisksForest, BlendedForest, BoostedForest, ClassificationForest,
    CompetingRisksForest, Error, Forest, Predict, Quantity, RegressionForest, Result, ShapOptions,
    Table, TreatmentEffectForest,
};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::Value;

const TIMES: [f64; 2] = [2.0, 10.0];

fn numbers(list: &Value) -> Vec<f64> {
    list.as_array().unwrap().iter().map(|value| value.as_f64().unwrap_or(f64::NAN)).collect()
}

/// Calls `check` with each stored model's bytes, what Python recorded of it, and its training table.
fn for_each_model(check: impl Fn(&[u8], &Value, &Table)) {
    let models =
        std::fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/models")).unwrap();
    let folders: Vec<PathBuf> =
        models.map(|entry| entry.unwrap().path()).filter(|path| path.is_dir()).collect();
    let mut n_checked = 0;
    for folder in folders {
        let expected: Value =
            serde_json::from_slice(&std::fs::read(folder.join("expected.json")).unwrap()).unwrap();
        let labels = |name: &str| {
            Vec::from_iter(expected["x"][name].as_array().unwrap().iter().map(Value::as_str))
        };
        let dose = numbers(&expected["x"]["dose"]);
        let x = Table::new()
            .numeric("dose", &dose)
            .unwrap()
            .categorical("site", &labels("site"))
            .unwrap();
        let x = x.ordinal("grade", &labels("grade"), &["low", "mid", "high"]).unwrap();
        for (name, record) in expected["others"].as_object().into_iter().flatten() {
            check(&std::fs::read(folder.join(format!("{name}.msf"))).unwrap(), record, &x);
            n_checked += 1;
        }
    }
    assert!(n_checked >= 7);
}

/// Opens a model and tries its other methods, which may fail but not panic. Gives its main prediction.
fn use_model(bytes: &[u8], estimator: &str, x: &Table) -> Result<Result<Vec<f64>>> {
    macro_rules! open {
        ($estimator:ty) => {{
            let forest = <$estimator>::from_bytes(bytes)?;
            drop((
                forest.apply(x),
                forest.feature_importances(),
                forest.left_levels(0, 0),
                forest.in_bag_counts(0),
            ));
            let options = ShapOptions::default().n_permutations(4);
            let row = Table::new().numeric("dose", &[0.5])?.categorical("site", &[Some("lung")])?;
            let row = row.categorical("grade", &[None])?;
            for quantity in [
                Quantity::incidence(&TIMES),
                Quantity::Mean,
                Quantity::Probabilities,
                Quantity::Effect,
            ] {
                drop(forest.shap_values(&row, &quantity, &options));
            }
            let last = forest.trees()[0].n_nodes() - 1;
            assert!(forest.trees()[0].depth() <= last);
            (forest, last)
        }};
    }
    Ok(match estimator {
        "Forest" => {
            let (forest, leaf) = open!(Forest);
            drop((forest.predict(x), forest.oob_risk(x), forest.predict_quantile(x, 0.5)));
            drop((
                forest.leaf_survival(0, leaf, &TIMES),
                forest.predict_survival_given(x, &TIMES, &[1.0]),
            ));
            drop((
                forest.predict_survival_interval(x, &TIMES[1..], 0.9),
                forest.oob_survival(x, &TIMES),
            ));
            forest.predict_survival(x, &TIMES)
        }
        "BlendedForest" => {
            let (blend, _) = open!(BlendedForest);
            drop((
                blend.predict(x),
                blend.oob_survival(x, &TIMES),
                blend.predict_restricted_mean(x, 9.0),
            ));
            drop((
                blend.coefficients(),
                blend.level_coefficients(1),
                blend.predict_survival_given(x, &TIMES, &[1.0]),
            ));
            blend.predict_survival(x, &TIMES)
        }
        "BoostedForest" => {
            let (model, _) = open!(BoostedForest);
            drop((model.oob_survival(x, &TIMES), model.predict_quantile(x, 0.5)));
            drop((
                model.predict_restricted_mean(x, 9.0),
                model.predict_survival_interval(x, &TIMES, 0.9),
            ));
            model.predict_survival(x, &TIMES)
        }
        "BlendedCompetingRisksForest" => {
            let (blend, _) = open!(BlendedCompetingRisksForest);
            drop((blend.predict(x, 1), blend.oob_incidence(x, &TIMES), blend.weights()));
            drop((
                blend.predict_incidence_given(x, &TIMES, &[1.0]),
                blend.predict_time_lost(x, 9.0),
            ));
            blend.predict_incidence(x, &TIMES)
        }
        "CompetingRisksForest" => {
            let (forest, leaf) = open!(CompetingRisksForest);
            drop((forest.predict(x, 1), forest.oob_risk(x, 0), forest.predict_time_lost(x, 9.0)));
            drop((forest.leaf_incidence(0, leaf, &TIMES), forest.oob_survival(x, &TIMES)));
            drop((
                forest.hazard_curves(x, &TIMES),
                forest.predict_incidence_given(x, &TIMES, &[1.0]),
            ));
            forest.predict_incidence(x, &TIMES)
        }
        "TreatmentEffectForest" => {
            let (model, _) = open!(TreatmentEffectForest);
            drop((model.oob_predict(x), model.predict_effect_interval(x, 0.9), model.doubts()));
            drop((model.average_effect(0.9), model.heterogeneity(x)));
            model.predict(x)
        }
        "RegressionForest" => {
            let (forest, leaf) = open!(RegressionForest);
            drop((forest.oob_predict(x), forest.leaf_mean(0, leaf)));
            forest.predict(x)
        }
        _ => {
            let (forest, leaf) = open!(ClassificationForest);
            drop((forest.predict(x), forest.oob_predict_proba(x), forest.leaf_proba(0, leaf)));
            forest.predict_proba(x)
        }
    })
}

#[test]
fn they_predict_as_they_did_in_python_and_the_wrong_type_is_told_the_right_one() {
    for_each_model(|bytes, record, x| {
        let estimator = record["estimator"].as_str().unwrap();
        assert_eq!(
            use_model(bytes, estimator, x).unwrap().unwrap(),
            numbers(&record["prediction"])
        );
        let wrong = if estimator == "Forest" { "BlendedForest" } else { "Forest" };
        let message = use_model(bytes, wrong, x).unwrap_err().to_string();
        assert!(message.contains(&format!("load it as a {estimator}")), "{message}");
        assert!(
            (0..bytes.len()).step_by(7).all(|len| use_model(&bytes[..len], estimator, x).is_err())
        );
    });
}

#[test]
fn altered_bytes_with_a_matching_checksum_give_an_error_or_a_usable_model() {
    let cases = std::env::var("FUZZ_CASES").map_or(600, |cases| cases.parse().unwrap());
    for_each_model(|bytes, record, x| {
        let estimator = record["estimator"].as_str().unwrap();
        let config = Config {
            cases,
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..Config::default()
        };
        let byte =
            prop_oneof![any::<u8>(), Just(0), Just(0xff), Just(b'-'), Just(b'e'), b'0'..=b'9'];
        proptest!(config, |(edits in prop::collection::vec((12..bytes.len() - 4, byte), 1..4))| {
            let mut altered = bytes[..bytes.len() - 4].to_vec();
            edits.iter().for_each(|&(place, byte)| altered[place] = byte);
            altered.extend(crc32fast::hash(&altered).to_le_bytes());
            match use_model(&altered, estimator, x) {
                Err(error) => prop_assert!(matches!(error, Error::Model(_)), "{error}"),
                Ok(Ok(chances)) if !["RegressionForest", "TreatmentEffectForest"].contains(&estimator) => {
                    prop_assert!(chances.iter().all(|chance| (0.0..=1.0).contains(chance)), "{estimator}: {chances:?}");
                }
                Ok(_) => {}
            }
        });
    });
}
