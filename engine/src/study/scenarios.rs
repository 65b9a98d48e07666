//! Named scenarios from a table: long (scenario, param, value) or wide (a column for each name).

use super::{SensitivityOptions, psa_in_memory};
use crate::analysis::{BaseCase, Labels, Psa, Status};
use crate::batch::{BaseRun, new_warnings};
use crate::diagnostic::{Diagnostic, Error};
use crate::model::Model;
use crate::report::sheets::{self, Named};
use crate::report::{Section, text};
use crate::simulate::Observer;
use crate::spec::Overrides;
use crate::spec::files::read_table;
use crate::store::Sheet;
use crate::table::{Cell, Table, fold};
use indexmap::IndexMap;
use serde::Serialize;
use std::path::Path;

const SCENARIO: [&str; 2] = ["scenario", "name"];
const NAME: [&str; 2] = ["param", "parameter"];
const SETTINGS: [&str; 5] = ["cycle", "horizon", "counting", "wtp", "draws"];
const REMARKS: [&str; 3] = ["description", "notes", "source"];
/// Names of a scenario that needs no values.
const UNCHANGED: [&str; 4] = ["basecase", "base", "baseline", "referencecase"];
const MOST_SCENARIOS: usize = 1_000;

pub struct Scenario {
    name: String,
    model: Model,
    wtp: Option<f64>,
    draws: Option<u64>,
}

#[derive(Debug, Serialize)]
pub struct Results {
    scenario: String,
    base_case: Vec<BaseCase>,
    psa: Option<Psa>,
    #[serde(skip)]
    labels: Labels,
}

/// What one scenario changes: (name, row, column of the value).
type Changes = Vec<(String, usize, usize)>;

pub fn read(model: &Model, path: &Path, observer: &dyn Observer) -> Result<Vec<Scenario>, Error> {
    let mut table = read_table(path, &[&SCENARIO[..], &NAME, &["value"]].concat())?;
    let names = table.column(&SCENARIO[..1])?.map_or_else(|| table.require_column(&SCENARIO), Ok)?;
    table.keep_headings(names, |text| UNCHANGED.contains(&fold(text).as_str()));
    table.require_records()?;
    for (text, place) in table.headings() {
        let warning = Diagnostic::warning(format!("`{text}` changes nothing, so it is taken as a heading"));
        observer.warn(&warning.at(&place).help("if it is a scenario, give it a value or name it `Base case`"));
    }
    let long = table.column(&NAME)?.zip(table.column(&["value"])?);
    let columns: Vec<usize> = table
        .named_columns()?
        .into_iter()
        .filter(|&column| column != names && !REMARKS.contains(&fold(&table.headers[column]).as_str()))
        .collect();
    let mut scenarios: IndexMap<String, Changes> = IndexMap::new();
    for row in 0..table.len() {
        if table.cell(row, names) == Cell::Empty {
            return Err(table.missing(row, names).into());
        } else if scenarios.len() == MOST_SCENARIOS
            || (long.is_none() && scenarios.contains_key(&table.text(row, names)))
        {
            let error =
                Diagnostic::error(format!("this scenario is given twice, or there are more than {MOST_SCENARIOS}"));
            return Err(error.at(&table.place(row, names)).help("give each scenario one row and its own name").into());
        }
        let changes = scenarios.entry(table.text(row, names)).or_default();
        match long {
            Some((name, value)) if table.cell(row, name) == Cell::Empty && table.cell(row, value) == Cell::Empty => {}
            Some((name, value)) => changes.push((table.text(row, name), row, value)),
            None => changes.extend(
                columns
                    .iter()
                    .filter(|&&column| table.cell(row, column) != Cell::Empty)
                    .map(|&column| (table.headers[column].clone(), row, column)),
            ),
        }
    }
    scenarios.into_iter().map(|(name, changes)| build(model, &table, name, &changes)).collect()
}

fn build(model: &Model, table: &Table, scenario: String, changes: &Changes) -> Result<Scenario, Error> {
    let (mut overrides, mut wtp, mut draws): (Overrides, _, _) = (model.overrides.clone(), None, None);
    let own: Vec<&str> = model.spec.parameters.keys().chain(model.spec.defined.keys()).map(String::as_str).collect();
    let mut changed = Vec::new();
    for &(ref given, row, column) in changes {
        let (known, place) = (|| own.iter().chain(&SETTINGS).copied(), table.place(row, column));
        let alike: Vec<&str> = known().filter(|name| fold(name) == fold(given)).collect();
        let name = known().find(|name| name == given).or((alike.len() == 1).then(|| alike[0]));
        let name = name.ok_or_else(|| {
            Diagnostic::error(format!("`{given}` is no parameter, defined name or setting"))
                .at(&place)
                .suggest(given, known())
        })?;
        if changed.iter().any(|(earlier, _)| *earlier == name) {
            return Err(Diagnostic::error(format!("`{scenario}` sets `{name}` twice"))
                .at(&place)
                .help("remove one")
                .into());
        }
        changed.push((name, place.clone()));
        match name {
            _ if own.contains(&name) => {
                let base = model.base_value(name).unwrap_or(0.0);
                table.relative_percentage(row, column, base).map_or(Ok(()), Err)?;
                overrides.set.retain(|(other, _)| other != name);
                overrides.set.push((
                    name.to_owned(),
                    table.formula(row, column)?.ok_or_else(|| table.missing(row, column))?.text,
                ));
            }
            "cycle" => overrides.cycle = Some(table.with_decimal_points(row, column)?),
            "horizon" => overrides.horizon = Some(table.with_decimal_points(row, column)?),
            "counting" => overrides.counting = Some(table.text(row, column)),
            "wtp" => {
                wtp = Some(
                    crate::analysis::Question::check_wtp(table.require_number(row, column)?)
                        .map_err(|error| error.at(&place))?,
                )
            }
            _ => {
                let count =
                    Some(table.require_number(row, column)?).filter(|count| count.fract() == 0.0 && *count >= 0.0);
                draws = Some(count.ok_or_else(|| {
                    Diagnostic::error("`draws` needs a whole number").at(&place).help("write 0 for none")
                })? as u64);
            }
        }
    }
    // The changes reach the model as options do, so an error in one names the option.
    let at_its_cell = |error: Diagnostic| {
        let is_meant = |name: &str| {
            error.source().is_some_and(|source| {
                source.name == format!("--{name}")
                    || (source.name == "--set" && source.text.starts_with(&format!("{name}=")))
            })
        };
        match changed.iter().find(|(name, _)| is_meant(name)) {
            Some((_, place)) => error.at(place),
            None => error,
        }
    };
    let model = model.with(&overrides).map_err(|error| match in_scenario(error, &scenario) {
        Error::Input(errors) => Error::Input(errors.into_iter().map(at_its_cell).collect()),
        other => other,
    })?;
    Ok(Scenario { name: scenario, model, wtp, draws })
}

fn in_scenario(error: Error, scenario: &str) -> Error {
    match error {
        Error::Input(all) => Error::Input(
            all.into_iter()
                .filter(Diagnostic::is_error)
                .map(|error| error.note(format!("in the scenario `{scenario}`")))
                .collect(),
        ),
        other => other,
    }
}

pub fn run(
    base: &Model,
    scenarios: &[Scenario],
    options: &SensitivityOptions,
    observer: &dyn Observer,
) -> Result<Vec<Results>, Error> {
    new_warnings(base, scenarios.iter().flat_map(|scenario| scenario.model.warnings()).cloned().collect(), observer);
    let one = |Scenario { name, model, wtp, draws }: &Scenario| {
        let mut labels = model.labels();
        labels.question = labels.question.with(&options.analysis)?;
        labels.question.wtp = wtp.or(labels.question.wtp);
        let (base_case, draws) =
            (BaseRun::new(model, &labels, observer)?.rows, model.draws(draws.or(options.draws).or(Some(0)))?);
        let psa =
            (draws > 0).then(|| psa_in_memory(model, &labels, draws, options.skip_invalid, observer)).transpose()?;
        Ok(Results { scenario: name.clone(), base_case, psa: psa.map(|(psa, _)| psa), labels })
    };
    scenarios.iter().map(|scenario| one(scenario).map_err(|error| in_scenario(error, &scenario.name))).collect()
}

pub fn section(results: &[Results]) -> Section {
    let tables = results.iter().flat_map(|Results { scenario, base_case, psa, labels }| {
        let base = text::base_tables(&format!("Scenario: {scenario}"), labels, base_case)
            .into_iter()
            .take(1)
            .map(|table| table.note(&labels.assumptions));
        base.chain(psa.iter().flat_map(|psa| text::psa_tables(labels, psa)))
    });
    Section::new("Scenarios", tables.collect(), vec![])
}

/// The base cases, and the PSAs of the scenarios that have one.
pub fn sheets<'a>(labels: &Labels, results: &[Results]) -> Vec<Named<'a>> {
    let cells = || results.iter().flat_map(|result| result.base_case.iter().map(move |row| (result, row)));
    let rows: Vec<&BaseCase> = cells().map(|(_, row)| row).collect();
    let base_cases = Sheet::default()
        .texts("scenario", cells().map(|(result, _)| &result.scenario))
        .texts("strategy", rows.iter().map(|row| &row.strategy))
        .optional("wtp", cells().map(|(result, _)| result.labels.question.wtp))
        .texts("status", rows.iter().map(|row| row.status.map_or("", Status::name)))
        .optional("icer", rows.iter().map(|row| row.icer));
    let base_cases = (!results.is_empty()).then(|| ("scenarios", sheets::with_outcomes(base_cases, labels, &rows)));
    let has_psa = results.iter().any(|result| result.psa.is_some());
    base_cases.into_iter().chain(has_psa.then(|| ("scenarios_psa", psa_sheet(labels, results)))).collect()
}

fn psa_sheet<'a>(labels: &Labels, results: &[Results]) -> Sheet<'a> {
    let psas = || results.iter().filter_map(|result| Some((&result.scenario, result.psa.as_ref()?)));
    let cells = || psas().flat_map(|(name, psa)| psa.strategies.iter().map(move |row| (name, psa, row)));
    let sheet = Sheet::default()
        .texts("scenario", cells().map(|(name, ..)| name))
        .texts("strategy", cells().map(|(.., row)| &row.strategy))
        .optional("wtp", cells().map(|(_, psa, _)| psa.wtp))
        .texts("status", cells().map(|(.., row)| row.status.map_or("", Status::name)))
        .optional("icer", cells().map(|(.., row)| row.icer))
        .optional("probability_best", cells().map(|(.., row)| row.probability_best))
        .optional("evpi", cells().map(|(_, psa, _)| psa.evpi));
    labels.outcomes.iter().enumerate().fold(sheet, |sheet, (outcome, name)| {
        sheet
            .numbers(name, cells().map(|(.., row)| row.mean[outcome]))
            .numbers(&format!("{name}_low"), cells().map(|(.., row)| row.interval[outcome][0]))
            .numbers(&format!("{name}_high"), cells().map(|(.., row)| row.interval[outcome][1]))
    })
}
