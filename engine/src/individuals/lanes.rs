//! People in lanes, cycle by cycle: for values that depend on the person or on their past.
//!
//! A whole step of a person's path is built as nodes of the graph, so one tape does the work.

use super::{BLOCKS, Fault, GROUP, Group, Jump};
use crate::graph::{Graph, Kind, Leaf, Node, Op, Varies};
use crate::limits;
use crate::plan::counting::{self, Rows};
use crate::plan::explain::Moment;
use crate::plan::{Chain, Dynamics, Plan, Valuation};
use crate::simd::{LANES, Lanes, vectorized};
use crate::spec::time::Counting;
use crate::tape::{Machine, Program, Register, Stage, Tabulator};
use std::collections::HashMap;

const SETUP: usize = 0;
const PERSON: usize = 1;
const START: usize = 2;
const STEP: usize = 3;

/// Which of the carried values is which; trackers and sums follow.
const STATE: usize = 0;
const LUCK: usize = 1;
/// For steps, the chance of having stayed so far; for flows, the hazard left before the next jump.
const RESERVE: usize = 2;
/// For steps, whole cycles in the state; for flows, how much of the cycle has passed.
const CLOCK: usize = 3;
const HAS_MOVED: usize = 4;
const TRACKERS: usize = 5;

/// Builds the nodes of one step.
struct Stepper<'a> {
    plan: &'a Plan,
    chain: &'a Chain,
    graph: Graph,
    rows: Rows<'a>,
    /// Puts the carried values in place of the plan's clocks and trackers.
    personal: HashMap<Node, Node>,
}

impl Stepper<'_> {
    fn carried(&mut self, index: usize) -> Node {
        self.graph.leaf(Leaf::Carried(index))
    }

    fn is(&mut self, node: Node, state: usize) -> Node {
        self.graph.with(Op::Equal, node, state as f64)
    }

    /// The one of `values` that belongs to `state`, three states at a time.
    fn among(&mut self, state: Node, values: &[Node]) -> Node {
        let Some((&last, others)) = values.split_last() else { return Node::ZERO };
        others.chunks(3).enumerate().rev().fold(last, |later, (chunk, values)| {
            let (index, value) = (self.graph.with(Op::Subtract, state, 3.0 * chunk as f64), |at: usize| {
                values.get(at).copied().unwrap_or(last)
            });
            let is_usual = values.iter().all(|&value| value == last);
            if is_usual { later } else { self.graph.op(Op::Among, &[index, value(0), value(1), value(2), later]) }
        })
    }

    fn by_state(&mut self, values: &[Node]) -> Node {
        let state = self.carried(STATE);
        self.among(state, values)
    }

    fn for_person(&mut self, node: Node) -> Node {
        self.graph.replace(node, Varies::STATE_TIME | Varies::HISTORY, &mut self.personal)
    }

    fn now(&mut self, node: Node) -> Node {
        let node = self.for_person(node);
        self.rows.in_cycle(&mut self.graph, node, 0)
    }

    /// By state: the chance of staying, then that of each exit. A person is in one state only, so
    /// one exponential serves a `Risk` of every state, with the operands of the person's own.
    fn transitions(&mut self) -> Vec<Vec<Node>> {
        let (chain, personal) = (self.chain, Varies::PERSON | Varies::HISTORY);
        let of_state = |state| {
            [chain.stays[state]]
                .into_iter()
                .chain(chain.exits(state).map(|(_, exit)| exit.chance))
                .map(|node| self.now(node))
                .collect()
        };
        let mut transitions: Vec<Vec<Node>> = (0..chain.stays.len()).map(of_state).collect();
        let graph = &self.graph;
        let is_risk = |node: Node| graph.kind(node) == &Kind::Op(Op::Risk) && graph.varies(node).overlaps(personal);
        let risks: Vec<Vec<Node>> = transitions
            .iter()
            .map(|roots| {
                graph.reachable(roots.iter().copied(), is_risk).into_iter().filter(|&node| is_risk(node)).collect()
            })
            .collect();
        let mut replacements = vec![HashMap::new(); risks.len()];
        for slot in 0..risks.iter().map(Vec::len).max().unwrap_or(0) {
            let Some(&usual) = risks.iter().find_map(|own| own.get(slot)) else { continue };
            let operands = [0, 1].map(|side| {
                let by_state: Vec<Node> =
                    risks.iter().map(|own| self.graph.operands(*own.get(slot).unwrap_or(&usual))[side]).collect();
                self.by_state(&by_state)
            });
            let shared = self.graph.op(Op::Risk, &operands);
            replacements
                .iter_mut()
                .zip(&risks)
                .for_each(|(replaced, own)| replaced.extend(own.get(slot).map(|&risk| (risk, shared))));
        }
        for (roots, replaced) in transitions.iter_mut().zip(&mut replacements) {
            roots.iter_mut().for_each(|root| *root = self.graph.replace(*root, personal, replaced));
        }
        transitions
    }

    /// One of `choices` (weight, value), by a uniform number. Also gives the total weight.
    fn pick(&mut self, uniform: Node, choices: &[(Node, Node)]) -> (Node, Node) {
        let mut bounds = vec![Node::ZERO];
        choices.iter().for_each(|&(weight, _)| bounds.push(self.graph.add(bounds[bounds.len() - 1], weight)));
        let total = bounds[choices.len()];
        let point = self.graph.mul(uniform, total);
        let mut picked = choices.last().map_or(Node::ZERO, |&(_, value)| value);
        for (&(_, value), &bound) in choices.iter().zip(&bounds[1..]).rev().skip(1) {
            picked = self.graph.op(Op::PickBelow, &[point, bound, value, picked]);
        }
        (picked, total)
    }

    fn hazard_to_next_jump(&mut self, luck: Node) -> Node {
        let uniform = self.graph.op(Op::LuckWhen, &[luck]);
        let ln = self.graph.op(Op::Ln, &[uniform]);
        self.graph.neg(ln)
    }

    /// The carried values on the first row, from the person's first luck.
    fn start(&mut self, first_luck: Node, valuations: &[&Valuation]) -> Vec<Node> {
        let (chain, uniform) = (self.chain, self.graph.op(Op::LuckWhere, &[first_luck]));
        let pick = |own: &mut Self, values: &[Node]| {
            let choices: Vec<_> =
                chain.beginnings.iter().map(|beginning| beginning.share).zip(values.iter().copied()).collect();
            let (picked, total) = own.pick(uniform, &choices);
            own.graph.op(Op::Provided, &[picked, total])
        };
        let states: Vec<Node> =
            chain.beginnings.iter().map(|beginning| self.graph.constant(beginning.state.unwrap_or(0) as f64)).collect();
        let luck = self.graph.op(Op::NextLuck, &[first_luck, Node::ONE]);
        let reserve = if self.plan.dynamics == Dynamics::Flows { self.hazard_to_next_jump(luck) } else { Node::ONE };
        let mut values = vec![pick(self, &states), luck, reserve, Node::ZERO, Node::ZERO];
        values.extend(chain.trackers.iter().map(|rules| rules.start));
        for valuation in valuations {
            let added = pick(self, &valuation.adds);
            values.push(self.graph.add(valuation.at_start, added));
        }
        values
    }

    /// The carried values after one step, and whether the person moved. `first_pass` is 1 unless
    /// the step follows a jump within the cycle.
    fn step(&mut self, valuations: &[&Valuation], first_pass: Node) -> (Vec<Node>, Node) {
        let (chain, states) = (self.chain, 0..self.plan.states);
        let [state, luck, reserve, clock, has_moved] =
            [STATE, LUCK, RESERVE, CLOCK, HAS_MOVED].map(|index| self.carried(index));
        let whither = self.graph.op(Op::LuckWhere, &[luck]);
        let transitions = self.transitions();
        let picks = states.zip(&transitions).map(|(from, chances)| {
            let choices: Vec<_> = chain
                .exits(from)
                .zip(&chances[1..])
                .map(|((_, exit), &chance)| (chance, self.graph.constant(exit.to as f64)))
                .collect();
            self.pick(whither, &choices)
        });
        let (targets, totals): (Vec<Node>, Vec<Node>) = picks.unzip();
        // Nobody leaves a state without exits, so any target will do for it.
        let usual = (0..self.plan.states)
            .find(|&from| chain.exits(from).next().is_some())
            .map_or(Node::ZERO, |from| targets[from]);
        let targets: Vec<Node> = targets
            .iter()
            .enumerate()
            .map(|(from, &target)| chain.exits(from).next().map_or(usual, |_| target))
            .collect();
        let target = self.by_state(&targets);
        let (moved, next_luck, next_reserve, next_clock, span);
        if self.plan.dynamics == Dynamics::Flows {
            let (rate, left) = (self.by_state(&totals), self.graph.sub(Node::ONE, clock));
            let hazard = self.graph.mul(rate, left);
            moved = self.graph.op(Op::Less, &[reserve, hazard]);
            next_luck = self.graph.op(Op::NextLuck, &[luck, moved]);
            let fresh = self.hazard_to_next_jump(next_luck);
            let g = &mut self.graph;
            let (spent, wait) = (g.sub(reserve, hazard), g.div(reserve, rate));
            let moment = g.add(clock, wait);
            let moment = g.op(Op::Min, &[moment, Node::ONE]);
            (next_reserve, next_clock) = (g.select(moved, fresh, spent), g.select(moved, moment, Node::ONE));
            span = Some((clock, next_clock));
        } else {
            let stays: Vec<Node> = transitions.iter().map(|chances| chances[0]).collect();
            let stay = self.by_state(&stays);
            let g = &mut self.graph;
            let (stayed, later) = (g.mul(reserve, stay), g.add(clock, Node::ONE));
            let later = self.plan.timing.memory.map_or(later, |memory| g.with(Op::Min, later, memory as f64));
            moved = g.op(Op::Ends, &[stayed, luck]);
            next_luck = g.op(Op::NextLuck, &[luck, moved]);
            (next_reserve, next_clock, span) =
                (g.op(Op::Pick, &[moved, Node::ONE, stayed]), g.op(Op::Pick, &[moved, Node::ZERO, later]), None);
        }
        let next_state = self.graph.op(Op::Reach, &[moved, target, state]);
        let mut next =
            vec![next_state, next_luck, next_reserve, next_clock, self.graph.op(Op::Max, &[has_moved, moved])];
        for rules in &chain.trackers {
            // With the state written in, tests of `state` fold away.
            let [usual, on_entry] = [&[][..], &rules.on_entry].map(|on_entry| {
                let by_state = (0..self.plan.states).map(|reached| {
                    let rule = on_entry
                        .iter()
                        .find(|(entered, _)| *entered == reached)
                        .map_or(rules.each_cycle, |(_, rule)| *rule);
                    let (rule, code) = (self.now(rule), self.graph.constant(reached as f64));
                    self.graph.substitute(rule, Leaf::State, code)
                });
                let by_state: Vec<Node> = by_state.collect();
                self.among(next_state, &by_state)
            });
            next.push(self.graph.op(Op::Pick, &[moved, on_entry, usual]));
        }
        for valuation in valuations {
            let sum = self.carried(next.len());
            let sum = self.add_state_value(sum, valuation, span, first_pass);
            next.push(self.add_move_value(sum, valuation, [moved, target], span));
        }
        (next, moved)
    }

    /// `span` is the part of the cycle that the step covers, for flows.
    fn add_state_value(
        &mut self,
        sum: Node,
        valuation: &Valuation,
        span: Option<(Node, Node)>,
        first_pass: Node,
    ) -> Node {
        let value = self.by_state(&valuation.per_year);
        if value == Node::ZERO {
            return sum;
        }
        let g = &mut self.graph;
        // Those who never moved count a row with the clock of the cycle that counts it.
        let (has_moved, waited, since_start) = (
            g.leaf(Leaf::Carried(HAS_MOVED)),
            g.leaf(Leaf::Carried(CLOCK)),
            counting::starters_clock(g, &self.plan.timing),
        );
        let clock = g.select(has_moved, waited, since_start);
        let value = g.substitute(value, Leaf::CyclesInState, clock);
        let (value, factor) = (self.for_person(value), self.for_person(valuation.factor));
        let g = &mut self.graph;
        let (value, parity, discount) = (g.mul(value, factor), Rows::parity(g), counting::discount(g, valuation.force));
        let share = match span {
            Some((from, to)) if valuation.counting == Counting::Exact => discounted_span(g, valuation.force, from, to),
            Some(_) => first_pass,
            None => Node::ONE,
        };
        self.rows.terms(g, valuation.counting, value, parity).into_iter().fold(sum, |sum, (value, years)| {
            let weight = g.mul(years, discount);
            let weight = if share == Node::ONE { weight } else { g.op(Op::AddWeighted, &[Node::ZERO, share, weight]) };
            g.op(Op::AddWeighted, &[sum, value, weight])
        })
    }

    fn add_move_value(
        &mut self,
        sum: Node,
        valuation: &Valuation,
        [moved, target]: [Node; 2],
        span: Option<(Node, Node)>,
    ) -> Node {
        let chain = self.chain;
        let by_origin = (0..self.plan.states).map(|from| {
            chain.exits(from).filter(|&(index, _)| valuation.on_move[index] != Node::ZERO).fold(
                Node::ZERO,
                |others, (index, exit)| {
                    let is_target = self.is(target, exit.to);
                    self.graph.select(is_target, valuation.on_move[index], others)
                },
            )
        });
        let by_origin: Vec<Node> = by_origin.collect();
        let value = self.by_state(&by_origin);
        if value == Node::ZERO {
            return sum;
        }
        let value = self.graph.mul(value, valuation.factor);
        let mut value = self.now(value);
        let g = &mut self.graph;
        if let (Some((_, moment)), Counting::Exact) = (span, valuation.counting) {
            let hazard = g.mul(valuation.force, moment);
            let discount = counting::ratio(g, hazard);
            value = g.mul(value, discount);
        }
        let (of_row, of_move) =
            (counting::discount(g, valuation.force), counting::move_discount(g, valuation.counting, valuation.force));
        let (discount, inside) = (g.mul(of_row, of_move), self.rows.inside(g, 0));
        let (value, weight) = (g.select(moved, value, Node::ZERO), g.mul(discount, inside));
        g.op(Op::AddWeighted, &[sum, value, weight])
    }
}

/// The integral of exp(−force × t) from `from` to `to`.
fn discounted_span(g: &mut Graph, force: Node, from: Node, to: Node) -> Node {
    let (length, before) = (g.sub(to, from), g.mul(force, from));
    let (within, at_start) = (g.mul(force, length), counting::ratio(g, before));
    let lost = g.one_minus_exp_of_minus(within);
    let integral = g.div(lost, force);
    let discounted = g.mul(at_start, integral);
    g.select(force, discounted, length)
}

/// A carried value that the tapes need.
struct Slot {
    index: usize,
    register: Register,
    start: Register,
}

pub struct Walk {
    program: Program,
    pub cycles: usize,
    has_rates: bool,
    inputs: Vec<(usize, Register)>,
    attributes: Vec<(usize, Register)>,
    by_row: Tabulator,
    loads: Vec<(usize, Register)>,
    slots: Vec<Slot>,
    first_sum: usize,
    /// (next value, carried value): for the sums, which come last, and for everything.
    sum_copies: Vec<(Register, Register)>,
    copies: Vec<(Register, Register)>,
    first_luck: Register,
    first_pass: Register,
    moved: Register,
    /// By state: whether nothing more can happen to those in it.
    is_final: Vec<bool>,
}

/// One thread's registers, and the people of one group who are still under way.
pub struct Walker<'a> {
    walk: &'a Walk,
    machine: Machine<'a>,
    /// For each slot, then for each attribute.
    pool: Vec<[f64; GROUP]>,
    people: Vec<usize>,
}

impl Walk {
    pub fn new(plan: &Plan, chain: &Chain, valuations: &[&Valuation]) -> Self {
        let mut own =
            Stepper { plan, chain, graph: plan.graph.clone(), rows: Rows::new(&plan.timing), personal: HashMap::new() };
        let first_sum = TRACKERS + chain.trackers.len();
        let clocks = (0..chain.trackers.len())
            .map(|index| (Leaf::Tracker(index), TRACKERS + index))
            .chain([(Leaf::CyclesInState, CLOCK)]);
        own.personal =
            clocks.map(|(leaf, index)| (own.graph.leaf(leaf), own.graph.leaf(Leaf::Carried(index)))).collect();
        let [first_luck, first_pass] = [usize::MAX, usize::MAX - 1].map(|index| own.carried(index));
        let start = own.start(first_luck, valuations);
        let (next, moved) = own.step(valuations, first_pass);
        let leaves: Vec<Node> = (0..next.len()).map(|index| own.carried(index)).collect();
        let mut graph = own.graph;
        // Copying one carried value must not change another's next value, so none is a bare leaf.
        let next: Vec<Node> = next
            .iter()
            .zip(&leaves)
            .map(
                |(&node, &leaf)| {
                    if node != leaf && leaves.contains(&node) { graph.op(Op::Max, &[node, node]) } else { node }
                },
            )
            .collect();
        let essential = (0..next.len()).filter(|&index| ![CLOCK, HAS_MOVED].contains(&index));
        let read = graph.reachable(essential.clone().map(|index| next[index]), |_| false);
        let mut kept: Vec<usize> =
            essential.chain([CLOCK, HAS_MOVED].into_iter().filter(|&index| read.contains(&leaves[index]))).collect();
        kept.sort_unstable();
        let (personal, everything) = (Varies::DRAW | Varies::PERSON, Varies::DRAW | Varies::PERSON | Varies::HISTORY);
        let of_kept = |nodes: &[Node]| kept.iter().map(|&index| nodes[index]).collect::<Vec<_>>();
        // A separate tape for the start: its nodes read the first luck, which no step does.
        let stages = [
            Stage { varies: Varies::DRAW, roots: vec![] },
            Stage { varies: personal, roots: vec![] },
            Stage { varies: personal | Varies::RESULT, roots: [of_kept(&start), vec![first_luck]].concat() },
            Stage {
                varies: everything | Varies::CYCLE,
                roots: [of_kept(&next), of_kept(&leaves), vec![moved, first_pass]].concat(),
            },
        ];
        let is_tabulated = |node| [Varies::CYCLE, Varies::CYCLE | Varies::DRAW].contains(&graph.varies(node));
        let mut program = Program::compile(&graph, &stages, is_tabulated);
        let (by_row, loads) = program.columns(is_tabulated);
        let copy = |&index: &usize| {
            (next[index] != leaves[index]).then(|| (program.register(next[index]), program.register(leaves[index])))
        };
        let (mut sum_copies, others): (Vec<_>, Vec<_>) = (
            kept.iter().filter(|&&index| index >= first_sum).filter_map(copy).collect(),
            kept.iter().filter(|&&index| index < first_sum).filter_map(copy).collect(),
        );
        sum_copies.retain(|&pair| !program.update_in_place(STEP, pair));
        let is_valued = |state: usize| valuations.iter().any(|valuation| valuation.per_year[state] != Node::ZERO);
        Self {
            cycles: plan.timing.cycles,
            has_rates: plan.dynamics == Dynamics::Flows,
            inputs: program.inputs(&graph),
            attributes: program
                .leaves(&graph, |leaf| if let Leaf::Attribute(index) = leaf { Some(index) } else { None }),
            by_row: Tabulator::new(&graph, &by_row, Leaf::Cycle),
            loads,
            slots: kept
                .iter()
                .map(|&index| Slot {
                    index,
                    register: program.register(leaves[index]),
                    start: program.register(start[index]),
                })
                .collect(),
            first_sum: kept.partition_point(|&index| index < first_sum),
            copies: [&others[..], &sum_copies].concat(),
            sum_copies,
            first_luck: program.register(first_luck),
            first_pass: program.register(first_pass),
            moved: program.register(moved),
            is_final: (0..plan.states)
                .map(|state| {
                    chain.exits(state).next().is_none() && chain.stays[state] == Node::ONE && !is_valued(state)
                })
                .collect(),
            program,
        }
    }

    pub fn tabulated_values(&self) -> usize {
        self.loads.len() * (self.cycles + 1)
    }

    /// The values that all people share in one draw, by row.
    pub fn tabulate(&self, inputs: &[f64]) -> Vec<f64> {
        self.by_row.by_step(self.cycles + 1, inputs)
    }

    pub fn walker(&self) -> Walker<'_> {
        Walker {
            walk: self,
            machine: self.program.machine(),
            pool: vec![[0.0; GROUP]; self.slots.len() + self.attributes.len()],
            people: Vec::new(),
        }
    }
}

impl Walker<'_> {
    /// Sets each person's sums in `sums`, by valuation. `table` is from [`Walk::tabulate`].
    pub fn run(
        &mut self,
        inputs: &[f64],
        table: &[f64],
        group: &Group,
        sums: &mut [&mut [Lanes]],
        mut jumps: Option<&mut Vec<Jump>>,
    ) -> Result<(), Fault> {
        let walk = self.walk;
        self.machine.broadcast(&walk.inputs, inputs);
        self.machine.run(SETUP);
        self.begin(group);
        if let Some(jumps) = &mut jumps {
            jumps.extend(self.people.iter().map(|&person| Jump::start(person, self.pool[STATE][person] as usize)));
        }
        let epoch = (walk.cycles / 12).clamp(16, 1024);
        for first_row in (0..=walk.cycles).step_by(epoch) {
            let rows = first_row..(first_row + epoch).min(walk.cycles + 1);
            for first in (0..self.people.len()).step_by(LANES) {
                if (group.stop)() {
                    return Err(Fault::Stopped);
                }
                let count = self.load(first);
                for row in rows.clone() {
                    self.cross(row, table, first, count, jumps.as_deref_mut())?;
                }
                if self.first_invalid(count).is_some() {
                    return Err(self.locate(first, rows, table));
                }
                self.store(first);
            }
            self.retire(rows.end > walk.cycles, sums);
        }
        Ok(())
    }

    fn begin(&mut self, group: &Group) {
        let walk = self.walk;
        self.people.clear();
        self.people.extend(0..group.count);
        for (column, &(attribute, _)) in self.pool[walk.slots.len()..].iter_mut().zip(&walk.attributes) {
            column[..group.count].copy_from_slice(group.attributes[attribute]);
        }
        for first in (0..group.count).step_by(LANES) {
            let count = self.load(first);
            let luck =
                std::array::from_fn(|lane| f64::from_bits(group.luck[first + if lane < count { lane } else { 0 }]));
            self.machine.registers[walk.first_luck] = Lanes(luck);
            self.machine.run(START);
            for (column, slot) in self.pool.iter_mut().zip(&walk.slots) {
                column[first..][..LANES].copy_from_slice(&self.machine.registers[slot.start].0);
            }
        }
    }

    /// Takes a block of people from the pool, and says how many it holds.
    fn load(&mut self, first: usize) -> usize {
        let count = LANES.min(self.people.len() - first);
        let registers = self
            .walk
            .slots
            .iter()
            .map(|slot| slot.register)
            .chain(self.walk.attributes.iter().map(|&(_, register)| register));
        for (column, register) in self.pool.iter().zip(registers) {
            self.machine.registers[register] = Lanes::padded(&column[first..][..count]);
        }
        self.machine.run(PERSON);
        count
    }

    fn store(&mut self, first: usize) {
        for (column, slot) in self.pool.iter_mut().zip(&self.walk.slots) {
            column[first..][..LANES].copy_from_slice(&self.machine.registers[slot.register].0);
        }
    }

    fn carried(&self, index: usize) -> Option<&Lanes> {
        self.walk.slots.iter().find(|slot| slot.index == index).map(|slot| &self.machine.registers[slot.register])
    }

    /// Counts one row, and takes the block to the next.
    fn cross(
        &mut self,
        row: usize,
        table: &[f64],
        first: usize,
        count: usize,
        mut jumps: Option<&mut Vec<Jump>>,
    ) -> Result<(), Fault> {
        let walk = self.walk;
        self.machine.broadcast(&walk.loads, &table[row * walk.loads.len()..]);
        if walk.has_rates {
            self.machine.registers[walk.first_pass] = Lanes::ONE;
            if let Some(slot) = walk.slots.iter().find(|slot| slot.index == CLOCK) {
                self.machine.registers[slot.register] = Lanes::ZERO;
            }
        }
        for _ in 0..limits::JUMPS_IN_A_CYCLE {
            self.machine.run(STEP);
            if row == walk.cycles {
                self.machine.copy(&walk.sum_copies);
                return Ok(());
            }
            let before = jumps.is_some().then(|| self.machine.registers[walk.slots[STATE].register]);
            self.machine.copy(&walk.copies);
            let moved = &self.machine.registers[walk.moved];
            if let (Some(jumps), Some(before)) = (&mut jumps, before) {
                let (after, clock) = (
                    &self.machine.registers[walk.slots[STATE].register],
                    self.carried(CLOCK).filter(|_| walk.has_rates),
                );
                jumps.extend((0..count).filter(|&lane| moved[lane] == 1.0).map(|lane| {
                    let (person, from, to) =
                        (self.people[first + lane], Some(before[lane] as usize), after[lane] as usize);
                    Jump { person, row: row + 1, cycles: row as f64 + clock.map_or(1.0, |clock| clock[lane]), from, to }
                }));
            }
            if !walk.has_rates || vectorized!(|_width| moved.largest()) == 0.0 {
                return Ok(());
            }
            self.machine.registers[walk.first_pass] = Lanes::ZERO;
        }
        Err(Fault::TooManyJumps)
    }

    fn first_invalid(&self, count: usize) -> Option<usize> {
        let checked =
            self.walk.slots.iter().filter(|slot| slot.index != LUCK).map(|slot| &self.machine.registers[slot.register]);
        let fault = vectorized!(|width| {
            let mut fault = Lanes::ZERO;
            for values in checked {
                crate::simd::set_lanes!(width, fault, |i| values[i].mul_add(0.0, fault[i]));
            }
            fault
        });
        fault.0[..count].iter().position(|fault| fault.is_nan())
    }

    /// Takes a block through `rows` again, to find the first person and row with a fault.
    fn locate(&mut self, first: usize, rows: std::ops::Range<usize>, table: &[f64]) -> Fault {
        let count = self.load(first);
        for row in rows {
            let before: Vec<(usize, Lanes)> =
                self.walk.slots.iter().map(|slot| (slot.index, self.machine.registers[slot.register])).collect();
            let at_start = self.first_invalid(count);
            if at_start.is_none() && self.cross(row, table, first, count, None).is_err() {
                break;
            }
            let Some(lane) = at_start.or(self.first_invalid(count)) else { continue };
            let value = |index| before.iter().find(|(own, _)| *own == index).map_or(0.0, |(_, lanes)| lanes[lane]);
            // With many jumps, the fault may lie in a state reached within the cycle.
            let moment = Moment {
                cycle: row,
                cycles_in_state: if self.walk.has_rates { 0 } else { value(CLOCK) as usize },
                state: value(STATE) as usize,
                attributes: vec![],
                trackers: before[..self.walk.first_sum]
                    .iter()
                    .filter(|(index, _)| *index >= TRACKERS)
                    .map(|(_, lanes)| lanes[lane])
                    .collect(),
            };
            return Fault::Invalid { person: self.people[first + lane] as u64, arms: vec![], moment };
        }
        Fault::TooManyJumps
    }

    /// Those to whom nothing more can happen hand in their sums and leave the pool.
    fn retire(&mut self, everyone: bool, sums: &mut [&mut [Lanes]]) {
        let (walk, count) = (self.walk, self.people.len());
        let mut staying = [0; GROUP + 1];
        let mut kept = 0;
        for (at, &state) in self.pool[STATE][..if everyone { 0 } else { count }].iter().enumerate() {
            staying[kept] = at;
            kept += usize::from(!walk.is_final[state as usize]);
        }
        if kept.div_ceil(LANES) == count.div_ceil(LANES) {
            return;
        }
        for (column, sums) in self.pool[walk.first_sum..].iter().zip(sums) {
            self.people
                .iter()
                .zip(column)
                .for_each(|(&person, &sum)| sums[person / LANES % BLOCKS][person % LANES] = sum);
        }
        for column in &mut self.pool {
            staying[..kept].iter().enumerate().for_each(|(to, &from)| column[to] = column[from]);
        }
        self.people = staying[..kept].iter().map(|&from| self.people[from]).collect();
    }
}
