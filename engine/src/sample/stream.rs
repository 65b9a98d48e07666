//! Random streams keyed by name. What is here fixes a seed's draws, so it must never change.

use crate::simd::{LANES, Lanes, math, set_lanes, vectorized};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use sha2::{Digest, Sha256};

/// Consecutive draws or people that share one ChaCha stream.
pub const STREAM_BLOCK: usize = 1024;

#[derive(Clone, Copy, Debug)]
pub struct Key([u8; 32]);

impl Key {
    /// `purpose` keeps parameters, attributes and paths apart even where their names agree.
    pub fn new(seed: u64, purpose: &str, name: &str) -> Self {
        let hash = Sha256::new().chain_update(seed.to_le_bytes()).chain_update(purpose).chain_update([0]);
        Self(hash.chain_update(name).finalize().into())
    }

    pub fn stream(&self, block: u64) -> Stream {
        let mut rng = ChaCha8Rng::from_seed(self.0);
        rng.set_stream(block);
        Stream { rng }
    }
}

pub struct Stream {
    pub rng: ChaCha8Rng,
}

impl Stream {
    pub fn words(&mut self) -> [[u8; 8]; LANES] {
        let mut words = [[0; 8]; LANES];
        self.rng.fill_bytes(words.as_flattened_mut());
        words
    }

    pub fn uniforms(&mut self) -> Lanes {
        let words = &self.words();
        vectorized!(|width| {
            let mut uniforms = Lanes::ZERO;
            set_lanes!(width, uniforms, |i| math::uniform(u64::from_le_bytes(words[i])));
            uniforms
        })
    }

    /// By the method of Box and Muller (1958), which has no branches.
    pub fn normals(&mut self) -> Lanes {
        let uniforms = &self.uniforms();
        vectorized!(|width| {
            let (mut radii, mut normals) = ([0.0; LANES / 2], Lanes::ZERO);
            for (radius, &uniform) in radii.iter_mut().zip(&uniforms.0) {
                *radius = (-2.0 * math::ln_positive(uniform)).sqrt();
                width.fence();
            }
            for (lane, radius) in radii.iter().enumerate() {
                let (sine, cosine) = math::sin_cos_of_turn(uniforms[LANES / 2 + lane]);
                (normals[lane], normals[LANES / 2 + lane]) = (radius * sine, radius * cosine);
                width.fence();
            }
            normals
        })
    }
}
