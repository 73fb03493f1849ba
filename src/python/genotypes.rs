//! Bindings of PLINK files.

use std::path::PathBuf;

use numpy::{IntoPyArray, PyArray1};
use pyo3::exceptions::PyIndexError;
use pyo3::prelude::*;
use pyo3::types::PyString;

use super::runtime::Runtime;
use crate::data::{Genotypes, Table, Variant, read_plink_filesets};
use crate::{job, memory};

#[pyclass(frozen, module = "maxstat_forest._core")]
pub(super) struct Bed(pub Genotypes);

#[pymethods]
impl Bed {
    #[new]
    fn open(py: Python, prefixes: Vec<PathBuf>) -> PyResult<Self> {
        Runtime::one_thread().run(py, || read_plink_filesets(prefixes).map(Self))
    }

    fn select(&self, ids: Vec<String>) -> PyResult<Self> {
        Ok(Self(self.0.select(&ids)?))
    }

    fn select_in_families(&self, ids: Vec<(String, String)>) -> PyResult<Self> {
        Ok(Self(self.0.select_in_families(&ids)?))
    }

    fn take(&self, rows: Vec<usize>) -> PyResult<Self> {
        match rows.iter().find(|&&row| row >= self.0.samples().len()) {
            Some(&row) => Err(PyIndexError::new_err(format!("there is no row {row}"))),
            None => Ok(Self(self.0.take(&rows))),
        }
    }

    fn last_sample_looks_like_padding(&self) -> bool {
        self.0.last_sample_looks_like_padding()
    }

    fn shape(&self) -> (usize, usize) {
        (self.0.samples().len(), self.0.variant_ids().len())
    }

    fn samples(&self) -> &[u32] {
        self.0.samples()
    }

    fn sample_ids(&self) -> Vec<&str> {
        self.0.sample_ids().collect()
    }

    fn family_ids(&self) -> Vec<&str> {
        self.0.family_ids().collect()
    }

    /// Of the variants' alleles and positions.
    fn checksum(&self) -> u32 {
        let mut checksum = crc32fast::Hasher::new();
        for (alleles, locus) in self.0.alleles().iter().zip(self.0.loci()) {
            checksum.update(alleles.as_bytes());
            checksum.update(&locus.to_le_bytes());
        }
        checksum.finalize()
    }

    fn variant_ids(&self) -> Vec<&str> {
        self.0.variant_ids().iter().map(String::as_str).collect()
    }

    /// The positions; and the chromosomes, the counted and the other alleles.
    fn variants(&self, py: Python) -> (Py<PyArray1<i64>>, [Vec<Py<PyString>>; 3]) {
        // Most of these texts recur, and a million copies would take much memory.
        let texts = |text: for<'a> fn(Variant<'a>) -> &'a str| {
            Vec::from_iter(self.0.variants().map(|own| PyString::intern(py, text(own)).unbind()))
        };
        let positions = PyArray1::from_iter(py, self.0.variants().map(|own| own.position));
        let (counted, other) = (texts(|own| own.allele), texts(|own| own.other_allele));
        (positions.unbind(), [texts(|own| own.chromosome), counted, other])
    }

    fn calls<'py>(&self, py: Python<'py>, id: &str) -> PyResult<Bound<'py, PyArray1<f64>>> {
        Ok(self.0.calls(id)?.into_pyarray(py))
    }

    /// Column after column.
    fn dosages<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray1<f32>>> {
        let dosages = Runtime::one_thread().run(py, || {
            let table = Table::new().genotypes(&self.0)?;
            let mut dosages = memory::matrix(table.n_rows(), table.n_columns())?;
            for (column, values) in dosages.chunks_mut(table.n_rows().max(1)).enumerate() {
                job::checkpoint()?;
                let view = table.view(column);
                values.iter_mut().zip(0..).for_each(|(value, row)| *value = view.get(row) as f32);
            }
            Ok(dosages)
        })?;
        Ok(dosages.into_pyarray(py))
    }
}
