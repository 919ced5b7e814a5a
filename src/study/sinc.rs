//! The error of sinc quadrature over its number of nodes, with the rational method beside it.

use super::findings::{Findings, Table, ratio, scientific};
use super::{Request, harmonic, paper};
use crate::Result;
use crate::field::Options;
use crate::fractional::Splitting;
use crate::output::picture::{Axis, Plot, Series, draw_plots};

const RATIONAL_TOLERANCES: [f64; 7] = [1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8];

pub(super) fn run(request: &Request) -> Result<Findings> {
    let (level, degree) = (request.level_or(5, 5), request.one_degree(3)?);
    let all_nodes = harmonic::nodes_up_to(request, &paper::SINC_NODES, 500)?;
    let space = Options::default().level(level).degree(degree);
    let mut table = Table::new("method,beta,K,tol,solves,error,paper_error,ratio");
    let (mut over_nodes, mut over_solves) = (Vec::new(), Vec::new());
    for (style, (beta, printed)) in paper::SINC_BETAS.into_iter().zip(paper::SINC).enumerate() {
        let mut case = |options: Options, printed: Option<f64>| -> Result<[f64; 2]> {
            let solution = harmonic::solve(request, &harmonic::problem(request, beta, options.clone())?)?;
            (request.progress)(&table.add([
                options.method.to_string(),
                beta.to_string(),
                options.sinc_nodes.map_or_else(String::new, |nodes| nodes.to_string()),
                format!("{:.0e}", options.tol),
                solution.solves.to_string(),
                scientific(solution.error),
                scientific(printed),
                ratio(solution.error, printed),
            ]));
            Ok([solution.solves as f64, solution.error])
        };
        let sinc = all_nodes.iter().zip(printed);
        let sinc =
            sinc.map(|(&k, &printed)| case(harmonic::sinc_options(&space, Splitting::Plain, beta, k), Some(printed)));
        let sinc = sinc.collect::<Result<Vec<_>>>()?;
        let rational =
            RATIONAL_TOLERANCES.iter().map(|&tol| case(space.clone().tol(tol), None)).collect::<Result<_>>()?;

        let roots = || all_nodes.iter().map(|&nodes| (nodes as f64).sqrt());
        let ours = roots().zip(&sinc).map(|(root, &[_, error])| [root, error]).collect();
        over_nodes.push(Series::measured(format!("β = {beta}"), style, ours));
        let theirs = roots().zip(printed).map(|(root, &error)| [root, error]).collect();
        over_nodes.push(Series::reference(format!("β = {beta}, paper"), style, theirs));
        over_solves.push(Series::measured(format!("β = {beta}, sinc"), style, sinc));
        over_solves.push(Series::reference(format!("β = {beta}, rational"), style, rational));
    }
    let plot = |title: &str, x, series| Plot { title: title.into(), x, y: Axis::log("L² error", 10), series };
    let plots = [
        plot("Sinc quadrature from −K to K", Axis::linear("√K"), over_nodes),
        plot("Sinc quadrature and the rational method", Axis::log("shifted solves", 10), over_solves),
    ];
    let notes = vec![
        format!(
            "The L² error of (1 − Δ)^β u = {} on the unit sphere, at level {level}, degree {degree}.",
            harmonic::HARMONIC
        ),
        "Sinc sums run from −K to K; terms far outside the spectrum share one solve. The paper has level 5, degree 3."
            .into(),
    ];
    Ok(Findings { notes, table, picture: draw_plots(&plots, 2) })
}
