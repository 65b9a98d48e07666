//! A model as one graph: for each strategy and subgroup, the nodes that a simulator needs.

mod arm;
mod clock;
pub mod counting;
mod curves;
mod doubts;
pub mod explain;
mod functions;
mod rescale;
pub mod scope;
mod tally;
mod totals;
mod watch;

pub use totals::{Totals, TotalsRunner};

use crate::diagnostic::{Diagnostic, Diagnostics, Place};
use crate::graph::{Graph, Leaf, Node};
use crate::spec::time::{Counting, Timing};
use crate::spec::{Spec, TransitionsKind};
use indexmap::IndexSet;
use scope::{Scope, uses};
use std::collections::HashMap;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Dynamics {
    /// Moves are probabilities: at most one in a cycle.
    Steps,
    /// Moves are rates times the cycle's length: any number in a cycle.
    Flows,
    /// Each state's share is given.
    Shares,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Move {
    pub from: usize,
    pub to: usize,
    pub chance: Node,
}

/// One way to begin: an entry of `[start]`, or a leaf of the tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Beginning {
    pub share: Node,
    pub state: Option<usize>,
}

/// How people move. Arms that differ only in values have equal chains, and share the work.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Chain {
    pub beginnings: Vec<Beginning>,
    /// In order of the state left, then of the state reached.
    pub moves: Vec<Move>,
    /// By state: the probability of staying, for steps.
    pub stays: Vec<Node>,
    /// By state, for partitioned survival.
    pub shares: Vec<Node>,
    pub trackers: Vec<TrackerRules>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct TrackerRules {
    pub start: Node,
    pub each_cycle: Node,
    pub on_entry: Vec<(usize, Node)>,
}

impl TrackerRules {
    /// The next value. With the state written in, tests of `state` fold away.
    pub fn after(&self, graph: &mut Graph, reached: usize, enters: bool) -> Node {
        let on_entry = self.on_entry.iter().find(|&&(entered, _)| enters && entered == reached);
        let code = graph.constant(reached as f64);
        graph.substitute(on_entry.map_or(self.each_cycle, |&(_, rule)| rule), Leaf::State, code)
    }
}

/// What one outcome adds up.
#[derive(Clone, Debug)]
pub struct Valuation {
    pub at_start: Node,
    /// By beginning.
    pub adds: Vec<Node>,
    /// By state.
    pub per_year: Vec<Node>,
    /// By move; for partitioned survival, by the state whose share rises.
    pub on_move: Vec<Node>,
    /// The continuous discount rate, per cycle.
    pub force: Node,
    pub factor: Node,
    pub counting: Counting,
}

/// One strategy in one subgroup.
#[derive(Debug)]
pub struct Arm {
    pub weight: Node,
    pub chain: Chain,
    /// For each outcome that is no total.
    pub tallies: Vec<Valuation>,
    /// For each watch: a sum that is above 0 if its warning is due.
    watches: Vec<Valuation>,
    /// Every outcome, from the tallies' results.
    outcomes: Vec<Node>,
}

/// Which sums a simulation gives.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Purpose {
    /// The tallies, their undiscounted twins, and the watches.
    BaseCase,
    /// The tallies and the watches.
    Draws,
}

/// A value that must be valid, for finding the cause once a result is not.
#[derive(Debug)]
struct Check {
    node: Node,
    place: Place,
    what: String,
    arm: usize,
    /// The state that a person must be in for it to count.
    state: Option<usize>,
    help: Option<&'static str>,
}

#[derive(Debug)]
pub struct Plan {
    pub graph: Graph,
    pub timing: Timing,
    pub dynamics: Dynamics,
    pub states: usize,
    pub strategies: usize,
    /// By strategy, then by subgroup.
    pub arms: Vec<Arm>,
    /// The attribute or tracker that rules out a cohort.
    pub personal_name: Option<(String, Place)>,
    /// Each warning that a simulation may find due, and whether draws can differ in that.
    watches: Vec<(Diagnostic, bool)>,
    checks: Vec<Check>,
    instants: Vec<(Node, Place)>,
    origins: HashMap<Node, (Place, String)>,
    texts: IndexSet<String>,
}

impl Plan {
    /// `inputs` are the names whose values differ between lanes. Faults go to `diagnostics`.
    pub fn new(spec: &Spec, inputs: &IndexSet<String>, diagnostics: &mut Diagnostics) -> Self {
        let mut builder = arm::Builder::new(Scope::new(spec, inputs, diagnostics));
        let mut drafts = builder.drafts();
        let remembers = builder.used & (uses::STATE_TIME | uses::TRACKER);
        let dynamics = match spec.transitions.kind {
            TransitionsKind::Shares => Dynamics::Shares,
            TransitionsKind::Probabilities => Dynamics::Steps,
            TransitionsKind::Rates if spec.timing.one_jump => Dynamics::Steps,
            TransitionsKind::None if remembers & uses::TRACKER != 0 => Dynamics::Steps,
            TransitionsKind::Rates | TransitionsKind::None => Dynamics::Flows,
        };
        builder.check_memory(dynamics);
        rescale::apply(&mut builder, &mut drafts);
        let mut arms: Vec<Arm> = drafts.into_iter().map(|draft| draft.finish(&mut builder.scope.graph, spec)).collect();
        builder.warn_of_impossible_moves(&arms);
        let arm::Builder { scope, checks, instants, .. } = builder;
        let Scope { mut graph, origins, texts, personal_name, .. } = scope;
        let watches = watch::add(&mut graph, &mut arms);
        let (states, strategies, timing) = (spec.states.len(), spec.strategies.len(), spec.timing.clone());
        Self {
            graph,
            timing,
            dynamics,
            states,
            strategies,
            arms,
            personal_name,
            watches,
            checks,
            instants,
            origins,
            texts,
        }
    }

    /// Arms in each strategy.
    pub fn subgroups(&self) -> usize {
        self.arms.len() / self.strategies
    }

    pub fn tallies(&self) -> usize {
        self.arms[0].tallies.len()
    }

    pub fn outcomes(&self) -> usize {
        self.arms[0].outcomes.len()
    }

    /// The warnings that the last sums of each arm stand for.
    pub fn watched(&self, purpose: Purpose) -> impl Iterator<Item = (usize, &Diagnostic)> {
        let all = self.watches.iter().enumerate();
        all.filter(move |(_, (_, by_draw))| *by_draw || purpose == Purpose::BaseCase)
            .map(|(index, (warning, _))| (index, warning))
    }

    /// The sums of one arm.
    pub fn valuations(&self, arm: usize, purpose: Purpose) -> Vec<Valuation> {
        let arm = &self.arms[arm];
        let twins = arm.tallies.iter().filter(|_| purpose == Purpose::BaseCase);
        let twins = twins.map(|tally| Valuation { force: Node::ZERO, factor: Node::ONE, ..tally.clone() });
        let watches = self.watched(purpose).map(|(index, _)| arm.watches[index].clone());
        arm.tallies.iter().cloned().chain(twins).chain(watches).collect()
    }

    /// Sums for each arm.
    pub fn width(&self, purpose: Purpose) -> usize {
        self.tallies() * if purpose == Purpose::BaseCase { 2 } else { 1 } + self.watched(purpose).count()
    }

    /// Each distinct chain, with the arms that have it.
    pub fn chains(&self) -> Vec<(&Chain, Vec<usize>)> {
        let mut chains: indexmap::IndexMap<&Chain, Vec<usize>> = indexmap::IndexMap::new();
        for (index, arm) in self.arms.iter().enumerate() {
            chains.entry(&arm.chain).or_default().push(index);
        }
        chains.into_iter().collect()
    }

    /// A node's value in one draw, in the first cycle, for those who have just entered their state.
    pub fn first_value(&self, node: Node, inputs: &[f64]) -> f64 {
        self.graph.evaluate(node, |leaf| match leaf {
            Leaf::Input(index) => inputs[index],
            Leaf::Cycle | Leaf::CyclesInState => 0.0,
            _ => f64::NAN,
        })[&node]
    }
}

impl Chain {
    /// The moves out of a state, each with its position among all moves.
    pub fn exits(&self, state: usize) -> impl Iterator<Item = (usize, Move)> + Clone {
        let first = self.moves.partition_point(|step| step.from < state);
        (first..).zip(self.moves[first..].iter().copied().take_while(move |step| step.from == state))
    }
}
