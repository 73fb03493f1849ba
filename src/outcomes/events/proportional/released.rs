//! The Cox model of a blend from format version 2, which was its only part besides the forest.

use serde::{Deserialize, Deserializer};

use super::terms::{Term, Terms};
use super::{FittedPart, Hazards, Model, Tuning};
use crate::options::Part;

#[derive(Deserialize)]
#[serde(untagged)]
enum Stored {
    Current(Hazards),
    Released { terms: Vec<Term>, penalty: f64, fits: Vec<Fit>, folds: Vec<u8> },
}

#[derive(Deserialize)]
struct Fit {
    coefficients: Vec<f64>,
    baseline: Vec<f64>,
}

pub(in crate::outcomes::events) fn current_or_released<'de, D: Deserializer<'de>>(
    json: D,
) -> Result<Hazards, D::Error> {
    Ok(match Stored::deserialize(json)? {
        Stored::Current(hazards) => hazards,
        Stored::Released { terms, penalty, fits, folds } => {
            let (coefficients, baselines) =
                fits.into_iter().map(|fit| (fit.coefficients, fit.baseline)).unzip();
            let part = FittedPart {
                name: Part::Linear,
                coefficient: 1.0,
                tuning: Tuning { penalty: Some(penalty), ..Tuning::default() },
                model: Model::Terms(Terms { terms, coefficients }),
            };
            Hazards { parts: vec![part], baselines, folds }
        }
    })
}
