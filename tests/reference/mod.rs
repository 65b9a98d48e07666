//! The model format as plainly as it can be written: one draw, one cycle and one kind of person at
//! a time. It shares no code with the engine, and every fast path is tested against it.

mod formula;
mod scope;

use scope::{Person, Scope, entries};
use std::collections::BTreeMap;
use toml::{Table, Value};

/// How many people there are of each kind.
type Row = Vec<(Person, f64)>;

/// Each outcome by strategy. `draw` replaces base cases.
pub fn outcomes(model: &Table, draw: &BTreeMap<String, f64>) -> Vec<BTreeMap<String, f64>> {
    let none = Value::Table(Table::new());
    let variants = |key| {
        Some(entries(model.get(key)).map(|(_, variant)| variant).collect::<Vec<_>>())
            .filter(|all| !all.is_empty())
            .unwrap_or(vec![&none])
    };
    let of_strategy = |strategy| {
        let mut means = BTreeMap::new();
        for subgroup in variants("subgroups") {
            let scope = Scope::new(model, draw, [subgroup, strategy]);
            let weight = subgroup.get("weight").map_or(1.0, |weight| scope.at(weight, 0, &Person::default()));
            Arm::new(scope)
                .outcomes()
                .into_iter()
                .for_each(|(name, value)| *means.entry(name).or_default() += weight * value);
        }
        means
    };
    variants("strategies").into_iter().map(of_strategy).collect()
}

struct Arm<'a> {
    scope: Scope<'a>,
    rows: Vec<Row>,
    /// By cycle, where a person jumps once at most: who moves, where to, and how many.
    moves: Vec<Vec<(Person, usize, f64)>>,
    /// What the tree adds to each outcome.
    added: BTreeMap<String, f64>,
}

impl<'a> Arm<'a> {
    fn new(scope: Scope<'a>) -> Self {
        let mut arm = Self { scope, rows: vec![], moves: vec![], added: BTreeMap::new() };
        let first = arm.first_row();
        arm.rows.push(first);
        for cycle in 0..arm.scope.cycles {
            let next = match arm.scope.model.get("shares") {
                Some(shares) => arm.shares(shares, cycle + 1),
                None if arm.has_many_jumps() => arm
                    .flow(cycle, 0.0)
                    .0
                    .into_iter()
                    .enumerate()
                    .map(|(state, share)| (Person { state, ..Person::default() }, share))
                    .collect(),
                None => arm.step(cycle),
            };
            arm.rows.push(next);
        }
        arm
    }

    fn has_many_jumps(&self) -> bool {
        self.scope.model.contains_key("rates") && self.scope.model["time"].get("jumps").is_none()
    }

    /// The entries' values, with `"rest"` worked out.
    fn parts<'v>(
        &self,
        parts: impl Iterator<Item = (&'v String, &'v Value)>,
        cycle: usize,
        person: &Person,
    ) -> Vec<(&'v String, f64)> {
        let given: Vec<_> = parts
            .map(|(name, value)| (name, (value.as_str() != Some("rest")).then(|| self.scope.at(value, cycle, person))))
            .collect();
        let rest = 1.0 - given.iter().filter_map(|(_, value)| *value).sum::<f64>();
        given.into_iter().map(|(name, value)| (name, value.unwrap_or(rest))).collect()
    }

    fn shares(&self, shares: &Value, row: usize) -> Row {
        self.parts(entries(Some(shares)), row, &Person::default())
            .into_iter()
            .map(|(state, share)| (self.scope.starter(state), share))
            .collect()
    }

    fn first_row(&mut self) -> Row {
        let (model, mut row) = (self.scope.model, Row::new());
        if let Some(shares) = model.get("shares").or(model.get("start")) {
            return self.shares(shares, 0);
        } else if !model.contains_key("tree") {
            return vec![(self.scope.starter(&self.scope.states[0]), 1.0)];
        }
        let mut pending = vec![("", 1.0)];
        while let Some((parent, reached)) = pending.pop() {
            let children = entries(model.get("tree"))
                .filter(|(path, _)| path.rsplit_once('/').map_or("", |(above, _)| above) == parent);
            for (path, share) in self.parts(children.map(|(path, branch)| (path, &branch["p"])), 0, &Person::default())
            {
                let branch = &model["tree"][path];
                for (outcome, amount) in entries(branch.get("add")) {
                    *self.added.entry(outcome.clone()).or_default() +=
                        reached * share * self.scope.at(amount, 0, &Person::default());
                }
                row.extend(
                    branch.get("to").map(|state| (self.scope.starter(state.as_str().unwrap()), reached * share)),
                );
                pending.push((path, reached * share));
            }
        }
        row
    }

    /// A person's rates or probabilities to the other states.
    fn exits(&self, cycle: usize, person: &Person) -> Vec<(usize, f64)> {
        let table = self.scope.model.get("rates").or(self.scope.model.get("probabilities"));
        let row =
            self.parts(entries(table.and_then(|table| table.get(&self.scope.states[person.state]))), cycle, person);
        row.into_iter().map(|(to, value)| (self.scope.index(to), value)).filter(|&(to, _)| to != person.state).collect()
    }

    fn step(&mut self, cycle: usize) -> Row {
        let (mut next, mut moves) = (BTreeMap::<Person, f64>::new(), Vec::new());
        for (person, share) in &self.rows[cycle] {
            let mut exits = self.exits(cycle, person);
            let total: f64 = exits.iter().map(|exit| exit.1).sum();
            if self.scope.model.contains_key("rates") && total > 0.0 {
                exits.iter_mut().for_each(|exit| exit.1 *= -(-total * self.scope.dt).exp_m1() / total);
            }
            let staying = 1.0 - exits.iter().map(|exit| exit.1).sum::<f64>();
            for &(to, chance) in exits.iter().chain([&(person.state, staying)]) {
                *next.entry(self.scope.after(cycle, person, to)).or_default() += share * chance;
            }
            moves.extend(exits.into_iter().map(|(to, chance)| (person.clone(), to, share * chance)));
        }
        self.moves.push(moves);
        next.into_iter().collect()
    }

    /// The shares at a cycle's end and their means over it, both discounted at `force` per year.
    /// By Taylor series in small steps.
    fn flow(&self, cycle: usize, force: f64) -> (Vec<f64>, Vec<f64>) {
        let states = self.scope.states.len();
        let exits: Vec<_> =
            (0..states).map(|state| self.exits(cycle, &Person { state, ..Person::default() })).collect();
        let steps = (exits.iter().flatten().map(|exit| exit.1).sum::<f64>() * self.scope.dt).ceil().max(1.0);
        let (mut shares, mut means, step) = (vec![0.0; states], vec![0.0; states], self.scope.dt / steps);
        self.rows[cycle].iter().for_each(|(person, share)| shares[person.state] += share);
        for _ in 0..steps as usize {
            let mut term = std::mem::replace(&mut shares, vec![0.0; states]);
            for k in (1..30).map(f64::from) {
                let mut next: Vec<f64> = term.iter().map(|term| -force * term).collect();
                for from in 0..states {
                    shares[from] += term[from];
                    means[from] += term[from] / k / steps;
                    for &(to, rate) in &exits[from] {
                        next[to] += term[from] * rate;
                        next[from] -= term[from] * rate;
                    }
                }
                term = next.into_iter().map(|change| change * step / k).collect();
            }
        }
        (shares, means)
    }

    fn outcomes(&self) -> BTreeMap<String, f64> {
        let all = || entries(self.scope.model.get("outcomes"));
        let mut sums: BTreeMap<String, f64> = all()
            .filter(|(_, outcome)| outcome.get("total").is_none())
            .map(|(name, outcome)| (name.clone(), self.tally(name, outcome)))
            .collect();
        let totals: Vec<_> = all()
            .filter_map(|(name, outcome)| Some((name.clone(), self.scope.total(outcome.get("total")?, &sums))))
            .collect();
        sums.extend(totals);
        sums
    }

    fn tally(&self, name: &str, outcome: &Value) -> f64 {
        let (scope, nobody) = (&self.scope, Person::default());
        let get = |key: &str, cycle: usize| outcome.get(key).map(|value| scope.at(value, cycle, &nobody));
        let counting = outcome
            .get("counting")
            .or(scope.model["time"].get("counting"))
            .map_or("half-cycle", |counting| counting.as_str().unwrap());
        let force = get("discount", 0).unwrap_or(0.0).ln_1p();
        let mut sum = get("at_start", 0).unwrap_or(0.0) + self.added.get(name).unwrap_or(&0.0);
        for k in 0..scope.cycles {
            let discount = |row: usize| get("discount_factor", k).unwrap_or((-force * scope.years(row)).exp());
            let amount = |table: Option<&Value>, state: usize, person: &Person| {
                table.and_then(|table| table.get(&scope.states[state])).map_or(0.0, |value| scope.at(value, k, person))
            };
            let value = |person: &Person| {
                amount(outcome.get("per_year"), person.state, person) * scope.dt
                    + amount(outcome.get("per_cycle"), person.state, person)
            };
            let on_move = |person: &Person, to| {
                amount(outcome.get("on_entry"), to, person)
                    + amount(
                        outcome.get("on_move").and_then(|moves| moves.get(&scope.states[person.state])),
                        to,
                        person,
                    )
            };
            let f = |row: usize| {
                discount(row) * self.rows[row].iter().map(|(person, share)| share * value(person)).sum::<f64>()
            };
            let means = |force| {
                self.flow(k, force)
                    .1
                    .into_iter()
                    .enumerate()
                    .map(|(state, mean)| (Person { state, ..Person::default() }, mean))
            };
            let (of_states, of_move) = match counting {
                "start" => (f(k), discount(k)),
                "end" => (f(k + 1), discount(k + 1)),
                "exact" => {
                    (discount(k) * means(force).map(|(person, mean)| mean * value(&person)).sum::<f64>(), discount(k))
                }
                "half-cycle" => ((f(k) + f(k + 1)) / 2.0, (discount(k) + discount(k + 1)) / 2.0),
                _ if k % 2 == 0 && k + 1 < scope.cycles => {
                    ((5.0 * f(k) + 8.0 * f(k + 1) - f(k + 2)) / 12.0, (discount(k) + discount(k + 1)) / 2.0)
                }
                _ => ((-f(k - 1) + 8.0 * f(k) + 5.0 * f(k + 1)) / 12.0, (discount(k) + discount(k + 1)) / 2.0),
            };
            let moved: f64 = if scope.model.contains_key("shares") {
                self.rows[k]
                    .iter()
                    .zip(&self.rows[k + 1])
                    .map(|((person, before), (_, after))| (after - before) * on_move(person, person.state))
                    .sum()
            } else if self.has_many_jumps() {
                let of_state = |(person, mean): (Person, f64)| {
                    self.exits(k, &person)
                        .into_iter()
                        .map(|(to, rate)| mean * scope.dt * rate * on_move(&person, to))
                        .sum::<f64>()
                };
                means(if counting == "exact" { force } else { 0.0 }).map(of_state).sum()
            } else {
                self.moves[k].iter().map(|(person, to, share)| share * on_move(person, *to)).sum()
            };
            sum += (of_states + of_move * moved) * if k + 1 == scope.cycles { scope.last_fraction } else { 1.0 };
        }
        sum
    }
}
