//! From outcomes to a decision. Plain arrays come in, and plain structs go out.

mod curves;
mod evppi;
mod frontier;
mod psa;
mod question;

pub use curves::Curves;
pub use evppi::Evppi;
pub use frontier::{Rank, Status, best, rank};
pub use psa::{LISTED_SKIPS, Psa, PsaStrategy, Sample, Segment, analyse, is_sampled};
pub use question::{AnalysisOptions, Question, round_step, threshold_range};

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

/// The names in a set of results, and what is asked of them.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Labels {
    pub name: String,
    pub currency: String,
    /// Cycle, horizon, counting and discounting, in a line.
    pub assumptions: String,
    pub strategies: Vec<String>,
    pub subgroups: Vec<String>,
    pub outcomes: Vec<String>,
    /// The uncertain ones.
    pub parameters: Vec<String>,
    #[serde(rename = "analysis")]
    pub question: Question,
}

impl Labels {
    /// Where the cost and the effect are among the outcomes.
    pub fn axes(&self) -> Option<[usize; 2]> {
        self.question.columns(|name| self.outcomes.iter().position(|outcome| outcome == name))
    }

    /// Each strategy's (cost, benefit), from values by strategy and outcome. A harm counts negatively.
    pub fn points(&self, values: &[f64]) -> Option<Vec<(f64, f64)>> {
        let [cost, effect] = self.axes()?;
        Some(values.chunks(self.outcomes.len()).map(|row| (row[cost], row[effect] * self.question.sign())).collect())
    }

    pub fn ranks(&self, values: &[f64]) -> Vec<Option<Rank>> {
        match self.points(values) {
            Some(points) => rank(&points).into_iter().map(Some).collect(),
            None => vec![None; self.strategies.len()],
        }
    }

    pub fn by_outcome<T>(&self, values: impl IntoIterator<Item = T>) -> IndexMap<String, T> {
        self.outcomes.iter().cloned().zip(values).collect()
    }

    /// From values by strategy and outcome.
    pub fn base_case(&self, outcomes: &[f64], undiscounted: &[f64]) -> Vec<BaseCase> {
        let rows = outcomes.chunks(self.outcomes.len()).zip(undiscounted.chunks(self.outcomes.len()));
        let rows = self.strategies.iter().zip(rows).zip(self.ranks(outcomes));
        rows.map(|((strategy, (outcomes, undiscounted)), rank)| BaseCase {
            strategy: strategy.clone(),
            outcomes: self.by_outcome(outcomes.iter().copied()),
            undiscounted: self.by_outcome(undiscounted.iter().copied()),
            status: rank.map(|rank| rank.status),
            icer: rank.and_then(|rank| rank.icer),
            standard_error: None,
            sd: None,
            incremental_standard_error: None,
        })
        .collect()
    }
}

/// One strategy's results with every parameter at its base case.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct BaseCase {
    /// The strategy's name.
    pub strategy: String,
    /// Each outcome, per person.
    pub outcomes: IndexMap<String, f64>,
    /// The same without discounting.
    pub undiscounted: IndexMap<String, f64>,
    /// Nothing if the model names no cost or no effect.
    pub status: Option<Status>,
    /// Against the previous strategy on the frontier.
    pub icer: Option<f64>,
    /// For individuals: the Monte Carlo error of each mean.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub standard_error: Option<IndexMap<String, f64>>,
    /// For individuals: the standard deviation between people.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sd: Option<IndexMap<String, f64>>,
    /// For individuals: the paired error of each increment over the comparator.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub incremental_standard_error: Option<IndexMap<String, f64>>,
}

/// The value with a share `p` of `values` below it, interpolated as R and NumPy do by default.
pub fn quantile(values: &mut [f64], p: f64) -> f64 {
    let position = p * (values.len() - 1) as f64;
    let (_, &mut below, above) = values.select_nth_unstable_by(position as usize, f64::total_cmp);
    below + position.fract() * (above.iter().copied().reduce(f64::min).unwrap_or(below) - below)
}

/// The central 95%.
pub fn central_interval(mut values: Vec<f64>) -> [f64; 2] {
    [quantile(&mut values, 0.025), quantile(&mut values, 0.975)]
}

/// A count, a mean and a sum of squared deviations.
#[derive(Clone, Copy, Debug, Default)]
pub struct Scatter {
    pub count: f64,
    pub mean: f64,
    squares: f64,
}

impl Scatter {
    pub fn of(values: &[f64]) -> Self {
        // Eight running sums keep the processor busy, in an order that never varies.
        fn sum(values: &[f64], term: impl Fn(f64) -> f64) -> f64 {
            let (mut sums, (chunks, rest)) = ([0.0; 8], values.as_chunks::<8>());
            chunks.iter().for_each(|chunk| sums.iter_mut().zip(chunk).for_each(|(sum, &value)| *sum += term(value)));
            sums.iter().sum::<f64>() + rest.iter().map(|&value| term(value)).sum::<f64>()
        }
        let Some(&first) = values.first() else { return Self::default() };
        let mean = first + sum(values, |value| value - first) / values.len() as f64;
        Self { count: values.len() as f64, mean, squares: sum(values, |value| (value - mean) * (value - mean)) }
    }

    pub fn merge(&mut self, other: &Self) {
        if other.count > 0.0 {
            let (count, gap) = (self.count + other.count, other.mean - self.mean);
            self.squares += other.squares + gap * gap * (self.count * other.count / count);
            (self.count, self.mean) = (count, self.mean + gap * (other.count / count));
        }
    }

    pub fn sd(&self) -> f64 {
        (self.squares / (self.count - 1.0).max(1.0)).sqrt()
    }

    pub fn standard_error(&self) -> f64 {
        self.sd() / self.count.max(1.0).sqrt()
    }
}
