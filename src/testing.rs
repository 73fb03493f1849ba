//! Helpers shared by the unit tests.

use proptest::test_runner::{Config, RngSeed};
use serde_json::Value;

use crate::Outcome;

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

/// Numbers of rows with their cuts: even, uneven, and zero-inflated at the start, middle and end.
pub fn cut_patterns() -> Vec<(u32, Vec<u32>)> {
    vec![
        (3, vec![1, 2]),
        (12, (1..12).collect()),
        (12, vec![1, 2, 6, 11]),
        (12, vec![1, 3, 6, 11]),
        (63, (6..=56).collect()),
        (433, (43..=389).collect()),
        (500, (1..500).collect()),
        (2500, (250..=2250).collect()),
        (1000, (100..=900).step_by(50).collect()),
        (100_000, vec![10_000, 90_000]),
        (200, vec![20, 21, 22, 23, 90, 91, 150, 170, 171, 178]),
        (1000, (100..900).step_by(60).flat_map(|size| [size, size + 1]).collect()),
        (600, (60..540).filter(|size| size * size % 11 < 4).collect()),
        (1000, (880..=900).collect()),
        (1000, (600..=900).collect()),
        (20_000, (17_900..=18_000).collect()),
        (100_000, (89_990..=90_000).collect()),
        (600, (60..100).chain(500..540).collect()),
        (3000, (300..420).collect()),
    ]
}
