//! The distributions, with their means and quantiles.

use crate::special::{LnTails, beta_tails, gamma_tails, ln_normal_above, quantile_at};
use libm::{exp, log};

/// The standard normal's 97.5% point.
pub const Z_95: f64 = 1.959963984540054;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Distribution {
    Fixed(f64),
    /// Stretched from 0..1 to `min..max`, which makes it a PERT distribution too.
    Beta {
        a: f64,
        b: f64,
        min: f64,
        max: f64,
    },
    Gamma {
        shape: f64,
        scale: f64,
    },
    Normal {
        mean: f64,
        sd: f64,
    },
    LogNormal {
        meanlog: f64,
        sdlog: f64,
    },
    LogitNormal {
        mu: f64,
        sigma: f64,
    },
    Uniform {
        min: f64,
        max: f64,
    },
    Triangular {
        min: f64,
        mode: f64,
        max: f64,
    },
    Exponential {
        rate: f64,
    },
    Poisson {
        mean: f64,
    },
    Binomial {
        n: f64,
        p: f64,
    },
}

pub fn logit(p: f64) -> f64 {
    log(p / (1.0 - p))
}

fn inverse_logit(x: f64) -> f64 {
    1.0 / (1.0 + exp(-x))
}

/// The triangular quantile with the probabilities `below` and `above`.
#[inline(always)]
pub fn triangular_quantile([min, mode, max]: [f64; 3], below: f64, above: f64) -> f64 {
    let rising = min + (below * (max - min) * (mode - min)).sqrt();
    let falling = max - (above * (max - min) * (max - mode)).sqrt();
    if below * (max - min) < mode - min { rising } else { falling }
}

/// The logarithm of a gamma quantile over the mean.
pub fn gamma_ln_ratio_at(shape: f64, z: f64) -> f64 {
    quantile_at(z, 0.0, (1.0 / shape).sqrt(), |ln_ratio| gamma_tails(shape, ln_ratio))
}

/// The log odds of a beta quantile.
pub fn beta_log_odds_at(a: f64, b: f64, z: f64) -> f64 {
    quantile_at(z, log(a / b), (1.0 / a + 1.0 / b).sqrt(), |log_odds| beta_tails(a, b, log_odds))
}

/// The least count up to `most` whose distribution function reaches that of the normal at `z`.
fn count_at(z: f64, most: f64, tails: impl Fn(f64) -> LnTails) -> f64 {
    let target = ln_normal_above(z.abs());
    let (mut low, mut high) = (0.0, most);
    while low < high {
        let middle = ((low + high) / 2.0).floor();
        let reached = if z < 0.0 { tails(middle).below >= target } else { tails(middle).above <= target };
        if reached { high = middle } else { low = middle + 1.0 }
    }
    low
}

impl Distribution {
    pub fn beta(a: f64, b: f64) -> Self {
        Self::Beta { a, b, min: 0.0, max: 1.0 }
    }

    pub fn mean(&self) -> f64 {
        match *self {
            Self::Fixed(mean) | Self::Normal { mean, .. } | Self::Poisson { mean } => mean,
            Self::Beta { a, b, min, max } => min + (max - min) * (a / (a + b)),
            Self::Gamma { shape, scale } => shape * scale,
            Self::LogNormal { meanlog, sdlog } => exp(meanlog + sdlog * sdlog / 2.0),
            Self::LogitNormal { .. } => {
                // No closed form; the trapezoid rule converges very fast under a normal weight.
                let points = (-1800..=1800).map(|step| f64::from(step) / 200.0);
                let weighted = |z: f64| self.at_normal(z) * exp(-z * z / 2.0);
                points.map(weighted).sum::<f64>() / 200.0 / std::f64::consts::TAU.sqrt()
            }
            Self::Uniform { min, max } => (min + max) / 2.0,
            Self::Triangular { min, mode, max } => (min + mode + max) / 3.0,
            Self::Exponential { rate } => 1.0 / rate,
            Self::Binomial { n, p } => n * p,
        }
    }

    /// The quantile that has as much probability below it as a standard normal has below `z`.
    pub fn at_normal(&self, z: f64) -> f64 {
        let (below, above) = (|| exp(ln_normal_above(-z)), || exp(ln_normal_above(z)));
        let mirrored = |tails: LnTails| LnTails { below: tails.above, above: tails.below };
        match *self {
            Self::Fixed(value) => value,
            Self::Beta { a, b, min, max } => min + (max - min) * inverse_logit(beta_log_odds_at(a, b, z)),
            Self::Gamma { shape, scale } => shape * scale * exp(gamma_ln_ratio_at(shape, z)),
            Self::Normal { mean, sd } => mean + sd * z,
            Self::LogNormal { meanlog, sdlog } => exp(meanlog + sdlog * z),
            Self::LogitNormal { mu, sigma } => inverse_logit(mu + sigma * z),
            Self::Uniform { min, max } => min + (max - min) * below(),
            Self::Triangular { min, mode, max } => triangular_quantile([min, mode, max], below(), above()),
            Self::Exponential { rate } => -ln_normal_above(z) / rate,
            Self::Poisson { mean } => count_at(z, (mean + 20.0 * mean.sqrt() + 100.0).ceil(), |k| {
                mirrored(gamma_tails(k + 1.0, log(mean / (k + 1.0))))
            }),
            Self::Binomial { n, p } => count_at(z, n, |k| mirrored(beta_tails(k + 1.0, n - k, logit(p)))),
        }
    }

    /// The central 95% interval.
    pub fn interval(&self) -> [f64; 2] {
        [self.at_normal(-Z_95), self.at_normal(Z_95)]
    }
}

#[cfg(test)]
mod tests;
