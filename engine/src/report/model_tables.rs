//! What a reviewer needs of the model: parameters, transitions, formulas and the run's identity.

use super::numbers::{significant, whole};
use super::text::TextTable;
use crate::formula::Formula;
use crate::model::{Marginal, Model};
use crate::plan::Dynamics;
use crate::spec::{AttributeSource, Outcome, TransitionsKind};
use crate::store::Manifest;

/// Past this, a matrix is too wide for a page, and the list of formulas has to do.
const MOST_STATES: usize = 12;
const MOST_MATRICES: usize = 12;

pub fn parameters(model: &Model) -> TextTable {
    let rows =
        model.spec.parameters.iter().zip(model.uncertainty.parameters.values()).map(|((name, parameter), resolved)| {
            let marginal = resolved.marginal.as_ref().filter(|_| parameter.fixed.is_none());
            let distribution = match (&parameter.formula, &parameter.distribution, marginal) {
                _ if parameter.fixed.is_some() => "set for this run".into(),
                (Some(formula), ..) => format!("= {}", formula.text),
                (.., Some(Marginal::Samples(values))) => format!("{} samples", whole(values.len() as f64)),
                (_, Some(formula), _) => {
                    formula.text.clone()
                        + &parameter.se.as_ref().map_or(String::new(), |se| format!(", se {}", se.text))
                }
                (.., Some(_)) => "multivariate normal".into(),
                _ => "fixed".into(),
            };
            let interval = marginal.map_or(String::new(), |marginal| marginal.interval().map(significant).join(" to "));
            let description = [&parameter.description, &parameter.notes]
                .map(String::as_str)
                .into_iter()
                .filter(|text| !text.is_empty())
                .collect::<Vec<_>>()
                .join(". ");
            vec![
                name.clone(),
                description,
                resolved.base_case.map_or(String::new(), significant),
                distribution,
                interval,
                parameter.source.clone(),
            ]
        });
    let mut table =
        TextTable::new("Parameters", ["Name", "Description", "Base case", "Distribution", "95% interval", "Source"])
            .with_rows(rows);
    table.words = vec![0, 1, 3, 5];
    for correlation in &model.spec.correlations {
        let names: Vec<&str> = correlation
            .parameters
            .iter()
            .filter_map(|&index| Some(model.spec.parameters.get_index(index)?.0.as_str()))
            .collect();
        table.notes.push(format!("Correlated: {}.", names.join(", ")));
    }
    table
}

/// The first cycle's matrix of each distinct chain.
pub fn matrices(model: &Model) -> Vec<TextTable> {
    let (plan, states) = (&model.plan, &model.spec.states);
    let has_rates = plan.dynamics == Dynamics::Flows;
    let chains = plan.chains().into_iter().filter(|(chain, _)| !chain.moves.is_empty() && states.len() <= MOST_STATES);
    let matrix = |(chain, arms): (&crate::plan::Chain, Vec<usize>)| {
        let show = |node, scale: f64| {
            Some(plan.first_value(node, &model.uncertainty.base_case) / scale)
                .filter(|value| value.is_finite())
                .map_or("varies".into(), significant)
        };
        let rows = states.iter().enumerate().map(|(from, name)| {
            let mut cells = vec![String::new(); states.len()];
            chain.exits(from).for_each(|(_, exit)| {
                cells[exit.to] = show(exit.chance, if has_rates { plan.timing.dt() } else { 1.0 })
            });
            cells[from] = if has_rates { "-".into() } else { show(chain.stays[from], 1.0) };
            [name.clone()].into_iter().chain(cells).collect()
        });
        let whose: Vec<String> = arms.iter().map(|&arm| model.spec.describe_arm(arm).replace('`', "")).collect();
        let title = format!(
            "{} in the first cycle",
            if has_rates { "Transition rates per year" } else { "Transition probabilities" }
        );
        TextTable::new(title, ["From \\ to"].into_iter().chain(states.iter().map(String::as_str)))
            .with_rows(rows)
            .note(format!("Base case; {}.", whose.join("; ")))
    };
    chains.take(MOST_MATRICES).map(matrix).collect()
}

/// Every formula of the model but the parameters'.
pub fn formulas(model: &Model) -> TextTable {
    let (spec, mut rows) = (&model.spec, Vec::new());
    let mut add =
        |part: &str, what: String, formula: &Formula| rows.push(vec![part.to_owned(), what, formula.text.clone()]);
    let state = |index: &usize| &spec.states[*index];
    spec.defined.iter().for_each(|(name, formula)| add("Defined", name.clone(), formula));
    for (kind, variant) in spec
        .strategies
        .iter()
        .map(|variant| ("Strategy", variant))
        .chain(spec.subgroups.iter().map(|variant| ("Subgroup", variant)))
    {
        let entries = variant
            .weight
            .iter()
            .map(|weight| ("weight", weight))
            .chain(variant.replaces.iter().map(|(name, formula)| (name.as_str(), formula)));
        entries.for_each(|(name, formula)| add(&format!("{kind} {}", variant.name), name.to_owned(), formula));
    }
    spec.start.iter().flat_map(|row| &row.entries).for_each(|(to, formula)| add("Start", state(to).clone(), formula));
    for branch in &spec.tree {
        add("Tree", branch.path.clone(), &branch.probability);
        branch
            .adds
            .iter()
            .for_each(|(outcome, _, formula)| add("Tree", format!("{}: adds to {outcome}", branch.path), formula));
    }
    for (from, (to, formula)) in
        spec.transitions.rows.iter().flat_map(|(from, row)| row.entries.iter().map(move |entry| (from, entry)))
    {
        match spec.transitions.kind {
            TransitionsKind::Shares => add("Share", state(to).clone(), formula),
            kind => add(
                if kind == TransitionsKind::Rates { "Rate" } else { "Probability" },
                format!("{} → {}", state(from), state(to)),
                formula,
            ),
        }
    }
    for (name, outcome) in &spec.outcomes {
        let part = format!("Outcome {name}");
        let tally = match outcome {
            Outcome::Tally(tally) => tally,
            Outcome::Total(total) => {
                add(&part, "total".into(), total);
                continue;
            }
        };
        for (what, entries) in
            [("per year in", &tally.per_year), ("per cycle in", &tally.per_cycle), ("on entry to", &tally.on_entry)]
        {
            entries.iter().for_each(|(to, formula)| add(&part, format!("{what} {}", state(to)), formula));
        }
        tally.on_move.iter().for_each(|(from, row)| {
            row.entries
                .iter()
                .for_each(|(to, formula)| add(&part, format!("on {} → {}", state(from), state(to)), formula))
        });
        let once = [
            ("at the start", &tally.at_start),
            ("discount", &tally.discount),
            ("discount factor", &tally.discount_factor),
        ];
        once.into_iter()
            .for_each(|(what, formula)| formula.iter().for_each(|formula| add(&part, what.into(), formula)));
    }
    for (name, source) in &spec.population.attributes {
        if let AttributeSource::Distribution(formula) = source {
            add("Attribute", name.clone(), formula);
        }
    }
    for (name, tracker) in &spec.population.trackers {
        let rules = tracker
            .start
            .iter()
            .map(|rule| ("start".into(), rule))
            .chain(tracker.each_cycle.iter().map(|rule| ("each cycle".into(), rule)));
        rules
            .chain(tracker.on_entry.iter().map(|(to, rule)| (format!("on entry to {}", state(to)), rule)))
            .for_each(|(what, rule)| add(&format!("Tracker {name}"), what, rule));
    }
    TextTable { words: vec![0, 1, 2], ..TextTable::new("Formulas", ["Part", "What", "Formula"]).with_rows(rows) }
}

pub fn identity(manifest: &Manifest) -> TextTable {
    let overrides = &manifest.options.overrides;
    let mut flags =
        vec![format!("--seed {} --draws {} --individuals {}", manifest.seed, manifest.draws, manifest.individuals)];
    let texts = [("cycle", &overrides.cycle), ("horizon", &overrides.horizon), ("counting", &overrides.counting)];
    flags.extend(texts.into_iter().filter_map(|(name, text)| Some(format!("--{name} \"{}\"", text.as_ref()?))));
    flags.extend(overrides.set.iter().map(|(name, value)| format!("--set \"{name}={value}\"")));
    flags.extend(manifest.model.question.wtp.map(|wtp| format!("--wtp {wtp}")));
    flags.extend(
        [(overrides.stepwise, "--stepwise"), (manifest.options.skip_invalid, "--invalid skip")]
            .into_iter()
            .filter(|flag| flag.0)
            .map(|flag| flag.1.to_owned()),
    );
    let rows = [
        ("Qalyx version".to_owned(), manifest.version.clone()),
        ("Seed".into(), manifest.seed.to_string()),
        ("Command, in the run's folder".into(), format!("qalyx run inputs {}", flags.join(" "))),
    ];
    let rows =
        rows.into_iter().chain(manifest.inputs.iter().map(|(name, hash)| (format!("SHA-256 of {name}"), hash.clone())));
    TextTable {
        words: vec![0, 1],
        ..TextTable::new("This run", ["What", "Value"]).with_rows(rows.map(|(what, value)| vec![what, value]))
    }
}
