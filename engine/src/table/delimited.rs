//! Text with commas, semicolons or tabs between its cells.

use super::{Cell, Grid, fold};

pub fn read(text: &str, expected: &[&str]) -> Result<Grid, String> {
    let (first_line, rest) = text.split_once('\n').unwrap_or((text, ""));
    if let [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', delimiter, ..] = first_line.trim_matches('"').as_bytes()
        && delimiter.is_ascii()
    {
        return split(rest, *delimiter, 1);
    }
    // The last of the best wins, so a single column is split at nothing that a number may hold.
    let head = &text[..text.floor_char_boundary(1 << 16)];
    let delimiter = [b'|', b',', b';', b'\t'].into_iter().max_by_key(|&delimiter| {
        let Ok(grid) = split_records(head, delimiter, 0) else { return (0, 0) };
        let Some(header) = grid.header_row(expected) else { return (0, 0) };
        let names = || grid.row(header).map(Cell::to_text).filter(|name| !super::number::looks_numeric(name));
        let is_expected = |name: &String| expected.iter().any(|known| fold(known) == fold(name));
        let is_numeric_header = names().count() < grid.width(header) && grid.width(header) == 2;
        (names().filter(is_expected).count(), if is_numeric_header { 0 } else { grid.filled(header) })
    });
    split(text, delimiter.unwrap_or(b','), 0)
}

fn split(text: &str, delimiter: u8, first_line: u32) -> Result<Grid, String> {
    // An open quote would silently swallow every row after it.
    let mut open = None;
    let (mut line, mut at_cell_start, mut just_closed) = (first_line + 1, true, false);
    for byte in text.bytes() {
        let closes = byte == b'"' && open.is_some();
        if closes {
            open = None;
        } else if byte == b'"' && (at_cell_start || just_closed) {
            open = Some(line);
        }
        just_closed = closes;
        at_cell_start = open.is_none() && (byte == delimiter || byte == b'\n');
        line += u32::from(byte == b'\n');
    }
    match open {
        Some(line) => Err(format!("a double quote on line {line} is never closed; close or remove it")),
        None => split_records(text, delimiter, first_line),
    }
}

fn split_records(text: &str, delimiter: u8, first_line: u32) -> Result<Grid, String> {
    let mut grid = Grid { delimiter: Some(char::from(delimiter)), ..Grid::default() };
    let mut reader =
        csv::ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes());
    if text.lines().any(|line| line.len() > 1 << 24) {
        return Err("a line is longer than 16 MB".into());
    }
    let mut record = csv::StringRecord::new();
    while reader.read_record(&mut record).map_err(|error| error.to_string())? {
        // The reader's position is before any empty lines that it passed over.
        let (line, byte) = record.position().map_or((1, 0), |at| (at.line(), at.byte() as usize));
        let empty_lines = text.bytes().skip(byte).take_while(|&byte| byte == b'\n').count();
        let line = first_line + line as u32 - 1 + empty_lines as u32;
        if record.as_slice().contains(['(', '"']) {
            grid.push_row(line, rejoin(&record, char::from(delimiter)).iter().map(|cell| Cell::Text(cell)))?;
        } else {
            grid.push_row(line, record.iter().map(Cell::Text))?;
        }
    }
    Ok(grid)
}

/// Mends cells that were split although they are one: an unquoted `beta(2, 98)`, and a quoted cell
/// with a space before its quote.
fn rejoin(record: &csv::StringRecord, delimiter: char) -> Vec<String> {
    const MOST_PIECES: usize = 16;
    let is_open = |text: &str| text.matches('(').count() > text.matches(')').count();
    let starts_call = |text: &str| {
        let before = text.split('(').next().unwrap_or("");
        is_open(text) && (before.ends_with(char::is_alphanumeric) || !before.trim().contains(' '))
    };
    let mut cells = Vec::new();
    let mut at = 0;
    while let Some(first) = record.get(at) {
        let quoted = first.starts_with(' ') && first.trim_start().starts_with('"');
        let unfinished = |text: &str| if quoted { text.matches('"').count() % 2 == 1 } else { is_open(text) };
        let (mut whole, mut end) = (first.to_owned(), at + 1);
        while (quoted || starts_call(first)) && unfinished(&whole) && end < record.len().min(at + MOST_PIECES) {
            whole = format!("{whole}{delimiter}{}", &record[end]);
            end += 1;
        }
        if unfinished(&whole) {
            (whole, end) = (first.to_owned(), at + 1);
        } else if quoted {
            whole = whole.trim().trim_matches('"').to_owned();
        }
        cells.push(whole);
        at = end;
    }
    cells
}
