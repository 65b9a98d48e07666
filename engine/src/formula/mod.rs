//! Formulas: text to a syntax tree that remembers where each part stands.

mod parse;
mod token;

use crate::diagnostic::{Diagnostic, Place};
use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    And,
    Or,
}

#[derive(Clone, Debug)]
pub enum Syntax {
    Number(f64),
    Text(String),
    Name(String),
    Negate(Box<Expr>),
    Not(Box<Expr>),
    Binary(Operator, Box<Expr>, Box<Expr>),
    Call(String, Vec<Argument>),
}

#[derive(Clone, Debug)]
pub struct Argument {
    pub name: Option<String>,
    pub value: Expr,
}

#[derive(Clone, Debug)]
pub struct Expr {
    pub syntax: Syntax,
    /// Bytes of the formula's text.
    pub range: Range<usize>,
    depth: usize,
}

impl Expr {
    /// Visits this expression and all inside it.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Expr)) {
        visit(self);
        match &self.syntax {
            Syntax::Number(_) | Syntax::Text(_) | Syntax::Name(_) => {}
            Syntax::Negate(inner) | Syntax::Not(inner) => inner.walk(visit),
            Syntax::Binary(_, left, right) => {
                left.walk(visit);
                right.walk(visit);
            }
            Syntax::Call(_, arguments) => arguments.iter().for_each(|a| a.value.walk(visit)),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Formula {
    pub expr: Expr,
    pub text: String,
    pub place: Place,
}

impl Formula {
    pub fn parse(text: &str, place: Place) -> Result<Self, Diagnostic> {
        let mut formula = Self { text: text.to_owned(), ..Self::number(0.0, place) };
        formula.expr = parse::parse(text)
            .map_err(|fault| Diagnostic::error(fault.message).at(&formula.place_of(&fault.range)).help(fault.help))?;
        Ok(formula)
    }

    pub fn number(value: f64, place: Place) -> Self {
        let text = value.to_string();
        Self { expr: Expr { syntax: Syntax::Number(value), range: 0..text.len(), depth: 1 }, text, place }
    }

    pub fn is_rest(&self) -> bool {
        matches!(&self.expr.syntax, Syntax::Name(name) if name == "rest")
    }

    /// Where part of the text stands in the file; the whole formula if escapes hide that.
    pub fn place_of(&self, part: &Range<usize>) -> Place {
        match self.place.text().find(&self.text) {
            Some(offset) => {
                let start = self.place.range.start + offset;
                self.place.at(start + part.start..start + part.end)
            }
            None => self.place.clone(),
        }
    }

    /// Every name and every function or table called.
    pub fn names(&self) -> Vec<&str> {
        let mut names = Vec::new();
        self.expr.walk(&mut |expr| {
            if let Syntax::Name(name) | Syntax::Call(name, _) = &expr.syntax {
                names.push(name.as_str());
            }
        });
        names
    }
}

/// Why a text is no formula.
struct Fault {
    message: String,
    range: Range<usize>,
    help: &'static str,
}

/// Puts arguments given by position or by name into the order of `names`.
pub fn bind<'a>(arguments: &'a [Argument], names: &[&str]) -> Result<Vec<Option<&'a Expr>>, Diagnostic> {
    let mut bound = vec![None; names.len()];
    for (position, argument) in arguments.iter().enumerate() {
        let slot = match &argument.name {
            Some(name) => names
                .iter()
                .position(|known| known.eq_ignore_ascii_case(name))
                .ok_or_else(|| Diagnostic::error(format!("there is no argument `{name}` here")).suggest(name, names))?,
            None if position < names.len() => position,
            None => {
                let message = format!("{} arguments are too many", arguments.len());
                return Err(Diagnostic::error(message).help(format!("give ({})", names.join(", "))));
            }
        };
        if bound[slot].replace(&argument.value).is_some() {
            let message = format!("the argument `{}` is given twice", names[slot]);
            return Err(Diagnostic::error(message).help("remove one of them"));
        }
    }
    Ok(bound)
}
