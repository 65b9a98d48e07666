//! Formulas that are valid, but whose unit of time is probably not the one meant.

use super::scope::uses;
use crate::diagnostic::Diagnostic;
use crate::spec::{Spec, TransitionsKind};

/// `used` are the formula's [`uses`].
pub fn of_transition(spec: &Spec, used: u16) -> Option<Diagnostic> {
    let (has, is_rate) = (|bit: u16| used & bit != 0, spec.transitions.kind == TransitionsKind::Rates);
    let (message, help) = if is_rate && has(uses::PROBABILITY) {
        ("this is a cycle's probability, but [rates] takes rates per year", "use `exit_rate`, or the rate itself")
    } else if has(uses::DT) {
        return None;
    } else if !is_rate && has(uses::RATE) {
        ("this is a rate per year, but a cycle's probability is needed", "use `exit_prob`, or `rate_to_prob(r, dt)`")
    } else if has(uses::YEARLY_PROBABILITY) && spec.timing.own_cycle.value() != 1.0 {
        (
            "`rate_to_prob` without `t` gives a year's probability, but the cycle is not a year",
            "write `rate_to_prob(r, dt)`",
        )
    } else {
        return None;
    };
    Some(Diagnostic::warning(message).help(help))
}

/// For a model that runs at another cycle length than its file's.
pub fn of_another_cycle(spec: &Spec, used: u16) -> Option<Diagnostic> {
    spec.timing.rescaled()?;
    let (message, help) = if used & uses::CYCLE != 0 {
        ("this uses `cycle`, whose meaning changes with the cycle's length", "use `time`, which is in years")
    } else if used & (uses::ONE_CYCLE | uses::DT) == uses::ONE_CYCLE {
        (
            "this singles out one cycle, so its meaning changes with the cycle's length",
            "test for a span of years, such as `state_time < 1`",
        )
    } else {
        return None;
    };
    Some(Diagnostic::warning(message).help(help))
}
