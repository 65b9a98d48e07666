//! One share of a run. Shards split the draws, or the people where there are no draws.

use super::base_case::Finished;
use super::{RunOptions, Stored, Summary, begin, describe, run_draws};
use crate::diagnostic::{Diagnostic, Error};
use crate::individuals::GROUP;
use crate::model::Model;
use crate::plan::Purpose;
use crate::simulate::{Observer, Simulation};
use crate::store::{Access, BOOKKEEPING, Folder, Manifest, PartFile};
use serde::{Deserialize, Serialize};
use std::ops::Range;
use std::path::PathBuf;

pub const SHARDS: &str = "shards";
const MOST_SHARDS: u32 = 1_000_000;

/// `shards/K-of-N.json`: that a shard was begun, and how it ended.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Marker {
    pub complete: bool,
    /// In the whole run, when the shard ran.
    pub draws: u64,
    /// Warnings that only its draws raised.
    pub warnings: Vec<String>,
    pub people: Option<Finished>,
}

#[derive(Clone, Copy)]
pub struct Shard(pub u32, pub u32);

impl Shard {
    fn checked(shard: u32, shards: u32) -> Result<Self, Diagnostic> {
        let error = || {
            Diagnostic::error(format!("there is no shard {shard}/{shards}"))
                .help(format!("shards are numbered from 0 to one below their number, which is from 1 to {MOST_SHARDS}"))
        };
        (shard < shards && shards <= MOST_SHARDS).then_some(Self(shard, shards)).ok_or_else(error)
    }

    fn name(self) -> String {
        format!("{SHARDS}/{}-of-{}.json", self.0, self.1)
    }

    pub fn marker(self, folder: &Folder) -> Option<Marker> {
        folder.read_json(&self.name())
    }

    pub fn share_of(self, count: u64) -> Range<u64> {
        let bound = |shard: u32| (u128::from(count) * u128::from(shard) / u128::from(self.1)) as u64;
        bound(self.0)..bound(self.0 + 1)
    }

    /// Whether all its work is in the folder, and sound.
    pub fn is_whole(self, folder: &Folder, manifest: &Manifest) -> bool {
        let Some(marker) = self.marker(folder).filter(|marker| marker.complete && marker.draws == manifest.draws)
        else {
            return false;
        };
        Stored { folder, manifest }.missing(&self.share_of(manifest.draws)).is_empty()
            && marker.people.is_none_or(|people| people.has_its_parts(folder))
    }
}

/// With `force`, empties a folder that holds another run; other shards of this one stay.
fn clear_other_run(options: &RunOptions, wanted: &Manifest) -> Result<(), Error> {
    let Some(path) = options.output.folder.as_deref().filter(|_| options.output.force) else { return Ok(()) };
    let is_same = |earlier: Manifest| {
        earlier.differences(wanted).is_empty()
            && (earlier.draws, earlier.shards, earlier.complete) == (wanted.draws, wanted.shards, false)
    };
    match Manifest::read(&Folder::at(path)) {
        Ok(None) => Ok(()),
        Ok(Some(earlier)) if is_same(earlier.clone()) => Ok(()),
        _ => Folder::fresh(&options.output, "").map(drop),
    }
}

pub fn run(
    model: &Model,
    options: &RunOptions,
    mut wanted: Manifest,
    (index, shards): (u32, u32),
    observer: &dyn Observer,
) -> Result<Summary, Error> {
    let shard = Shard::checked(index, shards)?;
    wanted.shards = Some(shards);
    clear_other_run(options, &wanted)?;
    let folder = Folder::open(options.output.folder.as_deref(), &model.spec.name, Access::Shard(index, shards))?;
    let mut manifest = folder.in_turn(|| {
        let is_finished_run =
            Manifest::read(&folder)?.is_some_and(|earlier| earlier.complete || earlier.shards.is_none());
        if (shard.marker(&folder).is_some() || is_finished_run) && !options.resume && !options.output.force {
            let message = format!("{} already holds shard {index}/{shards}", folder.path.display());
            return Err(Diagnostic::error(message)
                .help("continue it with `--resume`, redo it with `--force`, or choose another `--out`")
                .into());
        }
        begin(&folder, model, options, wanted, true)
    })?;
    observer.writing_to(&folder.path);
    let (range, mut marker) = (shard.share_of(manifest.draws), Marker { draws: manifest.draws, ..Marker::default() });
    if options.output.force {
        folder.remove(|name| name.starts_with(&format!("{BOOKKEEPING}/{}", folder.tag)))?;
        manifest
            .tables()
            .into_iter()
            .flat_map(|table| folder.parts(table))
            .filter(|part| range.contains(&part.range.start))
            .try_for_each(|part| PartFile::remove(&part))?;
    } else {
        marker.warnings = shard.marker(&folder).unwrap_or_default().warnings;
    }
    folder.write_json(&shard.name(), &marker)?;
    if manifest.draws == 0 && model.individuals > 0 {
        let simulation = Simulation::new(model, &model.plan, Purpose::BaseCase);
        let groups = shard.share_of(model.individuals.div_ceil(GROUP as u64));
        marker.people =
            Some(Finished::simulate(&simulation, &simulation.people()?, (&folder, &manifest), groups, observer)?);
    }
    marker.warnings.extend(
        run_draws(model, &folder, &mut manifest, range, observer)?.iter().map(|warning| warning.message().to_owned()),
    );
    marker.complete = true;
    folder.write_compact_json(&shard.name(), &marker)?;
    Ok(Summary::of_shard(&folder, manifest.model, (index, shards)))
}

/// Makes a folder ready for a run in `shards` shards, with its own copy of the model in `inputs`.
/// Gives the folder and the shards that still have work to do, or nothing in their place if the
/// run is complete. Each then runs with `resume`. With `pretend`, nothing is written.
///
/// # Errors
/// [`Error::Input`] if the folder holds a run that differs, and [`Error::Io`].
pub fn prepare_shards(
    model: &Model,
    options: &RunOptions,
    shards: u32,
    pretend: bool,
) -> Result<(PathBuf, Option<Vec<u32>>), Error> {
    Shard::checked(0, shards)?;
    let wanted = Manifest { shards: Some(shards), ..describe(model, options)? };
    let missing = |folder: &Folder, manifest: &Manifest| {
        (0..shards).filter(|&shard| !Shard(shard, shards).is_whole(folder, manifest)).collect::<Vec<u32>>()
    };
    let earlier = options.output.folder.as_deref().map(Folder::at).filter(|_| !options.output.force);
    if let Some((folder, Some(earlier))) =
        earlier.map(|folder| Manifest::read(&folder).map(|earlier| (folder, earlier))).transpose()?
    {
        let is_same =
            earlier.differences(&wanted).is_empty() && options.draws.is_none_or(|draws| draws == earlier.draws);
        if is_same
            && earlier.complete
            && (Stored { folder: &folder, manifest: &earlier }).missing(&(0..earlier.draws)).is_empty()
        {
            return Ok((folder.path, None));
        } else if is_same && pretend {
            return Ok((folder.path.clone(), Some(missing(&folder, &earlier))));
        }
    }
    if pretend {
        return Ok((
            options.output.folder.clone().unwrap_or_else(|| Folder::next_free(&model.spec.name)),
            Some((0..shards).collect()),
        ));
    }
    let access = if options.output.force { Access::Sole } else { Access::Alongside };
    let folder = Folder::open(options.output.folder.as_deref(), &model.spec.name, access)?;
    let options = RunOptions { resume: true, ..options.clone() };
    let manifest = folder.in_turn(|| begin(&folder, model, &options, wanted, !options.output.force))?;
    Ok((folder.path.clone(), Some(missing(&folder, &manifest))))
}
