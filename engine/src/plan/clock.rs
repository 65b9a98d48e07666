//! Clocks as exact fractions, rounded once: `time * 365` is 3 on day 3, never a hair below.

use super::scope::Scope;
use crate::formula::Operator;
use crate::graph::{Node, Op};

/// Up to this, a term times a number of cycles is exact.
const LARGEST_TERM: f64 = 1e9;

/// `cycles` × `top` / `bottom`.
#[derive(Clone, Copy)]
pub struct Clock {
    cycles: Node,
    top: f64,
    bottom: f64,
}

impl Scope<'_> {
    /// Years in so many cycles.
    pub fn years(&mut self, cycles: Node) -> Node {
        let cycle = self.spec.timing.cycle;
        self.clock(Clock { cycles, top: cycle.top as f64, bottom: cycle.bottom as f64 })
    }

    fn clock(&mut self, clock: Clock) -> Node {
        let scaled = self.graph.with(Op::Multiply, clock.cycles, clock.top);
        let node = self.graph.with(Op::Divide, scaled, clock.bottom);
        self.clocks.insert(node, clock);
        node
    }

    /// A clock in another unit: times or over `dt`, or a number such as 12 or 365.25.
    pub(super) fn scaled_clock(&mut self, operator: Operator, a: Node, b: Node) -> Option<Node> {
        let (clock, factor) = match (operator, self.clocks.get(&a)) {
            (Operator::Multiply | Operator::Divide, Some(&clock)) => (clock, self.graph.value(b)?),
            (Operator::Multiply, None) => (*self.clocks.get(&b)?, self.graph.value(a)?),
            _ => return None,
        };
        let cycle = self.spec.timing.cycle;
        let (top, bottom) = match factor {
            _ if factor == cycle.value() => (cycle.top as f64, cycle.bottom as f64),
            _ if factor > 0.0 && factor.fract() == 0.0 => (factor, 1.0),
            _ if factor > 0.0 && (factor * 4.0).fract() == 0.0 => (factor * 4.0, 4.0),
            _ => return None,
        };
        let (top, bottom) = if operator == Operator::Divide { (bottom, top) } else { (top, bottom) };
        let scaled = Clock { top: clock.top * top, bottom: clock.bottom * bottom, ..clock };
        (scaled.top.max(scaled.bottom) <= LARGEST_TERM).then(|| self.clock(scaled))
    }

    /// As `time == 2` and `state_time > 0` do.
    pub(super) fn singles_out_a_cycle(&self, operator: Operator, a: Node, b: Node) -> bool {
        let is_clock = |node| self.clocks.contains_key(&node);
        match operator {
            Operator::Equal | Operator::NotEqual => is_clock(a) != is_clock(b),
            Operator::Greater | Operator::LessOrEqual => is_clock(a) && b == Node::ZERO,
            Operator::Less | Operator::GreaterOrEqual => a == Node::ZERO && is_clock(b),
            _ => false,
        }
    }
}
