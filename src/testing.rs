//! Helpers shared by the unit tests.

use proptest::test_runner::{Config, RngSeed};
use serde_json::Value;

use crate::data::Outcome;

pub fn config() -> Config {
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// The cases of a file of values computed by R.
pub fn reference(name: &str) -> Vec<Value> {
    let path = format!("{}/tests/reference/{name}.json", env!("CARGO_MANIFEST_DIR"));
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

pub fn numbers(list: &Value) -> Vec<f64> {
    list.as_array().unwrap().iter().map(|value| value.as_f64().unwrap()).collect()
}

pub fn outcome_of(case: &Value) -> Outcome {
    let event: Vec<_> = numbers(&case["event"]).iter().map(|&flag| flag == 1.0).collect();
    Outcome::new(numbers(&case["time"]), event).unwrap()
}
