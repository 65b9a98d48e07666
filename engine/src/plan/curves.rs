//! Survival curves, parameterised as in R's flexsurv.

use super::functions::{Parameter, all_of};
use super::scope::{Scope, Value, uses};
use crate::diagnostic::Diagnostic;
use crate::formula::{Argument, Expr, Formula, Syntax, bind};
use crate::graph::{Graph, Kind, Leaf, Node, Op, Varies};
use crate::spec::time::UNITS;

pub const USES: [&str; 5] = ["survival", "hazard", "cumulative_hazard", "exit_prob", "exit_rate"];

#[derive(Clone, Copy)]
enum Family {
    Exponential,
    Weibull,
    WeibullPh,
    Gompertz,
    LogNormal,
    LogLogistic,
    Gamma,
    GenGamma,
}

const SHAPE: Parameter = ("shape", Some(Op::Positive));
const SCALE: Parameter = ("scale", Some(Op::Positive));
const RATE: Parameter = ("rate", Some(Op::Rate));

const FAMILIES: [(&str, Family, &[Parameter]); 8] = [
    ("exponential", Family::Exponential, &[RATE]),
    ("weibull", Family::Weibull, &[SHAPE, SCALE]),
    ("weibull_ph", Family::WeibullPh, &[SHAPE, ("scale", Some(Op::Rate))]),
    ("gompertz", Family::Gompertz, &[("shape", Some(Op::Finite)), RATE]),
    ("lognormal", Family::LogNormal, &[("meanlog", Some(Op::Finite)), ("sdlog", Some(Op::Positive))]),
    ("loglogistic", Family::LogLogistic, &[SHAPE, SCALE]),
    ("gamma", Family::Gamma, &[SHAPE, ("rate", Some(Op::Positive))]),
    ("gengamma", Family::GenGamma, &[("mu", Some(Op::Finite)), ("sigma", Some(Op::Positive)), ("q", Some(Op::Finite))]),
];

/// Below this, a generalised gamma is the lognormal to all the digits that matter.
const SMALLEST_Q: f64 = 1e-10;

pub fn is_family(name: &str) -> bool {
    FAMILIES.iter().any(|(family, ..)| *family == name)
}

struct Curve {
    family: Family,
    arguments: [Node; 3],
    units_per_year: f64,
    uses: u16,
}

impl Scope<'_> {
    pub(super) fn use_curve(
        &mut self,
        formula: &Formula,
        name: &str,
        arguments: &[Argument],
    ) -> Result<Value, Diagnostic> {
        let [curve, t] = all_of(name, arguments, ["curve", "t"])?;
        let curve = self.curve(formula, curve)?;
        let years = self.argument(formula, name, ("t", Some(Op::Rate)), t);
        let dt = self.spec.timing.dt();
        let spans_cycle = name.starts_with("exit");
        if spans_cycle
            && slope(&self.graph, years.node, 0).is_some_and(|slope| slope != 0.0 && (slope / dt - 1.0).abs() > 1e-9)
        {
            let warning =
                Diagnostic::warning(format!("`{name}` takes its time in years, but this is a multiple of a clock"));
            let help = "pass the clock as it is, and give the curve its own unit: `weibull(1.2, 24, unit='month')`";
            self.diagnostics.push(warning.at(&formula.place_of(&t.range)).help(help));
        }
        let g = &mut self.graph;
        let from = g.with(Op::Multiply, years.node, curve.units_per_year);
        let (factor, mut growth) = curve.cumulative_hazard(g, from);
        if spans_cycle {
            let later = g.with(Op::Add, years.node, self.dt);
            let to = g.with(Op::Multiply, later, curve.units_per_year);
            let at_end = curve.cumulative_hazard(g, to).1;
            growth = g.sub(at_end, growth);
        }
        let cumulative = g.mul(factor, growth);
        let node = match name {
            "survival" => {
                let negated = g.neg(cumulative);
                g.op(Op::Exp, &[negated])
            }
            "hazard" => {
                let hazard = curve.hazard(g, from);
                g.with(Op::Multiply, hazard, curve.units_per_year)
            }
            "exit_prob" => g.one_minus_exp_of_minus(cumulative),
            "exit_rate" => g.with(Op::Divide, cumulative, self.dt),
            _ => cumulative,
        };
        Ok(Value::number(node, curve.uses | years.uses | if name == "exit_prob" { uses::DT } else { 0 }))
    }

    fn curve(&mut self, formula: &Formula, expr: &Expr) -> Result<Curve, Diagnostic> {
        let Syntax::Call(name, arguments) = &expr.syntax else {
            return Err(Diagnostic::error("the first argument must be a curve")
                .help("write it in place, such as `weibull(1.2, 8)`"));
        };
        let Some(&(name, family, parameters)) = FAMILIES.iter().find(|(known, ..)| known.eq_ignore_ascii_case(name))
        else {
            return Err(
                Diagnostic::error(format!("there is no curve `{name}`")).suggest(name, FAMILIES.map(|(name, ..)| name))
            );
        };
        let names: Vec<&str> = parameters.iter().map(|(name, _)| *name).chain(["unit"]).collect();
        let given = bind(arguments, &names)?;
        let mut curve = Curve { family, arguments: [Node::ZERO; 3], units_per_year: 1.0, uses: 0 };
        for (index, &parameter) in parameters.iter().enumerate() {
            let missing = || {
                Diagnostic::error(format!("`{name}` has no `{}`", parameter.0))
                    .help(format!("write {name}({})", names[..parameters.len()].join(", ")))
            };
            let value = self.argument(formula, name, parameter, given[index].ok_or_else(missing)?);
            curve.arguments[index] = value.node;
            curve.uses |= value.uses;
        }
        if let Some(unit) = given[parameters.len()] {
            let value = self.value(formula, unit);
            let code = self.graph.value(value.node).filter(|_| value.kind == super::scope::Type::Text);
            let text = code.map_or("", |code| &self.texts[code as usize]);
            let unit =
                self.spec.timing.unit(text).ok_or_else(|| {
                    Diagnostic::error("`unit` is no unit of time in single quotes").suggest(text, UNITS)
                })?;
            curve.units_per_year = unit.bottom as f64 / unit.top as f64;
        }
        Ok(curve)
    }
}

/// How much a value grows in a cycle, if it is a straight line in the clocks.
fn slope(graph: &Graph, node: Node, depth: usize) -> Option<f64> {
    if !graph.varies(node).overlaps(Varies::CYCLE | Varies::STATE_TIME) {
        return Some(0.0);
    }
    let of = |node| slope(graph, node, depth + 1);
    match (graph.kind(node), graph.operands(node)) {
        _ if depth > 12 => None,
        (Kind::Leaf(Leaf::Cycle | Leaf::CyclesInState), _) => Some(1.0),
        (Kind::Op(Op::Rate), &[a]) => of(a),
        (Kind::Op(Op::Add), &[a, b]) => Some(of(a)? + of(b)?),
        (Kind::Op(Op::Subtract), &[a, b]) => Some(of(a)? - of(b)?),
        (Kind::Op(Op::Divide), &[a, b]) => Some(of(a)? / graph.value(b)?),
        (Kind::Op(Op::Multiply), &[a, b]) => {
            graph.value(a).map_or_else(|| Some(of(a)? * graph.value(b)?), |a| Some(a * of(b)?))
        }
        _ => None,
    }
}

impl Curve {
    /// As a product, whose second part strategies with proportional hazards can share.
    fn cumulative_hazard(&self, g: &mut Graph, t: Node) -> (Node, Node) {
        let [a, b, q] = self.arguments;
        let ln_t = g.op(Op::Ln, &[t]);
        let ln_survival = match self.family {
            Family::Exponential => return (a, t),
            Family::Weibull => return (Node::ONE, scaled_power(g, ln_t, b, a)),
            Family::WeibullPh => return (b, scaled_power(g, ln_t, Node::ONE, a)),
            Family::Gompertz => {
                let exponent = g.mul(a, t);
                let grown = g.op(Op::ExpM1, &[exponent]);
                let integral = g.div(grown, a);
                return (b, g.select(a, integral, t));
            }
            Family::LogLogistic => {
                let odds = scaled_power(g, ln_t, b, a);
                return (Node::ONE, g.op(Op::Ln1p, &[odds]));
            }
            Family::LogNormal => {
                let z = standardised(g, ln_t, a, b);
                g.op(Op::LnNormalAbove, &[z])
            }
            Family::Gamma => {
                let ln_ratio = gamma_ln_ratio(g, t, a, b);
                g.op(Op::LnGammaAbove, &[a, ln_ratio])
            }
            Family::GenGamma => {
                let z = standardised(g, ln_t, a, b);
                let (is_skewed, operands) = gengamma_point(g, z, q);
                let (above, below) = (g.op(Op::LnGammaAbove, &operands), g.op(Op::LnGammaBelow, &operands));
                let is_positive = g.op(Op::Less, &[Node::ZERO, q]);
                let (skewed, normal) = (g.select(is_positive, above, below), g.op(Op::LnNormalAbove, &[z]));
                g.select(is_skewed, skewed, normal)
            }
        };
        (Node::ONE, g.neg(ln_survival))
    }

    fn hazard(&self, g: &mut Graph, t: Node) -> Node {
        let [a, b, q] = self.arguments;
        let power_hazard = |g: &mut Graph, scale: Node| {
            let (ratio, exponent, slope) = (g.div(t, scale), g.sub(a, Node::ONE), g.div(a, scale));
            let power = g.op(Op::Power, &[ratio, exponent]);
            g.mul(slope, power)
        };
        match self.family {
            Family::Exponential => g.op(Op::Provided, &[a, t]),
            Family::Weibull => power_hazard(g, b),
            Family::WeibullPh => {
                let unscaled = power_hazard(g, Node::ONE);
                g.mul(b, unscaled)
            }
            Family::Gompertz => {
                let exponent = g.mul(a, t);
                let grown = g.op(Op::Exp, &[exponent]);
                g.mul(b, grown)
            }
            Family::LogLogistic => {
                let ln_t = g.op(Op::Ln, &[t]);
                let (rising, odds) = (power_hazard(g, b), scaled_power(g, ln_t, b, a));
                let total = g.add(Node::ONE, odds);
                g.div(rising, total)
            }
            Family::LogNormal => self.density_over_survival(g, t, Node::ZERO),
            Family::Gamma => {
                let has_pole = g.op(Op::Less, &[a, Node::ONE]);
                self.density_over_survival(g, t, has_pole)
            }
            Family::GenGamma => {
                let skew = g.mul(b, q);
                let has_pole = g.op(Op::Less, &[Node::ONE, skew]);
                self.density_over_survival(g, t, has_pole)
            }
        }
    }

    /// At 0 the hazard is its limit, which is infinite where the density `has_pole`.
    fn density_over_survival(&self, g: &mut Graph, exact_t: Node, has_pole: Node) -> Node {
        let [a, b, q] = self.arguments;
        let t = g.with(Op::Max, exact_t, 1e-300);
        let ln_t = g.op(Op::Ln, &[t]);
        // The density is that of ln t here.
        let ln_density = if let Family::Gamma = self.family {
            let ln_ratio = gamma_ln_ratio(g, t, a, b);
            g.op(Op::LnGammaDensity, &[a, ln_ratio])
        } else {
            let z = standardised(g, ln_t, a, b);
            let square = g.mul(z, z);
            let half = g.with(Op::Multiply, square, -0.5);
            let normal = g.with(Op::Subtract, half, 0.5 * libm::log(std::f64::consts::TAU));
            let (is_skewed, operands) = gengamma_point(g, z, q);
            let (size, of_gamma) = (g.op(Op::Abs, &[q]), g.op(Op::LnGammaDensity, &operands));
            let (ln_size, ln_sigma) = (g.op(Op::Ln, &[size]), g.op(Op::Ln, &[b]));
            let skewed = g.add(of_gamma, ln_size);
            let of_z = g.select(is_skewed, skewed, normal);
            g.sub(of_z, ln_sigma)
        };
        let (of_t, cumulative) = (g.sub(ln_density, ln_t), self.cumulative_hazard(g, t).1);
        let ln_hazard = g.add(of_t, cumulative);
        let (hazard, infinite) = (g.op(Op::Exp, &[ln_hazard]), g.constant(f64::INFINITY));
        let at_zero = g.select(has_pole, infinite, hazard);
        g.select(exact_t, hazard, at_zero)
    }
}

/// (t / scale)^shape.
fn scaled_power(g: &mut Graph, ln_t: Node, scale: Node, shape: Node) -> Node {
    let ln_scale = g.op(Op::Ln, &[scale]);
    let ln_ratio = g.sub(ln_t, ln_scale);
    let exponent = g.mul(shape, ln_ratio);
    g.op(Op::Exp, &[exponent])
}

fn standardised(g: &mut Graph, ln_t: Node, mu: Node, sigma: Node) -> Node {
    let centred = g.sub(ln_t, mu);
    g.div(centred, sigma)
}

fn gamma_ln_ratio(g: &mut Graph, t: Node, shape: Node, rate: Node) -> Node {
    let mean = g.div(shape, rate);
    let ratio = g.div(t, mean);
    g.op(Op::Ln, &[ratio])
}

/// Whether the curve differs from a lognormal, and the shape and log ratio of the gamma beneath it.
fn gengamma_point(g: &mut Graph, z: Node, q: Node) -> (Node, [Node; 2]) {
    let (size, smallest) = (g.op(Op::Abs, &[q]), g.constant(SMALLEST_Q));
    let is_skewed = g.op(Op::Less, &[smallest, size]);
    let q = g.select(is_skewed, q, Node::ONE);
    let square = g.mul(q, q);
    (is_skewed, [g.div(Node::ONE, square), g.mul(q, z)])
}
