//! VTU: an XML description, followed by the arrays as raw bytes.

use bytemuck::cast_slice;

use super::UnstructuredGrid;
use crate::Result;
use crate::output::{Destination, Source};

/// What has one value of an array.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Association {
    Points,
    Cells,
}

/// An array of point data beside the samples.
pub(crate) enum DataArray<'a> {
    Reals(&'a str, Vec<f64>),
    Integers(&'a str, &'a [u64]),
}

/// The name of an array, VTK's name for its type, and what it is associated with.
type Heading = (String, &'static str, Association);

/// Writes one array `sample_<index>` for each of the source's samples, which `values` gives by position, and then
/// `others`.
pub(crate) fn write_vtu(
    grid: &UnstructuredGrid,
    source: &Source,
    association: Association,
    values: &dyn Fn(usize) -> Result<Vec<f64>>,
    others: &[DataArray],
    destination: Destination,
) -> Result<()> {
    let (mut headings, mut constants) = (Vec::new(), Vec::<&[u8]>::new());
    headings.extend(source.samples().iter().map(|sample| (format!("sample_{sample}"), "Float64", association)));
    for array in others {
        let (name, kind, bytes) = match array {
            DataArray::Reals(name, values) => (name, "Float64", cast_slice(values)),
            DataArray::Integers(name, values) => (name, "UInt64", cast_slice(values)),
        };
        headings.push((name.to_string(), kind, Association::Points));
        constants.push(bytes);
    }
    let geometry: [&[u8]; 4] =
        [cast_slice(&grid.points), cast_slice(&grid.connectivity), cast_slice(&grid.offsets[1..]), &grid.types];

    destination.write_bytes(|append| {
        append(description(grid, geometry.map(<[u8]>::len), &headings).as_bytes())?;
        let mut append_array = |bytes: &[u8]| append(&(bytes.len() as u64).to_ne_bytes()).and_then(|()| append(bytes));
        geometry.into_iter().try_for_each(&mut append_array)?;
        (0..source.rows.len()).try_for_each(|position| append_array(cast_slice(&values(position)?)))?;
        constants.into_iter().try_for_each(&mut append_array)?;
        append(b"\n</AppendedData>\n</VTKFile>\n")
    })
}

/// All that precedes the first array, given the bytes of the grid's four arrays. Every datum takes eight bytes.
fn description(grid: &UnstructuredGrid, bytes: [usize; 4], headings: &[Heading]) -> String {
    let (nodes, cells) = (grid.points.len(), grid.types.len());
    let mut next = 0;
    let mut array = |kind: &str, name: &str, components: &str, bytes: usize| {
        let offset = next;
        next += size_of::<u64>() + bytes;
        format!("<DataArray type=\"{kind}\" Name=\"{name}\"{components} format=\"appended\" offset=\"{offset}\"/>\n")
    };
    let points = array("Float64", "Points", " NumberOfComponents=\"3\"", bytes[0]);
    let connectivity = array("Int64", "connectivity", "", bytes[1]);
    let offsets = array("Int64", "offsets", "", bytes[2]);
    let types = array("UInt8", "types", "", bytes[3]);
    let count = |association| if association == Association::Points { nodes } else { cells };
    let arrays: Vec<String> = headings.iter().map(|(name, kind, on)| array(kind, name, "", 8 * count(*on))).collect();
    let section = |(tag, association): (&str, Association)| {
        let own = headings.iter().zip(&arrays).filter(|(heading, _)| heading.2 == association);
        let shown =
            headings.first().filter(|first| first.2 == association).map(|first| format!(" Scalars=\"{}\"", first.0));
        let lines: String = own.map(|(_, line)| line.as_str()).collect();
        if lines.is_empty() { lines } else { format!("<{tag}{}>\n{lines}</{tag}>\n", shown.unwrap_or_default()) }
    };
    let data = [("PointData", Association::Points), ("CellData", Association::Cells)].map(section).concat();
    let order = if cfg!(target_endian = "little") { "LittleEndian" } else { "BigEndian" };
    format!(
        "<?xml version=\"1.0\"?>\n\
         <VTKFile type=\"UnstructuredGrid\" version=\"1.0\" byte_order=\"{order}\" header_type=\"UInt64\">\n\
         <UnstructuredGrid>\n<Piece NumberOfPoints=\"{nodes}\" NumberOfCells=\"{cells}\">\n\
         <Points>\n{points}</Points>\n\
         <Cells>\n{connectivity}{offsets}{types}</Cells>\n{data}\
         </Piece>\n</UnstructuredGrid>\n<AppendedData encoding=\"raw\">\n_"
    )
}
