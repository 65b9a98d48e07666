//! Distribution functions that have no closed form, and root finding.
//!
//! Tails are kept as logarithms, so that far quantiles and long survival times lose no digits.

use libm::{erfc, exp, expm1, lgamma, log, log1p};
use std::f64::consts::{FRAC_1_SQRT_2, TAU};

/// The logarithms of the probabilities below and above a point.
#[derive(Clone, Copy, Debug)]
pub struct LnTails {
    pub below: f64,
    pub above: f64,
}

impl LnTails {
    fn from_below(below: f64) -> Self {
        let above = if below < -0.7 { log1p(-exp(below)) } else { log(-expm1(below.min(0.0))) };
        Self { below, above }
    }

    fn mirrored(self) -> Self {
        Self { below: self.above, above: self.below }
    }
}

/// ln P(Z > z) for a standard normal Z.
pub fn ln_normal_above(z: f64) -> f64 {
    if z < 0.0 {
        log1p(-0.5 * erfc(-z * FRAC_1_SQRT_2))
    } else if z < 35.0 {
        log(0.5 * erfc(z * FRAC_1_SQRT_2))
    } else {
        let w = 1.0 / (z * z);
        -0.5 * z * z - log(z * TAU.sqrt()) + log1p(w * (-1.0 + w * (3.0 + w * (-15.0 + w * 105.0))))
    }
}

/// What Stirling's formula leaves out of ln Γ(a).
fn stirling_error(a: f64) -> f64 {
    if a < 15.0 {
        return lgamma(a) - (a - 0.5) * log(a) + a - 0.5 * log(TAU);
    }
    let w = 1.0 / (a * a);
    (1.0 / 12.0 - w * (1.0 / 360.0 - w * (1.0 / 1260.0 - w * (1.0 / 1680.0 - w / 1188.0)))) / a
}

/// r − 1 − ln r, given ln r.
fn deviance(ln_ratio: f64) -> f64 {
    if ln_ratio.abs() > 0.1 {
        return expm1(ln_ratio) - ln_ratio;
    }
    let series = (3..=12).rev().fold(1.0, |sum, k| 1.0 + sum * ln_ratio / f64::from(k));
    0.5 * ln_ratio * ln_ratio * series
}

/// The log density of the logarithm of a gamma variable, given its log ratio to the mean.
pub fn ln_gamma_density(shape: f64, ln_ratio: f64) -> f64 {
    0.5 * log(shape / TAU) - stirling_error(shape) - shape * deviance(ln_ratio)
}

/// 1 / (b0 + a1 / (b1 + a2 / (b2 + …))), by Lentz's method. `term(k)` gives (ak, bk).
fn continued_fraction(b0: f64, term: impl Fn(f64) -> (f64, f64)) -> f64 {
    let away_from_zero = |x: f64| if x.abs() < 1e-300 { 1e-300 } else { x };
    let (mut value, mut c, mut d) = (away_from_zero(b0), away_from_zero(b0), 0.0);
    for k in 1..200_000 {
        let (a, b) = term(f64::from(k));
        d = 1.0 / away_from_zero(b + a * d);
        c = away_from_zero(b + a / c);
        value *= c * d;
        if (c * d - 1.0).abs() < 4e-16 || value.is_nan() {
            break;
        }
    }
    1.0 / value
}

/// The tails of a gamma distribution at `exp(ln_ratio)` times its mean.
pub fn gamma_tails(shape: f64, ln_ratio: f64) -> LnTails {
    let x = shape * exp(ln_ratio);
    if !(shape > 0.0 && shape.is_finite()) || ln_ratio.is_nan() {
        return LnTails { below: f64::NAN, above: f64::NAN };
    } else if x == f64::INFINITY {
        return LnTails::from_below(0.0);
    } else if shape > 1e6 && ln_ratio.abs() < 0.1 {
        // The series would need thousands of terms; Barndorff-Nielsen's r* is within 1e-10 here.
        let root = (2.0 * shape * deviance(ln_ratio)).sqrt().copysign(ln_ratio);
        let z = root + (1.0 / 3.0 - ln_ratio / 36.0) / shape.sqrt();
        return LnTails { below: ln_normal_above(-z), above: ln_normal_above(z) };
    }
    let ln_front = 0.5 * log(shape / TAU) - shape * deviance(ln_ratio) - stirling_error(shape);
    if x < shape + 1.0 {
        let (mut term, mut sum, mut divisor) = (1.0, 1.0, shape);
        while term > 1e-17 * sum {
            divisor += 1.0;
            term *= x / divisor;
            sum += term;
        }
        return LnTails::from_below(ln_front + log(sum / shape));
    }
    let b0 = x + 1.0 - shape;
    let fraction = continued_fraction(b0, |k| (k * (shape - k), b0 + 2.0 * k));
    LnTails::from_below(ln_front + log(fraction)).mirrored()
}

/// The tails of beta(a, b) at the point with the given log odds.
pub fn beta_tails(a: f64, b: f64, log_odds: f64) -> LnTails {
    if log_odds > log((a + 1.0) / (b + 1.0)) {
        beta_tails_below_the_mean(b, a, -log_odds).mirrored()
    } else {
        beta_tails_below_the_mean(a, b, log_odds)
    }
}

fn beta_tails_below_the_mean(a: f64, b: f64, log_odds: f64) -> LnTails {
    let ln_share = |odds: f64| odds.min(0.0) - log1p(exp(-odds.abs()));
    let (ln_x, ln_y, n) = (ln_share(log_odds), ln_share(-log_odds), a + b);
    let ln_front = 0.5 * log(a * b / (n * TAU)) + stirling_error(n)
        - (stirling_error(a) + a * deviance(ln_x + log1p(b / a)))
        - (stirling_error(b) + b * deviance(ln_y + log1p(a / b)));
    let x = exp(ln_x);
    let fraction = continued_fraction(1.0, |k| {
        let m = (k / 2.0).floor();
        let top = if k == 2.0 * m { m * (b - m) } else { -(a + m) * (n + m) };
        (top * x / ((a + k - 1.0) * (a + k)), 1.0)
    });
    LnTails::from_below(ln_front + log(fraction / a))
}

/// The point whose tails are those of the standard normal at `z`, searched from `guess`.
pub fn quantile_at(z: f64, guess: f64, spread: f64, tails: impl Fn(f64) -> LnTails) -> f64 {
    let target = ln_normal_above(z.abs());
    let excess = |x| if z < 0.0 { tails(x).below - target } else { target - tails(x).above };
    root_of_rising(excess, guess + z * spread, spread).unwrap_or(f64::NAN)
}

/// The root of a rising function, bracketed by ever longer steps from `guess`.
pub fn root_of_rising(mut f: impl FnMut(f64) -> f64, guess: f64, step: f64) -> Option<f64> {
    let mut near = (guess, f(guess));
    let mut step = if near.1 > 0.0 { -step } else { step };
    for _ in 0..80 {
        let far = (near.0 + step, f(near.0 + step));
        if far.1.is_nan() {
            return None;
        } else if (far.1 > 0.0) != (near.1 > 0.0) {
            return Some(root_between(f, near, far));
        }
        (near, step) = (far, step * 2.0);
    }
    None
}

/// The root between two (point, value) pairs of opposite sign, by Ridders' method, which at
/// least halves the bracket in every round.
pub fn root_between(mut f: impl FnMut(f64) -> f64, mut a: (f64, f64), mut b: (f64, f64)) -> f64 {
    let tolerance = 1e-16 * (a.0 - b.0).abs();
    for _ in 0..100 {
        if a.1 == 0.0 || b.1 == 0.0 || (a.0 - b.0).abs() <= tolerance.max(4e-16 * a.0.abs()) {
            break;
        }
        let middle = 0.5 * (a.0 + b.0);
        let middle = (middle, f(middle));
        let pull = (a.1 - b.1).signum() * middle.1 / (middle.1 * middle.1 - a.1 * b.1).sqrt();
        let estimate = middle.0 + (middle.0 - a.0) * if pull.abs() <= 1.0 { pull } else { 0.0 };
        for point in [middle, (estimate, f(estimate))] {
            *(if (point.1 > 0.0) == (a.1 > 0.0) { &mut a } else { &mut b }) = point;
        }
    }
    if a.1.abs() <= b.1.abs() { a.0 } else { b.0 }
}
