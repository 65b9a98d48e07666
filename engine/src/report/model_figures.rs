//! Figures of the model itself: its states, tree, trace, parameters and people.

use super::canvas::{Anchor, Canvas, Figure, GREY, INK, LINE, MARGIN, Pen, Swatch, TEXT, WIDTH, measure, wrap};
use super::numbers::{Style, count};
use super::panel::{Axis, Panel, Unit, grid};
use crate::analysis::{Labels, quantile};
use crate::model::Model;
use std::collections::BTreeSet;
use std::f64::consts::TAU;

/// Past these a figure would be unreadable, and is left out or cut short.
const MOST_STATES: usize = 60;
const MOST_LEAVES: usize = 200;
const MOST_PANELS: usize = 48;
const BINS: usize = 40;

fn first_of(shown: usize, all: usize, what: &str) -> String {
    if shown < all { format!(" The first {shown} of {all} {what}.") } else { String::new() }
}

/// `trace` is by strategy, row and state.
pub fn trace(model: &Model, labels: &Labels, trace: &[Vec<f64>]) -> Option<Figure> {
    let (states, timing) = (&model.spec.states, &model.spec.timing);
    let mut canvas = Canvas::new("Markov trace", WIDTH);
    let (shown, every) = (&labels.strategies[..trace.len().min(MOST_PANELS)], timing.cycles.div_ceil(300));
    let rows: Vec<usize> = (0..timing.cycles)
        .step_by(every.max(1))
        .chain([timing.cycles])
        .filter(|_| states.len() <= MOST_STATES)
        .collect();
    let (x, y) = (
        Axis::new("Years", Unit::Plain, [0.0, timing.years(*rows.last()?)]).tight(),
        Axis::new("Share in the state", Unit::Percent, [0.0, 1.0]),
    );
    grid(&mut canvas, shown, if shown.len() > 6 { 3 } else { 2 }, |canvas, strategy, span| {
        let panel = Panel::new(canvas, span, [320.0, 200.0, 200.0, 150.0][shown.len().min(4) - 1], &x, &y);
        for state in 0..states.len() {
            panel.line(
                canvas,
                rows.iter().map(|&row| (timing.years(row), trace[strategy][row * states.len() + state])),
                Pen::of(state),
            );
        }
    });
    canvas.legend(states.iter().enumerate().map(|(index, name)| (Swatch::Line(Pen::of(index)), name.clone())));
    Some(canvas.finish("trace", &format!("The base case.{}", first_of(shown.len(), trace.len(), "strategies"))))
}

/// The states on an ellipse, with an arrow for each move that some strategy has.
pub fn states(model: &Model) -> Option<Figure> {
    let moves: BTreeSet<(usize, usize)> =
        model.plan.arms.iter().flat_map(|arm| &arm.chain.moves).map(|step| (step.from, step.to)).collect();
    let labels: Vec<Vec<String>> = model.spec.states.iter().map(|name| wrap(name, 130.0, TEXT)).collect();
    moves.first().filter(|_| labels.len() <= MOST_STATES)?;
    let half_width = labels.iter().flatten().map(|line| measure(line, TEXT)).fold(40.0, f64::max) / 2.0 + 12.0;
    let half_height = labels.iter().map(Vec::len).max()? as f64 * LINE / 2.0 + 10.0;
    // On a circle in units of the boxes and their gaps, neighbours are then a diagonal apart.
    let reach = (0.75 / (TAU / 2.0 / labels.len() as f64).sin()).max(1.0);
    let radius = (
        (reach * (2.0 * half_width + 16.0)).max(200.0),
        (reach * (2.0 * half_height + 16.0)).max(if labels.len() == 2 { 10.0 } else { 130.0 }),
    );
    let mut canvas = Canvas::new("States and transitions", WIDTH.max(2.0 * (radius.0 + half_width + MARGIN)));
    let angles: Vec<f64> = (0..labels.len())
        .map(|state| {
            TAU * (0.5 + state as f64 / labels.len() as f64)
                + if labels.len() % 2 == 1 { TAU / 4.0 / labels.len() as f64 } else { 0.0 }
        })
        .collect();
    let [highest, lowest] =
        [f64::min, f64::max].map(|pick| angles.iter().map(|angle| radius.1 * angle.sin()).fold(0.0, pick));
    let centre = (canvas.width / 2.0, canvas.y + half_height + 16.0 - highest);
    let places: Vec<(f64, f64)> =
        angles.iter().map(|angle| (centre.0 + radius.0 * angle.cos(), centre.1 + radius.1 * angle.sin())).collect();
    for &(from, to) in &moves {
        let (a, b) = (places[from], places[to]);
        let length = (b.0 - a.0).hypot(b.1 - a.1);
        let bend = if moves.contains(&(to, from)) { 26.0 / length } else { 0.0 };
        let control = ((a.0 + b.0) / 2.0 + (b.1 - a.1) * bend, (a.1 + b.1) / 2.0 - (b.0 - a.0) * bend);
        let [start, tip] = [a, b].map(|(x, y)| {
            let scale = ((half_width + 3.0) / (control.0 - x).abs()).min((half_height + 3.0) / (control.1 - y).abs());
            (x + (control.0 - x) * scale, y + (control.1 - y) * scale)
        });
        let angle = (tip.1 - control.1).atan2(tip.0 - control.0);
        let barb = |turn: f64, size: f64| (tip.0 - size * (angle + turn).cos(), tip.1 - size * (angle + turn).sin());
        let end = barb(0.0, 7.0);
        canvas.path(
            &format!("M{:.1} {:.1}Q{:.1} {:.1} {:.1} {:.1}", start.0, start.1, control.0, control.1, end.0, end.1),
            Pen::plain(GREY, 1.3),
        );
        canvas.area([tip, barb(0.38, 11.0), barb(-0.38, 11.0)], Pen::plain(GREY, 0.0));
    }
    for (state, (&(x, y), lines)) in places.iter().zip(&labels).enumerate() {
        let (corner, colour) = ((x - half_width, y - half_height), Pen::of(state).colour);
        let size = format!(r#"width="{:.1}" height="{:.1}""#, 2.0 * half_width, 2.0 * half_height);
        canvas.raw(format_args!(
            r#"<rect x="{:.1}" y="{:.1}" {size} rx="10" fill="white" stroke="{colour}" stroke-width="2.5"/>"#,
            corner.0, corner.1
        ));
        canvas.lines((x, y), Anchor::Middle, lines);
    }
    canvas.y = centre.1 + lowest + half_height + 16.0;
    Some(canvas.finish(
        "states",
        "An arrow is a move that is possible in at least one strategy. Staying in a state is not drawn.",
    ))
}

pub fn tree(model: &Model) -> Option<Figure> {
    const COLUMN: f64 = 170.0;
    let (spec, leaves) = (&model.spec, model.spec.leaves());
    let branches = &spec.tree;
    let depth = |index: usize| branches[index].path.matches('/').count();
    let deepest =
        leaves.iter().map(|&leaf| depth(leaf)).max().filter(|&deepest| leaves.len() <= MOST_LEAVES && deepest < 30)?;
    let text = |text: &str| wrap(text, COLUMN - 40.0, TEXT);
    let names: Vec<_> =
        branches.iter().map(|branch| text(branch.path.rsplit('/').next().unwrap_or_default())).collect();
    let chances: Vec<_> = branches.iter().map(|branch| text(&branch.probability.text)).collect();
    let ends: Vec<_> =
        branches.iter().map(|branch| branch.to.map_or(vec![], |state| text(&spec.states[state]))).collect();
    let tallest = |texts: &[Vec<String>]| texts.iter().map(Vec::len).max().unwrap_or(0) as f64 * LINE;
    let (above, below) =
        (tallest(&names).max(tallest(&ends) / 2.0) + 6.0, tallest(&chances).max(tallest(&ends) / 2.0) + 18.0);
    let mut canvas = Canvas::new("Decision tree", WIDTH.max(2.0 * MARGIN + (deepest + 2) as f64 * COLUMN));
    let lineage = |leaf: usize| {
        std::iter::successors(Some(leaf), |&index| branches[index].parent)
            .collect::<Vec<_>>()
            .into_iter()
            .rev()
            .collect::<Vec<_>>()
    };
    let mut order = leaves.clone();
    order.sort_by_key(|&leaf| lineage(leaf));
    let mut spans = vec![(f64::INFINITY, f64::NEG_INFINITY); branches.len()];
    for (row, &leaf) in order.iter().enumerate() {
        let y = canvas.y + row as f64 * (above + below) + above;
        lineage(leaf).into_iter().for_each(|index| spans[index] = (spans[index].0.min(y), spans[index].1.max(y)));
    }
    let place = |index: Option<usize>, top: f64| match index {
        Some(index) => (MARGIN + 6.0 + (depth(index) + 1) as f64 * COLUMN, (spans[index].0 + spans[index].1) / 2.0),
        None => (MARGIN + 6.0, top + above + (leaves.len() - 1) as f64 * (above + below) / 2.0),
    };
    let top = canvas.y;
    for (index, branch) in branches.iter().enumerate() {
        let (from, (x, y)) = (place(branch.parent, top), place(Some(index), top));
        canvas.line([from, (from.0 + 22.0, y), (x, y)], Pen::plain(GREY, 1.3));
        canvas.lines((from.0 + 28.0, y - 3.0 - names[index].len() as f64 * LINE / 2.0), Anchor::Start, &names[index]);
        for (line, chance) in chances[index].iter().enumerate() {
            canvas.text((from.0 + 28.0, y + 3.0 + (line as f64 + 0.5) * LINE), Anchor::Start, TEXT, GREY, chance);
        }
        if !ends[index].is_empty() {
            canvas.lines((x + 12.0, y), Anchor::Start, &ends[index]);
        }
    }
    for index in (0..branches.len()).map(Some).chain([None]) {
        canvas
            .marker(place(index, top), Pen::of(if index.is_some_and(|index| leaves.contains(&index)) { 2 } else { 0 }));
    }
    canvas.y += leaves.len() as f64 * (above + below);
    Some(
        canvas.finish(
            "tree",
            "Beneath each branch is its probability. Circles are chance nodes, and triangles are ends.",
        ),
    )
}

/// Adds `weight` in all to the bins of the values that lie on the axis.
fn fill_bins(bins: &mut [f64; BINS], axis: &Axis, values: &[f64], weight: f64) {
    for value in values.iter().filter(|value| (axis.low..=axis.high).contains(value)) {
        bins[(((value - axis.low) / (axis.high - axis.low) * BINS as f64) as usize).min(BINS - 1)] +=
            weight / values.len() as f64;
    }
}

fn steps(axis: &Axis, bins: &[f64; BINS]) -> Vec<(f64, f64)> {
    let edge = |bin: usize| axis.low + (axis.high - axis.low) * bin as f64 / BINS as f64;
    let tops = bins.iter().enumerate().flat_map(|(bin, &share)| [(edge(bin), share), (edge(bin + 1), share)]);
    [(axis.low, 0.0)].into_iter().chain(tops).chain([(axis.high, 0.0)]).collect()
}

/// `draws` are by parameter.
pub fn parameters(labels: &Labels, draws: &[Vec<f64>], base_case: &[f64]) -> Option<Figure> {
    let shown = &labels.parameters[..draws.len().min(MOST_PANELS)];
    shown.first()?;
    let mut canvas = Canvas::new("Parameter distributions", WIDTH);
    grid(&mut canvas, shown, 3, |canvas, index, span| {
        let mut values = draws[index].clone();
        let ends = [quantile(&mut values, 0.001), quantile(&mut values, 0.999)];
        let (x, mut bins) =
            (Axis::new("", Unit::Plain, ends.into_iter().chain(base_case.get(index).copied())).tight(), [0.0; BINS]);
        fill_bins(&mut bins, &x, &values, 1.0);
        let panel = Panel::new(canvas, span, 64.0, &x, &Axis::hidden(bins.into_iter().fold(0.0, f64::max)));
        canvas.area(steps(&x, &bins).into_iter().map(|point| panel.at(point)), Pen::plain("#8fa9bd", 0.0));
        base_case.get(index).into_iter().for_each(|&base| panel.vertical(canvas, base, Pen::plain(INK, 1.3)));
    });
    let marked = if base_case.is_empty() { "" } else { " The line is the base case." };
    let note = format!(
        "The central 99.8% of {}.{marked}{}",
        count(draws[0].len() as u64, "draw"),
        first_of(shown.len(), draws.len(), "parameters")
    );
    Some(canvas.finish("parameters", &note))
}

/// `people` is by arm and outcome, then by person; `weights` are the arms'.
pub fn spread(labels: &Labels, people: &[Vec<f64>], weights: &[f64]) -> Figure {
    let (outcomes, subgroups) = (labels.outcomes.len(), weights.len() / labels.strategies.len());
    let shown = labels.axes().map_or((0..outcomes.min(6)).collect(), Vec::from);
    let mut canvas = Canvas::new("Spread between individuals", WIDTH);
    grid(
        &mut canvas,
        &shown.iter().map(|&outcome| labels.outcomes[outcome].clone()).collect::<Vec<_>>(),
        2,
        |canvas, index, span| {
            let of_arms: Vec<&Vec<f64>> = people.iter().skip(shown[index]).step_by(outcomes).collect();
            let unit =
                if index == 0 && labels.axes().is_some() { Unit::Money(Style::new(labels)) } else { Unit::Plain };
            let (x, mut bins) = (
                Axis::new("", unit, of_arms.iter().flat_map(|values| values.iter().copied())).tight(),
                vec![[0.0; BINS]; labels.strategies.len()],
            );
            of_arms
                .iter()
                .zip(weights)
                .enumerate()
                .for_each(|(arm, (values, &weight))| fill_bins(&mut bins[arm / subgroups], &x, values, weight));
            let panel = Panel::new(
                canvas,
                span,
                220.0,
                &x,
                &Axis::new("Share of people", Unit::Percent, bins.iter().flatten().copied().chain([0.0])),
            );
            bins.iter()
                .enumerate()
                .for_each(|(strategy, bins)| panel.line(canvas, steps(&x, bins), Pen::of(strategy).wide(1.5)));
        },
    );
    canvas
        .legend(labels.strategies.iter().enumerate().map(|(index, name)| (Swatch::Line(Pen::of(index)), name.clone())));
    canvas
        .finish("individuals", &format!("The first {} of the base case.", count(people[0].len() as u64, "individual")))
}
