//! `report.html`: one file that needs no network, with its figures beside it as SVG and PNG.

use super::canvas::Figure;
use super::numbers::{Style, percent};
use super::text::TextTable;
use crate::analysis::{Labels, Psa, best};
use crate::diagnostic::Error;
use crate::store::Folder;
use rayon::prelude::*;
use serde::Serialize;

#[derive(Debug, Default, Serialize)]
pub struct Section {
    pub title: &'static str,
    pub paragraphs: Vec<String>,
    pub tables: Vec<TextTable>,
    pub figures: Vec<Figure>,
    pub slider: Option<Slider>,
}

impl Section {
    pub fn new(title: &'static str, tables: Vec<TextTable>, figures: Vec<Figure>) -> Self {
        Self { title, tables, figures, ..Self::default() }
    }
}

/// What the threshold slider shows at each of its stops.
#[derive(Debug, Serialize)]
pub struct Slider {
    start: usize,
    /// As JSON: (threshold, its text, the best strategy, its probability, the EVPI).
    stops: String,
    count: usize,
    has_probability: bool,
}

impl Slider {
    /// `values` are the means by strategy and outcome.
    pub fn new(labels: &Labels, values: &[f64], psa: Option<&Psa>) -> Option<Self> {
        let (style, points) = (Style::new(labels), labels.points(values).filter(|points| points.len() > 1)?);
        let stop = |wtp: f64, probabilities: Option<Vec<f64>>, evpi: Option<f64>| {
            let chosen = best(&points, wtp);
            (
                wtp,
                style.threshold(wtp),
                &labels.strategies[chosen],
                probabilities.map(|all| percent(all[chosen])),
                evpi.map(|evpi| style.money(evpi)),
            )
        };
        let mut stops: Vec<_> = match psa.and_then(|psa| psa.curves.as_ref()) {
            Some(curves) => curves
                .thresholds
                .iter()
                .enumerate()
                .map(|(at, &wtp)| stop(wtp, Some(curves.probability_best[at].clone()), Some(curves.evpi[at])))
                .collect(),
            None => labels
                .question
                .thresholds(labels.ranks(values).into_iter().filter_map(|rank| rank?.icer))
                .into_iter()
                .map(|wtp| stop(wtp, None, None))
                .collect(),
        };
        let start = labels.question.wtp.map_or(stops.len() / 2, |wtp| stops.partition_point(|stop| stop.0 < wtp));
        if let Some(wtp) = labels.question.wtp.filter(|&wtp| stops.get(start).is_none_or(|stop| stop.0 != wtp)) {
            let probabilities = psa.and_then(|psa| psa.strategies.iter().map(|row| row.probability_best).collect());
            stops.insert(start, stop(wtp, probabilities, psa.and_then(|psa| psa.evpi)));
        }
        Some(Self {
            start,
            count: stops.len(),
            stops: serde_json::to_string(&stops).ok()?,
            has_probability: psa.is_some(),
        })
    }
}

#[derive(Debug, Serialize)]
pub struct Page {
    title: String,
    assumptions: String,
    sections: Vec<Section>,
}

impl Page {
    pub fn new(labels: &Labels, mut sections: Vec<Section>) -> Self {
        sections.retain(|section| {
            section.paragraphs.len() + section.tables.len() + section.figures.len() > 0 || section.slider.is_some()
        });
        Self { title: labels.name.clone(), assumptions: labels.assumptions.clone(), sections }
    }

    pub fn write(&self, folder: &Folder) -> Result<(), Error> {
        let figures: Vec<&Figure> = self.sections.iter().flat_map(|section| &section.figures).collect();
        figures.par_iter().with_max_len(1).try_for_each(|figure| {
            let [svg, png] = ["svg", "png"].map(|ending| format!("plots/{}.{ending}", figure.name));
            folder.write(&svg, figure.svg.as_bytes())?;
            folder.write(&png, &figure.png().map_err(Error::io("draw", &folder.path.join(&png)))?)
        })?;
        // The name ends in .html, so every value is escaped unless the template says otherwise.
        let html = minijinja::Environment::new().render_named_str(
            "report.html",
            include_str!("assets/report.html"),
            minijinja::value::Serde(self),
        );
        folder.write(
            "report.html",
            html.map_err(std::io::Error::other)
                .map_err(Error::io("write", &folder.path.join("report.html")))?
                .as_bytes(),
        )
    }
}
