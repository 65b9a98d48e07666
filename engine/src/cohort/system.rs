//! Every arm of a plan as one linear system: compartments, the edges between them, and meters
//! that add up weighted shares. Arms share whatever they have in common.

use crate::graph::{Graph, Kind, Leaf, Node, Op, Varies};
use crate::plan::counting::{self, Rows};
use crate::plan::{Chain, Dynamics, Plan, Valuation};
use crate::spec::time::Counting;
use indexmap::IndexSet;

/// What a meter weighs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Source {
    /// A compartment's share on the row.
    Share(usize),
    /// Its mean over the cycle, discounted by one of the forces.
    Mean { force: usize, compartment: usize },
    /// A sum over the slots of a tunnel.
    Gathered(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Meter {
    pub source: Source,
    /// The weight without its discount. Rows can be skipped while it stands still.
    pub steady: Node,
    /// Which of the ratios the discount is a power of.
    pub ratio: usize,
    pub weight: Node,
}

/// The people in one state, by how long they have been there.
#[derive(Debug)]
pub struct Tunnel {
    /// The compartment that collects those who enter. Those who start in the state have a tunnel
    /// of their own, without one: they all have the same clock.
    pub inlet: Option<usize>,
    pub start: Node,
    pub stay: Node,
    /// (which gathered sum, compartment reached).
    pub outlets: Vec<(usize, usize)>,
}

pub struct System<'a> {
    plan: &'a Plan,
    rows: Rows<'a>,
    pub graph: Graph,
    /// Each compartment's share on the first row.
    pub start: Vec<Node>,
    /// The compartments of each chain.
    pub chains: Vec<std::ops::Range<usize>>,
    /// (from, to, entry of the matrix), staying included.
    pub edges: Vec<(usize, usize, Node)>,
    /// The largest rate of leaving.
    pub speed: Node,
    leaving: IndexSet<Node>,
    pub tunnels: Vec<Tunnel>,
    /// (tunnel, what each slot's share is multiplied by).
    pub gathers: IndexSet<(usize, Node)>,
    pub meters: IndexSet<Meter>,
    /// The leaf that stands for each meter's result.
    pub sums: Vec<Node>,
    pub forces: IndexSet<Node>,
    pub ratios: IndexSet<Node>,
    /// By arm and valuation, from the meters' results.
    pub results: Vec<Node>,
    /// By arm and state: the sources whose sum is its share.
    pub members: Vec<Vec<Vec<Source>>>,
}

/// Where the people in one state of a chain are held.
#[derive(Clone, Copy)]
enum Holder {
    Compartment(usize),
    Tunnel(usize),
}

impl<'a> System<'a> {
    /// With `whole_trace`, states that no sum needs are followed too.
    pub fn new(plan: &'a Plan, valuations: &[Vec<Valuation>], whole_trace: bool) -> Self {
        let mut system = Self {
            plan,
            rows: Rows::new(&plan.timing),
            graph: plan.graph.clone(),
            start: vec![],
            chains: vec![],
            edges: vec![],
            speed: Node::ZERO,
            leaving: IndexSet::new(),
            tunnels: vec![],
            gathers: IndexSet::new(),
            meters: IndexSet::new(),
            sums: vec![],
            forces: IndexSet::from([Node::ZERO]),
            ratios: IndexSet::new(),
            results: vec![],
            members: vec![vec![]; plan.arms.len()],
        };
        let mut results = vec![Vec::new(); plan.arms.len()];
        for (chain, arms) in plan.chains() {
            let of_chain: Vec<&Valuation> = arms.iter().flat_map(|&arm| &valuations[arm]).collect();
            let holders = match plan.dynamics {
                Dynamics::Shares => vec![vec![Holder::Compartment(system.everyone())]; plan.states],
                _ => system.add_chain(chain, &of_chain, whole_trace),
            };
            for arm in arms {
                results[arm] =
                    valuations[arm].iter().map(|valuation| system.add_up(chain, &holders, valuation)).collect();
                if whole_trace {
                    system.members[arm] =
                        holders.iter().map(|all| all.iter().map(|&holder| system.share_of(holder)).collect()).collect();
                }
            }
        }
        for pair in Vec::from_iter(system.leaving.iter().copied()).chunks(2) {
            system.speed = system.graph.op(Op::Largest, &[system.speed, pair[0], pair[pair.len() - 1]]);
        }
        system.results = results.concat();
        system
    }

    /// Partitioned survival has one compartment that nobody leaves; its shares are weights.
    fn everyone(&mut self) -> usize {
        if self.start.is_empty() {
            self.start.push(Node::ONE);
            self.edges.push((0, 0, Node::ONE));
        }
        0
    }

    fn compartment(&mut self, start: Node) -> usize {
        self.start.push(start);
        self.start.len() - 1
    }

    fn share_of(&mut self, holder: Holder) -> Source {
        match holder {
            Holder::Compartment(compartment) => Source::Share(compartment),
            Holder::Tunnel(tunnel) => Source::Gathered(self.gathers.insert_full((tunnel, Node::ONE)).0),
        }
    }

    /// A formula as the people of one holder see it.
    fn clocked(&mut self, holder: Holder, node: Node) -> Node {
        match holder {
            Holder::Tunnel(tunnel) if self.tunnels[tunnel].inlet.is_none() => {
                let clock = counting::starters_clock(&mut self.graph, &self.plan.timing);
                self.graph.substitute(node, Leaf::CyclesInState, clock)
            }
            _ => node,
        }
    }

    fn in_this_cycle(&mut self, holder: Holder, node: Node) -> Node {
        let node = self.clocked(holder, node);
        self.rows.in_cycle(&mut self.graph, node, 0)
    }

    fn add_chain(&mut self, chain: &Chain, valuations: &[&Valuation], whole_trace: bool) -> Vec<Vec<Holder>> {
        let (mut holders, mut inlets, first_compartment) = (Vec::new(), Vec::new(), self.start.len());
        for state in 0..self.plan.states {
            let beginnings = chain.beginnings.iter().filter(|beginning| beginning.state == Some(state));
            let start = self.graph.sum(beginnings.map(|beginning| beginning.share));
            let mut used: Vec<Node> = valuations.iter().map(|valuation| valuation.per_year[state]).collect();
            for (index, exit) in chain.exits(state) {
                used.extend(valuations.iter().map(|valuation| valuation.on_move[index]).chain([exit.chance]));
            }
            let is_idle =
                !whole_trace && chain.stays[state] == Node::ONE && used.iter().all(|&node| node == Node::ZERO);
            if !self.graph.varies_any(used.into_iter().chain([chain.stays[state]])).overlaps(Varies::STATE_TIME) {
                inlets.push((!is_idle).then(|| self.compartment(start)));
                holders.push(Vec::from_iter(inlets[state].map(Holder::Compartment)));
                continue;
            }
            inlets.push(chain.moves.iter().any(|step| step.to == state).then(|| self.compartment(Node::ZERO)));
            let first = self.tunnels.len();
            let tunnel = |inlet, start| Tunnel { inlet, start, stay: chain.stays[state], outlets: vec![] };
            self.tunnels.extend(inlets[state].map(|inlet| tunnel(Some(inlet), Node::ZERO)));
            self.tunnels.extend((start != Node::ZERO).then(|| tunnel(None, start)));
            holders.push((first..self.tunnels.len()).map(Holder::Tunnel).collect());
        }
        for (state, all) in holders.iter().enumerate() {
            all.iter().for_each(|&holder| self.add_exits(chain, state, holder, &inlets));
        }
        self.chains.push(first_compartment..self.start.len());
        holders
    }

    fn add_exits(&mut self, chain: &Chain, state: usize, holder: Holder, inlets: &[Option<usize>]) {
        let exits: Vec<(Option<usize>, Node)> =
            chain.exits(state).map(|(_, exit)| (inlets[exit.to], self.in_this_cycle(holder, exit.chance))).collect();
        let stay = if self.plan.dynamics == Dynamics::Flows {
            let leaving = self.graph.sum(exits.iter().map(|&(_, rate)| rate));
            self.leaving.insert(leaving);
            self.graph.neg(leaving)
        } else {
            self.in_this_cycle(holder, chain.stays[state])
        };
        let exits = exits.into_iter().filter_map(|(to, chance)| Some((to?, chance)));
        match holder {
            Holder::Compartment(from) => {
                self.edges.extend(
                    [(from, stay)]
                        .into_iter()
                        .chain(exits)
                        .filter(|&(_, entry)| entry != Node::ZERO)
                        .map(|(to, entry)| (from, to, entry)),
                );
            }
            Holder::Tunnel(tunnel) => {
                self.tunnels[tunnel].stay = stay;
                self.tunnels[tunnel].outlets =
                    exits.map(|(to, chance)| (self.gathers.insert_full((tunnel, chance)).0, to)).collect();
            }
        }
    }

    /// A value as (what is fixed within a draw, the rest): the first is multiplied in once, at the end.
    fn split(&mut self, value: Node) -> (Node, Node) {
        let is_fixed = |graph: &Graph, node| Varies::DRAW.includes(graph.varies(node));
        match (self.graph.kind(value), self.graph.operands(value)) {
            _ if is_fixed(&self.graph, value) => (value, Node::ONE),
            (Kind::Op(Op::Multiply), &[a, b]) if is_fixed(&self.graph, a) => (a, b),
            (Kind::Op(Op::Multiply), &[a, b]) if is_fixed(&self.graph, b) => (b, a),
            _ => (Node::ONE, value),
        }
    }

    /// The result of a meter on `holder`. `within` is the force that discounts the mean over the
    /// cycle, if that is what counts; with `alternates`, odd rows count negatively.
    fn meter(&mut self, holder: Holder, within: Option<Node>, steady: Node, force: Node, alternates: bool) -> Node {
        let (source, steady) = match (holder, within) {
            (Holder::Compartment(compartment), Some(within)) => {
                (Source::Mean { force: self.forces.insert_full(within).0, compartment }, steady)
            }
            (Holder::Tunnel(tunnel), _) if self.graph.varies(steady).overlaps(Varies::STATE_TIME) => {
                (Source::Gathered(self.gathers.insert_full((tunnel, steady)).0), Node::ONE)
            }
            _ => (self.share_of(holder), steady),
        };
        self.meter_on(source, steady, force, alternates)
    }

    fn meter_on(&mut self, source: Source, steady: Node, force: Node, alternates: bool) -> Node {
        let graph = &mut self.graph;
        let (mut discount, mut ratio) = (counting::discount(graph, force), counting::ratio(graph, force));
        if alternates {
            let (is_odd, negated) = (Rows::parity(graph), graph.neg(discount));
            (discount, ratio) = (graph.select(is_odd, negated, discount), graph.neg(ratio));
        }
        let meter =
            Meter { source, steady, ratio: self.ratios.insert_full(ratio).0, weight: graph.mul(steady, discount) };
        let (index, is_new) = self.meters.insert_full(meter);
        if is_new {
            self.sums.push(graph.leaf(Leaf::Result(index)));
        }
        self.sums[index]
    }

    /// A value of `state_time` alone is summed over the tunnel once, whatever weighs it afterwards.
    fn gather_first(&mut self, holder: Holder, value: Node) -> Option<Source> {
        let (Holder::Tunnel(tunnel), varies) = (holder, self.graph.varies(value)) else { return None };
        (varies.overlaps(Varies::STATE_TIME) && !varies.overlaps(Varies::CYCLE))
            .then(|| Source::Gathered(self.gathers.insert_full((tunnel, value)).0))
    }

    fn add_up(&mut self, chain: &Chain, holders: &[Vec<Holder>], valuation: &Valuation) -> Node {
        let mut parts = vec![valuation.at_start];
        for (beginning, &add) in chain.beginnings.iter().zip(&valuation.adds) {
            // Also where nothing is added: the start must be valid even if it feeds no meter.
            parts.push(self.graph.mul(beginning.share, add));
        }
        for (state, all) in holders.iter().enumerate() {
            let share = chain.shares.get(state).copied();
            for &holder in all {
                parts.push(self.add_state_value(holder, share, valuation.per_year[state], valuation));
                if let Some(share) = share {
                    parts.push(self.add_rise(holder, share, valuation.on_move[state], valuation));
                }
                for (index, exit) in chain.exits(state).filter(|&(index, _)| valuation.on_move[index] != Node::ZERO) {
                    parts.push(self.add_move_value(holder, exit.chance, valuation.on_move[index], valuation));
                }
            }
        }
        let sum = self.graph.sum(parts);
        if chain.shares.is_empty() {
            return sum;
        }
        let all_shares = self.graph.sum(chain.shares.iter().copied());
        let checked = self.meter(holders[0][0], None, all_shares, Node::ZERO, false);
        self.graph.op(Op::Provided, &[sum, checked])
    }

    fn add_state_value(&mut self, holder: Holder, share: Option<Node>, value: Node, valuation: &Valuation) -> Node {
        if value == Node::ZERO {
            return Node::ZERO;
        }
        let Valuation { counting, force, factor, .. } = *valuation;
        let value = self.clocked(holder, value);
        let (fixed, varying) = self.split(value);
        let gathered = self.gather_first(holder, varying);
        let varying = if gathered.is_some() { factor } else { self.graph.mul(varying, factor) };
        let weight_at = |own: &mut Self, parity| {
            let weight = own.rows.weight(&mut own.graph, counting, varying, parity);
            own.graph.mul(weight, share.unwrap_or(Node::ONE))
        };
        let sum = if counting == Counting::Simpson && self.tunnels.is_empty() {
            // Simpson's weights are a steady part plus one that changes sign, and both can be skipped.
            let (even, odd) = (weight_at(self, Node::ZERO), weight_at(self, Node::ONE));
            let (both, gap) = (self.graph.add(even, odd), self.graph.sub(even, odd));
            let (steady, swinging) =
                (self.meter(holder, None, both, force, false), self.meter(holder, None, gap, force, true));
            let twice = self.graph.add(steady, swinging);
            self.graph.with(Op::Multiply, twice, 0.5)
        } else {
            let parity = Rows::parity(&mut self.graph);
            let weight = weight_at(self, parity);
            match gathered {
                Some(source) => self.meter_on(source, weight, force, false),
                None => self.meter(holder, (counting == Counting::Exact).then_some(force), weight, force, false),
            }
        };
        self.graph.mul(fixed, sum)
    }

    fn add_rise(&mut self, holder: Holder, share: Node, value: Node, valuation: &Valuation) -> Node {
        if value == Node::ZERO {
            return Node::ZERO;
        }
        let rise = counting::rise(&mut self.graph, share, &self.plan.timing);
        let rise = self.graph.op(Op::Rate, &[rise]);
        self.add_flow(holder, rise, value, valuation)
    }

    fn add_move_value(&mut self, holder: Holder, chance: Node, value: Node, valuation: &Valuation) -> Node {
        let chance = self.in_this_cycle(holder, chance);
        self.add_flow(holder, chance, value, valuation)
    }

    /// A value on those of `holder` who move with `chance`.
    fn add_flow(&mut self, holder: Holder, chance: Node, value: Node, valuation: &Valuation) -> Node {
        let Valuation { counting, force, factor, .. } = *valuation;
        let value = self.in_this_cycle(holder, value);
        let factor = self.in_this_cycle(holder, factor);
        let ((fixed_value, value), (fixed_chance, chance)) = (self.split(value), self.split(chance));
        let graph = &mut self.graph;
        let (flow, inside) = (graph.mul(chance, value), self.rows.inside(graph, 0));
        let counted = graph.mul(factor, inside);
        let sum = match holder {
            Holder::Tunnel(tunnel) if graph.varies(flow).overlaps(Varies::STATE_TIME) => {
                let source = Source::Gathered(self.gathers.insert_full((tunnel, flow)).0);
                self.meter_on(source, counted, force, false)
            }
            _ => {
                let within = (self.plan.dynamics == Dynamics::Flows).then_some(if counting == Counting::Exact {
                    force
                } else {
                    Node::ZERO
                });
                let weight = graph.op(Op::AddWeighted, &[Node::ZERO, flow, counted]);
                self.meter(holder, within, weight, force, false)
            }
        };
        let graph = &mut self.graph;
        let (fixed, discount) = (graph.mul(fixed_value, fixed_chance), counting::move_discount(graph, counting, force));
        let each = graph.mul(fixed, discount);
        graph.mul(each, sum)
    }
}
