//! A TOML document whose keys and values remember where they stand.

use crate::diagnostic::{Diagnostic, Place};
use crate::formula::Formula;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

#[derive(Debug)]
enum Value {
    Text(String),
    Integer(i128),
    Float(f64),
    Boolean(bool),
    Array(Vec<Item>),
    Table(Vec<Item>),
    Other,
}

/// A value with its key. Items of an array carry the array's key.
#[derive(Debug)]
pub struct Item {
    pub key: String,
    pub key_place: Place,
    pub place: Place,
    value: Value,
}

impl Item {
    pub fn parse(file: Place) -> Result<Self, Diagnostic> {
        let root = DeTable::parse(file.text()).map_err(|error| {
            let place = file.at(error.span().unwrap_or(0..0));
            let help = if error.message().contains("duplicate") {
                "give each key once"
            } else if place.text().contains(['“', '”', '‘', '’']) {
                "replace curly quotes with straight ones"
            } else {
                "formulas, text and names with spaces go in \"double quotes\"; numbers have a decimal point"
            };
            Diagnostic::error(format!("this is not valid TOML: {}", error.message())).at(&place).help(help)
        })?;
        let start = file.at(0..0);
        Ok(Self {
            key: String::new(),
            value: Self::table(root.get_ref(), &file),
            key_place: start.clone(),
            place: start,
        })
    }

    fn table(table: &DeTable, file: &Place) -> Value {
        let mut entries: Vec<Self> =
            table.iter().map(|(key, value)| Self::new(key.get_ref(), &file.at(key.span()), value)).collect();
        entries.sort_by_key(|entry| entry.key_place.range.start);
        Value::Table(entries)
    }

    fn new(key: &str, key_place: &Place, item: &Spanned<DeValue>) -> Self {
        let value = match item.get_ref() {
            DeValue::String(text) => Value::Text(text.to_string()),
            DeValue::Integer(n) => i128::from_str_radix(n.as_str(), n.radix()).map_or(Value::Other, Value::Integer),
            DeValue::Float(x) => x.as_str().parse().map_or(Value::Other, Value::Float),
            DeValue::Boolean(flag) => Value::Boolean(*flag),
            DeValue::Array(items) => Value::Array(items.iter().map(|item| Self::new(key, key_place, item)).collect()),
            DeValue::Table(table) => Self::table(table, key_place),
            DeValue::Datetime(_) => Value::Other,
        };
        Self { key: key.to_owned(), key_place: key_place.clone(), place: key_place.at(item.span()), value }
    }

    pub fn error(&self, message: impl Into<String>) -> Diagnostic {
        Diagnostic::error(message).at(&self.place)
    }

    pub fn key_error(&self, message: impl Into<String>) -> Diagnostic {
        Diagnostic::error(message).at(&self.key_place)
    }

    fn expected(&self, what: &str, example: &str) -> Diagnostic {
        self.error(format!("`{}` needs {what} here", self.key)).help(format!("for example {example}"))
    }

    pub fn get(&self, key: &str) -> Option<&Self> {
        self.entries().ok()?.iter().find(|entry| entry.key == key)
    }

    pub fn require(&self, key: &str, example: &str) -> Result<&Self, Diagnostic> {
        self.get(key).ok_or_else(|| {
            self.key_error(format!("`{}` has no `{key}`", self.key))
                .help(format!("add one, such as `{key} = {example}`"))
        })
    }

    pub fn is_table(&self) -> bool {
        matches!(self.value, Value::Table(_))
    }

    pub fn as_text(&self) -> Option<&str> {
        if let Value::Text(text) = &self.value { Some(text) } else { None }
    }

    pub fn entries(&self) -> Result<&[Self], Diagnostic> {
        match &self.value {
            Value::Table(entries) => Ok(entries),
            _ => Err(self.expected("a table", "`{ key = 1 }`, or a [section] with one pair of brackets")),
        }
    }

    pub fn items(&self) -> Result<&[Self], Diagnostic> {
        match &self.value {
            Value::Array(items) => Ok(items),
            _ => Err(self.expected("a list", "`[\"a\", \"b\"]`, or a [[section]] with two pairs of brackets")),
        }
    }

    pub fn text(&self) -> Result<&str, Diagnostic> {
        self.as_text().ok_or_else(|| self.expected("text", "\"a name in quotes\""))
    }

    pub fn texts(&self) -> Result<Vec<&str>, Diagnostic> {
        self.items()?.iter().map(Self::text).collect()
    }

    pub fn boolean(&self) -> Result<bool, Diagnostic> {
        match self.value {
            Value::Boolean(flag) => Ok(flag),
            _ => Err(self.expected("true or false", "true, without quotes")),
        }
    }

    pub fn number(&self) -> Result<f64, Diagnostic> {
        match self.value {
            Value::Integer(value) => Ok(value as f64),
            Value::Float(value) if value.is_finite() => Ok(value),
            _ => Err(self.expected("a finite number", "0.5, without quotes")),
        }
    }

    pub fn numbers(&self) -> Result<Vec<f64>, Diagnostic> {
        self.items()?.iter().map(Self::number).collect()
    }

    pub fn whole_number(&self) -> Result<u64, Diagnostic> {
        let whole = match self.value {
            Value::Integer(value) => u64::try_from(value).ok(),
            Value::Float(value) if value.fract() == 0.0 && (0.0..9e15).contains(&value) => Some(value as u64),
            _ => None,
        };
        whole.ok_or_else(|| self.expected("a whole number that is not negative", "1000"))
    }

    /// The position of the text among `choices`.
    pub fn choice(&self, choices: &[&str]) -> Result<usize, Diagnostic> {
        let text = self.text()?;
        let unknown = || self.error(format!("`{}` cannot be \"{text}\"", self.key)).suggest(text, choices);
        choices.iter().position(|&choice| choice == text).ok_or_else(unknown)
    }

    pub fn formula(&self) -> Result<Formula, Diagnostic> {
        match (&self.value, self.number()) {
            (Value::Text(text), _) => Formula::parse(text, self.place.clone()),
            (_, Ok(value)) => Ok(Formula::number(value, self.place.clone())),
            _ => Err(self.expected("a finite number or a formula", "0.5 or \"2 * rate\"")),
        }
    }
}
