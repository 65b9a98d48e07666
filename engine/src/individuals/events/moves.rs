//! Takes a group of people through one draw's tables, a state at a time.

use super::stays::{ExitLayout, Place, Stay};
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
    /// How much of the cycle has gone by then, for rates.
    passed: [f64; GROUP],
    exit: [u32; GROUP],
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
            passed: [0.0; GROUP],
            exit: [0; GROUP],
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
        let (stay, queue) = (&tables.stays[state], &scratch.queues[Place::new(state, 0).queue()]);
        leaving.draw(queue, count);
        let Leaving { target, whither, passed, exit, .. } = leaving;
        vectorized!(|_width| {
            stay.guess(&queue.track, target, &mut passed[..count], &mut exit[..count]);
            stay.choose(target, whither, &mut exit[..count], self.has_rates.then_some(passed));
        });
        if let Some(jumps) = jumps {
            jumps.extend((0..count).filter_map(|at| {
                let ((cycle, to), person) = (stay.describe(leaving.exit[at])?, leaving.person[at] as usize);
                let cycles = cycle as f64 + if self.has_rates { leaving.passed[at] } else { 1.0 };
                Some(Jump { person, row: cycle + 1, cycles, from: Some(state), to })
            }));
        }
        let (leaving, Scratch { queues, sums }) = (&*leaving, scratch);
        vectorized!(|_width| {
            let (forces, fixed) = (&tables.forces[..], |sums| ExitLayout::new(sums, false));
            // Common sizes get loops of a fixed length.
            match self.layout.sums {
                _ if self.layout.has_exact => leaving.add_changes(count, stay, self.layout, forces, sums),
                2 => leaving.add_changes(count, stay, fixed(2), forces, sums),
                4 => leaving.add_changes(count, stay, fixed(4), forces, sums),
                6 => leaving.add_changes(count, stay, fixed(6), forces, sums),
                8 => leaving.add_changes(count, stay, fixed(8), forces, sums),
                10 => leaving.add_changes(count, stay, fixed(10), forces, sums),
                12 => leaving.add_changes(count, stay, fixed(12), forces, sums),
                size => leaving.add_changes(count, stay, fixed(size), forces, sums),
            }
            match self.has_rates {
                true => leaving.queue_again(count, stay, self.layout, true, queues),
                false => leaving.queue_again(count, stay, self.layout, false, queues),
            }
        });
    }
}

impl Leaving {
    /// Each person's luck for their stay. Short passes keep more lanes in flight than one long one would.
    fn draw(&mut self, queue: &Queue, count: usize) {
        let count = count.next_multiple_of(8).min(GROUP);
        self.person[..count].copy_from_slice(&queue.person[..count]);
        let Self { luck: bits, target, whither, .. } = self;
        vectorized!(|width| {
            for (bits, &before) in bits[..count].iter_mut().zip(&queue.luck) {
                *bits = luck::next(before);
                width.fence();
            }
            for ((target, whither), &bits) in target.iter_mut().zip(whither).zip(&bits[..count]) {
                (*target, *whither) = (luck::when(bits), luck::whither(bits));
                width.fence();
            }
            for (target, hazard) in target[..count].iter_mut().zip(&queue.hazard) {
                *target = hazard - math::ln_positive(*target);
                width.fence();
            }
        });
    }

    #[inline(always)]
    fn add_changes(&self, count: usize, stay: &Stay, layout: ExitLayout, forces: &[f64], sums: &mut [f64]) {
        let (exits, sums) = (stay.exits(layout), &mut sums[..GROUP * layout.sums]);
        for at in 0..count.min(GROUP) {
            let (_, changes, within) = layout.split(exits(self.exit[at]));
            let own = &mut sums[self.person[at] as usize % GROUP * layout.sums..][..layout.sums];
            let ((own_fours, own_rest), (fours, rest)) = (own.as_chunks_mut::<4>(), changes.as_chunks());
            own_fours.iter_mut().zip(fours).for_each(add);
            own_rest.as_chunks_mut::<2>().0.iter_mut().zip(rest.as_chunks().0).for_each(add);
            for ((own, pair), &force) in own.iter_mut().zip(within.chunks_exact(2)).zip(forces) {
                *own += pair[0] * rest_of_cycle(force, self.passed[at]) + pair[1] * math::exp(-force * self.passed[at]);
            }
        }
    }

    #[inline(always)]
    fn queue_again(&self, count: usize, stay: &Stay, layout: ExitLayout, has_rates: bool, queues: &mut [Queue]) {
        let exits = stay.exits(layout);
        for at in 0..count.min(GROUP) {
            let (head, ..) = layout.split(exits(self.exit[at]));
            let hazard = if has_rates { self.passed[at].mul_add(head[1] - head[0], head[0]) } else { head[1] };
            let place = Place::from_number(head[2]);
            queues[place.queue()].push(self.person[at], self.luck[at], place.track(), hazard);
        }
    }
}

/// Summed apart and then stored, so that the compiler may use vectors.
#[inline(always)]
fn add<const N: usize>((own, changes): (&mut [f64; N], &[f64; N])) {
    *own = std::array::from_fn(|sum| own[sum] + changes[sum]);
}
