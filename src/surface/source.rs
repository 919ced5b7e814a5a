//! From a name, a file or arrays to a [`Surface`].

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use super::assembly::{Assembly, Patches};
use super::gmsh::Trimmed;
use super::history::{Approximation, History, Origins};
use super::mesh::{Faces, Mesh};
use super::message::Parsed;
use super::multipatch::Surface;
use super::options::{SurfaceOptions, Triangles};
use super::patch::Patch;
use super::read::{self, Contents, geopdes};
use super::shapes;
use super::sizing::{Origin, Sizing};
use super::vector::scale;
use super::watch;
use crate::flags::spell;
use crate::monitor::Monitor;
use crate::{Error, Result};

/// The names of surfaces that came from memory and from no file.
pub(crate) const UNNAMED: [&str; 2] = ["the patches", "the mesh"];

/// That of a program's main thread, which the readers are tested with.
const STACK_BYTES: usize = 8 << 20;
const POLL: Duration = Duration::from_millis(10);

/// A surface that is read and scaled, but not yet divided, or a CAD part that Gmsh has yet to cover.
pub(crate) struct Source {
    name: String,
    options: SurfaceOptions,
    shape: Shape,
}

enum Shape {
    Patches(Sizing),
    Mesh(Sizing),
    Trimmed(Trimmed),
}

impl Source {
    pub fn open(path: &Path, options: &SurfaceOptions) -> Result<Self> {
        let name = path.to_string_lossy();
        if let Some(patches) = shapes::built_in(&name) {
            return Self::new(&name, || normalised(patches.into()).map(Contents::Patches), options);
        }
        if matches!(path.try_exists(), Ok(false)) {
            return Err(Error::Input(format!(
                "{name}: no such file, and no built-in shape ({})",
                shapes::NAMES.join(", ")
            )));
        }
        Self::new(&name, || read::read_bytes(path).and_then(|bytes| read::parse_surface(path, &bytes)), options)
    }

    /// The text that [`Surface::to_geopdes`] wrote.
    pub fn stored(name: &str, text: &str, options: &SurfaceOptions) -> Result<Self> {
        Self::new(name, || geopdes::read_file(text).map(Contents::Patches), options)
    }

    /// Reading and joining the patches answer to the thread's monitor, or else to the hooks of the `options`.
    pub(super) fn new(name: &str, read: impl FnOnce() -> Parsed<Contents>, options: &SurfaceOptions) -> Result<Self> {
        options.check()?;
        let monitor = watch::monitor().unwrap_or_else(|| Monitor::new(&options.hooks));
        let shape = watch::under(&monitor, || {
            let contents = watch::phase("reading the surface").and_then(|()| read());
            contents.and_then(|contents| assemble(contents, options)).map_err(|cause| refusal(name, &cause))
        })?;
        Ok(Self { name: name.into(), options: options.clone(), shape })
    }

    /// The part, if it needs Gmsh.
    pub fn trimmed(&self) -> Option<&Trimmed> {
        if let Shape::Trimmed(part) = &self.shape { Some(part) } else { None }
    }

    pub fn build(self, monitor: &Monitor) -> Result<Surface> {
        watch::under(monitor, || self.sized(monitor))
    }

    fn finish(self) -> Result<Surface> {
        let monitor = Monitor::new(&self.options.hooks);
        self.build(&monitor)
    }

    fn sized(self, monitor: &Monitor) -> Result<Surface> {
        let Self { name, mut options, shape } = self;
        if !matches!(shape, Shape::Mesh(_)) {
            options.triangles.take_if(|triangles| *triangles == Triangles::Split);
        } else if options.patch_size.is_some() || options.split > 0 {
            options.triangles.get_or_insert(Triangles::Split);
        }
        let (whole, sizing) = match (shape, options.patch_size) {
            (Shape::Trimmed(part), Some(size)) => (Arc::new(part.cover(&name, Some(size), monitor)?), None),
            (Shape::Trimmed(part), None) => {
                let sizing = Sizing::new(part.cover(&name, None, monitor)?, Origin::Gmsh(part));
                options.patch_size = sizing.part_size();
                (sizing.own().clone(), Some(sizing))
            }
            (Shape::Patches(sizing) | Shape::Mesh(sizing), Some(size)) => (sizing.at(&name, size, monitor)?, None),
            (Shape::Patches(sizing), None) => (sizing.own().clone(), None),
            (Shape::Mesh(sizing), None) => (sizing.own().clone(), Some(sizing)),
        };
        Surface::new(&name, whole, options, sizing.map(Arc::new))
    }
}

fn refusal(name: &str, cause: &str) -> Error {
    Error::Input(format!("{name}: {cause}"))
}

fn normalised(file: Patches) -> Parsed<Patches> {
    let checked =
        |(index, patch): (usize, Patch)| patch.normalised().map_err(|cause| format!("patch {}: {cause}", index + 1));
    Ok(Patches { patches: file.patches.into_iter().enumerate().map(checked).collect::<Parsed<_>>()?, ..file })
}

fn scaled(mut file: Patches, factor: f64) -> Parsed<Patches> {
    if factor == 1.0 {
        return Ok(file);
    }
    file.patches.iter_mut().for_each(|patch| patch.scale(factor));
    for Approximation { patch_size, distance, .. } in file.approximation.iter_mut() {
        (*patch_size, *distance) = (*patch_size * factor, *distance * factor);
    }
    normalised(Patches { unit: None, tolerance: file.tolerance.map(|gap| gap * factor), ..file })
}

fn assemble(contents: Contents, options: &SurfaceOptions) -> Parsed<Shape> {
    let is_mesh = match &contents {
        Contents::Patches(file) => file.patches.iter().all(Patch::is_bilinear),
        other => matches!(other, Contents::Mesh(_)),
    };
    if options.triangles == Some(Triangles::Whole) && !is_mesh {
        return Err(spell("it is no mesh, so it has no triangles to keep whole: leave out --triangles"));
    }
    let factor = options.scale;
    let exact = |file| Assembly::conforming(file).map(|whole| Shape::Patches(Sizing::new(whole, Origin::Patches)));
    match contents {
        Contents::Patches(file) => exact(scaled(file, factor)?),
        Contents::Cad(part, None) => Ok(Shape::Trimmed(Trimmed::new(part, factor))),
        Contents::Cad(_, Some(file)) if file.patches.is_empty() => exact(file),
        // Faces that are patches, but do not conform, are covered anew like any others.
        Contents::Cad(mut part, Some(file)) => exact(scaled(file, factor)?).or_else(|cause| {
            if watch::is_stopped() || watch::is_shortage(&cause) {
                return Err(cause);
            }
            part.cause = cause.split(". ").next().unwrap_or_default().into();
            Ok(Shape::Trimmed(Trimmed::new(part, factor)))
        }),
        Contents::Mesh(mut mesh) => {
            mesh.nodes.iter_mut().for_each(|point| *point = scale(*point, factor));
            let faces = Faces::of(mesh.checked()?)?;
            // While the choice is open, whole faces stand in for split ones if they are the very same surface.
            let is_open = options.patch_size.is_none() && options.split == 0;
            let stand_in = is_open && faces.polygons().is_some_and(|mesh| mesh.has_only(&[3, 4]));
            let triangles = options.triangles.unwrap_or(if stand_in { Triangles::Whole } else { Triangles::Split });
            Sizing::of_mesh(Arc::new(faces), triangles).map(Shape::Mesh)
        }
    }
}

impl Surface {
    /// Builds `sphere`, `torus`, `cube`, `drilled-cube` or `square`, or reads a file.
    ///
    /// The extension gives the format: STEP or IGES; GeoPDEs (`.dat`, `.txt`), G+Smo (`.xml`) or point grids (`.bpd`);
    /// or a mesh (STL, OBJ, OFF, PLY, Gmsh, VTK, Abaqus, Nastran, GIFTI, FreeSurfer), which if solid stands for its
    /// boundary. Trimmed CAD is approximated by running the program `gmsh`, or the one that `ISOFIELD_GMSH` names.
    ///
    /// Which sides meet is found from the geometry. Show [`Self::warnings`] to the user.
    ///
    /// # Errors
    /// [`Error::Input`] if the file is unreadable or malformed, has degenerate or non-conforming patches, or needs Gmsh
    /// where there is none. [`Error::Failed`] if Gmsh fails.
    pub fn open(name_or_path: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(name_or_path, &SurfaceOptions::default())
    }

    /// [`Self::open`], in another unit or in other patches.
    pub fn open_with(name_or_path: impl AsRef<Path>, options: &SurfaceOptions) -> Result<Self> {
        Source::open(name_or_path.as_ref(), options)?.finish()
    }

    /// [`Self::open_with`], which ends with [`Error::Stopped`] once `should_stop` says so. That may borrow, so the work
    /// and any [`SurfaceOptions::progress`] run on another thread. [`SurfaceOptions::interrupt`] needs none.
    pub fn open_interruptible(
        name_or_path: impl AsRef<Path>,
        options: &SurfaceOptions,
        should_stop: impl Fn() -> bool,
    ) -> Result<Self> {
        let (path, stop, (alive, ended)) =
            (name_or_path.as_ref(), Arc::new(AtomicBool::new(false)), mpsc::channel::<()>());
        let (asked, own) = (Arc::clone(&stop), Monitor::new(&options.hooks));
        let poll = || stop.fetch_or(should_stop() || own.is_stopped(), Ordering::Relaxed);
        let options = options.clone().interrupt(move || asked.load(Ordering::Relaxed));
        poll();
        std::thread::scope(|scope| {
            let work = move || (Self::open_with(path, &options), alive).0;
            let worker = std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work);
            let worker = worker.map_err(|cause| Error::Failed(format!("cannot start a thread: {cause}")))?;
            while ended.recv_timeout(POLL) == Err(mpsc::RecvTimeoutError::Timeout) {
                poll();
            }
            worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    }

    /// Reads GeoPDEs text. With the default options, that of [`Self::to_geopdes`] gives the same patches bit for bit.
    pub fn from_geopdes(text: &str, options: &SurfaceOptions) -> Result<Self> {
        Source::stored(UNNAMED[0], text, options)?.finish()
    }

    /// The surface of a polygon mesh. Each face lists its corners, as indices of `vertices` from 0.
    ///
    /// ```
    /// let vertices = [[0.0, 0.0, 0.0], [1.0, 0.0, 0.0], [1.0, 1.0, 0.0], [0.0, 1.0, 0.0]];
    /// let square = isofield::Surface::from_mesh(&vertices, [[0, 1, 2], [0, 2, 3]])?;
    /// assert!((square.area() - 1.0).abs() < 1e-14);
    /// # Ok::<(), isofield::Error>(())
    /// ```
    pub fn from_mesh(vertices: &[[f64; 3]], faces: impl IntoIterator<Item: AsRef<[usize]>>) -> Result<Self> {
        Self::from_mesh_with(vertices, faces, &SurfaceOptions::default())
    }

    /// [`Self::from_mesh`], in another unit or in other patches.
    pub fn from_mesh_with(
        vertices: &[[f64; 3]],
        faces: impl IntoIterator<Item: AsRef<[usize]>>,
        options: &SurfaceOptions,
    ) -> Result<Self> {
        let read = || {
            watch::require("this mesh", size_of_val(vertices), "coarsen it")?;
            let mut mesh = Mesh { nodes: vertices.to_vec(), ..Mesh::default() };
            faces.into_iter().try_for_each(|face| mesh.push_face(face.as_ref())).map(|()| Contents::Mesh(mesh))
        };
        Source::new(UNNAMED[1], read, options)?.finish()
    }

    /// Checks, cuts and joins patches as if a file held them.
    #[cfg(test)]
    pub(crate) fn from_patches(name: &str, patches: Vec<Patch>) -> Result<Self> {
        Source::new(name, || normalised(patches.into()).map(Contents::Patches), &SurfaceOptions::default())?.finish()
    }

    /// The surface that [`Self::to_geopdes`] wrote: the same patches bit for bit, and the same topology.
    pub(crate) fn from_stored(text: &str) -> Result<Self> {
        let name = "the stored surface";
        let assemble = |Patches { patches, tolerance, approximation, .. }| {
            let history =
                History { origins: Origins::patches(patches.len(), Vec::new()), approximation, ..History::default() };
            let assembly = Assembly::new(patches, tolerance, history)?;
            assembly.check_shapes().map(|()| assembly)
        };
        let assembly = geopdes::read_file(text).and_then(assemble).map_err(|cause| refusal(name, &cause))?;
        Self::new(name, Arc::new(assembly), SurfaceOptions::default(), None)
    }
}
