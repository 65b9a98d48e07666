//! One state's table for going from event to event. All that a move in one cycle needs lies
//! together, since with daily cycles the table is far larger than the processor's caches.

use super::GROUP;
use crate::plan::Chain;
use crate::sample::luck;

/// Equal steps of hazard, at each of which the cycle is known.
const GUIDE_STEPS: std::ops::RangeInclusive<usize> = 32..=1024;

/// The numbers of one way out in one cycle: the cumulative hazard of the state reached at the
/// cycle's start and end; how each sum changes; and, for exact counting, each sum's change in
/// weight and the move's own value.
#[derive(Clone, Copy)]
pub struct ExitLayout {
    pub sums: usize,
    pub has_exact: bool,
}

impl ExitLayout {
    #[inline(always)]
    fn len(self) -> usize {
        2 + self.sums * if self.has_exact { 3 } else { 1 }
    }

    #[inline(always)]
    pub fn split(self, exit: &[f64]) -> (&[f64], &[f64], &[f64]) {
        (&exit[..2], &exit[2..2 + self.sums], &exit[2 + self.sums..])
    }

    pub fn split_mut(self, exit: &mut [f64]) -> (&mut [f64], &mut [f64], &mut [f64]) {
        let (entered, rest) = exit.split_at_mut(2);
        let (changes, within) = rest.split_at_mut(self.sums);
        (entered, changes, within)
    }
}

pub struct Stay {
    /// Where its ways out are among the chain's moves.
    pub first_move: usize,
    /// For each way out: the state reached, and whether that can be left.
    pub targets: Vec<(usize, bool)>,
    /// For each cycle: the cumulative hazard at its start and end; the chances that part the ways
    /// out; then each way out. A last, endless cycle in which nothing changes takes those who stay.
    records: Vec<f64>,
    stride: usize,
    layout: ExitLayout,
    cycles: usize,
    steps_per_hazard: f64,
    /// At each step: the cycle, with its fraction, and how much that grows until the next.
    guide: Vec<(f64, f64)>,
}

impl Stay {
    /// `hazards` are cumulative, by row, and then infinity.
    pub fn new(chain: &Chain, state: usize, hazards: &[f64], layout: ExitLayout) -> Self {
        let targets: Vec<(usize, bool)> =
            chain.exits(state).map(|(_, exit)| (exit.to, chain.exits(exit.to).next().is_some())).collect();
        let (cycles, stride) = (hazards.len() - 2, 1 + targets.len() * (1 + layout.len()));
        let mut records = vec![0.0; if targets.is_empty() { 0 } else { (cycles + 1) * stride }];
        records
            .chunks_exact_mut(stride)
            .zip(hazards.windows(2))
            .for_each(|(record, ends)| record[..2].copy_from_slice(ends));
        let steps = (2 * cycles).clamp(*GUIDE_STEPS.start(), *GUIDE_STEPS.end());
        let position = |step: usize| {
            let hazard = hazards[cycles] * step as f64 / steps as f64;
            let cycle = hazards.partition_point(|&start| start <= hazard) - 1;
            cycle as f64 + (hazard - hazards[cycle]) / (hazards[cycle + 1] - hazards[cycle])
        };
        let positions: Vec<f64> = (0..steps).map(position).chain([cycles as f64; 2]).collect();
        Self {
            first_move: chain.moves.partition_point(|step| step.from < state),
            targets,
            records,
            stride,
            layout,
            cycles,
            steps_per_hazard: (steps as f64 / hazards[cycles]).min(1e290),
            guide: positions.windows(2).map(|pair| (pair[0], pair[1] - pair[0])).collect(),
        }
    }

    /// Sets a cycle's chances, and gives its ways out to be filled in.
    pub fn fill(&mut self, cycle: usize, chances: &[f64]) -> impl Iterator<Item = &mut [f64]> {
        let record = self.records.get_mut(cycle * self.stride + 2..(cycle + 1) * self.stride).unwrap_or_default();
        let (bounds, exits) = record.split_at_mut(chances.len().saturating_sub(1));
        let (total, mut below) = (chances.iter().sum::<f64>(), 0.0);
        for (bound, chance) in bounds.iter_mut().zip(chances) {
            below += chance;
            *bound = below / total;
        }
        exits.chunks_exact_mut(self.layout.len())
    }

    /// The cycle in which each cumulative hazard is reached. A straight line between two steps of
    /// the guide nearly always hits it.
    #[inline(always)]
    pub fn find_cycles(&self, hazards: &[f64], cycles: &mut [u32]) {
        let (guide, records, last) = (&self.guide[..], &self.records[..], (self.guide.len() - 1) as f64);
        for (&hazard, cycle) in hazards.iter().zip(cycles.iter_mut()) {
            let steps = hazard * self.steps_per_hazard;
            let steps = if steps < last { steps } else { last };
            let (position, growth) = guide[whole_part(steps)];
            *cycle = whole_part((steps - steps.floor()).mul_add(growth, position)).min(self.cycles) as u32;
        }
        // Misses are only noted here: a branch on each would stall the look-ups behind it.
        let (mut is_hit, stride, is_long) = ([true; GROUP], self.stride, self.cycles > *GUIDE_STEPS.end());
        for ((&hazard, &cycle), is_hit) in hazards.iter().zip(cycles.iter()).zip(&mut is_hit) {
            let record = &records[cycle as usize * stride..][..stride];
            // Reading the middle and the end as well brings the whole record into the cache.
            let is_read = !is_long || !(record[stride / 2] + record[stride - 1]).is_nan();
            *is_hit = (record[0] <= hazard) & (hazard < record[1]) & is_read;
        }
        if is_hit.iter().fold(false, |any, is_hit| any | !is_hit) {
            let misses = hazards.iter().zip(cycles).zip(is_hit).filter(|(_, is_hit)| !is_hit);
            misses.for_each(|((&hazard, cycle), _)| *cycle = self.search(hazard, *cycle as usize) as u32);
        }
    }

    /// By ever longer steps from a wrong guess, and then by halving.
    #[inline(never)]
    fn search(&self, hazard: f64, guess: usize) -> usize {
        let has_begun = |cycle: usize| self.records[cycle * self.stride] <= hazard;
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
        low
    }

    /// Which way out each person's luck picks in their cycle.
    #[inline(always)]
    pub fn choose_ways(&self, cycles: &[u32], luck: &[u64], ways: &mut [u32]) {
        let (records, stride) = (&self.records[..], self.stride);
        ways.fill(0);
        for fork in 2..self.targets.len() + 1 {
            for ((way, &cycle), &bits) in ways.iter_mut().zip(cycles).zip(luck) {
                *way += u32::from(luck::whither(bits) >= records[cycle as usize * stride + fork]);
            }
        }
    }

    #[inline(always)]
    pub fn hazards_around(&self, cycle: u32) -> [f64; 2] {
        let record = &self.records[cycle as usize * self.stride..][..2];
        [record[0], record[1]]
    }

    /// Gives the numbers of a way out in a cycle.
    #[inline(always)]
    pub fn exits<'a>(&'a self, layout: ExitLayout) -> impl Fn(u32, u32) -> &'a [f64] {
        let (records, stride) = (&self.records[1 + self.targets.len()..], self.stride);
        #[inline(always)]
        move |cycle, way| &records[cycle as usize * stride + way as usize * layout.len()..][..layout.len()]
    }
}

/// Of a small number that is not negative. A cast would spend most of its time on other cases.
#[inline(always)]
fn whole_part(number: f64) -> usize {
    (number.floor() + (1u64 << 52) as f64).to_bits() as u32 as usize
}
