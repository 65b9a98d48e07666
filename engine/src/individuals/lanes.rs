//! People in lanes, cycle by cycle: for values that depend on the person or on their past.

use super::step::{CLOCK, HAS_MOVED, LUCK, STATE, Stepper, TRACKERS};
use super::{BLOCKS, Fault, GROUP, Group, Jump};
use crate::graph::{Leaf, Node, Op, Varies};
use crate::limits;
use crate::plan::explain::Moment;
use crate::plan::{Chain, Dynamics, Plan, Valuation};
use crate::simd::{LANES, Lanes, vectorized};
use crate::spec::time::Counting;
use crate::tape::{Machine, Program, Register, Stage, Tabulator};

const SETUP: usize = 0;
const PERSON: usize = 1;
const START: usize = 2;
const STEP: usize = 3;

/// A carried value that the tapes need.
struct Slot {
    index: usize,
    register: Register,
    start: Register,
}

pub struct Walk {
    program: Program,
    pub cycles: usize,
    /// Rows that count: the last does not, if cycles are counted from their start.
    rows: usize,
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
        let (mut own, first_sum) = (Stepper::new(plan, chain), TRACKERS + chain.trackers.len());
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
        // The start has a tape of its own. Its label keeps nodes of the step from landing there.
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
            rows: (plan.timing.cycles
                + usize::from(
                    valuations
                        .iter()
                        .any(|valuation| ![Counting::Start, Counting::Exact].contains(&valuation.counting)),
                ))
            .max(1),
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

    /// Replaces invalid sums by those of a walk, which checks people only where they are.
    pub fn mend(&self, inputs: &[f64], group: &Group, sums: &mut [&mut [Lanes]]) -> Result<(), Fault> {
        let is_valid = |column: &[Lanes]| {
            let blocks = column.iter().zip((0..group.count).step_by(LANES));
            let blocks = blocks.map(|(block, first)| &block.0[..LANES.min(group.count - first)]);
            blocks.fold(true, |all, values| values.iter().fold(all, |all, value| all & value.is_finite()))
        };
        if sums.iter().all(|column| is_valid(column)) {
            return Ok(());
        }
        let before: Vec<Vec<Lanes>> = sums.iter().map(|column| column.to_vec()).collect();
        self.walker().run(inputs, &self.tabulate(inputs), group, sums, None)?;
        for (block, before) in sums.iter_mut().flat_map(|column| column.iter_mut()).zip(before.iter().flatten()) {
            let valid = block.0.iter_mut().zip(before.0).filter(|(_, before)| before.is_finite());
            valid.for_each(|(own, before)| *own = before);
        }
        Ok(())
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
        for first_row in (0..walk.rows).step_by(epoch) {
            let rows = first_row..(first_row + epoch).min(walk.rows);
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
            self.retire(rows.end == walk.rows, sums);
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
