//! From a run's base case and stored draws to its summary, tables and report.

use super::shard::SHARDS;
use super::{BaseRun, Stored};
use crate::analysis::{BaseCase, Labels, Psa};
use crate::diagnostic::{Diagnostic, Error};
use crate::model::Model;
use crate::report::{self, RunReport};
use crate::simulate::{Draws, Observer};
use crate::store::{BOOKKEEPING, Folder, INPUTS, MANIFEST, Manifest, Output};
use serde::Serialize;
use std::fmt;
use std::path::PathBuf;
use std::time::Instant;

/// Holds the summary as JSON and as text.
pub const SUMMARY: &str = "bookkeeping/summary.json";

/// What a run found. It serialises to the JSON of `qalyx run`, and displays as its tables.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// In the model's order of strategies.
    pub base_case: Vec<BaseCase>,
    /// Nothing without draws.
    pub psa: Option<Psa>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) subgroups: Vec<Subgroup>,
    #[serde(skip_serializing_if = "Option::is_none")]
    shard: Option<(u32, u32)>,
    /// Where the run is stored. It is left out of the JSON, so that equal runs give equal JSON.
    #[serde(skip)]
    pub folder: PathBuf,
    #[serde(skip)]
    pub(crate) labels: Labels,
}

#[derive(Clone, Debug, Serialize)]
pub struct Subgroup {
    pub subgroup: String,
    pub base_case: Vec<BaseCase>,
}

impl Summary {
    pub(super) fn of_shard(folder: &Folder, labels: Labels, shard: (u32, u32)) -> Self {
        Self {
            base_case: vec![],
            psa: None,
            subgroups: vec![],
            shard: Some(shard),
            folder: folder.path.clone(),
            labels,
        }
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.shard {
            Some((shard, shards)) => {
                write!(f, "Shard {shard}/{shards} is finished. Once all are, `qalyx merge` gives the results.")
            }
            None => report::write_text(f, &self.labels, &report::run_tables(self)),
        }
    }
}

/// Checks that the EVPPI of these groups can be asked for.
pub fn check_evppi(labels: &Labels, groups: &[Vec<String>]) -> Result<(), Diagnostic> {
    if let Some(name) = groups.iter().flatten().find(|name| !labels.parameters.contains(name)) {
        let error = Diagnostic::error(format!("there are no draws of a parameter `{name}`"))
            .help("name an uncertain parameter; for another tool's table, give `--parameters`");
        return Err(error.suggest(name, &labels.parameters));
    } else if groups.iter().any(Vec::is_empty) {
        return Err(Diagnostic::error("a group for the EVPPI names no parameter").help("write `--evppi a,b`"));
    } else if !groups.is_empty() && (labels.question.wtp.is_none() || labels.axes().is_none()) {
        return Err(Diagnostic::error("the EVPPI needs a cost, an effect and a threshold")
            .help("give `--wtp`, and name the cost and the effect"));
    }
    Ok(())
}

fn subgroups(labels: &Labels, base: &BaseRun) -> Vec<Subgroup> {
    let of = |values: &[f64], subgroup: usize| {
        values
            .chunks(labels.outcomes.len())
            .skip(subgroup)
            .step_by(labels.subgroups.len())
            .flatten()
            .copied()
            .collect::<Vec<_>>()
    };
    let rows = |subgroup| {
        labels.base_case(&of(&base.point.of_arms, subgroup), &of(&base.point.of_arms_undiscounted, subgroup))
    };
    labels
        .subgroups
        .iter()
        .enumerate()
        .map(|(index, name)| Subgroup { subgroup: name.clone(), base_case: rows(index) })
        .collect()
}

/// Says how many draws were dropped, and why the first was.
pub fn skipped_warning(model: &Model, psa: &Psa) -> Result<Option<Diagnostic>, Error> {
    let Some(&first) = psa.skipped_draws.first() else { return Ok(None) };
    let shown: Vec<String> = psa.skipped_draws.iter().take(20).map(i64::to_string).collect();
    let mut warning = Diagnostic::warning(format!(
        "{} of {} draws were invalid and were skipped",
        psa.skipped,
        psa.draws + psa.skipped
    ))
    .note(format!("draws {}{}", shown.join(", "), if psa.skipped > 20 { " and more" } else { "" }));
    if let Some(cause) = Draws::new(model, &())?.explain(first as u64) {
        warning = warning.note(format!("in draw {first}, {}", cause.message()));
    }
    Ok(Some(
        warning
            .help("dropping draws changes the parameters' distributions; prefer ones that cannot give invalid values"),
    ))
}

pub fn finish(
    model: &Model,
    folder: &Folder,
    mut manifest: Manifest,
    base: BaseRun,
    (output, mut warnings): (&Output, Vec<Diagnostic>),
    observer: &dyn Observer,
) -> Result<Summary, Error> {
    let (began, labels, stored) = (Instant::now(), manifest.model.clone(), Stored { folder, manifest: &manifest });
    let mut psa = (manifest.draws > 0).then(|| stored.analyse(&labels, None, observer)).transpose()?;
    let mut parameters = Vec::new();
    if let Some(psa) = &mut psa {
        warnings.extend(skipped_warning(model, psa)?.inspect(|warning| observer.warn(warning)));
        parameters = psa.add_evppi(&labels, &manifest.options.evppi, !output.no_report, |names, sample| {
            stored.parameters(names, sample, observer)
        })?;
    }
    let summary = Summary {
        subgroups: subgroups(&labels, &base),
        base_case: base.rows.clone(),
        psa,
        shard: None,
        folder: folder.path.clone(),
        labels,
    };
    let trace = if manifest.options.no_trace { None } else { base.trace(model)? };
    if trace.is_none() && !manifest.options.no_trace && model.plan.states > 0 {
        observer.warn(
            &Diagnostic::warning("the trace is too large to keep, so there is no trace.parquet")
                .help("`--no-trace` silences this"),
        );
    }
    // What an earlier finish of this run wrote would be stale, so it is written again.
    let had = |file: &str| folder.holds(|name| name == file);
    let output =
        &Output { csv: output.csv || had("base_case.csv"), xlsx: output.xlsx || had("results.xlsx"), ..output.clone() };
    folder.remove(|name| {
        name != MANIFEST && ![INPUTS, BOOKKEEPING, SHARDS].iter().any(|kept| name.starts_with(&format!("{kept}/")))
    })?;
    let mut tables = report::sheets::of_base_case(&summary);
    tables.extend(summary.psa.iter().flat_map(|psa| report::sheets::of_psa(&summary.labels, psa)));
    tables.extend(trace.as_ref().map(|trace| ("trace", report::sheets::trace(model, &summary.labels, trace))));
    folder.write_tables(&tables, &Output::default())?;
    if output.csv || output.xlsx {
        tables.extend(summary.psa.as_ref().map(|psa| report::sheets::draws(&summary.labels, psa, &parameters)));
        folder.export(&tables, output)?;
    }
    drop(tables);
    manifest.timings.insert("analysis".into(), began.elapsed().as_secs_f64());
    if !output.no_report {
        let began = Instant::now();
        let warnings: Vec<&Diagnostic> = model.warnings().iter().chain(&base.point.warnings).chain(&warnings).collect();
        let report = RunReport {
            model,
            manifest: &manifest,
            summary: &summary,
            trace: trace.as_deref(),
            weights: &base.point.weights,
            parameters: &parameters,
            warnings: &warnings,
        };
        report.page()?.write(folder)?;
        manifest.timings.insert("report".into(), began.elapsed().as_secs_f64());
    }
    folder.write_compact_json(SUMMARY, &(&summary, summary.to_string()))?;
    manifest.complete = true;
    folder.write_json(MANIFEST, &manifest)?;
    Ok(summary)
}
