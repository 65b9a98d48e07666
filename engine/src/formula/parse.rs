//! A precedence-climbing parser.

use super::token::{Token, tokens};
use super::{Argument, Expr, Fault, Operator, Syntax};
use crate::limits;
use std::ops::Range;

const NOT: u8 = 3;
const COMPARISON: u8 = 4;
const SIGN: u8 = 7;
const SPLIT_IT: &str = "split it into names under [define]";

fn binding(operator: Operator) -> u8 {
    match operator {
        Operator::Or => 1,
        Operator::And => 2,
        Operator::Add | Operator::Subtract => 5,
        Operator::Multiply | Operator::Divide => 6,
        Operator::Power => 8,
        _ => COMPARISON,
    }
}

pub(super) fn parse(text: &str) -> Result<Expr, Fault> {
    if text.len() > limits::FORMULA_BYTES {
        let message = format!("this formula is longer than {} bytes", limits::FORMULA_BYTES);
        return Err(Fault { message, range: 0..0, help: SPLIT_IT });
    }
    let mut parser = Parser { tokens: tokens(text)?, at: 0, nesting: 0 };
    // Spreadsheet users start a formula with `=`.
    parser.take(&Token::Assign);
    let expr = parser.expression(0)?;
    if parser.peek() == &Token::End { Ok(expr) } else { Err(parser.unexpected()) }
}

struct Parser {
    tokens: Vec<(Token, Range<usize>)>,
    at: usize,
    nesting: usize,
}

impl Parser {
    fn peek(&self) -> &Token {
        &self.tokens[self.at].0
    }

    fn take(&mut self, token: &Token) -> bool {
        let found = self.peek() == token;
        self.at += usize::from(found);
        found
    }

    fn fault(&self, message: &str, help: &'static str) -> Fault {
        Fault { message: message.into(), range: self.tokens[self.at].1.clone(), help }
    }

    fn too_deep(&self) -> Fault {
        self.fault(&format!("this formula is more than {} operations deep", limits::FORMULA_DEPTH), SPLIT_IT)
    }

    /// The fault when a value is followed by something that cannot follow one.
    fn unexpected(&self) -> Fault {
        match self.peek() {
            Token::End => self.fault("a bracket is never closed", "add `)`"),
            Token::Close => self.fault("this bracket was never opened", "remove it, or add `(`"),
            Token::Assign => self.fault("`=` does not compare", "write `==`"),
            Token::Comma => self.fault(
                "a comma only separates a function's arguments",
                "write numbers with a decimal point and no thousands separators: 1200.5",
            ),
            _ => self.fault(
                "an operator is missing before this",
                "add one such as `*`, or put a name with spaces in `backticks`",
            ),
        }
    }

    fn node(&self, syntax: Syntax, start: usize, inner_depth: usize) -> Result<Expr, Fault> {
        if inner_depth >= limits::FORMULA_DEPTH {
            return Err(self.too_deep());
        }
        Ok(Expr { syntax, range: start..self.tokens[self.at - 1].1.end, depth: inner_depth + 1 })
    }

    fn expression(&mut self, loosest: u8) -> Result<Expr, Fault> {
        self.nesting += 1;
        if self.nesting > limits::FORMULA_DEPTH {
            return Err(self.too_deep());
        }
        let start = self.tokens[self.at].1.start;
        let mut left = self.operand(start, loosest)?;
        let mut compared = false;
        while let Token::Operator(operator) = *self.peek()
            && binding(operator) >= loosest
        {
            if compared && binding(operator) == COMPARISON {
                return Err(self.fault("comparisons cannot be chained", "write `a < b and b < c`"));
            }
            compared = binding(operator) == COMPARISON;
            self.at += 1;
            let right = self.expression(if operator == Operator::Power { SIGN } else { binding(operator) + 1 })?;
            let depth = left.depth.max(right.depth);
            left = self.node(Syntax::Binary(operator, left.into(), right.into()), start, depth)?;
        }
        self.nesting -= 1;
        Ok(left)
    }

    fn operand(&mut self, start: usize, loosest: u8) -> Result<Expr, Fault> {
        let token = self.peek().clone();
        self.at += 1;
        match token {
            Token::Number(value) => self.node(Syntax::Number(value), start, 0),
            Token::Text(text) => self.node(Syntax::Text(text), start, 0),
            Token::Name(name) if self.take(&Token::Open) => self.call(name, start),
            Token::Name(name) => self.node(Syntax::Name(name), start, 0),
            Token::Operator(Operator::Add) => self.expression(SIGN),
            Token::Operator(Operator::Subtract) => self.prefixed(Syntax::Negate, SIGN, start),
            Token::Not if loosest <= NOT => self.prefixed(Syntax::Not, NOT, start),
            Token::Open => {
                let inner = self.expression(0)?;
                if self.take(&Token::Close) { Ok(inner) } else { Err(self.unexpected()) }
            }
            _ => {
                self.at -= 1;
                let help = match token {
                    Token::Not => "put `not` and its value in brackets",
                    Token::Operator(Operator::Multiply) => "add a number or a name; a power is written `^`",
                    _ => "add a number or a name",
                };
                Err(self.fault("a value is missing here", help))
            }
        }
    }

    fn prefixed(&mut self, wrap: fn(Box<Expr>) -> Syntax, binds: u8, start: usize) -> Result<Expr, Fault> {
        let inner = self.expression(binds)?;
        let depth = inner.depth;
        self.node(wrap(inner.into()), start, depth)
    }

    fn call(&mut self, function: String, start: usize) -> Result<Expr, Fault> {
        let mut arguments: Vec<Argument> = Vec::new();
        while !self.take(&Token::Close) {
            if !arguments.is_empty() && !self.take(&Token::Comma) {
                return Err(self.unexpected());
            }
            let name = match &self.tokens[self.at..] {
                [(Token::Name(name), _), (Token::Assign, _), ..] => Some(name.clone()),
                _ => None,
            };
            self.at += if name.is_some() { 2 } else { 0 };
            arguments.push(Argument { name, value: self.expression(0)? });
        }
        let depth = arguments.iter().map(|argument| argument.value.depth).max().unwrap_or(0);
        self.node(Syntax::Call(function, arguments), start, depth)
    }
}
