//! Numbers as people write them: `75%`, `$3,100.00`, `1 200,50 €`.

use crate::diagnostic::Diagnostic;

/// What a table's own cells say about its decimal mark.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DecimalMark {
    Point,
    Comma,
    /// Nothing settles it, but nothing hints at a comma: `1.200` is read, `1,200` is not.
    LikelyPoint,
    /// Both marks occur, or semicolons hint at a comma: neither `1.200` nor `1,200` is read.
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Misread {
    NotANumber,
    Ambiguous,
    AmbiguousInCall,
    Spoilt,
}

impl Misread {
    pub fn diagnostic(self, text: &str) -> Diagnostic {
        let (cause, help) = match self {
            Self::NotANumber if looks_like_date(text) => ("looks like a date, not a number", RETYPE),
            Self::NotANumber => ("is not a number", "write a number such as 1200.5"),
            Self::Ambiguous => (
                "is ambiguous: its mark may separate thousands or decimals",
                "write it without a thousands separator (1200), or with another number of decimals (1.2000)",
            ),
            Self::AmbiguousInCall => (
                "is ambiguous: a comma may separate arguments or decimals",
                "separate arguments with semicolons, or write decimal points",
            ),
            Self::Spoilt if text.starts_with('#') => {
                ("is a spreadsheet's error, not a value", "mend the cell's formula")
            }
            Self::Spoilt if text.starts_with("a formula") => {
                ("is what the workbook holds here", "open it in a spreadsheet, recalculate and save")
            }
            Self::Spoilt => ("is what the spreadsheet holds here, not a number", RETYPE),
        };
        Diagnostic::error(format!("`{text}` {cause}")).help(help)
    }
}

const RETYPE: &str = "format the cell as a number, type the value again, and save from the spreadsheet";

fn looks_like_date(text: &str) -> bool {
    const MONTHS: [&str; 12] = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
    let pieces: Vec<&str> = text.split(['/', '-', '.', ' ']).filter(|piece| !piece.is_empty()).collect();
    let numeric = pieces.iter().filter(|piece| piece.bytes().all(|b| b.is_ascii_digit())).count();
    numeric >= 3 || (numeric >= 1 && pieces.iter().any(|piece| MONTHS.contains(&piece.to_lowercase().as_str())))
}

impl DecimalMark {
    pub fn detect<'a>(cells: impl Iterator<Item = &'a str>, delimiter: Option<char>) -> Self {
        let (mut point, mut comma) = (false, false);
        for cell in cells.filter(|cell| cell.contains([',', '.'])) {
            match (with_mark(cell, '.'), with_mark(cell, ',')) {
                (Some(_), None) => point = true,
                (None, Some(_)) => comma = true,
                _ => {}
            }
        }
        match (point, comma, delimiter) {
            (true, false, _) => Self::Point,
            (_, true, Some(',')) | (false, false, None | Some(',' | '\t' | '|')) => Self::LikelyPoint,
            (false, true, _) => Self::Comma,
            _ => Self::Unknown,
        }
    }
}

pub fn looks_numeric(text: &str) -> bool {
    with_mark(text, '.').or_else(|| with_mark(text, ',')).is_some()
}

/// A number from the command line, where the decimal mark is a point.
pub fn plain_number(text: &str) -> Option<f64> {
    read(text, DecimalMark::LikelyPoint).ok().filter(|_| !text.contains(','))
}

pub fn read(text: &str, mark: DecimalMark) -> Result<f64, Misread> {
    let as_point = with_mark(text, '.');
    if let (Some(value), DecimalMark::Point) = (as_point, mark) {
        return Ok(value);
    }
    match (as_point, with_mark(text, ','), mark) {
        (None, None, _) => Err(Misread::NotANumber),
        (Some(value), None, _) | (None, Some(value), _) | (_, Some(value), DecimalMark::Comma) => Ok(value),
        (Some(value), Some(other), _) if value == other => Ok(value),
        (Some(value), _, DecimalMark::LikelyPoint) if !text.contains(',') => Ok(value),
        _ => Err(Misread::Ambiguous),
    }
}

/// The value if `decimal` is the decimal mark.
fn with_mark(text: &str, decimal: char) -> Option<f64> {
    let could_group = |mark| decimal != mark && text.contains(mark);
    if !could_group('.')
        && let Ok(value) = text.parse::<f64>()
    {
        return value.is_finite().then_some(value);
    }
    let (negative, digits, percent) = undecorated(text)?;
    let (mantissa, exponent) = digits.split_once(['e', 'E']).unwrap_or((digits, "0"));
    let exponent = exponent.replace('−', "-").parse::<i32>().ok()?.checked_sub(if percent { 2 } else { 0 })?;
    let (whole, fraction) = mantissa.split_once(decimal).unwrap_or((mantissa, ""));
    let groups: Vec<&str> = whole.split(|c: char| matches!(c, '.' | ',' | '\'' | '’') || c.is_whitespace()).collect();
    let well_grouped = match groups[..] {
        [first, ref middle @ .., last] => {
            // Indian grouping has pairs in the middle: 1,00,000.
            let middles_are = |length| middle.iter().all(|group| group.len() == length);
            let middle_fits = middles_are(3) || (middles_are(2) && !whole.contains('.'));
            (1..=3).contains(&first.len()) && !first.starts_with('0') && middle_fits && last.len() == 3
        }
        _ => true,
    };
    let whole = groups.concat();
    let all_digits = whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit());
    let value: f64 = format!("{whole}.{fraction}e{exponent}").parse().ok()?;
    (well_grouped && all_digits && value.is_finite()).then_some(if negative { -value } else { value })
}

/// Takes the sign, the currency and a percent sign off: (negative, digits, percent).
fn undecorated(text: &str) -> Option<(bool, &str, bool)> {
    const CURRENCIES: [&str; 22] = [
        "US$", "CA$", "AU$", "NZ$", "A$", "C$", "R$", "$", "€", "£", "¥", "₹", "₩", "USD", "EUR", "GBP", "CHF", "SEK",
        "NOK", "DKK", "kr", "zł",
    ];
    fn without_currency(text: &str) -> &str {
        let stripped = CURRENCIES.iter().find_map(|sign| text.strip_prefix(sign).or(text.strip_suffix(sign)));
        stripped.unwrap_or(text).trim()
    }
    // A spreadsheet marks a number kept as text with an apostrophe.
    let text = without_currency(text.trim().trim_start_matches('\''));
    let (negative, text) = match text.strip_prefix(['-', '−', '–']) {
        Some(rest) => (true, rest),
        None => (false, text.strip_prefix('+').unwrap_or(text)),
    };
    let text = without_currency(text.trim());
    let (percent, digits) = text.strip_suffix('%').map_or((false, text), |rest| (true, rest.trim()));
    digits.starts_with(|c: char| c.is_ascii_digit() || c == '.' || c == ',').then_some((negative, digits, percent))
}

/// Rewrites the decimal commas of a formula such as `gamma(shape=0,5; rate=2)` as points.
pub fn with_decimal_points(formula: &str, mark: DecimalMark) -> Result<String, Misread> {
    const ONE_ARGUMENT: [&str; 13] = [
        "",
        "abs",
        "exp",
        "log",
        "ln",
        "sqrt",
        "floor",
        "ceil",
        "logit",
        "inv_logit",
        "exponential",
        "poisson",
        "bernoulli",
    ];
    const ANY_ARGUMENTS: [&str; 4] = ["min", "max", "rate_to_prob", "prob_to_rate"];
    let commas_are_decimal = matches!(mark, DecimalMark::Comma | DecimalMark::Unknown);
    let has_semicolons = formula.contains(';');
    // In a cell of such a table, 1.200 is 1200.
    let mut numbers = formula.split(|c: char| !c.is_alphanumeric() && c != '.' && c != '_');
    if mark == DecimalMark::Comma && numbers.any(|number| number.contains('.') && with_mark(number, ',').is_some()) {
        return Err(Misread::Ambiguous);
    }
    if !(commas_are_decimal || has_semicolons) || formula.contains(['\'', '`']) {
        return Ok(formula.to_owned());
    }
    // For each open bracket: its function, and whether the current argument is named.
    let mut calls = vec![(String::new(), false)];
    let mut plain = String::new();
    for (at, character) in formula.char_indices() {
        let (before, after) = (&formula[..at], &formula[at + character.len_utf8()..]);
        let word = || before.trim_end().rsplit(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap_or("");
        let between_digits = character == ','
            && before.ends_with(|c: char| c.is_ascii_digit())
            && after.starts_with(|c: char| c.is_ascii_digit())
            && word().bytes().all(|byte| byte.is_ascii_digit());
        let depth = calls.len() - 1;
        let (function, named) = &mut calls[depth];
        if between_digits && (has_semicolons || *named || ONE_ARGUMENT.contains(&function.as_str())) {
            let decimals = after.bytes().take_while(u8::is_ascii_digit).count();
            read(
                &format!("{},{}", word(), &after[..decimals]),
                if has_semicolons { DecimalMark::Comma } else { mark },
            )?;
            plain.push('.');
            continue;
        } else if between_digits && ANY_ARGUMENTS.contains(&function.as_str()) {
            return Err(Misread::AmbiguousInCall);
        }
        match character {
            '=' | ',' | ';' => *named = character == '=' && !word().is_empty() && !after.starts_with('='),
            '(' => calls.push((word().to_lowercase(), false)),
            ')' if depth > 0 => drop(calls.pop()),
            _ => {}
        }
        plain.push(character);
    }
    Ok(plain)
}
