//! Tables of formatted text, for the terminal and for the page.

use super::numbers::{Style, column_decimals, count, fixed, percent, plain, significant, whole};
use crate::analysis::{BaseCase, Labels, Psa, Status, best};
use crate::batch::Summary;
use crate::model::Model;
use serde::Serialize;
use std::fmt;
use unicode_width::UnicodeWidthStr;

#[derive(Clone, Debug, Default, Serialize)]
pub struct TextTable {
    pub title: String,
    pub headers: Vec<String>,
    pub rows: Vec<Vec<String>>,
    /// The columns that hold words, and so are aligned left.
    pub words: Vec<usize>,
    pub notes: Vec<String>,
}

impl TextTable {
    pub fn new<S: Into<String>>(title: impl Into<String>, headers: impl IntoIterator<Item = S>) -> Self {
        Self {
            title: title.into(),
            headers: headers.into_iter().map(Into::into).collect(),
            words: vec![0],
            ..Self::default()
        }
    }

    pub fn with_rows(self, rows: impl IntoIterator<Item = Vec<String>>) -> Self {
        Self { rows: rows.into_iter().collect(), ..self }
    }

    pub fn note(mut self, note: impl Into<String>) -> Self {
        self.notes.push(note.into());
        self
    }
}

impl fmt::Display for TextTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines: Vec<Vec<String>> = [&self.headers]
            .into_iter()
            .chain(&self.rows)
            .map(|row| row.iter().map(|cell| plain(cell)).collect())
            .collect();
        let widths: Vec<usize> = (0..self.headers.len())
            .map(|column| lines.iter().map(|line| line[column].width()).max().unwrap_or(0))
            .collect();
        f.write_str(&plain(&self.title))?;
        for line in lines.iter().filter(|_| !self.rows.is_empty()) {
            let cells = line.iter().zip(&widths).enumerate().map(|(column, (cell, width))| {
                let padding = " ".repeat(width - cell.width());
                if self.words.contains(&column) { format!("  {cell}{padding}") } else { format!("  {padding}{cell}") }
            });
            write!(f, "\n{}", cells.collect::<String>().trim_end())?;
        }
        self.notes.iter().try_for_each(|note| write!(f, "\n  {}", plain(note)))
    }
}

pub fn write_text(f: &mut impl fmt::Write, labels: &Labels, tables: &[TextTable]) -> fmt::Result {
    f.write_str(&plain(&labels.name))?;
    if !labels.assumptions.is_empty() {
        write!(f, "\n{}", plain(&labels.assumptions))?;
    }
    tables.iter().try_for_each(|table| write!(f, "\n\n{table}"))
}

/// Cycle, horizon, counting and discounting, in a line.
pub fn assumptions(model: &Model) -> String {
    let (spec, timing) = (&model.spec, &model.spec.timing);
    let who = if model.individuals > 0 { count(model.individuals, "individual") } else { "Cohort".into() };
    if spec.states.is_empty() {
        return format!("{who}; decision tree, without time or discounting");
    }
    let own = spec.tallies().filter(|(.., tally)| tally.has_own_counting && tally.counting != timing.counting);
    let own: Vec<String> = own.map(|(_, name, tally)| format!("{name}: {}", tally.counting.name())).collect();
    let counting = if own.is_empty() {
        timing.counting.name().to_owned()
    } else {
        format!("{} ({})", timing.counting.name(), own.join(", "))
    };
    let mut rules: indexmap::IndexMap<String, Vec<&str>> = indexmap::IndexMap::new();
    for (position, (_, name, tally)) in spec.tallies().enumerate() {
        let rate = |arm: &crate::plan::Arm| {
            significant(
                100.0
                    * libm::expm1(
                        model.plan.first_value(arm.tallies[position].force, &model.uncertainty.base_case) / timing.dt(),
                    ),
            )
        };
        let rates: indexmap::IndexSet<String> = model.plan.arms.iter().map(rate).collect();
        let rule = match (&tally.discount_factor, Vec::from_iter(rates).join("% or ").as_str()) {
            (Some(factor), _) => format!("by {}", factor.text),
            (_, "0") => "none".into(),
            (_, rates) => format!("{rates}% a year"),
        };
        rules.entry(rule).or_default().push(name);
    }
    let discounting: Vec<String> = rules
        .iter()
        .map(|(rule, names)| if rules.len() == 1 { rule.clone() } else { format!("{rule} ({})", names.join(", ")) })
        .collect();
    let jumps = if timing.one_jump { ", one jump each" } else { "" };
    let set: Vec<String> = model.overrides.set.iter().map(|(name, value)| format!("; set {name}={value}")).collect();
    let cycles = count(timing.cycles as u64, "cycle");
    format!(
        "{who}; cycle {}; horizon {} ({cycles}{jumps}); counting {counting}; discounting {}{}",
        timing.cycle_text,
        timing.horizon_text,
        discounting.join(", "),
        set.concat()
    )
}

/// Formats each outcome with decimals that suit its values, by strategy and outcome.
pub struct Columns<'a> {
    labels: &'a Labels,
    style: Style,
    decimals: Vec<usize>,
}

impl<'a> Columns<'a> {
    pub fn new(labels: &'a Labels, values: &[f64]) -> Self {
        let decimals = labels.outcomes.iter().enumerate().map(|(outcome, name)| {
            let column = values.iter().skip(outcome).step_by(labels.outcomes.len()).copied();
            let is_large =
                labels.question.cost.as_ref() == Some(name) || column.clone().any(|value| value.abs() >= 1000.0);
            column_decimals(column, if is_large { 0 } else { 3 })
        });
        Self { labels, style: Style::new(labels), decimals: decimals.collect() }
    }

    pub fn show(&self, outcome: usize, value: f64) -> String {
        let text = fixed(value, self.decimals[outcome]);
        if self.labels.question.cost.as_ref() == Some(&self.labels.outcomes[outcome]) {
            self.style.priced(&text)
        } else {
            text
        }
    }
}

pub fn flatten(rows: &[BaseCase]) -> Vec<f64> {
    rows.iter().flat_map(|row| row.outcomes.values()).copied().collect()
}

/// The strategies from the cheapest; in the model's order if there is no cost.
fn by_cost(labels: &Labels, values: &[f64]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..labels.strategies.len()).collect();
    if let Some(points) = labels.points(values) {
        order.sort_by(|&a, &b| points[a].0.total_cmp(&points[b].0).then(points[b].1.total_cmp(&points[a].1)));
    }
    order
}

/// An ICER, or why there is none.
pub fn verdict(labels: &Labels, rank: Option<crate::analysis::Rank>) -> String {
    match rank {
        Some(rank) if rank.is_copy => {
            format!("dominated: identical to {}", labels.strategies[rank.against.unwrap_or(0)])
        }
        Some(rank) if rank.status != Status::Frontier => rank.status.name().into(),
        _ => rank.and_then(|rank| rank.icer).map_or("-".into(), |icer| Style::new(labels).money(icer)),
    }
}

/// `values` are by strategy and outcome. Nothing if there is no cost or no effect.
pub fn icer_table(title: &str, labels: &Labels, values: &[f64]) -> Option<TextTable> {
    let ([cost, effect], points, style) = (labels.axes()?, labels.points(values)?, Style::new(labels));
    let (columns, ranks) = (Columns::new(labels, values), labels.ranks(values));
    let gain = if style.is_harm { style.unit() } else { format!("Incr. {}", style.effect) };
    let rows = by_cost(labels, values).into_iter().map(|strategy| {
        let against = ranks[strategy].filter(|rank| rank.status == Status::Frontier).and_then(|rank| rank.against);
        let increment = |outcome, side: fn(&(f64, f64)) -> f64| {
            against.map_or("-".into(), |other| columns.show(outcome, side(&points[strategy]) - side(&points[other])))
        };
        let own = |outcome| columns.show(outcome, values[strategy * labels.outcomes.len() + outcome]);
        vec![
            labels.strategies[strategy].clone(),
            own(cost),
            own(effect),
            increment(cost, |point| point.0),
            increment(effect, |point| point.1),
            verdict(labels, ranks[strategy]),
        ]
    });
    let table = TextTable::new(title, ["Strategy", "Cost", &style.effect, "Incr. cost", &gain, "ICER"]).with_rows(rows);
    Some(match labels.question.wtp.filter(|_| points.len() > 1) {
        Some(wtp) => {
            table.note(format!("Best at {}: {}.", style.threshold(wtp), labels.strategies[best(&points, wtp)]))
        }
        None => table,
    })
}

/// Outcomes down and strategies across, or the other way if that is narrower.
fn outcome_table(title: &str, labels: &Labels, outcomes: &[usize], cell: impl Fn(usize, usize) -> String) -> TextTable {
    let (strategies, names) =
        (0..labels.strategies.len(), outcomes.iter().map(|&outcome| labels.outcomes[outcome].as_str()));
    if outcomes.len() <= strategies.len().max(4) {
        let rows = strategies.map(|strategy| {
            [labels.strategies[strategy].clone()]
                .into_iter()
                .chain(outcomes.iter().map(|&outcome| cell(strategy, outcome)))
                .collect()
        });
        TextTable::new(title, ["Strategy"].into_iter().chain(names)).with_rows(rows)
    } else {
        let rows = outcomes.iter().zip(names).map(|(&outcome, name)| {
            [name.to_owned()].into_iter().chain(strategies.clone().map(|strategy| cell(strategy, outcome))).collect()
        });
        TextTable::new(title, ["Outcome"].into_iter().chain(labels.strategies.iter().map(String::as_str)))
            .with_rows(rows)
    }
}

pub fn undiscounted_table(labels: &Labels, rows: &[BaseCase]) -> TextTable {
    let columns = Columns::new(labels, &flatten(rows));
    outcome_table("Undiscounted outcomes", labels, &Vec::from_iter(0..labels.outcomes.len()), |strategy, outcome| {
        columns.show(outcome, rows[strategy].undiscounted[outcome])
    })
}

pub fn base_tables(title: &str, labels: &Labels, rows: &[BaseCase]) -> Vec<TextTable> {
    let values = flatten(rows);
    let (columns, axes) = (Columns::new(labels, &values), labels.axes());
    let mut tables = Vec::from_iter(icer_table(title, labels, &values));
    let others: Vec<usize> =
        (0..labels.outcomes.len()).filter(|outcome| axes.is_none_or(|axes| !axes.contains(outcome))).collect();
    if !others.is_empty() {
        let title = if axes.is_some() { "Other outcomes" } else { title };
        tables.push(outcome_table(title, labels, &others, |strategy, outcome| {
            columns.show(outcome, rows[strategy].outcomes[outcome])
        }));
    }
    let noise = labels.outcomes.iter().enumerate().flat_map(|(outcome, name)| {
        let columns = &columns;
        rows.iter().enumerate().filter_map(move |(strategy, row)| {
            let (error, sd, paired) = (
                row.standard_error.as_ref()?[outcome],
                row.sd.as_ref()?[outcome],
                row.incremental_standard_error.as_ref()?[outcome],
            );
            let increment = if strategy == 0 {
                ["-".into(), "-".into()]
            } else {
                [columns.show(outcome, row.outcomes[outcome] - rows[0].outcomes[outcome]), significant(paired)]
            };
            Some(
                [
                    name.clone(),
                    row.strategy.clone(),
                    columns.show(outcome, row.outcomes[outcome]),
                    columns.show(outcome, sd),
                    significant(error),
                ]
                .into_iter()
                .chain(increment)
                .collect(),
            )
        })
    });
    let noise = TextTable::new(
        "Variation between individuals",
        ["Outcome", "Strategy", "Mean", "SD", "Error", "Increment", "Paired error"],
    )
    .with_rows(noise);
    let noise = TextTable { words: vec![0, 1], ..noise }
        .note(format!("Errors are Monte Carlo standard errors; increments are over {}.", labels.strategies[0]));
    tables.extend(Some(noise).filter(|table| !table.rows.is_empty()));
    tables
}

pub fn psa_tables(labels: &Labels, psa: &Psa) -> Vec<TextTable> {
    let (means, style) = (psa.means(), Style::new(labels));
    let (columns, ranks) = (Columns::new(labels, &means), labels.ranks(&means));
    let skipped = if psa.skipped > 0 { format!(", {} more skipped", whole(psa.skipped as f64)) } else { String::new() };
    let title = format!("PSA: means and 95% intervals of {}{skipped}", count(psa.draws, "draw"));
    let cell = |strategy: usize, outcome: usize| {
        let [low, high] = psa.strategies[strategy].interval[outcome].map(|end| columns.show(outcome, end));
        format!("{} ({low} to {high})", columns.show(outcome, psa.strategies[strategy].mean[outcome]))
    };
    let Some([cost, effect]) = labels.axes() else {
        return vec![outcome_table(&title, labels, &Vec::from_iter(0..labels.outcomes.len()), cell)];
    };
    let rows = by_cost(labels, &means).into_iter().map(|strategy| {
        let cells = [
            labels.strategies[strategy].clone(),
            cell(strategy, cost),
            cell(strategy, effect),
            verdict(labels, ranks[strategy]),
        ];
        cells.into_iter().chain(psa.strategies[strategy].probability_best.map(percent)).collect()
    });
    let mut table = TextTable::new(
        title,
        ["Strategy", "Cost", &style.effect, "ICER"].into_iter().chain(psa.wtp.map(|_| "P(best)")),
    )
    .with_rows(rows);
    match (psa.wtp, psa.evpi, labels.points(&means)) {
        (Some(wtp), Some(evpi), Some(points)) if points.len() > 1 => {
            table = table.note(format!(
                "Highest expected net benefit at {}: {}.",
                style.threshold(wtp),
                labels.strategies[best(&points, wtp)]
            ));
            let population = psa
                .population_evpi
                .map_or(String::new(), |value| format!(", {} for the population", style.money(value)));
            table = table.note(format!(
                "EVPI: {} per person (Monte Carlo error {}){population}.",
                style.money(evpi),
                style.money(psa.evpi_standard_error.unwrap_or(0.0))
            ));
        }
        (None, ..) => table = table.note("Give a threshold (`--wtp`) for the probability of being best and the EVPI."),
        _ => {}
    }
    if let Some(share) = psa.strategies.iter().filter_map(|strategy| strategy.first_order_share).reduce(f64::max) {
        table = table.note(format!("First-order noise is up to {} of the variance in incremental net benefit. It inflates the EVPI; more individuals reduce it.", percent(share)));
    }
    if (psa.interval_draws as u64) < psa.draws {
        table = table.note(format!(
            "Intervals come from a random {} of the draws; all else from all.",
            whole(psa.interval_draws as f64)
        ));
    }
    let groups = psa
        .evppi
        .iter()
        .map(|group| vec![group.parameters.join(", "), style.money(group.value), style.money(group.standard_error)]);
    let groups = TextTable::new(
        "Value of perfect information on groups of parameters",
        ["Parameters", "EVPPI", "Standard error"],
    )
    .with_rows(groups);
    [table].into_iter().chain(Some(groups).filter(|groups| !groups.rows.is_empty())).collect()
}

/// Net benefits and quadrants, which only the page shows.
pub fn benefit_tables(labels: &Labels, psa: &Psa) -> Vec<TextTable> {
    let (style, comparator) = (Style::new(labels), &labels.strategies[0]);
    let with_interval = |mean: f64, [low, high]: [f64; 2]| {
        format!("{} ({} to {})", style.money(mean), style.money(low), style.money(high))
    };
    let benefits = psa.strategies.iter().filter_map(|row| {
        let (own, increment) = (row.net_benefit?, row.incremental_net_benefit);
        let compared = [
            increment.map(|gain| with_interval(gain.mean, gain.interval)),
            increment.map(|gain| style.money(gain.standard_error)),
            row.probability_better_than_comparator.map(percent),
        ];
        let cells = [row.strategy.clone(), with_interval(own.mean, own.interval)]
            .into_iter()
            .chain(compared.map(|cell| cell.unwrap_or("-".into())));
        Some(cells.chain([percent(row.probability_best?), style.money(row.expected_loss?)]).collect())
    });
    let headers = [
        "Strategy",
        "Net benefit",
        "Over the comparator",
        "Monte Carlo error",
        "P(better than the comparator)",
        "P(best of all)",
        "Expected loss",
    ];
    let benefits =
        TextTable::new(format!("Net monetary benefit at {}", style.threshold(psa.wtp.unwrap_or(0.0))), headers)
            .with_rows(benefits);
    let quadrants = psa.strategies.iter().filter_map(|row| {
        let shares = row
            .quadrants
            .map(|q| [q.dearer_and_better, q.cheaper_and_better, q.dearer_and_worse, q.cheaper_and_worse])?;
        Some([row.strategy.clone()].into_iter().chain(shares.map(percent)).collect())
    });
    let headers = ["Strategy", "Dearer and better", "Cheaper and better", "Dearer and worse", "Cheaper and worse"];
    let quadrants = TextTable::new("Draws in each quadrant", headers).with_rows(quadrants);
    [benefits, quadrants]
        .into_iter()
        .filter(|table| !table.rows.is_empty())
        .map(|table| table.note(format!("The comparator is {comparator}.")))
        .collect()
}

pub fn subgroup_tables(summary: &Summary) -> impl Iterator<Item = TextTable> {
    summary.subgroups.iter().filter_map(|group| {
        base_tables(&format!("Subgroup {}", group.subgroup), &summary.labels, &group.base_case).into_iter().next()
    })
}

pub fn run_tables(summary: &Summary) -> Vec<TextTable> {
    let mut tables = base_tables("Base case", &summary.labels, &summary.base_case);
    tables.extend(subgroup_tables(summary));
    tables.extend(summary.psa.iter().flat_map(|psa| psa_tables(&summary.labels, psa)));
    tables
}
