//! Formulas whose values come from the user's data: arrays, or `@FILE:NAME`.

use std::path::Path;
use std::sync::Arc;

use super::program::{Program, Step};
use super::{Formula, Table, split_triple};
use crate::surface::{Mesh, Surface, read_mesh};
use crate::{Error, Result};

/// The variable of a program that holds the table's value. A transform has u there.
const TABLE_VARIABLE: usize = 3;
/// The text of a table that came from no file.
const UNNAMED: &str = "@table";
const NO_FACES: &[[usize; 3]] = &[];

/// One component of a table's values.
#[derive(Clone, PartialEq)]
pub(crate) struct Column {
    pub table: Arc<Table>,
    pub component: usize,
}

impl Formula {
    /// The continuous function that has these values at scattered points. Between them it is a weighted least-squares
    /// plane through the nearest ones, kept between their values.
    ///
    /// # Errors
    /// If there is not one finite value for each finite point.
    pub fn from_points(points: &[[f64; 3]], values: &[f64]) -> Result<Self> {
        Self::from_mesh(points, NO_FACES, values)
    }

    /// The function that is linear between the values at the vertices of a mesh, whose faces count them from 0. Off the
    /// mesh it has the value of the nearest point. Faces with more than three corners are cut into triangles.
    ///
    /// ```
    /// let corners = [[0.0, 0.0, 0.0], [1.0, 0.0, 0.0], [1.0, 1.0, 0.0], [0.0, 1.0, 0.0]];
    /// let range = isofield::Formula::from_mesh(&corners, &[[0, 1, 2, 3]], &[0.25, 0.75, 0.75, 0.25])?;
    /// assert_eq!(range.at([0.5, 0.25, 0.0]), 0.5);
    /// # Ok::<(), isofield::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`Self::from_points`], and if a face names a vertex that is missing.
    pub fn from_mesh(vertices: &[[f64; 3]], faces: &[impl AsRef<[usize]>], values: &[f64]) -> Result<Self> {
        let [formula] = Self::of_table(UNNAMED, Table::new(vertices, faces, values, 1).map_err(Error::Input)?);
        Ok(formula)
    }

    /// As [`Self::from_points`] for the direction of an anisotropy. Neither the lengths nor the signs of the
    /// `directions` matter.
    ///
    /// # Errors
    /// As [`Self::from_points`].
    pub fn direction_from_points(points: &[[f64; 3]], directions: &[[f64; 3]]) -> Result<[Self; 3]> {
        Self::direction_from_mesh(points, NO_FACES, directions)
    }

    /// The same between the vertices of a mesh.
    ///
    /// # Errors
    /// As [`Self::from_mesh`].
    pub fn direction_from_mesh(
        vertices: &[[f64; 3]],
        faces: &[impl AsRef<[usize]>],
        directions: &[[f64; 3]],
    ) -> Result<[Self; 3]> {
        let table = Table::new(vertices, faces, directions.as_flattened(), 3).map_err(Error::Input)?;
        Ok(Self::of_table(UNNAMED, table))
    }

    /// Reads a parameter as the command line does: a formula, or `@FILE:NAME` for a column of a table of points or an
    /// array of a mesh. `:NAME` may be left out if there is only one. The `surface` gives lat and lon their meaning.
    ///
    /// # Errors
    /// If the text is no formula, or the file is unreadable or lacks a value.
    pub fn open(text: &str, surface: &Surface) -> Result<Self> {
        if !text.starts_with('@') {
            return Self::parse(text);
        }
        let [formula] = Self::read(text, surface, |mesh, name| mesh.array(name).map(<[f64]>::to_vec))?;
        Ok(formula)
    }

    /// Reads a direction as the command line does: three parameters separated by commas, or `@FILE:NAME` for a vector
    /// array, or for the columns `NAME_x`, `NAME_y` and `NAME_z`.
    ///
    /// # Errors
    /// As [`Self::open`].
    pub fn open_direction(text: &str, surface: &Surface) -> Result<[Self; 3]> {
        match split_triple(text) {
            Ok([x, y, z]) => Ok([Self::open(x, surface)?, Self::open(y, surface)?, Self::open(z, surface)?]),
            Err(_) if text.starts_with('@') => Self::read(text, surface, vectors),
            Err(error) => Err(error),
        }
    }

    fn read<const WIDTH: usize>(
        text: &str,
        surface: &Surface,
        values: impl Fn(&Mesh, Option<&str>) -> Result<Vec<f64>, String>,
    ) -> Result<[Self; WIDTH]> {
        let (path, name) = file_and_name(&text[1..]);
        let mut mesh = read_mesh(path, surface)?;
        if path.canonicalize().is_ok_and(|path| Path::new(surface.name()).canonicalize().is_ok_and(|own| own == path)) {
            let scale = surface.options().scale;
            mesh.nodes.iter_mut().flatten().for_each(|x| *x *= scale);
        }
        let refusal = |cause| Error::Input(format!("{}: {cause}", path.display()));
        mesh.require_faces().map_err(refusal)?;
        let elements = mesh.faces();
        // Flat triangles would leave out the middle nodes of curved faces, so those count as scattered points.
        let is_flat = !elements.iter().any(|face| face.is_curved());
        let corners = |corners: &[u32]| Vec::from_iter(corners.iter().map(|&corner| corner as usize));
        let flat = elements.iter().filter(|face| is_flat && face.corners().len() >= 3);
        let faces: Vec<_> = flat.map(|face| corners(face.corners())).collect();
        let table = values(&mesh, name).and_then(|values| Table::new(&mesh.nodes, &faces, &values, WIDTH));
        let mut table = table.map_err(refusal)?;
        table.warnings = mesh.warnings;
        Ok(Self::of_table(text, table).map(|formula| formula.read_from(path)))
    }

    fn of_table<const WIDTH: usize>(text: &str, table: Table) -> [Self; WIDTH] {
        let (table, mut program) = (Arc::new(table), Program::default());
        program.push(Step::Variable(TABLE_VARIABLE));
        let program = Arc::new(program);
        std::array::from_fn(|component| Self {
            text: text.into(),
            program: Arc::clone(&program),
            column: Some(Column { table: Arc::clone(&table), component }),
            file: None,
        })
    }

    /// The formula with this `text` and one `component` of this table, as an ensemble file keeps them.
    pub(crate) fn from_stored(text: &str, table: Table, component: usize) -> Result<Self> {
        let component = component % table.width();
        let unknown = || Error::Input(format!("`{text}` names no table"));
        let (before, name) = text.split_at(text.find('@').ok_or_else(unknown)?);
        let mut formula = Self::of_table::<3>(name, table)[component].clone();
        // Only `over` wraps a table.
        for numerator in before.split_terminator("/(").collect::<Vec<_>>().into_iter().rev() {
            formula = formula.over(numerator.parse().map_err(|_| unknown())?);
        }
        Ok(Self { text: text.into(), ..formula })
    }

    /// The file that the formula was read from: a table, a mesh or an ensemble file.
    pub(crate) fn file(&self) -> Option<&Path> {
        self.file.as_deref()
    }

    pub(crate) fn read_from(self, file: &Path) -> Self {
        Self { file: Some(file.into()), ..self }
    }

    /// For the binding's pickles: the points, the triangles and the values of any table, and the component in use.
    #[doc(hidden)]
    #[expect(clippy::type_complexity, reason = "these are the arguments of `from_table_parts`")]
    pub fn table_parts(&self) -> Option<(&[[f64; 3]], &[[usize; 3]], &[f64], usize)> {
        self.column().map(|Column { table, component }| (&*table.points, &*table.triangles, &*table.values, *component))
    }

    /// The formula with this `text` and these [`Self::table_parts`].
    #[doc(hidden)]
    pub fn from_table_parts(
        text: &str,
        points: &[[f64; 3]],
        triangles: &[[usize; 3]],
        values: &[f64],
        component: usize,
    ) -> Result<Self> {
        let table = Table::new(points, triangles, values, if values.len() == 3 * points.len() { 3 } else { 1 });
        Self::from_stored(text, table.map_err(Error::Input)?, component)
    }

    pub(crate) fn column(&self) -> Option<&Column> {
        self.column.as_ref()
    }
}

/// Parts `FILE:NAME` at the first colon that leaves a file which exists.
pub(crate) fn file_and_name(text: &str) -> (&Path, Option<&str>) {
    let mut parts = text.match_indices(':').map(|(at, _)| (Path::new(&text[..at]), Some(&text[at + 1..])));
    let whole = (Path::new(text), None);
    let existing = [whole].into_iter().chain(parts.clone()).find(|(path, _)| path.exists());
    existing.or(parts.next_back()).unwrap_or(whole)
}

/// The three components of the vector of this name, or of the only one, point after point.
fn vectors(mesh: &Mesh, name: Option<&str>) -> Result<Vec<f64>, String> {
    const ENDINGS: [[&str; 3]; 4] = [[":0", ":1", ":2"], ["_0", "_1", "_2"], ["_x", "_y", "_z"], ["x", "y", "z"]];
    let components = |name: &str| {
        let find = |endings: [&str; 3]| endings.map(|ending| mesh.array(Some(&format!("{name}{ending}"))).ok());
        ENDINGS.into_iter().find_map(|endings| find(endings).into_iter().collect::<Option<Vec<&[f64]>>>())
    };
    let found: Vec<Vec<&[f64]>> = match name {
        Some(name) => Vec::from_iter(components(name)),
        None => {
            let stem = |name: &str| ENDINGS.iter().find_map(|endings| components(name.strip_suffix(endings[0])?));
            mesh.arrays.iter().filter_map(|(name, _)| stem(&name.to_lowercase())).collect()
        }
    };
    let [found] = &found[..] else {
        let names: Vec<_> = mesh.arrays.iter().take(12).map(|array| array.0.escape_debug().to_string()).collect();
        return Err(format!(
            "a direction needs one vector array, or the columns NAME_x, NAME_y and NAME_z: give it as @FILE:NAME. \
             The file has: {}",
            if names.is_empty() { "none".into() } else { names.join(", ") }
        ));
    };
    Ok((0..mesh.nodes.len()).flat_map(|node| found.iter().map(move |component| component[node])).collect())
}
