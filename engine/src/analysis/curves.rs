//! Acceptability curves and the value of perfect information, over a grid of thresholds.
//!
//! A draw's best strategy changes at a few thresholds only, so each draw adds to the stretches
//! between those, and never visits every threshold.

use super::frontier::{ROUNDING, best};

/// One draw, in units that ties among up to 42 strategies divide exactly.
const WHOLE: i128 = 219_060_189_739_591_200;

/// Sums over draws, held as differences from one threshold to the next.
#[derive(Clone, Debug)]
pub struct Tally {
    strategies: usize,
    /// By threshold and strategy.
    wins: Vec<i128>,
    beats_comparator: Vec<i64>,
    /// By threshold: the best strategy's cost and benefit over the comparator's.
    best: Vec<(f64, f64)>,
}

/// Results by threshold; the inner lists are by strategy.
#[derive(Clone, Debug, Default)]
pub struct Curves {
    pub thresholds: Vec<f64>,
    pub probability_best: Vec<Vec<f64>>,
    pub probability_better: Vec<Vec<f64>>,
    pub net_benefit: Vec<Vec<f64>>,
    pub loss: Vec<Vec<f64>>,
    /// The strategy with the highest expected net benefit.
    pub chosen: Vec<usize>,
    pub evpi: Vec<f64>,
}

/// Evenly spaced thresholds.
pub struct Grid<'a> {
    thresholds: &'a [f64],
    per_unit: f64,
}

impl<'a> Grid<'a> {
    pub fn new(thresholds: &'a [f64]) -> Self {
        let span = thresholds[thresholds.len() - 1] - thresholds[0];
        Self { thresholds, per_unit: if span > 0.0 { (thresholds.len() - 1) as f64 / span } else { 1.0 } }
    }

    /// How many thresholds are certainly below `wtp`.
    #[inline]
    fn below(&self, wtp: f64) -> usize {
        (((wtp - self.thresholds[0]) * self.per_unit + (1.0 - 1e-6)) as u32 as usize).min(self.thresholds.len())
    }
}

impl Tally {
    pub fn new(thresholds: usize, strategies: usize) -> Self {
        let cells = (thresholds + 1) * strategies;
        Self {
            strategies,
            wins: vec![0; cells],
            beats_comparator: vec![0; cells],
            best: vec![(0.0, 0.0); thresholds + 1],
        }
    }

    /// Adds one draw, given each strategy's cost and benefit over the comparator's. `size` is the
    /// largest cost and benefit before that was subtracted, which says what a tie is.
    #[inline]
    pub fn add(&mut self, grid: &Grid, points: &[(f64, f64)], size: (f64, f64)) {
        let (thresholds, strategies) = (grid.thresholds, self.strategies);
        let (cost_slack, benefit_slack) = (ROUNDING * size.0, ROUNDING * size.1);
        let mut from = 0;
        while let Some(&wtp) = thresholds.get(from) {
            let benefit = |point: &(f64, f64)| wtp * point.1 - point.0;
            let top = points[1..]
                .iter()
                .fold(points[0], |top, point| if benefit(point) > benefit(&top) { *point } else { top });
            let floor = benefit(&top) - wtp.mul_add(benefit_slack, cost_slack);
            let (mut to, mut tied) = (thresholds.len(), 0);
            for point in points {
                let (dearer, better) = (point.0 - top.0, point.1 - top.1);
                if benefit(point) >= floor {
                    tied += 1;
                    to = if dearer.abs() > cost_slack || better.abs() > benefit_slack { from } else { to };
                } else if better + benefit_slack > 0.0 {
                    to = to.min(grid.below((dearer - cost_slack) / (better + benefit_slack)));
                }
            }
            let (to, share) = (to.max(from + 1), if tied == 1 { WHOLE } else { WHOLE / tied });
            for (strategy, point) in points.iter().enumerate() {
                let share = if benefit(point) >= floor { share } else { 0 };
                self.wins[from * strategies + strategy] += share;
                self.wins[to * strategies + strategy] -= share;
            }
            self.best[from] = (self.best[from].0 + top.0, self.best[from].1 + top.1);
            self.best[to] = (self.best[to].0 - top.0, self.best[to].1 - top.1);
            from = to;
        }
        for (strategy, &(cost, benefit)) in points.iter().enumerate().skip(1) {
            let (cost, benefit) = (cost + cost_slack, benefit - benefit_slack);
            let is_better = |index: usize| thresholds[index] * benefit > cost;
            let at_first = is_better(0);
            self.beats_comparator[strategy] += i64::from(at_first);
            if is_better(thresholds.len() - 1) != at_first {
                let turn =
                    (grid.below(cost / benefit).max(1)..thresholds.len()).find(|&index| is_better(index) != at_first);
                self.beats_comparator[turn.unwrap_or(thresholds.len() - 1) * strategies + strategy] +=
                    if at_first { -1 } else { 1 };
            }
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.wins.iter_mut().zip(&other.wins).for_each(|(own, added)| *own += added);
        self.beats_comparator.iter_mut().zip(&other.beats_comparator).for_each(|(own, added)| *own += added);
        self.best.iter_mut().zip(&other.best).for_each(|(own, added)| *own = (own.0 + added.0, own.1 + added.1));
    }

    /// `means` are each strategy's mean cost and benefit.
    pub fn curves(&self, thresholds: &[f64], means: &[(f64, f64)], draws: u64) -> Curves {
        let mut curves = Curves { thresholds: thresholds.to_vec(), ..Curves::default() };
        let (mut wins, mut beats, mut top) = (vec![0; self.strategies], vec![0; self.strategies], (0.0, 0.0));
        for (index, &wtp) in thresholds.iter().enumerate() {
            wins.iter_mut().zip(&self.wins[index * self.strategies..]).for_each(|(sum, change)| *sum += change);
            beats
                .iter_mut()
                .zip(&self.beats_comparator[index * self.strategies..])
                .for_each(|(sum, change)| *sum += change);
            top = (top.0 + self.best[index].0, top.1 + self.best[index].1);
            let with_information = (wtp * top.1 - top.0) / draws as f64;
            let loss = means.iter().map(|&(cost, benefit)| {
                let loss = with_information - (wtp * (benefit - means[0].1) - (cost - means[0].0));
                if loss > ROUNDING * (cost.abs() + wtp * benefit.abs()) { loss } else { 0.0 }
            });
            let (loss, chosen): (Vec<f64>, _) = (loss.collect(), best(means, wtp));
            let share = |&wins: &i128| ((wins / WHOLE) as f64 + (wins % WHOLE) as f64 / WHOLE as f64) / draws as f64;
            curves.probability_best.push(wins.iter().map(share).collect());
            curves.probability_better.push(beats.iter().map(|&count| count as f64 / draws as f64).collect());
            curves.net_benefit.push(means.iter().map(|(cost, benefit)| wtp * benefit - cost).collect());
            curves.evpi.push(loss[chosen]);
            curves.loss.push(loss);
            curves.chosen.push(chosen);
        }
        curves
    }
}
