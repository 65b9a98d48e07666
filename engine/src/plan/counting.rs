//! The countings, as weights on trace rows.
//!
//! Simulators work row by row, with `Leaf::Cycle` as the row's number. A cycle counts up to three
//! rows, so a row's weight is a sum over the cycles near it, each with that cycle's own value.

use crate::graph::{Graph, Leaf, Node, Op, Varies};
use crate::spec::time::{Counting, Timing};
use std::collections::HashMap;

/// `state_time`, in cycles, of those who never left the state they started in.
pub fn starters_clock(graph: &mut Graph, timing: &Timing) -> Node {
    let cycle = graph.leaf(Leaf::Cycle);
    timing.memory.map_or(cycle, |memory| graph.with(Op::Min, cycle, memory as f64))
}

/// `state_time`, in cycles, for a person's value on a row. Those who never moved have the clock of
/// the cycle that counts the row.
pub fn clock_of_row(graph: &mut Graph, timing: &Timing, has_moved: Node, waited: Node) -> Node {
    let since_start = starters_clock(graph, timing);
    graph.select(has_moved, waited, since_start)
}

/// How much a share grows from this row to the next; nothing after the last.
pub fn rise(graph: &mut Graph, share: Node, timing: &Timing) -> Node {
    let row = graph.leaf(Leaf::Cycle);
    let next = graph.add(row, Node::ONE);
    let next = graph.with(Op::Min, next, timing.cycles as f64);
    let later = graph.substitute(share, Leaf::Cycle, next);
    graph.sub(later, share)
}

pub struct Rows<'a> {
    timing: &'a Timing,
    shifted: HashMap<i32, HashMap<Node, Node>>,
}

impl<'a> Rows<'a> {
    pub fn new(timing: &'a Timing) -> Self {
        Self { timing, shifted: HashMap::new() }
    }

    fn cycle(graph: &mut Graph, shift: i32) -> Node {
        let row = graph.leaf(Leaf::Cycle);
        graph.with(Op::Add, row, f64::from(shift))
    }

    /// A formula in the cycle `shift` after the row's, or in the nearest cycle that exists.
    pub fn in_cycle(&mut self, graph: &mut Graph, node: Node, shift: i32) -> Node {
        let last = self.timing.cycles.saturating_sub(1) as f64;
        let changed = self.shifted.entry(shift).or_insert_with(|| {
            let cycle = Self::cycle(graph, shift);
            let from_first = graph.op(Op::Max, &[cycle, Node::ZERO]);
            HashMap::from([(graph.leaf(Leaf::Cycle), graph.with(Op::Min, from_first, last))])
        });
        graph.replace(node, Varies::CYCLE, changed)
    }

    /// How much of the cycle `shift` after the row's lies inside the horizon.
    pub fn inside(&self, graph: &mut Graph, shift: i32) -> Node {
        let cycle = Self::cycle(graph, shift);
        let last = self.timing.cycles as f64 - 1.0;
        let (is_earlier, is_last) = (graph.with(Op::Less, cycle, last), graph.with(Op::Equal, cycle, last));
        let of_last = graph.with(Op::Multiply, is_last, self.timing.last_fraction);
        let (fraction, has_begun) = (graph.add(is_earlier, of_last), graph.op(Op::LessOrEqual, &[Node::ZERO, cycle]));
        graph.mul(fraction, has_begun)
    }

    /// 1 on odd rows, else 0.
    pub fn parity(graph: &mut Graph) -> Node {
        let row = graph.leaf(Leaf::Cycle);
        let half = graph.with(Op::Multiply, row, 0.5);
        let whole = graph.op(Op::Floor, &[half]);
        graph.op(Op::NotEqual, &[half, whole])
    }

    /// Pairs (value, years) whose products sum to what a yearly value weighs on a row.
    pub fn terms(&mut self, graph: &mut Graph, counting: Counting, value: Node, parity: Node) -> Vec<(Node, Node)> {
        let shares: Vec<(i32, Node)> = match counting {
            Counting::Start | Counting::Exact => vec![(0, Node::ONE)],
            Counting::End => vec![(-1, Node::ONE)],
            Counting::HalfCycle => vec![(0, graph.constant(0.5)), (-1, graph.constant(0.5))],
            Counting::Simpson => [(1, 0.0, -1.0), (0, 5.0, 8.0), (-1, 8.0, 5.0), (-2, -1.0, 0.0)]
                .map(|(shift, ahead, behind)| {
                    let is_odd = if shift % 2 == 0 { parity } else { graph.sub(Node::ONE, parity) };
                    let cycle = Self::cycle(graph, shift);
                    let is_last = graph.with(Op::Equal, cycle, self.timing.cycles as f64 - 1.0);
                    let looks_behind = graph.op(Op::Max, &[is_odd, is_last]);
                    let (ahead, behind) = (graph.constant(ahead / 12.0), graph.constant(behind / 12.0));
                    (shift, graph.select(looks_behind, behind, ahead))
                })
                .into(),
        };
        let mut terms: Vec<(Node, Node)> = Vec::new();
        for (shift, share) in shares {
            let (value, inside) = (self.in_cycle(graph, value, shift), self.inside(graph, shift));
            let cycles = graph.mul(share, inside);
            let years = graph.with(Op::Multiply, cycles, self.timing.dt());
            match terms.last_mut() {
                Some((same, total)) if *same == value => *total = graph.add(*total, years),
                _ => terms.push((value, years)),
            }
        }
        terms
    }

    /// What a yearly value weighs on a row, before discounting.
    pub fn weight(&mut self, graph: &mut Graph, counting: Counting, value: Node, parity: Node) -> Node {
        let terms = self.terms(graph, counting, value, parity);
        terms.into_iter().fold(Node::ZERO, |sum, (value, years)| graph.op(Op::AddWeighted, &[sum, value, years]))
    }
}

/// The discount factor of the row.
pub fn discount(graph: &mut Graph, force: Node) -> Node {
    if force == Node::ZERO {
        return Node::ONE;
    }
    let (row, negated) = (graph.leaf(Leaf::Cycle), graph.neg(force));
    let exponent = graph.mul(row, negated);
    graph.op(Op::Exp, &[exponent])
}

/// The discount factor of one cycle.
pub fn ratio(graph: &mut Graph, force: Node) -> Node {
    let negated = graph.neg(force);
    graph.op(Op::Exp, &[negated])
}

/// A move's discount factor over that of the row before it.
pub fn move_discount(graph: &mut Graph, counting: Counting, force: Node) -> Node {
    let ratio = ratio(graph, force);
    match counting {
        Counting::Start | Counting::Exact => Node::ONE,
        Counting::End => ratio,
        Counting::HalfCycle | Counting::Simpson => {
            let both = graph.add(Node::ONE, ratio);
            graph.with(Op::Multiply, both, 0.5)
        }
    }
}
