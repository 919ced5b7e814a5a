//! Pictures of fields and plots of curves as PNG files, drawn in software.

mod canvas;
mod colour;
mod plot;
mod render;
mod sheet;
#[cfg(test)]
mod tests;
mod text;
mod ticks;
mod view;

pub(crate) use canvas::{Canvas, Size};
pub(crate) use colour::ColourRange;
pub(crate) use plot::{Axis, Plot, Series, draw_plots};
pub(crate) use sheet::{Panel, Sheet};
pub(crate) use view::{Up, View};

/// Two finite numbers with a comma between them.
fn number_pair(text: &str) -> Option<[f64; 2]> {
    let number = |text: &str| text.trim().parse().ok().filter(|number: &f64| number.is_finite());
    let (first, second) = text.split_once(',')?;
    Some([number(first)?, number(second)?])
}
