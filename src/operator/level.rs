//! `A + σM` on one level, with its own σ in each lane.

use std::sync::OnceLock;

use super::medium::Medium;
use super::metric::{Quadrature, Weights};
use super::nodes::{Node, Outline, nodes};
use super::sink::{Sink, Update};
use super::{gauss, sketch, surrogate};
use crate::Result;
use crate::parallel::{Buffer, Lanes, PerLane, Phase, Real};
use crate::space::{Field, Load, Space};
use crate::spline::with_degree;

/// A surrogate with a greater defect would cost more in rounds of correction than it saves.
const FAITHFUL: f64 = 1e-2;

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
    /// The defect of a patch that takes the surrogate.
    pub fn defect(self, outline: &Outline) -> Option<f64> {
        let is_taken = match self {
            Self::Gauss => false,
            Self::Faithful => outline.defect < FAITHFUL,
            Self::Cheap => outline.defect.is_finite(),
        };
        is_taken.then_some(outline.defect)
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

impl Operator {
    pub fn new(space: &Space, medium: &Medium, keep: Keep) -> Result<Self> {
        let quadrature = Quadrature::new(space, medium);
        let nodes = space.domain.ranks.agree(nodes(&quadrature))?;
        let outline = |patch| Outline::new(space.of_patch(&nodes, patch), space.basis, space.domain.isa);
        let outlines = space.domain.threads.map(space.domain.patches.len(), outline);
        Ok(Self {
            quadrature,
            nodes,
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
            Keep::For(form) => T::SINGLE && form.defect(&self.outlines[patch]).is_none(),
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

impl Shifted<'_> {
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
        let (operator, space) = (self.operator, self.operator.space());
        let (n, shift) = (space.n(), operator.mass_factors(self.shifts));
        let is_surrogate = |patch: usize| T::SINGLE && self.form.defect(&operator.outlines[patch]).is_some();
        let store = operator.stores[usize::from(T::SINGLE)]
            .get_or_init(|| operator.quadrature.store::<T>(|patch| operator.is_kept::<T>(patch)));
        space.each_strip(y, |strip, y, worker| {
            let patch = strip.patch;
            let update = if let Update::Residual(b) = update { Update::Residual(space.of_patch(b, patch)) } else { update };
            let sink = Sink { strip, update, y, energy: measure.then_some(&mut worker.sums) };
            let (x, scratch) = (space.of_patch(x, patch), &mut worker.scratch);
            if T::SINGLE && is_surrogate(patch) && self.form == Form::Cheap && operator.outlines[patch].change < SLOW {
                let (stencils, nodes) = (&operator.stencils, space.of_patch(&operator.nodes, patch));
                with_degree!(stencils.reach, P => {
                    T::dispatch(space.domain.isa, sketch::Sweep::<T, P> { stencils, n, nodes, shift, x, sink, scratch })
                });
            } else if T::SINGLE && is_surrogate(patch) {
                let (grams, nodes) = (&operator.grams, space.of_patch(&operator.nodes, patch));
                let varies = operator.quadrature.medium.varies();
                with_degree!(operator.grams.reach, P => {
                    T::dispatch(space.domain.isa, surrogate::Sweep::<T, P> { grams, n, nodes, varies, shift, x, sink, scratch })
                });
            } else {
                let (quadrature, weights) = (&operator.quadrature, operator.weights(patch, store.as_ref()));
                let tables = operator.tables[usize::from(T::SINGLE)]
                    .get_or_init(|| gauss::Tables::new::<T>(space.basis, &quadrature.rule));
                with_degree!(space.basis.degree, P => {
                    T::dispatch(space.domain.isa, gauss::Sweep::<T, P> { quadrature, tables, weights, shift, x, sink, scratch })
                });
            }
        });
    }
}
