//! Reading PLINK 1 binary genotypes: a .bed file of calls, with its .bim and .fam.

use std::collections::HashMap;
use std::ffi::OsString;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use memmap2::Mmap;

use super::View;
use super::packed::call;
use crate::error::{Error, Result};

const BED_MAGIC: [u8; 2] = [0x6c, 0x1b];
const BED_HEADER: usize = 3;

/// A PLINK file set, mapped into memory. A value is the number of copies of the variant's first
/// allele (A1), or missing. Cloning is cheap.
#[derive(Clone, Debug)]
pub struct Genotypes {
    files: Arc<Files>,
    /// The line of the .fam file for each row.
    samples: Arc<[u32]>,
}

#[derive(Debug)]
struct Files {
    bed: Mmap,
    bed_path: PathBuf,
    bed_file: File,
    sample_ids: Vec<String>,
    variant_ids: Vec<String>,
    alleles: Vec<String>,
}

/// Opens `prefix`.bed, .bim and .fam. The .bed file must not change while it is in use.
///
/// # Errors
/// If a file cannot be read or is malformed, the three do not belong together, or the .bed file is
/// truncated or sample-major.
pub fn read_plink(prefix: impl AsRef<Path>) -> Result<Genotypes> {
    let [bed_path, bim_path, fam_path] = paths(prefix.as_ref());
    let bed_file = File::open(&bed_path).map_err(Error::io(&bed_path))?;
    let mut sample_ids = Vec::new();
    read_lines(&fam_path, "family, sample, father, mother, sex, phenotype", |fields| {
        let is_header = sample_ids.is_empty() && fields[1].eq_ignore_ascii_case("IID");
        sample_ids.push(fields[1].to_owned());
        if is_header { Err("is a header; remove it") } else { Ok(()) }
    })?;
    let (mut variant_ids, mut alleles) = (Vec::new(), Vec::new());
    read_lines(
        &bim_path,
        "chromosome, variant, distance, position, allele 1, allele 2",
        |fields| {
            let [chromosome, id, _, position, counted, other] = fields;
            position.parse::<f64>().map_err(
                |_| "has no number as its position; correct it, or remove it if it is a header",
            )?;
            variant_ids.push(if id == "." {
                format!("{chromosome}:{position}")
            } else {
                id.to_owned()
            });
            alleles.push(format!("{counted}/{other}").to_ascii_uppercase());
            Ok(())
        },
    )?;
    number_repeats(&mut variant_ids);
    let bed = map(&bed_file).map_err(Error::io(&bed_path))?;
    let samples = (0..sample_ids.len() as u32).collect();
    let files = Files { bed, bed_path, bed_file, sample_ids, variant_ids, alleles };
    files.check_bed()?;
    files.check_last_samples()?;
    Ok(Genotypes { files: Arc::new(files), samples })
}

#[allow(unsafe_code)]
fn map(file: &File) -> std::io::Result<Mmap> {
    // SAFETY: the map is read only, and any bytes are valid calls. Callers are told not to change
    // the file, and its length is checked again before each use.
    unsafe { Mmap::map(file) }
}

/// The prefix may hold dots of its own, or be the path of one of the three files.
fn paths(prefix: &Path) -> [PathBuf; 3] {
    let extensions = ["bed", "bim", "fam"];
    let names_a_file =
        prefix.extension().is_some_and(|given| extensions.iter().any(|known| given == *known));
    let stem =
        OsString::from(if names_a_file { prefix.with_extension("") } else { prefix.to_owned() });
    extensions.map(|extension| {
        let mut path = stem.clone();
        path.push(format!(".{extension}"));
        path.into()
    })
}

fn malformed(path: &Path, problem: impl Into<String>) -> Error {
    Error::Plink { path: path.to_owned(), problem: problem.into() }
}

/// Calls `accept` with the six fields of each line that is not blank.
fn read_lines(
    path: &Path,
    layout: &str,
    mut accept: impl FnMut([&str; 6]) -> std::result::Result<(), &'static str>,
) -> Result<()> {
    let bytes = std::fs::read(path).map_err(Error::io(path))?;
    let text = match std::str::from_utf8(&bytes) {
        Ok(text) if !text.contains('\0') => {
            text.trim_start_matches('\u{feff}').replace("\r\n", "\n")
        }
        _ => return Err(malformed(path, "is not UTF-8 text; save it with that encoding")),
    };
    let mut is_empty = true;
    for (line, number) in text
        .split(['\n', '\r'])
        .zip(1..)
        .filter(|(line, _)| !line.trim_matches([' ', '\t', '\x1a']).is_empty())
    {
        let fields: Vec<_> = line.split_whitespace().collect();
        let fields = fields.try_into().map_err(|found: Vec<_>| {
            malformed(
                path,
                format!(
                    "line {number} has {} fields, but needs 6 between spaces or tabs: {layout}",
                    found.len()
                ),
            )
        })?;
        accept(fields).map_err(|problem| malformed(path, format!("line {number} {problem}")))?;
        is_empty = false;
    }
    if is_empty {
        Err(malformed(path, "is empty; write the files again with plink --make-bed"))
    } else {
        Ok(())
    }
}

/// PLINK allows an id twice, but a column's name must be its own.
fn number_repeats(ids: &mut [String]) {
    let mut seen = HashMap::with_capacity(ids.len());
    let occurrences: Vec<u32> =
        ids.iter().map(|id| *seen.entry(id).and_modify(|n| *n += 1).or_insert(1)).collect();
    for (id, occurrence) in
        ids.iter_mut().zip(occurrences).filter(|&(_, occurrence)| occurrence > 1)
    {
        *id = format!("{id}#{occurrence}");
    }
}

impl Files {
    fn bytes_per_variant(&self) -> usize {
        self.sample_ids.len().div_ceil(4)
    }

    /// A .fam file that is up to three lines off can still fit the size of the .bed file, and would
    /// give every later sample another's calls. The unused bits that end each variant show it.
    fn check_last_samples(&self) -> Result<()> {
        let (n, length) = (self.sample_ids.len() as u32, self.bytes_per_variant());
        let variants = || self.bed[BED_HEADER..].chunks(length).take(2000);
        let varies = |sample: u32| {
            variants().any(|bytes| call(bytes, sample) != call(&self.bed[BED_HEADER..], sample))
        };
        let is_padding = n % 4 != 1
            && variants().len() >= 200
            && varies(0)
            && variants().all(|bytes| call(bytes, n - 1) == 2);
        if is_padding || (n..n.next_multiple_of(4)).any(varies) {
            let problem = format!(
                "was not written for the {n} samples of its .fam file; select samples with plink --keep"
            );
            return Err(malformed(&self.bed_path, problem));
        }
        Ok(())
    }

    fn check_bed(&self) -> Result<()> {
        let (samples, variants) = (self.sample_ids.len(), self.variant_ids.len());
        let expected = (BED_HEADER + variants * self.bytes_per_variant()) as u64;
        let now = self.bed_file.metadata().map_err(Error::io(&self.bed_path))?.len();
        let size = now.min(self.bed.len() as u64);
        let problem = if size >= BED_HEADER as u64
            && (self.bed[..2] != BED_MAGIC || self.bed[2] > 1)
        {
            "does not start as a PLINK 1 .bed file does; convert it with plink --make-bed".into()
        } else if size >= BED_HEADER as u64 && self.bed[2] == 0 {
            "is sample-major; make it variant-major with plink --make-bed".into()
        } else if size != expected {
            format!(
                "has {size} bytes, but {samples} samples and {variants} variants take {expected}; it is truncated, or \
                 does not belong with its .fam and .bim"
            )
        } else {
            return Ok(());
        };
        Err(malformed(&self.bed_path, problem))
    }
}

impl Genotypes {
    /// The sample id (IID) of each row.
    pub fn sample_ids(&self) -> impl ExactSizeIterator<Item = &str> {
        self.samples.iter().map(|&sample| self.files.sample_ids[sample as usize].as_str())
    }

    /// The name of each column: the variant's id, or `chromosome:position` if that is `.`, with
    /// `#2`, `#3`, … after a repeated one.
    pub fn variant_ids(&self) -> &[String] {
        &self.files.variant_ids
    }

    /// The rows with these sample ids, in this order.
    ///
    /// # Errors
    /// If an id is unknown, is given twice, or belongs to more than one sample.
    pub fn select(&self, ids: &[impl AsRef<str>]) -> Result<Self> {
        const AMBIGUOUS: &str =
            "belongs to more than one sample; make the ids unique with plink --update-ids";
        let mut by_id = HashMap::with_capacity(self.samples.len());
        for (id, &sample) in self.sample_ids().zip(self.samples.iter()) {
            by_id.entry(id).and_modify(|found| *found = Err(AMBIGUOUS)).or_insert(Ok(sample));
        }
        let find = |(row, id): (usize, &str)| {
            let repeated = Err("is repeated; keep one row per sample");
            let found = by_id.get_mut(id).map(|found| std::mem::replace(found, repeated));
            found.unwrap_or(Err("is not among the genotypes; correct or drop that row")).map_err(
                |problem| {
                    let example = &self.files.sample_ids[0];
                    Error::Sample {
                        id: id.to_owned(),
                        row,
                        problem: format!("{problem} (the .fam file has ids like '{example}')"),
                    }
                },
            )
        };
        let samples = ids.iter().map(AsRef::as_ref).enumerate().map(find).collect::<Result<_>>()?;
        Ok(Self { files: Arc::clone(&self.files), samples })
    }

    /// These rows, all of which exist.
    #[cfg(feature = "python")]
    pub(crate) fn take(&self, rows: &[usize]) -> Self {
        Self {
            files: Arc::clone(&self.files),
            samples: rows.iter().map(|&row| self.samples[row]).collect(),
        }
    }

    /// The line of the .fam file for each row.
    pub(crate) fn samples(&self) -> &[u32] {
        &self.samples
    }

    /// `counted/other` for each variant.
    pub(super) fn alleles(&self) -> &[String] {
        &self.files.alleles
    }

    /// Reading a map whose file has shrunk would kill the process.
    pub(super) fn require_intact(&self) -> Result<()> {
        self.files.check_bed()
    }

    #[inline]
    pub(super) fn view(&self, variant: usize) -> View<'_> {
        let length = self.files.bytes_per_variant();
        View::Packed {
            bytes: &self.files.bed[BED_HEADER + variant * length..][..length],
            samples: &self.samples,
        }
    }
}
