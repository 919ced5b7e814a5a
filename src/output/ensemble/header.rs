//! What an ensemble file is about, and which datasets it has.

use super::Record;
use crate::field::Quantity;
use crate::flags::either;
use crate::space::Numbering;
use crate::spline::Uniform;
use crate::surface::Surface;

/// The most quantities that a file records.
pub(crate) const MAX_RECORDS: usize = 64;

/// The type of the stored coefficients.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Precision {
    Single,
    Double,
}

impl Precision {
    pub fn bytes(self) -> u64 {
        match self {
            Self::Single => 4,
            Self::Double => 8,
        }
    }
}

/// What is kept of each sample.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Contents {
    pub fields: Option<Precision>,
    pub moments: bool,
    pub probes: Vec<[f64; 3]>,
    /// In the order of their names.
    pub records: Vec<(String, Quantity)>,
}

impl Contents {
    /// The size of a file with `rows` samples, to within its few kilobytes of structure and the surface's text.
    pub fn bytes(&self, surface: &Surface, basis: Uniform, rows: u64) -> u128 {
        let map = 8 * surface.patch_count() as u128 * (basis.size() as u128).pow(2);
        let nodes = if self.moments { Numbering::count(surface, Uniform::new(basis.level, 1)) } else { 0 };
        let points = self.probes.len() as u128;
        let fields =
            self.fields.map_or(0, |precision| Numbering::count(surface, basis) * u128::from(precision.bytes()));
        map + 72 * nodes + 24 * points + u128::from(rows) * (fields + 8 * (points + self.records.len() as u128) + 19)
    }

    fn describe(&self) -> [(&'static str, String); 3] {
        let fields = match self.fields {
            None => "left out",
            Some(Precision::Single) => "f32",
            Some(Precision::Double) => "f64",
        };
        [
            ("the storage of fields", fields.into()),
            (either("--moments", "`moments`"), if self.moments { "on" } else { "off" }.into()),
            ("the number of probes", self.probes.len().to_string()),
        ]
    }
}

/// All of a file but its rows. Rows can be added or joined only under equal headers.
#[derive(Debug, Clone)]
pub(crate) struct Header {
    pub record: Record,
    /// The patches, as GeoPDEs text.
    pub surface: String,
    pub contents: Contents,
}

impl Header {
    /// A phrase for each thing that differs from `other`, where `places` say where the two come from.
    pub fn differences(&self, other: &Self, places: [&str; 2]) -> Vec<String> {
        let phrase = |name: &str, a: &str, b: &str| format!("{name} is {a} {} but {b} {}", places[0], places[1]);
        let mut phrases = Vec::new();
        if !self.has_surface_of(other) {
            let [a, b] = [self, other].map(|header| header.record.text("surface_name").unwrap_or_default());
            phrases.push(if a == b {
                format!("the surface {a} has other patches")
            } else {
                phrase("the surface", &a, &b)
            });
        }
        phrases.extend(self.record.differences(&other.record).iter().map(|(name, a, b)| phrase(name, a, b)));
        let contents = self.contents.describe().into_iter().zip(other.contents.describe());
        phrases.extend(contents.filter(|(a, b)| a != b).map(|((name, a), (_, b))| phrase(name, &a, &b)));
        if let Some(point) = self.contents.probes.iter().zip(&other.contents.probes).position(|(a, b)| a != b) {
            let [a, b] = [self, other].map(|header| format!("at {:?}", header.contents.probes[point]));
            phrases.push(phrase(&format!("probe {}", point + 1), &a, &b));
        }
        if self.contents.records != other.contents.records {
            let [a, b] = [self, other].map(|header| {
                let records = header.contents.records.iter().map(|(name, quantity)| format!("{name}={quantity}"));
                format!("[{}]", Vec::from_iter(records).join(", "))
            });
            phrases.push(phrase("the list of records", &a, &b));
        }
        phrases
    }

    /// The numbers count, and not the digits with which a release writes them.
    fn has_surface_of(&self, other: &Self) -> bool {
        let [mut own, mut others] =
            [self, other].map(|header| header.surface_lines().flat_map(str::split_ascii_whitespace));
        let is_same = |a: &str, b: &str| a == b || a.parse::<f64>().is_ok_and(|a| b.parse() == Ok(a));
        self.surface == other.surface
            || own.all(|a| others.next().is_some_and(|b| is_same(a, b))) && others.next().is_none()
    }

    fn surface_lines(&self) -> impl Iterator<Item = &str> {
        self.surface.lines().filter(|line| !line.starts_with('#'))
    }
}
