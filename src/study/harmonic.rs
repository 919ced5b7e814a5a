//! The paper's test problem: `(1 − Δ)^β u = Y` on the unit sphere, for a harmonic `Y` of eigenvalue 2 and L² norm 2.

use super::Request;
use crate::field::{Formula, Model, Options, Problem};
use crate::fractional::{Method, Splitting};
use crate::{Error, Result};

pub(super) const HARMONIC: &str = "sqrt(3/pi)*y";

pub(super) struct Solution {
    /// The L² distance from `3^(−β) Y`.
    pub error: f64,
    pub solves: usize,
}

pub(super) fn problem(request: &Request, beta: f64, options: Options) -> Result<Problem> {
    if !request.is_unit_sphere() {
        return Err(Error::Input(format!(
            "this study needs the exact solution, which is known on the unit sphere but not on {}: leave out the surface",
            request.surface.name()
        )));
    }
    request.problem(&Model::default().beta(beta).kappa(1.0), options)
}

pub(super) fn solve(request: &Request, problem: &Problem) -> Result<Solution> {
    let mut engine = request.engine(problem)?;
    let batch = engine.solve(&Formula::parse(HARMONIC)?)?;
    let exact = Formula::parse(&format!("{HARMONIC}/3^{}", problem.beta))?;
    Ok(Solution { error: engine.l2_error(&batch, &exact)?, solves: engine.shifts() })
}

/// Options for sinc sums from `−nodes` to `nodes` of the power `gamma`, with solves a thousand times as accurate as the
/// quadrature's error `exp(−2 min(γ, 1 − γ) √K)`.
pub(super) fn sinc_options(space: &Options, splitting: Splitting, gamma: f64, nodes: usize) -> Options {
    let expected = libm::exp(-2.0 * gamma.min(1.0 - gamma) * (nodes as f64).sqrt());
    space.clone().method(Method::Sinc).splitting(splitting).sinc_nodes(nodes).tol((1e-3 * expected).max(1e-11))
}

/// Those of the paper's values of K that the request allows.
pub(super) fn nodes_up_to<'a>(request: &Request, all: &'a [usize], quick: usize) -> Result<&'a [usize]> {
    let most = request.sinc_nodes.unwrap_or(if request.full { usize::MAX } else { quick });
    match all.partition_point(|&nodes| nodes <= most) {
        0 => Err(Error::Input(format!("--sinc-nodes must be at least {} in this study", all[0]))),
        count => Ok(&all[..count]),
    }
}
