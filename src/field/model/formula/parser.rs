//! Recursive descent from text to a [`Program`].
//!
//! ```text
//! comparison = sum [("<" | "<=" | ">" | ">=" | "==" | "!=") sum]
//! sum        = product {("+" | "-") product}
//! product    = signed {("*" | "/") signed}
//! signed     = ("+" | "-") signed | atom [("^" | "**") signed]
//! atom       = number | name | name "(" comparison {"," comparison} ")" | "(" comparison ")"
//! ```

use super::program::{Program, Step, functions};
use crate::{Error, Result};

const MAX_LENGTH: usize = 10_000;
const MAX_NESTING: usize = 100;
const COMPARISONS: &[&str] = &["<=", ">=", "==", "!=", "<", ">"];

pub(super) fn compile(text: &str, variables: &[&str]) -> Result<Program> {
    if text.len() > MAX_LENGTH {
        return Err(Error::Input(format!("a formula of {} bytes is too long: the limit is {MAX_LENGTH}", text.len())));
    }
    let mut parser = Parser { text, rest: text, variables, nesting: 0, program: Program::default() };
    parser.comparison()?;
    match parser.rest.chars().next() {
        None => Ok(parser.program),
        Some(')') => Err(parser.error("this `)` closes nothing")),
        Some(',') => Err(parser.error("unexpected `,`; the decimal mark is a point")),
        Some(_) => Err(parser.error("expected an operator; write products with `*`")),
    }
}

struct Parser<'a> {
    text: &'a str,
    /// What is still to be read. It never starts with a space.
    rest: &'a str,
    variables: &'a [&'a str],
    nesting: usize,
    program: Program,
}

impl Parser<'_> {
    fn error(&self, cause: &str) -> Error {
        let column = self.text[..self.text.len() - self.rest.len()].chars().count() + 1;
        let mut shown: String = self.text.chars().take(80).collect();
        if shown.len() < self.text.len() {
            shown.push('…');
        }
        Error::Input(format!("formula `{shown}`, column {column}: {cause}"))
    }

    fn advance(&mut self, bytes: usize) {
        self.rest = self.rest[bytes..].trim_start();
    }

    /// Consumes the first of `symbols` that stands next.
    fn accept(&mut self, symbols: &[&'static str]) -> Option<&'static str> {
        let symbol = symbols.iter().find(|symbol| self.rest.starts_with(**symbol))?;
        self.advance(symbol.len());
        Some(symbol)
    }

    fn emit(&mut self, operator: &str) {
        self.program.push(Step::named(operator).expect("every operator of the grammar has a step"));
    }

    fn comparison(&mut self) -> Result<()> {
        self.sum()?;
        if let Some(operator) = self.accept(COMPARISONS) {
            self.sum()?;
            self.emit(operator);
            if COMPARISONS.iter().any(|symbol| self.rest.starts_with(symbol)) {
                return Err(self.error("comparisons do not chain; write (a < b) * (b < c)"));
            }
        }
        Ok(())
    }

    fn sum(&mut self) -> Result<()> {
        self.product()?;
        while let Some(operator) = self.accept(&["+", "-"]) {
            self.product()?;
            self.emit(operator);
        }
        Ok(())
    }

    fn product(&mut self) -> Result<()> {
        self.signed()?;
        while let Some(operator) = self.accept(&["*", "/"]) {
            self.signed()?;
            self.emit(operator);
        }
        Ok(())
    }

    /// Every recursion passes through here, so this is where nesting is counted.
    fn signed(&mut self) -> Result<()> {
        self.nesting += 1;
        if self.nesting > MAX_NESTING {
            return Err(self.error(&format!("nested too deeply: the limit is {MAX_NESTING} levels")));
        }
        if let Some(sign) = self.accept(&["+", "-"]) {
            self.signed()?;
            if sign == "-" {
                self.program.push(Step::Negate);
            }
        } else {
            self.atom()?;
            if self.accept(&["^", "**"]).is_some() {
                self.signed()?;
                self.emit("^");
            }
        }
        self.nesting -= 1;
        Ok(())
    }

    fn atom(&mut self) -> Result<()> {
        match self.rest.chars().next() {
            Some('0'..='9' | '.') => self.number(),
            Some(letter) if letter.is_alphabetic() => self.name(),
            Some('(') => {
                self.advance(1);
                self.comparison()?;
                self.accept(&[")"]).map(drop).ok_or_else(|| self.error("expected an operator or `)`"))
            }
            Some(other) => Err(self.error(&format!("expected a number, a name or `(`, but found `{other}`"))),
            None => Err(self.error("expected a number, a name or `(`, but the formula ends")),
        }
    }

    fn number(&mut self) -> Result<()> {
        let mut after = self.rest.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
        if let Some(exponent) = after.strip_prefix(['e', 'E']) {
            let digits = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
            if digits.starts_with(|c: char| c.is_ascii_digit()) {
                after = digits.trim_start_matches(|c: char| c.is_ascii_digit());
            }
        }
        let word = &self.rest[..self.rest.len() - after.len()];
        let value = word.parse().ok().filter(|value: &f64| value.is_finite());
        self.program.push(Step::Number(value.ok_or_else(|| self.error(&format!("`{word}` is not a finite number")))?));
        self.advance(word.len());
        Ok(())
    }

    fn name(&mut self) -> Result<()> {
        let after = self.rest.trim_start_matches(|c: char| c.is_alphanumeric() || c == '_');
        let name = &self.rest[..self.rest.len() - after.len()];
        let step = match name {
            "pi" => Some(Step::Number(std::f64::consts::PI)),
            "e" => Some(Step::Number(std::f64::consts::E)),
            _ => self.variables.iter().position(|&known| known == name).map(Step::Variable),
        };
        let step = step.or_else(|| Step::named(name)).ok_or_else(|| self.unknown(name, after))?;
        self.advance(name.len());
        if step.arguments() > 0 {
            self.arguments(name, step.arguments())?;
        }
        self.program.push(step);
        Ok(())
    }

    fn arguments(&mut self, function: &str, count: usize) -> Result<()> {
        let expect = |parser: &mut Self, symbol| match parser.accept(&[symbol]) {
            Some(_) => Ok(()),
            None => {
                let usage = ["a", "b", "c"][..count].join(", ");
                Err(parser.error(&format!("expected `{symbol}`, as in {function}({usage})")))
            }
        };
        for index in 0..count {
            expect(self, if index == 0 { "(" } else { "," })?;
            self.comparison()?;
        }
        expect(self, ")")
    }

    fn unknown(&self, name: &str, after: &str) -> Error {
        if after.trim_start().starts_with('(') {
            self.error(&format!("unknown function `{name}`; there are {}", Vec::from_iter(functions()).join(", ")))
        } else {
            self.error(&format!("unknown name `{name}`; this formula may use {}, pi and e", self.variables.join(", ")))
        }
    }
}
