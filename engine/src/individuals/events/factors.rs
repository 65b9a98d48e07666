//! Takes attributes out of values. Where `cost = weight × price(time)`, everyone can share the
//! table of the price, and each person's sum is multiplied by their weight at the end.

use crate::graph::{Graph, Kind, Leaf, Node, Op, Varies};
use crate::plan::Valuation;
use crate::tape::Tabulator;
use indexmap::{IndexMap, IndexSet};
use std::collections::HashMap;

/// Each factor of a sum costs as much as a further sum.
const MOST_FACTORS: usize = 8;

/// A value as a sum of products: for each factor that is fixed for a person, what all share.
type Terms = IndexMap<Node, Node>;

/// What the sums after those that were asked for are multiplied by, and where they are added.
pub struct Factors {
    targets: Vec<usize>,
    by_person: Tabulator,
}

impl Factors {
    pub fn count(&self) -> usize {
        self.targets.len()
    }

    /// `sums` are by person, `stride` apart, and the first `asked` of each gain the others.
    pub fn apply(&self, inputs: &[f64], attributes: &[&[f64]], sums: &mut [f64], stride: usize, asked: usize) {
        if self.targets.is_empty() {
            return;
        }
        let factors = self.by_person.by_case(sums.len() / stride, inputs, |leaf, person| match leaf {
            Leaf::Attribute(index) => attributes[index][person],
            _ => f64::NAN,
        });
        for (own, factors) in sums.chunks_exact_mut(stride).zip(factors.chunks_exact(self.count())) {
            for ((part, &target), factor) in (asked..).zip(&self.targets).zip(factors) {
                own[target] += factor * own[part];
            }
        }
    }
}

/// The valuations without their attributes, then the parts that factors multiply. Nothing if an
/// attribute cannot be taken out.
pub fn separate(graph: &mut Graph, valuations: &[&Valuation]) -> Option<(Vec<Valuation>, Factors)> {
    let (mut shared, mut parts, mut targets, mut factors) = (vec![], vec![], vec![], vec![]);
    for (target, &valuation) in valuations.iter().enumerate() {
        let mut plain = valuation.clone();
        let roots: Vec<Node> = amounts(&mut plain).map(|amount| *amount).collect();
        let terms = terms_of(graph, &roots)?;
        let part = |factor: Node| {
            let mut part = valuation.clone();
            amounts(&mut part).for_each(|amount| *amount = *terms[amount].get(&factor).unwrap_or(&Node::ZERO));
            part
        };
        let own: IndexSet<Node> =
            roots.iter().flat_map(|root| terms[root].keys().copied()).filter(|&factor| factor != Node::ONE).collect();
        if own.len() > MOST_FACTORS {
            return None;
        }
        shared.push(part(Node::ONE));
        parts.extend(own.iter().map(|&factor| part(factor)));
        targets.extend(own.iter().map(|_| target));
        factors.extend(own);
    }
    shared.append(&mut parts);
    Some((shared, Factors { targets, by_person: Tabulator::new(graph, &factors, Leaf::Cycle) }))
}

fn amounts(valuation: &mut Valuation) -> impl Iterator<Item = &mut Node> {
    let Valuation { at_start, adds, per_year, on_move, .. } = valuation;
    [at_start].into_iter().chain(adds).chain(per_year).chain(on_move)
}

fn is_shared(graph: &Graph, node: Node) -> bool {
    !graph.varies(node).overlaps(Varies::PERSON)
}

fn is_fixed(graph: &Graph, node: Node) -> bool {
    (Varies::PERSON | Varies::DRAW).includes(graph.varies(node))
}

fn terms_of(graph: &mut Graph, roots: &[Node]) -> Option<HashMap<Node, Terms>> {
    let mut all: HashMap<Node, Terms> = HashMap::new();
    for node in graph.reachable(roots.iter().copied(), |node| is_shared(graph, node) || is_fixed(graph, node)) {
        let terms = if is_shared(graph, node) {
            vec![(Node::ONE, node)]
        } else if is_fixed(graph, node) {
            vec![(node, Node::ONE)]
        } else {
            expand(graph, node, &all).filter(|terms| terms.len() <= 2 * MOST_FACTORS)?
        };
        let mut gathered = Terms::new();
        for (factor, part) in terms {
            let sum = gathered.entry(factor).or_insert(Node::ZERO);
            *sum = graph.add(*sum, part);
        }
        all.insert(node, gathered);
    }
    Some(all)
}

/// The (factor, shared part) pairs of an operation, from those of its operands.
fn expand(g: &mut Graph, node: Node, all: &HashMap<Node, Terms>) -> Option<Vec<(Node, Node)>> {
    let (&Kind::Op(op), operands) = (g.kind(node), g.operands(node).to_vec()) else { return None };
    let of = |operand: Node| all[&operand].iter().map(|(&factor, &part)| (factor, part));
    let branches = |a: Node, b: Node| of(a).map(|term| (term, true)).chain(of(b).map(|term| (term, false)));
    let only_if = |g: &mut Graph, condition: Node, holds: bool, value: Node| match holds {
        true => g.select(condition, value, Node::ZERO),
        false => g.select(condition, Node::ZERO, value),
    };
    Some(match (op, &operands[..]) {
        // Tables and sums are checked as a whole.
        (Op::Finite, &[a]) => of(a).collect(),
        (Op::Add, &[a, b]) => of(a).chain(of(b)).collect(),
        (Op::Subtract, &[a, b]) => of(a).chain(of(b).map(|(factor, part)| (factor, g.neg(part)))).collect(),
        (Op::Negate, &[a]) => of(a).map(|(factor, part)| (factor, g.neg(part))).collect(),
        (Op::Multiply, &[a, b]) => {
            let pairs = of(a).flat_map(|left| of(b).map(move |right| (left, right)));
            pairs.map(|(left, right)| (g.mul(left.0, right.0), g.mul(left.1, right.1))).collect()
        }
        (Op::Divide, &[a, b]) if is_shared(g, b) => of(a).map(|(factor, part)| (factor, g.div(part, b))).collect(),
        (Op::Divide, &[a, b]) if is_fixed(g, b) => of(a).map(|(factor, part)| (g.div(factor, b), part)).collect(),
        (Op::Select, &[test, a, b]) if is_shared(g, test) => {
            branches(a, b).map(|((factor, part), holds)| (factor, only_if(g, test, holds, part))).collect()
        }
        (Op::Select, &[test, a, b]) if is_fixed(g, test) => {
            branches(a, b).map(|((factor, part), holds)| (only_if(g, test, holds, factor), part)).collect()
        }
        _ => return None,
    })
}
