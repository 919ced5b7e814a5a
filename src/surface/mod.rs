//! Multipatch NURBS surfaces: patches, their topology, the built-in shapes and one reader for each file format.

mod assembly;
mod classes;
mod contact;
mod cut;
mod grid;
mod locate;
mod measure;
mod mesh;
mod patch;
mod read;
mod report;
mod shapes;
#[cfg(test)]
mod tests;
mod topology;
pub(crate) mod vector;

use std::path::Path;
use std::sync::Arc;

use crate::{Error, Result};
use assembly::Assembly;
pub(crate) use locate::{Location, Locator, far_points_warning};
pub(crate) use patch::{Patch, SIDE_CORNERS};
pub(crate) use read::points::read_points;
use read::{Contents, Parsed, geopdes};
pub(crate) use report::Report;
use report::{History, Origins};
pub(crate) use topology::{Side, Topology};

/// No coordinate is larger, and no surface smaller than its inverse, so that products of lengths stay in range.
const MAX_COORDINATE: f64 = 1e30;

/// A surface of NURBS patches that are joined along their sides. Cloning is cheap.
///
/// ```
/// let torus = isofield::Surface::open("torus")?;
/// assert!(torus.is_closed());
/// assert_eq!(torus.euler_characteristic(), 0);
/// # Ok::<(), isofield::Error>(())
/// ```
#[derive(Clone)]
pub struct Surface(Arc<Inner>);

struct Inner {
    name: String,
    assembly: Assembly,
    area: f64,
    diameter: f64,
}

impl Surface {
    /// Builds `sphere`, `torus`, `cube`, `drilled-cube` or `square`, or reads a file.
    ///
    /// The extension gives the format: GeoPDEs (`.dat`, `.txt`), G+Smo (`.xml`), point grids (`.bpd`), IGES, STEP, or a
    /// polygon mesh (OBJ, OFF, PLY, STL). Which sides meet is found from the geometry. Show [`Self::warnings`] to the user.
    ///
    /// # Errors
    /// [`Error::Input`] if the file is unreadable or malformed, or has trimmed, degenerate or non-conforming patches.
    pub fn open(name_or_path: impl AsRef<Path>) -> Result<Self> {
        let path = name_or_path.as_ref();
        let name = path.to_string_lossy();
        if let Some(patches) = shapes::built_in(&name) {
            return Self::from_patches(&name, patches);
        }
        if matches!(path.try_exists(), Ok(false)) {
            return Err(Error::Input(format!(
                "{name}: no such file, and no built-in shape ({})",
                shapes::NAMES.join(", ")
            )));
        }
        Self::from_contents(
            &name,
            read::read_bytes(path).and_then(|bytes| read::parse_surface(&read::extension(path), &bytes)),
        )
    }

    /// Checks, cuts and joins patches as if a file held them.
    pub(crate) fn from_patches(name: &str, patches: Vec<Patch>) -> Result<Self> {
        let checked = |(index, patch): (usize, Patch)| {
            patch.normalised().map_err(|cause| format!("patch {}: {cause}", index + 1))
        };
        let patches: Parsed<Vec<_>> = patches.into_iter().enumerate().map(checked).collect();
        Self::from_contents(name, patches.map(|patches| Contents::Patches(patches.into())))
    }

    /// The surface that [`Self::to_geopdes`] wrote: the same patches bit for bit, and the same topology.
    pub(crate) fn from_stored(text: &str) -> Result<Self> {
        let assemble = |patches: Vec<Patch>| {
            let history = History { origins: Origins::patches(patches.len(), Vec::new()), ..History::default() };
            let assembly = Assembly::new(patches, geopdes::stored_tolerance(text), history)?;
            assembly.check_shapes().map(|()| assembly)
        };
        Self::new("the stored surface", geopdes::read(text).and_then(assemble))
    }

    fn from_contents(name: &str, contents: Parsed<Contents>) -> Result<Self> {
        let assemble = |contents| match contents {
            Contents::Patches(patches) => Assembly::conforming(patches),
            Contents::Mesh(mesh) => mesh.assemble(),
        };
        Self::new(name, contents.and_then(assemble))
    }

    fn new(name: &str, assembly: Parsed<Assembly>) -> Result<Self> {
        let assembly = assembly.map_err(|cause| Error::Input(format!("{name}: {cause}")))?;
        let (area, diameter) = (assembly.measures.areas.iter().sum(), measure::diameter(&assembly.patches));
        Ok(Self(Arc::new(Inner { name: name.into(), assembly, area, diameter })))
    }

    /// The patches as GeoPDEs 2.1 text. It does not depend on the surface's name.
    pub(crate) fn to_geopdes(&self) -> String {
        geopdes::write(self.patches(), self.0.assembly.tolerance)
    }

    pub(crate) fn report(&self) -> Report {
        Report::of(self)
    }

    /// The total area.
    pub fn area(&self) -> f64 {
        self.0.area
    }

    /// The greatest distance through space between two points of the surface, to about a percent.
    pub fn diameter(&self) -> f64 {
        self.0.diameter
    }

    /// Whether every side of every patch meets another side or is a point.
    pub fn is_closed(&self) -> bool {
        self.0.assembly.topology.edges.iter().all(|edge| edge.sides > 1)
    }

    /// Vertices less edges plus patches: 2 for a sphere, 0 for a torus, 1 for a disc.
    pub fn euler_characteristic(&self) -> i64 {
        (self.0.assembly.topology.vertex_count + self.patch_count()) as i64
            - self.0.assembly.topology.edges.len() as i64
    }

    /// The number of patches, after any cuts and after the faces of a mesh were split into quads.
    pub fn patch_count(&self) -> usize {
        self.0.assembly.patches.len()
    }

    /// What was mended or left apart on reading, which a user should be told.
    pub fn warnings(&self) -> &[String] {
        &self.0.assembly.history.warnings
    }

    /// The built-in name, or the path as it was given.
    pub(crate) fn name(&self) -> &str {
        &self.0.name
    }

    pub(crate) fn patches(&self) -> &[Patch] {
        &self.0.assembly.patches
    }

    pub(crate) fn topology(&self) -> &Topology {
        &self.0.assembly.topology
    }

    pub(crate) fn patch_areas(&self) -> &[f64] {
        &self.0.assembly.measures.areas
    }

    /// For each patch, the greatest length of a line along `u` and along `v`.
    pub(crate) fn patch_extents(&self) -> &[[f64; 2]] {
        &self.0.assembly.measures.extents
    }
}

impl std::fmt::Debug for Surface {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Surface").field("name", &self.name()).field("patches", &self.patch_count()).finish()
    }
}
