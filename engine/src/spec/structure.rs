//! States, strategies, subgroups, the start, the tree and the transitions.

use super::Reader;
use super::document::Item;
use crate::diagnostic::{Diagnostic, Place};
use crate::formula::Formula;
use crate::limits;
use indexmap::IndexMap;

/// A strategy or a subgroup.
#[derive(Debug)]
pub struct Variant {
    pub name: String,
    pub replaces: IndexMap<String, Formula>,
    /// A subgroup's share.
    pub weight: Option<Formula>,
}

/// Formulas by state.
#[derive(Clone, Debug)]
pub struct Row {
    pub place: Place,
    pub entries: Vec<(usize, Formula)>,
}

/// One node of a decision tree. Parents come before their children.
#[derive(Debug)]
pub struct Branch {
    pub path: String,
    pub place: Place,
    pub parent: Option<usize>,
    pub probability: Formula,
    /// By the outcome's name, each with the place of that name.
    pub adds: Vec<(String, Place, Formula)>,
    pub to: Option<usize>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum TransitionsKind {
    /// Nobody moves.
    #[default]
    None,
    Rates,
    Probabilities,
    Shares,
}

#[derive(Debug, Default)]
pub struct Transitions {
    pub kind: TransitionsKind,
    /// By the state left. Partitioned survival has one row, of shares.
    pub rows: Vec<(usize, Row)>,
}

impl Reader<'_> {
    pub(super) fn read_states(&mut self, root: &Item) -> Option<()> {
        let items = match root.get("states") {
            Some(item) => self.keep(item.items())?,
            None => &[],
        };
        if items.is_empty() && root.get("tree").is_none() {
            let help = "list them above the first section: `states = [\"Well\", \"Dead\"]`";
            self.report(root.error("the model has no states and no [tree]").help(help));
            return None;
        }
        self.within_limit(items.len(), limits::STATES, "states", &root.place).then_some(())?;
        for item in items {
            let name = self.keep(item.text())?;
            if self.spec.texts.insert(name.to_owned()) {
                self.spec.states.push(name.to_owned());
            } else {
                self.report(item.error(format!("the state `{name}` is listed twice")).help("remove one"));
            }
        }
        Some(())
    }

    fn state(&mut self, name: &str, place: &Place) -> Option<usize> {
        let state = self.spec.states.iter().position(|state| state == name);
        if state.is_none() {
            self.report(
                Diagnostic::error(format!("there is no state `{name}`")).at(place).suggest(name, &self.spec.states),
            );
        }
        state
    }

    pub(super) fn row(&mut self, item: &Item) -> Row {
        let mut row = Row { place: item.key_place.clone(), entries: Vec::new() };
        let errors = self.diagnostics.errors();
        for entry in self.entries(Some(item)) {
            let formula = self.formula(entry);
            row.entries.extend(self.state(&entry.key, &entry.key_place).map(|state| (state, formula)));
        }
        if self.diagnostics.errors() > errors && !self.spec.states.is_empty() {
            // An unreadable entry keeps the row's sum from being reported as well.
            let unused = (0..self.spec.states.len()).rfind(|state| row.entries.iter().all(|entry| entry.0 != *state));
            row.entries.extend(unused.map(|state| (state, Formula::number(f64::NAN, row.place.clone()))));
        }
        row
    }

    /// Rows by the state left. `no_staying` names what cannot lead from a state to itself.
    pub(super) fn matrix(&mut self, item: Option<&Item>, no_staying: Option<&str>) -> Vec<(usize, Row)> {
        let mut rows = Vec::new();
        for entry in self.entries(item) {
            let mut row = self.row(entry);
            let Some(from) = self.state(&entry.key, &entry.key_place) else { continue };
            if let Some(what) = no_staying {
                if let Some(own) = entry.get(&entry.key) {
                    let message = format!("{what} cannot lead from `{}` to itself", entry.key);
                    self.report(
                        own.key_error(message).help("remove it: staying is what happens when nothing else does"),
                    );
                }
                row.entries.retain(|&(to, _)| to != from);
            }
            rows.push((from, row));
        }
        rows
    }

    pub(super) fn read_variants(&mut self, root: &Item) {
        let (strategies, subgroups) = (self.entries(root.get("strategies")), self.entries(root.get("subgroups")));
        if self.within_limit(
            strategies.len().max(1) * subgroups.len().max(1),
            limits::ARMS,
            "strategies times subgroups",
            &root.place,
        ) {
            self.spec.strategies = strategies.iter().map(|item| self.variant(item, false)).collect();
            self.spec.subgroups = subgroups.iter().map(|item| self.variant(item, true)).collect();
        }
        if self.spec.strategies.is_empty() {
            self.spec.strategies.push(Variant { name: "base".into(), replaces: IndexMap::new(), weight: None });
        }
        self.spec.texts.extend(self.spec.strategies.iter().map(|strategy| strategy.name.clone()));
    }

    fn variant(&mut self, item: &Item, is_subgroup: bool) -> Variant {
        let mut variant = Variant { name: item.key.clone(), replaces: IndexMap::new(), weight: None };
        for entry in self.entries(Some(item)).iter().filter(|entry| !(is_subgroup && entry.key == "weight")) {
            let formula = self.formula(entry);
            if self.keep(self.check_replaceable(&entry.key, &entry.key_place)).is_some() {
                variant.replaces.insert(entry.key.clone(), formula);
            }
        }
        variant.weight = is_subgroup.then(|| self.required_formula(item, "weight", "0.5"));
        variant
    }

    fn required_formula(&mut self, parent: &Item, key: &str, example: &str) -> Formula {
        match self.keep(parent.require(key, example)) {
            Some(item) => self.formula(item),
            None => Formula::number(f64::NAN, parent.key_place.clone()),
        }
    }

    pub(super) fn read_start(&mut self, root: &Item) {
        self.spec.start = root.get("start").map(|item| self.row(item));
        let Some(tree) = root.get("tree") else { return };
        if root.get("start").is_some() {
            self.report(tree.key_error("[tree] replaces [start]").help("remove one of them"));
        }
        let mut items: Vec<&Item> = self.entries(Some(tree)).iter().collect();
        if items.is_empty() {
            self.report(tree.key_error("the tree has no branches").help("add some, such as `\"ill\" = { p = 0.1 }`"));
        }
        items.sort_by_key(|item| item.key.matches('/').count());
        let paths: IndexMap<&str, &Item> = items.iter().map(|item| (item.key.as_str(), *item)).collect();
        self.spec.tree = items.iter().map(|item| self.branch(item, &paths)).collect();
        let mut is_leaf = vec![true; items.len()];
        self.spec.tree.iter().filter_map(|branch| branch.parent).for_each(|parent| is_leaf[parent] = false);
        for (item, is_leaf) in items.iter().zip(is_leaf) {
            match item.get("to") {
                Some(to) if !is_leaf => {
                    let message = format!("`{}` has branches of its own, so it cannot lead to a state", item.key);
                    self.report(to.key_error(message).help("move `to` to the branches beneath it"));
                }
                None if is_leaf && !self.spec.states.is_empty() => {
                    let message = format!("the branch `{}` leads to no state", item.key);
                    self.report(item.key_error(message).help(format!("add `to = \"{}\"`", self.spec.states[0])));
                }
                _ => {}
            }
        }
    }

    fn branch(&mut self, item: &Item, paths: &IndexMap<&str, &Item>) -> Branch {
        self.allow_keys(item, &["p", "add", "to"]);
        let mut probability = self.required_formula(item, "p", "0.5");
        let parent = item.key.rsplit_once('/').and_then(|(above, _)| {
            let parent = paths.get_index_of(above);
            if parent.is_none() {
                self.report(item.key_error(format!("the tree has no branch `{above}`")).suggest(above, paths.keys()));
                probability = Formula::number(f64::NAN, item.place.clone());
            }
            parent
        });
        let adds = self.entries(item.get("add")).iter();
        let adds = adds.map(|add| (add.key.clone(), add.key_place.clone(), self.formula(add))).collect();
        let to = item.get("to").and_then(|to| {
            let name = self.keep(to.text())?;
            self.state(name, &to.place)
        });
        Branch { path: item.key.clone(), place: item.key_place.clone(), parent, probability, adds, to }
    }

    pub(super) fn read_transitions(&mut self, root: &Item) {
        use TransitionsKind::{Probabilities, Rates, Shares};
        let kinds = [("rates", Rates), ("probabilities", Probabilities), ("shares", Shares)];
        let mut given = kinds.into_iter().filter_map(|(key, kind)| Some((root.get(key)?, kind)));
        let Some((item, kind)) = given.next() else { return };
        for (other, _) in given {
            let message = format!("the model has both [{}] and [{}]", item.key, other.key);
            self.report(other.key_error(message).help("keep one; `prob_to_rate` and `rate_to_prob` convert entries"));
        }
        let rows = match kind {
            Shares => vec![(0, self.row(item))],
            _ => self.matrix(Some(item), (kind == Rates).then_some("a rate")),
        };
        if let (Shares, Some(start)) = (kind, root.get("start").or(root.get("tree"))) {
            let message = format!("a model with [shares] has no [{}]", start.key);
            self.report(start.key_error(message).help("remove it: the shares at time 0 are the start"));
        }
        self.spec.transitions = Transitions { kind, rows };
    }
}

impl super::Spec {
    /// The branches of the tree that have none beneath them.
    pub fn leaves(&self) -> Vec<usize> {
        let parents: std::collections::HashSet<usize> = self.tree.iter().filter_map(|branch| branch.parent).collect();
        (0..self.tree.len()).filter(|branch| !parents.contains(branch)).collect()
    }

    /// Such as "strategy `A`, subgroup `older`".
    pub fn describe_arm(&self, arm: usize) -> String {
        let subgroups = self.subgroups.len().max(1);
        let strategy = format!("strategy `{}`", self.strategies[arm / subgroups].name);
        self.subgroups
            .get(arm % subgroups)
            .map_or(strategy.clone(), |group| format!("{strategy}, subgroup `{}`", group.name))
    }
}
