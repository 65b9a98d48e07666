//! The draws in a run folder: which are there, writing more, and reading them back.

use crate::analysis::{self, LISTED_SKIPS, Labels, Psa, Sample, Segment};
use crate::diagnostic::{Diagnostic, Error};
use crate::simulate::{Checkpoints, Observer, Part, Progress};
use crate::store::{BOOKKEEPING, Column, Folder, Manifest, PartFile, Sheet, Table};
use rayon::prelude::*;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

const NOISE: [&str; 3] = ["cost_variance", "effect_variance", "covariance"];
/// Parameter values held at once for figures and EVPPI.
const SAMPLED_VALUES: usize = 4_000_000;

pub struct Stored<'a> {
    pub folder: &'a Folder,
    pub manifest: &'a Manifest,
}

/// What of `range` the parts, which are in order, do not cover.
fn gaps<'p>(parts: impl Iterator<Item = &'p Range<u64>>, range: &Range<u64>) -> Vec<Range<u64>> {
    let (mut gaps, mut next) = (Vec::new(), range.start);
    for part in parts.cloned().chain(std::iter::once(range.end..range.end)) {
        gaps.extend(Some(next..part.start.min(range.end)).filter(|gap| !gap.is_empty()));
        next = next.max(part.end);
    }
    gaps
}

impl Stored<'_> {
    pub fn write(&self, part: &Part) -> Result<(), Error> {
        let labels = &self.manifest.model;
        let (strategies, subgroups) = (labels.strategies.len(), labels.subgroups.len().max(1));
        let long = |arms: usize| {
            let mut draws = vec![0; part.draws.len() * arms];
            draws.chunks_exact_mut(arms).zip(&part.draws).for_each(|(rows, &draw)| rows.fill(draw));
            let codes: Vec<u32> = (0..arms).map(|arm| (arm * strategies / arms) as u32).collect();
            let sheet = Sheet::default().with("draw", Column::Integers(draws.into()));
            sheet.with(
                "strategy",
                Column::Labels { names: labels.strategies.as_slice().into(), codes: codes.repeat(part.draws.len()) },
            )
        };
        for table in self.manifest.tables() {
            let sheet = match table {
                Table::Parameters => Sheet::default()
                    .with("draw", Column::Integers(part.draws.as_slice().into()))
                    .all(&labels.parameters, &part.parameters),
                Table::SubgroupOutcomes => {
                    let codes = (0..subgroups).cycle().take(part.draws.len() * strategies * subgroups);
                    long(strategies * subgroups)
                        .labels("subgroup", &labels.subgroups, codes)
                        .all(&labels.outcomes, &part.of_subgroups)
                }
                Table::Noise => long(strategies).all(&NOISE.map(String::from), &part.noise),
                Table::Skipped => {
                    let draws = Sheet::default().integers("draw", part.skipped.iter().map(|(draw, _)| *draw));
                    labels.parameters.iter().enumerate().fold(draws, |sheet, (index, name)| {
                        sheet.numbers(name, part.skipped.iter().map(|(_, values)| values[index]))
                    })
                }
                _ => long(strategies).all(&labels.outcomes, &part.outcomes),
            };
            self.folder.write_part(table, &part.range, &sheet)?;
        }
        Ok(())
    }

    /// By table, the parts that reach into `range`.
    fn parts_in(&self, range: &Range<u64>) -> Vec<Vec<PartFile>> {
        let reaches = |part: &PartFile| part.range.start < range.end && range.start < part.range.end;
        self.manifest
            .tables()
            .into_iter()
            .map(|table| self.folder.parts(table).into_iter().filter(reaches).collect())
            .collect()
    }

    /// The ranges that have one sound part in every table, in order and without overlaps.
    fn whole_ranges(tables: &[Vec<PartFile>]) -> Vec<Range<u64>> {
        let has = |parts: &Vec<PartFile>, range: &Range<u64>| {
            let first = parts.partition_point(|part| (part.range.start, part.range.end) < (range.start, range.end));
            let same: Vec<&PartFile> = parts[first..].iter().take_while(|part| part.range == *range).collect();
            matches!(same[..], [only] if only.is_sound())
        };
        let candidates = tables.last().map_or(&[][..], Vec::as_slice).par_iter().map(|part| part.range.clone());
        let mut whole: Vec<Range<u64>> =
            candidates.filter(|range| tables.iter().all(|parts| has(parts, range))).collect();
        whole.dedup_by(|later, earlier| later.start < earlier.end);
        whole
    }

    pub fn missing(&self, range: &Range<u64>) -> Vec<Range<u64>> {
        gaps(Self::whole_ranges(&self.parts_in(range)).iter(), range)
    }

    /// Removes parts that are damaged or lack a sibling, and says what is then missing.
    pub fn tidy(&self, range: &Range<u64>, observer: &dyn Observer) -> Result<Vec<Range<u64>>, Error> {
        let tables = self.parts_in(range);
        let whole = Self::whole_ranges(&tables);
        for part in tables.iter().flatten().filter(|part| {
            whole.binary_search_by_key(&(part.range.start, part.range.end), |range| (range.start, range.end)).is_err()
        }) {
            if !part.is_sound() {
                observer.warn(&Diagnostic::warning(format!(
                    "a part with draws {} to {} is damaged, and is made again",
                    part.range.start,
                    part.range.end - 1
                )));
            }
            part.remove()?;
        }
        Ok(gaps(whole.iter(), range))
    }

    /// A table's parts, which must hold each draw once.
    fn complete(&self, table: Table) -> Result<Vec<PartFile>, Error> {
        let parts = self.folder.parts(table);
        let ends = parts.iter().map(|part| part.range.start).chain([self.manifest.draws]);
        match [0].into_iter().chain(parts.iter().map(|part| part.range.end)).zip(ends).find(|(end, next)| end != next) {
            None => Ok(parts),
            Some((end, next)) => {
                let cause = if end < next {
                    format!("lacks draws {end} to {}", next - 1)
                } else {
                    format!("has draws from {next} twice, or more than it should")
                };
                let message = format!("{} {cause}", self.folder.path.join(table.name()).display());
                Err(Diagnostic::error(message).help("`qalyx run … --resume` mends the run").into())
            }
        }
    }

    /// Summarises the draws under `labels`, which may ask another question than the run did.
    pub fn analyse(&self, labels: &Labels, subgroup: Option<usize>, observer: &dyn Observer) -> Result<Psa, Error> {
        let Manifest { draws, segment, model, .. } = self.manifest;
        let outcomes = self.complete(if subgroup.is_some() { Table::SubgroupOutcomes } else { Table::Outcomes })?;
        let has_noise =
            subgroup.is_none() && labels.axes() == model.axes() && self.manifest.tables().contains(&Table::Noise);
        let noise = if has_noise { self.complete(Table::Noise)? } else { vec![] };
        let names: Vec<&str> = labels.outcomes.iter().map(String::as_str).collect();
        let (first, every) = subgroup.map_or((0, 1), |subgroup| (subgroup, model.subgroups.len()));
        let done = AtomicU64::new(0);
        let read = |index: usize| {
            if observer.should_stop() {
                return Err(Error::Interrupted);
            }
            let within = |parts: &[PartFile]| {
                parts.partition_point(|part| part.range.start < index as u64 * segment)
                    ..parts.partition_point(|part| part.range.start < (index as u64 + 1) * segment)
            };
            let mut whole = Segment { outcomes: vec![vec![]; names.len()], ..Segment::default() };
            for part in &outcomes[within(&outcomes)] {
                let (draws, columns) = part.read(&names)?;
                whole.draws.extend(draws.iter().step_by(labels.strategies.len() * every));
                for (own, column) in whole.outcomes.iter_mut().zip(columns) {
                    if every == 1 && own.is_empty() {
                        *own = column
                    } else {
                        own.extend(column.iter().skip(first).step_by(every))
                    }
                }
            }
            for part in &noise[within(&noise)] {
                whole.noise.iter_mut().zip(part.read(&NOISE)?.1).for_each(|(own, column)| own.extend(column));
            }
            if whole.outcomes.iter().any(|column| column.len() != whole.draws.len() * labels.strategies.len()) {
                return Err(Diagnostic::error(format!(
                    "the draws in {} do not match its run.json",
                    self.folder.path.display()
                ))
                .help("restore run.json, or run the model again")
                .into());
            }
            observer.progress(
                "draws analysed",
                (done.fetch_add(*segment, Ordering::Relaxed) + segment).min(*draws),
                *draws,
            );
            Ok(whole)
        };
        let mut psa = analysis::analyse(labels, *draws, draws.div_ceil(*segment) as usize, &read)?;
        psa.skipped = draws.saturating_sub(psa.draws);
        for part in if psa.skipped > 0 { self.complete(Table::Skipped)? } else { vec![] } {
            if psa.skipped_draws.len() < LISTED_SKIPS {
                psa.skipped_draws.extend(part.read(&[])?.0.into_iter().take(LISTED_SKIPS - psa.skipped_draws.len()));
            }
        }
        Ok(psa)
    }

    /// The named parameters in the first draws of the sample: as many as memory allows.
    pub fn parameters(&self, names: &[&str], sample: &Sample, observer: &dyn Observer) -> Result<Vec<Vec<f64>>, Error> {
        let count = sample.draws.len().min((SAMPLED_VALUES / names.len().max(1)).max(1_000));
        let mut parts = self.complete(Table::Parameters)?;
        parts.retain(|part| part.range.start <= sample.draws[count - 1] as u64);
        let read = |part: &PartFile| {
            let (draws, columns) = if observer.should_stop() { Err(Error::Interrupted) } else { part.read(names) }?;
            let rows: Vec<usize> =
                (0..draws.len()).filter(|&row| analysis::is_sampled(draws[row], sample.share)).collect();
            Ok(columns.iter().map(|column| rows.iter().map(|&row| column[row]).collect()).collect())
        };
        let pieces: Vec<Vec<Vec<f64>>> = parts.par_iter().map(read).collect::<Result<_, Error>>()?;
        Ok((0..names.len())
            .map(|column| pieces.iter().flat_map(|piece| &piece[column]).copied().take(count).collect())
            .collect())
    }

    fn checkpoint_name(&self) -> String {
        format!("{BOOKKEEPING}/{}draw.json", self.folder.tag)
    }
}

impl Checkpoints for Stored<'_> {
    fn load(&self, draw: u64) -> Option<Progress> {
        self.folder
            .read_json(&self.checkpoint_name())
            .and_then(|(own, progress): (u64, Progress)| (own == draw).then_some(progress))
    }

    fn save(&self, draw: u64, progress: &Progress) -> Result<(), Error> {
        self.folder.write_compact_json(&self.checkpoint_name(), &(draw, progress))
    }
}
