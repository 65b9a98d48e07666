//! Which parameters are uncertain, their base cases, and where their draws come from.

use super::forms::{self, Beside, Form};
use crate::diagnostic::{Diagnostic, Diagnostics, show};
use crate::formula::{Formula, Syntax};
use crate::plan::scope::Scope;
use crate::sample::{Distribution, Margin, Source, cholesky};
use crate::spec::{AttributeSource, Correlation, Parameter, Spec};
use indexmap::{IndexMap, IndexSet};
use std::sync::Arc;

/// How one parameter varies, taken alone.
#[derive(Clone, Debug)]
pub enum Marginal {
    Distribution(Distribution),
    Samples(Arc<[f64]>),
}

/// What is known of a parameter once its row is evaluated.
#[derive(Clone, Debug, Default)]
pub struct Resolved {
    /// Nothing for a formula whose value is text or could not be worked out.
    pub base_case: Option<f64>,
    pub low: Option<f64>,
    pub high: Option<f64>,
    pub marginal: Option<Marginal>,
    /// The Dirichlet group, and the count in it.
    pub group: Option<(String, f64)>,
}

#[derive(Debug, Default)]
pub struct Uncertainty {
    /// The uncertain parameters, in the table's order: the inputs of the plan.
    pub names: IndexSet<String>,
    pub base_case: Vec<f64>,
    pub sources: Vec<Source>,
    /// Every parameter.
    pub parameters: IndexMap<String, Resolved>,
    pub attributes: Vec<Source>,
}

impl Marginal {
    pub fn mean(&self) -> f64 {
        match self {
            Self::Distribution(distribution) => distribution.mean(),
            Self::Samples(values) => values.iter().sum::<f64>() / values.len() as f64,
        }
    }

    /// The central 95%.
    pub fn interval(&self) -> [f64; 2] {
        match self {
            Self::Distribution(distribution) => distribution.interval(),
            Self::Samples(values) => crate::analysis::central_interval(values.to_vec()),
        }
    }
}

impl Uncertainty {
    pub fn new(spec: &Spec, diagnostics: &mut Diagnostics) -> Self {
        let covaries =
            |index: usize| spec.correlations.iter().any(|c| c.is_covariance && c.parameters.contains(&index));
        let varies = |index: usize, p: &Parameter| p.distribution.is_some() || p.samples.is_some() || covaries(index);
        let uncertain = spec
            .parameters
            .iter()
            .enumerate()
            .filter(|&(index, (_, p))| p.fixed.is_none() && p.formula.is_none() && varies(index, p));
        let names: IndexSet<String> = uncertain.map(|(_, (name, _))| name.clone()).collect();
        let mut own = Self { names: names.clone(), ..Self::default() };
        let mut scope = Scope::new(spec, &names, diagnostics);
        for (index, (name, parameter)) in spec.parameters.iter().enumerate() {
            own.parameters.insert(name.clone(), resolve(&mut scope, name, parameter, covaries(index)));
        }
        let mut placed = vec![false; spec.parameters.len()];
        for correlation in &spec.correlations {
            let source = own.correlate(spec, correlation);
            own.sources.extend(scope.diagnostics.keep(source));
            correlation.parameters.iter().for_each(|&index| placed[index] = true);
        }
        own.add_dirichlets(spec, scope.diagnostics);
        for (column, name) in names.iter().enumerate() {
            let (index, _, resolved) = own.parameters.get_full_mut(name).expect("a parameter");
            resolved.base_case = resolved.base_case.or_else(|| resolved.marginal.as_ref().map(Marginal::mean));
            own.base_case.push(resolved.base_case.unwrap_or(f64::NAN));
            own.sources.extend(match resolved.marginal.clone() {
                Some(Marginal::Samples(values)) => Some(Source::Rows { column, values }),
                Some(Marginal::Distribution(distribution)) if !placed[index] && resolved.group.is_none() => {
                    Some(Source::Independent { name: name.clone(), column, distribution })
                }
                _ => None,
            });
        }
        own.evaluate_formulas(&mut scope);
        own.attributes = attributes(&mut scope);
        own
    }

    fn evaluate_formulas(&mut self, scope: &mut Scope) {
        let spec = scope.spec;
        for (name, parameter) in spec.parameters.iter().filter(|(_, p)| p.formula.is_some() && p.fixed.is_none()) {
            let Some(formula) = &parameter.formula else { continue };
            let mut others = Vec::new();
            formula.expr.walk(&mut |expr| {
                if let Syntax::Name(other) = &expr.syntax {
                    others.push((other, &expr.range));
                }
            });
            let is_known = |other: &str| {
                spec.defined.contains_key(other)
                    || spec.outcomes.contains_key(other)
                    || spec.population.attributes.contains_key(other)
                    || spec.population.trackers.contains_key(other)
                    || crate::spec::is_reserved(other)
            };
            if let Some((other, range)) = others.into_iter().find(|(other, _)| is_known(other)) {
                let error =
                    Diagnostic::error(format!("a parameter's formula can use only parameters, and `{other}` is none"));
                scope.diagnostics.push(error.at(&formula.place_of(range)).help(format!("move `{name}` to [define]")));
                continue;
            }
            let value = scope.name(name, &|| formula.place.clone());
            let values = scope.graph.evaluate(value.node, |leaf| {
                if let crate::graph::Leaf::Input(index) = leaf { self.base_case[index] } else { f64::NAN }
            });
            let computed = Some(values[&value.node])
                .filter(|number| number.is_finite() && value.kind == crate::plan::scope::Type::Number);
            let given = std::mem::replace(&mut self.parameters[name].base_case, computed);
            if let (Some(given), Some(computed)) = (given, computed)
                && !is_rounding_of(given, computed)
            {
                let warning = Diagnostic::warning(format!(
                    "the formula of `{name}` gives {}, not its base case {}",
                    show(computed),
                    show(given)
                ));
                scope
                    .diagnostics
                    .push(warning.at(&formula.place).help("the formula is used; correct or clear the base case"));
            }
        }
    }

    fn correlate(&mut self, spec: &Spec, correlation: &Correlation) -> Result<Source, Diagnostic> {
        let Correlation { place, parameters, matrix, is_covariance } = correlation;
        let name = |member: usize| spec.parameters.get_index(parameters[member]).map_or("", |(name, _)| name.as_str());
        let refuse = |message: String, help: &str| Diagnostic::error(message).at(place).help(help);
        let mut order: Vec<usize> = (0..parameters.len()).collect();
        order.sort_by_key(|&member| name(member));
        let scale = |member: usize| if *is_covariance { matrix[member][member].sqrt() } else { 1.0 };
        let mut members = Vec::new();
        for &member in &order {
            let (parameter, resolved) =
                (&spec.parameters[parameters[member]], &mut self.parameters[parameters[member]]);
            let (own, diagonal) = (name(member), matrix[member][member]);
            if if *is_covariance { diagonal < 0.0 } else { (diagonal - 1.0).abs() > 1e-9 } {
                return Err(refuse(
                    format!("the diagonal entry of `{own}` is {}", show(diagonal)),
                    "a correlation matrix has 1 there, and a covariance matrix the variance",
                ));
            } else if parameter.formula.is_some() || parameter.samples.is_some() || resolved.group.is_some() {
                return Err(refuse(
                    format!("`{own}` has a formula, samples or a Dirichlet, so it cannot be correlated"),
                    "take it out of the matrix",
                ));
            }
            if *is_covariance && parameter.fixed.is_none() {
                let mean = resolved.base_case.or(resolved.marginal.as_ref().map(Marginal::mean));
                let mean = mean.ok_or_else(|| {
                    refuse(
                        format!("`{own}` has no base case"),
                        "a covariance spreads draws around the base cases; give one",
                    )
                })?;
                let near = |a: f64, b: f64| (a - b).abs() <= 0.02 * scale(member);
                match resolved.marginal {
                    Some(Marginal::Distribution(Distribution::Normal { mean: own_mean, sd }))
                        if near(own_mean, mean) && near(sd, scale(member)) => {}
                    None => {}
                    Some(_) => {
                        return Err(refuse(
                            format!("`{own}` has a distribution that differs from this covariance"),
                            "clear its distribution, or give a `correlation` to keep it",
                        ));
                    }
                }
                resolved.marginal = Some(Marginal::Distribution(Distribution::Normal { mean, sd: scale(member) }));
            } else if !is_covariance && parameter.distribution.is_none() {
                return Err(refuse(
                    format!("`{own}` is correlated but has no distribution"),
                    "give it one, or give a `covariance` in place of the correlation",
                ));
            }
            let margin = if let Some(Marginal::Distribution(distribution)) = resolved.marginal {
                Some(Margin::new(distribution))
            } else {
                None
            };
            members.push((own.to_owned(), self.names.get_index_of(own).zip(margin)));
        }
        let entry = |i: usize, j: usize| {
            if i == j {
                1.0
            } else if matrix[i][j] == 0.0 {
                0.0
            } else {
                matrix[i][j] / (scale(i) * scale(j))
            }
        };
        let mut pairs = order.iter().flat_map(|&i| order.iter().map(move |&j| (i, j)));
        if let Some((i, j)) = pairs.find(|&(i, j)| (entry(i, j) - entry(j, i)).abs() > 1e-6) {
            return Err(refuse(
                format!(
                    "the matrix is not symmetric: `{}` with `{}` is {} and {}",
                    name(i),
                    name(j),
                    show(matrix[i][j]),
                    show(matrix[j][i])
                ),
                "make the two entries equal",
            ));
        }
        let scaled: Vec<Vec<f64>> =
            order.iter().map(|&i| order.iter().map(|&j| (entry(i, j) + entry(j, i)) / 2.0).collect()).collect();
        let factor = cholesky(&scaled).filter(|_| scaled.iter().flatten().all(|entry| entry.abs() <= 1.0 + 1e-9));
        let impossible = || {
            refuse(
                "no parameters can have these correlations: the matrix is not positive semi-definite".into(),
                "check the signs, and copy the entries with all their digits",
            )
        };
        Ok(Source::Copula { members, factor: factor.ok_or_else(impossible)? })
    }

    /// Members that `--set` fixes keep their value, and the others share what is left.
    fn add_dirichlets(&mut self, spec: &Spec, diagnostics: &mut Diagnostics) {
        let mut groups: IndexMap<String, Vec<(String, f64)>> = IndexMap::new();
        for (name, (group, count)) in
            self.parameters.iter().filter_map(|(name, resolved)| Some((name, resolved.group.clone()?)))
        {
            groups.entry(group).or_default().push((name.clone(), count));
        }
        for (group, mut members) in groups {
            members.sort_by(|a, b| a.0.cmp(&b.0));
            let place = &spec.parameters[&members[0].0].place;
            let sampled = members.iter().filter(|(name, _)| spec.parameters[name].samples.is_some()).count();
            let (free, fixed): (Vec<_>, Vec<_>) = members.iter().partition(|(name, _)| self.names.contains(name));
            let total = 1.0 - fixed.iter().filter_map(|(name, _)| self.parameters[name].base_case).sum::<f64>();
            let counts: f64 = free.iter().map(|(_, count)| count).sum();
            let refusal = if members.len() < 2 {
                Some(("has one member only", "check the spelling of the group's name in the other rows"))
            } else if sampled > 0 && (sampled < members.len() || !fixed.is_empty()) {
                Some(("is only partly sampled, so its draws would not sum to 1", "sample all of its members or none"))
            } else if !(-1e-9..=1.0).contains(&total) || (free.is_empty() && total > 1e-9) {
                Some(("cannot sum to 1 with the values that are set", "set fewer members, or smaller values"))
            } else {
                (!free.is_empty() && counts == 0.0)
                    .then_some(("has no counts above 0 to draw from", "give a member a count"))
            };
            if let Some((cause, help)) = refusal {
                diagnostics
                    .push(Diagnostic::error(format!("the Dirichlet group `{group}` {cause}")).at(place).help(help));
            }
            if refusal.is_some() || sampled > 0 || free.is_empty() {
                continue;
            }
            let total = total.max(0.0);
            let base = |own: &Self, (name, count): &(String, f64)| {
                own.parameters[name].base_case.unwrap_or(count / counts * total)
            };
            let given: f64 = free.iter().map(|member| base(self, member)).sum();
            if fixed.is_empty() && (given - 1.0).abs() > 1e-9 {
                let warning = Diagnostic::warning(format!(
                    "the base cases of the Dirichlet group `{group}` sum to {}, not 1",
                    show(given)
                ));
                diagnostics.push(warning.at(place).help("correct them, or clear them to use the counts' proportions"));
            }
            for member @ (name, count) in &free {
                let value = base(self, member) * if fixed.is_empty() || given == 0.0 { 1.0 } else { total / given };
                let share = Distribution::Beta { a: *count, b: counts - count, min: 0.0, max: total };
                let share =
                    if *count == 0.0 || *count == counts { Distribution::Fixed(count / counts * total) } else { share };
                let resolved = &mut self.parameters[name];
                (resolved.base_case, resolved.marginal) = (Some(value), Some(Marginal::Distribution(share)));
            }
            let members =
                free.iter().filter_map(|(name, count)| Some((name.clone(), self.names.get_index_of(name)?, *count)));
            self.sources.push(Source::Dirichlet { members: members.collect(), total });
        }
    }
}

/// Whether `given` could be `exact` with fewer digits.
fn is_rounding_of(given: f64, exact: f64) -> bool {
    let decimals = given.to_string().split_once('.').map_or(0, |(_, decimals)| decimals.len());
    let gap = (given - exact).abs();
    gap <= 1e-9 * exact.abs() || (gap <= 0.500001 * 0.1f64.powi(decimals as i32) && gap <= 0.05 * exact.abs())
}

fn resolve(scope: &mut Scope, name: &str, parameter: &Parameter, covaries: bool) -> Resolved {
    let errors = scope.diagnostics.errors();
    let cells = [&parameter.base_case, &parameter.se, &parameter.low, &parameter.high, &parameter.fixed];
    let is_unreadable = cells
        .iter()
        .flat_map(|cell| cell.iter())
        .any(|cell| matches!(cell.expr.syntax, Syntax::Number(value) if value.is_nan()));
    let [base_case, se, low, high, fixed] =
        cells.map(|cell| cell.as_ref().and_then(|formula| scope.constant(formula, &formula.expr)));
    let mut resolved = Resolved { base_case: fixed.or(base_case), low, high, ..Resolved::default() };
    if let (Some(low), Some(high), Some(cell)) = (low, high, &parameter.low)
        && low > high
    {
        let error = Diagnostic::error(format!("`low` of `{name}` is above its `high`"));
        scope.diagnostics.push(error.at(&cell.place).help("swap them"));
    }
    if is_unreadable || scope.diagnostics.errors() > errors {
        return resolved;
    }
    let is_bare_normal = |formula: &&Formula| covaries && se.is_none() && crate::table::fold(&formula.text) == "normal";
    if let Some(formula) = parameter.distribution.as_ref().filter(|formula| !is_bare_normal(formula)) {
        let form = forms::read(formula, Beside { base_case, se, low, high }, |expr| scope.constant(formula, expr));
        match scope.diagnostics.keep(form).flatten() {
            Some(Form::Single(distribution)) => resolved.marginal = Some(Marginal::Distribution(distribution)),
            Some(Form::Dirichlet { group, count }) => resolved.group = Some((group, count)),
            None => {}
        }
    } else if [&parameter.base_case, &parameter.formula, &parameter.fixed].iter().all(|cell| cell.is_none())
        && parameter.samples.is_none()
    {
        let error = Diagnostic::error(format!("the parameter `{name}` has no value")).at(&parameter.place);
        scope.diagnostics.push(error.help("give it a base case, a formula or a distribution"));
    }
    resolved.marginal = parameter.samples.clone().map(Marginal::Samples).or(resolved.marginal);
    resolved
}

fn attributes(scope: &mut Scope) -> Vec<Source> {
    let sources = scope.spec.population.attributes.iter().enumerate().map(|(column, (name, source))| {
        let formula = match source {
            AttributeSource::Column { values, .. } => return Source::Rows { column, values: values.clone() },
            AttributeSource::Distribution(formula) => formula,
        };
        let form = match formula.expr.syntax {
            Syntax::Number(value) => Ok(Some(Form::Single(Distribution::Fixed(value)))),
            _ => forms::read(formula, Beside::default(), |expr| scope.constant(formula, expr)),
        };
        let distribution = match scope.diagnostics.keep(form).flatten() {
            Some(Form::Single(distribution)) => distribution,
            Some(Form::Dirichlet { .. }) => {
                let error = Diagnostic::error("an attribute cannot have a Dirichlet distribution").at(&formula.place);
                scope.diagnostics.push(error.help("draw a `uniform(0, 1)` and choose a category from it with `if`"));
                Distribution::Fixed(0.0)
            }
            None => Distribution::Fixed(0.0),
        };
        Source::Independent { name: name.clone(), column, distribution }
    });
    sources.collect()
}
