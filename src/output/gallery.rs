//! Samples of an ensemble, or its moments, side by side in a picture.

use super::picture::{ColourRange, Panel, Sheet, Size, View};
use super::{Destination, Mesh, Source};
use crate::{Error, Result};

const MAX_PANELS: usize = 64;

/// How the picture looks. What is `None` is chosen to suit the data.
pub(crate) struct Appearance {
    pub view: View,
    pub size: Option<Size>,
    pub range: Option<ColourRange>,
    pub title: Option<String>,
    /// The level of the mesh that is drawn.
    pub resolution: Option<u32>,
}

/// One panel for each sample, all in the same colours. Without samples, one for each stored moment.
pub(crate) fn write_png(source: &Source, appearance: &Appearance, destination: Destination) -> Result<()> {
    let samples = source.samples();
    if samples.len() > MAX_PANELS {
        return Err(Error::Input(format!("a picture shows at most {MAX_PANELS} samples: list fewer with --samples")));
    }
    let panels = if samples.is_empty() { source.moments(&[])?.len() } else { samples.len() };
    let columns = if panels <= 3 { panels } else { (panels as f64).sqrt().ceil() as usize };
    let mut sheet = Sheet::new([columns, panels.div_ceil(columns)], appearance.size, appearance.view);
    let surface = source.ensemble.surface();
    let level = appearance.resolution.unwrap_or_else(|| sheet.resolution(surface, source.ensemble.basis().level));
    let mesh = Mesh::new(surface, level)?;
    let model = describe_model(source)?;
    let title = |what: &str| appearance.title.clone().unwrap_or_else(|| format!("{what}: {model}"));

    if samples.is_empty() {
        for (name, values) in source.moments(&mesh.nodes)? {
            sheet.draw(&mesh, &Panel { title: &title(name), label: name, values: &values, range: appearance.range });
        }
    }
    let mut range = appearance.range;
    if range.is_none() && samples.len() > 1 {
        let mut extremes = Vec::new();
        for position in 0..samples.len() {
            let values = source.values(position, &mesh.nodes)?;
            extremes.extend([f64::min, f64::max].into_iter().filter_map(|pick| values.iter().copied().reduce(pick)));
        }
        range = Some(ColourRange::covering(extremes));
    }
    let label = source.transform.as_ref().map_or("u".into(), ToString::to_string);
    for (position, sample) in samples.iter().enumerate() {
        let values = source.values(position, &mesh.nodes)?;
        sheet.draw(&mesh, &Panel { title: &title(&format!("sample {sample}")), label: &label, values: &values, range });
    }
    sheet.finish().write_png(destination)
}

/// β and κ, to four digits.
fn describe_model(source: &Source) -> Result<String> {
    let problem = source.ensemble.problem()?;
    let short = |value: f64| crate::field::Formula::from(format!("{value:.3e}").parse().unwrap_or(value)).to_string();
    let kappa =
        problem.kappa.constant().map(short).or_else(|| Some(problem.kappa.to_string()).filter(|text| text.len() <= 24));
    Ok(format!("β = {}, κ {}", short(problem.beta), kappa.map_or("varying".into(), |text| format!("= {text}"))))
}
