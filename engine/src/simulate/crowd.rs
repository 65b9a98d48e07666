//! All the people of one draw, across threads.

use super::{Observer, Simulation};
use crate::diagnostic::Error;
use crate::individuals::{Draw, GROUP, Moments, Partial, People, Runner};
use crate::plan::Purpose;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

/// Work is saved at least this often.
pub const SAVE_EVERY: Duration = Duration::from_secs(1);
/// A thread takes more groups at a time until they last this long.
const TURN: Duration = Duration::from_millis(20);
const MOST_GROUPS_IN_A_TURN: u64 = 64;

/// The people of some consecutive groups, summed.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Progress {
    pub groups: Range<u64>,
    pub sums: Partial,
    /// By path, row and state: how many more are there than on the row before.
    pub arrivals: Vec<i64>,
}

impl Progress {
    pub fn starting_at(group: u64) -> Self {
        Self { groups: group..group, ..Self::default() }
    }

    pub fn append(&mut self, later: Self) {
        self.groups.end = later.groups.end;
        self.sums.append(later.sums);
        self.arrivals.resize(later.arrivals.len().max(self.arrivals.len()), 0);
        self.arrivals.iter_mut().zip(later.arrivals).for_each(|(own, added)| *own += added);
    }
}

/// Keeps what happens to each person. Every turn of a thread gets one of its own.
pub trait Records {
    fn add(&mut self, runner: &mut Runner, group: u64);
    fn finish(&mut self, groups: Range<u64>) -> Result<(), Error>;
}

type NewRecords<'a> = &'a (dyn Fn() -> Box<dyn Records + 'a> + Sync);
type Save<'a> = &'a (dyn Fn(&Progress) -> Result<(), Error> + Sync);

pub struct Crowd<'a> {
    simulation: &'a Simulation<'a>,
    people: &'a People,
    pub draw: Arc<Draw>,
    observer: &'a dyn Observer,
    pub traces: bool,
    pub records: Option<NewRecords<'a>>,
    /// Called now and then with all that is finished; progress is reported if there is one.
    pub save: Option<Save<'a>>,
}

struct Queue {
    next: u64,
    done: Progress,
    /// Turns that finished before an earlier one, by their first group.
    early: BTreeMap<u64, Progress>,
    /// The error of the lowest group, so that threads do not decide which is reported.
    error: Option<(u64, Error)>,
    saved: Instant,
}

impl<'a> Crowd<'a> {
    /// The base case has no `number`.
    pub fn new(
        simulation: &'a Simulation,
        people: &'a People,
        inputs: &[f64],
        number: Option<u64>,
        observer: &'a dyn Observer,
    ) -> Self {
        let model = simulation.model;
        let checked = model.checked_draw.clone().filter(|_| simulation.purpose == Purpose::BaseCase);
        let draw = checked.unwrap_or_else(|| Arc::new(people.draw(inputs.to_vec(), model.seed, number)));
        Self { simulation, people, draw, observer, traces: false, records: None, save: None }
    }

    pub fn runner(&self) -> Runner<'a> {
        self.people.runner(&self.simulation.model.uncertainty.attributes, self.simulation.model.seed)
    }

    /// `count` people, on this thread.
    pub fn alone(&self, runner: &mut Runner, count: u64) -> Result<Moments, Error> {
        Ok(self.turn(runner, 0..count.div_ceil(GROUP as u64), count)?.sums.total())
    }

    /// `count` people, on all threads.
    pub fn everyone(&self, count: u64) -> Result<Moments, Error> {
        Ok(self.continue_from(Progress::default(), count.div_ceil(GROUP as u64), count)?.sums.total())
    }

    fn turn(&self, runner: &mut Runner, groups: Range<u64>, count: u64) -> Result<Progress, Error> {
        let (plan, stop) = (self.simulation.plan, || self.observer.should_stop());
        let cells = if self.traces { (plan.timing.cycles + 1) * plan.states } else { 0 };
        let mut progress =
            Progress { groups: groups.clone(), arrivals: vec![0; cells * runner.jumps.len()], ..Progress::default() };
        let mut records = self.records.map(|new| new());
        for group in groups.clone() {
            if stop() {
                return Err(Error::Interrupted);
            }
            let outcome = runner.run(&self.draw, group, count, cells > 0 || records.is_some(), &stop);
            outcome.map_err(|fault| self.simulation.explain_person(&self.draw.inputs, fault))?;
            for (jumps, arrivals) in runner.jumps.iter().zip(progress.arrivals.chunks_mut(cells.max(1))) {
                for jump in jumps {
                    arrivals[jump.row * plan.states + jump.to] += 1;
                    jump.from.into_iter().for_each(|from| arrivals[jump.row * plan.states + from] -= 1);
                }
            }
            records.iter_mut().for_each(|records| records.add(runner, group));
            progress.sums.push(group, 1, runner.moments());
        }
        records.map_or(Ok(()), |mut records| records.finish(groups)).map(|()| progress)
    }

    /// Takes `done` on to the group before `end`, out of `count` people in all.
    pub fn continue_from(&self, done: Progress, end: u64, count: u64) -> Result<Progress, Error> {
        let first = done.groups.start;
        let queue = Mutex::new(Queue {
            next: done.groups.end,
            done,
            early: BTreeMap::new(),
            error: None,
            saved: Instant::now(),
        });
        let lock = || queue.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
        rayon::broadcast(|threads| {
            let (mut runner, mut size) =
                (self.runner(), if self.records.is_some() { MOST_GROUPS_IN_A_TURN / 4 } else { 1 });
            loop {
                let mut queue = lock();
                let fair_share = (end - queue.next).div_ceil(2 * threads.num_threads() as u64);
                let groups = queue.next..queue.next + size.min(fair_share);
                if groups.is_empty() || queue.error.is_some() {
                    return;
                }
                queue.next = groups.end;
                drop(queue);
                let began = Instant::now();
                let result = self.turn(&mut runner, groups.clone(), count);
                size = if began.elapsed() < TURN {
                    (size * 2).min(MOST_GROUPS_IN_A_TURN)
                } else if began.elapsed() > SAVE_EVERY {
                    size.div_ceil(2)
                } else {
                    size
                };
                let mut queue = lock();
                if let Err(error) = result.and_then(|progress| self.hand_in(&mut queue, progress))
                    && queue.error.as_ref().is_none_or(|(lowest, _)| groups.start < *lowest)
                {
                    queue.error = Some((groups.start, error));
                }
                if self.save.is_some() {
                    let people = |group: u64| (group * GROUP as u64).min(count) - first * GROUP as u64;
                    self.observer.progress("people", people(queue.done.groups.end), people(end));
                }
            }
        });
        let Queue { done, error, .. } = queue.into_inner().unwrap_or_else(std::sync::PoisonError::into_inner);
        if let (Some((_, Error::Interrupted)), Some(save)) = (&error, self.save) {
            save(&done)?;
        }
        error.map_or(Ok(done), |(_, error)| Err(error))
    }

    fn hand_in(&self, queue: &mut Queue, progress: Progress) -> Result<(), Error> {
        queue.early.insert(progress.groups.start, progress);
        while let Some(next) = queue.early.remove(&queue.done.groups.end) {
            queue.done.append(next);
        }
        if let Some(save) = self.save.filter(|_| queue.saved.elapsed() > SAVE_EVERY) {
            save(&queue.done)?;
            queue.saved = Instant::now();
        }
        Ok(())
    }
}
