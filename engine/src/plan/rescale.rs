//! Runs a model of probabilities at another cycle length than its file's.

use super::arm::{Builder, Draft};
use super::{Chain, Check, Move};
use crate::diagnostic::{Diagnostic, Place};
use crate::graph::{Graph, Kind, Leaf, Node, Varies, power};
use crate::spec::TransitionsKind;
use crate::tape::Tabulator;

pub const WRITE_AS_RATES: &str =
    "write the transitions as [rates], or each probability with `dt`, such as `rescale_prob(0.2, 1, dt)`";
/// A root is dense, and its work grows with the cube of this.
const MOST_STATES: usize = 100;

pub fn apply(builder: &mut Builder, drafts: &mut [Draft]) {
    let spec = builder.scope.spec;
    let (TransitionsKind::Probabilities, Some(exponent)) = (spec.transitions.kind, spec.timing.rescaled()) else {
        return;
    };
    let row_place =
        |state: usize| spec.transitions.rows.iter().find(|(from, _)| *from == state).map(|(_, row)| &row.place);
    for &state in drafts.iter().flat_map(|draft| &draft.transient) {
        let message = format!(
            "nobody can stay in `{}`, so it would last one cycle whatever the cycle's length",
            spec.states[state]
        );
        let help = "give it a rate of leaving under [rates], or replace it by a value `on_entry` to the next state";
        row_place(state)
            .into_iter()
            .for_each(|place| builder.scope.diagnostics.push(Diagnostic::error(&message).at(place).help(help)));
    }
    let Some((place, ..)) = builder.written.iter().find(|(.., uses_dt)| !uses_dt).cloned() else { return };
    let named = |with_dt: bool| {
        let names: indexmap::IndexSet<&str> =
            builder.written.iter().filter(|entry| entry.2 == with_dt).map(|entry| entry.1.as_str()).collect();
        names.into_iter().take(8).collect::<Vec<_>>().join("; ")
    };
    let (scaled, fixed) = (named(true), format!("fixed: {}", named(false)));
    let refusal = if !scaled.is_empty() {
        Some(
            Diagnostic::error("some probabilities depend on `dt` and others are fixed, so the cycle cannot be changed")
                .note(format!("with `dt`: {scaled}")),
        )
    } else if let Some(remembering) = &builder.remembering {
        Some(
            Diagnostic::error("fixed probabilities cannot be rescaled in a model that uses `state_time` or trackers")
                .note(format!("it does so at {}", remembering.describe())),
        )
    } else {
        (spec.states.len() > MOST_STATES)
            .then(|| Diagnostic::error(format!("fixed probabilities are rescaled for at most {MOST_STATES} states")))
    };
    if let Some(refusal) = refusal {
        builder.scope.diagnostics.push(refusal.at(&place).note(fixed).help(WRITE_AS_RATES));
    } else if builder.scope.diagnostics.errors() == 0 {
        warn_of_values_on_moves(builder, drafts);
        for (arm, draft) in drafts.iter_mut().enumerate() {
            let checks = raise(&mut builder.scope.graph, &mut draft.chain, exponent, &place, arm);
            builder.checks.extend(checks);
        }
    }
}

/// A power of the matrix keeps the shares, but not the number of moves. Only entries to a state
/// that nobody leaves are as many as before.
fn warn_of_values_on_moves(builder: &mut Builder, drafts: &[Draft]) {
    let can_be_left = |state: usize| drafts.iter().any(|draft| draft.chain.exits(state).next().is_some());
    for (_, name, tally) in builder.scope.spec.tallies() {
        let entries = tally.on_entry.iter().filter(|(state, _)| can_be_left(*state));
        if let Some((_, formula)) = entries.chain(tally.on_move.iter().flat_map(|(_, row)| &row.entries)).next() {
            let warning = Diagnostic::warning(format!(
                "fixed probabilities give another number of moves at this cycle length, which changes `{name}`"
            ));
            let help = "write the transitions as [rates], which count every move at any length";
            builder.scope.diagnostics.push(warning.at(&formula.place).help(help));
        }
    }
}

impl super::Plan {
    /// Warns of probabilities that mention `dt` but stay large however short the cycle is.
    pub fn unscaled_probabilities(&self, inputs: &[f64]) -> Vec<Diagnostic> {
        let impersonal = self
            .instants
            .iter()
            .filter(|(node, _)| !self.graph.varies(*node).overlaps(Varies::PERSON | Varies::HISTORY));
        let stays_large = |node| {
            Tabulator::new(&self.graph, &[node], Leaf::Cycle)
                .by_step(self.timing.cycles, inputs)
                .iter()
                .any(|&chance| chance > 1e-3)
        };
        let warning = Diagnostic::warning(
            "this probability uses `dt` but does not shrink with the cycle, so the model's meaning changes with the cycle's length",
        );
        impersonal
            .filter(|(node, _)| stays_large(*node))
            .map(|(_, place)| warning.clone().at(place).help(WRITE_AS_RATES))
            .collect()
    }
}

/// Replaces the chain's matrix by its power.
fn raise(graph: &mut Graph, chain: &mut Chain, exponent: f64, place: &Place, arm: usize) -> Vec<Check> {
    let n = chain.stays.len();
    let mut matrix = vec![Node::ZERO; n * n];
    chain.stays.iter().enumerate().for_each(|(state, &stay)| matrix[state * (n + 1)] = stay);
    chain.moves.iter().for_each(|step| matrix[step.from * n + step.to] = step.chance);
    let constants: Option<Vec<f64>> = matrix.iter().map(|&entry| graph.value(entry)).collect();
    // A repaired power stays a node, so that its warning can be found.
    let folded = constants
        .map(|entries| power::of_one(&entries, exponent))
        .filter(|power| power[n * n] == 0.0 && power.iter().all(|p| p.is_finite()));
    let whole = graph.node(Kind::MatrixPower(exponent.to_bits()), &matrix);
    let mut entry = |index: usize| match &folded {
        Some(power) => graph.constant(power[index]),
        None => graph.node(Kind::Entry(index), &[whole]),
    };
    let reach = crate::cohort::reachable_states(n, chain.moves.iter().map(|step| (step.from, step.to)));
    chain.moves.clear();
    let mut checks = Vec::new();
    for (from, reached) in reach.iter().enumerate().filter(|(_, reached)| reached.len() > 1) {
        chain.stays[from] = entry(from * (n + 1));
        chain.moves.extend(reached.iter().filter(|&&to| to != from).map(|&to| Move {
            from,
            to,
            chance: entry(from * n + to),
        }));
        checks.push(Check {
            node: chain.stays[from],
            place: place.clone(),
            what: "the transition matrix".into(),
            arm,
            state: Some(from),
            help: None,
        });
    }
    checks
}
