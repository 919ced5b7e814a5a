//! Formulas in x, y and z: parameters that vary over the surface, loads, and transforms of a field u.

mod cloud;
mod data;
mod lanes;
mod parser;
mod program;
mod scattered;
mod table;
#[cfg(test)]
mod tests;

use std::fmt;
use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;

use crate::{Error, Result};
use data::Column;
pub(crate) use data::file_and_name;
pub(in crate::field) use lanes::{LaneFormula, POINTS};
use program::{Program, Step};
pub(in crate::field) use table::CACHE_BYTES;
pub(crate) use table::Table;

/// A number, an expression in the coordinates `x`, `y` and `z`, or values at points that are interpolated.
///
/// An expression may use `+ - * / ^`, comparisons (which give 0 or 1), `pi`, `e`, `if(condition, a, b)` and the usual
/// functions.
///
/// ```
/// let kappa: isofield::Formula = "10 * (2 + tanh(4*z))".parse()?;
/// assert_eq!(kappa.at([1.0, 0.0, 0.0]), 20.0);
/// # Ok::<(), isofield::Error>(())
/// ```
#[derive(Clone)]
pub struct Formula {
    text: Arc<str>,
    program: Arc<Program>,
    /// The data that the program reads.
    column: Option<Column>,
    file: Option<Arc<Path>>,
}

impl Formula {
    /// Reads a formula in x, y and z.
    ///
    /// # Errors
    /// If the text is no formula. The message gives the column.
    pub fn parse(text: &str) -> Result<Self> {
        Self::with_variables(text, &["x", "y", "z"])
    }

    /// Reads a formula that may also use the field's value u.
    ///
    /// # Errors
    /// As [`Self::parse`].
    pub fn parse_transform(text: &str) -> Result<Self> {
        Self::with_variables(text, &["x", "y", "z", "u"])
    }

    /// Reads three formulas separated by commas.
    pub(crate) fn parse_triple(text: &str) -> Result<[Self; 3]> {
        let [x, y, z] = split_triple(text)?.map(Self::parse);
        Ok([x?, y?, z?])
    }

    fn with_variables(text: &str, variables: &[&str]) -> Result<Self> {
        let text = text.trim();
        Ok(Self { program: Arc::new(parser::compile(text, variables)?), text: text.into(), column: None, file: None })
    }

    /// The value, if the formula names no variable.
    pub fn constant(&self) -> Option<f64> {
        self.program.constant()
    }

    pub(crate) fn depends_on_position(&self) -> bool {
        self.column.is_some() || self.program.reads_position()
    }

    /// The value at a point.
    pub fn at(&self, [x, y, z]: [f64; 3]) -> f64 {
        let mut value = [0.0];
        self.evaluate(&[x], &[y], &[z], None, &mut value);
        value[0]
    }

    /// The values at many points. All slices have the length of `out`. Without `u`, a transform sees NaN for it.
    pub(crate) fn evaluate(&self, x: &[f64], y: &[f64], z: &[f64], u: Option<&[f64]>, out: &mut [f64]) {
        let Some(Column { table, component, .. }) = &self.column else {
            return self.program.run([Some(x), Some(y), Some(z), u], out);
        };
        let mut values = vec![0.0; out.len()];
        table.evaluate([x, y, z], *component, &mut values);
        self.program.run([None, None, None, Some(&values)], out);
    }

    /// `numerator` divided by this formula.
    pub(crate) fn over(&self, numerator: f64) -> Self {
        self.combined(numerator, "/")
    }

    /// This formula times `factor`.
    pub(crate) fn times(&self, factor: f64) -> Self {
        self.combined(factor, "*")
    }

    fn combined(&self, number: f64, operator: &str) -> Self {
        let mut program = Program::default();
        let steps = [Step::Number(number)].into_iter().chain(self.program.steps()).chain(Step::named(operator));
        steps.for_each(|step| program.push(step));
        let text = format!("{}{operator}({self})", Self::from(number));
        Self { text: text.into(), program: Arc::new(program), ..self.clone() }
    }

    /// The error for a `value` of the parameter `name` at `point` that is not as `wanted`, say "positive and finite".
    pub(crate) fn refusal(&self, name: &str, wanted: &str, value: f64, [x, y, z]: [f64; 3]) -> Error {
        Error::Input(match self.constant() {
            Some(_) => format!("{name} must be {wanted}, but is {value}"),
            None => format!("{name} must be {wanted} everywhere, but `{self}` is {value:?} at ({x:?}, {y:?}, {z:?})"),
        })
    }
}

/// Parts a text at its two commas outside brackets.
fn split_triple(text: &str) -> Result<[&str; 3]> {
    let mut depth = 0_isize;
    let at_outer_comma = |letter| {
        depth += isize::from(letter == '(') - isize::from(letter == ')');
        letter == ',' && depth == 0
    };
    let parts: Vec<&str> = text.split(at_outer_comma).map(str::trim).collect();
    parts
        .try_into()
        .map_err(|_| Error::Input("a direction is three formulas separated by commas, as in `-y,x,0`".into()))
}

impl From<f64> for Formula {
    fn from(value: f64) -> Self {
        let text = format!("{value:?}");
        let mut program = Program::default();
        program.push(Step::Number(value));
        Self {
            text: text.strip_suffix(".0").unwrap_or(&text).into(),
            program: Arc::new(program),
            column: None,
            file: None,
        }
    }
}

impl FromStr for Formula {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text)
    }
}

/// Formulas are equal when they compute the same steps, however they are spaced or their constants written.
impl PartialEq for Formula {
    fn eq(&self, other: &Self) -> bool {
        self.program == other.program && self.column == other.column
    }
}

impl fmt::Display for Formula {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl fmt::Debug for Formula {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Formula").field(&self.text).finish()
    }
}
