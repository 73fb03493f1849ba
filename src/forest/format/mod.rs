//! The model file, which `docs/format.md` describes.

mod batch;
mod check;
mod wire;

use std::io::{Read, Write};
use std::path::Path;

use serde::{Deserialize, Serialize};

use self::wire::{Reader, Writer, damaged};
use super::{Forest, Header};
use crate::data::Times;
use crate::error::{Error, Result};
use crate::stats::scores::Ties;
use crate::{file, memory};

const MAGIC: [u8; 8] = *b"\x89MSF\r\n\x1a\n";
const VERSION: u32 = 2;

/// The JSON at the start of a file.
#[derive(Serialize, Deserialize)]
struct Preface<H> {
    model: H,
    /// Whatever the program that saved the model wants back: Python's parameters.
    host: Option<String>,
    /// Version 1 compared times exactly.
    #[serde(default)]
    time_tolerance: f64,
}

impl Forest {
    /// The model in the format of [`Forest::save`].
    ///
    /// # Errors
    /// If there is not enough memory for a copy of the model.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let size = self.trees.iter().map(|tree| tree.bytes()).sum::<usize>();
        memory::require(
            size as u128,
            || "a copy of the model".into(),
            "save it to a file instead",
        )?;
        let mut bytes = Vec::with_capacity(size);
        self.write(None, |chunk| {
            bytes.extend_from_slice(chunk);
            Ok(())
        })?;
        Ok(bytes)
    }

    /// Reads a model from the bytes of [`Forest::to_bytes`], or of a saved file.
    ///
    /// # Errors
    /// If the bytes are truncated, altered, from a newer release, or not a model.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Ok(Self::read(bytes)?.0)
    }

    /// Writes the model to a file that Rust and Python can load. The file is replaced in one step,
    /// so a failure leaves what was there.
    ///
    /// # Errors
    /// If the file is read-only, or cannot be written.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        self.save_for_host(path.as_ref(), None)
    }

    /// Reads a model saved by Rust or Python.
    ///
    /// # Errors
    /// As [`Forest::from_bytes`], or if the file cannot be read.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Ok(Self::load_for_host(path.as_ref())?.0)
    }

    pub(crate) fn save_for_host(&self, path: &Path, host: Option<String>) -> Result<()> {
        file::replace(path, |file| {
            self.write(host, |chunk| file.write_all(chunk).map_err(Error::io(path)))
        })
    }

    pub(crate) fn load_for_host(path: &Path) -> Result<(Self, Option<String>)> {
        let failed = Error::io(path);
        let mut file = std::fs::File::open(path).map_err(&failed)?;
        let mut bytes = Vec::new();
        (&mut file).take(MAGIC.len() as u64).read_to_end(&mut bytes).map_err(&failed)?;
        // Anything else may be endless, or far larger than memory.
        if bytes == MAGIC {
            let size = u128::from(file.metadata().map_err(&failed)?.len());
            memory::require(
                2 * size,
                || format!("loading {}", path.display()),
                "use a machine with more",
            )?;
            file.read_to_end(&mut bytes).map_err(&failed)?;
        }
        Self::read(&bytes).map_err(|error| match error {
            Error::Model(problem) => Error::Model(format!("{}: {problem}", path.display())),
            other => other,
        })
    }

    fn write(&self, host: Option<String>, sink: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let mut writer = Writer::new(MAGIC, VERSION, sink);
        writer.json(&Preface {
            model: &self.header,
            host,
            time_tolerance: self.times.tolerance,
        })?;
        writer.list(&self.times);
        writer.list(&self.times.has_event.iter().map(|&flag| u8::from(flag)).collect::<Vec<_>>());
        writer.list(self.weights.as_deref().unwrap_or_default());
        self.trees.iter().try_for_each(|tree| writer.tree(tree))?;
        writer.finish()
    }

    fn read(bytes: &[u8]) -> Result<(Self, Option<String>)> {
        let (mut reader, version) = Reader::open(bytes, MAGIC, VERSION)?;
        let Preface::<Header> { model: mut header, host, time_tolerance } = reader.json()?;
        if version == 1 {
            header.options.ties = Ties::HothornLausen;
        }
        let values = reader.list()?;
        let flags = if version == 1 { vec![0u8; values.len()] } else { reader.list()? };
        let has_event = flags.iter().map(|&flag| flag != 0).collect();
        let times = Times { values, has_event, tolerance: time_tolerance };
        let weights = Some(reader.list()?).filter(|weights| !weights.is_empty());
        let trees =
            (0..header.options.n_estimators).map(|_| reader.tree()).collect::<Result<_>>()?;
        reader.finish()?;
        let mut forest = Self { header, times, weights, trees };
        check::forest(&forest).map_err(damaged)?;
        if version == 1 {
            for step in forest.trees.iter().flat_map(|tree| &tree.steps) {
                forest.times.has_event[step.time_rank as usize] = true;
            }
        }
        Ok((forest, host))
    }
}
