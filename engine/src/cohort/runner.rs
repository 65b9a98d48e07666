//! Takes one block of draws through the rows of a cohort.

use super::matrix::Matrices;
use super::series::{REACH, Series, cross_small_chains};
use super::steady::Crossing;
use super::system::Source;
use super::tunnel::Contents;
use super::{Cohort, RESULTS, SETUP, SLOT, TRANSITIONS, VALUES};
use crate::simd::{Lanes, math, set_lanes, vectorized};
use crate::tape::Machine;
use std::ops::Range;

/// Steps within one cycle past which a lane is given up, where matrices are too large to help.
const MOST_STEPS: f64 = 100_000.0;

pub struct Runner<'a> {
    cohort: &'a Cohort,
    machine: Machine<'a>,
    shares: Vec<Lanes>,
    next: Vec<Lanes>,
    spare: Vec<Lanes>,
    /// Room for small chains to work in.
    factors: Vec<Lanes>,
    /// For each force: the discounted mean shares over the cycle.
    means: Vec<Vec<Lanes>>,
    /// For each ratio: the discounted shares of a stretch, summed.
    stretch: Vec<Vec<Lanes>>,
    tunnels: Contents,
    matrices: Option<Matrices<'a>>,
    matrices_are_stale: bool,
    /// The bits of the tabulated values that are in the registers.
    held: Vec<u64>,
    /// 0 in a valid lane, else NaN.
    fault: Lanes,
}

impl<'a> Runner<'a> {
    pub fn new(cohort: &'a Cohort) -> Self {
        let blank = vec![Lanes::ZERO; cohort.start.len()];
        Self {
            cohort,
            machine: cohort.program.machine(),
            means: vec![blank.clone(); cohort.forces.len()],
            stretch: vec![blank.clone(); cohort.ratios.len()],
            shares: blank.clone(),
            next: blank.clone(),
            spare: blank,
            factors: Vec::new(),
            tunnels: Contents::default(),
            matrices: None,
            matrices_are_stale: true,
            held: vec![0; cohort.columns.len()],
            fault: Lanes::ZERO,
        }
    }

    /// False if `stop` asked it to give up.
    pub fn run(&mut self, inputs: &[Lanes], stop: &dyn Fn() -> bool) -> bool {
        self.run_with(inputs, stop, |_, _| {})
    }

    /// A sum of the last run, by arm and then by valuation. NaN in a lane with any invalid value.
    pub fn result(&self, index: usize) -> Lanes {
        let (sum, fault) = (&self.machine.registers[self.cohort.results[index]], &self.fault);
        vectorized!(|width| {
            let mut result = Lanes::ZERO;
            set_lanes!(width, result, |i| sum[i] + fault[i]);
            result
        })
    }

    /// `observe` sees the shares and the gathered sums of each row that is not skipped.
    pub(super) fn run_with(
        &mut self,
        inputs: &[Lanes],
        stop: &dyn Fn() -> bool,
        mut observe: impl FnMut(&[Lanes], &[Lanes]),
    ) -> bool {
        let cohort = self.cohort;
        self.machine.load(&cohort.inputs, inputs);
        self.machine.run(SETUP);
        let registers = &mut self.machine.registers;
        self.shares.iter_mut().zip(&cohort.start).for_each(|(share, &start)| *share = registers[start]);
        cohort.meters.iter().for_each(|meter| registers[meter.sum] = Lanes::ZERO);
        if !cohort.tunnels.is_empty() {
            cohort.tunnels.begin(&mut self.tunnels, inputs, registers);
        }
        let (mut row, mut skips) = (0, cohort.schedule.skips.iter().peekable());
        let mut steady = cohort.steady.stretches.iter().peekable();
        while row <= cohort.cycles {
            if (row % 256 == 255 || !cohort.tunnels.is_empty()) && stop() {
                return false;
            }
            self.evaluate(row);
            if let Some(rows) = skips.next_if(|rows| rows.start == row) {
                self.skip(rows.len());
                row = rows.end;
                continue;
            } else if let Some(rows) = steady.next_if(|rows| rows.start == row) {
                if !self.cross(rows, stop) {
                    return false;
                }
                row = rows.end;
                continue;
            }
            let advances = row < cohort.cycles;
            if !cohort.tunnels.is_empty() {
                cohort.tunnels.pass(&mut self.tunnels, &mut self.machine, SLOT, row, advances);
            }
            observe(&self.shares, &self.tunnels.gathered);
            if advances && cohort.has_rates {
                self.flow();
            }
            self.step(advances);
            row += 1;
        }
        self.finish();
        true
    }

    /// Brings the registers to `row`, computing only what has changed.
    fn evaluate(&mut self, row: usize) {
        let columns = &self.cohort.columns[..];
        let (values, held, registers) =
            (&self.cohort.by_row[row * columns.len()..], &mut self.held[..], &mut self.machine.registers[..]);
        let transitions_changed = vectorized!(|width| {
            let mut changed = row == 0;
            for ((&(register, moves), &value), held) in columns.iter().zip(values).zip(held) {
                if row == 0 || value.to_bits() != *held {
                    set_lanes!(width, registers[register], |_lane| value);
                    *held = value.to_bits();
                    changed |= moves;
                }
            }
            changed
        });
        if transitions_changed {
            self.machine.run(TRANSITIONS);
            self.matrices_are_stale = true;
        }
        self.machine.run(VALUES);
    }

    fn refresh_matrices(&mut self) {
        let (cohort, registers) = (self.cohort, &self.machine.registers);
        let matrices = self.matrices.get_or_insert_with(|| {
            Matrices::new(cohort.pattern(), if cohort.has_rates { cohort.forces.len() } else { 0 })
        });
        match std::mem::take(&mut self.matrices_are_stale) {
            true if cohort.has_rates => matrices.exponentiate(registers, &registers[cohort.speed], &cohort.forces),
            true => matrices.load_probabilities(registers),
            false => {}
        }
    }

    fn skip(&mut self, rows: usize) {
        self.refresh_matrices();
        let Self { cohort, machine, shares, spare, stretch, means, matrices: Some(matrices), .. } = self else {
            return;
        };
        let mut ratios: Vec<Lanes> = cohort.ratios.iter().map(|&ratio| machine.registers[ratio]).collect();
        matrices.skip(rows, shares, &mut ratios, stretch, spare);
        let mut averaged = vec![None; means.len()];
        for meter in &cohort.meters {
            let source = match meter.source {
                Source::Mean { force, compartment } => {
                    if averaged[force].replace(meter.ratio) != Some(meter.ratio) {
                        matrices.pattern.apply(&stretch[meter.ratio], &matrices.means[force], &mut means[force]);
                    }
                    &means[force][compartment]
                }
                Source::Share(compartment) | Source::Gathered(compartment) => &stretch[meter.ratio][compartment],
            };
            let registers = &mut machine.registers[..];
            vectorized!(|width| set_lanes!(width, registers[meter.sum], |i| source[i]
                .mul_add(registers[meter.weight][i], registers[meter.sum][i])));
        }
    }

    /// Takes each small chain through steady rows. False if `stop` asked it to give up.
    fn cross(&mut self, rows: &Range<usize>, stop: &dyn Fn() -> bool) -> bool {
        let cohort = self.cohort;
        if cohort.has_rates {
            self.refresh_matrices();
        }
        for (index, chain) in cohort.small_chains.iter().enumerate() {
            let entry = |at: usize| match (&self.matrices, at / chain.size, at % chain.size) {
                (Some(matrices), from, to) => {
                    let found = matrices.pattern.entry(chain.first + from, chain.first + to);
                    found.map_or(Lanes::ZERO, |entry| matrices.step[entry])
                }
                (None, from, to) => self.machine.registers[chain.entries[from][to]],
            };
            self.factors.clear();
            self.factors.extend((0..chain.size * chain.size).map(entry));
            let crossing = Crossing { cohort, chain: index, rows: rows.clone() };
            crossing.run(&self.factors, &mut self.shares, &mut self.machine.registers);
            if stop() {
                return false;
            }
        }
        true
    }

    /// Adds the row to the meters, and goes on to the next row if there is one.
    fn step(&mut self, advances: bool) {
        let Self { cohort, machine, shares, next, means, tunnels, .. } = self;
        let (registers, now, gathered, then) =
            (&mut machine.registers[..], &shares[..], &tunnels.gathered[..], &mut next[..]);
        let (cohort, means) = (*cohort, &means[..]);
        vectorized!(|width| {
            for meter in &cohort.meters {
                let (sum, weight) = (meter.sum, meter.weight);
                assert!(sum.max(weight) < registers.len());
                let source = match meter.source {
                    Source::Share(compartment) => &now[compartment],
                    Source::Mean { force, compartment } if advances => &means[force][compartment],
                    Source::Mean { .. } => continue,
                    Source::Gathered(index) => {
                        // The last row has slots that no cycle reaches, and no weight on them.
                        let source = &gathered[index];
                        set_lanes!(width, registers[sum], |i| {
                            let (sum, weight) = (registers[sum][i], registers[weight][i]);
                            if weight != 0.0 { source[i].mul_add(weight, sum) } else { sum }
                        });
                        continue;
                    }
                };
                set_lanes!(width, registers[sum], |i| source[i].mul_add(registers[weight][i], registers[sum][i]));
            }
            if advances && !cohort.has_rates {
                cohort.by_edges.run(
                    width,
                    now,
                    registers,
                    then,
                    #[inline(always)]
                    |_, _, sum| sum,
                );
            }
        });
        if advances {
            if !cohort.tunnels.is_empty() {
                cohort.tunnels.exchange(tunnels, next);
            }
            std::mem::swap(shares, next);
        }
    }

    /// Sets the next row's shares and the means over the cycle, from rates.
    fn flow(&mut self) {
        let cohort = self.cohort;
        let limit = cohort.schedule.matrices_above;
        if limit < 0.0 {
            return self.flow_by_matrices(None);
        }
        let speed = &self.machine.registers[cohort.speed];
        let fastest = vectorized!(|_width| speed.largest());
        if fastest <= REACH && !cohort.small_chains.is_empty() {
            let shares = [&mut self.shares[..], &mut self.means[0], &mut self.next];
            return cross_small_chains(
                &cohort.small_chains,
                &self.machine.registers,
                (speed, fastest),
                &mut self.factors,
                shares,
            );
        } else if fastest <= REACH {
            let series =
                Series { by_rates: &cohort.by_edges, registers: &self.machine.registers, speed, step: &Lanes::ONE };
            for (index, (mean, &force)) in self.means.iter_mut().zip(&cohort.forces).enumerate() {
                series.mean(&self.shares, (index > 0).then(|| &series.registers[force]), mean, &mut self.spare);
            }
            return series.end(Some(&self.shares), &self.means[0], &mut self.next);
        }
        let speed = *speed;
        self.flow_in_steps(&speed, limit.min(MOST_STEPS * REACH));
        if fastest > limit {
            self.flow_by_matrices(Some((&speed, limit)));
        }
    }

    /// Each lane crosses the cycle in as many steps as its rates need; past `limit` it gets NaN.
    fn flow_in_steps(&mut self, speed: &Lanes, limit: f64) {
        let Self { cohort, machine, shares, next, spare, means, .. } = self;
        let registers = &machine.registers[..];
        let steps = Lanes(speed.0.map(|speed| if speed <= limit { (speed / REACH).ceil().max(1.0) } else { f64::NAN }));
        let (mut now, mut mean) = (shares.clone(), shares.clone());
        means.iter_mut().for_each(|mean| mean.fill(Lanes::ZERO));
        for done in (0..steps.largest().max(1.0) as u32).map(f64::from) {
            let step = &Lanes(steps.0.map(|steps| if done >= steps { 0.0 } else { 1.0 / steps }));
            let series = Series { by_rates: &cohort.by_edges, registers, speed, step };
            for (index, (total, &force)) in means.iter_mut().zip(&cohort.forces).enumerate().rev() {
                series.mean(&now, (index > 0).then(|| &registers[force]), &mut mean, spare);
                let mean = &mean;
                vectorized!(|width| {
                    let mut weight = Lanes::ZERO;
                    set_lanes!(width, weight, |i| step[i] * math::exp(-registers[force][i] * done * step[i]));
                    for (total, mean) in total.iter_mut().zip(mean) {
                        set_lanes!(width, total, |i| mean[i].mul_add(weight[i], total[i]));
                    }
                });
            }
            series.end(Some(&now), &mean, next);
            std::mem::swap(&mut now, next);
        }
        std::mem::swap(&mut now, next);
    }

    /// For every lane, or only those whose speed is above a limit.
    fn flow_by_matrices(&mut self, only: Option<(&Lanes, f64)>) {
        self.refresh_matrices();
        let Self { cohort, shares, next, spare, means, matrices: Some(matrices), .. } = self else { return };
        let wanted = means.iter_mut().zip(&matrices.means).filter(|_| cohort.needs_means);
        for (result, matrix) in wanted.chain([(next, &matrices.step)]) {
            let Some((speed, limit)) = only else {
                matrices.pattern.apply(shares, matrix, result);
                continue;
            };
            matrices.pattern.apply(shares, matrix, spare);
            for (result, stiff) in result.iter_mut().zip(spare.iter()) {
                vectorized!(|width| set_lanes!(width, result, |i| if speed[i] > limit { stiff[i] } else { result[i] }));
            }
        }
    }

    fn finish(&mut self) {
        self.machine.run(RESULTS);
        let results = self.cohort.results.iter().map(|&result| &self.machine.registers[result]);
        let everything = results.chain(&self.shares).chain(self.tunnels.slots());
        self.fault = vectorized!(|width| {
            let mut fault = Lanes::ZERO;
            for values in everything {
                set_lanes!(width, fault, |i| values[i].mul_add(0.0, fault[i]));
            }
            fault
        });
    }
}
