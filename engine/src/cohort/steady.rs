//! Rows on which transitions stand still but weights do not, so that they cannot be skipped.
//! A small chain takes several at a time without leaving the processor's registers.

use super::series::SmallChain;
use super::system::Source;
use super::{Cohort, Meter};
use crate::simd::{LANES, Lanes, Width, vectorized};
use crate::tape::Register;
use indexmap::IndexSet;
use std::ops::Range;

const ROWS_IN_A_PASS: usize = 4;
const MOST_WEIGHTS: usize = 3;

#[derive(Default)]
pub struct Steady {
    /// Each is a whole number of passes.
    pub stretches: Vec<Range<usize>>,
    /// For each small chain.
    meters: Vec<Meters>,
}

#[derive(Default)]
struct Meters {
    /// The columns of the table by row that hold weights.
    columns: IndexSet<usize>,
    /// (which of `columns`, state within the chain, sum).
    sums: Vec<(usize, usize, Register)>,
}

impl Steady {
    /// Nothing unless every chain is small, and every meter weighs a share alike in all draws.
    pub fn new(cohort: &Cohort) -> Option<Self> {
        let Cohort { schedule, small_chains, columns, .. } = cohort;
        let has_matrices = !cohort.has_rates || schedule.matrices_above < 0.0;
        if small_chains.is_empty() || !cohort.tunnels.is_empty() || !schedule.skips.is_empty() || !has_matrices {
            return None;
        }
        let mut meters: Vec<Meters> = small_chains.iter().map(|_| Meters::default()).collect();
        for &Meter { source, weight, sum, .. } in &cohort.meters {
            let Source::Share(compartment) = source else { return None };
            let chain = small_chains.partition_point(|chain| chain.first <= compartment) - 1;
            let own = &mut meters[chain];
            let column = own.columns.insert_full(columns.iter().position(|&(register, _)| register == weight)?).0;
            let state = compartment - small_chains[chain].first;
            if column >= MOST_WEIGHTS || own.sums.iter().any(|other| (other.0, other.1) == (column, state)) {
                return None;
            }
            own.sums.push((column, state, sum));
        }
        let row =
            |row: usize| cohort.by_row[row * columns.len()..].iter().zip(columns).filter(|(_, (_, moves))| *moves);
        let changes = (0..cohort.cycles).filter(|&at| at == 0 || row(at).ne(row(at - 1)));
        let bounds: Vec<usize> = changes.chain([cohort.cycles]).collect();
        let stretches = bounds.windows(2).map(|pair| pair[0]..pair[1] - (pair[1] - pair[0]) % ROWS_IN_A_PASS);
        Some(Self { stretches: stretches.filter(|rows| rows.len() > ROWS_IN_A_PASS).collect(), meters })
    }
}

/// One small chain on one stretch.
pub struct Crossing<'a> {
    pub cohort: &'a Cohort,
    pub chain: usize,
    pub rows: Range<usize>,
}

impl Crossing<'_> {
    /// `matrix` is by from and to within the chain.
    pub fn run(&self, matrix: &[Lanes], shares: &mut [Lanes], registers: &mut [Lanes]) {
        let SmallChain { first, size, .. } = self.cohort.small_chains[self.chain];
        let shares = &mut shares[first..][..size];
        match self.cohort.steady.meters[self.chain].columns.len() {
            0 | 1 => self.with_weights::<1>(matrix, shares, registers),
            2 => self.with_weights::<2>(matrix, shares, registers),
            _ => self.with_weights::<MOST_WEIGHTS>(matrix, shares, registers),
        }
    }

    fn with_weights<const W: usize>(&self, matrix: &[Lanes], shares: &mut [Lanes], registers: &mut [Lanes]) {
        match shares.len() {
            1 => self.cross::<1, W>(matrix, shares, registers),
            2 => self.cross::<2, W>(matrix, shares, registers),
            3 => self.cross::<3, W>(matrix, shares, registers),
            _ => self.cross::<{ super::SMALL }, W>(matrix, shares, registers),
        }
    }

    fn cross<const N: usize, const W: usize>(&self, matrix: &[Lanes], shares: &mut [Lanes], registers: &mut [Lanes]) {
        let (Cohort { by_row, columns, steady, .. }, mut sums) = (self.cohort, [[Lanes::ZERO; N]; W]);
        let meters = &steady.meters[self.chain];
        meters.sums.iter().for_each(|&(weight, state, sum)| sums[weight][state] = registers[sum]);
        let own_columns: [usize; W] = std::array::from_fn(|weight| *meters.columns.get_index(weight).unwrap_or(&0));
        let (matrix, own_sums) = (&matrix[..N * N], &mut sums);
        vectorized!(|width| {
            for first in self.rows.clone().step_by(ROWS_IN_A_PASS) {
                let mut weights = [[0.0; W]; ROWS_IN_A_PASS];
                for (row, weights) in (first..).zip(&mut weights) {
                    for (weight, column) in weights.iter_mut().zip(own_columns) {
                        *weight = *by_row.get(row * columns.len() + column).unwrap_or(&0.0);
                    }
                }
                pass(width, matrix, &weights, &mut shares[..N], own_sums);
            }
        });
        meters.sums.iter().for_each(|&(weight, state, sum)| registers[sum] = sums[weight][state]);
    }
}

#[inline(always)]
fn pass<const N: usize, const W: usize>(
    width: Width,
    matrix: &[Lanes],
    weights: &[[f64; W]; ROWS_IN_A_PASS],
    shares: &mut [Lanes],
    sums: &mut [[Lanes; N]; W],
) {
    for lane in 0..LANES {
        let mut now: [f64; N] = super::series::get(shares, lane);
        for weights in weights {
            for (sums, &weight) in sums.iter_mut().zip(weights) {
                for state in 0..N {
                    sums[state][lane] = now[state].mul_add(weight, sums[state][lane]);
                }
            }
            let mut next = [0.0; N];
            for to in 0..N {
                next[to] = now[0] * matrix[to][lane];
                for from in 1..N {
                    next[to] = now[from].mul_add(matrix[from * N + to][lane], next[to]);
                }
            }
            now = next;
        }
        super::series::put(width, shares, lane, now);
    }
}
