//! Analyses beside a plain run: of stored draws, of cycle lengths, and of sensitivity.

mod analyze;
mod cycles;
mod foreign;
pub mod one_way;
mod scenarios;
mod sensitivity;
mod varied;

pub use analyze::{AnalyzeOptions, analyze};
pub use cycles::{CyclesOptions, Length, cycles};
pub use sensitivity::{SensitivityOptions, TwoWay, sensitivity};

use crate::analysis::{self, Labels, Psa, Segment};
use crate::diagnostic::{Diagnostic, Error};
use crate::model::Model;
use crate::report::{self, Page, Section, TextTable, sheets::Named};
use crate::simulate::{Draws, Observer};
use crate::store::{Folder, Manifest, Output};
use serde::Serialize;
use std::fmt;
use std::path::PathBuf;
use std::sync::Mutex;
use std::time::Instant;

/// What an analysis found. It serialises to the command's JSON, and displays as its tables.
#[derive(Clone, Debug, Serialize)]
#[serde(transparent)]
#[non_exhaustive]
pub struct Findings {
    json: serde_json::Value,
    #[serde(skip)]
    text: String,
    /// Where its files are.
    #[serde(skip)]
    pub folder: PathBuf,
}

impl Findings {
    fn new(folder: &Folder, labels: &Labels, tables: &[TextTable], json: serde_json::Value) -> Self {
        let mut text = String::new();
        let _ = report::write_text(&mut text, labels, tables);
        Self { json, text, folder: folder.path.clone() }
    }

    /// Writes the sheets and the page, whose tables are also the text.
    fn written(
        folder: &Folder,
        output: &Output,
        labels: &Labels,
        sheets: &[Named],
        sections: Vec<Section>,
        json: serde_json::Value,
    ) -> Result<Self, Error> {
        let tables: Vec<TextTable> = sections.iter().flat_map(|section| section.tables.clone()).collect();
        folder.write_tables(sheets, output)?;
        if !output.no_report {
            Page::new(labels, sections).write(folder)?;
        }
        Ok(Self::new(folder, labels, &tables, json))
    }
}

impl fmt::Display for Findings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// What a complete run printed when it finished, read from its folder.
///
/// # Errors
/// [`Error::Input`] if the folder holds no complete run.
pub fn stored_summary(folder: impl AsRef<std::path::Path>) -> Result<Findings, Error> {
    let folder = Folder::at(folder.as_ref());
    let stored = Manifest::require(&folder)?.complete.then(|| folder.read_json(crate::batch::SUMMARY)).flatten();
    let incomplete = || {
        Diagnostic::error(format!("the run in {} is incomplete", folder.path.display()))
            .help("finish it with `--resume`")
    };
    stored.map(|(json, text)| Findings { json, text, folder: folder.path.clone() }).ok_or_else(|| incomplete().into())
}

/// A PSA that is not stored, and the seconds that its sampling and simulation took.
fn psa_in_memory(
    model: &Model,
    labels: &Labels,
    count: u64,
    skips_invalid: bool,
    observer: &dyn Observer,
) -> Result<(Psa, f64), Error> {
    let (began, segment) = (Instant::now(), Manifest::new(model, labels.clone(), count).segment);
    let parts = Mutex::new(Vec::new());
    let mut draws = Draws::new(model, observer)?;
    draws.skips_invalid = skips_invalid;
    let effort = draws.run(std::iter::once(0..count).collect(), count, segment, &|part| {
        let kept = Segment { draws: part.draws.clone(), outcomes: part.outcomes.clone(), noise: part.noise.clone() };
        let skipped: Vec<i64> = part.skipped.iter().map(|(draw, _)| *draw).collect();
        parts.lock().unwrap_or_else(std::sync::PoisonError::into_inner).push((part.range.start, kept, skipped));
        Ok(())
    })?;
    let seconds = began.elapsed().as_secs_f64();
    let mut parts = parts.into_inner().unwrap_or_else(std::sync::PoisonError::into_inner);
    parts.sort_by_key(|(first, ..)| *first);
    let read = |index: usize| {
        let mut whole = Segment { outcomes: vec![vec![]; labels.outcomes.len()], ..Segment::default() };
        for (_, part, _) in parts.iter().filter(|(first, ..)| first / segment == index as u64) {
            whole.draws.extend(&part.draws);
            whole
                .outcomes
                .iter_mut()
                .zip(&part.outcomes)
                .chain(whole.noise.iter_mut().zip(&part.noise))
                .for_each(|(own, added)| own.extend(added));
        }
        Ok(whole)
    };
    let mut psa = analysis::analyse(labels, count, count.div_ceil(segment) as usize, &read)?;
    psa.skipped = count - psa.draws;
    psa.skipped_draws = parts.iter().flat_map(|(.., skipped)| skipped).copied().take(analysis::LISTED_SKIPS).collect();
    let warnings = effort
        .warnings
        .into_iter()
        .chain(model.wrapping_warning(count))
        .chain(crate::batch::skipped_warning(model, &psa)?);
    crate::batch::new_warnings(model, warnings.collect(), observer);
    Ok((psa, seconds))
}
