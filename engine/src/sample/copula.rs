//! Correlated normals, and their mapping to other distributions.

use super::Distribution;
use super::distribution::{beta_log_odds_at, gamma_ln_ratio_at};
use super::variates::{Block, combine};
use crate::simd::math;
use std::f64::consts::PI;
use std::sync::OnceLock;

/// The lower triangle L with L·Lᵀ equal to a correlation matrix, or nothing if no such
/// correlations can exist. Perfect correlations are allowed.
pub fn cholesky(matrix: &[Vec<f64>]) -> Option<Vec<Vec<f64>>> {
    const ROUNDING: f64 = 1e-12;
    let mut lower: Vec<Vec<f64>> = Vec::new();
    for (i, given) in matrix.iter().enumerate() {
        let mut row: Vec<f64> = Vec::with_capacity(i + 1);
        for (j, earlier) in lower.iter().enumerate() {
            let left = given[j] - row.iter().zip(earlier).map(|(a, b)| a * b).sum::<f64>();
            if earlier[j] == 0.0 && left.abs() > ROUNDING.sqrt() {
                return None;
            }
            row.push(if earlier[j] == 0.0 { 0.0 } else { left / earlier[j] });
        }
        let left = given[i] - row.iter().map(|a| a * a).sum::<f64>();
        if left < -1e3 * ROUNDING {
            return None;
        }
        row.push(if left > ROUNDING { left.sqrt() } else { 0.0 });
        lower.push(row);
    }
    Some(lower)
}

const TERMS: usize = 8;
const REACH: f64 = 6.0;
const PIECES: usize = 48;
const PIECE_WIDTH: f64 = 2.0 * REACH / PIECES as f64;

/// Turns standard normals into draws of one distribution.
///
/// A gamma or beta quantile takes microseconds, so on the log or logit scale, where it is smooth,
/// it is fitted by Chebyshev pieces. A piece that misses the true quantile is not used.
#[derive(Debug)]
pub struct Margin {
    distribution: Distribution,
    pieces: Vec<OnceLock<Option<[f64; TERMS]>>>,
}

impl Margin {
    pub fn new(distribution: Distribution) -> Self {
        Self { distribution, pieces: (0..PIECES).map(|_| OnceLock::new()).collect() }
    }

    pub fn apply(&self, normals: &Block, block: &mut Block) {
        match self.distribution {
            Distribution::Normal { mean, sd } => combine(
                block,
                normals,
                #[inline(always)]
                |_, z| z.mul_add(sd, mean),
            ),
            Distribution::LogNormal { meanlog, sdlog } => {
                combine(
                    block,
                    normals,
                    #[inline(always)]
                    |_, z| math::exp(z.mul_add(sdlog, meanlog)),
                );
            }
            Distribution::Gamma { shape, scale } => {
                let ln_ratios = normals.map(|z| self.fitted(z, |z| gamma_ln_ratio_at(shape, z)));
                combine(
                    block,
                    &ln_ratios,
                    #[inline(always)]
                    |_, ln_ratio| shape * scale * math::exp(ln_ratio),
                );
            }
            Distribution::Beta { a, b, min, max } => {
                let log_odds = normals.map(|z| self.fitted(z, |z| beta_log_odds_at(a, b, z)));
                combine(
                    block,
                    &log_odds,
                    #[inline(always)]
                    |_, x| min + (max - min) / (1.0 + math::exp(-x)),
                );
            }
            _ => *block = normals.map(|z| self.distribution.at_normal(z)),
        }
    }

    #[inline]
    fn fitted(&self, z: f64, exact: impl Fn(f64) -> f64) -> f64 {
        let position = (z + REACH) / PIECE_WIDTH;
        let index = position as usize;
        let piece = self.pieces.get(index).filter(|_| position >= 0.0).and_then(|piece| {
            piece.get_or_init(|| fit(|x| exact((index as f64 + (x + 1.0) / 2.0) * PIECE_WIDTH - REACH))).as_ref()
        });
        piece.map_or_else(|| exact(z), |terms| chebyshev(terms, 2.0 * (position - index as f64) - 1.0))
    }
}

/// The Chebyshev series of a function on −1..1, if it is as good as exact.
fn fit(function: impl Fn(f64) -> f64) -> Option<[f64; TERMS]> {
    let angles: [f64; TERMS] = std::array::from_fn(|node| PI * (node as f64 + 0.5) / TERMS as f64);
    let values = angles.map(|angle| function(libm::cos(angle)));
    let terms = std::array::from_fn(|term| {
        let sum: f64 = angles.iter().zip(values).map(|(angle, value)| value * libm::cos(term as f64 * angle)).sum();
        sum * if term == 0 { 1.0 } else { 2.0 } / TERMS as f64
    });
    let agrees = |x: f64| (chebyshev(&terms, x) - function(x)).abs() <= 1e-10;
    [-1.0, 1.0].into_iter().all(agrees).then_some(terms)
}

#[inline]
fn chebyshev(terms: &[f64; TERMS], x: f64) -> f64 {
    let (last, before) =
        terms[1..].iter().rev().fold((0.0, 0.0), |(last, before), term| (2.0 * x * last + (term - before), last));
    terms[0] + x * last - before
}
