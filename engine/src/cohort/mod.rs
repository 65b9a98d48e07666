//! The cohort simulator: a draw in each lane.

mod matrix;
mod products;
mod runner;
mod schedule;
mod series;
mod steady;
mod system;
mod tunnel;

pub use matrix::reachable_states;
pub use runner::Runner;

use crate::diagnostic::Diagnostic;
use crate::graph::{Leaf, Node, Varies};
use crate::limits;
use crate::plan::{Dynamics, Plan, Purpose, Valuation};
use crate::simd::Lanes;
use crate::tape::{Program, Register, Stage, Tabulator};
use matrix::Pattern;
use products::Products;
use schedule::Schedule;
use series::{SMALL, SmallChain};
use std::sync::OnceLock;
use steady::Steady;
use system::{Source, System};
use tunnel::Tunnels;

/// The program's tapes, by how often they run.
const SETUP: usize = 0;
const TRANSITIONS: usize = 1;
const VALUES: usize = 2;
const SLOT: usize = 3;
const RESULTS: usize = 4;

struct Meter {
    source: Source,
    weight: Register,
    ratio: usize,
    sum: Register,
}

/// A plan compiled for cohorts. Threads share it, each with its own [`Runner`].
pub struct Cohort {
    cycles: usize,
    has_rates: bool,
    needs_means: bool,
    program: Program,
    inputs: Vec<(usize, Register)>,
    /// By row: the values that are the same in every draw.
    by_row: Vec<f64>,
    /// For each column of `by_row`: its register, and whether transitions read it.
    columns: Vec<(Register, bool)>,
    start: Vec<Register>,
    edges: Vec<(usize, usize, Register)>,
    by_edges: Products,
    /// Every chain, if all are small and need no discounted means; else none.
    small_chains: Vec<SmallChain>,
    speed: Register,
    forces: Vec<Register>,
    ratios: Vec<Register>,
    meters: Vec<Meter>,
    tunnels: Tunnels,
    schedule: Schedule,
    steady: Steady,
    reach: Vec<Vec<usize>>,
    pattern: OnceLock<Pattern>,
    results: Vec<Register>,
}

fn small_chains(system: &System, edges: &[(usize, usize, Register)], zeros: Register) -> Option<Vec<SmallChain>> {
    let chains = system.chains.iter().filter(|compartments| !compartments.is_empty()).map(|compartments| {
        let mut chain =
            SmallChain { first: compartments.start, size: compartments.len(), entries: [[zeros; SMALL]; SMALL] };
        (chain.size <= SMALL && system.forces.len() == 1).then_some(())?;
        for &(from, to, register) in edges.iter().filter(|(from, ..)| compartments.contains(from)) {
            chain.entries[from - chain.first][to - chain.first] = register;
        }
        Some(chain)
    });
    chains.collect()
}

impl Cohort {
    /// `stepwise` turns off skipping.
    pub fn new(plan: &Plan, purpose: Purpose, stepwise: bool) -> Result<Self, Diagnostic> {
        let valuations: Vec<Vec<Valuation>> = (0..plan.arms.len()).map(|arm| plan.valuations(arm, purpose)).collect();
        let cohort = Self::compile(plan, &System::new(plan, &valuations, false), !stepwise)?;
        Ok(Self { steady: Steady::new(&cohort).unwrap_or_default(), ..cohort })
    }

    fn compile(plan: &Plan, system: &System, may_skip: bool) -> Result<Self, Diagnostic> {
        let (graph, cycles) = (&system.graph, plan.timing.cycles);
        let entries: Vec<Node> = system.edges.iter().map(|&(.., entry)| entry).chain([system.speed]).collect();
        let fixed = system
            .start
            .iter()
            .chain(&system.forces)
            .chain(&system.ratios)
            .chain(system.tunnels.iter().map(|tunnel| &tunnel.start));
        let in_tunnels =
            system.gathers.iter().map(|&(_, node)| node).chain(system.tunnels.iter().map(|tunnel| tunnel.stay));
        let (by_slot, by_cycle): (Vec<Node>, Vec<Node>) =
            in_tunnels.partition(|&node| graph.varies(node).overlaps(Varies::STATE_TIME));
        // What the slots need of the cycle is computed once for all of them, with the transitions.
        let slot_needs =
            graph.reachable(by_slot.iter().copied(), |node| !graph.varies(node).overlaps(Varies::STATE_TIME));
        let slot_needs = slot_needs.into_iter().filter(|&node| graph.varies(node) == Varies::DRAW | Varies::CYCLE);
        let each_cycle = Varies::DRAW | Varies::CYCLE;
        let transitions: Vec<Node> = entries.into_iter().chain(slot_needs).collect();
        let stages = [
            Stage { varies: Varies::DRAW, roots: fixed.copied().collect() },
            Stage { varies: each_cycle, roots: transitions.clone() },
            Stage {
                varies: each_cycle,
                roots: system.meters.iter().map(|meter| meter.weight).chain(by_cycle).collect(),
            },
            Stage { varies: each_cycle | Varies::STATE_TIME, roots: by_slot },
            Stage { varies: Varies::DRAW | Varies::RESULT, roots: system.results.clone() },
        ];
        let is_tabulated =
            |node| [Varies::CYCLE, Varies::STATE_TIME, Varies::STATE_TIME | Varies::DRAW].contains(&graph.varies(node));
        let program = Program::compile(graph, &stages, is_tabulated);
        let (by_row, loads) = program.columns(|node| graph.varies(node) == Varies::CYCLE);
        if by_row.len() * (cycles + 1) > limits::TABULATED_VALUES || program.register_count() > limits::WORKING_BLOCKS {
            return Err(Diagnostic::error("the model has too many values that change from cycle to cycle")
                .help("lengthen the cycle, or run fewer strategies at once"));
        }
        let moving = graph.clockwork(transitions, Varies::CYCLE);
        let edges: Vec<_> = system.edges.iter().map(|&(from, to, entry)| (from, to, program.register(entry))).collect();
        let reach = reachable_states(system.start.len(), edges.iter().map(|&(from, to, _)| (from, to)));
        let has_rates = plan.dynamics == Dynamics::Flows;
        let meters = system.meters.iter().zip(&system.sums).filter_map(|(meter, &sum)| {
            Some(Meter {
                source: meter.source,
                weight: program.register(meter.weight),
                ratio: meter.ratio,
                sum: program.find(sum)?,
            })
        });
        Ok(Self {
            cycles,
            has_rates,
            needs_means: system.meters.iter().any(|meter| matches!(meter.source, Source::Mean { .. })),
            inputs: program.inputs(graph),
            columns: by_row
                .iter()
                .zip(loads)
                .map(|(node, (_, register))| (register, moving.binary_search(node).is_ok()))
                .collect(),
            by_row: Tabulator::new(graph, &by_row, Leaf::Cycle).by_step(cycles + 1, &[]),
            start: program.registers(&system.start),
            by_edges: Products::new(system.start.len(), edges.iter().map(|&(from, to, register)| (to, from, register))),
            small_chains: small_chains(system, &edges, program.register(Node::ZERO)).unwrap_or_default(),
            edges,
            speed: program.register(system.speed),
            forces: system.forces.iter().map(|&force| program.register(force)).collect(),
            ratios: system.ratios.iter().map(|&ratio| program.register(ratio)).collect(),
            meters: meters.collect(),
            tunnels: Tunnels::new(system, &program, &plan.timing)?,
            schedule: Schedule::new(system, &reach, cycles, has_rates, may_skip),
            steady: Steady::default(),
            reach,
            pattern: OnceLock::new(),
            results: program.registers(&system.results),
            program,
        })
    }

    fn pattern(&self) -> &Pattern {
        self.pattern.get_or_init(|| Pattern::new(&self.reach, &self.edges))
    }

    /// Each state's share in one draw: by arm, then by row, then by state.
    pub fn trace(plan: &Plan, inputs: &[f64]) -> Result<Vec<Vec<f64>>, Diagnostic> {
        let rows = plan.timing.cycles + 1;
        if plan.dynamics == Dynamics::Shares {
            return Ok(plan
                .arms
                .iter()
                .map(|arm| Tabulator::new(&plan.graph, &arm.chain.shares, Leaf::Cycle).by_step(rows, inputs))
                .collect());
        }
        let system = System::new(plan, &vec![vec![]; plan.arms.len()], true);
        let cohort = Self::compile(plan, &system, false)?;
        let mut trace = vec![Vec::with_capacity(rows * plan.states); plan.arms.len()];
        let inputs: Vec<Lanes> = inputs.iter().map(|&value| Lanes::splat(value)).collect();
        Runner::new(&cohort).run_with(&inputs, &|| false, |shares, gathered| {
            let share = |source: &Source| match *source {
                Source::Gathered(index) => gathered[index][0],
                Source::Share(compartment) | Source::Mean { compartment, .. } => shares[compartment][0],
            };
            for (trace, members) in trace.iter_mut().zip(&system.members) {
                trace.extend(members.iter().map(|sources| sources.iter().map(share).sum::<f64>() + 0.0));
            }
        });
        Ok(trace)
    }
}
