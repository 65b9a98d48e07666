//! How outcomes vary between people, and the Monte Carlo errors that follow.
//!
//! A total need not be linear in its parts, so it is replaced by its tangent at the means.

use super::Moments;
use crate::plan::{Plan, TotalsRunner};
use crate::simd::{LANES, Lanes};

/// A weighted sum of the moments' columns.
type Combination = Vec<(usize, f64)>;

pub struct Spread<'a> {
    moments: &'a Moments,
    outcomes: usize,
    subgroups: usize,
    /// By arm and outcome.
    tangents: Vec<Combination>,
    means: Vec<f64>,
    weights: Vec<f64>,
}

impl<'a> Spread<'a> {
    pub fn new(plan: &Plan, totals: &mut TotalsRunner, inputs: &[Lanes], moments: &'a Moments) -> Self {
        let (tallies, outcomes) = (plan.tallies(), plan.outcomes());
        let mean = |arm: usize, tally: usize| moments.means[arm * tallies + tally];
        let nudge = |arm: usize, tally: usize| {
            let own = [(arm * tallies + tally, 1.0)];
            1e-5 * mean(arm, tally).abs().max(moments.covariance(&own, &own).sqrt()).max(1e-100)
        };
        let mut tangents = vec![Combination::new(); plan.arms.len() * outcomes];
        for first in (0..tallies).step_by(LANES / 2) {
            // Two lanes for each tally: one nudged down, one up.
            totals.run(inputs, |arm, tally| {
                let mut lanes = Lanes::splat(mean(arm, tally));
                if let Some(pair) = tally.checked_sub(first).and_then(|pair| lanes.0.chunks_mut(2).nth(pair)) {
                    pair[0] -= nudge(arm, tally);
                    pair[1] += nudge(arm, tally);
                }
                lanes
            });
            for (index, (tangent, lanes)) in tangents.iter_mut().zip(totals.of_arms()).enumerate() {
                let arm = index / outcomes;
                for (tally, pair) in (first..tallies).zip(lanes.0.chunks(2)) {
                    let (mean, nudge) = (mean(arm, tally), nudge(arm, tally));
                    let slope = (pair[1] - pair[0]) / ((mean + nudge) - (mean - nudge));
                    tangent.extend((slope != 0.0 && slope.is_finite()).then_some((arm * tallies + tally, slope)));
                }
            }
        }
        totals.run(inputs, |arm, tally| Lanes::splat(mean(arm, tally)));
        let (means, weights) =
            (totals.of_arms().map(|lanes| lanes[0]).collect(), totals.weights().map(|lanes| lanes[0]).collect());
        Self { moments, outcomes, subgroups: plan.subgroups(), tangents, means, weights }
    }

    fn arms(&self, strategy: usize) -> std::ops::Range<usize> {
        strategy * self.subgroups..(strategy + 1) * self.subgroups
    }

    /// The standard deviation between people, those of different subgroups included.
    pub fn deviation(&self, strategy: usize, outcome: usize) -> f64 {
        let mean: f64 =
            self.arms(strategy).map(|arm| self.weights[arm] * self.means[arm * self.outcomes + outcome]).sum();
        let part = |arm: usize| {
            let (tangent, own) =
                (&self.tangents[arm * self.outcomes + outcome], self.means[arm * self.outcomes + outcome]);
            self.weights[arm] * (self.moments.covariance(tangent, tangent) + (own - mean) * (own - mean))
        };
        self.arms(strategy).map(part).sum::<f64>().max(0.0).sqrt()
    }

    fn combine(&self, terms: &[(usize, usize, f64)]) -> Combination {
        let of_arms = terms
            .iter()
            .flat_map(|&(strategy, outcome, factor)| self.arms(strategy).map(move |arm| (arm, outcome, factor)));
        let scaled = of_arms.flat_map(|(arm, outcome, factor)| {
            self.tangents[arm * self.outcomes + outcome]
                .iter()
                .map(move |&(column, slope)| (column, slope * factor * self.weights[arm]))
        });
        scaled.collect()
    }

    /// The covariance of the errors of two sums of means, each of terms (strategy, outcome, factor).
    pub fn error_covariance(&self, a: &[(usize, usize, f64)], b: &[(usize, usize, f64)]) -> f64 {
        self.moments.covariance(&self.combine(a), &self.combine(b)) / self.moments.count as f64
    }

    pub fn standard_error(&self, terms: &[(usize, usize, f64)]) -> f64 {
        self.error_covariance(terms, terms).max(0.0).sqrt()
    }
}
