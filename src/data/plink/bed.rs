//! A .bed file of calls, mapped into memory.

use std::fs::File;
use std::ops::Range;
use std::path::{Path, PathBuf};

use memmap2::Mmap;

use super::malformed;
use crate::data::packed::call;
use crate::error::{Error, Result};

const MAGIC: [u8; 2] = [0x6c, 0x1b];
const HEADER: usize = 3;

#[derive(Debug)]
pub(super) struct Bed {
    map: Mmap,
    path: PathBuf,
    file: File,
    n_samples: usize,
    n_variants: usize,
}

impl Bed {
    pub fn new(path: &Path, file: File, n_samples: usize, n_variants: usize) -> Result<Self> {
        let map = map(&file).map_err(Error::io(path))?;
        let bed = Self { map, path: path.to_owned(), file, n_samples, n_variants };
        bed.require_intact()?;
        bed.check_last_samples()?;
        Ok(bed)
    }

    #[inline]
    pub fn calls(&self, variant: usize) -> &[u8] {
        let length = self.n_samples.div_ceil(4);
        &self.map[HEADER + variant * length..][..length]
    }

    /// Otherwise every page that was read counts towards the process's memory, which a cluster may limit.
    #[allow(unsafe_code)]
    pub fn release(&self, variants: Range<usize>) {
        let length = self.n_samples.div_ceil(4);
        let (start, length) = (HEADER + variants.start * length, variants.len() * length);
        // SAFETY: the map is of a file, shared and read only, so a dropped page comes back the same.
        #[cfg(unix)]
        unsafe {
            self.map.unchecked_advise_range(memmap2::UncheckedAdvice::DontNeed, start, length).ok();
        }
        let _ = (start, length);
    }

    /// Reading a map whose file has shrunk would kill the process.
    pub fn require_intact(&self) -> Result<()> {
        let Self { map, path, n_samples, n_variants, .. } = self;
        let expected = (HEADER + n_variants * n_samples.div_ceil(4)) as u64;
        let size = self.file.metadata().map_err(Error::io(path))?.len().min(map.len() as u64);
        let has_header = size >= HEADER as u64;
        let problem = if has_header && (map[..2] != MAGIC || map[2] > 1) {
            "does not start as a PLINK 1 .bed file does; convert it with plink --make-bed".into()
        } else if has_header && map[2] == 0 {
            "is sample-major; make it variant-major with plink --make-bed".into()
        } else if size != expected {
            format!(
                "has {size} bytes, but {n_samples} samples and {n_variants} variants take {expected}; \
                 it is truncated, or does not belong with its .fam and .bim"
            )
        } else {
            return Ok(());
        };
        Err(malformed(path, problem))
    }

    /// A .fam file that is up to three lines off can still fit the size of the .bed file, and would
    /// give every later sample another's calls. The unused bits that end each variant show it.
    fn check_last_samples(&self) -> Result<()> {
        let n = self.n_samples as u32;
        let varies = |sample| self.first_calls(sample).min() != self.first_calls(sample).max();
        if (n..n.next_multiple_of(4)).any(varies) {
            let problem = format!(
                "was not written for the {n} samples of its .fam file; select samples with plink --keep"
            );
            return Err(malformed(&self.path, problem));
        }
        Ok(())
    }

    /// Padding reads as two counted alleles. So does a real sample on a panel of rare variants, so this
    /// also asks that the samples before it have many other calls.
    pub fn last_sample_looks_like_padding(&self) -> bool {
        const OTHER_CALLS: usize = 30;
        let n = self.n_samples as u32;
        let other_calls = |sample| self.first_calls(sample).filter(|&call| call != 2).count();
        n % 4 != 1
            && other_calls(n - 1) == 0
            && (0..=(n - 1) / 4 * 4).take(100).all(|sample| other_calls(sample) >= OTHER_CALLS)
    }

    fn first_calls(&self, sample: u32) -> impl Iterator<Item = u32> {
        (0..self.n_variants.min(2000)).map(move |variant| call(self.calls(variant), sample))
    }
}

#[allow(unsafe_code)]
fn map(file: &File) -> std::io::Result<Mmap> {
    // SAFETY: the map is read only, and any bytes are valid calls. Callers are told not to change
    // the file, and its length is checked again before each use.
    unsafe { Mmap::map(file) }
}
