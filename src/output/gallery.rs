//! Fields side by side in a picture.

use super::picture::{Canvas, ColourRange, Panel, Sheet, Size, Up, View};
use super::{Source, SplineSpace, SurfaceMesh};
use crate::field::Formula;
use crate::{Error, Result};

const MAX_PANELS: usize = 64;

/// How a picture looks. What is `None` is chosen to suit the data.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct PictureOptions {
    /// The viewer's longitude and latitude in degrees.
    pub view: Option<[f64; 2]>,
    /// The axis that points up: `x`, `y`, or by default `z`.
    pub up: Option<char>,
    /// The width and height of the whole picture, each from 100 to 8000 pixels.
    pub size: Option<[usize; 2]>,
    /// The values at the ends of the colour bar.
    pub colour_range: Option<[f64; 2]>,
    /// The title of each panel.
    pub title: Option<String>,
    /// The level of the mesh that is drawn.
    pub resolution: Option<u32>,
    /// A formula from [`Formula::parse_transform`], to apply to every value.
    pub transform: Option<Formula>,
    /// Whether the surface is moved along its normal by the values.
    pub displace: bool,
}

/// [`PictureOptions`], checked.
pub(crate) struct Appearance {
    pub view: Option<View>,
    pub up: Up,
    pub size: Option<Size>,
    pub range: Option<ColourRange>,
    pub title: Option<String>,
    pub resolution: Option<u32>,
    pub displace: bool,
}

impl SplineSpace {
    pub(super) fn picture(&self, fields: &[impl AsRef<[f64]>], options: &PictureOptions) -> Result<Vec<u8>> {
        let appearance = Appearance {
            view: options.view.map(|[azimuth, elevation]| format!("{azimuth},{elevation}").parse()).transpose()?,
            up: options.up.unwrap_or('z').to_string().parse()?,
            size: options.size.map(|[width, height]| format!("{width}x{height}").parse()).transpose()?,
            range: options.colour_range.map(|[low, high]| format!("{low},{high}").parse()).transpose()?,
            title: options.title.clone(),
            resolution: options.resolution,
            displace: options.displace,
        };
        let transform = options.transform.as_ref();
        let values = |panel: usize, mesh: &SurfaceMesh| mesh.values(fields[panel].as_ref(), transform);
        let title = |row: usize| if fields.len() > 1 { format!("row {row}") } else { String::new() };
        let captions: Vec<_> = (0..fields.len()).map(|row| [title(row), label(transform)]).collect();
        draw(self, &captions, &values, Colours::Shared, &appearance)?.png()
    }
}

/// One panel for each sample, all in the same colours. Without samples, one for each stored moment.
pub(crate) fn picture_of(source: &Source, appearance: &Appearance) -> Result<Canvas> {
    let model = describe_model(source)?;
    if source.rows.is_empty() {
        let caption = |name| [format!("{name}: {model}"), format!("{name} of {}", source.subject_of_moments())];
        let captions: Vec<_> = source.moments(&[])?.into_iter().map(|moment| caption(moment.0)).collect();
        let values = |panel: usize, mesh: &SurfaceMesh| Ok(source.moments(&mesh.mesh.nodes)?.swap_remove(panel).1);
        return draw(&source.space, &captions, &values, Colours::Own, appearance);
    }
    let caption = |sample: &u64| [format!("{} {sample}: {model}", source.noun()), label(source.transform.as_ref())];
    let captions: Vec<_> = source.samples().iter().map(caption).collect();
    draw(&source.space, &captions, &|panel, mesh| source.read(panel, |row| mesh.of(row)), Colours::Shared, appearance)
}

/// Whether the panels have one range of colours.
#[derive(PartialEq)]
enum Colours {
    Shared,
    Own,
}

/// Draws a panel for each caption, which is its title and the label of its colour bar.
fn draw(
    space: &SplineSpace,
    captions: &[[String; 2]],
    values: &dyn Fn(usize, &SurfaceMesh) -> Result<Vec<f64>>,
    colours: Colours,
    appearance: &Appearance,
) -> Result<Canvas> {
    let panels = captions.len();
    if !(1..=MAX_PANELS).contains(&panels) {
        return Err(Error::Input(format!(
            "a picture shows at most {MAX_PANELS} samples, and at least one, but not {panels}"
        )));
    }
    let (surface, up) = (space.surface(), appearance.up);
    let view = match appearance.view {
        Some(view) => View { up, ..view },
        None if appearance.displace => View::oblique(up),
        None => View::suited_to(surface, up),
    };
    let columns = if panels <= 3 { panels } else { (panels as f64).sqrt().ceil() as usize };
    let mut sheet = Sheet::new([columns, panels.div_ceil(columns)], appearance.size, view);
    let mesh = space.mesh(appearance.resolution.or_else(|| Some(sheet.resolution(surface, space.level()))))?;

    let mut range = appearance.range;
    if range.is_none() && colours == Colours::Shared && panels > 1 {
        let mut extremes = Vec::new();
        for panel in 0..panels {
            let values = values(panel, &mesh)?;
            extremes.extend([f64::min, f64::max].into_iter().filter_map(|pick| values.iter().copied().reduce(pick)));
        }
        range = Some(ColourRange::covering(extremes));
    }
    for (panel, [title, label]) in captions.iter().enumerate() {
        let values = values(panel, &mesh)?;
        let moved = appearance.displace.then(|| mesh.displaced(&values)).transpose()?.map(|to| mesh.mesh.moved(&to));
        let title = appearance.title.as_ref().unwrap_or(title);
        sheet.draw(moved.as_ref().unwrap_or(&mesh.mesh), &Panel { title, label, values: &values, range });
    }
    Ok(sheet.finish())
}

fn label(transform: Option<&Formula>) -> String {
    transform.map_or("u".into(), ToString::to_string)
}

/// β and κ, to four digits.
fn describe_model(source: &Source) -> Result<String> {
    let record = &source.ensemble.stored().header.record;
    let short = |text: String| match text.parse::<f64>() {
        Ok(value) => Some(Formula::from(format!("{value:.3e}").parse().unwrap_or(value)).to_string()),
        Err(_) => Some(text).filter(|text| text.len() <= 24),
    };
    let shown =
        |name| record.required(name).map(|text| short(text).map_or("varying".into(), |text| format!("= {text}")));
    Ok(format!("β {}, κ {}", shown("beta")?, shown("kappa")?))
}
