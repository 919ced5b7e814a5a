//! Covers a trimmed or analytic CAD part with patches.
//!
//! Gmsh, which has a CAD kernel, lays curved triangles on the part. Each is exactly three Bézier patches, and
//! neighbours conform because they share their nodes. The kernel's own area of the part checks the result.

mod mend;
mod process;
mod script;

use rayon::prelude::*;

use super::assembly::{Assembly, TOLERANCE, require_patches};
use super::history::{Approximation, History, Origins};
use super::index::Index;
use super::measure::Shape;
use super::mesh::{Element, Kind, Mesh};
use super::message::Parsed;
use super::options::Triangles;
use super::patch::Patch;
use super::read::{Part, msh};
use super::vector::{Bounds, Point, distance, scale};
use super::watch;
use crate::flags::spell;
use crate::monitor::Monitor;
use crate::{Error, Result};
use mend::Triangle;
use process::Gmsh;
use script::{Attempt, FACTS, MOST_SQUARES, Refinement, TRIANGLES, WITNESSES, script};

/// Past this error of the area, finer patches are tried; past the second it is warned of; past the third, faces are
/// missing and the part is refused.
const AREA_ERRORS: [f64; 3] = [3e-4, 1e-3, 2e-2];

/// The gaps across which faces are sewn, one attempt after the other, as shares of the part's size.
const SEWING: [f64; 2] = [2e-5, 1e-3];

/// Past this share of the part's size from it, the patches are refined, wherever they are past the second.
const DISTANCES: [f64; 2] = [1e-3, 1e-4];

/// Each refinement is a whole run of Gmsh, which tries each ball at each of its points.
const MAX_REFINEMENTS: usize = 2;
const MAX_BALLS: usize = 200;

/// A part that needs Gmsh, and the scale that it is given.
pub(crate) struct Trimmed {
    part: Part,
    scale: f64,
}

/// What the kernel says of the part, in the surface's unit.
struct Facts {
    area: f64,
    faces: usize,
    patch_size: f64,
}

/// The outcome of one attempt.
struct Cover {
    assembly: Assembly,
    area_error: f64,
    /// Whether faces that should meet do not.
    is_cracked: bool,
    /// The greatest of the errors, each as a multiple of that at which the patches are refined.
    excess: f64,
    /// Where they would be.
    balls: Vec<Refinement>,
}

impl Cover {
    /// Lower is better.
    fn rank(&self) -> (bool, bool, usize, f64) {
        let free_sides = self.assembly.topology.free_sides().count() * usize::from(self.is_cracked);
        (self.area_error > AREA_ERRORS[2], self.is_cracked, free_sides, self.excess)
    }
}

impl Trimmed {
    pub(super) fn new(part: Part, scale: f64) -> Self {
        Self { part, scale }
    }

    /// Why the part is not read exactly.
    pub fn cause(&self) -> &str {
        &self.part.cause
    }

    /// The FNV-1a hash of the part, which no line end, letter case or name changes.
    pub fn digest(&self) -> u64 {
        self.part
            .text
            .bytes()
            .fold(0xcbf2_9ce4_8422_2325, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3))
    }

    /// The kernel converts all lengths to millimetres.
    fn per_millimetre(&self) -> f64 {
        self.scale * self.part.unit.as_ref().map_or(1.0, |unit| 1e-3 / unit.1)
    }

    /// Patches of the given size, or of one that suits the part.
    pub(super) fn cover(&self, name: &str, size: Option<f64>, monitor: &Monitor) -> Result<Assembly> {
        self.best_cover(size, monitor).map_err(|error| match error {
            Error::Input(fault) => Error::Input(format!("{name}: {fault} ({})", self.cause())),
            Error::Failed(fault) => Error::Failed(format!("{name}: {fault}")),
            stopped => stopped,
        })
    }

    /// Each attempt changes what the last one shows to be wrong.
    fn best_cover(&self, size: Option<f64>, monitor: &Monitor) -> Result<Assembly> {
        let (gmsh, file) = (Gmsh::new()?, if self.part.is_iges { "part.iges" } else { "part.step" });
        gmsh.write(file, &self.part.text)?;
        // The faces of an IGES file share no edges.
        let sewing = self.part.is_iges.then_some(SEWING[0]);
        let mut attempt = Attempt { sewing, ..Attempt::default() };
        let (mut best, mut fault) = (None::<Cover>, None);
        loop {
            let complaint = gmsh.run(&script(file, size, self.per_millimetre(), &attempt), monitor)?;
            let facts = self.facts(&gmsh)?;
            let outcome = facts.as_ref().ok_or("it read no faces".into()).and_then(|facts| self.collect(&gmsh, facts));
            monitor.check()?;
            if let Some(shortage) = outcome.as_ref().err().filter(|fault| watch::is_shortage(fault)) {
                return Err(Error::Input(shortage.clone()));
            }
            let before = attempt.clone();
            let wider = SEWING.into_iter().find(|&gap| Some(gap) > attempt.sewing);
            match &outcome {
                Err(_) => attempt.is_cautious |= facts.is_some(),
                Ok(cover) if complaint.is_some() && cover.excess > 1.0 && !attempt.is_cautious => {
                    attempt.is_cautious = true
                }
                Ok(cover) if cover.is_cracked && wider.is_some() => attempt.sewing = wider,
                Ok(cover)
                    if cover.excess > 1.0 && !cover.balls.is_empty() && attempt.refinements.len() < MAX_REFINEMENTS =>
                {
                    attempt.refinements.push(cover.balls.clone());
                }
                Ok(cover) => attempt.is_cautious |= cover.area_error > AREA_ERRORS[1],
            }
            fault = fault.or(complaint).or(outcome.as_ref().err().cloned());
            best = [best, outcome.ok()].into_iter().flatten().reduce(|a, b| if b.rank() < a.rank() { b } else { a });
            if attempt == before {
                break;
            }
        }
        let fault = match best {
            Some(cover) if cover.area_error <= AREA_ERRORS[2] => {
                return self.with_warnings(cover, fault).map_err(Error::Failed);
            }
            Some(cover) => {
                format!("the area is off by {:.1}%", 100.0 * cover.area_error)
                    + &fault.map(|fault| format!("; {fault}")).unwrap_or_default()
            }
            None => fault.unwrap_or_default(),
        };
        Err(Error::Failed(format!(
            "Gmsh failed to cover the part: {fault}. Try another {} or a newer Gmsh, heal the part in your CAD \
             program, or export a mesh (STL) instead",
            spell("--patch-size")
        )))
    }

    /// `None` if Gmsh found no faces.
    fn facts(&self, gmsh: &Gmsh) -> Result<Option<Facts>> {
        let text = String::from_utf8(gmsh.take(FACTS).unwrap_or_default()).unwrap_or_default();
        let parse = || {
            let [area, faces, digits, exponent] = text.split_whitespace().collect::<Vec<_>>()[..] else { return None };
            let area = area.parse::<f64>().ok().filter(|&area| area > 0.0)? * self.per_millimetre().powi(2);
            let patch_size = format!("{}e{exponent}", digits.parse::<f64>().ok()?).parse().ok()?;
            Some(Facts { area, faces: faces.parse().ok()?, patch_size })
        };
        match parse() {
            Some(Facts { area, patch_size, .. }) if area >= MOST_SQUARES * (2.0 * patch_size).powi(2) => {
                Err(Error::Input(format!(
                    "a patch size of {patch_size:e} would give over a million patches; raise it to {:.1e}, and the level instead",
                    0.55 * (area / MOST_SQUARES).sqrt()
                )))
            }
            facts => Ok(facts),
        }
    }

    fn mesh(&self, gmsh: &Gmsh, file: &str) -> Parsed<(Mesh, Vec<u32>)> {
        let bytes = gmsh.take(file).ok_or("it wrote no mesh")?;
        watch::require("reading Gmsh's mesh", 5 * bytes.len(), "take larger patches")?;
        let (mut mesh, faces) = msh::read_with_entities(&bytes).map_err(|cause| format!("in its mesh, {cause}"))?;
        mesh.nodes.iter_mut().for_each(|point| *point = scale(*point, self.per_millimetre()));
        Ok((mesh.checked()?, faces))
    }

    /// Turns the files of a run into patches, and measures them.
    fn collect(&self, gmsh: &Gmsh, facts: &Facts) -> Parsed<Cover> {
        let ((mesh, faces), (witnesses, _)) = (self.mesh(gmsh, TRIANGLES)?, self.mesh(gmsh, WITNESSES)?);
        let triangle = |(element, face): (Element, u32)| Some(Triangle { nodes: element.nodes.try_into().ok()?, face });
        let triangles: Option<Vec<_>> = mesh.elements().zip(faces).map(triangle).collect();
        let (mut triangles, mut points) = (triangles.ok_or("it left triangles flat")?, mesh.nodes);
        let used = triangles.iter().flat_map(|triangle| triangle.nodes).map(|node| points[node as usize]);
        let size = Bounds::of(used).diagonal();
        mend::collapse(&points, &mut triangles, TOLERANCE * size);
        mend::unfold(&mut points, &triangles);

        let patches = |triangle: &Triangle| {
            Element { kind: Kind::LagrangeTriangle, nodes: &triangle.nodes }.patches(&points, Triangles::Split)
        };
        let origins = Origins::faces(
            facts.faces,
            triangles.iter().flat_map(|triangle| [triangle.face.saturating_sub(1); 3]).collect(),
        );
        let unit = self.part.unit.clone().filter(|_| self.scale == 1.0).map(|unit| unit.0);
        let history = History { origins, unit, warnings: self.part.warnings.clone(), ..History::default() };
        let each: usize = triangles
            .iter()
            .take(1)
            .flat_map(patches)
            .map(|patch| Patch::bytes(patch.degree, patch.counts()) + size_of::<Patch>())
            .sum();
        require_patches(3 * triangles.len(), each * triangles.len())?;
        // Shared nodes give the same side to within the rounding of the interpolation.
        let mut assembly =
            Assembly::new(triangles.par_iter().flat_map_iter(patches).collect(), Some(1e-9 * size), history)?;
        assembly.check_shapes()?;

        let area_error = assembly.measures.areas.iter().sum::<f64>() / facts.area - 1.0;
        let (faces, patch_size, digest) = (facts.faces, facts.patch_size, self.digest());
        let strays = strays(&assembly, &witnesses)?;
        let distance = strays.first().map_or(0.0, |stray| stray.0);
        let folded: Vec<_> =
            (0..assembly.patches.len()).filter(|&patch| assembly.measures.shapes[patch] == Shape::Folded).collect();
        let excess =
            (area_error.abs() / AREA_ERRORS[0]).max(distance / size / DISTANCES[0]).max(2.0 * folded.len() as f64);
        let far = strays.iter().take_while(|stray| stray.0 > DISTANCES[1] * size).map(|stray| stray.1);
        let balls = balls_around(&assembly, folded.into_iter().chain(far));
        assembly.history.approximation = Some(Approximation { faces, patch_size, distance, area_error, digest });
        let is_open = assembly.topology.free_sides().next().is_some();
        let is_cracked = is_open && (self.part.is_solid || assembly.has_cracks()?);
        Ok(Cover { assembly, area_error: area_error.abs(), is_cracked, excess, balls })
    }

    fn with_warnings(&self, cover: Cover, complaint: Option<String>) -> Parsed<Assembly> {
        let Cover { mut assembly, area_error, is_cracked, .. } = cover;
        let cause = complaint.map(|complaint| format!(" (Gmsh: {complaint})")).unwrap_or_default();
        let warnings = &mut assembly.history.warnings;
        if area_error > AREA_ERRORS[1] {
            warnings.push(format!(
                "the patches miss the part's area by {:.2}%{cause}; lower {}",
                100.0 * area_error,
                spell("--patch-size")
            ));
        }
        if is_cracked && self.part.is_solid {
            warnings.push(format!(
                "the part is a solid, but its patches are not closed{cause}; heal it in your CAD program"
            ));
        }
        assembly.with_warnings()
    }
}

/// For each node of a mesh's elements, its distance from the patches and the nearest of them. The farthest come first.
fn strays(assembly: &Assembly, witnesses: &Mesh) -> Parsed<Vec<(f64, usize)>> {
    let mut nodes: Vec<_> = witnesses.elements().flat_map(|element| element.nodes).collect();
    nodes.sort_unstable();
    nodes.dedup();
    let index = Index::new(&assembly.patches)?;
    let nearest = |point: Point| index.nearest(&assembly.patches, point, f64::INFINITY, |_| true);
    let found = nodes.par_iter().filter_map(|&&node| nearest(witnesses.nodes[node as usize]));
    let mut strays: Vec<_> = found.map(|found| (found.distance, found.patch)).collect();
    strays.sort_by(|a, b| b.0.total_cmp(&a.0));
    Ok(strays)
}

/// Balls that hold these patches, with triangles of a third of the length of theirs.
fn balls_around(assembly: &Assembly, patches: impl Iterator<Item = usize>) -> Vec<Refinement> {
    let mut balls: Vec<Refinement> = Vec::new();
    for patch in patches {
        let [a, b] = assembly.measures.extents[patch];
        let (centre, length) = (assembly.patches[patch].evaluate(0.5, 0.5).point, a.max(b));
        if balls.len() < MAX_BALLS && balls.iter().all(|ball| distance(ball.centre, centre) > 0.5 * ball.radius) {
            balls.push(Refinement { centre, radius: 1.5 * length, edge: 2.0 * length / 3.0 });
        }
    }
    balls
}
