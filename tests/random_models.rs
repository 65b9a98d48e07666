//! Seeded random models that mix every feature of the format.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// Rates and values that never change.
    ConstantRates,
    Rates,
    OneJump,
    Probabilities,
    /// Probabilities with trackers, which need individuals.
    History,
    Shares,
    /// Any kind but shares, with the attribute `old` in its values, and sometimes in its moves.
    Attributes,
    /// Few states, whose values change with the discount alone.
    Plain,
}

/// The share of people for whom `old` is 1.
pub const OLD: f64 = 0.4;

struct Writer {
    rng: ChaCha8Rng,
    kind: Kind,
    /// Whether formulas change in steps only, so that stretches can be skipped.
    is_stepped: bool,
    has_tunnels: bool,
    uses_attribute: bool,
    is_plain: bool,
}

impl Writer {
    fn pick<'a>(&mut self, choices: &[&'a str]) -> &'a str {
        choices[self.rng.random_range(0..choices.len())]
    }

    /// A formula above 0 and at most 1.
    fn share(&mut self, is_in_state: bool) -> String {
        let mut choices = vec!["1", "a", "b", "lever", "a * lever"];
        if self.kind != Kind::ConstantRates {
            choices.extend(["if(time < 2, a, b)", "steps(floor(time))", "a * steps(time)"]);
        }
        if self.kind != Kind::ConstantRates && !self.is_stepped {
            choices.extend([
                "exp(-a * time / 10)",
                "1 / (1 + time)",
                "survival(weibull(1 + a, 9), time)",
                "rate_to_prob(b + time)",
            ]);
        }
        if self.has_tunnels && is_in_state {
            choices.extend([
                "if(state_time < 1, 1, b)",
                "1 / (1 + state_time)",
                "exp(-a * state_time)",
                "b / (1 + state_time * time)",
                "steps(state_time)",
            ]);
        }
        if self.kind == Kind::History && is_in_state {
            choices.extend([
                "1 / (1 + visits)",
                "rate_to_prob(a + spell)",
                "rate_to_prob(b * (1 + visits))",
                "if(visits > 1, a, lever)",
            ]);
        }
        let shared = self.pick(&choices);
        if !self.uses_attribute {
            return shared.into();
        }
        let personal = [
            "(#)",
            "(1 - old / 2) * (#)",
            "(#) / (1 + a * old)",
            "if(old, #, b)",
            "if(time < 1, old * a, #)",
            "(-(old * (#) - 2) / (2 + time))",
        ];
        // Rarely, since one such value keeps a whole model in lanes.
        let form = if self.rng.random_bool(0.02) { "max(#, old / 2)" } else { self.pick(&personal) };
        form.replace('#', shared)
    }

    fn row(&mut self, targets: impl Iterator<Item = usize>, sizes: &[&str]) -> String {
        let entries: Vec<String> =
            targets.map(|to| format!("S{to} = \"{} * {}\"", self.pick(sizes), self.share(true))).collect();
        format!("{{ {} }}", entries.join(", "))
    }

    fn some(&mut self, all: impl Iterator<Item = usize>) -> Vec<usize> {
        all.filter(|_| self.rng.random_bool(0.55)).collect()
    }

    fn outcome(&mut self, name: &str, states: usize, moves: &[(usize, Vec<usize>)], countings: &[&str]) -> String {
        if self.is_plain {
            let values: Vec<String> =
                (0..states).map(|state| format!("S{state} = '700 * {}'", self.pick(&["1", "a", "lever"]))).collect();
            let discount = self.pick(&["", "discount = 0.035", "discount_factor = '1.04^-time'"]);
            return format!("[outcomes.{name}]\n{discount}\nper_year = {{ {} }}\n", values.join(", "));
        }
        let (amounts, yearly, each_cycle) = (["1", "30", "700"], self.some(0..states), self.some(0..2));
        let mut text = format!(
            "[outcomes.{name}]\nat_start = \"5 * lever\"\n{}\n",
            self.pick(&["", "discount = 0.035", "discount = 'b / 10'", "discount_factor = '1.04^-floor(time)'"])
        );
        text += &format!("per_year = {}\n", self.row(yearly.into_iter(), &amounts));
        if self.kind != Kind::ConstantRates {
            text += &format!("per_cycle = {}\n", self.row(each_cycle.into_iter(), &amounts));
            text += &if self.rng.random_bool(0.3) {
                format!("counting = {:?}\n", self.pick(countings))
            } else {
                String::new()
            };
        }
        text += &format!("on_entry = {}\n", self.row([states - 1].into_iter(), &amounts));
        for (from, targets) in moves.iter().take(2) {
            text += &format!("on_move.S{from} = {}\n", self.row(targets.iter().copied().take(1), &amounts));
        }
        if self.kind == Kind::ConstantRates { text.replace("discount_factor = '1.04^-floor(time)'", "") } else { text }
    }
}

pub fn model(seed: u64, kind: Kind) -> String {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let has_attribute = kind == Kind::Attributes;
    let kinds = [Kind::Rates, Kind::OneJump, Kind::Probabilities, Kind::History];
    let kind = if has_attribute { kinds[rng.random_range(0..kinds.len())] } else { kind };
    let is_plain = kind == Kind::Plain;
    let kind = if is_plain { kinds[rng.random_range(0..3)] } else { kind };
    let has_tunnels =
        matches!(kind, Kind::OneJump | Kind::Probabilities | Kind::History) && rng.random_bool(0.6) && !is_plain;
    let mut w = Writer {
        is_stepped: rng.random_bool(0.5) || is_plain,
        has_tunnels,
        uses_attribute: false,
        is_plain,
        kind,
        rng,
    };
    w.uses_attribute = has_attribute && w.rng.random_bool(0.3);
    let states = if kind == Kind::Shares { 3 } else { w.rng.random_range(2..if is_plain { 5 } else { 8 }) };
    let has_many_jumps = matches!(kind, Kind::ConstantRates | Kind::Rates);
    let countings = &["start", "end", "half-cycle", "simpson", "exact"][..4 + usize::from(has_many_jumps)];
    let names: Vec<String> = (0..states).map(|state| format!("S{state}")).collect();
    let (cycle, horizon) = match kind {
        Kind::History => (w.pick(&["1 year", "6 months"]), w.pick(&["4 years", "55 months"])),
        _ if has_tunnels => (w.pick(&["1 year", "3 months", "10 weeks"]), w.pick(&["5 years", "70 months"])),
        _ => (w.pick(&["1 year", "1 month", "1 week"]), w.pick(&["3 years", "7 years", "55 months"])),
    };
    let mut text = format!(
        "states = {names:?}\n[parameters]\na = {{ base_case = 0.5, distribution = 'uniform(0.01, 1)' }}\nb = {{ base_case = 0.3, distribution = 'beta(3, 7)' }}\n\
         [tables.steps]\nrows = [[0, 0.2], [1, 0.9], [3, 0.5]]\nbeyond = 'hold'\n[define]\nlever = 0.8\nprice = 1\n\
         [strategies]\nfirst = {{}}\ndearer = {{ price = 2 }}\npulled = {{ lever = 'lever * b', a = 'a / 2' }}\n\
         [time]\ncycle = {cycle:?}\nhorizon = {horizon:?}\ncounting = {:?}\n",
        w.pick(countings)
    );
    text += if kind == Kind::OneJump { "jumps = 'one'\n" } else { "" };
    text += if has_tunnels { w.pick(&["", "memory = '2 years'\n", "memory = '1 cycle'\n"]) } else { "" };
    text += w.pick(&[
        "",
        "",
        "[subgroups]\nlow = { weight = 'b' }\nhigh = { weight = '1 - b', lever = 0.5, a = 'a * a' }\n",
    ]);
    let moves: Vec<(usize, Vec<usize>)> = (0..states - 1)
        .map(|from| (from, [w.some((0..states - 1).filter(|&to| to != from)), vec![states - 1]].concat()))
        .collect();
    if kind == Kind::Shares {
        text += "[shares]\nS0 = 'survival(weibull(1 + a, 3), time) * exp(-lever * time)'\nS1 = 'rest'\nS2 = '1 - survival(weibull(1 + a, 3), time)'\n";
    } else {
        text += w.pick(&["", "[start]\nS0 = 'rest'\nS1 = 'a / 2'\n", "[tree]\nx = { p = 'b', add = { cost = 9 } }\ny = { p = 'rest', to = 'S0' }\n'x/u' = { p = 'lever', to = 'S1', add = { qaly = 'a' } }\n'x/v' = { p = 'rest', to = 'S0' }\n"]);
        let has_rates = has_many_jumps || kind == Kind::OneJump;
        let sizes: &[&str] = if !has_rates {
            &["0.16", "0.02"]
        } else if kind == Kind::Rates && w.rng.random_bool(0.4) {
            &["0.1", "3", "40"]
        } else {
            &["0.05", "0.3", "0.7"]
        };
        text += if has_rates { "[rates]\n" } else { "[probabilities]\n" };
        moves
            .iter()
            .for_each(|(from, targets)| text += &format!("S{from} = {}\n", w.row(targets.iter().copied(), sizes)));
    }
    if kind == Kind::History {
        text += "[trackers.visits]\nstart = 0\non_entry = { S1 = 'visits + 1' }\n[trackers.spell]\nstart = 1\neach_cycle = \"if(state == 'S0', spell + dt, 0)\"\n";
        let on_entry = w.pick(&["visits", "floor(time)", if has_tunnels { "state_time" } else { "1" }, "a"]);
        text += &format!("on_entry = {{ S1 = '{on_entry}' }}\n");
    }
    if has_attribute {
        text += &format!("[individuals.attributes]\nold = 'bernoulli({OLD})'\n");
        w.uses_attribute = true;
    }
    let valued_moves = if kind == Kind::Shares { &[][..] } else { &moves };
    text += &(w
        .outcome("cost", states, valued_moves, countings)
        .replace("5 * lever", "5 * price")
        .replace("700 *", "700 * price *")
        + &w.outcome("qaly", states, valued_moves, countings));
    text + "[outcomes.both]\ntotal = 'a * cost + qaly'\n"
}
