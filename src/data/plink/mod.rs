//! Reading PLINK 1 binary genotypes: .bed files of calls, each with its .bim and .fam.

mod bed;
mod paths;
mod text;
mod variant;

use std::collections::HashMap;
use std::fs::File;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use self::bed::Bed;
use self::paths::paths;
use self::text::SampleId;
pub use self::variant::Variant;
pub(super) use self::variant::common_name;
use super::View;
use crate::error::{Error, Result, require};

/// PLINK filesets, mapped into memory. A value is the number of copies of the variant's first
/// allele (A1), or missing. Cloning is cheap.
#[derive(Clone, Debug)]
pub struct Genotypes {
    files: Arc<Files>,
    /// The line of the .fam file for each row.
    samples: Arc<[u32]>,
}

#[derive(Debug)]
struct Files {
    beds: Vec<Bed>,
    sample_ids: Vec<SampleId>,
    /// The lists below have this many columns first, and then the excluded variants.
    n_columns: usize,
    names: Vec<String>,
    alleles: Vec<String>,
    loci: Vec<u64>,
    /// Each variant's chromosome and position.
    sites: Vec<(String, i64)>,
    /// The index of a .bed file, and of the variant in it.
    places: Vec<[u32; 2]>,
}

/// Opens `prefix`.bed, .bim and .fam. The .bed file must not change while it is in use.
///
/// As in PLINK, variants with a negative position are left out.
///
/// # Errors
/// If a file cannot be read or is malformed, the three do not belong together, or the .bed file is
/// truncated or sample-major.
pub fn read_plink(prefix: impl AsRef<Path>) -> Result<Genotypes> {
    read_plink_filesets([prefix])
}

/// [`read_plink`] for filesets of the same samples, such as one per chromosome, side by side.
///
/// # Errors
/// As [`read_plink`], or if there is none, one is given twice, or their .fam files differ.
pub fn read_plink_filesets(
    prefixes: impl IntoIterator<Item = impl AsRef<Path>>,
) -> Result<Genotypes> {
    let (mut beds, mut variants, mut places) = (Vec::new(), Vec::new(), Vec::new());
    let (mut sample_ids, mut fam_paths) = (Vec::new(), Vec::<PathBuf>::new());
    for prefix in prefixes {
        let [bed_path, bim_path, fam_path] = paths(prefix.as_ref())?;
        if fam_paths.contains(&fam_path) {
            return Err(malformed(&bed_path, "is given twice; name each fileset once"));
        }
        let file = File::open(&bed_path).map_err(Error::io(&bed_path))?;
        let (samples, listed) = (text::read_fam(&fam_path)?, text::read_bim(&bim_path)?);
        if let Some(first) = fam_paths.first() {
            require_same_samples((first, &sample_ids), (&fam_path, &samples))?;
        }
        places.extend((0..listed.len() as u32).map(|index| [beds.len() as u32, index]));
        beds.push(Bed::new(&bed_path, file, samples.len(), listed.len())?);
        variants.extend(listed);
        sample_ids = samples;
        fam_paths.push(fam_path);
    }
    require(!beds.is_empty(), "prefix", "none", "at least one path")?;
    variant::number_repeats(&mut variants);
    let n_columns = variants.iter().filter(|variant| !variant.is_excluded).count();
    let mut variants: Vec<_> = variants.into_iter().zip(places).collect();
    variants.sort_by_key(|(variant, _)| variant.is_excluded);
    let (names, alleles, loci, sites, places) = variants
        .into_iter()
        .map(|(v, place)| (v.name, v.alleles, v.locus, v.site, place))
        .collect();
    let samples = (0..sample_ids.len() as u32).collect();
    let files = Files { beds, sample_ids, n_columns, names, alleles, loci, sites, places };
    Ok(Genotypes { files: Arc::new(files), samples })
}

fn require_same_samples(first: (&Path, &[SampleId]), other: (&Path, &[SampleId])) -> Result<()> {
    if first.1 == other.1 {
        return Ok(());
    }
    let row = first.1.iter().zip(other.1).take_while(|(a, b)| a == b).count();
    let [then, now] = [first.1, other.1]
        .map(|ids| ids.get(row).map_or("nothing".into(), |id| format!("'{}'", id.join(" "))));
    let first = first.0.display();
    let problem = format!(
        "has {now} in row {row} where {first} has {then}; give the filesets the same samples in \
         the same order, with plink --keep {first} --indiv-sort f {first} --make-bed"
    );
    Err(malformed(other.0, problem))
}

fn malformed(path: &Path, problem: impl Into<String>) -> Error {
    Error::Plink { path: path.to_owned(), problem: problem.into() }
}

impl Genotypes {
    /// Whether the last sample of a file has two counted alleles everywhere, unlike the others. A
    /// reference genome does. But so does the padding of a .bed file whose .fam file has up to three
    /// lines too many, and the samples then have each other's calls.
    pub fn last_sample_looks_like_padding(&self) -> bool {
        self.files.beds.iter().any(Bed::last_sample_looks_like_padding)
    }

    /// The sample id (IID) of each row.
    pub fn sample_ids(&self) -> impl ExactSizeIterator<Item = &str> {
        self.ids().map(|[_, sample]| sample.as_str())
    }

    /// The family id (FID) of each row.
    pub fn family_ids(&self) -> impl ExactSizeIterator<Item = &str> {
        self.ids().map(|[family, _]| family.as_str())
    }

    /// The name of each column: the variant's id, or `chromosome:position` if that is `.`, with
    /// `#2`, `#3`, … after a repeated one.
    pub fn variant_ids(&self) -> &[String] {
        &self.files.names[..self.files.n_columns]
    }

    /// The place and the alleles of each column.
    pub fn variants(&self) -> impl ExactSizeIterator<Item = Variant<'_>> {
        self.alleles().iter().zip(&self.files.sites).map(|(alleles, (chromosome, position))| {
            let (allele, other_allele) = alleles.split_once('/').unwrap_or_default();
            Variant { chromosome, position: *position, allele, other_allele }
        })
    }

    /// The calls of the variant with this id, with NaN where they are missing.
    ///
    /// # Errors
    /// If there is no such variant, or the .bed file has been truncated since it was opened.
    pub fn calls(&self, id: &str) -> Result<Vec<f64>> {
        self.require_intact()?;
        let variant = self.variant_ids().iter().position(|own| own == id);
        let wanted = match self.excluded(id) {
            Some(_) => {
                "one of variant_ids, which lack it because its position in the .bim file is negative"
            }
            None => "one of variant_ids",
        };
        require(variant.is_some(), "the variant", format_args!("'{id}'"), wanted)?;
        let mut values = Vec::new();
        self.view(variant.unwrap_or(0)).read_all(self.samples.len(), &mut values);
        Ok(values)
    }

    /// The rows with these sample ids, in this order.
    ///
    /// # Errors
    /// If an id is unknown, is given twice, or belongs to more than one sample.
    pub fn select(&self, ids: &[impl AsRef<str>]) -> Result<Self> {
        let ambiguous = "belongs to more than one sample; give the family ids too";
        self.select_by(ids.iter().map(|id| id.as_ref().into()), |id| id[1].clone(), ambiguous)
    }

    /// The rows with these pairs of family id and sample id, in this order.
    ///
    /// # Errors
    /// As [`Genotypes::select`].
    pub fn select_in_families(&self, ids: &[(impl AsRef<str>, impl AsRef<str>)]) -> Result<Self> {
        let ambiguous =
            "belongs to more than one sample; make the ids unique with plink --update-ids";
        let ids = ids.iter().map(|(family, sample)| [family.as_ref(), sample.as_ref()].join(" "));
        self.select_by(ids, |id| id.join(" "), ambiguous)
    }

    fn select_by(
        &self,
        ids: impl Iterator<Item = String>,
        key: impl Fn(&SampleId) -> String,
        ambiguous: &'static str,
    ) -> Result<Self> {
        let mut by_id = HashMap::with_capacity(self.samples.len());
        for (id, &sample) in self.ids().zip(self.samples.iter()) {
            by_id.entry(key(id)).and_modify(|found| *found = Err(ambiguous)).or_insert(Ok(sample));
        }
        let find = |(row, id): (usize, String)| {
            let repeated = Err("is repeated; keep one row per sample");
            let found = by_id.get_mut(&id).map(|found| std::mem::replace(found, repeated));
            let found = found
                .unwrap_or(Err("is not among the genotypes; read ids as text, or drop that row"));
            found.map_err(|problem| {
                let example = key(&self.files.sample_ids[0]);
                let problem = format!("{problem} (the .fam file has ids like '{example}')");
                Error::Sample { id, row, problem }
            })
        };
        let samples = ids.enumerate().map(find).collect::<Result<_>>()?;
        Ok(Self { files: Arc::clone(&self.files), samples })
    }

    fn ids(&self) -> impl ExactSizeIterator<Item = &SampleId> {
        self.samples.iter().map(|&sample| &self.files.sample_ids[sample as usize])
    }

    /// These rows, all of which exist.
    #[cfg(feature = "python")]
    pub(crate) fn take(&self, rows: &[usize]) -> Self {
        let samples = rows.iter().map(|&row| self.samples[row]).collect();
        Self { files: Arc::clone(&self.files), samples }
    }

    /// The line of the .fam file for each row.
    pub(crate) fn samples(&self) -> &[u32] {
        &self.samples
    }

    /// `counted/other` for each column.
    pub(crate) fn alleles(&self) -> &[String] {
        &self.files.alleles[..self.files.n_columns]
    }

    /// A hash of each column's chromosome and position.
    pub(crate) fn loci(&self) -> &[u64] {
        &self.files.loci[..self.files.n_columns]
    }

    /// The calls and alleles of a variant that is no column, as its position is negative.
    pub(super) fn excluded(&self, name: &str) -> Option<(View<'_>, &str)> {
        let Files { names, alleles, n_columns, .. } = &*self.files;
        let variant = n_columns + names[*n_columns..].iter().position(|other| other == name)?;
        Some((self.view(variant), &alleles[variant]))
    }

    pub(super) fn require_intact(&self) -> Result<()> {
        self.files.beds.iter().try_for_each(Bed::require_intact)
    }

    /// Lets the system take back the memory of these variants. They are read again when they are needed.
    pub(super) fn release(&self, variants: Range<usize>) {
        for own in self.files.places[variants].chunk_by(|a, b| a[0] == b[0]) {
            let ([bed, first], [_, last]) = (own[0], own[own.len() - 1]);
            self.files.beds[bed as usize].release(first as usize..last as usize + 1);
        }
    }

    #[inline]
    pub(super) fn view(&self, variant: usize) -> View<'_> {
        let [bed, index] = self.files.places[variant];
        let bytes = self.files.beds[bed as usize].calls(index as usize);
        View::Packed { bytes, samples: &self.samples }
    }
}
