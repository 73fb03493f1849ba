//! The model file, which `docs/format.md` describes.

mod batch;
mod check;
mod v1;
mod wire;

use std::io::{Read, Write};
use std::path::Path;

use serde::{Deserialize, Serialize};

use self::wire::{Reader, Writer, damaged};
use super::response::Estimator;
use super::{Ensemble, Header};
use crate::data::RowHashes;
use crate::error::{Error, Result};
use crate::options::{MaxBins, Part, Weighting};
use crate::study::Sampling;
use crate::tree::Tree;
use crate::{file, memory};

const MAGIC: [u8; 8] = *b"\x89MSF\r\n\x1a\n";
const VERSION: u32 = 4;

/// The JSON at the start of a file.
#[derive(Serialize, Deserialize)]
struct Preface<H> {
    estimator: String,
    model: H,
    /// Whatever the program that saved the model wants back: Python's parameters.
    host: Option<String>,
}

/// A file that has been read, and checked as far as can be without knowing its outcome.
pub(crate) struct Stored {
    pub estimator: String,
    #[cfg_attr(not(feature = "python"), expect(dead_code))]
    pub host: Option<String>,
    ensemble: Ensemble,
    further_trees: Vec<Tree>,
    /// JSON.
    details: Vec<u8>,
}

impl Stored {
    pub fn read(bytes: &[u8]) -> Result<Self> {
        let (mut reader, version) = Reader::open(bytes, MAGIC, VERSION)?;
        let mut stored = if version == 1 {
            v1::read(&mut reader)
        } else {
            Self::read_later(&mut reader, version)
        }?;
        reader.finish()?;
        if version < 3 {
            let options = &mut stored.ensemble.header.options;
            (options.weighting, options.max_bins) = (Weighting::Draw, MaxBins::All);
            if stored.estimator == "BlendedForest" {
                options.parts = vec![Part::Forest, Part::Linear];
            }
        }
        check::ensemble(&stored.ensemble).map_err(damaged)?;
        for tree in &stored.further_trees {
            check::tree(tree, &stored.ensemble.header.schema).map_err(damaged)?;
        }
        Ok(stored)
    }

    fn read_later(reader: &mut Reader, version: u32) -> Result<Self> {
        let Preface::<Header> { estimator, model: header, host } = reader.json()?;
        let details = reader.list()?;
        let sampling =
            Sampling { weights: reader.optional_list()?, clusters: reader.optional_list()? };
        let row_hashes = RowHashes(if version < 4 { Vec::new() } else { reader.list()? });
        let counts = if version < 3 {
            vec![header.options.n_estimators as u64, 0]
        } else {
            reader.list()?
        };
        let [n_trees @ 1..=u64::MAX, n_further] = counts[..] else {
            return Err(damaged("the numbers of trees are missing"));
        };
        let mut read = |count: u64| (0..count).map(|_| reader.tree()).collect::<Result<_>>();
        let ensemble =
            Ensemble { header, sampling, trees: read(n_trees)?, folds: Vec::new(), row_hashes };
        Ok(Self { estimator, host, ensemble, further_trees: read(n_further)?, details })
    }

    pub fn into_estimator<E: Estimator>(self) -> Result<E> {
        if self.estimator != E::NAME {
            let (found, wanted) = (self.estimator, E::NAME);
            return Err(Error::Model(format!(
                "it holds a {found}, not a {wanted}; load it as a {found}"
            )));
        }
        let mut details = serde_json::from_slice(&self.details).map_err(damaged)?;
        let (mut further, Ensemble { header, trees, .. }) =
            (self.further_trees.into_iter(), &self.ensemble);
        E::restore(&mut details, &mut further);
        if further.next().is_some()
            || !(E::STOPS_BY_ITSELF || trees.len() == header.options.n_estimators)
        {
            return Err(damaged("it has the wrong number of trees"));
        }
        E::from_parts(self.ensemble, details).map_err(damaged)
    }
}

/// An estimator that is to be written.
pub(crate) struct Parts<'a> {
    name: &'static str,
    ensemble: &'a Ensemble,
    further_trees: Vec<&'a Tree>,
    /// JSON.
    details: Vec<u8>,
}

impl<'a> Parts<'a> {
    pub fn of<E: Estimator>(estimator: &'a E) -> Result<Self> {
        let details = serde_json::to_vec(estimator.details()).map_err(damaged)?;
        Ok(Self {
            name: E::NAME,
            ensemble: estimator.ensemble(),
            further_trees: estimator.further_trees(),
            details,
        })
    }
}

pub(crate) fn to_bytes(estimator: &Parts) -> Result<Vec<u8>> {
    let size = estimator.ensemble.trees.iter().map(Tree::bytes).sum::<usize>();
    memory::require(size as u128, || "a copy of the model".into(), "save it to a file instead")?;
    let mut bytes = Vec::with_capacity(size);
    write(estimator, None, &mut |chunk| {
        bytes.extend_from_slice(chunk);
        Ok(())
    })?;
    Ok(bytes)
}

pub(crate) fn save(estimator: &Parts, path: &Path, host: Option<String>) -> Result<()> {
    file::replace(path, |file| {
        write(estimator, host, &mut |chunk| file.write_all(chunk).map_err(Error::io(path)))
    })
}

pub(crate) fn load<T>(path: &Path, interpret: impl FnOnce(Stored) -> Result<T>) -> Result<T> {
    let failed = Error::io(path);
    let mut file = std::fs::File::open(path).map_err(&failed)?;
    let mut bytes = Vec::new();
    (&mut file).take(MAGIC.len() as u64).read_to_end(&mut bytes).map_err(&failed)?;
    // Anything else may be endless, or far larger than memory.
    if bytes == MAGIC {
        let size = u128::from(file.metadata().map_err(&failed)?.len());
        let what = || format!("loading {}", path.display());
        memory::require(2 * size, what, "use a machine with more")?;
        file.read_to_end(&mut bytes).map_err(&failed)?;
    }
    Stored::read(&bytes).and_then(interpret).map_err(|error| match error {
        Error::Model(problem) => Error::Model(format!("{}: {problem}", path.display())),
        other => other,
    })
}

fn write(
    estimator: &Parts,
    host: Option<String>,
    sink: &mut dyn FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    let (Ensemble { header, sampling, trees, row_hashes, .. }, mut writer) =
        (estimator.ensemble, Writer::new(MAGIC, VERSION, sink));
    writer.json(&Preface { estimator: estimator.name.into(), model: header, host })?;
    writer.list(&estimator.details);
    writer.list(sampling.weights.as_deref().unwrap_or_default());
    writer.list(sampling.clusters.as_deref().unwrap_or_default());
    writer.list(&row_hashes.0);
    writer.list(&[trees.len() as u64, estimator.further_trees.len() as u64]);
    for tree in trees.iter().chain(estimator.further_trees.iter().copied()) {
        writer.tree(tree)?;
    }
    writer.finish()
}
