//! Reading version 1, which knew only survival forests, and kept curves in their leaves.

use serde::Deserialize;
use serde_json::{Value, json};

use super::Stored;
use super::wire::{Reader, damaged};
use crate::error::Result;
use crate::forest::{Ensemble, Header};
use crate::options::Ties;
use crate::study::Sampling;
use crate::tree::{Evidence, Tree};

const STEP_BYTES: usize = 20;

#[derive(Deserialize)]
struct Preface {
    model: Value,
    host: Option<String>,
}

pub(super) fn read(reader: &mut Reader) -> Result<Stored> {
    let Preface { model, host } = reader.json()?;
    let mut header =
        serde_json::from_slice::<Header>(model.to_string().as_bytes()).map_err(damaged)?;
    (header.options.ties, header.options.auto_min_samples_leaf) = (Ties::HothornLausen, false);
    header.min_samples_leaf = header.options.min_samples_leaf;
    let n_columns = header.schema.n_columns.max(1);
    header.max_features = header.options.max_features.resolve(n_columns).map_err(damaged)?;
    let times: Vec<f64> = reader.list()?;
    let times = json!({"values": times, "has_event": vec![false; times.len()], "tolerance": 0.0});
    let details =
        json!({"times": times, "leaves": "curves", "oob_scores": model.get("oob_scores")});
    let sampling = Sampling { weights: reader.optional_list()?, clusters: None };
    let trees = (0..header.options.n_estimators).map(|_| tree(reader)).collect::<Result<_>>()?;
    let (ensemble, details) = (
        Ensemble { header, sampling, trees, folds: Vec::new(), row_hashes: Default::default() },
        details.to_string().into(),
    );
    Ok(Stored { estimator: "Forest".into(), host, ensemble, further_trees: Vec::new(), details })
}

fn tree(reader: &mut Reader) -> Result<Tree> {
    let (nodes, n_samples, evidence) = (reader.list()?, reader.list()?, reader.bytes(16)?);
    let evidence = evidence.as_chunks::<8>().0.as_chunks::<2>().0.iter().map(|pair| {
        let [statistic, log_pvalue] = pair.map(f64::from_le_bytes);
        Evidence { statistic, log_pvalue, score_index: 0 }
    });
    let in_bytes = |steps: u32| steps.saturating_mul(STEP_BYTES as u32);
    Ok(Tree {
        nodes,
        n_samples,
        evidence: evidence.collect(),
        record_bounds: reader.list()?.into_iter().map(in_bytes).collect(),
        records: reader.bytes(STEP_BYTES)?.into(),
        level_sets: reader.level_sets()?,
    })
}
