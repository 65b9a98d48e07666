//! People from event to event: for chains in which only the cycle and the state matter.
//!
//! The time of the next move is found in the state's cumulative hazard, and each move has a
//! tabulated effect on the sums over the rest of the horizon. The work for a person thus grows
//! with their moves, not with the number of cycles.

use super::{Fault, GROUP, Group, Jump};
use crate::graph::{Leaf, Node, Op, Varies};
use crate::limits;
use crate::plan::counting::{self, Rows};
use crate::plan::{Chain, Dynamics, Plan, Valuation};
use crate::sample::luck;
use crate::simd::{LANES, Lanes, math, vectorized};
use crate::spec::time::Counting;
use crate::tape::Tabulator;

/// Sums are added four at a time.
type Quad = [f64; 4];
/// A hazard within one cycle that no person's luck outlasts.
const CERTAIN: f64 = 32.0;

pub struct Events {
    chain: Chain,
    cycles: usize,
    has_rates: bool,
    sums: usize,
    is_exact: Vec<bool>,
    /// By state, the first of its moves; then the number of moves.
    first_move: Vec<usize>,
    /// By move, and one more: the state reached, and whether it can be left.
    targets: Vec<(u32, bool)>,
    /// The most ways out of one state, less one.
    forks: usize,
    /// Each beginning's share, then its sums; then each sum's force of discounting.
    once: Tabulator,
    /// Each state's hazard, each move's chance; then, by sum, each state's weight and each move's value.
    by_row: Tabulator,
}

/// What one draw's people share. Tables by cycle have one more entry, for those who move no more.
pub struct Tables {
    /// For each beginning: the share up to and including it, its state, and the sums if nothing happens.
    beginnings: Vec<(f64, usize, Vec<Quad>)>,
    /// By state and row, and then infinity.
    cumulative_hazard: Vec<f64>,
    /// By state: buckets for each unit of hazard.
    scales: Vec<f64>,
    /// By state and bucket: the first cycle that a hazard in the bucket can fall in.
    guide: Vec<u32>,
    /// By state, cycle and fork: the chance that one of the earlier moves is taken.
    forks: Vec<f64>,
    /// By move and cycle: how the sums change.
    changes: Vec<Quad>,
    /// For exact counting, by move, cycle and sum: the change in weight, and the move's own value.
    within: Vec<(f64, f64)>,
    forces: Vec<f64>,
}

/// The people of one group who are still under way.
pub struct Scratch {
    luck: [u64; GROUP],
    /// The cumulative hazard at which each entered their state; then that at which they leave it.
    hazard: [f64; GROUP],
    whither: [f64; GROUP],
    state: [u32; GROUP],
    person: [u32; GROUP],
    /// Of the next move: where its search starts, its cycle, which it is, and when in the cycle.
    bucket: [u32; GROUP],
    cycle: [u32; GROUP],
    exit: [u32; GROUP],
    passed: [f64; GROUP],
    sums: Vec<Quad>,
}

impl Default for Scratch {
    fn default() -> Self {
        Self {
            luck: [0; GROUP],
            hazard: [0.0; GROUP],
            whither: [0.0; GROUP],
            state: [0; GROUP],
            person: [0; GROUP], bucket: [0; GROUP], cycle: [0; GROUP], exit: [0; GROUP], passed: [1.0; GROUP],
            sums: Vec::new(),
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
        let forks = (0..plan.states).map(|state| chain.exits(state).count().saturating_sub(1)).max().unwrap_or(0);
        let is_shared = (Varies::DRAW | Varies::CYCLE).includes(graph.varies_any(once.iter().chain(&by_row).copied()));
        let size = (plan.timing.cycles + 1) * (by_row.len() * 2 + plan.states * forks) * plan.chains().len();
        (is_shared && plan.states > 0 && size <= limits::TABULATED_VALUES).then(|| Self {
            chain: chain.clone(),
            cycles: plan.timing.cycles,
            has_rates,
            sums: valuations.len(),
            is_exact: valuations.iter().map(|valuation| valuation.counting == Counting::Exact).collect(),
            first_move: (0..=plan.states).map(|state| chain.moves.partition_point(|step| step.from < state)).collect(),
            targets: chain.moves.iter().map(|step| (step.to as u32, chain.exits(step.to).next().is_some())).chain([(0, false)]).collect(),
            forks,
            once: Tabulator::new(&graph, &once, Leaf::Cycle),
            by_row: Tabulator::new(&graph, &by_row, Leaf::Cycle),
        })
    }

    fn buckets(&self) -> usize {
        (2 * self.cycles).max(256)
    }

    /// Nothing if a value is invalid somewhere: only a walk can tell whether anybody meets it.
    pub fn tabulate(&self, inputs: &[f64]) -> Option<Tables> {
        let (cycles, states, moves, quads) =
            (self.cycles, self.chain.stays.len(), self.chain.moves.len(), self.sums.div_ceil(4));
        let (once, table) = (self.once.by_step(1, inputs), self.by_row.by_step(cycles + 1, inputs));
        if !once.iter().chain(&table).all(|value| value.is_finite()) {
            return None;
        }
        let width = (states + moves) * (1 + self.sums);
        let row = |row: usize| &table[row * width..][..width];
        let mut tables = Tables {
            beginnings: vec![],
            cumulative_hazard: Vec::with_capacity(states * (cycles + 2)),
            scales: vec![],
            guide: Vec::with_capacity(states * (self.buckets() + 2)),
            forks: vec![2.0; states * (cycles + 1) * self.forks],
            changes: vec![[0.0; 4]; (moves + 1) * (cycles + 1) * quads],
            within: vec![(0.0, 0.0); if self.is_exact.contains(&true) { moves * (cycles + 1) * self.sums } else { 0 }],
            forces: once[once.len() - self.sums..].to_vec(),
        };
        for state in 0..states {
            self.add_hazards(&mut tables, (0..cycles).map(|cycle| row(cycle)[state]));
            for cycle in 0..cycles {
                let chances = &row(cycle)[states..][self.first_move[state]..self.first_move[state + 1]];
                let (total, mut below) = (chances.iter().sum::<f64>(), 0.0);
                for (fork, chance) in tables.forks[(state * (cycles + 1) + cycle) * self.forks..]
                    .iter_mut()
                    .zip(&chances[..chances.len().saturating_sub(1)])
                {
                    below += chance;
                    *fork = below / total;
                }
            }
        }
        // By sum and state: what the rows after the present one are worth.
        let mut ahead = vec![0.0; self.sums * states];
        let whole_cycle: Vec<f64> = tables
            .forces
            .iter()
            .zip(&self.is_exact)
            .map(|(&force, &exact)| if exact { rest_of_cycle(force, 0.0) } else { 1.0 })
            .collect();
        for cycle in (0..=cycles).rev() {
            for (sum, (values, ahead)) in
                row(cycle).chunks(states + moves).skip(1).zip(ahead.chunks_mut(states)).enumerate()
            {
                for (index, step) in self.chain.moves.iter().enumerate() {
                    let (at, mut change) = (index * (cycles + 1) + cycle, ahead[step.to] - ahead[step.from]);
                    match self.is_exact[sum] {
                        true => {
                            tables.within[at * self.sums + sum] =
                                (values[step.to] - values[step.from], values[states + index])
                        }
                        false => change += values[states + index],
                    }
                    tables.changes[at * quads + sum / 4][sum % 4] = change;
                }
                ahead.iter_mut().zip(values).for_each(|(ahead, weight)| *ahead += weight * whole_cycle[sum]);
            }
        }
        let total: f64 =
            once.chunks_exact(1 + self.sums).take(self.chain.beginnings.len()).map(|values| values[0]).sum();
        let mut below = 0.0;
        for (beginning, values) in self.chain.beginnings.iter().zip(once.chunks(1 + self.sums)) {
            let (state, mut sums) = (beginning.state.unwrap_or(0), vec![[0.0; 4]; quads]);
            (0..self.sums).for_each(|sum| sums[sum / 4][sum % 4] = values[1 + sum] + ahead[sum * states + state]);
            below += values[0];
            tables.beginnings.push((below / total, state, sums));
        }
        Some(tables)
    }

    fn add_hazards(&self, tables: &mut Tables, hazards: impl Iterator<Item = f64>) {
        let first = tables.cumulative_hazard.len();
        let mut total = 0.0;
        tables.cumulative_hazard.push(total);
        tables.cumulative_hazard.extend(hazards.map(|hazard| {
            total += hazard;
            total
        }));
        tables.cumulative_hazard.push(f64::INFINITY);
        let scale = (self.buckets() as f64 / total).min(1e290);
        let ends = &tables.cumulative_hazard[first + 1..];
        let mut cycle = 0;
        tables.guide.extend((0..self.buckets() + 2).map(|bucket| {
            while cycle < self.cycles && ((ends[cycle] * scale) as usize).min(self.buckets()) < bucket {
                cycle += 1;
            }
            cycle as u32
        }));
        tables.scales.push(scale);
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
        let quads = self.sums.div_ceil(4);
        scratch.sums.resize(GROUP * quads, [0.0; 4]);
        let (last, others) = tables.beginnings.split_last().expect("every chain has a beginning");
        for (person, &bits) in group.luck[..group.count].iter().enumerate() {
            let (_, state, sums) = others.iter().find(|(below, ..)| luck::whither(bits) < *below).unwrap_or(last);
            (scratch.luck[person], scratch.hazard[person], scratch.state[person], scratch.person[person]) =
                (bits, 0.0, *state as u32, person as u32);
            for (quad, start) in sums.iter().enumerate() {
                // By elements: a call to copy so little would cost more than the copy.
                scratch.sums[person * quads + quad] = start.map(|value| value + 0.0);
            }
        }
        if let Some(jumps) = &mut jumps {
            jumps.extend((0..group.count).map(|person| Jump::start(person, scratch.state[person] as usize)));
        }
        let (mut active, mut rounds) = (group.count, 0usize);
        while active > 0 {
            rounds += 1;
            if rounds > self.cycles * limits::JUMPS_IN_A_CYCLE as usize {
                return Err(Fault::TooManyJumps);
            } else if rounds % 256 == 0 && (group.stop)() {
                return Err(Fault::Stopped);
            }
            let (scratch, jumps) = (&mut *scratch, jumps.as_deref_mut());
            active = vectorized!(|width| {
                let Scratch { luck: bits, hazard, whither, .. } = scratch;
                for ((bits, hazard), whither) in bits[..active.next_multiple_of(8)].iter_mut().zip(hazard).zip(whither)
                {
                    *bits = luck::next(*bits);
                    *hazard -= math::ln_positive(luck::when(*bits));
                    *whither = luck::whither(*bits);
                    width.fence();
                }
                // Common shapes get loops of a fixed length.
                match (quads, self.forks, jumps.is_some()) {
                    (1, 1, false) => self.advance(tables, scratch, active, (1, 1), None),
                    (1, 2, false) => self.advance(tables, scratch, active, (1, 2), None),
                    (2, 1, false) => self.advance(tables, scratch, active, (2, 1), None),
                    (2, 2, false) => self.advance(tables, scratch, active, (2, 2), None),
                    _ => self.advance(tables, scratch, active, (quads, self.forks), jumps),
                }
            });
        }
        for (sum, column) in sums.iter_mut().enumerate() {
            for (lanes, people) in column.iter_mut().zip(scratch.sums.chunks_exact(LANES * quads)).take(group.count.div_ceil(LANES)) {
                lanes.0.iter_mut().zip(people.chunks_exact(quads)).for_each(|(lane, own)| *lane = own[sum / 4][sum % 4]);
            }
        }
        Ok(())
    }

    /// Makes each person's next move, and says how many may move again. It takes several short
    /// passes, so that the processor can work on many people's look-ups at once.
    #[inline(always)]
    fn advance(&self, tables: &Tables, scratch: &mut Scratch, active: usize, (quads, forks): (usize, usize), jumps: Option<&mut Vec<Jump>>) -> usize {
        let (cycles, buckets, active) = (self.cycles, self.buckets(), active.min(GROUP));
        let (hazards, guide) = (&tables.cumulative_hazard[..], &tables.guide[..]);
        let Scratch { luck, hazard, whither, state, person, bucket, cycle, exit, passed, sums } = scratch;
        for at in 0..active {
            let own = state[at] as usize;
            bucket[at] = (own * (buckets + 2)) as u32 + (hazard[at] * tables.scales[own]).min(buckets as f64) as u32;
            cycle[at] = guide[bucket[at] as usize];
        }
        for at in 0..active {
            let (ends, mut found) = (state[at] as usize * (cycles + 2) + 1, cycle[at] as usize);
            found += usize::from(hazards[ends + found] <= hazard[at]);
            if hazards[ends + found] <= hazard[at] {
                found += hazards[ends + found..ends + guide[bucket[at] as usize + 1] as usize].partition_point(|&end| end <= hazard[at]);
            }
            cycle[at] = found as u32;
        }
        for at in 0..active {
            let bounds = &tables.forks[(state[at] as usize * (cycles + 1) + cycle[at] as usize) * forks..][..forks];
            exit[at] = self.first_move[state[at] as usize] as u32 + bounds.iter().map(|&bound| u32::from(whither[at] >= bound)).sum::<u32>();
        }
        for at in 0..active {
            let changes = &tables.changes[(exit[at] as usize * (cycles + 1) + cycle[at] as usize) * quads..][..quads];
            for (sums, changes) in sums[person[at] as usize * quads..][..quads].iter_mut().zip(changes) {
                *sums = std::array::from_fn(|sum| sums[sum] + changes[sum]);
            }
        }
        for at in 0..active {
            let entered = self.targets[exit[at] as usize].0 as usize * (cycles + 2) + cycle[at] as usize;
            if self.has_rates {
                let left = state[at] as usize * (cycles + 2) + cycle[at] as usize;
                passed[at] = (hazard[at] - hazards[left]) / (hazards[left + 1] - hazards[left]);
                hazard[at] = passed[at].mul_add(hazards[entered + 1] - hazards[entered], hazards[entered]);
            } else {
                hazard[at] = hazards[entered + 1];
            }
        }
        let movers = (0..active).filter(|&at| (cycle[at] as usize) < cycles);
        for at in movers.clone().take(if tables.within.is_empty() { 0 } else { active }) {
            let within = &tables.within[(exit[at] as usize * (cycles + 1) + cycle[at] as usize) * self.sums..];
            for (sum, (&(weight, value), &force)) in within.iter().zip(&tables.forces).enumerate() {
                sums[person[at] as usize * quads + sum / 4][sum % 4] += weight * rest_of_cycle(force, passed[at]) + value * math::exp(-force * passed[at]);
            }
        }
        if let Some(jumps) = jumps {
            jumps.extend(movers.map(|at| {
                let (from, to) = (Some(state[at] as usize), self.targets[exit[at] as usize].0 as usize);
                Jump { person: person[at] as usize, row: cycle[at] as usize + 1, cycles: f64::from(cycle[at]) + passed[at], from, to }
            }));
        }
        let mut kept = 0;
        for at in 0..active {
            let (slot, (to, has_exits)) = (kept % GROUP, self.targets[exit[at] as usize]);
            (luck[slot], hazard[slot], state[slot], person[slot]) = (luck[at], hazard[at], to, person[at]);
            kept += usize::from(((cycle[at] as usize) < cycles) & has_exits);
        }
        kept
    }
}
