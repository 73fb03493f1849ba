//! The stored models of every estimator predict as they did, and no change to one causes a panic.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use maxstat_forest::{
    BlendedCompetingRisksForest, BlendedForest, BoostedForest, ClassificationForest,
    CompetingRisksForest, Error, Forest, Predict, Quantity, RegressionForest, Result, ShapOptions,
    Table, TreatmentEffectForest,
};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value, json};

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
                forest.doubts(),
                forest.to_bytes(),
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
                blend.predict_survival_interval(x, &TIMES, 0.9),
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
                blend.predict_incidence_interval(x, &TIMES, 0.9),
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
            drop((model.oob_predict(x), model.predict_effect_interval(x, 0.9)));
            drop((
                model.average_effect(0.9),
                model.heterogeneity(x),
                model.effect_by_benefit(x, 2, 0.9),
            ));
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

/// How many alterations of each model are tried.
fn n_cases(usually: u32) -> u32 {
    std::env::var("FUZZ_CASES").map_or(usually, |cases| cases.parse().unwrap())
}

/// Gives altered bytes their checksum. They must then be refused, or be a model that can be used.
/// Returns whether they opened.
fn assert_refused_or_usable(mut altered: Vec<u8>, record: &Value, x: &Table) -> bool {
    let estimator = record["estimator"].as_str().unwrap();
    altered.extend(crc32fast::hash(&altered).to_le_bytes());
    let result = use_model(&altered, estimator, x);
    match &result {
        Err(error) => assert!(matches!(error, Error::Model(_)), "{error}"),
        Ok(Ok(chances)) if !["RegressionForest", "TreatmentEffectForest"].contains(&estimator) => {
            let are_chances = chances.iter().all(|chance| (0.0..=1.0).contains(chance));
            assert!(are_chances, "{estimator}: {chances:?}");
        }
        Ok(_) => {}
    }
    result.is_ok()
}

#[test]
fn altered_bytes_with_a_matching_checksum_give_an_error_or_a_usable_model() {
    for_each_model(|bytes, record, x| {
        let config = Config {
            cases: n_cases(600),
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..Config::default()
        };
        let byte =
            prop_oneof![any::<u8>(), Just(0), Just(0xff), Just(b'-'), Just(b'e'), b'0'..=b'9'];
        proptest!(config, |(edits in prop::collection::vec((12..bytes.len() - 4, byte), 1..4))| {
            let mut altered = bytes[..bytes.len() - 4].to_vec();
            edits.iter().for_each(|&(place, byte)| altered[place] = byte);
            assert_refused_or_usable(altered, record, x);
        });
    });
}

/// Wrong values for every field below `pointer`. A list's first and last items stand for the others.
fn wrong_values(value: &Value, pointer: &str) -> Vec<(String, Value)> {
    let own = match value {
        Value::Bool(flag) => vec![json!(!flag)],
        Value::Number(number) => match number.as_u64() {
            Some(count) => {
                [0, count.wrapping_add(1), 200, u32::MAX.into(), u64::MAX].map(Value::from).into()
            }
            None => [0.0, -1.0, 1e-300, 1e308, -1e308].map(Value::from).into(),
        },
        Value::Array(items) if !items.is_empty() => {
            vec![json!([]), json!(items[1..]), json!([items, &items[items.len() - 1..]].concat())]
        }
        Value::Array(_) => vec![json!([0]), json!([200])],
        Value::Object(_) => vec![json!({}), Value::Null],
        Value::Null => vec![json!(0), json!(200), json!([])],
        Value::String(_) => vec![json!("")],
    };
    let inner: Vec<(String, &Value)> = match value {
        Value::Object(fields) => fields.iter().map(|(key, field)| (key.clone(), field)).collect(),
        Value::Array(items) => (items.iter().enumerate())
            .filter(|(index, _)| [0, items.len() - 1].contains(index))
            .map(|(index, item)| (index.to_string(), item))
            .collect(),
        _ => Vec::new(),
    };
    let inner =
        inner.into_iter().flat_map(|(key, own)| wrong_values(own, &format!("{pointer}/{key}")));
    own.into_iter().map(|wrong| (pointer.to_owned(), wrong)).chain(inner).collect()
}

/// Changing single bytes never shortens a list, and seldom gives an extreme number.
#[test]
fn an_altered_field_gives_an_error_or_a_usable_model() {
    let failures = RefCell::new(Vec::new());
    for_each_model(|bytes, record, x| {
        let json_at = |start: usize| {
            let length = u64::from_le_bytes(bytes[start..start + 8].try_into().unwrap());
            let end = start + 8 + length as usize;
            (serde_json::from_slice::<Value>(&bytes[start + 8..end]).unwrap(), end)
        };
        let (preface, end) = json_at(12);
        let (details, end) = json_at(end);
        let both = json!([preface, details]);
        let cases = [wrong_values(&both[0], "/0"), wrong_values(&both[1], "/1")].concat();
        let file_with = |both: &Value| {
            let mut file = bytes[..12].to_vec();
            for text in [&both[0], &both[1]].map(Value::to_string) {
                file.extend((text.len() as u64).to_le_bytes().into_iter().chain(text.bytes()));
            }
            [&file, &bytes[end..bytes.len() - 4]].concat()
        };
        // Otherwise every file could be refused for a fault of this test.
        assert!(assert_refused_or_usable(file_with(&both), record, x));
        for (pointer, wrong) in cases.iter().step_by(cases.len().div_ceil(n_cases(40) as usize)) {
            let mut both = both.clone();
            *both.pointer_mut(pointer).unwrap() = wrong.clone();
            let altered = file_with(&both);
            let attempt = AssertUnwindSafe(|| assert_refused_or_usable(altered, record, x));
            if catch_unwind(attempt).is_err() {
                let (estimator, wrong) = (&record["estimator"], wrong.to_string());
                failures.borrow_mut().push(format!("{estimator}: {pointer} = {wrong:.40}"));
            }
        }
    });
    assert!(failures.borrow().is_empty(), "{}", failures.borrow().join("\n"));
}
