//! The ways to write a distribution, and what each means.

use crate::diagnostic::{Diagnostic, show};
use crate::formula::{Expr, Formula, Syntax};
use crate::sample::{Distribution, Z_95, gamma_ln_ratio_at, logit};
use crate::special::{beta_tails, root_of_rising};
use crate::table::fold;
use libm::{exp, log, log1p};
use std::collections::BTreeMap;

/// Each family: its name, what unnamed arguments mean, and its forms.
const FAMILIES: [(&str, &[&str], &str); 13] = [
    ("beta", &["shape1", "shape2"], "(a, b), (mean=, sd=), (events=, n=) or (low=, high=)"),
    ("gamma", &[], "(shape=, rate=), (shape=, scale=), (mean=, sd=) or (low=, high=)"),
    ("lognormal", &[], "(meanlog=, sdlog=), (mean=, sd=), (sdlog=) or (low=, high=)"),
    ("normal", &["mean", "sd"], "(mean, sd) or (low=, high=)"),
    ("logitnormal", &["mu", "sigma"], "(mu=, sigma=) or (low=, high=)"),
    ("uniform", &["min", "max"], "(min, max)"),
    ("triangular", &["min", "mode", "max"], "(min, mode, max)"),
    ("pert", &["min", "mode", "max"], "(min, mode, max)"),
    ("exponential", &["rate"], "(rate)"),
    ("poisson", &["mean"], "(mean)"),
    ("bernoulli", &["p"], "(p)"),
    ("binomial", &["n", "p"], "(n, p)"),
    ("dirichlet", &["group", "count"], "(group, count)"),
];

pub enum Form {
    Single(Distribution),
    Dirichlet { group: String, count: f64 },
}

/// The cells beside a distribution.
#[derive(Clone, Copy, Default)]
pub struct Beside {
    pub base_case: Option<f64>,
    pub se: Option<f64>,
    pub low: Option<f64>,
    pub high: Option<f64>,
}

/// The cause and the advice.
type Refusal = (String, String);

/// Nothing if `evaluate` gave nothing for an argument, having reported why.
pub fn read(
    formula: &Formula,
    beside: Beside,
    mut evaluate: impl FnMut(&Expr) -> Option<f64>,
) -> Result<Option<Form>, Diagnostic> {
    let (name, arguments) = match &formula.expr.syntax {
        Syntax::Call(name, arguments) => (name, arguments.as_slice()),
        Syntax::Name(name) => (name, &[][..]),
        Syntax::Number(value) if value.is_nan() => return Ok(None),
        _ => (&formula.text, &[][..]),
    };
    let Some(&(family, by_position, forms)) = FAMILIES.iter().find(|(family, ..)| *family == fold(name)) else {
        let error = Diagnostic::error(format!("there is no distribution `{name}`"));
        return Err(error.at(&formula.place).suggest(name, FAMILIES.map(|(family, ..)| family)));
    };
    let refuse = |(cause, help): Refusal| {
        Diagnostic::error(cause).at(&formula.place).help(if help.is_empty() {
            format!("write {family}{forms}")
        } else {
            help
        })
    };
    let (mut given, mut group) = (BTreeMap::new(), None);
    for (position, argument) in arguments.iter().enumerate() {
        let key = match (argument.name.as_deref().map(str::to_lowercase), by_position.get(position)) {
            (Some(key), _) if key == "se" => "sd".to_owned(),
            (Some(key), _) => key,
            (None, Some(&key)) => key.to_owned(),
            (None, None) if by_position.is_empty() => {
                return Err(refuse((
                    format!("unnamed numbers in `{family}` are ambiguous: programs read them differently"),
                    String::new(),
                )));
            }
            (None, None) => return Err(refuse((format!("`{family}` has too many arguments"), String::new()))),
        };
        if key == "group" {
            group = Some(
                formula.text[argument.value.range.clone()]
                    .trim_matches(['\'', '"', '`', '‘', '’', '“', '”'])
                    .to_owned(),
            );
            continue;
        }
        let Some(value) = evaluate(&argument.value) else { return Ok(None) };
        if given.insert(key.clone(), value).is_some() {
            return Err(refuse((format!("`{key}` is given twice"), String::new())));
        }
    }
    match (family, group, given.get("count")) {
        ("dirichlet", Some(group), Some(&count)) if given.len() == 1 && count >= 0.0 => {
            Ok(Some(Form::Dirichlet { group, count }))
        }
        ("dirichlet", ..) | (_, Some(_), _) => {
            Err(refuse(("a Dirichlet needs a group's name and a count of 0 or more".into(), String::new())))
        }
        _ => {
            complete(family, &mut given, beside).map_err(refuse)?;
            let distribution = resolve(family, &given).and_then(representable).map_err(refuse)?;
            Ok(Some(Form::Single(distribution)))
        }
    }
}

/// Fills in what the cells beside the distribution stand for.
fn complete(family: &str, given: &mut BTreeMap<String, f64>, beside: Beside) -> Result<(), Refusal> {
    let has_limits = matches!(family, "uniform" | "triangular" | "pert");
    let mut add = Vec::new();
    let keys: Vec<&str> = given.keys().map(String::as_str).collect();
    match (&keys[..], beside.se, beside.low.zip(beside.high)) {
        ([], ..) if matches!(family, "exponential" | "poisson" | "bernoulli") => add.push(("mean", beside.base_case)),
        ([] | ["mean"], Some(_), _) if family.starts_with("log") => {
            let spread = if family == "lognormal" {
                "lognormal(sd=…) or lognormal(sdlog=…)"
            } else {
                "logitnormal(sigma=…)"
            };
            return Err((
                format!("`se` beside `{family}` is ambiguous: it may be on either scale"),
                format!("write {spread}"),
            ));
        }
        ([], Some(se), _) => add.extend([("mean", beside.base_case), ("sd", Some(se))]),
        ([], None, Some((low, high))) if has_limits => {
            add.extend([("min", Some(low)), ("max", Some(high))]);
            add.extend((family != "uniform").then_some(("mode", beside.base_case)));
        }
        ([], None, Some((low, high))) => add.extend([("low", Some(low)), ("high", Some(high))]),
        ([], None, None) => {
            return Err((
                format!("`{family}` has no spread"),
                "give arguments, or fill in `se`, or `low` and `high`".into(),
            ));
        }
        (["mean"], Some(se), _) if family != "poisson" => add.push(("sd", Some(se))),
        (["sd"], ..) => add.push(("mean", beside.base_case)),
        (["sdlog"] | ["sigma"], ..) => add.push(("median", beside.base_case)),
        _ => {}
    }
    for (key, value) in add {
        let missing = || {
            (format!("`{family}` takes its {key} from the base case, and there is none"), "give a base case".to_owned())
        };
        given.insert(key.to_owned(), value.ok_or_else(missing)?);
    }
    Ok(())
}

fn need(holds: bool, what: impl Into<String>) -> Result<(), Refusal> {
    if holds {
        Ok(())
    } else {
        Err((format!("this distribution is impossible: {}", what.into()), "correct its arguments".into()))
    }
}

fn resolve(family: &str, given: &BTreeMap<String, f64>) -> Result<Distribution, Refusal> {
    use Distribution as D;
    for (key, &value) in given {
        match key.as_str() {
            "sd" | "sdlog" | "sigma" => need(value >= 0.0, format!("{key} cannot be negative"))?,
            "shape" | "shape1" | "shape2" | "rate" | "scale" => need(value > 0.0, format!("{key} must be above 0"))?,
            "p" => need((0.0..=1.0).contains(&value), "p must be from 0 to 1")?,
            _ => {}
        }
    }
    // In the order of the alphabet.
    let arguments: Vec<(&str, f64)> = given.iter().map(|(key, &value)| (key.as_str(), value)).collect();
    Ok(match (family, &arguments[..]) {
        (_, &[("mean", mean), ("sd", 0.0)]) => D::Fixed(mean),
        (_, &[("mean", mean), ("sd", sd)]) if let Some(distribution) = from_moments(family, mean, sd)? => distribution,
        (_, &[("high", high), ("low", low)]) if let Some(distribution) = from_interval(family, low, high)? => {
            distribution
        }
        ("beta", &[("shape1", a), ("shape2", b)]) => D::beta(a, b),
        ("beta", &[("events", events), ("n", n)]) => {
            need(
                0.0 < events && events < n,
                "events must be above 0 and below n; a prior such as beta(events + 0.5, n - events + 0.5) allows none or all",
            )?;
            D::beta(events, n - events)
        }
        ("gamma", &[("rate", rate), ("shape", shape)]) => D::Gamma { shape, scale: 1.0 / rate },
        ("gamma", &[("scale", scale), ("shape", shape)]) => D::Gamma { shape, scale },
        ("lognormal", &[("meanlog", meanlog), ("sdlog", sdlog)]) => D::LogNormal { meanlog, sdlog },
        ("lognormal", &[("median", median), ("sdlog", sdlog)]) => {
            need(median > 0.0, "the base case must be above 0")?;
            D::LogNormal { meanlog: log(median), sdlog }
        }
        ("logitnormal", &[("mu", mu), ("sigma", sigma)]) => D::LogitNormal { mu, sigma },
        ("logitnormal", &[("median", median), ("sigma", sigma)]) => {
            need(0.0 < median && median < 1.0, "the base case must be between 0 and 1")?;
            D::LogitNormal { mu: logit(median), sigma }
        }
        ("uniform", &[("max", max), ("min", min)]) => between(family, [min, min, max])?,
        ("triangular" | "pert", &[("max", max), ("min", min), ("mode", mode)]) => between(family, [min, mode, max])?,
        ("exponential", &[("rate", rate)]) => D::Exponential { rate },
        ("exponential", &[("mean", mean)]) => {
            need(mean > 0.0, "the mean must be above 0").map(|()| D::Exponential { rate: 1.0 / mean })?
        }
        ("poisson", &[("mean", 0.0)]) => D::Fixed(0.0),
        ("poisson", &[("mean", mean)]) => {
            need(0.0 < mean && mean <= 1e12, "the mean must be from 0 to 1e12").map(|()| D::Poisson { mean })?
        }
        ("bernoulli", &[("p" | "mean", p)]) => {
            need((0.0..=1.0).contains(&p), "p must be from 0 to 1").map(|()| D::Binomial { n: 1.0, p })?
        }
        ("binomial", &[("n", n), ("p", p)]) => {
            need(n.fract() == 0.0 && (0.0..=1e12).contains(&n), "n must be a whole number from 0 to 1e12")?;
            D::Binomial { n, p }
        }
        _ => {
            let keys: Vec<String> = given.keys().map(|key| format!("{key}=")).collect();
            return Err((format!("`{family}` has no form ({})", keys.join(", ")), String::new()));
        }
    })
}

/// Refuses spreads so extreme that draws would overflow or shapes lose all meaning.
fn representable(distribution: Distribution) -> Result<Distribution, Refusal> {
    let sound_shape = |shape: f64| (1e-8..=1e15).contains(&shape);
    let sound = match distribution {
        Distribution::Beta { a, b, min, max } => sound_shape(a) && sound_shape(b) && (max - min).is_finite(),
        Distribution::Gamma { shape, scale } => {
            sound_shape(shape) && scale > 0.0 && (scale * (shape + 1e3) * 10.0).is_finite()
        }
        other => [-9.0, 9.0].iter().all(|&z| other.at_normal(z).is_finite()),
    };
    need(sound && distribution.mean().is_finite(), "its arguments are too extreme to draw from").map(|()| distribution)
}

fn between(family: &str, [min, mode, max]: [f64; 3]) -> Result<Distribution, Refusal> {
    need(
        min <= mode && mode <= max,
        if family == "uniform" { "min is above max" } else { "the order must be min, mode, max" },
    )?;
    let shape = |side: f64| 1.0 + 4.0 * side / (max - min);
    Ok(match family {
        _ if min == max => Distribution::Fixed(min),
        "uniform" => Distribution::Uniform { min, max },
        "triangular" => Distribution::Triangular { min, mode, max },
        _ => Distribution::Beta { a: shape(mode - min), b: shape(max - mode), min, max },
    })
}

fn from_moments(family: &str, mean: f64, sd: f64) -> Result<Option<Distribution>, Refusal> {
    let symmetric = |reach: f64| between(family, [mean - reach.sqrt() * sd, mean, mean + reach.sqrt() * sd]);
    if matches!(family, "gamma" | "lognormal") {
        need(mean > 0.0, "the mean must be above 0")?;
    }
    Ok(Some(match family {
        "normal" => Distribution::Normal { mean, sd },
        "beta" => {
            need(0.0 < mean && mean < 1.0, "the mean must be between 0 and 1")?;
            let most = (mean * (1.0 - mean)).sqrt();
            let size = mean * (1.0 - mean) / (sd * sd) - 1.0;
            need(size > 1e-12, format!("with a mean of {}, sd must be under {}", show(mean), show(most)))?;
            Distribution::beta(mean * size, (1.0 - mean) * size)
        }
        "gamma" => Distribution::Gamma { shape: (mean / sd) * (mean / sd), scale: sd * sd / mean },
        "lognormal" => {
            let variance = log1p((sd / mean) * (sd / mean));
            Distribution::LogNormal { meanlog: log(mean) - variance / 2.0, sdlog: variance.sqrt() }
        }
        "uniform" => symmetric(3.0)?,
        "triangular" => symmetric(6.0)?,
        "pert" => symmetric(7.0)?,
        _ => return Ok(None),
    }))
}

/// The member of the family whose central 95% interval is exactly `low..high`.
fn from_interval(family: &str, low: f64, high: f64) -> Result<Option<Distribution>, Refusal> {
    need(low < high, "low must be below high")?;
    let normal = |low: f64, high: f64| ((low + high) / 2.0, (high - low) / (2.0 * Z_95));
    match family {
        "gamma" | "lognormal" => need(low > 0.0, "low must be above 0")?,
        "beta" | "logitnormal" => {
            need(low > 0.0 && high < 1.0, "low and high must be between 0 and 1, and equal to neither")?
        }
        _ => {}
    }
    let ((mean, sd), (meanlog, sdlog), (mu, sigma)) =
        (normal(low, high), normal(log(low), log(high)), normal(logit(low), logit(high)));
    let fitted = match family {
        "normal" => Some(Distribution::Normal { mean, sd }),
        "lognormal" => Some(Distribution::LogNormal { meanlog, sdlog }),
        "logitnormal" => Some(Distribution::LogitNormal { mu, sigma }),
        "gamma" => fit_gamma(low, high, sdlog),
        "beta" => fit_beta(low, high, mu, sigma),
        _ => return Ok(None),
    };
    let matches = |fitted: &Distribution| {
        fitted.interval().iter().zip([low, high]).all(|(got, end)| (got / end - 1.0).abs() < 1e-6)
    };
    need(fitted.as_ref().is_some_and(matches), format!("no {family} distribution has this 95% interval"))
        .map(|()| fitted)
}

/// Shapes stay where their distribution functions are quick and sound.
fn shape_from(ln_shape: f64) -> f64 {
    if (-12.0..30.0).contains(&ln_shape) { exp(ln_shape) } else { f64::NAN }
}

fn fit_gamma(low: f64, high: f64, sdlog: f64) -> Option<Distribution> {
    let width = |shape| gamma_ln_ratio_at(shape, Z_95) - gamma_ln_ratio_at(shape, -Z_95);
    let shape = exp(root_of_rising(|ln_shape| log(high / low) - width(shape_from(ln_shape)), -2.0 * log(sdlog), 0.25)?);
    Some(Distribution::Gamma { shape, scale: high / (shape * exp(gamma_ln_ratio_at(shape, Z_95))) })
}

/// For each `a`, one `b` matches the upper end; `a` is then tuned until the lower end matches too.
fn fit_beta(low: f64, high: f64, mu: f64, sigma: f64) -> Option<Distribution> {
    let tail = log(0.025);
    let b_for = |a: f64| {
        let excess = |ln_b| tail - beta_tails(a, shape_from(ln_b), logit(high)).above;
        root_of_rising(excess, log(a) - mu, sigma.min(0.25)).map_or(f64::NAN, exp)
    };
    let excess = |ln_a| tail - beta_tails(shape_from(ln_a), b_for(shape_from(ln_a)), logit(low)).below;
    let a = exp(root_of_rising(excess, log((1.0 + exp(mu)) / (sigma * sigma)), 0.25)?);
    Some(Distribution::beta(a, b_for(a)))
}
