//! The built-in functions, and calls of lookup tables.

use super::scope::{Scope, Type, Value, uses};
use crate::diagnostic::Diagnostic;
use crate::formula::{Argument, Expr, Formula, bind};
use crate::graph::{Graph, Kind, Node, Op};

/// An argument's name, and the check that its value must pass.
pub type Parameter = (&'static str, Option<Op>);
type Body = fn(&mut Graph, &[Node]) -> Node;

const X: &[Parameter] = &[("x", None)];
const P: Parameter = ("p", Some(Op::Probability));

const FUNCTIONS: [(&str, &[Parameter], Body); 15] = [
    ("abs", X, |g, a| g.op(Op::Abs, a)),
    ("exp", X, |g, a| g.op(Op::Exp, a)),
    ("log", X, |g, a| g.op(Op::Ln, a)),
    ("ln", X, |g, a| g.op(Op::Ln, a)),
    ("sqrt", X, |g, a| g.op(Op::Sqrt, a)),
    ("floor", X, |g, a| g.op(Op::Floor, a)),
    ("ceil", X, |g, a| g.op(Op::Ceil, a)),
    ("round", X, |g, a| g.op(Op::Round, a)),
    ("logit", &[P], |g, a| {
        let against = g.sub(Node::ONE, a[0]);
        let odds = g.div(a[0], against);
        g.op(Op::Ln, &[odds])
    }),
    ("inv_logit", X, |g, a| {
        let negated = g.neg(a[0]);
        let odds_against = g.op(Op::Exp, &[negated]);
        let total = g.add(Node::ONE, odds_against);
        g.div(Node::ONE, total)
    }),
    ("rate_to_prob", &[("r", Some(Op::Rate)), ("t", Some(Op::Rate))], |g, a| {
        let hazard = g.mul(a[0], a[1]);
        g.one_minus_exp_of_minus(hazard)
    }),
    ("prob_to_rate", &[P, ("t", Some(Op::Positive))], |g, a| {
        let hazard = hazard_of(g, a[0]);
        g.div(hazard, a[1])
    }),
    ("rescale_prob", &[P, ("from", Some(Op::Positive)), ("to", Some(Op::Rate))], |g, a| {
        let ratio = g.div(a[2], a[1]);
        scale_hazard(g, a[0], ratio)
    }),
    ("apply_hr", &[P, ("hr", Some(Op::Rate))], |g, a| scale_hazard(g, a[0], a[1])),
    ("apply_or", &[P, ("odds_ratio", Some(Op::Rate))], |g, a| {
        let (favour, against) = (g.mul(a[0], a[1]), g.sub(Node::ONE, a[0]));
        let total = g.add(favour, against);
        g.div(favour, total)
    }),
];

fn hazard_of(graph: &mut Graph, probability: Node) -> Node {
    let negated = graph.neg(probability);
    let ln_staying = graph.op(Op::Ln1p, &[negated]);
    graph.neg(ln_staying)
}

fn scale_hazard(graph: &mut Graph, probability: Node, ratio: Node) -> Node {
    let hazard = hazard_of(graph, probability);
    let scaled = graph.mul(hazard, ratio);
    graph.one_minus_exp_of_minus(scaled)
}

impl Scope<'_> {
    pub(super) fn call(&mut self, formula: &Formula, expr: &Expr, name: &str, arguments: &[Argument]) -> Value {
        let (table, name) = (self.spec.tables.iter().position(|table| table.name == name), name.to_lowercase());
        let result = match (table, name.as_str()) {
            (Some(table), _) => self.look_up(formula, table, arguments),
            (_, "if") => self.choose(formula, arguments),
            (_, "min") => self.extreme(formula, Op::Min, arguments),
            (_, "max") => self.extreme(formula, Op::Max, arguments),
            (_, name) if super::curves::USES.contains(&name) => self.use_curve(formula, name, arguments),
            (_, name) => self.plain_call(formula, name, arguments),
        };
        let value = result.unwrap_or_else(|error| self.fail(error.at(&formula.place_of(&expr.range))));
        let gives = match name.as_str() {
            "if" | "min" | "max" => return value,
            _ if table.is_some() => 0,
            "hazard" | "exit_rate" | "prob_to_rate" => uses::RATE,
            "exit_prob" | "rate_to_prob" | "rescale_prob" if value.uses & uses::DT != 0 => uses::PROBABILITY,
            "apply_hr" | "apply_or" => value.uses & uses::PROBABILITY,
            _ => 0,
        };
        Value { uses: value.uses & !uses::UNIT | gives, ..value }
    }

    fn plain_call(&mut self, formula: &Formula, name: &str, arguments: &[Argument]) -> Result<Value, Diagnostic> {
        let Some(&(_, parameters, body)) = FUNCTIONS.iter().find(|(known, ..)| *known == name) else {
            let error = Diagnostic::error(format!("there is no function or table `{name}`"));
            if super::curves::is_family(name) {
                return Err(error.help(format!("a curve goes inside a function such as `exit_prob({name}(…), time)`")));
            }
            let built_in =
                FUNCTIONS.iter().map(|(name, ..)| *name).chain(["if", "min", "max"]).chain(super::curves::USES);
            return Err(error.suggest(name, self.spec.tables.iter().map(|table| table.name.as_str()).chain(built_in)));
        };
        let names: Vec<&str> = parameters.iter().map(|(name, _)| *name).collect();
        let (mut nodes, mut used) = (Vec::new(), 0);
        for (&parameter, given) in parameters.iter().zip(bind(arguments, &names)?) {
            let value = match given {
                None if parameter.0 == "t" => {
                    Value::number(Node::ONE, if name == "rate_to_prob" { uses::YEARLY_PROBABILITY } else { 0 })
                }
                _ => self.argument(formula, name, parameter, given.ok_or_else(|| missing(name, &names))?),
            };
            nodes.push(value.node);
            used |= value.uses;
        }
        Ok(Value::number(body(&mut self.graph, &nodes), used))
    }

    pub(super) fn argument(
        &mut self,
        formula: &Formula,
        function: &str,
        (name, check): Parameter,
        expr: &Expr,
    ) -> Value {
        let value = self.number(formula, expr);
        let Some(check) = check else { return value };
        let node = self.graph.op(check, &[value.node]);
        self.note_origin(node, formula, expr, || format!("`{name}` of `{function}`"));
        Value { node, ..value }
    }

    fn choose(&mut self, formula: &Formula, arguments: &[Argument]) -> Result<Value, Diagnostic> {
        let [condition, yes, no] = all_of("if", arguments, ["condition", "yes", "no"])?;
        let (condition, yes, no) = (self.number(formula, condition), self.value(formula, yes), self.value(formula, no));
        let faults = (yes.uses | no.uses) & uses::FAULT;
        if (yes.kind == Type::Number) != (no.kind == Type::Number) && faults == 0 {
            return Err(Diagnostic::error("one branch is text and the other a number").help("make both the same kind"));
        }
        let kind = if faults != 0 {
            Type::Number
        } else if yes.kind == no.kind {
            yes.kind
        } else {
            Type::Text
        };
        let branches = match self.graph.value(condition.node) {
            Some(truth) => (if truth != 0.0 { yes } else { no }).uses,
            None => yes.uses | no.uses,
        };
        Ok(Value {
            node: self.graph.select(condition.node, yes.node, no.node),
            kind,
            uses: condition.uses | branches | faults,
        })
    }

    fn extreme(&mut self, formula: &Formula, op: Op, arguments: &[Argument]) -> Result<Value, Diagnostic> {
        let values: Vec<Value> = arguments.iter().map(|argument| self.number(formula, &argument.value)).collect();
        let extreme =
            values.into_iter().reduce(|a, b| Value::number(self.graph.op(op, &[a.node, b.node]), a.uses | b.uses));
        extreme.ok_or_else(|| Diagnostic::error("there is nothing to compare").help("give two or more values"))
    }

    fn look_up(&mut self, formula: &Formula, table: usize, arguments: &[Argument]) -> Result<Value, Diagnostic> {
        let lookup = &self.spec.tables[table];
        let names: Vec<&str> = lookup.keys.iter().map(|(name, _)| name.as_str()).collect();
        let (mut keys, mut used) = (Vec::new(), 0);
        for (given, (name, is_text)) in bind(arguments, &names)?.into_iter().zip(&lookup.keys) {
            let key = self.value(formula, given.ok_or_else(|| missing(&lookup.name, &names))?);
            if (key.kind != Type::Number) != *is_text && key.uses & uses::FAULT == 0 {
                let wanted = if *is_text { "text" } else { "a number" };
                let error = Diagnostic::error(format!("the key `{name}` of `{}` is {wanted}", lookup.name));
                return Err(error.help(format!("give the keys in this order: {}", names.join(", "))));
            }
            keys.push(key.node);
            used |= key.uses;
        }
        let node = self.graph.node(Kind::Lookup { table, ask_if_beyond: false }, &keys);
        let beyond = self.graph.node(Kind::Lookup { table, ask_if_beyond: true }, &keys);
        if self.graph.value(beyond) == Some(1.0) && lookup.beyond == crate::graph::Beyond::HoldWithWarning {
            // The node is a constant now, so no simulation would notice.
            self.diagnostics.push(lookup.held_warning());
        }
        Ok(Value::number(node, used))
    }
}

fn missing(function: &str, names: &[&str]) -> Diagnostic {
    Diagnostic::error(format!("`{function}` needs more arguments"))
        .help(format!("write {function}({})", names.join(", ")))
}

pub fn all_of<'e, const N: usize>(
    function: &str,
    arguments: &'e [Argument],
    names: [&str; N],
) -> Result<[&'e Expr; N], Diagnostic> {
    let given: Vec<&Expr> = bind(arguments, &names)?.into_iter().flatten().collect();
    given.try_into().map_err(|_| missing(function, &names))
}
