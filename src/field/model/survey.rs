//! A first look at the surface and at formulas, on a grid of points inside the patches.

use super::Anisotropy;
use super::Formula;
use crate::operator::FADE;
use crate::surface::vector::{Point, cross, dot, norm, scale, sub};
use crate::surface::{Location, Surface, frame};
use crate::{Error, Result};

/// About so many points are tried when a formula is checked.
const CHECKED_POINTS: usize = 20_000;
/// About so many points stand for the whole surface in an estimate.
const SAMPLED_POINTS: usize = 2048;
/// Off centre, as a direction field is often undefined at a pole in the middle of a patch.
const OFFSET: f64 = 0.47;
/// A direction that is nearly normal on this share of the area draws a warning. A constant one on a sphere has 3%.
const NORMAL_SHARE: f64 = 0.1;
/// A mesh with data should come this near to all of the surface, as a share of its diameter.
const MESH_GAP: f64 = 0.02;
/// Scattered data may leave gaps of this share of their own extent and of the diameter.
const SCATTERED_GAP: f64 = 0.6;

/// A point of the surface with its tangents along u and v, or on a triangle with the two shorter sides of that.
#[derive(Clone, Copy)]
pub(in crate::field) struct Site {
    pub location: Location,
    pub tangents: [Point; 2],
}

impl Site {
    pub fn new(surface: &Surface, patch: usize, [u, v]: [f64; 2]) -> Self {
        let jet = surface.patches()[patch].evaluate(u, v);
        let tangents = surface.patches()[patch].as_triangle().map_or([jet.du, jet.dv], |[a, b, c]| {
            let sides = [sub(b, a), sub(c, b), sub(a, c)];
            let longest =
                (0..3).max_by(|&i, &k| dot(sides[i], sides[i]).total_cmp(&dot(sides[k], sides[k]))).unwrap_or(0);
            [sides[(longest + 1) % 3], sides[(longest + 2) % 3]]
        });
        Self { location: Location { patch, u, v, point: jet.point, distance: 0.0 }, tangents }
    }

    pub fn point(&self) -> Point {
        self.location.point
    }

    /// The area element.
    pub fn area(&self) -> f64 {
        norm(cross(self.tangents[0], self.tangents[1]))
    }

    pub fn normal(&self) -> Point {
        scale(cross(self.tangents[0], self.tangents[1]), 1.0 / self.area())
    }

    /// The squared sine of the angle between the direction and the normal, which is 0 where there is no direction.
    pub fn tangential_share(&self, anisotropy: &Anisotropy) -> f64 {
        let direction = anisotropy.direction.each_ref().map(|formula| formula.at(self.point()));
        (1.0 - (dot(direction, self.normal()) / norm(direction)).powi(2)).max(0.0)
    }

    /// Two orthogonal tangents. The dot products with them are coordinates in which the field is isotropic.
    pub fn isotropic_axes(&self, anisotropy: Option<&Anisotropy>) -> [Point; 2] {
        let [along, across, normal] = frame(self.tangents[0], self.tangents[1]);
        let Some(given) = anisotropy.filter(|given| self.tangential_share(given) > 0.0) else { return [along, across] };
        let sideways = cross(normal, given.direction.each_ref().map(|formula| formula.at(self.point())));
        let (unit, root) = (scale(sideways, 1.0 / norm(sideways)), given.ratio.at(self.point()).sqrt());
        [scale(cross(unit, normal), 1.0 / root), scale(unit, root)]
    }
}

/// Sites all over the surface, each of which stands for an area in proportion to its area element.
pub(in crate::field) fn sites(surface: &Surface) -> Vec<Site> {
    let side = (SAMPLED_POINTS / surface.patch_count()).isqrt().max(1);
    let patches = (0..surface.patch_count()).step_by(surface.patch_count().div_ceil(SAMPLED_POINTS));
    let all = patches.flat_map(|patch| grid(side).map(move |at| Site::new(surface, patch, at)));
    all.filter(|site| site.area() > 0.0).collect()
}

fn grid(side: usize) -> impl Iterator<Item = [f64; 2]> {
    (0..side * side).map(move |index| [index % side, index / side].map(|k| (k as f64 + OFFSET) / side as f64))
}

/// A warning if the direction has no say on much of the surface.
pub(super) fn direction_warning(surface: &Surface, anisotropy: &Anisotropy) -> Option<String> {
    let sites = sites(surface);
    let faded = sites.iter().filter(|site| site.tangential_share(anisotropy) < FADE).map(Site::area).sum::<f64>();
    let share = faded / sites.iter().map(Site::area).sum::<f64>();
    (share > NORMAL_SHARE).then(|| {
        format!(
            "the direction of the anisotropy is normal to the surface (within 15°), or zero, on {:.0}% of its area, \
             and there the anisotropy fades out: give a direction that runs along the surface",
            100.0 * share
        )
    })
}

/// What was left out of a formula's table, and a warning if it leaves much of the surface uncovered.
pub(super) fn table_warnings(surface: &Surface, formula: &Formula) -> Vec<String> {
    let Some(table) = formula.column().map(|column| &column.table) else { return Vec::new() };
    let gap = sites(surface).iter().map(|site| table.distance_from(site.point())).fold(0.0, f64::max);
    let allowed = match table.triangles.len() {
        0 => SCATTERED_GAP * table.extent().min(surface.diameter()),
        _ => MESH_GAP * surface.diameter(),
    };
    let uncovered = (gap > allowed).then(|| {
        format!(
            "parts of the surface lie {} away from all data of `{formula}`, and take the values of the nearest: check \
             the units and the columns",
            crate::units::digits(gap, 3)
        )
    });
    table.warnings.iter().cloned().chain(uncovered).collect()
}

/// Checks formulas on every patch.
pub(super) struct Survey<'a> {
    pub surface: &'a Surface,
    /// x, y and z, patch after patch. Empty until a formula varies.
    points: [Vec<f64>; 3],
}

impl<'a> Survey<'a> {
    pub fn new(surface: &'a Surface) -> Self {
        Self { surface, points: Default::default() }
    }

    fn place_points(&mut self) {
        let side = (CHECKED_POINTS / self.surface.patch_count()).isqrt().clamp(1, 64);
        for patch in self.surface.patches() {
            for [u, v] in grid(side) {
                let point = patch.evaluate(u, v).point;
                self.points.iter_mut().zip(point).for_each(|(column, value)| column.push(value));
            }
        }
    }

    /// The least and greatest value on each patch, if every value is finite and above `floor`.
    fn bounds(&mut self, name: &str, formula: &Formula, floor: f64, wanted: &str) -> Result<Vec<[f64; 2]>> {
        let allowed = |value: f64| value.is_finite() && value > floor;
        let patches = self.surface.patch_count();
        match formula.constant() {
            Some(value) if allowed(value) => return Ok(vec![[value; 2]; patches]),
            Some(value) => return Err(formula.refusal(name, wanted, value, [0.0; 3])),
            None if self.points[0].is_empty() => self.place_points(),
            None => {}
        }
        if let Some(table) = formula.column().map(|column| &column.table).filter(|table| table.width() == 1)
            && let Some(row) = table.values.iter().position(|&value| !allowed(value))
        {
            return Err(formula.refusal(name, wanted, table.values[row], table.points[row]));
        }
        let [x, y, z] = &self.points;
        let mut values = vec![0.0; x.len()];
        formula.evaluate(x, y, z, None, &mut values);
        if let Some(i) = values.iter().position(|&value| !allowed(value)) {
            return Err(formula.refusal(name, wanted, values[i], [x[i], y[i], z[i]]));
        }
        let widen = |[least, most]: [f64; 2], &value: &f64| [least.min(value), most.max(value)];
        Ok(values.chunks(x.len() / patches).map(|patch| patch.iter().fold([patch[0]; 2], widen)).collect())
    }

    pub fn positive(&mut self, name: &str, formula: &Formula) -> Result<Vec<[f64; 2]>> {
        self.bounds(name, formula, 0.0, "positive and finite")
    }

    /// Checks the direction, and gives the bounds of the ratio.
    pub fn anisotropy(&mut self, anisotropy: &Anisotropy) -> Result<Vec<[f64; 2]>> {
        for component in &anisotropy.direction {
            self.bounds("the direction", component, f64::NEG_INFINITY, "finite")?;
        }
        if anisotropy.direction.iter().all(|component| component.constant() == Some(0.0)) {
            return Err(Error::Input("the direction of the anisotropy is zero: give one such as 0,0,1".into()));
        }
        let ratios = self.positive("the anisotropy ratio", &anisotropy.ratio)?;
        match ratios.iter().flatten().find(|ratio| !(1e-6..=1e6).contains(*ratio)) {
            Some(ratio) => {
                Err(Error::Input(format!("the anisotropy ratio must be from 1e-6 to 1e6, but is {ratio:e}")))
            }
            None => Ok(ratios),
        }
    }
}
