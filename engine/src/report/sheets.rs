//! Results as tables of numbers, for Parquet and spreadsheets.

use crate::analysis::{BaseCase, Labels, Psa};
use crate::batch::Summary;
use crate::model::Model;
use crate::store::{Column, Sheet};

pub type Named<'a> = (&'static str, Sheet<'a>);

/// Adds each outcome and its undiscounted twin.
pub fn with_outcomes<'a>(sheet: Sheet<'a>, labels: &Labels, rows: &[&BaseCase]) -> Sheet<'a> {
    let outcomes = || labels.outcomes.iter().enumerate();
    let sheet =
        outcomes().fold(sheet, |sheet, (index, name)| sheet.numbers(name, rows.iter().map(|row| row.outcomes[index])));
    outcomes().fold(sheet, |sheet, (index, name)| {
        sheet.numbers(&format!("{name}_undiscounted"), rows.iter().map(|row| row.undiscounted[index]))
    })
}

pub fn of_base_case(summary: &Summary) -> Vec<Named<'_>> {
    let (labels, rows) = (&summary.labels, Vec::from_iter(&summary.base_case));
    let strategies = |rows: &[&BaseCase]| Sheet::default().texts("strategy", rows.iter().map(|row| &row.strategy));
    let mut sheets = vec![("base_case", with_outcomes(strategies(&rows), labels, &rows))];
    if let Some([cost, effect]) = labels.axes() {
        let sheet = strategies(&rows)
            .numbers("cost", rows.iter().map(|row| row.outcomes[cost]))
            .numbers("effect", rows.iter().map(|row| row.outcomes[effect]));
        sheets.push((
            "icers",
            sheet
                .texts("status", rows.iter().filter_map(|row| Some(row.status?.name())))
                .optional("icer", rows.iter().map(|row| row.icer)),
        ));
    }
    if rows[0].sd.is_some() {
        let cells = || rows.iter().flat_map(|row| (0..labels.outcomes.len()).map(move |outcome| (row, outcome)));
        let column = |pick: fn(&BaseCase) -> &Option<indexmap::IndexMap<String, f64>>| {
            cells().map(move |(row, outcome)| pick(row).as_ref().map(|values| values[outcome]))
        };
        let sheet = Sheet::default().texts("strategy", cells().map(|(row, _)| &row.strategy)).labels(
            "outcome",
            &labels.outcomes,
            cells().map(|(_, outcome)| outcome),
        );
        let sheet = sheet
            .numbers("mean", cells().map(|(row, outcome)| row.outcomes[outcome]))
            .optional("sd", column(|row| &row.sd));
        sheets.push((
            "base_case_errors",
            sheet
                .optional("standard_error", column(|row| &row.standard_error))
                .optional("incremental_standard_error", column(|row| &row.incremental_standard_error)),
        ));
    }
    if !summary.subgroups.is_empty() {
        let rows: Vec<&BaseCase> = summary.subgroups.iter().flat_map(|group| &group.base_case).collect();
        let sheet = strategies(&rows).labels(
            "subgroup",
            &labels.subgroups,
            (0..rows.len()).map(|row| row / labels.strategies.len()),
        );
        sheets.push(("base_case_subgroups", with_outcomes(sheet, labels, &rows)));
    }
    sheets
}

pub fn of_psa<'a>(labels: &'a Labels, psa: &Psa) -> Vec<Named<'a>> {
    let strategies = labels.strategies.len();
    let cells = || psa.strategies.iter().flat_map(|row| (0..labels.outcomes.len()).map(move |outcome| (row, outcome)));
    let summary = Sheet::default()
        .texts("strategy", cells().map(|(row, _)| &row.strategy))
        .labels("outcome", &labels.outcomes, cells().map(|(_, outcome)| outcome))
        .numbers("mean", cells().map(|(row, outcome)| row.mean[outcome]))
        .numbers("sd", cells().map(|(row, outcome)| row.sd[outcome]))
        .numbers("low", cells().map(|(row, outcome)| row.interval[outcome][0]))
        .numbers("high", cells().map(|(row, outcome)| row.interval[outcome][1]));
    let mut sheets = vec![("psa_summary", summary)];
    let Some(curves) = &psa.curves else { return sheets };
    let grid = |first: usize| {
        (0..curves.thresholds.len()).flat_map(move |at| (first..strategies).map(move |strategy| (at, strategy)))
    };
    let keys = |first| {
        Sheet::default().numbers("wtp", grid(first).map(|(at, _)| curves.thresholds[at])).labels(
            "strategy",
            &labels.strategies,
            grid(first).map(|(_, strategy)| strategy),
        )
    };
    let ceac = keys(0)
        .numbers("probability", curves.probability_best.concat())
        .numbers("expected_nmb", curves.net_benefit.concat())
        .numbers("expected_loss", curves.loss.concat())
        .with("on_frontier", Column::Flags(grid(0).map(|(at, strategy)| curves.chosen[at] == strategy).collect()));
    let mut evpi =
        Sheet::default().numbers("wtp", curves.thresholds.iter().copied()).numbers("evpi", curves.evpi.iter().copied());
    if let Ok(Some(people)) = labels.question.people_affected() {
        evpi = evpi.numbers("population_evpi", curves.evpi.iter().map(|evpi| evpi * people));
    }
    let pairwise = keys(1).numbers(
        "probability_better_than_comparator",
        grid(1).map(|(at, strategy)| curves.probability_better[at][strategy]),
    );
    sheets.extend([("ceac", ceac), ("evpi", evpi), ("pairwise", pairwise)]);
    if psa.wtp.is_some() {
        sheets.extend([("net_benefit", net_benefit(labels, psa)), ("convergence", convergence(labels, psa))]);
    }
    let groups = || psa.evppi.iter().chain(&psa.ranked_evppi);
    let evppi = Sheet::default()
        .texts("parameters", groups().map(|group| group.parameters.join(",")))
        .numbers("evppi", groups().map(|group| group.value));
    sheets.extend(
        groups().next().map(|_| ("evppi", evppi.numbers("standard_error", groups().map(|group| group.standard_error)))),
    );
    sheets
}

fn net_benefit<'a>(labels: &'a Labels, psa: &Psa) -> Sheet<'a> {
    type Pick = fn(&crate::analysis::PsaStrategy) -> Option<f64>;
    let columns: [(&str, Pick); 15] = [
        ("icer", |row| row.icer),
        ("nmb", |row| Some(row.net_benefit?.mean)),
        ("nmb_low", |row| Some(row.net_benefit?.interval[0])),
        ("nmb_high", |row| Some(row.net_benefit?.interval[1])),
        ("inmb", |row| Some(row.incremental_net_benefit?.mean)),
        ("inmb_low", |row| Some(row.incremental_net_benefit?.interval[0])),
        ("inmb_high", |row| Some(row.incremental_net_benefit?.interval[1])),
        ("inmb_standard_error", |row| Some(row.incremental_net_benefit?.standard_error)),
        ("probability_best", |row| row.probability_best),
        ("probability_better_than_comparator", |row| row.probability_better_than_comparator),
        ("expected_loss", |row| row.expected_loss),
        ("dearer_and_better", |row| Some(row.quadrants?.dearer_and_better)),
        ("cheaper_and_better", |row| Some(row.quadrants?.cheaper_and_better)),
        ("dearer_and_worse", |row| Some(row.quadrants?.dearer_and_worse)),
        ("cheaper_and_worse", |row| Some(row.quadrants?.cheaper_and_worse)),
    ];
    let keys = Sheet::default()
        .labels("strategy", &labels.strategies, 0..labels.strategies.len())
        .optional("wtp", psa.strategies.iter().map(|_| psa.wtp));
    let keys = keys.texts("status", psa.strategies.iter().filter_map(|row| Some(row.status?.name())));
    columns.into_iter().fold(keys, |sheet, (name, pick)| sheet.optional(name, psa.strategies.iter().map(pick)))
}

fn convergence<'a>(labels: &'a Labels, psa: &Psa) -> Sheet<'a> {
    let cells = || psa.convergence.iter().flat_map(|point| point.iter().enumerate().skip(1));
    Sheet::default()
        .integers("draws", cells().map(|(_, scatter)| scatter.count as i64))
        .labels("strategy", &labels.strategies, cells().map(|(strategy, _)| strategy))
        .numbers("inmb", cells().map(|(_, scatter)| scatter.mean))
        .numbers("standard_error", cells().map(|(_, scatter)| scatter.standard_error()))
}

/// `trace` is by strategy, row and state.
pub fn trace<'a>(model: &'a Model, labels: &'a Labels, trace: &[Vec<f64>]) -> Sheet<'a> {
    let (states, timing) = (&model.spec.states, &model.spec.timing);
    let rows =
        || (0..trace.len()).flat_map(|_| (0..=timing.cycles).flat_map(|row| std::iter::repeat_n(row, states.len())));
    Sheet::default()
        .labels(
            "strategy",
            &labels.strategies,
            (0..trace.len()).flat_map(|strategy| std::iter::repeat_n(strategy, trace[0].len())),
        )
        .integers("cycle", rows().map(|row| row as i64))
        .numbers("time", rows().map(|row| timing.years(row)))
        .labels("state", states, (0..states.len()).cycle().take(trace.len() * trace[0].len()))
        .with("share", Column::Numbers(trace.concat().into()))
}

/// The sampled draws, wide, for spreadsheets. Its name says if it is not all of them.
pub fn draws<'a>(labels: &Labels, psa: &'a Psa, parameters: &'a [Vec<f64>]) -> Named<'a> {
    let names: Vec<String> = labels
        .strategies
        .iter()
        .flat_map(|strategy| labels.outcomes.iter().map(move |outcome| format!("{outcome}_{strategy}")))
        .collect();
    let sheet = Sheet::default().integers("draw", psa.sample.draws.iter().copied()).all(&names, &psa.sample.columns);
    let is_whole = parameters.first().is_some_and(|column| column.len() == psa.sample.draws.len());
    (
        if (psa.interval_draws as u64) < psa.draws { "draws_thinned" } else { "draws" },
        if is_whole { sheet.all(&labels.parameters, parameters) } else { sheet },
    )
}
