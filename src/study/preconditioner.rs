//! The steps and the time of CG with each preconditioner, over the level and the degree.

use super::findings::{Findings, Table, decimal, ratio, scientific};
use super::{Request, harmonic, paper};
use crate::Result;
use crate::field::{Formula, Model, Options, Problem};
use crate::operator::{Medium, PointLine, Quadrature, Reaction, integrate, spectrum};
use crate::output::picture::{Axis, Plot, Series, draw_plots};
use crate::parallel::processor_seconds;
use crate::simd::Lanes;
use crate::solver::Preconditioner::{self, Bpx, BpxDiag, BpxSsor, VCycle};
use crate::solver::{Deflation, Setup, StepCounter};

const RESIDUAL: f64 = 1e-12;

pub(super) fn run(request: &Request) -> Result<Findings> {
    let is_sphere = request.is_papers_sphere();
    let top = request.level_or(request.level_within(5, 13_000), if is_sphere { 9 } else { 5 });
    let degrees = request.degrees_up_to(5);
    let choices = match &request.preconditioners[..] {
        [] => &[BpxDiag, BpxSsor, Bpx, VCycle],
        given => given,
    };
    for &choice in choices {
        degrees.iter().try_for_each(|&degree| problem(request, choice, top, degree).map(drop))?;
    }

    let (printed_steps, source) =
        if is_sphere { (&paper::SPHERE_STEPS, "paper") } else { (&paper::BUNNY_STEPS, "paper's bunny") };
    let column = if is_sphere { "paper_steps" } else { "paper_bunny_steps" };
    let mut table = Table::new(&format!("preconditioner,degree,level,steps,cpu_seconds,{column},ratio,paper_seconds"));
    let mut plots = Vec::new();
    for &choice in choices {
        let in_paper = [BpxDiag, BpxSsor].iter().position(|&other| other == choice);
        let (mut counts, mut times) = (Vec::new(), Vec::new());
        for (style, &degree) in degrees.iter().enumerate() {
            let [mut ours, mut theirs, mut seconds] = [const { Vec::new() }; 3];
            for level in 0..=top {
                let (steps, time) = count(request, &problem(request, choice, level, degree)?)?;
                let printed = |tables: &[paper::ByDegree; 2]| paper::entry(&tables[in_paper?], degree, level);
                (request.progress)(&table.add([
                    choice.to_string(),
                    degree.to_string(),
                    level.to_string(),
                    steps.to_string(),
                    scientific(time),
                    decimal(printed(printed_steps), 0),
                    ratio(steps as f64, printed(printed_steps)),
                    scientific(printed(&paper::SPHERE_SECONDS).filter(|_| is_sphere)),
                ]));
                ours.push([level.into(), steps as f64]);
                seconds.push([level.into(), time]);
                theirs.extend(printed(printed_steps).map(|steps| [level.into(), steps]));
            }
            counts.push(Series::measured(format!("p = {degree}"), style, ours));
            counts.extend(
                (!theirs.is_empty()).then(|| Series::reference(format!("p = {degree}, {source}"), style, theirs)),
            );
            times.push(Series::measured(format!("p = {degree}"), style, seconds));
        }
        for (y, series) in [(Axis::linear("steps"), counts), (Axis::log("CPU seconds", 10), times)] {
            plots.push(Plot { title: choice.to_string(), x: Axis::linear("level j"), y, series });
        }
    }

    let (name, load) = (request.surface.name(), harmonic::HARMONIC);
    let mut notes = vec![
        format!("CG in double precision for (1 − Δ) u = {load} on {name}, to a relative residual of {RESIDUAL:e}."),
        "The CPU seconds leave out the set-up. They are those of sixteen systems, which always run side by side."
            .into(),
    ];
    notes.push(match is_sphere {
        true => "The paper's seconds are those of one system, on its authors' machine.".into(),
        false => "The paper's steps are for another surface: a Stanford bunny of 179 patches.".into(),
    });
    Ok(Findings { notes, table, picture: draw_plots(&plots, 2) })
}

fn problem(request: &Request, choice: Preconditioner, level: u32, degree: usize) -> Result<Problem> {
    let with = |choice| {
        let options = Options::default().level(level).degree(degree).preconditioner(choice);
        request.problem(&Model::default().kappa(1.0), options)
    };
    let problem = with(choice)?;
    // The preconditioner comes on top of what the textbook method holds.
    if !matches!(choice, BpxDiag | BpxSsor) {
        let needed = request.plan(&with(BpxDiag)?)?.needed_bytes + 2 * request.plan(&problem)?.needed_bytes;
        request.resources.memory.require(&format!("level {level} at degree {degree}"), needed, "lower -j")?;
    }
    Ok(problem)
}

/// The steps, and their CPU seconds.
fn count(request: &Request, problem: &Problem) -> Result<(usize, f64)> {
    let (space, plan) = (request.space(problem)?, request.plan(problem)?);
    let medium = Medium::new(problem.surface.area(), Reaction::Constant(1.0), None);
    let (spectrum, deflation) = (spectrum(&Quadrature::new(&space, &medium))?, Deflation::new(&space, &medium)?);
    let setup = Setup { space: space.clone(), medium, spectrum, deflation, width: 1, tol: RESIDUAL, spare_bytes: 0 };
    let mut counter = StepCounter::new(&setup, plan.strategy())?;

    let (harmonic, mut load) = (&Formula::parse(harmonic::HARMONIC)?, space.block(1)?);
    let source = || {
        let mut values = Vec::new();
        move |&PointLine { positions: [x, y, z], weights, .. }: &PointLine, loads: &mut [Lanes<f64>]| {
            values.resize(loads.len(), 0.0);
            harmonic.evaluate(x, y, z, None, &mut values);
            loads.iter_mut().zip(weights).zip(&values).for_each(|((load, weight), value)| load.0[0] = weight * value);
        }
    };
    integrate(&space, space.basis.level, source, &mut load)?;
    let began = processor_seconds();
    Ok((counter.steps(&load, RESIDUAL)?, processor_seconds() - began))
}
