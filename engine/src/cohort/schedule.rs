//! Chooses, from the model's structure alone, how to get through its cycles with the least work.

use super::system::System;
use crate::graph::{Leaf, Node, Varies};
use crate::limits;
use crate::tape::Tabulator;
use std::ops::Range;

/// Products in a square past which matrices are not worth building.
const MOST_PRODUCTS: usize = 20_000_000;
/// Terms in a typical series.
const TERMS: f64 = 10.0;

#[derive(Debug, Default)]
pub struct Schedule {
    /// Rows on which nothing changes, passed at once.
    pub skips: Vec<Range<usize>>,
    /// A lane whose rates of leaving are above this takes whole matrices, not a series each cycle.
    /// Negative if every lane does.
    pub matrices_above: f64,
}

/// The rows on which one of `nodes` changes, the first included.
fn changes(system: &System, nodes: impl Iterator<Item = Node>, rows: usize) -> Vec<usize> {
    let clockwork = system.graph.clockwork(nodes, Varies::CYCLE);
    let table = Tabulator::new(&system.graph, &clockwork, Leaf::Cycle).by_step(rows, &[]);
    let row = |row: usize| &table[row * clockwork.len()..][..clockwork.len()];
    (0..rows).filter(|&at| at == 0 || row(at).iter().zip(row(at - 1)).any(|(a, b)| a != b)).collect()
}

impl Schedule {
    pub fn new(system: &System, reach: &[Vec<usize>], cycles: usize, has_rates: bool, may_skip: bool) -> Self {
        let entries: usize = reach.iter().map(Vec::len).sum();
        let square: usize = reach.iter().flatten().map(|&via| reach[via].len()).sum();
        if square > MOST_PRODUCTS
            || entries * (4 + system.forces.len()) > limits::WORKING_BLOCKS
            || !system.tunnels.is_empty()
            || cycles == 0
        {
            return Self { matrices_above: f64::INFINITY, ..Self::default() };
        }
        let transitions = || system.edges.iter().map(|&(.., entry)| entry);
        let mut bounds = if may_skip {
            changes(system, transitions().chain(system.meters.iter().map(|meter| meter.steady)), cycles)
        } else {
            vec![]
        };
        let epochs = if bounds.len() == 1 { 1 } else { changes(system, transitions(), cycles).len() } as f64;
        bounds.push(cycles);

        // Work is counted in products of lanes; storing a result counts as one.
        let (states, forces) = (reach.len() as f64, if has_rates { system.forces.len() as f64 } else { 0.0 });
        let (edges, apply, square) =
            (system.edges.len() as f64 + states, entries as f64 + states, (square + entries) as f64);
        let meters = system.meters.len() as f64 * 2.0;
        let step = meters + if has_rates { apply * forces } else { edges };
        let skip = |rows: usize| {
            meters + apply + (rows as f64).log2() * (square + 1.5 * apply * (1.0 + system.ratios.len() as f64))
        };
        let stretches = bounds.windows(2).map(|pair| pair[0]..pair[1]);
        let skips: Vec<Range<usize>> =
            stretches.filter(|rows| rows.len() > 2 && skip(rows.len()) < rows.len() as f64 * step).collect();
        if !has_rates {
            return Self { skips, matrices_above: f64::INFINITY };
        }
        let saved: f64 = skips.iter().map(|rows| rows.len() as f64 * step - skip(rows.len())).sum();
        let exponential = forces * TERMS * edges * apply / states.max(1.0) + 2.0 * (1.0 + forces) * square;
        let by_matrices = epochs * exponential + cycles as f64 * step - saved;
        let by_series = cycles as f64 * (meters + forces * TERMS * edges);
        if by_matrices <= by_series {
            Self { skips, matrices_above: -1.0 }
        } else {
            Self { skips: vec![], matrices_above: super::series::REACH * (by_matrices / by_series).max(1.0) }
        }
    }
}
