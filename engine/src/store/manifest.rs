//! `run.json`: what a run is, and whether it is complete.

use super::{Folder, Table};
use crate::analysis::Labels;
use crate::diagnostic::{Diagnostic, Error};
use crate::model::Model;
use crate::spec::Overrides;
use crate::spec::files::{MODEL_FILE, MOVED_FILES};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use std::path::{Component, Path};

pub const MANIFEST: &str = "run.json";
/// The newest format of run folders, and the one that is written.
const FORMAT: u64 = 1;
pub const INPUTS: &str = "inputs";
/// A segment has at most this many draws, and fewer where they would hold more values than this.
const SEGMENT_DRAWS: u64 = 32_768;
const SEGMENT_VALUES: u64 = 1 << 21;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Manifest {
    pub format: u64,
    /// Of the program.
    pub version: String,
    pub complete: bool,
    pub seed: u64,
    /// Asked for, invalid ones included.
    pub draws: u64,
    pub individuals: u64,
    /// How many shards it is split into.
    pub shards: Option<u32>,
    pub options: Options,
    /// The SHA-256 of each file, by the name that the model gives it.
    pub inputs: IndexMap<String, String>,
    pub model: Labels,
    /// Draws that are summarised together. No part crosses a multiple of this.
    pub segment: u64,
    /// In seconds, of the last process.
    #[serde(default)]
    pub timings: IndexMap<String, f64>,
    #[serde(default)]
    pub instruction_set: String,
    #[serde(default)]
    pub threads: usize,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Options {
    #[serde(flatten)]
    pub overrides: Overrides,
    pub skip_invalid: bool,
    pub no_trace: bool,
    pub save_individuals: bool,
    pub save_events: bool,
    pub evppi: Vec<Vec<String>>,
}

impl Manifest {
    pub fn new(model: &Model, labels: Labels, draws: u64) -> Self {
        let hash = |bytes: &[u8]| Sha256::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect();
        let width = (labels.parameters.len()
            + labels.outcomes.len() * (labels.strategies.len() + model.plan.arms.len())) as u64;
        Self {
            format: FORMAT,
            version: env!("CARGO_PKG_VERSION").into(),
            complete: false,
            seed: model.seed,
            draws,
            individuals: model.individuals,
            shards: None,
            options: Options { overrides: model.overrides.clone(), ..Options::default() },
            inputs: model.files.contents().map(|(name, bytes)| (name.to_owned(), hash(bytes))).collect(),
            model: labels,
            segment: (1 << (SEGMENT_VALUES / width).max(64).ilog2()).min(SEGMENT_DRAWS),
            timings: IndexMap::new(),
            instruction_set: crate::simd::instruction_set().into(),
            threads: rayon::current_num_threads(),
        }
    }

    /// Nothing if the folder has none.
    pub fn read(folder: &Folder) -> Result<Option<Self>, Error> {
        let path = folder.path.join(MANIFEST);
        let bytes = match std::fs::read(&path) {
            Err(_) if !path.exists() => return Ok(None),
            result => result.map_err(Error::io("read", &path))?,
        };
        let damaged = |cause: String| {
            Diagnostic::error(format!("{} is damaged or is not Qalyx's: {cause}", path.display()))
                .help("restore it from a copy, or run the model again")
        };
        let json: serde_json::Value = serde_json::from_slice(&bytes).map_err(|error| damaged(error.to_string()))?;
        if let Some(format) = json["format"].as_u64().filter(|&format| format > FORMAT) {
            let message = format!(
                "{} has run format {format}, and this version of Qalyx reads up to format {FORMAT}",
                folder.path.display()
            );
            return Err(Diagnostic::error(message).help("install a newer version").into());
        }
        let manifest: Self = serde_json::from_value(json).map_err(|error| damaged(error.to_string()))?;
        let labels = &manifest.model;
        if manifest.segment == 0
            || labels.strategies.is_empty()
            || labels.outcomes.is_empty()
            || labels.question.with(&Default::default()).is_err()
        {
            return Err(damaged("its settings are impossible".into()).into());
        }
        labels.question.wtp_range.map(crate::analysis::threshold_range).transpose()?;
        Ok(Some(manifest))
    }

    pub fn require(folder: &Folder) -> Result<Self, Error> {
        let missing = || {
            Diagnostic::error(format!("{} holds no run: it has no {MANIFEST}", folder.path.display()))
                .help("give the folder that `qalyx run` wrote")
                .into()
        };
        Self::read(folder)?.ok_or_else(missing)
    }

    /// What makes the results of the two differ, the number of draws aside.
    pub fn differences(&self, other: &Self) -> Vec<String> {
        let describe = |manifest: &Self| {
            let Options { overrides, skip_invalid, .. } = &manifest.options;
            let mut set: Vec<String> = overrides.set.iter().map(|(name, value)| format!("{name}={value}")).collect();
            set.sort();
            let given = |text: &Option<String>| text.clone().unwrap_or("not given".into());
            [
                ("the version of Qalyx", manifest.version.clone()),
                ("the seed", manifest.seed.to_string()),
                ("`--individuals`", manifest.individuals.to_string()),
                ("`--set`", given(&(!set.is_empty()).then(|| set.join(" ")))),
                ("`--cycle`", given(&overrides.cycle)),
                ("`--horizon`", given(&overrides.horizon)),
                ("`--counting`", given(&overrides.counting)),
                ("`--stepwise`", given(&overrides.stepwise.then(|| "given".into()))),
                ("`--invalid`", if *skip_invalid { "skip" } else { "stop" }.into()),
            ]
        };
        let settings = describe(self).into_iter().zip(describe(other)).filter(|(a, b)| a.1 != b.1);
        let names: indexmap::IndexSet<&String> = self.inputs.keys().chain(other.inputs.keys()).collect();
        let files = names.into_iter().filter(|&name| self.inputs.get(name) != other.inputs.get(name));
        let files = files.map(|name| {
            if name == MODEL_FILE {
                format!("the model file ({MODEL_FILE}) has changed")
            } else {
                format!("the table {name} has changed")
            }
        });
        files.chain(settings.map(|((what, before), (_, now))| format!("{what} was {before}, and is {now}"))).collect()
    }

    /// The tables that each range of draws has a part in. Outcomes are written last.
    pub fn tables(&self) -> Vec<Table> {
        let is_kept = |table: &Table| match table {
            Table::Parameters | Table::Outcomes => true,
            Table::SubgroupOutcomes => !self.model.subgroups.is_empty(),
            Table::Noise => self.individuals > 0 && self.model.axes().is_some(),
            Table::Skipped => self.options.skip_invalid,
            Table::Individuals | Table::Events => false,
        };
        Table::ALL.into_iter().filter(is_kept).collect()
    }
}

impl Folder {
    /// Stores the model's files, so that the folder alone can run it again.
    pub fn write_inputs(&self, model: &Model) -> Result<(), Error> {
        let mut moved = IndexMap::new();
        for (index, (name, bytes)) in model.files.contents().enumerate() {
            let is_plain = Path::new(name).components().all(|part| matches!(part, Component::Normal(_)))
                && !name.contains([':', '\n', '\r']);
            let mut stored = name.to_owned();
            if index > 0 && (!is_plain || [MODEL_FILE, MOVED_FILES].contains(&name) || name.starts_with("moved/")) {
                stored = format!("moved/{index}-{}", name.rsplit(['/', ':', '\n', '\r']).next().unwrap_or_default());
                moved.insert(name, stored.clone());
            }
            self.write(&format!("{INPUTS}/{stored}"), bytes)?;
        }
        if moved.is_empty() { Ok(()) } else { self.write_json(&format!("{INPUTS}/{MOVED_FILES}"), &moved) }
    }

    /// The stored model, as the run used it.
    pub fn stored_model(&self, manifest: &Manifest) -> Result<Model, Error> {
        let model = Model::load(self.path.join(INPUTS), &manifest.options.overrides)?;
        let now =
            Manifest { options: manifest.options.clone(), ..Manifest::new(&model, model.labels(), manifest.draws) };
        match manifest.differences(&now).first() {
            Some(difference) => {
                Err(Diagnostic::error(format!("{} cannot be continued: {difference}", self.path.display()))
                    .help("restore its `inputs` folder, or run the model again")
                    .into())
            }
            None => Ok(model),
        }
    }
}
