//! XLSX, XLS and ODS workbooks.

use super::{Cell, Grid, fold};
use crate::diagnostic::list;
use crate::limits;
use calamine::{Data, Range, Reader};
use std::io::{Cursor, Read};

/// Whether a text is what a spreadsheet shows for a broken cell, in any of its languages.
pub fn is_error_code(text: &str) -> bool {
    let Some(code) = text.strip_prefix('#') else { return false };
    let shouts = !code.contains(|c: char| c.is_lowercase() || c == ' ');
    shouts && (code.ends_with(['!', '?', '#']) || matches!(code, "N/A" | "NV"))
}

pub fn read(bytes: &[u8], sheet: Option<&str>, expected: &[&str]) -> Result<Grid, String> {
    check_unpacked_size(bytes)?;
    crate::without_panic(|| read_sheet(bytes, sheet, expected))
        .unwrap_or_else(|| Err("the workbook is damaged; save it again".into()))
}

/// Unpacks into nothing, since an archive's own figures may be false.
fn check_unpacked_size(bytes: &[u8]) -> Result<(), String> {
    let Ok(mut archive) = zip::ZipArchive::new(Cursor::new(bytes)) else { return Ok(()) };
    let mut allowed = limits::UNPACKED_WORKBOOK_BYTES;
    for index in 0..archive.len() {
        let file = archive.by_index(index).map_err(damaged)?;
        let size = std::io::copy(&mut file.take(allowed + 1), &mut std::io::sink()).map_err(damaged)?;
        allowed = allowed.checked_sub(size).ok_or_else(|| {
            format!(
                "it unpacks to more than {} MB; save the table as CSV or Parquet",
                limits::UNPACKED_WORKBOOK_BYTES >> 20
            )
        })?;
    }
    Ok(())
}

fn damaged(error: impl std::fmt::Display) -> String {
    format!("the workbook is damaged or protected ({error}); save it again without a password")
}

fn read_sheet(bytes: &[u8], sheet: Option<&str>, expected: &[&str]) -> Result<Grid, String> {
    let mut workbook = calamine::open_workbook_auto_from_rs(Cursor::new(bytes)).map_err(damaged)?;
    let names = workbook.sheet_names();
    let mut read = |name: &str| {
        let values = workbook.worksheet_range(name).map_err(damaged)?;
        grid(&values, &workbook.worksheet_formula(name).unwrap_or_default())
    };
    if let Some(sheet) = sheet {
        let name = names.iter().find(|name| name.trim().to_lowercase() == sheet.trim().to_lowercase());
        return read(name.ok_or_else(|| format!("it has no sheet `{sheet}`; choose from {}", list(&names)))?);
    }
    let is_expected = |cell: Cell| expected.iter().any(|name| fold(name) == fold(&cell.to_text()));
    let mut candidates = Vec::new();
    for name in &names {
        let grid = read(name)?;
        if let Some(header) = grid.header_row(expected) {
            let fits = grid.row(header).any(is_expected);
            candidates.retain(|&(_, other_fits, _)| other_fits || !fits);
            if candidates.iter().all(|&(_, other_fits, _)| other_fits == fits) {
                let kept = if candidates.is_empty() { grid } else { Grid::default() };
                candidates.push((name, fits, kept));
            }
        }
    }
    if candidates.len() > 1 {
        let names: Vec<&String> = candidates.iter().map(|&(name, ..)| name).collect();
        return Err(format!("the sheets {} could each be meant; add `#{}` to the file's name", list(&names), names[0]));
    }
    Ok(candidates.pop().map(|(.., grid)| grid).unwrap_or_default())
}

fn grid(values: &Range<Data>, formulas: &Range<String>) -> Result<Grid, String> {
    let mut grid = Grid::default();
    let Some((last_row, last_column)) = values.end() else { return Ok(grid) };
    let last_column = formulas.end().map_or(last_column, |end| end.1.max(last_column));
    for row in values.start().map_or(0, |start| start.0)..=last_row {
        let cells = (0..=last_column).map(|column| {
            let has_formula = formulas.get_value((row, column)).is_some_and(|formula| !formula.is_empty());
            match values.get_value((row, column)).unwrap_or(&Data::Empty) {
                Data::Empty if has_formula => Cell::Spoilt("a formula that was never calculated"),
                Data::Empty => Cell::Empty,
                &Data::Int(value) => Cell::Number(value as f64),
                &Data::Float(value) => Cell::Number(value),
                &Data::Bool(value) => Cell::Number(f64::from(u8::from(value))),
                Data::String(text) => Cell::Text(text),
                Data::DateTime(_) | Data::DateTimeIso(_) | Data::DurationIso(_) => Cell::Spoilt("a date"),
                Data::Error(error) => Cell::Spoilt(error_code(error)),
            }
        });
        grid.push_row(row, cells)?;
    }
    Ok(grid)
}

fn error_code(error: &calamine::CellErrorType) -> &'static str {
    use calamine::CellErrorType as Code;
    match error {
        Code::Div0 => "#DIV/0!",
        Code::NA => "#N/A",
        Code::Name => "#NAME?",
        Code::Num => "#NUM!",
        Code::Ref => "#REF!",
        _ => "#VALUE!",
    }
}
