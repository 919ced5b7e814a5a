//! How a file or a mesh is turned into patches.

use crate::choice::named_choice;
use crate::monitor::Hooks;
use crate::{Error, Result};

/// One patch split this often is already past the limit on the number of patches.
const MAX_SPLIT: u32 = 12;

/// How the faces of a mesh become patches.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Triangles {
    /// Each triangle and each convex quad is one patch, and any other face is divided into triangles. Unless a level or
    /// a degree is given, the elements are the faces themselves, with one coefficient for each vertex.
    Whole,
    /// Each face has a patch at each of its corners, unless all faces are convex quads.
    Split,
}

named_choice!(Triangles, "treatment of triangles", { Whole => "whole", Split => "split" });

/// The unit of length and the patches of a [`Surface`](crate::Surface).
///
/// ```
/// use isofield::{Surface, SurfaceOptions};
///
/// let earth = Surface::open_with("sphere", &SurfaceOptions::default().scale(6371.0).split(2))?;
/// assert_eq!(earth.patch_count(), 6 * 16);
/// # Ok::<(), isofield::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
#[must_use]
pub struct SurfaceOptions {
    /// Multiplies the coordinates. All other lengths and points are in the new unit. The default is 1.
    pub scale: f64,
    /// The side of the patches that are made from trimmed CAD; the longer patches of any other surface are divided to
    /// it. By default a sampler chooses it from the range, for CAD, and for a mesh unless it is given a level.
    pub patch_size: Option<f64>,
    /// Each patch is then cut into `2^split × 2^split` patches. The default is 0.
    pub split: u32,
    /// By default a sampler keeps them whole if the mesh resolves the range, and if it is given no level, degree or
    /// level of noise, and the surface no `patch_size` or `split`. For all other uses they are split.
    pub triangles: Option<Triangles>,
    pub(crate) hooks: Hooks,
}

impl Default for SurfaceOptions {
    fn default() -> Self {
        Self { scale: 1.0, patch_size: None, split: 0, triangles: None, hooks: Hooks::default() }
    }
}

impl SurfaceOptions {
    /// Sets [`scale`](field@Self::scale).
    pub fn scale(self, scale: f64) -> Self {
        Self { scale, ..self }
    }

    /// Sets [`patch_size`](field@Self::patch_size).
    pub fn patch_size(self, patch_size: f64) -> Self {
        Self { patch_size: Some(patch_size), ..self }
    }

    /// Sets [`split`](field@Self::split).
    pub fn split(self, split: u32) -> Self {
        Self { split, ..self }
    }

    /// Sets [`triangles`](field@Self::triangles).
    pub fn triangles(self, triangles: Triangles) -> Self {
        Self { triangles: Some(triangles), ..self }
    }

    /// Ends the making of the surface with [`Error::Stopped`] soon after `should_stop` returns true. It is called
    /// often, on the caller's thread. The surface does not keep it.
    pub fn interrupt(self, should_stop: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        Self { hooks: self.hooks.interrupt(should_stop), ..self }
    }

    /// Tells `report` the phase of the making, such as "joining the patches", and the share of that phase which is
    /// done, from 0 to 1. It is called on the caller's thread. The surface does not keep it.
    pub fn progress(self, report: impl Fn(&str, f64) + Send + Sync + 'static) -> Self {
        Self { hooks: self.hooks.progress(report), ..self }
    }

    pub(crate) fn check(&self) -> Result<()> {
        for (name, value) in [("the scale", Some(self.scale)), ("the patch size", self.patch_size)] {
            if let Some(value) = value.filter(|value| !(value.is_normal() && *value > 0.0)) {
                return Err(Error::Input(format!("{name} must be positive and finite, but is {value}")));
            }
        }
        if self.split > MAX_SPLIT {
            return Err(Error::Input(format!("split must be from 0 to {MAX_SPLIT}, but is {}", self.split)));
        }
        Ok(())
    }
}

/// The greatest number of two significant digits that is not above `size`: a size that people can type again.
pub(crate) fn round_size(size: f64) -> f64 {
    let text = format!("{size:.12e}");
    let exponent = text.split_once('e').map_or("0", |parts| parts.1);
    format!("{}e{exponent}", text.get(..3).unwrap_or_default()).parse().unwrap_or(size)
}
