//! One graph of operations for a whole model.
//!
//! Equal expressions are one node, so strategies share whatever they have in common, and each node
//! knows what it varies with, so it can be computed as seldom as it changes.

mod lookup;
mod op;
pub mod power;

pub use lookup::{Beyond, Lookup};
pub use op::{MOST_OPERANDS, Op};

use indexmap::IndexSet;
use std::collections::{HashMap, HashSet};
use std::ops::BitOr;
use std::sync::Arc;

/// A node's operands always have lower numbers than it has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Node(u32);

/// What a value varies with.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Varies(u8);

impl Varies {
    pub const NEVER: Self = Self(0);
    pub const DRAW: Self = Self(1);
    pub const CYCLE: Self = Self(2);
    pub const STATE_TIME: Self = Self(4);
    /// Fixed for one person.
    pub const PERSON: Self = Self(8);
    /// Changes along one person's path.
    pub const HISTORY: Self = Self(16);
    /// Known only when a simulation has ended.
    pub const RESULT: Self = Self(32);

    pub fn includes(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }
}

impl BitOr for Varies {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// A value that comes from outside the graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Leaf {
    /// A parameter that differs between lanes.
    Input(usize),
    Cycle,
    /// Whole cycles since entering the state.
    CyclesInState,
    /// The state's name, as the code of its text.
    State,
    /// What a simulator carries from one step of a person's path to the next.
    Carried(usize),
    Attribute(usize),
    Tracker(usize),
    /// A sum that a simulator supplies.
    Result(usize),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    /// The bits of the number.
    Constant(u64),
    Leaf(Leaf),
    Op(Op),
    /// A table's value at the operands, or whether they lie past its last row.
    Lookup {
        table: usize,
        ask_if_beyond: bool,
    },
    /// The operands, a square matrix by rows, to a power (as bits). Read through `Entry`.
    MatrixPower(u64),
    Entry(usize),
}

#[derive(Clone, Debug)]
pub struct Graph {
    nodes: IndexSet<(Kind, Vec<Node>)>,
    varies: Vec<Varies>,
    pub tables: Vec<Arc<Lookup>>,
}

impl Node {
    pub const ZERO: Self = Self(0);
    pub const ONE: Self = Self(1);
}

impl Graph {
    pub fn new(tables: Vec<Arc<Lookup>>) -> Self {
        let mut graph = Self { nodes: IndexSet::new(), varies: Vec::new(), tables };
        graph.constant(0.0);
        graph.constant(1.0);
        graph
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    pub fn kind(&self, node: Node) -> &Kind {
        &self.nodes[node.0 as usize].0
    }

    pub fn operands(&self, node: Node) -> &[Node] {
        &self.nodes[node.0 as usize].1
    }

    pub fn varies(&self, node: Node) -> Varies {
        self.varies[node.0 as usize]
    }

    pub fn varies_any(&self, nodes: impl IntoIterator<Item = Node>) -> Varies {
        nodes.into_iter().fold(Varies::NEVER, |all, node| all | self.varies(node))
    }

    pub fn value(&self, node: Node) -> Option<f64> {
        match *self.kind(node) {
            Kind::Constant(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    fn insert(&mut self, kind: Kind, operands: &[Node], varies: Varies) -> Node {
        let (index, is_new) = self.nodes.insert_full((kind, operands.to_vec()));
        if is_new {
            self.varies.push(varies);
        }
        Node(index as u32)
    }

    pub fn constant(&mut self, value: f64) -> Node {
        // Adding 0 makes −0 the same node as 0.
        self.insert(Kind::Constant((value + 0.0).to_bits()), &[], Varies::NEVER)
    }

    pub fn leaf(&mut self, leaf: Leaf) -> Node {
        let varies = match leaf {
            Leaf::Input(_) => Varies::DRAW,
            Leaf::Cycle => Varies::CYCLE,
            Leaf::CyclesInState => Varies::STATE_TIME,
            Leaf::Attribute(_) => Varies::PERSON,
            Leaf::State | Leaf::Carried(_) | Leaf::Tracker(_) => Varies::HISTORY,
            Leaf::Result(_) => Varies::RESULT,
        };
        self.insert(Kind::Leaf(leaf), &[], varies)
    }

    /// Adds a node, or finds a simpler one with the same value. An invalid constant is left
    /// unfolded, so that an error report can find its cause.
    pub fn node(&mut self, kind: Kind, operands: &[Node]) -> Node {
        let constants: Option<Vec<f64>> = operands.iter().map(|&node| self.value(node)).collect();
        if let Some(value) = constants.map(|values| self.compute(&kind, &values))
            && !value.is_nan()
        {
            return self.constant(value);
        }
        let varies = self.varies_any(operands.iter().copied());
        let simpler = if let Kind::Op(op) = kind { self.simplify(op, operands, varies) } else { None };
        simpler.unwrap_or_else(|| self.insert(kind, operands, varies))
    }

    /// Only rules that keep an invalid value invalid: `0 * x` stays.
    fn simplify(&mut self, op: Op, operands: &[Node], varies: Varies) -> Option<Node> {
        Some(match (op, operands) {
            (Op::Add, &[Node::ZERO, a]) | (Op::Add | Op::Subtract, &[a, Node::ZERO]) => a,
            (Op::Multiply, &[Node::ONE, a]) | (Op::Multiply | Op::Divide | Op::Power, &[a, Node::ONE]) => a,
            (Op::Add | Op::Multiply, &[a, b]) if b < a => self.op(op, &[b, a]),
            (Op::Negate, &[a]) if self.kind(a) == &Kind::Op(Op::Negate) => self.operands(a)[0],
            (Op::Pick | Op::PickBelow, &[.., a, b]) if a == b => a,
            (Op::Among, &[_, a, b, c, d]) if [b, c, d] == [a; 3] => a,
            (Op::Probability, &[a]) if self.is_checked(a, 1.0) => a,
            (Op::Rate, &[a]) if self.is_checked(a, f64::MAX) => a,
            (Op::Select | Op::Pick, &[condition, a, b]) => {
                if self.value(condition)? != 0.0 {
                    a
                } else {
                    b
                }
            }
            (Op::AddWeighted, &[sum, _, Node::ZERO] | &[sum, Node::ZERO, _]) => sum,
            (Op::Provided, &[value, checked]) => self.value(checked).map(|_| value)?,
            (Op::Power, &[base, exponent]) if self.value(exponent) == Some(2.0) => self.mul(base, base),
            (Op::Power, &[base, exponent]) if varies.overlaps(Varies::DRAW | Varies::PERSON | Varies::HISTORY) => {
                let size = self.op(Op::Abs, &[base]);
                let ln_base = self.op(Op::Ln, &[size]);
                self.op(Op::PowerFromLn, &[base, exponent, ln_base])
            }
            _ => return None,
        })
    }

    /// Whether a node is either invalid or in 0..`most` by its making, so that it needs no check.
    fn is_checked(&self, node: Node, most: f64) -> bool {
        match (self.kind(node), self.operands(node)) {
            (Kind::Constant(_), _) => self.value(node).is_some_and(|value| (0.0..=most).contains(&value)),
            (Kind::Op(Op::Probability), _) => true,
            (Kind::Op(Op::Rate | Op::Positive), _) => most == f64::MAX,
            (Kind::Op(Op::Risk), &[a, b]) => self.is_checked(a, f64::MAX) && self.is_checked(b, f64::MAX),
            _ => false,
        }
    }

    fn compute(&self, kind: &Kind, operands: &[f64]) -> f64 {
        match *kind {
            Kind::Constant(bits) => f64::from_bits(bits),
            Kind::Op(op) => op.apply(std::array::from_fn(|i| operands.get(i).copied().unwrap_or(0.0))),
            Kind::Lookup { table, ask_if_beyond } => self.tables[table].ask(|key| operands[key], ask_if_beyond),
            Kind::Leaf(_) | Kind::MatrixPower(_) | Kind::Entry(_) => f64::NAN,
        }
    }

    pub fn op(&mut self, op: Op, operands: &[Node]) -> Node {
        self.node(Kind::Op(op), operands)
    }

    pub fn add(&mut self, a: Node, b: Node) -> Node {
        self.op(Op::Add, &[a, b])
    }

    pub fn sub(&mut self, a: Node, b: Node) -> Node {
        self.op(Op::Subtract, &[a, b])
    }

    pub fn mul(&mut self, a: Node, b: Node) -> Node {
        self.op(Op::Multiply, &[a, b])
    }

    pub fn div(&mut self, a: Node, b: Node) -> Node {
        self.op(Op::Divide, &[a, b])
    }

    pub fn neg(&mut self, a: Node) -> Node {
        self.op(Op::Negate, &[a])
    }

    pub fn select(&mut self, condition: Node, a: Node, b: Node) -> Node {
        self.op(Op::Select, &[condition, a, b])
    }

    /// An operation whose second operand is a number.
    pub fn with(&mut self, op: Op, a: Node, number: f64) -> Node {
        let b = self.constant(number);
        self.op(op, &[a, b])
    }

    pub fn sum(&mut self, terms: impl IntoIterator<Item = Node>) -> Node {
        terms.into_iter().fold(Node::ZERO, |sum, term| self.add(sum, term))
    }

    /// 1 − exp(−x), accurate for small x.
    pub fn one_minus_exp_of_minus(&mut self, x: Node) -> Node {
        let factors =
            if self.kind(x) == &Kind::Op(Op::Multiply) { self.operands(x).to_vec() } else { vec![x, Node::ONE] };
        self.op(Op::Risk, &factors)
    }

    /// The nodes that `roots` need, operands first. The search does not pass below `stop`.
    pub fn reachable(&self, roots: impl IntoIterator<Item = Node>, stop: impl Fn(Node) -> bool) -> Vec<Node> {
        let mut seen = HashSet::new();
        let mut pending: Vec<Node> = roots.into_iter().collect();
        while let Some(node) = pending.pop() {
            if seen.insert(node) && !stop(node) {
                pending.extend(self.operands(node));
            }
        }
        let mut nodes: Vec<Node> = seen.into_iter().collect();
        nodes.sort_unstable();
        nodes
    }

    /// The largest parts of `roots` that vary with `clock` alone: while they stand still, so do the roots.
    pub fn clockwork(&self, roots: impl IntoIterator<Item = Node>, clock: Varies) -> Vec<Node> {
        let mut nodes = self.reachable(roots, |node| !self.varies(node).overlaps(clock) || self.varies(node) == clock);
        nodes.retain(|&node| self.varies(node) == clock);
        nodes
    }

    /// `root` with one leaf replaced by another node.
    pub fn substitute(&mut self, root: Node, leaf: Leaf, replacement: Node) -> Node {
        let leaf = self.leaf(leaf);
        self.replace(root, self.varies(leaf), &mut HashMap::from([(leaf, replacement)]))
    }

    /// `root` with the keys of `changed`, which vary with `kind`, replaced by their values. The
    /// map gains each node that is rebuilt, so it can be passed again for another root.
    pub fn replace(&mut self, root: Node, kind: Varies, changed: &mut HashMap<Node, Node>) -> Node {
        let settled = |node| !self.varies(node).overlaps(kind) || changed.contains_key(&node);
        let mut stale = self.reachable([root], settled);
        stale.retain(|&node| !settled(node) && !self.operands(node).is_empty());
        for node in stale {
            let operands: Vec<Node> = self.operands(node).iter().map(|old| *changed.get(old).unwrap_or(old)).collect();
            changed.insert(node, self.node(self.kind(node).clone(), &operands));
        }
        *changed.get(&root).unwrap_or(&root)
    }

    /// The value of everything that `root` needs, one number at a time: for error reports.
    pub fn evaluate(&self, root: Node, leaf: impl Fn(Leaf) -> f64) -> HashMap<Node, f64> {
        let mut values = HashMap::new();
        let mut matrices = HashMap::new();
        for node in self.reachable([root], |_| false) {
            let operands: Vec<f64> = self.operands(node).iter().map(|operand| values[operand]).collect();
            let value = match *self.kind(node) {
                Kind::Leaf(which) => leaf(which),
                Kind::MatrixPower(exponent) => {
                    matrices.insert(node, power::of_one(&operands, f64::from_bits(exponent)));
                    operands.iter().sum()
                }
                Kind::Entry(index) => matrices[&self.operands(node)[0]][index],
                ref kind => self.compute(kind, &operands),
            };
            values.insert(node, value);
        }
        values
    }
}
