//! The text files of a PLINK fileset: the samples in the .fam file, and the variants in the .bim.

use std::path::Path;

use super::malformed;
use super::variant::BimLine;
use crate::error::{Error, Result};

/// A family id (FID) and a sample id (IID).
pub(super) type SampleId = [String; 2];

pub(super) fn read_fam(path: &Path) -> Result<Vec<SampleId>> {
    let mut samples = Vec::new();
    read_lines(path, |fields| {
        require_fields(fields, 5, "family, sample, father, mother, sex, phenotype")?;
        if samples.is_empty() && is_fam_header(fields) {
            return Err("is a header; remove it".into());
        }
        samples.push([fields[0].to_owned(), fields[1].to_owned()]);
        Ok(())
    })?;
    Ok(samples)
}

/// PLINK would take a header for a sample, and give every later one another's calls.
fn is_fam_header(fields: &[&str]) -> bool {
    const VALUES: [&str; 9] = ["m", "f", "u", "male", "female", "unknown", "na", "none", "."];
    let is_word = |field: &&str| {
        let field = field.trim_matches('"').to_ascii_lowercase();
        field.parse::<f64>().is_err() && !VALUES.contains(&field.as_str())
    };
    let is_numbered = fields.iter().zip(0..).all(|(field, index)| field.parse() == Ok(index));
    fields[1].trim_matches('"').eq_ignore_ascii_case("IID")
        || is_numbered
        || (fields[2] != fields[3] && fields[4..].iter().take(2).all(is_word))
}

pub(super) fn read_bim(path: &Path) -> Result<Vec<BimLine>> {
    let (mut variants, mut has_distance) = (Vec::new(), None);
    read_lines(path, |fields| {
        // As in PLINK, the first line tells whether the distance is left out.
        let extra = usize::from(*has_distance.get_or_insert(fields.len() != 5));
        let layout = "chromosome, variant, distance (optional), position, allele 1, allele 2";
        require_fields(fields, 5 + extra, layout)?;
        if extra == 0 && fields.len() > 5 {
            return Err("has more fields than the 5 of the first line; give all the same".into());
        }
        let [position, counted, other] = [2, 3, 4].map(|index| fields[index + extra]);
        let variant = BimLine::new(fields[0], fields[1], position, [counted, other]);
        let problem = "has no number as its position; correct it, or remove it if it is a header";
        variants.push(variant.ok_or(problem)?);
        Ok(())
    })?;
    Ok(variants)
}

type Problem = String;

fn require_fields(fields: &[&str], n: usize, layout: &str) -> std::result::Result<(), Problem> {
    if fields.len() >= n {
        return Ok(());
    }
    Err(format!("has {} fields, but needs these between spaces or tabs: {layout}", fields.len()))
}

/// Calls `accept` with the fields of each line that is neither blank nor a comment.
fn read_lines(
    path: &Path,
    mut accept: impl FnMut(&[&str]) -> std::result::Result<(), Problem>,
) -> Result<()> {
    let text = decode(std::fs::read(path).map_err(Error::io(path))?)
        .ok_or_else(|| malformed(path, "is not text; unpack it, or save it as UTF-8"))?;
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n");
    let (mut fields, mut is_empty) = (Vec::new(), true);
    for (line, number) in text.split(['\n', '\r']).zip(1..) {
        fields.clear();
        fields.extend(line.trim_end_matches('\x1a').split_whitespace());
        if fields.first().is_some_and(|first| !first.starts_with('#')) {
            accept(&fields)
                .map_err(|problem| malformed(path, format!("line {number} {problem}")))?;
            is_empty = false;
        }
    }
    if is_empty {
        return Err(malformed(path, "is empty; write the files again with plink --make-bed"));
    }
    Ok(())
}

/// UTF-16 if it is marked so, then UTF-8, and otherwise Latin-1, which keeps different ids apart.
fn decode(bytes: Vec<u8>) -> Option<String> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units: Vec<_> = bytes.as_chunks().0.iter().copied().map(unit).collect();
        String::from_utf16(&units).ok()
    };
    let text = match bytes[..] {
        [0xff, 0xfe, ..] => utf16(u16::from_le_bytes)?,
        [0xfe, 0xff, ..] => utf16(u16::from_be_bytes)?,
        _ => String::from_utf8(bytes)
            .unwrap_or_else(|error| error.as_bytes().iter().copied().map(char::from).collect()),
    };
    (!text.contains('\0')).then_some(text)
}
