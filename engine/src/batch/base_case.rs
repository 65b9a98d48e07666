//! The base case: a cohort's, or the means over individuals with their errors.

use super::records::Recorder;
use crate::analysis::{BaseCase, Labels, best};
use crate::cohort::Cohort;
use crate::diagnostic::{Diagnostic, Error};
use crate::individuals::{GROUP, People, Spread};
use crate::limits;
use crate::model::Model;
use crate::plan::Purpose;
use crate::report::{Style, whole};
use crate::simulate::{Crowd, Observer, Point, Progress, Records, Simulation, splat};
use crate::store::{BOOKKEEPING, Folder, Manifest, PartFile, Table};
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// A gap of fewer standard errors than this may be noise: the normal's two-sided 99% point.
const CERTAIN_ENOUGH: f64 = 2.576;

#[derive(Debug, Default)]
pub struct BaseRun {
    pub point: Point,
    pub rows: Vec<BaseCase>,
    /// By arm, row and state. Individuals have it if it was asked for.
    simulated_trace: Option<Vec<Vec<f64>>>,
}

/// People of the base case that are finished.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Finished {
    /// Whether the trace, the individuals and the events were kept.
    pub kept: [bool; 3],
    pub progress: Progress,
}

impl Finished {
    fn wanted(manifest: &Manifest) -> [bool; 3] {
        [!manifest.options.no_trace, manifest.options.save_individuals, manifest.options.save_events]
    }

    /// The tables of people that go with it, each with the parts that lie in `groups`.
    pub fn parts(&self, folder: &Folder, groups: &Range<u64>) -> Vec<(Table, bool, Vec<PartFile>)> {
        let is_inside = |part: &PartFile| groups.contains(&(part.range.start / GROUP as u64));
        let parts = |table| folder.parts(table).into_iter().filter(is_inside).collect();
        [Table::Individuals, Table::Events]
            .into_iter()
            .zip(&self.kept[1..])
            .map(|(table, &is_kept)| (table, is_kept, parts(table)))
            .collect()
    }

    /// Whether each of its people is in one sound part of each table that is kept.
    pub fn has_its_parts(&self, folder: &Folder) -> bool {
        let groups = &self.progress.groups;
        self.parts(folder, groups).iter().filter(|(_, is_kept, _)| *is_kept).all(|(.., parts)| {
            let follows = |next: u64, part: &PartFile| {
                (part.range.start == next * GROUP as u64 && part.is_sound())
                    .then(|| part.range.end.div_ceil(GROUP as u64))
            };
            parts.iter().try_fold(groups.start, follows) == Some(groups.end)
        })
    }

    /// Simulates what the folder lacks of `groups`, saving as it goes.
    pub fn simulate(
        simulation: &Simulation,
        people: &People,
        (folder, manifest): (&Folder, &Manifest),
        groups: Range<u64>,
        observer: &dyn Observer,
    ) -> Result<Self, Error> {
        let (model, kept) = (simulation.model, Self::wanted(manifest));
        let name = format!("{BOOKKEEPING}/{}base-case.json", folder.tag);
        let earlier = folder.read_json::<Self>(&name).filter(|earlier| {
            earlier.kept == kept
                && earlier.progress.groups.start == groups.start
                && earlier.progress.groups.end <= groups.end
        });
        let done = earlier
            .filter(|earlier| earlier.has_its_parts(folder))
            .unwrap_or(Self { kept, progress: Progress::starting_at(groups.start) });
        for (_, is_kept, parts) in done.parts(folder, &(done.progress.groups.end..groups.end)) {
            parts.iter().filter(|_| is_kept).try_for_each(PartFile::remove)?;
        }
        let save = |progress: &Progress| folder.write_compact_json(&name, &Self { kept, progress: progress.clone() });
        let records =
            || Box::new(Recorder::new(simulation, people, Some(folder), [kept[1], kept[2]])) as Box<dyn Records>;
        let mut crowd = Crowd::new(simulation, people, &model.uncertainty.base_case, None, observer);
        crowd.traces = kept[0] && has_room_for_trace(model);
        crowd.save = Some(&save);
        if kept[1] || kept[2] {
            crowd.records = Some(&records);
        }
        let began = std::time::Instant::now();
        let progress = crowd.continue_from(done.progress, groups.end, model.individuals)?;
        if began.elapsed().as_secs() > 0 || folder.path.join(&name).exists() {
            save(&progress)?;
        }
        Ok(Self { kept, progress })
    }
}

fn has_room_for_trace(model: &Model) -> bool {
    (model.plan.timing.cycles + 1) * model.plan.states * model.plan.arms.len() <= limits::TRACE_VALUES
}

impl BaseRun {
    /// Without writing anything.
    pub fn new(model: &Model, labels: &Labels, observer: &dyn Observer) -> Result<Self, Error> {
        Self::by(model, labels, observer, |simulation, people| {
            let crowd = Crowd::new(simulation, people, &model.uncertainty.base_case, None, observer);
            crowd.continue_from(Progress::default(), model.individuals.div_ceil(GROUP as u64), model.individuals)
        })
    }

    pub fn stored(model: &Model, folder: &Folder, manifest: &Manifest, observer: &dyn Observer) -> Result<Self, Error> {
        let groups = 0..model.individuals.div_ceil(GROUP as u64);
        Self::by(model, &manifest.model, observer, |simulation, people| {
            Ok(Finished::simulate(simulation, people, (folder, manifest), groups, observer)?.progress)
        })
    }

    /// `simulate` gives everyone's sums, if the model has individuals.
    pub fn by(
        model: &Model,
        labels: &Labels,
        observer: &dyn Observer,
        simulate: impl FnOnce(&Simulation, &People) -> Result<Progress, Error>,
    ) -> Result<Self, Error> {
        if let Some(point) = model.cohort_base_case.clone() {
            return Ok(Self {
                rows: labels.base_case(&point.outcomes, &point.undiscounted),
                point: Point { warnings: vec![], ..point },
                simulated_trace: None,
            });
        }
        let (simulation, inputs) =
            (Simulation::new(model, &model.plan, Purpose::BaseCase), &model.uncertainty.base_case);
        let people = simulation.people()?;
        let progress = simulate(&simulation, &people)?;
        let (moments, mut totals) = (progress.sums.total(), simulation.totals.runner());
        let mut point = simulation.point(&mut totals, inputs, &simulation.means(&people, &moments))?;
        let spread = Spread::new(&model.plan, &mut totals, &splat(inputs), &moments);
        let mut rows = labels.base_case(&point.outcomes, &point.undiscounted);
        for (strategy, row) in rows.iter_mut().enumerate() {
            let each = |value: &dyn Fn(usize) -> f64| Some(labels.by_outcome((0..labels.outcomes.len()).map(value)));
            row.standard_error = each(&|outcome| spread.standard_error(&[(strategy, outcome, 1.0)]));
            row.sd = each(&|outcome| spread.deviation(strategy, outcome));
            row.incremental_standard_error = each(&|outcome| {
                if strategy == 0 { 0.0 } else { spread.standard_error(&[(strategy, outcome, 1.0), (0, outcome, -1.0)]) }
            });
            if row.sd.iter().flat_map(|sd| sd.values()).any(|sd| !sd.is_finite()) {
                return Err(Diagnostic::error("the outcomes are too large to summarise")
                    .help("look for a huge value")
                    .into());
            }
        }
        point.warnings.extend(noise_warning(labels, &point, &spread, model.individuals));
        point.warnings = super::new_warnings(model, point.warnings, observer);
        let simulated_trace = (!progress.arrivals.is_empty()).then(|| shares(model, &people, &progress.arrivals));
        Ok(Self { point, rows, simulated_trace })
    }

    /// By strategy, row and state, with subgroups weighted. Nothing if it is too large or was not kept.
    pub fn trace(&self, model: &Model) -> Result<Option<Vec<Vec<f64>>>, Error> {
        let computed = (model.individuals == 0 && has_room_for_trace(model))
            .then(|| Cohort::trace(&model.plan, &model.uncertainty.base_case))
            .transpose()?;
        let Some(by_arm) = computed.as_ref().or(self.simulated_trace.as_ref()).filter(|_| model.plan.states > 0) else {
            return Ok(None);
        };
        let subgroups = model.plan.subgroups();
        let weighted = by_arm.chunks(subgroups).zip(self.point.weights.chunks(subgroups)).map(|(arms, weights)| {
            (0..arms[0].len())
                .map(|cell| arms.iter().zip(weights).map(|(trace, weight)| trace[cell] * weight).sum::<f64>().max(0.0))
                .collect()
        });
        Ok(Some(weighted.collect()))
    }
}

/// By arm, row and state.
fn shares(model: &Model, people: &People, arrivals: &[i64]) -> Vec<Vec<f64>> {
    let mut by_arm = vec![Vec::new(); model.plan.arms.len()];
    for (arms, arrivals) in
        people.arms_by_path().zip(arrivals.chunks((model.plan.timing.cycles + 1) * model.plan.states))
    {
        let mut counts = vec![0; model.plan.states];
        let shares = arrivals.iter().enumerate().map(|(cell, arrived)| {
            counts[cell % model.plan.states] += arrived;
            counts[cell % model.plan.states] as f64 / model.individuals as f64
        });
        let shares: Vec<f64> = shares.collect();
        arms.iter().for_each(|&arm| by_arm[arm].clone_from(&shares));
    }
    by_arm
}

/// A warning if the best strategy's lead, or without a threshold any gain in effect, may be noise.
fn noise_warning(labels: &Labels, point: &Point, spread: &Spread, people: u64) -> Option<Diagnostic> {
    let (points, [cost, effect], sign) = (labels.points(&point.outcomes)?, labels.axes()?, labels.question.sign());
    let (per_effect, per_cost) = labels.question.wtp.map_or((1.0, 0.0), |wtp| (wtp, 1.0));
    let leader = labels.question.wtp.map_or(0, |wtp| best(&points, wtp));
    let contests = (0..points.len()).filter(|&other| other != leader).map(|other| {
        let gap = per_effect * (points[leader].1 - points[other].1) - per_cost * (points[leader].0 - points[other].0);
        let terms = [
            (leader, effect, per_effect * sign),
            (other, effect, -per_effect * sign),
            (leader, cost, -per_cost),
            (other, cost, per_cost),
        ];
        (other, gap.abs(), spread.standard_error(&terms))
    });
    let size = per_effect * points[leader].1.abs() + per_cost * points[leader].0.abs();
    let doubtful = contests.filter(|&(_, gap, error)| gap < CERTAIN_ENOUGH * error && error > 1e-9 * size);
    let (other, gap, error) = doubtful.min_by(|a, b| (a.1 / a.2).total_cmp(&(b.1 / b.2)))?;
    let (style, names) = (Style::new(labels), [leader, other].map(|strategy| &labels.strategies[strategy]));
    let (what, [gap_text, error_text]) = match labels.question.wtp {
        Some(_) => ("net benefit", [gap, error].map(|value| style.money(value))),
        None => ("effect", [gap, error].map(crate::report::significant)),
    };
    let needed = people as f64 * (CERTAIN_ENOUGH * error / gap).powi(2);
    let help = match needed <= limits::INDIVIDUALS as f64 {
        true => format!(
            "about {} individuals would settle it, if the gap is as it seems",
            whole(crate::analysis::round_step(needed))
        ),
        false => "the gap is so small that no number of individuals would settle it".into(),
    };
    let message = format!(
        "noise could change the decision: `{}` and `{}` differ in {what} by {gap_text}, with a Monte Carlo error of {error_text}",
        names[0], names[1]
    );
    Some(Diagnostic::warning(message).help(help))
}
