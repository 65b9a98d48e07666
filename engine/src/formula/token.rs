//! Splits a formula into tokens.

use super::{Fault, Operator};
use std::ops::Range;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Token {
    Number(f64),
    Text(String),
    Name(String),
    Operator(Operator),
    Not,
    Open,
    Close,
    Comma,
    Assign,
    End,
}

/// Longer spellings first. Word processors and spreadsheets supply the typographic ones.
const SYMBOLS: [(&str, Token); 22] = [
    ("==", Token::Operator(Operator::Equal)),
    ("!=", Token::Operator(Operator::NotEqual)),
    ("<>", Token::Operator(Operator::NotEqual)),
    ("<=", Token::Operator(Operator::LessOrEqual)),
    (">=", Token::Operator(Operator::GreaterOrEqual)),
    ("≤", Token::Operator(Operator::LessOrEqual)),
    ("≥", Token::Operator(Operator::GreaterOrEqual)),
    ("<", Token::Operator(Operator::Less)),
    (">", Token::Operator(Operator::Greater)),
    ("+", Token::Operator(Operator::Add)),
    ("-", Token::Operator(Operator::Subtract)),
    ("−", Token::Operator(Operator::Subtract)),
    ("–", Token::Operator(Operator::Subtract)),
    ("*", Token::Operator(Operator::Multiply)),
    ("×", Token::Operator(Operator::Multiply)),
    ("/", Token::Operator(Operator::Divide)),
    ("^", Token::Operator(Operator::Power)),
    ("(", Token::Open),
    (")", Token::Close),
    (",", Token::Comma),
    (";", Token::Comma),
    ("=", Token::Assign),
];

pub(super) fn tokens(text: &str) -> Result<Vec<(Token, Range<usize>)>, Fault> {
    let mut found = Vec::new();
    let mut rest = text.trim_start();
    while let Some(first) = rest.chars().next() {
        let start = text.len() - rest.len();
        let (token, length) = next_token(rest, first).map_err(|(message, help)| Fault {
            message,
            range: start..start + first.len_utf8(),
            help,
        })?;
        found.push((token, start..start + length));
        rest = rest[length..].trim_start();
    }
    found.push((Token::End, text.len()..text.len()));
    Ok(found)
}

type Scanned = Result<(Token, usize), (String, &'static str)>;

fn next_token(rest: &str, first: char) -> Scanned {
    if let Some((symbol, token)) = SYMBOLS.iter().find(|(symbol, _)| rest.starts_with(symbol)) {
        return Ok((token.clone(), symbol.len()));
    }
    match first {
        '0'..='9' | '.' => number(rest),
        '`' => quoted(rest, first, &['`'], Token::Name),
        '\'' => quoted(rest, first, &['\''], Token::Text),
        '‘' | '’' => quoted(rest, first, &['’', '\''], Token::Text),
        '"' | '“' | '”' => quoted(rest, first, &['"', '”'], Token::Text),
        _ if first.is_alphabetic() || first == '_' => {
            let in_name = |c: char| c.is_alphanumeric() || c == '_' || c == '.';
            let word = rest.split(|c| !in_name(c)).next().unwrap_or(rest);
            let token = match word {
                "and" => Token::Operator(Operator::And),
                "or" => Token::Operator(Operator::Or),
                "not" => Token::Not,
                _ => Token::Name(word.to_owned()),
            };
            Ok((token, word.len()))
        }
        _ => {
            let help = match first {
                '&' | '|' | '!' => "logic is written `and`, `or` and `not`",
                '%' => "write a share as a fraction: 0.75",
                _ => "remove it, or put a name that holds it in `backticks`",
            };
            Err((format!("`{first}` has no meaning in a formula"), help))
        }
    }
}

fn quoted(rest: &str, open: char, closers: &[char], token: fn(String) -> Token) -> Scanned {
    let inside = &rest[open.len_utf8()..];
    match inside.match_indices(closers).next() {
        Some((end, close)) => Ok((token(inside[..end].to_owned()), open.len_utf8() + end + close.len())),
        None => Err(("this quote is never closed".into(), "add the closing quote")),
    }
}

fn number(rest: &str) -> Scanned {
    let digits = |text: &str| text.bytes().take_while(|b| b.is_ascii_digit() || *b == b'.').count();
    let mut length = digits(rest);
    if let Some(exponent) = rest[length..].strip_prefix(['e', 'E']) {
        let unsigned = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
        if digits(unsigned) > 0 {
            length = rest.len() - unsigned.len() + digits(unsigned);
        }
    }
    // `max(1,000, 5)` would otherwise be read as three numbers.
    if length == 3 && rest.starts_with('0') && rest[..3].bytes().all(|b| b.is_ascii_digit()) {
        let cause = format!("`{}` looks like a part of a larger number", &rest[..3]);
        return Err((cause, "in a formula, write numbers without thousands separators, like 1000"));
    }
    match rest[..length].parse::<f64>() {
        Ok(value) if value.is_finite() => Ok((Token::Number(value), length)),
        _ => Err((format!("`{}` is not a number", &rest[..length]), "write numbers like 1200.5 or 1e-3")),
    }
}
