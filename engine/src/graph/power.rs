//! The principal power of a transition matrix, for running fixed probabilities at another cycle
//! length. Matrices are square, by rows; results carry one more number, the most that was cut
//! from a negative entry.

use crate::simd::{LANES, Lanes, set_lanes, vectorized};
use nalgebra::DMatrix;

/// A negative entry down to this becomes 0.
pub const LOWEST_REPAIRED: f64 = -0.01;
/// A negative entry above this is rounding, not worth a warning.
const ROUNDING: f64 = 1e-12;
const NEGLIGIBLE_TERM: f64 = 1e-17;
const MOST_TERMS: usize = 400;

/// The repaired power in every lane; NaN in a lane that has none.
pub fn of_lanes(matrix: &[Lanes], exponent: f64, result: &mut Vec<Lanes>) {
    result.clear();
    result.resize(matrix.len() + 1, Lanes::ZERO);
    let unfinished = if exponent < 1.0 { binomial_series(matrix, exponent, result) } else { Lanes::ONE };
    let mut previous: Option<(Vec<f64>, Vec<f64>)> = None;
    for lane in (0..LANES).filter(|&lane| unfinished[lane] != 0.0) {
        let entries: Vec<f64> = matrix.iter().map(|entry| entry[lane]).collect();
        let power = match previous {
            Some((same, power)) if same == entries => power,
            _ => unrepaired(&entries, exponent).unwrap_or_else(|| vec![f64::NAN; entries.len()]),
        };
        result.iter_mut().zip(&power).for_each(|(entry, &value)| entry[lane] = value);
        previous = Some((entries, power));
    }
    repair(result);
}

/// [`of_lanes`] for one matrix.
pub fn of_one(matrix: &[f64], exponent: f64) -> Vec<f64> {
    let mut result = Vec::new();
    of_lanes(&matrix.iter().map(|&entry| Lanes::splat(entry)).collect::<Vec<_>>(), exponent, &mut result);
    result.iter().map(|entry| entry[0]).collect()
}

/// Adds the terms of (I + E)^exponent to `sum`, in each lane until they are negligible there.
/// Returns 1 for lanes in which they never were.
fn binomial_series(matrix: &[Lanes], exponent: f64, sum: &mut [Lanes]) -> Lanes {
    let n = matrix.len().isqrt();
    let mut excess = matrix.to_vec();
    let (mut term, mut next) = (vec![Lanes::ZERO; n * n], vec![Lanes::ZERO; n * n]);
    vectorized!(|width| {
        for diagonal in (0..n * n).step_by(n + 1) {
            set_lanes!(width, excess[diagonal], |i| excess[diagonal][i] - 1.0);
            (term[diagonal], sum[diagonal]) = (Lanes::ONE, Lanes::ONE);
        }
        let present: Vec<usize> = (0..n * n).filter(|&at| excess[at] != Lanes::ZERO).collect();
        let mut going = Lanes::ONE;
        for k in 1..=MOST_TERMS {
            next.fill(Lanes::ZERO);
            for &at in &present {
                for row in (0..n * n).step_by(n) {
                    let (left, right, into) = (&term[row + at / n], &excess[at], &mut next[row + at % n]);
                    set_lanes!(width, into, |i| left[i].mul_add(right[i], into[i]));
                }
            }
            let factor = (exponent - (k - 1) as f64) / k as f64;
            let mut size = Lanes::ZERO;
            for ((term, next), sum) in term.iter_mut().zip(&next).zip(sum.iter_mut()) {
                set_lanes!(width, term, |i| next[i] * factor * going[i]);
                set_lanes!(width, sum, |i| sum[i] + term[i]);
                set_lanes!(width, size, |i| size[i] + term[i].abs());
            }
            set_lanes!(width, going, |i| if size[i] <= NEGLIGIBLE_TERM { 0.0 } else { 1.0 });
            if going.largest() == 0.0 {
                break;
            }
        }
        going
    })
}

/// The power as mathematics gives it, or nothing if an eigenvalue is zero or negative.
pub fn unrepaired(entries: &[f64], exponent: f64) -> Option<Vec<f64>> {
    if !entries.iter().all(|entry| entry.is_finite()) {
        return None;
    }
    let n = entries.len().isqrt();
    let matrix = DMatrix::from_row_slice(n, n, entries);
    let mut power = whole_power(&matrix, exponent as u64);
    if exponent.fract() != 0.0 {
        power = product(&power, &fractional_power(matrix, exponent.fract())?);
    }
    Some(power.transpose().as_slice().to_vec())
}

/// In a fixed order: the library's product picks its kernel, and so its rounding, by processor.
fn product(a: &DMatrix<f64>, b: &DMatrix<f64>) -> DMatrix<f64> {
    DMatrix::from_fn(a.nrows(), a.nrows(), |i, j| (0..a.nrows()).map(|k| a[(i, k)] * b[(k, j)]).sum())
}

fn whole_power(matrix: &DMatrix<f64>, exponent: u64) -> DMatrix<f64> {
    (0..u64::BITS - exponent.leading_zeros()).rev().fold(
        DMatrix::identity(matrix.nrows(), matrix.nrows()),
        |power, bit| {
            let square = product(&power, &power);
            if exponent >> bit & 1 == 1 { product(&square, matrix) } else { square }
        },
    )
}

/// Takes square roots until the binomial series is short, then squares the result back.
fn fractional_power(mut matrix: DMatrix<f64>, exponent: f64) -> Option<DMatrix<f64>> {
    let identity = DMatrix::identity(matrix.nrows(), matrix.nrows());
    if let Some(schur) = matrix.clone().try_schur(f64::EPSILON, 10_000)
        && schur.complex_eigenvalues().iter().any(|value| value.re <= 1e-14 && value.im.abs() <= 1e-9)
    {
        return None;
    }
    let mut roots = 0;
    while (&matrix - &identity).norm() > 0.25 && roots < 60 {
        matrix = square_root(matrix)?;
        roots += 1;
    }
    let excess = matrix - &identity;
    let (mut term, mut sum) = (identity.clone(), identity);
    for k in 1..=30 {
        term = product(&term, &excess) * ((exponent - f64::from(k - 1)) / f64::from(k));
        sum += &term;
    }
    Some(whole_power(&sum, 1 << roots))
}

/// The iteration of Denman and Beavers (1976).
fn square_root(mut root: DMatrix<f64>) -> Option<DMatrix<f64>> {
    let mut inverse = DMatrix::identity(root.nrows(), root.nrows());
    for _ in 0..100 {
        let next = (&root + inverse.clone().lu().try_inverse()?) * 0.5;
        inverse = (inverse + root.clone().lu().try_inverse()?) * 0.5;
        // The error squares in each round, so a step this small leaves only rounding.
        if (&next - &root).norm() <= 1e-10 {
            return Some(next);
        }
        root = next;
    }
    None
}

fn repair(result: &mut [Lanes]) {
    let Some((cut, entries)) = result.split_last_mut() else { return };
    vectorized!(|width| {
        for row in entries.chunks_mut(entries.len().isqrt()) {
            let mut total = Lanes::ZERO;
            for entry in row.iter_mut() {
                set_lanes!(width, cut, |i| if -entry[i] > cut[i].max(ROUNDING) { -entry[i] } else { cut[i] });
                set_lanes!(width, entry, |i| if entry[i] >= LOWEST_REPAIRED { entry[i].max(0.0) } else { f64::NAN });
                set_lanes!(width, total, |i| total[i] + entry[i]);
            }
            for entry in row {
                set_lanes!(width, entry, |i| entry[i] / total[i]);
            }
        }
    });
}
