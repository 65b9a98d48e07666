//! One state's table for going from event to event. All that a move in one cycle needs lies
//! together, since with daily cycles the table is far larger than the processor's caches.

use crate::plan::Chain;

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
        for (&hazard, cycle) in hazards.iter().zip(cycles) {
            let ends = &records[*cycle as usize * self.stride..][..2];
            if !((ends[0] <= hazard) & (hazard < ends[1])) {
                *cycle = self.search(hazard, *cycle as usize) as u32;
            }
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

    /// The cumulative hazards around a cycle, which way out a uniform number picks, and its numbers.
    #[inline(always)]
    pub fn exit(&self, cycle: usize, whither: f64, layout: ExitLayout) -> ([f64; 2], usize, &[f64]) {
        let (record, forks) = (&self.records[cycle * self.stride..][..self.stride], self.targets.len() - 1);
        let passed = |fork: usize| usize::from(whither >= record[2 + fork]);
        let index = match forks {
            0 => 0,
            1 => passed(0),
            2 => passed(0) + passed(1),
            _ => record[2..2 + forks].partition_point(|&bound| whither >= bound),
        };
        ([record[0], record[1]], index, &record[2 + forks + index * layout.len()..][..layout.len()])
    }
}

/// Of a small number that is not negative. A cast would spend most of its time on other cases.
#[inline(always)]
fn whole_part(number: f64) -> usize {
    (number.floor() + (1u64 << 52) as f64).to_bits() as u32 as usize
}
