//! `A + σM` on one level, with its own σ in each lane.

use std::sync::OnceLock;

use super::distortion::Distortion;
use super::elements::{ElementOperator, Elements};
use super::medium::Medium;
use super::metric::{Quadrature, Store, Weights};
use super::nodes::{Node, PatchMetric, nodes};
use super::operands::{Operands, Update};
use super::pointwise::{self, Pointwise};
use super::robin::{RobinSide, SideRule};
use super::{first_order, gauss, surrogate};
use crate::Result;
use crate::parallel::{ExactSum, Phase, Sums};
use crate::simd::{Buffer, Lanes, PerLane, Real, Scratch, per_lane};
use crate::space::{FieldVector, LoadVector, Space};
use crate::spline::with_degree;

/// A surrogate with a greater defect would cost more in corrections than it saves: on one patch, and in the root
/// mean square over all.
const MAX_DEFECTS: [f64; 2] = [1e-2, 6e-3];
/// About the error that a cycle of incomplete factors leaves. A greater defect within it would cost further cycles.
const CLOSE_DEFECT: f64 = 1e-3;

/// On which patches the surrogate stands in for the Gauss operator. In double precision it never does.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Form {
    /// On none.
    Gauss,
    /// Where it is close enough to iterate on.
    Accurate,
    /// Where it is as close as the error that a cycle of incomplete factors leaves.
    Close,
    /// Wherever it is safe, or even the first-order surrogate: enough within a preconditioner.
    Cheap,
}

impl Form {
    fn needs_gauss(self, metric: &PatchMetric) -> bool {
        match self {
            Self::Gauss => true,
            Self::Accurate => !metric.is_accurate,
            Self::Close => metric.defect > CLOSE_DEFECT,
            Self::Cheap => !metric.defect.is_finite(),
        }
    }
}

/// Which Gauss weights are kept in memory. The others are computed whenever they are needed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Keep {
    All,
    /// Those that this form needs in single precision, up to so many bytes.
    For(Form, u64),
}

/// The operator of one level. It works part by part, from a field to a load, and so needs no exchange.
pub(crate) struct Operator {
    pub quadrature: Quadrature,
    /// With subdomains this does all the work, and there are no nodes or metrics.
    elements: Option<ElementOperator>,
    pub nodes: Buffer<Node>,
    pub metrics: Vec<PatchMetric>,
    /// About the share of a solution that [`Form::Accurate`] gets wrong.
    pub defect: f64,
    /// About the factor by which anisotropy and skew amplify the rounding of a product.
    pub amplification: f64,
    grams: surrogate::Grams,
    stencils: first_order::Stencils,
    side_rule: SideRule,
    /// The Robin sides of each local patch; empty without such edges.
    robin: Vec<Vec<RobinSide>>,
    keep: Keep,
    /// The Gauss weights in double and in single precision, from their first use on.
    stores: [OnceLock<Option<Store>>; 2],
    tables: [OnceLock<gauss::Tables>; 2],
}

/// An [`Operator`] with its shifts and its form.
#[derive(Clone, Copy)]
pub(crate) struct Shifted<'a> {
    operator: &'a Operator,
    shifts: &'a PerLane,
    form: Form,
}

impl Operator {
    pub fn new(space: &Space, medium: &Medium, keep: Keep) -> Result<Self> {
        let quadrature = Quadrature::new(space, medium);
        let elements = Elements::of(space).map(|elements| ElementOperator::new(&elements, medium));
        let patches = if elements.is_some() { 0 } else { space.domain.patches.len() };
        let nodes =
            space.domain.ranks.agree(if elements.is_some() { Buffer::zeroed(0) } else { nodes(&quadrature) })?;
        space.domain.check()?;
        let metric = |patch| PatchMetric::new(space.of_patch(&nodes, patch), space.basis, space.domain.isa);
        let mut metrics = space.domain.threads.map(patches, metric);
        let is_worthwhile =
            root_mean(space, &metrics, |metric| metric.defect.min(MAX_DEFECTS[0]).powi(2)) < MAX_DEFECTS[1];
        let limit = if is_worthwhile { MAX_DEFECTS[0] } else { 0.0 };
        metrics.iter_mut().for_each(|metric| metric.is_accurate = metric.defect < limit);
        let (domain, side_rule) = (&space.domain, SideRule::new(space.basis, space.basis.level));
        let sides = |local| side_rule.sides(medium, domain.patch(local), domain.free_sides(local), domain.isa);
        let distortion = Distortion::new(&domain.surface, space.basis, medium);
        let anisotropy = elements
            .as_ref()
            .map_or_else(|| root_mean(space, &metrics, |metric| metric.anisotropy), |own| own.anisotropy.sqrt());
        Ok(Self {
            elements,
            robin: medium.robin.iter().flat_map(|_| (0..patches).map(sides)).collect(),
            side_rule,
            quadrature,
            nodes,
            defect: root_mean(space, &metrics, |metric| if metric.is_accurate { metric.defect.powi(2) } else { 0.0 }),
            amplification: anisotropy * distortion.cancellation,
            metrics,
            grams: surrogate::Grams::new(space.basis),
            stencils: first_order::Stencils::new(space.basis),
            keep,
            stores: Default::default(),
            tables: Default::default(),
        })
    }

    pub fn space(&self) -> &Space {
        &self.quadrature.space
    }

    pub fn shifted<'a>(&'a self, shifts: &'a PerLane, form: Form) -> Shifted<'a> {
        Shifted { operator: self, shifts, form }
    }

    /// The factors of the stored mass weights for these shifts.
    pub fn mass_factors<T: Real>(&self, shifts: &PerLane) -> Lanes<T> {
        Lanes::from_fn(|lane| self.quadrature.medium.mass_factor(shifts[lane]))
    }

    /// Adds the Robin term to what a kernel has written.
    fn add_robin<T: Real>(&self, mut operands: Operands<T>) {
        let x = operands.x;
        let (n, p, rows) = (self.space().n(), self.space().basis.degree, operands.strip.rows.clone());
        let sign = if matches!(operands.update, Update::Product) { 1.0 } else { -1.0 };
        for side in &self.robin[operands.strip.patch] {
            let at = |k: usize| side.place(n, k)[1] * n + side.place(n, k)[0];
            for k in (0..n).filter(|&k| rows.contains(&side.place(n, k)[1])) {
                let (row, mut term) = (self.side_rule.row(side, k), PerLane::default());
                for l in k.saturating_sub(p)..n.min(k + p + 1) {
                    term = per_lane(|lane| term[lane] + sign * row[p + l - k] * x[at(l)].0[lane].into());
                }
                operands.y[at(k) - rows.start * n] += &Lanes::narrow(&term);
                operands
                    .energy
                    .iter_mut()
                    .for_each(|sums| sums.add(&per_lane(|lane| term[lane] * x[at(k)].0[lane].into())));
            }
        }
    }

    /// The bytes of the Gauss weights that this form needs in single precision.
    pub fn weight_bytes(&self, form: Form) -> u64 {
        let patches = self.metrics.iter().filter(|metric| form.needs_gauss(metric)).count();
        (4 * patches * self.space().basis.spans() * self.quadrature.row_len()) as u64
    }

    fn store<T: Real>(&self) -> Option<Store> {
        match self.keep {
            Keep::All => self.quadrature.store::<T>(|_| true, u64::MAX),
            Keep::For(form, bytes) => {
                self.quadrature.store::<T>(|patch| T::SINGLE && form.needs_gauss(&self.metrics[patch]), bytes)
            }
        }
    }

    fn weights<'a, T: Real>(&'a self, patch: usize, store: Option<&'a Store>) -> Weights<'a, T> {
        let len = self.space().basis.spans() * self.quadrature.row_len();
        match store.and_then(|store| Some((&store.weights, store.places[patch]?))) {
            Some((weights, place)) => Weights::Stored(&bytemuck::cast_slice(weights)[place as usize * len..]),
            None => Weights::Computed(Box::new(self.quadrature.sorted_lines(patch))),
        }
    }
}

/// The root of the mean of `value` over the patches of all ranks.
fn root_mean(space: &Space, metrics: &[PatchMetric], value: impl Fn(&PatchMetric) -> f64) -> f64 {
    let mut sum = [ExactSum::new()];
    metrics.iter().for_each(|metric| sum[0].add(value(metric)));
    space.domain.ranks.total(&mut sum);
    (sum[0].value() / space.domain.owners.len() as f64).sqrt()
}

impl<'a> Shifted<'a> {
    /// `y = A x`. Returns `xᵀ A x`.
    pub fn product<T: Real>(self, x: &FieldVector<T>, y: &mut LoadVector<T>) -> PerLane {
        let domain = &self.operator.space().domain;
        let sums = domain.threads.sums();
        self.timed(x, Update::Product, y, Some(&sums));
        sums.total(&domain.ranks)
    }

    /// `y −= A x`.
    pub fn subtract<T: Real>(self, x: &FieldVector<T>, y: &mut LoadVector<T>) {
        self.timed(x, Update::Subtract, y, None);
    }

    /// `y = b − A x`.
    pub fn residual<T: Real>(self, b: &LoadVector<T>, x: &FieldVector<T>, y: &mut LoadVector<T>) {
        self.apply(x, Update::Residual(b), y, None);
    }

    /// As [`Self::residual`], and adds `xᵀ (b + y)` to `sums`.
    pub fn residual_and_gain<T: Real>(self, b: &LoadVector<T>, x: &FieldVector<T>, y: &mut LoadVector<T>, sums: &Sums) {
        self.apply(x, Update::Residual(b), y, Some(sums));
    }

    /// Residuals are part of the preconditioner, and count for its time.
    fn timed<T: Real>(self, x: &FieldVector<T>, update: Update<T>, y: &mut LoadVector<T>, sums: Option<&Sums>) {
        self.operator.space().domain.ranks.clock().time(Phase::Operator, || self.apply(x, update, y, sums));
    }

    fn apply<T: Real>(self, x: &[Lanes<T>], update: Update<T>, y: &mut [Lanes<T>], sums: Option<&Sums>) {
        let (operator, space, shift) = (self.operator, self.operator.space(), self.operator.mass_factors(self.shifts));
        if let Some((own, elements)) = operator.elements.as_ref().zip(Elements::of(space)) {
            return own.apply(&elements, (shift, x), update, y, sums);
        }
        let store = operator.stores[usize::from(T::SINGLE)].get_or_init(|| operator.store::<T>());
        space.each_strip(y, |strip, y, worker| {
            let update = match update {
                Update::Residual(b) => Update::Residual(space.of_patch(b, strip.patch)),
                other => other,
            };
            let x = space.of_patch(x, strip.patch);
            let mut sums = sums.map(|sums| sums.of(worker));
            let (energy, scratch) = (sums.as_deref_mut(), &mut worker.scratch);
            self.run(store.as_ref(), Operands { strip: strip.clone(), shift, x, update, y: &mut *y, energy }, scratch);
            if !operator.robin.is_empty() {
                operator.add_robin(Operands { strip, shift, x, update, y, energy: sums.as_deref_mut() });
            }
        });
    }

    /// Chooses the kernel for one strip.
    fn run<T: Real>(self, store: Option<&Store>, operands: Operands<T>, scratch: &mut Scratch) {
        let (Self { operator, form, .. }, patch) = (self, operands.strip.patch);
        let (space, quadrature, metric) = (operator.space(), &operator.quadrature, &operator.metrics[patch]);
        let (n, isa, nodes) = (space.n(), space.domain.isa, space.of_patch(&operator.nodes, patch));
        if !T::SINGLE || form.needs_gauss(metric) {
            let weights = operator.weights(patch, store);
            let tables = operator.tables[usize::from(T::SINGLE)]
                .get_or_init(|| gauss::Tables::new::<T>(space.basis, &quadrature.rule));
            macro_rules! sweep {
                ($degree:expr) => {
                    gauss::Sweep::<T, { $degree }> { quadrature, tables, weights, operands, scratch }
                };
            }
            match space.basis.degree {
                1 if space.basis.spans() <= pointwise::SPANS => T::dispatch(isa, Pointwise(sweep!(1))),
                2 if space.basis.spans() <= pointwise::SPANS => T::dispatch(isa, Pointwise(sweep!(2))),
                degree => with_degree!(degree, P => T::dispatch(isa, sweep!(P))),
            }
        } else if form == Form::Cheap && metric.allows_first_order() {
            let stencils = &operator.stencils;
            with_degree!(stencils.reach, P => {
                T::dispatch(isa, first_order::Sweep::<T, P> { stencils, n, nodes, operands, scratch })
            }; 1 2 3, 4);
        } else {
            let (grams, varies) = (&operator.grams, quadrature.medium.varies());
            with_degree!(grams.reach, P => {
                T::dispatch(isa, surrogate::Sweep::<T, P> { grams, n, nodes, varies, operands, scratch })
            }; 1 2 3 4, 5);
        }
    }
}
