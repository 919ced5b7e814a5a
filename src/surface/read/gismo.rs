//! G+Smo's XML: tensor B-spline and NURBS geometries with two parameters.

use std::collections::HashSet;

use roxmltree::Node;

use super::stream::{Encoding, Scalar, Stream, base64};
use super::text::{Parsed, number, quote, whole};
use super::xml::{self, at, attribute, child, children, is, keyword, whole_attribute};
use crate::surface::assembly::Patches;
use crate::surface::message::name_some;
use crate::surface::patch::Patch;
use crate::surface::vector::weighted;

pub(super) fn read(text: &str) -> Parsed<Patches> {
    xml::parse(text, read_root)
}

fn read_root(root: Node) -> Parsed<Patches> {
    let is_trimmed =
        |node: &Node| ["TrimSurface", "TrimmedSurface", "Solid", "PlanarDomain"].iter().any(|tag| is(*node, tag));
    if let Some(node) = root.descendants().find(is_trimmed) {
        return Err(at(
            node,
            format!("<{}> is trimmed, which is not read; export a mesh instead", node.tag_name().name()),
        ));
    }
    let mut geometries: Vec<_> = root.descendants().filter(|&node| is(node, "Geometry")).collect();
    let mut left_out: Vec<_> =
        geometries.extract_if(.., |node| matches!(keyword(*node, "type").as_str(), "bspline" | "nurbs")).collect();
    let is_surface = |node: &Node| attribute(*node, "parDim").is_none_or(|dimension| dimension == "2");
    if let Some(list) =
        children(root, "MultiPatch").filter(is_surface).find_map(|node| children(node, "patches").next())
    {
        let members = members(list, &geometries).map_err(|cause| at(list, cause))?;
        left_out.extend(geometries.extract_if(.., |node| !id(*node).is_some_and(|id| members.contains(&id))));
    }
    let label = |node: &Node| attribute(*node, "id").map_or("no id".into(), |id| format!("id {}", id.escape_debug()));
    let mut file = Patches { labels: geometries.iter().map(label).collect(), ..Patches::default() };
    for (index, &node) in geometries.iter().enumerate() {
        let patch = read_patch(node).and_then(Patch::normalised);
        file.patches.push(patch.map_err(|cause| at(node, format!("patch {}: {cause}", index + 1)))?);
    }
    if !left_out.is_empty() {
        let names = name_some(left_out.iter().map(label));
        file.warnings.push(format!("geometries that are curves or not in the first MultiPatch were left out: {names}"));
    }
    Ok(file)
}

/// The numbers in an element, as words or in Base64.
fn values(node: Node) -> Parsed<Vec<f64>> {
    let (text, format) = (xml::text(node), keyword(node, "format"));
    let values = match format.strip_prefix("b64").and_then(Scalar::named) {
        Some(scalar) => base64(text.as_bytes())
            .and_then(|bytes| Stream::new(&bytes, Encoding::LittleEndian).remaining_numbers(scalar)),
        None if ["", "ascii"].contains(&format.as_str()) => text.split_whitespace().map(number).collect(),
        None => Err(format!("the format {} is unknown", quote(&format))),
    };
    values.map_err(|cause| format!("in <{}>, {cause}", node.tag_name().name()))
}

/// The knots of a basis, listed or implied by the number of its control points, which is at most `most`.
fn knots(vector: Node, most: usize) -> Parsed<Vec<f64>> {
    match keyword(vector, "mode").as_str() {
        _ if !["", "0"].contains(&keyword(vector, "periodic").as_str()) => {
            Err("its basis is periodic, which is not read; write it with open knots".into())
        }
        "uniform" => {
            let (degree, count) = (whole_attribute(vector, "degree")?, whole_attribute(vector, "csize")?);
            if !(degree + 1..=most).contains(&count) {
                return Err(format!("csize is {count}, but must exceed the degree and fit the {most} control points"));
            }
            Ok((0..=count + degree)
                .map(|k| (k.clamp(degree, count) - degree) as f64 / (count - degree) as f64)
                .collect())
        }
        _ => values(vector),
    }
}

fn id(node: Node) -> Option<usize> {
    whole_attribute(node, "id").ok()
}

/// The ids that a MultiPatch lists, each of which must exist.
fn members(list: Node, geometries: &[Node]) -> Parsed<HashSet<usize>> {
    let known: HashSet<_> = geometries.iter().filter_map(|&node| id(node)).collect();
    let existing = |id: usize| {
        known.get(&id).copied().ok_or_else(|| format!("the MultiPatch lists id {id}, which no surface has"))
    };
    let ids = xml::text(list).split_whitespace().map(whole).collect::<Parsed<Vec<_>>>()?;
    match (keyword(list, "type").as_str(), ids.as_slice()) {
        ("id_range", &[first, last]) => (first..=last).map(existing).collect(),
        ("id_index", ids) => ids.iter().copied().map(existing).collect(),
        _ => Err("<patches> must be an id_range of two numbers or an id_index".into()),
    }
}

fn read_patch(geometry: Node) -> Parsed<Patch> {
    let (tensor, weights) = match keyword(geometry, "type").as_str() {
        "tensorbspline2" => (child(geometry, "Basis")?, None),
        "tensornurbs2" => {
            let rational = child(geometry, "Basis")?;
            (child(rational, "Basis")?, Some(values(child(rational, "weights")?)?))
        }
        _ => {
            return Err(format!(
                "a geometry of type {} is not read, only TensorBSpline2 and TensorNurbs2; export a mesh instead",
                quote(attribute(geometry, "type").unwrap_or_default())
            ));
        }
    };
    let mut bases: Vec<_> = children(tensor, "Basis").collect();
    bases.sort_by_key(|&basis| whole_attribute(basis, "index").ok());
    let [along_u, along_v] = bases[..] else {
        return Err(format!("it has {} bases where a surface has 2", bases.len()));
    };
    let (along_u, along_v) = (child(along_u, "KnotVector")?, child(along_v, "KnotVector")?);
    let coefs = child(geometry, "coefs")?;
    let (dimension, coordinates) = (whole_attribute(coefs, "geoDim")?, values(coefs)?);
    if !(2..=3).contains(&dimension) || coordinates.len() % dimension != 0 {
        return Err(format!(
            "{} coordinates with geoDim {dimension} are no points of the plane or of space",
            coordinates.len()
        ));
    }
    let count = coordinates.len() / dimension;
    let weights = weights.unwrap_or_else(|| vec![1.0; count]);
    if weights.len() != count {
        return Err(format!("it has {} weights for {count} control points", weights.len()));
    }
    let strides = match keyword(coefs, "order").as_str() {
        "" | "coefficients" | "points" => [dimension, 1],
        "coordinates" => [1, count],
        other => return Err(format!("the order {} of <coefs> is unknown", quote(other))),
    };
    let point =
        |k: usize| [0, 1, 2].map(|d| if d < dimension { coordinates[k * strides[0] + d * strides[1]] } else { 0.0 });
    Ok(Patch::new(
        [whole_attribute(along_u, "degree")?, whole_attribute(along_v, "degree")?],
        [knots(along_u, count)?, knots(along_v, count)?],
        weights.into_iter().enumerate().map(|(k, weight)| weighted(point(k), weight)).collect(),
    ))
}
