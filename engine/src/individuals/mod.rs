//! The simulator of individuals. People come in groups that share their random streams.

mod events;
mod lanes;
mod moments;
mod spread;
mod step;

pub use moments::{Moments, Partial};
pub use spread::Spread;

use crate::diagnostic::Diagnostic;
use crate::limits;
use crate::plan::explain::Moment;
use crate::plan::{Plan, Purpose, Valuation};
use crate::sample::{Key, STREAM_BLOCK, Sampler, Source};
use crate::simd::{LANES, Lanes};
use events::Events;
use lanes::{Walk, Walker};
use rayon::prelude::*;

pub const GROUP: usize = STREAM_BLOCK;
const BLOCKS: usize = GROUP / LANES;
/// Sums over all arms whose covariances are kept.
const MOST_SUMS: usize = 2_000;
/// Tabulating one more past takes about as long as walking this many people.
const PEOPLE_PER_TRACK: u64 = 32;

/// A person's move, or their start if there is no state left.
#[derive(Clone, Copy, Debug)]
pub struct Jump {
    /// Within the group.
    pub person: usize,
    /// The first trace row after it.
    pub row: usize,
    /// When it happens.
    pub cycles: f64,
    pub from: Option<usize>,
    pub to: usize,
}

impl Jump {
    fn start(person: usize, to: usize) -> Self {
        Self { person, row: 0, cycles: 0.0, from: None, to }
    }
}

#[derive(Debug)]
pub enum Fault {
    Invalid { person: u64, arms: Vec<usize>, moment: Moment },
    TooManyJumps,
    Stopped,
}

/// What a group's people bring to every strategy.
struct Group<'a> {
    count: usize,
    luck: &'a [u64; GROUP],
    attributes: &'a [&'a [f64]],
    stop: &'a dyn Fn() -> bool,
}

/// Arms in which people take the same paths.
struct Shared {
    arms: Vec<usize>,
    events: Option<Events>,
    walk: Walk,
}

/// A plan compiled for individuals. Threads share it, each with its own [`Runner`].
pub struct People {
    shared: Vec<Shared>,
    arms: usize,
    tallies: usize,
    width: usize,
}

enum Tables {
    Events(events::Tables),
    Walk(Vec<f64>),
}

/// What all the people of one draw share.
pub struct Draw {
    pub inputs: Vec<f64>,
    luck: Key,
    tables: Vec<Tables>,
}

impl People {
    /// `stepwise` takes everyone through every cycle. `count` is the number of people in a draw.
    pub fn new(plan: &Plan, purpose: Purpose, stepwise: bool, count: u64) -> Result<Self, Diagnostic> {
        // The base case is tabulated once, and its people must not depend on their number.
        let most_tracks = if purpose == Purpose::BaseCase { usize::MAX } else { (count / PEOPLE_PER_TRACK) as usize };
        let shared = plan.chains().into_iter().map(|(chain, arms)| {
            let valuations: Vec<Valuation> = arms.iter().flat_map(|&arm| plan.valuations(arm, purpose)).collect();
            let valuations: Vec<&Valuation> = valuations.iter().collect();
            Shared {
                arms,
                events: if stepwise { None } else { Events::new(plan, chain, &valuations, most_tracks) },
                walk: Walk::new(plan, chain, &valuations),
            }
        });
        let people = Self {
            shared: shared.collect(),
            arms: plan.arms.len(),
            tallies: plan.tallies(),
            width: plan.width(purpose),
        };
        let tabulated: usize = people.shared.iter().map(|shared| shared.walk.tabulated_values()).sum();
        if people.arms * people.tallies > MOST_SUMS || tabulated > limits::TABULATED_VALUES {
            return Err(Diagnostic::error("the model is too large to run with individuals")
                .note(format!(
                    "strategies × subgroups × outcomes can be {MOST_SUMS} at most, and values by cycle {}",
                    limits::TABULATED_VALUES
                ))
                .help("lengthen the cycle, or run fewer strategies at once"));
        }
        Ok(people)
    }

    /// The base case has no `number`.
    pub fn draw(&self, inputs: Vec<f64>, seed: u64, number: Option<u64>) -> Draw {
        let tabulate = |shared: &Shared| match shared.events.as_ref().and_then(|events| events.tabulate(&inputs)) {
            Some(tables) => Tables::Events(tables),
            None => Tables::Walk(shared.walk.tabulate(&inputs)),
        };
        let is_long = self.shared.iter().any(|shared| shared.walk.cycles > 1_000);
        let tables = if is_long {
            self.shared.par_iter().map(tabulate).collect()
        } else {
            self.shared.iter().map(tabulate).collect()
        };
        Draw {
            inputs,
            luck: Key::new(seed, "path", &number.map_or("base".into(), |number| number.to_string())),
            tables,
        }
    }

    /// Where an arm's sum is among the moments' columns: tallies come first, as they are paired.
    pub fn column(&self, arm: usize, sum: usize) -> usize {
        if sum < self.tallies {
            arm * self.tallies + sum
        } else {
            self.arms * self.tallies + arm * (self.width - self.tallies) + sum - self.tallies
        }
    }

    /// For each set of arms in which people take the same paths, those arms.
    pub fn arms_by_path(&self) -> impl Iterator<Item = &[usize]> {
        self.shared.iter().map(|shared| &shared.arms[..])
    }

    pub fn runner<'a>(&'a self, attributes: &'a [Source], seed: u64) -> Runner<'a> {
        Runner {
            people: self,
            sampler: Sampler::new(attributes, attributes.len(), seed, "attribute"),
            walkers: self.shared.iter().map(|_| None).collect(),
            scratch: Box::default(),
            sums: vec![Lanes::ZERO; self.arms * self.width * BLOCKS],
            count: 0,
            jumps: vec![Vec::new(); self.shared.len()],
        }
    }
}

pub struct Runner<'a> {
    people: &'a People,
    sampler: Sampler<'a>,
    walkers: Vec<Option<Walker<'a>>>,
    scratch: Box<events::Scratch>,
    /// By column, then by block of people.
    sums: Vec<Lanes>,
    count: usize,
    /// For each of [`People::arms_by_path`], the last group's moves, if they were recorded.
    pub jumps: Vec<Vec<Jump>>,
}

impl Runner<'_> {
    /// Simulates one group out of `everyone`.
    pub fn run(
        &mut self,
        draw: &Draw,
        group: u64,
        everyone: u64,
        records: bool,
        stop: &dyn Fn() -> bool,
    ) -> Result<(), Fault> {
        let Self { people, sampler, walkers, scratch, sums, count, jumps } = self;
        let first = group * GROUP as u64;
        *count = (everyone - first).min(GROUP as u64) as usize;
        let attributes: Vec<&[f64]> = sampler.columns(first..first + *count as u64).collect();
        let mut luck = [0; GROUP];
        draw.luck.stream(group).fill_words(&mut luck[..*count]);
        let group = Group { count: *count, luck: &luck, attributes: &attributes, stop };
        let mut columns: Vec<Option<&mut [Lanes]>> = sums.chunks_mut(BLOCKS).map(Some).collect();
        for (((shared, tables), walker), jumps) in people.shared.iter().zip(&draw.tables).zip(walkers).zip(jumps) {
            let own = shared.arms.iter().flat_map(|&arm| (0..people.width).map(move |sum| (arm, sum)));
            let mut own: Vec<&mut [Lanes]> =
                own.filter_map(|(arm, sum)| columns[people.column(arm, sum)].take()).collect();
            jumps.clear();
            let jumps = records.then_some(jumps);
            let mut result = match (tables, &shared.events) {
                (Tables::Walk(table), _) => {
                    walker.get_or_insert_with(|| shared.walk.walker()).run(&draw.inputs, table, &group, &mut own, jumps)
                }
                (Tables::Events(tables), Some(events)) => events
                    .run((tables, &draw.inputs), &group, scratch, &mut own, jumps)
                    .and_then(|()| match events.reads_attributes() {
                        true => shared.walk.mend(&draw.inputs, &group, &mut own),
                        false => Ok(()),
                    }),
                (Tables::Events(_), None) => unreachable!("tables come from their own simulator"),
            };
            if let Err(Fault::Invalid { person, arms, moment }) = &mut result {
                moment.attributes = attributes.iter().map(|column| column[*person as usize]).collect();
                (*person, *arms) = (first + *person, shared.arms.clone());
            }
            result?;
        }
        Ok(())
    }

    /// A block of the last group's values in one of [`People::column`].
    pub fn sums(&self, column: usize, block: usize) -> Lanes {
        self.sums[column * BLOCKS + block]
    }

    /// The last group's attributes.
    pub fn attributes(&mut self, group: u64) -> impl Iterator<Item = &[f64]> {
        self.sampler.columns(group * GROUP as u64..group * GROUP as u64 + self.count as u64)
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// The last group's moments. This uses up its sums.
    pub fn moments(&mut self) -> Moments {
        Moments::of(&mut self.sums, BLOCKS, self.count, self.people.arms * self.people.tallies)
    }
}
