//! What the page of a run, or of an analysis of stored draws, holds and in which order.

use super::numbers::{Style, count, percent};
use super::page::{Page, Section, Slider};
use super::text::{self, TextTable};
use super::{decision_figures as figures, model_figures, model_tables};
use crate::analysis::{Labels, Psa, Status, best};
use crate::batch::{Summary, first_people};
use crate::diagnostic::{Diagnostic, Error};
use crate::model::Model;
use crate::store::Manifest;
use crate::study::one_way;

/// People in the figure of their spread.
const SHOWN_PEOPLE: u64 = 4_096;

pub struct RunReport<'a> {
    pub model: &'a Model,
    pub manifest: &'a Manifest,
    pub summary: &'a Summary,
    /// By strategy, row and state.
    pub trace: Option<&'a [Vec<f64>]>,
    /// By arm.
    pub weights: &'a [f64],
    /// Sampled draws, by parameter.
    pub parameters: &'a [Vec<f64>],
    pub warnings: &'a [&'a Diagnostic],
}

/// The decision in plain words. `values` are the means by strategy and outcome.
fn decision(labels: &Labels, values: &[f64], psa: Option<&Psa>) -> Vec<String> {
    let Some(points) = labels.points(values).filter(|points| points.len() > 1) else { return vec![] };
    let (style, names) = (Style::new(labels), &labels.strategies);
    let Some(wtp) = labels.question.wtp else {
        let efficient = names
            .iter()
            .zip(labels.ranks(values))
            .filter(|(_, rank)| rank.is_some_and(|rank| rank.status == Status::Frontier));
        let efficient: Vec<&str> = efficient.map(|(name, _)| name.as_str()).collect();
        return vec![format!(
            "No threshold is given, so no strategy is chosen. Those that are best at some threshold: {}.",
            efficient.join(", ")
        )];
    };
    let chosen = best(&points, wtp);
    let basis = psa.map_or("in the base case".into(), |psa| format!("on average over {}", count(psa.draws, "draw")));
    let mut words = format!(
        "At {}, {} is the best choice: it has the highest net benefit {basis}.",
        style.threshold(wtp),
        names[chosen]
    );
    if chosen > 0 {
        let (cost, gain) = (points[chosen].0 - points[0].0, points[chosen].1 - points[0].1);
        let (more, verb) = (
            if cost >= 0.0 { "more" } else { "less" },
            [["loses", "gains"], ["adds", "averts"]][usize::from(style.is_harm)][usize::from(gain >= 0.0)],
        );
        words += &format!(
            " Against {}, it costs {} {more} and {verb} {} {} per person.",
            names[0],
            style.money(cost.abs()),
            super::significant(gain.abs()),
            style.effect
        );
    }
    let doubt = psa.and_then(|psa| {
        let (probability, evpi) = (psa.strategies[chosen].probability_best?, psa.evpi?);
        Some(format!(
            "It is best in {} of the draws. Removing all uncertainty would be worth at most {} per person.",
            percent(probability),
            style.money(evpi)
        ))
    });
    [words].into_iter().chain(doubt).collect()
}

/// `first` are the tables beneath the decision; `values` are the means that it rests on.
fn decision_sections(labels: &Labels, values: &[f64], psa: Option<&Psa>, first: Vec<TextTable>) -> Vec<Section> {
    let source = if psa.is_some() { "Means of the PSA" } else { "The base case" };
    let curves = psa.and_then(|psa| psa.curves.as_ref()).filter(|_| labels.strategies.len() > 1);
    let plane = [
        psa.and_then(|psa| figures::scatter(labels, psa)),
        curves.map(|curves| figures::ceac(labels, curves)),
        figures::frontier(labels, values, source),
    ];
    let information = [
        curves.map(|curves| figures::evpi(labels, curves)),
        curves.map(|curves| figures::expected_loss(labels, curves)),
        psa.and_then(|psa| figures::evppi(labels, psa)),
    ];
    let uncertain = psa.filter(|_| curves.is_some());
    let style = Style::new(labels);
    let ranked = psa
        .iter()
        .flat_map(|psa| &psa.ranked_evppi)
        .filter(|row| row.value > 2.0 * row.standard_error)
        .map(|row| vec![row.parameters.join(", "), style.money(row.value), style.money(row.standard_error)]);
    let ranked = TextTable::new("Parameters worth learning more about", ["Parameter", "EVPPI", "Standard error"])
        .with_rows(ranked)
        .note("Those within two standard errors of 0 are left out; evppi.parquet has all.");
    vec![
        Section { paragraphs: decision(labels, values, psa), ..Section::new("Decision", first, vec![]) },
        Section {
            slider: Slider::new(labels, values, psa),
            ..Section::new("Other thresholds", vec![], plane.into_iter().flatten().collect())
        },
        Section::new(
            "Net benefit",
            uncertain.map_or(vec![], |psa| text::benefit_tables(labels, psa)),
            Vec::from_iter(psa.and_then(|psa| figures::convergence(labels, psa))),
        ),
        Section::new(
            "Value of information",
            Vec::from_iter(Some(ranked).filter(|table| !table.rows.is_empty())),
            information.into_iter().flatten().collect(),
        ),
    ]
}

/// The page of draws whose model is not at hand.
pub fn psa_page(labels: &Labels, psa: &Psa, parameters: &[Vec<f64>], manifest: Option<&Manifest>) -> Page {
    let means = psa.means();
    let tables = text::icer_table("Means", labels, &means).into_iter().chain(text::psa_tables(labels, psa)).collect();
    let mut sections = decision_sections(labels, &means, Some(psa), tables);
    sections.push(Section::new(
        "Parameters",
        vec![],
        Vec::from_iter(model_figures::parameters(labels, parameters, &[])),
    ));
    sections.push(Section::new("Reproducing the draws", Vec::from_iter(manifest.map(model_tables::identity)), vec![]));
    Page::new(labels, sections)
}

impl RunReport<'_> {
    /// A cohort's one-way analysis takes no time; that of individuals is left to `sensitivity`.
    fn sensitivity(&self) -> Option<Section> {
        let (labels, values) = (&self.summary.labels, text::flatten(&self.summary.base_case));
        let is_quick_choice = self.model.individuals == 0 && labels.question.wtp.is_some();
        let points = labels.points(&values).filter(|points| points.len() > 1 && is_quick_choice)?;
        let (rows, warnings) = one_way::rows(self.model, labels, &()).ok()?;
        Some(one_way::overview(labels, &rows, &warnings, &points))
    }

    pub fn page(&self) -> Result<Page, Error> {
        let Self { model, summary, .. } = *self;
        let (labels, psa) = (&summary.labels, summary.psa.as_ref());
        let mut base_tables = text::base_tables("Base case", labels, &summary.base_case);
        let mut first = vec![base_tables.remove(0)];
        first.extend(psa.iter().flat_map(|psa| text::psa_tables(labels, psa)));
        let values = psa.map_or_else(|| text::flatten(&summary.base_case), Psa::means);
        let (mut sections, sensitivity) =
            rayon::join(|| decision_sections(labels, &values, psa, first), || self.sensitivity());
        let warnings = self.warnings.iter().map(|warning| format!("{}.", warning.message())).collect();
        sections.insert(1, Section { paragraphs: warnings, ..Section::new("Warnings", vec![], vec![]) });
        sections.extend(sensitivity);
        base_tables
            .extend(text::subgroup_tables(summary).chain([text::undiscounted_table(labels, &summary.base_case)]));
        let spread = (model.individuals > 0)
            .then(|| first_people(model, SHOWN_PEOPLE))
            .transpose()?
            .map(|people| model_figures::spread(labels, &people, self.weights));
        let trace = self.trace.and_then(|trace| model_figures::trace(model, labels, trace));
        sections.push(Section::new("The base case in detail", base_tables, trace.into_iter().chain(spread).collect()));
        let description = Vec::from_iter(Some(model.spec.description.clone()).filter(|text| !text.is_empty()));
        let structure = model_figures::tree(model).into_iter().chain(model_figures::states(model)).collect();
        sections.push(Section { paragraphs: description, ..Section::new("Structure", vec![], structure) });
        let parameters = Vec::from_iter(Some(model_tables::parameters(model)).filter(|table| !table.rows.is_empty()));
        sections.push(Section::new(
            "Inputs",
            parameters,
            Vec::from_iter(model_figures::parameters(labels, self.parameters, &model.uncertainty.base_case)),
        ));
        let assumptions = Section::new(
            "Assumptions",
            model_tables::matrices(model).into_iter().chain([model_tables::formulas(model)]).collect(),
            vec![],
        );
        sections.push(Section { paragraphs: vec![format!("{}.", labels.assumptions)], ..assumptions });
        sections.push(Section::new("Reproducing this report", vec![model_tables::identity(self.manifest)], vec![]));
        Ok(Page::new(labels, sections))
    }
}
