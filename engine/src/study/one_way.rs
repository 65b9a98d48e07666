//! One parameter at a time, at each end of its range.

use super::varied::{Dial, Setting, Varied, increment};
use crate::analysis::{Labels, best};
use crate::batch::new_warnings;
use crate::diagnostic::{Diagnostic, Error};
use crate::model::Model;
use crate::report::{Section, Style, TextTable, significant, study_figures};
use crate::simulate::Observer;
use crate::store::Sheet;
use serde::Serialize;

/// Rows of the table for each strategy; the files have all.
const SHOWN: usize = 10;

#[derive(Clone, Debug, Serialize)]
pub struct OneWay {
    pub parameter: String,
    pub low: f64,
    pub high: f64,
    pub strategy: String,
    pub inmb_low: f64,
    pub inmb_high: f64,
}

/// Every parameter that has a range, at each end of it, and the warnings that only those ends raise.
pub fn rows(model: &Model, labels: &Labels, observer: &dyn Observer) -> Result<(Vec<OneWay>, Vec<Diagnostic>), Error> {
    let free = model.spec.parameters.iter().filter(|(_, parameter)| parameter.fixed.is_none());
    let dials: Vec<Dial> =
        free.filter_map(|(name, _)| Dial::named(model, name).ok()).filter(|dial| dial.range.is_some()).collect();
    // As an input, a formula would no longer follow the parameters that it uses.
    let (derived, plain): (Vec<&Dial>, Vec<&Dial>) =
        dials.iter().partition(|dial| model.spec.parameters[&dial.name].formula.is_some());
    let (mut rows, mut warnings, wtp) = (Vec::new(), Vec::new(), labels.question.wtp.unwrap_or(0.0));
    for dials in [&plain[..]].into_iter().chain(derived.chunks(1)).filter(|dials| !dials.is_empty()) {
        let settings: Vec<Setting> =
            dials.iter().flat_map(|&dial| dial.range.into_iter().flatten().map(move |end| vec![(dial, end)])).collect();
        let (points, raised) = Varied::new(model, labels, dials)?.points(&settings, observer)?;
        let points: Vec<_> = points.into_iter().collect::<Result<_, _>>()?;
        warnings.extend(raised);
        for (settings, ends) in settings.chunks(2).zip(points.chunks(2)) {
            let ((dial, low), (_, high)) = (settings[0][0], settings[1][0]);
            rows.extend(labels.strategies.iter().enumerate().skip(1).map(|(index, strategy)| {
                let [inmb_low, inmb_high] = [0, 1].map(|end| increment(&ends[end], wtp, index, 0));
                OneWay { parameter: dial.name.clone(), low, high, strategy: strategy.clone(), inmb_low, inmb_high }
            }));
        }
    }
    Ok((rows, new_warnings(model, warnings, observer)))
}

/// The rows of each parameter: one for every strategy but the comparator.
fn by_parameter(rows: &[OneWay]) -> impl Iterator<Item = &[OneWay]> {
    rows.chunk_by(|a, b| a.parameter == b.parameter)
}

/// A strategy's net benefit over the comparator at both ends of one parameter's range.
fn ends(of_parameter: &[OneWay], strategy: usize) -> [f64; 2] {
    strategy.checked_sub(1).map_or([0.0; 2], |row| [of_parameter[row].inmb_low, of_parameter[row].inmb_high])
}

/// Where the choice changes, and the tornado of the two best strategies. With three or more, increments
/// over the comparator alone would hide both. `base` is each strategy's (cost, benefit).
pub fn overview(labels: &Labels, rows: &[OneWay], warnings: &[Diagnostic], base: &[(f64, f64)]) -> Section {
    let mut section = Section::new("One-way sensitivity", vec![], vec![]);
    let Some(wtp) = labels.question.wtp.filter(|_| !rows.is_empty()) else { return section };
    let (names, chosen) = (&labels.strategies, best(base, wtp));
    let changes = by_parameter(rows).filter_map(|own| {
        let [low, high] = [0, 1].map(|end| {
            let benefit = |strategy: usize| ends(own, strategy)[end];
            (0..names.len()).fold(chosen, |best, other| if benefit(other) > benefit(best) { other } else { best })
        });
        let cells = [own[0].parameter.clone(), significant(own[0].low), significant(own[0].high)];
        ([low, high] != [chosen; 2])
            .then(|| cells.into_iter().chain([low, high].map(|best| names[best].clone())).collect())
    });
    let title = format!("Parameters that change the best strategy at {}", Style::new(labels).threshold(wtp));
    let table = TextTable::new(title, ["Parameter", "Low", "High", "Best at low", "Best at high"]).with_rows(changes);
    let note = if table.rows.is_empty() {
        format!("None: {} is best at both ends of every range.", names[chosen])
    } else {
        format!("In the base case, and at both ends of every other range, {} is best.", names[chosen])
    };
    section.tables.push(TextTable { words: vec![0, 3, 4], ..table }.note(note));
    section.paragraphs =
        warnings.iter().map(|warning| format!("At the end of a range, {}.", warning.message())).collect();
    let others = (0..names.len()).filter(|&other| other != chosen);
    let lead = |other: usize| increment(base, wtp, chosen, other);
    let second = others.min_by(|&a, &b| lead(a).total_cmp(&lead(b))).unwrap_or(0);
    let pair = if chosen == 0 { [second, 0] } else { [chosen, second] };
    section.figures.extend(study_figures::tornado(
        labels,
        &bars(rows, pair),
        pair,
        increment(base, wtp, pair[0], pair[1]),
        "tornado",
    ));
    section
}

/// Each parameter, with the net benefit of the first of `pair` over the second at both ends of its range.
fn bars(rows: &[OneWay], pair: [usize; 2]) -> Vec<OneWay> {
    let bar = |own: &[OneWay]| {
        let [inmb_low, inmb_high] = [0, 1].map(|end| ends(own, pair[0])[end] - ends(own, pair[1])[end]);
        OneWay { inmb_low, inmb_high, ..own[pair[0] - 1].clone() }
    };
    by_parameter(rows).map(bar).collect()
}

/// Each strategy against the comparator.
pub fn section(labels: &Labels, rows: &[OneWay], base: &[(f64, f64)]) -> Section {
    let (style, wtp, mut section) = (
        Style::new(labels),
        labels.question.wtp.unwrap_or(0.0),
        Section::new("Against the comparator", vec![], vec![]),
    );
    for (index, strategy) in labels.strategies.iter().enumerate().skip(1).filter(|_| !rows.is_empty()) {
        let mut own = bars(rows, [index, 0]);
        own.sort_by(|a, b| (b.inmb_high - b.inmb_low).abs().total_cmp(&(a.inmb_high - a.inmb_low).abs()));
        let (base, title) = (
            increment(base, wtp, index, 0),
            format!("Net benefit of {strategy} over {}, at {}", labels.strategies[0], style.threshold(wtp)),
        );
        let cells = own.iter().take(SHOWN).map(|row| {
            let reverses = [row.inmb_low, row.inmb_high].iter().any(|end| (*end > 0.0) != (base > 0.0));
            vec![
                row.parameter.clone(),
                significant(row.low),
                significant(row.high),
                style.money(row.inmb_low),
                style.money(row.inmb_high),
                if reverses { "yes" } else { "no" }.into(),
            ]
        });
        let more = if own.len() > SHOWN {
            format!(" The widest {SHOWN} of {}; one_way.parquet has all.", own.len())
        } else {
            String::new()
        };
        let table =
            TextTable::new(title, ["Parameter", "Low", "High", "At low", "At high", "Changes sign"]).with_rows(cells);
        section.tables.push(table.note(format!("Base case: {}.{more}", style.money(base))));
        // With two strategies, the overview has this figure.
        if labels.strategies.len() > 2 {
            section.figures.extend(study_figures::tornado(labels, &own, [index, 0], base, &format!("tornado-{index}")));
        }
    }
    section
}

pub fn sheet<'a>(rows: &[OneWay]) -> Sheet<'a> {
    Sheet::default()
        .texts("parameter", rows.iter().map(|row| &row.parameter))
        .numbers("low", rows.iter().map(|row| row.low))
        .numbers("high", rows.iter().map(|row| row.high))
        .texts("strategy", rows.iter().map(|row| &row.strategy))
        .numbers("inmb_low", rows.iter().map(|row| row.inmb_low))
        .numbers("inmb_high", rows.iter().map(|row| row.inmb_high))
}
