//! SVG that grows downwards, with text measured in the font that PNGs are drawn with.

use super::numbers::plain;
use skrifa::instance::{LocationRef, Size};
use skrifa::{FontRef, MetadataProvider};
use std::fmt::Write;
use std::sync::Arc;

/// Has the metrics of Arial, so text fits in browsers too.
const FONT: &[u8] = include_bytes!("assets/LiberationSans-Regular.ttf");
const PNG_SCALE: f32 = 2.0;

pub const WIDTH: f64 = 760.0;
pub const MARGIN: f64 = 16.0;
pub const TEXT: f64 = 13.0;
pub const LINE: f64 = 16.0;
pub const INK: &str = "#222222";
pub const GREY: &str = "#666666";

/// Okabe and Ito's colours, then some of Paul Tol's: both sets are made for colour blindness.
const COLOURS: [&str; 12] = [
    "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#332288", "#999933", "#882255", "#44aa99",
    "#777777", "#663300",
];
const DASHES: [&str; 3] = ["none", "8 3", "2 3"];

/// The look of a strategy or a state, fixed by its position in the model.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pen {
    pub colour: &'static str,
    pub dash: &'static str,
    pub width: f64,
    pub opacity: f64,
    shape: usize,
}

impl Pen {
    pub const fn plain(colour: &'static str, width: f64) -> Self {
        Self { colour, dash: "none", width, opacity: 1.0, shape: 0 }
    }

    pub fn of(index: usize) -> Self {
        Self {
            dash: DASHES[(index / 4 + index / 12) % 3],
            shape: (index + index / 12) % 4,
            ..Self::plain(COLOURS[index % 12], 2.0)
        }
    }

    pub const fn dashed(self) -> Self {
        Self { dash: "6 4", ..self }
    }

    pub const fn faded(self, opacity: f64) -> Self {
        Self { opacity, ..self }
    }

    pub const fn wide(self, width: f64) -> Self {
        Self { width, ..self }
    }
}

#[derive(Clone, Copy)]
pub enum Swatch {
    Line(Pen),
    Marker(Pen),
    Area(Pen),
}

#[derive(Clone, Copy)]
pub enum Anchor {
    Start,
    Middle,
    End,
}

pub fn escape(text: &str) -> String {
    plain(text).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

pub fn measure(text: &str, size: f64) -> f64 {
    let Ok(font) = FontRef::new(FONT) else { return size * text.chars().count() as f64 };
    let (characters, metrics) = (font.charmap(), font.glyph_metrics(Size::new(size as f32), LocationRef::default()));
    // A browser finds other scripts in other fonts, where they are about square.
    text.chars()
        .map(|c| characters.map(c).and_then(|glyph| metrics.advance_width(glyph)).map_or(size * 1.05, f64::from))
        .sum()
}

/// Breaks at spaces, and inside a word that is wider than a line.
pub fn wrap(text: &str, width: f64, size: f64) -> Vec<String> {
    let mut lines = vec![String::new()];
    for word in plain(text).split(' ').filter(|word| !word.is_empty()) {
        let last = lines.len() - 1;
        let joined = if lines[last].is_empty() { word.to_owned() } else { format!("{} {word}", lines[last]) };
        if measure(&joined, size) <= width {
            lines[last] = joined;
            continue;
        }
        let (mut line, mut used) = (String::new(), 0.0);
        lines.retain(|line| !line.is_empty());
        for c in word.chars() {
            let advance = measure(c.encode_utf8(&mut [0; 4]), size);
            if used + advance > width && !line.is_empty() {
                lines.push(std::mem::take(&mut line));
                used = 0.0;
            }
            line.push(c);
            used += advance;
        }
        lines.push(line);
    }
    lines
}

pub struct Canvas {
    pub width: f64,
    /// Where the next part begins.
    pub y: f64,
    title: String,
    body: String,
}

/// A finished drawing.
#[derive(Clone, Debug, serde::Serialize)]
pub struct Figure {
    /// Of its files.
    pub name: String,
    pub svg: String,
}

impl Canvas {
    pub fn new(title: &str, width: f64) -> Self {
        let mut canvas = Self { width, y: MARGIN, title: escape(title), body: String::new() };
        canvas.paragraph(title, 16.0, INK);
        canvas.y += 8.0;
        canvas
    }

    pub fn raw(&mut self, markup: std::fmt::Arguments) {
        let _ = self.body.write_fmt(markup);
    }

    /// `y` is the middle of the line.
    pub fn text(&mut self, (x, y): (f64, f64), anchor: Anchor, size: f64, colour: &str, text: &str) {
        let anchor = ["start", "middle", "end"][anchor as usize];
        self.raw(format_args!(
            r#"<text x="{x:.1}" y="{:.1}" text-anchor="{anchor}" font-size="{size}" fill="{colour}">{}</text>"#,
            y + 0.35 * size,
            escape(text)
        ));
    }

    /// Lines whose middle is at `y`.
    pub fn lines(&mut self, (x, y): (f64, f64), anchor: Anchor, lines: &[String]) {
        for (index, line) in lines.iter().enumerate() {
            self.text((x, y + (index as f64 - (lines.len() - 1) as f64 / 2.0) * LINE), anchor, TEXT, INK, line);
        }
    }

    fn paragraph(&mut self, text: &str, size: f64, colour: &str) {
        for line in wrap(text, self.width - 2.0 * MARGIN, size) {
            self.text((MARGIN, self.y + 0.65 * size), Anchor::Start, size, colour, &line);
            self.y += 1.3 * size;
        }
    }

    pub fn path(&mut self, data: &str, pen: Pen) {
        let Pen { colour, dash, width, opacity, .. } = pen;
        self.raw(format_args!(r#"<path d="{data}" fill="none" stroke="{colour}" stroke-width="{width}" stroke-dasharray="{dash}" stroke-opacity="{opacity}" stroke-linejoin="round"/>"#));
    }

    pub fn line(&mut self, points: impl IntoIterator<Item = (f64, f64)>, pen: Pen) {
        self.path(&outline(points), pen);
    }

    pub fn area(&mut self, points: impl IntoIterator<Item = (f64, f64)>, pen: Pen) {
        self.raw(format_args!(
            r#"<path d="{}Z" fill="{}" fill-opacity="{}"/>"#,
            outline(points),
            pen.colour,
            pen.opacity
        ));
    }

    pub fn rectangle(&mut self, (x, y): (f64, f64), (to_x, to_y): (f64, f64), pen: Pen) {
        let (colour, opacity, width, height) = (pen.colour, pen.opacity, (to_x - x).abs(), (to_y - y).abs());
        let corner = (x.min(to_x), y.min(to_y));
        self.raw(format_args!(r#"<rect x="{:.2}" y="{:.2}" width="{width:.2}" height="{height:.2}" fill="{colour}" fill-opacity="{opacity}" shape-rendering="crispEdges"/>"#, corner.0, corner.1));
    }

    pub fn dots(&mut self, points: impl Iterator<Item = (f64, f64)>, pen: Pen) {
        let data: String = points.map(|(x, y)| format!("M{x:.1} {y:.1}h.1")).collect();
        self.raw(format_args!(
            r#"<path d="{data}" stroke="{}" stroke-width="{}" stroke-opacity="{}" stroke-linecap="round"/>"#,
            pen.colour, pen.width, pen.opacity
        ));
    }

    pub fn marker(&mut self, (x, y): (f64, f64), pen: Pen) {
        let shape = [
            "m-5.5 0a5.5 5.5 0 1 0 11 0a5.5 5.5 0 1 0-11 0",
            "m-5-5h10v10h-10z",
            "m0-7l6.5 11.5h-13z",
            "m0-7l7 7l-7 7l-7-7z",
        ][pen.shape];
        self.raw(format_args!(
            r#"<path d="M{x:.1} {y:.1}{shape}" fill="{}" stroke="{INK}" stroke-width="1"/>"#,
            pen.colour
        ));
    }

    /// Entries flow in rows beneath what is drawn.
    pub fn legend(&mut self, entries: impl IntoIterator<Item = (Swatch, String)>) {
        const SWATCH: f64 = 34.0;
        let (mut x, mut height) = (MARGIN, 0.0);
        self.y += 8.0;
        for (swatch, label) in entries {
            let lines = wrap(&label, self.width - 2.0 * MARGIN - SWATCH, TEXT);
            let width = SWATCH + lines.iter().map(|line| measure(line, TEXT)).fold(0.0, f64::max);
            if x + width > self.width - MARGIN && x > MARGIN {
                (x, self.y, height) = (MARGIN, self.y + height, 0.0);
            }
            let y = self.y + LINE / 2.0;
            match swatch {
                Swatch::Line(pen) => self.line([(x, y), (x + 28.0, y)], pen),
                Swatch::Marker(pen) => self.marker((x + 18.0, y), pen),
                Swatch::Area(pen) => self.rectangle((x + 10.0, y - 6.0), (x + 28.0, y + 6.0), pen),
            }
            self.lines((x + SWATCH, self.y + LINE * lines.len() as f64 / 2.0), Anchor::Start, &lines);
            (x, height) = (x + width + 20.0, f64::max(height, LINE * lines.len() as f64 + 4.0));
        }
        self.y += height;
    }

    pub fn finish(mut self, name: &str, note: &str) -> Figure {
        if !note.is_empty() {
            self.y += 6.0;
            self.paragraph(note, 12.0, GREY);
        }
        let (width, height) = (self.width.ceil(), (self.y + MARGIN).ceil());
        let size = format!(r#"width="{width}" height="{height}""#);
        let head = format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" {size} viewBox="0 0 {width} {height}" role="img" font-family="'Liberation Sans', Arial, Helvetica, sans-serif">"#
        );
        Figure {
            name: name.to_owned(),
            svg: format!(r#"{head}<title>{}</title><rect {size} fill="white"/>{}</svg>"#, self.title, self.body),
        }
    }
}

fn outline(points: impl IntoIterator<Item = (f64, f64)>) -> String {
    points
        .into_iter()
        .enumerate()
        .map(|(index, (x, y))| format!("{}{x:.1} {y:.1}", if index == 0 { 'M' } else { 'L' }))
        .collect()
}

impl Figure {
    pub fn png(&self) -> std::io::Result<Vec<u8>> {
        use resvg::{tiny_skia, usvg};
        let font = usvg::FontdbResolver::new(|| {
            let mut fonts = usvg::fontdb::Database::new();
            fonts.load_font_source(usvg::fontdb::Source::Binary(Arc::new(FONT)));
            fonts
        });
        let resolvers = usvg::Resolvers { font: &font, ..Default::default() };
        let tree =
            usvg::Tree::from_str(&self.svg, &usvg::Options::default(), &resolvers).map_err(std::io::Error::other)?;
        let (width, height) = (tree.size().width(), tree.size().height());
        // A huge diagram gets fewer pixels, so that memory stays small.
        let scale = PNG_SCALE.min((12e6 / (width * height)).sqrt());
        let mut pixels = tiny_skia::Pixmap::new((width * scale) as u32, (height * scale) as u32)
            .ok_or_else(|| std::io::Error::other("the figure has no size"))?;
        resvg::render(&tree, tiny_skia::Transform::from_scale(scale, scale), &mut pixels.as_mut());
        let mut bytes = Vec::new();
        let mut encoder = png::Encoder::new(&mut bytes, pixels.width(), pixels.height());
        encoder.set_color(png::ColorType::Rgba);
        encoder.set_compression(png::Compression::Fast);
        encoder.write_header()?.write_image_data(pixels.data())?;
        Ok(bytes)
    }
}
