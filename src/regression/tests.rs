//! The regressions against R's `coxph`, `glm` and `lm`.

use std::sync::Arc;

use serde_json::Value;

use super::{Likelihood, Modelled, Observations, Regression, Regressor, Ridge, TiedEvents};
use crate::stats::linear::{Dense, dot};
use crate::study::Study;
use crate::testing::{numbers, outcome_of, reference};

fn study(case: &Value) -> Study {
    let labels =
        |name| case.get(name).map(|all| Vec::from_iter(numbers(all).iter().map(|&own| own as u32)));
    let weights = numbers(&case["weights"]);
    Study::new((0..weights.len() as u32).collect(), weights)
        .grouped(labels("strata").as_deref(), None)
}

fn assert_close(ours: &[f64], expected: &Value) {
    let is_close = |(own, r): (&f64, f64)| (own - r).abs() < 1e-5 * r.abs().max(0.1);
    assert!(ours.iter().zip(numbers(expected)).all(is_close), "{ours:?} for {expected}");
}

#[test]
fn coefficients_covariances_and_residuals_match_r_and_a_repeated_term_is_left_out() {
    for case in reference("regression") {
        let (events, values) =
            (outcome_of(&case).with_entry(numbers(&case["entry"])).unwrap(), numbers(&case["y"]));
        let (y, ties) = match case["model"].as_str().unwrap() {
            "lm" => (Modelled::Numbers(&values), TiedEvents::Breslow),
            "glm" => (Modelled::Cases(&values), TiedEvents::Breslow),
            "efron" => (Modelled::Events(&events), TiedEvents::Efron),
            _ => (Modelled::Events(&events), TiedEvents::Breslow),
        };
        let terms = Vec::from_iter(
            numbers(&case["x"]).chunks(values.len()).map(|own| Regressor::from_iter(own.to_vec())),
        );
        let first =
            Regression::new(&Arc::new(Observations::new(y, study(&case))), terms[..1].into(), ties)
                .unwrap();
        let fitted = first.with_terms([1, 0].map(|term| terms[term].clone())).unwrap();
        assert!(fitted.rank() == 2 && fitted.estimate(&fitted.unit(2)).is_none());
        let found = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [1.0, 1.0, 0.0]]
            .map(|own| fitted.estimate(&own).unwrap());
        assert_close(&found.each_ref().map(|own| own.estimate), &case["estimates"]);
        assert_close(&found.map(|own| own.unscaled), &case["variances"]);
        assert_close(&fitted.likelihood.residuals, &case["residuals"]);
        let directions = fitted.directions().unwrap();
        let products = [0, 1].map(|own| dot(&directions[1].values, &directions[own].informed));
        assert_close(&products, &serde_json::json!([0, 1]));
    }
}

#[test]
fn ridge_estimates_and_baselines_match_coxph() {
    for case in reference("cox") {
        let y = outcome_of(&case).with_entry(numbers(&case["entry"])).unwrap();
        let data = Arc::new(Observations::new(Modelled::Events(&y), study(&case)));
        let (x, mut beta) =
            (Dense { n_rows: y.n_rows(), values: numbers(&case["x"]) }, vec![0.0; 4]);
        let ridge = Ridge { penalty: case["penalty"].as_f64().unwrap(), tolerance: 1e-14 };
        let likelihood: Likelihood = ridge.fit(&data, &x, &mut beta).unwrap();
        assert_close(&beta, &case["beta"]);
        let events = (0..y.n_rows()).filter(|&row| y.event()[row]);
        let steps = std::collections::BTreeMap::from_iter(
            events.map(|row| (y.time()[row].to_bits(), likelihood.step_at(row))),
        );
        let expected = serde_json::json!([case["log_likelihood"], case["hazard"]]);
        assert_close(&[likelihood.log, steps.values().sum()], &expected);
    }
}
