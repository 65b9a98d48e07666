//! What is asked of the outcomes: which is the cost and which the effect, and at what thresholds.

use crate::diagnostic::{Diagnostic, show};
use crate::limits;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Question {
    pub cost: Option<String>,
    pub effect: Option<String>,
    pub effect_is_harm: bool,
    pub wtp: Option<f64>,
    pub wtp_range: Option<[f64; 3]>,
    pub population: Option<f64>,
    pub population_years: Option<f64>,
    pub population_discount: Option<f64>,
}

/// Replaces settings of the model's `[analysis]`. None of them changes a simulation.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct AnalysisOptions {
    /// The headline willingness to pay for a unit of effect.
    pub wtp: Option<f64>,
    /// The thresholds of the curves: from, to, step.
    pub wtp_range: Option<[f64; 3]>,
    /// People who face the decision each year, for the population's EVPI.
    pub population: Option<f64>,
    /// Years in which they do.
    pub population_years: Option<f64>,
    /// The yearly discount rate for later years' people.
    pub population_discount: Option<f64>,
    /// Groups of parameters whose partial value of information is wanted.
    pub evppi: Vec<Vec<String>>,
}

impl Question {
    pub fn check_wtp(wtp: f64) -> Result<f64, Diagnostic> {
        let refusal = || {
            Diagnostic::error(format!("a threshold cannot be {}", show(wtp)))
                .help("give the most that a unit of effect is worth, from 0 to 1e15")
        };
        (0.0..=1e15).contains(&wtp).then_some(wtp).ok_or_else(refusal)
    }

    pub fn with(&self, options: &AnalysisOptions) -> Result<Self, Diagnostic> {
        options.wtp_range.map(threshold_range).transpose()?;
        let question = Self {
            wtp: options.wtp.map(Self::check_wtp).transpose()?.or(self.wtp),
            wtp_range: options.wtp_range.or(self.wtp_range),
            population: options.population.or(self.population),
            population_years: options.population_years.or(self.population_years),
            population_discount: options.population_discount.or(self.population_discount),
            ..self.clone()
        };
        question.people_affected().map(|_| question)
    }

    pub fn columns(&self, position: impl Fn(&str) -> Option<usize>) -> Option<[usize; 2]> {
        Some([position(self.cost.as_ref()?)?, position(self.effect.as_ref()?)?])
    }

    /// A warning if the effect's name suggests a harm. `remedy` is how to say that it is one.
    pub fn harm_warning(&self, remedy: &str) -> Option<Diagnostic> {
        let name = self
            .effect
            .as_ref()
            .filter(|name| ["daly", "dalys", "deaths", "yll", "yld"].contains(&name.to_lowercase().as_str()))?;
        let warning = Diagnostic::warning(format!("more of `{name}` is taken to be better"));
        (!self.effect_is_harm).then(|| warning.help(format!("if less is better, add {remedy}")))
    }

    /// Turns the effect into a benefit.
    pub fn sign(&self) -> f64 {
        if self.effect_is_harm { -1.0 } else { 1.0 }
    }

    /// The discounted number of people over the years; the first year's count whole.
    pub fn people_affected(&self) -> Result<Option<f64>, Diagnostic> {
        let (years, discount) = (self.population_years.unwrap_or(1.0), self.population_discount.unwrap_or(0.0));
        let is_sound = years.fract() == 0.0 && (1.0..=1000.0).contains(&years) && (0.0..1.0).contains(&discount);
        match self.population {
            None if self.population_years.is_none() && self.population_discount.is_none() => Ok(None),
            Some(people) if is_sound && people > 0.0 && people <= 1e12 => {
                Ok(Some((0..years as i32).map(|year| people / (1.0 + discount).powi(year)).sum()))
            }
            _ => Err(Diagnostic::error("the population for the EVPI is incomplete or impossible").help(
                "give a population above 0, a whole number of years up to 1000, and a discount rate from 0 to below 1",
            )),
        }
    }

    /// The given thresholds, or round ones that cover the headline and the ICERs.
    pub fn thresholds(&self, icers: impl Iterator<Item = f64>) -> Vec<f64> {
        let range = self.wtp_range.unwrap_or_else(|| {
            let highest = icers.chain(self.wtp).fold(0.0, f64::max).min(1e15);
            let reach = if highest > 1e-9 { highest * 1.5 } else { 100_000.0 };
            let step = round_step(reach / 200.0);
            [0.0, (reach / step / 10.0).ceil() * 10.0 * step, step]
        });
        threshold_range(range).unwrap_or_default()
    }
}

/// The thresholds of [from, to, step].
pub fn threshold_range([from, to, step]: [f64; 3]) -> Result<Vec<f64>, Diagnostic> {
    let steps = ((to - from) / step + 1e-9).floor();
    if !(from >= 0.0
        && to <= 1e16
        && step > 0.0
        && step.is_finite()
        && (0.0..limits::THRESHOLDS as f64).contains(&steps))
    {
        let help =
            format!("write [from, to, step], rising from 0 or more, with at most {} thresholds", limits::THRESHOLDS);
        return Err(Diagnostic::error("this range of thresholds is impossible").help(help));
    }
    // Fifteen digits make 3 × 0.1 the 0.3 that users will look for.
    Ok((0..=steps as u32)
        .map(|index| from + f64::from(index) * step)
        .map(|wtp| format!("{wtp:.14e}").parse().unwrap_or(wtp))
        .collect())
}

/// The least of 1, 2 or 5 times a power of ten that is at least `size`.
pub fn round_step(size: f64) -> f64 {
    let exponent = size.log10().floor() as i32;
    let steps = [1, 2, 5, 10].map(|digit| format!("{digit}e{exponent}").parse().unwrap_or(size));
    steps.into_iter().find(|&step| step >= size * (1.0 - 1e-9)).unwrap_or(size)
}
