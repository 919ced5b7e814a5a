//! A surface, a model and options, checked against each other and with every default filled in.

use std::f64::consts::PI;
use std::ops::Deref;
use std::path::PathBuf;
use std::sync::Arc;

use super::covariance_error::longest_patches;
use super::observations::Observed;
use super::resolution::{Resolution, fitted};
use super::survey::{Survey, direction_warning, table_warnings};
use super::{Anisotropy, Boundary, Formula, Model, Noise, Options};
use crate::flags::spell;
use crate::monitor::{Hooks, Monitor};
use crate::space::Numbering;
use crate::spline::Uniform;
use crate::surface::{Surface, Triangles, watch};
use crate::units::percent;
use crate::{Error, Result};

/// Each unit of β costs one more solve.
const MAX_BETA: f64 = 100.0;
/// Each level of noise above the space's own costs four times the work.
const MAX_EXTRA_NOISE_LEVELS: u32 = 10;
/// The most powers of ten in κ², κ^(2β) and σ: their squares must fit in a double with room to spare.
const MAX_DECADES: f64 = 140.0;
/// The greatest κ times the diameter: single precision must hold its square.
const MAX_KAPPA_DIAMETER: f64 = 1e15;

/// Everything that decides the law of a sample and the method. It cannot be changed, and cloning is cheap.
#[derive(Clone)]
pub(crate) struct Problem(Arc<Parts>);

#[derive(Clone)]
pub(crate) struct Parts {
    pub surface: Surface,
    pub basis: Uniform,
    pub beta: f64,
    pub kappa: Formula,
    pub sigma: Option<Formula>,
    /// `None` also for a ratio of 1.
    pub anisotropy: Option<Anisotropy>,
    pub boundary: Boundary,
    /// The coefficient of Robin edges over κ.
    pub robin: Option<f64>,
    pub observed: Option<Arc<Observed>>,
    pub noise_level: u32,
    /// As given, but with the space filled in and without the caller's functions.
    pub options: Options,
    /// The patches that are longest in units of the range.
    pub(super) longest: Vec<usize>,
    /// A cheaper space that would do.
    pub advice: Option<String>,
}

impl Deref for Problem {
    type Target = Parts;

    fn deref(&self) -> &Parts {
        &self.0
    }
}

impl Problem {
    pub fn new(surface: &Surface, model: &Model, options: &Options, monitor: &Monitor) -> Result<Self> {
        watch::under(monitor, || Self::resolved(surface, model, options, monitor))
    }

    fn resolved(surface: &Surface, model: &Model, options: &Options, monitor: &Monitor) -> Result<Self> {
        options.check()?;
        let (beta, wanted) = (resolve_beta(model)?, options.covariance_error);
        if wanted.is_some() && beta <= 0.5 {
            let remedy = spell("leave out --covariance-error");
            return Err(Error::Input(format!("with beta = {beta} (1/2 or less) the field has no variance: {remedy}")));
        }
        if model.boundary != Boundary::Neumann && surface.is_closed() {
            let remedy = spell(&format!("leave out --boundary {}", model.boundary));
            return Err(Error::Input(format!("{} is closed and has no free edge: {remedy}", surface.name())));
        }

        let surface = &fitted(surface, &|surface| shortest_ranges(surface, model), options, monitor)?;
        monitor.phase("checking the model");
        let Lengths { kappa, anisotropy, ranges } = Lengths::new(surface, model, beta)?;
        let resolution = Resolution::new(surface, &ranges);
        let is_whole = surface.options().triangles == Some(Triangles::Whole);
        let degree = options.given_degree().unwrap_or(if is_whole { 1 } else { options.degree });
        let level = options.level.unwrap_or_else(|| if is_whole { 0 } else { resolution.default_level(degree) });
        let observed = model.observations.as_ref().map(|given| Observed::new(given, surface)).transpose()?;
        let problem = Self::checked(Parts {
            surface: surface.clone(),
            basis: Uniform::new(level, degree),
            beta,
            kappa,
            sigma: model.sigma.clone(),
            anisotropy,
            boundary: model.boundary,
            robin: (model.boundary == Boundary::Robin).then(|| robin_ratio(beta)),
            observed: observed.map(Arc::new),
            noise_level: options.noise_level.unwrap_or(level),
            options: Options { hooks: Hooks::default(), ..options.clone() },
            longest: longest_patches(surface.patch_extents(), &ranges),
            advice: resolution.advice(level, degree, surface.has_split_triangles()).filter(|_| wanted.is_none()),
        })?;
        // Only a file that is resumed can miss it.
        let missed =
            wanted.and_then(|wanted| problem.covariance_error().filter(|&error| error > wanted)).map(|error| {
                format!(
                    "the file's space has a covariance error of about {}: start a new file for less",
                    percent(error)
                )
            });
        let warnings = (resolution.warning(level, is_whole).into_iter().filter(|_| wanted.is_none()).chain(missed))
            .chain(problem.anisotropy.as_ref().and_then(|anisotropy| direction_warning(surface, anisotropy)))
            .chain(problem.observed.iter().flat_map(|observed| observed.warnings.clone()))
            .chain(problem.formulas().flat_map(|formula| table_warnings(surface, formula)));
        warnings.for_each(|warning| monitor.warn(warning));
        Ok(problem)
    }

    /// The one way to a problem, also for those that are derived from another.
    pub(super) fn checked(mut parts: Parts) -> Result<Self> {
        let (Uniform { level, degree }, noise_level) = (parts.basis, parts.noise_level);
        parts.options = parts.options.level(level).degree(degree).noise_level(noise_level);
        let (problem, most) = (Self(Arc::new(parts)), level + MAX_EXTRA_NOISE_LEVELS);
        // `√M y` is white noise of one strength on one level.
        let obstacle = if !(level..=most).contains(&noise_level) {
            return Err(Error::Input(format!(
                "at level {level} the noise level must be from {level} to {most}, but is {noise_level}"
            )));
        } else if problem.options.noise != Noise::Sqrt || problem.has_uniform_noise() {
            return Ok(problem);
        } else if noise_level > level {
            "be drawn on a finer --noise-level, as coupled levels need"
        } else {
            "vary in strength, as it must for --sigma where that or kappa varies"
        };
        Err(Error::Input(spell(&format!(
            "--noise sqrt cannot {obstacle}: use --noise quadrature, which has the same law"
        ))))
    }

    /// κ, and σ and the anisotropy if the model has them.
    pub fn formulas(&self) -> impl Iterator<Item = &Formula> {
        let anisotropy = self.anisotropy.iter().flat_map(|given| [&given.ratio].into_iter().chain(&given.direction));
        [&self.kappa].into_iter().chain(&self.sigma).chain(anisotropy)
    }

    /// The number of coefficients.
    pub fn dofs(&self) -> f64 {
        Numbering::count(&self.surface, self.basis) as f64
    }

    /// The local range, without the anisotropy.
    pub fn range_at(&self, point: [f64; 3]) -> f64 {
        range_times_kappa(self.beta) / self.kappa.at(point)
    }

    /// The smoothness 2β − 1, where it is positive.
    pub fn nu(&self) -> Option<f64> {
        (self.beta > 0.5).then_some(2.0 * self.beta - 1.0)
    }

    /// The range √(8ν)/κ, where ν is positive and κ constant.
    pub fn range(&self) -> Option<f64> {
        Some((8.0 * self.nu()?).sqrt() / self.kappa.constant()?)
    }

    /// The factor s = σ √(4πν) κ^ν of the noise, from the local κ and σ. It is 1 in a model without σ.
    pub fn amplitude(&self, kappa: f64, sigma: f64) -> f64 {
        match self.nu() {
            Some(nu) if self.sigma.is_some() => sigma * (4.0 * PI * nu).sqrt() * libm::pow(kappa, nu),
            _ => 1.0,
        }
    }

    /// The distinct points that are observed.
    pub fn observation_count(&self) -> usize {
        self.observed.as_ref().map_or(0, |observed| observed.locations.len())
    }

    /// Whether the loads have the covariance `s² M` with one s. The covariance of the field is then the power 2β.
    pub fn has_uniform_noise(&self) -> bool {
        let is_constant = self.sigma.as_ref().is_none_or(|sigma| sigma.constant().and(self.kappa.constant()).is_some());
        is_constant && self.noise_level == self.basis.level
    }

    /// The files that the model was read from.
    pub fn input_files(&self) -> Vec<PathBuf> {
        let observations = self.observed.iter().filter_map(|observed| observed.given.file());
        observations.chain(self.formulas().filter_map(Formula::file)).map(PathBuf::from).collect()
    }
}

/// What decides the range, checked all over the surface.
struct Lengths {
    kappa: Formula,
    anisotropy: Option<Anisotropy>,
    /// The shortest range on each patch.
    ranges: Vec<f64>,
}

impl Lengths {
    fn new(surface: &Surface, model: &Model, beta: f64) -> Result<Self> {
        let mut survey = Survey::new(surface);
        let kappa = resolve_kappa(model, beta, &mut survey)?;
        let kappas = survey.positive("kappa", &kappa)?;
        check_magnitude("kappa", &kappas, 2.0 * beta.max(1.0))?;
        if let Some([_, most]) = kappas.iter().find(|bounds| bounds[1] * surface.diameter() > MAX_KAPPA_DIAMETER) {
            return Err(Error::Input(format!(
                "kappa = {most:e} is more than {MAX_KAPPA_DIAMETER:e} over the surface's diameter: check its unit"
            )));
        }
        if let Some(sigma) = &model.sigma {
            check_magnitude("sigma", &survey.positive("sigma", sigma)?, 1.0)?;
        }
        let mut ranges: Vec<f64> = kappas.iter().map(|bounds| range_times_kappa(beta) / bounds[1]).collect();
        let anisotropy = model.anisotropy.clone().filter(|given| given.ratio.constant() != Some(1.0));
        if let Some(anisotropy) = &anisotropy {
            for (range, [least, most]) in ranges.iter_mut().zip(survey.anisotropy(anisotropy)?) {
                *range /= most.max(1.0 / least).sqrt();
            }
        }
        Ok(Self { kappa, anisotropy, ranges })
    }
}

/// The shortest range on each patch, across any anisotropy.
pub(in crate::field) fn shortest_ranges(surface: &Surface, model: &Model) -> Result<Vec<f64>> {
    Ok(Lengths::new(surface, model, resolve_beta(model)?)?.ranges)
}

/// The coefficient of Robin edges over κ that keeps the standard deviation beside a straight edge nearest to σ: a fit
/// to the optima of the half plane. At ν = 1/2 it is 1, and exact.
fn robin_ratio(beta: f64) -> f64 {
    let nu = (2.0 * beta - 1.0).max(0.1);
    if nu > 0.5 { (1.0 + 3.28 * (nu - 0.5)).sqrt().recip() } else { 0.5 / nu }
}

/// √(8ν). For β ≤ 1/2, which has no range, the value for ν = 1/2 stands in to choose κ and the level.
fn range_times_kappa(beta: f64) -> f64 {
    if beta > 0.5 { (8.0 * (2.0 * beta - 1.0)).sqrt() } else { 2.0 }
}

fn resolve_beta(model: &Model) -> Result<f64> {
    let beta = match (model.beta, model.nu) {
        (Some(_), Some(_)) => return Err(Error::Input("give beta or nu = 2 beta - 1, not both".into())),
        (None, Some(nu)) if nu > 0.0 && nu < 2.0 * MAX_BETA => (nu + 1.0) / 2.0,
        (None, Some(nu)) => {
            let most = 2.0 * MAX_BETA - 1.0;
            return Err(Error::Input(format!("nu must be above 0 and at most {most}, but is {nu}")));
        }
        (beta, None) => beta.unwrap_or(1.0),
    };
    if !(beta > 0.0 && beta <= MAX_BETA) {
        return Err(Error::Input(format!("beta must be above 0 and at most {MAX_BETA}, but is {beta}")));
    }
    for (name, given, remedy) in
        [("range", &model.range, "give kappa instead"), ("sigma", &model.sigma, "leave it out")]
    {
        if given.is_some() && beta <= 0.5 {
            return Err(Error::Input(format!(
                "{name} has a meaning only for beta > 1/2, but beta is {beta}: {remedy}"
            )));
        }
    }
    Ok(beta)
}

fn resolve_kappa(model: &Model, beta: f64, survey: &mut Survey) -> Result<Formula> {
    let factor = range_times_kappa(beta);
    match (&model.kappa, &model.range) {
        (Some(_), Some(_)) => Err(Error::Input("give kappa or range = sqrt(8 nu)/kappa, not both".into())),
        (Some(kappa), None) => Ok(kappa.constant().map_or_else(|| kappa.clone(), Formula::from)),
        (None, Some(range)) => {
            survey.positive("the range", range)?;
            match range.constant() {
                Some(range) => Ok((factor / range).into()),
                None => Ok(range.over(factor)),
            }
        }
        (None, None) => Ok((factor / (survey.surface.diameter() / 5.0)).into()),
    }
}

/// Refuses a parameter whose `power` leaves the range of double precision.
fn check_magnitude(name: &str, bounds: &[[f64; 2]], power: f64) -> Result<()> {
    let most = 10_f64.powf(MAX_DECADES / power);
    match bounds.iter().flatten().find(|value| !(1.0 / most..=most).contains(*value)) {
        Some(value) => Err(Error::Input(format!(
            "{name} = {value:e} would take this model beyond double precision, which allows {:.1e} to {most:.1e}: \
             change the units so that {name} is nearer to 1",
            1.0 / most
        ))),
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fractional::Splitting;

    fn on_sphere(model: Model, options: Options) -> Result<Problem> {
        Problem::new(&Surface::open("sphere").unwrap(), &model, &options, &Monitor::default())
    }

    fn warnings(model: &Model, options: Options) -> Vec<String> {
        let monitor = Monitor::default();
        Problem::new(&Surface::open("sphere").unwrap(), model, &options, &monitor).unwrap();
        monitor.warnings()
    }

    fn formula(text: &str) -> Formula {
        text.parse().unwrap()
    }

    #[test]
    fn defaults_resolve_a_fifth_of_the_diameter() {
        let problem = on_sphere(Model::default(), Options::default()).unwrap();
        assert!((problem.range().unwrap() / problem.surface.diameter() - 0.2).abs() < 1e-15);
        assert_eq!((problem.beta, problem.basis, problem.noise_level), (1.0, Uniform::new(5, 2), 5));
        assert!(warnings(&Model::default(), Options::default()).is_empty());
        assert_eq!(problem.amplitude(3.0, 2.0), 1.0);
    }

    #[test]
    fn both_ways_to_state_a_model_agree() {
        let problem = on_sphere(Model::default().nu(0.5).range(formula("1/5")).sigma(3.0), Options::default()).unwrap();
        assert_eq!((problem.beta, problem.kappa.constant()), (0.75, Some(10.0)));
        assert!((problem.amplitude(10.0, 3.0) - 3.0 * (20.0 * PI).sqrt()).abs() < 1e-13);
        let varying = on_sphere(Model::default().nu(0.5).range(formula("2 + z")), Options::default()).unwrap();
        assert_eq!(varying.kappa.at([0.0, 0.0, -1.0]), 2.0);
    }

    #[test]
    fn an_unresolved_range_draws_a_warning_whose_remedy_works() {
        let (model, level) = (Model::default().range(0.1), |level| Options::default().level(level));
        assert!(warnings(&model, level(3))[0].contains("level 6 or more"));
        assert!(warnings(&model, level(6)).is_empty());
        assert_eq!(warnings(&model.anisotropy(16.0, [0.0, 0.0, 1.0]), level(6)).len(), 1);
        let tiny = Model::default().range(1e-9);
        assert_eq!(warnings(&tiny, Options::default()).len(), 1);
        assert_eq!(on_sphere(tiny, Options::default()).unwrap().basis.level, 9);
    }

    #[test]
    fn bad_models_are_refused() {
        let model = Model::default;
        for (model, expected) in [
            (model().beta(1.0).nu(1.0), "not both"),
            (model().kappa(1.0).range(1.0), "not both"),
            (model().beta(f64::NAN), "beta must be above 0"),
            (model().nu(0.0), "nu must be above 0"),
            (model().beta(0.5).range(1.0), "give kappa instead"),
            (model().beta(0.3).sigma(1.0), "only for beta > 1/2"),
            (model().kappa(0.0), "positive and finite"),
            (model().range(formula("z + 0.9")), "the range must be positive and finite everywhere, but `z + 0.9` is -"),
            (model().sigma(formula("sqrt(x)")), "is NaN at (-"),
            (model().beta(30.0).kappa(1e6), "change the units"),
            (model().kappa(1e20), "check its unit"),
            (model().anisotropy(2.0, [0.0; 3]), "is zero"),
            (model().anisotropy(-2.0, [1.0; 3]), "ratio must be positive"),
            (model().boundary(Boundary::Dirichlet), "closed"),
        ] {
            let message = on_sphere(model, Options::default()).err().unwrap().to_string();
            assert!(message.contains(expected), "{message}");
        }
    }

    #[test]
    fn bad_options_are_refused() {
        let options = Options::default;
        for (options, expected) in [
            (options().degree(7), "from 1 to 6"),
            (options().level(64), "from 0 to 20"),
            (options().tol(f64::NAN), "from 1e-12 to 1e-2"),
            (options().threads(0), "threads"),
            (options().sinc_nodes(10), "`method` sinc"),
            (options().splitting(Splitting::Plain), "`method` sinc"),
            (options().sqrt_terms(4), "`noise` sqrt"),
            (options().noise(Noise::Sqrt).level(3).noise_level(4), "use `noise` quadrature"),
            (options().level(4).noise_level(3), "from 4 to 14"),
        ] {
            let message = on_sphere(Model::default(), options).err().unwrap().to_string();
            assert!(message.contains(expected), "{message}");
        }
    }
}
