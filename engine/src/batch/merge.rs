//! Joins the shards of a run.

use super::base_case::{BaseRun, Finished};
use super::shard::{Marker, Shard};
use super::{Summary, finish};
use crate::diagnostic::{Diagnostic, Error};
use crate::simulate::{Observer, Progress};
use crate::store::{Access, Folder, MANIFEST, Manifest, Output};
use std::path::{Path, PathBuf};

pub fn is_same_folder(a: &Path, b: &Path) -> bool {
    a.canonicalize().is_ok_and(|a| b.canonicalize().is_ok_and(|b| a == b))
}

/// Joins the shards in `folders` and finishes their run, with the results of a single run.
/// Without an output folder, one folder is finished in place and several go to a new one.
///
/// # Errors
/// [`Error::Input`] names shards that are missing, doubled, unfinished or of another run.
pub fn merge(folders: &[PathBuf], output: &Output, observer: &dyn Observer) -> Result<Summary, Error> {
    let sources: Vec<Folder> = folders.iter().map(|path| Folder::at(path)).collect();
    let manifests: Vec<Manifest> = sources.iter().map(Manifest::require).collect::<Result<_, _>>()?;
    let Some(mut manifest) = manifests.first().cloned() else {
        return Err(Diagnostic::error("there is nothing to merge").help("name the shards' folders").into());
    };
    let target = output.folder.as_deref().or((folders.len() == 1).then(|| folders[0].as_path()));
    let is_in_place = target.is_some_and(|target| folders.iter().any(|folder| is_same_folder(folder, target)));
    // Locked before it is looked at, so that no shard is still at work in it.
    let locked = is_in_place.then(|| Folder::open(target, "", Access::Sole)).transpose()?;
    let shards = locate(&sources, &manifests)?;
    let model = sources[0].stored_model(&manifest)?;
    let folder = locked.map_or_else(|| Folder::fresh(output, &manifest.model.name), Ok)?;
    observer.writing_to(&folder.path);
    manifest.complete = false;
    folder.write_json(MANIFEST, &manifest)?;
    folder.write_inputs(&model)?;
    for (shard, source, marker) in shards.iter().filter(|(_, source, _)| !is_same_folder(&source.path, &folder.path)) {
        let range = shard.share_of(manifest.draws);
        let of_draws = manifest.tables().into_iter().map(|table| {
            (table, source.parts(table).into_iter().filter(|part| range.contains(&part.range.start)).collect())
        });
        let of_people = marker
            .people
            .iter()
            .flat_map(|people| people.parts(source, &people.progress.groups))
            .filter(|(_, is_kept, _)| *is_kept);
        for (table, parts) in of_draws.chain(of_people.map(|(table, _, parts)| (table, parts))) {
            <[_]>::iter(&parts).try_for_each(|part| {
                if observer.should_stop() { Err(Error::Interrupted) } else { folder.adopt(table, part) }
            })?;
        }
    }
    let messages: indexmap::IndexSet<&String> = shards.iter().flat_map(|(.., marker)| &marker.warnings).collect();
    let warnings =
        messages.into_iter().map(Diagnostic::warning).chain(model.wrapping_warning(manifest.draws)).collect();
    let warnings = super::new_warnings(&model, warnings, observer);
    let people: Vec<Finished> = shards.into_iter().filter_map(|(.., marker)| marker.people).collect();
    let base = match people.first() {
        None => BaseRun::stored(&model, &folder, &manifest, observer)?,
        Some(first) if people.iter().any(|other| other.kept != first.kept) => {
            let error = Diagnostic::error("the shards differ in `--no-trace`, `--save-individuals` or `--save-events`");
            return Err(error.help("resume them with the same options").into());
        }
        Some(_) => BaseRun::by(&model, &manifest.model, observer, |_, _| {
            let mut everyone = Progress::default();
            people.into_iter().for_each(|shard| everyone.append(shard.progress));
            Ok(everyone)
        })?,
    };
    finish::finish(&model, &folder, manifest, base, (output, warnings), observer)
}

/// Each shard with the one folder that has it whole.
fn locate<'f>(sources: &'f [Folder], manifests: &[Manifest]) -> Result<Vec<(Shard, &'f Folder, Marker)>, Error> {
    let (first, first_path) = (&manifests[0], sources[0].path.display());
    let mut errors = Vec::new();
    for (source, manifest) in sources.iter().zip(manifests) {
        let mut differences = first.differences(manifest);
        let counts = [
            ("`--draws`", first.draws, manifest.draws),
            ("the number of shards", first.shards.unwrap_or(0).into(), manifest.shards.unwrap_or(0).into()),
        ];
        differences
            .extend(counts.iter().filter(|(_, a, b)| a != b).map(|(what, a, b)| format!("{what} was {a}, and is {b}")));
        if manifest.shards.is_none() {
            errors.push(
                Diagnostic::error(format!("{} holds a run that was not split into shards", source.path.display()))
                    .help("leave it out"),
            );
        } else if !differences.is_empty() {
            let error = Diagnostic::error(format!(
                "the shards in {} do not belong with those in {first_path}",
                source.path.display()
            ));
            errors.push(
                differences
                    .into_iter()
                    .fold(error, Diagnostic::note)
                    .help("run every shard with the same model and options"),
            );
        }
    }
    let count = first.shards.filter(|_| errors.is_empty()).unwrap_or(0);
    let (mut shards, mut missing, mut unfinished) = (Vec::new(), Vec::new(), Vec::new());
    for shard in (0..count).map(|index| Shard(index, count)) {
        let name = format!("{}/{count}", shard.0);
        let mut holders: Vec<(&Folder, Marker)> =
            sources.iter().filter_map(|source| Some((source, shard.marker(source)?))).collect();
        match &holders[..] {
            [] => missing.push(name),
            [(a, _), (b, _), ..] => errors.push(
                Diagnostic::error(format!(
                    "shard {name} is doubled: it is in {} and in {}",
                    a.path.display(),
                    b.path.display()
                ))
                .help("give it once"),
            ),
            [(source, _)] if !shard.is_whole(source, first) => unfinished.push(name),
            [_] => shards.extend(holders.pop().map(|(source, marker)| (shard, source, marker))),
        }
    }
    for (names, what, help) in [
        (missing, "missing", "run them, or add their folders"),
        (unfinished, "unfinished or damaged", "run them again with `--resume`"),
    ] {
        errors.extend((!names.is_empty()).then(|| {
            Diagnostic::error(format!("these shards are {what}: {}", crate::diagnostic::list(&names))).help(help)
        }));
    }
    if errors.is_empty() { Ok(shards) } else { Err(Error::Input(errors)) }
}
