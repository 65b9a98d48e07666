//! What one draw's people share: for each track and cycle, where moves lead and what they change.

use super::Events;
use super::stays::{Place, Stay};
use crate::simd::math;

pub struct Tables {
    /// For each beginning: the share up to and including it, its state, and the sums if nothing happens.
    pub(super) beginnings: Vec<(f64, usize, Vec<f64>)>,
    /// By state.
    pub(super) stays: Vec<Stay>,
    pub(super) forces: Vec<f64>,
}

/// One track in one draw.
struct Tabulated {
    first_row: usize,
    /// The state and its exits.
    width: usize,
    sums: usize,
    values: Vec<f64>,
    /// Cumulative, by row, and then infinity.
    hazards: Vec<f64>,
    /// By sum: what the rows after the present one are worth.
    ahead: Vec<f64>,
}

impl Tabulated {
    /// The hazard and the exits' chances; for later columns, a sum's weight and the exits' values.
    fn row(&self, row: usize, column: usize) -> &[f64] {
        &self.values[((row - self.first_row) * (1 + self.sums) + column) * self.width..][..self.width]
    }
}

/// The integral of exp(−force × t) from `from` to 1.
#[inline(always)]
pub fn rest_of_cycle(force: f64, from: f64) -> f64 {
    if force == 0.0 { 1.0 - from } else { -math::exp(-force * from) * math::exp_m1(-force * (1.0 - from)) / force }
}

fn are_finite(values: &[f64]) -> bool {
    values.iter().fold(true, |all, value| all & value.is_finite())
}

impl Events {
    /// Nothing if a value is invalid somewhere: only a walk can tell whether anybody meets it.
    pub fn tabulate(&self, inputs: &[f64]) -> Option<Tables> {
        let (once, sums) = (Some(self.once.by_step(1, inputs)).filter(|once| are_finite(once))?, self.is_exact.len());
        let of_state =
            |state: usize| (0..self.tracks[state].len()).map(|track| self.track(state, track, inputs)).collect();
        let mut tracks: Vec<Vec<Tabulated>> = (0..self.tracks.len()).map(of_state).collect::<Option<_>>()?;
        let mut stays: Vec<Stay> = (0..tracks.len())
            .map(|state| {
                let hazards: Vec<&[f64]> = tracks[state].iter().map(|track| &track.hazards[..]).collect();
                Stay::new(
                    self.chain.exits(state).map(|(_, exit)| exit.to).collect(),
                    &hazards,
                    self.cycles,
                    self.layout,
                )
            })
            .collect();
        let forces = once[once.len() - sums..].to_vec();
        let whole_cycle: Vec<f64> = (forces.iter().zip(&self.is_exact))
            .map(|(&force, &exact)| if exact { rest_of_cycle(force, 0.0) } else { 1.0 })
            .collect();
        let can_be_left: Vec<bool> = stays.iter().map(|stay| !stay.targets.is_empty()).collect();
        for cycle in (0..=self.cycles).rev() {
            for (state, stay) in
                stays.iter_mut().enumerate().filter(|&(state, _)| can_be_left[state] && cycle < self.cycles)
            {
                self.fill(stay, state, cycle, &tracks, &can_be_left);
            }
            for track in tracks.iter_mut().flatten().filter(|track| track.first_row <= cycle) {
                (0..sums).for_each(|sum| track.ahead[sum] += track.row(cycle, 1 + sum)[0] * whole_cycle[sum]);
            }
        }
        let (starts, mut below) = (|| self.chain.beginnings.iter().zip(once.chunks(1 + sums)), 0.0);
        let total: f64 = starts().map(|(_, values)| values[0]).sum();
        let beginnings = starts().map(|(beginning, values)| {
            let state = beginning.state.unwrap_or(0);
            let mut own: Vec<f64> = values[1..].iter().zip(&tracks[state][0].ahead).map(|(a, b)| a + b).collect();
            own.resize(self.layout.sums, 0.0);
            below += values[0];
            (below / total, state, own)
        });
        Some(Tables { beginnings: beginnings.collect(), stays, forces })
    }

    fn track(&self, state: usize, track: usize, inputs: &[f64]) -> Option<Tabulated> {
        let (track, sums) = (&self.tracks[state][track], self.is_exact.len());
        let (first_row, width) = (track.first_row, 1 + self.chain.exits(state).count());
        let values = self.by_row[state]
            .by_case(self.cycles + 1 - first_row, inputs, |leaf, case| track.value(leaf, first_row + case));
        let ends =
            values.iter().step_by(width * (1 + sums)).take(self.cycles - first_row).scan(0.0, |total, hazard| {
                *total += hazard;
                Some(*total)
            });
        let hazards = std::iter::repeat_n(0.0, first_row + 1).chain(ends).chain([f64::INFINITY]).collect();
        are_finite(&values).then(|| Tabulated { first_row, width, sums, values, hazards, ahead: vec![0.0; sums] })
    }

    /// Writes the exits of one state in one cycle, on each of its tracks that has begun.
    fn fill(&self, stay: &mut Stay, state: usize, cycle: usize, tracks: &[Vec<Tabulated>], can_be_left: &[bool]) {
        for (index, from) in tracks[state].iter().enumerate().take_while(|(_, from)| from.first_row <= cycle) {
            for (way, (reached, exit)) in stay.fill(index, cycle, &from.row(cycle, 0)[1..]).enumerate() {
                let track = self.tracks[state][index].reached(cycle, way);
                let (to, (head, changes, within)) = (&tracks[reached][track], self.layout.split_mut(exit));
                let place = if can_be_left[reached] { Place::new(reached, track) } else { Place::DONE };
                *head = [to.hazards[cycle], to.hazards[cycle + 1], place.as_number()];
                for (sum, &is_exact) in self.is_exact.iter().enumerate() {
                    let values = from.row(cycle, 1 + sum);
                    changes[sum] = to.ahead[sum] - from.ahead[sum];
                    if is_exact {
                        let gain = to.row(cycle, 1 + sum)[0] - values[0];
                        within[2 * sum..][..2].copy_from_slice(&[gain, values[1 + way]]);
                    } else {
                        changes[sum] += values[1 + way];
                    }
                }
            }
        }
    }
}
