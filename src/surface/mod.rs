//! Multipatch NURBS surfaces: patches, their topology, the built-in shapes and one reader for each file format.

mod classes;
mod grid;
mod measure;
mod patch;
mod shapes;
mod topology;
pub(crate) mod vector;

use std::path::Path;
use std::sync::Arc;

use crate::{Error, Result};
use measure::Measures;
pub(crate) use patch::{Jet, Patch, SIDE_CORNERS};
pub(crate) use topology::{Edge, Side, Topology};

/// A surface of NURBS patches that are joined along their sides. Cloning is cheap.
#[derive(Clone)]
pub struct Surface(Arc<Inner>);

struct Inner {
    name: String,
    patches: Vec<Patch>,
    topology: Topology,
    measures: Measures,
    area: f64,
    diameter: f64,
    warnings: Vec<String>,
}

impl Surface {
    /// Builds `sphere`, `torus`, `cube`, `drilled-cube` or `square`.
    pub fn open(name_or_path: impl AsRef<Path>) -> Result<Self> {
        let name = name_or_path.as_ref().to_string_lossy();
        let patches = shapes::built_in(&name).ok_or_else(|| Error::Input(format!("{name} is no built-in shape")))?;
        Self::from_patches(&name, patches)
    }

    pub(crate) fn from_patches(name: &str, patches: Vec<Patch>) -> Result<Self> {
        let (measures, diameter) = (Measures::of(&patches), measure::diameter(&patches));
        let topology = Topology::find(&patches, 1e-5 * diameter);
        let area = measures.areas.iter().sum();
        Ok(Self(Arc::new(Inner {
            name: name.into(),
            patches,
            topology,
            measures,
            area,
            diameter,
            warnings: Vec::new(),
        })))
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
        self.0.topology.edges.iter().all(|edge| edge.sides > 1)
    }

    /// Vertices less edges plus patches: 2 for a sphere, 0 for a torus, 1 for a disc.
    pub fn euler_characteristic(&self) -> i64 {
        (self.0.topology.vertex_count + self.patch_count()) as i64 - self.0.topology.edges.len() as i64
    }

    /// The number of patches, after any cuts and after the faces of a mesh were split into quads.
    pub fn patch_count(&self) -> usize {
        self.0.patches.len()
    }

    /// What was mended or left apart on reading, which a user should be told.
    pub fn warnings(&self) -> &[String] {
        &self.0.warnings
    }

    /// The built-in name, or the path as it was given.
    pub(crate) fn name(&self) -> &str {
        &self.0.name
    }

    pub(crate) fn patches(&self) -> &[Patch] {
        &self.0.patches
    }

    pub(crate) fn topology(&self) -> &Topology {
        &self.0.topology
    }

    pub(crate) fn patch_areas(&self) -> &[f64] {
        &self.0.measures.areas
    }

    /// For each patch, the greatest length of a line along `u` and along `v`.
    pub(crate) fn patch_extents(&self) -> &[[f64; 2]] {
        &self.0.measures.extents
    }
}

impl std::fmt::Debug for Surface {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Surface").field("name", &self.name()).field("patches", &self.patch_count()).finish()
    }
}
