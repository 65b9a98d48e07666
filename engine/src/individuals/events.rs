//! People from event to event: for chains in which only the cycle and the state matter.
//!
//! The time of the next move is found in the state's cumulative hazard, and each move has a
//! tabulated effect on the sums over the rest of the horizon. The work for a person thus grows
//! with their moves, not with the number of cycles.

use super::stays::{ExitLayout, Stay};
use super::{Fault, GROUP, Group, Jump};
use crate::graph::{Leaf, Node, Op, Varies};
use crate::limits;
use crate::plan::counting::{self, Rows};
use crate::plan::{Chain, Dynamics, Plan, Valuation};
use crate::sample::luck;
use crate::simd::{LANES, Lanes, math, vectorized};
use crate::spec::time::Counting;
use crate::tape::Tabulator;

/// A hazard within one cycle that no person's luck outlasts.
const CERTAIN: f64 = 32.0;

pub struct Events {
    chain: Chain,
    cycles: usize,
    has_rates: bool,
    is_exact: Vec<bool>,
    layout: ExitLayout,
    /// Each beginning's share, then its sums; then each sum's force of discounting.
    once: Tabulator,
    /// Each state's hazard, each move's chance; then, by sum, each state's weight and each move's value.
    by_row: Tabulator,
}

/// What one draw's people share.
pub struct Tables {
    /// For each beginning: the share up to and including it, its state, and the sums if nothing happens.
    beginnings: Vec<(f64, usize, Vec<f64>)>,
    /// By state.
    stays: Vec<Stay>,
    forces: Vec<f64>,
}

/// A person in a state.
#[derive(Clone, Copy, Default)]
struct Waiting {
    luck: u64,
    /// The state's cumulative hazard when they entered it.
    hazard: f64,
    person: u32,
}

/// The people of one group who are still under way.
pub struct Scratch {
    /// By state, with room for the whole group and for one who is written but not counted.
    waiting: Vec<[Waiting; GROUP + 1]>,
    counts: Vec<usize>,
    /// Of those who are about to move.
    luck: [u64; GROUP],
    target: [f64; GROUP],
    person: [u32; GROUP],
    cycle: [u32; GROUP],
    way: [u32; GROUP],
    /// By person.
    sums: Vec<f64>,
}

impl Default for Scratch {
    fn default() -> Self {
        Self {
            waiting: vec![],
            counts: vec![],
            luck: [0; GROUP],
            target: [0.0; GROUP],
            person: [0; GROUP],
            cycle: [0; GROUP],
            way: [0; GROUP],
            sums: vec![],
        }
    }
}

/// The integral of exp(−force × t) from `from` to 1.
fn rest_of_cycle(force: f64, from: f64) -> f64 {
    if force == 0.0 { 1.0 - from } else { -math::exp(-force * from) * math::exp_m1(-force * (1.0 - from)) / force }
}

impl Events {
    /// Nothing if a value depends on more than the cycle and the state, or the tables would be huge.
    pub fn new(plan: &Plan, chain: &Chain, valuations: &[&Valuation]) -> Option<Self> {
        let (mut graph, mut rows) = (plan.graph.clone(), Rows::new(&plan.timing));
        let (g, has_rates) = (&mut graph, plan.dynamics == Dynamics::Flows);
        let mut once = Vec::new();
        for (index, beginning) in chain.beginnings.iter().enumerate() {
            once.push(beginning.share);
            once.extend(valuations.iter().map(|valuation| g.add(valuation.at_start, valuation.adds[index])));
        }
        once.extend(valuations.iter().map(|valuation| valuation.force));
        let hazards = (0..plan.states).map(|state| match has_rates {
            true => g.sum(chain.exits(state).map(|(_, exit)| exit.chance)),
            false => {
                let ln_stay = g.op(Op::Ln, &[chain.stays[state]]);
                let hazard = g.neg(ln_stay);
                g.with(Op::Min, hazard, CERTAIN)
            }
        });
        let transitions: Vec<Node> = hazards.chain(chain.moves.iter().map(|step| step.chance)).collect();
        let mut by_row: Vec<Node> = transitions.into_iter().map(|node| rows.in_cycle(g, node, 0)).collect();
        for valuation in valuations {
            let (parity, discount, inside) =
                (Rows::parity(g), counting::discount(g, valuation.force), rows.inside(g, 0));
            for &value in &valuation.per_year {
                let value = if value == Node::ZERO { value } else { g.mul(value, valuation.factor) };
                let weight = rows.weight(g, valuation.counting, value, parity);
                by_row.push(g.mul(weight, discount));
            }
            let of_move = counting::move_discount(g, valuation.counting, valuation.force);
            let discount = g.mul(discount, of_move);
            let weight = g.mul(discount, inside);
            for &value in &valuation.on_move {
                let value = if value == Node::ZERO { value } else { g.mul(value, valuation.factor) };
                let value = rows.in_cycle(g, value, 0);
                by_row.push(g.op(Op::AddWeighted, &[Node::ZERO, value, weight]));
            }
        }
        let is_shared = (Varies::DRAW | Varies::CYCLE).includes(graph.varies_any(once.iter().chain(&by_row).copied()));
        let size = (plan.timing.cycles + 1) * by_row.len() * 2 * plan.chains().len();
        let is_exact: Vec<bool> = valuations.iter().map(|valuation| valuation.counting == Counting::Exact).collect();
        (is_shared && plan.states > 0 && size <= limits::TABULATED_VALUES).then(|| Self {
            chain: chain.clone(),
            cycles: plan.timing.cycles,
            has_rates,
            layout: ExitLayout { sums: valuations.len(), has_exact: is_exact.contains(&true) },
            is_exact,
            once: Tabulator::new(&graph, &once, Leaf::Cycle),
            by_row: Tabulator::new(&graph, &by_row, Leaf::Cycle),
        })
    }

    /// Nothing if a value is invalid somewhere: only a walk can tell whether anybody meets it.
    pub fn tabulate(&self, inputs: &[f64]) -> Option<Tables> {
        let (cycles, sums, states, moves) =
            (self.cycles, self.layout.sums, self.chain.stays.len(), self.chain.moves.len());
        let (once, table) = (self.once.by_step(1, inputs), self.by_row.by_step(cycles + 1, inputs));
        if !once.iter().chain(&table).fold(true, |all, value| all & value.is_finite()) {
            return None;
        }
        let width = (states + moves) * (1 + sums);
        let row = |row: usize| &table[row * width..][..width];
        let cumulative = |state: usize| {
            let ends = (0..cycles).scan(0.0, |total, cycle| {
                *total += row(cycle)[state];
                Some(*total)
            });
            [0.0].into_iter().chain(ends).chain([f64::INFINITY]).collect()
        };
        let hazards: Vec<Vec<f64>> = (0..states).map(cumulative).collect();
        let mut stays: Vec<Stay> =
            (0..states).map(|state| Stay::new(&self.chain, state, &hazards[state], self.layout)).collect();
        let forces = once[once.len() - sums..].to_vec();
        let whole_cycle: Vec<f64> = forces
            .iter()
            .zip(&self.is_exact)
            .map(|(&force, &exact)| if exact { rest_of_cycle(force, 0.0) } else { 1.0 })
            .collect();
        // By sum and state: what the rows after the present one are worth.
        let mut ahead = vec![0.0; sums * states];
        for cycle in (0..=cycles).rev() {
            let (chances, values) = (&row(cycle)[states..], |sum: usize| &row(cycle)[(1 + sum) * (states + moves)..]);
            for (stay, from) in stays.iter_mut().zip(0..).filter(|_| cycle < cycles) {
                let (first, exits) = (stay.first_move, stay.targets.len());
                for (index, exit) in (first..).zip(stay.fill(cycle, &chances[first..first + exits])) {
                    let to = self.chain.moves[index].to;
                    let (entered, changes, within) = self.layout.split_mut(exit);
                    entered.copy_from_slice(&hazards[to][cycle..cycle + 2]);
                    for (sum, change) in changes.iter_mut().enumerate() {
                        *change = ahead[sum * states + to] - ahead[sum * states + from];
                        match self.is_exact[sum] {
                            true => within[2 * sum..][..2]
                                .copy_from_slice(&[values(sum)[to] - values(sum)[from], values(sum)[states + index]]),
                            false => *change += values(sum)[states + index],
                        }
                    }
                }
            }
            for (sum, ahead) in ahead.chunks_exact_mut(states).enumerate() {
                ahead.iter_mut().zip(values(sum)).for_each(|(ahead, weight)| *ahead += weight * whole_cycle[sum]);
            }
        }
        let (starts, mut below) = (|| self.chain.beginnings.iter().zip(once.chunks(1 + sums)), 0.0);
        let total: f64 = starts().map(|(_, values)| values[0]).sum();
        let beginnings = starts().map(|(beginning, values)| {
            let state = beginning.state.unwrap_or(0);
            below += values[0];
            (below / total, state, (0..sums).map(|sum| values[1 + sum] + ahead[sum * states + state]).collect())
        });
        Some(Tables { beginnings: beginnings.collect(), stays, forces })
    }

    /// Sets each person's sums in `sums`, by valuation.
    pub fn run(
        &self,
        tables: &Tables,
        group: &Group,
        scratch: &mut Scratch,
        sums: &mut [&mut [Lanes]],
        mut jumps: Option<&mut Vec<Jump>>,
    ) -> Result<(), Fault> {
        self.begin(tables, group, scratch, jumps.as_deref_mut());
        let mut rounds = 0usize;
        while scratch.counts.iter().any(|&count| count > 0) {
            rounds += 1;
            if rounds > self.cycles * limits::JUMPS_IN_A_CYCLE as usize {
                return Err(Fault::TooManyJumps);
            } else if rounds.is_multiple_of(256) && (group.stop)() {
                return Err(Fault::Stopped);
            }
            for (state, stay) in tables.stays.iter().enumerate() {
                let count = std::mem::take(&mut scratch.counts[state]).min(GROUP);
                if count > 0 && !stay.targets.is_empty() {
                    self.leave(tables, (state, count), scratch, jumps.as_deref_mut());
                }
            }
        }
        for (sum, column) in sums.iter_mut().enumerate() {
            for (lanes, people) in column
                .iter_mut()
                .zip(scratch.sums.chunks_exact(LANES * self.layout.sums))
                .take(group.count.div_ceil(LANES))
            {
                lanes.0.iter_mut().zip(people.chunks_exact(self.layout.sums)).for_each(|(lane, own)| *lane = own[sum]);
            }
        }
        Ok(())
    }

    fn begin(&self, tables: &Tables, group: &Group, scratch: &mut Scratch, mut jumps: Option<&mut Vec<Jump>>) {
        let (states, sums) = (tables.stays.len(), self.layout.sums);
        scratch.waiting.resize(states, [Waiting::default(); GROUP + 1]);
        scratch.counts.clear();
        scratch.counts.resize(states, 0);
        let ((last, others), luck) =
            (tables.beginnings.split_last().expect("every chain has a beginning"), &group.luck[..group.count]);
        scratch.sums.clone_from(&last.2);
        while scratch.sums.len() < GROUP * sums {
            scratch.sums.extend_from_within(..);
        }
        if others.is_empty() && jumps.is_none() {
            scratch.counts[last.1] = luck.len();
            return (0..)
                .zip(luck)
                .zip(&mut scratch.waiting[last.1])
                .for_each(|((person, &luck), slot)| *slot = Waiting { luck, hazard: 0.0, person });
        }
        for (person, &luck) in luck.iter().enumerate() {
            let (_, state, start) = others.iter().find(|(below, ..)| luck::whither(luck) < *below).unwrap_or(last);
            scratch.sums[person * sums..][..sums].copy_from_slice(start);
            scratch.waiting[*state][scratch.counts[*state]] = Waiting { luck, hazard: 0.0, person: person as u32 };
            scratch.counts[*state] += 1;
            jumps.iter_mut().for_each(|jumps| jumps.push(Jump::start(person, *state)));
        }
    }

    /// Makes the next move of everyone in a state. Short passes let the processor work on many
    /// people's look-ups at once.
    fn leave(
        &self,
        tables: &Tables,
        (state, count): (usize, usize),
        scratch: &mut Scratch,
        jumps: Option<&mut Vec<Jump>>,
    ) {
        let stay = &tables.stays[state];
        vectorized!(|width| {
            let Scratch { waiting, luck, target, person, cycle, .. } = scratch;
            for (at, own) in waiting[state][..count].iter().enumerate() {
                (luck[at], target[at], person[at]) = (own.luck, own.hazard, own.person);
            }
            for (luck, target) in luck[..count.next_multiple_of(8)].iter_mut().zip(target.iter_mut()) {
                *luck = luck::next(*luck);
                *target -= math::ln_positive(luck::when(*luck));
                width.fence();
            }
            stay.find_cycles(&target[..count], &mut cycle[..count]);
            if jumps.is_some() || self.layout.has_exact {
                return self.make_moves(tables, (state, count), scratch, self.layout, jumps);
            }
            // Common sizes get loops of a fixed length.
            match self.layout.sums {
                2 => self.make_moves(tables, (state, count), scratch, ExitLayout { sums: 2, has_exact: false }, None),
                4 => self.make_moves(tables, (state, count), scratch, ExitLayout { sums: 4, has_exact: false }, None),
                6 => self.make_moves(tables, (state, count), scratch, ExitLayout { sums: 6, has_exact: false }, None),
                8 => self.make_moves(tables, (state, count), scratch, ExitLayout { sums: 8, has_exact: false }, None),
                sums => self.make_moves(tables, (state, count), scratch, ExitLayout { sums, has_exact: false }, None),
            }
        });
    }

    #[inline(always)]
    fn make_moves(
        &self,
        tables: &Tables,
        (state, count): (usize, usize),
        scratch: &mut Scratch,
        layout: ExitLayout,
        jumps: Option<&mut Vec<Jump>>,
    ) {
        let (stay, count) = (&tables.stays[state], count.min(GROUP));
        let Scratch { waiting, counts, luck, target, person, cycle, way, sums } = scratch;
        let (mut passed, sums) = ([1.0; GROUP], &mut sums[..]);
        stay.choose_ways(&cycle[..count], &luck[..count], &mut way[..count]);
        let exits = stay.exits(layout);
        for at in 0..count {
            let (entered, changes, within) = layout.split(exits(cycle[at], way[at]));
            let own = &mut sums[person[at] as usize * layout.sums..][..layout.sums];
            if self.has_rates {
                let [start, end] = stay.hazards_around(cycle[at]);
                passed[at] = (target[at] - start) / (end - start);
            }
            target[at] =
                if self.has_rates { passed[at].mul_add(entered[1] - entered[0], entered[0]) } else { entered[1] };
            for (own, changes) in own.chunks_mut(8).zip(changes.chunks(8)) {
                // Summed apart and then stored, so that the compiler may use vectors.
                let mut added = [0.0; 8];
                added.iter_mut().zip(own.iter().zip(changes)).for_each(|(added, (own, change))| *added = own + change);
                own.iter_mut().zip(added).for_each(|(own, added)| *own = added);
            }
            for ((own, pair), &force) in own.iter_mut().zip(within.chunks_exact(2)).zip(&tables.forces) {
                *own += pair[0] * rest_of_cycle(force, passed[at]) + pair[1] * math::exp(-force * passed[at]);
            }
        }
        let last = self.cycles as u32;
        if let Some(jumps) = jumps {
            jumps.extend((0..count).filter(|&at| cycle[at] < last).map(|at| {
                let (person, to) = (person[at] as usize, stay.targets[way[at] as usize].0);
                Jump {
                    person,
                    row: cycle[at] as usize + 1,
                    cycles: f64::from(cycle[at]) + passed[at],
                    from: Some(state),
                    to,
                }
            }));
        }
        for (index, &(to, _)) in (0..).zip(&stay.targets).filter(|(_, (_, has_exits))| *has_exits) {
            let (list, mut next) = (&mut waiting[to], counts[to]);
            for at in 0..count {
                list[next.min(GROUP)] = Waiting { luck: luck[at], hazard: target[at], person: person[at] };
                next += usize::from((way[at] == index) & (cycle[at] < last));
            }
            counts[to] = next;
        }
    }
}
