//! One file for each command.

pub mod analyze;
pub mod check;
pub mod completions;
pub mod cycles;
pub mod merge;
pub mod new;
pub mod run;
pub mod schema;
pub mod sensitivity;
pub mod submit;

/// A text as one word of a POSIX shell.
pub fn quoted(text: &str) -> String {
    let is_plain = !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || "_-./=:,+".contains(c));
    if is_plain { text.to_owned() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}
