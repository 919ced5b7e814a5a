//! STEP (AP203, AP214, AP242): B-spline surfaces on faces that they fill, or a tessellation, with the placements of an
//! assembly.

mod geometry;
mod structure;
mod syntax;
mod tessellation;

use std::collections::HashSet;

use super::cad::{Budget, Cad, Part, check_untrimmed, deeper};
use super::frame::Placement;
use super::text::Parsed;
use crate::surface::assembly::Patches;
use crate::surface::mesh::Mesh;
use crate::surface::message::name_some;
use crate::surface::patch::Patch;
use structure::{Structure, length_unit};
use syntax::{File, Instance};

pub(super) fn read(text: &str) -> Parsed<Cad> {
    let file = File::parse(text)?;
    let has = |kind: &str| file.instances().any(|instance| instance.is(kind));
    let mut warnings = Vec::new();
    if let Some(link) = file.instances().find(|instance| instance.is("DOCUMENT_FILE")) {
        warnings.push(format!("{} names another file; parts that are kept there were not read", link.name()));
    }
    let structure = Structure::of(&file);
    let any_unit = || file.instances().filter(|unit| unit.is("LENGTH_UNIT")).find_map(|unit| length_unit(unit, 0).ok());
    let unit = structure.as_ref().map_or_else(|_| any_unit(), |structure| structure.unit.clone());
    // Where a file has true faces, its tessellation only repeats them.
    let has_faces = file.instances().any(|instance| {
        geometry::is_spline(instance, "SURFACE") || (is_face(instance) && tessellation::polygon(instance).is_none())
    });
    let read = structure.and_then(|structure| read_shapes(&file, &structure, Budget::for_text(text), has_faces));
    match read {
        Ok(Reader { patches, mut mesh, .. }) if !has_faces && patches.patches.is_empty() => {
            mesh.warnings = [warnings, patches.warnings].concat();
            Ok(Cad::Tessellated(mesh))
        }
        read => {
            let is_solid = (has("MANIFOLD_SOLID_BREP") || has("BREP_WITH_VOIDS")) && !has("OPEN_SHELL");
            let part = Part { text: file.rewritten(), is_iges: false, unit, is_solid, cause: String::new(), warnings };
            part.with(read.map(|reader| reader.patches))
        }
    }
}

fn read_shapes(file: &File, structure: &Structure, budget: Budget, has_faces: bool) -> Parsed<Reader> {
    let mut reader =
        Reader { patches: Patches::default(), mesh: Mesh::default(), has_faces, budget, reached: HashSet::new() };
    for (index, _) in structure.parts.iter().enumerate().filter(|(_, part)| !part.is_child) {
        reader.part(structure, index, &Placement::identity(), 0)?;
    }
    // A file may hold faces or surfaces without any product structure.
    let is_spline = |instance: Instance| geometry::is_spline(instance, "SURFACE");
    let loose = |reader: &Reader, is_wanted: &dyn Fn(Instance) -> bool| -> Vec<_> {
        file.instances().filter(|&instance| is_wanted(instance) && !reader.reached.contains(&instance.id)).collect()
    };
    // Annotations are tessellated too, so loose triangles count only where there is nothing else.
    let reader_lacks_shapes = !has_faces && reader.mesh.nodes.is_empty();
    let is_tessellation = |instance: Instance| tessellation::is_triangulated(instance) && reader_lacks_shapes;
    for is_wanted in [&is_face as &dyn Fn(Instance) -> bool, &is_spline, &is_tessellation] {
        let items = loose(&reader, is_wanted);
        if reader.patches.patches.is_empty() && reader.mesh.nodes.is_empty() {
            let mut context = Context { placement: Placement::identity(), resolution: 0.0, seen: &mut HashSet::new() };
            items.into_iter().try_for_each(|item| reader.item(item, &mut context, 0))?;
        } else if !items.is_empty() {
            let names = name_some(items.into_iter().map(Instance::name));
            reader.patches.warnings.push(format!("faces or surfaces that belong to no shape were left out: {names}"));
        }
    }
    Ok(reader)
}

fn is_face(instance: Instance) -> bool {
    instance.is("ADVANCED_FACE") || instance.is("FACE_SURFACE")
}

struct Reader {
    patches: Patches,
    /// The tessellation, which is read unless the file `has_faces`.
    mesh: Mesh,
    has_faces: bool,
    budget: Budget,
    /// The faces and surfaces that were read.
    reached: HashSet<u64>,
}

/// Where the items of one representation go.
struct Context<'a> {
    placement: Placement,
    resolution: f64,
    /// The items of this instance of the part so far: two of its representations may share some.
    seen: &'a mut HashSet<u64>,
}

impl Reader {
    fn part(&mut self, structure: &Structure, index: usize, placement: &Placement, depth: usize) -> Parsed<()> {
        let (part, mut seen) = (&structure.parts[index], HashSet::new());
        self.budget.spend(part.representations.len())?;
        for &index in &part.representations {
            let representation = &structure.representations[index];
            let placement = placement.after(&Placement::scaling(structure.factor(index)));
            let mut context = Context { placement, resolution: representation.resolution, seen: &mut seen };
            representation.items.iter().try_for_each(|&item| self.item(item, &mut context, 0))?;
        }
        part.children
            .iter()
            .try_for_each(|(child, inner)| self.part(structure, *child, &placement.after(inner), deeper(depth)?))
    }

    fn item(&mut self, item: Instance, context: &mut Context, depth: usize) -> Parsed<()> {
        self.budget.spend(1)?;
        if !context.seen.insert(item.id) {
            return Ok(());
        }
        let members = match item.kind() {
            "MANIFOLD_SOLID_BREP" | "FACETED_BREP" => vec![item.part("MANIFOLD_SOLID_BREP", 1).instance(0)?],
            _ if item.is("BREP_WITH_VOIDS") => {
                [vec![item.part("MANIFOLD_SOLID_BREP", 1).instance(0)?], item.part("BREP_WITH_VOIDS", 2).instances(0)?]
                    .concat()
            }
            "ORIENTED_CLOSED_SHELL" | "ORIENTED_OPEN_SHELL" | "ORIENTED_FACE" => vec![item.values().instance(2)?],
            "SHELL_BASED_SURFACE_MODEL"
            | "FACE_BASED_SURFACE_MODEL"
            | "OPEN_SHELL"
            | "CLOSED_SHELL"
            | "CONNECTED_FACE_SET"
            | "GEOMETRIC_SET" => item.values().instances(1)?,
            kind if self.has_faces && (kind.starts_with("TESSELLATED") || tessellation::is_triangulated(item)) => {
                Vec::new()
            }
            "TESSELLATED_SOLID" | "TESSELLATED_SHELL" => item.values().instances(1)?,
            _ if !self.has_faces && (tessellation::is_triangulated(item) || tessellation::polygon(item).is_some()) => {
                let added = tessellation::add(item, &context.placement, &mut self.mesh, &self.budget);
                added.map_err(|cause| format!("{}: {cause}", item.name()))?;
                self.reached.insert(item.id);
                Vec::new()
            }
            kind if has_area(kind) => {
                let patch = self.face(item, context.resolution).and_then(|patch| context.placement.place(patch));
                let label = item.name();
                let patch =
                    patch.map_err(|cause| format!("face {} ({label}): {cause}", self.patches.patches.len() + 1))?;
                self.patches.push(patch, label);
                Vec::new()
            }
            _ => Vec::new(),
        };
        members.into_iter().try_for_each(|member| self.item(member, context, deeper(depth)?))
    }

    fn face(&mut self, item: Instance, resolution: f64) -> Parsed<Patch> {
        let surface = if is_face(item) { item.part("FACE_SURFACE", 2).instance(0)? } else { item };
        let patch = geometry::surface(surface, &self.budget)?;
        self.reached.extend([item.id, surface.id]);
        self.reached.extend(surface.values().instance(1).map(|basis| basis.id));
        if is_face(item) {
            let mut points = Vec::new();
            for bound in item.part("FACE", 1).instances(0)? {
                points.extend(geometry::loop_points(bound.values().instance(1)?, &self.budget)?);
            }
            check_untrimmed(&patch, &points, resolution)?;
        }
        Ok(patch)
    }
}

/// Whether leaving out an item of this type would lose part of the surface. Points, curves and datum planes do not.
fn has_area(kind: &str) -> bool {
    let has = |word: &str| kind.split('_').any(|part| part == word);
    let is_curve = kind.ends_with("CURVE") || kind.starts_with("POINT") || has("WIREFRAME");
    !is_curve && ["SURFACE", "FACE", "SUBFACE", "SOLID", "SHELL", "BREP"].into_iter().any(has)
}
