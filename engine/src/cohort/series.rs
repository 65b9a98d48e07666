//! The exponential of a rate matrix A, applied by its Taylor series.
//!
//! Each lane takes the terms that its own rates need, so no draw depends on its neighbours.

use super::products::Products;
use crate::simd::{LANES, Lanes, Width, set_lanes, vectorized};
use std::sync::LazyLock;

/// The largest rate of leaving, times the step, that one series covers.
pub const REACH: f64 = 1.5;
const MOST_TERMS: usize = 32;

/// A term is dropped if it is smaller than this, relative to the step's own change. The error over
/// a horizon is then about this times the number of jumps in it.
const TOLERANCE: f64 = 1e-13;

/// Term k matters once the rate of leaving, times the step, is above this.
static NEEDED_ABOVE: LazyLock<[f64; MOST_TERMS]> = LazyLock::new(|| {
    std::array::from_fn(|k| {
        libm::exp((libm::log(TOLERANCE) + libm::lgamma(k as f64 + 1.0)) / (k.max(2) - 1) as f64) / 2.0
    })
});

/// The last term that a lane of this size needs, and at least the second.
fn last_term(size: f64) -> usize {
    NEEDED_ABOVE[3..].iter().take_while(|&&bound| size > bound).count() + 2
}

/// Compartments that only exchange people with each other, few enough for a series to have loops
/// of a fixed length.
pub struct SmallChain {
    pub first: usize,
    pub size: usize,
    /// By from and to, with a register of zeros where there is no edge.
    pub entries: [[usize; SMALL]; SMALL],
}

pub const SMALL: usize = 4;

/// What [`Series`] gives for a whole cycle without discounting, bit for bit, but faster.
/// `factors` is room to work in.
pub fn cross_small_chains(
    chains: &[SmallChain],
    registers: &[Lanes],
    (speed, fastest): (&Lanes, f64),
    factors: &mut Vec<Lanes>,
    [start, mean, end]: [&mut [Lanes]; 3],
) {
    let (terms, needed_above) = (last_term(fastest).max(3), &*NEEDED_ABOVE);
    factors.resize(terms - 1, Lanes::ZERO);
    vectorized!(|width| {
        for (factor, k) in factors.iter_mut().zip((2..=terms).rev()) {
            let (bound, inverse) = (needed_above[k], 1.0 / k as f64);
            set_lanes!(width, factor, |i| if speed[i] > bound { inverse } else { 0.0 });
        }
        for chain in chains {
            let (start, mean, end) = (&start[chain.first..], &mut mean[chain.first..], &mut end[chain.first..]);
            match chain.size {
                1 => cross::<1>(width, chain, registers, factors, start, mean, end),
                2 => cross::<2>(width, chain, registers, factors, start, mean, end),
                3 => cross::<3>(width, chain, registers, factors, start, mean, end),
                _ => cross::<SMALL>(width, chain, registers, factors, start, mean, end),
            }
        }
    });
}

#[inline(always)]
fn cross<const N: usize>(
    width: Width,
    chain: &SmallChain,
    registers: &[Lanes],
    factors: &[Lanes],
    start: &[Lanes],
    mean: &mut [Lanes],
    end: &mut [Lanes],
) {
    let mut entries = [[&Lanes::ZERO; N]; N];
    for (row, registers_of_row) in entries.iter_mut().zip(&chain.entries) {
        row.iter_mut().zip(registers_of_row).for_each(|(entry, &register)| *entry = &registers[register]);
    }
    let (start, mean, end) = (&start[..N], &mut mean[..N], &mut end[..N]);
    // Two terms in a pass share their loads.
    let (last, earlier) = factors.split_last().expect("there are two factors at least");
    let (first, pairs) = earlier.split_at(2 - earlier.len() % 2);
    if let [a, b] = first {
        for lane in 0..LANES {
            let inner = term(&entries, get(start, lane), a[lane], start, lane);
            put(width, mean, lane, term(&entries, inner, b[lane], start, lane));
        }
    } else if let [a] = first {
        for lane in 0..LANES {
            put(width, mean, lane, term(&entries, get(start, lane), a[lane], start, lane));
        }
    }
    for [a, b] in pairs.as_chunks().0 {
        for lane in 0..LANES {
            let inner = term(&entries, get(mean, lane), a[lane], start, lane);
            put(width, mean, lane, term(&entries, inner, b[lane], start, lane));
        }
    }
    for lane in 0..LANES {
        let inner = term(&entries, get(mean, lane), last[lane], start, lane);
        let next = term(&entries, inner, 1.0, start, lane);
        put(width, mean, lane, inner);
        put(width, end, lane, next);
    }
}

/// `start` + `factor` × `inner` × A, in one lane.
#[inline(always)]
fn term<const N: usize>(
    entries: &[[&Lanes; N]; N],
    inner: [f64; N],
    factor: f64,
    start: &[Lanes],
    lane: usize,
) -> [f64; N] {
    let mut result = [0.0; N];
    for to in 0..N {
        let mut sum = inner[0] * entries[0][to][lane];
        for from in 1..N {
            sum = inner[from].mul_add(entries[from][to][lane], sum);
        }
        result[to] = sum.mul_add(factor, start[to][lane]);
    }
    result
}

#[inline(always)]
pub fn get<const N: usize>(shares: &[Lanes], lane: usize) -> [f64; N] {
    let mut values = [0.0; N];
    for state in 0..N {
        values[state] = shares[state][lane];
    }
    values
}

#[inline(always)]
pub fn put<const N: usize>(width: Width, shares: &mut [Lanes], lane: usize, values: [f64; N]) {
    for state in 0..N {
        shares[state][lane] = values[state];
    }
    width.fence();
}

pub struct Series<'a> {
    /// Multiplies by A, whose entries are in `registers`.
    pub by_rates: &'a Products,
    pub registers: &'a [Lanes],
    /// The largest rate of leaving a state.
    pub speed: &'a Lanes,
    /// The part of a cycle to cover; 0 leaves a lane as it is.
    pub step: &'a Lanes,
}

impl Series<'_> {
    /// The mean over the step of `start` × exp((A − force) t).
    pub fn mean(&self, start: &[Lanes], force: Option<&Lanes>, mean: &mut Vec<Lanes>, scratch: &mut Vec<Lanes>) {
        let needed_above = &*NEEDED_ABOVE;
        vectorized!(|width| {
            let mut size = Lanes::ZERO;
            let discount = force.unwrap_or(&Lanes::ZERO);
            set_lanes!(width, size, |i| self.step[i] * discount[i].abs().mul_add(0.5, self.speed[i]));
            let terms = last_term(size.largest());
            for k in (2..=terms).rev() {
                let (mut factor, inverse) = (Lanes::ZERO, 1.0 / k as f64);
                set_lanes!(width, factor, |i| if size[i] > needed_above[k] { self.step[i] * inverse } else { 0.0 });
                let inner = if k < terms { &mean[..] } else { start };
                match force {
                    None => self.by_rates.run(
                        width,
                        inner,
                        self.registers,
                        scratch,
                        #[inline(always)]
                        |at, i, sum| sum.mul_add(factor[i], start[at][i]),
                    ),
                    Some(force) => self.by_rates.run(
                        width,
                        inner,
                        self.registers,
                        scratch,
                        #[inline(always)]
                        |at, i, sum| inner[at][i].mul_add(-force[i], sum).mul_add(factor[i], start[at][i]),
                    ),
                }
                std::mem::swap(mean, scratch);
            }
        });
    }

    /// Where the step leads from `start`, given the undiscounted mean. Without `start`, the change.
    pub fn end(&self, start: Option<&[Lanes]>, mean: &[Lanes], end: &mut [Lanes]) {
        let step = *self.step;
        vectorized!(|width| match start {
            Some(start) => self.by_rates.run(
                width,
                mean,
                self.registers,
                end,
                #[inline(always)]
                |at, i, sum| sum.mul_add(step[i], start[at][i])
            ),
            None => self.by_rates.run(
                width,
                mean,
                self.registers,
                end,
                #[inline(always)]
                |_, i, sum| sum * step[i]
            ),
        });
    }
}
