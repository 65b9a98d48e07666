//! `[tables.NAME]`.

use super::Reader;
use super::document::Item;
use crate::diagnostic::{Diagnostic, Place};
use crate::graph::{Beyond, Lookup};
use crate::table::{Cell, Table};
use std::sync::Arc;

/// A table's keys (name, whether text) and its rows: the keys' values, then the value.
struct Rows {
    keys: Vec<(String, bool)>,
    values: Vec<Vec<f64>>,
    /// Where the last band of a lone number key ends: 70 for `65-69`, and never for `110+`.
    end: f64,
}

impl Reader<'_> {
    pub(super) fn read_lookups(&mut self, root: &Item) -> Option<()> {
        let mut whole = true;
        for item in self.entries(root.get("tables")) {
            self.allow_keys(item, &["file", "keys", "value", "rows", "interpolate", "beyond"]);
            let lookup = self.read_lookup(item);
            match self.keep(lookup) {
                Some(lookup) if self.declare(&item.key, "a table", &item.key_place) => {
                    self.spec.tables.push(Arc::new(lookup))
                }
                Some(_) => {}
                None => whole = false,
            }
        }
        whole.then_some(())
    }

    fn read_lookup(&mut self, item: &Item) -> Result<Lookup, Diagnostic> {
        let (columns, rows) = match (item.get("rows"), item.get("file")) {
            (Some(given), None) => {
                let (rows, items) = (self.inline_rows(given, item.get("keys"))?, given.items()?);
                (sorted_columns(&rows, |row| items[row].place.clone())?, rows)
            }
            (None, Some(file)) => {
                let keys = item.require("keys", "[\"age\"]")?;
                let mut names = keys.as_text().map_or_else(|| keys.texts(), |only| Ok(vec![only]))?;
                if names.is_empty() {
                    return Err(keys.error("a table needs a key").help("name a column, such as [\"age\"]"));
                }
                names.push(item.require("value", "\"rate\"")?.text()?);
                let table = self.files.table(file.text()?, &file.place, &names)?;
                let columns: Vec<usize> =
                    names.iter().map(|name| table.require_column(&[name])).collect::<Result<_, _>>()?;
                let rows = self.file_rows(&table, &columns)?;
                (sorted_columns(&rows, |row| table.place(row, columns[0]))?, rows)
            }
            _ => {
                let help = "give `rows = [[55, 0.0067], [65, 0.0193]]`, or `file`, `keys` and `value`";
                return Err(item
                    .key_error(format!("the table `{}` needs either `rows` or `file`", item.key))
                    .help(help));
            }
        };
        let interpolate = item.get("interpolate").map_or(Ok(false), Item::boolean)?;
        if interpolate && rows.keys.last().is_some_and(|&(_, is_text)| is_text) {
            return Err(item.key_error("text cannot be interpolated").help("put a number key last"));
        }
        let beyond = match item.get("beyond") {
            Some(given) => [Beyond::Hold, Beyond::Error][given.choice(&["hold", "error"])?],
            None => Beyond::HoldWithWarning,
        };
        Ok(Lookup {
            name: item.key.clone(),
            place: item.key_place.clone(),
            keys: rows.keys,
            interpolate,
            beyond,
            end: rows.end,
            columns,
        })
    }

    fn inline_rows(&mut self, given: &Item, names: Option<&Item>) -> Result<Rows, Diagnostic> {
        let misshapen = |item: &Item| {
            item.error("each row needs the same keys and then a value").help("for example [[55, 0.0067], [65, 0.0193]]")
        };
        let first = given.items()?.first().ok_or_else(|| misshapen(given))?.items()?;
        let names = names.map_or(Ok(vec![]), Item::texts)?;
        let keys: Vec<(String, bool)> = (0..first.len().saturating_sub(1))
            .map(|key| (names.get(key).unwrap_or(&"key").to_string(), first[key].as_text().is_some()))
            .collect();
        let mut values = Vec::new();
        for row in given.items()? {
            let cells = row.items()?;
            if keys.is_empty() || cells.len() != first.len() {
                return Err(misshapen(row));
            }
            let read = |(column, cell): (usize, &Item)| match keys.get(column) {
                Some((_, true)) => Ok(self.code(cell.text()?)),
                _ => cell.number(),
            };
            values.push(cells.iter().enumerate().map(read).collect::<Result<_, _>>()?);
        }
        Ok(Rows { keys, values, end: f64::NEG_INFINITY })
    }

    /// `columns` are those of the keys, then that of the value.
    fn file_rows(&mut self, table: &Table, columns: &[usize]) -> Result<Rows, Diagnostic> {
        table.require_rows()?;
        if let Some((band, place)) = table.headings().find(|(text, _)| band(text).is_some()) {
            return Err(Diagnostic::error(format!("the row for {band} has no value"))
                .at(&place)
                .help("fill it in, or remove the row"));
        }
        let (key_columns, value_column) = (&columns[..columns.len() - 1], columns[columns.len() - 1]);
        // One number makes a number key, so that a typing error in an age is reported as such.
        let is_number = |row, column| match table.cell(row, column) {
            Cell::Empty => false,
            Cell::Text(text) if band(text).is_some() => true,
            _ => table.looks_numeric(row, column),
        };
        let is_text = |column| !(0..table.len()).any(|row| is_number(row, column));
        let keys: Vec<(String, bool)> = key_columns.iter().map(|&c| (table.headers[c].clone(), is_text(c))).collect();
        let (mut values, mut last_end) = (Vec::new(), f64::NEG_INFINITY);
        for row in 0..table.len() {
            let mut cells = Vec::new();
            for (&column, &(_, is_text)) in key_columns.iter().zip(&keys) {
                cells.push(match table.cell(row, column) {
                    Cell::Text(text) if is_text => self.code(text),
                    Cell::Text(text) if let Some((start, end)) = band(text) => {
                        if keys.iter().filter(|(_, is_text)| !is_text).count() == 1 {
                            last_end = last_end.max(end);
                        }
                        start
                    }
                    _ => table.require_number(row, column)?,
                });
            }
            cells.push(table.require_number(row, value_column)?);
            values.push(cells);
        }
        Ok(Rows { keys, values, end: last_end })
    }
}

/// Where an age band such as `65-69`, `110+` or `<1` starts, and where the next would.
fn band(text: &str) -> Option<(f64, f64)> {
    let whole = |text: &str| text.trim().parse::<u32>().ok().filter(|_| !text.trim().starts_with('+')).map(f64::from);
    let text = text.to_lowercase();
    let open = ["+", "and over", "or over", "and older", "or more"].iter().find_map(|end| text.strip_suffix(end));
    if let Some(start) = open.or_else(|| text.strip_prefix(">=")).or_else(|| text.strip_prefix('≥')) {
        return Some((whole(start)?, f64::INFINITY));
    } else if let Some(end) = text.strip_prefix('<').or_else(|| text.strip_prefix("under")) {
        return whole(end).map(|end| (0.0, end));
    }
    let (from, to) = text.split_once(['-', '–', '−']).or_else(|| text.split_once(" to "))?;
    (whole(from)? <= whole(to)?).then_some((whole(from)?, whole(to)? + 1.0))
}

fn sorted_columns(rows: &Rows, place: impl Fn(usize) -> Place) -> Result<Vec<Vec<f64>>, Diagnostic> {
    let keys = |row: usize| &rows.values[row][..rows.keys.len()];
    let mut order: Vec<usize> = (0..rows.values.len()).collect();
    order.sort_by(|&a, &b| keys(a).partial_cmp(keys(b)).unwrap_or(std::cmp::Ordering::Equal));
    if let Some(pair) = order.windows(2).find(|pair| keys(pair[0]) == keys(pair[1])) {
        return Err(Diagnostic::error("this row has the same keys as an earlier one")
            .at(&place(pair[1]))
            .note(format!("the other is at {}", place(pair[0]).describe()))
            .help("remove one, or add the column that tells them apart to `keys`"));
    }
    Ok((0..=rows.keys.len()).map(|column| order.iter().map(|&row| rows.values[row][column]).collect()).collect())
}
