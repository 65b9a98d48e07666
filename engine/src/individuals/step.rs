//! One step of a person's path as nodes of the graph, so that a single tape can take it.

use crate::graph::{Graph, Kind, Leaf, Node, Op, Varies};
use crate::plan::counting::{self, Rows};
use crate::plan::{Chain, Dynamics, Plan, Valuation};
use crate::spec::time::Counting;
use std::collections::HashMap;

/// Which of the carried values is which; trackers and sums follow.
pub const STATE: usize = 0;
pub const LUCK: usize = 1;
/// For steps, the chance of having stayed so far; for flows, the hazard left before the next jump.
pub const RESERVE: usize = 2;
/// For steps, whole cycles in the state; for flows, how much of the cycle has passed.
pub const CLOCK: usize = 3;
pub const HAS_MOVED: usize = 4;
pub const TRACKERS: usize = 5;

/// Builds the nodes of one step.
pub struct Stepper<'a> {
    plan: &'a Plan,
    chain: &'a Chain,
    pub graph: Graph,
    rows: Rows<'a>,
    /// Puts the carried values in place of the plan's clocks and trackers.
    personal: HashMap<Node, Node>,
}

impl<'a> Stepper<'a> {
    pub fn new(plan: &'a Plan, chain: &'a Chain) -> Self {
        let mut graph = plan.graph.clone();
        let clocks = (0..chain.trackers.len())
            .map(|index| (Leaf::Tracker(index), TRACKERS + index))
            .chain([(Leaf::CyclesInState, CLOCK)]);
        let personal = clocks.map(|(leaf, index)| (graph.leaf(leaf), graph.leaf(Leaf::Carried(index)))).collect();
        Self { plan, chain, graph, rows: Rows::new(&plan.timing), personal }
    }

    pub fn carried(&mut self, index: usize) -> Node {
        self.graph.leaf(Leaf::Carried(index))
    }

    fn is(&mut self, node: Node, state: usize) -> Node {
        self.graph.with(Op::Equal, node, state as f64)
    }

    /// The one of `values` that belongs to `state`, three states at a time.
    fn among(&mut self, state: Node, values: &[Node]) -> Node {
        let Some((&last, others)) = values.split_last() else { return Node::ZERO };
        others.chunks(3).enumerate().rev().fold(last, |later, (chunk, values)| {
            let (index, value) = (self.graph.with(Op::Subtract, state, 3.0 * chunk as f64), |at: usize| {
                values.get(at).copied().unwrap_or(last)
            });
            let is_usual = values.iter().all(|&value| value == last);
            if is_usual { later } else { self.graph.op(Op::Among, &[index, value(0), value(1), value(2), later]) }
        })
    }

    fn by_state(&mut self, values: &[Node]) -> Node {
        let state = self.carried(STATE);
        self.among(state, values)
    }

    fn for_person(&mut self, node: Node) -> Node {
        self.graph.replace(node, Varies::STATE_TIME | Varies::HISTORY, &mut self.personal)
    }

    fn now(&mut self, node: Node) -> Node {
        let node = self.for_person(node);
        self.rows.in_cycle(&mut self.graph, node, 0)
    }

    /// By state: the chance of staying, then that of each exit. A person is in one state only, so
    /// one exponential serves a `Risk` of every state, with the operands of the person's own.
    fn transitions(&mut self) -> Vec<Vec<Node>> {
        let (chain, personal) = (self.chain, Varies::PERSON | Varies::HISTORY);
        let of_state = |state| {
            [chain.stays[state]]
                .into_iter()
                .chain(chain.exits(state).map(|(_, exit)| exit.chance))
                .map(|node| self.now(node))
                .collect()
        };
        let mut transitions: Vec<Vec<Node>> = (0..chain.stays.len()).map(of_state).collect();
        let graph = &self.graph;
        let is_risk = |node: Node| graph.kind(node) == &Kind::Op(Op::Risk) && graph.varies(node).overlaps(personal);
        let risks: Vec<Vec<Node>> = transitions
            .iter()
            .map(|roots| {
                graph.reachable(roots.iter().copied(), is_risk).into_iter().filter(|&node| is_risk(node)).collect()
            })
            .collect();
        let mut replacements = vec![HashMap::new(); risks.len()];
        for slot in 0..risks.iter().map(Vec::len).max().unwrap_or(0) {
            let Some(&usual) = risks.iter().find_map(|own| own.get(slot)) else { continue };
            let operands = [0, 1].map(|side| {
                let by_state: Vec<Node> =
                    risks.iter().map(|own| self.graph.operands(*own.get(slot).unwrap_or(&usual))[side]).collect();
                self.by_state(&by_state)
            });
            let shared = self.graph.op(Op::Risk, &operands);
            replacements
                .iter_mut()
                .zip(&risks)
                .for_each(|(replaced, own)| replaced.extend(own.get(slot).map(|&risk| (risk, shared))));
        }
        for (roots, replaced) in transitions.iter_mut().zip(&mut replacements) {
            roots.iter_mut().for_each(|root| *root = self.graph.replace(*root, personal, replaced));
        }
        transitions
    }

    /// One of `choices` (weight, value), by a uniform number. Also gives the total weight.
    fn pick(&mut self, uniform: Node, choices: &[(Node, Node)]) -> (Node, Node) {
        let mut bounds = vec![Node::ZERO];
        choices.iter().for_each(|&(weight, _)| bounds.push(self.graph.add(bounds[bounds.len() - 1], weight)));
        let total = bounds[choices.len()];
        let point = self.graph.mul(uniform, total);
        let mut picked = choices.last().map_or(Node::ZERO, |&(_, value)| value);
        for (&(_, value), &bound) in choices.iter().zip(&bounds[1..]).rev().skip(1) {
            picked = self.graph.op(Op::PickBelow, &[point, bound, value, picked]);
        }
        (picked, total)
    }

    fn hazard_to_next_jump(&mut self, luck: Node) -> Node {
        let uniform = self.graph.op(Op::LuckWhen, &[luck]);
        let ln = self.graph.op(Op::Ln, &[uniform]);
        self.graph.neg(ln)
    }

    /// The carried values on the first row, from the person's first luck.
    pub fn start(&mut self, first_luck: Node, valuations: &[&Valuation]) -> Vec<Node> {
        let (chain, uniform) = (self.chain, self.graph.op(Op::LuckWhere, &[first_luck]));
        let pick = |own: &mut Self, values: &[Node]| {
            let choices: Vec<_> =
                chain.beginnings.iter().map(|beginning| beginning.share).zip(values.iter().copied()).collect();
            let (picked, total) = own.pick(uniform, &choices);
            own.graph.op(Op::Provided, &[picked, total])
        };
        let states: Vec<Node> =
            chain.beginnings.iter().map(|beginning| self.graph.constant(beginning.state.unwrap_or(0) as f64)).collect();
        let luck = self.graph.op(Op::NextLuck, &[first_luck, Node::ONE]);
        let reserve = if self.plan.dynamics == Dynamics::Flows { self.hazard_to_next_jump(luck) } else { Node::ONE };
        let mut values = vec![pick(self, &states), luck, reserve, Node::ZERO, Node::ZERO];
        values.extend(chain.trackers.iter().map(|rules| rules.start));
        for valuation in valuations {
            let added = pick(self, &valuation.adds);
            values.push(self.graph.add(valuation.at_start, added));
        }
        values
    }

    /// The carried values after one step, and whether the person moved. `first_pass` is 1 unless
    /// the step follows a jump within the cycle.
    pub fn step(&mut self, valuations: &[&Valuation], first_pass: Node) -> (Vec<Node>, Node) {
        let (chain, states) = (self.chain, 0..self.plan.states);
        let [state, luck, reserve, clock, has_moved] =
            [STATE, LUCK, RESERVE, CLOCK, HAS_MOVED].map(|index| self.carried(index));
        let whither = self.graph.op(Op::LuckWhere, &[luck]);
        let transitions = self.transitions();
        let picks = states.zip(&transitions).map(|(from, chances)| {
            let choices: Vec<_> = chain
                .exits(from)
                .zip(&chances[1..])
                .map(|((_, exit), &chance)| (chance, self.graph.constant(exit.to as f64)))
                .collect();
            self.pick(whither, &choices)
        });
        let (targets, totals): (Vec<Node>, Vec<Node>) = picks.unzip();
        // Nobody leaves a state without exits, so any target will do for it.
        let usual = (0..self.plan.states)
            .find(|&from| chain.exits(from).next().is_some())
            .map_or(Node::ZERO, |from| targets[from]);
        let targets: Vec<Node> = targets
            .iter()
            .enumerate()
            .map(|(from, &target)| chain.exits(from).next().map_or(usual, |_| target))
            .collect();
        let target = self.by_state(&targets);
        let (moved, next_luck, next_reserve, next_clock, span);
        if self.plan.dynamics == Dynamics::Flows {
            let (rate, left) = (self.by_state(&totals), self.graph.sub(Node::ONE, clock));
            let hazard = self.graph.mul(rate, left);
            moved = self.graph.op(Op::Less, &[reserve, hazard]);
            next_luck = self.graph.op(Op::NextLuck, &[luck, moved]);
            let fresh = self.hazard_to_next_jump(next_luck);
            let g = &mut self.graph;
            let (spent, wait) = (g.sub(reserve, hazard), g.div(reserve, rate));
            let moment = g.add(clock, wait);
            let moment = g.op(Op::Min, &[moment, Node::ONE]);
            (next_reserve, next_clock) = (g.select(moved, fresh, spent), g.select(moved, moment, Node::ONE));
            span = Some((clock, next_clock));
        } else {
            let stays: Vec<Node> = transitions.iter().map(|chances| chances[0]).collect();
            let stay = self.by_state(&stays);
            let g = &mut self.graph;
            let (stayed, later) = (g.mul(reserve, stay), g.add(clock, Node::ONE));
            let later = self.plan.timing.memory.map_or(later, |memory| g.with(Op::Min, later, memory as f64));
            moved = g.op(Op::Ends, &[stayed, luck]);
            next_luck = g.op(Op::NextLuck, &[luck, moved]);
            (next_reserve, next_clock, span) =
                (g.op(Op::Pick, &[moved, Node::ONE, stayed]), g.op(Op::Pick, &[moved, Node::ZERO, later]), None);
        }
        let next_state = self.graph.op(Op::Reach, &[moved, target, state]);
        let mut next =
            vec![next_state, next_luck, next_reserve, next_clock, self.graph.op(Op::Max, &[has_moved, moved])];
        for rules in &chain.trackers {
            let [usual, on_entry] = [false, true].map(|enters| {
                let by_state = (0..self.plan.states).map(|reached| {
                    let rule = rules.after(&mut self.graph, reached, enters);
                    self.now(rule)
                });
                let by_state: Vec<Node> = by_state.collect();
                self.among(next_state, &by_state)
            });
            next.push(self.graph.op(Op::Pick, &[moved, on_entry, usual]));
        }
        for valuation in valuations {
            let sum = self.carried(next.len());
            let sum = self.add_state_value(sum, valuation, span, first_pass);
            next.push(self.add_move_value(sum, valuation, [moved, target], span));
        }
        (next, moved)
    }

    /// `span` is the part of the cycle that the step covers, for flows.
    fn add_state_value(
        &mut self,
        sum: Node,
        valuation: &Valuation,
        span: Option<(Node, Node)>,
        first_pass: Node,
    ) -> Node {
        let value = self.by_state(&valuation.per_year);
        if value == Node::ZERO {
            return sum;
        }
        let g = &mut self.graph;
        let [has_moved, waited] = [HAS_MOVED, CLOCK].map(|index| g.leaf(Leaf::Carried(index)));
        let clock = counting::clock_of_row(g, &self.plan.timing, has_moved, waited);
        let value = g.substitute(value, Leaf::CyclesInState, clock);
        let (value, factor) = (self.for_person(value), self.for_person(valuation.factor));
        let g = &mut self.graph;
        let (value, parity, discount) = (g.mul(value, factor), Rows::parity(g), counting::discount(g, valuation.force));
        let share = match span {
            Some((from, to)) if valuation.counting == Counting::Exact => discounted_span(g, valuation.force, from, to),
            Some(_) => first_pass,
            None => Node::ONE,
        };
        self.rows.terms(g, valuation.counting, value, parity).into_iter().fold(sum, |sum, (value, years)| {
            let weight = g.mul(years, discount);
            let weight = if share == Node::ONE { weight } else { g.op(Op::AddWeighted, &[Node::ZERO, share, weight]) };
            g.op(Op::AddWeighted, &[sum, value, weight])
        })
    }

    fn add_move_value(
        &mut self,
        sum: Node,
        valuation: &Valuation,
        [moved, target]: [Node; 2],
        span: Option<(Node, Node)>,
    ) -> Node {
        let chain = self.chain;
        let by_origin = (0..self.plan.states).map(|from| {
            chain.exits(from).filter(|&(index, _)| valuation.on_move[index] != Node::ZERO).fold(
                Node::ZERO,
                |others, (index, exit)| {
                    let is_target = self.is(target, exit.to);
                    self.graph.select(is_target, valuation.on_move[index], others)
                },
            )
        });
        let by_origin: Vec<Node> = by_origin.collect();
        let value = self.by_state(&by_origin);
        if value == Node::ZERO {
            return sum;
        }
        let value = self.graph.mul(value, valuation.factor);
        let mut value = self.now(value);
        let g = &mut self.graph;
        if let (Some((_, moment)), Counting::Exact) = (span, valuation.counting) {
            let hazard = g.mul(valuation.force, moment);
            let discount = counting::ratio(g, hazard);
            value = g.mul(value, discount);
        }
        let (of_row, of_move) =
            (counting::discount(g, valuation.force), counting::move_discount(g, valuation.counting, valuation.force));
        let (discount, inside) = (g.mul(of_row, of_move), self.rows.inside(g, 0));
        let (value, weight) = (g.select(moved, value, Node::ZERO), g.mul(discount, inside));
        g.op(Op::AddWeighted, &[sum, value, weight])
    }
}

/// The integral of exp(−force × t) from `from` to `to`.
fn discounted_span(g: &mut Graph, force: Node, from: Node, to: Node) -> Node {
    let (length, before) = (g.sub(to, from), g.mul(force, from));
    let (within, at_start) = (g.mul(force, length), counting::ratio(g, before));
    let lost = g.one_minus_exp_of_minus(within);
    let integral = g.div(lost, force);
    let discounted = g.mul(at_start, integral);
    g.select(force, discounted, length)
}
