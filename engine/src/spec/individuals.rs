//! `[individuals]` and `[trackers.NAME]`.

use super::Reader;
use super::document::Item;
use crate::diagnostic::Diagnostic;
use crate::formula::Formula;
use crate::table::{Cell, Table};
use indexmap::IndexMap;
use std::sync::Arc;

#[derive(Debug, Default)]
pub struct Population {
    pub count: Option<u64>,
    /// Rows in the patient file.
    pub rows: Option<usize>,
    pub attributes: IndexMap<String, AttributeSource>,
    pub trackers: IndexMap<String, Tracker>,
}

#[derive(Debug)]
pub enum AttributeSource {
    Distribution(Formula),
    Column { values: Arc<[f64]>, is_text: bool },
}

#[derive(Debug)]
pub struct Tracker {
    pub start: Option<Formula>,
    pub each_cycle: Option<Formula>,
    pub on_entry: Vec<(usize, Formula)>,
}

impl Reader<'_> {
    pub(super) fn read_population(&mut self, root: &Item) -> Option<()> {
        for item in self.entries(root.get("trackers")) {
            self.allow_keys(item, &["start", "each_cycle", "on_entry"]);
            let tracker = Tracker {
                start: self.optional_formula(item, "start"),
                each_cycle: self.optional_formula(item, "each_cycle"),
                on_entry: item.get("on_entry").map(|values| self.row(values).entries).unwrap_or_default(),
            };
            if self.declare(&item.key, "a tracker", &item.key_place) {
                self.spec.population.trackers.insert(item.key.clone(), tracker);
            }
        }
        let Some(section) = root.get("individuals") else { return Some(()) };
        self.allow_keys(section, &["count", "file", "attributes"]);
        self.spec.population.count = section.get("count").and_then(|item| self.keep(item.whole_number()));
        for item in self.entries(section.get("attributes")) {
            let source = AttributeSource::Distribution(self.formula(item));
            if self.declare(&item.key, "an attribute", &item.key_place) {
                self.spec.population.attributes.insert(item.key.clone(), source);
            }
        }
        let result = section.get("file").map_or(Ok(()), |file| self.read_patients(file));
        self.keep(result)
    }

    fn read_patients(&mut self, file: &Item) -> Result<(), Diagnostic> {
        let names = self.spec.formulas().into_iter().flat_map(Formula::names);
        let unknown: Vec<String> = names.filter(|name| !self.declared.contains_key(*name)).map(str::to_owned).collect();
        let unknown: Vec<&str> = unknown.iter().map(String::as_str).collect();
        let table = self.files.table(file.text()?, &file.place, &unknown)?;
        table.require_records()?;
        self.spec.population.rows = Some(table.len());
        for column in table.named_columns()? {
            let name = self.known_spelling(&table.headers[column], unknown.iter().copied());
            // Gaps in a column that no formula reads do no harm.
            let source = match self.attribute_column(&table, column) {
                Err(_) if !unknown.contains(&name.as_str()) && !self.declared.contains_key(&name) => continue,
                source => source?,
            };
            if self.declare(&name, "an attribute", &table.header_place(column)) {
                self.spec.population.attributes.insert(name, source);
            }
        }
        Ok(())
    }

    fn attribute_column(&mut self, table: &Table, column: usize) -> Result<AttributeSource, Diagnostic> {
        let truth = |text: &str| ["false", "true"].iter().position(|word| text.eq_ignore_ascii_case(word));
        let is_word = |row| match table.cell(row, column) {
            Cell::Text(text) => truth(text).is_none() && !table.looks_numeric(row, column),
            cell => cell == Cell::Empty,
        };
        let is_text = (0..table.len()).all(is_word);
        let mut spellings = std::collections::HashMap::new();
        for (row, text) in (0..table.len()).map(|row| (row, table.text(row, column))).filter(|_| is_text) {
            let key = text.trim_end_matches('.').to_lowercase();
            if let Some(other) = spellings.insert(key, text.clone()).filter(|other| *other != text) {
                let warning = Diagnostic::warning(format!(
                    "'{text}' and '{other}' count as different values of `{}`",
                    table.headers[column]
                ));
                self.report(warning.at(&table.place(row, column)).help("spell them alike"));
                break;
            }
        }
        let read = |row| match table.cell(row, column) {
            Cell::Text(text) if is_text => Ok(self.code(text)),
            Cell::Text(text) if let Some(flag) = truth(text) => Ok(flag as f64),
            _ => table.require_number(row, column),
        };
        Ok(AttributeSource::Column { values: (0..table.len()).map(read).collect::<Result<_, _>>()?, is_text })
    }
}
