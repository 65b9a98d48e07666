//! Reads each strategy and subgroup into nodes, and records what must be valid.

use super::scope::{Scope, Value, uses};
use super::tally::MoveValues;
use super::{Arm, Beginning, Chain, Check, Dynamics, Move, TrackerRules, Valuation, doubts};
use crate::diagnostic::{Diagnostic, Place};
use crate::formula::Formula;
use crate::graph::{Graph, Leaf, Node, Op};
use crate::spec::time::Counting;
use crate::spec::{Outcome, Row, Spec, TransitionsKind};

pub const NOT_AT_START: u16 = uses::STATE | uses::STATE_TIME | uses::OUTCOME;
pub const NOT_PER_DRAW: u16 = uses::CLOCKS | uses::PERSON | uses::STATE | uses::OUTCOME;
const GIVE_REST: &str = "correct the entries, or write \"rest\" for one of them";

pub struct Builder<'a> {
    pub scope: Scope<'a>,
    pub checks: Vec<Check>,
    /// What transitions and outcomes use, in any arm.
    pub used: u16,
    /// The first formula that depends on `state_time` or a tracker.
    pub remembering: Option<Place>,
    /// The transitions as written: each one's place, what it is, and whether it uses `dt`.
    pub written: Vec<(Place, String, bool)>,
    /// At another cycle length: each probability of leaving that uses `dt`, if a cycle were an instant.
    pub instants: Vec<(Node, Place)>,
    arm: usize,
}

/// An arm whose moves may still change with the cycle's length.
pub struct Draft {
    pub chain: Chain,
    /// States that everyone leaves after one cycle.
    pub transient: Vec<usize>,
    weight: Node,
    tallies: Vec<(Valuation, MoveValues)>,
    outcomes: Vec<Node>,
}

/// One of several shares that sum to 1.
struct Part<'f> {
    formula: &'f Formula,
    what: String,
}

impl<'a> Builder<'a> {
    pub fn new(scope: Scope<'a>) -> Self {
        Self {
            scope,
            checks: Vec::new(),
            used: 0,
            remembering: None,
            written: Vec::new(),
            instants: Vec::new(),
            arm: 0,
        }
    }

    pub fn drafts(&mut self) -> Vec<Draft> {
        let spec = self.scope.spec;
        let tallies = spec.tallies().count();
        let mut drafts = Vec::new();
        for strategy in 0..spec.strategies.len() {
            self.arm = drafts.len();
            self.scope.enter(strategy, None, 0);
            for (subgroup, weight) in self.weights().into_iter().enumerate() {
                self.arm = drafts.len();
                self.scope.enter(strategy, (!spec.subgroups.is_empty()).then_some(subgroup), self.arm * tallies);
                drafts.push(self.draft(weight));
                self.read_unused_names();
            }
        }
        drafts
    }

    /// Their faults are still faults, but they make no model need individuals.
    fn read_unused_names(&mut self) {
        let (spec, personal_name) = (self.scope.spec, self.scope.personal_name.take());
        for (name, formula) in &spec.defined {
            self.scope.name(name, &|| formula.place.clone());
        }
        for (name, parameter) in &spec.parameters {
            self.scope.name(name, &|| parameter.place.clone());
        }
        self.scope.personal_name = personal_name;
    }

    pub(super) fn graph(&mut self) -> &mut Graph {
        &mut self.scope.graph
    }

    pub(super) fn check(&mut self, op: Op, node: Node, place: &Place, what: String, state: Option<usize>) -> Node {
        let node = self.graph().op(op, &[node]);
        self.checks.push(Check { node, place: place.clone(), what, arm: self.arm, state, help: None });
        node
    }

    pub(super) fn advise(&mut self, help: &'static str) {
        self.checks.last_mut().into_iter().for_each(|check| check.help = Some(help));
    }

    /// A formula for those in `state`, or for time 0 if there is no state.
    pub(super) fn read(&mut self, formula: &Formula, state: Option<usize>, forbidden: u16, what: &str) -> Value {
        let mut value = self.scope.read(formula, forbidden | uses::OUTCOME, what);
        if state.is_none() && value.uses & uses::TRACKER != 0 {
            value = self.with_trackers_at_their_start(value);
        }
        self.used |= value.uses;
        if value.uses & (uses::STATE_TIME | uses::TRACKER) != 0 {
            self.remembering.get_or_insert_with(|| formula.place.clone());
        }
        let spec = self.scope.spec;
        if let Some(warning) = doubts::of_another_cycle(spec, value.uses) {
            self.scope.diagnostics.push(warning.at(&formula.place));
        }
        let graph = self.graph();
        value.node = match state {
            Some(state) => {
                let code = graph.constant(state as f64);
                graph.substitute(value.node, Leaf::State, code)
            }
            None => graph.substitute(value.node, Leaf::Cycle, Node::ZERO),
        };
        if spec.transitions.kind == TransitionsKind::None {
            let since_start = super::counting::starters_clock(graph, &spec.timing);
            value.node = graph.substitute(value.node, Leaf::CyclesInState, since_start);
        }
        value
    }

    fn with_trackers_at_their_start(&mut self, mut value: Value) -> Value {
        for (index, tracker) in self.scope.spec.population.trackers.values().enumerate() {
            let start = tracker.start.as_ref().map_or(Value::number(Node::ZERO, 0), |formula| {
                self.scope.read(formula, NOT_AT_START | uses::TRACKER, "this rule of a tracker")
            });
            value.node = self.graph().substitute(value.node, Leaf::Tracker(index), start.node);
            value.uses |= start.uses;
        }
        Value { uses: value.uses & !uses::TRACKER, ..value }
    }

    /// Shares that sum to 1, with one `rest` at most. With `implied`, that one is the rest if
    /// no other is, and comes last. Also gives a node that is valid if the whole is.
    fn parts(
        &mut self,
        parts: &[Part],
        (place, whole): (&Place, &str),
        state: Option<usize>,
        implied: Option<String>,
        mut read: impl FnMut(&mut Self, &Part) -> Node,
    ) -> (Vec<Node>, Node) {
        let mut rest = None;
        let mut nodes = Vec::new();
        for (index, part) in parts.iter().enumerate() {
            nodes.push(if !part.formula.is_rest() {
                let node = read(self, part);
                self.check(Op::Probability, node, &part.formula.place, part.what.clone(), state)
            } else if rest.is_some() {
                let error = Diagnostic::error("only one entry can be \"rest\"").at(&part.formula.place);
                self.scope.fail(error.help("give this one a value")).node
            } else {
                rest = Some((index, part.formula.place.clone(), part.what.clone()));
                Node::ZERO
            });
        }
        let sum = self.graph().sum(nodes.iter().copied());
        if let (None, Some(what)) = (&rest, implied) {
            rest = Some((nodes.len(), place.clone(), what));
            nodes.push(Node::ZERO);
        }
        let valid = if let Some((index, place, what)) = rest {
            let left = self.graph().sub(Node::ONE, sum);
            nodes[index] = self.check(Op::Probability, left, &place, format!("{what}, which is the rest,"), state);
            self.advise(match self.scope.spec.transitions.kind {
                TransitionsKind::Shares => "the other shares sum to more than 1; where survival curves cross, bound one by the other with `min`",
                _ => "the other entries sum to more than 1; make them smaller, or write competing risks as [rates]",
            });
            nodes[index]
        } else {
            let valid = self.check(Op::Whole, sum, place, whole.to_owned(), state);
            self.advise(GIVE_REST);
            valid
        };
        (nodes, valid)
    }

    /// [`Self::parts`] that are read once, each valid only if all are.
    fn fixed_parts(&mut self, parts: &[Part], whole: (&Place, &str), forbidden: u16) -> Vec<Node> {
        let (nodes, valid) =
            self.parts(parts, whole, None, None, |own, part| own.read(part.formula, None, forbidden, &part.what).node);
        nodes.into_iter().map(|node| self.graph().op(Op::Provided, &[node, valid])).collect()
    }

    fn weights(&mut self) -> Vec<Node> {
        let subgroups = self.scope.spec.subgroups.iter();
        let parts: Vec<Part> = subgroups
            .filter_map(|group| {
                Some(Part { formula: group.weight.as_ref()?, what: format!("the weight of `{}`", group.name) })
            })
            .collect();
        match parts.first() {
            Some(first) => self.fixed_parts(&parts, (&first.formula.place, "the subgroups' weights"), NOT_PER_DRAW),
            None => vec![Node::ONE],
        }
    }

    fn draft(&mut self, weight: Node) -> Draft {
        let spec = self.scope.spec;
        let beginnings = self.beginnings();
        let chain = Chain { beginnings, stays: vec![Node::ONE; spec.states.len()], ..Chain::default() };
        let mut draft = Draft { chain, transient: vec![], weight, tallies: vec![], outcomes: vec![] };
        for (from, row) in &spec.transitions.rows {
            match spec.transitions.kind {
                TransitionsKind::Shares => draft.chain.shares = self.shares(row),
                TransitionsKind::Rates => self.rates(*from, row, &mut draft.chain),
                _ => self.probabilities(*from, row, &mut draft),
            }
        }
        draft.chain.moves.retain(|step| step.chance != Node::ZERO);
        draft.chain.moves.sort_by_key(|step| (step.from, step.to));
        draft.tallies = spec.tallies().map(|(_, name, tally)| self.tally(name, tally, &draft.chain)).collect();
        for (name, outcome) in &spec.outcomes {
            let (value, place) = match outcome {
                Outcome::Tally(tally) => (self.scope.name(name, &|| tally.place.clone()), &tally.place),
                Outcome::Total(total) => {
                    (self.scope.read(total, NOT_PER_DRAW & !uses::OUTCOME, "a total"), &total.place)
                }
            };
            draft.outcomes.push(self.check(Op::Finite, value.node, place, format!("the outcome `{name}`"), None));
        }
        let personal_name = self.scope.personal_name.take();
        draft.chain.trackers = self.trackers();
        self.scope.personal_name = personal_name;
        if self.used & uses::TRACKER == 0 {
            draft.chain.trackers.clear();
        }
        draft
    }

    fn beginnings(&mut self) -> Vec<Beginning> {
        let spec = self.scope.spec;
        if let Some(row) = &spec.start {
            let part = |(state, formula): &'a (usize, Formula)| Part {
                formula,
                what: format!("the share that starts in `{}`", spec.states[*state]),
            };
            let shares = self.fixed_parts(
                &row.entries.iter().map(part).collect::<Vec<_>>(),
                (&row.place, "the shares of [start]"),
                NOT_AT_START,
            );
            let mut beginnings: Vec<_> = shares
                .into_iter()
                .zip(&row.entries)
                .map(|(share, (state, _))| Beginning { share, state: Some(*state) })
                .collect();
            if beginnings.is_empty() {
                // An empty section has failed its check; this carries the fault to the results.
                beginnings.push(Beginning { share: self.graph().op(Op::Whole, &[Node::ZERO]), state: Some(0) });
            }
            return beginnings;
        } else if spec.tree.is_empty() {
            return vec![Beginning { share: Node::ONE, state: (!spec.states.is_empty()).then_some(0) }];
        }
        let mut families: indexmap::IndexMap<Option<usize>, Vec<usize>> = indexmap::IndexMap::new();
        spec.tree.iter().enumerate().for_each(|(index, branch)| families.entry(branch.parent).or_default().push(index));
        let mut reached = vec![Node::ZERO; spec.tree.len()];
        for (&parent, siblings) in &families {
            let part = |&index: &usize| Part {
                formula: &spec.tree[index].probability,
                what: format!("the probability of `{}`", spec.tree[index].path),
            };
            let whole = parent.map_or("the tree's first branches".to_owned(), |parent| {
                format!("the branches of `{}`", spec.tree[parent].path)
            });
            let parts: Vec<Part> = siblings.iter().map(part).collect();
            for (&index, share) in
                siblings.iter().zip(self.fixed_parts(&parts, (&spec.tree[siblings[0]].place, &whole), NOT_AT_START))
            {
                reached[index] = self.graph().mul(parent.map_or(Node::ONE, |parent| reached[parent]), share);
            }
        }
        spec.leaves().into_iter().map(|leaf| Beginning { share: reached[leaf], state: spec.tree[leaf].to }).collect()
    }

    fn shares(&mut self, row: &'a Row) -> Vec<Node> {
        let states = &self.scope.spec.states;
        let parts: Vec<Part> = row
            .entries
            .iter()
            .map(|(state, formula)| Part { formula, what: format!("the share of `{}`", states[*state]) })
            .collect();
        let forbidden = uses::STATE | uses::STATE_TIME | uses::PERSON;
        let first = self.checks.len();
        let (nodes, valid) = self.parts(&parts, (&row.place, "the shares"), None, None, |own, part| {
            own.read(part.formula, Some(0), forbidden, "a share").node
        });
        for check in &mut self.checks[first..] {
            check.help.get_or_insert("where survival curves cross, bound one by the other with `min`");
        }
        let mut shares = vec![Node::ZERO; states.len()];
        for (node, (state, _)) in nodes.into_iter().zip(&row.entries) {
            shares[*state] = node;
        }
        shares[0] = self.graph().op(Op::Provided, &[shares[0], valid]);
        shares
    }

    fn transition(&mut self, from: usize, part: &Part) -> Node {
        let value = self.read(part.formula, Some(from), 0, "a transition");
        if let Some(warning) = doubts::of_transition(self.scope.spec, value.uses) {
            self.scope.diagnostics.push(warning.at(&part.formula.place));
        }
        if value.node != Node::ZERO && value.uses & uses::FAULT == 0 {
            self.written.push((part.formula.place.clone(), part.what.clone(), value.uses & uses::DT != 0));
        }
        value.node
    }

    fn rates(&mut self, from: usize, row: &Row, chain: &mut Chain) {
        let spec = self.scope.spec;
        let mut exits = Vec::new();
        for (to, formula) in &row.entries {
            let part =
                Part { formula, what: format!("the rate from `{}` to `{}`", spec.states[from], spec.states[*to]) };
            let rate = self.transition(from, &part);
            let rate = self.check(Op::Rate, rate, &formula.place, part.what, Some(from));
            exits.push(Move { from, to: *to, chance: self.graph().with(Op::Multiply, rate, spec.timing.dt()) });
        }
        if spec.timing.one_jump {
            let graph = self.graph();
            let total = graph.sum(exits.iter().map(|exit| exit.chance));
            let (leaving, negated) = (graph.one_minus_exp_of_minus(total), graph.neg(total));
            let per_hazard = graph.div(leaving, total);
            let per_hazard = graph.select(total, per_hazard, Node::ONE);
            exits.retain(|exit| exit.chance != Node::ZERO);
            exits.iter_mut().for_each(|exit| exit.chance = graph.mul(exit.chance, per_hazard));
            chain.stays[from] = graph.op(Op::Exp, &[negated]);
        }
        chain.moves.extend(exits);
    }

    fn probabilities(&mut self, from: usize, row: &'a Row, draft: &mut Draft) {
        let states = &self.scope.spec.states;
        let describe = |to: usize| match to == from {
            true => format!("the probability of staying in `{}`", states[from]),
            false => format!("the probability from `{}` to `{}`", states[from], states[to]),
        };
        let parts: Vec<Part> = row.entries.iter().map(|(to, formula)| Part { formula, what: describe(*to) }).collect();
        let implied = row.entries.iter().all(|(to, _)| *to != from).then(|| describe(from));
        let (whole, written) = (format!("the probabilities from `{}`", states[from]), self.written.len());
        let (nodes, valid) =
            self.parts(&parts, (&row.place, &whole), Some(from), implied, |own, part| own.transition(from, part));
        for (_, formula) in row.entries.iter().filter(|(to, _)| *to != from) {
            let uses_dt = self.written[written..]
                .iter()
                .any(|(place, _, uses_dt)| *uses_dt && place.range == formula.place.range);
            if uses_dt && self.scope.spec.timing.rescaled().is_some() {
                let (node, code) = (self.scope.in_an_instant(formula), self.graph().constant(from as f64));
                let node = self.graph().substitute(node, Leaf::State, code);
                let node = self.graph().substitute(node, Leaf::CyclesInState, Node::ZERO);
                self.instants.push((node, formula.place.clone()));
            }
        }
        let mut stay = Node::ZERO;
        for (chance, to) in nodes.into_iter().zip(row.entries.iter().map(|(to, _)| *to).chain([from])) {
            if to == from { stay = chance } else { draft.chain.moves.push(Move { from, to, chance }) }
        }
        match stay {
            Node::ZERO => draft.transient.push(from),
            // Staying for ever means the same at any cycle length.
            Node::ONE => self.written.truncate(written),
            _ => {}
        }
        draft.chain.stays[from] = if stay == valid { stay } else { self.graph().op(Op::Provided, &[stay, valid]) };
    }

    fn trackers(&mut self) -> Vec<TrackerRules> {
        let spec = self.scope.spec;
        let mut all = Vec::new();
        for (index, (name, tracker)) in spec.population.trackers.iter().enumerate() {
            let mut rule = |formula: &Formula, forbidden: u16| {
                let value = self.scope.read(formula, forbidden | uses::OUTCOME, "this rule of a tracker");
                Value {
                    node: self.check(Op::Finite, value.node, &formula.place, format!("the tracker `{name}`"), None),
                    ..value
                }
            };
            let start =
                tracker.start.as_ref().map_or(Node::ZERO, |formula| rule(formula, NOT_AT_START | uses::TRACKER).node);
            let on_entry = tracker.on_entry.iter().map(|(state, formula)| (*state, rule(formula, 0).node)).collect();
            let each_cycle = tracker.each_cycle.as_ref().map(|formula| (rule(formula, 0), formula));
            if let (Some((value, formula)), Some(_)) = (each_cycle, spec.timing.rescaled())
                && value.uses & uses::DT == 0
            {
                let warning = Diagnostic::warning(format!(
                    "the tracker `{name}` changes each cycle without `dt`, so its meaning may change with the cycle's length"
                ));
                self.scope.diagnostics.push(warning.at(&formula.place).help("to count years, add `dt` in each cycle"));
            }
            let each_cycle =
                each_cycle.map_or_else(|| self.graph().leaf(Leaf::Tracker(index)), |(value, _)| value.node);
            all.push(TrackerRules {
                start: self.graph().substitute(start, Leaf::Cycle, Node::ZERO),
                each_cycle,
                on_entry,
            });
        }
        all
    }

    /// Many jumps in a cycle leave no moment at which a clock or a tracker could be reset.
    pub fn check_memory(&mut self, dynamics: Dynamics) {
        let spec = self.scope.spec;
        let Some(place) = &self.remembering else { return };
        let error = match (spec.transitions.kind, dynamics) {
            (TransitionsKind::Rates, Dynamics::Flows) => Diagnostic::error("a rates model that depends on `state_time` or a tracker must allow only one jump in a cycle")
                .note("those are updated once in a cycle, so a second jump would see their old values; one jump changes results, so it is never assumed")
                .help("add `jumps = \"one\"` under [time], and keep the cycle short"),
            (_, Dynamics::Steps) if spec.transitions.kind == TransitionsKind::None && spec.tallies().any(|(.., tally)| tally.counting == Counting::Exact) => {
                Diagnostic::error("`exact` counting cannot be used with trackers").help("count by `half-cycle`")
            }
            _ => return,
        };
        self.scope.diagnostics.push(error.at(place));
    }
}

impl Draft {
    pub fn finish(self, graph: &mut Graph, spec: &Spec) -> Arm {
        let targets: Vec<(Option<usize>, usize)> = match spec.transitions.kind {
            TransitionsKind::Shares => (0..spec.states.len()).map(|state| (None, state)).collect(),
            _ => self.chain.moves.iter().map(|step| (Some(step.from), step.to)).collect(),
        };
        let tallies = self.tallies.into_iter().map(|(valuation, values)| {
            let on_move = targets.iter().map(|&(from, to)| {
                let own = from.and_then(|_| values.get(&(from, to)));
                graph.sum(values.get(&(None, to)).into_iter().chain(own).copied())
            });
            Valuation { on_move: on_move.collect(), ..valuation }
        });
        let tallies = tallies.collect();
        Arm { weight: self.weight, chain: self.chain, tallies, watches: vec![], outcomes: self.outcomes }
    }
}
