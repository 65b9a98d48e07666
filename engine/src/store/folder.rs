//! A folder of results: files appear whole or not at all, and only our own are ever replaced.

use super::{MANIFEST, Sheet, Table, parquet};
use crate::diagnostic::{Diagnostic, Error};
use std::collections::HashSet;
use std::fs::{self, File, TryLockError};
use std::hash::BuildHasher;
use std::io::{BufWriter, Write};
use std::path::{Component, Path, PathBuf};
use std::sync::Mutex;

/// Holds locks, unfinished files and the ledger.
pub const BOOKKEEPING: &str = "bookkeeping";
/// Lists every file that Qalyx wrote, apart from parts, whose names mark them.
const LEDGER: &str = "written.txt";
const RESULTS: &str = "results";
const UNFINISHED: &str = "unfinished";

/// Where results go, and in which forms.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Output {
    /// Without one, a new folder under `results/`.
    pub folder: Option<PathBuf>,
    /// Replaces what Qalyx wrote there before.
    pub force: bool,
    /// Leaves out `report.html` and the figures.
    pub no_report: bool,
    /// Writes the tables as CSV too.
    pub csv: bool,
    /// Writes the tables to `results.xlsx` too.
    pub xlsx: bool,
}

/// What else may write to a folder at the same time.
#[derive(Clone, Copy, Debug)]
pub enum Access {
    Sole,
    /// Other shards may: (this shard, how many there are).
    Shard(u32, u32),
    /// Shards may, since this process only adds what is missing.
    Alongside,
}

pub struct Folder {
    pub path: PathBuf,
    /// Starts the names of this process's unfinished files.
    pub tag: String,
    written: Mutex<HashSet<String>>,
    /// The system lets go of these when the process ends, however it does.
    locks: Vec<File>,
}

/// A name that is safe for a file on any system.
fn slug(name: &str) -> String {
    let words: Vec<String> = name
        .split(|c: char| !c.is_ascii_alphanumeric())
        .filter(|word| !word.is_empty())
        .map(str::to_lowercase)
        .collect();
    let slug: String = words.join("-").chars().take(40).collect();
    if slug.is_empty() { "model".into() } else { slug.trim_end_matches('-').to_owned() }
}

fn new_folder(name: &str) -> Result<PathBuf, Error> {
    let parent = Path::new(RESULTS);
    fs::create_dir_all(parent).map_err(Error::io("create", parent))?;
    loop {
        let path = Folder::next_free(name);
        match fs::create_dir(&path) {
            Err(error) if error.kind() == std::io::ErrorKind::AlreadyExists => {}
            result => return result.map_err(Error::io("create", &path)).map(|()| path),
        }
    }
}

impl Folder {
    /// Where the next run without a folder of its own would go.
    pub fn next_free(name: &str) -> PathBuf {
        let mut paths = (1u64..).map(|number| Path::new(RESULTS).join(format!("{}-{number:03}", slug(name))));
        paths.find(|path| path.symlink_metadata().is_err()).unwrap_or_default()
    }

    /// For reading only.
    pub fn at(path: &Path) -> Self {
        Self { path: path.to_owned(), tag: String::new(), written: Mutex::default(), locks: vec![] }
    }

    /// Creates the folder if need be, and locks it. `name` names a new one.
    pub fn open(path: Option<&Path>, name: &str, access: Access) -> Result<Self, Error> {
        let mut folder = Self::at(&path.map_or_else(|| new_folder(name), |path| Ok(path.to_owned()))?);
        if folder.path.is_file() {
            return Err(Diagnostic::error(format!("{} is a file", folder.path.display()))
                .help("give a folder for the results")
                .into());
        }
        let unfinished = folder.bookkeeping(UNFINISHED);
        fs::create_dir_all(&unfinished).map_err(Error::io("create", &unfinished))?;
        folder.lock("run.lock", !matches!(access, Access::Sole), "another process is writing to")?;
        folder.tag = match access {
            Access::Sole => String::new(),
            Access::Shard(shard, shards) => format!("shard-{shard}-of-{shards}."),
            Access::Alongside => "alongside.".into(),
        };
        if let Access::Shard(shard, shards) = access {
            folder.lock(
                &format!("{}lock", folder.tag),
                false,
                &format!("another process is writing shard {shard}/{shards} of"),
            )?;
        }
        for entry in fs::read_dir(&unfinished).map_err(Error::io("read", &unfinished))?.flatten() {
            if entry.file_name().to_string_lossy().starts_with(&folder.tag) {
                // A leftover that stays only wastes space.
                let _ = fs::remove_file(entry.path());
            }
        }
        folder.read_ledger();
        Ok(folder)
    }

    /// A folder for results that are not resumed.
    pub fn fresh(output: &Output, name: &str) -> Result<Self, Error> {
        let folder = Self::open(output.folder.as_deref(), name, Access::Sole)?;
        folder.make_room(output.force, "")?;
        Ok(folder)
    }

    pub fn bookkeeping(&self, name: &str) -> PathBuf {
        self.path.join(BOOKKEEPING).join(name)
    }

    fn lock_file(&self, name: &str) -> Result<File, Error> {
        let path = self.bookkeeping(name);
        File::options()
            .create(true)
            .truncate(false)
            .read(true)
            .write(true)
            .open(&path)
            .map_err(Error::io("write", &path))
    }

    fn lock(&mut self, name: &str, is_shared: bool, refusal: &str) -> Result<(), Error> {
        let file = self.lock_file(name)?;
        // Some network file systems have no locks; files are still written whole there.
        if let Err(TryLockError::WouldBlock) = if is_shared { file.try_lock_shared() } else { file.try_lock() } {
            return Err(Diagnostic::error(format!("{refusal} {}", self.path.display()))
                .help("wait for it to end, or choose another `--out`")
                .into());
        }
        self.locks.push(file);
        Ok(())
    }

    /// Runs `work` while no other process of this folder does.
    pub fn in_turn<T>(&self, work: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
        let file = self.lock_file("setup.lock")?;
        let _ = file.lock();
        self.read_ledger();
        work()
    }

    fn written(&self) -> std::sync::MutexGuard<'_, HashSet<String>> {
        self.written.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
    }

    fn read_ledger(&self) {
        let ledger = fs::read_to_string(self.bookkeeping(LEDGER)).unwrap_or_default();
        let stays_inside = |name: &&str| {
            !name.is_empty() && Path::new(name).components().all(|part| matches!(part, Component::Normal(_)))
        };
        *self.written() = ledger.lines().filter(stays_inside).map(str::to_owned).collect();
    }

    /// Refuses earlier results, or with `force` removes them. `advice` adds a way out.
    pub fn make_room(&self, force: bool, advice: &str) -> Result<(), Error> {
        let has_results = self.holds(|_| true);
        if has_results && !force {
            let help = format!("replace them with `--force`{advice}, or choose another `--out`");
            return Err(Diagnostic::error(format!("{} holds earlier results", self.path.display())).help(help).into());
        }
        if has_results {
            // The manifest goes first, so that a half-removed run is never taken for a whole one.
            self.remove(|name| name == MANIFEST)?;
            for table in Table::ALL {
                self.parts(table).iter().try_for_each(|part| part.remove())?;
                let _ = fs::remove_dir(self.path.join(table.name()));
            }
            self.remove(|_| true)?;
            self.written().clear();
            fs::write(self.bookkeeping(LEDGER), "").map_err(Error::io("write", &self.bookkeeping(LEDGER)))?;
        }
        self.check_free(MANIFEST)
    }

    /// Whether one of our files that `matches` is there.
    pub fn holds(&self, matches: impl Fn(&str) -> bool) -> bool {
        self.written().iter().any(|name| matches(name) && self.path.join(name).exists())
    }

    /// Removes those of our files that `matches`, and the folders that this leaves empty.
    pub fn remove(&self, matches: impl Fn(&str) -> bool) -> Result<(), Error> {
        for name in self.written().iter().filter(|name| matches(name)) {
            let path = self.path.join(name);
            if path.is_file() {
                fs::remove_file(&path).map_err(Error::io("remove", &path))?;
            }
            path.ancestors().skip(1).take(name.matches('/').count()).for_each(|folder| drop(fs::remove_dir(folder)));
        }
        Ok(())
    }

    fn check_free(&self, name: &str) -> Result<(), Error> {
        if self.written().contains(name) || !self.path.join(name).exists() {
            return Ok(());
        }
        let message = format!("{} is in the way, and Qalyx did not write it", self.path.join(name).display());
        Err(Diagnostic::error(message).help("move it, or choose another `--out`").into())
    }

    /// Writes a file under a passing name, and then gives it the one that `write` returns.
    pub(super) fn write_whole(
        &self,
        about: &str,
        write: impl FnOnce(&mut dyn Write) -> std::io::Result<String>,
    ) -> Result<(), Error> {
        let unique = std::collections::hash_map::RandomState::new().hash_one(std::process::id());
        let passing = self.bookkeeping(UNFINISHED).join(format!("{}{unique:016x}", self.tag));
        let attempt = || {
            let mut file = BufWriter::new(File::create(&passing)?);
            let path = self.path.join(write(&mut file)?);
            drop(file.into_inner()?);
            fs::rename(&passing, &path).or_else(|_| {
                fs::create_dir_all(path.parent().unwrap_or(&self.path))?;
                fs::rename(&passing, &path)
            })
        };
        attempt().inspect_err(|_| drop(fs::remove_file(&passing))).map_err(Error::io("write", &self.path.join(about)))
    }

    fn write_with(&self, name: &str, write: impl FnOnce(&mut dyn Write) -> std::io::Result<()>) -> Result<(), Error> {
        self.check_free(name)?;
        if self.written().insert(name.to_owned()) {
            let ledger = self.bookkeeping(LEDGER);
            let append =
                || File::options().create(true).append(true).open(&ledger)?.write_all(format!("\n{name}").as_bytes());
            append().map_err(Error::io("write", &ledger))?;
        }
        self.write_whole(name, |file| write(file).map(|()| name.to_owned()))
    }

    /// `name` is relative to the folder, with `/` between its parts.
    pub fn write(&self, name: &str, bytes: &[u8]) -> Result<(), Error> {
        self.write_with(name, |file| file.write_all(bytes))
    }

    pub fn write_json(&self, name: &str, value: &impl serde::Serialize) -> Result<(), Error> {
        self.write_with(name, |file| {
            serde_json::to_writer_pretty(&mut *file, value)?;
            file.write_all(b"\n")
        })
    }

    /// For files that only a program reads.
    pub fn write_compact_json(&self, name: &str, value: &impl serde::Serialize) -> Result<(), Error> {
        self.write_with(name, |file| Ok(serde_json::to_writer(file, value)?))
    }

    pub fn read_json<T: serde::de::DeserializeOwned>(&self, name: &str) -> Option<T> {
        serde_json::from_slice(&fs::read(self.path.join(name)).ok()?).ok()
    }

    /// Writes each table as Parquet, and in the other forms that are asked for.
    pub fn write_tables(&self, tables: &[(&str, Sheet)], output: &Output) -> Result<(), Error> {
        for (name, sheet) in tables {
            self.write_with(&format!("{name}.parquet"), |file| parquet::write(sheet, file))?;
        }
        self.export(tables, output)
    }

    /// Writes the tables for spreadsheets, if that is asked for.
    pub fn export(&self, tables: &[(&str, Sheet)], output: &Output) -> Result<(), Error> {
        for (name, sheet) in tables.iter().filter(|_| output.csv) {
            self.write_with(&format!("{name}.csv"), |file| super::export::write_csv(sheet, file))?;
        }
        if output.xlsx {
            self.write_with("results.xlsx", |file| {
                file.write_all(&super::export::workbook(tables).map_err(std::io::Error::other)?)
            })?;
        }
        Ok(())
    }
}
