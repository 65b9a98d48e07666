//! Warnings that only a simulation can find due: each becomes a sum that is above 0 if it is.

use super::{Arm, Valuation};
use crate::diagnostic::Diagnostic;
use crate::graph::{Beyond, Graph, Kind, Leaf, Node, Op, Varies};
use crate::spec::time::Counting;
use std::collections::HashMap;

#[derive(Clone, Copy, PartialEq)]
enum Event {
    PastTable(usize),
    RepairedRoot,
}

/// Adds the watches to each arm. Gives each one's warning, and whether draws can differ in it.
pub fn add(graph: &mut Graph, arms: &mut [Arm]) -> Vec<(Diagnostic, bool)> {
    let held = (0..graph.tables.len()).filter(|&table| graph.tables[table].beyond == Beyond::HoldWithWarning);
    let events: Vec<Event> = held.map(Event::PastTable).chain([Event::RepairedRoot]).collect();
    let mut watches = Vec::new();
    for event in events {
        let mut flags = Flags { event, known: HashMap::new() };
        let valuations: Vec<Valuation> = arms.iter().map(|arm| flags.valuation(graph, arm)).collect();
        let nodes: Vec<Node> =
            valuations.iter().flat_map(|watch| watch.per_year.iter().chain([&watch.at_start])).copied().collect();
        let by_draw = graph.varies_any(nodes.iter().copied()).overlaps(Varies::DRAW | Varies::PERSON | Varies::HISTORY);
        let warning = match event {
            _ if nodes.iter().all(|&node| node == Node::ZERO) => continue,
            Event::PastTable(table) => graph.tables[table].held_warning(),
            Event::RepairedRoot if by_draw => Diagnostic::warning(
                "the root of the transition matrix can have small negative entries, which were set to 0",
            )
            .note("no entry was cut by more than 0.01 in a cycle, and its row was rescaled")
            .help(super::rescale::WRITE_AS_RATES),
            Event::RepairedRoot => continue,
        };
        arms.iter_mut().zip(valuations).for_each(|(arm, valuation)| arm.watches.push(valuation));
        watches.push((warning, by_draw));
    }
    watches
}

struct Flags {
    event: Event,
    /// For each node: a node that is above 0 where the event happens beneath it.
    known: HashMap<Node, Node>,
}

impl Flags {
    fn valuation(&mut self, graph: &mut Graph, arm: &Arm) -> Valuation {
        let chain = &arm.chain;
        let per_year = (0..chain.stays.len()).map(|state| {
            let mut nodes: Vec<Node> = chain.shares.clone();
            nodes.extend(chain.exits(state).map(|(_, exit)| exit.chance));
            for tally in &arm.tallies {
                nodes.extend([tally.per_year[state], tally.factor]);
                nodes.extend(chain.exits(state).map(|(index, _)| tally.on_move[index]));
                nodes.extend(tally.on_move.iter().filter(|_| !chain.shares.is_empty()));
            }
            nodes.extend(
                chain
                    .trackers
                    .iter()
                    .flat_map(|rules| rules.on_entry.iter().map(|(_, rule)| *rule).chain([rules.each_cycle])),
            );
            let (flag, code) = (self.of_any(graph, nodes), graph.constant(state as f64));
            graph.substitute(flag, Leaf::State, code)
        });
        let per_year = per_year.collect();
        let once = arm.tallies.iter().flat_map(|tally| tally.adds.iter().copied().chain([tally.at_start]));
        let once = once
            .chain(chain.beginnings.iter().map(|beginning| beginning.share))
            .chain(chain.trackers.iter().map(|rules| rules.start));
        Valuation {
            at_start: self.of_any(graph, once.chain([arm.weight]).collect()),
            adds: vec![Node::ZERO; chain.beginnings.len()],
            per_year,
            on_move: vec![Node::ZERO; chain.moves.len().max(chain.shares.len())],
            force: Node::ZERO,
            factor: Node::ONE,
            counting: Counting::Start,
        }
    }

    fn of_any(&mut self, graph: &mut Graph, roots: Vec<Node>) -> Node {
        for node in graph.reachable(roots.iter().copied(), |node| self.known.contains_key(&node)) {
            if self.known.contains_key(&node) {
                continue;
            }
            let operands = graph.operands(node).to_vec();
            let mut flags: Vec<Node> = operands.iter().map(|operand| self.known[operand]).collect();
            match (graph.kind(node).clone(), self.event) {
                (Kind::Op(Op::Select), _) if flags[1] != flags[2] => {
                    let taken = graph.select(operands[0], flags[1], flags[2]);
                    flags = vec![flags[0], taken];
                }
                (Kind::Lookup { table, .. }, Event::PastTable(watched)) if table == watched => {
                    flags.push(graph.node(Kind::Lookup { table, ask_if_beyond: true }, &operands));
                }
                (Kind::MatrixPower(_), Event::RepairedRoot) => {
                    flags.push(graph.node(Kind::Entry(operands.len()), &[node]))
                }
                _ => {}
            }
            self.known.insert(node, any(graph, flags));
        }
        any(graph, roots.iter().map(|root| self.known[root]).collect())
    }
}

fn any(graph: &mut Graph, mut flags: Vec<Node>) -> Node {
    flags.sort_unstable();
    flags.dedup();
    graph.sum(flags)
}
