//! The pasts that people can have, where those do not depend on the person or the draw.
//!
//! A track is one state, followed to the horizon by someone who enters it with a certain past and
//! never leaves. On a track only the cycle matters again, so it can be tabulated like a state.

use crate::graph::{Graph, Leaf, Node, Varies};
use crate::plan::{Chain, Dynamics, Plan};
use crate::tape::Tabulator;
use std::collections::HashMap;

/// 0 for those who never left the state they started in, else 1.
pub const HAS_MOVED: Leaf = Leaf::Carried(0);
/// A past is the cycles in the state, [`HAS_MOVED`], and then the trackers.
const FIRST_TRACKER: usize = 2;

#[derive(Default)]
pub struct Track {
    pub first_row: usize,
    /// By row from the first. Empty if the past matters nowhere.
    pasts: Vec<Vec<f64>>,
    /// By row from the first, then by exit: a track of the state reached.
    reached: Vec<Vec<usize>>,
}

impl Track {
    /// A leaf's value on a row.
    pub fn value(&self, leaf: Leaf, row: usize) -> f64 {
        let past = |index: usize| self.pasts[row - self.first_row][index];
        match leaf {
            Leaf::Cycle => row as f64,
            Leaf::CyclesInState => past(0),
            HAS_MOVED => past(1),
            Leaf::Tracker(index) => past(FIRST_TRACKER + index),
            _ => f64::NAN,
        }
    }

    /// The track to which an exit in a cycle leads.
    pub fn reached(&self, cycle: usize, exit: usize) -> usize {
        self.reached.get(cycle - self.first_row).map_or(0, |tracks| tracks[exit])
    }
}

/// Each state's tracks; people begin on its first. `varies` says what each state's values vary
/// with. Nothing if pasts differ between people or draws, or once `fits` refuses.
pub fn find(
    graph: &mut Graph,
    plan: &Plan,
    chain: &Chain,
    varies: &[Varies],
    fits: impl Fn(&[Vec<Track>]) -> bool,
) -> Option<Vec<Vec<Track>>> {
    let of_past = Varies::STATE_TIME | Varies::HISTORY;
    if !varies.iter().any(|varies| varies.overlaps(of_past)) {
        return Some(varies.iter().map(|_| vec![Track::default()]).collect());
    }
    let rules = tracker_rules(graph, chain);
    let rules_vary = graph.varies_any(rules.iter().copied());
    let starts: Vec<f64> = chain.trackers.iter().map(|tracker| graph.value(tracker.start)).collect::<Option<_>>()?;
    if plan.dynamics != Dynamics::Steps || rules_vary.overlaps(Varies::DRAW | Varies::PERSON) {
        return None;
    }
    // What cannot matter any more is forgotten, so that fewer pasts differ.
    let past_in = |state: usize, clock: f64, has_moved: f64, trackers: &[f64]| {
        let mut past = [&[clock, has_moved], trackers].concat();
        if chain.exits(state).next().is_none() && !varies[state].overlaps(of_past) {
            past.fill(0.0);
        } else if !(varies[state] | rules_vary).overlaps(Varies::STATE_TIME) {
            past[..FIRST_TRACKER].fill(0.0);
        }
        past
    };
    let mut tracks: Vec<Vec<Track>> = varies.iter().map(|_| vec![]).collect();
    for state in chain.beginnings.iter().map(|beginning| beginning.state.unwrap_or(0)) {
        tracks[state] = vec![Track { pasts: vec![past_in(state, 0.0, 0.0, &starts)], ..Track::default() }];
    }
    let (next, count) = (Tabulator::new(graph, &rules, Leaf::Cycle), starts.len());
    let longest = plan.timing.memory.map_or(f64::INFINITY, |memory| memory as f64);
    let bits = |past: &[f64]| past.iter().map(|value| value.to_bits()).collect::<Vec<_>>();
    for cycle in 0..plan.timing.cycles {
        let live: Vec<(usize, usize)> =
            (0..).zip(&tracks).flat_map(|(state, own)| (0..own.len()).map(move |track| (state, track))).collect();
        let table = next.by_case(live.len(), &[], |leaf, case| tracks[live[case].0][live[case].1].value(leaf, cycle));
        let trackers = |case: usize, reached: usize, enters: bool| {
            let values = &table[case * rules.len() + (2 * reached + usize::from(enters)) * count..][..count];
            values.iter().all(|value| value.is_finite()).then_some(values)
        };
        let mut on_next_row = HashMap::new();
        for (case, &(state, index)) in live.iter().enumerate() {
            let track = &mut tracks[state][index];
            let (clock, has_moved) = (track.value(Leaf::CyclesInState, cycle) + 1.0, track.value(HAS_MOVED, cycle));
            let past = past_in(state, clock.min(longest), has_moved, trackers(case, state, false)?);
            on_next_row.entry((state, bits(&past))).or_insert(index);
            track.pasts.push(past);
        }
        for (case, &(state, index)) in live.iter().enumerate() {
            let mut reached = Vec::new();
            for (_, exit) in chain.exits(state) {
                let past = past_in(exit.to, 0.0, 1.0, trackers(case, exit.to, true)?);
                reached.push(*on_next_row.entry((exit.to, bits(&past))).or_insert_with(|| {
                    tracks[exit.to].push(Track { first_row: cycle + 1, pasts: vec![past], reached: vec![] });
                    tracks[exit.to].len() - 1
                }));
            }
            tracks[state][index].reached.push(reached);
        }
        if !fits(&tracks) {
            return None;
        }
    }
    Some(tracks)
}

/// By state reached: each tracker's next value for those who stayed, then for those who entered.
fn tracker_rules(graph: &mut Graph, chain: &Chain) -> Vec<Node> {
    let cases = (0..chain.stays.len()).flat_map(|reached| [(reached, false), (reached, true)]);
    let cases = cases.flat_map(|(reached, enters)| chain.trackers.iter().map(move |rules| (rules, reached, enters)));
    cases.map(|(rules, reached, enters)| rules.after(graph, reached, enters)).collect()
}
