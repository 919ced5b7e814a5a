//! The sum of the subdomains' parts of each coefficient on their borders.
//!
//! The parts are added in the order of the subdomains, wherever those live, so the partition changes no bit.

use std::collections::BTreeMap;

use super::Domain;
use super::subdomain::{Outline, Subdomain};
use crate::parallel::Communicator;
use crate::simd::{Lanes, Real};

/// Where a part stands.
#[derive(Clone, Copy)]
enum Part {
    Row(usize),
    /// At this place in the message of this rank.
    Arriving(usize, usize),
}

#[derive(Default)]
pub(super) struct Borders {
    /// The parts of each shared coefficient that this rank touches.
    parts: Vec<Vec<Part>>,
    fixed: Vec<usize>,
    /// For each neighbouring rank, the rows that go there and the number of those that come back.
    neighbours: BTreeMap<usize, (Vec<usize>, usize)>,
}

impl Borders {
    pub fn new(domain: &Domain, n: usize, outlines: &[Outline], own: &[Subdomain]) -> Self {
        let coefficients = |number: usize| {
            let entities = outlines[number].entities.iter();
            entities.flat_map(|&entity| (0..domain.entity_size(entity as usize, n)).map(move |offset| (entity, offset)))
        };
        let keys = own.iter().flat_map(|subdomain| coefficients(subdomain.number));
        let (mut shared, mut borders) = (BTreeMap::from_iter(keys.map(|key| (key, Vec::new()))), Self::default());
        for (number, outline) in outlines.iter().enumerate() {
            let local = own.binary_search_by_key(&number, |subdomain| subdomain.number).ok().map(|local| &own[local]);
            for (place, key) in coefficients(number).enumerate() {
                let Some(parts) = shared.get_mut(&key) else { continue };
                parts.push(match local {
                    Some(subdomain) => Part::Row(subdomain.range.start + usize::from(subdomain.border[place])),
                    None => {
                        let (_, count) = borders.neighbours.entry(outline.owner as usize).or_default();
                        Part::Arriving(outline.owner as usize, std::mem::replace(count, *count + 1))
                    }
                });
            }
        }
        for Subdomain { number, range, border, .. } in own {
            let mut rows = border.iter().map(|&row| range.start + usize::from(row));
            for (key, row) in coefficients(*number).zip(&mut rows) {
                for part in &shared[&key] {
                    let Part::Arriving(rank, _) = part else { continue };
                    let (sent, _) = borders.neighbours.entry(*rank).or_default();
                    sent.extend((sent.last() != Some(&row)).then_some(row));
                }
            }
            borders.fixed.extend(rows);
        }
        Self { parts: shared.into_values().collect(), ..borders }
    }

    /// Moves all parts of each shared entry to the first, and clears the fixed entries.
    pub fn consolidate<T: Real>(&self, ranks: &Communicator, load: &mut [Lanes<T>]) {
        let values = |rows: &[usize]| Vec::from_iter(rows.iter().map(|&row| load[row]));
        let sent = Vec::from_iter(self.neighbours.iter().map(|(&rank, (rows, _))| (rank, values(rows))));
        let mut received =
            BTreeMap::from_iter(self.neighbours.iter().map(|(&rank, &(_, count))| (rank, vec![Lanes::zero(); count])));
        ranks.exchange(
            &Vec::from_iter(sent.iter().map(|(rank, values)| (*rank, &values[..]))),
            &mut Vec::from_iter(received.iter_mut().map(|(&rank, values)| (rank, &mut values[..]))),
            || (),
        );
        for parts in &self.parts {
            let mut sum = Lanes::zero();
            for &part in parts {
                sum += &match part {
                    Part::Row(row) => std::mem::replace(&mut load[row], Lanes::zero()),
                    Part::Arriving(rank, place) => received[&rank][place],
                };
            }
            if let Part::Row(row) = parts[0] {
                load[row] = sum;
            }
        }
        self.fixed.iter().for_each(|&row| load[row] = Lanes::zero());
    }
}
