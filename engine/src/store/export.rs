//! Tables for spreadsheets. Numbers stay numbers, and text can never become a formula.

use super::{Column, Sheet};
use crate::diagnostic::{Diagnostic, Error};
use crate::table::{Cell, Table};
use rust_xlsxwriter::{Format, Workbook, XlsxError};
use std::io::Write;

/// Beneath the header of a worksheet.
const MOST_ROWS: usize = 1_048_575;
const LONGEST_TEXT: usize = 32_767;

enum Entry<'a> {
    Empty,
    Number(f64),
    Flag(bool),
    Text(&'a str),
}

fn entry<'a>(column: &'a Column, row: usize) -> Entry<'a> {
    match column {
        Column::Numbers(values) if values[row].is_nan() => Entry::Empty,
        Column::Numbers(values) => Entry::Number(values[row]),
        Column::Integers(values) => Entry::Number(values[row] as f64),
        Column::Flags(values) => Entry::Flag(values[row]),
        Column::Labels { names, codes } => {
            names.get(codes[row] as usize).map_or(Entry::Empty, |name| Entry::Text(name))
        }
    }
}

/// A spreadsheet would run text that starts like a formula, so an apostrophe goes before it.
fn inert(text: &str) -> String {
    let starts_formula = text.starts_with(['\t', '\r', '\n'])
        || text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    if starts_formula { format!("'{text}") } else { text.to_owned() }
}

pub fn write_csv(sheet: &Sheet, output: &mut dyn Write) -> std::io::Result<()> {
    let mut is_ascii = sheet.columns.iter().all(|(name, _)| name.is_ascii());
    is_ascii &= sheet.columns.iter().all(
        |(_, column)| !matches!(column, Column::Labels { names, .. } if names.iter().any(|name| !name.is_ascii())),
    );
    if !is_ascii {
        // Without the mark, Excel reads the file in a legacy code page.
        output.write_all("\u{feff}".as_bytes())?;
    }
    // Quotes keep text in one cell also where a spreadsheet splits at semicolons.
    let mut writer = csv::WriterBuilder::new().quote_style(csv::QuoteStyle::Never).from_writer(output);
    let quoted = |text: &str| match inert(text) {
        text if text.contains([',', ';', '"', '\t', '\r', '\n']) => format!("\"{}\"", text.replace('"', "\"\"")),
        text => text,
    };
    writer.write_record(sheet.columns.iter().map(|(name, _)| quoted(name)))?;
    for row in 0..sheet.rows() {
        writer.write_record(sheet.columns.iter().map(|(_, column)| match entry(column, row) {
            Entry::Empty => String::new(),
            Entry::Number(value) => value.to_string(),
            Entry::Flag(flag) => flag.to_string(),
            Entry::Text(text) => quoted(text),
        }))?;
    }
    writer.flush()
}

fn fitting(text: &str) -> &str {
    &text[..text.floor_char_boundary(LONGEST_TEXT)]
}

/// A worksheet for each table; a long table goes on over several.
pub fn workbook(tables: &[(&str, Sheet)]) -> Result<Vec<u8>, XlsxError> {
    let (mut workbook, bold) = (Workbook::new(), Format::new().set_bold());
    for (name, sheet) in tables {
        for first in (0..sheet.rows().max(1)).step_by(MOST_ROWS) {
            let worksheet = workbook.add_worksheet();
            worksheet
                .set_name(if first == 0 { name.to_string() } else { format!("{name} {}", first / MOST_ROWS + 1) })?
                .set_freeze_panes(1, 0)?;
            for (index, (header, column)) in (0..).zip(&sheet.columns) {
                worksheet.write_string_with_format(0, index, fitting(header), &bold)?;
                for (line, row) in (1..).zip(first..sheet.rows().min(first + MOST_ROWS)) {
                    match entry(column, row) {
                        Entry::Empty => worksheet.clear_cell(line, index),
                        Entry::Number(value) => worksheet.write_number(line, index, value)?,
                        Entry::Flag(flag) => worksheet.write_boolean(line, index, flag)?,
                        Entry::Text(text) => worksheet.write_string(line, index, fitting(text))?,
                    };
                }
            }
            worksheet.autofit();
        }
    }
    workbook.save_to_buffer()
}

/// The bytes of an XLSX workbook with the cells of a CSV table.
///
/// # Errors
/// [`Error::Input`] if the table cannot be read.
pub fn table_as_workbook(csv: &[u8]) -> Result<Vec<u8>, Error> {
    let table = Table::read("the table", None, csv, &[])?;
    let write = || {
        let mut workbook = Workbook::new();
        let worksheet = workbook.add_worksheet();
        for (column, header) in table.headers.iter().enumerate() {
            worksheet.write_string_with_format(0, column as u16, header, &Format::new().set_bold())?;
            for row in (0..table.len()).filter(|&row| table.cell(row, column) != Cell::Empty) {
                match table.number(row, column) {
                    Ok(Some(value)) => worksheet.write_number(row as u32 + 1, column as u16, value)?,
                    _ => worksheet.write_string(row as u32 + 1, column as u16, table.text(row, column))?,
                };
            }
        }
        worksheet.set_freeze_panes(1, 1)?.autofit();
        workbook.save_to_buffer()
    };
    write()
        .map_err(|error: XlsxError| Diagnostic::error(format!("the table does not fit in a workbook: {error}")).into())
}
