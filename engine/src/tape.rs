//! Tapes: the graph as lists of instructions over registers of lanes.

use crate::graph::{Graph, Kind, Leaf, Lookup, MOST_OPERANDS, Node, Op, Varies, power};
use crate::simd::{LANES, Lanes, set_lanes, vectorized};
use indexmap::IndexMap;
use std::collections::HashMap;
use std::sync::Arc;

/// An index into [`Machine::registers`].
pub type Register = usize;

#[derive(Debug)]
enum Instruction {
    Op { op: Op, target: u32, operands: [u32; MOST_OPERANDS] },
    Wide(Box<Wide>),
}

/// An instruction with any number of operands.
#[derive(Debug)]
struct Wide {
    kind: Kind,
    target: Register,
    operands: Vec<Register>,
}

/// One tape for each stage of a simulation, sharing their registers.
#[derive(Debug)]
pub struct Program {
    tapes: Vec<Vec<Instruction>>,
    registers: HashMap<Node, Register>,
    register_count: usize,
    constants: Vec<(Register, f64)>,
    tables: Vec<Arc<Lookup>>,
    /// Nodes whose registers the caller fills.
    supplied: Vec<(Node, Register)>,
}

/// What one stage must compute, and what may have changed when it runs.
pub struct Stage {
    pub varies: Varies,
    pub roots: Vec<Node>,
}

impl Program {
    /// Each node goes on the first tape that runs often enough for it. Leaves, and nodes that are
    /// `tabulated`, are left to the caller.
    pub fn compile(graph: &Graph, stages: &[Stage], tabulated: impl Fn(Node) -> bool) -> Self {
        let is_supplied = |node| match graph.kind(node) {
            Kind::Leaf(_) => true,
            Kind::Constant(_) | Kind::MatrixPower(_) => false,
            _ => tabulated(node),
        };
        let mut homes: HashMap<Node, usize> = HashMap::new();
        let mut members = vec![Vec::new(); stages.len()];
        let mut program = Self {
            tapes: Vec::new(),
            registers: HashMap::new(),
            register_count: 0,
            constants: Vec::new(),
            tables: graph.tables.clone(),
            supplied: Vec::new(),
        };
        for (index, stage) in stages.iter().enumerate() {
            for node in graph.reachable(stage.roots.iter().copied(), is_supplied) {
                if homes.contains_key(&node) || program.registers.contains_key(&node) {
                    continue;
                } else if let Some(value) = graph.value(node) {
                    let register = program.pin(node);
                    program.constants.push((register, value));
                } else if is_supplied(node) {
                    let register = program.pin(node);
                    program.supplied.push((node, register));
                } else {
                    let first = stages[..index].iter().position(|s| s.varies.includes(graph.varies(node)));
                    let home = first.filter(|&first| stages[first].varies != stage.varies).unwrap_or(index);
                    homes.insert(node, home);
                    members[home].push(node);
                }
            }
        }
        for (index, nodes) in members.iter_mut().enumerate() {
            nodes.sort_unstable();
            let operands = nodes.iter().flat_map(|&node| graph.operands(node));
            let from_other_tapes = operands.filter(|operand| homes.get(operand) != Some(&index));
            let matrices = nodes.iter().filter(|&&node| matches!(graph.kind(node), Kind::MatrixPower(_)));
            for &node in stages[index].roots.iter().chain(from_other_tapes).chain(matrices) {
                program.pin(node);
            }
        }
        let mut scratch = Vec::new();
        program.tapes = members.iter().map(|nodes| program.emit(graph, nodes, &mut scratch)).collect();
        program
    }

    /// Gives a node a register that nothing else uses.
    fn pin(&mut self, node: Node) -> Register {
        *self.registers.entry(node).or_insert_with(|| {
            self.register_count += 1;
            self.register_count - 1
        })
    }

    /// The nodes as (node, kind, operands), with pairs joined where nothing else needs the first.
    fn join_pairs(&self, graph: &Graph, nodes: &[Node]) -> Vec<(Node, Kind, Vec<Node>)> {
        let mut uses: HashMap<Node, usize> = HashMap::new();
        nodes.iter().flat_map(|&node| graph.operands(node)).for_each(|&operand| *uses.entry(operand).or_default() += 1);
        let mut steps: IndexMap<Node, Option<(Kind, Vec<Node>)>> = IndexMap::new();
        for &node in nodes {
            let (mut kind, mut operands) = (graph.kind(node).clone(), graph.operands(node).to_vec());
            let joinable =
                operands.iter().enumerate().find_map(|(position, operand)| match (&kind, steps.get(operand)?) {
                    (Kind::Op(op), Some((Kind::Op(inner), _)))
                        if uses[operand] == 1 && !self.registers.contains_key(operand) =>
                    {
                        Some((position, op.joined(*inner)?))
                    }
                    _ => None,
                });
            if let Some((position, op)) = joinable {
                let inner = steps[&operands.remove(position)].take().map_or(vec![], |(_, operands)| operands);
                (kind, operands) = (Kind::Op(op), [inner, operands].concat());
            }
            steps.insert(node, Some((kind, operands)));
        }
        steps.into_iter().filter_map(|(node, step)| step.map(|(kind, operands)| (node, kind, operands))).collect()
    }

    /// Values needed only within this tape borrow `free` registers until their last use.
    fn emit(&mut self, graph: &Graph, nodes: &[Node], free: &mut Vec<Register>) -> Vec<Instruction> {
        let steps = self.join_pairs(graph, nodes);
        let last_use: HashMap<Node, Node> =
            steps.iter().flat_map(|(node, _, operands)| operands.iter().map(|&operand| (operand, *node))).collect();
        let mut borrowed: HashMap<Node, Register> = HashMap::new();
        let mut tape = Vec::new();
        for (node, kind, nodes) in steps {
            let find = |operand| self.registers.get(operand).copied().unwrap_or_else(|| borrowed[operand]);
            let operands: Vec<Register> = nodes.iter().map(find).collect();
            free.extend(
                nodes.iter().filter(|operand| last_use[operand] == node).filter_map(|operand| borrowed.remove(operand)),
            );
            let target = self.registers.get(&node).copied().unwrap_or_else(|| {
                let register = free.pop().unwrap_or(self.register_count);
                self.register_count = self.register_count.max(register + 1);
                borrowed.insert(node, register);
                register
            });
            tape.push(match kind {
                Kind::Op(op) => {
                    let operands = std::array::from_fn(|i| operands.get(i).map_or(u32::MAX, |&r| r as u32));
                    Instruction::Op { op, target: target as u32, operands }
                }
                kind => Instruction::Wide(Box::new(Wide { kind, target, operands })),
            });
        }
        tape
    }

    /// Makes a tape write `next` straight over `carried`, if nothing later on it reads either.
    pub fn update_in_place(&mut self, stage: usize, (next, carried): (Register, Register)) -> bool {
        for instruction in self.tapes[stage].iter_mut().rev() {
            match instruction {
                Instruction::Op { target, .. } if *target as usize == next => {
                    *target = carried as u32;
                    return true;
                }
                Instruction::Op { operands, .. }
                    if operands.iter().any(|&operand| [next, carried].contains(&(operand as usize))) =>
                {
                    break;
                }
                Instruction::Wide(wide) if wide.operands.iter().any(|operand| [next, carried].contains(operand)) => {
                    break;
                }
                _ => {}
            }
        }
        false
    }

    /// The register of a root or a supplied node.
    pub fn register(&self, node: Node) -> Register {
        self.registers[&node]
    }

    /// The register of a node that the tapes may not need.
    pub fn find(&self, node: Node) -> Option<Register> {
        self.registers.get(&node).copied()
    }

    /// The supplied nodes that `pick` selects, and the pairs that load them in that order.
    pub fn columns(&self, pick: impl Fn(Node) -> bool) -> (Vec<Node>, Vec<(usize, Register)>) {
        let picked = self.supplied.iter().filter(|&&(node, _)| pick(node));
        picked.enumerate().map(|(column, &(node, register))| (node, (column, register))).unzip()
    }

    pub fn registers(&self, nodes: &[Node]) -> Vec<Register> {
        nodes.iter().map(|&node| self.register(node)).collect()
    }

    /// The leaves that the tapes read and that `pick` selects, each with its register.
    pub fn leaves<T>(&self, graph: &Graph, pick: impl Fn(Leaf) -> Option<T>) -> Vec<(T, Register)> {
        let picked = self.supplied.iter().filter_map(|&(node, register)| match *graph.kind(node) {
            Kind::Leaf(leaf) => Some((pick(leaf)?, register)),
            _ => None,
        });
        picked.collect()
    }

    /// The parameters that the tapes read, each with its register.
    pub fn inputs(&self, graph: &Graph) -> Vec<(usize, Register)> {
        self.leaves(graph, |leaf| if let Leaf::Input(index) = leaf { Some(index) } else { None })
    }

    pub fn register_count(&self) -> usize {
        self.register_count
    }

    pub fn machine(&self) -> Machine<'_> {
        let mut registers = vec![Lanes::ZERO; self.register_count];
        for &(register, value) in &self.constants {
            registers[register] = Lanes::splat(value);
        }
        Machine { program: self, registers, matrices: HashMap::new() }
    }
}

/// One thread's registers for a program.
pub struct Machine<'p> {
    program: &'p Program,
    pub registers: Vec<Lanes>,
    matrices: HashMap<Register, Vec<Lanes>>,
}

impl Machine<'_> {
    pub fn run(&mut self, stage: usize) {
        let (tape, tables) = (self.program.tapes[stage].as_slice(), self.program.tables.as_slice());
        let (registers, matrices) = (self.registers.as_mut_slice(), &mut self.matrices);
        if tape.is_empty() {
            return;
        }
        vectorized!(|width| {
            for instruction in tape {
                match instruction {
                    &Instruction::Op { op, target, operands } => op.apply_to_lanes(width, registers, target, operands),
                    Instruction::Wide(wide) => wide.run(registers, tables, matrices),
                }
            }
        });
    }

    /// Copies `values[index]` to each (index, register).
    pub fn load(&mut self, targets: &[(usize, Register)], values: &[Lanes]) {
        let registers = self.registers.as_mut_slice();
        vectorized!(|width| {
            for &(index, register) in targets {
                set_lanes!(width, registers[register], |i| values[index][i]);
            }
        });
    }

    /// Copies each (source, target).
    pub fn copy(&mut self, pairs: &[(Register, Register)]) {
        let registers = self.registers.as_mut_slice();
        vectorized!(|width| {
            for &(source, target) in pairs {
                set_lanes!(width, registers[target], |i| registers[source][i]);
            }
        });
    }

    /// Fills each (index, register) with `values[index]`.
    pub fn broadcast(&mut self, targets: &[(usize, Register)], values: &[f64]) {
        let registers = self.registers.as_mut_slice();
        vectorized!(|width| {
            for &(index, register) in targets {
                set_lanes!(width, registers[register], |_lane| values[index]);
            }
        });
    }
}

impl Wide {
    #[inline(never)]
    fn run(&self, registers: &mut [Lanes], tables: &[Arc<Lookup>], matrices: &mut HashMap<Register, Vec<Lanes>>) {
        match self.kind {
            Kind::Lookup { table, ask_if_beyond } => {
                let ask = |lane: usize| tables[table].ask(|key| registers[self.operands[key]][lane], ask_if_beyond);
                registers[self.target] = Lanes(std::array::from_fn(ask));
            }
            Kind::MatrixPower(exponent) => {
                let matrix: Vec<Lanes> = self.operands.iter().map(|&entry| registers[entry]).collect();
                power::of_lanes(&matrix, f64::from_bits(exponent), matrices.entry(self.target).or_default());
            }
            Kind::Entry(index) => registers[self.target] = matrices[&self.operands[0]][index],
            Kind::Constant(_) | Kind::Leaf(_) | Kind::Op(_) => unreachable!("not a wide instruction"),
        }
    }
}

/// Evaluates nodes along one clock, with a step of the clock in each lane.
#[derive(Debug)]
pub struct Tabulator {
    program: Program,
    inputs: Vec<(usize, Register)>,
    clock: Leaf,
    /// All that are not parameters.
    leaves: Vec<(Leaf, Register)>,
    columns: Vec<Register>,
}

impl Tabulator {
    /// `clock` is the leaf that counts the steps.
    pub fn new(graph: &Graph, nodes: &[Node], clock: Leaf) -> Self {
        let varies = Varies::DRAW | Varies::CYCLE | Varies::STATE_TIME | Varies::PERSON | Varies::HISTORY;
        let stages = [Stage { varies: Varies::DRAW, roots: vec![] }, Stage { varies, roots: nodes.to_vec() }];
        let program = Program::compile(graph, &stages, |_| false);
        let leaves = program.leaves(graph, |leaf| (!matches!(leaf, Leaf::Input(_))).then_some(leaf));
        Self { inputs: program.inputs(graph), clock, leaves, columns: program.registers(nodes), program }
    }

    /// The nodes' values at steps `0..steps` of the clock in one draw, step by step.
    pub fn by_step(&self, steps: usize, inputs: &[f64]) -> Vec<f64> {
        self.by_case(steps, inputs, |leaf, step| if leaf == self.clock { step as f64 } else { 0.0 })
    }

    /// The nodes' values in one draw, case by case, given each leaf's value in each case.
    pub fn by_case(&self, cases: usize, inputs: &[f64], value: impl Fn(Leaf, usize) -> f64) -> Vec<f64> {
        let (mut machine, width) = (self.program.machine(), self.columns.len());
        machine.broadcast(&self.inputs, inputs);
        machine.run(0);
        let mut table = vec![0.0; cases * width];
        for (first, rows) in (0..cases).step_by(LANES).zip(table.chunks_mut(LANES * width.max(1))) {
            for &(leaf, register) in &self.leaves {
                machine.registers[register] =
                    Lanes(std::array::from_fn(|lane| value(leaf, (first + lane).min(cases - 1))));
            }
            machine.run(1);
            for (column, &register) in self.columns.iter().enumerate() {
                let cells = rows[column..].iter_mut().step_by(width);
                cells.zip(&machine.registers[register].0).for_each(|(cell, &value)| *cell = value);
            }
        }
        table
    }

    /// The nodes' values at steps `0..steps` with a draw in each lane, step by step.
    pub fn by_step_in_lanes(&self, steps: usize, inputs: &[Lanes], table: &mut Vec<Lanes>) {
        let mut machine = self.program.machine();
        machine.load(&self.inputs, inputs);
        machine.run(0);
        table.clear();
        for step in 0..steps {
            if let Some(&(_, clock)) = self.leaves.iter().find(|(leaf, _)| *leaf == self.clock) {
                machine.registers[clock] = Lanes::splat(step as f64);
            }
            machine.run(1);
            table.extend(self.columns.iter().map(|&column| machine.registers[column]));
        }
    }
}
