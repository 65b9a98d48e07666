//! Warnings about parameters that are allowed but probably not meant.

use super::uncertainty::{Marginal, Uncertainty};
use crate::diagnostic::{Diagnostic, Diagnostics, show};
use crate::sample::Distribution::Beta;
use crate::sample::Z_95;
use crate::spec::{AttributeSource, Spec};
use std::collections::HashSet;

/// A prefix, the range that it promises, and the words for that.
const PREFIXES: [(&str, f64, f64, &str); 6] = [
    ("p_", 0.0, 1.0, "a probability, in 0..1"),
    ("r_", 0.0, f64::INFINITY, "a rate, not negative"),
    ("c_", 0.0, f64::INFINITY, "a cost, not negative"),
    ("hr_", 0.0, f64::INFINITY, "a hazard ratio, not negative"),
    ("rr_", 0.0, f64::INFINITY, "a relative risk, not negative"),
    ("u_", f64::NEG_INFINITY, 1.0, "a utility, at most 1"),
];

pub fn check(spec: &Spec, uncertainty: &Uncertainty, diagnostics: &mut Diagnostics) {
    // After an error, a name may look unused only because the formula that uses it was unreadable.
    let knows_uses = diagnostics.errors() == 0;
    let used: HashSet<&str> = spec.formulas().into_iter().flat_map(|formula| formula.names()).collect();
    let groups: HashSet<&String> = uncertainty
        .parameters
        .iter()
        .filter(|(name, _)| used.contains(name.as_str()))
        .filter_map(|(_, p)| Some(&p.group.as_ref()?.0))
        .collect();
    for ((name, parameter), resolved) in spec.parameters.iter().zip(uncertainty.parameters.values()) {
        let mut warn = |message: String, help: &str| {
            diagnostics.push(Diagnostic::warning(message).at(&parameter.place).help(help))
        };
        let completes_group = resolved.group.as_ref().is_some_and(|(group, _)| groups.contains(group));
        if knows_uses && !used.contains(name.as_str()) && !completes_group {
            let what = if parameter.only_sampled { "sampled column" } else { "parameter" };
            warn(format!("the {what} `{name}` is never used"), "use it in a formula, or remove it");
        }
        let marginal = resolved.marginal.as_ref().filter(|_| parameter.fixed.is_none());
        if let (Some(marginal), Some(base_case)) = (marginal, resolved.base_case) {
            let mean = marginal.mean();
            // Quantiles take time, and most base cases are their distribution's mean.
            let [low, high] =
                if (base_case - mean).abs() <= 1e-9 * mean.abs() { [base_case; 2] } else { marginal.interval() };
            if !(low..=high).contains(&base_case) && (base_case - mean).abs() > (high - low) / Z_95 + 1e-9 * mean.abs()
            {
                let message = format!(
                    "the base case of `{name}`, {}, is far from its distribution, whose 95% interval is {} to {}",
                    show(base_case),
                    show(round(low)),
                    show(round(high))
                );
                warn(message, "check the distribution's arguments, such as a rate against a scale");
            } else if let Marginal::Distribution(Beta { a, b, .. }) = *marginal
                && a.max(b) < 1.0
                && (a - base_case).abs() < (mean - base_case).abs()
            {
                warn(
                    format!(
                        "the two numbers of `beta` are shapes, so draws of `{name}` have the mean {}",
                        show(round(mean))
                    ),
                    "for a mean and a standard error, write `beta(mean=…, sd=…)`",
                );
            }
        }
        if let Some(base_case) = resolved.base_case.filter(|_| parameter.fixed.is_none() && parameter.formula.is_none())
            && (resolved.low.is_some_and(|low| base_case < low) || resolved.high.is_some_and(|high| base_case > high))
        {
            warn(
                format!("the base case of `{name}`, {}, is not between its `low` and `high`", show(base_case)),
                "give the ends of the range themselves, not changes from the base case",
            );
        }
        let Some(&(prefix, min, max, meaning)) = PREFIXES.iter().find(|(prefix, ..)| name.starts_with(prefix)) else {
            continue;
        };
        let is_outside = |value: &f64| !(min..=max).contains(value);
        if let Some(base_case) = resolved.base_case.filter(is_outside) {
            warn(
                format!("`{name}` is {}, but `{prefix}` marks {meaning}", show(base_case)),
                "correct the value, or rename the parameter",
            );
        } else if marginal.is_some_and(|marginal| extremes(marginal).iter().any(is_outside)) {
            warn(
                format!("draws of `{name}` can leave its range: `{prefix}` marks {meaning}"),
                "choose a distribution that stays in the range, such as beta, gamma or lognormal",
            );
        }
    }
}

/// Distributions are fixed once for all strategies and subgroups, so a replacement cannot reach them.
pub fn check_replacements(spec: &Spec, diagnostics: &mut Diagnostics) {
    let of_parameters = spec
        .parameters
        .iter()
        .filter(|(_, p)| p.fixed.is_none())
        .filter_map(|(name, p)| Some((name, p.distribution.as_ref()?)));
    let of_attributes = spec.population.attributes.iter().filter_map(|(name, source)| match source {
        AttributeSource::Distribution(formula) => Some((name, formula)),
        AttributeSource::Column { .. } => None,
    });
    for (owner, distribution) in
        of_parameters.chain(of_attributes).filter(|(_, formula)| !formula.text.to_lowercase().starts_with("dirichlet"))
    {
        let mut used: indexmap::IndexSet<&str> = distribution.names().into_iter().skip(1).collect();
        let mut next = 0;
        while let Some(&name) = used.get_index(next) {
            let formula = spec.defined.get(name).or_else(|| spec.parameters.get(name)?.formula.as_ref());
            used.extend(formula.iter().flat_map(|formula| formula.names()));
            next += 1;
        }
        let replacements = spec
            .strategies
            .iter()
            .chain(&spec.subgroups)
            .filter(|variant| !variant.replaces.contains_key(owner))
            .flat_map(|variant| &variant.replaces);
        for (name, replacement) in replacements.filter(|(name, _)| used.contains(name.as_str())) {
            let warning = Diagnostic::warning(format!(
                "replacing `{name}` does not change the distribution of `{owner}`, which uses it"
            ));
            let help = format!(
                "draws are the same in every strategy and subgroup; shift or scale `{owner}` by `{name}` in a formula instead"
            );
            diagnostics.push(warning.at(&replacement.place).help(help));
        }
    }
}

fn round(value: f64) -> f64 {
    format!("{value:.3e}").parse().unwrap_or(value)
}

/// The lowest and highest values that draws reach in practice.
fn extremes(marginal: &Marginal) -> [f64; 2] {
    match marginal {
        Marginal::Distribution(Beta { min, max, .. }) => [*min, *max],
        Marginal::Distribution(distribution) => [distribution.at_normal(-6.0), distribution.at_normal(6.0)],
        Marginal::Samples(values) => values
            .iter()
            .fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], &value| [low.min(value), high.max(value)]),
    }
}
