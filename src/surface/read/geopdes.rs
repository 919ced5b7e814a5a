//! The text format of GeoPDEs, versions 0.6, 0.7 and 2.1. Ensemble files store their surface in it.

use std::fmt::Write;
use std::iter::Peekable;

use super::text::{Line, Parsed, any_number, lines, number, quote, whole};
use crate::surface::assembly::Patches;
use crate::surface::history::Approximation;
use crate::surface::patch::Patch;
use crate::surface::watch;

const TOLERANCE_COMMENT: &str = "# sides are joined within ";

/// The free memory is checked for so many patches at once.
const PATCHES_AT_ONCE: usize = 1024;

/// What a header says, where it says it.
#[derive(Clone, Copy)]
struct Counts {
    coordinates: Option<usize>,
    patches: Option<usize>,
}

/// The patches, and what [`write`] noted if it wrote them.
pub(in crate::surface) fn read_file(text: &str) -> Parsed<Patches> {
    let tolerance = text.lines().nth(1).and_then(|line| number(line.strip_prefix(TOLERANCE_COMMENT)?).ok());
    let approximation = text.lines().nth(2).and_then(|line| Approximation::parse(line.strip_prefix("# ")?));
    Ok(Patches { tolerance, approximation, ..read(text)?.into() })
}

fn read(text: &str) -> Parsed<Vec<Patch>> {
    let mut body = lines(text).peekable();
    let header = *body.peek().ok_or("it holds no data")?;
    if is_record(header, "PATCH") {
        return read_patches(body, Counts { coordinates: None, patches: None });
    }
    let values: Parsed<Vec<_>> = header.words().map(whole).collect();
    let values =
        values.map_err(|cause| header.error(format!("{cause}, so this is no GeoPDEs header like `2 3 6 0 0`")))?;
    if values[0] != 2 {
        return Err(header.error(format!("the patches have {} parameters, but a surface has 2", values[0])));
    }
    body.next();
    let old = || read_patches(body.clone(), Counts { coordinates: Some(2), patches: values.get(1).copied() });
    let new = || match values.get(1) {
        Some(&count @ (2 | 3)) => {
            read_patches(body.clone(), Counts { coordinates: Some(count), patches: values.get(2).copied() })
        }
        _ => Err(header.error("the second number, the dimension of space, must be 2 or 3")),
    };
    let comments = text.lines().take(header.number).map(str::to_lowercase);
    let version = comments
        .filter_map(|line| Some(line.split_once("nurbs mesh v")?.1.trim_start_matches(['.', ' ']).to_owned()))
        .next();
    match version {
        Some(version) if version.starts_with("0.") => old(),
        Some(version) if version.starts_with("2.1") => new(),
        _ if values.len() > 4 => new(),
        _ => match (new(), old()) {
            (Ok(new), Ok(old)) if new != old => {
                Err("its version is unclear; begin it with `# nurbs mesh v.2.1` or `v.0.7`".into())
            }
            (Ok(patches), _) | (_, Ok(patches)) => Ok(patches),
            (Err(new), Err(old)) => Err(format!("it names no version. As GeoPDEs 2.1, {new}. As 0.7, {old}")),
        },
    }
}

fn is_record(line: Line, keyword: &str) -> bool {
    line.text.get(..keyword.len()).is_some_and(|start| start.eq_ignore_ascii_case(keyword))
}

fn is_name(line: &Line) -> bool {
    line.words().next().and_then(any_number).is_none()
}

fn read_patches<'a>(
    mut body: Peekable<impl Iterator<Item = Line<'a>> + Clone>,
    mut layout: Counts,
) -> Parsed<Vec<Patch>> {
    let ends_patches = |line: Line| ["INTERFACE", "SUBDOMAIN", "BOUNDARY"].iter().any(|word| is_record(line, word));
    let mut patches: Vec<Patch> = Vec::new();
    while layout.patches != Some(patches.len()) && body.peek().is_some_and(|&line| !ends_patches(line)) {
        body.next_if(is_name);
        let patch = read_patch(&mut body, &mut layout.coordinates).and_then(Patch::normalised);
        patches.push(patch.map_err(|cause| format!("patch {}: {cause}", patches.len() + 1))?);
        if let Some(last) = patches.last().filter(|_| patches.len().is_multiple_of(PATCHES_AT_ONCE)) {
            let growth = if patches.len() == patches.capacity() { size_of_val(&patches[..]) } else { 0 };
            let bytes = PATCHES_AT_ONCE * Patch::bytes(last.degree, last.counts()) + growth;
            watch::require(
                &format!("reading over {} patches", patches.len()),
                bytes.max(watch::SMALL_BYTES),
                "take fewer",
            )?;
        }
    }
    let Some(promised) = layout.patches else { return Ok(patches) };
    if patches.len() < promised {
        return Err(format!("the header promises {promised} patches, but the file ends after {}", patches.len()));
    }
    // Records of interfaces and boundaries may follow, but nothing that looks like more of the patches.
    let mut rest = body.clone();
    rest.next_if(is_name);
    let another_patch = read_patch(&mut rest, &mut layout.coordinates).is_ok();
    match body.next() {
        Some(line) if another_patch || is_record(line, "PATCH") => {
            Err(line
                .error(format!("another patch follows the {promised} that the header promises; correct the header")))
        }
        Some(line) if !is_name(&line) && patches.last().is_some_and(|last| last.net.len() == line.words().count()) => {
            Err(line.error("another row follows the weights; is the header's dimension of space right?"))
        }
        _ => Ok(patches),
    }
}

fn read_patch<'a>(
    body: &mut (impl Iterator<Item = Line<'a>> + Clone),
    coordinates: &mut Option<usize>,
) -> Parsed<Patch> {
    let degree = row(body, 2, "degrees", whole)?;
    let counts = row(body, 2, "counts of control points", whole)?;
    let knots_u = row(body, counts[0] + degree[0] + 1, "knots along u", number)?;
    let knots_v = row(body, counts[1] + degree[1] + 1, "knots along v", number)?;
    let size = counts[0].saturating_mul(counts[1]);
    let count_rows = || body.clone().take(4).take_while(|line| !is_name(line) && line.words().count() == size).count();
    let coordinates = *coordinates.get_or_insert_with(|| if count_rows() == 3 { 2 } else { 3 });
    let mut net = Vec::new();
    for (k, what) in ["x coordinates", "y coordinates", "z coordinates", "weights"].into_iter().enumerate() {
        if k != 2 || coordinates == 3 {
            let values = row(body, size, what, number)?;
            net.resize(size, [0.0; 4]);
            net.iter_mut().zip(values).for_each(|(point, value)| point[k] = value);
        }
    }
    Ok(Patch::new([degree[0], degree[1]], [knots_u, knots_v], net))
}

fn row<'a, T>(
    body: &mut impl Iterator<Item = Line<'a>>,
    count: usize,
    what: &str,
    parse: fn(&str) -> Parsed<T>,
) -> Parsed<Vec<T>> {
    let line = body.next().ok_or_else(|| format!("the file ends before the {what}; was it cut short?"))?;
    let mut values = Vec::with_capacity(count.min(line.text.len()));
    for word in line.words() {
        values.push(parse(word).map_err(|cause| line.error(format!("in the {what}, {cause}")))?);
    }
    if values.len() != count {
        return Err(line.error(format!("expected {count} {what}, but {} has {}", quote(line.text), values.len())));
    }
    Ok(values)
}

/// Version 2.1 with the digits that give each number back, and in comments the tolerance of the topology and what the
/// patches approximate.
pub(in crate::surface) fn write(patches: &[Patch], tolerance: f64, approximation: Option<&Approximation>) -> String {
    fn write_row(text: &mut String, values: impl Iterator<Item = f64>) {
        let (mut digits, mut before) = (zmij::Buffer::new(), (1.0, "1"));
        for value in values {
            if value.to_bits() != f64::to_bits(before.0) {
                before = (value, digits.format(value));
            }
            text.push_str(before.1);
            text.push(' ');
        }
        text.pop();
        text.push('\n');
    }
    let note = approximation.map(|approximation| format!("# {approximation}\n")).unwrap_or_default();
    let mut text = format!("# nurbs mesh v.2.1\n{TOLERANCE_COMMENT}{tolerance:e}\n{note}2 3 {} 0 0\n", patches.len());
    // Reserved at once, the text takes no more pages than its length.
    let numbers = |patch: &Patch| patch.knots.iter().map(|knots| knots.len()).sum::<usize>() + 4 * patch.net.len();
    text.reserve(patches.iter().map(|patch| if patch.is_bilinear() { 340 } else { 32 + 25 * numbers(patch) }).sum());
    let written = patches.iter().enumerate().try_for_each(|(index, patch)| {
        let ([p, q], [m, n]) = (patch.degree, patch.counts());
        writeln!(text, "PATCH {}", index + 1)?;
        if patch.is_bilinear() {
            text.push_str("1 1\n2 2\n0 0 1 1\n0 0 1 1\n");
        } else {
            writeln!(text, "{p} {q}\n{m} {n}")?;
            patch.knots.iter().for_each(|knots| write_row(&mut text, knots.iter().copied()));
        }
        (0..4).for_each(|k| write_row(&mut text, patch.net.iter().map(|point| point[k])));
        std::fmt::Result::Ok(())
    });
    written.expect("a String takes any text");
    text
}
