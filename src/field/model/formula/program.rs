//! A compiled formula: a stack machine whose every step works on a block of points.
//!
//! Functions come from `libm`, so that all ranks compute the same bits. NaN is never swallowed, save by the branch
//! that an `if` does not take.

use std::f64::consts::FRAC_1_SQRT_2;

/// Points evaluated together: enough to hide the dispatch, few enough for the stack to stay in the first cache.
const BLOCK: usize = 256;

type Unary = fn(f64) -> f64;
type Binary = fn(f64, f64) -> f64;

pub(super) const UNARY: &[(&str, Unary)] = &[
    ("abs", f64::abs),
    ("sqrt", f64::sqrt),
    ("cbrt", libm::cbrt),
    ("exp", libm::exp),
    ("expm1", libm::expm1),
    ("log", libm::log),
    ("ln", libm::log),
    ("log1p", libm::log1p),
    ("log2", libm::log2),
    ("log10", libm::log10),
    ("sin", libm::sin),
    ("cos", libm::cos),
    ("tan", libm::tan),
    ("asin", libm::asin),
    ("acos", libm::acos),
    ("atan", libm::atan),
    ("sinh", libm::sinh),
    ("cosh", libm::cosh),
    ("tanh", libm::tanh),
    ("asinh", libm::asinh),
    ("acosh", libm::acosh),
    ("atanh", libm::atanh),
    ("erf", libm::erf),
    ("erfc", libm::erfc),
    ("normcdf", |a| 0.5 * libm::erfc(-a * FRAC_1_SQRT_2)),
    ("floor", f64::floor),
    ("ceil", f64::ceil),
    ("round", f64::round),
    ("sign", |a| if a == 0.0 { 0.0 } else { a.signum() }),
    ("step", |a| indicator(a, 0.0, a >= 0.0)),
];

/// Functions of two arguments, and the operators that have no step of their own.
pub(super) const BINARY: &[(&str, Binary)] = &[
    ("min", |a, b| if a < b || a.is_nan() { a } else { b }),
    ("max", |a, b| if a > b || a.is_nan() { a } else { b }),
    ("pow", libm::pow),
    ("atan2", libm::atan2),
    ("hypot", libm::hypot),
    ("mod", |a, b| a - b * (a / b).floor()),
    ("^", libm::pow),
    ("<", |a, b| indicator(a, b, a < b)),
    ("<=", |a, b| indicator(a, b, a <= b)),
    (">", |a, b| indicator(a, b, a > b)),
    (">=", |a, b| indicator(a, b, a >= b)),
    ("==", |a, b| indicator(a, b, a == b)),
    ("!=", |a, b| indicator(a, b, a != b)),
];

fn indicator(a: f64, b: f64, holds: bool) -> f64 {
    if a.is_nan() || b.is_nan() { f64::NAN } else { f64::from(holds) }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Step {
    Number(f64),
    Variable(usize),
    Negate,
    Square,
    Add,
    Subtract,
    Multiply,
    Divide,
    /// An index into [`UNARY`].
    Unary(usize),
    /// An index into [`BINARY`].
    Binary(usize),
    Select,
}

impl Step {
    /// The step of a function or operator.
    pub fn named(name: &str) -> Option<Self> {
        match name {
            "+" => Some(Self::Add),
            "-" => Some(Self::Subtract),
            "*" => Some(Self::Multiply),
            "/" => Some(Self::Divide),
            "if" => Some(Self::Select),
            _ => (UNARY.iter().position(|entry| entry.0 == name).map(Self::Unary))
                .or_else(|| BINARY.iter().position(|entry| entry.0 == name).map(Self::Binary)),
        }
    }

    pub fn arguments(self) -> usize {
        match self {
            Self::Number(_) | Self::Variable(_) => 0,
            Self::Negate | Self::Square | Self::Unary(_) => 1,
            Self::Add | Self::Subtract | Self::Multiply | Self::Divide | Self::Binary(_) => 2,
            Self::Select => 3,
        }
    }

    /// Writes the result over the first argument, `a`. `rest` holds the other arguments, one after the other.
    fn apply(self, a: &mut [f64], rest: &[f64], variable: impl Fn(usize, &mut [f64])) {
        fn combine(a: &mut [f64], b: &[f64], operation: impl Fn(f64, f64) -> f64) {
            a.iter_mut().zip(b).for_each(|(a, &b)| *a = operation(*a, b));
        }
        match self {
            Self::Number(value) => a.fill(value),
            Self::Variable(index) => variable(index, a),
            Self::Negate => a.iter_mut().for_each(|a| *a = -*a),
            Self::Square => a.iter_mut().for_each(|a| *a *= *a),
            Self::Unary(index) => a.iter_mut().for_each(|a| *a = UNARY[index].1(*a)),
            Self::Add => combine(a, rest, |a, b| a + b),
            Self::Subtract => combine(a, rest, |a, b| a - b),
            Self::Multiply => combine(a, rest, |a, b| a * b),
            Self::Divide => combine(a, rest, |a, b| a / b),
            Self::Binary(index) => combine(a, rest, BINARY[index].1),
            Self::Select => {
                let (yes, no) = rest.split_at(a.len());
                for ((a, &yes), &no) in a.iter_mut().zip(yes).zip(no).filter(|((a, _), _)| !a.is_nan()) {
                    *a = if *a == 0.0 { no } else { yes };
                }
            }
        }
    }
}

/// Steps in postfix order.
#[derive(Debug, Default)]
pub(super) struct Program {
    steps: Vec<Step>,
    height: usize,
    greatest_height: usize,
}

impl Program {
    pub fn reads_position(&self) -> bool {
        self.steps.iter().any(|step| matches!(step, Step::Variable(0..3)))
    }

    /// Appends a step, or does it at once when its arguments are numbers.
    pub fn push(&mut self, step: Step) {
        self.height = self.height + 1 - step.arguments();
        self.greatest_height = self.greatest_height.max(self.height);
        let first = self.steps.len() - step.arguments();
        let as_number = |step: &Step| if let Step::Number(value) = *step { Some(value) } else { None };
        let numbers: Option<Vec<f64>> = self.steps[first..].iter().map(as_number).collect();
        if let Some([a, rest @ ..]) = numbers.as_deref() {
            let mut result = [*a];
            step.apply(&mut result, rest, |_, _| {});
            self.steps.truncate(first);
            self.steps.push(Step::Number(result[0]));
        } else if Some(step) == Step::named("^") && self.steps.last() == Some(&Step::Number(2.0)) {
            self.steps.pop();
            self.steps.push(Step::Square);
        } else {
            self.steps.push(step);
        }
    }

    pub fn steps(&self) -> impl Iterator<Item = Step> {
        self.steps.iter().copied()
    }

    pub fn constant(&self) -> Option<f64> {
        if let [Step::Number(value)] = self.steps[..] { Some(value) } else { None }
    }

    pub fn run(&self, variables: [Option<&[f64]>; 4], out: &mut [f64]) {
        if let Some(value) = self.constant() {
            return out.fill(value);
        }
        let mut stack = vec![0.0; self.greatest_height * out.len().min(BLOCK)];
        for (block, out) in out.chunks_mut(BLOCK).enumerate() {
            let width = out.len();
            let load = |index: usize, target: &mut [f64]| match variables[index] {
                Some(values) => target.copy_from_slice(&values[block * BLOCK..][..width]),
                None => target.fill(f64::NAN),
            };
            let mut height = 0;
            for step in &self.steps {
                height -= step.arguments();
                let (first, rest) = stack[height * width..].split_at_mut(width);
                step.apply(first, rest, load);
                height += 1;
            }
            out.copy_from_slice(&stack[..width]);
        }
    }
}

impl PartialEq for Program {
    fn eq(&self, other: &Self) -> bool {
        self.steps == other.steps
    }
}
