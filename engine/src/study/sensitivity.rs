//! Deterministic sensitivity analysis, on net monetary benefit: an ICER would hide its quadrant.

use super::varied::{Dial, Setting, Varied, increment};
use super::{Findings, one_way, scenarios};
use crate::analysis::{AnalysisOptions, Labels, best};
use crate::batch::BaseRun;
use crate::diagnostic::{Diagnostic, Error};
use crate::model::{Marginal, Model};
use crate::report::{Section, TextTable, percent, significant, study_figures};
use crate::simulate::Observer;
use crate::special::root_between;
use crate::store::{Column, Folder, Output, Sheet};
use serde::Serialize;
use std::path::PathBuf;

/// Points along each side of a grid, for a cohort and for individuals.
const GRID: [usize; 2] = [101, 11];

/// Which sensitivity analyses to make beside the one-way analysis.
///
/// A name is a parameter or a defined constant, with its range if it is written `name=low:high`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SensitivityOptions {
    /// Pairs of names, each for a map of the best strategy.
    pub two_way: Vec<[String; 2]>,
    /// Names for which to find the values where the best strategy changes.
    pub thresholds: Vec<String>,
    /// A table of named scenarios.
    pub scenarios: Option<PathBuf>,
    /// Draws for each scenario that gives no number of its own.
    pub draws: Option<u64>,
    /// Drops a scenario's invalid draws, where the first would else be an error.
    pub skip_invalid: bool,
    /// The thresholds.
    pub analysis: AnalysisOptions,
    /// Where the results go.
    pub output: Output,
}

#[derive(Debug, Serialize)]
pub struct TwoWay {
    pub parameters: [String; 2],
    pub base: [f64; 2],
    pub values: [Vec<f64>; 2],
    /// By the second parameter's value, then the first's; nothing where the model is invalid.
    pub best: Vec<Option<usize>>,
}

#[derive(Debug, Serialize)]
struct Threshold {
    parameter: String,
    value: f64,
    best_below: String,
    best_above: String,
    /// Whether it lies within the parameter's own range.
    within_range: bool,
}

fn spaced([low, high]: [f64; 2], count: usize) -> Vec<f64> {
    (0..count)
        .map(|step| if step + 1 == count { high } else { low + (high - low) * step as f64 / (count - 1) as f64 })
        .collect()
}

fn two_way(model: &Model, labels: &Labels, dials: &[Dial; 2], observer: &dyn Observer) -> Result<TwoWay, Error> {
    let values =
        dials.each_ref().map(|dial| spaced(dial.range.unwrap_or_default(), GRID[usize::from(model.individuals > 0)]));
    let settings: Vec<Setting> =
        values[1].iter().flat_map(|&y| values[0].iter().map(move |&x| vec![(&dials[0], x), (&dials[1], y)])).collect();
    let (mut points, warnings) = Varied::new(model, labels, &dials.each_ref())?.points(&settings, observer)?;
    warnings.iter().for_each(|warning| observer.warn(warning));
    let best: Vec<Option<usize>> =
        points.iter().map(|points| Some(best(points.as_ref().ok()?, labels.question.wtp?))).collect();
    if best.iter().all(Option::is_none) {
        points.swap_remove(0)?;
    }
    Ok(TwoWay {
        parameters: dials.each_ref().map(|dial| dial.name.clone()),
        base: dials.each_ref().map(|dial| dial.base),
        values,
        best,
    })
}

/// Values to try beyond a name's own range: ever further out, but of the sign it can have.
fn far_values(model: &Model, dial: &Dial) -> Vec<f64> {
    use crate::sample::Distribution::{Beta, LogitNormal};
    let [low, high] = dial.range.unwrap_or([dial.base; 2]);
    let size = [high - low, high.abs() / 8.0, 1.0].into_iter().find(|&size| size > 0.0).unwrap_or(1.0);
    let marginal = model.uncertainty.parameters.get(&dial.name).and_then(|resolved| resolved.marginal.as_ref());
    let is_share =
        matches!(marginal, Some(Marginal::Distribution(Beta { min: 0.0, max: 1.0, .. } | LogitNormal { .. })))
            || ["p_", "u_"].iter().any(|prefix| dial.name.starts_with(prefix));
    let (least, most) =
        (if low >= 0.0 { 0.0 } else { f64::NEG_INFINITY }, if is_share && high <= 1.0 { 1.0 } else { f64::INFINITY });
    let reaches =
        (-6..40).step_by(if model.individuals > 0 { 4 } else { 1 }).map(|step| size * 2f64.powf(f64::from(step) / 2.0));
    let mut values: Vec<f64> =
        reaches.flat_map(|reach| [(low - reach).max(least), (high + reach).min(most)]).chain([low, high]).collect();
    values.sort_by(f64::total_cmp);
    values.dedup();
    values
}

/// Where the best strategy changes: within the name's range, or else beyond it.
fn thresholds(model: &Model, labels: &Labels, dial: &Dial, observer: &dyn Observer) -> Result<Vec<Threshold>, Error> {
    let (varied, wtp) = (Varied::new(model, labels, &[dial])?, labels.question.wtp.unwrap_or(0.0));
    let at =
        |values: &[f64]| varied.points(&values.iter().map(|&value| vec![(dial, value)]).collect::<Vec<_>>(), observer);
    let near = dial.range.map_or(vec![], |range| spaced(range, GRID[usize::from(model.individuals > 0)]));
    let mut found = Vec::new();
    for (values, within_range) in [(near, true), (far_values(model, dial), false)] {
        if !found.is_empty() || (dial.is_explicit && !within_range) {
            break;
        }
        let scanned: Vec<_> = values
            .iter()
            .copied()
            .zip(at(&values)?.0)
            .filter_map(|(value, points)| Some((value, points.ok()?)))
            .collect();
        let mut brackets: Vec<_> = scanned.windows(2).rev().map(|pair| (pair[0].clone(), pair[1].clone())).collect();
        while let Some((left, right)) = brackets.pop() {
            let (below, above) = (best(&left.1, wtp), best(&right.1, wtp));
            if below == above {
                continue;
            }
            let lead = |points: &[(f64, f64)]| increment(points, wtp, above, below);
            let lead_at = |value| {
                at(&[value])
                    .ok()
                    .and_then(|(mut points, _)| points.remove(0).ok())
                    .map_or(f64::NAN, |points| lead(&points))
            };
            let value = root_between(lead_at, (left.0, lead(&left.1).min(0.0)), (right.0, lead(&right.1).max(0.0)));
            let (mut points, warnings) = at(&[value])?;
            let middle = (value, points.remove(0)?);
            // A third strategy may be best in between.
            if ![below, above].contains(&best(&middle.1, wtp)) && left.0 < value && value < right.0 {
                brackets.extend([(middle.clone(), right), (left, middle)]);
            } else {
                warnings.iter().for_each(|warning| observer.warn(warning));
                let [best_below, best_above] = [below, above].map(|strategy| labels.strategies[strategy].clone());
                found.push(Threshold { parameter: dial.name.clone(), value, best_below, best_above, within_range });
            }
        }
    }
    Ok(found)
}

/// Varies one parameter at a time, and makes the other analyses that `options` ask for.
///
/// # Errors
/// [`Error::Input`] if the model has no threshold or no choice, or is invalid at a range's end.
pub fn sensitivity(model: &Model, options: &SensitivityOptions, observer: &dyn Observer) -> Result<Findings, Error> {
    let mut labels = model.labels();
    labels.question = labels.question.with(&options.analysis)?;
    let has_decision = labels.axes().is_some() && labels.strategies.len() > 1 && labels.question.wtp.is_some();
    if !has_decision && (options.scenarios.is_none() || options.two_way.len() + options.thresholds.len() > 0) {
        let error = Diagnostic::error(
            "sensitivity analysis compares net benefits, so it needs two strategies, a cost, an effect and a threshold",
        );
        return Err(error.help("give `--wtp`, or `wtp` under [analysis]").into());
    } else if options.draws.is_some_and(|draws| draws > 0) && options.scenarios.is_none() {
        return Err(Diagnostic::error("`--draws` gives each scenario a PSA, but there are no scenarios")
            .help("add `--scenarios FILE`, or use `qalyx run`")
            .into());
    }
    let pairs: Vec<[Dial; 2]> = options.two_way.iter().map(|[a, b]| pair(model, a, b)).collect::<Result<_, _>>()?;
    let dials: Vec<Dial> = options.thresholds.iter().map(|text| Dial::parse(model, text)).collect::<Result<_, _>>()?;
    let scenarios = options.scenarios.as_deref().map(|path| scenarios::read(model, path, observer)).transpose()?;
    let is_alone = pairs.is_empty() && dials.is_empty() && scenarios.is_none();
    let (rows, warnings) =
        match if has_decision { one_way::rows(model, &labels, observer) } else { Ok(Default::default()) } {
            Err(Error::Input(errors)) if !is_alone => {
                observer.warn(
                    &Diagnostic::warning(format!(
                        "there is no one-way analysis, since at the end of a range {}",
                        errors[0].message()
                    ))
                    .help("run without other analyses to see where"),
                );
                Default::default()
            }
            Ok((rows, _)) if rows.is_empty() && is_alone => {
                return Err(Diagnostic::error("no parameter has a range to vary")
                    .help("give some `low` and `high`, or a distribution")
                    .into());
            }
            result => result?,
        };
    let folder = Folder::fresh(&options.output, &format!("sensitivity {}", labels.name))?;
    observer.writing_to(&folder.path);
    let maps: Vec<TwoWay> =
        pairs.iter().map(|pair| two_way(model, &labels, pair, observer)).collect::<Result<_, _>>()?;
    let found: Vec<Threshold> = dials
        .iter()
        .map(|dial| thresholds(model, &labels, dial, observer))
        .collect::<Result<Vec<_>, _>>()?
        .into_iter()
        .flatten()
        .collect();
    let base = labels.points(&BaseRun::new(model, &labels, observer)?.point.outcomes).unwrap_or_default();
    let results = scenarios
        .map(|scenarios| scenarios::run(model, &scenarios, options, observer))
        .transpose()?
        .unwrap_or_default();
    let mut sheets = vec![("one_way", one_way::sheet(&rows))];
    sheets.extend((!maps.is_empty()).then(|| ("two_way", two_way_sheet(&labels, &maps))));
    sheets.extend((!dials.is_empty()).then(|| ("thresholds", threshold_sheet(&found))));
    sheets.extend(scenarios::sheets(&labels, &results));
    let sections = vec![
        one_way::overview(&labels, &rows, &warnings, &base),
        one_way::section(&labels, &rows, &base),
        two_way_section(&labels, &maps),
        threshold_section(&dials, &found),
        scenarios::section(&results),
    ];
    let json = serde_json::json!({ "one_way": rows, "thresholds": found, "two_way": maps, "scenarios": results });
    Findings::written(&folder, &options.output, &labels, &sheets, sections, json)
}

fn pair(model: &Model, a: &str, b: &str) -> Result<[Dial; 2], Diagnostic> {
    let dials = [Dial::parse(model, a)?, Dial::parse(model, b)?];
    match dials.iter().find(|dial| dial.range.is_none_or(|[low, high]| low >= high)) {
        Some(Dial { name, .. }) => Err(Diagnostic::error(format!("`{name}` has no range to map"))
            .help(format!("write `{name}=LOW:HIGH`, or give it `low` and `high`"))),
        None if dials[0].name == dials[1].name => {
            Err(Diagnostic::error("a two-way map needs two different names").help("write `--two-way A,B`"))
        }
        None => Ok(dials),
    }
}

fn two_way_section(labels: &Labels, maps: &[TwoWay]) -> Section {
    let table = |map: &TwoWay| {
        let names = labels
            .strategies
            .iter()
            .enumerate()
            .map(|(index, name)| (Some(index), name.as_str()))
            .chain([(None, "(invalid)")]);
        let shares = names.map(|(index, name)| {
            (name, map.best.iter().filter(|&&best| best == index).count() as f64 / map.best.len() as f64)
        });
        let rows = shares.filter(|&(_, share)| share > 0.0).map(|(name, share)| vec![name.to_owned(), percent(share)]);
        TextTable::new(
            format!("Two-way map of {} and {}", map.parameters[0], map.parameters[1]),
            ["Best strategy", "Share of the map"],
        )
        .with_rows(rows)
    };
    let figures = maps.iter().enumerate().map(|(index, map)| {
        study_figures::two_way(
            labels,
            map,
            &if maps.len() == 1 { "two-way".into() } else { format!("two-way-{}", index + 1) },
        )
    });
    Section::new("Two-way", maps.iter().map(table).collect(), figures.collect())
}

fn threshold_section(dials: &[Dial], found: &[Threshold]) -> Section {
    let rows = found.iter().map(|row| {
        vec![
            row.parameter.clone(),
            significant(row.value),
            row.best_below.clone(),
            row.best_above.clone(),
            if row.within_range { "yes" } else { "no" }.into(),
        ]
    });
    let mut table = TextTable::new(
        "Values at which the best strategy changes",
        ["Parameter", "Value", "Best below", "Best above", "Within its range"],
    )
    .with_rows(rows);
    table.words = vec![0, 2, 3];
    let unchanged = dials.iter().filter(|dial| found.iter().all(|row| row.parameter != dial.name));
    table
        .notes
        .extend(unchanged.map(|dial| format!("No value of {} that was tried changes the best strategy.", dial.name)));
    Section::new("Thresholds", Vec::from_iter((!dials.is_empty()).then_some(table)), vec![])
}

fn two_way_sheet<'a>(labels: &'a Labels, maps: &[TwoWay]) -> Sheet<'a> {
    let cells = || maps.iter().flat_map(|map| (0..map.best.len()).map(move |cell| (map, cell)));
    Sheet::default()
        .texts("parameter_x", cells().map(|(map, _)| &map.parameters[0]))
        .numbers("x", cells().map(|(map, cell)| map.values[0][cell % map.values[0].len()]))
        .texts("parameter_y", cells().map(|(map, _)| &map.parameters[1]))
        .numbers("y", cells().map(|(map, cell)| map.values[1][cell / map.values[0].len()]))
        .labels(
            "best",
            &labels.strategies,
            cells().map(|(map, cell)| map.best[cell].unwrap_or(labels.strategies.len())),
        )
}

fn threshold_sheet<'a>(found: &[Threshold]) -> Sheet<'a> {
    Sheet::default()
        .texts("parameter", found.iter().map(|row| &row.parameter))
        .numbers("value", found.iter().map(|row| row.value))
        .texts("best_below", found.iter().map(|row| &row.best_below))
        .texts("best_above", found.iter().map(|row| &row.best_above))
        .with("within_range", Column::Flags(found.iter().map(|row| row.within_range).collect()))
}
