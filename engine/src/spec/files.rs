//! Finds and reads a model's files, and keeps their bytes so that a run can store what it used.

use crate::diagnostic::{Diagnostic, Place};
use crate::limits;
use crate::table::{Table, text};
use indexmap::IndexMap;
use std::collections::HashMap;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub const MODEL_FILE: &str = "model.toml";
/// Beside a stored copy of a model: where the files that lay outside its folder are now.
pub const MOVED_FILES: &str = "moved-files.json";

#[derive(Clone, Debug)]
pub struct Files {
    model: PathBuf,
    model_bytes: Option<Arc<[u8]>>,
    /// By the name that the model gives each.
    tables: IndexMap<String, Arc<[u8]>>,
}

/// A file's bytes, unless it is larger than `limit`.
fn read_bytes(path: &Path, limit: u64) -> Result<Vec<u8>, Diagnostic> {
    let failed = |cause: String| Diagnostic::error(format!("cannot read {}: {cause}", path.display()));
    let too_large = || failed(format!("it is larger than the limit of {} MB", limit >> 20));
    let size = std::fs::metadata(path).map_or(0, |metadata| metadata.len());
    if size > limit {
        return Err(too_large());
    }
    let mut bytes = Vec::with_capacity(size as usize + 1);
    match std::fs::File::open(path).and_then(|file| file.take(limit + 1).read_to_end(&mut bytes)) {
        Ok(length) if length as u64 > limit => Err(too_large()),
        Ok(_) => Ok(bytes),
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => {
            let folder = path.parent().filter(|folder| folder.is_dir()).unwrap_or(Path::new("."));
            let beside = std::fs::read_dir(folder).into_iter().flatten().flatten().take(1000);
            let names: Vec<String> = beside.map(|entry| entry.file_name().to_string_lossy().into_owned()).collect();
            let wanted = path.file_name().unwrap_or_default().to_string_lossy();
            let help = match crate::diagnostic::nearest(&wanted, &names) {
                Some(name) => format!("did you mean `{name}`?"),
                None => "check the name and the folder".to_owned(),
            };
            Err(failed("there is no such file".into()).help(help))
        }
        Err(error) => Err(failed(error.to_string())),
    }
}

/// Splits `inputs.xlsx#Sheet`, unless a file has that whole name.
fn split_sheet<'a>(folder: &Path, name: &'a str) -> (&'a str, Option<&'a str>) {
    let mut splits = name.match_indices('#').map(|(at, _)| (&name[..at], Some(&name[at + 1..])));
    let split = splits.clone().find(|(file, _)| folder.join(file).is_file()).or(splits.next_back());
    split.filter(|_| !folder.join(name).is_file()).unwrap_or((name, None))
}

/// A table named on the command line.
pub fn read_table(path: &Path, expected: &[&str]) -> Result<Table, Diagnostic> {
    let name = path.to_string_lossy();
    let (file, sheet) = split_sheet(Path::new(""), &name);
    let bytes = read_bytes(if sheet.is_some() { Path::new(file) } else { path }, limits::TABLE_BYTES)?;
    Table::read(file, sheet, &bytes, expected)
}

impl Files {
    /// `path` is a model file or its folder.
    pub fn new(path: &Path) -> Self {
        let model = if path.is_dir() { path.join(MODEL_FILE) } else { path.to_owned() };
        Self { model, model_bytes: None, tables: IndexMap::new() }
    }

    fn folder(&self) -> &Path {
        self.model.parent().unwrap_or(Path::new(""))
    }

    /// A name for a model that has none: that of its file, or of the folder of a `model.toml`.
    pub fn default_name(&self) -> String {
        let path = std::path::absolute(&self.model).unwrap_or_else(|_| self.model.clone());
        let name = if path.ends_with(MODEL_FILE) { path.parent().and_then(Path::file_name) } else { path.file_stem() };
        name.map_or("model".into(), |name| name.to_string_lossy().into_owned())
    }

    pub fn model(&mut self) -> Result<Place, Diagnostic> {
        let bytes = match &self.model_bytes {
            Some(bytes) => bytes,
            None => self.model_bytes.insert(read_bytes(&self.model, limits::MODEL_BYTES)?.into()),
        };
        let name = self.model.display().to_string();
        let text = text::decode(bytes).map_err(|cause| Diagnostic::error(format!("cannot read {name}: {cause}")))?;
        Ok(Place::whole(name, text))
    }

    /// The table that a model names at `place`.
    pub fn table(&mut self, name: &str, place: &Place, expected: &[&str]) -> Result<Table, Diagnostic> {
        // Windows users write backslashes, and their models should run anywhere.
        let name = name.replace('\\', "/");
        let (file, sheet) = split_sheet(self.folder(), &name);
        let moved: HashMap<String, String> = std::fs::read(self.folder().join(MOVED_FILES))
            .ok()
            .and_then(|bytes| serde_json::from_slice(&bytes).ok())
            .unwrap_or_default();
        let path = self.folder().join(moved.get(file).map_or(file, String::as_str));
        if !self.tables.contains_key(file) {
            let bytes = read_bytes(&path, limits::TABLE_BYTES).map_err(|error| error.at(place))?;
            self.tables.insert(file.to_owned(), bytes.into());
        }
        Table::read(&path.display().to_string(), sheet, &self.tables[file], expected)
    }

    /// Every file that was read, the model first, by the name that the model gives it.
    pub fn contents(&self) -> impl Iterator<Item = (&str, &[u8])> {
        let model = self.model_bytes.iter().map(|bytes| (MODEL_FILE, &bytes[..]));
        model.chain(self.tables.iter().map(|(name, bytes)| (name.as_str(), &bytes[..])))
    }
}
