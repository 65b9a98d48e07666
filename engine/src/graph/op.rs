//! The primitive operations, each defined once for constants, tapes and error reports.
//!
//! NaN marks an invalid value. Every operation passes it on, except from the branch of a `Select`
//! that is not taken, so one look at a result finds a fault anywhere beneath it.

use crate::sample::luck;
use crate::simd::{LANES, Lanes, Width, math, set_lanes};
use crate::special;
use std::hint::select_unpredictable;

pub const MOST_OPERANDS: usize = 5;
/// How far rounding may take a probability or a share past its bound.
pub const BOUND_TOLERANCE: f64 = 1e-12;
/// How far shares that are given whole may sum from 1.
const SUM_TOLERANCE: f64 = 1e-9;

#[inline(always)]
fn truth(holds: bool, a: f64, b: f64) -> f64 {
    unless_invalid(if holds { 1.0 } else { 0.0 }, a, b)
}

#[inline(always)]
fn unless_invalid(value: f64, a: f64, b: f64) -> f64 {
    if a.is_nan() | b.is_nan() { f64::NAN } else { value }
}

/// Adding 0 keeps the compiler from choosing between two addresses, which it does lane by lane.
#[inline(always)]
fn pick(holds: bool, a: f64, b: f64) -> f64 {
    select_unpredictable(holds, a + 0.0, b)
}

#[inline(always)]
fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

#[inline(always)]
fn valid_if(holds: bool, value: f64) -> f64 {
    select_unpredictable(holds, value, f64::NAN)
}

#[inline(always)]
fn probability(p: f64) -> f64 {
    let above_zero = if p > 0.0 { p } else { 0.0 };
    let bounded = if above_zero < 1.0 { above_zero } else { 1.0 };
    valid_if((p - bounded).abs() <= BOUND_TOLERANCE, bounded)
}

#[inline(always)]
fn rate(r: f64) -> f64 {
    // Infinity times 0 is NaN, which saves a comparison.
    valid_if(r >= -BOUND_TOLERANCE, r.mul_add(0.0, larger(r, 0.0)))
}

impl Op {
    /// One operation for `self` on the result of `inner`. It takes the operands of `inner`, then
    /// the other one of `self`.
    pub fn joined(self, inner: Self) -> Option<Self> {
        Some(match (inner, self) {
            (Self::Multiply, Self::Add) => Self::MultiplyAdd,
            (Self::Add, Self::Add) => Self::AddAdd,
            (Self::Add, Self::Negate) => Self::AddNegate,
            (Self::Subtract, Self::Multiply) => Self::SubtractMultiply,
            (Self::Multiply, Self::Exp) => Self::MultiplyExp,
            (Self::Multiply, Self::Rate) => Self::MultiplyRate,
            (Self::Subtract, Self::Probability) => Self::SubtractProbability,
            (Self::Rate, Self::Multiply) => Self::RateMultiply,
            _ => return None,
        })
    }
}

/// Evaluates `$value` with each operand's name bound to its value in one lane.
macro_rules! in_lane {
    ($registers:ident, $lane:ident, ($($operand:ident),+), $value:expr) => {{
        $(let $operand = $registers[$operand as usize][$lane];)+
        $value
    }};
}

macro_rules! name_operands {
    (($($operand:ident),+) = $operands:expr $(, checked with $target:ident in $registers:ident)?) => {
        let [$($operand,)+ ..] = $operands;
        let _named = [$($operand),+];
        $(assert!((_named.into_iter().fold($target, u32::max) as usize) < $registers.len());)?
    };
}

/// An operation may have a quicker form with the same bits, for blocks in which no lane's margin is negative.
macro_rules! operations {
    ($($(#[$doc:meta])* $name:ident $names:tt => $value:expr $(; with margin $margin:expr => $quick:expr)?,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Op {
            $($(#[$doc])* $name,)*
        }

        impl Op {
            pub fn apply(self, operands: [f64; MOST_OPERANDS]) -> f64 {
                match self {
                    $(Self::$name => {
                        name_operands!($names = operands);
                        $value
                    })*
                }
            }

            #[inline(always)]
            pub fn apply_to_lanes(self, width: Width, registers: &mut [Lanes], target: u32, operands: [u32; MOST_OPERANDS]) {
                match self {
                    $(Self::$name => {
                        name_operands!($names = operands, checked with target in registers);
                        $(
                            let mut signs = 0;
                            for lane in 0..LANES {
                                signs |= f64::to_bits(in_lane!(registers, lane, $names, $margin));
                                width.fence();
                            }
                            if f64::from_bits(signs).is_sign_positive() {
                                return set_lanes!(width, registers[target as usize], |lane| in_lane!(registers, lane, $names, $quick));
                            }
                        )?
                        set_lanes!(width, registers[target as usize], |lane| in_lane!(registers, lane, $names, $value));
                    })*
                }
            }
        }
    };
}

operations! {
    Add(a, b) => a + b,
    Subtract(a, b) => a - b,
    Multiply(a, b) => a * b,
    Divide(a, b) => a / b,
    Negate(a) => -a,
    Abs(a) => a.abs(),
    Sqrt(a) => a.sqrt(),
    Floor(a) => a.floor(),
    Ceil(a) => a.ceil(),
    Round(a) => a.round(),
    Exp(a) => math::exp(a),
    ExpM1(a) => math::exp_m1(a); with margin math::NEAR_ZERO - a.abs() => math::exp_m1_near_zero(a),
    /// 1 − exp(−a × b), accurate where that is small.
    Risk(a, b) => -math::exp_m1(-(a * b)); with margin math::NEAR_ZERO - (a * b).abs() => -math::exp_m1_near_zero(-(a * b)),
    Ln(a) => math::ln(a),
    Ln1p(a) => math::ln_1p(a),
    /// Exact to rounding but lane by lane: for values that are the same in every draw.
    Power(a, b) => unless_invalid(libm::pow(a, b), a, b),
    PowerFromLn(base, exponent, ln_base) => math::pow_from_ln(base, exponent, ln_base),
    Min(a, b) => unless_invalid(if a < b { a } else { b }, a, b),
    Max(a, b) => unless_invalid(if a > b { a } else { b }, a, b),
    /// The largest, for values whose faults show elsewhere.
    Largest(a, b, c) => larger(larger(a, b), c),
    Less(a, b) => truth(a < b, a, b),
    LessOrEqual(a, b) => truth(a <= b, a, b),
    Equal(a, b) => truth(a == b, a, b),
    NotEqual(a, b) => truth(a != b, a, b),
    Select(condition, a, b) => valid_if(!condition.is_nan(), pick(condition != 0.0, a, b)),
    // Pairs that the tape joins into one pass. Each rounds exactly as its two parts would.
    MultiplyAdd(a, b, c) => a * b + c,
    AddAdd(a, b, c) => a + b + c,
    AddNegate(a, b) => -(a + b),
    SubtractMultiply(a, b, c) => (a - b) * c,
    MultiplyExp(a, b) => math::exp(a * b),
    MultiplyRate(a, b) => rate(a * b),
    SubtractProbability(a, b) => probability(a - b),
    RateMultiply(a, b) => rate(a) * b,
    LnNormalAbove(z) => special::ln_normal_above(z),
    LnGammaBelow(shape, ln_ratio) => special::gamma_tails(shape, ln_ratio).below,
    LnGammaAbove(shape, ln_ratio) => special::gamma_tails(shape, ln_ratio).above,
    LnGammaDensity(shape, ln_ratio) => special::ln_gamma_density(shape, ln_ratio),
    // Choices whose condition is known to be valid.
    Pick(condition, a, b) => pick(condition != 0.0, a, b),
    PickBelow(point, bound, a, b) => pick(point < bound, a, b),
    /// The last value also stands for every index but 0, 1 and 2.
    Among(index, a, b, c, others) => pick(index == 0.0, a, pick(index == 1.0, b, pick(index == 2.0, c, others + 0.0))),
    /// The state after a step; invalid if the step was, or the state before it.
    Reach(moved, target, state) => unless_invalid(pick(moved != 0.0, target, state), moved, state),
    /// Whether a stay ends, at this chance of having stayed.
    Ends(stayed, bits) => truth(stayed < luck::when(bits.to_bits()), stayed, stayed),
    /// A value with no weight is not counted, so it need not be valid.
    AddWeighted(sum, value, weight) => if weight != 0.0 { value.mul_add(weight, sum) } else { sum },
    /// A person's next random bits, if they have moved. The bits only travel as a number.
    NextLuck(bits, moved) => if moved != 0.0 { f64::from_bits(luck::next(bits.to_bits())) } else { bits },
    LuckWhen(bits) => luck::when(bits.to_bits()),
    LuckWhere(bits) => luck::whither(bits.to_bits()),
    /// The value if it is in 0..1.
    Probability(p) => probability(p),
    /// The value if it is finite and not negative.
    Rate(r) => rate(r),
    /// The value if it is finite and above 0.
    Positive(a) => valid_if((a > 0.0) & (a < f64::INFINITY), a),
    Finite(a) => a.mul_add(0.0, a),
    /// The value if it can be a discount rate.
    Discount(a) => valid_if(a.abs() < 1.0, a),
    /// The value if it is 1, give or take rounding.
    Whole(sum) => valid_if((sum - 1.0).abs() <= SUM_TOLERANCE, sum),
    /// The value if `checked` is valid.
    Provided(value, checked) => valid_if(!checked.is_nan(), value),
}
