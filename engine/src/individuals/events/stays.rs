//! One state's table for going from event to event. With daily cycles it is far larger than the
//! processor's caches, so it is read in short passes that fetch many people's records at once.

/// Equal steps of hazard, at each of which the cycle is known.
const GUIDE_STEPS: std::ops::RangeInclusive<usize> = 32..=1024;
/// Forks between exits that every record has room for, so that most states need no loop.
const USUAL_FORKS: usize = 2;

/// Where a person waits for their next move.
#[derive(Clone, Copy)]
pub struct Place(u64);

impl Place {
    /// For those to whom nothing more can happen. An empty record leads here.
    pub const DONE: Self = Self(0);

    pub fn new(state: usize, track: usize) -> Self {
        Self((track as u64) << 32 | (state as u64 + 1))
    }

    /// Only its bits matter.
    pub fn as_number(self) -> f64 {
        f64::from_bits(self.0)
    }

    #[inline(always)]
    pub fn from_number(number: f64) -> Self {
        Self(number.to_bits())
    }

    /// 0 if done, else one more than the state.
    #[inline(always)]
    pub fn queue(self) -> usize {
        self.0 as u32 as usize
    }

    #[inline(always)]
    pub fn track(self) -> u32 {
        (self.0 >> 32) as u32
    }
}

/// The numbers of one exit in one cycle: the cumulative hazard of the track reached at the cycle's
/// start and end, and its [`Place`]; how each sum changes; and, for exact counting, each sum's
/// change in weight and the move's own value.
#[derive(Clone, Copy)]
pub struct ExitLayout {
    /// Padded to whole pairs.
    pub sums: usize,
    pub has_exact: bool,
}

impl ExitLayout {
    #[inline(always)]
    pub fn new(sums: usize, has_exact: bool) -> Self {
        Self { sums: sums.next_multiple_of(2), has_exact }
    }

    #[inline(always)]
    fn len(self) -> usize {
        3 + self.sums * if self.has_exact { 3 } else { 1 }
    }

    #[inline(always)]
    pub fn split(self, exit: &[f64]) -> (&[f64], &[f64], &[f64]) {
        (&exit[..3], &exit[3..3 + self.sums], &exit[3 + self.sums..])
    }

    pub fn split_mut(self, exit: &mut [f64]) -> (&mut [f64; 3], &mut [f64], &mut [f64]) {
        let (head, rest) = exit.split_first_chunk_mut().expect("every exit has a head");
        let (changes, within) = rest.split_at_mut(self.sums);
        (head, changes, within)
    }
}

/// One cycle of one track.
#[derive(Clone, Copy)]
#[repr(align(32))]
struct Record {
    /// The cumulative hazard at the cycle's start and end.
    start: f64,
    end: f64,
    /// The chances that part the first exits.
    forks: [f64; USUAL_FORKS],
}

pub struct Stay {
    /// The state that each exit reaches.
    pub targets: Vec<usize>,
    /// By track and cycle. A last, endless cycle in which nothing changes takes those who stay.
    records: Vec<Record>,
    /// By record.
    further_forks: Vec<f64>,
    /// By record, then by exit.
    exits: Vec<f64>,
    layout: ExitLayout,
    cycles: usize,
    steps: usize,
    /// By track.
    steps_per_hazard: Vec<f64>,
    /// By track and step: the straight line from steps to records.
    guide: Vec<(f64, f64)>,
}

impl Stay {
    /// `hazards` are by track: cumulative, by row, and then infinity.
    pub fn new(targets: Vec<usize>, hazards: &[&[f64]], cycles: usize, layout: ExitLayout) -> Self {
        let hazards = if targets.is_empty() { &[] } else { hazards };
        let record = |ends: &[f64]| Record { start: ends[0], end: ends[1], forks: [f64::INFINITY; USUAL_FORKS] };
        let records: Vec<Record> = hazards.iter().flat_map(|own| own.windows(2)).map(record).collect();
        let further_forks = vec![f64::INFINITY; records.len() * targets.len().saturating_sub(1 + USUAL_FORKS)];
        let exits = vec![0.0; records.len() * targets.len() * layout.len()];
        let (steps, mut guide) = ((2 * cycles).clamp(*GUIDE_STEPS.start(), *GUIDE_STEPS.end()), Vec::new());
        for (track, hazards) in hazards.iter().enumerate() {
            let position = |step: usize| {
                let hazard = hazards[cycles] * step as f64 / steps as f64;
                let cycle = hazards.partition_point(|&start| start <= hazard) - 1;
                cycle as f64 + (hazard - hazards[cycle]) / (hazards[cycle + 1] - hazards[cycle])
            };
            let positions: Vec<f64> = (0..steps).map(position).chain([cycles as f64; 2]).collect();
            // Rounding then cuts the fraction off, and never reaches the track before.
            let offset = (track * (cycles + 1)) as f64 - 0.4999;
            guide.extend(positions.windows(2).zip(0..).map(|(pair, step)| {
                let slope = pair[1] - pair[0];
                (offset + pair[0] - slope * f64::from(step), slope)
            }));
        }
        let steps_per_hazard = hazards.iter().map(|hazards| (steps as f64 / hazards[cycles]).min(1e290)).collect();
        Self { targets, records, further_forks, exits, layout, cycles, steps, steps_per_hazard, guide }
    }

    /// Sets a cycle's chances, and gives its exits to be filled in, each with the state reached.
    pub fn fill(&mut self, track: usize, cycle: usize, chances: &[f64]) -> impl Iterator<Item = (usize, &mut [f64])> {
        let (record, ways) = (track * (self.cycles + 1) + cycle, self.targets.len());
        let further = &mut self.further_forks[record * ways.saturating_sub(1 + USUAL_FORKS)..];
        let (total, mut below) = (chances.iter().sum::<f64>(), 0.0);
        for (fork, chance) in self.records[record].forks.iter_mut().chain(further).zip(&chances[..ways - 1]) {
            below += chance;
            *fork = below / total;
        }
        let exits = self.exits[record * ways * self.layout.len()..].chunks_exact_mut(self.layout.len());
        self.targets.iter().copied().zip(exits)
    }

    fn is_long(&self) -> bool {
        self.cycles > *GUIDE_STEPS.end()
    }

    /// The record in which each cumulative hazard is likely to be reached. A straight line between
    /// two steps of the guide nearly always hits it.
    #[inline(always)]
    pub fn guess(&self, tracks: &[u32], hazards: &[f64], steps: &mut [f64], guesses: &mut [u32]) {
        let (last, lines, guide) = (self.steps as f64, self.steps as u32 + 1, &self.guide[..]);
        match self.steps_per_hazard[..] {
            [scale] => steps.fill(scale),
            ref scales => steps.iter_mut().zip(tracks).for_each(|(own, &track)| *own = scales[track as usize]),
        }
        for (((steps, line), hazard), track) in steps.iter_mut().zip(guesses.iter_mut()).zip(hazards).zip(tracks) {
            let passed = *steps * hazard;
            *steps = if passed < last { passed } else { last };
            *line = track * lines + rounded(*steps - 0.5);
        }
        for (steps, guess) in steps.iter().zip(guesses.iter_mut()) {
            let (intercept, slope) = guide[*guess as usize];
            *guess = rounded(steps.mul_add(slope, intercept));
        }
        if self.is_long() {
            bring_into_cache(guesses.iter().map(|&guess| self.records[guess as usize].start));
        }
    }

    /// Turns guessed records into the numbers of the exits taken, given a uniform number for each.
    /// With `passed`, says how much of the cycle has gone by then.
    #[inline(always)]
    pub fn choose(&self, hazards: &[f64], uniforms: &[f64], numbers: &mut [u32], passed: Option<&mut [f64]>) {
        let (records, ways) = (&self.records[..], self.targets.len());
        for ((number, &hazard), &uniform) in numbers.iter_mut().zip(hazards).zip(uniforms) {
            let (mut index, mut record) = (*number as usize, &records[*number as usize]);
            if !(record.start <= hazard && hazard < record.end) {
                index = self.search(hazard, index);
                record = &records[index];
            }
            let passed = |forks: &[f64]| forks.iter().map(|&fork| usize::from(uniform >= fork)).sum::<usize>();
            let mut way = passed(&record.forks);
            if ways > 1 + USUAL_FORKS {
                let further = ways - 1 - USUAL_FORKS;
                way += passed(&self.further_forks[index * further..][..further]);
            }
            *number = (index * ways + way) as u32;
        }
        if let Some(passed) = passed {
            // Dividing by the number of exits would be slow.
            let per_way = 1.0 / ways as f64;
            for ((passed, &number), hazard) in passed.iter_mut().zip(numbers.iter()).zip(hazards) {
                let record = &records[rounded((f64::from(number) + 0.5).mul_add(per_way, -0.5)) as usize];
                *passed = (hazard - record.start) / (record.end - record.start);
            }
        }
        if self.is_long() {
            let (exits, size) = (&self.exits[..], self.layout.len());
            let words =
                |exit: &[f64]| f64::from_bits(exit[0].to_bits() ^ exit[size / 2].to_bits() ^ exit[size - 1].to_bits());
            bring_into_cache(numbers.iter().map(|&number| words(&exits[number as usize * size..][..size])));
        }
    }

    /// Gives an exit by its number. `layout` is the table's own, given again so that it can be a constant.
    #[inline(always)]
    pub fn exits<'a>(&'a self, layout: ExitLayout) -> impl Fn(u32) -> &'a [f64] {
        let exits = &self.exits[..];
        #[inline(always)]
        move |number| &exits[number as usize * layout.len()..][..layout.len()]
    }

    /// The cycle of an exit and the state that it reaches; nothing for those who stay.
    pub fn describe(&self, number: u32) -> Option<(usize, usize)> {
        let (record, way) = (number as usize / self.targets.len(), number as usize % self.targets.len());
        Some((record % (self.cycles + 1), self.targets[way])).filter(|&(cycle, _)| cycle < self.cycles)
    }

    /// Within the track of a wrong guess: by ever longer steps, and then by halving.
    #[cold]
    #[inline(never)]
    fn search(&self, hazard: f64, guess: usize) -> usize {
        let (first, guess) = (guess - guess % (self.cycles + 1), guess % (self.cycles + 1));
        let has_begun = |cycle: usize| self.records[first + cycle].start <= hazard;
        let (mut low, mut high, mut step) = (guess, guess + 1, 1);
        while low > 0 && !has_begun(low) {
            (low, high, step) = (low.saturating_sub(step), low, step * 2);
        }
        while high <= self.cycles && has_begun(high) {
            (low, high, step) = (high, (high + step).min(self.cycles + 1), step * 2);
        }
        while high - low > 1 {
            let middle = (low + high) / 2;
            if has_begun(middle) { low = middle } else { high = middle }
        }
        first + low
    }
}

#[inline(always)]
fn bring_into_cache(words: impl Iterator<Item = f64>) {
    std::hint::black_box(words.fold(0, |all, word| all ^ word.to_bits()));
}

/// To the nearest whole number, from −0.5 up. A cast would spend most of its time on other cases.
#[inline(always)]
fn rounded(number: f64) -> u32 {
    (number + (3u64 << 51) as f64).to_bits() as u32
}
