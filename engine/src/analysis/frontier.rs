//! Dominance, extended dominance and ICERs.

use serde::Serialize;

/// Results closer than this, relative to their size, differ only by rounding.
pub const ROUNDING: f64 = 1e-12;

/// Where a strategy stands against the cost-effectiveness frontier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Status {
    /// It is best at some threshold.
    Frontier,
    /// Another costs no more and gives no less.
    Dominated,
    /// A mix of two others costs no more and gives no less.
    #[serde(rename = "extendedly dominated")]
    ExtendedlyDominated,
}

impl Status {
    pub(crate) fn name(self) -> &'static str {
        ["frontier", "dominated", "extendedly dominated"][self as usize]
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rank {
    pub status: Status,
    pub icer: Option<f64>,
    /// The previous strategy on the frontier, or the one that dominates it.
    pub against: Option<usize>,
    /// Whether `against` has the very same results.
    pub is_copy: bool,
}

fn is_same(a: f64, b: f64) -> bool {
    (a - b).abs() <= ROUNDING * a.abs().max(b.abs())
}

/// For points (cost, benefit).
pub fn rank(given: &[(f64, f64)]) -> Vec<Rank> {
    let settled = |value: f64, side: fn(&(f64, f64)) -> f64| {
        given.iter().map(side).find(|&other| is_same(value, other)).unwrap_or(value) + 0.0
    };
    let points: Vec<(f64, f64)> =
        given.iter().map(|point| (settled(point.0, |p| p.0), settled(point.1, |p| p.1))).collect();
    let mut order: Vec<usize> = (0..points.len()).collect();
    order.sort_by(|&a, &b| points[a].0.total_cmp(&points[b].0).then(points[b].1.total_cmp(&points[a].1)));
    let icer = |from: usize, to: usize| (points[to].0 - points[from].0) / (points[to].1 - points[from].1);
    let mut ranks =
        vec![Rank { status: Status::ExtendedlyDominated, icer: None, against: None, is_copy: false }; points.len()];
    let mut frontier: Vec<usize> = Vec::new();
    for strategy in order {
        if let Some(&last) = frontier.last().filter(|&&last| points[strategy].1 <= points[last].1) {
            ranks[strategy] = Rank {
                status: Status::Dominated,
                icer: None,
                against: Some(last),
                is_copy: points[strategy] == points[last],
            };
            continue;
        }
        while let [.., before, middle] = frontier[..]
            && icer(before, middle) >= icer(middle, strategy) * (1.0 - 1e3 * ROUNDING)
        {
            frontier.pop();
        }
        frontier.push(strategy);
    }
    for (position, &strategy) in frontier.iter().enumerate() {
        let against = position.checked_sub(1).map(|earlier| frontier[earlier]);
        let icer = against.map(|against| icer(against, strategy)).filter(|icer| icer.is_finite());
        ranks[strategy] = Rank { status: Status::Frontier, icer, against, is_copy: false };
    }
    ranks
}

/// The first strategy with the highest net benefit.
pub fn best(points: &[(f64, f64)], wtp: f64) -> usize {
    let benefit = |&(cost, effect): &(f64, f64)| wtp * effect - cost;
    let highest = points.iter().map(benefit).fold(f64::NEG_INFINITY, f64::max);
    points
        .iter()
        .position(|point| benefit(point) >= highest - ROUNDING * (point.0.abs() + wtp * point.1.abs()))
        .unwrap_or(0)
}
