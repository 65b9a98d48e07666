//! The exponential of a rate matrix A, applied by its Taylor series.
//!
//! Each lane takes the terms that its own rates need, so no draw depends on its neighbours.

use super::products::Products;
use crate::simd::{Lanes, set_lanes, vectorized};
use std::sync::LazyLock;

/// The largest rate of leaving, times the step, that one series covers.
pub const REACH: f64 = 1.5;
const MOST_TERMS: usize = 32;

/// Term k matters once the rate of leaving is above this.
static NEEDED_ABOVE: LazyLock<[f64; MOST_TERMS]> = LazyLock::new(|| {
    std::array::from_fn(|k| libm::exp((libm::log(1e-16) + libm::lgamma(k as f64 + 1.0)) / k as f64) / 2.0)
});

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
            let largest = size.largest();
            let terms = needed_above[2..].iter().take_while(|&&bound| largest > bound).count() + 1;
            for k in (2..=terms.max(2)).rev() {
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
