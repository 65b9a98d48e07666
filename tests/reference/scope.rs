//! What the names in a formula mean for one strategy, subgroup, cycle and person.

use super::formula::{Names, code, evaluate};
use std::collections::BTreeMap;
use toml::{Table, Value};

pub fn entries(table: Option<&Value>) -> impl Iterator<Item = (&String, &Value)> {
    table.and_then(Value::as_table).into_iter().flatten()
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Person {
    pub state: usize,
    /// Whole cycles in the state; nothing for those who started there.
    pub waited: Option<usize>,
    /// The bits of each tracker.
    pub trackers: BTreeMap<String, u64>,
}

pub struct Scope<'a> {
    pub model: &'a Table,
    draw: &'a BTreeMap<String, f64>,
    layers: [&'a Value; 2],
    pub states: Vec<String>,
    pub cycles: usize,
    pub last_fraction: f64,
    pub dt: f64,
    /// A cycle and a year, in forty-eighths of a day, so that both are whole.
    ticks: (usize, usize),
    memory: usize,
}

impl<'a> Scope<'a> {
    pub fn new(model: &'a Table, draw: &'a BTreeMap<String, f64>, layers: [&'a Value; 2]) -> Self {
        let time = &model["time"];
        let year = (time.get("days_per_year").map_or(365.0, |days| days.as_float().unwrap()) * 48.0) as usize;
        let ticks = |key: &str, cycle: usize| {
            let (count, unit) = time.get(key)?.as_str()?.split_once(' ')?;
            let units = [("day", 48), ("week", 7 * 48), ("month", year / 12), ("year", year), ("cycle", cycle)];
            Some(count.parse::<usize>().ok()? * units.iter().find(|(name, _)| unit.starts_with(name))?.1)
        };
        let cycle = ticks("cycle", 0).unwrap();
        let horizon = ticks("horizon", cycle).unwrap();
        Self {
            model,
            draw,
            layers,
            states: model["states"]
                .as_array()
                .unwrap()
                .iter()
                .map(|state| state.as_str().unwrap().to_owned())
                .collect(),
            cycles: horizon.div_ceil(cycle),
            last_fraction: ((horizon - 1) % cycle + 1) as f64 / cycle as f64,
            dt: cycle as f64 / year as f64,
            ticks: (cycle, year),
            memory: ticks("memory", cycle).map_or(usize::MAX, |memory| memory.div_ceil(cycle)),
        }
    }

    pub fn years(&self, cycles: usize) -> f64 {
        (cycles * self.ticks.0) as f64 / self.ticks.1 as f64
    }

    pub fn index(&self, state: &str) -> usize {
        self.states.iter().position(|own| own == state).unwrap()
    }

    pub fn starter(&self, state: &str) -> Person {
        let start = |(name, tracker): (&String, &Value)| {
            (name.clone(), self.at(&tracker["start"], 0, &Person::default()).to_bits())
        };
        Person {
            state: self.index(state),
            waited: None,
            trackers: entries(self.model.get("trackers")).map(start).collect(),
        }
    }

    /// The person on the next row, in `state`.
    pub fn after(&self, cycle: usize, person: &Person, state: usize) -> Person {
        let (has_moved, arrived) = (state != person.state, Person { state, ..person.clone() });
        let update = |(name, tracker): (&String, &Value)| {
            let on_entry =
                tracker.get("on_entry").and_then(|rules| rules.get(&self.states[state])).filter(|_| has_moved);
            (
                name.clone(),
                on_entry
                    .or(tracker.get("each_cycle"))
                    .map_or(person.trackers[name], |rule| self.at(rule, cycle, &arrived).to_bits()),
            )
        };
        let waited = if has_moved { Some(0) } else { person.waited.map(|waited| (waited + 1).min(self.memory)) };
        Person { state, waited, trackers: entries(self.model.get("trackers")).map(update).collect() }
    }

    pub fn at(&self, value: &Value, cycle: usize, person: &Person) -> f64 {
        Moment { scope: self, cycle, person, outcomes: &BTreeMap::new(), replacing: ("", 0) }.read(value)
    }

    pub fn total(&self, value: &Value, outcomes: &BTreeMap<String, f64>) -> f64 {
        Moment { scope: self, cycle: 0, person: &Person::default(), outcomes, replacing: ("", 0) }.read(value)
    }
}

#[derive(Clone, Copy)]
struct Moment<'a> {
    scope: &'a Scope<'a>,
    cycle: usize,
    person: &'a Person,
    outcomes: &'a BTreeMap<String, f64>,
    /// The name whose replacement is being read, and its layer.
    replacing: (&'a str, usize),
}

impl Moment<'_> {
    fn read(&self, value: &Value) -> f64 {
        match value {
            Value::String(text) => evaluate(text, self),
            Value::Integer(number) => *number as f64,
            Value::Table(parameter) => self.read(&parameter["base_case"]),
            other => other.as_float().unwrap(),
        }
    }
}

impl Names for Moment<'_> {
    fn value(&self, name: &str) -> f64 {
        let scope = self.scope;
        let layers = if self.replacing.0 == name { self.replacing.1 } else { 2 };
        if let Some((layer, value)) = (0..layers).rev().find_map(|layer| Some((layer, scope.layers[layer].get(name)?)))
        {
            return Moment { replacing: (name, layer), ..*self }.read(value);
        }
        let known = scope.draw.get(name).or(self.outcomes.get(name)).copied().or(self
            .person
            .trackers
            .get(name)
            .map(|&bits| f64::from_bits(bits)));
        known.unwrap_or_else(|| match name {
            "cycle" => self.cycle as f64,
            "time" => scope.years(self.cycle),
            "state_time" => scope.years(self.person.waited.unwrap_or(self.cycle.min(scope.memory))),
            "dt" => scope.dt,
            "state" => code(&scope.states[self.person.state]),
            _ => Moment { replacing: ("", 0), ..*self }
                .read(["define", "parameters"].iter().find_map(|key| scope.model.get(*key)?.get(name)).expect(name)),
        })
    }

    fn table(&self, name: &str, key: f64) -> f64 {
        let table = &self.scope.model["tables"][name];
        let rows: Vec<(f64, f64)> =
            table["rows"].as_array().unwrap().iter().map(|row| (self.read(&row[0]), self.read(&row[1]))).collect();
        let at = rows.iter().rposition(|row| row.0 <= key).unwrap();
        let next = rows.get(at + 1).filter(|_| table.get("interpolate").is_some());
        rows[at].1 + next.map_or(0.0, |next| (key - rows[at].0) / (next.0 - rows[at].0) * (next.1 - rows[at].1))
    }
}
