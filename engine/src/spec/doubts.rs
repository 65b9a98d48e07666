//! What a parameter table allows, but its author probably did not mean.
//! `columns` say where each of [`FIELDS`] is.

use super::parameters::{BASE_CASE, DISTRIBUTION, FIELDS, FIRST_REMARK, FORMULA, HIGH, LOW, SE};
use crate::diagnostic::{Diagnostic, nearest, show};
use crate::table::{Table, fold};

/// Other columns are ignored, but losing `distribution` would silently end all uncertainty.
pub fn of_headers(table: &Table, names: usize, columns: &[Option<usize>]) -> Vec<Diagnostic> {
    let ignored = (0..table.headers.len()).filter(|&column| column != names && !columns.contains(&Some(column)));
    let has_no_values = [BASE_CASE, FORMULA, DISTRIBUTION].iter().all(|&field| columns[field].is_none());
    let doubt = |column: usize| {
        let field = (0..FIRST_REMARK).find(|&field| columns[field].is_none() && seems_to_be(table, column, field));
        let field = field.or_else(|| (has_no_values && !table.is_words(column)).then_some(BASE_CASE))?;
        let warning = Diagnostic::warning(format!("the column `{}` is ignored", table.headers[column]));
        Some(warning.at(&table.header_place(column)).help(format!("did you mean `{}`?", FIELDS[field][0])))
    };
    ignored.filter_map(doubt).collect()
}

fn seems_to_be(table: &Table, column: usize, field: usize) -> bool {
    let (header, name) = (fold(&table.headers[column]), FIELDS[field][0]);
    let begins_with = |starts: &[&str]| starts.iter().any(|start| header.starts_with(start));
    let is_misspelt =
        || nearest(&table.headers[column], &[name]).is_some() || (header.len() >= 4 && name.starts_with(&header));
    match field {
        BASE_CASE => is_misspelt() || begins_with(&["mean", "estimate", "base", "val"]),
        FORMULA => is_misspelt(),
        SE => begins_with(&["sd", "std", "standard"]),
        LOW => begins_with(&["low", "min", "lcl"]),
        HIGH => begins_with(&["high", "upper", "max", "ucl"]),
        _ => is_misspelt() || (0..table.len()).any(|row| names_a_distribution(&table.text(row, column))),
    }
}

fn names_a_distribution(text: &str) -> bool {
    let name = fold(text.split('(').next().unwrap_or_default());
    ["beta", "gamma", "normal", "lognormal", "uniform", "triangular", "dirichlet"].contains(&name.as_str())
}

/// Refuses a row that could be misread badly, and warns of one that could be misread at all.
pub fn of_row(table: &Table, row: usize, columns: &[Option<usize>]) -> Option<Diagnostic> {
    let value = columns[BASE_CASE]?;
    if columns[FIRST_REMARK..].contains(&Some(value + 1)) && table.could_be_split(row, value) {
        let error = Diagnostic::error("this cell and the next may be one number that its comma split");
        return Some(error.at(&table.place(row, value)).help("write the number without a thousands separator"));
    }
    let base = table.number(row, value).ok()??;
    let is_percent = table.text(row, value).ends_with('%');
    let doubts = [SE, LOW, HIGH].into_iter().filter_map(|field| {
        let column = columns[field].filter(|&column| table.text(row, column).ends_with('%'))?;
        let amount = table.number(row, column).ok()??;
        let refusal = table.relative_percentage(row, column, if is_percent { 0.0 } else { base });
        refusal.or_else(|| {
            let warning = Diagnostic::warning(format!(
                "this percentage is read as {}, not as a part of the base case",
                show(amount)
            ));
            (!is_percent || (field == SE && amount > base.abs()))
                .then(|| warning.at(&table.place(row, column)).help("write the amount itself, without a percent sign"))
        })
    });
    doubts.min_by_key(|doubt| !doubt.is_error())
}
