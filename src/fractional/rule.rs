//! The choice of approximation for a fractional power.

use crate::choice::named_choice;

/// The largest K of a sinc sum that runs from −K to K.
pub(crate) const MAX_SINC_NODES: usize = 1_000_000;

/// How a fractional power becomes a sum of shifted solves.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// A near-best rational function: about ten solves.
    #[default]
    Rational,
    /// Sinc quadrature of the Balakrishnan integral: hundreds of solves.
    Sinc,
}

named_choice!(Method, "method", { Rational => "rational", Sinc => "sinc" });

/// How sinc quadrature divides β among its stages.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Splitting {
    /// Within 1/3 of an integer, two equal stages with powers between 1/3 and 2/3.
    #[default]
    Improved,
    /// The integer part, then the fractional part.
    Plain,
}

named_choice!(Splitting, "splitting", { Improved => "improved", Plain => "plain" });

/// A method with its settings. The last two matter to [`Method::Sinc`] only.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Rule {
    pub method: Method,
    /// K, or `None` for the least that meets the tolerance.
    pub sinc_nodes: Option<usize>,
    pub splitting: Splitting,
}
