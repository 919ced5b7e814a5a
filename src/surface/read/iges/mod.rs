//! IGES 5.3: rational B-spline surfaces (entity 128), alone or as faces that they fill, placed by matrices and
//! subfigures.

mod bounds;
mod file;

use std::collections::HashSet;

use super::cad::{Budget, Cad, Part, check_untrimmed, deeper, sub_range, unsupported};
use super::frame::Placement;
use super::text::{Parsed, number};
use crate::surface::assembly::Patches;
use crate::surface::message::name_some;
use crate::surface::patch::Patch;
use crate::surface::vector::weighted;
use file::{Entity, File};

struct Reader {
    file: File,
    budget: Budget,
}

/// A surface in the space of the face that uses it, and the ranges of its parameters in the file.
struct Sheet {
    patch: Patch,
    ranges: [[f64; 2]; 2],
}

pub(super) fn read(text: &str) -> Parsed<Cad> {
    let reader = Reader { file: File::parse(text)?, budget: Budget::for_text(text) };
    let (shown, hidden) = reader.roots()?;
    let mut warnings = Vec::new();
    if !hidden.is_empty() {
        let names = name_some(hidden.iter().map(|entity| entity.name()));
        warnings.push(format!("surfaces that are blanked, dependent or only for construction were left out: {names}"));
    }
    let needed = reader.with_parts(&shown)?;
    let left_out = reader.with_parts(&hidden)?.difference(&needed).copied().collect();
    let mut patches = Patches::default();
    let visited = shown.iter().try_for_each(|entity| reader.visit(entity, &Placement::identity(), 0, &mut patches));
    let is_solid = shown.iter().all(|entity| entity.kind == 186);
    let part = Part {
        text: reader.file.rewritten(&left_out),
        is_iges: true,
        unit: reader.unit(),
        is_solid,
        cause: String::new(),
        warnings,
    };
    part.with(visited.map(|()| patches))
}

fn is_face(entity: &Entity) -> bool {
    matches!(entity.kind, 128 | 143 | 144 | 510) || foreign_kind(entity).is_some()
}

/// The name of a surface or solid that is not read.
fn foreign_kind(entity: &Entity) -> Option<&'static str> {
    Some(match entity.kind {
        // An unbounded plane only clips a view.
        108 if entity.form != 0 => "a bounded plane",
        114 => "a parametric spline surface",
        118 => "a ruled surface",
        120 => "a surface of revolution",
        122 => "a tabulated cylinder",
        140 => "an offset surface",
        150..=168 | 180 | 184 | 430 => "a constructive solid",
        190 => "a plane",
        192 => "a cylinder",
        194 => "a cone",
        196 => "a sphere",
        198 => "a torus",
        412 | 414 => "an array of subfigures",
        416 => "a reference to another file",
        _ => return None,
    })
}

impl Reader {
    /// A file that states none is in inches, by the standard, but is seldom meant to be.
    fn unit(&self) -> Option<(String, f64)> {
        const INCH: f64 = 0.0254;
        let names = ["in", "mm", "", "ft", "mi", "m", "km", "mil", "µm", "cm", "µin"];
        let metres = [INCH, 1e-3, 1e-3, 12.0 * INCH, 63360.0 * INCH, 1.0, 1e3, 1e-3 * INCH, 1e-6, 1e-2, 1e-6 * INCH];
        let flag =
            self.file.global.get(13)?.parse::<usize>().ok()?.checked_sub(1).filter(|&flag| flag < names.len())?;
        let name = if flag == 2 { self.file.global.get(14)?.to_lowercase() } else { names[flag].into() };
        let known = names.iter().position(|&known| known == name.replace("inch", "in").replace('u', "µ"));
        Some((name, metres[known.unwrap_or(flag)]))
    }

    /// The faces, solids and instances that stand alone: those that belong to the model, and the others.
    ///
    /// Writers disagree on the status flags, so the pointers decide first, and flags that all roots have mean nothing.
    fn roots(&self) -> Parsed<(Vec<&Entity>, Vec<&Entity>)> {
        let (mut used, mut grouped) = (HashSet::new(), HashSet::new());
        for entity in &self.file.entities {
            used.extend(self.parts(entity)?.iter().map(|part| part.pointer));
            if entity.kind == 402 {
                grouped
                    .extend((2..).take_while(|&index| entity.has(index)).filter_map(|index| entity.whole(index).ok()));
            }
        }
        let has_area = |entity: &&Entity| is_face(entity) || matches!(entity.kind, 186 | 408 | 514);
        let roots = self.file.entities.iter().filter(has_area).filter(|entity| !used.contains(&entity.pointer));
        let is_shown =
            |entity: &&Entity| !entity.is_hidden() && (!entity.is_dependent() || grouped.contains(&entity.pointer));
        let (shown, hidden): (Vec<_>, Vec<_>) = roots.partition(is_shown);
        if !shown.is_empty() {
            return Ok((shown, hidden));
        }
        let (visible, blanked): (Vec<_>, Vec<_>) = hidden.into_iter().partition(|entity| !entity.is_hidden());
        Ok(if visible.is_empty() { (blanked, visible) } else { (visible, blanked) })
    }

    /// The pointers of some entities and of all that they are made of.
    fn with_parts(&self, entities: &[&Entity]) -> Parsed<HashSet<usize>> {
        let (mut found, mut open) = (HashSet::new(), entities.to_vec());
        while let Some(entity) = open.pop() {
            if found.insert(entity.pointer) {
                open.extend(self.parts(entity)?);
            }
        }
        Ok(found)
    }

    /// The entities that make up this one: a face's surface, a shell's faces, a subfigure's members.
    fn parts(&self, entity: &Entity) -> Parsed<Vec<&Entity>> {
        let (single, list) = match entity.kind {
            140 => (Some(5), None),
            143 => (Some(2), None),
            144 | 408 | 510 => (Some(1), None),
            186 => (Some(1), Some((3, 2))),
            308 => (None, Some((3, 1))),
            514 => (None, Some((1, 2))),
            _ => (None, None),
        };
        let (count, first, stride) =
            if let Some((at, stride)) = list { (entity.whole(at)?, at + 1, stride) } else { (0, 0, 0) };
        single
            .into_iter()
            .chain((0..count).map(|k| first + k * stride))
            .map(|index| self.file.follow(entity, index))
            .collect()
    }

    /// The product of an entity's chain of matrices (entity 124).
    fn placement(&self, entity: &Entity) -> Parsed<Placement> {
        let (mut placement, mut pointer, mut depth) = (Placement::identity(), entity.matrix, 0);
        while pointer != 0 {
            let matrix = self.file.entity(pointer)?;
            if matrix.kind != 124 {
                return Err(format!("{} is no transformation matrix", matrix.name()));
            }
            let rows: [f64; 12] = matrix.array(1)?;
            let column = |k: usize| [rows[k], rows[4 + k], rows[8 + k]];
            placement = Placement { axes: [0, 1, 2].map(column), origin: column(3) }.after(&placement);
            (pointer, depth) = (matrix.matrix, deeper(depth)?);
        }
        Ok(placement)
    }

    fn visit(&self, entity: &Entity, outer: &Placement, depth: usize, patches: &mut Patches) -> Parsed<()> {
        self.budget.spend(1)?;
        if is_face(entity) {
            let patch = self.face(entity).and_then(|patch| outer.place(patch));
            let patch =
                patch.map_err(|cause| format!("face {} ({}): {cause}", patches.patches.len() + 1, entity.name()))?;
            patches.push(patch, entity.name());
        } else if matches!(entity.kind, 186 | 308 | 408 | 514) {
            let mut placement = outer.after(&self.placement(entity)?);
            if entity.kind == 408 {
                let factor = entity.real(5).ok().filter(|&factor| factor != 0.0).unwrap_or(1.0);
                placement = placement.after(&Placement { origin: entity.array(2)?, ..Placement::scaling(factor) });
            }
            let parts = self.parts(entity)?;
            // A subfigure may list a face's surface beside the face.
            let mut inner = HashSet::new();
            for part in parts.iter().filter(|part| matches!(part.kind, 143 | 144 | 510)) {
                inner.extend(self.parts(part)?.iter().map(|surface| surface.pointer));
            }
            let shows_some = entity.kind == 308 && parts.iter().any(|part| is_face(part) && !part.is_hidden());
            inner.extend(parts.iter().filter(|part| shows_some && part.is_hidden()).map(|part| part.pointer));
            for part in parts.into_iter().filter(|part| !inner.contains(&part.pointer)) {
                self.visit(part, &placement, deeper(depth)?, patches)?;
            }
        }
        Ok(())
    }

    fn face(&self, face: &Entity) -> Parsed<Patch> {
        if !matches!(face.kind, 143 | 144 | 510) {
            return Ok(self.sheet(face)?.patch);
        }
        let sheet = self.sheet(self.parts(face)?[0])?;
        let resolution = self.file.global.get(18).and_then(|word| number(word).ok()).unwrap_or(0.0);
        check_untrimmed(&sheet.patch, &self.bounds(face, &sheet)?, resolution)?;
        self.placement(face)?.place(sheet.patch)
    }

    fn sheet(&self, entity: &Entity) -> Parsed<Sheet> {
        if entity.kind != 128 {
            let kind =
                foreign_kind(entity).unwrap_or(if entity.kind == 108 { "a plane" } else { "no B-spline surface" });
            return Err(unsupported(&format!("{kind} (entity {})", entity.kind)));
        }
        let (counts, degree) = ([entity.whole(1)? + 1, entity.whole(2)? + 1], [entity.whole(3)?, entity.whole(4)?]);
        let knots_u = entity.reals(10, counts[0] + degree[0] + 1)?;
        let knots_v = entity.reals(10 + knots_u.len(), counts[1] + degree[1] + 1)?;
        let (net, next) = self.net(entity, 10 + knots_u.len() + knots_v.len(), counts[0] * counts[1])?;
        let patch = Patch::new(degree, [knots_u, knots_v], net);
        patch.check()?;
        let range =
            |d: usize| if entity.has(next + 2 * d + 1) { entity.array(next + 2 * d) } else { Ok(patch.domain(d)) };
        let ranges = [range(0)?, range(1)?];
        let (patch, ranges) = sub_range(patch, ranges)?;
        Ok(Sheet { patch: self.placement(entity)?.place(patch)?, ranges })
    }

    /// The weights and then the points of entities 126 and 128, and the index that follows them.
    fn net(&self, entity: &Entity, first: usize, count: usize) -> Parsed<(Vec<[f64; 4]>, usize)> {
        let (weights, coordinates) = (entity.reals(first, count)?, entity.reals(first + count, 3 * count)?);
        self.budget.spend(count)?;
        let net = coordinates.as_chunks().0.iter().zip(weights).map(|(&point, weight)| weighted(point, weight));
        Ok((net.collect(), first + 4 * count))
    }
}
