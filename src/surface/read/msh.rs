//! Gmsh's MSH, versions 2 and 4.1, text and binary, with its views as arrays.

use std::collections::HashMap;

use super::numbered::Numbered;
use super::stream::{Encoding, Scalar, Stream};
use super::text::{Parsed, decode, quote, whole};
use crate::surface::mesh::{Kind, Mesh, quad_places};

const INT: Scalar = Scalar::Signed(4);
const DOUBLE: Scalar = Scalar::Float(8);

pub(super) fn read(bytes: &[u8]) -> Parsed<Mesh> {
    read_with_entities(bytes).map(|read| read.0)
}

/// Also the face or the volume of the model on which each element lies.
pub(in crate::surface) fn read_with_entities(bytes: &[u8]) -> Parsed<(Mesh, Vec<u32>)> {
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(64)]);
    let text = if start.split_whitespace().nth(2) == Some("1") { None } else { Some(decode(bytes)?) };
    let stream = Stream::new(text.as_ref().map_or(bytes, |text| text.as_bytes()), Encoding::Text);
    let mut reader = Reader { stream, size: None, file: Numbered::default(), views: Vec::new(), entities: Vec::new() };
    reader.sections().map_err(|cause| reader.stream.error(cause))?;
    let entities = std::mem::take(&mut reader.entities);
    Ok((reader.into_mesh()?, entities))
}

/// Values on nodes or elements, by their numbers.
struct View {
    name: String,
    on_nodes: bool,
    components: usize,
    numbers: Vec<usize>,
    values: Vec<f64>,
}

struct Reader<'a> {
    stream: Stream<'a>,
    /// The type of counts and numbers in version 4.1. `None` in version 2.
    size: Option<Scalar>,
    file: Numbered,
    views: Vec<View>,
    entities: Vec<u32>,
}

impl Reader<'_> {
    fn sections(&mut self) -> Parsed<()> {
        let mut has_format = false;
        while let Some(line) = self.stream.line() {
            let name = line.strip_prefix('$').unwrap_or_default().to_ascii_lowercase();
            match name.as_str() {
                "meshformat" => has_format = self.format().map(|()| true)?,
                _ if !has_format && name != "comments" => {
                    return Err("it does not begin with `$MeshFormat`, as Gmsh's files of versions 2 and 4 do".into());
                }
                "" => continue,
                "nodes" => self.nodes()?,
                "parametricnodes" => return Err("parametric nodes are read only in version 4.1; save it so".into()),
                "elements" => self.elements()?,
                "nodedata" | "elementdata" => self.view(name == "nodedata")?,
                _ => self.skip_to(&format!("$end{name}")),
            }
            if !self.stream.comes(&format!("$end{name}")) {
                return Err(format!("{} does not end where its counts say; was it cut short?", quote(&line)));
            }
            self.stream.line();
        }
        Ok(())
    }

    fn skip_to(&mut self, mark: &str) {
        let found = self.stream.rest.windows(mark.len()).position(|run| run.eq_ignore_ascii_case(mark.as_bytes()));
        self.stream.rest = &self.stream.rest[found.unwrap_or(self.stream.rest.len())..];
    }

    fn format(&mut self) -> Parsed<()> {
        let line = self.stream.line().unwrap_or_default();
        let [version, is_binary, size @ ("4" | "8")] = line.split_whitespace().collect::<Vec<_>>()[..] else {
            return Err(format!("{} is no format like `4.1 0 8`", quote(&line)));
        };
        self.size = match version {
            "2" | "2.0" | "2.1" | "2.2" => None,
            "4.1" => Some(Scalar::Unsigned(whole(size)?)),
            _ => return Err(format!("version {} is not read; save it as 4.1 or 2.2", quote(version))),
        };
        if is_binary == "1" {
            self.stream.encoding = match self.stream.take(4)? {
                [1, 0, 0, 0] => Encoding::LittleEndian,
                [0, 0, 0, 1] => Encoding::BigEndian,
                _ => return Err("its binary mark is damaged; was it copied as text?".into()),
            };
        }
        Ok(())
    }

    /// A count that is text in a binary file too.
    fn count(&mut self) -> Parsed<usize> {
        whole(&self.stream.line().unwrap_or_default())
    }

    fn nodes(&mut self) -> Parsed<()> {
        let Some(size) = self.size else {
            return (0..self.count()?)
                .try_for_each(|_| self.file.push_node(self.stream.whole(INT)?, self.stream.array(DOUBLE)?));
        };
        for _ in 0..self.stream.wholes(size, 4)?[0] {
            let ([dimension, _, is_parametric], count) = (self.stream.array(INT)?, self.stream.whole(size)?);
            for number in self.stream.wholes(size, count)? {
                self.file.push_node(number, self.stream.array(DOUBLE)?)?;
                self.stream.numbers(DOUBLE, (dimension * is_parametric) as usize)?;
            }
        }
        Ok(())
    }

    fn elements(&mut self) -> Parsed<()> {
        if let Some(size) = self.size {
            for _ in 0..self.stream.wholes(size, 4)?[0] {
                let [_, entity, kind] = self.stream.array(INT)?;
                let element_type = ElementType::of(kind as usize)?;
                for _ in 0..self.stream.whole(size)? {
                    let number = self.stream.whole(size)?;
                    self.element(number, entity, &element_type, size)?;
                }
            }
            return Ok(());
        }
        let mut left = self.count()?;
        while left > 0 {
            // In text each element has its own type and count of tags. In binary a block of them has.
            let header = self.stream.wholes(INT, 3)?;
            let (number, kind, count) = match self.stream.encoding {
                Encoding::Text => (Some(header[0]), header[1], 1),
                _ => (None, header[0], header[1]),
            };
            let element_type = ElementType::of(kind)?;
            left = left.checked_sub(count).ok_or("it has more elements than it announces")?;
            for _ in 0..count {
                let number = number.map_or_else(|| self.stream.whole(INT), Ok)?;
                let entity = self.stream.numbers(INT, header[2])?.get(1).copied().unwrap_or(0.0);
                self.element(number, entity, &element_type, INT)?;
            }
        }
        Ok(())
    }

    fn element(&mut self, number: usize, entity: f64, element_type: &ElementType, scalar: Scalar) -> Parsed<()> {
        let nodes =
            self.stream.wholes(scalar, element_type.count).map_err(|cause| format!("element {number}: {cause}"))?;
        if let Some(kind) = element_type.kind {
            self.entities.push(entity as u32);
            self.file.push_element(number, kind, element_type.order.iter().map(|&place| nodes[place]));
        }
        Ok(())
    }

    fn view(&mut self, on_nodes: bool) -> Parsed<()> {
        let mut tags = || -> Parsed<Vec<String>> {
            (0..self.count()?).map(|_| self.stream.line().ok_or("the file ends; was it cut short?".into())).collect()
        };
        let (strings, _, integers) = (tags()?, tags()?, tags()?);
        let [_, components, count, ..] = &integers[..] else { return Err("the view does not state its size".into()) };
        let name = strings.first().map_or("view", |name| name.trim_matches('"')).to_owned();
        let mut view = View { name, on_nodes, components: whole(components)?, numbers: Vec::new(), values: Vec::new() };
        for _ in 0..whole(count)? {
            view.numbers.push(self.stream.whole(INT)?);
            view.values.extend(self.stream.numbers(DOUBLE, view.components)?);
        }
        // Of several time steps the first is kept.
        let is_new = self.views.iter().all(|other| other.name != view.name);
        self.views.extend((is_new && (1..=9).contains(&view.components)).then_some(view));
        Ok(())
    }

    fn into_mesh(self) -> Parsed<Mesh> {
        let mut mesh = Mesh::default();
        self.file.add_to(&mut mesh, |point| point)?;
        for View { name, on_nodes, components, numbers, values } in self.views.into_iter().take(MAX_VIEWS) {
            if on_nodes {
                let mut all = vec![f64::NAN; components * mesh.nodes.len()];
                for (place, own) in numbers.iter().map(|&node| self.file.place(node)).zip(values.chunks(components)) {
                    place.into_iter().for_each(|place| all[components * place..][..components].copy_from_slice(own));
                }
                mesh.push_array(&name, components, &all);
            } else {
                let rows: HashMap<_, _> = numbers.into_iter().zip(0..).collect();
                let row = |number| rows.get(&number).copied().unwrap_or(usize::MAX);
                mesh.push_cell_array(
                    &name,
                    components,
                    &values,
                    &self.file.element_numbers().map(row).collect::<Vec<_>>(),
                );
            }
        }
        Ok(mesh)
    }
}

/// A view on few nodes still takes memory for all.
const MAX_VIEWS: usize = 100;

/// The nodes of one of Gmsh's types of element.
struct ElementType {
    /// `None` for points and lines.
    kind: Option<Kind>,
    count: usize,
    /// Where the file has each node of VTK's order.
    order: Vec<usize>,
}

impl ElementType {
    fn of(number: usize) -> Parsed<Self> {
        const HEXAHEDRON: [usize; 27] =
            [0, 1, 2, 3, 4, 5, 6, 7, 8, 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15, 22, 23, 21, 24, 20, 25, 26];
        const WEDGE: [usize; 18] = [0, 1, 2, 3, 4, 5, 6, 9, 7, 12, 14, 13, 8, 10, 11, 15, 17, 16];
        const PYRAMID: [usize; 13] = [0, 1, 2, 3, 4, 5, 8, 10, 6, 7, 9, 11, 12];
        let ordered = |kind, order: &[usize]| Self { kind: Some(kind), count: order.len(), order: order.to_vec() };
        let counted = |kind, count: usize| ordered(kind, &(0..count).collect::<Vec<_>>());
        let plain = |kind: Kind| counted(kind, kind.node_count());
        let skipped = |count| Self { kind: None, count, order: Vec::new() };
        Ok(match number {
            15 => skipped(1),
            1 => skipped(2),
            8 => skipped(3),
            26..=28 => skipped(number - 22),
            2 => plain(Kind::Triangle),
            9 => plain(Kind::Triangle6),
            21 => counted(Kind::LagrangeTriangle, 10),
            23 => counted(Kind::LagrangeTriangle, 15),
            25 => counted(Kind::LagrangeTriangle, 21),
            3 => plain(Kind::Quad),
            16 => plain(Kind::Quad8),
            10 => plain(Kind::Quad9),
            36..=38 => ordered(Kind::LagrangeQuad, &quad_order(number - 33)),
            4 => plain(Kind::Tetrahedron),
            11 => ordered(Kind::Tetrahedron10, &[0, 1, 2, 3, 4, 5, 6, 7, 9, 8]),
            5 => plain(Kind::Hexahedron),
            17 => ordered(Kind::Hexahedron20, &HEXAHEDRON[..20]),
            12 => ordered(Kind::Hexahedron27, &HEXAHEDRON),
            6 => plain(Kind::Wedge),
            18 => ordered(Kind::Wedge15, &WEDGE[..15]),
            13 => ordered(Kind::Wedge18, &WEDGE),
            7 => plain(Kind::Pyramid),
            19 => ordered(Kind::Pyramid13, &PYRAMID),
            14 => Self { count: 14, ..ordered(Kind::Pyramid13, &PYRAMID) },
            _ => return Err(format!("elements of type {number} are not read; save the mesh with order 1 or 2")),
        })
    }
}

/// Gmsh numbers a quad's nodes ring by ring: first a ring's corners, and then the others around it.
fn quad_order(order: usize) -> Vec<usize> {
    let position = |[i, j]: [usize; 2]| {
        let ring = i.min(j).min(order - i).min(order - j);
        let (i, j, side) = (i - ring, j - ring, order - 2 * ring);
        let corner = [[0, 0], [side, 0], [side, side], [0, side]].iter().position(|&corner| corner == [i, j]);
        let along = || match () {
            () if j == 0 => 3 + i,
            () if i == side => 2 + side + j,
            () if j == side => 1 + 3 * side - i,
            () => 4 * side - j,
        };
        (order + 1).pow(2) - (side + 1).pow(2) + corner.unwrap_or_else(along)
    };
    quad_places(order).into_iter().map(position).collect()
}
