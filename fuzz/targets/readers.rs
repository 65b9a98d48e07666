//! Gives the same bytes to the readers of formulas, tables and model files.
//!
//! The readers are private to the engine, so their sources are compiled in here, without polars.

#![no_main]
#![allow(dead_code, unused_imports)]

#[path = "../../engine/src/analysis/question.rs"]
mod analysis;
#[path = "../../engine/src/diagnostic.rs"]
mod diagnostic;
#[path = "../../engine/src/formula/mod.rs"]
mod formula;
#[path = "../../engine/src/graph/lookup.rs"]
mod graph;
#[path = "../../engine/src/limits.rs"]
mod limits;
#[path = "../../engine/src/spec/mod.rs"]
mod spec;
#[path = "../../engine/src/table/mod.rs"]
mod table;

mod store {
    pub fn read_grid(_: &[u8]) -> Result<crate::table::Grid, String> {
        Err("Parquet is read by polars".into())
    }
}

/// Workbooks are read by another crate, which is not fuzzed here.
fn without_panic<T>(_: impl FnOnce() -> T) -> Option<T> {
    None
}

fn read_table(bytes: &[u8]) -> Result<(), diagnostic::Diagnostic> {
    let table = table::Table::read("table", None, bytes, &["param", "value"])?;
    for row in 0..table.len().min(20) {
        for column in 0..table.headers.len().min(10) {
            let errors = [table.require_number(row, column).err(), table.formula(row, column).err()];
            errors.iter().flatten().for_each(|error| drop(error.render(false)));
        }
    }
    table.named_columns()?;
    table.require_records()
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let text = String::from_utf8_lossy(bytes);
    let errors =
        [formula::Formula::parse(&text, diagnostic::Place::whole("formula", &*text)).err(), read_table(bytes).err()];
    errors.iter().flatten().for_each(|error| drop(error.render(false)));

    let folder = std::env::temp_dir().join(format!("qalyx-fuzz-{}", std::process::id()));
    std::fs::create_dir_all(&folder).and_then(|()| std::fs::write(folder.join("model.toml"), bytes)).unwrap();
    let mut diagnostics = diagnostic::Diagnostics::default();
    spec::Spec::read(&mut spec::files::Files::new(&folder), &spec::Overrides::default(), &mut diagnostics);
    drop(diagnostics.into_error().to_string());
});
