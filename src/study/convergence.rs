//! The L² error over the level, for each degree.

use super::findings::{Findings, Table, decimal, ratio, scientific};
use super::{Request, harmonic, paper};
use crate::Result;
use crate::field::Options;
use crate::output::picture::{Axis, Plot, Series, draw_plots};

pub(super) fn run(request: &Request) -> Result<Findings> {
    let problem =
        |level, degree| harmonic::problem(request, 1.0, Options::default().level(level).degree(degree).tol(1e-12));
    // The paper stops each degree where rounding begins to show.
    let last_printed =
        |degree: usize| paper::CONVERGENCE.get(degree.wrapping_sub(1)).map_or(5, |row| row.len() as u32 - 1);
    let top = |degree| request.level_or(last_printed(degree).min(8), last_printed(degree));
    let degrees = request.degrees_up_to(5);
    degrees.iter().try_for_each(|&degree| problem(top(degree), degree).map(drop))?;

    let (mut table, mut series) = (Table::new("degree,level,error,rate,paper_error,ratio"), Vec::new());
    for (style, &degree) in degrees.iter().enumerate() {
        let (mut ours, mut theirs) = (Vec::<[f64; 2]>::new(), Vec::new());
        for level in 0..=top(degree) {
            let error = harmonic::solve(request, &problem(level, degree)?)?.error;
            let rate = ours.last().map(|[_, before]| (before / error).log2());
            let printed = paper::entry(&paper::CONVERGENCE, degree, level).filter(|_| request.is_papers_sphere());
            (request.progress)(&table.add([
                degree.to_string(),
                level.to_string(),
                scientific(error),
                decimal(rate, 2),
                scientific(printed),
                ratio(error, printed),
            ]));
            ours.push([level.into(), error]);
            theirs.extend(printed.map(|printed| [level.into(), printed]));
        }
        series.push(Series::measured(format!("p = {degree}"), style, ours));
        series.extend((!theirs.is_empty()).then(|| Series::reference(format!("p = {degree}, paper"), style, theirs)));
    }
    let title = "(1 − Δ) u = Y on the unit sphere";
    let plot = Plot { title: title.into(), x: Axis::linear("level j"), y: Axis::log("L² error", 10), series };
    let notes = vec![
        format!("The L² error of {title}, for Y = {}.", harmonic::HARMONIC),
        "The rate is log₂ of its fall from the level before, and tends to the degree plus 1.".into(),
    ];
    Ok(Findings { notes, table, picture: draw_plots(&[plot], 1) })
}
