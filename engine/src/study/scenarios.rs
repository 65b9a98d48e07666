//! Named scenarios from a table: long (scenario, param, value) or wide (a column for each name).

use super::{SensitivityOptions, psa_in_memory};
use crate::analysis::{BaseCase, Labels, Psa};
use crate::batch::{BaseRun, new_warnings};
use crate::diagnostic::{Diagnostic, Error};
use crate::model::Model;
use crate::report::{Section, sheets, text};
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

pub fn read(model: &Model, path: &Path) -> Result<Vec<Scenario>, Error> {
    let table = read_table(path, &[&SCENARIO[..], &NAME, &["value"]].concat())?;
    table.require_records()?;
    let names = table.column(&SCENARIO[..1])?.map_or_else(|| table.require_column(&SCENARIO), Ok)?;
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
        if changed.contains(&name) {
            return Err(Diagnostic::error(format!("`{scenario}` sets `{name}` twice"))
                .at(&place)
                .help("remove one")
                .into());
        }
        changed.push(name);
        match name {
            _ if own.contains(&name) => {
                overrides.set.retain(|(other, _)| other != name);
                overrides.set.push((
                    name.to_owned(),
                    table.formula(row, column)?.ok_or_else(|| table.missing(row, column))?.text,
                ));
            }
            "cycle" => overrides.cycle = Some(table.text(row, column)),
            "horizon" => overrides.horizon = Some(table.text(row, column)),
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
    let model = model.with(&overrides).map_err(|error| in_scenario(error, &scenario))?;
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

pub fn sheet<'a>(labels: &Labels, results: &[Results]) -> Sheet<'a> {
    let cells =
        || results.iter().flat_map(|result| (0..result.base_case.len()).map(move |strategy| (result, strategy)));
    let rows: Vec<&BaseCase> = cells().map(|(result, strategy)| &result.base_case[strategy]).collect();
    let sheet = Sheet::default()
        .texts("scenario", cells().map(|(result, _)| &result.scenario))
        .texts("strategy", rows.iter().map(|row| &row.strategy))
        .optional("icer", rows.iter().map(|row| row.icer))
        .optional(
            "probability_best",
            cells().map(|(result, strategy)| result.psa.as_ref()?.strategies[strategy].probability_best),
        );
    sheets::with_outcomes(sheet, labels, &rows)
}
