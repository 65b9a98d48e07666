//! Takes a group of people through one draw's tables, a state at a time.

use super::stays::{ExitLayout, Place, SUMS_IN_A_VECTOR};
use super::tables::rest_of_cycle;
use super::{Events, Tables};
use crate::individuals::{Fault, GROUP, Group, Jump};
use crate::limits;
use crate::sample::luck;
use crate::simd::{LANES, Lanes, math, vectorized};

/// The people who wait in one state.
struct Queue {
    count: usize,
    luck: [u64; GROUP],
    /// Their track's cumulative hazard when they entered it.
    hazard: [f64; GROUP],
    person: [u32; GROUP],
    track: [u32; GROUP],
}

impl Default for Queue {
    fn default() -> Self {
        Self { count: 0, luck: [0; GROUP], hazard: [0.0; GROUP], person: [0; GROUP], track: [0; GROUP] }
    }
}

impl Queue {
    #[inline(always)]
    fn push(&mut self, person: u32, luck: u64, track: u32, hazard: f64) {
        let at = self.count % GROUP;
        (self.person[at], self.luck[at], self.track[at], self.hazard[at]) = (person, luck, track, hazard);
        self.count += 1;
    }
}

/// The people of one group.
#[derive(Default)]
pub struct Scratch {
    /// By [`Place::queue`].
    queues: Vec<Queue>,
    /// By person.
    sums: Vec<f64>,
}

/// Those who are about to leave a state.
struct Leaving {
    luck: [u64; GROUP],
    /// The cumulative hazard at which they do.
    target: [f64; GROUP],
    whither: [f64; GROUP],
    guess: [u32; GROUP],
    person: [u32; GROUP],
}

impl Events {
    /// Sets each person's sums in `sums`, by valuation.
    pub(in crate::individuals) fn run(
        &self,
        (tables, inputs): (&Tables, &[f64]),
        group: &Group,
        scratch: &mut Scratch,
        sums: &mut [&mut [Lanes]],
        mut jumps: Option<&mut Vec<Jump>>,
    ) -> Result<(), Fault> {
        self.begin(tables, group, scratch, jumps.as_deref_mut());
        let leaving = &mut Leaving {
            luck: [0; GROUP],
            target: [0.0; GROUP],
            whither: [0.0; GROUP],
            guess: [0; GROUP],
            person: [0; GROUP],
        };
        let mut rounds = 0usize;
        while scratch.queues[1..].iter().any(|queue| queue.count > 0) {
            rounds += 1;
            if rounds > (self.cycles + 1) * limits::JUMPS_IN_A_CYCLE as usize {
                return Err(Fault::TooManyJumps);
            } else if rounds.is_multiple_of(256) && (group.stop)() {
                return Err(Fault::Stopped);
            }
            for (state, stay) in tables.stays.iter().enumerate() {
                let count = std::mem::take(&mut scratch.queues[Place::new(state, 0).queue()].count);
                if count > 0 && !stay.targets.is_empty() {
                    self.leave(tables, (state, count), leaving, scratch, jumps.as_deref_mut());
                }
            }
        }
        let (stride, by_person) = (self.layout.sums, &mut scratch.sums[..group.count * self.layout.sums]);
        self.factors.apply(inputs, group.attributes, by_person, stride, sums.len());
        for (block, people) in by_person.chunks(LANES * stride).enumerate() {
            for (sum, column) in sums.iter_mut().enumerate() {
                let lanes = column[block].0.iter_mut().take(group.count - block * LANES);
                lanes.enumerate().for_each(|(lane, own)| *own = people[lane * stride + sum]);
            }
        }
        Ok(())
    }

    fn begin(&self, tables: &Tables, group: &Group, scratch: &mut Scratch, mut jumps: Option<&mut Vec<Jump>>) {
        let Scratch { queues, sums } = scratch;
        queues.resize_with(tables.stays.len() + 1, Queue::default);
        queues.iter_mut().for_each(|queue| queue.count = 0);
        let (last, others) = tables.beginnings.split_last().expect("every chain has a beginning");
        sums.clone_from(&last.2);
        while sums.len() < GROUP * self.layout.sums {
            sums.extend_from_within(..);
        }
        if others.is_empty() && jumps.is_none() {
            let (person, queue) = (std::array::from_fn(|at| at as u32), &mut queues[Place::new(last.1, 0).queue()]);
            *queue = Queue { count: group.count, luck: *group.luck, person, ..Queue::default() };
            return;
        }
        for (person, &luck) in group.luck[..group.count].iter().enumerate() {
            let (_, state, start) = others.iter().find(|(below, ..)| luck::whither(luck) < *below).unwrap_or(last);
            sums[person * start.len()..][..start.len()].copy_from_slice(start);
            queues[Place::new(*state, 0).queue()].push(person as u32, luck, 0, 0.0);
            jumps.iter_mut().for_each(|jumps| jumps.push(Jump::start(person, *state)));
        }
    }

    /// Makes the next move of everyone in a state.
    fn leave(
        &self,
        tables: &Tables,
        (state, count): (usize, usize),
        leaving: &mut Leaving,
        scratch: &mut Scratch,
        jumps: Option<&mut Vec<Jump>>,
    ) {
        vectorized!(|width| {
            let queue = &scratch.queues[Place::new(state, 0).queue()];
            for at in 0..count.next_multiple_of(8).min(GROUP) {
                let bits = luck::next(queue.luck[at]);
                (leaving.luck[at], leaving.whither[at]) = (bits, luck::whither(bits));
                leaving.target[at] = queue.hazard[at] - math::ln_positive(luck::when(bits));
                leaving.person[at] = queue.person[at];
                width.fence();
            }
            tables.stays[state].guess(&queue.track, &leaving.target, &mut leaving.guess[..count]);
            let (who, fixed) = ((state, count), |sums| ExitLayout::new(sums, false));
            // Common sizes get loops of a fixed length.
            match self.layout.sums {
                _ if jumps.is_some() || self.layout.has_exact => {
                    self.make_moves(tables, who, leaving, scratch, self.layout, jumps)
                }
                4 => self.make_moves(tables, who, leaving, scratch, fixed(4), None),
                8 => self.make_moves(tables, who, leaving, scratch, fixed(8), None),
                12 => self.make_moves(tables, who, leaving, scratch, fixed(12), None),
                sums => self.make_moves(tables, who, leaving, scratch, fixed(sums), None),
            }
        });
    }

    #[inline(always)]
    fn make_moves(
        &self,
        tables: &Tables,
        (state, count): (usize, usize),
        leaving: &Leaving,
        scratch: &mut Scratch,
        layout: ExitLayout,
        mut jumps: Option<&mut Vec<Jump>>,
    ) {
        let (stay, has_rates) = (&tables.stays[state], self.has_rates);
        let (find, queues, sums) =
            (stay.finder(layout), &mut scratch.queues[..], &mut scratch.sums[..GROUP * layout.sums]);
        for at in 0..count.min(GROUP) {
            let (person, target) = (leaving.person[at] as usize % GROUP, leaving.target[at]);
            let found = find(leaving.guess[at], target, leaving.whither[at]);
            let (head, changes, within) = layout.split(found.exit);
            let (mut passed, mut entered) = (1.0, head[1]);
            if has_rates {
                passed = (target - found.hazards[0]) / (found.hazards[1] - found.hazards[0]);
                entered = passed.mul_add(head[1] - head[0], head[0]);
            }
            let own = &mut sums[person * layout.sums..][..layout.sums];
            for (own, changes) in own.as_chunks_mut().0.iter_mut().zip(changes.as_chunks::<SUMS_IN_A_VECTOR>().0) {
                let (before, changes): ([f64; SUMS_IN_A_VECTOR], _) = (*own, *changes);
                *own = std::array::from_fn(|sum| before[sum] + changes[sum]);
            }
            for ((own, pair), &force) in own.iter_mut().zip(within.chunks_exact(2)).zip(&tables.forces) {
                *own += pair[0] * rest_of_cycle(force, passed) + pair[1] * math::exp(-force * passed);
            }
            let place = Place::from_number(head[2]);
            queues[place.queue()].push(person as u32, leaving.luck[at], place.track(), entered);
            if let Some(jumps) = &mut jumps
                && let cycle = stay.cycle_of(found.record)
                && cycle < self.cycles
            {
                let (from, to) = (Some(state), stay.targets[found.way]);
                jumps.push(Jump { person, row: cycle + 1, cycles: cycle as f64 + passed, from, to });
            }
        }
    }
}
