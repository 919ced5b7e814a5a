//! `β = 1 + γ` against `β = β/2 + β/2`, with the same number of sinc nodes in all.

use super::findings::{Findings, Table, decimal, scientific};
use super::{Request, harmonic, paper};
use crate::Result;
use crate::field::Options;
use crate::fractional::Splitting;
use crate::output::picture::{Axis, Plot, Series, draw_plots};

pub(super) fn run(request: &Request) -> Result<Findings> {
    let (level, degree) = (request.level_or(5, 6), request.one_degree(3)?);
    let all_nodes = harmonic::nodes_up_to(request, &paper::SPLITTING_NODES, 500)?;
    let space = Options::default().level(level).degree(degree);
    let mut table = Table::new("beta,K,plain,improved,paper_plain,paper_improved");
    // For each K and β: the logarithm of the plain error over the improved one, ours and the paper's.
    let (mut plots, mut gains) = (Vec::new(), vec![[Vec::new(), Vec::new()]; all_nodes.len()]);
    for (row, beta) in paper::SPLITTING_BETAS.into_iter().enumerate() {
        let error = |splitting, gamma, nodes| -> Result<f64> {
            let options = harmonic::sinc_options(&space, splitting, gamma, nodes);
            Ok(harmonic::solve(request, &harmonic::problem(request, beta, options)?)?.error)
        };
        let mut curves = [const { Vec::new() }; 4];
        for (column, &nodes) in all_nodes.iter().enumerate() {
            let errors = [
                error(Splitting::Plain, beta - 1.0, nodes)?,
                error(Splitting::Improved, beta / 2.0, nodes / 2)?,
                paper::SPLITTING[0][row][column],
                paper::SPLITTING[1][row][column],
            ];
            let [a, b, c, d] = errors.map(scientific);
            (request.progress)(&table.add([beta.to_string(), nodes.to_string(), a, b, c, d]));
            curves.iter_mut().zip(errors).for_each(|(curve, error)| curve.push([(nodes as f64).sqrt(), error]));
            gains[column]
                .iter_mut()
                .zip(errors.chunks(2))
                .for_each(|(gains, pair)| gains.push((pair[0] / pair[1]).ln()));
        }
        let [plain, improved, printed_plain, printed_improved] = curves;
        let series = vec![
            Series::measured("plain", 0, plain),
            Series::reference("plain, paper", 0, printed_plain),
            Series::measured("improved", 1, improved),
            Series::reference("improved, paper", 1, printed_improved),
        ];
        plots.push(Plot {
            title: format!("β = {beta}"), x: Axis::linear("√K"), y: Axis::log("L² error", 10), series
        });
    }

    let mut notes = vec![
        format!(
            "The L² error of (1 − Δ)^β u = {} on the unit sphere, at level {level}, degree {degree}.",
            harmonic::HARMONIC
        ),
        "The plain splitting has one sinc sum from −K to K, the improved one two from −K/2 to K/2.".into(),
    ];
    for (nodes, gains) in all_nodes.iter().zip(gains) {
        let [ours, theirs] = gains.map(|gains| crossing(&gains).map_or("none".into(), |beta| decimal(beta, 3)));
        notes.push(format!("Crossing for K = {nodes}: β = {ours} (from the paper's errors: {theirs})"));
    }
    Ok(Findings { notes, table, picture: draw_plots(&plots, 2) })
}

/// The β at which the improved splitting ceases to gain, by linear interpolation.
fn crossing(gains: &[f64]) -> Option<f64> {
    let (beta, gain) =
        paper::SPLITTING_BETAS.windows(2).zip(gains.windows(2)).find(|(_, g)| g[0] > 0.0 && g[1] <= 0.0)?;
    Some(beta[0] + (beta[1] - beta[0]) * gain[0] / (gain[0] - gain[1]))
}
