//! `A + σM` on one level, with its own σ in each lane.

use std::sync::OnceLock;

use super::medium::Medium;
use super::metric::{Quadrature, Weights};
use super::nodes::{Node, Outline, nodes};
use super::sink::{Sink, Update};
use super::{gauss, sketch, surrogate};
use crate::Result;
use crate::parallel::{Buffer, ExactSum, Lanes, PerLane, Phase, Real, Scratch, Worker};
use crate::space::{Field, Load, Space, Strip};
use crate::spline::with_degree;

/// A surrogate with a greater defect would cost more in rounds of correction than it saves: on one patch, and in the root
/// mean square over all.
const FAITHFUL: [f64; 2] = [1e-2, 6e-3];

/// Below this change of the metric, the sketch is close enough within a preconditioner.
const SLOW: f64 = 0.04;

/// On which patches the surrogate stands in for the Gauss operator. In double precision it never does.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Form {
    /// On none.
    Gauss,
    /// Where it is close enough to iterate on.
    Faithful,
    /// Wherever it is safe, or even the sketch: enough within a preconditioner.
    Cheap,
}

impl Form {
    fn needs_gauss(self, outline: &Outline) -> bool {
        match self {
            Self::Gauss => true,
            Self::Faithful => !outline.is_faithful,
            Self::Cheap => !outline.defect.is_finite(),
        }
    }
}

/// Which Gauss weights are kept in memory. The others are computed whenever they are needed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Keep {
    All,
    /// Those that this form needs in single precision.
    For(Form),
}

/// The operator of one level. It works patch by patch, from a field to a load, and so needs no exchange.
pub(crate) struct Operator {
    pub quadrature: Quadrature,
    pub nodes: Buffer<Node>,
    pub outlines: Vec<Outline>,
    /// About the share of a solution that [`Form::Faithful`] gets wrong.
    pub defect: f64,
    /// The root of the mean of the patches' anisotropy.
    pub anisotropy: f64,
    grams: surrogate::Grams,
    stencils: sketch::Stencils,
    keep: Keep,
    /// The Gauss weights in double and in single precision, from their first use on.
    stores: [OnceLock<Option<Buffer<u8>>>; 2],
    tables: [OnceLock<gauss::Tables>; 2],
}

/// An [`Operator`] with its shifts and its form.
#[derive(Clone, Copy)]
pub(crate) struct Shifted<'a> {
    operator: &'a Operator,
    shifts: &'a PerLane,
    form: Form,
}

/// A [`Shifted`] operator, ready for precision `T`.
#[derive(Clone, Copy)]
pub(crate) struct ByPatch<'a, T> {
    operator: &'a Operator,
    form: Form,
    shift: Lanes<T>,
    store: Option<&'a Buffer<u8>>,
}

impl Operator {
    pub fn new(space: &Space, medium: &Medium, keep: Keep) -> Result<Self> {
        let quadrature = Quadrature::new(space, medium);
        let nodes = space.domain.ranks.agree(nodes(&quadrature))?;
        let outline = |patch| Outline::new(space.of_patch(&nodes, patch), space.basis, space.domain.isa);
        let mut outlines = space.domain.threads.map(space.domain.patches.len(), outline);
        let is_worthwhile =
            root_mean(space, &outlines, |outline| outline.defect.min(FAITHFUL[0]).powi(2)) < FAITHFUL[1];
        let limit = if is_worthwhile { FAITHFUL[0] } else { 0.0 };
        outlines.iter_mut().for_each(|outline| outline.is_faithful = outline.defect < limit);
        Ok(Self {
            quadrature,
            nodes,
            defect: root_mean(
                space,
                &outlines,
                |outline| if outline.is_faithful { outline.defect.powi(2) } else { 0.0 },
            ),
            anisotropy: root_mean(space, &outlines, |outline| outline.anisotropy),
            outlines,
            grams: surrogate::Grams::new(space.basis),
            stencils: sketch::Stencils::new(space.basis),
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

    fn is_kept<T: Real>(&self, patch: usize) -> bool {
        match self.keep {
            Keep::All => true,
            Keep::For(form) => T::SINGLE && form.needs_gauss(&self.outlines[patch]),
        }
    }

    fn weights<'a, T: Real>(&'a self, patch: usize, store: Option<&'a Buffer<u8>>) -> Weights<'a, T> {
        let len = self.space().basis.spans() * self.quadrature.row_len();
        match store {
            Some(store) if self.is_kept::<T>(patch) => Weights::Stored(&bytemuck::cast_slice(store)[patch * len..]),
            _ => Weights::Computed(Box::new(self.quadrature.sorted_lines(patch))),
        }
    }
}

/// The root of the mean of `value` over the patches of all ranks.
fn root_mean(space: &Space, outlines: &[Outline], value: impl Fn(&Outline) -> f64) -> f64 {
    let mut sum = [ExactSum::new()];
    outlines.iter().for_each(|outline| sum[0].add(value(outline)));
    space.domain.ranks.total(&mut sum);
    (sum[0].value() / space.domain.owners.len() as f64).sqrt()
}

impl<'a> Shifted<'a> {
    /// `y = A x`. Returns `xᵀ A x`.
    pub fn product<T: Real>(self, x: &Field<T>, y: &mut Load<T>) -> PerLane {
        self.timed(x, Update::Product, y, true);
        self.operator.space().domain.total()
    }

    /// `y −= A x`.
    pub fn subtract<T: Real>(self, x: &Field<T>, y: &mut Load<T>) {
        self.timed(x, Update::Subtract, y, false);
    }

    /// `y = b − A x`.
    pub fn residual<T: Real>(self, b: &Load<T>, x: &Field<T>, y: &mut Load<T>) {
        self.apply(x, Update::Residual(b), y, false);
    }

    /// As [`Self::residual`], and adds `xᵀ (b + y)` to the domain's running sums.
    pub fn residual_and_gain<T: Real>(self, b: &Load<T>, x: &Field<T>, y: &mut Load<T>) {
        self.apply(x, Update::Residual(b), y, true);
    }

    /// Residuals are part of the preconditioner, and count for its time.
    fn timed<T: Real>(self, x: &Field<T>, update: Update<T>, y: &mut Load<T>, measure: bool) {
        self.operator.space().domain.ranks.clock().time(Phase::Operator, || self.apply(x, update, y, measure));
    }

    fn apply<T: Real>(self, x: &[Lanes<T>], update: Update<T>, y: &mut [Lanes<T>], measure: bool) {
        let (space, kernels) = (self.operator.space(), self.by_patch());
        space.each_strip(y, |strip, y, worker| {
            let update = match update {
                Update::Residual(b) => Update::Residual(space.of_patch(b, strip.patch)),
                other => other,
            };
            let x = space.of_patch(x, strip.patch);
            kernels.run(x, Sink { strip, update, y, energy: measure.then_some(&mut worker.sums) }, &mut worker.scratch);
        });
    }

    /// The same operator for tasks that each have one patch.
    pub fn by_patch<T: Real>(self) -> ByPatch<'a, T> {
        let Self { operator, shifts, form } = self;
        let store = operator.stores[usize::from(T::SINGLE)]
            .get_or_init(|| operator.quadrature.store::<T>(|patch| operator.is_kept::<T>(patch)));
        ByPatch { operator, form, shift: operator.mass_factors(shifts), store: store.as_ref() }
    }
}

impl<T: Real> ByPatch<'_, T> {
    /// `y −= A x` on one patch. With `measure`, `xᵀ` times the sum of `y` before and after is added to the worker's sums.
    pub fn subtract(&self, patch: usize, x: &[Lanes<T>], y: &mut [Lanes<T>], measure: bool, worker: &mut Worker) {
        let (strip, energy) =
            (Strip { patch, rows: 0..self.operator.space().n() }, measure.then_some(&mut worker.sums));
        self.run(x, Sink { strip, update: Update::Subtract, y, energy }, &mut worker.scratch);
    }

    /// Chooses the kernel for the sink's strip. `x` is the whole patch.
    fn run(&self, x: &[Lanes<T>], sink: Sink<T>, scratch: &mut Scratch) {
        let (Self { operator, form, shift, store }, patch) = (*self, sink.strip.patch);
        let (space, quadrature, outline) = (operator.space(), &operator.quadrature, &operator.outlines[patch]);
        let (n, isa, nodes) = (space.n(), space.domain.isa, space.of_patch(&operator.nodes, patch));
        if !T::SINGLE || form.needs_gauss(outline) {
            let weights = operator.weights(patch, store);
            let tables = operator.tables[usize::from(T::SINGLE)]
                .get_or_init(|| gauss::Tables::new::<T>(space.basis, &quadrature.rule));
            with_degree!(space.basis.degree, P => {
                T::dispatch(isa, gauss::Sweep::<T, P> { quadrature, tables, weights, shift, x, sink, scratch })
            });
        } else if form == Form::Cheap && outline.change < SLOW {
            let stencils = &operator.stencils;
            with_degree!(stencils.reach, P => {
                T::dispatch(isa, sketch::Sweep::<T, P> { stencils, n, nodes, shift, x, sink, scratch })
            });
        } else {
            let (grams, varies) = (&operator.grams, quadrature.medium.varies());
            with_degree!(grams.reach, P => {
                T::dispatch(isa, surrogate::Sweep::<T, P> { grams, n, nodes, varies, shift, x, sink, scratch })
            });
        }
    }
}
