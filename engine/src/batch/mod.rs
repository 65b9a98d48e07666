//! A stored run: begun or resumed, whole or in shards, and then summarised.

mod base_case;
mod finish;
mod merge;
mod records;
mod shard;
mod stored;

pub use base_case::BaseRun;
pub use finish::{SUMMARY, Summary, check_evppi, skipped_warning};
pub use merge::{is_same_folder, merge};
pub use records::first_people;
pub use shard::prepare_shards;
pub use stored::Stored;

use crate::analysis::AnalysisOptions;
use crate::diagnostic::{Diagnostic, Error};
use crate::model::Model;
use crate::simulate::{Draws, Observer};
use crate::store::{Access, Folder, MANIFEST, Manifest, Output};
use std::ops::Range;
use std::time::Instant;

/// How to run a model. What changes the model itself is in [`crate::Overrides`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RunOptions {
    /// Replaces the model's number of draws; 0 runs the base case only.
    pub draws: Option<u64>,
    /// Drops and lists invalid draws, where the first would else be an error.
    pub skip_invalid: bool,
    /// Finishes or extends the run in the output folder, or begins one if there is none.
    pub resume: bool,
    /// Runs only one share of the work: (which, from 0; out of how many).
    pub shard: Option<(u32, u32)>,
    /// Leaves out `trace.parquet`.
    pub no_trace: bool,
    /// Writes each individual's attributes and outcomes in the base case.
    pub save_individuals: bool,
    /// Writes each individual's moves in the base case.
    pub save_events: bool,
    /// Thresholds and other settings of the analysis.
    pub analysis: AnalysisOptions,
    /// Where the results go.
    pub output: Output,
}

/// Runs the base case and the PSA, and writes a run folder. A shard's summary has no results:
/// they come from [`merge`].
///
/// # Errors
/// [`Error::Input`] for an invalid draw or option, [`Error::Io`] if a file cannot be written, and
/// [`Error::Interrupted`]. After the last two, the run can be resumed.
pub fn run(model: &Model, options: &RunOptions, observer: &dyn Observer) -> Result<Summary, Error> {
    let wanted = describe(model, options)?;
    if let Some((shard, shards)) = options.shard {
        return shard::run(model, options, wanted, (shard, shards), observer);
    }
    let folder = Folder::open(options.output.folder.as_deref(), &model.spec.name, Access::Sole)?;
    let mut manifest = begin(&folder, model, options, wanted, options.resume)?;
    observer.writing_to(&folder.path);
    let began = Instant::now();
    let base = BaseRun::stored(model, &folder, &manifest, observer)?;
    manifest.timings.insert("base_case".into(), began.elapsed().as_secs_f64());
    let (all, warnings) = (0..manifest.draws, model.wrapping_warning(manifest.draws));
    warnings.iter().for_each(|warning| observer.warn(warning));
    let found = run_draws(model, &folder, &mut manifest, all, observer)?;
    finish::finish(
        model,
        &folder,
        manifest,
        base,
        (&options.output, warnings.into_iter().chain(found).collect()),
        observer,
    )
}

/// The manifest of a new run, once its options are checked.
fn describe(model: &Model, options: &RunOptions) -> Result<Manifest, Error> {
    let mut labels = model.labels();
    labels.question = labels.question.with(&options.analysis)?;
    let mut manifest = Manifest::new(model, labels, model.draws(options.draws)?);
    check_evppi(&manifest.model, &options.analysis.evppi)?;
    if (options.save_individuals || options.save_events) && model.individuals == 0 {
        return Err(Diagnostic::error("a cohort has no individuals to save").help("add `--individuals N`").into());
    } else if options.resume && options.output.folder.is_none() {
        return Err(Diagnostic::error("`--resume` needs the run's folder").help("name it with `--out`").into());
    }
    let own = &mut manifest.options;
    (own.skip_invalid, own.no_trace, own.save_individuals, own.save_events) =
        (options.skip_invalid, options.no_trace, options.save_individuals, options.save_events);
    own.evppi.clone_from(&options.analysis.evppi);
    Ok(manifest)
}

/// Marks the folder as an unfinished run of `wanted`. With `continues`, what it holds is kept.
fn begin(
    folder: &Folder,
    model: &Model,
    options: &RunOptions,
    mut wanted: Manifest,
    continues: bool,
) -> Result<Manifest, Error> {
    match if continues { Manifest::read(folder)? } else { None } {
        Some(earlier) => {
            let mut differences = earlier.differences(&wanted);
            wanted.draws = if options.draws.is_none() && options.resume { earlier.draws } else { wanted.draws };
            if wanted.draws < earlier.draws || (wanted.draws > earlier.draws && !options.resume) {
                differences.push(format!("`--draws` was {}, and is {}", earlier.draws, wanted.draws));
            }
            if let Some((before, now)) =
                earlier.shards.zip(wanted.shards).filter(|(before, now)| before != now && !earlier.complete)
            {
                differences.push(format!("the number of shards was {before}, and is {now}"));
            }
            if !differences.is_empty() {
                let error = Diagnostic::error(format!(
                    "the run in {} differs from this one, so it cannot be continued",
                    folder.path.display()
                ));
                let help = "give the same model and options (its `inputs` folder has the model), or start afresh with `--force` or another `--out`";
                return Err(differences.into_iter().fold(error, Diagnostic::note).help(help).into());
            }
            // A model without a name is named after its folder, which may be the stored copy now.
            (wanted.model.name, wanted.segment) = (earlier.model.name, earlier.segment);
            wanted.shards = wanted.shards.or(earlier.shards);
        }
        None => folder.make_room(options.output.force, ", continue them with `--resume`")?,
    }
    folder.write_json(MANIFEST, &wanted)?;
    folder.write_inputs(model)?;
    Ok(wanted)
}

/// Runs those of `range` that the folder lacks. Gives the warnings that only draws can raise.
fn run_draws(
    model: &Model,
    folder: &Folder,
    manifest: &mut Manifest,
    range: Range<u64>,
    observer: &dyn Observer,
) -> Result<Vec<Diagnostic>, Error> {
    let (began, stored) = (Instant::now(), Stored { folder, manifest });
    let missing = stored.tidy(&range, observer)?;
    if missing.is_empty() {
        return Ok(vec![]);
    }
    let mut draws = Draws::new(model, observer)?;
    draws.skips_invalid = manifest.options.skip_invalid;
    draws.checkpoints = Some(&stored);
    let effort = draws.run(missing, range.end - range.start, manifest.segment, &|part| stored.write(part))?;
    let timings = [
        ("psa", began.elapsed()),
        ("sampling_in_all_threads", effort.sampling),
        ("simulating_in_all_threads", effort.simulating),
        ("writing_in_all_threads", effort.writing),
    ];
    manifest.timings.extend(timings.map(|(name, time)| (name.to_owned(), time.as_secs_f64())));
    Ok(new_warnings(model, effort.warnings, observer))
}

/// Passes on, once each, the warnings that loading the model did not give.
pub(crate) fn new_warnings(model: &Model, found: Vec<Diagnostic>, observer: &dyn Observer) -> Vec<Diagnostic> {
    let mut new: Vec<Diagnostic> = Vec::new();
    for warning in found {
        if model.warnings().iter().chain(&new).all(|known| known.message() != warning.message()) {
            observer.warn(&warning);
            new.push(warning);
        }
    }
    new
}
