//! Figures of sensitivity analyses and of cycle lengths.

use super::canvas::{Canvas, Figure, INK, Pen, Swatch, WIDTH};
use super::numbers::{Style, significant};
use super::panel::{Axis, Panel, RULE, Unit, bar_rows, grid};
use crate::analysis::Labels;
use crate::study::one_way::OneWay;
use crate::study::{Length, TwoWay};

const MOST_BARS: usize = 20;

/// `rows` and `base` are net benefits of the first strategy of `pair` over the second.
pub fn tornado(labels: &Labels, rows: &[OneWay], pair: [usize; 2], base: f64, name: &str) -> Option<Figure> {
    let (style, wtp) = (Style::new(labels), labels.question.wtp?);
    let [own, other] = pair.map(|strategy| &labels.strategies[strategy]);
    let swing = |row: &OneWay| {
        (row.inmb_high - base).abs().max((row.inmb_low - base).abs()).max((row.inmb_high - row.inmb_low).abs())
    };
    let mut bars: Vec<&OneWay> = rows.iter().filter(|row| swing(row) > 1e-9 * base.abs()).collect();
    bars.sort_by(|a, b| swing(b).total_cmp(&swing(a)));
    let more =
        if bars.len() > MOST_BARS { format!(" The widest {MOST_BARS} of {}.", bars.len()) } else { String::new() };
    bars.truncate(MOST_BARS);
    bars.first()?;
    let mut canvas = Canvas::new(&format!("One-way sensitivity: {own} against {other}"), WIDTH);
    let title = format!("Incremental net benefit at {}", style.threshold(wtp));
    let x = Axis::new(
        title,
        Unit::Money(style.clone()),
        bars.iter().flat_map(|bar| [bar.inmb_low, bar.inmb_high]).chain([base]),
    );
    let names: Vec<String> = bars
        .iter()
        .map(|bar| format!("{} ({} to {})", bar.parameter, significant(bar.low), significant(bar.high)))
        .collect();
    let (panel, pens) = (bar_rows(&mut canvas, &names, &x), [Pen::plain("#a6c3d9", 0.0), Pen::plain("#2b4a63", 0.0)]);
    for (row, bar) in bars.iter().rev().enumerate() {
        let mut ends = [(bar.inmb_low, pens[0]), (bar.inmb_high, pens[1])];
        // Where both ends lie on one side, the shorter bar must be on top.
        ends.sort_by(|a, b| (b.0 - base).abs().total_cmp(&(a.0 - base).abs()));
        ends.into_iter().for_each(|(end, pen)| {
            canvas.rectangle(panel.at((base, row as f64 + 0.17)), panel.at((end, row as f64 + 0.83)), pen)
        });
    }
    panel.vertical(&mut canvas, 0.0, RULE.dashed());
    panel.vertical(&mut canvas, base, Pen::plain(INK, 1.3));
    let base = (Swatch::Line(Pen::plain(INK, 1.3)), format!("Base case: {}", style.money(base)));
    canvas.legend([
        (Swatch::Area(pens[0]), "Parameter low".into()),
        (Swatch::Area(pens[1]), "Parameter high".into()),
        base,
    ]);
    Some(canvas.finish(
        name,
        &format!("Above 0, {own} is the better of the two. Parameters without an effect are left out.{more}"),
    ))
}

pub fn two_way(labels: &Labels, map: &TwoWay, name: &str) -> Figure {
    let [xs, ys] = &map.values;
    let mut canvas = Canvas::new(
        &format!("Best strategy at {}", Style::new(labels).threshold(labels.question.wtp.unwrap_or(0.0))),
        WIDTH,
    );
    let [x, y] =
        [0, 1].map(|side| Axis::new(&map.parameters[side], Unit::Plain, map.values[side].iter().copied()).tight());
    let panel = Panel::wide(&mut canvas, &x, &y);
    let edge = |values: &[f64], at: usize| (values[at.saturating_sub(1)] + values[at.min(values.len() - 1)]) / 2.0;
    let pen = |best: Option<usize>| best.map_or(Pen::plain("#dddddd", 0.0), Pen::of);
    for (row, cells) in map.best.chunks(xs.len()).enumerate() {
        let mut column = 0;
        for same in cells.chunk_by(|a, b| a == b) {
            canvas.rectangle(
                panel.at((edge(xs, column), edge(ys, row))),
                panel.at((edge(xs, column + same.len()), edge(ys, row + 1))),
                pen(same[0]),
            );
            column += same.len();
        }
    }
    let is_inside = (x.low..=x.high).contains(&map.base[0]) && (y.low..=y.high).contains(&map.base[1]);
    let mark = Pen::plain("#ffffff", 0.0);
    is_inside.then(|| canvas.marker(panel.at((map.base[0], map.base[1])), mark));
    let present: std::collections::BTreeSet<Option<usize>> = map.best.iter().copied().collect();
    let entries = present.into_iter().map(|best| {
        (Swatch::Area(pen(best)), best.map_or("The model is invalid".into(), |best| labels.strategies[best].clone()))
    });
    canvas.legend(entries.chain(is_inside.then(|| (Swatch::Marker(mark), "Base case".into()))));
    canvas.finish(
        name,
        &format!("A grid of {} by {} points, with the other parameters at their base case.", xs.len(), ys.len()),
    )
}

pub fn cycle_lengths(lengths: &[Length], reference: &str) -> Figure {
    /// Smaller errors are drawn here, since a logarithmic axis has no 0.
    const FLOOR: f64 = 1e-8;
    let mut canvas = Canvas::new("Time and error by cycle length", WIDTH);
    let x = Axis::logarithmic("Cycles", Unit::Plain, lengths.iter().map(|length| length.cycles as f64));
    let series = |value: &dyn Fn(&Length) -> Option<f64>| {
        lengths.iter().filter_map(|length| Some((length.cycles as f64, value(length)?.max(FLOOR)))).collect::<Vec<_>>()
    };
    let (pens, limit) = ([Pen::plain(INK, 1.5), Pen::plain(INK, 1.5).dashed()], Pen::plain("#d55e00", 1.3).dashed());
    let plots = [
        vec![series(&|length| Some(length.seconds)), series(&|length| length.stepwise_seconds)],
        vec![series(&|length| Some(length.error))],
    ];
    grid(&mut canvas, &["Time".into(), "Largest error in an increment".into()], 2, |canvas, index, span| {
        let values = plots[index].iter().flatten().map(|point| point.1);
        let y = if index == 0 {
            Axis::logarithmic("Seconds", Unit::Plain, values)
        } else {
            Axis::logarithmic("", Unit::Percent, values.chain([0.01]))
        };
        let panel = Panel::new(canvas, span, 240.0, &x, &y);
        (index == 1).then(|| panel.horizontal(canvas, 0.01, limit));
        for (points, pen) in plots[index].iter().zip(pens).filter(|(points, _)| !points.is_empty()) {
            panel.line(canvas, points.iter().copied(), pen);
            points.iter().enumerate().for_each(|(length, &point)| canvas.marker(panel.at(point), Pen::of(length)));
        }
    });
    let markers =
        lengths.iter().enumerate().map(|(index, length)| (Swatch::Marker(Pen::of(index)), length.cycle.clone()));
    let stepwise = lengths
        .iter()
        .any(|length| length.stepwise_seconds.is_some())
        .then(|| (Swatch::Line(pens[1]), "Stepwise".into()));
    canvas.legend(markers.chain(stepwise).chain([(Swatch::Line(limit), "1% error".into())]));
    canvas.finish("cycles", &format!("Errors are against {reference}; those below 0.000001% are drawn there."))
}
