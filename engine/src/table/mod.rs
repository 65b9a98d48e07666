//! The one reader for every table: CSV, TSV, workbooks and Parquet, as people save them.

mod delimited;
mod number;
pub mod text;
mod workbook;

pub use number::plain_number;

use crate::diagnostic::{Diagnostic, Place, cell_name};
use crate::formula::Formula;
use crate::limits;
use number::{DecimalMark, Misread};
use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cell<'a> {
    Empty,
    Number(f64),
    Text(&'a str),
    /// What a spreadsheet made of the cell, where that is no usable value.
    Spoilt(&'a str),
}

#[derive(Clone, Copy, Debug)]
enum Stored {
    Number(f64),
    Text { start: u32, end: u32, spoilt: bool },
}

/// The cells of a file, before anything is known of their meaning.
#[derive(Debug, Default)]
pub struct Grid {
    cells: Vec<Stored>,
    text: String,
    /// For each row that holds something: its number in the file, and its cells.
    rows: Vec<(u32, Range<u32>)>,
    /// What separated the cells of a text file.
    delimiter: Option<char>,
}

impl Grid {
    pub fn push_row<'a>(&mut self, number: u32, cells: impl IntoIterator<Item = Cell<'a>>) -> Result<(), String> {
        let first = self.cells.len();
        let mut filled = first;
        for cell in cells {
            let start = self.text.len() as u32;
            if let Cell::Text(text) | Cell::Spoilt(text) = cell {
                self.text.push_str(text::trim(text));
            }
            let end = self.text.len() as u32;
            self.cells.push(match cell {
                Cell::Number(value) => Stored::Number(value),
                _ => Stored::Text { start, end, spoilt: matches!(cell, Cell::Spoilt(_)) },
            });
            if end > start || matches!(cell, Cell::Number(_)) {
                filled = self.cells.len();
            }
            if self.cells.len() > limits::TABLE_CELLS || self.text.len() as u64 > limits::TABLE_BYTES {
                return Err(format!("it has more than {} cells or too much text", limits::TABLE_CELLS));
            }
        }
        self.cells.truncate(filled);
        if filled - first > limits::TABLE_COLUMNS {
            return Err(format!("it has more than {} columns", limits::TABLE_COLUMNS));
        } else if filled > first {
            self.rows.push((number, first as u32..filled as u32));
        }
        Ok(())
    }

    fn width(&self, row: usize) -> usize {
        self.rows[row].1.len()
    }

    fn cell(&self, row: usize, column: usize) -> Cell<'_> {
        if column >= self.width(row) {
            return Cell::Empty;
        }
        match self.cells[self.rows[row].1.start as usize + column] {
            Stored::Number(value) => Cell::Number(value),
            Stored::Text { start, end, .. } if start == end => Cell::Empty,
            Stored::Text { start, end, spoilt } => {
                let text = &self.text[start as usize..end as usize];
                if spoilt || workbook::is_error_code(text) { Cell::Spoilt(text) } else { Cell::Text(text) }
            }
        }
    }

    fn row(&self, row: usize) -> impl Iterator<Item = Cell<'_>> {
        (0..self.width(row)).map(move |column| self.cell(row, column))
    }

    fn filled(&self, row: usize) -> usize {
        self.row(row).filter(|cell| *cell != Cell::Empty).count()
    }

    /// The first row that names an expected column and is no title, else the first full row.
    fn header_row(&self, expected: &[&str]) -> Option<usize> {
        let top = 0..self.rows.len().min(100);
        let expected: Vec<String> = expected.iter().map(|name| fold(name)).collect();
        let is_expected = |cell: &Cell| matches!(cell, Cell::Text(text) if expected.contains(&fold(text)));
        let best = top.clone().map(|row| (self.row(row).filter(is_expected).count(), row));
        if let Some((1.., row)) = best.min_by_key(|&(count, row)| (usize::MAX - count, self.filled(row) < 2, row)) {
            return Some(row);
        }
        let widest = top.clone().map(|row| self.filled(row)).max()?;
        top.into_iter().find(|&row| self.filled(row) >= widest.min(2).max(widest.div_ceil(2)))
    }
}

impl Cell<'_> {
    fn to_text(self) -> String {
        match self {
            Self::Empty => String::new(),
            Self::Number(value) => value.to_string(),
            Self::Text(text) | Self::Spoilt(text) => text.to_owned(),
        }
    }
}

/// A header without the differences that people do not mean: case, spaces and punctuation.
pub fn fold(header: &str) -> String {
    header.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// A header and the rows beneath it.
#[derive(Debug)]
pub struct Table {
    name: String,
    grid: Grid,
    pub headers: Vec<String>,
    header_row: usize,
    /// Rows of the grid that hold data, without section headings.
    body: Vec<usize>,
    /// Rows with one piece of text and nothing else.
    headings: Vec<usize>,
    mark: DecimalMark,
}

impl Table {
    /// Reads a file's bytes. `expected` names columns that tell the header from a title above it.
    pub fn read(name: &str, sheet: Option<&str>, bytes: &[u8], expected: &[&str]) -> Result<Self, Diagnostic> {
        let is_workbook = bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xD0\xCF\x11\xE0");
        let grid = if is_workbook {
            workbook::read(bytes, sheet, expected)
        } else if sheet.is_some() {
            Err("it is no workbook, so it has no sheets; remove the `#` and what follows".to_owned())
        } else if bytes.starts_with(b"PAR1") && bytes.contains(&0) {
            crate::store::read_grid(bytes)
        } else {
            text::decode(bytes).and_then(|text| delimited::read(&text, expected))
        };
        let grid = grid.map_err(|cause| Diagnostic::error(format!("cannot read the table {name}: {cause}")))?;
        let Some(header_row) = grid.header_row(expected) else {
            return Err(Diagnostic::error(format!("the table {name} is empty")).help("add a header row and data"));
        };
        let headers = grid.row(header_row).map(Cell::to_text).collect();
        let has_headings = grid.filled(header_row) > 1;
        let is_heading = |&row: &usize| {
            let is_words = |cell| matches!(cell, Cell::Text(text) if !number::looks_numeric(text));
            has_headings && grid.filled(row) == 1 && grid.row(row).any(is_words)
        };
        let (headings, body) = (header_row + 1..grid.rows.len()).partition(is_heading);
        let name = sheet.map_or(name.to_owned(), |sheet| format!("{name}#{sheet}"));
        let mut table = Self { name, grid, headers, header_row, body, headings, mark: DecimalMark::Point };
        table.settle_columns()?;
        let texts = table.body.iter().flat_map(|&row| table.grid.row(row));
        let texts = texts.filter_map(|cell| if let Cell::Text(text) = cell { Some(text) } else { None });
        table.mark = DecimalMark::detect(texts, table.grid.delimiter);
        Ok(table)
    }

    /// Accepts R's nameless first column, and refuses rows that spill past the header.
    fn settle_columns(&mut self) -> Result<(), Diagnostic> {
        let width = self.headers.len();
        let has_row_name = |(index, &row): (usize, &usize)| {
            self.grid.width(row) <= width + 1 && self.grid.cell(row, 0).to_text() == (index + 1).to_string()
        };
        let Some(&long) = self.body.iter().find(|&&row| self.grid.width(row) > width) else { return Ok(()) };
        if self.body.len() > 1 && self.body.iter().enumerate().all(has_row_name) && self.grid.delimiter != Some(',') {
            self.headers.insert(0, String::new());
        } else if self.grid.delimiter.is_some() {
            let message = format!("this row has {} cells, but the header has {width}", self.grid.width(long));
            return Err(Diagnostic::error(message)
                .at(&self.grid_place(long, width))
                .help("put a cell that holds the separator in double quotes, or give the column a header"));
        }
        Ok(())
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn len(&self) -> usize {
        self.body.len()
    }

    /// The column with one of these names; an exact match wins over one in another case.
    pub fn column(&self, names: &[&str]) -> Result<Option<usize>, Diagnostic> {
        let matching = |same: &dyn Fn(&str, &str) -> bool| -> Vec<usize> {
            (0..self.headers.len()).filter(|&c| names.iter().any(|name| same(name, &self.headers[c]))).collect()
        };
        let mut found = matching(&|name, header| name == header);
        if found.is_empty() {
            found = matching(&|name, header| !header.is_empty() && fold(name) == fold(header));
        }
        match found[..] {
            [first, second, ..] => {
                let other = cell_name(self.grid.rows[self.header_row].0, first as u32);
                let message = format!("the column `{}` is given twice, here and in cell {other}", names[0]);
                Err(Diagnostic::error(message).at(&self.header_place(second)).help("remove or rename one of them"))
            }
            _ => Ok(found.pop()),
        }
    }

    pub fn require_column(&self, names: &[&str]) -> Result<usize, Diagnostic> {
        self.column(names)?.ok_or_else(|| {
            Diagnostic::error(format!("the table {} has no column `{}`", self.name, names[0]))
                .at(&self.header_place(0))
                .suggest(names[0], self.headers.iter().filter(|header| !header.is_empty()))
        })
    }

    /// The columns that have a header, each name once.
    pub fn named_columns(&self) -> Result<Vec<usize>, Diagnostic> {
        self.headers.iter().filter(|header| !header.is_empty()).map(|header| self.require_column(&[header])).collect()
    }

    /// A cell, with the usual ways to write "nothing" taken as empty.
    pub fn cell(&self, row: usize, column: usize) -> Cell<'_> {
        match self.grid.cell(self.body[row], column) {
            Cell::Text("NA" | "N/A" | "n/a" | "na" | "NULL" | "null" | "-" | "–" | "—" | ".") => Cell::Empty,
            cell => cell,
        }
    }

    pub fn text(&self, row: usize, column: usize) -> String {
        self.cell(row, column).to_text()
    }

    /// Whether the cell is a number in some locale.
    pub fn looks_numeric(&self, row: usize, column: usize) -> bool {
        !matches!(self.cell(row, column), Cell::Text(text) if !number::looks_numeric(text))
    }

    pub fn number(&self, row: usize, column: usize) -> Result<Option<f64>, Diagnostic> {
        let misread = match self.cell(row, column) {
            Cell::Empty => return Ok(None),
            Cell::Number(value) if value.is_finite() => return Ok(Some(value)),
            Cell::Number(_) => Misread::NotANumber,
            Cell::Spoilt(_) => Misread::Spoilt,
            Cell::Text(text) => match number::read(text, self.mark) {
                Ok(value) => return Ok(Some(value)),
                Err(misread) => misread,
            },
        };
        Err(misread.diagnostic(&self.text(row, column)).at(&self.place(row, column)))
    }

    pub fn require_number(&self, row: usize, column: usize) -> Result<f64, Diagnostic> {
        self.number(row, column)?.ok_or_else(|| self.missing(row, column))
    }

    pub fn missing(&self, row: usize, column: usize) -> Diagnostic {
        Diagnostic::error(format!("this row has no value for `{}`", self.headers[column]))
            .at(&self.place(row, column))
            .help("fill the cell in, or remove the row")
    }

    /// A number or a formula, written in the table's own locale.
    pub fn formula(&self, row: usize, column: usize) -> Result<Option<Formula>, Diagnostic> {
        match self.cell(row, column) {
            Cell::Text(text) if !number::looks_numeric(text) => {
                Formula::parse(&self.with_decimal_points(row, column)?, self.place(row, column)).map(Some)
            }
            _ => self.number_as_formula(row, column),
        }
    }

    /// A cell's text, with points for the decimal commas in it.
    pub fn with_decimal_points(&self, row: usize, column: usize) -> Result<String, Diagnostic> {
        let text = self.text(row, column);
        number::with_decimal_points(&text, self.mark)
            .map_err(|misread| misread.diagnostic(&text).at(&self.place(row, column)))
    }

    pub fn number_as_formula(&self, row: usize, column: usize) -> Result<Option<Formula>, Diagnostic> {
        Ok(self.number(row, column)?.map(|value| Formula::number(value, self.place(row, column))))
    }

    pub fn require_rows(&self) -> Result<(), Diagnostic> {
        if self.body.is_empty() {
            let error = Diagnostic::error(format!("the table {} has a header but no rows", self.name));
            return Err(error.at(&self.header_place(0)).help("add rows beneath the header"));
        }
        Ok(())
    }

    /// For tables in which each row is a person or a draw. A lone word beneath an identifier could
    /// be a record that lost its values, so it cannot be passed over as a heading.
    pub fn require_records(&self) -> Result<(), Diagnostic> {
        self.require_rows()?;
        let could_be_record = |&&row: &&usize| {
            let column = self.grid.width(row) - 1;
            let is_short = !self.grid.cell(row, column).to_text().contains(' ');
            is_short && !self.looks_numeric(0, column)
        };
        self.headings.iter().find(could_be_record).map_or(Ok(()), |&row| {
            let error = Diagnostic::error("this row has one cell only, so it may be a heading or a record with gaps");
            Err(error.at(&self.grid_place(row, self.grid.width(row) - 1)).help("fill the row in, or remove it"))
        })
    }

    /// The rows that were passed over as headings: each one's text and place.
    pub fn headings(&self) -> impl Iterator<Item = (String, Place)> {
        self.headings.iter().map(|&row| {
            (self.grid.cell(row, self.grid.width(row) - 1).to_text(), self.grid_place(row, self.grid.width(row) - 1))
        })
    }

    /// Makes rows of the headings whose text in `column` is `wanted`.
    pub fn keep_headings(&mut self, column: usize, wanted: impl Fn(&str) -> bool) {
        self.body.extend(self.headings.extract_if(.., |&mut row| wanted(&self.grid.cell(row, column).to_text())));
        self.body.sort_unstable();
    }

    /// Whether a column holds words only, as one of labels or remarks does.
    pub fn is_words(&self, column: usize) -> bool {
        (0..self.len()).any(|row| !self.looks_numeric(row, column))
            && (0..self.len()).all(|row| self.cell(row, column) == Cell::Empty || !self.looks_numeric(row, column))
    }

    /// Whether a cell and the next could be one number that its thousands comma split.
    pub fn could_be_split(&self, row: usize, column: usize) -> bool {
        let joined = format!("{},{}", self.text(row, column), self.text(row, column + 1));
        self.grid.delimiter == Some(',')
            && !self.text(row, column).contains('.')
            && number::read(&joined, DecimalMark::Point).is_ok_and(|value| value.abs() >= 1000.0)
    }

    /// The refusal of a percentage that could be a change of `base`: one with a plus sign, or beside a large value.
    pub fn relative_percentage(&self, row: usize, column: usize, base: f64) -> Option<Diagnostic> {
        let text = self.text(row, column);
        (text.ends_with('%') && (text.starts_with('+') || base.abs() > 1.0)).then(|| {
            Diagnostic::error("this percentage is ambiguous: it may be a number, or a part of the base case")
                .at(&self.place(row, column))
                .help("write the amount itself, such as 200 for 20% of 1000")
        })
    }

    pub fn place(&self, row: usize, column: usize) -> Place {
        self.grid_place(self.body[row], column)
    }

    pub fn header_place(&self, column: usize) -> Place {
        self.grid_place(self.header_row, column)
    }

    /// Writes the row out again, since a workbook has no lines to point at.
    fn grid_place(&self, row: usize, column: usize) -> Place {
        const NEIGHBOURS: usize = 8;
        let separator = self.grid.delimiter.filter(|&c| c != '\t').map_or(" | ".to_owned(), String::from);
        let (mut line, mut range) = (String::new(), 0..0);
        for at in column.saturating_sub(NEIGHBOURS)..self.grid.width(row).clamp(column + 1, column + NEIGHBOURS) {
            let text = self.grid.cell(row, at).to_text().replace('\n', " ");
            let quote = if text.contains(&separator) { "\"" } else { "" };
            if at == column {
                range = line.len()..line.len() + text.len() + 2 * quote.len();
            }
            line.extend([quote, &text, quote, &separator]);
        }
        line.truncate(line.len() - separator.len());
        Place { range, cell: Some((self.grid.rows[row].0, column as u32)), ..Place::whole(&self.name, line) }
    }
}
