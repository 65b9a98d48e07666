//! The draws of a PSA across threads, handed on in parts.

use super::crowd::SAVE_EVERY;
use super::{Crowd, Observer, Progress, Simulation, splat};
use crate::cohort::{self, Cohort};
use crate::diagnostic::{Diagnostic, Error, show};
use crate::individuals::{self, GROUP, Moments, People, Spread};
use crate::model::Model;
use crate::plan::{Purpose, TotalsRunner};
use crate::sample::{STREAM_BLOCK, Sampler};
use crate::simd::{LANES, Lanes};
use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Mutex;
use std::time::{Duration, Instant};

/// From this many groups of people times cycles times arms, a draw may be slow. Threads then share
/// it instead of taking their own, and it is saved on the way.
const SHARED_DRAW: u64 = 32_000;

/// Consecutive draws. Tables of outcomes are long: by draw, then by strategy (then by subgroup).
#[derive(Clone, Debug, Default)]
pub struct Part {
    pub range: Range<u64>,
    /// The valid ones.
    pub draws: Vec<i64>,
    pub parameters: Vec<Vec<f64>>,
    pub outcomes: Vec<Vec<f64>>,
    pub of_subgroups: Vec<Vec<f64>>,
    /// For individuals, the errors of increments over the comparator: the variance of the cost's,
    /// that of the effect's, and their covariance.
    pub noise: [Vec<f64>; 3],
    /// Each invalid draw, with its parameters.
    pub skipped: Vec<(i64, Vec<f64>)>,
}

/// Where the people of one slow draw are kept while it is under way.
pub trait Checkpoints: Sync {
    fn load(&self, draw: u64) -> Option<Progress>;
    fn save(&self, draw: u64, progress: &Progress) -> Result<(), Error>;
}

enum Simulator {
    Cohort(Box<Cohort>),
    People(People),
}

pub struct Draws<'a> {
    simulation: Simulation<'a>,
    simulator: Simulator,
    observer: &'a dyn Observer,
    pub skips_invalid: bool,
    pub checkpoints: Option<&'a dyn Checkpoints>,
}

/// What a run of draws found on the way.
#[derive(Debug, Default)]
pub struct Effort {
    /// Summed over threads.
    pub sampling: Duration,
    pub simulating: Duration,
    pub writing: Duration,
    pub warnings: Vec<Diagnostic>,
}

struct Queue {
    pending: VecDeque<Range<u64>>,
    left: u64,
    done: u64,
    /// The error of the lowest draw, so that threads do not decide which is reported.
    error: Option<(u64, Error)>,
    effort: Effort,
}

enum Runner<'a> {
    Cohort(Box<cohort::Runner<'a>>),
    People(&'a People, Box<individuals::Runner<'a>>),
}

struct Worker<'a> {
    draws: &'a Draws<'a>,
    sampler: Sampler<'a>,
    runner: Runner<'a>,
    totals: TotalsRunner<'a>,
    inputs: Vec<Lanes>,
    /// By arm and valuation.
    sums: Vec<Lanes>,
    /// For each of `sums`: whether it has been above 0.
    was_positive: Vec<bool>,
    shares_draws: bool,
    part: Part,
    effort: Effort,
}

impl<'a> Draws<'a> {
    pub fn new(model: &'a Model, observer: &'a dyn Observer) -> Result<Self, Error> {
        let simulation = Simulation::new(model, &model.plan, Purpose::Draws);
        let simulator = if model.individuals > 0 {
            Simulator::People(simulation.people()?)
        } else {
            Simulator::Cohort(Box::new(simulation.cohort()?))
        };
        Ok(Self { simulation, simulator, observer, skips_invalid: false, checkpoints: None })
    }

    /// Runs `ranges`, the rest of `total` draws. No part crosses a multiple of `segment`.
    pub fn run(
        &self,
        ranges: Vec<Range<u64>>,
        total: u64,
        segment: u64,
        sink: &(dyn Fn(&Part) -> Result<(), Error> + Sync),
    ) -> Result<Effort, Error> {
        let left: u64 = ranges.iter().map(|range| range.end - range.start).sum();
        let queue = Mutex::new(Queue {
            pending: ranges.into(),
            left,
            done: total - left,
            error: None,
            effort: Effort::default(),
        });
        let (threads, groups) =
            (rayon::current_num_threads() as u64, self.simulation.model.individuals.div_ceil(GROUP as u64));
        let work = groups * (self.simulation.plan.timing.cycles * self.simulation.plan.arms.len()).max(500) as u64;
        if groups > 1 && (work >= SHARED_DRAW || left < threads) {
            self.worker(true).work(&queue, (1, segment, total), sink);
        } else {
            rayon::broadcast(|_| self.worker(false).work(&queue, (2 * threads, segment, total), sink));
        }
        let Queue { error, effort, .. } = queue.into_inner().unwrap_or_else(std::sync::PoisonError::into_inner);
        error.map_or(Ok(effort), |(_, error)| Err(error))
    }

    fn worker(&self, shares_draws: bool) -> Worker<'_> {
        let Simulation { model, plan, totals, .. } = &self.simulation;
        let (inputs, sums) = (model.uncertainty.names.len(), plan.arms.len() * plan.width(Purpose::Draws));
        Worker {
            draws: self,
            sampler: Sampler::new(&model.uncertainty.sources, inputs, model.seed, "parameter"),
            runner: match &self.simulator {
                Simulator::Cohort(cohort) => Runner::Cohort(Box::new(cohort::Runner::new(cohort))),
                Simulator::People(people) => {
                    Runner::People(people, Box::new(people.runner(&model.uncertainty.attributes, model.seed)))
                }
            },
            totals: totals.runner(),
            inputs: vec![Lanes::ZERO; inputs],
            sums: vec![Lanes::ZERO; sums],
            was_positive: vec![false; sums],
            shares_draws,
            part: Part {
                parameters: vec![vec![]; inputs],
                outcomes: vec![vec![]; plan.outcomes()],
                of_subgroups: vec![vec![]; if model.spec.subgroups.is_empty() { 0 } else { plan.outcomes() }],
                ..Part::default()
            },
            effort: Effort::default(),
        }
    }

    /// Why a draw is invalid; nothing if it is not.
    pub fn explain(&mut self, draw: u64) -> Option<Diagnostic> {
        let skips_invalid = std::mem::take(&mut self.skips_invalid);
        let result = self.worker(false).advance(draw..draw + 1);
        self.skips_invalid = skips_invalid;
        if let Err(Error::Input(errors)) = result { errors.into_iter().next() } else { None }
    }
}

impl Worker<'_> {
    /// Takes a share of what is left, so that threads finish together.
    fn work(
        &mut self,
        queue: &Mutex<Queue>,
        (shares, segment, total): (u64, u64, u64),
        sink: &(dyn Fn(&Part) -> Result<(), Error> + Sync),
    ) {
        let lock = || queue.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
        let grain = if matches!(self.runner, Runner::Cohort(_)) { LANES as u64 } else { 1 };
        let (mut least, observer) = (grain, self.draws.observer);
        loop {
            let mut queue = lock();
            let Some(range) = queue.pending.pop_front().filter(|_| queue.error.is_none()) else { break };
            let wanted = (range.start + (queue.left / shares).max(least)).next_multiple_of(grain);
            let end = wanted.min(range.end).min((range.start + 1).next_multiple_of(segment));
            if end < range.end {
                queue.pending.push_front(end..range.end);
            }
            queue.left -= end - range.start;
            drop(queue);
            let began = Instant::now();
            let result = self.run(range.start..end, grain, sink, &|count| {
                let mut queue = lock();
                queue.done += count;
                observer.progress("draws", queue.done, total);
            });
            // A part costs a file, so it should be worth a few milliseconds.
            least = (0.004 / began.elapsed().as_secs_f64().max(1e-6) * (end - range.start) as f64) as u64 + 1;
            if let Err(error) = result {
                let mut queue = lock();
                if queue.error.as_ref().is_none_or(|(lowest, _)| range.start < *lowest) {
                    queue.error = Some((range.start, error));
                }
            }
        }
        let effort = &mut lock().effort;
        effort.sampling += self.effort.sampling;
        effort.simulating += self.effort.simulating;
        effort.writing += self.effort.writing;
        effort.warnings.extend(self.draws.simulation.warnings(|index| self.was_positive[index]));
    }

    /// What is finished goes to `sink`, also if the rest fails.
    fn run(
        &mut self,
        range: Range<u64>,
        grain: u64,
        sink: &(dyn Fn(&Part) -> Result<(), Error> + Sync),
        report: &dyn Fn(u64),
    ) -> Result<(), Error> {
        self.part.range = range.start..range.start;
        let (mut saved, mut reported, mut unreported) = (Instant::now(), Instant::now(), 0);
        loop {
            let block = self.part.range.end..(self.part.range.end + 1).next_multiple_of(grain).min(range.end);
            let result =
                if self.draws.observer.should_stop() { Err(Error::Interrupted) } else { self.advance(block.clone()) };
            if result.is_ok() {
                (self.part.range.end, unreported) = (block.end, unreported + block.end - block.start);
            }
            let (now, is_last) = (Instant::now(), result.is_err() || block.end == range.end);
            if is_last || now - reported > Duration::from_millis(50) {
                report(std::mem::take(&mut unreported));
                reported = now;
            }
            if (is_last || now - saved > SAVE_EVERY) && !self.part.range.is_empty() {
                sink(&self.part)?;
                self.part.clear();
                saved = Instant::now();
                self.effort.writing += saved - now;
            }
            if is_last {
                return result;
            }
        }
    }

    /// Adds up to a block of draws to the part, or nothing if it fails.
    fn advance(&mut self, block: Range<u64>) -> Result<(), Error> {
        debug_assert!(block.start / STREAM_BLOCK as u64 == (block.end - 1) / STREAM_BLOCK as u64);
        let began = Instant::now();
        self.inputs
            .iter_mut()
            .zip(self.sampler.columns(block.clone()))
            .for_each(|(lanes, column)| *lanes = Lanes::padded(column));
        let sampled = Instant::now();
        let (simulation, count) = (&self.draws.simulation, (block.end - block.start) as usize);
        let (plan, width) = (simulation.plan, simulation.plan.width(Purpose::Draws));
        let mut noise = Vec::new();
        let mut fault = None;
        if let Runner::Cohort(runner) = &mut self.runner {
            if !runner.run(&self.inputs, &|| self.draws.observer.should_stop()) {
                return Err(Error::Interrupted);
            }
            self.sums.iter_mut().enumerate().for_each(|(index, sum)| *sum = runner.result(index));
        } else {
            match self.simulate_people(block.start) {
                Ok(errors) => noise = errors,
                Err(Error::Input(errors)) => fault = Some(errors),
                Err(other) => return Err(other),
            }
        }
        self.totals.run(&self.inputs, |arm, tally| self.sums[arm * width + tally]);
        let mut invalid =
            self.totals.of_strategies().fold(0u64, |mask, lanes| mask | lanes.invalid()) | u64::from(fault.is_some());
        invalid &= u64::MAX >> (LANES - count);
        if invalid != 0 && !self.draws.skips_invalid {
            let lane = invalid.trailing_zeros() as usize;
            let tallies: Vec<f64> =
                self.sums.chunks(width).flat_map(|sums| &sums[..plan.tallies()]).map(|sum| sum[lane]).collect();
            let inputs = self.inputs_of(lane);
            return Err(self.invalid_draw(
                block.start + lane as u64,
                &inputs,
                fault.unwrap_or_else(|| simulation.explain(&inputs, &tallies)),
            ));
        }
        let mut lane = 0;
        while lane < count {
            let valid = ((invalid >> lane).trailing_zeros() as usize).min(count - lane);
            self.keep(block.start, lane..lane + valid, &noise);
            lane += valid;
            if lane < count {
                self.part.skipped.push((block.start as i64 + lane as i64, self.inputs_of(lane)));
                lane += 1;
            }
        }
        self.effort.sampling += sampled - began;
        self.effort.simulating += sampled.elapsed();
        Ok(())
    }

    fn inputs_of(&self, lane: usize) -> Vec<f64> {
        self.inputs.iter().map(|lanes| lanes[lane]).collect()
    }

    fn invalid_draw(&self, draw: u64, inputs: &[f64], mut errors: Vec<Diagnostic>) -> Error {
        let names = &self.draws.simulation.model.uncertainty.names;
        let values: Vec<String> =
            names.iter().zip(inputs).map(|(name, &value)| format!("{name} = {}", show(value))).collect();
        let error = errors.remove(0).note(format!(
            "in draw {draw}, with {}",
            if values.is_empty() { "no uncertain parameters".into() } else { values.join(", ") }
        ));
        error.note("`--invalid skip` drops such draws and lists them; in the same folder, add `--force`").into()
    }

    /// Sets the sums to their means over the people of one draw. Gives the noise in them, by strategy.
    fn simulate_people(&mut self, draw: u64) -> Result<Vec<[f64; 3]>, Error> {
        let (inputs, draws) = (self.inputs_of(0), self.draws);
        let Runner::People(people, runner) = &mut self.runner else { return Ok(vec![]) };
        let (simulation, count) = (&draws.simulation, draws.simulation.model.individuals);
        let save =
            |progress: &Progress| draws.checkpoints.map_or(Ok(()), |checkpoints| checkpoints.save(draw, progress));
        let quiet = Quiet(draws.observer);
        let mut crowd = Crowd::new(simulation, people, &inputs, Some(draw), &quiet);
        let moments: Moments = if self.shares_draws {
            crowd.save = Some(&save);
            let done = draws.checkpoints.and_then(|checkpoints| checkpoints.load(draw)).unwrap_or_default();
            crowd.continue_from(done, count.div_ceil(GROUP as u64), count)?.sums.total()
        } else {
            crowd.alone(runner, count)?
        };
        self.sums = splat(&simulation.means(people, &moments));
        let outcomes = &simulation.model.spec.outcomes;
        let Some([cost, effect]) = simulation.model.spec.settings.question.columns(|name| outcomes.get_index_of(name))
        else {
            return Ok(vec![]);
        };
        let spread = Spread::new(simulation.plan, &mut self.totals, &self.inputs, &moments);
        let noise = (0..simulation.plan.strategies).map(|strategy| {
            let [cost, effect] = [cost, effect].map(|outcome| [(strategy, outcome, 1.0), (0, outcome, -1.0)]);
            [
                spread.error_covariance(&cost, &cost).max(0.0),
                spread.error_covariance(&effect, &effect).max(0.0),
                spread.error_covariance(&cost, &effect),
            ]
        });
        Ok(noise.collect())
    }

    /// Adds valid lanes to the part.
    fn keep(&mut self, first_draw: u64, lanes: Range<usize>, noise: &[[f64; 3]]) {
        let (part, plan) = (&mut self.part, self.draws.simulation.plan);
        part.draws.extend(lanes.clone().map(|lane| first_draw as i64 + lane as i64));
        part.parameters
            .iter_mut()
            .zip(&self.inputs)
            .for_each(|(column, values)| column.extend_from_slice(&values.0[lanes.clone()]));
        interleave(&mut part.outcomes, self.totals.of_strategies(), plan.strategies, &lanes);
        interleave(&mut part.of_subgroups, self.totals.of_arms(), plan.arms.len(), &lanes);
        for (index, column) in part.noise.iter_mut().enumerate().filter(|_| !lanes.is_empty()) {
            column.extend(noise.iter().map(|of_strategy| of_strategy[index]));
        }
        let width = plan.width(Purpose::Draws);
        for (index, was_positive) in
            self.was_positive.iter_mut().enumerate().filter(|(index, _)| index % width >= plan.tallies())
        {
            *was_positive |= self.sums[index].0[lanes.clone()].iter().any(|&sum| sum > 0.0);
        }
    }
}

/// Appends `values`, which are by row and column, with `rows` rows for each lane.
fn interleave<'v>(
    columns: &mut [Vec<f64>],
    values: impl Iterator<Item = &'v Lanes>,
    rows: usize,
    lanes: &Range<usize>,
) {
    let (Some(first), count) = (columns.first().map(Vec::len), columns.len()) else { return };
    columns.iter_mut().for_each(|column| column.resize(first + rows * lanes.len(), 0.0));
    for (index, values) in values.enumerate() {
        let slots = columns[index % count][first..].chunks_exact_mut(rows);
        slots.zip(&values.0[lanes.clone()]).for_each(|(slot, &value)| slot[index / count] = value);
    }
}

impl Part {
    /// Empties it for the draws that follow.
    fn clear(&mut self) {
        self.range.start = self.range.end;
        self.draws.clear();
        self.skipped.clear();
        self.parameters
            .iter_mut()
            .chain(&mut self.outcomes)
            .chain(&mut self.of_subgroups)
            .chain(&mut self.noise)
            .for_each(Vec::clear);
    }
}

/// Passes on only the wish to stop: progress is counted in draws.
struct Quiet<'a>(&'a dyn Observer);

impl Observer for Quiet<'_> {
    fn should_stop(&self) -> bool {
        self.0.should_stop()
    }
}
