//! Six fields from one noise, on one sheet.

use super::Request;
use super::findings::{Findings, Table, scientific};
use crate::Result;
use crate::field::{Model, Options};
use crate::output::picture::{Panel, Sheet};
use crate::output::{Mesh, Site};
use crate::space::value_at;

const BETAS: [f64; 3] = [1.0, 0.75, 0.55];
const KAPPAS: [f64; 2] = [1.0, 10.0];
/// No picture shows a smaller error.
const TOL: f64 = 1e-4;

pub(super) fn run(request: &Request) -> Result<Findings> {
    let (surface, degree) = (&request.surface, request.one_degree(2)?);
    let quick = request.level_within(degree, 120_000);
    let level = request.level_or(quick, quick.max(5));
    // The paper's κ suit a radius near 1. Other surfaces get them in a unit that is a power of ten.
    let unit = 10f64.powi((surface.diameter() / 2.0).log10().round() as i32);

    let options = Options::default().level(level).degree(degree).tol(TOL);
    let models = KAPPAS.iter().flat_map(|kappa| BETAS.map(|beta| (beta, kappa / unit)));
    let problem =
        |(beta, kappa)| Ok((kappa, request.problem(&Model::default().beta(beta).kappa(kappa), options.clone())?));
    let problems = models.map(problem).collect::<Result<Vec<_>>>()?;
    let mut sheet = Sheet::new([BETAS.len(), KAPPAS.len()], request.size, request.view);
    let mesh = Mesh::new(surface, sheet.resolution(surface, level))?;
    let mut table = Table::new("beta,kappa,solves,least,greatest");
    for (kappa, problem) in problems {
        let mut engine = request.engine(&problem)?;
        let batch = engine.sample(request.seed, &[0])?;
        let value = |site: &Site| {
            value_at(problem.basis, site.u, site.v, |index| batch.sample(0)[batch.layout.row(site.patch, index)])
        };
        let values: Vec<f64> = mesh.nodes.iter().map(value).collect();
        let [least, greatest] = [f64::min, f64::max].map(|pick| scientific(values.iter().copied().reduce(pick)));
        let (beta, kappa) = (problem.beta.to_string(), format!("{kappa:.0e}").parse().unwrap_or(kappa).to_string());
        sheet.draw(
            &mesh,
            &Panel { title: &format!("β = {beta}, κ = {kappa}"), label: "u", values: &values, range: None },
        );
        (request.progress)(&table.add([beta, kappa, engine.shifts().to_string(), least, greatest]));
    }
    let notes = vec![format!(
        "Sample 0 of seed {} on {}, at level {level}, degree {degree}. All six fields have the same white noise.",
        request.seed,
        surface.name()
    )];
    Ok(Findings { notes, table, picture: sheet.finish() })
}
