//! Saved models, through the public interface: old ones open, and no file causes a panic.

use std::path::{Path, PathBuf};

use maxstat_forest::{Error, Forest, Options, Outcome, Table};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::Value;

/// The data that a version's models were fitted on, with what Python predicted from them.
struct Expected(Value);

impl Expected {
    fn read(folder: &Path) -> Self {
        Self(serde_json::from_slice(&std::fs::read(folder.join("expected.json")).unwrap()).unwrap())
    }

    fn numbers(&self, pointer: &str) -> Vec<f64> {
        let list = self.0.pointer(pointer).unwrap().as_array().unwrap();
        list.iter().map(|value| value.as_f64().unwrap_or(f64::NAN)).collect()
    }

    fn with_table<T>(&self, use_table: impl FnOnce(&Table) -> T) -> T {
        let labels = |name: &str| -> Vec<_> {
            self.0["x"][name].as_array().unwrap().iter().map(Value::as_str).collect()
        };
        let dose = self.numbers("/x/dose");
        let table = Table::new()
            .numeric("dose", &dose)
            .unwrap()
            .categorical("site", &labels("site"))
            .unwrap();
        use_table(&table.ordinal("grade", &labels("grade"), &["low", "mid", "high"]).unwrap())
    }

    fn outcome(&self) -> Outcome {
        let event: Vec<_> = self.numbers("/event").iter().map(|&flag| flag == 1.0).collect();
        Outcome::new(self.numbers("/time"), event).unwrap()
    }

    fn fit(&self, n_estimators: usize) -> Forest {
        let mut options = Options::default();
        (options.n_estimators, options.seed, options.oob_score) = (n_estimators, 7, true);
        self.with_table(|x| {
            Forest::fit_weighted(x, &self.outcome(), &self.numbers("/weights"), &options).unwrap()
        })
    }
}

fn folder(version: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/models").join(version)
}

#[test]
fn models_of_every_format_version_predict_as_they_did_in_python() {
    for entry in std::fs::read_dir(folder(""))
        .unwrap()
        .map(Result::unwrap)
        .filter(|entry| entry.path().is_dir())
    {
        let expected = Expected::read(&entry.path());
        for name in ["python.msf", "rust.msf"] {
            let (forest, times) =
                (Forest::load(entry.path().join(name)).unwrap(), expected.numbers("/times"));
            expected.with_table(|x| {
                assert_eq!(forest.predict(x).unwrap(), expected.numbers("/risk"));
                assert_eq!(
                    forest.predict_survival(x, &times).unwrap(),
                    expected.numbers("/survival")
                );
                assert_eq!(
                    forest.oob_survival(x, &times).unwrap(),
                    expected.numbers("/oob_survival")
                );
            });
        }
    }
}

#[test]
#[ignore = "writes the Rust model of a new format version; see tests/models/write.py"]
fn write_the_rust_model() {
    let folder = folder(&std::env::var("FORMAT_VERSION").unwrap());
    let forest = Expected::read(&folder).fit(25);
    forest.save(folder.join("rust.msf")).unwrap();
    assert_eq!(forest, Forest::load(folder.join("python.msf")).unwrap());
}

#[test]
fn a_model_survives_its_bytes_and_every_truncation_is_refused() {
    let forest = Expected::read(&folder("v1")).fit(2);
    let bytes = forest.to_bytes().unwrap();
    assert_eq!(Forest::from_bytes(&bytes).unwrap(), forest);
    assert!(
        (0..bytes.len())
            .all(|len| matches!(Forest::from_bytes(&bytes[..len]), Err(Error::Model(_))))
    );
}

#[test]
fn altered_bytes_with_a_matching_checksum_give_an_error_or_a_usable_model() {
    let expected = Expected::read(&folder("v1"));
    let (bytes, y) = (expected.fit(2).to_bytes().unwrap(), expected.outcome());
    let cases = std::env::var("FUZZ_CASES").map_or(3000, |cases| cases.parse().unwrap());
    let config = Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    };
    let byte = prop_oneof![any::<u8>(), Just(0), Just(0xff), b'0'..=b'9'];
    proptest!(config, |(edits in prop::collection::vec((12..bytes.len() - 4, byte), 1..4))| {
        let mut altered = bytes[..bytes.len() - 4].to_vec();
        edits.iter().for_each(|&(place, byte)| altered[place] = byte);
        altered.extend(crc32fast::hash(&altered).to_le_bytes());
        match Forest::from_bytes(&altered) {
            Err(error) => prop_assert!(matches!(error, Error::Model(_))),
            Ok(forest) => expected.with_table(|x| {
                let curves = forest.predict_survival(x, &[1.0, 9.0]).unwrap_or_default();
                assert!(curves.iter().all(|survival| (0.0..=1.0).contains(survival)));
                drop((forest.predict_quantile(x, 0.5), forest.predict_cumulative_hazard(x, &[9.0])));
                drop((forest.oob_survival(x, &[1.0]), forest.left_levels(0, 0), forest.feature_importances()));
                drop(forest.permutation_importance(x, &y, &Default::default()));
            }),
        }
    });
}
