//! Errors and warnings that point at the user's own text.

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};
use serde::Serialize;
use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// Why a call failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The model, a table or an option is wrong. Holds every error found, and the warnings.
    #[error("{}", .0.iter().map(|d| d.render(false)).collect::<Vec<_>>().join("\n\n"))]
    Input(Vec<Diagnostic>),
    /// A result could not be written or read back.
    #[error("cannot {action} {}: {source}", path.display())]
    Io {
        /// What was being done, such as `write`.
        action: &'static str,
        /// The file or folder.
        path: PathBuf,
        /// The operating system's reason.
        source: std::io::Error,
    },
    /// The observer asked the run to stop.
    #[error("the run was stopped before it finished")]
    Interrupted,
}

impl Error {
    pub(crate) fn io(action: &'static str, path: &Path) -> impl FnOnce(std::io::Error) -> Self {
        move |source| Self::Io { action, path: path.to_owned(), source }
    }
}

impl From<Diagnostic> for Error {
    fn from(diagnostic: Diagnostic) -> Self {
        Self::Input(vec![diagnostic])
    }
}

/// A decoded file, or a piece of the command line.
#[derive(Debug)]
pub(crate) struct Source {
    pub name: String,
    pub text: String,
}

/// A stretch of a source.
#[derive(Clone, Debug)]
pub(crate) struct Place {
    pub source: Arc<Source>,
    pub range: Range<usize>,
    /// The zero-based row and column, where the source is one row of a table.
    pub cell: Option<(u32, u32)>,
}

impl Place {
    pub fn whole(name: impl Into<String>, text: impl Into<String>) -> Self {
        let source = Arc::new(Source { name: name.into(), text: text.into() });
        Self { range: 0..source.text.len(), source, cell: None }
    }

    pub fn at(&self, range: Range<usize>) -> Self {
        Self { range, ..self.clone() }
    }

    pub fn text(&self) -> &str {
        self.source.text.get(self.range.clone()).unwrap_or("")
    }

    /// `file:line`, or the file and the cell.
    pub fn describe(&self) -> String {
        match self.cell {
            Some((row, column)) => format!("{}, cell {}", self.source.name, cell_name(row, column)),
            None => format!("{}:{}", self.source.name, self.line()),
        }
    }

    fn line(&self) -> usize {
        let before = self.source.text.get(..self.range.start).unwrap_or("");
        self.cell.map_or(0, |(row, _)| row as usize) + before.matches('\n').count() + 1
    }

    /// The lines around the place, cut short where they are long, and the place within them.
    fn excerpt(&self) -> (&str, Range<usize>) {
        const REACH: usize = 200;
        let text = &self.source.text;
        let start = text.floor_char_boundary(self.range.start);
        let end = text.floor_char_boundary(self.range.end.clamp(start, start + REACH));
        let line_start = text[..start].rfind('\n').map_or(0, |at| at + 1);
        let line_end = text[end..].find('\n').map_or(text.len(), |at| end + at);
        let from = line_start.max(text.floor_char_boundary(start.saturating_sub(REACH)));
        let to = line_end.min(text.floor_char_boundary(end + REACH));
        (&text[from..to], start - from..end - from)
    }
}

/// A spreadsheet's name for a zero-based row and column, such as `C5`.
pub(crate) fn cell_name(row: u32, column: u32) -> String {
    let mut letters = Vec::new();
    let mut rest = column + 1;
    while rest > 0 {
        letters.push(char::from(b'A' + ((rest - 1) % 26) as u8));
        rest = (rest - 1) / 26;
    }
    format!("{}{}", letters.iter().rev().collect::<String>(), row + 1)
}

/// One error or warning: where, why, and what to do.
#[derive(Clone, Debug)]
pub struct Diagnostic(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    is_error: bool,
    message: String,
    place: Option<Place>,
    notes: Vec<String>,
    help: Option<String>,
}

impl Diagnostic {
    pub(crate) fn error(message: impl Into<String>) -> Self {
        let message = shorten(message.into());
        Self(Box::new(Details { is_error: true, message, place: None, notes: vec![], help: None }))
    }

    pub(crate) fn warning(message: impl Into<String>) -> Self {
        let mut warning = Self::error(message);
        warning.0.is_error = false;
        warning
    }

    pub(crate) fn source(&self) -> Option<&Source> {
        self.0.place.as_ref().map(|place| &*place.source)
    }

    pub(crate) fn at(mut self, place: &Place) -> Self {
        self.0.place = Some(place.clone());
        self
    }

    pub(crate) fn note(mut self, note: impl Into<String>) -> Self {
        self.0.notes.push(shorten(note.into()));
        self
    }

    pub(crate) fn help(mut self, help: impl Into<String>) -> Self {
        self.0.help = Some(shorten(help.into()));
        self
    }

    /// Adds the known name nearest to a misspelt one, or else the list of them.
    pub(crate) fn suggest<S: AsRef<str>>(self, unknown: &str, known: impl IntoIterator<Item = S>) -> Self {
        let known: Vec<S> = known.into_iter().collect();
        match nearest(unknown, &known) {
            Some(name) => self.help(format!("did you mean `{name}`?")),
            None if known.is_empty() => self,
            None => self.help(format!("choose from {}", list(&known))),
        }
    }

    /// False for a warning.
    pub fn is_error(&self) -> bool {
        self.0.is_error
    }

    /// The cause, in one line.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// The message with the offending line and the advice, coloured for a terminal or plain.
    pub fn render(&self, colour: bool) -> String {
        let details = &self.0;
        let level = if details.is_error { Level::ERROR } else { Level::WARNING };
        let mut group = Group::with_title(level.primary_title(&details.message));
        if let Some(place) = &details.place {
            let (text, range) = place.excerpt();
            let label = place.cell.map(|(row, column)| format!("cell {}", cell_name(row, column)));
            group = group.element(
                Snippet::source(text)
                    .path(&place.source.name)
                    .line_start(place.line())
                    .annotation(AnnotationKind::Primary.span(range).label(label)),
            );
        }
        for note in &details.notes {
            group = group.element(Level::NOTE.message(note));
        }
        if let Some(help) = &details.help {
            group = group.element(Level::HELP.message(help));
        }
        if colour { Renderer::styled() } else { Renderer::plain() }.render(&[group])
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.render(false))
    }
}

impl Serialize for Diagnostic {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let place = self.0.place.as_ref();
        serde_json::json!({
            "message": self.0.message,
            "file": place.map(|place| &place.source.name),
            "line": place.map(Place::line),
            "cell": place.and_then(|place| place.cell).map(|(row, column)| cell_name(row, column)),
            "notes": self.0.notes,
            "help": self.0.help,
        })
        .serialize(serializer)
    }
}

/// Collects diagnostics, so that a user sees all of them at once and each only once.
#[derive(Debug, Default)]
pub(crate) struct Diagnostics {
    found: Vec<Diagnostic>,
    errors: usize,
}

impl Diagnostics {
    const MOST_OF_A_KIND: usize = 50;

    pub fn push(&mut self, new: Diagnostic) {
        self.errors += usize::from(new.is_error());
        let spot = |d: &Diagnostic| d.0.place.as_ref().map(|place| (place.range.clone(), place.cell));
        let same_kind = || self.found.iter().filter(|old| old.is_error() == new.is_error());
        let repeated = same_kind().any(|old| old.message() == new.message() && spot(old) == spot(&new));
        if !repeated && same_kind().count() < Self::MOST_OF_A_KIND {
            self.found.push(new);
        }
    }

    /// The value, or nothing once its error is recorded.
    pub fn keep<T>(&mut self, result: Result<T, Diagnostic>) -> Option<T> {
        result.map_err(|error| self.push(error)).ok()
    }

    /// How many errors were pushed, repeats included.
    pub fn errors(&self) -> usize {
        self.errors
    }

    pub fn into_error(self) -> Error {
        Error::Input(self.found)
    }

    /// The warnings, or everything if there is an error.
    pub fn finish(self) -> Result<Vec<Diagnostic>, Error> {
        if self.errors > 0 { Err(self.into_error()) } else { Ok(self.found) }
    }
}

pub(crate) fn nearest<'a, S: AsRef<str>>(unknown: &str, known: &'a [S]) -> Option<&'a str> {
    let unknown: String = unknown.to_lowercase().chars().take(100).collect();
    let allowed = unknown.chars().count().div_ceil(3).min(unknown.chars().count().saturating_sub(1));
    let candidates = known.iter().map(AsRef::as_ref).filter(|name| name.len() <= 400);
    candidates
        .map(|name| (strsim::osa_distance(&unknown, &name.to_lowercase()), name))
        .filter(|&(distance, _)| distance <= allowed)
        .min_by_key(|&(distance, _)| distance)
        .map(|(_, name)| name)
}

/// Names in backticks, with a count in place of the end of a long list.
pub(crate) fn list<S: AsRef<str>>(names: &[S]) -> String {
    const MOST: usize = 16;
    let shown: Vec<_> = names.iter().take(MOST).map(|name| format!("`{}`", name.as_ref())).collect();
    match names.len().saturating_sub(MOST) {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// A number for a message: enough digits to see the fault, none of binary rounding.
pub(crate) fn show(value: f64) -> String {
    let rounded: f64 = format!("{value:.12e}").parse().unwrap_or(value);
    if value.is_nan() {
        "not a number".into()
    } else if value.is_infinite() {
        "infinite".into()
    } else if rounded != 0.0 && !(1e-6..1e15).contains(&rounded.abs()) {
        format!("{rounded:e}")
    } else {
        format!("{}", rounded + 0.0)
    }
}

/// Messages quote the user's text, which may be huge or hold terminal controls.
fn shorten(mut text: String) -> String {
    const LONGEST: usize = 2000;
    if text.len() > LONGEST {
        text.truncate(text.floor_char_boundary(LONGEST));
        text.push('…');
    }
    text.replace(|c: char| c.is_control(), " ")
}
