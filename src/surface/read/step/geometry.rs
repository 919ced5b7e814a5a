//! Points, placements, B-splines and edges of ISO 10303-42.

use std::f64::consts::TAU;

use super::syntax::{Instance, Values};
use crate::surface::index::Index;
use crate::surface::patch::MAX_GEOMETRY_DEGREE;
use crate::surface::patch::Patch;
use crate::surface::read::cad::{Budget, deeper, steps, sub_range, unsupported};
use crate::surface::read::frame::Placement;
use crate::surface::read::text::Parsed;
use crate::surface::vector::{Bounds, Point, add, cross, distance, dot, norm, scale, sub, weighted};

/// The coordinates of a point or a direction.
pub(super) fn point(instance: Instance) -> Parsed<Point> {
    match instance.values().list(1)?.all(Values::number)?[..] {
        [x, y, z] => Ok([x, y, z]),
        _ => Err(format!("{} does not have three coordinates", instance.name())),
    }
}

pub(super) fn placement(instance: Instance) -> Parsed<Placement> {
    if !instance.is("AXIS2_PLACEMENT_3D") {
        return Err(unsupported(&format!("placed by {}, which is not read", instance.name())));
    }
    let values = instance.values();
    let direction = |index, default| if values.is_set(index) { point(values.instance(index)?) } else { Ok(default) };
    let unit = |vector: Point| match norm(vector) {
        length if length.is_normal() => Ok(scale(vector, 1.0 / length)),
        _ => Err(format!("the axes of {} vanish or are parallel", instance.name())),
    };
    let z = unit(direction(2, [0.0, 0.0, 1.0])?)?;
    let x = direction(3, if z[1] == 0.0 && z[2] == 0.0 { [0.0, 1.0, 0.0] } else { [1.0, 0.0, 0.0] })?;
    let x = unit(sub(x, scale(z, dot(x, z))))?;
    Ok(Placement { axes: [x, cross(z, x), z], origin: point(values.instance(1)?)? })
}

/// Whether an instance is a B-spline `CURVE` or `SURFACE`, as `noun` says.
pub(super) fn is_spline(instance: Instance, noun: &str) -> bool {
    let is_spline = |name: &str| {
        name.strip_suffix("_WITH_KNOTS")
            .unwrap_or(name)
            .strip_suffix(noun)
            .is_some_and(|kind| ["B_SPLINE_", "BEZIER_", "UNIFORM_", "QUASI_UNIFORM_"].contains(&kind))
    };
    instance.names().any(is_spline)
}

/// The knots for `count` control points: listed as `(multiplicities, values)`, or implied by the type.
fn knots(
    spline: Instance,
    degree: usize,
    count: usize,
    listed: impl FnOnce() -> Parsed<(Vec<usize>, Vec<f64>)>,
) -> Parsed<Vec<f64>> {
    if !(1..=MAX_GEOMETRY_DEGREE).contains(&degree) || count <= degree {
        return Err(format!(
            "{} has the degree {degree} and {count} control points; the degree must be below that and from 1 to {MAX_GEOMETRY_DEGREE}",
            spline.name()
        ));
    }
    let is = |kind: &str| spline.names().any(|name| name.starts_with(kind));
    let indices = 0..count + degree + 1;
    if is("BEZIER_") && (count - 1).is_multiple_of(degree) {
        return Ok(indices.map(|k| (k.clamp(1, count) - 1) / degree).map(|knot| knot as f64).collect());
    } else if is("UNIFORM_") {
        return Ok(indices.map(|k| k as f64 - degree as f64).collect());
    } else if is("QUASI_UNIFORM_") {
        return Ok(indices.map(|k| (k.clamp(degree, count) - degree) as f64).collect());
    }
    let (multiplicities, values) = listed()?;
    if multiplicities.len() != values.len() || multiplicities.iter().sum::<usize>() != indices.len() {
        return Err(format!("the knots of {} do not fit its {count} control points of degree {degree}", spline.name()));
    }
    Ok(values.into_iter().zip(multiplicities).flat_map(|(knot, times)| std::iter::repeat_n(knot, times)).collect())
}

/// A row of control points, with the weights of a rational spline.
fn control_points(points: Values, weights: Option<Values>, budget: &Budget) -> Parsed<Vec<[f64; 4]>> {
    points.all(|points, k| {
        budget.spend(1)?;
        Ok(weighted(point(points.instance(k)?)?, weights.map_or(Ok(1.0), |weights| weights.number(k))?))
    })
}

pub(super) fn surface(instance: Instance, budget: &Budget) -> Parsed<Patch> {
    if !instance.is("RECTANGULAR_TRIMMED_SURFACE") {
        return spline_surface(instance, budget)?.normalised();
    }
    let values = instance.values();
    let patch = spline_surface(values.instance(1)?, budget)?;
    let range = |index| values.number(index).and_then(|a| values.number(index + 1).map(|b| [a.min(b), a.max(b)]));
    Ok(sub_range(patch, [range(2)?, range(4)?])?.0)
}

fn spline_surface(instance: Instance, budget: &Budget) -> Parsed<Patch> {
    if !is_spline(instance, "SURFACE") {
        return Err(unsupported(&format!("a {}", instance.name())));
    }
    let (spline, listed) = (instance.part("B_SPLINE_SURFACE", 1), instance.part("B_SPLINE_SURFACE_WITH_KNOTS", 8));
    let weights = instance
        .is("RATIONAL_B_SPLINE_SURFACE")
        .then(|| instance.part("RATIONAL_B_SPLINE_SURFACE", 8).list(0))
        .transpose()?;
    // Here v runs fastest.
    let columns = spline
        .list(2)?
        .all(|rows, i| control_points(rows.list(i)?, weights.map(|weights| weights.list(i)).transpose()?, budget))?;
    let (counts, degree) = ([columns.len(), columns.first().map_or(0, Vec::len)], [spline.whole(0)?, spline.whole(1)?]);
    if columns.iter().any(|column| column.len() != counts[1]) {
        return Err(format!("the rows of control points of {} differ in length", instance.name()));
    }
    let knots = |d: usize| {
        knots(instance, degree[d], counts[d], || {
            Ok((listed.list(d)?.all(Values::whole)?, listed.list(2 + d)?.all(Values::number)?))
        })
    };
    let net = (0..counts[1]).flat_map(|j| columns.iter().map(move |column| column[j])).collect();
    Ok(Patch::new(degree, [knots(0)?, knots(1)?], net))
}

fn spline_curve(instance: Instance, budget: &Budget) -> Parsed<Patch> {
    let (spline, listed) = (instance.part("B_SPLINE_CURVE", 1), instance.part("B_SPLINE_CURVE_WITH_KNOTS", 6));
    let weights = instance
        .is("RATIONAL_B_SPLINE_CURVE")
        .then(|| instance.part("RATIONAL_B_SPLINE_CURVE", 6).list(0))
        .transpose()?;
    let (degree, net) = (spline.whole(0)?, control_points(spline.list(1)?, weights, budget)?);
    let knots = knots(instance, degree, net.len(), || {
        Ok((listed.list(0)?.all(Values::whole)?, listed.list(1)?.all(Values::number)?))
    })?;
    Patch::curve(degree, knots, &net).normalised().map_err(|cause| format!("{}: {cause}", instance.name()))
}

/// Points along one loop of a face's bounds.
pub(super) fn loop_points(bound: Instance, budget: &Budget) -> Parsed<Vec<Point>> {
    let mut points = Vec::new();
    match bound.kind() {
        // A vertex alone bounds nothing off.
        "VERTEX_LOOP" => {}
        "POLY_LOOP" => {
            let corners = bound.values().instances(1)?.into_iter().map(point).collect::<Parsed<Vec<_>>>()?;
            points.extend((0..corners.len()).flat_map(|k| line([corners[k], corners[(k + 1) % corners.len()]])));
            budget.spend(points.len())?;
        }
        _ => {
            for oriented in bound.values().instances(1)? {
                let edge = oriented.values().instance(3)?.values();
                let end = |index| point(edge.instance(index)?.values().instance(1)?);
                let ends = if edge.word(4)? == "F" { [end(2)?, end(1)?] } else { [end(1)?, end(2)?] };
                let along = curve_points(edge.instance(3)?, ends, 0, budget)?;
                budget.spend(along.len())?;
                points.extend(along);
            }
        }
    }
    Ok(points)
}

fn line([a, b]: [Point; 2]) -> impl Iterator<Item = Point> {
    steps(0.0, 1.0).map(move |t| add(scale(a, 1.0 - t), scale(b, t)))
}

/// Points of a curve, which may be longer than its edge, from one end to the other in its own direction.
fn curve_points(curve: Instance, ends: [Point; 2], depth: usize, budget: &Budget) -> Parsed<Vec<Point>> {
    let values = curve.values();
    let spline = match curve.kind() {
        "SURFACE_CURVE" | "SEAM_CURVE" | "INTERSECTION_CURVE" => {
            return curve_points(values.instance(1)?, ends, deeper(depth)?, budget);
        }
        "TRIMMED_CURVE" => {
            let ends = if values.word(4)? == "F" { [ends[1], ends[0]] } else { ends };
            return curve_points(values.instance(1)?, ends, deeper(depth)?, budget);
        }
        "LINE" => return Ok(line(ends).collect()),
        kind @ ("CIRCLE" | "ELLIPSE") => {
            let (frame, a, b) = (
                placement(values.instance(1)?)?,
                values.number(2)?,
                values.number(if kind == "CIRCLE" { 2 } else { 3 })?,
            );
            let [from, to] = ends.map(|end| frame.inverse().apply(end)).map(|[x, y, _]| libm::atan2(y / b, x / a));
            let sweep = TAU - (from - to).rem_euclid(TAU);
            return Ok(steps(from, from + sweep)
                .map(libm::sincos)
                .map(|(sin, cos)| frame.apply([a * cos, b * sin, 0.0]))
                .collect());
        }
        "POLYLINE" => {
            let net = control_points(values.list(1)?, None, budget)?;
            Patch::curve(1, (0..net.len() + 2).map(|k| k.min(net.len()).max(1) as f64).collect(), &net).normalised()?
        }
        _ if is_spline(curve, "CURVE") => spline_curve(curve, budget)?,
        _ => {
            return Err(unsupported(&format!(
                "bounded by {}, a kind of curve that is not read, and may be trimmed",
                curve.name()
            )));
        }
    };
    let (at, near) = (|t: f64| spline.side_point(0, t), 1e-6 * Bounds::of(spline.control_points()).diagonal());
    let curves = std::slice::from_ref(&spline);
    let parameter = |end: Point, own: f64| {
        if distance(end, at(own)) <= near {
            return Parsed::Ok(own);
        }
        Ok(Index::new(curves)?.nearest(curves, end, f64::INFINITY, |_| true).map_or(own, |found| found.u))
    };
    let (from, to) = (parameter(ends[0], 0.0)?, parameter(ends[1], 1.0)?);
    // On a closed curve the edge may pass over the start.
    let wraps = to <= from && distance(at(0.0), at(1.0)) <= near;
    let stretches = if wraps { vec![[from, 1.0], [0.0, to]] } else { vec![[from.min(to), from.max(to)]] };
    let parameters = stretches
        .into_iter()
        .flat_map(|[a, b]| spline.probes(0).filter(move |t| (a..b).contains(t)).chain(steps(a, b)));
    Ok(parameters.map(at).collect())
}
