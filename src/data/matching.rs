//! Finding a fitted forest's features among the columns of a new table.

use std::collections::HashMap;

use super::plink::common_name;
use super::schema::Schema;
use crate::error::{Error, Result};

/// The table's column for each feature, if it has one. `None` if they are in the same order.
pub(super) fn match_columns(given: &Schema, fitted: &Schema) -> Result<Option<Vec<Option<usize>>>> {
    let has_loci = !given.loci.is_empty() && !fitted.loci.is_empty();
    let is_same = given.names == fitted.names
        && (!has_loci || (given.loci == fitted.loci && given.alleles == fitted.alleles));
    if given.names.is_empty() || fitted.names.is_empty() || is_same {
        if given.n_columns == fitted.n_columns {
            return Ok(None);
        }
        return Err(Error::Shape(format!(
            "X has {} features, but Forest is expecting {} features as input",
            given.n_columns, fitted.n_columns
        )));
    }
    let mut by_name = HashMap::with_capacity(given.n_columns);
    for (column, name) in given.names.iter().enumerate() {
        by_name.entry(name).and_modify(|only| *only = None).or_insert(Some(column));
    }
    let (in_fit, in_table) = (variants_by_name(fitted), variants_by_name(given));
    let find = |(feature, name): (usize, &String)| {
        let named = by_name.get(name).map(|only| {
            only.ok_or_else(|| fitted.error(feature, "appears twice; rename or drop one"))
        });
        let (named, common) =
            (named.transpose()?, fitted.alleles_of(feature).map(|_| common_name(name)));
        match common.and_then(|common| Some((in_fit.get(&common)?, in_table.get(&common)?))) {
            Some((then, now)) if then.len() == 1 && now.len() == 1 => Ok(Some(now[0])),
            Some((_, now)) if has_loci => {
                choose_repeat(feature, now, named, given, fitted).map(Some)
            }
            _ => Ok(named),
        }
    };
    fitted.names.iter().enumerate().map(find).collect::<Result<_>>().map(Some)
}

fn variants_by_name(schema: &Schema) -> HashMap<String, Vec<usize>> {
    let mut variants = HashMap::<_, Vec<_>>::new();
    for column in (0..schema.n_columns).filter(|&column| schema.alleles_of(column).is_some()) {
        variants.entry(common_name(&schema.names[column])).or_default().push(column);
    }
    variants
}

/// Among variants that share an id, the position decides, then the alleles, and the order in the
/// file only between true copies.
fn choose_repeat(
    feature: usize,
    columns: &[usize],
    named: Option<usize>,
    given: &Schema,
    fitted: &Schema,
) -> Result<usize> {
    let is_in_place = |column: &usize| given.locus_of(*column) == fitted.locus_of(feature);
    let in_place: Vec<_> = columns.iter().copied().filter(is_in_place).collect();
    let pair = |alleles: Option<(&str, &str)>| alleles.map(|(a, b)| [a.min(b), a.max(b)].concat());
    let alleles = pair(fitted.alleles_of(feature));
    let has_alleles = |column: &usize| pair(given.alleles_of(*column)) == alleles;
    let copies: Vec<_> = in_place.iter().copied().filter(has_alleles).collect();
    match (&in_place[..], &copies[..]) {
        (&[only], _) | (_, &[only]) => Ok(only),
        _ => named.filter(|column| copies.contains(column)).ok_or_else(|| {
            let problem = "shares its id with another variant, and none of them has the position \
                and alleles that it had in the fit; give each its own id, with plink2 --set-all-var-ids";
            fitted.error(feature, problem)
        }),
    }
}
