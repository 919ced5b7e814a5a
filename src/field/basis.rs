//! The splines of one level on a surface, the fields that they span, and their values at points.

use std::sync::{Arc, OnceLock};

use rayon::prelude::*;

use super::{Options, Quantity, Recorder};
use crate::operator::{Columns, integral};
use crate::parallel::Communicator;
use crate::simd::{Isa, LANES, Lanes};
use crate::space::{Numbering, functions_at};
use crate::spline::Uniform;
use crate::surface::{Location, Locator, Surface, far_points_warning, locate_with, watch};
use crate::{Error, Result};

/// More coefficients than any machine holds.
const MAX_DOFS: u128 = 1 << 40;

/// The continuous splines of one level and degree on a surface. Cloning is cheap.
#[derive(Clone)]
pub struct Basis(Arc<Shared>);

struct Shared {
    surface: Surface,
    splines: Uniform,
    numbering: Numbering,
    locator: OnceLock<Locator>,
}

/// A function on a surface: one sample, mode or solution.
#[derive(Clone)]
pub struct Field {
    basis: Basis,
    coefficients: Vec<f64>,
    accuracy: f64,
}

/// The linear map from the coefficients of a field to its values at fixed points.
#[derive(Debug, Clone)]
pub struct Interpolation {
    dofs: usize,
    /// The functions that do not vanish at a point.
    per_point: usize,
    /// Their numbers and values, point after point.
    entries: Vec<(usize, f64)>,
    warning: Option<String>,
}

impl Basis {
    /// The splines of `degree` on `2^level × 2^level` elements of each patch.
    ///
    /// # Errors
    /// If the level or the degree is out of bounds.
    pub fn new(surface: &Surface, level: u32, degree: usize) -> Result<Self> {
        Options::default().level(level).degree(degree).check()?;
        let (surface, splines) = (&surface.settled()?, Uniform::new(level, degree));
        if Numbering::count(surface, splines) > MAX_DOFS {
            return Err(Error::Input(format!("level {level} has too many coefficients: use a lower level")));
        }
        let numbering = Numbering::new(surface, splines);
        Ok(Self(Arc::new(Shared { surface: surface.clone(), splines, numbering, locator: OnceLock::new() })))
    }

    /// The surface, as it is discretised.
    pub fn surface(&self) -> &Surface {
        &self.0.surface
    }

    /// The level of refinement.
    pub fn level(&self) -> u32 {
        self.0.splines.level
    }

    /// The degree of the splines.
    pub fn degree(&self) -> usize {
        self.0.splines.degree
    }

    /// The number of coefficients of a field.
    pub fn dofs(&self) -> usize {
        self.0.numbering.dofs()
    }

    /// The field with these coefficients, in the order of a row of the ensemble file.
    ///
    /// # Errors
    /// If there are not [`Self::dofs`] of them, or one is not finite.
    pub fn field(&self, coefficients: &[f64]) -> Result<Field> {
        check_length("coefficients", coefficients, self.dofs())?;
        check_finite("coefficient", coefficients)?;
        Ok(self.field_of(coefficients.to_vec(), 0.0))
    }

    /// Finds the surface's nearest points to these, once for many fields.
    ///
    /// # Errors
    /// If a point is not finite.
    pub fn interpolation(&self, points: &[[f64; 3]]) -> Result<Interpolation> {
        let (locations, per_point) = (self.locate(points)?, (self.degree() + 1).pow(2));
        let entries = locations.iter().flat_map(|at| self.functions_at(at)).collect();
        let warning = far_points_warning(self.surface(), &locations);
        Ok(Interpolation { dofs: self.dofs(), per_point, entries, warning })
    }

    /// A quantity of each of the `fields`, which are given by their coefficients. Many at a time are fastest.
    ///
    /// # Errors
    /// If a field has not [`Self::dofs`] coefficients, or a result is not finite.
    pub fn quantity(&self, quantity: &Quantity, fields: &[impl AsRef<[f64]>]) -> Result<Vec<f64>> {
        /// The coefficients that one task moves into lanes.
        const MOVED: usize = 256;
        let (Shared { surface, splines, numbering, .. }, n) = (&*self.0, self.0.splines.size());
        let fields = Vec::from_iter(fields.iter().map(AsRef::as_ref));
        fields.iter().try_for_each(|field| check_length("coefficients", field, self.dofs()))?;
        let patches = Vec::from_iter(0..surface.patch_count());
        let recorder = Recorder::new(vec![quantity.clone()], (surface, *splines, Isa::chosen()?), vec![patches]);
        let (mut room, mut results) = (Vec::<Lanes<f64>>::new(), Vec::new());
        for batch in fields.chunks(LANES) {
            if watch::is_stopped() {
                return Err(Error::Stopped);
            }
            let width = batch.len();
            room.resize((self.dofs() * width).div_ceil(LANES), Lanes::zero());
            let values: &mut [f64] = bytemuck::cast_slice_mut(&mut room);
            values.par_chunks_mut(MOVED * width).enumerate().for_each(|(task, values)| {
                for (column, field) in batch.iter().enumerate() {
                    let rows = values.chunks_exact_mut(width);
                    rows.zip(field.iter().skip(task * MOVED)).for_each(|(row, value)| row[column] = *value);
                }
            });
            let columns = Columns { values, width, scale: 1.0 };
            let part = |tile| recorder.part(tile, columns, &|patch, k| numbering.dof(patch, [k % n, k / n]));
            let parts: Vec<_> = (0..recorder.tile_count()).into_par_iter().map(part).collect();
            results.extend(&recorder.total(&parts, &Communicator::solo())[0][..width]);
        }
        match results.iter().position(|result: &f64| !result.is_finite()) {
            Some(index) => Err(quantity.refusal(&format!("the field at index {index}"))),
            None => Ok(results),
        }
    }

    /// The numbers and the values of the functions that do not vanish at a point.
    fn functions_at(&self, at: &Location) -> impl Iterator<Item = (usize, f64)> {
        let (Shared { splines, numbering, .. }, n) = (&*self.0, self.0.splines.size());
        functions_at(*splines, at.u, at.v)
            .map(move |(index, value)| (numbering.dof(at.patch, [index % n, index / n]), value))
    }

    pub(super) fn field_of(&self, coefficients: Vec<f64>, accuracy: f64) -> Field {
        Field { basis: self.clone(), coefficients, accuracy }
    }

    /// The number of each coefficient, patch by patch.
    pub(super) fn dof_map(&self) -> impl Iterator<Item = usize> {
        (0..self.surface().patch_count()).flat_map(|patch| self.0.numbering.dof_map(patch))
    }

    pub(super) fn locate(&self, points: &[[f64; 3]]) -> Result<Vec<Location>> {
        match points.iter().position(|point| !point.iter().all(|x| x.is_finite())) {
            Some(index) => Err(Error::Input(format!("the point at index {index} is not finite"))),
            None => locate_with(self.surface(), points, |points| match self.0.locator.get() {
                Some(locator) => locator.nearest_all(points),
                None => {
                    Locator::new(self.surface()).and_then(|new| self.0.locator.get_or_init(|| new).nearest_all(points))
                }
            }),
        }
    }
}

impl Field {
    /// The splines of which the field is a sum.
    pub fn basis(&self) -> &Basis {
        &self.basis
    }

    /// The spline coefficients, in the order of a row of the ensemble file.
    pub fn coefficients(&self) -> Vec<f64> {
        self.coefficients.clone()
    }

    /// The values at the surface's nearest points to these.
    pub fn values_at(&self, points: &[[f64; 3]]) -> Result<Vec<f64>> {
        let value =
            |at: &Location| self.basis.functions_at(at).map(|(dof, value)| value * self.coefficients[dof]).sum();
        Ok(self.basis.locate(points)?.iter().map(value).collect())
    }

    /// `∫ integrand(x, u(x))` over the surface, by the Gauss rule of the field's own mesh.
    pub fn integrate(&self, integrand: impl FnMut([f64; 3], f64) -> f64) -> f64 {
        integral(self.basis.surface(), (self.basis.0.splines, &self.basis.0.numbering), &self.coefficients, integrand)
    }

    /// An estimate from above of the relative L² distance from the exact discrete field. It exceeds the tolerance only
    /// where rounding, or a given number of sinc nodes, does not allow that.
    pub fn accuracy(&self) -> f64 {
        self.accuracy
    }

    pub(super) fn values(&self) -> &[f64] {
        &self.coefficients
    }
}

impl Interpolation {
    /// The values at the points of the field with these coefficients.
    ///
    /// # Errors
    /// If their number is not that of the basis.
    pub fn apply(&self, coefficients: &[f64]) -> Result<Vec<f64>> {
        check_length("coefficients", coefficients, self.dofs)?;
        let value = |entries: &[(usize, f64)]| entries.iter().map(|&(dof, value)| value * coefficients[dof]).sum();
        Ok(self.entries.chunks_exact(self.per_point).map(value).collect())
    }

    /// The gradient of `Σ weight · value` with respect to the coefficients.
    ///
    /// # Errors
    /// If there is not one weight for each point.
    pub fn transpose(&self, weights: &[f64]) -> Result<Vec<f64>> {
        check_length("weights", weights, self.entries.len() / self.per_point)?;
        let mut gradient = vec![0.0; self.dofs];
        for (entries, weight) in self.entries.chunks_exact(self.per_point).zip(weights) {
            entries.iter().for_each(|&(dof, value)| gradient[dof] += value * weight);
        }
        Ok(gradient)
    }

    /// What a user should be told if points lie far from the surface.
    pub fn warning(&self) -> Option<&str> {
        self.warning.as_deref()
    }
}

fn check_length(name: &str, numbers: &[f64], expected: usize) -> Result<()> {
    match numbers.len() {
        found if found == expected => Ok(()),
        found => Err(Error::Input(format!("there are {found} {name} where {expected} are expected"))),
    }
}

pub(super) fn check_finite(name: &str, numbers: &[f64]) -> Result<()> {
    match numbers.iter().position(|number| !number.is_finite()) {
        Some(index) => Err(Error::Input(format!("the {name} at index {index} is not finite"))),
        None => Ok(()),
    }
}
