//! Numbers and names as people read them.

use crate::analysis::Labels;

/// With thousands separators, and no minus sign on what rounds to 0.
pub fn fixed(value: f64, decimals: usize) -> String {
    if value.abs() >= 1e15 {
        return format!("{value:.3e}");
    }
    let digits = format!("{:.decimals$}", value.abs());
    let (whole, fraction) = digits.split_at(digits.find('.').unwrap_or(digits.len()));
    let mut text =
        String::from(if value < 0.0 && digits.contains(|c: char| ('1'..='9').contains(&c)) { "-" } else { "" });
    for (index, digit) in whole.chars().enumerate() {
        text.extend((index > 0 && (whole.len() - index) % 3 == 0).then_some(','));
        text.push(digit);
    }
    text + fraction
}

pub fn whole(value: f64) -> String {
    fixed(value, 0)
}

/// The decimals that show so many digits of a value.
fn decimals_for(value: f64, digits: i32) -> usize {
    if value == 0.0 { 0 } else { (digits - 1 - value.abs().log10().floor() as i32).clamp(0, 12) as usize }
}

/// Four digits or more, without trailing zeros.
pub fn significant(value: f64) -> String {
    if value != 0.0 && value.abs() < 1e-6 {
        return format!("{value:.2e}");
    }
    let text = fixed(value, decimals_for(value, 4));
    if text.contains('.') && !text.contains('e') {
        text.trim_end_matches('0').trim_end_matches('.').to_owned()
    } else {
        text
    }
}

/// Never 0% or 100% for what is neither.
pub fn percent(share: f64) -> String {
    match share {
        0.0 | 1.0 => format!("{}%", share * 100.0),
        ..0.0005 => "<0.1%".into(),
        0.9995..1.0 => ">99.9%".into(),
        _ => format!("{}%", fixed(share * 100.0, 1)),
    }
}

/// Such as "1 state" or "4 strategies".
pub fn count(number: u64, noun: &str) -> String {
    let plural = noun.strip_suffix('y').map_or(format!("{noun}s"), |stem| format!("{stem}ies"));
    format!("{} {}", whole(number as f64), if number == 1 { noun } else { &plural })
}

/// Users' text without characters that would act on a terminal or break XML.
pub fn plain(text: &str) -> String {
    text.replace(
        |c: char| {
            c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
        },
        " ",
    )
}

/// How one model's amounts are written.
#[derive(Clone, Debug, Default)]
pub struct Style {
    currency: String,
    /// The effect's name.
    pub effect: String,
    pub is_harm: bool,
}

impl Style {
    pub fn new(labels: &Labels) -> Self {
        let gap = if labels.currency.ends_with(char::is_alphabetic) { "\u{a0}" } else { "" };
        let effect = labels.question.effect.clone().unwrap_or_default();
        let effect = match crate::table::fold(&effect).trim_end_matches('s') {
            unit @ ("qaly" | "daly") => unit.to_uppercase(),
            "lifeyear" => "life year".into(),
            _ => effect,
        };
        Self { currency: format!("{}{gap}", labels.currency), effect, is_harm: labels.question.effect_is_harm }
    }

    /// Puts the currency on a formatted number.
    pub fn priced(&self, number: &str) -> String {
        number
            .strip_prefix('-')
            .map_or(format!("{}{number}", self.currency), |size| format!("-{}{size}", self.currency))
    }

    pub fn money(&self, value: f64) -> String {
        self.priced(&fixed(
            value,
            if value.abs() >= 100.0 || value.fract() == 0.0 { 0 } else { decimals_for(value, 2).clamp(2, 6) },
        ))
    }

    /// Such as "QALY" or "DALY averted".
    pub fn unit(&self) -> String {
        if self.is_harm { format!("{} averted", self.effect) } else { self.effect.clone() }
    }

    /// Such as "$50,000 per QALY".
    pub fn threshold(&self, wtp: f64) -> String {
        format!("{} per {}", self.money(wtp), self.unit())
    }
}

/// Decimals for a column: at least `least`, and enough to tell its values apart.
pub fn column_decimals(values: impl Iterator<Item = f64> + Clone, least: usize) -> usize {
    let size = values.clone().fold(0.0, |most, value| value.abs().max(most));
    let gaps = values.clone().flat_map(|a| values.clone().map(move |b| (a - b).abs()));
    let smallest = gaps.chain([size]).filter(|&gap| gap > 1e-9 * size).fold(f64::INFINITY, f64::min);
    let needed = if smallest.is_finite() { decimals_for(smallest, 2).max(decimals_for(size, 3)) } else { 0 };
    if least == 0 && needed > 0 { needed.clamp(2, 8) } else { needed.clamp(least, 8) }
}
