//! Input decks of Abaqus and CalculiX: nodes, shell and solid elements, parts and their instances.

use std::collections::HashMap;

use super::files::Includes;
use super::frame::{Coordinates, Placement};
use super::numbered::Numbered;
use super::text::{Line, Parsed, decode, number, quote, whole};
use crate::surface::mesh::{Kind, Mesh};
use crate::surface::vector::{Point, add, cross, sub};
use crate::surface::watch;

/// Instances can multiply a small file. This bounds their nodes in all.
const MAX_NODES: usize = 50_000_000;

pub(super) fn read(bytes: &[u8], includes: &mut Includes) -> Parsed<Mesh> {
    let mut deck = Deck::default();
    deck.file(bytes, includes)?;
    deck.end_block()?;
    if deck.scope != Scope::Model {
        return Err("a part or an instance is not ended; was the file cut short?".into());
    }
    deck.into_mesh()
}

/// What the data lines that follow a keyword are.
#[derive(Default)]
enum Block {
    #[default]
    Other,
    Nodes(Coordinates),
    /// With the numbers of an element that goes on in the next line.
    Elements(Kind, Vec<usize>),
    /// With all numbers so far.
    System(Vec<f64>),
    /// With the number of lines so far.
    Instance(usize),
}

/// To what nodes and elements belong. Each part and instance numbers its own.
#[derive(Default, PartialEq)]
enum Scope {
    #[default]
    Model,
    Part,
    Instance,
}

struct Instance {
    part: Option<usize>,
    placement: Placement,
    own: Numbered,
}

#[derive(Default)]
struct Deck {
    block: Block,
    scope: Scope,
    /// The local system of the nodes that follow.
    system: Option<Placement>,
    model: Numbered,
    parts: Vec<Numbered>,
    part_names: HashMap<String, usize>,
    instances: Vec<Instance>,
}

impl Deck {
    fn file(&mut self, bytes: &[u8], includes: &mut Includes) -> Parsed<()> {
        let text = decode(bytes)?;
        let lines = (1..).zip(text.lines()).map(|(number, text)| Line { number, text: text.trim() });
        let mut lines = lines.filter(|line| !line.text.is_empty() && !line.text.starts_with("**")).peekable();
        while let Some(line) = lines.next() {
            let done = match line.text.strip_prefix('*').map(str::to_owned) {
                Some(mut keyword) => {
                    let continues = |next: &Line| next.text.starts_with(char::is_alphabetic);
                    while let Some(next) = lines.next_if(|next| keyword.ends_with(',') && continues(next)) {
                        keyword.push_str(next.text);
                    }
                    self.keyword(&keyword, includes)
                }
                None => self.data(line.text),
            };
            done.map_err(|cause| line.error(cause))?;
        }
        Ok(())
    }

    fn keyword(&mut self, line: &str, includes: &mut Includes) -> Parsed<()> {
        let plain = |word: &str| word.replace(char::is_whitespace, "").to_ascii_lowercase();
        let name = plain(line.split(',').next().unwrap_or_default());
        let parameter = |wanted: &str| {
            let mut pairs = line.split(',').filter_map(|part| part.split_once('='));
            pairs.find(|pair| plain(pair.0) == wanted).map(|pair| pair.1.trim().trim_matches('"'))
        };
        if name != "include" {
            self.end_block()?;
        }
        match name.as_str() {
            "include" => {}
            "node" => {
                self.block = Block::Nodes(
                    Coordinates::lettered(parameter("system").unwrap_or("R")).ok_or("SYSTEM must be R, C or S")?,
                );
            }
            "element" => {
                let kind = element_kind(parameter("type").ok_or("*ELEMENT has no TYPE")?)?;
                self.block = kind.map_or(Block::Other, |kind| Block::Elements(kind, Vec::new()));
            }
            "system" => self.block = Block::System(Vec::new()),
            "part" => {
                self.part_names.insert(parameter("name").unwrap_or_default().to_lowercase(), self.parts.len());
                self.parts.push(Numbered::default());
                (self.scope, self.system) = (Scope::Part, None);
            }
            "instance" => {
                let name = parameter("part").ok_or("the instance is imported from another job; write its mesh here")?;
                let part = self.part_names.get(&name.to_lowercase()).copied();
                part.ok_or_else(|| format!("no part is called {}", quote(name)))?;
                self.instances.push(Instance { part, placement: Placement::identity(), own: Numbered::default() });
                (self.scope, self.block, self.system) = (Scope::Instance, Block::Instance(0), None);
            }
            "endpart" | "endinstance" => (self.scope, self.system) = (Scope::Model, None),
            "ngen" | "nfill" | "ncopy" | "nmap" | "elgen" | "elcopy" => {
                let name = name.to_ascii_uppercase();
                return Err(format!("*{name} is not read; import the deck in a preprocessor, and write it again"));
            }
            _ => {}
        }
        // What else a deck includes, such as its materials, may well hold elements too.
        match parameter("input").filter(|_| ["include", "node", "element"].contains(&name.as_str())) {
            Some(file) => includes.read(file, |bytes, includes| self.file(bytes, includes)),
            None => Ok(()),
        }
    }

    fn end_block(&mut self) -> Parsed<()> {
        match std::mem::take(&mut self.block) {
            Block::Elements(_, numbers) if !numbers.is_empty() => {
                return Err(format!("element {} has too few nodes; was the file cut short?", numbers[0]));
            }
            Block::System(numbers) => self.system = local_system(numbers.as_chunks().0)?,
            _ => {}
        }
        Ok(())
    }

    fn data(&mut self, line: &str) -> Parsed<()> {
        let fields: Vec<_> = line.trim_end_matches([',', ' ', '\t']).split(',').map(str::trim).collect();
        let real = |k: usize| fields.get(k).filter(|field| !field.is_empty()).map_or(Ok(0.0), |field| number(field));
        let point = |first: usize| Parsed::Ok([real(first)?, real(first + 1)?, real(first + 2)?]);
        let target = match self.scope {
            Scope::Model => None,
            Scope::Part => self.parts.last_mut(),
            Scope::Instance => self.instances.last_mut().map(|instance| &mut instance.own),
        };
        let target = target.unwrap_or(&mut self.model);
        match &mut self.block {
            Block::Other => {}
            Block::Nodes(coordinates) => {
                let [r, theta, phi] = point(1)?;
                // A spherical system has the longitude, and then the latitude.
                let given =
                    if *coordinates == Coordinates::Spherical { [r, 90.0 - phi, theta] } else { [r, theta, phi] };
                let local = coordinates.to_rectangular(given);
                target.push_node(whole(fields[0])?, self.system.map_or(local, |system| system.apply(local)))?;
            }
            Block::Elements(kind, numbers) => {
                fields.iter().try_for_each(|field| whole(field).map(|value| numbers.push(value)))?;
                if numbers.len() > kind.node_count() + 1 {
                    return Err(format!(
                        "element {} does not have the {} nodes of its type",
                        numbers[0],
                        kind.node_count()
                    ));
                } else if numbers.len() > kind.node_count() {
                    target.push_element(numbers[0], *kind, numbers.drain(..).skip(1));
                }
            }
            Block::System(numbers) => {
                (0..fields.len().next_multiple_of(3)).try_for_each(|k| real(k).map(|x| numbers.push(x)))?
            }
            Block::Instance(lines) => {
                let step = match *lines {
                    0 if fields.len() <= 3 => Placement { origin: point(0)?, ..Placement::identity() },
                    0 | 1 => Placement::rotation(point(0)?, point(3)?, real(6)?)?,
                    _ => return Err("an instance takes a translation and a rotation, and no more".into()),
                };
                *lines += 1;
                self.instances.last_mut().into_iter().for_each(|last| last.placement = step.after(&last.placement));
            }
        }
        Ok(())
    }

    /// Without an assembly, each part stands once where it was defined.
    fn into_mesh(mut self) -> Parsed<Mesh> {
        if self.instances.is_empty() {
            let once = |own| Instance { part: None, placement: Placement::identity(), own };
            self.instances = self.parts.drain(..).map(once).collect();
        }
        let part = |instance: &Instance| instance.part.map(|part| &self.parts[part]);
        if self.instances.iter().filter_map(part).map(|part| part.nodes.len()).sum::<usize>() > MAX_NODES {
            return Err(format!("its instances expand to over {MAX_NODES} nodes; export fewer parts"));
        }
        let bytes = self.instances.iter().filter_map(part).map(Numbered::bytes).sum();
        watch::require("expanding its instances", bytes, "export fewer parts")?;
        let mut mesh = Mesh::default();
        for instance in &self.instances {
            for nodes in part(instance).into_iter().chain([&instance.own]) {
                nodes.add_to(&mut mesh, |point| instance.placement.apply(point))?;
            }
        }
        self.model.add_to(&mut mesh, |point| point)?;
        Ok(mesh)
    }
}

/// The system of `*SYSTEM`: its origin, a point on its x axis, and one in its x-y plane.
fn local_system(points: &[Point]) -> Parsed<Option<Placement>> {
    let frame =
        |origin: Point, x: Point, z: Point| Placement::through(origin, add(origin, z), add(origin, x)).map(Some);
    match *points {
        [] => Ok(None),
        [origin] => Ok(Some(Placement { origin, ..Placement::identity() })),
        [origin, on_x] => frame(origin, sub(on_x, origin), [0.0, 0.0, 1.0]),
        [origin, on_x, in_plane, ..] => {
            frame(origin, sub(on_x, origin), cross(sub(on_x, origin), sub(in_plane, origin)))
        }
    }
}

/// A type's name is its family, its number of nodes and further letters. `None` for beams, springs and the like.
fn element_kind(name: &str) -> Parsed<Option<Kind>> {
    use Kind::*;
    const SOLIDS: [&str; 11] = ["C3D", "DC3D", "DCC3D", "AC3D", "EC3D", "EMC3D", "Q3D", "COH3D", "GK3D", "SC", "CSS"];
    const SHELLS: [&str; 18] = [
        "S", "DS", "STRI", "M3D", "SFM3D", "R3D", "CPS", "CPE", "CPEG", "CAX", "CGAX", "DC2D", "DCC2D", "DCAX", "AC2D",
        "ACAX", "COH2D", "COHAX",
    ];
    const LINES: [&str; 23] = [
        "B", "T2D", "T3D", "PIPE", "ELBOW", "FRAME", "SPRING", "DASHPOT", "MASS", "ROTARYI", "CONN", "GAP", "DGAP",
        "R2D", "RAX", "RB", "DCOUP", "DC1D", "SAX", "MAX", "JOINT", "HEATCAP", "ITT",
    ];
    let upper = name.to_ascii_uppercase().replace("STRI65", "STRI6");
    let of_family = |families: &[&str], kinds: &[Kind]| {
        let digits = |rest: &str| rest.split(|c: char| !c.is_ascii_digit()).next()?.parse::<usize>().ok();
        let nodes = families.iter().find_map(|family| digits(upper.strip_prefix(family)?))?;
        kinds.iter().copied().find(|kind| kind.node_count() == nodes)
    };
    let solids = [Tetrahedron, Pyramid, Wedge, Hexahedron, Tetrahedron10, Pyramid13, Wedge15, Hexahedron20];
    match of_family(&SOLIDS, &solids).or_else(|| of_family(&SHELLS, &[Triangle, Quad, Triangle6, Quad8, Quad9])) {
        None if upper != "D" && !LINES.iter().any(|family| upper.starts_with(family)) => Err(format!(
            "elements of the type {} are not read; remove them, or give them a type like S4 or C3D8",
            quote(name)
        )),
        kind => Ok(kind),
    }
}
