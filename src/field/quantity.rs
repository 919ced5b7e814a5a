//! Quantities of interest: one number for each field.

use std::fmt;
use std::str::FromStr;

use super::model::{Formula, LaneFormula, POINTS};
use crate::operator::{Columns, Grid, PointValues, Tiles};
use crate::parallel::{Communicator, ExactSum};
use crate::simd::{Isa, LANES, Lanes, PerLane, per_lane};
use crate::spline::Uniform;
use crate::surface::Surface;
use crate::{Error, Result};

const KINDS: [(Kind, &str); 4] =
    [(Kind::Integral, "integral"), (Kind::Mean, "mean"), (Kind::Max, "max"), (Kind::Min, "min")];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Kind {
    Integral,
    Mean,
    Max,
    Min,
}

/// One number for each field: `integral(f)`, `mean(f)`, `max(f)` or `min(f)` of a formula f in u, x, y and z.
///
/// Integrals and means take the Gauss rule of the field's mesh. The extremes are those over its Gauss points and nodes.
///
/// ```
/// use isofield::{Model, Options, Quantity, Sampler, Surface};
///
/// let mut sampler = Sampler::new(&Surface::open("sphere")?, &Model::default(), &Options::default().level(3))?;
/// let field = sampler.sample(1, [0])?.remove(0);
/// let area: Quantity = "integral(u > 0)".parse()?;
/// let values = sampler.basis().quantity(&area, &[field.coefficients()])?;
/// assert!((values[0] - field.integrate(|_, u| f64::from(u > 0.0))).abs() < 1e-12);
/// # Ok::<(), isofield::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct Quantity {
    kind: Kind,
    formula: Formula,
}

impl FromStr for Quantity {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parts = text.trim().strip_suffix(')').and_then(|text| text.split_once('(')).and_then(|(name, inner)| {
            let mut depth = 0;
            let stays_inside = inner.chars().all(|letter| {
                depth += i64::from(letter == '(') - i64::from(letter == ')');
                depth >= 0
            });
            KINDS.iter().find(|kind| kind.1 == name.trim() && stays_inside).map(|kind| (kind.0, inner))
        });
        let (kind, inner) = parts.ok_or_else(|| {
            Error::Input("a quantity is integral(…), mean(…), max(…) or min(…) of one formula in u, x, y and z".into())
        })?;
        Ok(Self { kind, formula: Formula::parse_transform(inner)? })
    }
}

impl fmt::Display for Quantity {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}({})", KINDS[self.kind as usize].1, self.formula)
    }
}

impl Quantity {
    /// The factor that turns an extreme into a maximum. `None` for a sum.
    fn sense(&self) -> Option<f64> {
        match self.kind {
            Kind::Integral | Kind::Mean => None,
            Kind::Max => Some(1.0),
            Kind::Min => Some(-1.0),
        }
    }

    /// The error for a result that is not finite.
    pub(crate) fn refusal(&self, field: &str) -> Error {
        Error::Input(format!("`{self}` is not finite for {field}: guard its formula with max, abs or if"))
    }
}

/// Computes quantities on some patches, for sixteen fields at once.
pub(crate) struct Recorder {
    quantities: Vec<Quantity>,
    tiles: Tiles,
}

/// What one tile adds to each quantity, and its area.
pub(super) struct Part(Vec<Lanes<f64>>, f64);

impl Recorder {
    /// A sum is rounded within each of the `groups` of patches, and exact from there.
    pub(super) fn new(quantities: Vec<Quantity>, space: (&Surface, Uniform, Isa), groups: Vec<Vec<usize>>) -> Self {
        let has_extremes = quantities.iter().any(|quantity| quantity.sense().is_some());
        let grids = &[Grid::Gauss, Grid::Nodes][..1 + usize::from(has_extremes)];
        Self { tiles: Tiles::new(space, groups, grids, reads_positions(&quantities)), quantities }
    }

    /// What it keeps on so many patches.
    pub fn bytes(quantities: &[Quantity], patches: f64, basis: Uniform) -> f64 {
        if quantities.is_empty() { 0.0 } else { Tiles::kept_bytes(patches, basis, reads_positions(quantities)) }
    }

    pub(super) fn tile_count(&self) -> usize {
        self.tiles.count()
    }

    /// `row` finds a coefficient in the `columns`, by its patch and its index there.
    pub(super) fn part(&self, tile: usize, columns: Columns, row: &dyn Fn(usize, usize) -> usize) -> Part {
        let start = |quantity: &Quantity| Lanes([quantity.sense().map_or(0.0, |_| f64::NEG_INFINITY); LANES]);
        let mut part = Part(self.quantities.iter().map(start).collect(), 0.0);
        let mut formulas = Vec::from_iter(self.quantities.iter().map(|quantity| LaneFormula::new(&quantity.formula)));
        let has_means = self.quantities.iter().any(|quantity| quantity.kind == Kind::Mean);
        self.tiles.visit(tile, (columns, row), &mut |points| {
            part.1 += if has_means { points.weights.iter().sum() } else { 0.0 };
            self.tiles.isa().vectorise(
                #[inline(always)]
                || {
                    for ((quantity, formula), result) in self.quantities.iter().zip(&mut formulas).zip(&mut part.0) {
                        if points.grid == Grid::Gauss || quantity.sense().is_some() {
                            reduce(&points, formula, quantity.sense(), result);
                        }
                    }
                },
            );
        });
        part
    }

    /// Each quantity of each lane, from the `parts` of all `ranks`. It is not finite if the formula is not somewhere.
    pub(super) fn total(&self, parts: &[Part], ranks: &Communicator) -> Vec<PerLane> {
        let count = self.quantities.len() * LANES;
        let (mut sums, mut maxima) = (vec![ExactSum::new(); count + 1], vec![f64::NEG_INFINITY; count]);
        for Part(values, area) in parts {
            for (index, &value) in values.iter().flat_map(|lanes| &lanes.0).enumerate() {
                sums[index].add(value);
                maxima[index] = maxima[index].max(value);
            }
            sums[count].add(*area);
        }
        ranks.total(&mut sums);
        ranks.max(&mut maxima);
        let value = |quantity: &Quantity, index: usize| match (quantity.sense(), sums[index].value()) {
            (Some(sense), sum) if !sum.is_nan() => sense * maxima[index],
            (_, sum) if quantity.kind == Kind::Mean => sum / sums[count].value(),
            (_, sum) => sum,
        };
        let of_lanes = |(place, quantity): (usize, &Quantity)| per_lane(|lane| value(quantity, place * LANES + lane));
        self.quantities.iter().enumerate().map(of_lanes).collect()
    }
}

fn reads_positions(quantities: &[Quantity]) -> bool {
    quantities.iter().any(|quantity| quantity.formula.depends_on_position())
}

/// Adds the weighted values of the formula to `result`, or with a `sense` raises that to their maximum.
#[inline(always)]
fn reduce(points: &PointValues, formula: &mut LaneFormula, sense: Option<f64>, result: &mut Lanes<f64>) {
    // The zeros become NaN at a value that is not finite, and so does the maximum at the end.
    let (mut total, mut zeros) = (*result, Lanes::zero());
    for (first, u) in (0..).step_by(POINTS).zip(points.values.chunks(POINTS)) {
        let positions = points.positions.map(|all| all.get(first..first + u.len()).unwrap_or_default());
        let values = formula.evaluate(positions, u);
        if let Some(sense) = sense {
            for value in values {
                total = total.zip(value, |most, value| if sense * value > most { sense * value } else { most });
                zeros = zeros.zip(value, |zero, value| zero + 0.0 * value);
            }
        } else {
            for (value, &weight) in values.iter().zip(&points.weights[first..]) {
                total = total.zip(value, |sum, value| sum + weight * value);
            }
        }
    }
    *result = total.zip(&zeros, |total, zero| total + zero);
}
