//! Drives the two simulators: from parameter values to outcomes, or to the reason there are none.

mod crowd;
mod draws;

pub use crowd::{Crowd, Progress, Records};
pub use draws::{Checkpoints, Draws, Part};

use crate::cohort::{self, Cohort};
use crate::diagnostic::{Diagnostic, Error, show};
use crate::individuals::{Draw, Fault, GROUP, Moments, People};
use crate::limits;
use crate::model::Model;
use crate::plan::explain::Explainer;
use crate::plan::{Plan, Purpose, Totals, TotalsRunner};
use crate::simd::{LANES, Lanes};
use crate::spec::AttributeSource;
use rayon::prelude::*;
use std::sync::Arc;

/// People that a check follows: a few groups, or a patient file's rows up to this many.
const CHECKED_PEOPLE: std::ops::RangeInclusive<u64> = GROUP as u64..=16 * GROUP as u64;

/// Hears of a long call's progress, and can stop it. `()` is an observer that does neither.
pub trait Observer: Sync {
    /// `done` of `total` units, such as `draws`, are finished.
    fn progress(&self, unit: &str, done: u64, total: u64) {
        let _ = (unit, done, total);
    }

    /// Something is allowed but probably not meant.
    fn warn(&self, warning: &Diagnostic) {
        let _ = warning;
    }

    /// The folder that the call writes to.
    fn writing_to(&self, folder: &std::path::Path) {
        let _ = folder;
    }

    /// Asked often. Once true, the call keeps what is finished and gives [`Error::Interrupted`].
    fn should_stop(&self) -> bool {
        false
    }
}

impl Observer for () {}

/// The results at one set of parameter values.
#[derive(Clone, Debug, Default)]
pub struct Point {
    /// By strategy and outcome.
    pub outcomes: Vec<f64>,
    pub undiscounted: Vec<f64>,
    /// By arm and outcome.
    pub of_arms: Vec<f64>,
    pub of_arms_undiscounted: Vec<f64>,
    pub weights: Vec<f64>,
    pub warnings: Vec<Diagnostic>,
}

pub fn splat(inputs: &[f64]) -> Vec<Lanes> {
    inputs.iter().map(|&value| Lanes::splat(value)).collect()
}

/// One plan of a model, with what is common to both simulators.
pub struct Simulation<'a> {
    pub model: &'a Model,
    pub plan: &'a Plan,
    pub purpose: Purpose,
    pub totals: Totals,
}

impl<'a> Simulation<'a> {
    pub fn new(model: &'a Model, plan: &'a Plan, purpose: Purpose) -> Self {
        Self { model, plan, purpose, totals: Totals::new(plan) }
    }

    pub fn cohort(&self) -> Result<Cohort, Diagnostic> {
        Cohort::new(self.plan, self.purpose, self.model.overrides.stepwise)
    }

    pub fn people(&self) -> Result<People, Diagnostic> {
        People::new(self.plan, self.purpose, self.model.overrides.stepwise, self.model.individuals)
    }

    /// The sums by arm and valuation, from their means over people.
    pub fn means(&self, people: &People, moments: &Moments) -> Vec<f64> {
        let width = self.plan.width(self.purpose);
        (0..self.plan.arms.len() * width)
            .map(|index| moments.means[people.column(index / width, index % width)])
            .collect()
    }

    /// The warnings whose watches have a sum above 0 in some arm.
    pub fn warnings(&self, is_due: impl Fn(usize) -> bool) -> Vec<Diagnostic> {
        let width = self.plan.width(self.purpose);
        let watched = self.plan.watched(self.purpose).zip(width - self.plan.watched(self.purpose).count()..);
        watched
            .filter(|&(_, sum)| (0..self.plan.arms.len()).any(|arm| is_due(arm * width + sum)))
            .map(|((_, warning), _)| warning.clone())
            .collect()
    }

    /// `sums` are by arm and valuation.
    pub fn point(&self, totals: &mut TotalsRunner, inputs: &[f64], sums: &[f64]) -> Result<Point, Error> {
        let (width, lanes) = (self.plan.width(self.purpose), splat(inputs));
        let mut point = Point { warnings: self.warnings(|index| sums[index] > 0.0), ..Point::default() };
        let kinds = [
            (0, &mut point.outcomes, &mut point.of_arms),
            (self.plan.tallies(), &mut point.undiscounted, &mut point.of_arms_undiscounted),
        ];
        for (first, of_strategies, of_arms) in
            kinds.into_iter().take(if self.purpose == Purpose::BaseCase { 2 } else { 1 })
        {
            totals.run(&lanes, |arm, tally| Lanes::splat(sums[arm * width + first + tally]));
            (*of_strategies, *of_arms) = (
                totals.of_strategies().map(|lanes| lanes[0]).collect(),
                totals.of_arms().map(|lanes| lanes[0]).collect(),
            );
            if of_strategies.iter().any(|value| value.is_nan()) {
                let tallies: Vec<f64> =
                    sums.chunks(width).flat_map(|sums| &sums[first..][..self.plan.tallies()]).copied().collect();
                return Err(Error::Input(self.explain(inputs, &tallies)));
            }
        }
        point.weights = totals.weights().map(|lanes| lanes[0]).collect();
        Ok(point)
    }

    /// Why these inputs give an invalid outcome. `tallies` are the simulator's sums by arm.
    pub fn explain(&self, inputs: &[f64], tallies: &[f64]) -> Vec<Diagnostic> {
        let mut explainer = Explainer::new(self.plan, &self.model.spec, inputs);
        if tallies.iter().all(|sum| sum.is_finite()) {
            explainer.search_totals(tallies);
        }
        if explainer.found.is_empty() {
            explainer.search_cohort(true);
        }
        or_overflow(explainer.found)
    }

    pub fn explain_person(&self, inputs: &[f64], fault: Fault) -> Error {
        let (person, arms, moment) = match fault {
            Fault::Invalid { person, arms, moment } => (person, arms, moment),
            Fault::Stopped => return Error::Interrupted,
            Fault::TooManyJumps => {
                let message = format!("a person makes more than {} jumps in a cycle", limits::JUMPS_IN_A_CYCLE);
                return Diagnostic::error(message)
                    .help("check that the rates are per year, or run the model as a cohort")
                    .into();
            }
        };
        let spec = &self.model.spec;
        let mut explainer = Explainer::new(self.plan, spec, inputs);
        explainer.search_person(&arms, &moment);
        let attributes =
            spec.population.attributes.iter().zip(&moment.attributes).map(|((name, source), &value)| match source {
                AttributeSource::Column { is_text: true, .. } => format!(", {name} = '{}'", spec.texts[value as usize]),
                _ => format!(", {name} = {}", show(value)),
            });
        let trackers = spec
            .population
            .trackers
            .keys()
            .zip(&moment.trackers)
            .map(|(name, &value)| format!(", {name} = {}", show(value)));
        let state = spec.states.get(moment.state).map_or(String::new(), |state| format!(", in `{state}`"));
        let who = format!("for person {person}{state}{}", attributes.chain(trackers).collect::<String>());
        Error::Input(or_overflow(explainer.found).into_iter().map(|error| error.note(&who)).collect())
    }

    /// The results at each set of inputs. Individuals meet the base case's luck in all of them.
    pub fn points(&self, all: &[Vec<f64>], observer: &dyn Observer) -> Result<Vec<Result<Point, Error>>, Error> {
        let results: Vec<Result<Point, Error>> = if self.model.individuals > 0 {
            let (people, mut totals) = (self.people()?, self.totals.runner());
            let at = |(done, inputs): (usize, &Vec<f64>)| {
                observer.progress("runs", done as u64, all.len() as u64);
                let moments = Crowd::new(self, &people, inputs, None, observer).everyone(self.model.individuals)?;
                self.point(&mut totals, inputs, &self.means(&people, &moments))
            };
            all.iter().enumerate().map(at).collect()
        } else {
            let cohort = self.cohort()?;
            all.par_chunks(LANES).flat_map_iter(|block| self.cohort_points(&cohort, block, observer)).collect()
        };
        if observer.should_stop() { Err(Error::Interrupted) } else { Ok(results) }
    }

    fn cohort_points(&self, cohort: &Cohort, block: &[Vec<f64>], observer: &dyn Observer) -> Vec<Result<Point, Error>> {
        let inputs: Vec<Lanes> = (0..block[0].len())
            .map(|input| Lanes::padded(&block.iter().map(|inputs| inputs[input]).collect::<Vec<_>>()))
            .collect();
        let (mut runner, mut totals) = (cohort::Runner::new(cohort), self.totals.runner());
        if !runner.run(&inputs, &|| observer.should_stop()) {
            return vec![];
        }
        let sums: Vec<Lanes> =
            (0..self.plan.arms.len() * self.plan.width(self.purpose)).map(|index| runner.result(index)).collect();
        block
            .iter()
            .enumerate()
            .map(|(lane, inputs)| {
                self.point(&mut totals, inputs, &sums.iter().map(|sum| sum[lane]).collect::<Vec<_>>())
            })
            .collect()
    }
}

/// What is left if every formula is valid.
fn or_overflow(mut found: Vec<Diagnostic>) -> Vec<Diagnostic> {
    if found.is_empty() {
        found.push(
            Diagnostic::error("a value or a rate is too large to compute with")
                .help("look for a huge value, a rate above 1e10 in a cycle, or a discount rate near -1"),
        );
    }
    found
}

/// A cohort's base case; with individuals, that of the first few and the tables that all will share.
pub fn check(model: &Model) -> Result<(Point, Option<Arc<Draw>>), Error> {
    let (simulation, inputs) = (Simulation::new(model, &model.plan, Purpose::BaseCase), &model.uncertainty.base_case);
    if model.individuals == 0 {
        return simulation
            .cohort_points(&simulation.cohort()?, std::slice::from_ref(inputs), &())
            .remove(0)
            .map(|point| (point, None));
    }
    let wanted = (model.spec.population.rows.unwrap_or(0) as u64).clamp(*CHECKED_PEOPLE.start(), *CHECKED_PEOPLE.end());
    let people = simulation.people()?;
    let count = model.individuals.min(wanted);
    let crowd = Crowd::new(&simulation, &people, inputs, None, &());
    let sums = simulation.means(&people, &crowd.alone(&mut crowd.runner(), count)?);
    match simulation.point(&mut simulation.totals.runner(), inputs, &sums) {
        // A total, such as a ratio, may well need everyone to have a value.
        Err(_) if count < model.individuals => Ok((Point::default(), Some(crowd.draw))),
        result => result.map(|point| (point, Some(crowd.draw))),
    }
}
