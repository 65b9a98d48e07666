//! Figures of costs, effects and the uncertainty of the decision.

use super::canvas::{Canvas, Figure, INK, Pen, Swatch, WIDTH};
use super::numbers::{Style, count, whole};
use super::panel::{Axis, Panel, RULE, Unit, bar_rows};
use super::text::verdict;
use crate::analysis::{Curves, Labels, Psa, Scatter, Status};

/// Points in a scatter, over all strategies.
const MOST_POINTS: usize = 5_000;
const MOST_BARS: usize = 20;
/// The squared radius that holds 95% of a standard normal in two dimensions.
const CHI_SQUARED_95: f64 = 5.991464547107979;
const THRESHOLD: Pen = Pen::plain(INK, 1.3).dashed();
const FRONTIER: Pen = Pen::plain("#000000", 9.0).faded(0.16);

fn legend(labels: &Labels, first: usize, swatch: fn(Pen) -> Swatch) -> impl Iterator<Item = (Swatch, String)> {
    labels.strategies.iter().enumerate().skip(first).map(move |(index, name)| (swatch(Pen::of(index)), name.clone()))
}

fn ellipse(points: &[(f64, f64)]) -> Vec<(f64, f64)> {
    let of = |value: &dyn Fn(&(f64, f64)) -> f64| Scatter::of(&points.iter().map(value).collect::<Vec<_>>());
    let (x, y) = (of(&|point| point.0), of(&|point| point.1));
    let covariance = of(&|point| (point.0 - x.mean) * (point.1 - y.mean)).mean;
    let correlation = if x.sd() * y.sd() > 0.0 { (covariance / (x.sd() * y.sd())).clamp(-1.0, 1.0) } else { 0.0 };
    let angles = (0..=72).map(|step| f64::from(step) * std::f64::consts::TAU / 72.0);
    angles
        .map(|angle| {
            (
                x.mean + CHI_SQUARED_95.sqrt() * x.sd() * angle.cos(),
                y.mean + CHI_SQUARED_95.sqrt() * y.sd() * (angle + correlation.acos()).cos(),
            )
        })
        .collect()
}

/// The incremental plane. Its threshold line carries what the page's slider needs to move it.
pub fn scatter(labels: &Labels, psa: &Psa) -> Option<Figure> {
    let (style, means) = (Style::new(labels), labels.points(&psa.means()).filter(|means| means.len() > 1)?);
    let cloud = |strategy| {
        Some(psa.sample.points(labels, strategy, Some(0))?.into_iter().map(|(cost, effect)| (effect, cost)).collect())
    };
    let clouds: Vec<Vec<(f64, f64)>> = (1..means.len()).map(cloud).collect::<Option<_>>()?;
    let ellipses: Vec<_> = clouds.iter().map(|cloud| ellipse(cloud)).collect();
    let every = clouds[0].len().div_ceil((MOST_POINTS / clouds.len()).clamp(100, 2_500));
    let shown = |index: usize| clouds[index].iter().step_by(every).copied();
    let all = || (0..clouds.len()).flat_map(shown).chain(ellipses.iter().flatten().copied()).chain([(0.0, 0.0)]);
    let mut canvas = Canvas::new(&format!("Cost-effectiveness plane, against {}", labels.strategies[0]), WIDTH);
    let effect = if style.is_harm { style.unit() } else { format!("Incremental {}", style.effect) };
    let x = Axis::new(effect, Unit::Plain, all().map(|point| point.0)).padded();
    let panel = Panel::wide(
        &mut canvas,
        &x,
        &Axis::new("Incremental cost", Unit::Money(style.clone()), all().map(|point| point.1)).padded(),
    );
    panel.vertical(&mut canvas, 0.0, RULE);
    panel.horizontal(&mut canvas, 0.0, RULE);
    (0..clouds.len()).for_each(|index| {
        canvas.dots(shown(index).map(|point| panel.at(point)), Pen::of(index + 1).wide(2.6).faded(0.4))
    });
    for (index, ellipse) in ellipses.into_iter().enumerate() {
        panel.line(&mut canvas, ellipse.iter().copied(), Pen::plain("#ffffff", 3.5).faded(0.8));
        panel.line(&mut canvas, ellipse, Pen::of(index + 1));
    }
    let Panel { x, y, left, right, top, bottom } = &panel;
    let ends = psa.wtp.map_or([(0.0, 0.0); 2], |wtp| {
        [(x.low, y.low), (x.high, y.high)]
            .map(|(x, y)| if (wtp * x).abs() <= y.abs() { (x, wtp * x) } else { (y / wtp, y) })
    });
    let [(x1, y1), (x2, y2)] = ends.map(|end| panel.at(end));
    let frame = format!("{} {} {} {} {left} {right} {bottom} {top}", x.low, x.high, y.low, y.high);
    canvas.raw(format_args!(r#"<line class="threshold" data-frame="{frame}" x1="{x1:.1}" y1="{y1:.1}" x2="{x2:.1}" y2="{y2:.1}" stroke="{INK}" stroke-width="1.3" stroke-dasharray="6 4"/>"#));
    (1..means.len()).for_each(|index| {
        canvas.marker(panel.at((means[index].1 - means[0].1, means[index].0 - means[0].0)), Pen::of(index))
    });
    canvas.legend(legend(labels, 1, Swatch::Marker));
    // On a row of its own, since the slider changes its length.
    canvas.y -= 8.0;
    canvas.raw(format_args!(r#"<g class="threshold-label">"#));
    canvas.legend(psa.wtp.map(|wtp| (Swatch::Line(THRESHOLD), style.threshold(wtp))));
    canvas.raw(format_args!("</g>"));
    let points = shown(0).count() as u64;
    let thinned = if points < psa.draws {
        format!("thinned to {} of {}", whole(points as f64), count(psa.draws, "draw"))
    } else {
        count(psa.draws, "draw")
    };
    Some(canvas.finish("scatter", &format!("Points: {thinned}. Markers: means. Ellipses: 95%, if draws were normal.")))
}

/// `values` are by strategy and outcome.
pub fn frontier(labels: &Labels, values: &[f64], source: &str) -> Option<Figure> {
    let (style, ranks, sign) = (Style::new(labels), labels.ranks(values), labels.question.sign());
    let points: Vec<(f64, f64)> = labels
        .points(values)
        .filter(|points| points.len() > 1)?
        .into_iter()
        .map(|(cost, benefit)| (benefit * sign, cost))
        .collect();
    let mut canvas = Canvas::new("Cost-effectiveness frontier", WIDTH);
    let x = Axis::new(
        format!("{}{}", style.effect, if style.is_harm { " (less is better)" } else { "" }),
        Unit::Plain,
        points.iter().map(|point| point.0),
    )
    .padded();
    let panel = Panel::wide(
        &mut canvas,
        &x,
        &Axis::new("Cost", Unit::Money(style.clone()), points.iter().map(|point| point.1)).padded(),
    );
    let mut efficient: Vec<(f64, f64)> = points
        .iter()
        .zip(&ranks)
        .filter(|(_, rank)| rank.is_some_and(|rank| rank.status == Status::Frontier))
        .map(|(point, _)| *point)
        .collect();
    efficient.sort_by(|a, b| a.1.total_cmp(&b.1));
    panel.line(&mut canvas, efficient, Pen::plain(INK, 1.5));
    points.iter().enumerate().rev().for_each(|(index, &point)| canvas.marker(panel.at(point), Pen::of(index)));
    canvas.legend(legend(labels, 0, Swatch::Marker).zip(ranks).map(|((swatch, name), rank)| {
        match (rank.and_then(|rank| rank.icer), verdict(labels, rank).as_str()) {
            (Some(icer), _) => (swatch, format!("{name} ({})", style.threshold(icer))),
            (_, "-") => (swatch, name),
            (_, verdict) => (swatch, format!("{name} ({verdict})")),
        }
    }));
    Some(canvas.finish(
        "frontier",
        &format!(
            "{source}. Each ICER is against the previous strategy on the line, which is cheaper and less effective."
        ),
    ))
}

/// A panel over the thresholds, with the headline marked.
fn over_thresholds(
    title: &str,
    labels: &Labels,
    curves: &Curves,
    y: &Axis,
) -> (Canvas, Panel, Option<(Swatch, String)>) {
    let (style, mut canvas) = (Style::new(labels), Canvas::new(title, WIDTH));
    let x = Axis::new(
        format!("Willingness to pay per {}", style.unit()),
        Unit::Money(style.clone()),
        curves.thresholds.iter().copied(),
    )
    .tight();
    let panel = Panel::wide(&mut canvas, &x, y);
    let headline = labels.question.wtp.filter(|wtp| (x.low..=x.high).contains(wtp));
    headline.into_iter().for_each(|wtp| panel.vertical(&mut canvas, wtp, THRESHOLD));
    (canvas, panel, headline.map(|wtp| (Swatch::Line(THRESHOLD), style.threshold(wtp))))
}

/// A curve for each strategy, with that of the chosen one shaded.
fn by_strategy(title: &str, labels: &Labels, curves: &Curves, values: &[Vec<f64>], y: &Axis, frontier: &str) -> Canvas {
    let (mut canvas, panel, headline) = over_thresholds(title, labels, curves, y);
    let steps: Vec<usize> = (0..curves.thresholds.len()).collect();
    for stretch in steps.chunk_by(|&a, &b| curves.chosen[a] == curves.chosen[b]) {
        panel.line(
            &mut canvas,
            stretch.iter().map(|&at| (curves.thresholds[at], values[at][curves.chosen[at]])),
            FRONTIER,
        );
    }
    for strategy in 0..labels.strategies.len() {
        panel.line(
            &mut canvas,
            curves.thresholds.iter().zip(values).map(|(&wtp, values)| (wtp, values[strategy])),
            Pen::of(strategy),
        );
    }
    canvas
        .legend(legend(labels, 0, Swatch::Line).chain([(Swatch::Line(FRONTIER), frontier.to_owned())]).chain(headline));
    canvas
}

pub fn ceac(labels: &Labels, curves: &Curves) -> Figure {
    let y = Axis::new("Probability of being best", Unit::Percent, [0.0, 1.0]);
    let canvas = by_strategy(
        "Cost-effectiveness acceptability curves",
        labels,
        curves,
        &curves.probability_best,
        &y,
        "Frontier",
    );
    canvas.finish("ceac", "The frontier follows the strategy with the highest expected net benefit, which need not be the likeliest to be best.")
}

pub fn expected_loss(labels: &Labels, curves: &Curves) -> Figure {
    let y = Axis::new(
        "Expected loss per person",
        Unit::Money(Style::new(labels)),
        curves.loss.iter().flatten().copied().chain([0.0]),
    );
    let canvas = by_strategy("Expected loss", labels, curves, &curves.loss, &y, "Lowest loss: the EVPI");
    canvas.finish(
        "expected-loss",
        "The net benefit lost on average by choosing a strategy, against always choosing the best.",
    )
}

pub fn evpi(labels: &Labels, curves: &Curves) -> Figure {
    let y = Axis::new("EVPI per person", Unit::Money(Style::new(labels)), curves.evpi.iter().copied().chain([0.0]));
    let (mut canvas, panel, headline) = over_thresholds("Expected value of perfect information", labels, curves, &y);
    panel.line(&mut canvas, curves.thresholds.iter().copied().zip(curves.evpi.iter().copied()), Pen::plain(INK, 2.0));
    canvas.legend(headline);
    canvas.finish("evpi", "The most that removing all uncertainty could be worth.")
}

pub fn evppi(labels: &Labels, psa: &Psa) -> Option<Figure> {
    let (style, wtp) = (Style::new(labels), psa.wtp?);
    let bars: Vec<_> = psa.ranked_evppi.iter().take(MOST_BARS).collect();
    bars.first().filter(|largest| largest.value > 0.0)?;
    let mut canvas =
        Canvas::new(&format!("Value of perfect information on each parameter, at {}", style.threshold(wtp)), WIDTH);
    let reach = |bar: &crate::analysis::Evppi| {
        [(bar.value - 1.96 * bar.standard_error).max(0.0), bar.value + 1.96 * bar.standard_error]
    };
    let x = Axis::new("EVPPI per person", Unit::Money(style), bars.iter().flat_map(|bar| reach(bar)).chain([0.0]));
    let panel = bar_rows(&mut canvas, &bars.iter().map(|bar| bar.parameters.join(", ")).collect::<Vec<_>>(), &x);
    for (row, bar) in bars.iter().rev().enumerate() {
        let y = row as f64 + 0.5;
        canvas.rectangle(panel.at((0.0, y - 0.33)), panel.at((bar.value, y + 0.33)), Pen::plain("#8fa9bd", 0.0));
        panel.line(&mut canvas, reach(bar).map(|x| (x, y)), Pen::plain(INK, 1.2));
    }
    let more = if psa.ranked_evppi.len() > bars.len() {
        format!(" The largest {} of {}.", bars.len(), psa.ranked_evppi.len())
    } else {
        String::new()
    };
    Some(canvas.finish("evppi", &format!("By spline regression; lines are 95% Monte Carlo intervals.{more}")))
}

pub fn convergence(labels: &Labels, psa: &Psa) -> Option<Figure> {
    let (style, wtp) = (Style::new(labels), psa.wtp?);
    let points: Vec<&Vec<Scatter>> =
        psa.convergence.iter().filter(|point| point[0].count >= (psa.draws as f64 / 1000.0).min(1000.0)).collect();
    points.get(1).filter(|point| point.len() > 1)?;
    let band = |scatter: &Scatter, side: f64| (scatter.count, scatter.mean + side * 1.96 * scatter.standard_error());
    let mut canvas = Canvas::new(
        &format!("Convergence of net benefit over {}, at {}", labels.strategies[0], style.threshold(wtp)),
        WIDTH,
    );
    let x = Axis::logarithmic("Draws", Unit::Plain, points.iter().map(|point| point[0].count)).tight();
    let reach =
        points.iter().flat_map(|point| &point[1..]).flat_map(|scatter| [band(scatter, -1.0).1, band(scatter, 1.0).1]);
    let panel = Panel::wide(&mut canvas, &x, &Axis::new("Mean incremental net benefit", Unit::Money(style), reach));
    panel.horizontal(&mut canvas, 0.0, RULE);
    for strategy in 1..labels.strategies.len() {
        let outline = points
            .iter()
            .map(|point| band(&point[strategy], 1.0))
            .chain(points.iter().rev().map(|point| band(&point[strategy], -1.0)));
        canvas.area(outline.map(|point| panel.at(point)), Pen::of(strategy).faded(0.18));
        panel.line(&mut canvas, points.iter().map(|point| band(&point[strategy], 0.0)), Pen::of(strategy));
    }
    canvas.legend(legend(labels, 1, Swatch::Line));
    Some(canvas.finish("convergence", "Bands are 95% Monte Carlo intervals. There are enough draws once the best strategy's band is clear of the others and of 0."))
}
