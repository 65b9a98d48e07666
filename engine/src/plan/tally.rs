//! Reads an outcome that adds up over states, moves and the tree.

use super::arm::{Builder, NOT_AT_START, NOT_PER_DRAW};
use super::scope::uses;
use super::{Arm, Chain, Valuation};
use crate::diagnostic::Diagnostic;
use crate::formula::Formula;
use crate::graph::{Node, Op};
use crate::spec::time::Counting;
use crate::spec::{Tally, TransitionsKind};
use std::collections::HashMap;

/// By (state left, state reached); no state left stands for any.
pub type MoveValues = HashMap<(Option<usize>, usize), Node>;

impl Builder<'_> {
    fn amount(&mut self, formula: &Formula, state: Option<usize>, forbidden: u16, key: &str, what: String) -> Node {
        let for_shares = if self.scope.spec.transitions.kind == TransitionsKind::Shares {
            uses::STATE_TIME | uses::PERSON
        } else {
            0
        };
        let key = if for_shares == 0 || key == "`per_cycle`" { key } else { "a value in a model with [shares]" };
        let value = self.read(formula, state, forbidden | for_shares, key);
        self.check(Op::Finite, value.node, &formula.place, what, state)
    }

    pub(super) fn tally(&mut self, name: &str, tally: &Tally, chain: &Chain) -> (Valuation, MoveValues) {
        let spec = self.scope.spec;
        let states = &spec.states;
        let mut per_year = vec![Node::ZERO; states.len()];
        let by_state = [
            (&tally.per_year, "`per_year`", 0, 1.0),
            (&tally.per_cycle, "`per_cycle`", uses::DT, spec.timing.own_cycle.value()),
        ];
        for (entries, key, forbidden, years) in by_state {
            for (state, formula) in entries {
                let amount =
                    self.amount(formula, Some(*state), forbidden, key, format!("`{name}` in `{}`", states[*state]));
                if tally.counting == Counting::Simpson
                    && self.graph().varies(amount).overlaps(crate::graph::Varies::STATE_TIME)
                {
                    let warning =
                        Diagnostic::warning("Simpson's rule assumes smooth shares, but this value uses `state_time`");
                    self.scope.diagnostics.push(
                        warning.at(&formula.place).help("count by `half-cycle`, with a shorter cycle if need be"),
                    );
                }
                let yearly = self.graph().with(Op::Divide, amount, years);
                per_year[*state] = self.graph().add(per_year[*state], yearly);
            }
        }
        let mut on_move = MoveValues::new();
        let entries = tally.on_entry.iter().map(|(to, formula)| (None, *to, formula));
        let moves = tally
            .on_move
            .iter()
            .flat_map(|(from, row)| row.entries.iter().map(|(to, formula)| (Some(*from), *to, formula)));
        for (from, to, formula) in entries.chain(moves) {
            let amount = self.amount(
                formula,
                Some(to),
                uses::STATE,
                "a value on a move",
                format!("`{name}` on entering `{}`", states[to]),
            );
            self.checks.last_mut().into_iter().for_each(|check| check.state = from);
            on_move.insert((from, to), amount);
            if let Some(&share) = chain.shares.get(to) {
                let rise = super::counting::rise(self.graph(), share, &spec.timing);
                self.check(Op::Rate, rise, &formula.place, format!("the rise in the share of `{}`", states[to]), None);
                self.advise(
                    "with [shares], `on_entry` works only on a share that never falls, such as that of the dead",
                );
            }
        }
        let mut at_start = match &tally.at_start {
            Some(formula) => self.amount(formula, None, NOT_AT_START, "`at_start`", format!("`{name}` at the start")),
            None => Node::ZERO,
        };
        let (force, factor) = self.discounting(name, tally);
        at_start = self.graph().op(Op::Provided, &[at_start, force]);
        let adds = if spec.tree.is_empty() { vec![Node::ZERO; chain.beginnings.len()] } else { self.adds(name) };
        (Valuation { at_start, adds, per_year, on_move: vec![], force, factor, counting: tally.counting }, on_move)
    }

    fn discounting(&mut self, name: &str, tally: &Tally) -> (Node, Node) {
        let force = tally.discount.as_ref().map_or(Node::ZERO, |formula| {
            let rate = self.scope.read(formula, NOT_PER_DRAW, "`discount`").node;
            let rate = self.check(Op::Discount, rate, &formula.place, format!("the discount rate of `{name}`"), None);
            self.advise("3% a year is 0.03; for any other rule write `discount_factor = \"…\"`");
            let (force, dt) = (self.graph().op(Op::Ln1p, &[rate]), self.scope.spec.timing.dt());
            self.graph().with(Op::Multiply, force, dt)
        });
        let factor = tally.discount_factor.as_ref().map_or(Node::ONE, |formula| {
            let factor = self.read(formula, Some(0), uses::STATE | uses::STATE_TIME, "`discount_factor`").node;
            if self.graph().value(factor).is_some_and(|factor| (0.0..0.5).contains(&factor)) {
                let warning =
                    Diagnostic::warning("this factor multiplies every cycle's values, but it looks like a rate");
                self.scope.diagnostics.push(warning.at(&formula.place).help("a yearly rate goes under `discount`"));
            }
            self.check(Op::Rate, factor, &formula.place, format!("the discount factor of `{name}`"), None)
        });
        (force, factor)
    }

    /// What the path to each leaf of the tree adds to an outcome.
    fn adds(&mut self, name: &str) -> Vec<Node> {
        let spec = self.scope.spec;
        let mut sums: Vec<Node> = Vec::new();
        for branch in &spec.tree {
            let own = branch.adds.iter().find(|(outcome, ..)| outcome == name);
            let own = own.map_or(Node::ZERO, |(.., add)| {
                self.amount(add, None, NOT_AT_START, "`add`", format!("`{name}` on `{}`", branch.path))
            });
            sums.push(self.graph().add(branch.parent.map_or(Node::ZERO, |parent| sums[parent]), own));
        }
        spec.leaves().into_iter().map(|leaf| sums[leaf]).collect()
    }

    pub fn warn_of_impossible_moves(&mut self, arms: &[Arm]) {
        let spec = self.scope.spec;
        if spec.transitions.kind == TransitionsKind::Shares || self.scope.diagnostics.errors() > 0 {
            return;
        }
        let moves = arms.iter().flat_map(|arm| &arm.chain.moves);
        let possible: std::collections::HashSet<_> =
            moves.flat_map(|step| [(Some(step.from), step.to), (None, step.to)]).collect();
        for (_, name, tally) in spec.tallies() {
            let entries = tally.on_entry.iter().map(|entry| (None, entry));
            let moves =
                tally.on_move.iter().flat_map(|(from, row)| row.entries.iter().map(|entry| (Some(*from), entry)));
            for (_, (_, formula)) in entries.chain(moves).filter(|&(from, (to, _))| !possible.contains(&(from, *to))) {
                let warning = Diagnostic::warning(format!("this move cannot happen, so it adds nothing to `{name}`"));
                self.scope.diagnostics.push(
                    warning
                        .at(&formula.place)
                        .help("add the transition; the start is no entry, so use `at_start` for that"),
                );
            }
        }
    }
}
