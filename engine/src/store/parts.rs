//! Tables that are written in parts. A part's name holds its range and a checksum of its bytes.

use super::{Folder, Sheet, parquet};
use crate::diagnostic::{Diagnostic, Error};
use std::io::Write;
use std::ops::Range;
use std::path::PathBuf;
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

/// The first five are by draw, the others by person.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Table {
    Parameters,
    SubgroupOutcomes,
    Noise,
    Skipped,
    Outcomes,
    Individuals,
    Events,
}

impl Table {
    pub const ALL: [Self; 7] = [
        Self::Parameters,
        Self::SubgroupOutcomes,
        Self::Noise,
        Self::Skipped,
        Self::Outcomes,
        Self::Individuals,
        Self::Events,
    ];

    pub fn name(self) -> &'static str {
        ["parameters", "subgroup_outcomes", "noise", "skipped", "outcomes", "individuals", "events"][self as usize]
    }
}

#[derive(Clone, Debug)]
pub struct PartFile {
    pub range: Range<u64>,
    checksum: u64,
    path: PathBuf,
}

fn part_name(table: Table, range: &Range<u64>, checksum: u64) -> String {
    format!("{}/part-{:012}-{:012}-{checksum:016x}.parquet", table.name(), range.start, range.end)
}

impl PartFile {
    fn parse(path: PathBuf) -> Option<Self> {
        let name = path.file_name()?.to_str()?.strip_prefix("part-")?.strip_suffix(".parquet")?;
        let [start, end, checksum] = name.split('-').collect::<Vec<_>>()[..] else { return None };
        let (range, checksum) = (start.parse().ok()?..end.parse().ok()?, u64::from_str_radix(checksum, 16).ok()?);
        (name.len() == 42 && range.start < range.end).then_some(Self { range, checksum, path })
    }

    fn damaged(&self, cause: &str) -> Error {
        Diagnostic::error(format!("{} is damaged: {cause}", self.path.display()))
            .help("`qalyx run … --resume` makes it again")
            .into()
    }

    fn bytes(&self) -> Result<Vec<u8>, Error> {
        let bytes = std::fs::read(&self.path).map_err(Error::io("read", &self.path))?;
        if xxh3_64(&bytes) == self.checksum {
            Ok(bytes)
        } else {
            Err(self.damaged("its bytes are not those that were written"))
        }
    }

    pub fn is_sound(&self) -> bool {
        self.bytes().is_ok()
    }

    /// The `draw` column, and the named ones.
    pub fn read(&self, names: &[&str]) -> Result<(Vec<i64>, Vec<Vec<f64>>), Error> {
        parquet::read_columns(&self.bytes()?, names).map_err(|cause| self.damaged(&cause))
    }

    pub fn remove(&self) -> Result<(), Error> {
        match std::fs::remove_file(&self.path) {
            Err(error) if error.kind() != std::io::ErrorKind::NotFound => Err(Error::io("remove", &self.path)(error)),
            _ => Ok(()),
        }
    }
}

struct Summed<'a> {
    inner: &'a mut dyn Write,
    hasher: Xxh3,
}

impl Write for Summed<'_> {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.hasher.update(bytes);
        self.inner.write_all(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        self.inner.flush()
    }
}

impl Folder {
    /// In order of their ranges.
    pub fn parts(&self, table: Table) -> Vec<PartFile> {
        let entries = std::fs::read_dir(self.path.join(table.name())).into_iter().flatten().flatten();
        let mut parts: Vec<PartFile> = entries.filter_map(|entry| PartFile::parse(entry.path())).collect();
        parts.sort_by_key(|part| (part.range.start, part.range.end));
        parts
    }

    pub fn write_part(&self, table: Table, range: &Range<u64>, sheet: &Sheet) -> Result<(), Error> {
        self.write_whole(table.name(), |file| {
            let mut summed = Summed { inner: file, hasher: Xxh3::new() };
            parquet::write(sheet, &mut summed)?;
            Ok(part_name(table, range, summed.hasher.digest()))
        })
    }

    /// Adds another folder's part.
    pub fn adopt(&self, table: Table, part: &PartFile) -> Result<(), Error> {
        let bytes = part.bytes()?;
        self.write_whole(table.name(), |file| {
            file.write_all(&bytes).map(|()| part_name(table, &part.range, part.checksum))
        })
    }
}
