//! The records of an ensemble as a Monte Carlo estimate: their statistics, a table and a picture.

use std::fmt::Write;

use super::Ensemble;
use super::picture::{Axis, Canvas, Plot, Series, draw_plots};
use crate::units::{counted, digits};
use crate::{Error, Result};

/// The probabilities whose quantiles are given.
const PROBABILITIES: [f64; 7] = [0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99];
/// A picture has room for so many records.
const MAX_PLOTTED: usize = 8;
const MAX_BINS: f64 = 80.0;
/// The running mean is drawn through at most so many points.
const CURVE_POINTS: usize = 400;

/// The mean and the variance of the values so far, by Welford's update, in a unit that keeps their squares in range.
struct Running {
    unit: f64,
    count: f64,
    mean: f64,
    squares: f64,
}

impl Running {
    fn before(values: &[f64]) -> Self {
        let largest = values.iter().fold(f64::MIN_POSITIVE, |largest, value| value.abs().max(largest));
        Self { unit: libm::scalbn(1.0, libm::ilogb(largest)), count: 0.0, mean: 0.0, squares: 0.0 }
    }

    fn add(&mut self, value: f64) {
        let (value, before) = (value / self.unit, self.mean);
        self.count += 1.0;
        self.mean += (value - before) / self.count;
        self.squares += (value - before) * (value - self.mean);
    }

    fn mean(&self) -> Option<f64> {
        (self.count > 0.0).then_some(self.unit * self.mean)
    }

    fn deviation(&self) -> Option<f64> {
        (self.count > 1.0).then(|| self.unit * (self.squares / (self.count - 1.0)).sqrt())
    }

    fn error(&self) -> Option<f64> {
        self.deviation().map(|deviation| deviation / self.count.sqrt())
    }
}

/// Of one record. What too few samples cannot tell is absent.
pub(crate) struct Statistics {
    pub count: usize,
    pub mean: Option<f64>,
    pub standard_deviation: Option<f64>,
    pub standard_error: Option<f64>,
    /// Probabilities and their quantiles, which are linear between the sorted values.
    pub quantiles: Vec<(f64, f64)>,
}

impl Statistics {
    pub fn of(mut values: Vec<f64>) -> Self {
        let mut all = Running::before(&values);
        values.iter().for_each(|&value| all.add(value));
        values.sort_unstable_by(f64::total_cmp);
        let quantile = |probability: f64| {
            let place = probability * values.len().checked_sub(1)? as f64;
            let (below, above) = (values[place.floor() as usize], values[place.ceil() as usize]);
            Some((probability, below + place.fract() * (above - below)))
        };
        Self {
            count: values.len(),
            mean: all.mean(),
            standard_deviation: all.deviation(),
            standard_error: all.error(),
            quantiles: PROBABILITIES.into_iter().filter_map(quantile).collect(),
        }
    }

    /// The mean and its standard error, with the digits that mean something.
    pub fn estimate(&self) -> String {
        match (self.mean, self.standard_error) {
            (Some(mean), Some(error)) => {
                let known = (libm::log10(mean.abs()).floor() - libm::log10(error).floor() + 2.0).clamp(1.0, 12.0);
                format!("{} ± {}", digits(mean, (known as usize).max(1)), digits(error, 2))
            }
            (Some(mean), None) => digits(mean, 6),
            _ => "unknown".into(),
        }
    }
}

/// The values of some records in chosen samples.
pub(crate) struct Records {
    samples: Vec<u64>,
    /// The name, what it is, and its values.
    columns: Vec<(String, String, Vec<f64>)>,
}

impl Records {
    /// The `rows` must be finished.
    pub fn read(ensemble: &Ensemble, names: &[String], rows: &[usize]) -> Result<Self> {
        let finished = Vec::from_iter((0..ensemble.done().len()).filter(|&row| ensemble.done()[row]));
        let column = |name: &String| {
            let (values, record) = (ensemble.record(name)?, ensemble.records().iter().find(|own| own.0 == *name));
            let chosen = rows.iter().map(|row| values[finished.partition_point(|other| other < row)]);
            Ok((name.clone(), record.map(|record| record.1.to_string()).unwrap_or_default(), chosen.collect()))
        };
        let samples = rows.iter().map(|&row| ensemble.indices()[row]).collect();
        Ok(Self { samples, columns: names.iter().map(column).collect::<Result<_>>()? })
    }

    /// Gives `append` the lines of a CSV table.
    pub fn write_table(&self, append: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let names = self.columns.iter().map(|column| column.0.replace(|letter: char| ",\"\n=+@".contains(letter), "_"));
        append(format!("sample,{}\n", Vec::from_iter(names).join(",")).as_bytes())?;
        self.samples.iter().enumerate().try_for_each(|(row, sample)| {
            let mut line = sample.to_string();
            self.columns.iter().for_each(|column| _ = write!(line, ",{:?}", column.2[row]));
            append((line + "\n").as_bytes())
        })
    }

    /// A histogram and the running mean of each record.
    pub fn picture(&self) -> Result<Canvas> {
        if self.columns.len() > MAX_PLOTTED {
            return Err(Error::Input(format!(
                "a picture shows at most {MAX_PLOTTED} records: name some with --record"
            )));
        }
        let plots = self
            .columns
            .iter()
            .flat_map(|(name, quantity, values)| [histogram(name, quantity, values), running_mean(name, values)]);
        Ok(draw_plots(&Vec::from_iter(plots), 2))
    }
}

/// The number of bins follows the Rice rule.
fn histogram(name: &str, quantity: &str, values: &[f64]) -> Plot {
    let [low, high] = values.iter().fold([values[0]; 2], |[low, high], &value| [low.min(value), high.max(value)]);
    let bins = if high > low { (2.0 * (values.len() as f64).cbrt()).ceil().min(MAX_BINS) } else { 1.0 };
    let half = if high > low { 0.0 } else { (0.01 * low.abs()).max(0.5) };
    let (low, width, mut counts) = (low - half, high / bins - low / bins + 2.0 * half, vec![0.0; bins as usize]);
    values.iter().for_each(|value| counts[(value / width - low / width).min(bins - 1.0) as usize] += 1.0);
    let bar = |(bin, &count): (usize, &f64)| {
        let [left, right] = [bin, bin + 1].map(|edge| low + width * edge as f64);
        [[left, 0.0], [left, count], [right, count], [right, 0.0]]
    };
    Plot {
        title: format!("{name} = {quantity}, in {}", counted(values.len() as u64, "sample")),
        x: Axis::linear(name),
        y: Axis::linear("samples"),
        series: vec![Series::measured("", 0, counts.iter().enumerate().flat_map(bar).collect()).unmarked()],
    }
}

fn running_mean(name: &str, values: &[f64]) -> Plot {
    let (mut running, mut curves) = (Running::before(values), [const { Vec::new() }; 3]);
    // The first few samples would set the scale.
    let (step, first) = (values.len().div_ceil(CURVE_POINTS), values.len() / 20);
    for (index, &value) in values.iter().enumerate() {
        running.add(value);
        if index >= first && (values.len() - 1 - index).is_multiple_of(step) {
            let (mean, error) = (running.mean().unwrap_or(f64::NAN), running.error().unwrap_or(f64::NAN));
            let heights = [mean, mean - 2.0 * error, mean + 2.0 * error];
            curves.iter_mut().zip(heights).for_each(|(curve, height)| curve.push([running.count, height]));
        }
    }
    let [mean, below, above] = curves;
    let series = [Series::measured("", 0, mean), Series::reference("", 1, below), Series::reference("", 1, above)];
    Plot {
        title: format!("mean {}; dashed: ± 2 standard errors", Statistics::of(values.to_vec()).estimate()),
        x: Axis::linear("samples"),
        y: Axis::linear(format!("running mean of {name}")),
        series: series.map(Series::unmarked).into(),
    }
}
