//! Another tool's PSA as a table, long or wide, with its parameters' draws.

use super::analyze::{AnalyzeOptions, position};
use crate::analysis::{self, Labels, Psa, Question, Sample, Segment};
use crate::diagnostic::{Diagnostic, Error};
use crate::simulate::Observer;
use crate::spec::files::read_table;
use crate::table::{Cell, Table, fold};
use indexmap::{IndexMap, IndexSet};
use std::path::Path;

const DRAW: [&str; 7] = ["draw", "sample", "sim", "simulation", "iteration", "index", "run"];
const STRATEGY: [&str; 3] = ["strategy", "strategy_id", "strategy_names"];
const COST: [&str; 2] = ["cost", "costs"];
const EFFECT: [&str; 5] = ["qaly", "qalys", "effect", "effects", "effectiveness"];
const SEGMENT: usize = 32_768;

pub struct Foreign {
    pub labels: Labels,
    /// Cost and effect, each by draw and then by strategy.
    outcomes: [Vec<f64>; 2],
    parameters: Vec<Vec<f64>>,
}

/// Each draw's label, with the row that holds each strategy.
type Rows = IndexMap<String, Vec<Option<usize>>>;

/// The first of `names` that is a column.
fn first_column(table: &Table, names: &[&str]) -> Result<Option<usize>, Diagnostic> {
    names.iter().find_map(|name| table.column(&[name]).transpose()).transpose()
}

/// A draw's label: 7 and 7.0 are the same draw.
fn label(table: &Table, row: usize, column: usize) -> Result<String, Diagnostic> {
    match table.cell(row, column) {
        // Among numbered draws, a word marks a summary such as a mean, which is refused.
        Cell::Text(text)
            if !table.looks_numeric(row, column)
                && !table.looks_numeric(table.len() / 3, column)
                && !table.looks_numeric(0, column) =>
        {
            Ok(text.to_owned())
        }
        _ => table.require_number(row, column).map(|number| number.to_string()),
    }
}

fn doubled(table: &Table, row: usize, column: usize, what: &str) -> Diagnostic {
    Diagnostic::error(format!("{what} is given twice"))
        .at(&table.place(row, column))
        .help("keep one row for it; average or filter groups first")
}

impl Foreign {
    pub fn read(path: &Path, options: &AnalyzeOptions, observer: &dyn Observer) -> Result<Self, Diagnostic> {
        if options.subgroup.is_some() {
            return Err(Diagnostic::error("`--subgroup` is for a run folder").help("filter the table instead"));
        }
        let names = [(&options.cost, &COST[..]), (&options.effect, &EFFECT[..])]
            .map(|(given, usual)| given.as_deref().map_or(usual.to_vec(), |name| vec![name]));
        let table = read_table(path, &[&DRAW[..], &STRATEGY, &names[0], &names[1]].concat())?;
        table.require_records()?;
        let draw = first_column(&table, &DRAW)?;
        let (mut strategies, mut rows, mut columns, outcomes) = match first_column(&table, &STRATEGY)? {
            Some(strategy) => {
                let [cost, effect] = names.each_ref().map(|names| {
                    first_column(&table, names)?.map_or_else(
                        || {
                            table
                                .require_column(names)
                                .map_err(|error| error.note("`--cost` and `--effect` name the columns"))
                        },
                        Ok,
                    )
                });
                let (columns, (strategies, rows)) =
                    ([cost?, effect?], long_rows(&table, strategy, draw, options, observer)?);
                (
                    strategies.clone(),
                    rows,
                    vec![columns; strategies.len()],
                    columns.map(|column| table.headers[column].clone()),
                )
            }
            None => {
                let (strategies, columns, outcomes) = wide_columns(&table, &names)?;
                (
                    strategies.clone(),
                    wide_rows(&table, draw)?
                        .into_iter()
                        .map(|(label, row)| (label, vec![Some(row); strategies.len()]))
                        .collect(),
                    columns,
                    outcomes,
                )
            }
        };
        if outcomes[0] == outcomes[1] {
            return Err(Diagnostic::error("the cost and the effect are the same column")
                .help("name two with `--cost` and `--effect`"));
        }
        if let Some(comparator) =
            options.comparator.as_ref().map(|name| position(name, &strategies, "strategy")).transpose()?
        {
            strategies[..=comparator].rotate_right(1);
            columns[..=comparator].rotate_right(1);
            rows.values_mut().for_each(|rows| rows[..=comparator].rotate_right(1));
        }
        let in_file_order: Vec<String> = rows.keys().cloned().collect();
        // So that shuffled rows give the same sums.
        rows.sort_by_cached_key(|label, _| (label.len(), label.clone()));
        let mut values = [Vec::new(), Vec::new()];
        for (label, rows) in &rows {
            for ((row, columns), strategy) in rows.iter().zip(&columns).zip(&strategies) {
                let row = row.ok_or_else(|| {
                    Diagnostic::error(format!("in {}, draw {label} has no row for `{strategy}`", table.name()))
                        .help("give every draw every strategy")
                })?;
                values.iter_mut().zip(columns).try_for_each(|(values, &column)| {
                    table.require_number(row, column).map(|value| values.push(value))
                })?;
            }
        }
        let order = Order { labels: rows.keys().collect(), in_file_order, has_labels: draw.is_some() };
        let (parameter_names, parameters) =
            options.parameters.as_deref().map(|path| read_parameters(path, &order)).transpose()?.unwrap_or_default();
        let [cost, effect] = outcomes.clone().map(Some);
        let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let labels = Labels {
            name,
            strategies,
            outcomes: outcomes.into(),
            parameters: parameter_names,
            question: Question { cost, effect, ..Question::default() },
            ..Labels::default()
        };
        Ok(Self { labels, outcomes: values, parameters })
    }

    pub fn analyse(&self) -> Result<Psa, Error> {
        let strategies = self.labels.strategies.len();
        let draws = self.outcomes[0].len() / strategies;
        analysis::analyse(&self.labels, draws as u64, draws.div_ceil(SEGMENT), &|index| {
            let (first, end) = (index * SEGMENT, draws.min((index + 1) * SEGMENT));
            let outcomes =
                self.outcomes.iter().map(|values| values[first * strategies..end * strategies].to_vec()).collect();
            Ok(Segment { draws: (first as i64..end as i64).collect(), outcomes, ..Segment::default() })
        })
    }

    pub fn parameters(&self, names: &[&str], sample: &Sample) -> Vec<Vec<f64>> {
        let columns = names.iter().filter_map(|name| self.labels.parameters.iter().position(|own| own == name));
        columns
            .map(|column| sample.draws.iter().map(|&draw| self.parameters[column][draw as usize]).collect())
            .collect()
    }
}

fn long_rows(
    table: &Table,
    strategy: usize,
    draw: Option<usize>,
    options: &AnalyzeOptions,
    observer: &dyn Observer,
) -> Result<(Vec<String>, Rows), Diagnostic> {
    let name = |row| {
        if table.cell(row, strategy) == Cell::Empty {
            Err(table.missing(row, strategy))
        } else {
            Ok(table.text(row, strategy))
        }
    };
    let strategies: IndexSet<String> = (0..table.len()).map(name).collect::<Result<_, _>>()?;
    if strategies.len() > crate::limits::ARMS {
        return Err(Diagnostic::error(format!("{} has more than {} strategies", table.name(), crate::limits::ARMS))
            .help("check which column is `strategy`"));
    }
    let (mut rows, mut counts) = (Rows::new(), vec![0; strategies.len()]);
    for row in 0..table.len() {
        let index = strategies.get_index_of(&table.text(row, strategy)).unwrap_or(0);
        counts[index] += 1;
        let label = draw.map_or(Ok(counts[index].to_string()), |column| label(table, row, column))?;
        if rows.len() * strategies.len() > crate::limits::TABLE_CELLS {
            return Err(Diagnostic::error(format!("most draws in {} lack most strategies", table.name()))
                .help("give every draw every strategy"));
        } else if rows.entry(label.clone()).or_insert_with(|| vec![None; strategies.len()])[index]
            .replace(row)
            .is_some()
        {
            return Err(doubled(table, row, strategy, &format!("draw {label} of `{}`", strategies[index])));
        }
    }
    let mut order: Vec<usize> = (0..strategies.len()).collect();
    if !rows.values().all(|rows| rows.iter().flatten().is_sorted()) {
        order.sort_by_key(|&index| &strategies[index]);
        rows.values_mut().for_each(|rows| *rows = order.iter().map(|&index| rows[index]).collect());
        let warning = Diagnostic::warning(format!(
            "the rows give the strategies no order, so they are sorted by name and `{}` is the comparator",
            strategies[order[0]]
        ));
        options.comparator.is_none().then(|| observer.warn(&warning.help("`--comparator` names another")));
    }
    Ok((order.into_iter().map(|index| strategies[index].clone()).collect(), rows))
}

/// Each row by its draw's label.
fn wide_rows(table: &Table, draw: Option<usize>) -> Result<IndexMap<String, usize>, Diagnostic> {
    let mut rows = IndexMap::new();
    for row in 0..table.len() {
        let label = draw.map_or(Ok((row + 1).to_string()), |column| label(table, row, column))?;
        if rows.insert(label.clone(), row).is_some() {
            return Err(doubled(table, row, draw.unwrap_or(0), &format!("draw {label}")));
        }
    }
    Ok(rows)
}

/// The strategies, each one's columns of cost and effect, and the names that matched.
type Wide = (Vec<String>, Vec<[usize; 2]>, [String; 2]);

/// Finds columns such as `cost_A` or `A.cost`.
fn wide_columns(table: &Table, names: &[Vec<&str>; 2]) -> Result<Wide, Diagnostic> {
    const SEPARATORS: [char; 5] = ['_', '.', ' ', '-', ':'];
    let named = table.named_columns()?;
    let matching = |name: &str, is_prefix: bool| -> IndexMap<String, usize> {
        let strategy = |header: &str| {
            let mut splits = header.match_indices(SEPARATORS).map(|(at, _)| (&header[..at], &header[at + 1..]));
            splits
                .find_map(|(a, b)| {
                    if is_prefix { (fold(a) == fold(name)).then_some(b) } else { (fold(b) == fold(name)).then_some(a) }
                })
                .map(|strategy| strategy.trim().to_owned())
        };
        named.iter().filter_map(|&column| Some((strategy(&table.headers[column])?, column))).collect()
    };
    let [cost, effect] = names.each_ref().map(|names| {
        let mut tries = [true, false].into_iter().flat_map(|is_prefix| names.iter().map(move |&name| (name, is_prefix)));
        tries.find_map(|(name, is_prefix)| Some((name.to_owned(), matching(name, is_prefix))).filter(|(_, found)| !found.is_empty())).ok_or_else(|| {
            Diagnostic::error(format!("{} has no column `strategy`, and none such as `{}_A`", table.name(), names[0]))
                .at(&table.header_place(0))
                .help("give a long table (draw, strategy, cost, qaly) or a wide one (cost_A, qaly_A, …); `--cost` and `--effect` name the outcomes")
        })
    });
    let ((cost_name, costs), (effect_name, effects)) = (cost?, effect?);
    // A strategy whose columns are spelt another way must not drop out of the decision.
    let [other_costs, other_effects] = names.each_ref().map(|names| -> IndexMap<String, usize> {
        let sides = if names.len() > 1 { &[true, false][..] } else { &[] };
        sides.iter().flat_map(|&is_prefix| names.iter().flat_map(move |name| matching(name, is_prefix))).collect()
    });
    if let Some((name, &column)) = other_costs.iter().find(|(name, _)| {
        other_effects.contains_key(*name) && !costs.contains_key(*name) && !effects.contains_key(*name)
    }) {
        return Err(Diagnostic::error(format!(
            "`{name}` may be a strategy, but its columns are not named like the others"
        ))
        .at(&table.header_place(column))
        .help(format!("rename them; or leave them out with `--cost {cost_name} --effect {effect_name}`")));
    }
    let lone = costs
        .iter()
        .find(|(name, _)| !effects.contains_key(*name))
        .or(effects.iter().find(|(name, _)| !costs.contains_key(*name)));
    if let Some((name, &column)) = lone {
        return Err(Diagnostic::error(format!("`{name}` has a cost or an effect, but not both"))
            .at(&table.header_place(column))
            .help("add the other column, or rename this one"));
    } else if costs.len() > crate::limits::ARMS {
        return Err(Diagnostic::error(format!("{} has more than {} strategies", table.name(), crate::limits::ARMS))
            .help("analyse fewer at once"));
    }
    Ok((
        costs.keys().cloned().collect(),
        costs.iter().map(|(name, &column)| [column, effects[name]]).collect(),
        [cost_name, effect_name],
    ))
}

/// The outcomes' draws, as they are analysed and as their file has them.
struct Order<'a> {
    labels: Vec<&'a String>,
    in_file_order: Vec<String>,
    has_labels: bool,
}

fn read_parameters(path: &Path, order: &Order) -> Result<(Vec<String>, Vec<Vec<f64>>), Diagnostic> {
    let table = read_table(path, &DRAW)?;
    table.require_records()?;
    let draw = first_column(&table, &DRAW)?;
    if table.len() != order.labels.len() {
        let message = format!(
            "{} has {} rows of parameters, but the outcomes have {} draws",
            table.name(),
            table.len(),
            order.labels.len()
        );
        return Err(Diagnostic::error(message).help("give one row for each draw; drop failed draws from both tables"));
    }
    let rows = if draw.is_some() && order.has_labels {
        wide_rows(&table, draw)?
    } else {
        order.in_file_order.iter().cloned().zip(0..).collect()
    };
    let row_of = |label: &&String| {
        rows.get(*label).copied().ok_or_else(|| {
            Diagnostic::error(format!("{} has no row for draw {label}", table.name()))
                .help("number the draws alike in both tables")
        })
    };
    let rows: Vec<usize> = order.labels.iter().map(row_of).collect::<Result<_, _>>()?;
    let columns: Vec<usize> =
        table.named_columns()?.into_iter().filter(|&column| Some(column) != draw && !table.is_words(column)).collect();
    let values = columns
        .iter()
        .map(|&column| rows.iter().map(|&row| table.require_number(row, column)).collect())
        .collect::<Result<_, _>>()?;
    Ok((columns.iter().map(|&column| table.headers[column].clone()).collect(), values))
}
