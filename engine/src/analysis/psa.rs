//! Summaries of a PSA, from fixed segments of draws merged in order: memory does not grow with the
//! draws, and the bits do not depend on threads, shards or parts.

use super::curves::{Curves, Grid, Tally};
use super::{Evppi, Labels, Scatter, Status, central_interval};
use crate::diagnostic::{Diagnostic, Error};
use crate::sample::luck;
use indexmap::IndexMap;
use rayon::prelude::*;
use serde::Serialize;

/// Draws kept for intervals, figures and EVPPI; fewer where they have many values each.
const SAMPLE_DRAWS: usize = 100_000;
const SAMPLE_VALUES: usize = 4_000_000;

/// Skipped draws that a summary names.
pub const LISTED_SKIPS: usize = 1_000;

/// Some draws. Each column is by draw, then by strategy.
#[derive(Debug, Default)]
pub struct Segment {
    pub draws: Vec<i64>,
    pub outcomes: Vec<Vec<f64>>,
    /// Empty, or as in [`crate::simulate::Part::noise`].
    pub noise: [Vec<f64>; 3],
}

/// All draws, or a fixed pseudo-random choice where they are many.
#[derive(Clone, Debug, Default)]
pub struct Sample {
    /// The chance that a draw is in it.
    pub share: f64,
    pub draws: Vec<i64>,
    /// By strategy and outcome.
    pub columns: Vec<Vec<f64>>,
}

pub fn is_sampled(draw: i64, share: f64) -> bool {
    luck::when(luck::next(draw as u64)) < share
}

/// The results of a probabilistic sensitivity analysis.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Psa {
    /// Valid draws.
    pub draws: u64,
    /// Invalid draws that were dropped.
    pub skipped: u64,
    /// The headline threshold.
    pub wtp: Option<f64>,
    /// The expected value of perfect information per person, at that threshold.
    pub evpi: Option<f64>,
    pub(crate) evpi_standard_error: Option<f64>,
    pub(crate) population_evpi: Option<f64>,
    /// In the model's order.
    pub strategies: Vec<PsaStrategy>,
    /// How many of the draws the intervals come from.
    pub(crate) interval_draws: usize,
    /// The first of them.
    pub(crate) skipped_draws: Vec<i64>,
    pub(crate) evppi: Vec<Evppi>,
    /// Each parameter alone, the most valuable first.
    #[serde(skip)]
    pub(crate) ranked_evppi: Vec<Evppi>,
    #[serde(skip)]
    pub(crate) curves: Option<Curves>,
    #[serde(skip)]
    pub(crate) sample: Sample,
    /// At growing numbers of draws: each strategy's net benefit over the comparator.
    #[serde(skip)]
    pub(crate) convergence: Vec<Vec<Scatter>>,
}

/// One strategy over all draws.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct PsaStrategy {
    /// The strategy's name.
    pub strategy: String,
    /// Each outcome's mean.
    pub mean: IndexMap<String, f64>,
    /// Each outcome's standard deviation.
    pub sd: IndexMap<String, f64>,
    /// Each outcome's central 95%.
    pub interval: IndexMap<String, [f64; 2]>,
    /// By the means.
    pub status: Option<Status>,
    /// By the means, against the previous strategy on the frontier.
    pub icer: Option<f64>,
    /// The share of draws in which it is best at the headline threshold.
    pub probability_best: Option<f64>,
    pub(crate) probability_better_than_comparator: Option<f64>,
    pub(crate) expected_loss: Option<f64>,
    pub(crate) net_benefit: Option<Estimate>,
    pub(crate) incremental_net_benefit: Option<Estimate>,
    pub(crate) quadrants: Option<Quadrants>,
    /// For individuals: how much of the variance of the incremental net benefit is their noise.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) first_order_share: Option<f64>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Estimate {
    pub mean: f64,
    pub standard_error: f64,
    pub interval: [f64; 2],
}

/// Shares of draws, against the comparator. No gain counts as worse, and no saving as dearer.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Quadrants {
    pub dearer_and_better: f64,
    pub cheaper_and_better: f64,
    pub dearer_and_worse: f64,
    pub cheaper_and_worse: f64,
}

/// One strategy at the headline threshold.
#[derive(Clone, Copy, Default)]
struct AtHeadline {
    net_benefit: Scatter,
    increment: Scatter,
    loss: Scatter,
    noise: f64,
}

#[derive(Clone)]
struct Sums {
    /// By strategy and outcome.
    outcomes: Vec<Scatter>,
    curves: Tally,
    headline_tally: Tally,
    headline: Vec<AtHeadline>,
    quadrants: Vec<[u64; 4]>,
    sample: Sample,
    convergence: Vec<Vec<Scatter>>,
}

impl Sums {
    fn of(labels: &Labels, segment: &Segment, thresholds: &[f64], share: f64, is_first: bool) -> Self {
        let strategies = labels.strategies.len();
        let by_strategy = |strategy: usize| {
            segment
                .outcomes
                .iter()
                .map(move |column| column.chunks_exact(strategies).map(|row| row[strategy]).collect())
        };
        let columns: Vec<Vec<f64>> = (0..strategies).flat_map(by_strategy).collect();
        let kept: Vec<usize> = (0..segment.draws.len()).filter(|&row| is_sampled(segment.draws[row], share)).collect();
        let mut sums = Self {
            outcomes: columns.iter().map(|column| Scatter::of(column)).collect(),
            curves: Tally::new(thresholds.len(), strategies),
            headline_tally: Tally::new(1, strategies),
            headline: vec![AtHeadline::default(); strategies],
            quadrants: vec![[0; 4]; strategies],
            sample: Sample {
                share,
                draws: kept.iter().map(|&row| segment.draws[row]).collect(),
                columns: columns.iter().map(|column| kept.iter().map(|&row| column[row]).collect()).collect(),
            },
            convergence: vec![],
        };
        let Some([cost, effect]) = labels.axes() else { return sums };
        let (sign, headline) = (labels.question.sign(), [labels.question.wtp.unwrap_or(0.0)]);
        let (grid, headline_grid, mut points) =
            (Grid::new(thresholds), Grid::new(&headline), vec![(0.0, 0.0); strategies]);
        let is_off_grid = labels.question.wtp.is_some_and(|wtp| !thresholds.contains(&wtp));
        for (costs, effects) in
            segment.outcomes[cost].chunks_exact(strategies).zip(segment.outcomes[effect].chunks_exact(strategies))
        {
            let mut size = (0.0f64, 0.0f64);
            for (((point, quadrants), cost), effect) in
                points.iter_mut().zip(&mut sums.quadrants).zip(costs).zip(effects)
            {
                *point = (cost - costs[0], (effect - effects[0]) * sign);
                size = (
                    if cost.abs() > size.0 { cost.abs() } else { size.0 },
                    if effect.abs() > size.1 { effect.abs() } else { size.1 },
                );
                quadrants[usize::from(point.0 < 0.0) + 2 * usize::from(point.1 <= 0.0)] += 1;
            }
            sums.curves.add(&grid, &points, size);
            if is_off_grid {
                sums.headline_tally.add(&headline_grid, &points, size);
            }
        }
        if let Some(wtp) = labels.question.wtp {
            let benefit = |row: &[Vec<f64>]| {
                row[cost].iter().zip(&row[effect]).map(|(cost, effect)| wtp * sign * effect - cost).collect()
            };
            sums.add_headline(&columns.chunks(labels.outcomes.len()).map(benefit).collect::<Vec<_>>(), is_first);
            for (row, ((costs, effects), both)) in
                segment.noise[0].iter().zip(&segment.noise[1]).zip(&segment.noise[2]).enumerate()
            {
                sums.headline[row % strategies].noise += wtp * wtp * effects - 2.0 * wtp * sign * both + costs;
            }
        }
        sums
    }

    /// `benefits` are by strategy, then by draw.
    fn add_headline(&mut self, benefits: &[Vec<f64>], is_first: bool) {
        let gap = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a - b).collect::<Vec<f64>>();
        let mut highest = benefits[0].clone();
        benefits.iter().for_each(|own| {
            highest.iter_mut().zip(own).for_each(|(top, &own)| *top = if own > *top { own } else { *top })
        });
        let ends: Vec<usize> = std::iter::successors(Some(10), |end| Some(end + 1 + end / 12))
            .take_while(|&end| is_first && end < highest.len())
            .collect();
        self.convergence = vec![vec![]; ends.len()];
        for (headline, own) in self.headline.iter_mut().zip(benefits) {
            let increments = gap(own, &benefits[0]);
            *headline = AtHeadline {
                net_benefit: Scatter::of(own),
                increment: Scatter::of(&increments),
                loss: Scatter::of(&gap(&highest, own)),
                noise: 0.0,
            };
            let mut so_far = Scatter::default();
            for (point, &end) in self.convergence.iter_mut().zip(&ends) {
                so_far.merge(&Scatter::of(&increments[so_far.count as usize..end]));
                point.push(so_far);
            }
        }
    }

    fn merge(&mut self, later: Self) {
        let so_far: Vec<Scatter> = self.headline.iter().map(|headline| headline.increment).collect();
        if self.convergence.last().is_some_and(|last| so_far[0].count > 1.08 * last[0].count) {
            self.convergence.push(so_far);
        }
        self.outcomes.iter_mut().zip(&later.outcomes).for_each(|(own, added)| own.merge(added));
        self.curves.merge(&later.curves);
        self.headline_tally.merge(&later.headline_tally);
        for (own, added) in self.headline.iter_mut().zip(&later.headline) {
            own.net_benefit.merge(&added.net_benefit);
            own.increment.merge(&added.increment);
            own.loss.merge(&added.loss);
            own.noise += added.noise;
        }
        self.quadrants
            .iter_mut()
            .flatten()
            .zip(later.quadrants.iter().flatten())
            .for_each(|(own, added)| *own += added);
        self.sample.draws.extend(later.sample.draws);
        self.sample.columns.iter_mut().zip(later.sample.columns).for_each(|(own, added)| own.extend(added));
    }

    fn means(&self) -> Vec<f64> {
        self.outcomes.iter().map(|scatter| scatter.mean).collect()
    }
}

/// `read` gives each of `segments`, which hold about `draws` draws in all.
pub fn analyse(
    labels: &Labels,
    draws: u64,
    segments: usize,
    read: &(dyn Fn(usize) -> Result<Segment, Error> + Sync),
) -> Result<Psa, Error> {
    let width = labels.strategies.len() * labels.outcomes.len();
    let share = (SAMPLE_DRAWS.min(SAMPLE_VALUES / width).max(1000) as f64 / draws as f64).min(1.0);
    let thresholds_for =
        |means: &[f64]| labels.question.thresholds(labels.ranks(means).into_iter().filter_map(|rank| rank?.icer));
    // Thresholds that cover the ICERs need the means: guess from the first segment, and redo if wrong.
    let mut thresholds = match labels.question.wtp_range {
        Some(_) => thresholds_for(&vec![0.0; width]),
        None => {
            let first = read(0)?;
            let mean = |index: usize| {
                Scatter::of(
                    &first.outcomes[index % labels.outcomes.len()]
                        .iter()
                        .skip(index / labels.outcomes.len())
                        .step_by(labels.strategies.len())
                        .copied()
                        .collect::<Vec<_>>(),
                )
                .mean
            };
            thresholds_for(&(0..width).map(mean).collect::<Vec<_>>())
        }
    };
    loop {
        let mut total: Option<Sums> = None;
        for wave in (0..segments).collect::<Vec<_>>().chunks(8 * rayon::current_num_threads()) {
            let all = wave
                .par_iter()
                .with_max_len(1)
                .map(|&index| Ok(Sums::of(labels, &read(index)?, &thresholds, share, index == 0)));
            for sums in all.collect::<Result<Vec<Sums>, Error>>()? {
                match &mut total {
                    Some(total) => total.merge(sums),
                    None => total = Some(sums),
                }
            }
        }
        let Some(total) = total.filter(|total| !total.sample.draws.is_empty()) else {
            return Err(Diagnostic::error("no valid draws are left to analyse")
                .help("run with `--invalid stop` to see why they are invalid")
                .into());
        };
        if !total
            .outcomes
            .iter()
            .chain(total.headline.iter().map(|headline| &headline.net_benefit))
            .all(|scatter| scatter.sd().is_finite())
        {
            return Err(Diagnostic::error("the outcomes are too large to summarise")
                .help("look for a distribution with a huge spread")
                .into());
        }
        let icers = labels.ranks(&total.means()).into_iter().filter_map(|rank| rank?.icer);
        if labels.question.wtp_range.is_some()
            || icers.fold(0.0, f64::max).min(1e15) <= thresholds[thresholds.len() - 1]
        {
            return summarise(labels, total, &thresholds);
        }
        thresholds = thresholds_for(&total.means());
    }
}

fn summarise(labels: &Labels, mut sums: Sums, thresholds: &[f64]) -> Result<Psa, Error> {
    let (means, outcomes, draws) = (sums.means(), labels.outcomes.len(), sums.outcomes[0].count as u64);
    let points = labels.points(&means);
    let curves = points.as_ref().map(|points| sums.curves.curves(thresholds, points, draws));
    let headline = points.as_ref().zip(labels.question.wtp).map(|(points, wtp)| {
        match thresholds.iter().position(|&own| own == wtp) {
            Some(index) => (curves.clone().unwrap_or_default(), index),
            None => (sums.headline_tally.curves(&[wtp], points, draws), 0),
        }
    });
    let sample = &sums.sample;
    let intervals: Vec<[f64; 2]> = sample.columns.par_iter().map(|column| central_interval(column.clone())).collect();
    let ranks = labels.ranks(&means);
    let strategies = labels.strategies.par_iter().enumerate().map(|(index, strategy)| {
        let (own, at_headline) = (index * outcomes..(index + 1) * outcomes, &sums.headline[index]);
        let estimate = |scatter: Scatter, against| {
            let values = sample.net_benefits(labels, index, against)?;
            Some(Estimate {
                mean: scatter.mean,
                standard_error: scatter.standard_error(),
                interval: central_interval(values),
            })
        };
        let [dearer_and_better, cheaper_and_better, dearer_and_worse, cheaper_and_worse] =
            sums.quadrants[index].map(|count| count as f64 / draws as f64);
        let is_compared = index > 0 && points.is_some();
        let variance = at_headline.increment.sd().powi(2);
        PsaStrategy {
            strategy: strategy.clone(),
            mean: labels.by_outcome(means[own.clone()].iter().copied()),
            sd: labels.by_outcome(sums.outcomes[own.clone()].iter().map(Scatter::sd)),
            interval: labels.by_outcome(intervals[own].iter().copied()),
            status: ranks[index].map(|rank| rank.status),
            icer: ranks[index].and_then(|rank| rank.icer),
            probability_best: headline.as_ref().map(|(curves, at)| curves.probability_best[*at][index]),
            probability_better_than_comparator: headline
                .as_ref()
                .filter(|_| is_compared)
                .map(|(curves, at)| curves.probability_better[*at][index]),
            expected_loss: headline.as_ref().map(|(curves, at)| curves.loss[*at][index]),
            net_benefit: estimate(at_headline.net_benefit, None),
            incremental_net_benefit: if is_compared { estimate(at_headline.increment, Some(0)) } else { None },
            quadrants: is_compared.then_some(Quadrants {
                dearer_and_better,
                cheaper_and_better,
                dearer_and_worse,
                cheaper_and_worse,
            }),
            first_order_share: (at_headline.noise > 0.0 && variance > 0.0)
                .then(|| (at_headline.noise / draws as f64 / variance).min(1.0)),
        }
    });
    let strategies = strategies.collect();
    let evpi = headline.as_ref().map(|(curves, at)| curves.evpi[*at]);
    if headline.is_some() {
        sums.convergence.push(sums.headline.iter().map(|headline| headline.increment).collect());
    }
    Ok(Psa {
        draws,
        skipped: 0,
        wtp: labels.question.wtp,
        evpi,
        evpi_standard_error: headline.map(|(curves, at)| sums.headline[curves.chosen[at]].loss.standard_error()),
        population_evpi: evpi.zip(labels.question.people_affected()?).map(|(evpi, people)| evpi * people),
        strategies,
        interval_draws: sums.sample.draws.len(),
        skipped_draws: vec![],
        evppi: vec![],
        ranked_evppi: vec![],
        curves,
        sample: sums.sample,
        convergence: sums.convergence,
    })
}

impl Sample {
    /// A strategy's (cost, benefit) in each draw, less those of another if one is named.
    pub fn points(&self, labels: &Labels, strategy: usize, against: Option<usize>) -> Option<Vec<(f64, f64)>> {
        let ([cost, effect], outcomes) = (labels.axes()?, labels.outcomes.len());
        let value = |outcome: usize, row: usize| {
            self.columns[strategy * outcomes + outcome][row]
                - against.map_or(0.0, |other| self.columns[other * outcomes + outcome][row])
        };
        Some((0..self.draws.len()).map(|row| (value(cost, row), value(effect, row) * labels.question.sign())).collect())
    }

    /// The same as net benefits at the headline threshold.
    pub fn net_benefits(&self, labels: &Labels, strategy: usize, against: Option<usize>) -> Option<Vec<f64>> {
        let wtp = labels.question.wtp?;
        Some(self.points(labels, strategy, against)?.into_iter().map(|(cost, benefit)| wtp * benefit - cost).collect())
    }
}

impl Psa {
    /// The means by strategy and outcome.
    pub(crate) fn means(&self) -> Vec<f64> {
        self.strategies.iter().flat_map(|strategy| strategy.mean.values()).copied().collect()
    }
}
