//! The error of the quadrature for `√M` over its number of terms, by degree and by level.

use super::findings::{Findings, Table, ratio, scientific};
use super::{Request, paper};
use crate::Result;
use crate::field::{Model, Noise, Options, Problem, normal_coefficients};
use crate::fractional::Root;
use crate::output::picture::{Axis, Plot, Series, draw_plots};

const TERMS: [usize; 10] = [2, 4, 6, 8, 10, 12, 14, 16, 18, 20];

/// What one space gives.
struct Curve {
    condition: f64,
    errors: Vec<f64>,
}

pub(super) fn run(request: &Request) -> Result<Findings> {
    let level = request.level_or(request.level_within(3, 3_000), request.level_within(3, 30_000));
    let problem = |level, degree| {
        request.problem(&Model::default(), Options::default().level(level).degree(degree).noise(Noise::Sqrt))
    };
    let printed = |row: Option<&&'static [f64]>| row.copied().filter(|_| request.is_papers_sphere()).unwrap_or(&[]);
    let mut cases = Vec::new();
    for degree in request.degrees_up_to(6) {
        cases.push((0, problem(level, degree)?, printed(paper::ROOT_BY_DEGREE.get(degree - 1))));
    }
    for level in (1..=level.saturating_add(1)).step_by(2) {
        cases.push((1, problem(level, 3)?, printed(paper::ROOT_BY_LEVEL.get(level as usize / 2))));
    }

    let plot = |title| Plot { title, x: Axis::linear("terms"), y: Axis::log("relative error", 10), series: Vec::new() };
    let mut plots = [plot(format!("√M by degree, at level {level}")), plot("√M by level, at degree 3".into())];
    let mut table = Table::new("by,degree,level,condition,terms,error,paper_error,ratio");
    let mut styles = [0.., 0..];
    for (panel, problem, printed) in cases {
        let Curve { condition, errors } = curve(request, &problem)?;
        let (level, degree) = (problem.basis.level, problem.basis.degree);
        for (index, (terms, &error)) in TERMS.iter().zip(&errors).enumerate() {
            (request.progress)(&table.add([
                ["degree", "level"][panel].into(),
                degree.to_string(),
                level.to_string(),
                scientific(condition),
                terms.to_string(),
                scientific(error),
                scientific(printed.get(index).copied()),
                ratio(error, printed.get(index).copied()),
            ]));
        }
        let label = if panel == 0 { format!("p = {degree}") } else { format!("j = {level}") };
        let points = |errors: &[f64]| TERMS.iter().zip(errors).map(|(&terms, &error)| [terms as f64, error]).collect();
        let (series, style) = (&mut plots[panel].series, styles[panel].next().unwrap_or(0));
        series.push(Series::measured(&label, style, points(&errors)));
        series.extend((!printed.is_empty()).then(|| Series::reference(label + ", paper", style, points(printed))));
    }
    let notes = vec![
        format!(
            "|M y − R R y| / |M y| on {}, where R is the quadrature for √M and y is normal.",
            request.surface.name()
        ),
        "The condition of M is estimated by 20 steps of the power method and of the inverse one.".into(),
        "The paper's errors are for the sphere, and those by degree for level 6.".into(),
    ];
    Ok(Findings { notes, table, picture: draw_plots(&plots, 2) })
}

/// Each number of terms has a column of its own, all with the same `y`.
fn curve(request: &Request, problem: &Problem) -> Result<Curve> {
    let space = request.space(problem)?;
    let (mut root, y) = (Root::new(&space)?, normal_coefficients(&space, request.seed, &[0; TERMS.len()])?);
    let rules = TERMS.map(|terms| root.rule_of(terms, None));
    let once = root.apply(&rules.each_ref(), &y)?;
    let twice = root.apply(&rules.each_ref(), &once)?;
    let errors = root.distances_from_product(&y, &twice)?[..TERMS.len()].to_vec();
    Ok(Curve { condition: root.condition(), errors })
}
