//! From each arm's sums to each strategy's outcomes: totals, and means over subgroups.

use super::Plan;
use crate::graph::{Kind, Leaf, Node, Op, Varies};
use crate::simd::Lanes;
use crate::tape::{Machine, Program, Register, Stage};

pub struct Totals {
    program: Program,
    inputs: Vec<(usize, Register)>,
    /// (arm, tally, register).
    sums: Vec<(usize, usize, Register)>,
    /// By strategy and outcome; then by arm and outcome; then each arm's weight.
    outputs: Vec<Register>,
    strategy_outputs: usize,
    arms: usize,
}

pub struct TotalsRunner<'a> {
    totals: &'a Totals,
    machine: Machine<'a>,
}

impl Totals {
    pub fn new(plan: &Plan) -> Self {
        let mut graph = plan.graph.clone();
        let mut roots: Vec<Node> = Vec::new();
        for arms in plan.arms.chunks(plan.subgroups()) {
            for outcome in 0..plan.outcomes() {
                let weighted: Vec<Node> = arms.iter().map(|arm| graph.mul(arm.weight, arm.outcomes[outcome])).collect();
                let mean = graph.sum(weighted);
                roots.push(graph.op(Op::Finite, &[mean]));
            }
        }
        let strategy_outputs = roots.len();
        roots.extend(plan.arms.iter().flat_map(|arm| &arm.outcomes).chain(plan.arms.iter().map(|arm| &arm.weight)));
        let program =
            Program::compile(&graph, &[Stage { varies: Varies::DRAW | Varies::RESULT, roots: roots.clone() }], |_| {
                false
            });
        let (nodes, loads) = program.columns(|_| true);
        let sums = nodes.iter().zip(loads).filter_map(|(&node, (_, register))| match *graph.kind(node) {
            Kind::Leaf(Leaf::Result(index)) => Some((index / plan.tallies(), index % plan.tallies(), register)),
            _ => None,
        });
        Self {
            inputs: program.inputs(&graph),
            sums: sums.collect(),
            outputs: program.registers(&roots),
            strategy_outputs,
            arms: plan.arms.len(),
            program,
        }
    }

    pub fn runner(&self) -> TotalsRunner<'_> {
        TotalsRunner { totals: self, machine: self.program.machine() }
    }
}

impl TotalsRunner<'_> {
    /// `sum` gives an arm's sum for a tally. An invalid outcome is NaN.
    pub fn run(&mut self, inputs: &[Lanes], sum: impl Fn(usize, usize) -> Lanes) {
        self.machine.load(&self.totals.inputs, inputs);
        for &(arm, tally, register) in &self.totals.sums {
            self.machine.registers[register] = sum(arm, tally);
        }
        self.machine.run(0);
    }

    fn outputs(&self, range: std::ops::Range<usize>) -> impl Iterator<Item = &Lanes> + Clone {
        self.totals.outputs[range].iter().map(|&register| &self.machine.registers[register])
    }

    /// By strategy, then by outcome.
    pub fn of_strategies(&self) -> impl Iterator<Item = &Lanes> + Clone {
        self.outputs(0..self.totals.strategy_outputs)
    }

    /// By arm, then by outcome.
    pub fn of_arms(&self) -> impl Iterator<Item = &Lanes> + Clone {
        self.outputs(self.totals.strategy_outputs..self.totals.outputs.len() - self.totals.arms)
    }

    pub fn weights(&self) -> impl Iterator<Item = &Lanes> + Clone {
        self.outputs(self.totals.outputs.len() - self.totals.arms..self.totals.outputs.len())
    }
}
