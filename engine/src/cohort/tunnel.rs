//! Tunnels: shifting buffers of shares by time in the state, at a cost linear in their length.

use super::system::System;
use crate::diagnostic::Diagnostic;
use crate::graph::{Leaf, Node, Varies};
use crate::limits;
use crate::simd::{Lanes, set_lanes, vectorized};
use crate::spec::time::Timing;
use crate::tape::{Machine, Program, Register, Tabulator};

struct Buffer {
    first: usize,
    /// The last slot also holds all who have been there longer.
    length: usize,
    inlet: Option<usize>,
    start: Register,
    stay: Register,
    /// (which gathered sum, what it multiplies each slot by).
    gathers: Vec<(usize, Register)>,
    outlets: Vec<(usize, usize)>,
}

pub struct Tunnels {
    buffers: Vec<Buffer>,
    slots: usize,
    longest: usize,
    gathers: usize,
    /// Gives the values that depend on the slot but not on the cycle.
    by_slot: Tabulator,
    loads: Vec<(usize, Register)>,
}

/// One thread's shares in the tunnels.
#[derive(Default)]
pub struct Contents {
    slots: Vec<Lanes>,
    by_slot: Vec<Lanes>,
    pub gathered: Vec<Lanes>,
}

/// How many slots differ: past the last change in any of `nodes`, more would all be alike.
fn length(system: &System, nodes: impl Iterator<Item = Node>, timing: &Timing) -> usize {
    let most = timing.memory.map_or(timing.cycles, |memory| timing.cycles.min(memory + 1));
    let clockwork = system.graph.clockwork(nodes, Varies::STATE_TIME);
    let table = Tabulator::new(&system.graph, &clockwork, Leaf::CyclesInState).by_step(most, &[]);
    let slot = |slot: usize| &table[slot * clockwork.len()..][..clockwork.len()];
    (1..most).rfind(|&at| slot(at) != slot(at - 1)).unwrap_or(0) + 1
}

impl Tunnels {
    pub fn new(system: &System, program: &Program, timing: &Timing) -> Result<Self, Diagnostic> {
        let (nodes, loads) = program.columns(|node| system.graph.varies(node).overlaps(Varies::STATE_TIME));
        let by_slot = Tabulator::new(&system.graph, &nodes, Leaf::CyclesInState);
        let mut tunnels = Self { buffers: vec![], slots: 0, longest: 0, gathers: system.gathers.len(), by_slot, loads };
        for (index, tunnel) in system.tunnels.iter().enumerate() {
            let gathers = || {
                system
                    .gathers
                    .iter()
                    .enumerate()
                    .filter(|(_, (own, _))| *own == index)
                    .map(|(gather, &(_, node))| (gather, node))
            };
            let length = length(system, gathers().map(|(_, node)| node).chain([tunnel.stay]), timing);
            tunnels.buffers.push(Buffer {
                first: tunnels.slots,
                length,
                inlet: tunnel.inlet,
                start: program.register(tunnel.start),
                stay: program.register(tunnel.stay),
                gathers: gathers().map(|(gather, node)| (gather, program.register(node))).collect(),
                outlets: tunnel.outlets.clone(),
            });
            tunnels.slots += length;
            tunnels.longest = tunnels.longest.max(length);
        }
        let blocks = tunnels.slots + tunnels.longest * tunnels.loads.len();
        if blocks > limits::WORKING_BLOCKS {
            let message = format!(
                "the tunnels of `state_time` need {blocks} steps in all, more than the limit of {}",
                limits::WORKING_BLOCKS
            );
            return Err(Diagnostic::error(message)
                .help("stop the clock with `memory = \"5 years\"` under [time], or lengthen the cycle"));
        }
        Ok(tunnels)
    }

    pub fn is_empty(&self) -> bool {
        self.buffers.is_empty()
    }

    pub fn begin(&self, contents: &mut Contents, inputs: &[Lanes], registers: &[Lanes]) {
        contents.slots.clear();
        contents.slots.resize(self.slots, Lanes::ZERO);
        contents.gathered.resize(self.gathers, Lanes::ZERO);
        self.buffers.iter().for_each(|buffer| contents.slots[buffer.first] = registers[buffer.start]);
        self.by_slot.by_step_in_lanes(self.longest, inputs, &mut contents.by_slot);
    }

    /// Gathers the sums of one row and, if a cycle follows, moves on all who stay.
    pub fn pass(&self, contents: &mut Contents, machine: &mut Machine, stage: usize, row: usize, advances: bool) {
        let Contents { slots, by_slot, gathered } = contents;
        gathered.fill(Lanes::ZERO);
        for slot in (0..self.longest.min(row.max(1))).rev() {
            machine.load(&self.loads, &by_slot[slot * self.loads.len()..]);
            machine.run(stage);
            let (registers, slots, gathered) = (&machine.registers[..], &mut slots[..], &mut gathered[..]);
            vectorized!(|width| {
                for buffer in
                    self.buffers.iter().filter(|buffer| slot < buffer.length && (row > 0 || buffer.inlet.is_none()))
                {
                    let at = buffer.first + slot;
                    // A time in the state that nobody reaches need not be valid; entering always must.
                    let unreached = if slot == 0 && (buffer.inlet.is_some() || row == 0) { f64::NAN } else { 0.0 };
                    // A mask, because a branch would become a slow conditional load.
                    let if_reached = |share: f64, factor: f64| {
                        f64::from_bits(factor.to_bits() & u64::from(share != unreached).wrapping_neg())
                    };
                    let share = &slots[at];
                    for &(gather, register) in &buffer.gathers {
                        let (sum, factor) = (&mut gathered[gather], &registers[register]);
                        set_lanes!(width, sum, |i| share[i].mul_add(if_reached(share[i], factor[i]), sum[i]));
                    }
                    let stay = &registers[buffer.stay];
                    let staying = |share: f64, i: usize| share * if_reached(share, stay[i]);
                    match buffer.length - slot {
                        _ if !advances => {}
                        1 => set_lanes!(width, slots[at], |i| staying(slots[at][i], i)),
                        2 => set_lanes!(width, slots[at + 1], |i| slots[at + 1][i] + staying(slots[at][i], i)),
                        _ => set_lanes!(width, slots[at + 1], |i| staying(slots[at][i], i)),
                    }
                }
            });
        }
    }

    /// Adds those who left a tunnel to `shares`, and takes from it those who entered one.
    pub fn exchange(&self, contents: &mut Contents, shares: &mut [Lanes]) {
        let Contents { slots, gathered, .. } = contents;
        vectorized!(|width| {
            for &(gather, to) in self.buffers.iter().flat_map(|buffer| &buffer.outlets) {
                set_lanes!(width, shares[to], |i| shares[to][i] + gathered[gather][i]);
            }
            for buffer in &self.buffers {
                let Some(inlet) = buffer.inlet else { continue };
                let kept = if buffer.length == 1 { slots[buffer.first] } else { Lanes::ZERO };
                set_lanes!(width, slots[buffer.first], |i| kept[i] + shares[inlet][i]);
                shares[inlet] = Lanes::ZERO;
            }
        });
    }
}

impl Contents {
    pub fn slots(&self) -> &[Lanes] {
        &self.slots
    }
}
