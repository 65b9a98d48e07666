//! A model's net benefits when some of its names are moved from their base case.

use crate::analysis::Labels;
use crate::batch::new_warnings;
use crate::diagnostic::{Diagnostic, Error, show};
use crate::model::Model;
use crate::plan::{Plan, Purpose};
use crate::simulate::{Observer, Simulation};
use crate::table::plain_number;
use indexmap::IndexSet;

/// A parameter or a defined constant, with the range to move it over.
#[derive(Clone, Debug)]
pub struct Dial {
    pub name: String,
    pub base: f64,
    pub range: Option<[f64; 2]>,
    /// Whether the caller gave the range.
    pub is_explicit: bool,
}

impl Dial {
    /// With its own range: `low` and `high`, else its distribution's 95% interval.
    pub fn named(model: &Model, name: &str) -> Result<Self, Diagnostic> {
        let resolved = model.uncertainty.parameters.get(name);
        let base = model.base_value(name).ok_or_else(|| {
            let error =
                Diagnostic::error(format!("`{name}` is no parameter and no defined constant, so it cannot be varied"));
            error.suggest(name, model.spec.parameters.keys())
        })?;
        let range = resolved.and_then(|resolved| match (resolved.low, resolved.high, &resolved.marginal) {
            (Some(low), Some(high), _) => Some([low, high]),
            (None, None, None) => None,
            (low, high, marginal) => {
                let usual = marginal.as_ref().map_or([base; 2], |marginal| marginal.interval());
                Some([low.unwrap_or(usual[0]), high.unwrap_or(usual[1])])
            }
        });
        Ok(Self { name: name.to_owned(), base, range, is_explicit: false })
    }

    /// From `name` or `name=low:high`.
    pub fn parse(model: &Model, text: &str) -> Result<Self, Diagnostic> {
        let Some((name, range)) = text.split_once('=') else { return Self::named(model, text.trim()) };
        let ends = range
            .split_once(':')
            .and_then(|(low, high)| Some([plain_number(low)?, plain_number(high)?]))
            .filter(|[low, high]| low < high && (high - low).is_finite());
        let range = ends.ok_or_else(|| {
            Diagnostic::error(format!("`{range}` is no range"))
                .help(format!("write `{name}=LOW:HIGH`, the lower end first and with decimal points"))
        })?;
        Ok(Self { range: Some(range), is_explicit: true, ..Self::named(model, name.trim())? })
    }
}

pub struct Varied<'a> {
    model: &'a Model,
    labels: &'a Labels,
    plan: Plan,
    inputs: IndexSet<String>,
    base: Vec<f64>,
}

/// Each strategy's (cost, benefit), or why the model is invalid.
type Points = Result<Vec<(f64, f64)>, Error>;

/// Values for some of the dials.
pub type Setting<'d> = Vec<(&'d Dial, f64)>;

impl<'a> Varied<'a> {
    pub fn new(model: &'a Model, labels: &'a Labels, dials: &[&Dial]) -> Result<Self, Error> {
        let (plan, inputs) = model.plan_varying(&dials.iter().map(|dial| dial.name.as_str()).collect::<Vec<_>>())?;
        let mut base = model.uncertainty.base_case.clone();
        base.extend(
            inputs.iter().skip(base.len()).filter_map(|name| Some(dials.iter().find(|dial| &dial.name == name)?.base)),
        );
        Ok(Self { model, labels, plan, inputs, base })
    }

    /// The other members of a Dirichlet group keep their proportions.
    fn inputs_at(&self, setting: &Setting) -> Vec<f64> {
        let mut inputs = self.base.clone();
        let position = |dial: &Dial| self.inputs.get_index_of(&dial.name).unwrap_or(0);
        setting.iter().for_each(|&(dial, value)| inputs[position(dial)] = value);
        let member =
            |name: &str| self.model.uncertainty.parameters.get(name).and_then(|resolved| resolved.group.as_ref());
        for (group, _) in setting.iter().filter_map(|(dial, _)| member(&dial.name)) {
            let members = self
                .inputs
                .iter()
                .enumerate()
                .filter_map(|(index, name)| Some((index, member(name).filter(|own| &own.0 == group)?.1)));
            let (moved, others): (Vec<_>, Vec<_>) =
                members.partition(|&(index, _)| setting.iter().any(|(dial, _)| position(dial) == index));
            let held: f64 = others.iter().map(|&(index, _)| self.base[index]).sum();
            let left = held + moved.iter().map(|&(index, _)| self.base[index] - inputs[index]).sum::<f64>();
            others.iter().for_each(|&(index, _)| {
                inputs[index] = left * if held > 0.0 { self.base[index] / held } else { 1.0 / others.len() as f64 }
            });
        }
        inputs
    }

    /// Also gives the warnings that the base case does not, each with the first setting that raises it.
    pub fn points(
        &self,
        settings: &[Setting],
        observer: &dyn Observer,
    ) -> Result<(Vec<Points>, Vec<Diagnostic>), Error> {
        let inputs: Vec<Vec<f64>> = settings.iter().map(|setting| self.inputs_at(setting)).collect();
        let results = Simulation::new(self.model, &self.plan, Purpose::Draws).points(&inputs, observer)?;
        let mut warnings = Vec::new();
        let explained = results.into_iter().zip(settings).map(|(result, setting)| {
            let placed = |diagnostic: Diagnostic| {
                let values: Vec<String> =
                    setting.iter().map(|(dial, value)| format!("{} = {}", dial.name, show(*value))).collect();
                diagnostic.note(format!("with {}", values.join(" and ")))
            };
            match result {
                Ok(point) => {
                    warnings.extend(point.warnings.into_iter().map(placed));
                    Ok(self.labels.points(&point.outcomes).unwrap_or_default())
                }
                Err(Error::Input(errors)) => Err(Error::Input(errors.into_iter().take(1).map(placed).collect())),
                Err(other) => Err(other),
            }
        });
        Ok((explained.collect(), new_warnings(self.model, warnings, &())))
    }
}

/// The net benefit of one strategy over another.
pub fn increment(points: &[(f64, f64)], wtp: f64, strategy: usize, against: usize) -> f64 {
    wtp * (points[strategy].1 - points[against].1) - (points[strategy].0 - points[against].0)
}
