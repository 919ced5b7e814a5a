//! VTU: an XML description, followed by the arrays as raw bytes.

use bytemuck::cast_slice;

use super::Grid;
use crate::Result;
use crate::output::{Destination, Mesh, Source};

/// The point data are one array `sample_<index>` for each sample, and the stored moments.
pub(crate) fn write_vtu(source: &Source, mesh: &Mesh, destination: Destination) -> Result<()> {
    let grid = Grid::new(mesh);
    let moments = source.moments(&mesh.nodes)?;
    let samples = source.samples().into_iter().map(|sample| format!("sample_{sample}"));
    let names: Vec<String> = samples.chain(moments.iter().map(|moment| moment.0.into())).collect();
    let geometry: [&[u8]; 4] =
        [cast_slice(&grid.points), cast_slice(&grid.connectivity), cast_slice(&grid.offsets[1..]), &grid.types];

    destination.write_bytes(|append| {
        append(description(&grid, geometry.map(<[u8]>::len), &names).as_bytes())?;
        let mut append_array = |bytes: &[u8]| append(&(bytes.len() as u64).to_ne_bytes()).and_then(|()| append(bytes));
        geometry.into_iter().try_for_each(&mut append_array)?;
        for position in 0..source.rows.len() {
            append_array(cast_slice(&source.values(position, &mesh.nodes)?))?;
        }
        moments.iter().try_for_each(|moment| append_array(cast_slice(&moment.1)))?;
        append(b"\n</AppendedData>\n</VTKFile>\n")
    })
}

/// All that precedes the first array, given the bytes of the grid's four arrays and the names of the point data.
fn description(grid: &Grid, bytes: [usize; 4], names: &[String]) -> String {
    let (nodes, cells) = (grid.points.len() / 3, grid.types.len());
    let mut next = 0;
    let mut array = |kind: &str, name: &str, components: usize, bytes: usize| {
        let offset = next;
        next += size_of::<u64>() + bytes;
        format!(
            "<DataArray type=\"{kind}\" Name=\"{name}\" NumberOfComponents=\"{components}\" format=\"appended\" \
             offset=\"{offset}\"/>\n"
        )
    };
    let points = array("Float64", "Points", 3, bytes[0]);
    let connectivity = array("Int64", "connectivity", 1, bytes[1]);
    let offsets = array("Int64", "offsets", 1, bytes[2]);
    let types = array("UInt8", "types", 1, bytes[3]);
    let data: String = names.iter().map(|name| array("Float64", name, 1, size_of::<f64>() * nodes)).collect();
    let shown = names.first().map_or("", String::as_str);
    let order = if cfg!(target_endian = "little") { "LittleEndian" } else { "BigEndian" };
    format!(
        "<?xml version=\"1.0\"?>\n\
         <VTKFile type=\"UnstructuredGrid\" version=\"1.0\" byte_order=\"{order}\" header_type=\"UInt64\">\n\
         <UnstructuredGrid>\n<Piece NumberOfPoints=\"{nodes}\" NumberOfCells=\"{cells}\">\n\
         <Points>\n{points}</Points>\n\
         <Cells>\n{connectivity}{offsets}{types}</Cells>\n\
         <PointData Scalars=\"{shown}\">\n{data}</PointData>\n\
         </Piece>\n</UnstructuredGrid>\n<AppendedData encoding=\"raw\">\n_"
    )
}
