//! Finds why a result is invalid. Simulators only notice that it is; the search is made here, once.

use super::rescale::WRITE_AS_RATES;
use super::{Check, Dynamics, Plan};
use crate::diagnostic::{Diagnostic, show};
use crate::graph::{Kind, Leaf, Node, Op, Varies, power};
use crate::simd::{LANES, Lanes};
use crate::spec::Spec;
use crate::tape::{Program, Stage};
use std::collections::{HashMap, HashSet};

/// A moment at which formulas are evaluated.
#[derive(Clone, Debug, Default)]
pub struct Moment {
    pub cycle: usize,
    pub cycles_in_state: usize,
    pub state: usize,
    pub attributes: Vec<f64>,
    pub trackers: Vec<f64>,
}

pub struct Explainer<'a> {
    plan: &'a Plan,
    spec: &'a Spec,
    inputs: &'a [f64],
    /// Causes already reported.
    seen: HashSet<Node>,
    pub found: Vec<Diagnostic>,
}

impl<'a> Explainer<'a> {
    pub fn new(plan: &'a Plan, spec: &'a Spec, inputs: &'a [f64]) -> Self {
        Self { plan, spec, inputs, seen: HashSet::new(), found: Vec::new() }
    }

    fn varies(&self, check: &Check) -> Varies {
        self.plan.graph.varies(check.node)
    }

    /// Every fault that a cohort meets. Those that depend on `state_time` are searched only if
    /// `in_tunnels`, since that is slow.
    pub fn search_cohort(&mut self, in_tunnels: bool) {
        let impersonal =
            |check: &&Check| !self.varies(check).overlaps(Varies::PERSON | Varies::HISTORY | Varies::RESULT);
        let checks =
            self.plan.checks.iter().filter(impersonal).filter(|check| self.plan.graph.value(check.node).is_none());
        let (clocked, plain): (Vec<&Check>, Vec<&Check>) =
            checks.partition(|check| self.varies(check).overlaps(Varies::STATE_TIME));
        let rows = self.plan.timing.cycles + usize::from(self.plan.dynamics == Dynamics::Shares);
        // Only shares have a value on the last row; anything else there is a last resort.
        for (check, moment) in self.first_faults(&plain, (0..rows.max(1)).map(|cycle| (cycle, 0))) {
            if moment.cycle < self.plan.timing.cycles.max(1) || check.what.starts_with("the share") {
                self.report(check, &moment, &[]);
            }
        }
        if in_tunnels && self.found.is_empty() {
            let memory = self.plan.timing.memory.unwrap_or(usize::MAX);
            let moments = (0..rows).flat_map(|cycle| (0..=cycle.min(memory)).map(move |waited| (cycle, waited)));
            if let Some((check, moment)) =
                self.first_faults(&clocked, moments).into_iter().min_by_key(|(_, moment)| moment.cycle)
            {
                self.report(check, &moment, &[]);
            }
        }
    }

    /// Faults in totals, given the tallies' results by arm.
    pub fn search_totals(&mut self, results: &[f64]) {
        let checks: Vec<&Check> =
            self.plan.checks.iter().filter(|check| self.varies(check).overlaps(Varies::RESULT)).collect();
        checks.into_iter().for_each(|check| self.report(check, &Moment::default(), results));
    }

    /// The fault that one person met in some of `arms`, on the row of `moment`.
    pub fn search_person(&mut self, arms: &[usize], moment: &Moment) {
        let last = self.plan.timing.cycles.saturating_sub(1);
        let checks = self.plan.checks.iter().filter(|check| arms.contains(&check.arm));
        let checks: Vec<&Check> = checks.filter(|check| !self.varies(check).overlaps(Varies::RESULT)).collect();
        // A row is also counted by the cycles beside it, and a tracker's rule sees the next state.
        let cycles = [0, -1, -2, 1].map(|shift| moment.cycle.saturating_add_signed(shift).min(last));
        let nearby = cycles.map(|cycle| Moment { cycle, ..moment.clone() });
        let reached = (0..self.plan.states).map(|state| Moment { state, ..nearby[0].clone() });
        for moment in nearby.iter().cloned().chain(reached) {
            for check in checks.iter().filter(|check| check.state.is_none_or(|state| state == moment.state)) {
                if self.found.is_empty() {
                    self.report(check, &moment, &[]);
                }
            }
        }
    }

    /// Each check that fails at one of the (cycle, cycles in state) pairs, with the first such.
    fn first_faults<'c>(
        &self,
        checks: &[&'c Check],
        mut moments: impl Iterator<Item = (usize, usize)>,
    ) -> Vec<(&'c Check, Moment)> {
        let mut graph = self.plan.graph.clone();
        let roots: Vec<Node> = checks.iter().map(|check| check.node).collect();
        let clocks = [graph.leaf(Leaf::Cycle), graph.leaf(Leaf::CyclesInState)];
        let stages = [
            Stage { varies: Varies::DRAW, roots: vec![] },
            Stage { varies: graph.varies_any(clocks) | Varies::DRAW, roots: [&roots[..], &clocks].concat() },
        ];
        let program = Program::compile(&graph, &stages, |_| false);
        let (registers, mut machine) = (program.registers(&roots), program.machine());
        machine.broadcast(&program.inputs(&graph), self.inputs);
        machine.run(0);
        let stops_early = graph.varies_any(roots).overlaps(Varies::STATE_TIME);
        let mut faults: Vec<Option<Moment>> = vec![None; checks.len()];
        loop {
            let block: Vec<(usize, usize)> = moments.by_ref().take(LANES).collect();
            if block.is_empty() || checks.is_empty() || (stops_early && faults.iter().any(Option::is_some)) {
                return checks.iter().zip(faults).filter_map(|(&check, moment)| Some((check, moment?))).collect();
            }
            let (cycles, waits): (Vec<f64>, Vec<f64>) =
                block.iter().map(|&(cycle, waited)| (cycle as f64, waited as f64)).unzip();
            machine.registers[program.register(clocks[0])] = Lanes::padded(&cycles);
            machine.registers[program.register(clocks[1])] = Lanes::padded(&waits);
            machine.run(1);
            for (fault, &register) in faults.iter_mut().zip(&registers).filter(|(fault, _)| fault.is_none()) {
                let lane = machine.registers[register].0.iter().position(|value| value.is_nan());
                *fault = lane.map(|lane| Moment {
                    cycle: block[lane].0,
                    cycles_in_state: block[lane].1,
                    ..Moment::default()
                });
            }
        }
    }

    fn evaluate(&self, node: Node, moment: &Moment, results: &[f64]) -> HashMap<Node, f64> {
        self.plan.graph.evaluate(node, |leaf| match leaf {
            Leaf::Input(index) => self.inputs[index],
            Leaf::Cycle => moment.cycle as f64,
            Leaf::CyclesInState => moment.cycles_in_state as f64,
            Leaf::State => moment.state as f64,
            Leaf::Attribute(index) => moment.attributes[index],
            Leaf::Tracker(index) => moment.trackers.get(index).copied().unwrap_or(0.0),
            Leaf::Result(index) => results.get(index).copied().unwrap_or(0.0),
            Leaf::Carried(_) => 0.0,
        })
    }

    fn report(&mut self, check: &Check, moment: &Moment, results: &[f64]) {
        let graph = &self.plan.graph;
        let values = self.evaluate(check.node, moment, results);
        if !values[&check.node].is_nan() {
            return;
        }
        let mut cause = check.node;
        loop {
            let mut operands = graph.operands(cause).to_vec();
            if graph.kind(cause) == &Kind::Op(Op::Select) {
                operands.remove(if values[&operands[0]] != 0.0 { 2 } else { 1 });
            }
            match operands.into_iter().find(|operand| values[operand].is_nan()) {
                Some(operand) => cause = operand,
                None => break,
            }
        }
        if matches!(graph.kind(cause), Kind::Leaf(_)) || !self.seen.insert(cause) {
            return;
        }
        let origin = self.plan.origins.get(&cause).filter(|_| cause != check.node);
        let subject = match origin {
            Some((_, what)) if !what.is_empty() => what.clone(),
            _ if cause == check.node => check.what.clone(),
            _ => format!("a value within {}", check.what),
        };
        let (message, help) = self.describe(cause, &values, &subject);
        let mut error = Diagnostic::error(message).at(origin.map_or(&check.place, |(place, _)| place));
        let mut context = format!("in {}", self.spec.describe_arm(check.arm));
        let (timing, varies) = (&self.plan.timing, self.varies(check));
        if timing.cycles > 0 && !varies.overlaps(Varies::RESULT) {
            context += &format!(", cycle {} (time {})", moment.cycle, show(timing.years(moment.cycle)));
        }
        if varies.overlaps(Varies::STATE_TIME) {
            context += &format!(", state_time {}", show(timing.years(moment.cycles_in_state)));
        }
        if cause != check.node {
            context += &format!(", for {}", check.what.trim_end_matches(','));
        }
        error = error.note(context).help(check.help.filter(|_| cause == check.node).unwrap_or(help));
        self.found.push(error);
    }

    /// What went wrong at a node whose operands are all valid, and what to do.
    fn describe(&self, cause: Node, values: &HashMap<Node, f64>, subject: &str) -> (String, &'static str) {
        const CORRECT: &str = "correct the formula or its parameters";
        let graph = &self.plan.graph;
        let operands_of = |node| -> Vec<f64> { graph.operands(node).iter().map(|operand| values[operand]).collect() };
        let operands = operands_of(cause);
        let first = show(operands.first().copied().unwrap_or(f64::NAN));
        let message = match *graph.kind(cause) {
            Kind::Op(Op::Probability) => format!("{subject} is {first}, outside 0..1"),
            Kind::Op(Op::Rate) if operands[0] < 0.0 => format!("{subject} is {first}, but cannot be negative"),
            Kind::Op(Op::Positive) if operands[0] <= 0.0 => format!("{subject} is {first}, but must be above 0"),
            Kind::Op(Op::Rate | Op::Positive | Op::Finite) => {
                return (
                    format!("{subject} is {first}"),
                    "look for a division by 0, the logarithm of 0, or a hazard that is infinite at time 0",
                );
            }
            Kind::Op(Op::Discount) => format!("{subject} is {first}, but must be below 1 (and above -1)"),
            Kind::Op(Op::Whole) => format!("{subject} sum to {first}, not 1"),
            Kind::Op(Op::Ln) => format!("{first} has no logarithm"),
            Kind::Op(Op::Sqrt) => format!("{first} has no square root"),
            Kind::Op(Op::Divide) => format!("{first} is divided by {}", show(operands[1])),
            Kind::Op(Op::Power | Op::PowerFromLn) => {
                format!("{first} cannot be raised to the power {}", show(operands[1]))
            }
            Kind::Lookup { table, .. } => {
                let message = graph.tables[table].explain(&operands, |code| self.plan.texts[code as usize].clone());
                return (message.unwrap_or_default(), "add the row to the table, or correct the key");
            }
            Kind::Entry(_) => {
                return (
                    self.describe_root(graph.operands(cause)[0], &operands_of(graph.operands(cause)[0])),
                    WRITE_AS_RATES,
                );
            }
            _ => format!(
                "{subject} has no value, from {}",
                operands.iter().map(|&operand| show(operand)).collect::<Vec<_>>().join(" and ")
            ),
        };
        (message, CORRECT)
    }

    fn describe_root(&self, root: Node, matrix: &[f64]) -> String {
        let Kind::MatrixPower(exponent) = *self.plan.graph.kind(root) else { return String::new() };
        let lowest = power::unrepaired(matrix, f64::from_bits(exponent))
            .and_then(|power| power.into_iter().enumerate().min_by(|a, b| a.1.total_cmp(&b.1)));
        let states = &self.spec.states;
        match lowest {
            Some((index, value)) => {
                let (from, to) = (&states[index / states.len()], &states[index % states.len()]);
                format!(
                    "at this cycle length the probability from `{from}` to `{to}` would be {}, below {}",
                    show(value),
                    power::LOWEST_REPAIRED
                )
            }
            None => "the transition matrix has a zero or negative eigenvalue, so it has no root for this cycle length"
                .into(),
        }
    }

    /// A warning that states the error which repairing a matrix root causes, if any is repaired.
    pub fn repaired_root(&self) -> Option<Diagnostic> {
        let graph = &self.plan.graph;
        let stays = self
            .plan
            .arms
            .iter()
            .flat_map(|arm| &arm.chain.stays)
            .filter(|&&stay| matches!(graph.kind(stay), Kind::Entry(_)));
        let roots: indexmap::IndexSet<Node> = stays
            .map(|&stay| graph.operands(stay)[0])
            .filter(|&root| !graph.varies(root).overlaps(Varies::PERSON))
            .collect();
        let (mut cut, mut error) = (0.0f64, 0.0f64);
        for root in roots {
            let Kind::MatrixPower(exponent) = *graph.kind(root) else { continue };
            let (exponent, entries) = (f64::from_bits(exponent), graph.operands(root));
            let cycles = if graph.varies(root).overlaps(Varies::CYCLE) { self.plan.timing.cycles } else { 1 };
            let table = crate::tape::Tabulator::new(graph, entries, Leaf::Cycle).by_step(cycles, self.inputs);
            let mut matrices: Vec<&[f64]> = table.chunks(entries.len()).collect();
            matrices.dedup();
            for matrix in matrices.iter().step_by(matrices.len().div_ceil(500)) {
                let repaired = power::of_one(matrix, exponent);
                if repaired[matrix.len()] > 0.0 {
                    cut = cut.max(repaired[matrix.len()]);
                    let back = power::unrepaired(&repaired[..matrix.len()], 1.0 / exponent).unwrap_or_default();
                    error = back.iter().zip(*matrix).fold(error, |most, (back, given)| most.max((back - given).abs()));
                }
            }
        }
        (cut > 0.0).then(|| {
            Diagnostic::warning(format!("the root of the transition matrix has negative entries, down to -{cut:.2e}; they were set to 0 and their rows rescaled"))
                .note(format!("over one of the file's own cycles, this causes an error of up to {error:.2e} in a probability"))
                .help(WRITE_AS_RATES)
        })
    }
}
