//! A compiled formula: a stack machine whose every step works on a block of points.
//!
//! Functions come from `libm`, so that all ranks compute the same bits. NaN is never swallowed, save by the branch
//! that an `if` does not take.

use std::f64::consts::FRAC_1_SQRT_2;

/// Points evaluated together: enough to hide the dispatch, few enough for the stack to stay in the first cache.
const BLOCK: usize = 256;

type Unary = fn(f64) -> f64;
type Binary = fn(f64, f64) -> f64;

/// The functions and operators with steps of their own, whose loops the compiler vectorises.
const OWN: &[(&str, Step)] = &[
    ("+", Step::Add),
    ("-", Step::Subtract),
    ("*", Step::Multiply),
    ("/", Step::Divide),
    ("<", Step::Compare([true, false, false])),
    ("<=", Step::Compare([true, true, false])),
    (">", Step::Compare([false, false, true])),
    (">=", Step::Compare([false, true, true])),
    ("==", Step::Compare([false, true, false])),
    ("!=", Step::Compare([true, false, true])),
    ("if", Step::Select),
    ("abs", Step::Abs),
    ("min", Step::Min),
    ("max", Step::Max),
    ("sqrt", Step::Sqrt),
    ("exp", Step::Exp),
];

const UNARY: &[(&str, Unary)] = &[
    ("cbrt", libm::cbrt),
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
    ("step", |a| if a.is_nan() { a } else { f64::from(a >= 0.0) }),
];

const BINARY: &[(&str, Binary)] = &[
    ("pow", libm::pow),
    ("atan2", libm::atan2),
    ("hypot", libm::hypot),
    ("mod", |a, b| a - b * (a / b).floor()),
    ("^", libm::pow),
];

/// The names of all functions.
pub(super) fn functions() -> impl Iterator<Item = &'static str> {
    let names = OWN.iter().map(|entry| entry.0).chain(UNARY.iter().map(|entry| entry.0));
    names.chain(BINARY.iter().map(|entry| entry.0)).filter(|name| name.starts_with(char::is_alphabetic))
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
    /// Whether it holds for a lesser, an equal and a greater first argument.
    Compare([bool; 3]),
    Abs,
    Min,
    Max,
    Sqrt,
    Exp,
    /// An index into [`UNARY`].
    Unary(usize),
    /// An index into [`BINARY`].
    Binary(usize),
    Select,
}

impl Step {
    /// The step of a function or operator.
    pub fn named(name: &str) -> Option<Self> {
        (OWN.iter().find(|entry| entry.0 == name).map(|entry| entry.1))
            .or_else(|| UNARY.iter().position(|entry| entry.0 == name).map(Self::Unary))
            .or_else(|| BINARY.iter().position(|entry| entry.0 == name).map(Self::Binary))
    }

    #[inline]
    pub fn arguments(self) -> usize {
        match self {
            Self::Number(_) | Self::Variable(_) => 0,
            Self::Negate | Self::Square | Self::Abs | Self::Sqrt | Self::Exp | Self::Unary(_) => 1,
            Self::Select => 3,
            _ => 2,
        }
    }

    /// Writes the result over the first argument, `a`. The other arguments begin `rest`, and lie `stride` apart.
    #[inline(always)]
    pub fn apply(self, a: &mut [f64], (rest, stride): (&[f64], usize), variable: impl Fn(usize, &mut [f64])) {
        #[inline(always)]
        fn combine(a: &mut [f64], b: &[f64], operation: impl Fn(f64, f64) -> f64) {
            for (a, &b) in a.iter_mut().zip(b) {
                *a = operation(*a, b);
            }
        }
        match self {
            Self::Number(value) => a.fill(value),
            Self::Variable(index) => variable(index, a),
            Self::Negate => map(a, |a| -a),
            Self::Square => map(a, |a| a * a),
            Self::Abs => map(a, f64::abs),
            Self::Sqrt => map(a, f64::sqrt),
            Self::Exp => map(a, libm::exp),
            Self::Unary(index) => map(a, UNARY[index].1),
            Self::Add => combine(a, rest, |a, b| a + b),
            Self::Subtract => combine(a, rest, |a, b| a - b),
            Self::Multiply => combine(a, rest, |a, b| a * b),
            Self::Divide => combine(a, rest, |a, b| a / b),
            Self::Min => combine(a, rest, |a, b| if a < b || a.is_nan() { a } else { b }),
            Self::Max => combine(a, rest, |a, b| if a > b || a.is_nan() { a } else { b }),
            Self::Compare(outcomes) => {
                let [less, equal, greater] = outcomes.map(f64::from);
                combine(a, rest, |a, b| {
                    let unless_less = if a == b { equal } else { f64::NAN };
                    let unless_less = if a > b { greater } else { unless_less };
                    if a < b { less } else { unless_less }
                });
            }
            Self::Binary(index) => combine(a, rest, BINARY[index].1),
            Self::Select => {
                for ((a, &yes), &no) in a.iter_mut().zip(rest).zip(&rest[stride..]) {
                    let chosen = if *a == 0.0 { no } else { yes };
                    *a = if a.is_nan() { *a } else { chosen };
                }
            }
        }
    }
}

#[inline(always)]
pub(super) fn map(values: &mut [f64], function: impl Fn(f64) -> f64) {
    for value in values {
        *value = function(*value);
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
            step.apply(&mut result, (rest, 1), |_, _| {});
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

    pub fn greatest_height(&self) -> usize {
        self.greatest_height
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
                step.apply(first, (rest, width), load);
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
