//! A folder in which to run the program, and ways to read what it gives.

use polars::prelude::{AnyValue, ParquetReader, SerReader};
use serde_json::Value;
use std::path::{Path, PathBuf};
use std::process::Command;

pub const QALYX: &str = env!("CARGO_BIN_EXE_qalyx");

pub fn repository(path: &str) -> String {
    format!("{}/../{path}", env!("CARGO_MANIFEST_DIR"))
}

/// The names in a folder, in order.
pub fn names_in(folder: impl AsRef<Path>) -> Vec<String> {
    let entries = std::fs::read_dir(folder).into_iter().flatten();
    let mut names: Vec<String> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

pub fn examples() -> Vec<String> {
    names_in(repository("configs")).into_iter().filter(|name| !name.contains('.')).collect()
}

/// Whether a program is installed. If not, the test says so past the capturing of its output.
pub fn is_installed(program: &str) -> bool {
    let found = std::env::split_paths(&std::env::var_os("PATH").unwrap()).any(|folder| folder.join(program).is_file());
    if !found {
        assert!(std::env::var_os("QALYX_TEST_EVERYTHING").is_none(), "{program} is not installed");
        std::io::Write::write_all(
            &mut std::io::stderr(),
            format!("a test was skipped: {program} is not installed\n").as_bytes(),
        )
        .unwrap();
    }
    found
}

/// Splits at spaces outside double quotes.
pub fn words(line: &str) -> Vec<String> {
    let hidden: String = line
        .split('"')
        .enumerate()
        .map(|(index, piece)| if index % 2 == 1 { piece.replace(' ', "\0") } else { piece.into() })
        .collect();
    hidden.split_whitespace().map(|word| word.replace('\0', " ")).collect()
}

pub struct Sandbox(tempfile::TempDir);

#[derive(Debug)]
pub struct Ran {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        Self {
            status: output.status.code(),
            stdout: String::from_utf8_lossy(&output.stdout).into(),
            stderr: String::from_utf8_lossy(&output.stderr).into(),
        }
    }

    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        self
    }

    #[track_caller]
    pub fn says(self, texts: &[&str]) -> Self {
        let all = format!("{}{}", self.stdout, self.stderr);
        texts.iter().for_each(|text| assert!(all.contains(text), "no {text:?} in:\n{all}"));
        self
    }

    #[track_caller]
    pub fn refused(self, texts: &[&str]) -> Self {
        assert_eq!(self.status, Some(2), "{}{}", self.stdout, self.stderr);
        self.says(texts)
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.ok().stdout).unwrap()
    }
}

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// With a `model.toml`, so that the model is `.`.
    pub fn with(model: &str) -> Self {
        let sandbox = Self::new();
        sandbox.write("model.toml", model);
        sandbox
    }

    /// With a copy of a model's folder in the repository.
    pub fn copy_of(folder: &str) -> Self {
        let sandbox = Self::new();
        names_in(repository(folder))
            .iter()
            .for_each(|name| sandbox.write(name, std::fs::read(repository(&format!("{folder}/{name}"))).unwrap()));
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn edit(&self, name: &str, from: &str, to: &str) {
        assert!(self.read(name).contains(from), "{name} has no {from}");
        self.write(name, self.read(name).replace(from, to));
    }

    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(QALYX);
        command.args(words(line)).current_dir(self.path(""));
        command
    }

    pub fn qalyx(&self, line: &str) -> Ran {
        Ran::of(&mut self.command(line))
    }

    /// Runs the model into `out`, without a report, and gives its JSON.
    #[track_caller]
    pub fn run(&self, options: &str) -> Value {
        self.try_run(options).json()
    }

    pub fn try_run(&self, options: &str) -> Ran {
        self.qalyx(&format!("run . --out out --force --no-report --json {options}"))
    }

    /// A Parquet file, or a folder of parts, as polars reads it.
    pub fn table(&self, name: &str) -> Table {
        let path = self.path(name);
        let files =
            if path.is_dir() { names_in(&path).iter().map(|part| path.join(part)).collect() } else { vec![path] };
        let mut table = Table::default();
        for file in files {
            let mut frame = ParquetReader::new(std::fs::File::open(file).unwrap()).finish().unwrap();
            frame.rechunk_mut();
            table.names = frame.get_column_names().iter().map(|name| name.to_string()).collect();
            table.columns.resize(table.names.len(), vec![]);
            for (cells, column) in table.columns.iter_mut().zip(frame.columns()) {
                cells.extend(column.as_materialized_series().iter().map(|value| match value {
                    AnyValue::Null => Value::Null,
                    AnyValue::Boolean(flag) => flag.into(),
                    AnyValue::Int64(number) => number.into(),
                    AnyValue::Float64(number) => serde_json::Number::from_f64(number).expect("a finite number").into(),
                    other => other.get_str().unwrap().into(),
                }));
            }
        }
        table
    }
}

#[derive(Default, PartialEq)]
pub struct Table {
    pub names: Vec<String>,
    columns: Vec<Vec<Value>>,
}

impl Table {
    #[track_caller]
    pub fn column(&self, name: &str) -> &[Value] {
        &self.columns[self.names.iter().position(|own| own == name).expect(name)]
    }

    #[track_caller]
    pub fn numbers(&self, name: &str) -> Vec<f64> {
        self.column(name).iter().map(number).collect()
    }

    pub fn rows(&self) -> usize {
        self.columns.first().map_or(0, Vec::len)
    }

    /// The rows in which a column has a value.
    pub fn only(&self, name: &str, value: impl Into<Value>) -> Self {
        let (keys, value) = (self.column(name), value.into());
        let kept = |cells: &Vec<Value>| {
            cells.iter().zip(keys).filter(|(_, key)| **key == value).map(|(cell, _)| cell.clone()).collect()
        };
        Self { names: self.names.clone(), columns: self.columns.iter().map(kept).collect() }
    }

    pub fn head(&self, rows: usize) -> Self {
        Self { names: self.names.clone(), columns: self.columns.iter().map(|cells| cells[..rows].to_vec()).collect() }
    }
}

#[track_caller]
pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is no number"))
}

/// An outcome of a strategy in the base case.
#[track_caller]
pub fn outcome(json: &Value, strategy: usize, name: &str) -> f64 {
    number(&json["base_case"][strategy]["outcomes"][name])
}

/// One field of each item of a list.
pub fn each(list: &Value, field: &str) -> Vec<Value> {
    list.as_array().unwrap().iter().map(|item| item[field].clone()).collect()
}

#[track_caller]
pub fn assert_near(actual: f64, expected: f64, tolerance: f64) {
    assert!((actual - expected).abs() <= tolerance, "{actual} is not {expected} ± {tolerance}");
}

/// To a relative 1e-9.
#[track_caller]
pub fn assert_close(actual: f64, expected: f64) {
    assert_near(actual, expected, 1e-9 * expected.abs() + 1e-12);
}

pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

pub fn covariance(a: &[f64], b: &[f64]) -> f64 {
    let (mean_a, mean_b) = (mean(a), mean(b));
    a.iter().zip(b).map(|(a, b)| (a - mean_a) * (b - mean_b)).sum::<f64>() / (a.len() - 1) as f64
}

/// A model in which each strategy has a given cost and effect, as formulas of `parameters`.
pub fn decision(parameters: &str, strategies: &[(&str, &str, &str)]) -> String {
    let strategies: String = strategies
        .iter()
        .map(|(name, cost, effect)| format!("{name:?} = {{ spent = {cost:?}, gained = {effect:?} }}\n"))
        .collect();
    format!(
        "[parameters]\n{parameters}\n[define]\nspent = 0\ngained = 0\n[strategies]\n{strategies}[tree]\nall = {{ p = 1 }}\n\
         [outcomes.cost]\nat_start = 'spent'\n[outcomes.qaly]\nat_start = 'gained'\n"
    )
}
