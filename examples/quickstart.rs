//! Draws an ensemble into a file and reads it back, then evaluates one of its fields in memory.

use isofield::{Ensemble, EnsembleOptions, Existing, Model, Options, Sampler, Surface};

fn main() -> isofield::Result<()> {
    let surface = Surface::open("torus")?;
    let model = Model::default().nu(1.0).range(1.0).sigma(2.0);
    let options = Options::default().level(4).degree(2);

    let samples = EnsembleOptions::default().samples(32).seed(1).existing(Existing::Replace);
    let ensemble = Ensemble::write("quickstart.h5", &surface, &model, &options, &samples)?;
    println!("quickstart.h5: {} samples of {} coefficients", ensemble.indices().len(), ensemble.coefficients(0)?.len());

    let fields = Sampler::new(&surface, &model, &options)?.sample(1, [0])?;
    println!("sample 0 at two points: {:.4?}", fields[0].values_at(&[[2.5, 0.0, 0.0], [0.0, 2.0, 0.5]])?);
    Ok(())
}
