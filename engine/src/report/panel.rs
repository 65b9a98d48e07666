//! Axes with round ticks, and the frame of a plot between them.

use super::canvas::{Anchor, Canvas, GREY, INK, LINE, MARGIN, Pen, TEXT, measure, wrap};
use super::numbers::{Style, fixed, significant};
use crate::analysis::round_step;

const GRID: Pen = Pen::plain("#e6e6e6", 1.0);
pub const RULE: Pen = Pen::plain(GREY, 1.0);
const TICK_TEXT: f64 = 12.0;

#[derive(Clone)]
pub enum Unit {
    Plain,
    Percent,
    Money(Style),
}

#[derive(Clone)]
pub struct Axis {
    title: String,
    unit: Unit,
    pub low: f64,
    pub high: f64,
    is_logarithmic: bool,
    /// Whether the ends stay where they are, not at round numbers.
    is_tight: bool,
    is_hidden: bool,
}

impl Axis {
    /// An axis that covers `values`.
    pub fn new(title: impl Into<String>, unit: Unit, values: impl IntoIterator<Item = f64>) -> Self {
        let finite = values.into_iter().filter(|value| value.is_finite());
        let (low, high) =
            finite.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| (low.min(value), high.max(value)));
        let (low, high) = match low <= high {
            false => (0.0, 1.0),
            true if high - low > 1e-9 * high.abs().max(1e-290) => (low, high),
            true if high.abs() < 1e-290 => (0.0, 1.0),
            true => (low - 0.1 * low.abs(), high + 0.1 * high.abs()),
        };
        Self { title: title.into(), unit, low, high, is_logarithmic: false, is_tight: false, is_hidden: false }
    }

    /// For values above 0.
    pub fn logarithmic(title: impl Into<String>, unit: Unit, values: impl IntoIterator<Item = f64>) -> Self {
        Self { is_logarithmic: true, ..Self::new(title, unit, values.into_iter().map(f64::log10)) }
    }

    /// From 0 to `high`, without ticks.
    pub fn hidden(high: f64) -> Self {
        Self { is_hidden: true, ..Self::new("", Unit::Plain, [0.0, high]).tight() }
    }

    pub fn tight(self) -> Self {
        Self { is_tight: true, ..self }
    }

    /// With room at both ends for markers.
    pub fn padded(self) -> Self {
        let room = 0.04 * (self.high - self.low);
        Self { low: self.low - room, high: self.high + room, ..self.tight() }
    }

    /// The axis with about `count` steps, and its ticks as (position from 0 to 1, label).
    fn ticks(&self, count: f64) -> (Self, Vec<(f64, String)>) {
        let step = round_step((self.high - self.low) / count).max(if self.is_logarithmic { 1.0 } else { 0.0 });
        let mut axis = self.clone();
        if !self.is_tight {
            (axis.low, axis.high) = ((self.low / step + 1e-9).floor() * step, (self.high / step - 1e-9).ceil() * step);
        }
        let steps = (axis.low / step - 1e-6).ceil() as i64..=(axis.high / step + 1e-6).floor() as i64;
        let label = |value: f64| {
            let factor = if matches!(self.unit, Unit::Percent) { 100.0 } else { 1.0 };
            let (size, suffix) =
                [(1e9, "bn"), (1e6, "m")].into_iter().find(|(size, _)| step >= size / 2.0).unwrap_or((1.0, ""));
            let number = match (-(step * factor / size).log10() - 1e-9).ceil().max(0.0) as usize {
                _ if self.is_logarithmic => significant(10f64.powf(value) * factor),
                _ if value == 0.0 => "0".into(),
                decimals if decimals > 7 && axis.high.abs().max(axis.low.abs()) < 1e-5 => {
                    format!("{:.1e}", value * factor)
                }
                decimals => fixed(value * factor / size, decimals) + suffix,
            };
            match &self.unit {
                Unit::Plain => number,
                Unit::Percent => number + "%",
                Unit::Money(style) => style.priced(&number),
            }
        };
        let ticks = steps
            .filter(|_| !self.is_hidden)
            .map(|index| index as f64 * step)
            .map(|value| ((value - axis.low) / (axis.high - axis.low), label(value)))
            .collect();
        (axis, ticks)
    }

    fn share(&self, value: f64) -> f64 {
        (if self.is_logarithmic { value.log10() } else { value } - self.low) / (self.high - self.low)
    }
}

/// Where a plot lies, in the canvas's units.
pub struct Panel {
    pub x: Axis,
    pub y: Axis,
    pub left: f64,
    pub right: f64,
    pub top: f64,
    pub bottom: f64,
}

impl Panel {
    /// Across the whole canvas.
    pub fn wide(canvas: &mut Canvas, x: &Axis, y: &Axis) -> Self {
        Self::new(canvas, (MARGIN, canvas.width - MARGIN), 360.0, x, y)
    }

    /// Draws the frame between `from` and `to`, and moves the canvas on to below its labels.
    pub fn new(canvas: &mut Canvas, (from, to): (f64, f64), height: f64, x: &Axis, y: &Axis) -> Self {
        let widest =
            |ticks: &[(f64, String)]| ticks.iter().map(|(_, label)| measure(label, TICK_TEXT)).fold(0.0, f64::max);
        let (y, y_ticks) = y.ticks((height / 50.0).max(3.0));
        let y_title = if y.title.is_empty() { vec![] } else { wrap(&y.title, height, TEXT) };
        let inner = from + y_title.len() as f64 * LINE + widest(&y_ticks) + if y.is_hidden { 0.0 } else { 12.0 };
        let layouts = (1..=8).rev().map(|count| {
            let (x, ticks) = x.ticks(f64::from(count));
            let overhang =
                |tick: Option<&(f64, String)>| tick.map_or(0.0, |(_, label)| measure(label, TICK_TEXT) / 2.0);
            (inner.max(from + overhang(ticks.first())), to - overhang(ticks.last()), x, ticks)
        });
        let fits = |(left, right, _, ticks): &(f64, f64, Axis, Vec<(f64, String)>)| {
            ticks.windows(2).all(|pair| (pair[1].0 - pair[0].0) * (right - left) >= widest(ticks) + 14.0)
        };
        let mut layouts: Vec<_> = layouts.collect();
        let (left, right, x, x_ticks) = layouts.swap_remove(layouts.iter().position(fits).unwrap_or(layouts.len() - 1));
        let panel = Self { x, y, left, right, top: canvas.y + 6.0, bottom: canvas.y + 6.0 + height };
        for (share, label) in y_ticks {
            let at = panel.bottom - share * height;
            canvas.line([(left, at), (right, at)], GRID);
            canvas.text((left - 6.0, at), Anchor::End, TICK_TEXT, INK, &label);
        }
        for (share, label) in x_ticks {
            let at = left + share * (right - left);
            canvas.line([(at, panel.top), (at, panel.bottom + 4.0)], GRID);
            canvas.text((at, panel.bottom + 15.0), Anchor::Middle, TICK_TEXT, INK, &label);
        }
        canvas.line(
            [(left, panel.top), (left, panel.bottom), (right, panel.bottom)]
                .into_iter()
                .skip(usize::from(panel.y.is_hidden)),
            RULE,
        );
        if !y_title.is_empty() {
            canvas.raw(format_args!(
                r#"<g transform="translate({:.1} {:.1}) rotate(-90)">"#,
                from + y_title.len() as f64 * LINE / 2.0,
                panel.top + height / 2.0
            ));
            canvas.lines((0.0, 0.0), Anchor::Middle, &y_title);
            canvas.raw(format_args!("</g>"));
        }
        canvas.y = panel.bottom + 26.0;
        if !panel.x.title.is_empty() {
            let lines = wrap(&panel.x.title, right - left, TEXT);
            canvas.lines(((left + right) / 2.0, canvas.y + lines.len() as f64 * LINE / 2.0), Anchor::Middle, &lines);
            canvas.y += lines.len() as f64 * LINE + 2.0;
        }
        panel
    }

    pub fn at(&self, (x, y): (f64, f64)) -> (f64, f64) {
        (
            self.left + self.x.share(x) * (self.right - self.left),
            self.bottom - self.y.share(y) * (self.bottom - self.top),
        )
    }

    pub fn line(&self, canvas: &mut Canvas, points: impl IntoIterator<Item = (f64, f64)>, pen: Pen) {
        canvas.line(points.into_iter().map(|point| self.at(point)), pen);
    }

    pub fn vertical(&self, canvas: &mut Canvas, x: f64, pen: Pen) {
        if (0.0..=1.0).contains(&self.x.share(x)) {
            let x = self.at((x, 1.0)).0;
            canvas.line([(x, self.top), (x, self.bottom)], pen);
        }
    }

    pub fn horizontal(&self, canvas: &mut Canvas, y: f64, pen: Pen) {
        if (0.0..=1.0).contains(&self.y.share(y)) {
            let y = self.at((1.0, y)).1;
            canvas.line([(self.left, y), (self.right, y)], pen);
        }
    }
}

/// Small plots in rows, each under its title. `draw` gets a plot's number and its horizontal span.
pub fn grid(
    canvas: &mut Canvas,
    titles: &[String],
    columns: usize,
    mut draw: impl FnMut(&mut Canvas, usize, (f64, f64)),
) {
    const GAP: f64 = 18.0;
    let columns = columns.min(titles.len()).max(1);
    let width = (canvas.width - 2.0 * MARGIN + GAP) / columns as f64 - GAP;
    for (row, titles) in titles.chunks(columns).enumerate() {
        let titles: Vec<Vec<String>> = titles.iter().map(|title| wrap(title, width, TEXT)).collect();
        let top = canvas.y + titles.iter().map(Vec::len).max().unwrap_or(0) as f64 * LINE + 2.0;
        let mut bottom = top;
        for (column, title) in titles.iter().enumerate() {
            let from = MARGIN + column as f64 * (width + GAP);
            canvas.lines((from + width / 2.0, top - 2.0 - title.len() as f64 * LINE / 2.0), Anchor::Middle, title);
            canvas.y = top;
            draw(canvas, row * columns + column, (from, from + width));
            bottom = bottom.max(canvas.y);
        }
        canvas.y = bottom + 8.0;
    }
}

/// A plot with a labelled row for each bar. In its panel, row i has its middle at y = rows − i − 0.5.
pub fn bar_rows(canvas: &mut Canvas, labels: &[String], x: &Axis) -> Panel {
    let labels: Vec<Vec<String>> = labels.iter().map(|label| wrap(label, 270.0, TEXT)).collect();
    let width = labels.iter().flatten().map(|line| measure(line, TEXT)).fold(0.0, f64::max);
    let height = labels.iter().map(Vec::len).max().unwrap_or(1) as f64 * LINE + 10.0;
    let panel = Panel::new(
        canvas,
        (MARGIN + width + 10.0, canvas.width - MARGIN),
        height * labels.len() as f64,
        x,
        &Axis::hidden(labels.len() as f64),
    );
    for (row, lines) in labels.iter().enumerate() {
        canvas.lines((panel.left - 8.0, panel.top + (row as f64 + 0.5) * height), Anchor::End, lines);
    }
    panel
}
