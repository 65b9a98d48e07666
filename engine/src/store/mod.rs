//! Everything on disk: Parquet, `run.json`, the run folder and exports.

mod export;
mod folder;
mod manifest;
mod parquet;
mod parts;

pub use export::table_as_workbook;
pub use folder::{Access, BOOKKEEPING, Folder, Output};
pub use manifest::{INPUTS, MANIFEST, Manifest};
pub use parquet::read_grid;
pub use parts::{PartFile, Table};

use std::borrow::Cow;

#[derive(Clone, Debug)]
pub enum Column<'a> {
    /// NaN stands for an empty cell.
    Numbers(Cow<'a, [f64]>),
    Integers(Cow<'a, [i64]>),
    Flags(Vec<bool>),
    /// Each row is one of the names; a code past them stands for an empty cell.
    Labels {
        names: Cow<'a, [String]>,
        codes: Vec<u32>,
    },
}

/// Named columns of equal length.
#[derive(Clone, Debug, Default)]
pub struct Sheet<'a> {
    pub columns: Vec<(String, Column<'a>)>,
}

impl<'a> Sheet<'a> {
    pub fn with(mut self, name: &str, column: Column<'a>) -> Self {
        // A user's outcome may have the name of a column that we add.
        if let Some((earlier, _)) = self.columns.iter_mut().find(|(earlier, _)| *earlier == name) {
            earlier.insert(0, '_');
        }
        self.columns.push((name.to_owned(), column));
        self
    }

    pub fn numbers(self, name: &str, values: impl IntoIterator<Item = f64>) -> Self {
        self.with(name, Column::Numbers(values.into_iter().collect()))
    }

    pub fn optional(self, name: &str, values: impl IntoIterator<Item = Option<f64>>) -> Self {
        self.numbers(name, values.into_iter().map(|value| value.unwrap_or(f64::NAN)))
    }

    pub fn integers(self, name: &str, values: impl IntoIterator<Item = i64>) -> Self {
        self.with(name, Column::Integers(values.into_iter().collect()))
    }

    pub fn texts<S: AsRef<str>>(self, name: &str, values: impl IntoIterator<Item = S>) -> Self {
        let mut names = indexmap::IndexSet::new();
        let codes = values.into_iter().map(|text| names.insert_full(text.as_ref().to_owned()).0 as u32).collect();
        self.with(name, Column::Labels { names: names.into_iter().collect(), codes })
    }

    pub fn labels(self, name: &str, names: &'a [String], codes: impl IntoIterator<Item = usize>) -> Self {
        self.with(
            name,
            Column::Labels { names: names.into(), codes: codes.into_iter().map(|code| code as u32).collect() },
        )
    }

    /// Adds a column of numbers for each name.
    pub fn all(self, names: &[String], columns: &'a [Vec<f64>]) -> Self {
        names.iter().zip(columns).fold(self, |sheet, (name, values)| sheet.with(name, Column::Numbers(values.into())))
    }

    pub fn rows(&self) -> usize {
        self.columns.first().map_or(0, |(_, column)| match column {
            Column::Numbers(values) => values.len(),
            Column::Integers(values) => values.len(),
            Column::Flags(values) => values.len(),
            Column::Labels { codes, .. } => codes.len(),
        })
    }
}
