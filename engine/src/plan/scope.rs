//! Turns formulas into graph nodes, with names as one strategy and subgroup see them.

use super::clock::Clock;
use crate::diagnostic::{Diagnostic, Diagnostics, Place};
use crate::formula::{Expr, Formula, Operator, Syntax};
use crate::graph::{Graph, Leaf, Node, Op};
use crate::limits;
use crate::spec::{AttributeSource, Outcome, Spec, Variant};
use indexmap::IndexSet;
use std::collections::HashMap;

/// Which special names a value was written with, as bits.
pub mod uses {
    pub const CYCLE: u16 = 1;
    pub const TIME: u16 = 2;
    pub const STATE_TIME: u16 = 4;
    pub const DT: u16 = 8;
    pub const STATE: u16 = 16;
    pub const ATTRIBUTE: u16 = 32;
    pub const TRACKER: u16 = 64;
    pub const OUTCOME: u16 = 128;
    /// `rate_to_prob` without `t`.
    pub const YEARLY_PROBABILITY: u16 = 256;
    /// Something that could not be read, and has been reported.
    pub const FAULT: u16 = 512;
    /// A function's yearly rate, and a function's probability, that no other function has converted.
    pub const RATE: u16 = 1024;
    pub const PROBABILITY: u16 = 2048;
    /// A test of a clock that singles out one cycle.
    pub const ONE_CYCLE: u16 = 4096;
    pub const CLOCKS: u16 = CYCLE | TIME | STATE_TIME | DT;
    pub const PERSON: u16 = ATTRIBUTE | TRACKER;
    pub const UNIT: u16 = RATE | PROBABILITY;

    pub const NAMES: [(u16, &str); 8] = [
        (CYCLE, "`cycle`"),
        (TIME, "`time`"),
        (STATE_TIME, "`state_time`"),
        (DT, "`dt`"),
        (STATE, "`state`"),
        (ATTRIBUTE, "an attribute"),
        (TRACKER, "a tracker"),
        (OUTCOME, "an outcome"),
    ];
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Type {
    Number,
    Text,
    Strategy,
    State,
    /// A text column of the patient file.
    Column(usize),
}

#[derive(Clone, Copy, Debug)]
pub struct Value {
    pub node: Node,
    pub kind: Type,
    pub uses: u16,
}

impl Value {
    pub fn number(node: Node, uses: u16) -> Self {
        Self { node, kind: Type::Number, uses }
    }
}

pub struct Scope<'a> {
    pub spec: &'a Spec,
    pub graph: Graph,
    pub diagnostics: &'a mut Diagnostics,
    pub texts: IndexSet<String>,
    /// Where a node that can turn invalid was written, and what to call it.
    pub origins: HashMap<Node, (Place, String)>,
    /// The first attribute or tracker that a formula read.
    pub personal_name: Option<(String, Place)>,
    /// What `dt` stands for.
    pub dt: f64,
    inputs: &'a IndexSet<String>,
    /// The subgroup, then the strategy.
    layers: Vec<&'a Variant>,
    strategy: Option<usize>,
    first_result: usize,
    known: HashMap<(&'a str, usize), Value>,
    /// The names being worked out, each with the layer that gave its formula.
    pending: Vec<(&'a str, usize)>,
    depth: usize,
    pub(super) clocks: HashMap<Node, Clock>,
}

impl<'a> Scope<'a> {
    /// `inputs` are the names whose values come from outside.
    pub fn new(spec: &'a Spec, inputs: &'a IndexSet<String>, diagnostics: &'a mut Diagnostics) -> Self {
        Self {
            spec,
            graph: Graph::new(spec.tables.clone()),
            diagnostics,
            texts: spec.texts.clone(),
            origins: HashMap::new(),
            personal_name: None,
            dt: spec.timing.dt(),
            inputs,
            layers: Vec::new(),
            strategy: None,
            first_result: 0,
            known: HashMap::new(),
            pending: Vec::new(),
            depth: 0,
            clocks: HashMap::new(),
        }
    }

    /// Outcomes then stand for the results from `first_result` on.
    pub fn enter(&mut self, strategy: usize, subgroup: Option<usize>, first_result: usize) {
        let spec = self.spec;
        self.layers = subgroup.map(|subgroup| &spec.subgroups[subgroup]).into_iter().collect();
        self.layers.push(&spec.strategies[strategy]);
        (self.strategy, self.first_result) = (Some(strategy), first_result);
        self.known.clear();
    }

    /// A formula's node if a cycle were an instant, with the clocks as they are.
    pub fn in_an_instant(&mut self, formula: &Formula) -> Node {
        let (dt, known) = (std::mem::replace(&mut self.dt, 1e-15), std::mem::take(&mut self.known));
        let node = self.number(formula, &formula.expr).node;
        (self.dt, self.known) = (dt, known);
        node
    }

    pub fn fault(&mut self) -> Value {
        Value::number(self.graph.leaf(Leaf::Result(usize::MAX)), uses::FAULT)
    }

    pub fn fail(&mut self, error: Diagnostic) -> Value {
        self.diagnostics.push(error);
        self.fault()
    }

    /// A whole formula, which must give a number and use nothing that is `forbidden` in `what`.
    pub fn read(&mut self, formula: &Formula, forbidden: u16, what: &str) -> Value {
        let value = self.number(formula, &formula.expr);
        let Some((bit, name)) = uses::NAMES.into_iter().find(|(bit, _)| value.uses & forbidden & bit != 0) else {
            return value;
        };
        let help = match bit {
            uses::OUTCOME => "only a `total` can be a formula of outcomes",
            _ if what == "`discount`" => {
                "write `discount_factor = \"…\"`, such as \"1.035^-floor(time)\", in its place"
            }
            uses::DT if what == "`per_cycle`" => {
                "`per_cycle` is rescaled with the cycle already; use `per_year`, without `dt`"
            }
            _ => "it has no single value there; remove it, also from the names that this formula uses",
        };
        self.fail(Diagnostic::error(format!("{what} cannot depend on {name}")).at(&formula.place).help(help))
    }

    /// The value of an expression that may depend on nothing but certain parameters.
    pub fn constant(&mut self, formula: &Formula, expr: &Expr) -> Option<f64> {
        let value = self.number(formula, expr);
        let number = self.graph.value(value.node).filter(|number| number.is_finite() && value.uses & uses::CLOCKS == 0);
        if number.is_none() && value.uses & uses::FAULT == 0 {
            let error =
                if self.graph.varies(value.node) == crate::graph::Varies::NEVER && value.uses & uses::CLOCKS == 0 {
                    Diagnostic::error("this is not a finite number")
                        .help("look for a division by 0 or a function given an impossible value")
                } else {
                    Diagnostic::error("this must be a constant")
                        .help("use numbers and parameters that have no distribution")
                };
            self.diagnostics.push(error.at(&formula.place_of(&expr.range)));
        }
        number
    }

    pub fn number(&mut self, formula: &Formula, expr: &Expr) -> Value {
        let value = self.value(formula, expr);
        if value.kind == Type::Number {
            return value;
        }
        let error = Diagnostic::error("this is text, but a number is needed").at(&formula.place_of(&expr.range));
        self.fail(error.help("text can be compared, as in `if(sex == 'male', 1, 0)`, or be a table's key"))
    }

    pub fn value(&mut self, formula: &Formula, expr: &Expr) -> Value {
        if self.depth > limits::NESTED_DEPTH || self.graph.len() > limits::GRAPH_NODES {
            let error = Diagnostic::error("the model's formulas are nested too deeply or are too many");
            let message =
                format!("the limits are {} levels and {} operations", limits::NESTED_DEPTH, limits::GRAPH_NODES);
            return if self.diagnostics.errors() > 0 {
                self.fault()
            } else {
                self.fail(error.at(&formula.place).help(message))
            };
        }
        self.depth += 1;
        let value = match &expr.syntax {
            Syntax::Number(number) if number.is_nan() => self.fault(),
            Syntax::Number(number) => Value::number(self.graph.constant(*number), 0),
            Syntax::Text(text) => self.text(text, Type::Text),
            Syntax::Name(name) => self.name(name, &|| formula.place_of(&expr.range)),
            Syntax::Negate(inner) => {
                let inner = self.number(formula, inner);
                Value { node: self.graph.neg(inner.node), ..inner }
            }
            Syntax::Not(inner) => {
                let inner = self.number(formula, inner);
                Value { node: self.graph.op(Op::Equal, &[inner.node, Node::ZERO]), ..inner }
            }
            Syntax::Binary(operator, left, right) => self.binary(formula, *operator, left, right),
            Syntax::Call(name, arguments) => self.call(formula, expr, name, arguments),
        };
        if matches!(expr.syntax, Syntax::Binary(..) | Syntax::Call(..)) {
            self.note_origin(value.node, formula, expr, String::new);
        }
        self.depth -= 1;
        value
    }

    pub fn note_origin(&mut self, node: Node, formula: &Formula, expr: &Expr, what: impl FnOnce() -> String) {
        if self.graph.value(node).is_none() {
            self.origins.entry(node).or_insert_with(|| (formula.place_of(&expr.range), what()));
        }
    }

    fn text(&mut self, text: &str, kind: Type) -> Value {
        let code = self.texts.insert_full(text.to_owned()).0;
        Value { node: self.graph.constant(code as f64), kind, uses: 0 }
    }

    fn binary(&mut self, formula: &Formula, operator: Operator, left: &Expr, right: &Expr) -> Value {
        let [a, b] = match operator {
            Operator::Equal | Operator::NotEqual => self.comparable(formula, [left, right]),
            _ => [self.number(formula, left), self.number(formula, right)],
        };
        let mut used =
            a.uses | b.uses | if self.singles_out_a_cycle(operator, a.node, b.node) { uses::ONE_CYCLE } else { 0 };
        if operator == Operator::Power || (operator == Operator::Divide && b.uses & uses::UNIT != 0) {
            used &= !uses::UNIT;
        }
        if let Some(node) = self.scaled_clock(operator, a.node, b.node) {
            return Value::number(node, used);
        }
        let graph = &mut self.graph;
        let (op, operands) = match operator {
            Operator::Add => (Op::Add, [a, b]),
            Operator::Subtract => (Op::Subtract, [a, b]),
            Operator::Multiply => (Op::Multiply, [a, b]),
            Operator::Divide => (Op::Divide, [a, b]),
            Operator::Power => (Op::Power, [a, b]),
            Operator::Equal => (Op::Equal, [a, b]),
            Operator::NotEqual => (Op::NotEqual, [a, b]),
            Operator::Less => (Op::Less, [a, b]),
            Operator::LessOrEqual => (Op::LessOrEqual, [a, b]),
            Operator::Greater => (Op::Less, [b, a]),
            Operator::GreaterOrEqual => (Op::LessOrEqual, [b, a]),
            Operator::And | Operator::Or => {
                let second = graph.op(Op::NotEqual, &[b.node, Node::ZERO]);
                let [yes, no] = if operator == Operator::And { [second, Node::ZERO] } else { [Node::ONE, second] };
                return Value::number(graph.select(a.node, yes, no), used);
            }
        };
        Value::number(graph.op(op, &operands.map(|operand| operand.node)), used)
    }

    /// Both sides of `==` or `!=`.
    fn comparable(&mut self, formula: &Formula, sides: [&Expr; 2]) -> [Value; 2] {
        let values = sides.map(|side| self.value(formula, side));
        for (named, other, side) in [(values[0], values[1], sides[1]), (values[1], values[0], sides[0])] {
            let place = || formula.place_of(&side.range);
            if named.kind == Type::Number && other.kind != Type::Number && named.uses & uses::FAULT == 0 {
                let error = Diagnostic::error("this text is compared with a number").at(&place());
                return [self.fail(error.help("compare text with text in single quotes")); 2];
            }
            let Some(code) = self.graph.value(other.node).filter(|_| other.kind == Type::Text) else { continue };
            let text = &self.texts[code as usize];
            let (what, known): (_, Vec<&String>) = match named.kind {
                Type::Strategy => ("strategy", self.spec.strategies.iter().map(|strategy| &strategy.name).collect()),
                Type::State => ("state", self.spec.states.iter().collect()),
                Type::Column(column) => {
                    if let (name, AttributeSource::Column { values, .. }) =
                        self.spec.population.attributes.get_index(column).expect("an attribute")
                        && !values.contains(&code)
                    {
                        let warning = Diagnostic::warning(format!("no patient has `{name}` equal to '{text}'"));
                        self.diagnostics.push(warning.at(&place()).help("text must match exactly, capitals included"));
                    }
                    continue;
                }
                _ => continue,
            };
            if !known.contains(&text) {
                let error = Diagnostic::error(format!("there is no {what} `{text}`")).at(&place()).suggest(text, known);
                return [self.fail(error); 2];
            }
        }
        values
    }

    pub fn name(&mut self, name: &str, place: &dyn Fn() -> Place) -> Value {
        let spec = self.spec;
        let own = spec.parameters.get_key_value(name).map(|(own, _)| own);
        let own = own.or(spec.defined.get_key_value(name).map(|(own, _)| own));
        let own = own.or(spec.outcomes.get_key_value(name).map(|(own, _)| own));
        if let Some(own) = own {
            return self.replaceable(own, place);
        }
        let population = &spec.population;
        let personal = match (population.attributes.get_full(name), population.trackers.get_index_of(name)) {
            (Some((index, _, AttributeSource::Column { is_text: true, .. })), _) => {
                Some((Leaf::Attribute(index), Type::Column(index), uses::ATTRIBUTE))
            }
            (Some((index, ..)), _) => Some((Leaf::Attribute(index), Type::Number, uses::ATTRIBUTE)),
            (_, index) => index.map(|index| (Leaf::Tracker(index), Type::Number, uses::TRACKER)),
        };
        if let Some((leaf, kind, uses)) = personal {
            self.personal_name.get_or_insert_with(|| (name.to_owned(), place()));
            return Value { node: self.graph.leaf(leaf), kind, uses };
        }
        match (name, self.strategy) {
            ("cycle", _) => Value::number(self.graph.leaf(Leaf::Cycle), uses::CYCLE),
            ("time" | "state_time", _) => {
                let (leaf, uses) =
                    if name == "time" { (Leaf::Cycle, uses::TIME) } else { (Leaf::CyclesInState, uses::STATE_TIME) };
                let cycles = self.graph.leaf(leaf);
                Value::number(self.years(cycles), uses)
            }
            ("dt", _) => Value::number(self.graph.constant(self.dt), uses::DT),
            ("state", _) => Value { node: self.graph.leaf(Leaf::State), kind: Type::State, uses: uses::STATE },
            ("strategy", Some(strategy)) => self.text(&spec.strategies[strategy].name, Type::Strategy),
            _ => self.fail(self.unknown(name).at(&place())),
        }
    }

    fn unknown(&self, name: &str) -> Diagnostic {
        let spec = self.spec;
        let error = Diagnostic::error(format!("there is no name `{name}`"));
        if name == "rest" {
            Diagnostic::error("\"rest\" cannot stand here")
                .help("it is a whole entry among probabilities, shares, weights or branches, never a rate or part of a formula")
        } else if spec.tables.iter().any(|table| table.name == name) {
            Diagnostic::error(format!("`{name}` is a table")).help(format!("call it with its keys: `{name}(…)`"))
        } else if self.spec.texts.contains(name) {
            error.help(format!("text goes in single quotes: '{name}'"))
        } else {
            let own = spec.parameters.keys().chain(spec.defined.keys()).chain(spec.outcomes.keys());
            let personal = spec.population.attributes.keys().chain(spec.population.trackers.keys());
            let known: Vec<&str> =
                own.chain(personal).map(String::as_str).chain(["time", "cycle", "state_time", "dt"]).collect();
            match crate::diagnostic::nearest(name, &known) {
                Some(near) => error.help(format!("did you mean `{near}`?")),
                None => error.help("add it to the parameters or to [define]"),
            }
        }
    }

    /// A parameter, a defined name or an outcome, from the topmost layer that has it.
    fn replaceable(&mut self, name: &'a str, place: &dyn Fn() -> Place) -> Value {
        let spec = self.spec;
        let top = match self.pending.last() {
            Some(&(own, layer)) if own == name && layer > 0 => layer - 1,
            _ => self.layers.len(),
        };
        let layer = (1..=top).rev().find(|&layer| self.layers[layer - 1].replaces.contains_key(name)).unwrap_or(0);
        if let Some(&value) = self.known.get(&(name, layer)) {
            return value;
        } else if let Some(first) = self.pending.iter().position(|&pending| pending == (name, layer)) {
            let mut circle: Vec<&str> = self.pending[first..].iter().map(|&(name, _)| name).collect();
            circle.push(name);
            let error = Diagnostic::error(format!("these names are defined in a circle: {}", circle.join(" → ")));
            return self.fail(error.at(&place()).help("give one of them a value that does not depend on the others"));
        }
        let formula = if layer > 0 {
            Some(&self.layers[layer - 1].replaces[name])
        } else if let Some(input) = self.inputs.get_index_of(name) {
            return Value::number(self.graph.leaf(Leaf::Input(input)), 0);
        } else if let Some(parameter) = spec.parameters.get(name) {
            parameter.fixed.as_ref().or(parameter.formula.as_ref()).or(parameter.base_case.as_ref())
        } else if let Some(Outcome::Total(total)) = spec.outcomes.get(name) {
            Some(total)
        } else if let Some(tally) = spec.tallies().position(|(_, tally, _)| tally == name) {
            return Value::number(self.graph.leaf(Leaf::Result(self.first_result + tally)), uses::OUTCOME);
        } else {
            spec.defined.get(name)
        };
        self.pending.push((name, layer));
        let value = match formula {
            Some(formula) => self.value(formula, &formula.expr),
            None => self.fault(),
        };
        self.pending.pop();
        self.known.insert((name, layer), value);
        value
    }
}
