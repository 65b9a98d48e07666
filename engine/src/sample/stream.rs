//! Random streams keyed by name. What is here fixes a seed's draws, so it must never change.

use crate::simd::{LANES, Lanes, math, set_lanes, vectorized};
use rand::{Rng, RngExt, SeedableRng};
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
    pub fn fill_words(&mut self, words: &mut [u64]) {
        self.rng.fill(words);
    }

    pub fn fill_uniforms(&mut self, uniforms: &mut Lanes) {
        let mut words = [[0; 8]; LANES];
        self.rng.fill_bytes(words.as_flattened_mut());
        let words = &words;
        vectorized!(|width| set_lanes!(width, uniforms, |i| math::uniform(u64::from_le_bytes(words[i]))));
    }

    /// By the method of Box and Muller (1958), which has no branches.
    pub fn fill_normals(&mut self, normals: &mut Lanes) {
        self.fill_uniforms(normals);
        let (first, second) = normals.0.split_at_mut(LANES / 2);
        vectorized!(|width| {
            for uniform in &mut first[..LANES / 2] {
                *uniform = math::ln_positive(*uniform);
                width.fence();
            }
            for (first, second) in first[..LANES / 2].iter_mut().zip(&mut second[..LANES / 2]) {
                let (radius, (sine, cosine)) = ((-2.0 * *first).sqrt(), math::sin_cos_of_turn(*second));
                (*first, *second) = (radius * sine, radius * cosine);
                width.fence();
            }
        });
    }
}
