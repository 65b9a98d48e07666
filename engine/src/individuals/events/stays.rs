//! One state's table for going from event to event. All that a move in one cycle needs lies
//! together, since with daily cycles the table is far larger than the processor's caches.

/// Equal steps of hazard, at each of which the cycle is known.
const GUIDE_STEPS: std::ops::RangeInclusive<usize> = 32..=1024;
/// Records have room for this many forks between exits at least, so most states need no loop.
const USUAL_FORKS: usize = 2;
/// Sums are added this many at a time.
pub const SUMS_IN_A_VECTOR: usize = 4;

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
    /// Padded to whole vectors.
    pub sums: usize,
    pub has_exact: bool,
}

impl ExitLayout {
    #[inline(always)]
    pub fn new(sums: usize, has_exact: bool) -> Self {
        Self { sums: sums.next_multiple_of(SUMS_IN_A_VECTOR), has_exact }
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

pub struct Stay {
    /// The state that each exit reaches.
    pub targets: Vec<usize>,
    /// By track and cycle: the cumulative hazard at its start and end; the chances that part the
    /// exits; then each exit. A last, endless cycle in which nothing changes takes those who stay.
    records: Vec<f64>,
    stride: usize,
    forks: usize,
    layout: ExitLayout,
    cycles: usize,
    steps: usize,
    /// By track.
    steps_per_hazard: Vec<f64>,
    /// By track and step: the straight line from steps to records.
    guide: Vec<(f64, f64)>,
}

/// The exit that a person takes.
pub struct Found<'a> {
    pub record: usize,
    pub way: usize,
    /// The cumulative hazard at the cycle's start and end.
    pub hazards: [f64; 2],
    pub exit: &'a [f64],
}

impl Stay {
    /// `hazards` are by track: cumulative, by row, and then infinity.
    pub fn new(targets: Vec<usize>, hazards: &[&[f64]], cycles: usize, layout: ExitLayout) -> Self {
        let hazards = if targets.is_empty() { &[] } else { hazards };
        let forks = targets.len().saturating_sub(1).max(USUAL_FORKS);
        let stride = 2 + forks + targets.len() * layout.len();
        let mut records = vec![0.0; hazards.len() * (cycles + 1) * stride];
        for (record, ends) in records.chunks_exact_mut(stride).zip(hazards.iter().flat_map(|own| own.windows(2))) {
            record[..2].copy_from_slice(ends);
            record[2..2 + forks].fill(f64::INFINITY);
        }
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
        Self { targets, records, stride, forks, layout, cycles, steps, steps_per_hazard, guide }
    }

    /// Sets a cycle's chances, and gives its exits to be filled in, each with the state reached.
    pub fn fill(&mut self, track: usize, cycle: usize, chances: &[f64]) -> impl Iterator<Item = (usize, &mut [f64])> {
        let first = (track * (self.cycles + 1) + cycle) * self.stride;
        let record = self.records.get_mut(first + 2..first + self.stride).unwrap_or_default();
        let (bounds, exits) = record.split_at_mut(self.forks.min(record.len()));
        let (total, mut below) = (chances.iter().sum::<f64>(), 0.0);
        for (bound, chance) in bounds.iter_mut().zip(chances).take(chances.len().saturating_sub(1)) {
            below += chance;
            *bound = below / total;
        }
        self.targets.iter().copied().zip(exits.chunks_exact_mut(self.layout.len()))
    }

    /// The record in which each cumulative hazard is likely to be reached. A straight line between
    /// two steps of the guide nearly always hits it.
    #[inline(always)]
    pub fn guess(&self, tracks: &[u32], hazards: &[f64], guesses: &mut [u32]) {
        let (last, lines) = (self.steps as f64, self.steps + 1);
        let guess = |guide: &[(f64, f64)], first_line: usize, steps: f64| {
            let steps = if steps < last { steps } else { last };
            let (intercept, slope) = guide[first_line + rounded(steps - 0.5) as usize];
            rounded(steps.mul_add(slope, intercept))
        };
        let (guide, scales) = (&self.guide[..], &self.steps_per_hazard[..]);
        if let [scale] = *scales {
            guesses.iter_mut().zip(hazards).for_each(|(own, hazard)| *own = guess(guide, 0, hazard * scale));
        } else {
            for ((own, hazard), &track) in guesses.iter_mut().zip(hazards).zip(tracks) {
                *own = guess(guide, track as usize * lines, hazard * scales[track as usize]);
            }
        }
        if self.cycles > *GUIDE_STEPS.end() {
            self.bring_into_cache(guesses);
        }
    }

    /// With nothing else to do, the processor fetches many records at once.
    #[inline(always)]
    fn bring_into_cache(&self, guesses: &[u32]) {
        let records = guesses.iter().map(|&guess| &self.records[guess as usize * self.stride..][..self.stride]);
        let words = records.flat_map(|record| [record[0], record[self.stride / 2], record[self.stride - 1]]);
        std::hint::black_box(words.fold(0, |all, word| all ^ word.to_bits()));
    }

    /// Finds the exit from a guessed record, the hazard to be reached and a uniform number.
    /// `layout` is the table's own, given again so that it can be a constant.
    #[inline(always)]
    pub fn finder<'a>(&'a self, layout: ExitLayout) -> impl Fn(u32, f64, f64) -> Found<'a> {
        let (records, stride, forks) = (&self.records[..], self.stride, self.forks);
        #[inline(always)]
        move |guess, hazard, uniform| {
            let head = |record: usize| &records[record * stride..][..2 + USUAL_FORKS];
            let (mut record, mut own) = (guess as usize, head(guess as usize));
            if !(own[0] <= hazard && hazard < own[1]) {
                record = self.search(hazard, record);
                own = head(record);
            }
            let passed = |bounds: &[f64]| bounds.iter().filter(|&&bound| uniform >= bound).count();
            let mut way = passed(&own[2..]);
            if forks > USUAL_FORKS {
                way += passed(&records[record * stride + 2..][USUAL_FORKS..forks]);
            }
            let exit = &records[record * stride + 2 + forks + way * layout.len()..][..layout.len()];
            Found { record, way, hazards: [own[0], own[1]], exit }
        }
    }

    /// Within the track of a wrong guess: by ever longer steps, and then by halving.
    #[cold]
    #[inline(never)]
    fn search(&self, hazard: f64, guess: usize) -> usize {
        let (first, guess) = (guess - self.cycle_of(guess), self.cycle_of(guess));
        let has_begun = |cycle: usize| self.records[(first + cycle) * self.stride] <= hazard;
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

    pub fn cycle_of(&self, record: usize) -> usize {
        record % (self.cycles + 1)
    }
}

/// To the nearest whole number, from −0.5 up. A cast would spend most of its time on other cases.
#[inline(always)]
fn rounded(number: f64) -> u32 {
    (number + (3u64 << 51) as f64).to_bits() as u32
}
