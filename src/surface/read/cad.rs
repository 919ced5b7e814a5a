//! What IGES and STEP share: the test for trimming, and the limits on assemblies.

use super::text::Parsed;
use crate::surface::assembly::Patches;
use crate::surface::index::Index;
use crate::surface::mesh::Mesh;
use crate::surface::patch::Patch;
use crate::surface::vector::{Bounds, Point};
use crate::surface::watch;

/// Assemblies and chains of references nest this deep at most, which also ends any cycle.
pub(super) const MAX_DEPTH: usize = 32;

/// Instances can multiply a small file. This bounds the entities and points that are visited, beyond the file's size.
const MAX_WORK: usize = 10_000_000;
/// The free memory is checked for so many entities and points at once, each of which may take so many bytes.
const WORK_AT_ONCE: usize = 1 << 17;
const WORK_BYTES: usize = 128;

/// How the cause ends where a file is sound, but its faces are not patches as they stand.
const NO_PATCH: &str = ", so it is no patch as it stands";

pub(super) fn unsupported(what: &str) -> String {
    format!("it is {what}{NO_PATCH}")
}

/// What a STEP or IGES file holds.
pub(in crate::surface) enum Cad {
    Tessellated(Mesh),
    /// A part, and its patches if all its faces are untrimmed B-splines.
    Faces(Part, Option<Patches>),
}

/// A part as a CAD kernel is given it.
pub(in crate::surface) struct Part {
    /// The file in capitals, in ASCII and with plain line ends, which is all that kernels read.
    pub text: String,
    pub is_iges: bool,
    /// The unit of length by name and in metres, if it is stated.
    pub unit: Option<(String, f64)>,
    /// Whether the file says that the surface is closed.
    pub is_solid: bool,
    /// Why a kernel is needed, if it is.
    pub cause: String,
    pub warnings: Vec<String>,
}

impl Part {
    /// Takes the outcome of reading the faces as patches. A face that is no patch is no error.
    pub(super) fn with(mut self, patches: Parsed<Patches>) -> Parsed<Cad> {
        match patches {
            Ok(patches) => {
                let (unit, warnings) =
                    (self.unit.clone().map(|unit| unit.0), [self.warnings.clone(), patches.warnings].concat());
                Ok(Cad::Faces(self, Some(Patches { unit, warnings, ..patches })))
            }
            Err(cause) => {
                self.cause = cause.strip_suffix(NO_PATCH).ok_or(&cause)?.into();
                Ok(Cad::Faces(self, None))
            }
        }
    }
}

pub(super) fn plain(text: &str) -> impl Iterator<Item = char> {
    text.chars().map(|c| if c.is_ascii() { c.to_ascii_uppercase() } else { '_' })
}

pub(super) fn deeper(depth: usize) -> Parsed<usize> {
    if depth < MAX_DEPTH {
        Ok(depth + 1)
    } else {
        Err(format!("references form a cycle, or nest deeper than {MAX_DEPTH}"))
    }
}

/// The work that reading one file may still take.
pub(super) struct Budget {
    most: usize,
    spent: std::cell::Cell<usize>,
}

impl Budget {
    pub fn for_text(text: &str) -> Self {
        Self { most: MAX_WORK + text.len(), spent: 0.into() }
    }

    pub fn spend(&self, work: usize) -> Parsed<()> {
        let before = self.spent.get();
        let spent = before.saturating_add(work);
        if spent > self.most {
            return Err(format!("its instances expand to over {MAX_WORK} entities and points; export fewer parts"));
        }
        self.spent.set(spent);
        if before / WORK_AT_ONCE < spent / WORK_AT_ONCE {
            watch::require("expanding its instances", (work + WORK_AT_ONCE) * WORK_BYTES, "export fewer parts")?;
        }
        watch::tick()
    }
}

impl Patches {
    pub(super) fn push(&mut self, patch: Patch, label: String) {
        self.patches.push(patch);
        self.labels.push(label);
    }
}

/// The part of a patch between the given parameters, which may overshoot its knots a little, and that part's ranges.
pub(super) fn sub_range(mut patch: Patch, mut ranges: [[f64; 2]; 2]) -> Parsed<(Patch, [[f64; 2]; 2])> {
    patch.check()?;
    for (direction, range) in ranges.iter_mut().enumerate() {
        let ([first, last], [from, to]) = (patch.domain(direction), *range);
        let slack = 1e-3 * (last - first);
        // A range is often printed with fewer digits than the knots.
        let snap = |at: f64| {
            patch.knots[direction].iter().copied().find(|knot| (knot - at).abs() < 1e-3 * slack).unwrap_or(at)
        };
        *range = [snap(from).max(first), snap(to).min(last)];
        if from < first - slack || to > last + slack || range[0] >= range[1] {
            return Err(format!(
                "its parameter range, {from} to {to}, is empty or leaves its knots, {first} to {last}"
            ));
        }
        patch = patch.restrict(direction, *range);
    }
    Ok((patch.normalised()?, ranges))
}

/// Parameters from `from` to `to`, at which a line or a conic is compared with the sides of a patch.
pub(super) fn steps(from: f64, to: f64) -> impl Iterator<Item = f64> {
    (0..=16).map(move |step| from + (to - from) * f64::from(step) / 16.0)
}

/// Refuses a face unless all points of its bounds lie on its patch's sides. Closed loops that do so enclose the whole.
///
/// `resolution` is the distance that the file declares to be none.
pub(super) fn check_untrimmed(patch: &Patch, bounds: &[Point], resolution: f64) -> Parsed<()> {
    let size = Bounds::of(patch.control_points()).diagonal();
    let allowed = resolution.min(1e-3 * size).max(1e-4 * size);
    let sides = [0, 1, 2, 3].map(|side| patch.side_curve(side));
    let index = Index::new(&sides)?;
    match bounds.iter().find(|&&point| index.nearest(&sides, point, allowed, |_| true).is_none()) {
        None => Ok(()),
        Some([x, y, z]) => Err(unsupported(&format!(
            "trimmed: its bounds leave the sides of its surface, as at ({x:.6}, {y:.6}, {z:.6})"
        ))),
    }
}
