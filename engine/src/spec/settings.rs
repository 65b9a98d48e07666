//! `[analysis]`.

use super::Reader;
use super::document::Item;
use crate::analysis::{Question, threshold_range};
use crate::diagnostic::Diagnostic;

const KEYS: [&str; 10] = [
    "cost",
    "effect",
    "effect_is",
    "wtp",
    "wtp_range",
    "draws",
    "seed",
    "population",
    "population_years",
    "population_discount",
];

#[derive(Debug, Default)]
pub struct Settings {
    pub question: Question,
    pub draws: Option<u64>,
    pub seed: Option<u64>,
}

impl Reader<'_> {
    pub(super) fn read_settings(&mut self, root: &Item) {
        let section = root.get("analysis");
        let get = |key| section.and_then(|section| section.get(key));
        if let Some(section) = section {
            self.allow_keys(section, &KEYS);
        }
        let [cost, effect] = [("cost", "cost"), ("effect", "qaly")].map(|(key, default)| match get(key) {
            Some(item) => self.keep(self.outcome_named(item)),
            None => self.spec.outcomes.contains_key(default).then(|| default.to_owned()),
        });
        let wants_decision = self.spec.strategies.len() > 1 || get("wtp").is_some();
        for (key, default, name) in [("cost", "cost", &cost), ("effect", "qaly", &effect)] {
            if name.is_none() && get(key).is_none() && wants_decision && !self.spec.outcomes.is_empty() {
                let warning = Diagnostic::warning(format!("there is no outcome `{default}`, so no ICERs are given"));
                self.report(warning.help(format!("name the {key} under [analysis]: `{key} = \"…\"`")));
            }
        }
        let [population, population_years, population_discount] =
            ["population", "population_years", "population_discount"].map(|key| self.keep(get(key)?.number()));
        let question = Question {
            population,
            population_years,
            population_discount,
            cost,
            effect,
            effect_is_harm: get("effect_is").and_then(|item| self.keep(item.choice(&["benefit", "harm"]))) == Some(1),
            wtp: get("wtp").and_then(|item| self.keep(wtp(item))),
            wtp_range: get("wtp_range").and_then(|item| self.keep(wtp_range(item))),
        };
        if let (Some(section), Err(error)) = (section, question.people_affected()) {
            self.report(error.at(&section.key_place));
        }
        if let (Some(item), None, Some(warning)) =
            (get("effect"), get("effect_is"), question.harm_warning("`effect_is = \"harm\"`"))
        {
            self.report(warning.at(&item.place));
        }
        let [draws, seed] = ["draws", "seed"].map(|key| self.keep(get(key)?.whole_number()));
        self.spec.settings = Settings { question, draws, seed };
    }

    fn outcome_named(&self, item: &Item) -> Result<String, Diagnostic> {
        let name = item.text()?;
        if self.spec.outcomes.contains_key(name) {
            return Ok(name.to_owned());
        }
        Err(item.error(format!("there is no outcome `{name}`")).suggest(name, self.spec.outcomes.keys()))
    }
}

fn wtp(item: &Item) -> Result<f64, Diagnostic> {
    Question::check_wtp(item.number()?).map_err(|error| error.at(&item.place))
}

fn wtp_range(item: &Item) -> Result<[f64; 3], Diagnostic> {
    let misshapen = |_| item.error("`wtp_range` needs three numbers").help("write [from, to, step]");
    let range: [f64; 3] = item.numbers()?.try_into().map_err(misshapen)?;
    threshold_range(range).map(|_| range).map_err(|error| error.at(&item.place))
}
