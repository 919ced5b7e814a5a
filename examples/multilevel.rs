//! Multilevel Monte Carlo for the expected area where a field exceeds a threshold.
//!
//! With Q_j the area on level j, `E[Q_J] = E[Q_first] + Σ E[Q_j − Q_(j−1)]`. Both fields of a difference come from one
//! noise, so it varies little, and the costly levels need few samples.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

use clap::Parser;
use isofield::{Error, Field, Model, Options, Result, Sampler, Surface};

/// Samples are drawn in multiples of this, which fill the SIMD lanes.
const BATCH: u64 = 16;
/// Every level starts with so many samples, to estimate its variance and its cost.
const PILOT: u64 = 2 * BATCH;

/// Estimates the expected area where a field with σ = 1 exceeds a threshold
#[derive(Parser)]
#[command(allow_negative_numbers = true)]
struct Arguments {
    /// A file, or the name of a built-in surface
    #[arg(default_value = "sphere")]
    surface: PathBuf,
    #[arg(long, default_value_t = 1.0)]
    nu: f64,
    #[arg(long, default_value_t = 1.0)]
    range: f64,
    #[arg(long, default_value_t = 1.0)]
    threshold: f64,
    /// The coarsest level
    #[arg(long, default_value_t = 2)]
    coarsest: u32,
    /// The finest level, whose expectation is estimated
    #[arg(short = 'j', long, default_value_t = 5)]
    level: u32,
    #[arg(short = 'p', long, default_value_t = 2)]
    degree: usize,
    /// The standard error to reach, as a share of the surface's area
    #[arg(long, default_value_t = 2e-3)]
    error: f64,
    /// The tolerance of each sample
    #[arg(long, default_value_t = 1e-4)]
    tol: f64,
    #[arg(long, default_value_t = 1)]
    seed: u64,
    #[arg(long)]
    threads: Option<usize>,
}

/// A running mean and variance, by Welford's update.
#[derive(Default)]
struct Statistics {
    count: u64,
    mean: f64,
    squares: f64,
}

impl Statistics {
    fn add(&mut self, value: f64) {
        self.count += 1;
        let step = value - self.mean;
        self.mean += step / self.count as f64;
        self.squares += step * (value - self.mean);
    }

    fn variance(&self) -> f64 {
        self.squares / (self.count - 1) as f64
    }
}

/// One term of the sum.
struct Level {
    sampler: Sampler,
    /// The terms must be independent, so no two levels share a seed.
    seed: u64,
    is_coarsest: bool,
    threshold: f64,
    term: Statistics,
    /// Q on this level, not less that of the level below.
    area: Statistics,
    seconds: f64,
}

impl Level {
    fn new(surface: &Surface, arguments: &Arguments, level: u32) -> Result<Self> {
        let model = Model::default().nu(arguments.nu).range(arguments.range).sigma(1.0);
        let mut options = Options::default().level(level).degree(arguments.degree).tol(arguments.tol);
        options.threads = arguments.threads;
        let (mut sampler, is_coarsest) = (Sampler::new(surface, &model, &options)?, level == arguments.coarsest);
        if !is_coarsest {
            // This sets up the coarser level, which is no part of the cost of a sample.
            sampler.sample_coupled(0, [])?;
        }
        Ok(Self {
            sampler,
            seed: arguments.seed.rotate_left(8) ^ u64::from(level),
            is_coarsest,
            threshold: arguments.threshold,
            term: Statistics::default(),
            area: Statistics::default(),
            seconds: 0.0,
        })
    }

    fn area_of(&self, field: &Field) -> f64 {
        field.integrate(|_, u| f64::from(u > self.threshold))
    }

    fn draw_until(&mut self, count: u64) -> Result<()> {
        let began = Instant::now();
        while self.term.count < count {
            let indices = self.term.count..self.term.count + BATCH;
            let areas: Vec<_> = if self.is_coarsest {
                self.sampler.sample(self.seed, indices)?.iter().map(|field| (self.area_of(field), 0.0)).collect()
            } else {
                let pairs = self.sampler.sample_coupled(self.seed, indices)?;
                pairs.iter().map(|(fine, coarse)| (self.area_of(fine), self.area_of(coarse))).collect()
            };
            for (fine, coarse) in areas {
                self.term.add(fine - coarse);
                self.area.add(fine);
            }
        }
        self.seconds += began.elapsed().as_secs_f64();
        Ok(())
    }

    /// The seconds for one sample of the term.
    fn cost(&self) -> f64 {
        self.seconds / self.term.count as f64
    }

    /// The seconds for one sample of this level alone, as plain Monte Carlo would draw it.
    fn plain_cost(&mut self) -> Result<f64> {
        let began = Instant::now();
        for field in self.sampler.sample(self.seed, 0..BATCH)? {
            std::hint::black_box(self.area_of(&field));
        }
        Ok(began.elapsed().as_secs_f64() / BATCH as f64)
    }
}

/// The counts `N_j ∝ √(V_j / C_j)`, which reach a standard error at the least cost.
fn optimal_counts(levels: &[Level], error: f64) -> Vec<u64> {
    let total: f64 = levels.iter().map(|level| (level.term.variance() * level.cost()).sqrt()).sum();
    let count = |level: &Level| (level.term.variance() / level.cost()).sqrt() * total / error.powi(2);
    levels.iter().map(|level| count(level).ceil() as u64).collect()
}

fn report(levels: &mut [Level], counts: &[u64]) -> Result<()> {
    println!("level  coefficients  mean of term    variance  ms/sample   optimal     drawn");
    for (level, count) in levels.iter().zip(counts) {
        let (sampler, term) = (&level.sampler, &level.term);
        print!("{:5} {:13} {:13.5} {:11.3e} ", sampler.level(), sampler.dofs(), term.mean, term.variance());
        println!("{:10.3} {count:9} {:9}", 1e3 * level.cost(), term.count);
    }
    let estimate: f64 = levels.iter().map(|level| level.term.mean).sum();
    let variance: f64 = levels.iter().map(|level| level.term.variance() / level.term.count as f64).sum();
    let seconds: f64 = levels.iter().map(|level| level.seconds).sum();
    println!("expected area: {estimate:.5} ± {:.5} (one standard error), in {seconds:.1} s", variance.sqrt());

    let Some(finest) = levels.last_mut().filter(|_| variance > 0.0) else { return Ok(()) };
    let count = finest.area.variance() / variance;
    let plain = count * finest.plain_cost()?;
    println!("plain Monte Carlo would need about {count:.0} samples and {plain:.1} s for that error");
    println!("saving: a factor of {:.1}", plain / seconds);
    Ok(())
}

fn run(arguments: &Arguments) -> Result<()> {
    if arguments.coarsest > arguments.level || !arguments.error.is_normal() || arguments.error < 0.0 {
        return Err(Error::Input("--coarsest must be at most --level, and --error must be positive".into()));
    }
    let surface = Surface::open(&arguments.surface)?;
    let levels = (arguments.coarsest..=arguments.level).map(|level| Level::new(&surface, arguments, level));
    let mut levels = levels.collect::<Result<Vec<_>>>()?;
    for warning in surface.warnings().iter().chain(levels[levels.len() - 1].sampler.warnings()) {
        eprintln!("warning: {warning}");
    }
    let mut counts = vec![PILOT; levels.len()];
    while levels.iter().zip(&counts).any(|(level, &count)| level.term.count < count) {
        levels.iter_mut().zip(&counts).try_for_each(|(level, &count)| level.draw_until(count))?;
        counts = optimal_counts(&levels, arguments.error * surface.area());
    }
    report(&mut levels, &counts)
}

fn main() -> ExitCode {
    match run(&Arguments::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}
