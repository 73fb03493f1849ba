//! The regressions against R's `coxph`, `glm` and `lm`.

use std::sync::Arc;

use serde_json::Value;

use super::{Group, Likelihood, Modelled, Observations, Regression, Regressor, Ridge, TiedEvents};
use crate::events::Outcome;
use crate::rng::Rng;
use crate::stats::linear::{Dense, dot};
use crate::study::Study;
use crate::testing::{numbers, outcome_of, reference};

fn study(case: &Value) -> Study {
    let labels =
        |name| case.get(name).map(|all| Vec::from_iter(numbers(all).iter().map(|&own| own as u32)));
    let weights = numbers(&case["weights"]);
    let study = Study::new((0..weights.len() as u32).collect(), weights);
    study.divided(&labels("strata").unwrap_or(vec![0; study.len()]))
}

fn terms(case: &Value, n_rows: usize) -> Vec<Regressor> {
    numbers(&case["x"]).chunks(n_rows).map(|own| Regressor::from_iter(own.to_vec())).collect()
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
            "grouped" => (Modelled::Events(&events), TiedEvents::Grouped),
            _ => (Modelled::Events(&events), TiedEvents::Breslow),
        };
        let (data, terms) =
            (Arc::new(Observations::new(y, study(&case))), terms(&case, values.len()));
        let first = Regression::new(&data, terms[..1].into(), ties).unwrap();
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
        let likelihood: Likelihood = ridge.fit(&data, &x, &mut beta, TiedEvents::Breslow).unwrap();
        assert_close(&beta, &case["beta"]);
        let events = (0..y.n_rows()).filter(|&row| y.event()[row]);
        let steps = std::collections::BTreeMap::from_iter(
            events.map(|row| (y.time()[row].to_bits(), likelihood.step_at(row))),
        );
        let expected = serde_json::json!([case["log_likelihood"], case["hazard"]]);
        assert_close(&[likelihood.log, steps.values().sum()], &expected);
    }
}

#[test]
fn periods_keep_the_likelihood_and_a_growing_group_has_the_information_of_its_indicator() {
    for (case, ties) in
        [(0, TiedEvents::Breslow), (0, TiedEvents::Grouped), (4, TiedEvents::Grouped)]
    {
        let case = &reference("regression")[case];
        for y in [outcome_of(case), outcome_of(case).with_entry(numbers(&case["entry"])).unwrap()] {
            let data = Arc::new(Observations::new(Modelled::Events(&y), study(case)));
            let terms = terms(case, y.n_rows());
            let whole = Regression::new(&data, terms.clone(), ties).unwrap();
            let split = whole.with_periods(3, &[], Vec::new()).unwrap().likelihood;
            assert!(split.residuals.len() > y.n_rows());
            assert_close(&[split.log], &serde_json::json!([whole.log()]));
            let residuals = split.data.by_row(split.residuals.clone());
            assert_close(&residuals, &serde_json::json!(whole.likelihood.residuals));

            let changing = whole.with_periods(3, &terms[..1], Vec::new()).unwrap().likelihood;
            assert!(changing.log > split.log);
            let information = |values: &[f64]| {
                let values = changing.data.by_episode(values);
                dot(&values, &changing.informed(&values))
            };
            let (mut group, mut indicator) = (Group::new(&changing), vec![0.0; y.n_rows()]);
            for row in 0..y.n_rows() / 2 {
                (indicator[row], _) = (1.0, group.add(row));
                assert_close(&[group.information], &serde_json::json!([information(&indicator)]));
            }
            let alone = |row| {
                information(&Vec::from_iter((0..y.n_rows()).map(|own| f64::from(own == row))))
            };
            let trace: f64 = (0..y.n_rows()).map(alone).sum();
            assert_close(&[changing.trace()], &serde_json::json!([trace]));
        }
    }
}

#[test]
fn for_intervals_the_score_and_the_information_are_the_derivatives_of_the_profile() {
    let (mut rng, n) = (Rng::new(0), 200);
    let ends = |row: usize| {
        let (start, length) = (0.1 + 3.0 * rng.unit(), rng.unit());
        [(0.0, start), (start, start), (start, start + length), (start, f64::INFINITY)][row % 4]
    };
    let (lower, upper): (Vec<_>, Vec<_>) = (0..n).map(ends).unzip();
    let [term, weights] =
        [-0.5, 0.5].map(|least| Vec::from_iter((0..n).map(|_| least + rng.unit())));
    let strata = Vec::from_iter((0..n as u32).map(|row| row % 3 / 2));
    let study = Study::new((0..n as u32).collect(), weights).divided(&strata);
    let y = Outcome::of_intervals(lower, upper).unwrap();
    let data = Arc::new(Observations::new(Modelled::Events(&y), study));
    let [before, at, after] = [0.49, 0.5, 0.51].map(|slope| {
        let predictors = Vec::from_iter(term.iter().map(|own| own * slope));
        Likelihood::new(&data, &predictors, TiedEvents::Breslow)
    });
    let (informed, score) = (at.informed(&term), dot(&at.residuals, &term));
    assert!(((after.log - before.log) / 0.02 - score).abs() < 1e-3);
    let curvature = (2.0 * at.log - before.log - after.log) / 1e-4;
    assert!((curvature / dot(&informed, &term) - 1.0).abs() < 1e-3);
    assert!((at.scores(&term, &informed).iter().sum::<f64>() - score).abs() < 0.05);
}
