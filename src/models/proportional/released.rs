//! The Cox model of a blend from format version 2, which was its only part besides the forest.

use serde::{Deserialize, Deserializer};

use super::Hazards;
use super::linear_predictor::LinearPredictor;
use super::part::Tuning;
use super::parts::{FittedPart, PartModel};
use crate::options::Part;
use crate::regression::terms::Term;

#[derive(Deserialize)]
#[serde(untagged)]
enum StoredHazards {
    Current(Hazards),
    Released { terms: Vec<Term>, penalty: f64, fits: Vec<ReleasedFit>, folds: Vec<u8> },
}

#[derive(Deserialize)]
struct ReleasedFit {
    coefficients: Vec<f64>,
    baseline: Vec<f64>,
}

pub(crate) fn current_or_released<'de, D: Deserializer<'de>>(json: D) -> Result<Hazards, D::Error> {
    Ok(match StoredHazards::deserialize(json)? {
        StoredHazards::Current(hazards) => hazards,
        StoredHazards::Released { terms, penalty, fits, folds } => {
            let (coefficients, baselines) =
                fits.into_iter().map(|fit| (fit.coefficients, fit.baseline)).unzip();
            let part = FittedPart {
                name: Part::Linear,
                coefficient: 1.0,
                tuning: Tuning { penalty: Some(penalty), ..Tuning::default() },
                model: PartModel::Terms(LinearPredictor { terms, coefficients }),
            };
            Hazards { parts: vec![part], baselines, folds, groups: Vec::new(), bias: None }
        }
    })
}
