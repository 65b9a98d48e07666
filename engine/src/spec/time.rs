//! `[time]`: cycle, horizon and counting, held as exact fractions of a year.

use super::document::Item;
use super::{Overrides, Reader};
use crate::diagnostic::{Diagnostic, Place};
use crate::limits;

/// When in a cycle a state's share is counted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Counting {
    Start,
    End,
    #[default]
    HalfCycle,
    Simpson,
    Exact,
}

impl Counting {
    const ALL: [Self; 5] = [Self::Start, Self::End, Self::HalfCycle, Self::Simpson, Self::Exact];

    pub fn name(self) -> &'static str {
        ["start", "end", "half-cycle", "simpson", "exact"][self as usize]
    }

    pub(super) fn parse(text: &str, place: &Place) -> Result<Self, Diagnostic> {
        Self::ALL.into_iter().find(|counting| counting.name() == text).ok_or_else(|| {
            Diagnostic::error(format!("there is no counting \"{text}\""))
                .at(place)
                .suggest(text, Self::ALL.map(Self::name))
        })
    }
}

/// A positive fraction in lowest terms.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fraction {
    pub top: u128,
    pub bottom: u128,
}

impl Fraction {
    const ONE: Self = Self { top: 1, bottom: 1 };

    /// Nothing if a term is 0, or so large that a product of two could overflow.
    fn new(top: u128, bottom: u128) -> Option<Self> {
        let (mut divisor, mut rest) = (top, bottom);
        while rest != 0 {
            (divisor, rest) = (rest, divisor % rest);
        }
        let fraction = Self { top: top.checked_div(divisor)?, bottom: bottom.checked_div(divisor)? };
        [fraction.top, fraction.bottom].iter().all(|term| (1..1 << 63).contains(term)).then_some(fraction)
    }

    /// From `3`, `0.25` or `1/12`.
    fn parse(text: &str) -> Option<Self> {
        let decimal = |text: &str| {
            let (whole, part) = text.trim().split_once('.').unwrap_or((text.trim(), ""));
            Self::new(format!("{whole}{part}").parse().ok()?, 10u128.checked_pow(part.len().try_into().ok()?)?)
        };
        let (top, bottom) = text.split_once('/').unwrap_or((text, "1"));
        decimal(top)?.over(decimal(bottom)?)
    }

    fn times(self, other: Self) -> Option<Self> {
        Self::new(self.top * other.top, self.bottom * other.bottom)
    }

    fn over(self, other: Self) -> Option<Self> {
        Self::new(self.top * other.bottom, self.bottom * other.top)
    }

    pub fn value(self) -> f64 {
        self.top as f64 / self.bottom as f64
    }
}

#[derive(Clone, Debug)]
pub struct Timing {
    /// In years.
    pub cycle: Fraction,
    /// The cycle that the model file was written for.
    pub own_cycle: Fraction,
    days_per_year: Fraction,
    pub cycles: usize,
    /// How much of the last cycle lies inside the horizon.
    pub last_fraction: f64,
    pub counting: Counting,
    pub counting_place: Option<Place>,
    pub one_jump: bool,
    /// Where `state_time` stops, in cycles.
    pub memory: Option<usize>,
    pub cycle_text: String,
    pub horizon_text: String,
}

impl Default for Timing {
    /// That of a plain decision tree, which has no cycles.
    fn default() -> Self {
        Self {
            cycle: Fraction::ONE,
            own_cycle: Fraction::ONE,
            days_per_year: Fraction { top: 365, bottom: 1 },
            cycles: 0,
            last_fraction: 1.0,
            counting: Counting::default(),
            counting_place: None,
            one_jump: false,
            memory: None,
            cycle_text: String::new(),
            horizon_text: String::new(),
        }
    }
}

pub const UNITS: [&str; 4] = ["day", "week", "month", "year"];

impl Timing {
    pub fn dt(&self) -> f64 {
        self.cycle.value()
    }

    /// Years in so many cycles, rounded once.
    pub fn years(&self, cycles: usize) -> f64 {
        cycles as f64 * self.cycle.top as f64 / self.cycle.bottom as f64
    }

    /// The cycle as a multiple of the file's own, if they differ.
    pub fn rescaled(&self) -> Option<f64> {
        let ratio = self.cycle.over(self.own_cycle).map_or(self.dt() / self.own_cycle.value(), Fraction::value);
        (self.cycle != self.own_cycle).then_some(ratio)
    }

    /// A unit in years.
    pub fn unit(&self, name: &str) -> Option<Fraction> {
        match name.strip_suffix('s').unwrap_or(name) {
            "day" => Fraction::ONE.over(self.days_per_year),
            "week" => Fraction::new(7, 1)?.over(self.days_per_year),
            "month" => Fraction::new(1, 12),
            "year" => Some(Fraction::ONE),
            _ => None,
        }
    }

    /// A text such as `3 weeks`, in years.
    fn duration(&self, (text, place): &(String, Place), may_count_cycles: bool) -> Result<Fraction, Diagnostic> {
        let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
        let unit = unit.trim().to_lowercase();
        let error = Diagnostic::error(format!("\"{text}\" is not a length of time")).at(place);
        let size = match unit.as_str() {
            "cycle" | "cycles" if may_count_cycles => Some(self.own_cycle),
            _ => self.unit(&unit),
        };
        match size {
            None if !unit.is_empty() => Err(error.suggest(&unit, UNITS)),
            _ => size
                .and_then(|size| Fraction::parse(number)?.times(size))
                .ok_or_else(|| error.help("write a number above 0 and a unit, such as \"3 months\"")),
        }
    }

    /// The cycles that cover a duration, and how much of the last it fills.
    fn cycles_in(&self, duration: &(String, Place)) -> Result<(usize, f64), Diagnostic> {
        let years = self.duration(duration, true)?;
        let (top, bottom) = (years.top * self.cycle.bottom, years.bottom * self.cycle.top);
        let cycles = top.div_ceil(bottom);
        if cycles > limits::CYCLES as u128 {
            let message = format!("{cycles} cycles are more than the limit of {}", limits::CYCLES);
            return Err(Diagnostic::error(message).at(&duration.1).help("shorten this, or lengthen the cycle"));
        }
        Ok((cycles as usize, (top - (cycles - 1) * bottom) as f64 / bottom as f64))
    }
}

impl Reader<'_> {
    pub(super) fn read_time(&mut self, root: &Item, overrides: &Overrides) {
        let flag =
            |name: &str, value: &Option<String>| value.clone().map(|text| (text.clone(), Place::whole(name, text)));
        let flags = [
            flag("--cycle", &overrides.cycle),
            flag("--horizon", &overrides.horizon),
            flag("--counting", &overrides.counting),
        ];
        if self.spec.states.is_empty() {
            for place in
                flags.iter().flatten().map(|(_, place)| place).chain(root.get("time").map(|time| &time.key_place))
            {
                self.report(
                    Diagnostic::warning("a decision tree without states has no time, so this has no effect").at(place),
                );
            }
            return;
        }
        // One cycle stands in if the section is broken, so that other faults are still found.
        self.spec.timing.cycles = 1;
        let Some(time) = root.get("time") else {
            let help = "add `[time]` with `cycle = \"1 year\"` and `horizon = \"50 years\"`";
            return self.report(root.error("the model has no [time] section").help(help));
        };
        self.allow_keys(time, &["cycle", "horizon", "counting", "jumps", "memory", "days_per_year"]);
        let [cycle, horizon, counting] = flags;
        if let Some(item) = time.get("jumps") {
            self.spec.timing.one_jump = self.keep(item.choice(&["many", "one"])) == Some(1);
            if root.get("rates").is_none() {
                self.report(item.key_error("`jumps` applies to [rates] only").help("remove it"));
            }
        }
        let own_counting = time.get("counting").and_then(|item| self.keep(placed_text(item)));
        for (text, place) in own_counting.into_iter().chain(counting) {
            self.spec.timing.counting = self.keep(Counting::parse(&text, &place)).unwrap_or_default();
            self.spec.timing.counting_place = Some(place);
        }
        let lengths = read_lengths(&mut self.spec.timing, time, cycle, horizon);
        self.keep(lengths);
    }
}

fn placed_text(item: &Item) -> Result<(String, Place), Diagnostic> {
    let text =
        item.text().map_err(|error| error.help("write it in quotes; a length has a unit, such as \"3 months\""))?;
    Ok((text.to_owned(), item.place.clone()))
}

fn read_lengths(
    timing: &mut Timing,
    time: &Item,
    cycle: Option<(String, Place)>,
    horizon: Option<(String, Place)>,
) -> Result<(), Diagnostic> {
    if let Some(item) = time.get("days_per_year") {
        let days = item.number()?;
        timing.days_per_year = Fraction::parse(&days.to_string())
            .filter(|_| (300.0..=400.0).contains(&days))
            .ok_or_else(|| item.error("a year has from 300 to 400 days").help("write 365 or 365.25"))?;
    }
    let own_cycle = placed_text(time.require("cycle", "\"1 year\"")?)?;
    timing.own_cycle = timing.duration(&own_cycle, false)?;
    let cycle = cycle.unwrap_or(own_cycle);
    timing.cycle = timing.duration(&cycle, false)?;
    let horizon = horizon.map_or_else(|| placed_text(time.require("horizon", "\"50 years\"")?), Ok)?;
    (timing.cycles, timing.last_fraction) = timing.cycles_in(&horizon)?;
    if let Some(item) = time.get("memory") {
        timing.memory = Some(timing.cycles_in(&placed_text(item)?)?.0);
    }
    timing.cycle_text = cycle.0;
    timing.horizon_text = if horizon.0.contains("cycle") {
        let years = timing.duration(&horizon, true)?.value();
        format!("{} year{}", (years * 1e4).round() / 1e4, if years == 1.0 { "" } else { "s" })
    } else {
        horizon.0
    };
    Ok(())
}
