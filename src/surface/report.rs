//! The account of a surface that `info` prints.

use super::history::{Approximation, Origins};
use super::message::name_some;
use super::multipatch::Surface;
use super::patch::SIDE_NAMES;
use super::topology::Side;

/// A surface explained.
#[derive(Debug, Clone)]
pub(crate) struct Report {
    pub components: usize,
    pub free_sides: usize,
    pub collapsed_sides: usize,
    /// Edges on which more than two sides meet.
    pub non_manifold_edges: usize,
    /// Knot lines at which the map was not C¹.
    pub kinks: usize,
    /// T-junctions that were mended.
    pub junctions: usize,
    pub welded_vertices: usize,
    pub dropped_faces: usize,
    /// The greatest distance between sides that were joined.
    pub gap: f64,
    /// The most distorted patch, counted from 1 among the patches as they are discretised.
    pub worst_patch: usize,
    /// Its mean ratio of the greatest to the least stretch: 1 for a square.
    pub worst_aspect_ratio: f64,
    /// The unit of length, if the file states one.
    pub unit: Option<String>,
    /// The account in words, as (label, text).
    pub lines: Vec<(&'static str, String)>,
}

impl Surface {
    /// How the patches were made, as (label, text), unless they are the file's own.
    pub(crate) fn account(&self) -> Option<(&'static str, String)> {
        let Some(Approximation { faces, patch_size, distance, area_error, .. }) = self.approximation() else {
            let size = self.options().patch_size?;
            return Some(("divided", format!("what was longer, to a patch size of {size}; the surface is unchanged")));
        };
        let text = format!(
            "the part's {faces} faces are approximated by {} patches, with a patch size of {patch_size}: to a distance of \
             {distance:.1e}, and its area to {:.1e}",
            self.patch_count(),
            area_error.abs()
        );
        Some(("CAD", text))
    }

    pub(crate) fn report(&self) -> Report {
        Report::of(self)
    }
}

impl Report {
    fn of(surface: &Surface) -> Self {
        let (topology, assembly) = (surface.topology(), surface.assembly());
        let (history, ratios) = (&assembly.history, &assembly.measures.aspect_ratios);
        // Rounding must not choose among patches of one shape.
        let worst = (0..ratios.len())
            .fold(0, |worst, patch| if ratios[patch] > ratios[worst] * (1.0 + 1e-6) { patch } else { worst });
        let mut report = Self {
            components: topology.component_count,
            free_sides: topology.free_sides().count(),
            collapsed_sides: topology.sides.as_flattened().iter().filter(|&&side| side == Side::Collapsed).count(),
            non_manifold_edges: topology.edges.iter().filter(|edge| edge.sides > 2).count(),
            kinks: history.kinks,
            junctions: history.junctions,
            welded_vertices: history.welded_vertices,
            dropped_faces: history.dropped_faces,
            gap: topology.gap,
            worst_patch: worst + 1,
            worst_aspect_ratio: ratios[worst],
            unit: history.unit.clone(),
            lines: Vec::new(),
        };
        report.lines = report.describe(surface, &history.origins);
        report
    }

    fn describe(&self, surface: &Surface, origins: &Origins) -> Vec<(&'static str, String)> {
        let source = match (origins.are_faces, origins.count) {
            _ if surface.approximation().is_some() => String::new(),
            (true, count) => format!(", from the {count} faces of a mesh"),
            (false, count) if count != surface.patch_count() => format!(", cut from {count}"),
            _ => String::new(),
        };
        let name_side = |(patch, side): (usize, usize)| {
            if origins.are_faces {
                origins.name(patch)
            } else {
                format!("{} of {}", SIDE_NAMES[side], origins.name(patch))
            }
        };
        let free_sides = match surface.topology().free_sides().collect::<Vec<_>>() {
            sides if sides.is_empty() => "none: the surface is closed".into(),
            sides => format!("{}: {}", sides.len(), name_some(sides.into_iter().map(name_side))),
        };
        let digits = |value: f64| {
            format!("{value:.6e}").parse().map_or(String::new(), |rounded: f64| {
                if (1e-4..1e9).contains(&rounded) { rounded.to_string() } else { format!("{rounded:e}") }
            })
        };
        let unit = |power| self.unit.as_ref().map(|unit| format!(" {unit}{power}")).unwrap_or_default();
        let mut lines = vec![
            ("surface", surface.name().to_owned()),
            ("patches", format!("{}{source}", surface.patch_count())),
            ("area", digits(surface.area()) + &unit("²")),
            ("diameter", digits(surface.diameter()) + &unit("")),
            ("components", self.components.to_string()),
            ("Euler characteristic", surface.euler_characteristic().to_string()),
            ("free sides", free_sides),
        ];
        lines.extend(surface.account());
        let counts = [
            ("collapsed sides", if origins.are_faces { 0 } else { self.collapsed_sides }),
            ("non-manifold edges", self.non_manifold_edges),
            ("kinks cut", self.kinks),
            ("T-junctions mended", self.junctions),
            ("vertices welded", self.welded_vertices),
            ("faces dropped", self.dropped_faces),
        ];
        lines.extend(counts.into_iter().filter(|count| count.1 > 0).map(|(label, count)| (label, count.to_string())));
        if self.gap > 1e-12 * surface.diameter() {
            lines.push(("widest joined gap", format!("{:.1e}{}", self.gap, unit(""))));
        }
        let (worst, ratio) = (self.worst_patch - 1, self.worst_aspect_ratio);
        let share = 100.0 * surface.patch_areas()[worst] / surface.area();
        lines.push((
            "worst patch",
            format!("{}, with an aspect ratio of {ratio:.1} and {share:.3}% of the area", origins.name(worst)),
        ));
        lines
    }
}
