//! The files of a PLINK 1 fileset, and how to make one from genotypes in another format.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};

const OWN: [&str; 3] = ["bed", "bim", "fam"];
/// The files of other formats: each one's ending, the format's name, and the option by which plink2 reads it.
const OTHERS: [(&str, &str, &str); 9] = [
    ("pgen", "PLINK 2's", "--pfile"),
    ("pvar", "PLINK 2's", "--pfile"),
    ("pvar.zst", "PLINK 2's", "--pfile"),
    ("psam", "PLINK 2's", "--pfile"),
    ("vcf", "the VCF", "--vcf"),
    ("vcf.gz", "the VCF", "--vcf"),
    ("vcf.bgz", "the VCF", "--vcf"),
    ("bcf", "the BCF", "--bcf"),
    ("bgen", "the BGEN", "--bgen"),
];

/// The prefix may hold dots of its own, or be the path of one of the files.
pub(super) fn paths(prefix: &Path) -> Result<[PathBuf; 3]> {
    let name = prefix.file_name().unwrap_or_default().to_string_lossy();
    let mut endings = OWN.into_iter().chain(OTHERS.map(|other| other.0));
    let given = endings.find(|ending| name.ends_with(&format!(".{ending}")));
    let n_parts = given.map_or(0, |ending| ending.split('.').count());
    let stem = (0..n_parts).fold(prefix.to_owned(), |stem, _| stem.with_extension(""));
    let with = |ending: &str| {
        let mut path = OsString::from(&stem);
        path.push(format!(".{ending}"));
        PathBuf::from(path)
    };
    let has_bed = with("bed").exists();
    // The small files of PLINK 2 stand for a fileset of either kind.
    let is_named =
        |ending: &str| given == Some(ending) && !(has_bed && ["pvar", "psam"].contains(&ending));
    let named = OTHERS.iter().find(|other| is_named(other.0));
    let Some(&(ending, format, option)) =
        named.or(OTHERS.iter().find(|other| !has_bed && with(other.0).exists()))
    else {
        return Ok(OWN.map(with));
    };
    let input = match option {
        "--pfile" if with("pvar.zst").exists() && !with("pvar").exists() => {
            format!("{} vzs", quoted(&stem))
        }
        "--pfile" => quoted(&stem),
        "--bgen" if with("sample").exists() => {
            format!("{} ref-first --sample {}", quoted(&with(ending)), quoted(&with("sample")))
        }
        "--bgen" => format!("{} ref-first", quoted(&with(ending))),
        _ => quoted(&with(ending)),
    };
    // A .bed file cannot hold a variant with more than two alleles.
    let command =
        format!("plink2 {option} {input} --make-bed --out {} --max-alleles 2", quoted(&stem));
    let proviso =
        if option == "--bgen" { " (with ref-last if its alleles are in that order)" } else { "" };
    let problem = format!(
        "is in {format} format; convert it{proviso} with {command}, and read {}",
        with("bed").display()
    );
    Err(Error::Plink { path: with(ending), problem })
}

/// A path as a shell takes it.
fn quoted(path: &Path) -> String {
    let text = path.display().to_string();
    let is_plain =
        text.chars().all(|letter| letter.is_alphanumeric() || "/\\:._-+".contains(letter));
    if is_plain { text } else { format!("\"{text}\"") }
}
