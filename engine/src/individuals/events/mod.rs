//! People from event to event: for chains in which moves do not depend on who the person is.
//!
//! The time of the next move is found in the state's cumulative hazard, and each move has a
//! tabulated effect on the sums over the rest of the horizon. The work for a person thus grows
//! with their moves, not with the number of cycles.

mod factors;
mod moves;
mod stays;
mod tables;
mod tracks;

pub use moves::Scratch;
pub use tables::Tables;

use crate::graph::{Graph, Leaf, Node, Op, Varies};
use crate::limits;
use crate::plan::counting::{self, Rows};
use crate::plan::{Chain, Dynamics, Plan, Valuation};
use crate::spec::time::Counting;
use crate::tape::Tabulator;
use factors::Factors;
use stays::ExitLayout;
use tracks::Track;

/// A hazard within one cycle that no person's luck outlasts.
const CERTAIN: f64 = 32.0;
/// With larger tables, people who have a past are faster in lanes.
const MOST_VALUES_ON_TRACKS: usize = 4_000_000;

pub struct Events {
    chain: Chain,
    cycles: usize,
    has_rates: bool,
    /// By sum: those that were asked for, then those that `factors` adds to them.
    is_exact: Vec<bool>,
    layout: ExitLayout,
    factors: Factors,
    /// Each beginning's share, then its sums; then each sum's force of discounting.
    once: Tabulator,
    /// By state: its hazard and each exit's chance; then, by sum, its weight and each exit's value.
    by_row: Vec<Tabulator>,
    /// By state.
    tracks: Vec<Vec<Track>>,
}

impl Events {
    /// Nothing if the model does not allow it, or the tables would be too large. The past may add
    /// `most_tracks` to them.
    pub fn new(plan: &Plan, chain: &Chain, valuations: &[&Valuation], most_tracks: usize) -> Option<Self> {
        let (mut graph, mut rows) = (plan.graph.clone(), Rows::new(&plan.timing));
        let (valuations, factors) = factors::separate(&mut graph, valuations)?;
        let mut once = Vec::new();
        for (index, beginning) in chain.beginnings.iter().enumerate() {
            once.push(beginning.share);
            once.extend(valuations.iter().map(|valuation| graph.add(valuation.at_start, valuation.adds[index])));
        }
        once.extend(valuations.iter().map(|valuation| valuation.force));
        let by_row: Vec<Vec<Node>> =
            (0..plan.states).map(|state| row_nodes(&mut graph, &mut rows, plan, chain, state, &valuations)).collect();
        let varies: Vec<Varies> = by_row.iter().map(|nodes| graph.varies_any(nodes.iter().copied())).collect();
        let values_on_a_track = |state: usize| (plan.timing.cycles + 1) * by_row[state].len() * plan.chains().len();
        let sizes: Vec<usize> = (0..plan.states).map(values_on_a_track).collect();
        if plan.states == 0
            || !Varies::DRAW.includes(graph.varies_any(once.iter().copied()))
            || varies.iter().any(|varies| varies.overlaps(Varies::PERSON))
            || 2 * sizes.iter().sum::<usize>() > limits::TABULATED_VALUES
        {
            return None;
        }
        let fits = |tracks: &[Vec<Track>]| {
            let values: usize = tracks.iter().zip(&sizes).map(|(own, size)| own.len() * size).sum();
            values <= MOST_VALUES_ON_TRACKS && tracks.iter().map(Vec::len).sum::<usize>() <= most_tracks
        };
        let tracks = tracks::find(&mut graph, plan, chain, &varies, fits)?;
        let is_exact: Vec<bool> = valuations.iter().map(|valuation| valuation.counting == Counting::Exact).collect();
        Some(Self {
            chain: chain.clone(),
            cycles: plan.timing.cycles,
            has_rates: plan.dynamics == Dynamics::Flows,
            layout: ExitLayout::new(valuations.len(), is_exact.contains(&true)),
            is_exact,
            factors,
            once: Tabulator::new(&graph, &once, Leaf::Cycle),
            by_row: by_row.iter().map(|nodes| Tabulator::new(&graph, nodes, Leaf::Cycle)).collect(),
            tracks,
        })
    }

    /// Whether a person's sums can be invalid although the tables are not.
    pub fn reads_attributes(&self) -> bool {
        self.factors.count() > 0
    }
}

/// One state's entry of [`Events::by_row`].
fn row_nodes(
    g: &mut Graph,
    rows: &mut Rows,
    plan: &Plan,
    chain: &Chain,
    state: usize,
    valuations: &[Valuation],
) -> Vec<Node> {
    let chances = || chain.exits(state).map(|(_, exit)| exit.chance);
    let hazard = if plan.dynamics == Dynamics::Flows {
        g.sum(chances())
    } else {
        let ln_stay = g.op(Op::Ln, &[chain.stays[state]]);
        let hazard = g.neg(ln_stay);
        g.with(Op::Min, hazard, CERTAIN)
    };
    let mut nodes: Vec<Node> = [hazard].into_iter().chain(chances()).map(|node| rows.in_cycle(g, node, 0)).collect();
    let [has_moved, waited] = [tracks::HAS_MOVED, Leaf::CyclesInState].map(|leaf| g.leaf(leaf));
    let clock = counting::clock_of_row(g, &plan.timing, has_moved, waited);
    for valuation in valuations {
        let with_factor =
            |g: &mut Graph, value| if value == Node::ZERO { value } else { g.mul(value, valuation.factor) };
        let (parity, discount, inside) = (Rows::parity(g), counting::discount(g, valuation.force), rows.inside(g, 0));
        let value = g.substitute(valuation.per_year[state], Leaf::CyclesInState, clock);
        let value = with_factor(g, value);
        let weight = rows.weight(g, valuation.counting, value, parity);
        nodes.push(if weight == Node::ZERO { weight } else { g.mul(weight, discount) });
        let of_move = counting::move_discount(g, valuation.counting, valuation.force);
        let discount = g.mul(discount, of_move);
        let weight = g.mul(discount, inside);
        for (index, _) in chain.exits(state) {
            let value = with_factor(g, valuation.on_move[index]);
            let value = rows.in_cycle(g, value, 0);
            nodes.push(g.op(Op::AddWeighted, &[Node::ZERO, value, weight]));
        }
    }
    nodes
}
