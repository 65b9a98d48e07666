//! Whole transition matrices, holding only entries that can be reached: for rates that seldom
//! change or are stiff, and for skipping many cycles by repeated squaring.

use super::products::Products;
use super::series::Series;
use crate::limits;
use crate::simd::{Lanes, Width, math, set_lanes, vectorized};
use crate::tape::Register;
use std::collections::BTreeSet;

/// The rate of leaving, times the step, from which squaring starts.
const SCALED_SPEED: f64 = 0.25;

/// For each state, the states that it can lead to, itself included, in order.
pub fn reachable_states(states: usize, edges: impl Iterator<Item = (usize, usize)>) -> Vec<Vec<usize>> {
    let mut next = vec![Vec::new(); states];
    edges.for_each(|(from, to)| next[from].push(to));
    let from_one = |first: usize| {
        let (mut reached, mut pending) = (BTreeSet::from([first]), vec![first]);
        while let Some(state) = pending.pop() {
            pending.extend(next[state].iter().filter(|&&to| reached.insert(to)));
        }
        reached.into_iter().collect()
    };
    (0..states).map(from_one).collect()
}

/// Where a matrix's entries are, and the products that work on them.
pub struct Pattern {
    /// Each entry's (from, to), in order.
    entries: Vec<(usize, usize)>,
    identity: Vec<Lanes>,
    /// (entry, register) for the entries of one cycle.
    given: Vec<(usize, Register)>,
    by_rates: Products,
    square: Products,
    apply: Products,
}

impl Pattern {
    /// `edges` are (from, to, register).
    pub fn new(reach: &[Vec<usize>], edges: &[(usize, usize, Register)]) -> Self {
        let mut firsts = vec![0];
        reach.iter().for_each(|row| firsts.push(firsts[firsts.len() - 1] + row.len()));
        let count = firsts[reach.len()];
        let at = &|from: usize, to: usize| firsts[from] + reach[from].partition_point(|&other| other < to);
        let entries = || reach.iter().enumerate().flat_map(|(from, row)| row.iter().map(move |&to| (from, to)));
        let mut exits = vec![Vec::new(); reach.len()];
        edges.iter().for_each(|&(from, to, register)| exits[from].push((to, register)));
        let by_rates = entries().flat_map(|(from, via)| {
            exits[via].iter().map(move |&(to, register)| (at(from, to), at(from, via), register))
        });
        let square = entries()
            .flat_map(|(from, via)| reach[via].iter().map(move |&to| (at(from, to), at(from, via), at(via, to))));
        Self {
            entries: entries().collect(),
            identity: entries().map(|(from, to)| if from == to { Lanes::ONE } else { Lanes::ZERO }).collect(),
            given: edges.iter().map(|&(from, to, register)| (at(from, to), register)).collect(),
            by_rates: Products::new(count, by_rates),
            square: Products::new(count, square),
            apply: Products::new(reach.len(), entries().map(|(from, to)| (to, from, at(from, to)))),
        }
    }

    pub fn entry(&self, from: usize, to: usize) -> Option<usize> {
        self.entries.binary_search(&(from, to)).ok()
    }

    #[inline(always)]
    fn multiply(&self, width: Width, left: &[Lanes], right: &[Lanes], result: &mut [Lanes]) {
        self.square.run(
            width,
            left,
            right,
            result,
            #[inline(always)]
            |_, _, sum| sum,
        );
    }

    /// `result` = `shares` × `matrix`.
    pub fn apply(&self, shares: &[Lanes], matrix: &[Lanes], result: &mut [Lanes]) {
        vectorized!(|width| self.apply.run(
            width,
            shares,
            matrix,
            result,
            #[inline(always)]
            |_, _, sum| sum
        ));
    }
}

/// One thread's matrices.
pub struct Matrices<'a> {
    pub pattern: &'a Pattern,
    /// From one row to the next.
    pub step: Vec<Lanes>,
    /// For each force of discounting: from a row to the discounted mean over the cycle.
    pub means: Vec<Vec<Lanes>>,
    power: Vec<Lanes>,
    scratch: Vec<Lanes>,
    partial_sums: Vec<Vec<Lanes>>,
}

impl<'a> Matrices<'a> {
    pub fn new(pattern: &'a Pattern, forces: usize) -> Self {
        let blank = || vec![Lanes::ZERO; pattern.identity.len()];
        Self {
            pattern,
            step: blank(),
            means: vec![blank(); forces],
            power: blank(),
            scratch: blank(),
            partial_sums: Vec::new(),
        }
    }

    pub fn load_probabilities(&mut self, registers: &[Lanes]) {
        self.pattern.given.iter().for_each(|&(entry, register)| self.step[entry] = registers[register]);
    }

    /// Scaling and squaring. The first of `forces` is 0. The change, not the matrix, is squared,
    /// which keeps the digits of slow rates beside fast ones.
    pub fn exponentiate(&mut self, registers: &[Lanes], speed: &Lanes, forces: &[Register]) {
        let Self { pattern, step: change, means, scratch, .. } = self;
        let mut part = Lanes::ONE;
        let halvings = &mut part;
        vectorized!(|width| {
            let mut size = *speed;
            for &force in forces {
                set_lanes!(width, size, |i| size[i].max(registers[force][i].abs()));
            }
            set_lanes!(width, halvings, |i| if size[i] > limits::RATE_IN_A_CYCLE { f64::NAN } else { 1.0 });
            let mut largest = size.largest().min(limits::RATE_IN_A_CYCLE);
            while largest > SCALED_SPEED {
                set_lanes!(width, halvings, |i| if size[i] * halvings[i] > SCALED_SPEED {
                    halvings[i] * 0.5
                } else {
                    halvings[i]
                });
                largest *= 0.5;
            }
        });
        let series = Series { by_rates: &pattern.by_rates, registers, speed, step: &part };
        for (index, (mean, &force)) in means.iter_mut().zip(forces).enumerate() {
            series.mean(&pattern.identity, (index > 0).then(|| &registers[force]), mean, scratch);
        }
        series.end(None, &means[0], change);
        vectorized!(|width| {
            while part != Lanes::ONE {
                // Lanes that have reached a whole cycle are left as they are.
                let mut goes_on = Lanes::ZERO;
                set_lanes!(width, goes_on, |i| if part[i] < 1.0 { 1.0 } else { 0.0 });
                for (mean, &force) in means.iter_mut().zip(forces) {
                    let mut half = Lanes::ZERO;
                    set_lanes!(width, half, |i| 0.5 * goes_on[i] * math::exp(-registers[force][i] * part[i]));
                    pattern.multiply(width, mean, change, scratch);
                    for (mean, later) in mean.iter_mut().zip(scratch.iter()) {
                        set_lanes!(width, mean, |i| (mean[i] + later[i])
                            .mul_add(half[i], goes_on[i].mul_add(-0.5, 1.0) * mean[i]));
                    }
                }
                pattern.multiply(width, change, change, scratch);
                for (change, square) in change.iter_mut().zip(scratch.iter()) {
                    set_lanes!(width, change, |i| change[i].mul_add(1.0 + goes_on[i], square[i] * goes_on[i]));
                }
                set_lanes!(width, part, |i| if part[i] < 1.0 { part[i] * 2.0 } else { 1.0 });
            }
            for (entry, unit) in change.iter_mut().zip(&pattern.identity) {
                // Rounding can take an emptied state a hair below 0.
                set_lanes!(width, entry, |i| if entry[i] + unit[i] < 0.0 { 0.0 } else { entry[i] + unit[i] });
            }
        });
    }

    /// Advances `shares` by `rows`. For each of `ratios`, sums the shares on those rows, each
    /// weighted by the ratio to the power of its distance from the first.
    pub fn skip(
        &mut self,
        rows: usize,
        shares: &mut Vec<Lanes>,
        ratios: &mut [Lanes],
        sums: &mut [Vec<Lanes>],
        spare: &mut Vec<Lanes>,
    ) {
        let Self { pattern, step, power, scratch, partial_sums, .. } = self;
        partial_sums.resize(ratios.len(), Vec::new());
        partial_sums.iter_mut().for_each(|partial| partial.clone_from(shares));
        power.clone_from(step);
        vectorized!(|width| {
            // In each round, `power` and `partial_sums` span 2^bit rows.
            for bit in 0..=rows.ilog2() {
                for ((ratio, partial), sum) in ratios.iter_mut().zip(partial_sums.iter_mut()).zip(sums.iter_mut()) {
                    let factor = *ratio;
                    if bit == rows.trailing_zeros() {
                        sum.clone_from(partial);
                    } else if rows >> bit & 1 == 1 {
                        pattern.apply.run(
                            width,
                            sum,
                            power,
                            spare,
                            #[inline(always)]
                            |at, i, later| later.mul_add(factor[i], partial[at][i]),
                        );
                        std::mem::swap(sum, spare);
                    }
                    if bit < rows.ilog2() {
                        pattern.apply.run(
                            width,
                            partial,
                            power,
                            spare,
                            #[inline(always)]
                            |at, i, later| later.mul_add(factor[i], partial[at][i]),
                        );
                        std::mem::swap(partial, spare);
                        set_lanes!(width, ratio, |i| factor[i] * factor[i]);
                    }
                }
                if rows >> bit & 1 == 1 {
                    pattern.apply.run(
                        width,
                        shares,
                        power,
                        spare,
                        #[inline(always)]
                        |_, _, sum| sum,
                    );
                    std::mem::swap(shares, spare);
                }
                if bit < rows.ilog2() {
                    pattern.multiply(width, power, power, scratch);
                    std::mem::swap(power, scratch);
                }
            }
        });
    }
}
