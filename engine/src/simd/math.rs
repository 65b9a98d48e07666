//! Elementary functions without branches or tables, so that loops over them become vector code.
//!
//! The polynomials of `exp` and `ln` are Chebyshev fits; their results are within two units in the last place.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_PI_2, LOG2_E};

const LN2_HIGH: f64 = 0.6931471803691238;
const LN2_LOW: f64 = 1.9082149292705877e-10;
/// Adding 1.5 × 2^52 rounds to an integer and leaves it in the low bits.
const ROUNDER: f64 = 6755399441055744.0;

/// Highest power first.
#[inline(always)]
pub fn polynomial<const N: usize>(x: f64, coefficients: [f64; N]) -> f64 {
    let mut sum = coefficients[0];
    for &coefficient in &coefficients[1..] {
        sum = sum.mul_add(x, coefficient);
    }
    sum
}

/// Splits e^x into `scale * (1 + excess)`, for |x| up to about 708.
#[inline(always)]
fn exp_parts(x: f64) -> (f64, f64) {
    let shifted = x.mul_add(LOG2_E, ROUNDER + 1023.0);
    let power = shifted - (ROUNDER + 1023.0);
    let r = power.mul_add(-LN2_LOW, power.mul_add(-LN2_HIGH, x));
    (f64::from_bits(shifted.to_bits() << 52), exp_m1_near_zero(r))
}

/// Up to this size, [`exp_m1_near_zero`] gives the bits of [`exp_m1`].
pub const NEAR_ZERO: f64 = 0.34;

#[inline(always)]
pub fn exp_m1_near_zero(r: f64) -> f64 {
    let square = r * r;
    let odd = [
        2.510038549551032e-8,
        2.7557268459997064e-6,
        0.00019841269863053618,
        0.008333333333330062,
        0.16666666666666669,
    ];
    let even =
        [2.7620088445409746e-7, 2.4801521295954376e-5, 0.0013888888917213717, 0.04166666666662413, 0.5000000000000001];
    let tail = polynomial(square, odd).mul_add(r, polynomial(square, even));
    tail.mul_add(square, r)
}

#[inline(always)]
fn within_exp_range(x: f64, value: f64, at_minus_infinity: f64) -> f64 {
    let value = if x < -708.0 { at_minus_infinity } else { value };
    if x > 709.4 { f64::INFINITY } else { value }
}

#[inline(always)]
pub fn exp(x: f64) -> f64 {
    let (scale, excess) = exp_parts(x);
    within_exp_range(x, scale.mul_add(excess, scale), 0.0)
}

/// e^x − 1, accurate near 0.
#[inline(always)]
pub fn exp_m1(x: f64) -> f64 {
    let (scale, excess) = exp_parts(x);
    within_exp_range(x, scale.mul_add(excess, scale - 1.0), -1.0)
}

/// The logarithm of a positive, finite, normal number, plus `twos` times that of 2.
#[inline(always)]
fn ln_scaled(x: f64, twos: f64) -> f64 {
    const MANTISSA: u64 = (1 << 52) - 1;
    let moved = x.to_bits().wrapping_add(1f64.to_bits() - FRAC_1_SQRT_2.to_bits());
    let power = f64::from_bits((moved >> 52) | ROUNDER.to_bits()) - (ROUNDER + 1023.0) + twos;
    let f = f64::from_bits((moved & MANTISSA) + FRAC_1_SQRT_2.to_bits()) - 1.0;
    let s = f / (2.0 + f);
    let z = s * s;
    let series = [
        0.14616585424888623,
        0.15331710618210773,
        0.18182889455674947,
        0.22222211130259878,
        0.2857142862600327,
        0.39999999999899444,
        0.666666666666667,
    ];
    let of_mantissa = s.mul_add(z.mul_add(polynomial(z, series), -f), f);
    power.mul_add(LN2_HIGH, power.mul_add(LN2_LOW, of_mantissa))
}

/// The logarithm of a number known to be positive, finite and normal.
#[inline(always)]
pub fn ln_positive(x: f64) -> f64 {
    ln_scaled(x, 0.0)
}

#[inline(always)]
pub fn ln(x: f64) -> f64 {
    let subnormal = x < f64::MIN_POSITIVE;
    let value = ln_scaled(if subnormal { x * (1u64 << 54) as f64 } else { x }, if subnormal { -54.0 } else { 0.0 });
    let value = if x < f64::INFINITY { value } else { x };
    let not_positive = if x == 0.0 { f64::NEG_INFINITY } else { f64::NAN };
    if x > 0.0 { value } else { not_positive }
}

/// ln(1 + x), accurate near 0.
#[inline(always)]
pub fn ln_1p(x: f64) -> f64 {
    let sum = 1.0 + x;
    let lost = (x - (sum - 1.0)) / sum;
    ln(sum) + if lost.abs() < 1.0 { lost } else { 0.0 }
}

/// `base` to the power `exponent`, given ln |base|, which often changes less often than the result.
#[inline(always)]
pub fn pow_from_ln(base: f64, exponent: f64, ln_base: f64) -> f64 {
    let trivial = ((exponent == 0.0) & !base.is_nan()) | ((ln_base == 0.0) & !exponent.is_nan());
    let size = if trivial { 1.0 } else { exp(exponent * ln_base) };
    let whole_exponent = exponent.floor() == exponent;
    // 2^3 must equal 8 in a comparison.
    let whole_result = whole_exponent & (exponent >= 0.0) & (base.floor() == base);
    let size = if whole_result { (size + 0.5).floor() } else { size };
    let signed = if (exponent * 0.5).floor() * 2.0 == exponent { size } else { -size };
    let of_negative = if whole_exponent { signed } else { f64::NAN };
    if base < 0.0 { of_negative } else { size }
}

/// A uniform number strictly between 0 and 1, from the top 52 bits.
#[inline(always)]
pub fn uniform(bits: u64) -> f64 {
    f64::from_bits((bits >> 12) | 1f64.to_bits()) - (1.0 - f64::EPSILON / 2.0)
}

/// The sine and cosine of 2π × (`turn` − ½), for a turn between 0 and 1.
#[inline(always)]
pub fn sin_cos_of_turn(turn: f64) -> (f64, f64) {
    // Taylor series of a quarter of the angle, which is then doubled twice.
    let angle = (turn - 0.5) * FRAC_PI_2;
    let square = angle * angle;
    let of_sine = [
        -1.0 / 1307674368000.0,
        1.0 / 6227020800.0,
        -1.0 / 39916800.0,
        1.0 / 362880.0,
        -1.0 / 5040.0,
        1.0 / 120.0,
        -1.0 / 6.0,
        1.0,
    ];
    let of_cosine =
        [-1.0 / 87178291200.0, 1.0 / 479001600.0, -1.0 / 3628800.0, 1.0 / 40320.0, -1.0 / 720.0, 1.0 / 24.0, -0.5, 1.0];
    let double = |(sine, cosine): (f64, f64)| (2.0 * sine * cosine, (cosine - sine) * (cosine + sine));
    double(double((angle * polynomial(square, of_sine), polynomial(square, of_cosine))))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_close(name: &str, x: f64, ours: f64, theirs: f64) {
        let same = ours == theirs || (ours.is_nan() && theirs.is_nan());
        let close = theirs.is_finite() && (ours - theirs).abs() <= 2.0 * f64::EPSILON * theirs.abs();
        assert!(same || close, "{name}({x:e}) = {ours:e}, not {theirs:e}");
    }

    #[test]
    fn exponentials_and_logarithms_match_libm() {
        let sweep = (-30_000..3_000).map(|step| 10f64.powf(f64::from(step) / 1053.0));
        let special = [0.0, 1.0, 5e-324, 1e-310, 1e300, f64::INFINITY, f64::NAN];
        for x in sweep.chain(special).flat_map(|x| [x, -x]) {
            assert_close("exp", x, exp(x), libm::exp(x));
            assert_close("exp_m1", x, exp_m1(x), libm::expm1(x));
            assert!(x.is_nan() || x.abs() > NEAR_ZERO || exp_m1_near_zero(x).to_bits() == exp_m1(x).to_bits());
            assert_close("ln", x, ln(x), libm::log(x));
            assert_close("ln_1p", x, ln_1p(x), libm::log1p(x));
        }
    }

    #[test]
    fn powers_keep_their_special_cases() {
        let pow = |base: f64, exponent| pow_from_ln(base, exponent, ln(base.abs()));
        assert_eq!([pow(2.0, 3.0), pow(-2.0, 3.0), pow(-3.0, 2.0), pow(10.0, 9.0)], [8.0, -8.0, 9.0, 1e9]);
        assert_eq!([pow(0.0, 0.0), pow(0.0, 1.4), pow(0.0, -1.0)], [1.0, 0.0, f64::INFINITY]);
        assert!(pow(-2.0, 0.5).is_nan() && pow(f64::NAN, 0.0).is_nan() && pow(1.0, f64::NAN).is_nan());
    }

    #[test]
    fn sines_and_cosines_match_libm() {
        for turn in (1..10_000).map(|step| f64::from(step) / 10_000.0) {
            let ((sine, cosine), exact) = (sin_cos_of_turn(turn), libm::sincos(std::f64::consts::TAU * (turn - 0.5)));
            assert!((sine - exact.0).abs() < 1e-14 && (cosine - exact.1).abs() < 1e-14, "at {turn}");
        }
    }
}
