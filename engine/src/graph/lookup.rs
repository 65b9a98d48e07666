//! Lookup tables: life tables, price indices, Kaplan-Meier curves.

use crate::diagnostic::{Diagnostic, Place, show};

/// A key this close to a row's, relatively, has only been rounded away from it.
const ROUNDING: f64 = 1e-14;

/// What a key past the last row gives.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Beyond {
    Hold,
    HoldWithWarning,
    Error,
}

#[derive(Debug)]
pub struct Lookup {
    pub name: String,
    pub place: Place,
    /// Each key's name, and whether it is text (held as the text's code).
    pub keys: Vec<(String, bool)>,
    pub interpolate: bool,
    pub beyond: Beyond,
    /// A key below this lies in the last row's band, not past it.
    pub end: f64,
    /// One sorted column for each key, then the values.
    pub columns: Vec<Vec<f64>>,
}

enum Miss {
    Invalid,
    NoSuchText,
    Below(f64),
    Past(f64),
}

impl Lookup {
    /// The value, or 1 or 0 for whether a key lies past the last row. NaN if there is no value.
    pub fn ask(&self, key: impl Fn(usize) -> f64, if_beyond: bool) -> f64 {
        match self.find(key) {
            Ok((_, beyond)) if if_beyond => f64::from(u8::from(beyond)),
            Ok((value, _)) => value,
            Err(_) if if_beyond => 0.0,
            Err(_) => f64::NAN,
        }
    }

    /// Why these keys have no value. `text` turns a code back into its text.
    pub fn explain(&self, keys: &[f64], text: impl Fn(f64) -> String) -> Option<String> {
        let (column, miss) = self.find(|key| keys[key]).err()?;
        let (table, key, asked) = (&self.name, &self.keys[column].0, keys[column]);
        Some(match miss {
            Miss::Invalid => return None,
            Miss::NoSuchText => format!("the table `{table}` has no row where {key} is '{}'", text(asked)),
            Miss::Below(first) => {
                format!("the table `{table}` starts at {key} {}, but {} is asked for", show(first), show(asked))
            }
            Miss::Past(last) => format!(
                "the table `{table}` ends at {key} {}, but {} is asked for; add rows, or set `beyond = \"hold\"`",
                show(last),
                show(asked)
            ),
        })
    }

    pub fn held_warning(&self) -> Diagnostic {
        Diagnostic::warning(format!("the table `{}` is read past its last row, whose value is held", self.name))
            .at(&self.place)
            .help("add rows, or say `beyond = \"hold\"` if that is meant")
    }

    fn find(&self, key: impl Fn(usize) -> f64) -> Result<(f64, bool), (usize, Miss)> {
        let values = &self.columns[self.keys.len()];
        let (mut rows, mut beyond) = (0..values.len(), false);
        for (column, &(_, is_text)) in self.keys.iter().enumerate() {
            let (keys, asked) = (&self.columns[column][rows.clone()], key(column));
            let end = keys.partition_point(|&key| key - ROUNDING * key.abs() <= asked);
            let last = keys[keys.len() - 1];
            let is_past = asked > last + ROUNDING * last.abs() && asked >= self.end;
            if asked.is_nan() {
                return Err((column, Miss::Invalid));
            } else if is_text && (end == 0 || keys[end - 1] != asked) {
                return Err((column, Miss::NoSuchText));
            } else if end == 0 {
                return Err((column, Miss::Below(keys[0])));
            } else if is_past && self.beyond == Beyond::Error {
                return Err((column, Miss::Past(last)));
            }
            beyond |= is_past;
            if column + 1 == self.keys.len() {
                let row = rows.start + end - 1;
                if !self.interpolate || end == keys.len() {
                    return Ok((values[row], beyond));
                }
                let along = (asked - keys[end - 1]).max(0.0) / (keys[end] - keys[end - 1]);
                return Ok((values[row] + along * (values[row + 1] - values[row]), beyond));
            }
            rows = rows.start + keys.partition_point(|&key| key < keys[end - 1])..rows.start + end;
        }
        Ok((values[rows.start], beyond))
    }
}
