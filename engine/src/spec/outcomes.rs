//! `[outcomes.NAME]`.

use super::document::Item;
use super::time::Counting;
use super::{Reader, Row, TransitionsKind};
use crate::diagnostic::{Diagnostic, Place};
use crate::formula::Formula;
use crate::limits;

const KEYS: [&str; 9] =
    ["per_year", "per_cycle", "on_entry", "on_move", "at_start", "discount", "discount_factor", "counting", "total"];

#[derive(Debug)]
pub enum Outcome {
    Tally(Box<Tally>),
    /// A formula of other outcomes.
    Total(Formula),
}

/// An outcome that adds up over states and moves.
#[derive(Debug)]
pub struct Tally {
    pub place: Place,
    pub per_year: Vec<(usize, Formula)>,
    pub per_cycle: Vec<(usize, Formula)>,
    pub on_entry: Vec<(usize, Formula)>,
    pub on_move: Vec<(usize, Row)>,
    pub at_start: Option<Formula>,
    pub discount: Option<Formula>,
    pub discount_factor: Option<Formula>,
    pub counting: Counting,
    pub has_own_counting: bool,
}

impl Reader<'_> {
    pub(super) fn read_outcomes(&mut self, root: &Item) {
        let items = self.entries(root.get("outcomes"));
        if items.is_empty() {
            let help = "add one, such as `[outcomes.cost]` with `per_year = { Well = 100 }`";
            self.report(root.error("the model has no outcomes").help(help));
        }
        self.within_limit(items.len(), limits::OUTCOMES, "outcomes", &root.place);
        for item in items.iter().take(limits::OUTCOMES) {
            self.allow_keys(item, &KEYS);
            let outcome = match item.get("total") {
                Some(total) => self.total(item, total),
                None => Outcome::Tally(Box::new(self.tally(item))),
            };
            if item.key.ends_with("_undiscounted") {
                self.report(
                    item.key_error("an outcome's name cannot end in `_undiscounted`")
                        .help("each outcome is reported undiscounted too; rename it"),
                );
            }
            if self.declare(&item.key, "an outcome", &item.key_place) {
                self.spec.outcomes.insert(item.key.clone(), outcome);
            }
        }
        self.check_tree_outcomes();
    }

    fn total(&mut self, item: &Item, total: &Item) -> Outcome {
        if let Some(other) = KEYS.iter().filter(|&&key| key != "total").find_map(|key| item.get(key)) {
            let message = format!("an outcome with `total` cannot also have `{}`", other.key);
            self.report(other.key_error(message).help("move it to one of the outcomes that the total uses"));
        }
        Outcome::Total(self.formula(total))
    }

    fn tally(&mut self, item: &Item) -> Tally {
        let [per_year, per_cycle, on_entry] = ["per_year", "per_cycle", "on_entry"]
            .map(|key| item.get(key).map(|values| self.row(values).entries).unwrap_or_default());
        if let (Some(_), Some(factor)) = (item.get("discount"), item.get("discount_factor")) {
            self.report(factor.key_error("`discount_factor` replaces `discount`").help("keep one of them"));
        }
        if let (Some(on_move), TransitionsKind::Shares) = (item.get("on_move"), self.spec.transitions.kind) {
            let help = "use `on_entry` on a share that never falls, or write the model with [rates]";
            self.report(on_move.key_error("[shares] do not say who moves where, so there is no `on_move`").help(help));
        }
        let own = item.get("counting").and_then(|given| {
            let counting = given.text().and_then(|text| Counting::parse(text, &given.place));
            Some((self.keep(counting)?, &given.place))
        });
        let timing = self.spec.timing.clone();
        let (counting, place) =
            own.unwrap_or((timing.counting, timing.counting_place.as_ref().unwrap_or(&item.key_place)));
        self.check_counting(counting, place);
        Tally {
            place: item.key_place.clone(),
            per_year,
            per_cycle,
            on_entry,
            on_move: self.matrix(item.get("on_move"), Some("a move")),
            at_start: self.optional_formula(item, "at_start"),
            discount: self.optional_formula(item, "discount"),
            discount_factor: self.optional_formula(item, "discount_factor"),
            counting,
            has_own_counting: own.is_some(),
        }
    }

    fn check_counting(&mut self, counting: Counting, place: &Place) {
        let timing = &self.spec.timing;
        let error = match counting {
            Counting::Simpson if timing.cycles == 1 && !timing.horizon_text.is_empty() => {
                Diagnostic::error("Simpson's rule needs two cycles or more")
                    .help("lengthen the horizon, or count by `half-cycle`")
            }
            Counting::Exact if !self.spec.allows_exact() => {
                Diagnostic::error("`exact` counting needs [rates] with many jumps")
                    .note("only they say where people are within a cycle")
                    .help("count by `half-cycle` or `simpson`, or shorten the cycle")
            }
            _ => return,
        };
        self.report(error.at(place));
    }

    fn check_tree_outcomes(&mut self) {
        let tallies: Vec<&String> = self
            .spec
            .outcomes
            .iter()
            .filter(|(_, outcome)| matches!(outcome, Outcome::Tally(_)))
            .map(|(name, _)| name)
            .collect();
        for (name, place, _) in self.spec.tree.iter().flat_map(|branch| &branch.adds) {
            let error = match self.spec.outcomes.get(name) {
                Some(Outcome::Tally(_)) => continue,
                Some(Outcome::Total(_)) => {
                    Diagnostic::error(format!("`{name}` is a total, so a branch cannot add to it"))
                }
                None => Diagnostic::error(format!("there is no outcome `{name}`"))
                    .note(format!("an empty section `[outcomes.{name}]` declares it")),
            };
            self.diagnostics.push(error.at(place).suggest(name, &tallies));
        }
    }
}

impl super::Spec {
    /// Whether the model says where people are at every moment.
    pub fn allows_exact(&self) -> bool {
        matches!(self.transitions.kind, TransitionsKind::Rates | TransitionsKind::None) && !self.timing.one_jump
    }

    /// The outcomes that are not totals, each with its position among all outcomes.
    pub fn tallies(&self) -> impl Iterator<Item = (usize, &str, &Tally)> {
        self.outcomes.iter().enumerate().filter_map(|(index, (name, outcome))| match outcome {
            Outcome::Tally(tally) => Some((index, name.as_str(), &**tally)),
            Outcome::Total(_) => None,
        })
    }
}
