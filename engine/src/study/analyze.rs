//! The analysis again, from stored draws: ours, or another tool's.

use super::Findings;
use super::foreign::Foreign;
use crate::analysis::{AnalysisOptions, Labels, Psa};
use crate::batch::{Stored, check_evppi, is_same_folder};
use crate::diagnostic::{Diagnostic, Error};
use crate::report::{self, sheets, text};
use crate::simulate::Observer;
use crate::store::{Folder, MANIFEST, Manifest, Output};
use std::path::{Path, PathBuf};

/// What to ask of stored draws.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct AnalyzeOptions {
    /// The outcome, or the table's column, that is the cost.
    pub cost: Option<String>,
    /// The one that is the effect.
    pub effect: Option<String>,
    /// Whether less of the effect is better.
    pub effect_is_harm: Option<bool>,
    /// For a run: one subgroup, in place of their weighted mean.
    pub subgroup: Option<String>,
    /// For a table: the strategy that the others are compared with.
    pub comparator: Option<String>,
    /// For a table: a table of its parameters' draws.
    pub parameters: Option<PathBuf>,
    /// The symbol to show with amounts.
    pub currency: Option<String>,
    /// Thresholds, the population and groups for the EVPPI.
    pub analysis: AnalysisOptions,
    /// Where the results go. A stored run is never changed.
    pub output: Output,
}

/// Analyses a run folder, or a table of draws in CSV, a workbook or Parquet, without simulating.
///
/// # Errors
/// [`Error::Input`] if the run is incomplete or damaged, or the table cannot be read safely.
pub fn analyze(path: impl AsRef<Path>, options: &AnalyzeOptions, observer: &dyn Observer) -> Result<Findings, Error> {
    let path = path.as_ref();
    let path = if path.ends_with(MANIFEST) {
        path.parent().filter(|folder| folder.is_dir()).unwrap_or(Path::new("."))
    } else {
        path
    };
    let wants_all = !options.output.no_report;
    if !path.is_dir() {
        let mut table = Foreign::read(path, options, observer)?;
        ask(&mut table.labels, options)?;
        let mut psa = table.analyse()?;
        let parameters = psa.add_evppi(&table.labels, &options.analysis.evppi, wants_all, |names, sample| {
            Ok(table.parameters(names, sample))
        })?;
        return write(&table.labels, &psa, &parameters, None, options, observer);
    }
    let folder = Folder::at(path);
    let manifest = Manifest::require(&folder)?;
    let labels = question_for_run(&folder, &manifest, options, observer)?;
    let subgroup = options.subgroup.as_ref().map(|name| position(name, &labels.subgroups, "subgroup")).transpose()?;
    let stored = Stored { folder: &folder, manifest: &manifest };
    let mut psa = stored.analyse(&labels, subgroup, observer)?;
    let parameters = psa.add_evppi(&labels, &options.analysis.evppi, wants_all, |names, sample| {
        stored.parameters(names, sample, observer)
    })?;
    write(&labels, &psa, &parameters, Some(&manifest), options, observer)
}

pub(super) fn position(name: &str, names: &[String], what: &str) -> Result<usize, Diagnostic> {
    names.iter().position(|own| own == name).ok_or_else(|| {
        Diagnostic::error(format!("there is no {what} `{name}`")).help("leave the option out").suggest(name, names)
    })
}

fn ask(labels: &mut Labels, options: &AnalyzeOptions) -> Result<(), Diagnostic> {
    labels.question = labels.question.with(&options.analysis)?;
    labels.question.effect_is_harm = options.effect_is_harm.unwrap_or(labels.question.effect_is_harm);
    labels.currency = options.currency.clone().unwrap_or(labels.currency.clone());
    check_evppi(labels, &options.analysis.evppi)
}

fn question_for_run(
    folder: &Folder,
    manifest: &Manifest,
    options: &AnalyzeOptions,
    observer: &dyn Observer,
) -> Result<Labels, Diagnostic> {
    let (mut labels, path) = (manifest.model.clone(), folder.path.display());
    if !manifest.complete {
        let help = if manifest.shards.is_some() {
            "finish its shards and join them with `qalyx merge`"
        } else {
            "finish it with `qalyx run … --resume`"
        };
        return Err(Diagnostic::error(format!("the run in {path} is incomplete")).help(help));
    } else if manifest.draws == 0 {
        return Err(Diagnostic::error(format!("the run in {path} has no draws to analyse"))
            .help("run the model with `--draws`"));
    } else if options.parameters.is_some() || options.comparator.is_some() {
        return Err(Diagnostic::error("`--parameters` and `--comparator` are for another tool's table")
            .help("a run has its own; leave them out"));
    } else if options.output.folder.as_ref().is_some_and(|output| is_same_folder(output, &folder.path)) {
        return Err(
            Diagnostic::error("an analysis cannot replace the run that it reads").help("choose another `--out`")
        );
    }
    let question = &mut labels.question;
    if options.effect.is_some() && options.effect != question.effect {
        if question.effect_is_harm && options.effect_is_harm.is_none() {
            return Err(Diagnostic::error("the run's own effect is a harm, so it is unclear whether this one is")
                .help("add `--effect-is benefit` or `--effect-is harm`"));
        }
        // The run's thresholds were chosen for another unit.
        question.wtp_range = None;
    }
    for (own, asked) in [(&mut question.cost, &options.cost), (&mut question.effect, &options.effect)] {
        asked.as_ref().map(|name| position(name, &labels.outcomes, "outcome")).transpose()?;
        *own = asked.clone().or(own.take());
    }
    if options.subgroup.is_some() && options.analysis.population.is_none() && question.population.take().is_some() {
        (question.population_years, question.population_discount) = (None, None);
        let warning =
            Diagnostic::warning("the run's population is not this subgroup's, so there is no population EVPI");
        observer.warn(&warning.help("give the subgroup's own with `--population`"));
    }
    labels.assumptions += &options.subgroup.as_ref().map_or(String::new(), |name| format!("; subgroup {name}"));
    ask(&mut labels, options).map(|()| labels)
}

fn write(
    labels: &Labels,
    psa: &Psa,
    parameters: &[Vec<f64>],
    manifest: Option<&Manifest>,
    options: &AnalyzeOptions,
    observer: &dyn Observer,
) -> Result<Findings, Error> {
    labels
        .question
        .harm_warning("`--effect-is harm`")
        .filter(|_| options.effect_is_harm.is_none())
        .inspect(|warning| observer.warn(warning));
    let folder = Folder::fresh(&options.output, &format!("analysis {}", labels.name))?;
    observer.writing_to(&folder.path);
    folder.write_tables(&sheets::of_psa(labels, psa), &options.output)?;
    if !options.output.no_report {
        report::psa_page(labels, psa, parameters, manifest).write(&folder)?;
    }
    Ok(Findings::new(&folder, labels, &text::psa_tables(labels, psa), serde_json::json!({ "psa": psa })))
}
