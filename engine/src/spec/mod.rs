//! What a model's files say: formulas and settings, read and matched up but not yet evaluated.

mod document;
mod doubts;
pub mod files;
mod individuals;
mod lookups;
mod names;
mod outcomes;
mod parameters;
mod settings;
mod structure;
pub mod time;

pub use individuals::{AttributeSource, Population};
pub use names::is_reserved;
pub use outcomes::{Outcome, Tally};
pub use parameters::{Correlation, Parameter};
pub use settings::Settings;
pub use structure::{Branch, Row, Transitions, TransitionsKind, Variant};

use crate::diagnostic::{Diagnostic, Diagnostics, Place};
use crate::formula::Formula;
use crate::graph::Lookup;
use document::Item;
use files::Files;
use indexmap::{IndexMap, IndexSet};
use serde::{Deserialize, Serialize};
use std::sync::Arc;
use time::Timing;

/// The newest model format that this version reads.
const FORMAT: u64 = 1;

const KEYS: [&str; 22] = [
    "format",
    "name",
    "description",
    "currency",
    "states",
    "parameters",
    "correlations",
    "samples",
    "time",
    "tables",
    "define",
    "strategies",
    "subgroups",
    "start",
    "tree",
    "rates",
    "probabilities",
    "shares",
    "outcomes",
    "analysis",
    "individuals",
    "trackers",
];

/// Changes to a model that leave its files as they are.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Overrides {
    /// Parameters or defined names to fix, each with its value.
    pub set: Vec<(String, String)>,
    /// Another cycle length, such as `1 day`.
    pub cycle: Option<String>,
    /// Another horizon, such as `20 years`.
    pub horizon: Option<String>,
    /// Another counting for the outcomes that have none of their own.
    pub counting: Option<String>,
    /// How many individuals to simulate; 0 for a cohort.
    pub individuals: Option<u64>,
    /// Another seed.
    pub seed: Option<u64>,
    /// Goes through every cycle, also where nothing changes.
    pub stepwise: bool,
}

#[derive(Debug, Default)]
pub struct Spec {
    pub name: String,
    pub description: String,
    pub currency: String,
    pub states: Vec<String>,
    pub timing: Timing,
    pub parameters: IndexMap<String, Parameter>,
    pub correlations: Vec<Correlation>,
    pub tables: Vec<Arc<Lookup>>,
    pub defined: IndexMap<String, Formula>,
    pub strategies: Vec<Variant>,
    pub subgroups: Vec<Variant>,
    pub start: Option<Row>,
    pub tree: Vec<Branch>,
    pub transitions: Transitions,
    pub outcomes: IndexMap<String, Outcome>,
    pub settings: Settings,
    pub population: Population,
    /// Text is held as its position here. States come first, so a state's code is its number.
    pub texts: IndexSet<String>,
}

/// Reads one section after another, recording every fault and carrying on past it.
struct Reader<'a> {
    spec: Spec,
    files: &'a mut Files,
    diagnostics: &'a mut Diagnostics,
    /// Each name that formulas can use: what it is, and where it was given.
    declared: IndexMap<String, (&'static str, Place)>,
}

impl Spec {
    /// Nothing if the files are too broken to say more about; `diagnostics` then says why.
    pub fn read(files: &mut Files, overrides: &Overrides, diagnostics: &mut Diagnostics) -> Option<Self> {
        let root = diagnostics.keep(files.model().and_then(Item::parse))?;
        if let Some(format) = root.get("format")
            && diagnostics.keep(format.whole_number())? != FORMAT
        {
            let message = format!("this version of Qalyx reads model format {FORMAT}");
            diagnostics.push(format.error(message).help("install a newer version, or write `format = 1`"));
            return None;
        }
        let mut reader = Reader { spec: Self::default(), files, diagnostics, declared: IndexMap::new() };
        reader.allow_keys(&root, &KEYS);
        reader.spec.name = reader.text(&root, "name").unwrap_or_else(|| reader.files.default_name());
        reader.spec.description = reader.text(&root, "description").unwrap_or_default();
        reader.spec.currency = reader.text(&root, "currency").unwrap_or_default();
        reader.read_states(&root)?;
        reader.read_time(&root, overrides);
        reader.read_parameters(&root)?;
        reader.read_lookups(&root)?;
        reader.read_defined(&root);
        reader.read_variants(&root);
        reader.read_start(&root);
        reader.read_transitions(&root);
        reader.read_outcomes(&root);
        reader.read_settings(&root);
        reader.read_population(&root)?;
        reader.apply_set(&overrides.set);
        Some(reader.spec)
    }
}

impl Reader<'_> {
    fn report(&mut self, diagnostic: Diagnostic) {
        self.diagnostics.push(diagnostic);
    }

    fn keep<T>(&mut self, result: Result<T, Diagnostic>) -> Option<T> {
        self.diagnostics.keep(result)
    }

    /// The entries of a TOML table; none if it is absent or is no table.
    fn entries<'i>(&mut self, item: Option<&'i Item>) -> &'i [Item] {
        item.and_then(|item| self.keep(item.entries())).unwrap_or_default()
    }

    fn allow_keys(&mut self, item: &Item, known: &[&str]) {
        for entry in self.entries(Some(item)).iter().filter(|entry| !known.contains(&entry.key.as_str())) {
            let mut error = entry.key_error(format!("unknown key `{}`", entry.key)).suggest(&entry.key, known);
            if !item.key.is_empty() && KEYS.contains(&entry.key.as_str()) {
                error = error.help(format!("`{}` belongs at the top of the file, above any [section]", entry.key));
            }
            self.report(error);
        }
    }

    fn text(&mut self, parent: &Item, key: &str) -> Option<String> {
        self.keep(parent.get(key)?.text()).map(str::to_owned)
    }

    /// A formula that cannot be read stands as NaN, which later stages pass over in silence.
    fn formula(&mut self, item: &Item) -> Formula {
        self.keep(item.formula()).unwrap_or_else(|| Formula::number(f64::NAN, item.place.clone()))
    }

    fn optional_formula(&mut self, parent: &Item, key: &str) -> Option<Formula> {
        parent.get(key).map(|item| self.formula(item))
    }

    fn code(&mut self, text: &str) -> f64 {
        self.spec.texts.insert_full(text.to_owned()).0 as f64
    }

    /// Reports a count that is past its limit, and says whether it is within it.
    fn within_limit(&mut self, count: usize, limit: usize, what: &str, place: &Place) -> bool {
        if count > limit {
            let message = format!("{count} {what} are more than the limit of {limit}");
            self.report(Diagnostic::error(message).at(place).help("make the model smaller, or split it"));
        }
        count <= limit
    }
}
