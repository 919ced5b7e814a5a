//! Line plots with linear or logarithmic axes.

use super::canvas::{Canvas, Colour, INK, Point, Rectangle, Size};
use super::text::{self, Alignment};
use super::ticks::{self, Tick};

/// The size of the lettering, in pixels.
const EM: f64 = 20.0;
const PANEL: Size = Size { width: 840, height: 600 };
const LEGEND_ROW: f64 = 1.35 * EM;
const LEGEND_SAMPLE: f64 = 2.6 * EM;
const GRID: Colour = [226, 228, 232];
/// The colours of Okabe and Ito, which readers with colour blindness can tell apart, less their yellow.
const COLOURS: [Colour; 7] =
    [[0, 114, 178], [213, 94, 0], [0, 158, 115], [204, 121, 167], [230, 159, 0], [86, 180, 233], [60, 60, 60]];

/// A labelled axis, whose limits follow from the data.
#[derive(Debug, Clone)]
pub(crate) struct Axis {
    label: String,
    base: Option<u32>,
}

impl Axis {
    /// Where all the data are whole numbers, so are the ticks.
    pub fn linear(label: impl Into<String>) -> Self {
        Self { label: label.into(), base: None }
    }

    /// Logarithmic, with ticks at the powers of `base`.
    pub fn log(label: impl Into<String>, base: u32) -> Self {
        Self { label: label.into(), base: Some(base) }
    }

    /// The coordinate in which the axis is uniform. It is not finite for a value that the axis cannot show.
    fn uniform(&self, value: f64) -> f64 {
        if self.base.is_some() { value.ln() } else { value }
    }

    /// Uniform limits around `values`, and the ticks between them.
    fn fit(&self, values: &[f64]) -> ([f64; 2], Vec<Tick>) {
        let uniform = || values.iter().map(|&value| self.uniform(value));
        let (low, high) = (uniform().reduce(f64::min).unwrap_or(0.0), uniform().reduce(f64::max).unwrap_or(1.0));
        let margin = if high - low > 1e-12 * high.abs() { 0.05 * (high - low) } else { (0.1 * high.abs()).max(0.5) };
        let (low, high) = (low - margin, high + margin);
        let ticks = match self.base {
            Some(base) => ticks::logarithmic(low.exp().max(f64::MIN_POSITIVE), high.exp().min(f64::MAX), 9, base),
            None => ticks::linear(low, high, 10, f64::from(values.iter().all(|value| value.fract() == 0.0))),
        };
        ([low, high], ticks)
    }
}

/// One curve. Points that its axes cannot show, such as NaN or a zero on a logarithmic axis, leave a gap.
#[derive(Debug, Clone)]
pub(crate) struct Series {
    label: String,
    points: Vec<[f64; 2]>,
    style: usize,
    dashed: bool,
    marked: bool,
}

impl Series {
    /// A solid line with filled markers. `style` picks the colour and marker. An empty label stays out of the legend.
    pub fn measured(label: impl Into<String>, style: usize, points: Vec<[f64; 2]>) -> Self {
        Self { label: label.into(), points, style, dashed: false, marked: true }
    }

    /// A dashed line with larger, hollow markers, which stay visible where a measured series of that style coincides.
    pub fn reference(label: impl Into<String>, style: usize, points: Vec<[f64; 2]>) -> Self {
        Self { dashed: true, ..Self::measured(label, style, points) }
    }

    /// The line alone, unless it is a single point.
    pub fn unmarked(self) -> Self {
        Self { marked: self.points.len() == 1, ..self }
    }

    fn stroke(&self, canvas: &mut Canvas, path: &[Point]) {
        const DASH: f64 = 7.0;
        const PERIOD: f64 = 13.0;
        let (colour, mut travelled) = (COLOURS[self.style % COLOURS.len()], 0.0);
        for pair in path.windows(2) {
            let (a, b) = (pair[0], pair[1]);
            let length = (b[0] - a[0]).hypot(b[1] - a[1]).max(1e-9);
            let at = |distance: f64| [0, 1].map(|k| a[k] + (b[k] - a[k]) * (distance / length).clamp(0.0, 1.0));
            if self.dashed {
                let starts = (0..).map(|dash| f64::from(dash) * PERIOD - travelled % PERIOD);
                for start in starts.take_while(|&start| start < length).filter(|start| start + DASH > 0.0) {
                    canvas.line(at(start), at(start + DASH), 1.5, colour);
                }
            } else {
                canvas.line(a, b, 2.2, colour);
            }
            travelled += length;
        }
    }

    fn mark(&self, canvas: &mut Canvas, centre: Point) {
        let radius = if self.dashed { 8.0 } else { 4.5 };
        canvas.shape(Rectangle::around(centre, 2.0 * radius), COLOURS[self.style % COLOURS.len()], |[x, y]| {
            let (x, y) = (x - centre[0], y - centre[1]);
            let triangle = |y: f64| y.max(0.866 * x.abs() - 0.5 * y) - 0.7 * radius;
            let distance = match self.style % 5 {
                0 => x.hypot(y) - radius,
                1 => x.abs().max(y.abs()) - 0.88 * radius,
                2 => triangle(y),
                3 => 0.707 * (x.abs() + y.abs()) - 0.88 * radius,
                _ => triangle(-y),
            };
            if self.dashed { distance.abs() - 0.7 } else { distance }
        });
    }
}

/// One panel of curves, with its legend at the right.
#[derive(Debug, Clone)]
pub(crate) struct Plot {
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub series: Vec<Series>,
}

/// Draws the plots in a grid of so many columns.
pub(crate) fn draw_plots(plots: &[Plot], columns: usize) -> Canvas {
    let columns = columns.min(plots.len()).max(1);
    let grid = [columns, plots.len().div_ceil(columns).max(1)];
    let legend = plots.iter().map(Plot::legend_width).fold(0.0, f64::max).ceil();
    let longest = plots.iter().map(|plot| plot.labelled().count()).max().unwrap_or(0);
    let height = PANEL.height.max((longest as f64 * LEGEND_ROW + 4.0 * EM) as usize);
    let mut canvas = Canvas::new(Size { width: grid[0] * (PANEL.width + legend as usize), height: grid[1] * height });
    for (index, plot) in plots.iter().enumerate() {
        let area = Rectangle::cell(canvas.size, grid, index);
        plot.draw(&mut canvas, Rectangle { right: area.right - legend, ..area });
    }
    canvas
}

impl Plot {
    fn labelled(&self) -> impl Iterator<Item = &Series> {
        self.series.iter().filter(|series| !series.label.is_empty())
    }

    fn legend_width(&self) -> f64 {
        self.labelled()
            .map(|series| LEGEND_SAMPLE + text::width(&series.label, 0.9 * EM) + 1.3 * EM)
            .fold(0.0, f64::max)
    }

    fn shows(&self, [x, y]: [f64; 2]) -> bool {
        self.x.uniform(x).is_finite() && self.y.uniform(y).is_finite()
    }

    /// The legend goes to the right of `area`.
    fn draw(&self, canvas: &mut Canvas, area: Rectangle) {
        let shown = self.series.iter().flat_map(|series| &series.points).filter(|&&point| self.shows(point));
        let (xs, ys): (Vec<f64>, Vec<f64>) = shown.map(|&[x, y]| (x, y)).unzip();
        let ((x_limits, x_ticks), (y_limits, y_ticks)) = (self.x.fit(&xs), self.y.fit(&ys));
        let widest = y_ticks.iter().map(|tick| text::width(&tick.1, 0.9 * EM)).fold(0.0, f64::max);
        let frame = Rectangle {
            left: (area.left + 2.9 * EM + widest).round(),
            top: area.top + 2.5 * EM,
            right: area.right - EM,
            bottom: area.bottom - 3.6 * EM,
        };
        let fraction = |value: f64, [low, high]: [f64; 2]| (value - low) / (high - low);
        let column = |x: f64| frame.left + frame.width() * fraction(self.x.uniform(x), x_limits);
        let row = |y: f64| frame.bottom - frame.height() * fraction(self.y.uniform(y), y_limits);

        for (value, label) in &x_ticks {
            let x = column(*value).floor();
            canvas.fill(Rectangle { left: x, right: x + 1.0, ..frame }, GRID);
            canvas.text(label, [x, frame.bottom + 0.85 * EM], 0.9 * EM, Alignment::Centre);
        }
        for (value, label) in &y_ticks {
            let y = row(*value).floor();
            canvas.fill(Rectangle { top: y, bottom: y + 1.0, ..frame }, GRID);
            canvas.text(label, [frame.left - 0.45 * EM, y], 0.9 * EM, Alignment::Right);
        }
        canvas.frame(frame, 1.0, INK);
        let [x, y] = frame.centre();
        canvas.text(
            &self.title,
            [x, area.top + 1.3 * EM],
            text::fitted(&self.title, 1.1 * EM, frame.width()),
            Alignment::Centre,
        );
        canvas.text(&self.x.label, [x, area.bottom - 1.3 * EM], EM, Alignment::Centre);
        canvas.text(
            &self.y.label,
            [area.left + 1.3 * EM, y],
            text::fitted(&self.y.label, EM, frame.height()),
            Alignment::Upward,
        );

        for series in &self.series {
            for run in series.points.split(|&point| !self.shows(point)) {
                let path: Vec<Point> = run.iter().map(|&[x, y]| [column(x), row(y)]).collect();
                series.stroke(canvas, &path);
                // A dense curve gets some thirty markers.
                let marked = path.iter().step_by(series.points.len() / 30 + 1).filter(|_| series.marked);
                marked.for_each(|&point| series.mark(canvas, point));
            }
        }
        for (line, series) in self.labelled().enumerate() {
            let y = frame.top + (line as f64 + 0.5) * LEGEND_ROW;
            series.stroke(canvas, &[[area.right, y], [area.right + LEGEND_SAMPLE, y]]);
            series.mark(canvas, [area.right + 0.5 * LEGEND_SAMPLE, y]);
            canvas.text(&series.label, [area.right + LEGEND_SAMPLE + 0.5 * EM, y], 0.9 * EM, Alignment::Left);
        }
    }
}
