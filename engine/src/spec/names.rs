//! The one space of names that formulas use, `[define]`, and `--set`.

use super::document::Item;
use super::{AttributeSource, Outcome, Reader, Spec};
use crate::diagnostic::{Diagnostic, Place};
use crate::formula::{Formula, Syntax};
use crate::table::plain_number;

const RESERVED: [&str; 8] = ["cycle", "time", "state_time", "dt", "strategy", "state", "draw", "rest"];

pub fn is_reserved(name: &str) -> bool {
    RESERVED.contains(&name) || name.starts_with('_')
}

impl Reader<'_> {
    /// Claims a name for `what`, such as "a parameter". False if it cannot be had.
    pub(super) fn declare(&mut self, name: &str, what: &'static str, place: &Place) -> bool {
        let error = if is_reserved(name) {
            Diagnostic::error(format!("`{name}` is reserved, so it cannot name {what}"))
                .help(format!("choose a name that does not start with `_` and is none of {}", RESERVED.join(", ")))
        } else if name.trim().is_empty() {
            Diagnostic::error(format!("{what} needs a name")).help("give it one")
        } else if let Some((other, first)) = self.declared.get(name) {
            Diagnostic::error(format!("the name `{name}` is given twice"))
                .note(format!("it already names {other}, at {}", first.describe()))
                .help("rename or remove one of them")
        } else {
            self.declared.insert(name.to_owned(), (what, place.clone()));
            return true;
        };
        self.report(error.at(place));
        false
    }

    pub(super) fn read_defined(&mut self, root: &Item) {
        for entry in self.entries(root.get("define")) {
            let formula = self.formula(entry);
            if self.declare(&entry.key, "a defined name", &entry.key_place) {
                self.spec.defined.insert(entry.key.clone(), formula);
            }
        }
    }

    /// Checks that a strategy, a subgroup or `--set` can give `name` another value.
    pub(super) fn check_replaceable(&self, name: &str, place: &Place) -> Result<(), Diagnostic> {
        if self.spec.parameters.contains_key(name) || self.spec.defined.contains_key(name) {
            return Ok(());
        }
        let known: Vec<&String> = self.spec.parameters.keys().chain(self.spec.defined.keys()).collect();
        let error = Diagnostic::error(format!("`{name}` is not a parameter or a defined name")).at(place);
        Err(match crate::diagnostic::nearest(name, &known) {
            Some(near) => error.help(format!("did you mean `{near}`?")),
            None => error.help("give it its usual value under [define] first"),
        })
    }

    pub(super) fn apply_set(&mut self, set: &[(String, String)]) {
        for (index, (name, text)) in set.iter().enumerate() {
            let place = Place::whole("--set", format!("{name}={text}"));
            let result = if set[..index].iter().any(|(earlier, _)| earlier == name) {
                Err(Diagnostic::error(format!("`{name}` is set twice")).at(&place).help("set it once"))
            } else {
                self.check_replaceable(name, &place).and_then(|()| self.fix(name, text, place))
            };
            self.keep(result);
        }
    }

    fn fix(&mut self, name: &str, text: &str, place: Place) -> Result<(), Diagnostic> {
        let formula = match plain_number(text) {
            Some(value) => Formula::number(value, place),
            None => Formula::parse(text, place)?,
        };
        if let Some(parameter) = self.spec.parameters.get_mut(name) {
            parameter.fixed = Some(formula);
        } else if let Some(defined) = self.spec.defined.get_mut(name) {
            // A shell eats the quotes of sex='male'.
            let holds_text = matches!(defined.expr.syntax, Syntax::Text(_));
            *defined = formula;
            if let (Syntax::Name(word), true) = (&defined.expr.syntax, holds_text) {
                defined.expr.syntax = Syntax::Text(word.clone());
            }
        }
        Ok(())
    }
}

impl Spec {
    /// Every formula in the model.
    pub fn formulas(&self) -> Vec<&Formula> {
        let mut all: Vec<&Formula> = self.defined.values().collect();
        let mut by_state: Vec<&(usize, Formula)> = self.start.iter().flat_map(|row| &row.entries).collect();
        by_state.extend(self.transitions.rows.iter().flat_map(|(_, row)| &row.entries));
        for p in self.parameters.values() {
            all.extend(
                [&p.base_case, &p.formula, &p.distribution, &p.se, &p.low, &p.high, &p.fixed].into_iter().flatten(),
            );
        }
        for variant in self.strategies.iter().chain(&self.subgroups) {
            all.extend(variant.replaces.values().chain(&variant.weight));
        }
        for branch in &self.tree {
            all.extend(branch.adds.iter().map(|(.., add)| add).chain([&branch.probability]));
        }
        for outcome in self.outcomes.values() {
            match outcome {
                Outcome::Total(total) => all.push(total),
                Outcome::Tally(tally) => {
                    all.extend([&tally.at_start, &tally.discount, &tally.discount_factor].into_iter().flatten());
                    by_state.extend([&tally.per_year, &tally.per_cycle, &tally.on_entry].into_iter().flatten());
                    by_state.extend(tally.on_move.iter().flat_map(|(_, row)| &row.entries));
                }
            }
        }
        for tracker in self.population.trackers.values() {
            all.extend(tracker.start.iter().chain(&tracker.each_cycle));
            by_state.extend(&tracker.on_entry);
        }
        for source in self.population.attributes.values() {
            if let AttributeSource::Distribution(formula) = source {
                all.push(formula);
            }
        }
        all.extend(by_state.into_iter().map(|(_, formula)| formula));
        all
    }
}
