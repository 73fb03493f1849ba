//! A table read through a fitted forest's eyes: its columns, in its order, with its level codes.

use std::collections::{BTreeMap, HashMap};

use super::matching::match_columns;
use super::schema::{Categories, Schema};
use super::table::Table;
use super::view::View;
use crate::error::Result;

#[derive(Clone)]
pub(crate) struct Aligned<'a> {
    table: &'a Table<'a>,
    pub schema: &'a Schema,
    /// The table's column for each feature, unless they are in the same order.
    columns: Option<Vec<usize>>,
    /// Categorical features in the forest's level codes. An unknown level is missing.
    recoded: BTreeMap<usize, Vec<f64>>,
}

impl<'a> Aligned<'a> {
    /// A training table as it is.
    pub fn for_training(table: &'a Table<'a>) -> Result<Self> {
        table.require_fit_for_training()?;
        Ok(Self { table, schema: &table.schema, columns: None, recoded: BTreeMap::new() })
    }

    pub fn new(table: &'a Table<'a>, fitted: &'a Schema) -> Result<Self> {
        Self::of_features(table, fitted, &|_| true)
    }

    /// The same, but only the features that it `needs` may be read, and the others may be absent.
    pub fn of_features(
        table: &'a Table<'a>,
        fitted: &'a Schema,
        needs: &dyn Fn(usize) -> bool,
    ) -> Result<Self> {
        let features = || (0..fitted.n_columns).filter(|&feature| needs(feature));
        let mut aligned = Self { table, schema: fitted, columns: None, recoded: BTreeMap::new() };
        if let Some(matched) = match_columns(&table.schema, fitted)? {
            aligned.columns = Some(aligned.find_columns(matched, needs)?);
        }
        if !table.schema.alleles.is_empty()
            && (aligned.columns.is_some() || table.schema.alleles != fitted.alleles)
        {
            for feature in features() {
                let now = table.schema.alleles_of(aligned.column(feature));
                require_same_alleles(feature, now, fitted)?;
            }
        }
        if !table.schema.categories.is_empty() {
            for feature in features().filter(|f| !fitted.categories.contains_key(f)) {
                aligned.read_labels_as_numbers(feature, fitted)?;
            }
        }
        for (&feature, categories) in fitted.categories.iter().filter(|own| needs(*own.0)) {
            aligned.recode(feature, categories, fitted)?;
        }
        Ok(aligned)
    }

    /// Whether a feature with these values has a missing one. Missing calls are too usual to count.
    pub fn is_incomplete(&self, feature: usize, values: &[f64]) -> bool {
        self.packed(feature).is_none()
            && values.iter().fold(false, |any, value| any | value.is_nan())
    }

    pub fn n_rows(&self) -> usize {
        self.table.n_rows()
    }

    pub fn n_features(&self) -> usize {
        self.schema.n_columns
    }

    #[inline]
    pub fn view(&self, feature: usize) -> View<'_> {
        match self.recoded.get(&feature) {
            Some(codes) => View::of(codes),
            None => self.table.view(self.column(feature)),
        }
    }

    /// A feature's calls and samples, if it is a variant of a PLINK file and is read as it is.
    pub fn packed(&self, feature: usize) -> Option<(&'a [u8], &'a [u32])> {
        if self.recoded.contains_key(&feature) {
            return None;
        }
        match self.table.view(self.column(feature)) {
            View::Packed { bytes, samples } => Some((bytes, samples)),
            _ => None,
        }
    }

    /// A table of exactly the fitted features. It is a copy only if they had to be matched or recoded.
    pub fn to_table(&self) -> Result<Table<'a>> {
        if self.columns.is_none() && self.recoded.is_empty() {
            return Ok(self.table.clone());
        }
        let mut values = crate::memory::matrix(self.n_features(), self.n_rows())?;
        for (feature, own) in values.chunks_mut(self.n_rows()).enumerate() {
            let column = self.view(feature);
            own.iter_mut().zip(0..).for_each(|(value, row)| *value = column.get(row));
        }
        Ok(Table::owned(values, self.n_rows(), self.schema.clone()))
    }

    /// Gives every row this value of a feature.
    pub fn fix(&mut self, feature: usize, value: f64) {
        self.recoded.insert(feature, vec![value; self.n_rows()]);
    }

    #[inline]
    fn column(&self, feature: usize) -> usize {
        self.columns.as_ref().map_or(feature, |columns| columns[feature])
    }

    fn labels(&self, feature: usize) -> Option<&'a [String]> {
        Some(&self.table.schema.categories.get(&self.column(feature))?.labels)
    }

    /// The column for each feature. A variant that the table leaves out is read here and now.
    fn find_columns(
        &mut self,
        matched: Vec<Option<usize>>,
        needs: &dyn Fn(usize) -> bool,
    ) -> Result<Vec<usize>> {
        let (table, fitted) = (self.table, self.schema);
        let mut read_excluded = |feature: usize| {
            if !needs(feature) {
                return Ok(usize::MAX);
            }
            let absent = || fitted.error(feature, "was in the fit but is missing from X; add it");
            let (calls, alleles) =
                table.excluded_variant(&fitted.names[feature]).ok_or_else(absent)?;
            require_same_alleles(feature, alleles.split_once('/'), fitted)?;
            calls.read_all(table.n_rows(), self.recoded.entry(feature).or_default());
            Ok(usize::MAX)
        };
        let find =
            |(feature, column): (_, Option<_>)| column.map_or_else(|| read_excluded(feature), Ok);
        matched.into_iter().enumerate().map(find).collect()
    }

    fn translate(&mut self, feature: usize, translation: impl Fn(f64) -> Option<f64>) {
        let mut values = self.view(feature).to_vec(self.n_rows());
        for value in values.iter_mut().filter(|value| !value.is_nan()) {
            *value = translation(*value).unwrap_or(f64::NAN);
        }
        self.recoded.insert(feature, values);
    }

    /// Lets a numeric feature arrive as a categorical column, provided its labels are numbers.
    fn read_labels_as_numbers(&mut self, feature: usize, fitted: &Schema) -> Result<()> {
        let Some(labels) = self.labels(feature) else { return Ok(()) };
        let parse = |label: &String| {
            let problem =
                || format!("was numeric in the fit, but now holds '{label}'; pass numbers");
            label.parse().map_err(|_| fitted.error(feature, problem()))
        };
        let numbers: Vec<f64> = labels.iter().map(parse).collect::<Result<_>>()?;
        self.translate(feature, |code| Some(numbers[code as usize]));
        Ok(())
    }

    fn recode(&mut self, feature: usize, categories: &Categories, fitted: &Schema) -> Result<()> {
        let known = categories.labels.iter().zip((0u32..).map(f64::from));
        if let Some(labels) = self.labels(feature) {
            if labels != categories.labels {
                let code_of: HashMap<_, _> = known.collect();
                let codes: Vec<_> =
                    labels.iter().map(|label| code_of.get(label).copied()).collect();
                self.translate(feature, |code| codes[code as usize]);
            }
            return Ok(());
        }
        let key = |number: f64| (number + 0.0).to_bits();
        let of_number = |(label, code): (&String, f64)| Some((key(label.parse().ok()?), code));
        let code_of: HashMap<_, _> = known.filter_map(of_number).collect();
        // Numbers given for text levels are most likely codes from some other encoding.
        if let Some(text) = categories.labels.iter().find(|label| label.parse::<f64>().is_err()) {
            let view = self.view(feature);
            let mut values = (0..self.n_rows() as u32).map(|row| view.get(row));
            if let Some(number) = values.find(|&v| !v.is_nan() && !code_of.contains_key(&key(v))) {
                let problem = format!(
                    "had labels such as '{text}' in the fit, but now holds {number}; pass the labels"
                );
                return Err(fitted.error(feature, problem));
            }
        }
        self.translate(feature, |number| code_of.get(&key(number)).copied());
        Ok(())
    }
}

fn require_same_alleles(feature: usize, now: Option<(&str, &str)>, fitted: &Schema) -> Result<()> {
    let (Some(then), Some(now)) = (fitted.alleles_of(feature), now) else { return Ok(()) };
    // PLINK writes 0 for an allele that no sample has.
    let agree =
        |a: &str, b: &str| a == b || [a, b].iter().any(|allele| ["0", "."].contains(allele));
    let is_swapped = then != now && (then.0 == now.1 || then.1 == now.0);
    if agree(then.0, now.0) && agree(then.1, now.1) && !is_swapped {
        return Ok(());
    }
    let problem = format!(
        "counted allele {} against {} in the fit, but now counts {} against {}; give the variants \
         unique ids, and the same alleles: plink --bfile NEW --a1-allele FIT.bim 5 2 --make-bed",
        then.0, then.1, now.0, now.1
    );
    Err(fitted.error(feature, problem))
}
