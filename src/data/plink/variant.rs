//! What tells one variant from another, within a file and between files.

use std::collections::HashMap;

use crate::rng::derive;

/// What a .bim file says of a variant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Variant<'a> {
    /// The chromosome, as the file writes it.
    pub chromosome: &'a str,
    /// The position in base pairs.
    pub position: i64,
    /// The allele whose copies are counted (A1), in capitals.
    pub allele: &'a str,
    /// The other allele (A2), in capitals.
    pub other_allele: &'a str,
}

/// A line of a .bim file.
#[derive(Clone, Debug)]
pub(super) struct BimLine {
    pub name: String,
    pub site: (String, i64),
    /// `counted/other`.
    pub alleles: String,
    /// A hash of its chromosome and position.
    pub locus: u64,
    /// A negative position is PLINK's way to leave a variant out.
    pub is_excluded: bool,
}

impl BimLine {
    /// `None` if the position is not a number.
    pub fn new(chromosome: &str, id: &str, position: &str, alleles: [&str; 2]) -> Option<Self> {
        let place: f64 = position.parse().ok()?;
        let letters = chromosome_code(chromosome).into_bytes().into_iter().map(u64::from);
        Some(Self {
            name: if id == "." { format!("{chromosome}:{position}") } else { id.to_owned() },
            site: (chromosome.to_owned(), place as i64),
            alleles: alleles.join("/").to_ascii_uppercase(),
            locus: letters.fold(place.to_bits(), derive),
            is_excluded: place < 0.0,
        })
    }
}

/// PLINK allows an id twice, but a column's name must be its own.
pub(super) fn number_repeats(variants: &mut [BimLine]) {
    let mut seen = HashMap::with_capacity(variants.len());
    let count = |variant| *seen.entry(variant).and_modify(|n| *n += 1).or_insert(1);
    let occurrences: Vec<u32> = variants.iter().map(|variant| &variant.name).map(count).collect();
    for (variant, occurrence) in variants.iter_mut().zip(occurrences).filter(|&(_, n)| n > 1) {
        variant.name = format!("{}#{occurrence}", variant.name);
    }
}

/// What a variant's names in different files share: no number of a repeat, and one way to write
/// the chromosome in `chromosome:position`.
pub(crate) fn common_name(name: &str) -> String {
    let is_number = |text: &str| text.parse::<u64>().is_ok();
    let id = name.rsplit_once('#').filter(|(_, n)| is_number(n)).map_or(name, |(id, _)| id);
    match id.split_once(':').filter(|(_, position)| is_number(position)) {
        Some((chromosome, position)) => format!("{}:{position}", chromosome_code(chromosome)),
        None => id.to_owned(),
    }
}

/// PLINK 1.9 writes 23 where PLINK 2 writes X or chrX.
fn chromosome_code(chromosome: &str) -> String {
    let chromosome = chromosome.to_ascii_uppercase();
    match chromosome.strip_prefix("CHR").unwrap_or(&chromosome) {
        "X" => "23",
        "Y" => "24",
        "XY" | "PAR1" | "PAR2" => "25",
        "M" | "MT" => "26",
        other => other,
    }
    .to_owned()
}
