//! The surface that the layers below compute on.

use std::sync::Arc;

use super::assembly::Assembly;
use super::diameter::diameter;
use super::divide;
use super::history::Approximation;
use super::options::SurfaceOptions;
use super::patch::Patch;
use super::read::geopdes;
use super::sizing::Sizing;
use super::topology::Topology;
use super::watch;
use crate::monitor::{Hooks, Monitor};
use crate::{Error, Result};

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

#[derive(Clone)]
struct Inner {
    name: String,
    assembly: Arc<Assembly>,
    area: f64,
    diameter: f64,
    options: SurfaceOptions,
    /// What patches of another size would be made from, while that size is still to be chosen.
    sizing: Option<Arc<Sizing>>,
}

impl Surface {
    /// Splits patches that already have the scale and the size that `options` state.
    pub(super) fn new(
        name: &str,
        whole: Arc<Assembly>,
        options: SurfaceOptions,
        sizing: Option<Arc<Sizing>>,
    ) -> Result<Self> {
        let refusal = |cause| Error::Input(format!("{name}: {cause}"));
        let assembly = match options.split {
            0 => whole,
            times => Arc::new(divide::split(&whole, times).map_err(refusal)?),
        };
        let (area, diameter) = (assembly.measures.areas.iter().sum(), diameter(&assembly.patches).map_err(refusal)?);
        let options = SurfaceOptions { hooks: Hooks::default(), ..options };
        Ok(Self(Arc::new(Inner { name: name.into(), assembly, area, diameter, options, sizing })))
    }

    /// How the patches were made, with the size that was chosen if none was given.
    pub fn options(&self) -> &SurfaceOptions {
        &self.0.options
    }

    /// The patches as GeoPDEs 2.1 text. It does not depend on the surface's name.
    pub fn to_geopdes(&self) -> String {
        geopdes::write(self.patches(), self.0.assembly.tolerance, self.approximation())
    }

    /// For the binding: the files that the surface's own file names, and that were read with it.
    #[doc(hidden)]
    pub fn included_files(&self) -> &[std::path::PathBuf] {
        &self.0.assembly.history.included
    }

    /// `None` if the patches are the surface exactly.
    pub(crate) fn approximation(&self) -> Option<&Approximation> {
        self.0.assembly.history.approximation.as_ref()
    }

    /// Patches that were stored, with the name and the options by which they had been made.
    pub(crate) fn made_by(&self, name: &str, options: SurfaceOptions) -> Self {
        Self(Arc::new(Inner { name: name.into(), options, ..(*self.0).clone() }))
    }

    /// `None` once the size of the patches is settled.
    pub(crate) fn sizing(&self) -> Option<&Sizing> {
        self.0.sizing.as_deref()
    }

    /// The same patches for any range.
    pub(crate) fn settled(&self) -> Self {
        Self(Arc::new(Inner { sizing: None, ..(*self.0).clone() }))
    }

    /// The surface before `--split`, if the size of its patches is still to be chosen.
    pub(crate) fn unsplit(&self) -> Result<Self> {
        match self.sizing().filter(|_| self.options().split > 0) {
            Some(sizing) => Self::new(self.name(), sizing.whole().clone(), self.options().clone().split(0), None),
            None => Ok(self.clone()),
        }
    }

    /// The surface in patches of the given size, if that is still to be chosen.
    pub(crate) fn resized(&self, size: f64, monitor: &Monitor) -> Result<Self> {
        let Some(sizing) = self.sizing() else { return Ok(self.clone()) };
        let options = self.options().clone().patch_size(size);
        watch::under(monitor, || Self::new(self.name(), sizing.at(self.name(), size, monitor)?, options, None))
    }

    pub(super) fn assembly(&self) -> &Assembly {
        &self.0.assembly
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
        self.topology().euler_characteristic()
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
