//! The same model and draws at several cycle lengths: what each costs, and how wrong it is.

use super::{Findings, psa_in_memory};
use crate::analysis::{AnalysisOptions, BaseCase, Labels, Psa, best};
use crate::batch::{BaseRun, new_warnings};
use crate::diagnostic::{Diagnostic, Error};
use crate::model::Model;
use crate::report::text::{Columns, flatten, verdict};
use crate::report::{Section, TextTable, percent, sheets, significant, study_figures, whole};
use crate::simulate::Observer;
use crate::spec::Overrides;
use crate::store::{Column, Folder, Output, Sheet};
use serde::Serialize;
use std::time::Instant;

const USUAL_LENGTHS: [&str; 4] = ["1 year", "1 month", "1 week", "1 day"];
const TOLERANCE: f64 = 0.01;

/// Which cycle lengths to compare, and how.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CyclesOptions {
    /// Such as `1 week`. Without any: a year, a month, a week and a day.
    pub lengths: Vec<String>,
    /// Replaces the model's number of draws.
    pub draws: Option<u64>,
    /// Drops invalid draws, where the first would else be an error.
    pub skip_invalid: bool,
    /// Also times each length without shortcuts.
    pub also_stepwise: bool,
    /// The thresholds.
    pub analysis: AnalysisOptions,
    /// Where the results go.
    pub output: Output,
}

#[derive(Debug, Serialize)]
pub struct Length {
    pub cycle: String,
    pub cycles: usize,
    pub seconds: f64,
    pub stepwise_seconds: Option<f64>,
    cycles_per_second: f64,
    /// The largest relative error in an increment over the comparator.
    pub error: f64,
    decision_changes: bool,
    base_case: Vec<BaseCase>,
    psa: Option<Psa>,
    #[serde(skip)]
    years: f64,
}

/// Runs a model at each cycle length, and compares it with the best reference that it allows.
///
/// # Errors
/// [`Error::Input`] if the model cannot keep its meaning at one of the lengths.
pub fn cycles(model: &Model, options: &CyclesOptions, observer: &dyn Observer) -> Result<Findings, Error> {
    if model.spec.states.is_empty() {
        return Err(Diagnostic::error("a decision tree without states has no cycles").help("use `qalyx run`").into());
    }
    let (mut labels, draws) = (model.labels(), model.draws(options.draws)?);
    labels.question = labels.question.with(&options.analysis)?;
    let lengths =
        if options.lengths.is_empty() { USUAL_LENGTHS.map(String::from).into() } else { options.lengths.clone() };
    let models: Vec<Model> = lengths
        .iter()
        .map(|length| model.with(&Overrides { cycle: Some(length.trim().into()), ..model.overrides.clone() }))
        .collect::<Result<_, _>>()?;
    new_warnings(model, models.iter().flat_map(|model| model.warnings()).cloned().collect(), observer);
    let folder = Folder::fresh(&options.output, &format!("cycles {}", labels.name))?;
    observer.writing_to(&folder.path);
    let shortest = models.iter().min_by(|a, b| a.spec.timing.dt().total_cmp(&b.spec.timing.dt())).unwrap_or(model);
    let is_exact = model.spec.allows_exact() && model.plan.dynamics == crate::plan::Dynamics::Flows;
    let exact = is_exact
        .then(|| model.with(&Overrides { counting: Some("exact".into()), ..shortest.overrides.clone() }))
        .transpose()?;
    let reference = BaseRun::new(exact.as_ref().unwrap_or(shortest), &labels, observer)?.rows;
    let reference_name =
        format!("{}{}", shortest.spec.timing.cycle_text, if is_exact { " with exact counting" } else { "" });
    let lengths: Vec<Length> = models
        .iter()
        .map(|model| measure(model, &labels, (draws, &reference), options, observer))
        .collect::<Result<_, _>>()?;
    let is_sound =
        |length: &&Length| lengths.iter().all(|other| other.years > length.years || other.error <= TOLERANCE);
    let longest =
        lengths.iter().filter(is_sound).max_by(|a, b| a.years.total_cmp(&b.years)).map(|length| length.cycle.as_str());
    let changed: Vec<&str> =
        lengths.iter().filter(|length| length.decision_changes).map(|length| length.cycle.as_str()).collect();
    let decision = match (labels.axes().is_some() && labels.strategies.len() > 1, changed.is_empty()) {
        (false, _) => "There is no decision to change.".into(),
        (true, true) => "The decision is the same at every length.".into(),
        (true, false) => format!("The decision changes: it is not the reference's at {}.", changed.join(", ")),
    };
    let timing = timing_table(&lengths, draws)
        .note(format!("The reference is {reference_name}; errors are of base cases."))
        .note(decision);
    let timing =
        timing.note(longest.map_or("No length keeps the incremental results within 1% of it.".into(), |cycle| {
            format!("The longest cycle that keeps the incremental results within 1% of it: {cycle}.")
        }));
    let sections = vec![Section::new(
        "Cycle lengths",
        vec![timing, results_table(&labels, &lengths, &reference)],
        vec![study_figures::cycle_lengths(&lengths, &reference_name)],
    )];
    let reference =
        serde_json::json!({ "cycle": shortest.spec.timing.cycle_text, "exact": is_exact, "base_case": reference });
    let json = serde_json::json!({ "lengths": lengths, "reference": reference, "decision_changes": !changed.is_empty(), "longest_within_one_percent": longest });
    Findings::written(&folder, &options.output, &labels, &[("cycles", sheet(&labels, &lengths))], sections, json)
}

fn measure(
    model: &Model,
    labels: &Labels,
    (draws, reference): (u64, &[BaseCase]),
    options: &CyclesOptions,
    observer: &dyn Observer,
) -> Result<Length, Error> {
    let timed = |model: &Model| {
        if draws > 0 {
            return psa_in_memory(model, labels, draws, options.skip_invalid, observer)
                .map(|(psa, seconds)| (Some(psa), seconds));
        }
        let began = Instant::now();
        let simulation = crate::simulate::Simulation::new(model, &model.plan, crate::plan::Purpose::Draws);
        simulation
            .points(std::slice::from_ref(&model.uncertainty.base_case), observer)
            .map(|_| (None, began.elapsed().as_secs_f64()))
    };
    let (base_case, (psa, seconds)) = (BaseRun::new(model, labels, observer)?.rows, timed(model)?);
    let stepwise = options
        .also_stepwise
        .then(|| timed(&model.with(&Overrides { stepwise: true, ..model.overrides.clone() })?))
        .transpose()?;
    let decision = |rows: &[BaseCase]| match (labels.points(&flatten(rows)), labels.question.wtp) {
        (Some(points), Some(wtp)) => (best(&points, wtp), vec![]),
        _ => (0, rows.iter().map(|row| row.status).collect()),
    };
    let timing = &model.spec.timing;
    Ok(Length {
        cycle: timing.cycle_text.clone(),
        cycles: timing.cycles,
        seconds,
        stepwise_seconds: stepwise.map(|(_, seconds)| seconds),
        cycles_per_second: timing.cycles as f64 * draws.max(1) as f64 / seconds.max(1e-9),
        error: largest_error(labels, &base_case, reference),
        decision_changes: decision(&base_case) != decision(reference),
        base_case,
        psa,
        years: timing.dt(),
    })
}

/// Over the increments in cost and effect; with one strategy, over its own results.
fn largest_error(labels: &Labels, rows: &[BaseCase], reference: &[BaseCase]) -> f64 {
    let outcomes = labels.axes().map_or((0..labels.outcomes.len()).collect(), Vec::from);
    let increment = |rows: &[BaseCase], strategy: usize, outcome: usize| {
        rows[strategy].outcomes[outcome] - if rows.len() > 1 { rows[0].outcomes[outcome] } else { 0.0 }
    };
    let errors = (0..rows.len()).flat_map(|strategy| outcomes.iter().map(move |&outcome| (strategy, outcome))).map(
        |(strategy, outcome)| {
            let (own, exact) = (increment(rows, strategy, outcome), increment(reference, strategy, outcome));
            let is_rounding = (own - exact).abs() <= 1e-10 * reference[strategy].outcomes[outcome].abs();
            if is_rounding {
                0.0
            } else if exact == 0.0 {
                1.0
            } else {
                (own / exact - 1.0).abs()
            }
        },
    );
    errors.fold(0.0, f64::max)
}

fn timing_table(lengths: &[Length], draws: u64) -> TextTable {
    let has_stepwise = lengths[0].stepwise_seconds.is_some();
    let rows = lengths.iter().map(|length| {
        let times = [Some(length.seconds), length.stepwise_seconds]
            .into_iter()
            .flatten()
            .map(|seconds| format!("{seconds:.4}"));
        let rest = [whole(length.cycles_per_second), format!("{}%", significant(100.0 * length.error))];
        [length.cycle.clone(), whole(length.cycles as f64)].into_iter().chain(times).chain(rest).collect()
    });
    let headers = ["Cycle", "Cycles", "Seconds"]
        .into_iter()
        .chain(has_stepwise.then_some("Stepwise"))
        .chain(["Cycles per second", "Largest error"]);
    TextTable::new(
        if draws > 0 { format!("Time for {} draws", whole(draws as f64)) } else { "Time for the base case".into() },
        headers,
    )
    .with_rows(rows)
}

fn results_table(labels: &Labels, lengths: &[Length], reference: &[BaseCase]) -> TextTable {
    let (columns, outcomes) = (
        Columns::new(labels, &flatten(reference)),
        labels.axes().map_or((0..labels.outcomes.len()).collect(), Vec::from),
    );
    let runs = lengths
        .iter()
        .map(|length| (length.cycle.as_str(), &length.base_case[..], length.psa.as_ref()))
        .chain([("reference", reference, None)]);
    let mut table = TextTable::new(
        "Base case at each length",
        ["Cycle", "Strategy"]
            .into_iter()
            .chain(outcomes.iter().map(|&outcome| labels.outcomes[outcome].as_str()))
            .chain(["ICER", "P(best)"]),
    );
    for (cycle, rows, psa) in runs {
        for (strategy, (row, rank)) in rows.iter().zip(labels.ranks(&flatten(rows))).enumerate() {
            let probability = psa.and_then(|psa| psa.strategies[strategy].probability_best).map_or("-".into(), percent);
            let names = [if strategy == 0 { cycle.into() } else { String::new() }, row.strategy.clone()];
            table.rows.push(
                names
                    .into_iter()
                    .chain(outcomes.iter().map(|&outcome| columns.show(outcome, row.outcomes[outcome])))
                    .chain([verdict(labels, rank), probability])
                    .collect(),
            );
        }
    }
    TextTable { words: vec![0, 1], ..table }
}

fn sheet<'a>(labels: &Labels, lengths: &[Length]) -> Sheet<'a> {
    let cells =
        || lengths.iter().flat_map(|length| (0..length.base_case.len()).map(move |strategy| (length, strategy)));
    let rows: Vec<&BaseCase> = cells().map(|(length, strategy)| &length.base_case[strategy]).collect();
    let sheet = Sheet::default()
        .texts("cycle", cells().map(|(length, _)| &length.cycle))
        .integers("cycles", cells().map(|(length, _)| length.cycles as i64))
        .numbers("seconds", cells().map(|(length, _)| length.seconds))
        .optional("stepwise_seconds", cells().map(|(length, _)| length.stepwise_seconds))
        .numbers("cycles_per_second", cells().map(|(length, _)| length.cycles_per_second))
        .numbers("error", cells().map(|(length, _)| length.error))
        .with("decision_changes", Column::Flags(cells().map(|(length, _)| length.decision_changes).collect()))
        .texts("strategy", rows.iter().map(|row| &row.strategy))
        .optional("icer", rows.iter().map(|row| row.icer))
        .optional(
            "probability_best",
            cells().map(|(length, strategy)| length.psa.as_ref()?.strategies[strategy].probability_best),
        );
    sheets::with_outcomes(sheet, labels, &rows)
}
