//! The parameter table, `[[correlations]]` and `[[samples]]`.

use super::document::Item;
use super::names::is_reserved;
use super::{Reader, doubts};
use crate::diagnostic::{Diagnostic, Place};
use crate::formula::Formula;
use crate::limits;
use crate::table::{Cell, Table, fold};
use std::sync::Arc;

const NAME_HEADERS: [&str; 3] = ["param", "parameter", "name"];
/// Each field with the headers that it may have; the first is also its key in TOML.
pub(super) const FIELDS: [&[&str]; 9] = [
    &["base_case", "value"],
    &["formula"],
    &["se"],
    &["low"],
    &["high"],
    &["distribution"],
    &["description"],
    &["notes"],
    &["source"],
];
// Positions in `FIELDS`.
pub(super) const BASE_CASE: usize = 0;
pub(super) const FORMULA: usize = 1;
pub(super) const SE: usize = 2;
pub(super) const LOW: usize = 3;
pub(super) const HIGH: usize = 4;
pub(super) const DISTRIBUTION: usize = 5;
pub(super) const FIRST_REMARK: usize = 6;

#[derive(Debug)]
pub struct Parameter {
    pub place: Place,
    pub base_case: Option<Formula>,
    pub formula: Option<Formula>,
    pub se: Option<Formula>,
    pub low: Option<Formula>,
    pub high: Option<Formula>,
    pub distribution: Option<Formula>,
    pub description: String,
    pub notes: String,
    pub source: String,
    /// Draws made elsewhere.
    pub samples: Option<Arc<[f64]>>,
    /// Whether only a file of samples names it.
    pub only_sampled: bool,
    /// From `--set`.
    pub fixed: Option<Formula>,
}

impl Parameter {
    /// The fields come in the order of [`FIELDS`].
    fn new(place: Place, formulas: [Option<Formula>; 6], [description, notes, source]: [String; 3]) -> Self {
        let [base_case, formula, se, low, high, distribution] = formulas;
        let distribution = distribution.filter(|given| !["", "fixed"].contains(&fold(&given.text).as_str()));
        let (samples, only_sampled, fixed) = (None, false, None);
        Self {
            place,
            base_case,
            formula,
            se,
            low,
            high,
            distribution,
            description,
            notes,
            source,
            samples,
            only_sampled,
            fixed,
        }
    }
}

#[derive(Debug)]
pub struct Correlation {
    pub place: Place,
    /// Positions in the parameter table.
    pub parameters: Vec<usize>,
    pub matrix: Vec<Vec<f64>>,
    pub is_covariance: bool,
}

impl Reader<'_> {
    /// Nothing if a file cannot be read, since every name in it would then be reported too.
    pub(super) fn read_parameters(&mut self, root: &Item) -> Option<()> {
        if let Some(item) = root.get("parameters") {
            match item.as_text() {
                Some(file) => {
                    let result = self.read_parameter_table(file, &item.place);
                    self.keep(result)?;
                }
                None => self.entries(Some(item)).iter().for_each(|entry| self.read_inline_parameter(entry)),
            }
        }
        for item in self.sections(root, "samples") {
            self.allow_keys(item, &["file"]);
            let result = self.read_samples(item);
            self.keep(result)?;
        }
        for item in self.sections(root, "correlations") {
            self.allow_keys(item, &["parameters", "correlation", "covariance"]);
            let correlation = self.read_correlation(item);
            let correlation = self.keep(correlation);
            self.spec.correlations.extend(correlation);
        }
        self.within_limit(self.spec.parameters.len(), limits::PARAMETERS, "parameters", &root.place).then_some(())
    }

    fn sections<'i>(&mut self, root: &'i Item, key: &str) -> &'i [Item] {
        root.get(key).and_then(|item| self.keep(item.items())).unwrap_or_default()
    }

    fn add_parameter(&mut self, name: &str, parameter: Parameter) {
        if let (Some(_), Some(distribution)) = (&parameter.formula, &parameter.distribution) {
            let message = format!("`{name}` has both a formula and a distribution");
            let help = "remove one; a formula is uncertain through the parameters that it uses";
            self.report(Diagnostic::error(message).at(&distribution.place).help(help));
        }
        if self.declare(name, "a parameter", &parameter.place) {
            self.spec.parameters.insert(name.to_owned(), parameter);
        }
    }

    fn read_inline_parameter(&mut self, entry: &Item) {
        let mut formulas: [Option<Formula>; 6] = Default::default();
        if entry.is_table() {
            self.allow_keys(entry, &FIELDS.concat());
            if let (Some(_), Some(value)) = (entry.get("base_case"), entry.get("value")) {
                self.report(value.key_error("`value` is another name for `base_case`").help("keep one of them"));
            }
            let given =
                |keys: &[&str]| keys.iter().find_map(|key| entry.get(key)).filter(|item| item.as_text() != Some(""));
            formulas = std::array::from_fn(|field| given(FIELDS[field]).map(|item| self.formula(item)));
        } else {
            formulas[usize::from(entry.as_text().is_some())] = Some(self.formula(entry));
        }
        let texts = std::array::from_fn(|field| self.text(entry, FIELDS[FIRST_REMARK + field][0]).unwrap_or_default());
        self.add_parameter(&entry.key, Parameter::new(entry.key_place.clone(), formulas, texts));
    }

    fn read_parameter_table(&mut self, file: &str, place: &Place) -> Result<(), Diagnostic> {
        let table = self.files.table(file, place, &[&NAME_HEADERS[..], &FIELDS.concat()].concat())?;
        // Beside `param`, a column `name` is a label.
        let names = table.column(&NAME_HEADERS[..2])?.map_or_else(|| table.require_column(&NAME_HEADERS), Ok)?;
        let columns = FIELDS.iter().map(|headers| table.column(headers)).collect::<Result<Vec<_>, _>>()?;
        doubts::of_headers(&table, names, &columns).into_iter().for_each(|warning| self.report(warning));
        for row in 0..table.len().min(limits::PARAMETERS + 1) {
            doubts::of_row(&table, row, &columns).into_iter().for_each(|doubt| self.report(doubt));
            let formulas: [_; 6] = std::array::from_fn(|field| {
                let column = columns[field]?;
                // A stray date such as 1/2/2024 must not be divided out, so a value needs `=`.
                let is_formula = field == FORMULA || field == DISTRIBUTION || table.text(row, column).starts_with('=');
                let read = if is_formula { table.formula(row, column) } else { table.number_as_formula(row, column) };
                self.keep(read).unwrap_or_else(|| Some(Formula::number(f64::NAN, table.place(row, column))))
            });
            let texts = std::array::from_fn(|field| {
                columns[FIRST_REMARK + field].map(|c| table.text(row, c)).unwrap_or_default()
            });
            match table.cell(row, names) {
                Cell::Empty if formulas.iter().all(Option::is_none) => {}
                Cell::Empty => self.report(table.missing(row, names)),
                _ => self
                    .add_parameter(&table.text(row, names), Parameter::new(table.place(row, names), formulas, texts)),
            }
        }
        Ok(())
    }

    fn read_samples(&mut self, item: &Item) -> Result<(), Diagnostic> {
        let file = item.require("file", "\"posterior.csv\"")?;
        let known: Vec<&str> = self.spec.parameters.keys().map(String::as_str).collect();
        let table = self.files.table(file.text()?, &file.place, &known)?;
        table.require_records()?;
        for column in table.named_columns()? {
            let header = &table.headers[column];
            let name = self.known_spelling(header, self.spec.parameters.keys().map(String::as_str));
            // Remarks, row numbers, and the bookkeeping of MCMC programs.
            let is_listed = self.spec.parameters.contains_key(&name);
            if !is_listed
                && (table.is_words(column)
                    || is_reserved(&name.to_lowercase())
                    || name.starts_with('.')
                    || name.ends_with("__"))
            {
                continue;
            }
            let values = (0..table.len()).map(|row| table.require_number(row, column)).collect::<Result<_, _>>()?;
            let place = table.header_place(column);
            if !is_listed {
                let blank = Parameter::new(place.clone(), Default::default(), Default::default());
                self.add_parameter(&name, Parameter { only_sampled: true, ..blank });
            }
            if let Some(parameter) = self.spec.parameters.get_mut(&name)
                && (parameter.samples.replace(values).is_some() || parameter.formula.is_some())
            {
                let message = format!("`{name}` already has a formula or other samples");
                return Err(Diagnostic::error(message).at(&place).help("remove one of them"));
            }
        }
        Ok(())
    }

    /// The name that a header stands for: itself, or the only one that differs in case or spacing.
    pub(super) fn known_spelling<'n>(&self, header: &str, names: impl Iterator<Item = &'n str>) -> String {
        let mut alike: Vec<&str> = names.filter(|name| fold(name) == fold(header)).collect();
        alike.sort_unstable();
        alike.dedup();
        match alike[..] {
            [only] if !self.declared.contains_key(header) => only.to_owned(),
            _ => header.to_owned(),
        }
    }

    fn read_correlation(&mut self, item: &Item) -> Result<Correlation, Diagnostic> {
        let listed = item.require("parameters", "[\"a\", \"b\"]")?;
        let names = listed.texts()?;
        let mut parameters = Vec::new();
        for (name, entry) in names.iter().zip(listed.items()?) {
            let index = self.spec.parameters.get_index_of(*name).ok_or_else(|| {
                entry.error(format!("there is no parameter `{name}`")).suggest(name, self.spec.parameters.keys())
            })?;
            if parameters.contains(&index) || self.spec.correlations.iter().any(|c| c.parameters.contains(&index)) {
                return Err(entry.error(format!("`{name}` is correlated twice")).help("list it once, in one matrix"));
            }
            parameters.push(index);
        }
        if !(1..=limits::CORRELATED_PARAMETERS).contains(&names.len()) {
            return Err(listed.error(format!("list from 1 to {} parameters", limits::CORRELATED_PARAMETERS)));
        }
        let given = match (item.get("correlation"), item.get("covariance")) {
            (Some(given), None) | (None, Some(given)) => given,
            _ => {
                return Err(listed
                    .key_error("give either `correlation` or `covariance`")
                    .help("each is a square matrix"));
            }
        };
        let matrix = match given.as_text() {
            Some(file) => matrix_from(&self.files.table(file, &given.place, &names)?, &names)?,
            None => given.items()?.iter().map(Item::numbers).collect::<Result<_, _>>()?,
        };
        if matrix.len() != names.len() || matrix.iter().any(|row| row.len() != names.len()) {
            let message = format!("this matrix needs {0} rows of {0} numbers", names.len());
            return Err(given.error(message).help("give one row and one column for each parameter"));
        }
        Ok(Correlation { place: given.key_place.clone(), parameters, matrix, is_covariance: given.key == "covariance" })
    }
}

/// Columns are found by name. Rows are too if they are labelled; else they follow the columns.
/// One triangle may be empty.
fn matrix_from(table: &Table, names: &[&str]) -> Result<Vec<Vec<f64>>, Diagnostic> {
    let columns: Vec<usize> = names.iter().map(|name| table.require_column(&[name])).collect::<Result<_, _>>()?;
    let is_label =
        |&column: &usize| !columns.contains(&column) && (0..table.len()).any(|row| !table.looks_numeric(row, column));
    let labels = (0..table.headers.len()).find(is_label);
    let row_of = |(name, &column): (&&str, &usize)| {
        let row = match labels {
            Some(labels) => {
                let mut rows = (0..table.len()).filter(|&row| fold(&table.text(row, labels)) == fold(name));
                rows.next().filter(|_| rows.next().is_none())
            }
            None => {
                Some(columns.iter().filter(|&&other| other < column).count()).filter(|_| table.len() == names.len())
            }
        };
        row.ok_or_else(|| {
            Diagnostic::error(format!("the matrix needs exactly one row for `{name}`"))
                .at(&table.header_place(column))
                .help("give each parameter a row, with its name in the first column")
        })
    };
    let rows: Vec<usize> = names.iter().zip(&columns).map(row_of).collect::<Result<_, _>>()?;
    let entry = |i: usize, j: usize| {
        table.number(rows[i], columns[j])?.map_or_else(|| table.require_number(rows[j], columns[i]), Ok)
    };
    (0..names.len()).map(|i| (0..names.len()).map(|j| entry(i, j)).collect()).collect()
}
