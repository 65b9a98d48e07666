//! A model that has been read, compiled and checked.

mod forms;
mod lints;
mod uncertainty;

pub(crate) use uncertainty::{Marginal, Uncertainty};

use crate::analysis::Labels;
use crate::diagnostic::{Diagnostic, Diagnostics, Error};
use crate::individuals::Draw;
use crate::limits;
use crate::plan::explain::Explainer;
use crate::plan::{Dynamics, Plan};
use crate::simulate::{self, Point};
use crate::spec::files::Files;
use crate::spec::{Overrides, Spec};
use indexmap::IndexSet;
use std::fmt;
use std::path::Path;
use std::sync::Arc;

const DEFAULT_DRAWS: u64 = 1_000;
const DEFAULT_INDIVIDUALS: u64 = 10_000;

/// A checked model, ready to run. It holds the bytes of its files, so later edits do not reach it.
pub struct Model {
    pub(crate) spec: Spec,
    pub(crate) files: Files,
    pub(crate) overrides: Overrides,
    pub(crate) uncertainty: Uncertainty,
    pub(crate) plan: Plan,
    /// 0 for a cohort.
    pub(crate) individuals: u64,
    pub(crate) seed: u64,
    /// A cohort's base case, which checking has to work out anyway.
    pub(crate) cohort_base_case: Option<Point>,
    /// Likewise for individuals: the tables of the base case.
    pub(crate) checked_draw: Option<Arc<Draw>>,
    warnings: Vec<Diagnostic>,
}

/// Formulas are read recursively, and the limits on their depth assume this much room.
fn with_deep_stack<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new()
            .stack_size(64 << 20)
            .spawn_scoped(scope, work)
            .expect("a thread can be started");
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

impl Model {
    /// Reads a model file, or the `model.toml` in a folder, and checks its base case.
    ///
    /// # Errors
    /// [`Error::Input`] with every error found, and the warnings.
    pub fn load(path: impl AsRef<Path>, overrides: &Overrides) -> Result<Self, Error> {
        Self::read(Files::new(path.as_ref()), overrides)
    }

    /// The same files with other overrides.
    pub(crate) fn with(&self, overrides: &Overrides) -> Result<Self, Error> {
        Self::read(self.files.clone(), overrides)
    }

    fn read(mut files: Files, overrides: &Overrides) -> Result<Self, Error> {
        with_deep_stack(|| {
            let mut diagnostics = Diagnostics::default();
            let Some(spec) = Spec::read(&mut files, overrides, &mut diagnostics) else {
                return Err(diagnostics.into_error());
            };
            let uncertainty = Uncertainty::new(&spec, &mut diagnostics);
            let plan = Plan::new(&spec, &uncertainty.names, &mut diagnostics);
            lints::check(&spec, &uncertainty, &mut diagnostics);
            lints::check_replacements(&spec, &mut diagnostics);
            let individuals = diagnostics.keep(count_individuals(&spec, &plan, overrides)).unwrap_or(0);
            let seed = overrides.seed.or(spec.settings.seed).unwrap_or(1);
            let mut model = Self {
                spec,
                files,
                overrides: overrides.clone(),
                uncertainty,
                plan,
                individuals,
                seed,
                cohort_base_case: None,
                checked_draw: None,
                warnings: vec![],
            };
            model.check(&mut diagnostics);
            model.warnings = diagnostics.finish()?;
            Ok(model)
        })
    }

    fn check(&mut self, diagnostics: &mut Diagnostics) {
        let mut explainer = Explainer::new(&self.plan, &self.spec, &self.uncertainty.base_case);
        if diagnostics.errors() > 0 {
            if self.individuals == 0 && self.plan.graph.len() <= limits::GRAPH_NODES {
                explainer.search_cohort(false);
            }
            return explainer.found.into_iter().for_each(|error| diagnostics.push(error));
        }
        if let Some(rows) = self.spec.population.rows.filter(|&rows| !self.individuals.is_multiple_of(rows as u64)) {
            let message = format!(
                "{} individuals are no multiple of the patient file's {rows} rows, so its first rows count more often",
                self.individuals
            );
            diagnostics.push(
                Diagnostic::warning(message)
                    .help(format!("simulate {}", self.individuals.next_multiple_of(rows as u64))),
            );
        }
        self.plan
            .unscaled_probabilities(&self.uncertainty.base_case)
            .into_iter()
            .for_each(|warning| diagnostics.push(warning));
        match simulate::check(self) {
            Ok((point, draw)) => {
                point
                    .warnings
                    .iter()
                    .cloned()
                    .chain(explainer.repaired_root())
                    .for_each(|warning| diagnostics.push(warning));
                self.cohort_base_case = (self.individuals == 0).then_some(point);
                self.checked_draw = draw;
            }
            Err(Error::Input(errors)) => errors.into_iter().for_each(|error| diagnostics.push(error)),
            Err(other) => diagnostics.push(Diagnostic::error(other.to_string())),
        }
    }

    /// What is allowed but probably not meant.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    /// A plan in which `names` are inputs too, after the uncertain parameters.
    pub(crate) fn plan_varying(&self, names: &[&str]) -> Result<(Plan, IndexSet<String>), Error> {
        let mut inputs = self.uncertainty.names.clone();
        inputs.extend(names.iter().map(|&name| name.to_owned()));
        let mut diagnostics = Diagnostics::default();
        let plan = with_deep_stack(|| Plan::new(&self.spec, &inputs, &mut diagnostics));
        diagnostics.finish().map(|_| (plan, inputs))
    }

    /// The base case of a parameter or a defined name, if it is one number beneath all strategies.
    pub(crate) fn base_value(&self, name: &str) -> Option<f64> {
        if let Some(parameter) = self.uncertainty.parameters.get(name) {
            return parameter.base_case;
        }
        let (formula, mut diagnostics) = (self.spec.defined.get(name)?, Diagnostics::default());
        with_deep_stack(|| {
            crate::plan::scope::Scope::new(&self.spec, &self.uncertainty.names, &mut diagnostics)
                .constant(formula, &formula.expr)
        })
    }

    /// The number of draws, unless the caller `asked` for another.
    pub(crate) fn draws(&self, asked: Option<u64>) -> Result<u64, Diagnostic> {
        let draws = asked.or(self.spec.settings.draws).unwrap_or(if self.uncertainty.names.is_empty() {
            0
        } else {
            DEFAULT_DRAWS
        });
        if draws > limits::DRAWS {
            return Err(Diagnostic::error(format!("{draws} draws are more than the limit of {}", limits::DRAWS))
                .help("ask for fewer"));
        }
        Ok(draws)
    }

    /// A warning if so many draws use a file of samples more than once.
    pub(crate) fn wrapping_warning(&self, draws: u64) -> Option<Diagnostic> {
        let sampled = self.spec.parameters.iter().filter(|(_, parameter)| parameter.fixed.is_none());
        let (name, rows) = sampled
            .filter_map(|(name, parameter)| Some((name, parameter.samples.as_ref()?.len())))
            .min_by_key(|&(_, rows)| rows)?;
        let warning = Diagnostic::warning(format!("{draws} draws wrap around the {rows} sampled rows of `{name}`"));
        (draws > rows as u64)
            .then(|| warning.help("rows are used again, so the draws say no more of it than the file does"))
    }

    pub(crate) fn labels(&self) -> Labels {
        let names = |variants: &[crate::spec::Variant]| variants.iter().map(|variant| variant.name.clone()).collect();
        Labels {
            name: self.spec.name.clone(),
            currency: self.spec.currency.clone(),
            assumptions: crate::report::assumptions(self),
            strategies: names(&self.spec.strategies),
            subgroups: names(&self.spec.subgroups),
            outcomes: self.spec.outcomes.keys().cloned().collect(),
            parameters: self.uncertainty.names.iter().cloned().collect(),
            question: self.spec.settings.question.clone(),
        }
    }
}

fn count_individuals(spec: &Spec, plan: &Plan, overrides: &Overrides) -> Result<u64, Diagnostic> {
    let population = &spec.population;
    let is_declared = !population.attributes.is_empty() || !population.trackers.is_empty();
    let usual = population.rows.map_or(if is_declared { DEFAULT_INDIVIDUALS } else { 0 }, |rows| rows as u64);
    match (overrides.individuals.or(population.count).unwrap_or(usual), &plan.personal_name) {
        (0, Some((name, place))) => {
            let what = if population.trackers.contains_key(name) { "a tracker" } else { "an attribute" };
            Err(Diagnostic::error(format!("the model needs individuals, because it uses `{name}`, {what}"))
                .at(place)
                .help("simulate some, such as `--individuals 10000`"))
        }
        (1.., _) if plan.dynamics == Dynamics::Shares => {
            Err(Diagnostic::error("[shares] do not say who moves where, so the model cannot run with individuals")
                .help("run it as a cohort, or write it with [rates]"))
        }
        (count, _) if count > limits::INDIVIDUALS => {
            Err(Diagnostic::error(format!("{count} individuals are more than the limit of {}", limits::INDIVIDUALS))
                .help("ask for fewer"))
        }
        (count, _) => Ok(count),
    }
}

/// The model's name, size and assumptions.
impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        use crate::report::{count, plain};
        let spec = &self.spec;
        let sizes = [
            count(spec.states.len() as u64, "state"),
            count(spec.strategies.len() as u64, "strategy"),
            count(spec.parameters.len() as u64, "parameter"),
        ];
        write!(
            f,
            "{}: {} ({} uncertain)\n{}",
            plain(&spec.name),
            sizes.join(", "),
            self.uncertainty.names.len(),
            plain(&crate::report::assumptions(self))
        )
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Model").field("name", &self.spec.name).finish_non_exhaustive()
    }
}
