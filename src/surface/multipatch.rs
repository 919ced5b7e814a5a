//! The surface that the layers below compute on.

use std::sync::{Arc, OnceLock};

use super::assembly::Assembly;
use super::bisection::Bisection;
use super::diameter::diameter;
use super::divide;
use super::history::Approximation;
use super::options::{SurfaceOptions, Triangles};
use super::patch::Patch;
use super::polygons::Polygons;
use super::read::geopdes;
use super::sizing::{Origin, Sizing};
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
    /// What patches of another kind or size would be made from, while those are still to be chosen.
    sizing: Option<Arc<Sizing>>,
    bisection: Arc<OnceLock<Arc<Bisection>>>,
}

/// The mesh, if its whole faces stand in for split ones. Those take three times as long to make, and mostly are not
/// needed.
fn stood_in_for<'a>(sizing: Option<&'a Sizing>, options: &SurfaceOptions) -> Option<&'a Polygons> {
    let (faces, own) = sizing?.mesh()?;
    faces.polygons().filter(|_| own == Triangles::Whole && options.triangles.is_none() && !faces.are_quads())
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
        let count = stood_in_for(sizing.as_deref(), &options).map_or(assembly.patches.len(), |mesh| mesh.corners.len());
        let (area, diameter) =
            (assembly.measures.areas.iter().sum(), diameter(&assembly.patches, count).map_err(refusal)?);
        let options = SurfaceOptions { hooks: Hooks::default(), ..options };
        Ok(Self(Arc::new(Inner {
            name: name.into(),
            assembly,
            area,
            diameter,
            options,
            sizing,
            bisection: Arc::default(),
        })))
    }

    /// How the patches were made, with the size that was chosen if none was given.
    pub fn options(&self) -> &SurfaceOptions {
        &self.0.options
    }

    /// The patches as GeoPDEs 2.1 text. It does not depend on the surface's name.
    pub fn to_geopdes(&self) -> String {
        let split = stood_in_for(self.sizing(), self.options()).map(Polygons::split_patches);
        geopdes::write(split.as_deref().unwrap_or(self.patches()), self.0.assembly.tolerance, self.approximation())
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

    /// The same mesh in patches of this kind, if that is still to be chosen. Their size then still is.
    pub(crate) fn with_triangles(&self, triangles: Triangles) -> Result<Self> {
        let Some(sizing) =
            self.0.sizing.as_ref().filter(|sizing| sizing.mesh().is_some() && self.options().triangles.is_none())
        else {
            return Ok(self.clone());
        };
        let (other, options) = (sizing.with(triangles), self.options().clone().triangles(triangles));
        match other.map_err(|cause| Error::Input(format!("{}: {cause}", self.name())))? {
            same if Arc::ptr_eq(&same, sizing) => Ok(Self(Arc::new(Inner { options, ..(*self.0).clone() }))),
            other => Self::new(self.name(), other.own().clone(), options, Some(other)),
        }
    }

    /// Whether it is a mesh of mostly triangles, each in its three patches and no more.
    pub(crate) fn has_split_triangles(&self) -> bool {
        let (origins, options) = (&self.assembly().history.origins, self.options());
        options.triangles == Some(Triangles::Split)
            && (options.patch_size, options.split) == (None, 0)
            && (self.patches().len() as f64 / origins.count as f64).round() == 3.0
    }

    /// The patches that it has where no model chooses any.
    pub(crate) fn settled(&self) -> Result<Self> {
        Ok(Self(Arc::new(Inner { sizing: None, ..(*self.with_triangles(Triangles::Split)?.0).clone() })))
    }

    /// The same surface, whose patches may be [resized](Self::resized) if they are splines just as they were read.
    pub(crate) fn divisible(&self) -> Self {
        let SurfaceOptions { patch_size, split, triangles, .. } = *self.options();
        if self.sizing().is_some()
            || self.approximation().is_some()
            || (patch_size, split, triangles) != (None, 0, None)
        {
            return self.clone();
        }
        let sizing = Sizing::new(Arc::clone(&self.0.assembly), Origin::Patches);
        Self(Arc::new(Inner { sizing: Some(Arc::new(sizing)), ..(*self.0).clone() }))
    }

    /// The surface before `--split`, if the size of its patches is still to be chosen.
    pub(crate) fn unsplit(&self) -> Result<Self> {
        match self.sizing().filter(|_| self.options().split > 0) {
            Some(sizing) => Self::new(self.name(), sizing.own().clone(), self.options().clone().split(0), None),
            None => Ok(self.clone()),
        }
    }

    /// The surface in patches of the given size, if that is still to be chosen.
    pub(crate) fn resized(&self, size: f64, monitor: &Monitor) -> Result<Self> {
        let Some(sizing) = self.sizing() else { return Ok(self.clone()) };
        let options = self.options().clone().patch_size(size);
        watch::under(monitor, || Self::new(self.name(), sizing.at(self.name(), size, monitor)?, options, None))
    }

    /// The one order of the patches for the ranks, the subdomains and the factors. It is made on the first call.
    pub(crate) fn bisection(&self, monitor: &Monitor) -> Result<&Arc<Bisection>> {
        match self.0.bisection.get() {
            Some(bisection) => Ok(bisection),
            None => Bisection::new(self, monitor).map(|new| self.0.bisection.get_or_init(|| Arc::new(new))),
        }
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
        stood_in_for(self.sizing(), self.options()).map_or(self.patches().len(), |mesh| mesh.corners.len())
    }

    /// What was mended or left apart on reading, which a user should be told.
    pub fn warnings(&self) -> &[String] {
        &self.0.assembly.history.warnings
    }

    /// The built-in name, or the path as it was given.
    pub(crate) fn name(&self) -> &str {
        &self.0.name
    }

    /// Until the surface is [`Self::settled`], these may be the whole faces that stand in for its split ones.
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
