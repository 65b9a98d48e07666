//! Each individual's outcomes and moves in the base case.

use crate::diagnostic::Error;
use crate::individuals::{GROUP, Jump, People, Runner};
use crate::model::Model;
use crate::plan::{Purpose, TotalsRunner};
use crate::simd::{LANES, Lanes};
use crate::simulate::{Records, Simulation, splat};
use crate::spec::AttributeSource;
use crate::store::{Folder, Sheet, Table};
use std::ops::Range;

pub struct Recorder<'a> {
    simulation: &'a Simulation<'a>,
    people: &'a People,
    totals: TotalsRunner<'a>,
    inputs: Vec<Lanes>,
    folder: Option<&'a Folder>,
    /// Whether to keep individuals, and events.
    keeps: [bool; 2],
    persons: Vec<i64>,
    attributes: Vec<Vec<f64>>,
    /// By arm and outcome, then by person.
    outcomes: Vec<Vec<f64>>,
    /// (person, arm, move).
    events: Vec<(i64, usize, Jump)>,
}

impl<'a> Recorder<'a> {
    pub fn new(simulation: &'a Simulation, people: &'a People, folder: Option<&'a Folder>, keeps: [bool; 2]) -> Self {
        let (model, plan) = (simulation.model, simulation.plan);
        Self {
            simulation,
            people,
            totals: simulation.totals.runner(),
            inputs: splat(&model.uncertainty.base_case),
            folder,
            keeps,
            persons: vec![],
            attributes: vec![vec![]; model.uncertainty.attributes.len()],
            outcomes: vec![vec![]; plan.arms.len() * plan.outcomes()],
            events: vec![],
        }
    }

    /// The columns that say whose row it is.
    fn keys(&self, rows: impl Iterator<Item = (i64, usize)> + Clone) -> Sheet<'static> {
        let (spec, subgroups) = (&self.simulation.model.spec, self.simulation.plan.subgroups());
        let column = |variants: &[crate::spec::Variant], code: &dyn Fn(usize) -> usize| crate::store::Column::Labels {
            names: variants.iter().map(|variant| variant.name.clone()).collect(),
            codes: rows.clone().map(|(_, arm)| code(arm) as u32).collect(),
        };
        let sheet = Sheet::default()
            .integers("person", rows.clone().map(|(person, _)| person))
            .with("strategy", column(&spec.strategies, &|arm| arm / subgroups));
        if spec.subgroups.is_empty() {
            sheet
        } else {
            sheet.with("subgroup", column(&spec.subgroups, &|arm| arm % subgroups))
        }
    }

    fn individuals(&self) -> Sheet<'_> {
        let (spec, arms) = (&self.simulation.model.spec, self.simulation.plan.arms.len());
        let rows = (0..self.persons.len()).flat_map(|row| (0..arms).map(move |arm| (row, arm)));
        let mut sheet: Sheet = self.keys(rows.clone().map(|(row, arm)| (self.persons[row], arm)));
        for ((name, source), values) in spec.population.attributes.iter().zip(&self.attributes) {
            let values = rows.clone().map(|(row, _)| values[row]);
            sheet = match source {
                AttributeSource::Column { is_text: true, .. } => {
                    sheet.texts(name, values.map(|code| &spec.texts[code as usize]))
                }
                _ => sheet.numbers(name, values),
            };
        }
        let outcomes = spec.outcomes.keys().enumerate();
        outcomes.fold(sheet, |sheet, (outcome, name)| {
            sheet.numbers(name, rows.clone().map(|(row, arm)| self.outcomes[arm * spec.outcomes.len() + outcome][row]))
        })
    }

    fn events(&self) -> Sheet<'_> {
        let (spec, jumps) = (&self.simulation.model.spec, || self.events.iter().map(|(.., jump)| jump));
        let (cycle, sheet): (_, Sheet) =
            (spec.timing.cycle, self.keys(self.events.iter().map(|&(person, arm, _)| (person, arm))));
        sheet
            .integers("cycle", jumps().map(|jump| jump.row as i64))
            .numbers("time", jumps().map(|jump| jump.cycles * cycle.top as f64 / cycle.bottom as f64))
            .labels("from", &spec.states, jumps().map(|jump| jump.from.unwrap_or(spec.states.len())))
            .labels("to", &spec.states, jumps().map(|jump| jump.to))
    }
}

impl Records for Recorder<'_> {
    fn add(&mut self, runner: &mut Runner, group: u64) {
        let (first, count) = (group as i64 * GROUP as i64, runner.count());
        self.persons.extend(first..first + count as i64);
        if self.keeps[0] {
            self.attributes.iter_mut().zip(runner.attributes(group)).for_each(|(own, values)| own.extend(values));
            for block in 0..count.div_ceil(LANES) {
                self.totals.run(&self.inputs, |arm, tally| runner.sums(self.people.column(arm, tally), block));
                self.outcomes
                    .iter_mut()
                    .zip(self.totals.of_arms())
                    .for_each(|(own, lanes)| own.extend(lanes.0.iter().take(count - block * LANES)));
            }
        }
        let before = self.events.len();
        for (arms, jumps) in self.people.arms_by_path().zip(&runner.jumps).filter(|_| self.keeps[1]) {
            self.events.extend(
                arms.iter().flat_map(|&arm| jumps.iter().map(move |&jump| (first + jump.person as i64, arm, jump))),
            );
        }
        self.events[before..].sort_by_key(|&(person, arm, _)| (person, arm));
    }

    fn finish(&mut self, groups: Range<u64>) -> Result<(), Error> {
        let Some(folder) = self.folder else { return Ok(()) };
        let people = groups.start * GROUP as u64..groups.start * GROUP as u64 + self.persons.len() as u64;
        if self.keeps[0] {
            folder.write_part(Table::Individuals, &people, &self.individuals())?;
        }
        if self.keeps[1] { folder.write_part(Table::Events, &people, &self.events()) } else { Ok(()) }
    }
}

/// The outcomes of up to `most` people in the base case: by arm and outcome, then by person.
pub fn first_people(model: &Model, most: u64) -> Result<Vec<Vec<f64>>, Error> {
    let simulation = Simulation::new(model, &model.plan, Purpose::Draws);
    let (people, inputs, count) = (simulation.people()?, &model.uncertainty.base_case, most.min(model.individuals));
    let (draw, mut runner) =
        (people.draw(inputs.clone(), model.seed, None), people.runner(&model.uncertainty.attributes, model.seed));
    let mut recorder = Recorder::new(&simulation, &people, None, [true, false]);
    for group in 0..count.div_ceil(GROUP as u64) {
        runner.run(&draw, group, count, false, &|| false).map_err(|fault| simulation.explain_person(inputs, fault))?;
        recorder.add(&mut runner, group);
    }
    Ok(recorder.outcomes)
}
