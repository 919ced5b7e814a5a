//! The mass and stiffness matrices in Matrix Market form, for other solvers.

use std::io::Write;
use std::path::Path;

use super::Destination;
use crate::field::{Problem, mass_and_stiffness};
use crate::parallel::Resources;
use crate::space::Numbering;
use crate::{Error, Result};

/// The memory that the assembly takes for each entry of a whole row.
const BYTES_PER_ENTRY: u128 = 40;

/// Writes the lower triangles to `M.mtx` and `S.mtx`, in the order of a row of the ensemble file.
pub(crate) fn write_matrices(problem: &Problem, folder: &Path, resources: &Resources) -> Result<()> {
    let dofs = Numbering::count(&problem.surface, problem.basis);
    let needed = dofs * (2 * problem.basis.degree as u128 + 1).pow(2) * BYTES_PER_ENTRY;
    let subject = format!("the assembly of the matrices of level {}", problem.basis.level);
    resources.memory.require(&subject, if dofs > u32::MAX.into() { u128::MAX } else { needed }, "use a lower level")?;
    std::fs::create_dir_all(folder)
        .map_err(|cause| Error::Input(format!("cannot create {}: {cause}", folder.display())))?;
    let paths = ["M.mtx", "S.mtx"].map(|name| folder.join(name));
    if let Some(path) = paths.iter().find(|path| path.exists()) {
        return Err(Error::Input(format!("{} exists: remove it, or give another folder", path.display())));
    }
    let destinations = [Destination::new(&paths[0], false, &[])?, Destination::new(&paths[1], false, &[])?];
    let matrices = mass_and_stiffness(problem, resources.threads)?;
    for (which, destination) in destinations.into_iter().enumerate() {
        destination.write_bytes(|write| {
            write(
                format!("%%MatrixMarket matrix coordinate real symmetric\n{dofs} {dofs} {}\n", matrices.rows.len())
                    .as_bytes(),
            )?;
            let mut text = Vec::new();
            for (column, range) in matrices.starts.windows(2).enumerate() {
                text.clear();
                for entry in range[0]..range[1] {
                    writeln!(text, "{} {} {:e}", matrices.rows[entry] + 1, column + 1, matrices.values[entry][which])
                        .ok();
                }
                write(&text)?;
            }
            Ok(())
        })?;
    }
    Ok(())
}
